"""The reduced model at one slope, in coordinates z where a time step is cheap.

    mass z' + stiffness z = trace.T (weights * flux)

`vectors` takes z to the coordinates of the reduced model. Without a flow the matrices are diagonal. With one, the
eigenvectors may be all but parallel, so Schur's triangular form takes their place.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from surfbranch.arrays import Array
from surfbranch.errors import IllConditioned
from surfbranch.fem.reduction.schur import Resolvent, Schur, apply

# An eigenvalue whose condition number is above this is lost in the errors of the basis.
WORST_CONDITION = 1e5
# Newton's method may leave out what changes a step by less than this fraction.
WEAK = 3e-3
# Fields are followed down to these fractions of their first size: if the principal eigenvalue is lost, and if not.
FLOORS = 1e-3, 1e-13
LOST = (
    "the flow is so fast that the principal eigenvalue, and with it the long-time laws, are lost in rounding; "
    "slow the flow, or read the decay from the curves"
)


class Diagonal(NamedTuple):
    """In the eigenvectors, of which the principal one is first."""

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
    """z is the reduced model's state, except that the right mode replaces the function that is most like it.

    Its eigenvalue can then be set exactly, and the tiny masses of the fastest functions keep their digits.
    """

    mass: csr_array
    stiffness: Array
    trace: Array
    vectors: Array
    undo: csr_array
    """The inverse of `vectors`."""
    neutral: Diagonal
    """The reduced model without the slope and the flow."""
    coupling: Array
    """The squares of what those two add to its stiffness."""
    schur: Schur
    rate: float
    """The principal eigenvalue. If that is lost, a rate at which every field fades at least, or NaN."""
    principal: int
    left: Array | None
    """The left mode, whose product with the right one under the mass is 1. None if the eigenvalue is lost."""

    @classmethod
    def of(cls, neutral: Diagonal, operator: Array, pole: float) -> Self:
        """From the stiffness with the slope and the flow. With the `pole`, its symmetric part is positive."""
        schur, vectors = Schur.of(neutral.mass, operator, pole), np.eye(len(operator))
        rate, right, left, undo = schur.rates[0], schur.back[:, 0], schur.left_mode(), vectors.copy()
        principal = int(np.abs(right).argmax())
        if left is not None and (neutral.mass @ left**2) * (neutral.mass @ right**2) < WORST_CONDITION**2:
            vectors[:, principal], undo[:, principal] = right, -right / right[principal]
            undo[principal, principal] = 1 / right[principal]
            # If nothing absorbs or breeds, the constant is the first function, and lasts for ever.
            rate *= operator[:, 0].any()
        else:
            # No particle lives much longer than the mean lifetime of one that starts anywhere.
            lifetime, left = np.linalg.solve(operator, neutral.load), None
            typical = np.sqrt(neutral.mass @ lifetime**2 / (neutral.load @ neutral.constant(0.0)))
            rate = min(rate, 1 / typical) / 2 if rate > 0 else np.nan
        change, inverse = csr_array(vectors), csr_array(undo)
        schur = schur._replace(into=schur.into @ inverse.T, back=inverse @ schur.back)
        if left is not None:
            schur.back[:, 0] = np.arange(len(right)) == principal
        forms = csr_array(change.T @ diags_array(neutral.mass) @ change), change.T @ operator @ change
        coupling, trace = (operator - np.diag(neutral.stiffness)) ** 2, neutral.trace @ change
        return cls(*forms, trace, vectors, inverse, neutral, coupling, schur, float(rate), principal, left)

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
        right = self.vectors[:, self.principal]
        scale = np.copysign(np.sqrt(self.neutral.mass @ right**2), self.neutral.load @ right)
        return right / scale, self.left * scale

    def shifted(self, rate: float, principal: float) -> Self:
        mass, neutral = self.mass.toarray(), self.neutral
        stiffness, schur = self.stiffness + rate * mass, self.schur._replace(pole=self.schur.pole - rate)
        if self.left is not None:
            stiffness[:, self.principal] = principal * mass[:, self.principal]
        neutral = neutral._replace(stiffness=neutral.stiffness + rate * neutral.mass)
        return self._replace(stiffness=stiffness, schur=schur, neutral=neutral, rate=principal)

    def constant(self, instant: float) -> Array:
        return self.undo @ self.neutral.constant(instant)

    def resolvent(self, shifts: Array) -> Resolvent:
        """In a short step the slope and the flow hardly act, and the triangle would lose the fastest functions."""
        diagonal = self.neutral.resolvent(shifts)
        responses = np.abs(diagonal(np.ones((len(self.vectors), 1)))).max(axis=1)
        if responses @ self.coupling @ responses > WEAK**2:
            return self.schur.resolvent(shifts, None if self.left is None else self.rate)
        return lambda columns: apply(self.undo, diagonal(apply(self.undo.T, columns)))

    def compliances(self, coupling: Array, shifts: Array) -> Array:
        coupling, neutral = coupling @ self.undo, self.neutral
        spread = coupling**2 @ (1 / (np.abs(neutral.stiffness) + np.abs(shifts).min() * neutral.mass))
        if self.left is None:
            return np.asarray(spread)
        principal = np.maximum(*((coupling @ mode) ** 2 for mode in self.modes))
        return np.asarray(spread + principal / np.abs(shifts + self.rate).min())


Spectrum = Diagonal | Triangular
