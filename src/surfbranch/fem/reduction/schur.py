"""Schur's form of a pencil that is not symmetric. Unlike its eigenvectors, that is always well-conditioned."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import blas, lapack, rsf2csf, solve_triangular
from scipy.sparse import csr_array

from surfbranch.arrays import Array

# Inverse eigenvalues below this fraction of the largest are rounding.
ROUNDING = 1e-11

# For columns of shape (coordinates, ..., shifts), the solutions of (stiffness + shift * mass) z = column.
Resolvent = Callable[[Array], Array]


def apply(matrix: Any, columns: Array) -> Array:
    """A real matrix times real or complex columns, without converting the matrix. A vector is a diagonal one."""
    if matrix.ndim == 1:
        return (matrix * columns.T).T
    flat = np.ascontiguousarray(columns).reshape(len(columns), -1)
    return (matrix @ flat.view(float)).view(columns.dtype).reshape(-1, *columns.shape[1:])


class Schur(NamedTuple):
    """The inverse of stiffness + shift * mass is back @ turns[0] @ (1 + (shift - pole) triangle)^-1 @ turns[1] @ into.

    The eigenvalue with the least real part comes first. The `turns` only mix the two coordinates of a complex pair.
    """

    into: Array
    turns: tuple[csr_array, csr_array]
    triangle: Array
    back: Array
    pole: float
    rates: Array
    """The two least real parts of the eigenvalues."""

    @classmethod
    def of(cls, mass: Array, stiffness: Array, pole: float) -> Self:
        """The mass is diagonal. The slow modes keep their digits in the inverse of stiffness + pole * mass."""
        inverse = np.linalg.inv(stiffness + np.diag(pole * mass))
        form, _, real, imaginary, vectors, _, _ = lapack.dgees(lambda *_: 0, inverse * mass)
        values = real + 1j * imaginary
        resolved = np.abs(values) > ROUNDING * np.abs(values).max()
        rates = np.where(resolved, (1 / np.where(resolved, values, 1)).real - pole, np.inf)
        form, vectors, _ = lapack.dtrexc(form, vectors, rates.argmin() + 1, 1)
        triangle, turns = rsf2csf(form, np.eye(len(form)), check_finite=False)
        both = csr_array(turns), csr_array(turns.conj().T)
        return cls(vectors.T @ inverse, both, np.asfortranarray(triangle), vectors, pole, np.sort(rates)[:2])

    def left_mode(self) -> Array | None:
        """Its product with back[:, 0] under the mass is 1. None unless the first eigenvalue is real and alone."""
        if self.rates[0] == self.rates[1] or (first := self.triangle[0, 0]).imag:
            return None
        rest = solve_triangular(first * np.eye(len(self.back) - 1) - self.triangle[1:, 1:], self.triangle[0, 1:], 1)
        return np.asarray((np.append(1.0, rest) @ self.turns[1]).real @ self.into / first.real)

    def resolvent(self, shifts: Array, first: float | None) -> Resolvent:
        """The `first` eigenvalue may be given exactly."""
        # Each shift's matrix is a multiple of the triangle, but for its diagonal.
        scales, work, size = shifts - self.pole, self.triangle.copy("F"), len(self.triangle)
        diagonals, diagonal = self.triangle.diagonal() + 1 / scales[:, None], np.einsum("ii->i", work)
        if first is not None:
            diagonals[:, 0] = self.triangle[0, 0] * (shifts + first) / scales

        def solve(columns: Array) -> Array:
            loads = (self.turns[1] @ apply(self.into, columns).reshape(size, -1)).reshape(columns.shape)
            states = np.empty((len(shifts), *columns.shape[-2::-1]), complex)
            states[:] = loads.T
            for state, diagonal[:] in zip(states, diagonals, strict=True):
                state[:] = blas.ztrsv(work, state) if state.ndim == 1 else blas.ztrsm(1, work, state.T).T
            return apply(self.back, self.turns[0] @ (states.T / scales).reshape(size, -1)).reshape(states.T.shape)

        return solve
