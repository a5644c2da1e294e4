"""Simplices of second order that follow cells of any order. Where that takes smaller ones, all are halved."""

from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.tessellation import row_numbers
from surfbranch.geometry.files.cells import Cells

# The children of a simplex of second order, as columns of its row.
CHILDREN = {
    1: np.array([(0, 2), (2, 1)]),
    2: np.array([(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)]),
    3: np.array(
        [(0, 4, 6, 7), (4, 1, 5, 8), (6, 5, 2, 9), (7, 8, 9, 3), (4, 6, 7, 8), (4, 6, 5, 8), (6, 7, 8, 9), (6, 5, 8, 9)]
    ),
}
# By dimension: the misfit at which halving stops, and the cells that it may lead to.
AIM = {2: 1e-6, 3: 3e-4}
MOST_CELLS = {2: 40_000, 3: 100_000}
UNFOLDINGS = 4


class Patch(NamedTuple):
    """Simplices, each with its cell and the places of its nodes there."""

    nodes: Array
    rows: Array
    cell: Array
    places: Array

    def quadratic(self, cells: Cells) -> "Patch":
        """With a node on each edge. A curved cell decides for its straight neighbours."""
        edges = simplices.EDGES[self.rows.shape[1] - 1]
        ends, places = self.rows[:, edges].reshape(-1, 2), self.places[:, edges].mean(axis=2)
        numbers, cell = row_numbers(ends), np.repeat(self.cell, len(edges))
        middles, curved = np.empty((numbers.max() + 1, 3)), np.flatnonzero(cells.is_curved(cell))
        middles[numbers] = self.nodes[ends].mean(axis=1)
        curved = curved[np.unique(numbers[curved], return_index=True)[1]]
        middles[numbers[curved]] = cells.position(cell[curved], places.reshape(len(cell), -1)[curved])
        rows = np.hstack([self.rows, len(self.nodes) + numbers.reshape(len(self.rows), -1)])
        return Patch(np.vstack([self.nodes, middles]), rows, self.cell, np.hstack([self.places, places]))

    def halved(self, dimension: int) -> "Patch":
        """The straight children of quadratic simplices."""
        children = CHILDREN[dimension]
        places = self.places[:, children].reshape(-1, dimension + 1, self.places.shape[2])
        rows = self.rows[:, children].reshape(-1, dimension + 1)
        return Patch(self.nodes, rows, np.repeat(self.cell, len(children)), places)


def _misfits(cells: Cells, wall: Patch, count: int) -> list[float]:
    """Those of `count` simplices with this straight wall, after none, one and all the halvings that are worth it."""
    dimension, first, misfits = cells.dimension, len(wall.rows), list[float]()

    def areas(patch: Patch) -> Array:
        return np.asarray(simplices.measures(patch.nodes[patch.rows], dimension - 1).reshape(first, -1).sum(axis=1))

    coarse = areas(wall := wall.quadratic(cells))
    while not misfits or (misfits[-1] > AIM[dimension] and count << dimension * len(misfits) <= MOST_CELLS[dimension]):
        fine = areas(wall := wall.halved(dimension - 1).quadratic(cells))
        misfits.append(float(np.abs(coarse / fine - 1).max()))
        coarse = fine
    return misfits


def _middles(rows: Array, facets: Array, dimension: int) -> Array:
    """The nodes that quadratic cells have on the edges of these facets."""
    own = facets[:, simplices.EDGES[dimension - 1]].reshape(-1, 2)
    numbers = row_numbers(np.vstack([own, rows[:, simplices.EDGES[dimension]].reshape(-1, 2)]))
    middle = np.zeros(numbers.max() + 1, dtype=int)
    middle[numbers[len(own) :]] = rows[:, dimension + 1 :].ravel()
    return middle[numbers[: len(own)]].reshape(len(facets), -1)


def _unfold(bulk: Patch, on_wall: Array, dimension: int) -> bool:
    """Straighten the inner edges of folded simplices, and say whether that mends them.

    A quadrilateral with two sides on one smooth wall is singular between them, and its two halves need not be.
    """
    for _ in range(UNFOLDINGS):
        if not len(rows := bulk.rows[simplices.folded(bulk.nodes[bulk.rows], dimension)]):
            return True
        inner = ~np.isin(middles := rows[:, dimension + 1 :], on_wall)
        bulk.nodes[middles[inner]] = bulk.nodes[rows[:, simplices.EDGES[dimension]][inner]].mean(axis=1)
    return False


def curved(cells: Cells, bulk: Patch, wall: Patch) -> tuple[Patch, Array, float]:
    """From straight simplices and their wall: curved ones, the corners of their facets, and the misfit.

    The facets are the equally many children of the given ones, in order.
    """
    dimension, levels = cells.dimension, [(bulk.quadratic(cells), wall.rows)]
    if cells.quadratic:
        return *levels[0], 0.0
    misfits = _misfits(cells, wall, len(bulk.rows))
    for _ in misfits[1:]:
        bulk, facets = levels[-1]
        facets = np.hstack([facets, _middles(bulk.rows, facets, dimension)])[:, CHILDREN[dimension - 1]]
        levels.append((bulk.halved(dimension).quadratic(cells), facets.reshape(-1, dimension)))
    while not _unfold(levels[-1][0], _middles(levels[-1][0].rows, levels[-1][1], dimension), dimension) and levels[1:]:
        levels.pop()
    return *levels[-1], misfits[len(levels) - 1]
