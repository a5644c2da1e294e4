"""Cells that grow in proportion to their distance from walls, ridges or points, and are as long as the mesh's."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.fem.cells.subdivision import Grid, all_edges, bisect, edge_codes, edge_ends, edge_lengths
from surfbranch.geometry.cells.distance import Distance
from surfbranch.geometry.distances import segment_distance

# A cell may be this much thicker than wanted. That also keeps a cut away from the ends of its edge.
SLACK = 1.35
# A cell that does not touch the wall may grow by this multiple of the ratio, as those of any mesh do here and there.
DETACHED = 2.0
# A node that is nearer than this lies on the feature.
TOUCHING = 1e-14
MOST_PASSES = 3
MOST_HALVINGS = 40


class Layers(NamedTuple):
    """The thickness of the first, and the ratio in which their distances grow up to `depth`, across any `periods`."""

    thickness: float
    ratio: float
    depth: float = math.inf
    periods: tuple[float, ...] = ()

    def allowed(self, heights: Array) -> Array:
        """How far from the features an edge may lead that starts at these heights."""
        return np.maximum(SLACK * self.thickness, DETACHED * self.ratio * heights)


def _long_edges(grid: Grid, layers: Layers) -> Array:
    edges = all_edges(grid)
    return edges[edge_lengths(grid, edges) > SLACK * layers.thickness]


def without_arches(grid: Grid, features: Array, layers: Layers) -> Grid:
    """Halve the edges and cells that rise from the features and return, so that the nodes tell how high they reach."""
    distance = Distance(grid.nodes[features], layers.periods)
    for _ in range(MOST_PASSES if len(features) else 0):
        if not len(edges := _long_edges(grid, layers)):
            break
        heights = distance(grid.nodes)
        arches = edges[_arching(grid, edge_ends(edges), distance, heights, layers)]
        if not len(arches):
            codes = edge_codes(grid.cells[_arching(grid, grid.cells, distance, heights, layers)])
            longest = edge_lengths(grid, codes.ravel()).reshape(codes.shape).argmax(axis=1)
            arches = np.unique(codes[np.arange(len(codes)), longest])
        if not len(arches):
            break
        grid = bisect(grid, arches)
    return grid


def _arching(grid: Grid, rows: Array, distance: Distance, heights: Array, layers: Layers) -> Array:
    own, middles = heights[rows], grid.nodes[rows].mean(axis=1)
    allowed = np.maximum(layers.allowed(own.min(axis=1)), SLACK * own.max(axis=1))
    arching = (own + np.linalg.norm(grid.nodes[rows] - middles[:, None], axis=-1)).min(axis=1) > allowed
    arching[arching] = distance(middles[arching]) > allowed[arching]
    return np.asarray(arching)


def layer_cuts(grid: Grid, features: Array, layers: Layers, others: Array | None = None) -> list[Array]:
    """Functions whose zeros slice the cells that are too thick for their distance from the features.

    With a thickness of 0, the cells on a feature are only made about as thick as the thinnest of them. If the farthest
    nodes belong to the `others`, which have layers too, the two share the gap.
    """
    if not len(features) or not len(ends := edge_ends(_long_edges(grid, layers))):
        return []
    distance = Distance(grid.nodes[features], layers.periods)
    heights = distance(grid.nodes)
    heights[heights < TOUCHING] = 0.0
    near, far = np.take_along_axis(ends, np.argsort(heights[ends], axis=1), axis=1).T
    floors = heights.copy()
    rising = (heights[near] == 0) & (heights[far] > 0)
    if layers.thickness:
        # An edge that passes the ridge between two walls rises faster than its ends tell.
        np.maximum.at(heights, far[rising], 2 * distance(grid.nodes[[near[rising], far[rising]]].mean(axis=0)))
    else:
        floors[heights == 0] = np.inf
        np.minimum.at(floors, near[rising], heights[far[rising]])
    steep = heights[far] > layers.allowed(floors[near])
    near, far, functions = near[steep], far[steep], []
    gap = floors.max() if others is not None and _farthest_on(floors, others) else math.inf
    first = layers.thickness or floors[near].min(initial=math.inf)
    for level in _levels(layers._replace(thickness=first), heights[far].max(initial=0.0), gap):
        # Only the nodes that need this layer lie below it. Elsewhere it runs through the nodes that there are.
        values = np.where(heights > math.sqrt(SLACK) * level, heights - level, 0.0)
        needy = near[(SLACK * floors[near] < level) & (SLACK * level < heights[far])]
        values[needy] = np.minimum(heights[needy], floors[needy]) - level
        functions.append(values)
    return functions


def _levels(layers: Layers, top: float, gap: float) -> Iterator[float]:
    """The heights of the cuts below `top`. One cell lies between them and those from the other side of a gap."""
    level = min(layers.thickness, gap / 3)
    while SLACK * max(level, layers.thickness) < top and level < layers.depth:
        yield level
        if gap - 2 * level < SLACK * (layers.ratio - 1) * level:
            return
        level = min(layers.ratio * level, gap / (layers.ratio + 1))


def _farthest_on(heights: Array, features: Array) -> bool:
    return bool(np.isin(np.flatnonzero(heights > 0.9 * heights.max()), features).all())


def surround(grid: Grid, points: Array, angle: float, least: float = 0.0) -> Grid:
    """Halve edges until none that is longer than `least` subtends more than about `angle` at one of the points.

    With `least` = 0 the points are nodes, whose own edges stay.
    """
    tree = KDTree(points)
    for _ in range(MOST_HALVINGS if len(points) else 0):
        edges = all_edges(grid)
        lengths, (first, second) = edge_lengths(grid, edges), grid.nodes[edge_ends(edges).T]
        near = tree.query_ball_point((first + second) / 2, lengths * (0.5 + 1 / angle))
        edge = np.repeat(np.arange(len(edges)), [len(found) for found in near])
        gaps = segment_distance(points[np.concatenate(near).astype(int)], first[edge], second[edge])
        long = (lengths[edge] > np.maximum(angle * gaps, least)) & ((least > 0) | (gaps > TOUCHING))
        if not long.any():
            break
        grid = bisect(grid, edges[np.unique(edge[long])])
    return grid
