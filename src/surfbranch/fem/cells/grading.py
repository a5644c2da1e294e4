"""The mesh for one order and accuracy: layers at the walls that absorb or breed, and around singular ridges."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.fem.cells.junctions import Joints
from surfbranch.fem.cells.layers import SLACK, Layers, layer_cuts, surround, without_arches
from surfbranch.fem.cells.mapping import CellMapping
from surfbranch.fem.cells.ridges import Ridges, active_facets, find_ridges, separate_walls
from surfbranch.fem.cells.slicing import sliced
from surfbranch.fem.cells.subdivision import Grid, all_edges, bisect, edge_codes, edge_ends
from surfbranch.geometry.cells.distance import repeated
from surfbranch.geometry.walls import Condition

# At a corner, each layer is this fraction of the last. Less of the solution lies in the inner ones, so they may
# shrink faster. In the plane, orders below FULL_ORDER get up to twice as many layers, to reach the same digits.
CORNER_RATIOS = {2: np.array([0.25, 0.22, 0.18, 0.15, 0.12] + [0.1] * 25), 3: np.full(20, 0.2)}
FULL_ORDER = 8
# In the plane, no edge subtends more than about the first angle at a singular corner. At low orders, a corner whose
# cells must shrink below STRONG_CORNER gets wedges of about the second, if the mesh has FAN_CELLS for each.
WIDE_ANGLE, FAN_ANGLE = 3.0, 0.75
STRONG_CORNER = 1e-2
FAN_CELLS = 10
# A mesh with this many cells for each such corner hardly notices more. So its wedges and layers there are twice as
# many, which saves it an order everywhere.
AMPLE_CELLS = 1000
# In smaller cells, coordinates would lose their digits.
LEAST_CELL = 1e-11
# Polynomials of degree p hold erfc(x / 2) to an accuracy e over this times sqrt(p + 1) e^(1 / (p + 1)).
LAYER_THICKNESS = 4.7
# Thinner layers than this, in lengths of the boundary layer, do less than a higher order does.
THINNEST = 0.8
# Ridges in space that meet at less than this angle, in radians, make a vertex.
VERTEX_ANGLE = 2.2
# Around a point source, cells are at most this fraction of their distance from it.
SOURCE_ANGLE = 0.8


class Detail(NamedTuple):
    """What a mesh must show, in unit coordinates.

    That is boundary layers from each label's length on, which end within the `depth`; the solution on the very ridges
    at the `corners`; and a Gaussian of variance 2 `spread`^2 around each of the `sources`.
    """

    lengths: Array
    depth: float
    corners: Array
    sources: Array
    spread: float


class Spots(NamedTuple):
    """The balls around ridges within which a mesh is too coarse for a start."""

    centres: Array
    radii: Array


def wall_layers(order: int, accuracy: float) -> Layers:
    """Those that hold a boundary layer of length 1."""
    first = max(LAYER_THICKNESS * math.sqrt(order + 1) * accuracy ** (1 / (order + 1)), THINNEST)
    return Layers(first, min(max(1 + 0.8 * first, 2.0), 4.0))


class Grading:
    """The graded meshes of one coarse mesh. The rates `qa` are per unit of the shape's size."""

    def __init__(
        self,
        mapping: CellMapping,
        grid: Grid,
        conditions: Sequence[Condition],
        detail: Detail,
        aim: float,
        joints: Joints | None = None,
    ) -> None:
        self._mapping, self._grid, self._conditions, self._detail, self._aim = mapping, grid, conditions, detail, aim
        self._joints = joints or Joints(np.zeros(grid.nodes.shape[1]))
        self._periods = tuple(self._joints.periods.tolist())
        self._ridges = find_ridges(mapping, grid, conditions, detail.lengths, aim, self._joints)
        lengths = np.where(active_facets(grid, conditions), detail.lengths[grid.labels], 0.0)
        self._walls = [
            (wall, length)
            for length in np.unique(lengths[lengths > 0]).tolist()
            for wall in separate_walls(grid, self._ridges, lengths == length)
        ]

    def mesh(self, order: int, accuracy: float, layers: Layers) -> Grid:
        """No ridge leaves an error above `accuracy`. The `layers` are those for a length of 1.

        Edges are halved first, and then all cuts are made at once.
        """
        grid, detail, ridges = self._grid, self._detail, self._ridges

        def scaled(length: float) -> Layers:
            return Layers(layers.thickness * length, layers.ratio, detail.depth, self._periods)

        if len(detail.sources):
            least = layers.thickness * detail.spread
            grid = surround(
                grid, repeated(self._mapping.straighten(detail.sources), self._periods), SOURCE_ANGLE, least
            )
        vertices, thinnest = ridges.nodes[:0, :1], scaled(ridges.length[ridges.layered].min(initial=1.0))
        if grid.nodes.shape[1] == 2:
            grid, steep = _around_corners(grid, ridges.nodes, self._radii(ridges, order, accuracy, layers), order)
        else:
            steep = CORNER_RATIOS[3]
            vertices = _vertices(grid, ridges.nodes[ridges.layered])
            grid = without_arches(grid, vertices, thinnest)
        for wall, length in self._walls:
            grid = without_arches(grid, wall, scaled(length))
        if grid.nodes.shape[1] == 3 and grid is not self._grid:
            ridges = find_ridges(self._mapping, grid, self._conditions, detail.lengths, self._aim, self._joints)
        radii = self._radii(ridges, order, accuracy, layers)
        chosen = self._sizes(grid, ridges, layers) > SLACK * radii
        features = ridges.nodes[chosen]
        grid = _without_chords(grid, features)
        active = np.vstack([grid.facets[:0], *(wall for wall, _ in self._walls)])
        cuts = [
            *(cut for wall, length in self._walls for cut in layer_cuts(grid, wall, scaled(length), active)),
            *_ridge_cuts(grid, ridges, np.where(chosen, radii, np.inf), steep, layers),
            *layer_cuts(grid, vertices, thinnest),
        ]
        if grid.nodes.shape[1] == 3:
            cuts += layer_cuts(grid, features, Layers(0.0, layers.ratio))
        return sliced(grid, cuts)

    @staticmethod
    def _sizes(grid: Grid, ridges: Ridges, layers: Layers) -> Array:
        """How large the cells on each ridge are without layers of its own."""
        return np.minimum(
            _ridge_sizes(grid, ridges.nodes), np.where(ridges.crossed, layers.thickness * ridges.length, np.inf)
        )

    def _radii(self, ridges: Ridges, order: int, accuracy: float, layers: Layers) -> Array:
        """How small the cells on each ridge must be."""
        spot = np.zeros(len(ridges.nodes), dtype=bool)
        for corner in self._detail.corners:
            # In space, the neighbours of the nearest ridge count too.
            own = np.linalg.norm(self._ridges.middles - corner, axis=1).argmin()
            extent = np.linalg.norm(np.ptp(self._grid.nodes[self._ridges.nodes[own]], axis=0))
            for image in repeated(corner[None], self._periods):
                spot |= np.linalg.norm(ridges.middles - image, axis=1) <= 1.2 * extent + LEAST_CELL
        radii = np.where(ridges.faceted & ~spot, np.inf, SLACK * ridges.singularities.radius(order, accuracy, spot))
        return np.clip(radii, LEAST_CELL, np.where(ridges.layered, layers.thickness * ridges.length, np.inf))

    def spots(self, order: int, accuracy: float, layers: Layers, error: float) -> Spots:
        """Where `mesh` leaves more than this error."""
        ridges, grid = self._ridges, self._grid
        sizes = self._sizes(grid, ridges, layers)
        reach = ridges.singularities.reach(
            order, np.minimum(self._radii(ridges, order, accuracy, layers), sizes), error
        )
        halves = np.linalg.norm(np.ptp(grid.nodes[ridges.nodes], axis=1), axis=1) / 2
        return Spots(ridges.middles[reach > 0], np.hypot(reach, 1.05 * halves)[reach > 0])


