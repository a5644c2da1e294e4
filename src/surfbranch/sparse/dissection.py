"""An order of elimination that keeps a Cholesky factor sparse: nested dissection of a mesh's cells by planes."""

from itertools import product
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import compiled

# Cells with at most this many unknowns left between them are not divided further.
LEAF = 120


class Front(NamedTuple):
    """The unknowns `own` are eliminated together. They couple to `border`, which is eliminated later."""

    own: slice
    border: Array
    children: int


def cut_directions(dimension: int) -> Array:
    """The normals of the planes that are tried, as columns."""
    return np.array([step for step in product((-1, 0, 1), repeat=dimension) if step > (0,) * dimension], float).T


class Dissection:
    """An `order` of elimination for the `free` unknowns, and its inverse `position`, which is -1 for the others.

    `dofs` lists the unknowns of each cell, and `heights` its place along each of some directions. In the order
    `cells`, neighbours stay together.
    """

    def __init__(self, dofs: Array, heights: Array, free: Array) -> None:
        self._dofs, self._free, self._waiting = np.ascontiguousarray(dofs, np.int32), free, free.copy()
        self._marks, self._left = np.full((len(free), 2), -1, np.int32), np.zeros(len(dofs), bool)
        self._blocks: list[tuple[Array, Array, int]] = []
        self._leaves: list[Array] = []
        self._divide(np.argsort(heights.T, axis=1, kind="stable").astype(np.int32))

        self.cells = np.concatenate(self._leaves)
        self.order = np.concatenate([own for own, _, _ in self._blocks])
        self.position = np.full(len(free), -1, dtype=np.int32)
        self.position[self.order] = np.arange(len(self.order))
        ends = np.cumsum([len(own) for own, _, _ in self._blocks]).tolist()
        self.fronts = [
            Front(slice(end - len(own), end), np.sort(self.position[border]).astype(int), children)
            for end, (own, border, children) in zip(ends, self._blocks, strict=True)
        ]
        sizes = np.array([(len(own), len(border)) for own, border, _ in self._blocks])
        self.entries = int(sizes[:, 0] @ sizes.sum(axis=1))
        """The numbers that a factor stores."""
        self.workspace = 3 * int(sizes.sum(axis=1).max()) ** 2
        """About how many more are needed while it is computed."""
        del self._dofs, self._marks, self._blocks, self._leaves

    def _divide(self, orders: Array) -> None:
        """Each row of `orders` lists the same cells, along one direction."""
        unknowns, waiting, own, cells = _best_cut(orders, self._dofs, self._free, self._waiting, self._marks, LEAF)
        self._waiting[unknowns[own]] = False
        if len(cells):
            self._left[orders[0]], self._left[cells] = False, True
            left = self._left[orders]
            for half in (left, ~left):
                self._divide(orders[half].reshape(len(orders), -1))
        else:
            self._leaves.append(orders[0])
        self._blocks.append((unknowns[own], unknowns[~waiting], 2 * bool(len(cells))))


@compiled
def _best_cut(
    orders: Array, dofs: Array, free: Array, pending: Array, marks: Array, leaf: int
) -> tuple[Array, Array, Array, Array]:
    """The cells' free unknowns, which of them wait, which to eliminate here, and the cells of one half, if any.

    `marks` is scratch space for the first and the last rank of the cells around each unknown.
    """
    count, size = orders.shape[1], 0
    unknowns = np.empty(min(count * dofs.shape[1], len(free)), np.int32)
    for cell in orders[0]:
        for dof in dofs[cell]:
            if free[dof] and marks[dof, 0] < 0:
                marks[dof, 0], unknowns[size] = 0, dof
                size += 1
    unknowns = unknowns[:size].copy()
    waiting = np.array([pending[dof] for dof in unknowns])
    own, half, least = waiting.copy(), orders[0, :0], np.inf
    for direction in range(len(orders) if count > 1 and waiting.sum() > leaf else 0):
        for dof in unknowns:
            marks[dof, 0] = count
        for rank in range(count):
            for dof in dofs[orders[direction, rank]]:
                marks[dof, 0], marks[dof, 1] = min(marks[dof, 0], rank), rank
        changes = np.zeros(count, np.int64)
        for index in range(size):
            changes[marks[unknowns[index], 0]] += waiting[index]
            changes[marks[unknowns[index], 1]] -= waiting[index]
        shared, best = 0, 0
        for place in range(1, min(count, count - count // 5 + 1)):
            shared += changes[place - 1]
            if place >= count // 5 and shared / (place * (count - place)) < least:
                best, least = place, shared / (place * (count - place))
        if best:
            half = orders[direction, :best]
            for index in range(size):
                own[index] = waiting[index] and marks[unknowns[index], 0] < best <= marks[unknowns[index], 1]
    for dof in unknowns:
        marks[dof, 0] = -1
    return unknowns, waiting, own, half
