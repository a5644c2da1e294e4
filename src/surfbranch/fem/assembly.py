"""The finite-element matrices, assembled by NGSolve."""

import math
from collections.abc import Sequence

import ngsolve
import numpy as np
from netgen import meshing
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.fem import lagrange
from surfbranch.fem.atlas import Atlas
from surfbranch.fem.inversion import Inversion, Solve
from surfbranch.fem.space import BLOCK, Elements, Space
from surfbranch.fem.subdivision import Grid
from surfbranch.geometry.walls import Condition
from surfbranch.memory import reserve

# What assembling and solving keep for each entry of a cell's matrix, and for each cell.
ENTRY_BYTES = 35
CELL_BYTES = 1000


class System:
    """mass y' + stiffness y = trace.T (weights * flux), in unit coordinates. The stiffness includes absorption.

    The unknowns are in the order that the solver wants, without those on walls that absorb at once.
    """

    def __init__(self, atlas: Atlas, grid: Grid, conditions: Sequence[Condition], order: int) -> None:
        dimension = grid.nodes.shape[1]
        reserve(len(grid.cells) * (CELL_BYTES + ENTRY_BYTES * math.comb(order + dimension, order) ** 2))
        grid = grid._replace(cells=np.sort(grid.cells, axis=1))
        mesh = _mesh(grid, len(conditions))
        instant = [label + 1 for label, condition in enumerate(conditions) if condition.qa == math.inf]
        fes = ngsolve.H1(mesh, order=order, dirichlet=instant)
        elements = _elements(fes, order)
        # Each cell then follows its parent exactly, and no thin one can fold over. Points are still placed by the true
        # walls: the distance of a start from one may be less than that of these cells.
        curved, lowered = bool(atlas.degree > 1), atlas.lowered(order + (order < 4))
        if curved:
            mesh.SetDeformation(_deformation(mesh, lowered, grid, lowered.degree.item()))
        self.inversion = Inversion(grid, elements, np.fromiter(fes.FreeDofs(), bool, fes.ndof))
        unknowns = self.inversion.order
        self.space = Space(atlas, grid, elements._replace(dofs=self.inversion.position[elements.dofs]))

        trial, test = fes.TnT()
        bulk, wall = ngsolve.dx(bonus_intorder=2 * curved), ngsolve.ds(bonus_intorder=2 * curved)
        rates = ngsolve.CF([0.0 if condition.qa == math.inf else condition.qa for condition in conditions])
        energy = ngsolve.grad(trial) * ngsolve.grad(test) * bulk + rates * trial * test * wall
        self.stiffness = _assemble(energy, unknowns)
        self.mass = self._like(_assemble(trial * test * bulk, unknowns).data)
        load = ngsolve.LinearForm(test * bulk).Assemble()
        self.load = load.vec.FV().NumPy()[unknowns]
        self.volume = ngsolve.Integrate(1, mesh, order=2 * order)
        self.absorption = math.inf if instant else ngsolve.Integrate(rates, mesh, ngsolve.BND, order=2 * order)

        factors = np.array([condition.factor for condition in conditions])
        self.trace, self.areas, labels = self.space._replace(atlas=lowered).wall_rule(factors[grid.labels] > 0)
        self.weights = self.areas * factors[labels]

    def _like(self, values: Array) -> csr_array:
        """All matrices share one pattern."""
        return csr_array((values, self.stiffness.indices, self.stiffness.indptr), shape=self.stiffness.shape)

    def shifted(self, shift: float) -> csr_array:
        """stiffness + shift * mass."""
        return self._like(self.stiffness.data + shift * self.mass.data) if shift else self.stiffness

    def solver(self, shift: float) -> Solve:
        return self.inversion.solver(self.shifted(shift))

    def wall_load(self, fluxes: Array) -> Array:
        return self.trace.T @ (self.weights[:, None] * fluxes)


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


def _deformation(mesh: ngsolve.Mesh, atlas: Atlas, grid: Grid, degree: int) -> ngsolve.GridFunction:
    """The field that moves the straight grid onto the curved one."""
    elements = _elements(ngsolve.H1(mesh, order=degree), degree)
    field = ngsolve.GridFunction(ngsolve.VectorH1(mesh, order=degree))
    components, lattice = field.vec.FV().NumPy().reshape(mesh.dim, -1), lagrange.lattice(mesh.dim, degree)
    inverse, step = np.linalg.inv(elements.shapes), BLOCK // len(lattice)
    for first in range(0, len(grid.cells), step):
        part = slice(first, first + step)
        shifts = atlas.shift(grid.parents[part], lattice @ grid.nodes[grid.cells[part]])
        components[:, elements.dofs[part]] = np.moveaxis(inverse @ shifts, -1, 0)
    return field
