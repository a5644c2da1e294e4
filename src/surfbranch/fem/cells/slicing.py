"""Cutting a mesh along the zeros of piecewise linear functions, in two or three dimensions alike.

The pieces stay convex polytopes until all cuts are made. Were they triangulated in between, each cut would cross the
diagonals of those before it, and a corner in space would get fifty times the cells.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.cells.subdivision import Grid, check_size
from surfbranch.geometry.cells.tessellation import row_numbers

# A value that is this fraction of the terms which it was interpolated from counts as 0.
COINCIDENT = 1e-7


def sliced(grid: Grid, functions: Sequence[Array]) -> Grid:
    """Each function is given by its values at the nodes. No cell of the result has values of both signs."""
    crossed = np.zeros(len(grid.cells), dtype=bool)
    for values in functions:
        crossed |= (values < 0)[grid.cells].any(axis=1) & (values > 0)[grid.cells].any(axis=1)
    if not crossed.any():
        return grid
    pieces = _Polytopes(grid, crossed, np.column_stack(functions))
    for index in range(len(functions)):
        pieces.cut(index)
        check_size(grid, len(pieces.nodes) - len(grid.nodes))
    (facets, facet), (cells, cell) = pieces.simplices()[-2:]
    labels, parents = pieces.tags[-2][facet], pieces.tags[-1][cell]
    return Grid(
        pieces.nodes,
        np.vstack([grid.cells[~crossed], cells]),
        np.append(grid.parents[~crossed], parents),
        np.vstack([grid.facets[pieces.other_facets], facets[labels >= 0]]),
        np.append(grid.labels[pieces.other_facets], labels[labels >= 0]),
    )


class _Polytopes:
    """Nodes, edges, faces and cells, as entities of rank 0, 1, 2 and 3.

    `links[rank]` pairs each entity with its sides. `tags[rank]` is inherited by its pieces: a cell's parent, a wall's
    label, and otherwise -1.
    """

    def __init__(self, grid: Grid, chosen: Array, values: Array) -> None:
        self.nodes, self._values = grid.nodes, np.stack([values, np.abs(values)], axis=-1)
        rows, dimension = grid.cells[chosen], grid.nodes.shape[1]
        self.links: dict[int, Array] = {}
        self.tags = [np.empty(0, int)] * dimension + [grid.parents[chosen]]
        for rank in range(dimension, 0, -1):
            owners = np.repeat(np.arange(len(rows)), rank + 1)
            sides = rows[:, list(combinations(range(rank + 1), rank))].reshape(-1, rank)
            numbers = row_numbers(sides) if rank > 1 else sides[:, 0].astype(int)
            self.links[rank] = np.array([owners, numbers])
            rows = sides[np.unique(numbers, return_index=True)[1]]
            self.tags[rank - 1] = np.full(len(rows) if rank > 1 else len(grid.nodes), -1)
            if rank == dimension:
                own, walls = np.split(row_numbers(np.vstack([rows, grid.facets])), [len(rows)])
                labels = np.full(len(own) + len(walls), -1)
                labels[walls] = grid.labels
                self.tags[rank - 1], self.other_facets = labels[own], ~np.isin(walls, own)

    def cut(self, index: int) -> None:
        """Rank by rank, each entity with sides of both signs becomes two, and a new side between them."""
        values, sizes = self._values[:, index].T
        signs = [np.sign(values).astype(np.int8) * (np.abs(values) > COINCIDENT * sizes)]
        for rank in range(1, len(self.tags)):
            owners, sides = self.links[rank]
            below, above = np.zeros((2, len(self.tags[rank])), dtype=bool)
            below[owners[signs[-1][sides] < 0]] = above[owners[signs[-1][sides] > 0]] = True
            split = np.flatnonzero(below & above)
            number, halves = np.full(len(below), -1), len(below) + np.arange(len(split))
            number[split] = np.arange(len(split))
            lower, upper = ((number[owners] >= 0) & (signs[-1][sides] == sign) for sign in (-1, 1))
            fresh = len(self.tags[rank - 1]) + np.arange(len(split))
            if rank == 1:
                self._add_nodes(index, *(sides[end][np.argsort(owners[end])] for end in (lower, upper)))
            else:
                self._add_sides(rank - 1, fresh[number[owners[lower]]], sides[lower], signs[-2] == 0)
            owners[upper] = halves[number[owners[upper]]]
            self.links[rank] = np.hstack([[owners, sides], [split, fresh], [halves, fresh]])
            self.tags[rank - 1] = np.append(self.tags[rank - 1], np.full(len(split), -1))
            self.tags[rank] = np.append(self.tags[rank], self.tags[rank][split])
            signs[-1] = np.append(signs[-1], np.zeros(len(split), np.int8))
            signs.append(np.append(np.where(below, -1, above).astype(np.int8), np.ones(len(split), np.int8)))
            if rank + 1 in self.links:
                owners, sides = links = self.links[rank + 1]
                both = number[sides] >= 0
                self.links[rank + 1] = np.hstack([links, [owners[both], halves[number[sides[both]]]]])

    def _add_nodes(self, index: int, low: Array, high: Array) -> None:
        a, b = self._values[low, index, :1], self._values[high, index, :1]
        added = self.nodes[low] + a / (a - b) * (self.nodes[high] - self.nodes[low])
        values = (b / (b - a))[..., None] * self._values[low] + (a / (a - b))[..., None] * self._values[high]
        self.nodes, self._values = np.vstack([self.nodes, added]), np.vstack([self._values, values])

    def _add_sides(self, rank: int, fresh: Array, beside: Array, on_cut: Array) -> None:
        """Each fresh entity is bounded by those sides of the entities beside it that lie on the cut."""
        links = self.links[rank]
        pair, side = _join(beside, links[:, on_cut[links[1]]])
        added = np.unique([fresh[pair], side], axis=1)
        if rank == 1 and added.shape[1] != 2 * len(np.unique(fresh)):
            raise AccuracyError("rounding spoils the mesh's layers; change solver.tolerance a little")
        self.links[rank] = np.hstack([links, added])

    def simplices(self) -> list[tuple[Array, Array]]:
        """For each rank: rows of corners, and the entity that each lies in.

        An entity is the cone from its first node over the sides without that node, so neighbours agree.
        """
        first = np.arange(len(self.nodes))
        result = [(first[:, None], first)]
        for rank in range(1, len(self.tags)):
            (owners, sides), (rows, entity) = self.links[rank], result[-1]
            apex = np.full(len(self.tags[rank]), len(self.nodes))
            np.minimum.at(apex, owners, first[sides])
            facing = first[sides] != apex[owners]
            pair, row = _join(sides[facing], np.array([entity, np.arange(len(entity))]))
            first, owner = apex, owners[facing][pair]
            result.append((np.column_stack([apex[owner], rows[row]]), owner))
        return result


def _join(keys: Array, pairs: Array) -> tuple[Array, Array]:
    """For every pair whose first entry is one of the keys: that key's position, and the pair's second entry."""
    if not len(keys):
        return keys, keys
    shape = max(keys.max(), pairs[0].max(initial=0)) + 1, pairs[1].max(initial=0) + 1
    found = csr_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=shape)[keys].tocoo()
    return found.row, found.col
