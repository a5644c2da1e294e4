"""Simplicial meshes, and halving their edges, in two or three dimensions alike."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.cells.simplices import EDGES
from surfbranch.geometry.cells.tessellation import row_numbers
from surfbranch.memory import reserve

# One step of refinement may add this many cells, and works with this many bytes for each cell.
MOST_ADDED_CELLS = 1_500_000
CELL_BYTES = 400


class Grid(NamedTuple):
    """Straight simplices and their boundary. Subdivision keeps the numbers of the nodes that exist already."""

    nodes: Array
    cells: Array
    parents: Array
    """For each cell, the cell of the `CellMapping` that holds it."""
    facets: Array
    labels: Array
    """For each facet, a number that its pieces inherit."""


def edge_codes(rows: Array) -> Array:
    """One number for each edge of each row, whichever way the edge runs."""
    ends = np.sort(rows[:, EDGES[rows.shape[1] - 1]].astype(np.int64), axis=-1)
    return ends[..., 0] << 32 | ends[..., 1]


def edge_ends(codes: Array) -> Array:
    return np.stack([codes >> 32, codes & 0xFFFFFFFF], axis=-1)


def all_edges(grid: Grid) -> Array:
    """The codes of the cells' edges, sorted."""
    codes = np.sort(edge_codes(grid.cells), axis=None)
    return codes[np.diff(codes, prepend=-1) > 0]


def edge_lengths(grid: Grid, codes: Array) -> Array:
    first, second = grid.nodes[edge_ends(codes).T]
    return np.asarray(np.linalg.norm(second - first, axis=1))


def facet_cells(grid: Grid) -> Array:
    """The cell that each facet is a side of."""
    width = grid.cells.shape[1]
    near = np.flatnonzero(np.isin(grid.cells, grid.facets).sum(axis=1) >= width - 1)
    sides = grid.cells[near][:, list(combinations(range(width), width - 1))].reshape(-1, width - 1)
    numbers = row_numbers(np.vstack([grid.facets, sides]))
    owner = np.zeros(numbers.max() + 1, dtype=int)
    owner[numbers[len(grid.facets) :]] = np.repeat(near, width)
    return owner[numbers[: len(grid.facets)]]


def bisect(grid: Grid, codes: Array) -> Grid:
    """Cut edges at their middles, the longest first. `codes` is sorted."""
    if not len(codes):
        return grid
    check_size(grid, len(codes))
    rank = np.argsort(np.argsort(edge_lengths(grid, codes), kind="stable"))

    def split(rows: Array) -> tuple[Array, Array]:
        """The rows of the pieces, and the row that each came from."""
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
            copies = rows[cut]
            rows, origin = np.vstack([rows, copies]), np.concatenate([origin, origin[cut]])
            rows[cut, first] = rows[np.arange(-len(cut), 0), second] = len(grid.nodes) + index[cut, edge]

    (cells, cell_origin), (facets, facet_origin) = split(grid.cells), split(grid.facets)
    nodes = np.vstack([grid.nodes, grid.nodes[edge_ends(codes)].mean(axis=1)])
    return Grid(nodes, cells, grid.parents[cell_origin], facets, grid.labels[facet_origin])


def check_size(grid: Grid, added: int) -> None:
    """A node brings two cells in the plane, and six in space."""
    cells = added * math.factorial(grid.nodes.shape[1])
    if cells > MOST_ADDED_CELLS:
        raise AccuracyError(f"resolving its shortest length would take over {MOST_ADDED_CELLS:,} more cells")
    reserve(CELL_BYTES * (cells + len(grid.cells)))