def _around_corners(grid: Grid, corners: Array, radii: Array, order: int) -> tuple[Grid, Array]:
    """In the plane, make the cells around singular corners about as wide as they are long, or narrower.

    Also returns the ratios of the layers that suit them.
    """
    shrinking = radii / _ridge_sizes(grid, corners)
    grid = surround(grid, grid.nodes[corners[shrinking < 1 / SLACK, 0]], WIDE_ANGLE)
    strong = corners[shrinking < STRONG_CORNER, 0]
    steep = CORNER_RATIOS[2] ** np.clip(order / FULL_ORDER, 0.5, 1)
    if order >= FULL_ORDER or not 0 < FAN_CELLS * len(strong) < len(grid.cells):
        return grid, steep
    share = 0.5 if AMPLE_CELLS * len(strong) < len(grid.cells) else 1.0
    return surround(grid, grid.nodes[strong], share * FAN_ANGLE), steep**share


def _without_chords(grid: Grid, ridges: Array) -> Grid:
    """Halve the edges that join nodes of ridges, and are none themselves."""
    edges = all_edges(grid) if len(ridges) else np.empty(0, int)
    chords = edges[np.isin(edge_ends(edges), ridges).all(axis=1)]
    return bisect(grid, np.setdiff1d(chords, edge_codes(ridges)) if ridges.shape[1] > 1 else chords)


