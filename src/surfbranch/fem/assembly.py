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
from surfbranch.fem.dissection import Dissection, Solve
from surfbranch.fem.space import Elements, Space
from surfbranch.fem.subdivision import Grid
from surfbranch.geometry.walls import Condition


class System:
    """mass y' + stiffness y = trace.T (weights * flux), in unit coordinates. The stiffness includes absorption.

    The unknowns are in the order of elimination, without those on walls that absorb at once.
    """

    def __init__(self, atlas: Atlas, grid: Grid, conditions: Sequence[Condition], order: int) -> None:
        grid = grid._replace(cells=np.sort(grid.cells, axis=1))
        mesh = _mesh(grid, len(conditions))
        instant = [label + 1 for label, condition in enumerate(conditions) if condition.qa == math.inf]
        fes = ngsolve.H1(mesh, order=order, dirichlet=instant)
        elements = _elements(fes, order)
        curved = bool(atlas.degree > 1)
        if curved:
            degree = min(atlas.degree.item(), max(order, 2))
            mesh.SetDeformation(_deformation(mesh, Space(atlas, grid, elements), degree))
        # Cells of one parent stay together, so that no cut runs along a layer.
        centers = atlas.nodes[atlas.cells[grid.parents]].mean(axis=1) + 1e-3 * grid.nodes[grid.cells].mean(axis=1)
        self.dissection = Dissection(elements.dofs, centers, np.array(list(fes.FreeDofs())))
        self.space = Space(atlas, grid, elements._replace(dofs=self.dissection.position[elements.dofs]))

        trial, test = fes.TnT()
        bulk, wall = ngsolve.dx(bonus_intorder=2 * curved), ngsolve.ds(bonus_intorder=2 * curved)
        rates = ngsolve.CF([0.0 if condition.qa == math.inf else condition.qa for condition in conditions])
        energy = ngsolve.grad(trial) * ngsolve.grad(test) * bulk + rates * trial * test * wall
        self.stiffness, self.mass = (_assemble(form, self.dissection.order) for form in (energy, trial * test * bulk))
        load = ngsolve.LinearForm(test * bulk).Assemble()
        self.load = load.vec.FV().NumPy()[self.dissection.order]
        self.volume = ngsolve.Integrate(1, mesh, order=2 * order)
        self.absorption = math.inf if instant else ngsolve.Integrate(rates, mesh, ngsolve.BND, order=2 * order)

        factors = np.array([condition.factor for condition in conditions])
        self.trace, self.areas, labels = self.space.wall_rule(factors[grid.labels] > 0)
        self.weights = self.areas * factors[labels]

    def shifted(self, shift: float) -> csr_array:
        """stiffness + shift * mass. The two have the same pattern."""
        return csr_array((self.stiffness.data + shift * self.mass.data, self.mass.indices, self.mass.indptr))

    def solver(self, shift: float) -> Solve:
        return self.dissection.factorise(self.shifted(shift))

    def wall_load(self, fluxes: Array) -> Array:
        return self.trace.T @ (self.weights[:, None] * fluxes)


def _assemble(integrals: ngsolve.comp.SumOfIntegrals, order: Array) -> csr_array:
    # NGSolve's arrays are views, which crash once their form is gone.
    form = ngsolve.BilinearForm(integrals).Assemble()
    values, columns, starts = map(np.asarray, form.mat.CSR())
    return csr_array((values, columns, starts.astype(columns.dtype)), shape=form.mat.shape)[order][:, order]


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
    cells = [ngsolve.ElementId(ngsolve.VOL, number) for number in range(fes.mesh.ne)]
    element, dimension = fes.GetFE(cells[0]), fes.mesh.dim
    shapes = [np.array(element.CalcShape(*point[:dimension])) for point in lagrange.lattice(dimension, order)]
    return Elements(np.array(order), np.array([fes.GetDofNrs(cell) for cell in cells], np.int32), np.array(shapes))


def _deformation(mesh: ngsolve.Mesh, space: Space, degree: int) -> ngsolve.GridFunction:
    """The field that moves the straight grid onto the curved one."""
    atlas, grid, elements = space
    if degree != elements.order:
        elements = _elements(ngsolve.H1(mesh, order=degree), degree)
    shifts = atlas.shift(grid.parents, lagrange.lattice(mesh.dim, degree) @ grid.nodes[grid.cells])
    field = ngsolve.GridFunction(ngsolve.VectorH1(mesh, order=degree))
    coefficients = np.linalg.inv(elements.shapes) @ shifts
    field.vec.FV().NumPy().reshape(mesh.dim, -1)[:, elements.dofs] = np.moveaxis(coefficients, -1, 0)
    return field
