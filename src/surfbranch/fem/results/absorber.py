"""The qa(x) of a given integral M that makes a principal eigenvalue largest.

That eigenvalue is the least of (a(u) + integral of qa u^2) / b(u), and so is concave in qa. Its maximum is the least of
(a(u) + M max u^2) / b(u), with the maximum taken on the absorbing walls. So every profile gives a lower bound and every
u an upper one. They meet where u is level wherever qa > 0: an obstacle problem, whose dual is a least-squares problem
for fluxes that are not negative.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.cluster.vq import vq
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular
from scipy.optimize import nnls
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from surfbranch.accuracy.control import Absorber
from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.cells.mapping import unit_conditions
from surfbranch.fem.cells.ridges import facet_areas
from surfbranch.fem.cells.subdivision import Grid, bisect, edge_codes, edge_lengths, facet_cells
from surfbranch.fem.systems.assembly import System
from surfbranch.fem.systems.features import cell_compartments
from surfbranch.fem.systems.inversion import Solve
from surfbranch.fem.systems.space import Space
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.general import General, from_unit
from surfbranch.theory.medium import Reaction

# By dimension: the absorbing walls are cut into about this many facets or more, on which the profile is linear.
FACETS = {2: 200, 3: 300}
# Each free value of the profile costs a solution. Beyond this many values, or the second number of entries in all
# their solutions, neighbours share one.
MOST_VALUES, MOST_ENTRIES, LEAST_VALUES = 900, 60_000_000, 100
MOST_ROUNDS, SOLVED_TOGETHER = 25, 48
# The maximum of u is sought at the points of a rule of this many times the degree.
DENSER = 3


def _divided(grid: Grid, absorbing: Array) -> Grid:
    dimension = grid.nodes.shape[1]
    longest = 1.5 * (facet_areas(grid)[absorbing[grid.labels]].sum() * (dimension - 1) / FACETS[dimension]) ** (
        1 / (dimension - 1)
    )
    while True:
        codes = np.unique(edge_codes(grid.facets[absorbing[grid.labels]]))
        if not (long := edge_lengths(grid, codes) > longest).any():
            return grid
        grid = bisect(grid, codes[long])


def _principal(apply: Callable[[Array], Array], start: Array) -> tuple[float, Array]:
    """The inverse of an operator's largest eigenvalue, and its vector."""
    try:
        values, vectors = eigs(LinearOperator((len(start),) * 2, apply, dtype=float), 1, v0=start, ncv=10, tol=1e-10)
    except ArpackNoConvergence:
        raise AccuracyError("the principal mode did not converge") from None
    vector = vectors[:, 0].real
    return float(1 / values[0].real), vector * np.sign(vector @ start)


def _one(solve: Solve, load: Array) -> Array:
    return np.asarray(solve(load.reshape(-1, 1))[:, 0])


