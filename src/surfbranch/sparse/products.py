"""A sparse matrix times a few columns. For two to eight, this is faster than SciPy's product."""

import numpy as np
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.jit import compiled, inlined

# The compiled loops hold this many columns in registers.
WIDTH = 4


def padded(block: Array) -> Array:
    """A copy with columns of zeros up to a multiple of the width."""
    copy = np.zeros((len(block), block.shape[1] + -block.shape[1] % WIDTH))
    copy[:, : block.shape[1]] = block
    return copy


def multiply(matrix: csr_array, block: Array) -> Array:
    """For a square matrix."""
    if not 1 < block.shape[1] <= 4 * WIDTH:
        return np.asarray(matrix @ block)
    x = padded(block)
    image = np.empty_like(x)
    multiply_into(matrix.indptr, matrix.indices, matrix.data, x, image)
    return image[:, : block.shape[1]]


@inlined
def row_sums(
    columns: Array, values: Array, first: int, stop: int, x: Array, k: int
) -> tuple[float, float, float, float]:
    a = b = c = d = 0.0
    for entry in range(np.uint64(first), np.uint64(stop)):
        value, row = values[entry], x[np.uint64(columns[entry])]
        a += value * row[np.uint64(k)]
        b += value * row[np.uint64(k + 1)]
        c += value * row[np.uint64(k + 2)]
        d += value * row[np.uint64(k + 3)]
    return a, b, c, d


@compiled
def multiply_into(starts: Array, columns: Array, values: Array, x: Array, image: Array) -> None:
    for row in range(len(x)):
        for k in range(0, x.shape[1], WIDTH):
            sums = row_sums(columns, values, starts[row], starts[row + 1], x, k)
            for j in range(WIDTH):
                image[row, k + j] = sums[j]
