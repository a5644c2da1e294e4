"""The finite-element matrices, assembled by NGSolve."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import ngsolve
import numpy as np
from netgen import meshing
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve

from surfbranch.arrays import Array
from surfbranch.fem.cells import lagrange
from surfbranch.fem.cells.mapping import CellMapping
from surfbranch.fem.cells.subdivision import Grid, facet_cells
from surfbranch.fem.systems.coefficients import Coefficients
from surfbranch.fem.systems.coupling import coupling
from surfbranch.fem.systems.features import cell_compartments, velocities
from surfbranch.fem.systems.inversion import Inversion, Solve
from surfbranch.fem.systems.space import BLOCK, Elements, Space
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.general import General, from_unit
from surfbranch.geometry.walls import Condition
from surfbranch.memory import reserve

# What assembling and solving keep for each entry of a cell's matrix, and for each cell.
ENTRY_BYTES = 35
CELL_BYTES = 1000
# A formula raises the degree of the quadrature by this.
FORMULA_ORDER = 4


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
    """mass y' + (stiffness + convection) y = trace.T (weights * flux), in unit coordinates.

    The stiffness includes absorption and `coupling`, and is symmetric. There is convection only under a flow.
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
        """The `shape` may have formulas. `sources` are made for the labels that are `counted`."""
        dimension = grid.nodes.shape[1]
        reserve(len(grid.cells) * (CELL_BYTES + ENTRY_BYTES * math.comb(order + dimension, order) ** 2))
        compartments = cell_compartments(shape, mapping) if shape else np.zeros(len(mapping.cells), dtype=int)
        # NGSolve numbers the cells region by region.
        ranked = np.argsort(compartments[grid.parents], kind="stable")
        grid = grid._replace(cells=np.sort(grid.cells[ranked], axis=1), parents=grid.parents[ranked])
        count, flow = len(shape.compartments) if shape else 1, shape.transport.flow if shape else None
        mesh, coefficients = _mesh(grid, len(conditions), compartments, count), Coefficients(list(conditions), shape)
        instant = [label + 1 for label, condition in enumerate([*conditions] * count) if condition.qa == math.inf]
        fes = ngsolve.H1(mesh, order=order, dirichlet=instant)
        elements = _elements(fes, order)
        # Each cell then follows its parent exactly, and no thin one can fold over. Points are still placed by the true
        # walls: the distance of a start from one may be less than that of these cells.
        curved, lowered = bool(mapping.degree > 1), mapping.lowered(order + (order < 4))
        if curved:
            mesh.SetDeformation(
                _interpolant((ngsolve.H1, ngsolve.VectorH1), mesh, grid, lowered.degree.item(), lowered.shift)
            )
        joined = coupling(shape, Space(lowered, grid, elements), compartments) if shape else None
        self.inversion = Inversion(grid, elements, np.fromiter(fes.FreeDofs(), bool, fes.ndof), not flow, joined)
        unknowns = self.inversion.order
        self.space = Space(mapping, grid, elements._replace(dofs=self.inversion.position[elements.dofs]))

        trial, test = fes.TnT()
        weight, bonus = coefficients.in_bulk(coefficients.weight), 2 * curved + FORMULA_ORDER * coefficients.varying
        bulk, wall = ngsolve.dx(bonus_intorder=bonus), ngsolve.ds(bonus_intorder=bonus)
        field = _field(mesh, shape, mapping, grid) if shape and flow and flow.field else None

        def reactivity(condition: Condition, compartment: int) -> Any:
            """Over D. It is 0 where a wall absorbs at once."""
            if condition.kind == "outflow" and flow:
                velocity = coefficients.velocity(compartment) if field is None else ngsolve.BoundaryFromVolumeCF(field)
                speed = velocity * ngsolve.specialcf.normal(dimension)
                return ngsolve.IfPos(speed, speed, 0)
            if not 0 < condition.qa < math.inf:
                return 0.0
            return condition.qa * coefficients.rate(condition, compartment) * coefficients.factor(compartment)

        def loss(condition: Condition, compartment: int) -> Any:
            return reactivity(condition, compartment) * coefficients.weight(compartment)

        energy = coefficients.in_bulk(coefficients.conductivity) * ngsolve.grad(trial) * ngsolve.grad(test) * bulk
        energy += coefficients.on_walls(loss) * trial * test * wall
        self.stiffness, self._in_cells = _assemble(energy, unknowns), None
        if joined:
            self.stiffness, self._in_cells, carried = _sum(self.stiffness, joined.matrix[unknowns][:, unknowns])
        self.mass = self._widened(_assemble(weight * trial * test * bulk, unknowns))
        self.convection: csr_array | None = None
        self.peclet = flow.speed * shape.size if shape and flow else 0.0
        if flow:
            velocity = coefficients.in_bulk(coefficients.velocity) if field is None else field
            carrying = -weight * (velocity * ngsolve.grad(trial)) * test * bulk
            self.convection, energy = self._widened(_assemble(carrying, unknowns)), energy + carrying
            self.convection.data += carried if joined else 0.0
        self.load = _vector(weight * test * bulk)[unknowns]
        landscape = shape and shape.landscape
        spread = _vector(test * bulk) if landscape or counted is not None else None
        self.volume = ngsolve.Integrate(1, mesh, order=2 * order)
        rates = coefficients.on_walls(reactivity)
        self.absorption = math.inf if instant else ngsolve.Integrate(rates, mesh, ngsolve.BND, order=2 * order + bonus)
        self.uniform = (self.load if spread is None else spread[unknowns]) / self.volume

        factors = np.array([condition.factor for condition in conditions])
        if (catalytic := factors[grid.labels] > 0).any():
            degree = 2 * order + 1 + FORMULA_ORDER * any(one.factor and one.profile for one in conditions)
            self.trace, self.areas, labels, points = self.space._replace(mapping=lowered).wall_rule(catalytic, degree)
            self.weights = self.areas * factors[labels]
            self.contact = float(self.weights.sum())
            if shape and coefficients.varying:
                owners = compartments[grid.parents[facet_cells(grid)[catalytic]]]
                self._vary(shape, from_unit(shape, points), labels, np.repeat(owners, len(points) // len(owners)))
        else:
            # The mean over the domain stands in for the catalytic wall, which at qc = 0 only has to be somewhere.
            self.trace, self.areas, self.weights, self.contact = (
                csr_array(self.load[None] / self.volume),
                np.ones(1),
                np.ones(1),
                0.0,
            )
        if spread is not None and counted is not None:

            def breeding(one: Condition, n: int) -> Any:
                return one.factor and one.factor * coefficients.rate(one, n) * coefficients.conductivity(n)

            own, sinks = (_by_wall(np.tile(chosen, count)) for chosen in (counted, factors > 0))
            lifting = _lifting(fes, wall, [*conditions] * count, np.tile(counted, count))
            forms = energy, coefficients.on_walls(breeding) * trial * test * wall, weight * trial * test * bulk
            stiffness, bred, mass = (_assemble(form, np.arange(fes.ndof))[unknowns] @ lifting for form in forms)
            stiffness += (joined.matrix.real @ lifting + joined.matrix.imag @ lifting)[unknowns] if joined else 0
            absorbing, splitting = (
                _vector(own * coefficients.on_walls(rate) * test * wall)[unknowns] for rate in (loss, breeding)
            )
            means = spread @ lifting / self.volume, _vector(sinks * test * wall) @ lifting / self.areas.sum()
            whole = Space(mapping, grid, elements)
            self.sources = Sources(absorbing - stiffness, splitting, bred, mass, means, whole, lifting)

    def _vary(self, shape: General, points: Array, labels: Array, compartments: Array) -> None:
        """Put the formulas into the weights of the catalytic wall."""
        for label, condition in enumerate(shape.conditions):
            if (rate := shape.wall_rate(condition)) and (own := labels == label).any():
                self.weights[own] *= rate(points[own], compartments[own])
        landscape = shape.landscape
        self.contact = float((self.weights * (landscape.factors(points, compartments) if landscape else 1)).sum())
        self.weights *= landscape.conductivity(points, compartments) if landscape else 1

    def _like(self, values: Array) -> csr_array:
        """All matrices share one pattern."""
        return csr_array((values, self.stiffness.indices, self.stiffness.indptr), shape=self.stiffness.shape)

    def _widened(self, matrix: csr_array) -> csr_array:
        """From the pattern of the cells alone."""
        if self._in_cells is None:
            return self._like(matrix.data)
        values = np.zeros(len(self._in_cells))
        values[self._in_cells] = matrix.data
        return self._like(values)

    def shifted(self, shift: float) -> csr_array:
        """stiffness + shift * mass."""
        return self._like(self.stiffness.data + shift * self.mass.data) if shift else self.stiffness

    def breeding(self, slope: float, shift: float) -> csr_array:
        """`shifted`, with the convection, and with this slope on the catalytic wall."""
        matrix = self.shifted(shift)
        if self.convection is not None:
            matrix = self._like(matrix.data + self.convection.data)
        if not slope:
            return matrix
        matrix = (matrix - slope * (self.trace.T @ self.trace.multiply(self.weights[:, None]))).tocsr()
        matrix.sort_indices()
        return matrix

    def solver(self, shift: float) -> Solve:
        return self.inversion.solver(self.breeding(0.0, shift))

    def wall_load(self, fluxes: Array) -> Array:
        return self.trace.T @ (self.weights[:, None] * fluxes)


def _sum(first: csr_array, second: csr_array) -> tuple[csr_array, Array, Array]:
    """Its real part, with the entries that are 0; which of those the first has; and their imaginary parts."""
    second.sort_indices()
    marks = [
        csr_array((np.full(one.nnz, n, np.int8), one.indices, one.indptr), one.shape)
        for n, one in ((1, first), (2, second))
    ]
    pattern = marks[0] + marks[1]
    values, own = np.zeros(pattern.nnz, second.dtype), pattern.data != 2
    values[own] = first.data
    values[pattern.data > 1] += second.data
    return (
        csr_array((np.ascontiguousarray(values.real), pattern.indices, pattern.indptr), first.shape),
        own,
        values.imag,
    )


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


def _mesh(grid: Grid, labels: int, compartments: Array, count: int) -> ngsolve.Mesh:
    """Its regions are as `Coefficients` expects them, and its walls' normals point outwards."""
    dimension, owners, corners = grid.nodes.shape[1], facet_cells(grid), grid.nodes[grid.facets]
    normals = simplices.normals((corners[:, 1:] - corners[:, :1]).mT)
    inward = np.vecdot(normals, grid.nodes[grid.cells[owners]].mean(axis=1) - corners[:, 0]) > 0
    facets = np.where(inward[:, None], grid.facets[:, [1, 0, 2][:dimension]], grid.facets)
    regions, walls = compartments[grid.parents], grid.labels + labels * compartments[grid.parents[owners]]
    mesh = meshing.Mesh(dim=dimension)
    mesh.AddPoints(np.array(grid.nodes, order="C"))
    parts = [(dimension, f"bulk{number}", grid.cells[regions == number]) for number in range(count)]
    parts += [(dimension - 1, f"wall{number}", facets[walls == number]) for number in range(labels * count)]
    for rank, name, rows in parts:
        mesh.AddElements(rank, mesh.AddRegion(name, dim=rank), np.array(rows, np.int32, order="C"))
    return ngsolve.Mesh(mesh)


def _elements(fes: ngsolve.FESpace, order: int) -> Elements:
    element, dimension = fes.GetFE(ngsolve.ElementId(ngsolve.VOL, 0)), fes.mesh.dim
    cells = (fes.GetDofNrs(ngsolve.ElementId(ngsolve.VOL, number)) for number in range(fes.mesh.ne))
    shapes = [np.array(element.CalcShape(*point[:dimension])) for point in lagrange.lattice(dimension, order)]
    return Elements(np.array(order), np.fromiter(cells, (np.int32, element.ndof), fes.mesh.ne), np.array(shapes))


def _interpolant(
    spaces: tuple[Any, Any], mesh: ngsolve.Mesh, grid: Grid, degree: int, vectors: Callable[[Array, Array], Array]
) -> ngsolve.GridFunction:
    """In a scalar space's vector space, from the `vectors` at straight points in cells of the mapping."""
    elements, field = (
        _elements(spaces[0](mesh, order=degree), degree),
        ngsolve.GridFunction(spaces[1](mesh, order=degree)),
    )
    components, lattice = field.vec.FV().NumPy().reshape(mesh.dim, -1), lagrange.lattice(mesh.dim, degree)
    inverse, step = np.linalg.inv(elements.shapes), BLOCK // len(lattice)
    for first in range(0, len(grid.cells), step):
        part = slice(first, first + step)
        values = vectors(grid.parents[part], lattice @ grid.nodes[grid.cells[part]])
        components[:, elements.dofs[part]] = np.moveaxis(inverse @ values, -1, 0)
    return field


def _field(mesh: ngsolve.Mesh, shape: General, mapping: CellMapping, grid: Grid) -> ngsolve.GridFunction:
    """The velocity that a mesh's file holds. It may jump from cell to cell."""
    return _interpolant((ngsolve.L2, ngsolve.VectorL2), mesh, grid, 2, partial(velocities, shape, mapping))
