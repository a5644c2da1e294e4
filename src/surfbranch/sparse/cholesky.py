"""A multifrontal Cholesky factorisation. Both it and its solves are dense matrix products."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.jit import compiled
from surfbranch.memory import reserve
from surfbranch.sparse.dissection import Dissection, Front


class Cholesky:
    """The matrix is positive definite, and in the order of the dissection."""

    def __init__(self, dissection: Dissection, matrix: csr_array) -> None:
        reserve(8 * (dissection.entries + dissection.workspace))
        slot = np.zeros(matrix.shape[0], dtype=int)
        updates: list[tuple[Array, Array]] = []
        self._factors = []
        for front in dissection.fronts:
            own, border, children = front
            # LAPACK sees the transposes of these blocks, and works in place.
            pivot, coupling, rest = assembled_front(matrix, front, slot, (updates.pop() for _ in range(children)))
            size, width = coupling.shape
            if size:
                lower, failed = lapack.dpotrf(pivot.T, lower=True, overwrite_a=True)
                if failed:
                    raise AccuracyError("the finite-element matrix is singular to rounding; is qa nearly 0?")
                inverse = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
                if width:
                    coupling = blas.dtrmm(1.0, inverse, coupling.T, side=1, lower=1, trans_a=1, overwrite_b=True).T
                    rest = blas.dsyrk(-1.0, coupling.T, 1.0, rest.T, lower=True, overwrite_c=True).T
                self._factors.append((own, border, inverse, coupling))
            updates.append((border, rest))

    def __call__(self, loads: Array, error: float = 0.0, fraction: float = 0.0) -> Array:
        """Solve for each column. The errors that an iterative solver may leave do not apply."""
        x = np.array(loads, order="C")
        for own, border, inverse, coupling in self._factors:
            x[own] = part = inverse @ x[own]
            subtract(x, border, coupling.T @ part)
        for own, border, inverse, coupling in reversed(self._factors):
            x[own] = inverse.T @ (x[own] - coupling @ x.take(border, axis=0))
        return x


def assembled_front(
    matrix: csr_array, front: Front, slot: Array, updates: Iterable[tuple[Array, Array]]
) -> tuple[Array, Array, Array]:
    """The upper triangle of a front, in three blocks, with its children's updates. `slot` is scratch space."""
    own, border, _ = front
    size, width = own.stop - own.start, len(border)
    slot[own], slot[border] = np.arange(size), size + np.arange(width)
    pivot, coupling, rest = np.zeros((size, size)), np.zeros((size, width)), np.zeros((width, width))
    _scatter(matrix.indptr, matrix.indices, matrix.data, own.start, slot, pivot, coupling)
    for unknowns, update in updates:
        _extend(update, slot[unknowns], pivot, coupling, rest)
    return pivot, coupling, rest


@compiled
def _scatter(
    starts: Array, columns: Array, values: Array, first: int, slot: Array, pivot: Array, coupling: Array
) -> None:
    for row in range(len(pivot)):
        for entry in range(starts[first + row], starts[first + row + 1]):
            if columns[entry] >= first + row:
                place = slot[columns[entry]]
                if place < len(pivot):
                    pivot[row, place] = values[entry]
                else:
                    coupling[row, place - len(pivot)] = values[entry]


@compiled
def _extend(update: Array, places: Array, pivot: Array, coupling: Array, rest: Array) -> None:
    """Add a child's update to the three blocks of a front. `places` ascend."""
    size, count = len(pivot), len(places)
    split = 0
    while split < count and places[split] < size:
        split += 1
    for i in range(count):
        if i < split:
            for j in range(i, split):
                pivot[places[i], places[j]] += update[i, j]
        row = coupling[places[i]] if i < split else rest[places[i] - size]
        for j in range(max(i, split), count):
            row[places[j] - size] += update[i, j]


@compiled
def subtract(x: Array, rows: Array, values: Array) -> None:
    for i in range(len(rows)):
        for k in range(x.shape[1]):
            x[rows[i], k] -= values[i, k]
