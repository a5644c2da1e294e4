"""Evaluating finite-element functions, from plain arrays."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.fem.cells import lagrange
from surfbranch.fem.cells.mapping import CellMapping
from surfbranch.fem.cells.subdivision import Grid, facet_cells
from surfbranch.geometry.cells import simplices

# A straightened point is in the grid up to rounding.
ROUNDING = 1e-12
# Callers read points in blocks of this many, to bound the memory.
BLOCK = 20_000


class Elements(NamedTuple):
    """With the corners of every cell in ascending order, all cells share one set of shape functions."""

    order: Array
    dofs: Array
    """For each cell, the unknown that multiplies each shape function, or -1 where a wall pins it to 0."""
    shapes: Array
    """The shape functions on the lattice: one row for each lattice point."""


class Space(NamedTuple):
    """Continuous piecewise polynomials on a curved grid, in unit coordinates."""

    mapping: CellMapping
    grid: Grid
    elements: Elements

    @property
    def size(self) -> int:
        return int(self.elements.dofs.max()) + 1

    def rows(self, cell: Array, weights: Array) -> csr_array:
        """The matrix that takes coefficients to values at barycentric points of cells."""
        order, dofs, shapes = self.elements
        values = lagrange.cardinals(order.item(), weights) @ shapes * (dofs[cell] >= 0)
        starts = np.arange(len(cell) + 1) * dofs.shape[1]
        return csr_array((values.ravel(), dofs[cell].clip(0).ravel(), starts), shape=(len(cell), self.size))

    def rows_at(self, points: Array) -> csr_array:
        """The same for points of the domain."""
        return self.rows(*self.find(points))

    def find(self, points: Array) -> tuple[Array, Array]:
        return simplices.find(self.grid.nodes[self.grid.cells], self.mapping.straighten(points), ROUNDING)[:2]

    def find_among(self, points: Array, parents: Array) -> tuple[Array, Array]:
        """Like `find`, within the cells of the mapping for which `parents` is true."""
        mapping, own = self.mapping, np.flatnonzero(parents[self.grid.parents])
        straight = mapping._replace(cells=mapping.cells[parents], shifts=mapping.shifts[parents]).straighten(points)
        cell, weights, _ = simplices.find(self.grid.nodes[self.grid.cells[own]], straight, ROUNDING)
        return own[cell], weights

    def beside(self, points: Array) -> Array:
        """Points of the same cells, half a ripple of the polynomials' error away."""
        cell, weights = self.find(points)
        farthest = np.eye(weights.shape[1])[weights.argmin(axis=1)]
        return self.points(cell, weights + (farthest - weights) * 0.6 / (self.elements.order + 1))

    def points(self, cell: Array, weights: Array) -> Array:
        """Where barycentric points of cells lie."""
        straight = weights[:, None] @ self.grid.nodes[self.grid.cells[cell]]
        return (straight + self.mapping.shift(self.grid.parents[cell], straight))[:, 0]

    def scatter(self, count: int) -> tuple[Array, Array]:
        """Cells and barycentric points that are spread evenly over the domain, and are the same every time."""
        sizes = np.abs(np.linalg.det(np.diff(self.grid.nodes[self.grid.cells], axis=1)))
        random = np.random.default_rng(0)
        cell = random.choice(len(sizes), count, p=sizes / sizes.sum())
        return cell, random.dirichlet(np.ones(self.grid.cells.shape[1]), count)

    def wall_rule(self, chosen: Array, degree: int = 0) -> tuple[csr_array, Array, Array, Array]:
        """Quadrature on some facets: the matrix of values at its points, their weights, labels and places."""
        mapping, grid, elements = self
        facets, cell = grid.facets[chosen], facet_cells(grid)[chosen]
        points, weights = simplices.quadrature(facets.shape[1] - 1, degree or 2 * elements.order.item() + 1)
        corners = grid.nodes[facets]
        spans = [corners[:, k] - corners[:, 0] for k in range(1, facets.shape[1])]
        tangents = np.stack([mapping.push(grid.parents[cell], points @ corners, span) for span in spans], axis=-2)
        areas = np.linalg.norm(
            np.cross(*np.moveaxis(tangents, -2, 0)) if len(spans) > 1 else tangents[:, :, 0], axis=-1
        )
        inside = points @ (facets[:, :, None] == grid.cells[cell][:, None, :])
        rows = self.rows(np.repeat(cell, len(points)), inside.reshape(-1, grid.cells.shape[1]))
        places = (points @ corners + mapping.shift(grid.parents[cell], points @ corners)).reshape(-1, corners.shape[2])
        return rows, (areas * weights).ravel(), np.repeat(grid.labels[chosen], len(points)), places
