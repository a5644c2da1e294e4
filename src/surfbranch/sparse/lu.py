"""A multifrontal LU factorisation, for a matrix that is not symmetric but has a symmetric pattern."""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.memory import reserve
from surfbranch.sparse.cholesky import assembled_front, subtract
from surfbranch.sparse.dissection import Dissection


class LU:
    """The matrix is in the order of the dissection. Rows are exchanged within a front only."""

    def __init__(self, dissection: Dissection, matrix: csr_array) -> None:
        reserve(16 * (dissection.entries + dissection.workspace))
        # Pivoting would otherwise follow the sizes of the cells.
        self._scale = np.abs(matrix.diagonal())[:, None] ** -0.5
        matrix = csr_array(matrix.multiply(self._scale).multiply(self._scale.T))
        halves, slot = (matrix, csr_array(matrix.T)), np.zeros(matrix.shape[0], dtype=int)
        updates: list[tuple[Array, Array]] = []
        self._factors = []
        for front in dissection.fronts:
            own, border, children = front
            taken = [updates.pop() for _ in range(children)]
            pivot, upper, rest = assembled_front(halves[0], front, slot, taken)
            below, lower, others = assembled_front(halves[1], front, slot, [(rows, x.T.copy()) for rows, x in taken])
            rest += np.triu(others, 1).T
            if len(pivot):
                *factors, singular = lapack.dgetrf(pivot + np.triu(below, 1).T, overwrite_a=True)
                if singular:
                    raise AccuracyError("the finite-element matrix is singular to rounding")
                upper = lapack.dgetrs(*factors, upper)[0] if len(border) else upper
                rest -= lower.T @ upper
                self._factors.append((own, border, factors, upper, lower))
            updates.append((border, rest))

    def __call__(self, loads: Array, error: float = 0.0, fraction: float = 0.0) -> Array:
        """Solve for each column. The errors that an iterative solver may leave do not apply."""
        x = np.ascontiguousarray(self._scale * loads)
        for own, border, factors, _, lower in self._factors:
            x[own] = part = lapack.dgetrs(*factors, x[own])[0]
            subtract(x, border, lower.T @ part)
        for own, border, _, upper, _ in reversed(self._factors):
            x[own] -= upper @ x.take(border, axis=0)
        return np.asarray(self._scale * x)

    def transposed(self, loads: Array) -> Array:
        """The same for the transposed matrix."""
        x = np.ascontiguousarray(self._scale * loads)
        for own, border, _, upper, _ in self._factors:
            subtract(x, border, upper.T @ x[own])
        for own, border, factors, _, lower in reversed(self._factors):
            x[own] = lapack.dgetrs(*factors, x[own] - lower @ x.take(border, axis=0), trans=1)[0]
        return np.asarray(self._scale * x)
