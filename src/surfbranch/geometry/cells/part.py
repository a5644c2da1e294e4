"""All cells of a tessellation, or those of one compartment: where they are, and points in them."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.tessellation import Tessellation
from surfbranch.geometry.distances import reach_of


class Part:
    """`cells` and `facets` are masks."""

    def __init__(self, mesh: Tessellation, cells: Array | slice = slice(None), facets: Array | slice = slice(None)):
        self._nodes, self._cells, self._facets = mesh.nodes, mesh.cells[cells], mesh.facets[facets]
        self._numbers, self._dimension = np.arange(len(mesh.cells))[cells], mesh.nodes.shape[1]
        self._own = mesh.nodes[cells if isinstance(cells, slice) else np.unique(self._cells)]

    @cached_property
    def bounds(self) -> Array:
        # A quadratic facet lies within the hull of its nodes and its Bezier control points.
        wall, dimension = self._nodes[self._facets], self._dimension
        controls = wall[:, dimension:] + simplices.bulges(wall, dimension - 1)
        points = np.vstack([self._own, controls.reshape(-1, dimension)])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @cached_property
    def volume(self) -> float:
        return float(simplices.measures(self._nodes[self._cells], self._dimension).sum())

    def near(self, points: Array, distance: float) -> Array:
        """A distance is measured towards a corner of a cell, so it may be a few times too long."""
        gaps = np.linalg.norm(points - points.clip(*self.bounds), axis=1)
        if (near := gaps <= 4 * distance + (reach := reach_of(self.bounds))).any():
            _, weights, distances = simplices.find(self._nodes[self._cells], points[near], distance)
            near[near] = (distances < 4 * distance) | ((weights >= 0).all(axis=1) & (distances <= reach))
        return np.asarray(near)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """Each point's cell and its barycentric coordinates there. One that is outside gets a place nearby."""
        nodes = self._nodes[self._cells]
        cell, weights, distance = simplices.find(nodes, points, reach_of(self.bounds))
        if len(far := np.flatnonzero(np.isinf(distance))):
            corners = nodes[:, : self._dimension + 1]
            cell[far] = KDTree(corners.mean(axis=1)).query(points[far])[1]
            spans = np.swapaxes(corners[cell[far], 1:] - corners[cell[far], :1], 1, 2)
            along = np.linalg.solve(spans, (points[far] - corners[cell[far], 0])[..., None])[..., 0]
            weights[far] = np.column_stack([1 - along.sum(axis=1), along])
        weights = np.maximum(weights, 0)
        return self._numbers[cell], weights / weights.sum(axis=1, keepdims=True)

    def samples(self, count: int) -> Array:
        """That many in its cells, and some more on its walls and at its nodes."""
        nodes, cells, random = self._nodes, self._cells, np.random.default_rng(0)
        volumes = simplices.measures(nodes[cells[:, : self._dimension + 1]], self._dimension)
        bulk = cells[random.choice(len(cells), count, p=volumes / volumes.sum())]
        wall = random.choice(self._facets, count // 10)
        weights = (random.dirichlet(np.ones(self._dimension + n), len(rows)) for n, rows in ((1, bulk), (0, wall)))
        inner = map(simplices.position, (nodes[bulk], nodes[wall]), weights)
        return np.vstack([*inner, self._own[:: 1 + len(self._own) // count]])
