"""Conjugate gradients on two levels: Gauss-Seidel sweeps, and an exact solve in a much smaller space."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.jit import compiled
from surfbranch.memory import reserve
from surfbranch.sparse.products import WIDTH, multiply_into, padded, row_sums

MOST_ITERATIONS = 300
# Residuals are not trusted below this fraction of the first.
ROUNDING = 1e-12


class Multigrid:
    """`coarse` solves with the matrix restricted to the columns of `prolongation`. Each row's indices ascend."""

    def __init__(self, matrix: csr_array, prolongation: csr_array, coarse: Callable[[Array], Array]) -> None:
        self._prolongation, self._restriction, self._coarse = prolongation, prolongation.T.tocsr(), coarse
        self._matrix = matrix.indptr, _diagonals(matrix.indptr, matrix.indices), matrix.indices, matrix.data

    def __call__(self, loads: Array, error: float = 0.0, fraction: float = 0.0) -> Array:
        """Solve for each column, to about this error in the energy norm or to this fraction of the solution."""
        reserve(6 * 8 * len(loads) * (loads.shape[1] + WIDTH))
        residual, (starts, _, columns, values) = padded(loads), self._matrix
        x, direction, image, product = (np.zeros_like(residual) for _ in range(4))
        previous = np.ones(residual.shape[1])
        for iteration in range(MOST_ITERATIONS):
            _forward(*self._matrix, residual, product, image)
            product += self._prolongation @ self._coarse(self._restriction @ image)
            _backward(*self._matrix, residual, product)
            squares = np.einsum("ij,ij->j", residual, product)
            if not iteration:
                allowed = np.maximum(error**2, max(fraction, ROUNDING) ** 2 * squares)
            if (squares <= allowed).all():
                return (x + product)[:, : loads.shape[1]]
            direction *= squares / previous
            direction += product
            multiply_into(starts, columns, values, direction, image)
            curvature = np.einsum("ij,ij->j", direction, image)
            _advance(x, residual, direction, image, squares / np.where(curvature > 0, curvature, 1.0))
            previous = np.where(squares > 0, squares, 1.0)
        raise AccuracyError("the multigrid solver did not converge; mend the mesh's flattest cells")


@compiled
def _diagonals(starts: Array, columns: Array) -> Array:
    places = starts[:-1].copy()
    for row in range(len(places)):
        while columns[places[row]] < row:
            places[row] += 1
    return places


@compiled
def _forward(starts: Array, middles: Array, columns: Array, values: Array, loads: Array, x: Array, left: Array) -> None:
    """One sweep from 0, and the residual `left` after it."""
    for row in range(len(x)):
        for k in range(0, x.shape[1], WIDTH):
            sums = row_sums(columns, values, starts[row], middles[row], x, k)
            for j in range(WIDTH):
                x[row, k + j] = (loads[row, k + j] - sums[j]) / values[middles[row]]
    for row in range(len(x)):
        for k in range(0, x.shape[1], WIDTH):
            sums = row_sums(columns, values, middles[row] + 1, starts[row + 1], x, k)
            for j in range(WIDTH):
                left[row, k + j] = -sums[j]


@compiled
def _backward(starts: Array, middles: Array, columns: Array, values: Array, loads: Array, x: Array) -> None:
    for row in range(len(x) - 1, -1, -1):
        for k in range(0, x.shape[1], WIDTH):
            sums = row_sums(columns, values, starts[row], starts[row + 1], x, k)
            for j in range(WIDTH):
                x[row, k + j] += (loads[row, k + j] - sums[j]) / values[middles[row]]


@compiled
def _advance(x: Array, residual: Array, direction: Array, image: Array, steps: Array) -> None:
    for row in range(len(x)):
        for k in range(len(steps)):
            x[row, k] += steps[k] * direction[row, k]
            residual[row, k] -= steps[k] * image[row, k]
