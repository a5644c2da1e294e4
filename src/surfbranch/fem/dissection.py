"""A sparse Cholesky solver for many right-hand sides: nested dissection of the cells, with dense blocks.

Building the reduced model takes hundreds of solves. NGSolve's solver takes them one at a time, and SuperLU
factorises slowly in three dimensions. Here both steps are dense matrix products.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError

Solve = Callable[[Array], Array]
# Cells with at most this many unknowns left between them are not divided further.
LEAF = 120


class Front(NamedTuple):
    """The unknowns `own` are eliminated together. They couple to `border`, which is eliminated later."""

    own: slice
    border: Array
    children: int


class Dissection:
    """An `order` of elimination for the `free` unknowns, and its inverse `position`, which is -1 for the others.

    `dofs` lists the unknowns of each cell.
    """

    def __init__(self, dofs: Array, centers: Array, free: Array) -> None:
        steps = np.array([step for step in product((-1, 0, 1), repeat=centers.shape[1]) if step > (0,) * len(step)])
        self._heights, self._dofs = steps @ centers.T, dofs
        self._waiting, self._free = free.copy(), free
        self._blocks: list[tuple[Array, Array, int]] = []
        self._divide(np.arange(len(dofs)))

        self.order = np.concatenate([own for own, _, _ in self._blocks])
        self.position = np.full(len(free), -1, dtype=np.int32)
        self.position[self.order] = np.arange(len(self.order))
        ends = np.cumsum([len(own) for own, _, _ in self._blocks])
        self._fronts = [
            Front(slice(end - len(own), end), np.sort(self.position[border]).astype(int), children)
            for end, (own, border, children) in zip(ends, self._blocks, strict=True)
        ]

    @property
    def entries(self) -> int:
        """The numbers that one factorisation stores."""
        return sum(len(own) * (len(own) + len(border)) for own, border, _ in self._blocks)

    def _divide(self, cells: Array) -> None:
        unknowns, local = np.unique(self._dofs[cells], return_inverse=True)
        waiting = self._waiting[unknowns]
        own = waiting
        halves: list[Array] = []
        if len(cells) > 1 and waiting.sum() > LEAF:
            cuts = (_cut(np.argsort(height[cells], kind="stable"), local, waiting) for height in self._heights)
            _, own, halves = min(cuts, key=lambda cut: cut[0])
        self._waiting[unknowns[own]] = False
        for half in halves:
            self._divide(cells[half])
        self._blocks.append((unknowns[own], unknowns[self._free[unknowns] & ~waiting], len(halves)))

    def factorise(self, matrix: csr_array) -> Solve:
        """A function that solves for the columns of an array. The matrix is positive definite, and in `order`."""
        slot = np.zeros(len(self.order), dtype=int)
        updates: list[tuple[Array, Array]] = []
        factors = []
        for own, border, children in self._fronts:
            size = own.stop - own.start
            slot[own], slot[border] = np.arange(size), size + np.arange(len(border))
            # Only the upper triangle of a front is kept up to date.
            front = np.zeros((size + len(border),) * 2)
            entries = slice(matrix.indptr[own.start], matrix.indptr[own.stop])
            rows = np.repeat(np.arange(size), np.diff(matrix.indptr[own.start : own.stop + 1]))
            later = matrix.indices[entries] >= own.start
            front[rows[later], slot[matrix.indices[entries][later]]] = matrix.data[entries][later]
            for _ in range(children):
                unknowns, update = updates.pop()
                front[np.ix_(slot[unknowns], slot[unknowns])] += update
            rest = front[size:, size:]
            if size:
                lower, failed = lapack.dpotrf(front[:size, :size].T, lower=True)
                if failed:
                    raise AccuracyError("the finite-element matrix is singular to rounding; is qa nearly 0?")
                inverse = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
                coupling = inverse @ front[:size, size:]
                if len(border):
                    rest = blas.dsyrk(-1.0, coupling.T, 1.0, rest.T, lower=True).T
                factors.append((own, border, inverse, coupling))
            updates.append((border, rest))

        def solve(loads: Array) -> Array:
            x = loads.copy()
            for own, border, inverse, coupling in factors:
                x[own] = inverse @ x[own]
                x[border] -= coupling.T @ x[own]
            for own, border, inverse, coupling in reversed(factors):
                x[own] = inverse.T @ (x[own] - coupling @ x[border])
            return x

        return solve


def _cut(order: Array, local: Array, waiting: Array) -> tuple[float, Array, list[Array]]:
    """The best place to cut cells in this order: its cost, the unknowns that the halves share, and the halves."""
    count = len(order)
    ranks = np.repeat(np.argsort(order), local.shape[1])
    first, last = np.full(len(waiting), count), np.zeros(len(waiting), dtype=int)
    np.minimum.at(first, local.ravel(), ranks)
    np.maximum.at(last, local.ravel(), ranks)
    shared = np.cumsum(np.bincount(first[waiting], minlength=count) - np.bincount(last[waiting], minlength=count))
    places = np.arange(max(1, count // 5), min(count, count - count // 5 + 1))
    costs = shared[places - 1] / (places * (count - places))
    place = places[costs.argmin()]
    return costs.min(), waiting & (first < place) & (last >= place), [order[:place], order[place:]]
