"""The whole finite-element system, in the place of a reduced model that a fast flow defeats.

A mode may then fall by many powers of ten along the flow, and its tail decides its eigenvalue. A basis of functions
that fill the domain loses that tail. Elimination keeps it, since its errors are local, but each step takes longer.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError, IllConditioned
from surfbranch.fem.reduction.schur import Resolvent
from surfbranch.fem.reduction.spectra import LOST

# Inverse iteration takes so many steps at a shift, which then moves by this share of the way to the eigenvalue.
STEPS, APPROACH, MOST_SHIFTS = 12, 0.8, 40
# A principal mode is found once its eigenvalue changes by less than the first. It dips below 0 by less than the second.
SETTLED, DIP = 1e-12, 1e-3


def _factored(matrix: Any) -> Any:
    """The unknowns are in a good order already, and exchanging rows would spread the errors."""
    try:
        return splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    except RuntimeError:
        raise AccuracyError("the finite-element matrix is singular to rounding") from None


def principal(operator: Any, form: Any, shift: float, start: Array, scale: float) -> tuple[float, Array, Array]:
    """From a `shift` below it: the least eigenvalue, and its right and left vector, whose product in the form is 1.

    The quotient of the two vectors does not change if the unknowns are scaled, so it sees the tail as well as the top.
    """
    right, left = start, start
    for _ in range(MOST_SHIFTS):
        factors, values = _factored(operator - shift * form), []
        for _ in range(STEPS):
            left, before = factors.solve(form @ left, "T"), form @ right
            right = factors.solve(before)
            values.append(shift + (left @ before) / (product := left @ (form @ right)))
            right, left = right / (size := np.abs(right).max()), left * size / product
        if np.ptp(values[STEPS // 2 :]) <= SETTLED * (abs(values[-1]) + scale) or not np.isfinite(values[-1]):
            break
        shift += APPROACH * (min(values[STEPS // 2 :]) - shift)
    sign = np.sign(start @ (form @ right))
    return float(values[-1]), right * sign, left * sign


class Sparse(NamedTuple):
    """The system at one slope, like the other spectra."""

    mass: csr_array
    stiffness: csr_array
    trace: csr_array
    weights: Array
    one: Array
    rate: float
    modes: tuple[Array, Array]

    @property
    def vectors(self) -> Any:
        return eye_array(len(self.one))

    @property
    def floor(self) -> float:
        return 0.0

    @property
    def eigenvalue(self) -> float:
        return self.rate

    def shifted(self, rate: float, principal: float) -> Self:
        """All eigenvalues move with the principal one."""
        return self._replace(stiffness=self.stiffness + (principal - self.rate) * self.mass, rate=principal)

    def constant(self, instant: float) -> Array:
        return self.one


class Factors:
    """Newton's matrix for a step. Those of the last two lengths of step are kept, and serve until they are `stale`."""

    def __init__(self) -> None:
        self._kept: dict[tuple[float, bytes], list[Any]] = {}

    def __call__(self, spectrum: Any, shifts: Array, slopes: Array | None, stale: bool) -> Resolvent:
        key, operator = (spectrum.rate, shifts.tobytes()), spectrum.stiffness
        if stale or (factors := self._kept.pop(key, None)) is None:
            if slopes is not None:
                operator = operator - spectrum.trace.T @ diags_array(spectrum.weights * slopes) @ spectrum.trace
            factors = [_factored(operator + shift * spectrum.mass) for shift in shifts]
        self._kept = dict([*self._kept.items()][-1:]) | {key: factors}
        return lambda columns: np.column_stack([one.solve(x) for one, x in zip(factors, columns.T, strict=True)])


class Unreduced(NamedTuple):
    """Like `Reduced`, with sparse matrices. The stiffness includes the convection."""

    mass: csr_array
    stiffness: csr_array
    load: Array
    trace: csr_array
    weights: Array
    areas: Array
    one: Array
    """The function that is nearest to 1."""
    speed: Array
    """The flow's, over the least diffusivity."""

    def wall_form(self, slope: float | Array) -> Any:
        return self.trace.T @ diags_array(self.weights * slope) @ self.trace

    def _positive(self, *modes: Array) -> bool:
        return all((values := self.trace @ mode).min() >= -DIP * values.max() for mode in modes)

    def steklov(self, p: float) -> float:
        """NaN if rounding hides it."""
        value, *modes = principal(self.stiffness + p * self.mass, self.wall_form(1.0), 0.0, self.one, 0.0)
        return value if value > 0 and self._positive(*modes) else math.nan

    def spectrum(self, slope: float | Array) -> Sparse:
        operator, steepest = self.stiffness - self.wall_form(slope), max(float(np.max(slope)), 0.0)
        scale = (self.speed.item() + steepest) ** 2
        below = -4 * steepest * (steepest + self.speed.item() + self.weights.sum() / (self.load @ self.one))
        value, right, left = principal(operator, self.mass, below - 1e-3 * scale, self.one, 1e-2 * scale)
        if not (math.isfinite(value) and self._positive(right, left)):
            raise IllConditioned(LOST)
        norm = math.sqrt(right @ (self.mass @ right))
        return Sparse(self.mass, operator, self.trace, self.weights, self.one, value, (right / norm, left * norm))

    def steady(self, slope: float | Array, p: float, flux: Array) -> Array:
        factors = _factored(self.stiffness + p * self.mass - self.wall_form(slope))
        return np.asarray(factors.solve(self.trace.T @ (self.weights * flux)))


def nearest_to_one(mass: csr_array, load: Array) -> Array:
    return np.asarray(_factored(mass).solve(load))