class Pencil:
    """The two forms at one order, in unit coordinates. `energy` is a + `shift` b, which is positive."""

    def __init__(self, shape: General, space: Space, order: int, absorbing: Array) -> None:
        conditions = [condition.with_absorption(0.0) for condition in unit_conditions(shape)]
        self.system = system = System(space.mapping, space.grid, conditions, order, shape)
        self._shape, self._chosen = shape, absorbing[space.grid.labels]
        self.nodes, facets = np.unique(space.grid.facets[self._chosen], return_inverse=True)
        self.facets = facets.reshape(-1, shape.dimension)
        self.trace, self.areas = self.wall(2 * order + 1)
        weights = simplices.quadrature(shape.dimension - 1, 2 * order + 1)[0]
        columns, values = np.repeat(self.facets, len(weights), axis=0), np.tile(weights, (len(self.facets), 1))
        self.hats = csr_array((values.ravel(), columns.ravel(), shape.dimension * np.arange(len(values) + 1)))
        self.form, self.energy, self.shift = system.mass, system.stiffness, 0.0
        self.mode = _one(system.solver(1.0), system.load)

    def wall(self, degree: int) -> tuple[csr_array, Array]:
        """The values of u at the points of a rule, times the root of the conductivity, and their weights."""
        trace, areas, _, points = self.system.space.wall_rule(self._chosen, degree)
        if landscape := self._shape.landscape:
            mapping, grid, _ = self.system.space
            owners = cell_compartments(self._shape, mapping)[grid.parents[facet_cells(grid)[self._chosen]]]
            where = from_unit(self._shape, points), np.repeat(owners, len(points) // len(owners))
            trace = diags_array(np.sqrt(landscape.conductivity(*where))) @ trace
        return trace, areas

    def pose(self, reaction: Reaction, critical: bool, shift: float) -> None:
        system, size = self.system, self._shape.size
        self.shift, decay = shift, reaction.decay * size**2
        if critical:
            self.form = system.trace.T @ system.trace.multiply(system.weights[:, None])
            self.energy = system.breeding(-shift, decay)
        else:
            self.form, self.energy = system.mass, system.breeding(reaction.slope * size, decay + shift)

    def solver(self, qa: Array | None = None) -> Solve:
        matrix = self.energy
        if qa is not None:
            matrix = (matrix + self.trace.T @ self.trace.multiply((self.areas * (self.hats @ qa))[:, None])).tocsr()
            matrix.sort_indices()
        return self.system.inversion.solver(matrix)

    def eigenvalue(self, qa: Array | None) -> float:
        """With these values at the nodes."""
        solve = self.solver(qa)
        value, self.mode = _principal(lambda u: _one(solve, self.form @ u), self.mode)
        return value - self.shift


def _shift(pencil: Pencil, reaction: Reaction, critical: bool, budget: float, size: float) -> float:
    """As small as will do, since the eigenvalue loses its digits to it."""
    system, slope = pencil.system, reaction.slope * size
    shift = min(budget / (system.weights.sum() if critical else system.load.sum()), 1.0)
    shift = max(shift, 0.0 if critical else slope * system.weights.sum() / system.load.sum())
    while slope > 0 and not critical:
        pencil.pose(reaction._replace(decay=reaction.decay + shift / size**2), True, 0.0)
        if (steklov := pencil.eigenvalue(None)) > 1.05 * slope:
            break
        shift *= max(1.5, (1.1 * slope / steklov) ** 2)
    return float(shift)


def _sharing(points: Array, unknowns: int) -> csr_array:
    """The matrix that takes the free values to those at the nodes."""
    count = min(len(points), MOST_VALUES, max(MOST_ENTRIES // unknowns, LEAST_VALUES))
    if count == len(points):
        return csr_array(diags_array(np.ones(count)))
    centres, distances = [], np.full(len(points), np.inf)
    for _ in range(count):
        centres.append(points[distances.argmax()])
        distances = np.minimum(distances, np.linalg.norm(points - centres[-1], axis=1))
    groups = np.unique(vq(points, np.array(centres))[0], return_inverse=True)[1]
    return csr_array((np.ones(len(points)), (np.arange(len(points)), groups)))


def _optimum(pencil: Pencil, sharing: csr_array, budget: float, count: Callable[[], None]) -> tuple[Array, float]:
    """The profile and the upper bound. Each round finds where the wall absorbs, and the mode that is level there."""
    solve, hats = pencil.solver(), (pencil.hats @ sharing).multiply(pencil.areas[:, None]).tocsr()
    areas = hats.sum(axis=0)
    means = (diags_array(1 / areas) @ hats.T @ pencil.trace).tocsr()
    gram = np.full((len(areas), len(areas)), 1 / budget)
    for first in range(0, len(areas), SOLVED_TOGETHER):
        gram[:, first : first + SOLVED_TOGETHER] += means @ solve(means[first : first + SOLVED_TOGETHER].toarray().T)
        count()
    gram = (gram + gram.T) / 2 + 1e-13 * np.diag(np.diag(gram))
    root, probes = (
        cholesky(gram, lower=True),
        pencil.wall(DENSER * (2 * pencil.system.space.elements.order.item() + 1))[0],
    )
    mode, seen, best = pencil.mode, set[bytes](), (math.inf, areas)
    for _ in range(MOST_ROUNDS):
        free = _one(solve, pencil.form @ mode)
        fluxes = nnls(root.T, solve_triangular(root, means @ free, lower=True), maxiter=30 * len(areas))[0]
        mode, active = free - _one(solve, means.T @ fluxes), fluxes > 0
        quotient = (mode @ (pencil.energy @ mode) + budget * np.abs(probes @ mode).max() ** 2) / (
            mode @ (pencil.form @ mode)
        )
        best = min(best[0], quotient - pencil.shift), fluxes / areas * budget / fluxes.sum()
        if active.tobytes() in seen:
            break
        seen.add(active.tobytes())
        mode = _level_mode(pencil, solve, means[active], gram[active][:, active], mode)
        count()
    return sharing @ best[1], best[0]


def _level_mode(pencil: Pencil, solve: Solve, means: csr_array, gram: Array, start: Array) -> Array:
    factor = cho_factor(gram)

    def apply(u: Array) -> Array:
        free = _one(solve, pencil.form @ u)
        return free - _one(solve, means.T @ cho_solve(factor, means @ free))

    return _principal(apply, start)[1]


def _places(space: Space, chosen: Array, nodes: Array) -> Array:
    grid, parents = space.grid, np.zeros(len(space.grid.nodes), int)
    parents[grid.facets[chosen]] = grid.parents[facet_cells(grid)[chosen], None]
    return np.asarray(grid.nodes[nodes] + space.mapping.shift(parents[nodes], grid.nodes[nodes, None])[:, 0])


def best_absorber(
    shape: General, space: Space, budget: float, reaction: Reaction, critical: bool, count: Callable[[], None]
) -> tuple[Absorber, float]:
    """Also the size against which its errors count. `space` is graded for walls that absorb at once: both are level."""
    size, dimension, order = shape.size, shape.dimension, space.elements.order.item()
    absorbing = np.array([condition.kind == "absorbing" for condition in shape.conditions])
    space, budget = space._replace(grid=_divided(space.grid, absorbing)), budget * size ** (2 - dimension)
    fine = Pencil(shape, space, order, absorbing)
    fine.pose(reaction, critical, shift := _shift(fine, reaction, critical, budget, size))
    areas, points = fine.hats.T @ fine.areas, _places(space, absorbing[space.grid.labels], fine.nodes)
    even = fine.eigenvalue(spread := np.full(len(areas), budget / areas.sum()))
    qa, bound = _optimum(fine, _sharing(points, len(fine.mode)), budget, count)
    if (best := fine.eigenvalue(qa)) < even:
        best, qa = even, spread
    facets, unit = fine.facets, size if critical else size**2
    del fine
    coarse = Pencil(shape, space, order - 1, absorbing)
    coarse.pose(reaction, critical, shift)
    errors = abs(coarse.eigenvalue(qa) - best) / unit, abs(coarse.eigenvalue(spread) - even) / unit
    values = best / unit, even / unit, bound / unit
    found = Absorber(values, errors, from_unit(shape, points), facets, qa / size, areas * size ** (dimension - 1))
    return found, (best if critical else max(abs(best), best + shift)) / unit
