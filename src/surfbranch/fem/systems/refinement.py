"""Choosing two discretisations of one resolution that agree, within a budget of unknowns."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError, MemoryShortage
from surfbranch.fem.cells.grading import Detail, Grading, wall_layers
from surfbranch.fem.cells.layers import Layers
from surfbranch.fem.cells.mapping import unit_conditions
from surfbranch.fem.cells.meshing import coarse_mesh
from surfbranch.fem.cells.overlaps import periodic_misfit
from surfbranch.fem.cells.ridges import active_facets, facet_areas, near_catalyst
from surfbranch.fem.cells.subdivision import Grid, all_edges, bisect
from surfbranch.fem.resolution import Resolution, layer_length
from surfbranch.fem.systems.assembly import System
from surfbranch.fem.systems.features import resolving
from surfbranch.fem.systems.layered import as_graded, joints_of, with_membrane_layers
from surfbranch.fem.systems.modes import Modes, lowest_modes, steady_responses
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh

ORDERS = {2: (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12), 3: (1, 2, 3, 4, 5, 6)}
# The first order is the number of digits wanted plus this, or lower if the coarse mesh has more unknowns than the next.
EXTRA_ORDER = {2: 2, 3: 1}
FIRST_UNKNOWNS = {2: 30_000, 3: 25_000}
# If layers take a mesh beyond this multiple of those unknowns, it aims lower: at most at a fraction of the tolerance.
# After that its order falls, down to the least that makes use of layers.
LAYERED_UNKNOWNS = 2.0
LOOSEST_AIM = 0.3
LAYERED_ORDER = {2: 4, 3: 3}
SAVING = 0.8
# The levels beyond the first aim this much lower, since their reduced models span many more scales.
LAYER_AIM = 5.0
# Two discretisations that meet the tolerance go on towards the aim only up to this multiple.
AIMING_UNKNOWNS = 4.0
# These keep the solver within minutes. An imported mesh may have twice the unknowns of its second order.
MOST_UNKNOWNS = {2: 1_000_000, 3: 700_000}
# The last layer of a brief model lies within this many lengths, which is where its solution has faded to the aim.
BRIEF_DEPTH = {2: 150.0, 3: 40.0}
PROBE_POINTS = 200
# The error of an eigenvalue counts this many times towards the aim, because it ends up in an exponent.
EXPONENT = 3.0
# The fraction of the aim that a corner or a layer may leave in the first discretisation. Each later one divides it.
SHARE = 0.3
GAIN = 5.0
# Each also has layers this much thinner. On the same cells, one more order may gain as little as a factor 2.
THINNING = {2: 0.8, 3: 0.88}
# Rounding in the matrices leaves errors of this size.
LEAST_TOLERANCE = 1e-10
TOO_LARGE = "raise solver.tolerance, or simplify the geometry or its mesh"


class Scheme(NamedTuple):
    """One discretisation. `aim` is that of the first in its sequence."""

    order: int
    halvings: int
    accuracy: float
    aim: float
    thickness: float
    ratio: float

    @property
    def layers(self) -> Layers:
        return Layers(self.thickness, self.ratio)

    def next(self, dimension: int) -> "Scheme":
        """First the order rises, and then all cells are halved."""
        higher = [order for order in ORDERS[dimension] if order > self.order]
        order, halvings = (higher[0], self.halvings) if higher else (self.order, self.halvings + 1)
        thickness, ratio = self.thickness * THINNING[dimension], 1 + (self.ratio - 1) * THINNING[dimension]
        return Scheme(order, halvings, self.accuracy / GAIN, self.aim, thickness, ratio)


class Solved(NamedTuple):
    scheme: Scheme
    system: System
    modes: Modes


class Refinement:
    """The discretisations of one shape at one resolution."""

    def __init__(self, shape: Composite | Mesh, resolution: Resolution, aim: float, tolerance: float) -> None:
        if tolerance < LEAST_TOLERANCE:
            raise AccuracyError(
                f"finite elements cannot reach the tolerance {tolerance:.0e}; use {LEAST_TOLERANCE} or more"
            )
        self._dimension, self._aim, self._tolerance = shape.dimension, aim, tolerance
        # Netgen's cells are as large as the features that they lie at, however many there are.
        self._level, self._lowest = (
            resolution.level,
            LAYERED_ORDER[shape.dimension] if isinstance(shape, Composite) else 1,
        )
        self._conditions = unit_conditions(shape)
        self._mapping, self.coarse = coarse_mesh(shape, min(self._wanted(aim) + 3, 10))
        self._shape, self.misfit = shape, shape.misfit + periodic_misfit(shape, self._mapping, self.coarse)
        """What all its discretisations share."""
        self.coarse = resolving(shape, self._mapping, self.coarse, aim)
        walls, conditions, thinnest = as_graded(shape, self._mapping, self.coarse)
        # The hydraulic diameter: twice the gap of a layer, and the size of a disk.
        area = facet_areas(walls)[active_facets(walls, conditions)].sum()
        width = min(1.0, 4 * shape.volume / shape.size**shape.dimension / area) if area else 1.0
        self.length = layer_length(width, shape.dimension, resolution.level)
        corners, sources = (np.reshape(points, (-1, shape.dimension)) for points in resolution[1:3])
        depth = BRIEF_DEPTH[shape.dimension] * self.length if resolution.brief else math.inf
        fine = near_catalyst(walls, conditions) | resolution.early
        lengths = np.minimum(np.where(fine, self.length, layer_length(width, shape.dimension, 0)), thinnest)
        conditions, lengths = with_membrane_layers(shape, self._mapping, walls, conditions, lengths, self.length)
        detail = Detail(lengths, depth, corners, sources, resolution.spread)
        self.grading = Grading(self._mapping, walls, conditions, detail, aim, joints_of(shape, self._mapping))
        self._most = max(MOST_UNKNOWNS[shape.dimension], 2 * _unknowns(self.coarse, 2))
        self._mesh = lru_cache(3)(self._make_mesh)

    def _wanted(self, aim: float) -> int:
        digits = round(-math.log10(aim))
        return max(order for order in ORDERS[self._dimension][:-1] if order <= digits + EXTRA_ORDER[self._dimension])

    def _make_mesh(self, scheme: Scheme) -> Grid:
        grid = self.grading.mesh(scheme.order, scheme.accuracy, scheme.layers)
        for _ in range(scheme.halvings):
            grid = bisect(grid, all_edges(grid))
        return grid._replace(labels=grid.labels % len(self._conditions))

    def _count(self, scheme: Scheme) -> float:
        """About how many unknowns it has; inf if it cannot even be meshed within the limits."""
        if _unknowns(self.coarse, scheme.order) > self._most:
            return math.inf
        try:
            return _unknowns(self._mesh(scheme), scheme.order)
        except MemoryShortage:
            raise
        except AccuracyError:
            return math.inf

    def _fits(self, scheme: Scheme, budget: float) -> bool:
        return _unknowns(self.coarse, scheme.order) <= budget and self._count(scheme) <= budget

    def _first(self) -> Scheme:
        dimension, first = self._dimension, FIRST_UNKNOWNS[self._dimension]

        def scheme(order: int, aim: float) -> Scheme:
            return Scheme(order, 0, SHARE * aim, aim, *wall_layers(order, SHARE * aim)[:2])

        loosest = max(self._aim, LOOSEST_AIM * self._tolerance)
        aim = min(self._aim * (LAYER_AIM if self._level else 1), loosest)
        order = self._wanted(aim)
        while order > self._lowest and _unknowns(self.coarse, order) > first:
            order -= 1
        budget = LAYERED_UNKNOWNS * max(first, _unknowns(self.coarse, order))
        while aim < loosest and not self._fits(scheme(order, aim), budget):
            aim = min(math.sqrt(10) * aim, loosest)
            order = min(order, self._wanted(aim))
        while order > LAYERED_ORDER[dimension] and (count := self._count(scheme(order, aim))) > budget:
            # A lower order needs more layers, and may save nothing.
            if self._count(scheme(order - 1, aim)) > SAVING * count:
                break
            order -= 1
        while order > 1 and not self._fits(scheme(order, aim).next(dimension), self._most):
            order -= 1
        return scheme(order, aim)

    def _check_size(self, scheme: Scheme) -> None:
        if not self._fits(scheme, self._most):
            raise AccuracyError(f"the finite elements would need over {self._most:,.0f} unknowns; {TOO_LARGE}")

    def solve(self, scheme: Scheme) -> Solved:
        self._check_size(scheme)
        system = System(self._mapping, self._mesh(scheme), self._conditions, scheme.order, self._shape)
        if system.convection is not None:
            slowest = landscape.slowest if (landscape := self._shape.landscape) else 1.0
            return Solved(scheme, system, steady_responses(system, math.pi**2 * slowest))
        return Solved(scheme, system, lowest_modes(system, scheme.aim))

    def fine_and_coarse(self) -> tuple[Solved, Solved, float]:
        """Two discretisations that agree, and how far their principal modes differ."""
        first = self._first()
        self._check_size(first.next(self._dimension))
        coarse = self.solve(first)
        points = coarse.system.space.points(*coarse.system.space.scatter(PROBE_POINTS))
        before, reached = _probes(coarse, points), ""
        while True:
            try:
                fine = self.solve(coarse.scheme.next(self._dimension))
            except AccuracyError as cause:
                raise type(cause)(f"the tolerance {self._tolerance:.0e} is out of reach{reached}, as {cause}") from None
            after = _probes(fine, points)
            eigenvalues, fields = np.split(np.abs(after - before), [2])
            error = max(eigenvalues.max(), np.median(fields))
            if error <= self._tolerance and (
                max(EXPONENT * eigenvalues.max(), error) <= first.aim
                or not self._fits(fine.scheme.next(self._dimension), AIMING_UNKNOWNS * FIRST_UNKNOWNS[self._dimension])
            ):
                return fine, coarse, float(error)
            coarse, before, reached = fine, after, f" (the error is about {error:.0e})"


def _unknowns(grid: Grid, order: int) -> float:
    dimension = grid.nodes.shape[1]
    return len(grid.cells) * order**dimension / math.factorial(dimension)


def _probes(solved: Solved, points: Array) -> Array:
    """The logarithms of the principal eigenvalues, and then the Steklov mode at the points, scaled to 1 on the wall."""
    _, system, modes = solved
    mode = modes.vectors[:, 0] / (system.areas @ (system.trace @ modes.vectors[:, 0]) / system.areas.sum())
    eigenvalues = np.log([modes.steklov[0] or 1.0, modes.laplacian[0] or 1.0])
    return np.concatenate([eigenvalues, system.space.rows_at(points) @ mode])
