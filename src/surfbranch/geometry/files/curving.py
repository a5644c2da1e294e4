"""Simplices of second order that follow cells of any order. Where that takes smaller ones, all are halved."""

from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry import simplices
from surfbranch.geometry.files.cells import Cells
from surfbranch.geometry.tessellation import row_numbers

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


def halvings(cells: Cells, wall: Patch, count: int) -> tuple[int, float]:
    """How often `count` simplices with this straight wall must be halved, and the misfit that is left."""
    dimension, first, done = cells.dimension, len(wall.rows), 0

    def areas(patch: Patch) -> Array:
        return np.asarray(simplices.measures(patch.nodes[patch.rows], dimension - 1).reshape(first, -1).sum(axis=1))

    coarse = areas(wall := wall.quadratic(cells))
    while True:
        fine = areas(wall := wall.halved(dimension - 1).quadratic(cells))
        # Flat walls must not hide the misfit of a small curved one.
        gaps = np.abs(fine - coarse)
        misfit = float(gaps.sum() / max(fine[gaps > 1e-9 * fine].sum(), 1e-3 * fine.sum()))
        if misfit <= AIM[dimension] or count << dimension * (done + 1) > MOST_CELLS[dimension]:
            return done, misfit if misfit > 1e-9 else 0.0
        coarse, done = fine, done + 1