def _ridge_sizes(grid: Grid, ridges: Array) -> Array:
    return np.asarray(_node_sizes(grid, ridges)[ridges].max(axis=1))


def _node_sizes(grid: Grid, ridges: Array) -> Array:
    """For each node of a ridge, how far from that ridge its edges lead."""
    ends = edge_ends(all_edges(grid._replace(cells=grid.cells[np.isin(grid.cells, ridges).any(axis=1)])))
    near, far = np.vstack([ends, ends[:, ::-1]]).T
    rays, sizes = grid.nodes[far] - grid.nodes[near], np.zeros(len(grid.nodes))
    directions = grid.nodes[ridges[:, -1]] - grid.nodes[ridges[:, 0]]
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    # Where ridges meet, two of them are enough.
    for step in (1, -1):
        along = np.zeros_like(grid.nodes)
        along[ridges[::step]] = directions[::step, None]
        np.maximum.at(sizes, near, np.linalg.norm(rays - np.vecdot(rays, along[near])[:, None] * along[near], axis=1))
    return sizes


def _vertices(grid: Grid, ridges: Array) -> Array:
    """The nodes at which ridges in space branch or turn sharply, as rows."""
    directions = grid.nodes[ridges[:, ::-1]] - grid.nodes[ridges]
    sums = np.zeros_like(grid.nodes)
    np.add.at(sums, ridges, directions / np.linalg.norm(directions, axis=-1, keepdims=True))
    counts = np.bincount(ridges.ravel(), minlength=len(sums))
    turning = np.linalg.norm(sums, axis=1) > 2 * math.cos(VERTEX_ANGLE / 2)
    return np.flatnonzero((counts > 2) | ((counts == 2) & turning))[:, None]


def _ridge_cuts(grid: Grid, ridges: Ridges, radii: Array, steep: Array, layers: Layers) -> list[Array]:
    """Functions whose zeros cut all edges from a node of a ridge at the same fractions, down to its radius if finite.

    Where a boundary layer ends, the cuts follow the walls' down to the thickness of those. Then they shrink by the
    ratios `steep`.
    """
    if not (chosen := np.isfinite(radii)).any():
        return []
    nodes = np.unique(ridges.nodes[chosen])
    sizes, (inner, thickness) = _node_sizes(grid, ridges.nodes[chosen]), np.full((2, len(grid.nodes)), np.inf)
    np.minimum.at(inner, ridges.nodes, radii[:, None])
    np.minimum.at(thickness, ridges.nodes, layers.thickness * ridges.length[:, None])
    layered, crossed = (
        np.isin(nodes, ridges.nodes[chosen & kind])[:, None] for kind in (ridges.layered, ridges.crossed)
    )
    # These are the logarithms of the factors by which cells shrink.
    total, outer = np.log([np.maximum(sizes / inner, 2), np.maximum(sizes / thickness, 1)])[:, nodes, None]
    outer = np.where((layered | crossed) & (outer > math.log(SLACK)), np.minimum(outer, total), 0.0)
    outer = np.where(layered & (outer > 0) & (total - outer < math.log(2)), total, outer)
    steps = np.hstack([_steps(outer * layered, np.full(len(steep), 1 / layers.ratio)), _steps(total - outer, steep)])
    # Where two walls cross, their own layers make the outer cuts.
    steps[:, len(steep), None] += outer * ~layered
    steps = np.take_along_axis(steps, np.argsort(steps == 0, axis=1, kind="stable"), axis=1)
    fractions = np.exp(-np.cumsum(steps[:, steps.any(axis=0)], axis=1))
    functions = np.ones((fractions.shape[1], len(grid.nodes)))
    functions[:, nodes] = (fractions / (fractions - 1)).T
    return list(functions)


def _steps(depths: Array, ratios: Array) -> Array:
    """For a column of logarithmic depths, the steps of about these ratios that end exactly there, and then zeros."""
    steps = -np.log(ratios)
    taken = steps * (np.cumsum(steps) - steps + math.log(SLACK) < depths)
    taken[:, 0] = steps[0]
    return np.asarray(taken * depths / taken.sum(axis=1, keepdims=True))
