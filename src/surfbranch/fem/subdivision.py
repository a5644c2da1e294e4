"""Conforming subdivisions of a simplicial mesh, in two or three dimensions alike."""

from collections.abc import Callable
from itertools import permutations
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.simplices import EDGES


class Grid(NamedTuple):
    """Straight simplices and their boundary. Subdivision keeps the numbers of the nodes that exist already."""

    nodes: Array
    cells: Array
    parents: Array
    """For each cell, the cell of the atlas that holds it."""
    facets: Array
    labels: Array
    """For each facet, a number that its pieces inherit."""


Splitter = Callable[[Array], tuple[Array, Array]]
"""Takes rows of corners, and returns the rows of their pieces and the row that each piece came from."""


def edge_codes(rows: Array) -> Array:
    """One number for each edge of each row, whichever way the edge runs."""
    ends = np.sort(rows[:, EDGES[rows.shape[1] - 1]].astype(np.int64), axis=-1)
    return ends[..., 0] << 32 | ends[..., 1]


def edge_ends(codes: Array) -> Array:
    return np.stack([codes >> 32, codes & 0xFFFFFFFF], axis=-1)


def bisect(grid: Grid, codes: Array) -> Grid:
    """Cut edges at their middles, the longest first. `codes` is sorted."""
    if not len(codes):
        return grid
    ends = grid.nodes[edge_ends(codes)]
    rank = np.argsort(np.argsort(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), kind="stable"))

    def split(rows: Array) -> tuple[Array, Array]:
        origin = np.arange(len(rows))
        while True:
            edges = edge_codes(rows)
            index = np.searchsorted(codes, edges).clip(max=len(codes) - 1)
            priority = np.where(codes[index] == edges, rank[index], -1)
            cut = np.flatnonzero(priority.max(axis=1) >= 0)
            if not len(cut):
                return rows, origin
            edge = priority[cut].argmax(axis=1)
            first, second = EDGES[rows.shape[1] - 1][edge].T
            twins = rows[cut]
            rows, origin = np.vstack([rows, twins]), np.concatenate([origin, origin[cut]])
            rows[cut, first] = rows[np.arange(-len(cut), 0), second] = len(grid.nodes) + index[cut, edge]

    return _apply(grid, ends.mean(axis=1), split)


def grade(grid: Grid, features: Array, depths: Array, fractions: Array) -> Grid:
    """Add layers of cells around points, edges or facets, at these falling fractions of the distance across a cell.

    `features` holds their corners as rows, and `depths` says how many layers each needs.
    """
    features, depths = features[depths > 0], depths[depths > 0]
    if not len(features):
        return grid
    edges = np.unique(edge_codes(grid.cells))
    chords = edges[np.isin(edge_ends(edges), features).all(axis=1)]
    grid = bisect(grid, np.setdiff1d(chords, edge_codes(features)) if features.shape[1] > 1 else chords)

    depth = np.zeros(len(grid.nodes), dtype=int)
    np.maximum.at(depth, features, depths[:, None])
    edges = np.unique(edge_codes(grid.cells))
    rays = edges[(depth[edge_ends(edges)] > 0).sum(axis=1) == 1]
    ends = edge_ends(rays)
    near, far = np.where(depth[ends[:, :1]] > 0, ends, ends[:, ::-1]).T
    counts = depth[near]
    first = np.cumsum(counts) - counts
    ray = np.repeat(np.arange(len(rays)), counts)
    along = fractions[np.arange(len(ray)) - first[ray], None]
    added = grid.nodes[near[ray]] + along * (grid.nodes[far[ray]] - grid.nodes[near[ray]])

    def node(marked: Array, other: Array, level: int) -> Array:
        index = np.searchsorted(rays, edge_codes(np.column_stack([marked, other]))[:, 0])
        return len(grid.nodes) + first[index] + np.minimum(level, counts[index] - 1)

    return _apply(grid, added, lambda rows: _layers(rows, depth, node))


def _layers(rows: Array, depth: Array, node: Callable[[Array, Array, int], Array]) -> tuple[Array, Array]:
    """Slice simplices between their marked corners and the others.

    Each slice is a product of simplices, which the monotone paths through its corners triangulate. All cells order
    their corners by node number, so neighbours agree on the faces that they share.
    """
    width, levels = rows.shape[1], depth.max()
    rows = np.take_along_axis(rows, np.lexsort((rows, depth[rows] == 0)), axis=1)
    marks = (depth[rows] > 0).sum(axis=1)
    whole = np.flatnonzero((marks == 0) | (marks == width))
    pieces, origins = [rows[whole]], [whole]
    for a in range(1, width):
        chosen = np.flatnonzero(marks == a)
        marked, others = rows[chosen, :a].T, rows[chosen, a:].T
        table = np.array([[[node(i, j, level) for level in range(levels)] for j in others] for i in marked])
        outer = np.concatenate([others[None], table[:, :, 0]], axis=0)
        inner = np.concatenate([marked[:, None], table[:, :, -1]], axis=1)
        for block in (outer, inner, *(table[:, :, level : level + 2] for level in range(levels - 1))):
            for path in _paths(block.shape[:-1]):
                pieces.append(block[tuple(path.T)].T)
                origins.append(chosen)
    rows, origin = np.vstack(pieces), np.concatenate(origins)
    # Where a corner needs fewer layers than the deepest, the spare ones collapse.
    solid = np.diff(np.sort(rows, axis=1), axis=1).all(axis=1)
    return rows[solid], origin[solid]


def _paths(shape: tuple[int, ...]) -> list[Array]:
    """Every way from the first to the last index of an array, by unit steps."""
    steps = [axis for axis, length in enumerate(shape) for _ in range(length - 1)]
    unit = np.eye(len(shape), dtype=int)
    return [np.cumsum([0 * unit[0], *unit[list(order)]], axis=0) for order in sorted(set(permutations(steps)))]


def _apply(grid: Grid, added: Array, split: Splitter) -> Grid:
    (cells, cell_origin), (facets, facet_origin) = split(grid.cells), split(grid.facets)
    return Grid(np.vstack([grid.nodes, added]), cells, grid.parents[cell_origin], facets, grid.labels[facet_origin])
