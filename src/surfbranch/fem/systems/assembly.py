"""The finite-element matrices, assembled by NGSolve."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import ngsolve
import numpy as np
from netgen import meshing
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve

from surfbranch.arrays import Array
from surfbranch.fem.cells import lagrange
from surfbranch.fem.cells.mapping import CellMapping
from surfbranch.fem.cells.subdivision import Grid
from surfbranch.fem.systems.coefficients import functions
from surfbranch.fem.systems.inversion import Inversion, Solve
from surfbranch.fem.systems.space import BLOCK, Elements, Space
from surfbranch.geometry.general import General, from_unit
from surfbranch.geometry.walls import Condition
from surfbranch.memory import reserve

# What assembling and solving keep for each entry of a cell's matrix, and for each cell.
ENTRY_BYTES = 35
CELL_BYTES = 1000
# A landscape raises the degree of the quadrature by this.
LANDSCAPE_ORDER = 4


class Sources(NamedTuple):
    """The loads of the number of events. `lifting` holds its values on the walls that absorb at once, in `space`.

    `catalytic` is per unit qc, and `breeding` and `mass` are the lifting's products with those matrices. Its `means`
    are those over the domain and over the catalytic wall.
    """

    absorbing: Array
    catalytic: Array
    breeding: Array
    mass: Array
    means: tuple[float, float]
    space: Space
    lifting: Array


class System:
    """mass y' + stiffness y = trace.T (weights * flux), in unit coordinates. The stiffness includes absorption.

    The unknowns are in the order that the solver wants, without those on walls that absorb at once.
    """

    def __init__(
        self,
        mapping: CellMapping,
        grid: Grid,
        conditions: Sequence[Condition],
        order: int,
        shape: General | None = None,
        counted: Array | None = None,
    ) -> None:
        """The `shape` may have a landscape. `sources` are made for the labels that are `counted`."""
        dimension = grid.nodes.shape[1]
        reserve(len(grid.cells) * (CELL_BYTES + ENTRY_BYTES * math.comb(order + dimension, order) ** 2))
        grid = grid._replace(cells=np.sort(grid.cells, axis=1))
        mesh = _mesh(grid, len(conditions))
        instant = [label + 1 for label, condition in enumerate(conditions) if condition.qa == math.inf]
        fes = ngsolve.H1(mesh, order=order, dirichlet=instant)
        elements = _elements(fes, order)
        # Each cell then follows its parent exactly, and no thin one can fold over. Points are still placed by the true
        # walls: the distance of a start from one may be less than that of these cells.
        curved, lowered = bool(mapping.degree > 1), mapping.lowered(order + (order < 4))
        if curved:
            mesh.SetDeformation(_deformation(mesh, lowered, grid, lowered.degree.item()))
        self.inversion = Inversion(grid, elements, np.fromiter(fes.FreeDofs(), bool, fes.ndof))
        unknowns = self.inversion.order
        self.space = Space(mapping, grid, elements._replace(dofs=self.inversion.position[elements.dofs]))

        trial, test = fes.TnT()
        landscape = shape and shape.landscape
        weight, factor = functions(shape, landscape) if shape and landscape else (1, 1)
        bonus = 2 * curved + LANDSCAPE_ORDER * bool(landscape)
        bulk, wall = ngsolve.dx(bonus_intorder=bonus), ngsolve.ds(bonus_intorder=bonus)
        rates = ngsolve.CF(finite := [0.0 if condition.qa == math.inf else condition.qa for condition in conditions])
        energy = (
            weight * factor * ngsolve.grad(trial) * ngsolve.grad(test) * bulk
            + weight * factor * rates * trial * test * wall
        )
        self.stiffness = _assemble(energy, unknowns)
        self.mass = self._like(_assemble(weight * trial * test * bulk, unknowns).data)
        self.load = _vector(weight * test * bulk)[unknowns]
        spread = _vector(test * bulk) if landscape or counted is not None else None
        self.volume = ngsolve.Integrate(1, mesh, order=2 * order)
        self.absorption = math.inf if instant else ngsolve.Integrate(rates * factor, mesh, ngsolve.BND, order=2 * order)
        self.uniform = (self.load if spread is None else spread[unknowns]) / self.volume

        factors = np.array([condition.factor for condition in conditions])
        if factors.any():
            self.trace, self.areas, labels, points = self.space._replace(mapping=lowered).wall_rule(
                factors[grid.labels] > 0
            )
            self.weights = self.areas * factors[labels]
            self.contact = float(self.weights.sum())
            if shape and landscape:
                self.contact = float(self.weights @ landscape.factor(points := from_unit(shape, points)))
                self.weights *= landscape.conductivity(points)
        else:
            # The mean over the domain stands in for the catalytic wall, which at qc = 0 only has to be somewhere.
            self.trace, self.areas, self.weights, self.contact = (
                csr_array(self.load[None] / self.volume),
                np.ones(1),
                np.ones(1),
                0.0,
            )
        if spread is not None and counted is not None:
            own, breeds, sinks = map(_by_wall, (counted, factors, factors > 0))
            lifting, conductivity = _lifting(fes, wall, conditions, counted), weight * factor
            forms = energy, conductivity * breeds * trial * test * wall, weight * trial * test * bulk
            stiffness, breeding, mass = (_assemble(form, np.arange(fes.ndof))[unknowns] @ lifting for form in forms)
            absorbing, catalytic = (
                _vector(own * conductivity * rate * test * wall)[unknowns] for rate in (_by_wall(finite), breeds)
            )
            means = spread @ lifting / self.volume, _vector(sinks * test * wall) @ lifting / self.areas.sum()
            whole = Space(mapping, grid, elements)
            self.sources = Sources(absorbing - stiffness, catalytic, breeding, mass, means, whole, lifting)

    def _like(self, values: Array) -> csr_array:
        """All matrices share one pattern."""
        return csr_array((values, self.stiffness.indices, self.stiffness.indptr), shape=self.stiffness.shape)

    def shifted(self, shift: float) -> csr_array:
        """stiffness + shift * mass."""
        return self._like(self.stiffness.data + shift * self.mass.data) if shift else self.stiffness

    def breeding(self, slope: float, shift: float) -> csr_array:
        """`shifted`, with this slope on the catalytic wall."""
        if not slope:
            return self.shifted(shift)
        matrix = (self.shifted(shift) - slope * (self.trace.T @ self.trace.multiply(self.weights[:, None]))).tocsr()
        matrix.sort_indices()
        return matrix

    def solver(self, shift: float) -> Solve:
        return self.inversion.solver(self.shifted(shift))

    def wall_load(self, fluxes: Array) -> Array:
        return self.trace.T @ (self.weights[:, None] * fluxes)


def _by_wall(values: Iterable[float]) -> ngsolve.CF:
    """Of plain zeros NGSolve would make a form without terms, which it refuses."""
    return ngsolve.CF([ngsolve.Parameter(float(value)) for value in values])


def _vector(integrals: ngsolve.comp.SumOfIntegrals) -> Array:
    form = ngsolve.LinearForm(integrals).Assemble()
    return np.array(form.vec.FV().NumPy())


def _lifting(fes: ngsolve.FESpace, wall: Any, conditions: Sequence[Condition], counted: Array) -> Array:
    """On the walls that absorb at once, the function that is nearest to 1 on the counted ones and to 0 on the others.

    A flux is smooth along them, so it hardly sees what such a projection leaves out of the jump between the two.
    """
    instant, lifting = np.array([condition.qa == math.inf for condition in conditions]), np.zeros(fes.ndof)
    if (instant & counted).any():
        (trial, test), pinned = fes.TnT(), np.flatnonzero(~np.fromiter(fes.FreeDofs(), bool, fes.ndof))
        everywhere, own = map(_by_wall, (instant, instant & counted))
        mass = _assemble(everywhere * trial * test * wall, pinned)
        mass.eliminate_zeros()
        scale = diags_array(mass.diagonal() ** -0.5)
        lifting[pinned] = scale @ spsolve((scale @ mass @ scale).tocsc(), scale @ _vector(own * test * wall)[pinned])
    return lifting


def _assemble(integrals: ngsolve.comp.SumOfIntegrals, order: Array) -> csr_array:
    # NGSolve's arrays are views, which crash once their form is gone.
    form = ngsolve.BilinearForm(integrals).Assemble()
    values, columns, starts = map(np.asarray, form.mat.CSR())
    matrix = csr_array((values, columns, starts.astype(columns.dtype)), shape=form.mat.shape)[order][:, order]
    matrix.sort_indices()
    return matrix


def _mesh(grid: Grid, labels: int) -> ngsolve.Mesh:
    dimension = grid.nodes.shape[1]
    mesh = meshing.Mesh(dim=dimension)
    mesh.AddPoints(np.array(grid.nodes, order="C"))
    parts = [(dimension, "bulk", grid.cells)]
    parts += [(dimension - 1, f"wall{label}", grid.facets[grid.labels == label]) for label in range(labels)]
    for rank, name, rows in parts:
        mesh.AddElements(rank, mesh.AddRegion(name, dim=rank), np.array(rows, np.int32, order="C"))
    return ngsolve.Mesh(mesh)


def _elements(fes: ngsolve.FESpace, order: int) -> Elements:
    element, dimension = fes.GetFE(ngsolve.ElementId(ngsolve.VOL, 0)), fes.mesh.dim
    cells = (fes.GetDofNrs(ngsolve.ElementId(ngsolve.VOL, number)) for number in range(fes.mesh.ne))
    shapes = [np.array(element.CalcShape(*point[:dimension])) for point in lagrange.lattice(dimension, order)]
    return Elements(np.array(order), np.fromiter(cells, (np.int32, element.ndof), fes.mesh.ne), np.array(shapes))


def _deformation(mesh: ngsolve.Mesh, mapping: CellMapping, grid: Grid, degree: int) -> ngsolve.GridFunction:
    """The field that moves the straight grid onto the curved one."""
    elements = _elements(ngsolve.H1(mesh, order=degree), degree)
    field = ngsolve.GridFunction(ngsolve.VectorH1(mesh, order=degree))
    components, lattice = field.vec.FV().NumPy().reshape(mesh.dim, -1), lagrange.lattice(mesh.dim, degree)
    inverse, step = np.linalg.inv(elements.shapes), BLOCK // len(lattice)
    for first in range(0, len(grid.cells), step):
        part = slice(first, first + step)
        shifts = mapping.shift(grid.parents[part], lattice @ grid.nodes[grid.cells[part]])
        components[:, elements.dofs[part]] = np.moveaxis(inverse @ shifts, -1, 0)
    return field
