"""The domain as curved cells, each the image of a straight simplex, in units of the shape's size.

Refinement works on the straight simplices alone. A thin cell at a curved wall thus bends with its parent.
"""

import math
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.fem.cells import lagrange
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.general import General
from surfbranch.geometry.walls import Condition

# A point of the domain is at most this far, relative to the largest cell, from the quadratic fit of its cell.
FIT_SLACK = 0.02


def unit_conditions(shape: General) -> list[Condition]:
    """A permeability is over D too."""
    size, diffusivity = shape.size, shape.transport.diffusivity
    return [
        one._replace(qa=one.qa * size, permeability=one.permeability * size / diffusivity) for one in shape.conditions
    ]


def barycentric(corners: Array, points: Array) -> Array:
    """The coordinates of points, of shape (cells, points, dimension), in straight cells."""
    rest = (points - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
    return np.concatenate([1 - rest.sum(axis=-1, keepdims=True), rest], axis=-1)


class CellMapping(NamedTuple):
    """The map from the straight `cells` of the coarse mesh to the curved ones, a polynomial of this `degree`."""

    nodes: Array
    cells: Array
    degree: Array
    shifts: Array
    """How far each lattice point of each cell moves as the cell is curved: shape (cells, lattice, dimension)."""

    def weights(self, cell: Array, straight: Array) -> Array:
        return barycentric(self.nodes[self.cells[cell]], straight)

    def shift(self, cell: Array, straight: Array) -> Array:
        return lagrange.cardinals(self.degree.item(), self.weights(cell, straight)) @ self.shifts[cell]

    def push(self, cell: Array, straight: Array, vectors: Array) -> Array:
        """The image of one vector for each cell, of shape (cells, dimension), at each of the straight points."""
        origin = self.nodes[self.cells[cell, :1]]
        size = np.linalg.norm(vectors, axis=-1)[:, None, None]
        direction = self.weights(cell, origin + vectors[:, None] / size) - self.weights(cell, origin)
        bend = lagrange.slopes(self.degree.item(), self.weights(cell, straight), direction) @ self.shifts[cell]
        return vectors[:, None] + size * bend

    def jacobian(self, cell: Array, straight: Array) -> Array:
        axes = np.eye(self.nodes.shape[1])
        return np.stack([self.push(cell, straight, np.tile(axis, (len(cell), 1))) for axis in axes], axis=-1)

    def lowered(self, degree: int) -> "CellMapping":
        """The same cells, curved to at most this degree."""
        if degree >= self.degree:
            return self
        weights = lagrange.cardinals(self.degree.item(), lagrange.lattice(self.nodes.shape[1], degree))
        return self._replace(degree=np.array(degree), shifts=weights @ self.shifts)

    def volume(self) -> float:
        """The volume of all cells, or NaN if one folds over."""
        dimension = self.nodes.shape[1]
        points, weights = simplices.quadrature(dimension, 2 * self.degree.item())
        corners = self.nodes[self.cells]
        edges = corners[:, 1:] - corners[:, :1]
        unit = np.eye(dimension + 1)
        bends = [lagrange.slopes(self.degree.item(), points, axis - unit[0]) @ self.shifts for axis in unit[1:]]
        volumes = np.linalg.det(edges[:, None] + np.stack(bends, axis=-2)) * np.sign(np.linalg.det(edges))[:, None]
        return float((volumes @ weights).sum()) if (volumes > 0).all() else math.nan

    def straighten(self, points: Array) -> Array:
        """The straight points that curve to the given ones. A point just beyond a wall is moved onto it."""
        corners = self.nodes[self.cells]
        everywhere = np.arange(len(corners))
        middles = corners[:, simplices.EDGES[points.shape[1]]].mean(axis=2)
        quadratic = np.concatenate([corners, middles + self.shift(everywhere, middles)], axis=1)
        slack = FIT_SLACK * np.ptp(corners, axis=1).max()
        cell, weights, _ = simplices.find(quadratic, points, slack)
        straight = simplices.position(corners[cell], weights)
        if self.degree > 2:
            # The fit may point to a neighbour of the right cell, which the second round corrects.
            for _ in range(2):
                straight = self._newton(cell, straight[:, None], points[:, None])[:, 0]
                cell, weights, _ = simplices.find(corners, straight, slack)
        weights = np.maximum(weights, 0)
        return simplices.position(corners[cell], weights / weights.sum(axis=1, keepdims=True))

    def _newton(self, cell: Array, straight: Array, points: Array) -> Array:
        active = np.arange(len(cell))
        for _ in range(simplices.NEWTON_STEPS):
            miss = points[active] - straight[active] - self.shift(cell[active], straight[active])
            off = np.abs(miss).max(axis=(1, 2)) > 1e-14
            active, miss = active[off], miss[off]
            straight[active] += np.linalg.solve(self.jacobian(cell[active], straight[active]), miss[..., None])[..., 0]
        return straight
