"""The reduced model at one slope, in coordinates z where a time step is cheap. The first is the principal mode.

    mass z' + stiffness z = trace.T (weights * flux)

`vectors` takes z to the coordinates of the reduced model. Without a flow the matrices are diagonal. With one, the
eigenvectors may be all but parallel, so Schur's triangular form takes their place.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, lapack, rsf2csf, solve_triangular
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.errors import IllConditioned

# An eigenvalue whose condition number is above this is lost in the errors of the basis.
WORST_CONDITION = 1e5
# Inverse eigenvalues below this fraction of the largest are rounding.
ROUNDING = 1e-11
# Fields are followed down to these fractions of their first size: if the principal eigenvalue is lost, and if not.
FLOORS = 1e-3, 1e-13
LOST = (
    "the flow is so fast that the principal eigenvalue, and with it the long-time laws, are lost in rounding; "
    "slow the flow, or read the decay from the curves"
)

# For columns of shape (coordinates, ..., shifts), the solutions of (stiffness + shift * mass) z = column.
Resolvent = Callable[[Array], Array]


def apply(matrix: Array, columns: Array) -> Array:
    """A real matrix times real or complex columns, without converting the matrix. A vector is a diagonal one."""
    if matrix.ndim == 1:
        return (matrix * columns.T).T
    flat = np.ascontiguousarray(columns).reshape(len(columns), -1)
    return (matrix @ flat.view(float)).view(columns.dtype).reshape(len(matrix), *columns.shape[1:])


class Diagonal(NamedTuple):
    mass: Array
    stiffness: Array
    load: Array
    trace: Array
    vectors: Array

    @property
    def floor(self) -> float:
        """The fraction of its first size below which a field needs no relative accuracy."""
        return 0.0

    @property
    def eigenvalue(self) -> float:
        return float(self.stiffness[0] / self.mass[0])

    @property
    def rate(self) -> float:
        return self.eigenvalue

    @property
    def modes(self) -> tuple[Array, Array]:
        """The right and the left principal mode, in the coordinates of the reduced model."""
        state = self.vectors[:, 0] / np.sqrt(self.mass[0])
        return state, state

    def shifted(self, rate: float, principal: float) -> Self:
        """With this added to every eigenvalue, and the principal one then set exactly."""
        stiffness = self.stiffness + rate * self.mass
        stiffness[0] = principal * self.mass[0]
        return self._replace(stiffness=stiffness)

    def constant(self, instant: float) -> Array:
        """The function 1, less the modes that fade within this time."""
        slow = self.mass > instant * self.stiffness
        return np.where(slow, self.load, 0.0) / np.where(slow, self.mass, 1.0)

    def resolvent(self, shifts: Array) -> Resolvent:
        response = 1 / (self.mass[:, None] * shifts + self.stiffness[:, None])
        return lambda columns: (response if columns.ndim == 2 else response[:, None]) * columns

    def compliances(self, coupling: Array, shifts: Array) -> Array:
        """About the largest response of each row of the coupling to itself."""
        return coupling**2 @ np.abs(self.resolvent(shifts)(np.ones((len(self.mass), 1)))).max(axis=1)


class Triangular(NamedTuple):
    """With the `inverse` of stiffness + pole * mass, inverse @ mass = turns[0] @ triangle @ turns[1]."""

    mass: Array
    stiffness: Array
    trace: Array
    vectors: Array
    pole: float
    triangle: Array
    turns: tuple[csr_array, csr_array]
    """They only mix the two coordinates of a pair of complex modes."""
    inverse: Array
    neutral: Diagonal
    """The reduced model without the slope and the flow."""
    rate: float
    """The principal eigenvalue. If that is lost, a rate at which every field fades at least, or NaN."""
    left: Array | None
    """The left mode, whose product with the right one under the mass is 1. None if the eigenvalue is lost."""
    gap: float

    @classmethod
    def of(cls, neutral: Diagonal, operator: Array, pole: float) -> Self:
        """From the stiffness with the slope and the flow. With the `pole`, its symmetric part is positive."""
        inverse = np.linalg.inv(operator + np.diag(pole * neutral.mass))
        real, _, *parts, vectors, _, _ = lapack.dgees(lambda *_: 0, inverse * neutral.mass)
        values = parts[0] + 1j * parts[1]
        resolved = np.abs(values) > ROUNDING * np.abs(values).max()
        rates = np.where(resolved, (1 / np.where(resolved, values, 1)).real - pole, np.inf)
        first, second = np.argsort(rates, kind="stable")[:2]
        real, vectors, _ = lapack.dtrexc(real, vectors, first + 1, 1)
        mass, stiffness = (vectors.T * neutral.mass) @ vectors, vectors.T @ operator @ vectors
        inverse, rate, left = vectors.T @ inverse @ vectors, float(rates[first]), None
        triangle, turns = rsf2csf(real, np.eye(len(real)), check_finite=False)
        if not values[first].imag and rates[second] > rate:
            rest = solve_triangular(real[0, 0] * np.eye(len(real) - 1) - triangle[1:, 1:], triangle[0, 1:], trans=1)
            left = (np.append(1.0, rest) @ turns.conj().T).real @ inverse / real[0, 0]
            left = left if (left @ mass @ left) * mass[0, 0] < WORST_CONDITION**2 else None
        if left is None:
            # No particle lives much longer than the mean lifetime of one that starts anywhere.
            lifetime = np.linalg.solve(operator, neutral.load)
            typical = np.sqrt(neutral.mass @ lifetime**2 / (neutral.load @ neutral.constant(0.0)))
            rate = min(rate, 1 / typical) / 2 if rate > 0 else np.nan
        forms = np.asfortranarray(triangle), (csr_array(turns), csr_array(turns.conj().T)), inverse
        gap = float(rates[second] - rates[first])
        rate *= bool(operator[:, 0].any())
        return cls(mass, stiffness, neutral.trace @ vectors, vectors, pole, *forms, neutral, rate, left, gap)

    @property
    def floor(self) -> float:
        return FLOORS[self.left is not None] * bool(self.rate)

    @property
    def eigenvalue(self) -> float:
        if self.left is None:
            raise IllConditioned(LOST, self.rate if self.rate > 0 else None)
        return self.rate

    @property
    def modes(self) -> tuple[Array, Array]:
        if self.left is None:
            raise IllConditioned(LOST)
        scale = np.copysign(np.sqrt(self.mass[0, 0]), self.neutral.load @ self.vectors[:, 0])
        return self.vectors[:, 0] / scale, self.vectors @ self.left * scale

    def shifted(self, rate: float, principal: float) -> Self:
        stiffness = self.stiffness + rate * self.mass
        if self.left is not None:
            stiffness[:, 0] = principal * self.mass[:, 0]
        return self._replace(stiffness=stiffness, pole=self.pole - rate, rate=principal)

    def constant(self, instant: float) -> Array:
        return self.neutral.constant(instant) @ self.vectors

    def resolvent(self, shifts: Array) -> Resolvent:
        """(1 + (shift - pole) triangle) differs from a multiple of the triangle on its diagonal alone."""
        scales, work, size = shifts - self.pole, self.triangle.copy("F"), len(self.triangle)
        diagonals, diagonal = self.triangle.diagonal() + 1 / scales[:, None], np.einsum("ii->i", work)
        if self.left is not None:
            diagonals[:, 0] = self.triangle[0, 0] * (shifts + self.rate) / scales

        def solve(columns: Array) -> Array:
            loads = (self.turns[1] @ apply(self.inverse, columns).reshape(size, -1)).reshape(columns.shape)
            states = np.array(np.broadcast_to(loads, (*columns.shape[:-1], len(shifts))).T, order="C")
            for state, diagonal[:] in zip(states, diagonals, strict=True):
                state[:] = blas.ztrsv(work, state) if state.ndim == 1 else blas.ztrsm(1, work, state.T).T
            return (self.turns[0] @ (states.T / scales).reshape(size, -1)).reshape(states.T.shape)

        return solve

    def compliances(self, coupling: Array, shifts: Array) -> Array:
        spread = self.neutral.compliances(coupling @ self.vectors.T, np.abs(shifts))
        if self.left is None:
            return spread
        principal = np.maximum(coupling[:, 0] ** 2 / self.mass[0, 0], (coupling @ self.left) ** 2 * self.mass[0, 0])
        return np.asarray(spread + principal / np.abs(shifts + self.rate).min())


Spectrum = Diagonal | Triangular
