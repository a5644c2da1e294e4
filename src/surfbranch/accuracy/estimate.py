"""Error estimates: every value is computed at two resolutions, and refused if they disagree."""

from typing import Any, NamedTuple

import numpy as np

from surfbranch.accuracy.sizes import Sized
from surfbranch.arrays import Array, Scaled
from surfbranch.errors import AccuracyError
from surfbranch.theory.medium import Medium

TINY = float(np.finfo(float).tiny)
REFUSED = "refused"
# The logarithms between which a number fits a double.
RANGE = (-746.0, 710.0)
# A value beyond that range is known to be so once the twins agree to this fraction.
ROUGHLY = 0.5
# The point beside a start at a wall is deeper by about this fraction of the thinnest layer.
BESIDE = 0.125


class Estimate(NamedTuple):
    """Values and absolute errors. `note` is "overflow" or "underflow" where a value does not fit a double.

    Where it is "refused", value and error are NaN, and `reasons` say why and what to do about it.
    """

    value: Array
    error: Array
    note: Array
    reasons: tuple[str, ...] = ()

    @property
    def refused(self) -> Array:
        return np.asarray(self.note == REFUSED)

    def times(self, factor: Array | float) -> "Estimate":
        return self._replace(value=self.value * factor, error=self.error * np.abs(factor))

    def part(self, index: Any) -> "Estimate":
        reasons = self.reasons if self.refused[index].any() else ()
        return Estimate(self.value[index], self.error[index], self.note[index], reasons)

    def clipped(self, low: float, high: float) -> "Estimate":
        return self._replace(value=np.clip(self.value, low, high))

    def required(self) -> "Estimate":
        """Itself, if nothing is refused."""
        if self.reasons:
            raise AccuracyError("\n".join(self.reasons))
        return self


def refusal(reason: str, shape: tuple[int, ...] = ()) -> Estimate:
    return Estimate(np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, REFUSED, "U9"), (reason,))


def span_text(times: Array) -> str:
    return f"t = {times.min():.3g}" + (f" to {times.max():.3g}" if np.ptp(times) else "")


def why_missed(name: str, tolerance: float, worst: float, times: Array | None = None) -> str:
    cure = "raise solver.tolerance"
    if times is not None:
        which = f"times from {times.min():.3g} to {times.max():.3g}" if np.ptp(times) else f"time {times[0]:.3g}"
        cure = f"leave out the {which}, or {cure}"
    return f"{name}: the estimated relative error, {worst:.1e}, exceeds the tolerance {tolerance:.0e}; {cure}"


def compare(fine: Sized, coarse: Sized, medium: Medium, timed: bool = False) -> tuple[Estimate, Array]:
    """The estimate, as yet without reasons, and the relative errors.

    A `timed` value is never negative. In an `erratic` medium, its curves have three parts, which all get the
    largest of their relative errors.
    """
    mantissa, exponent = fine.values
    finite = np.isfinite(mantissa)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        # Comparing at the exponent of the larger of value and size keeps both in range.
        scale = np.maximum(*(np.log(np.maximum(np.abs(m), TINY)) + e for m, e in (fine.values, fine.size)))
        value, size, other = fine.values.value(scale), fine.size.value(scale), coarse.values.value(scale)
        reference = np.maximum(np.abs(value), size)
        hidden = medium.noise * np.maximum(reference, np.where(mantissa == 0, 0.0, fine.peak.value(scale)))
        difference = np.abs(value - other)
        if timed and medium.erratic:
            parts = np.split(np.nan_to_num(difference / reference, posinf=0.0), 3, axis=-1)
            nearby = np.concatenate([np.max(parts, axis=0)] * 3, axis=-1)
            difference = np.maximum(difference, np.where(mantissa != 0, nearby * reference, 0.0))
        # An exponent is known to a few roundings.
        error = difference + hidden + 2e-15 * np.abs(exponent * value)
        relative = np.where(finite & (reference > 0), np.nan_to_num(error / reference, nan=np.inf), 0.0)
        relative[~finite & np.isfinite(coarse.values.mantissa)] = np.inf
        if timed and any(medium.misfit):
            error = error + _misfit_error(fine.values, scale, *medium.misfit)
            relative = np.maximum(relative, medium.misfit[0] * np.abs(exponent) * (finite & (mantissa != 0)))
        failed = (relative > medium.tolerance) & (scale > RANGE[0])
        failed &= ~_overflows(fine, coarse, hidden / np.abs(value))
    result = fine.values.value()
    overflow = finite & np.isinf(result)
    underflow = (np.abs(result) < TINY) & (mantissa > 0) & (np.abs(value) > error)
    result = np.where(underflow, 0.0, np.maximum(result, 0.0) if timed else result)
    error = np.where(finite, Scaled(error, scale).value(), 0.0)
    error = np.where(overflow, np.inf, np.where(underflow, TINY, error))
    note = np.select([failed, overflow, underflow], [REFUSED, "overflow", "underflow"], "")
    return Estimate(np.where(failed, np.nan, result), np.where(failed, np.nan, error), note), relative


def _misfit_error(values: Scaled, scale: Array, of_size: float, of_layer: float) -> Array:
    """What misplaced walls do to the first of a curve's three parts.

    They change every rate, which tells with each e-folding and with a power of t up to 2, and the way to a start. Only
    the e-foldings refuse a value: the rest is a rough bound, which no finer medium lessens.
    """
    value, beside = values.value(scale), Scaled(*(np.roll(part, -scale.shape[-1] // 3, -1) for part in values))
    step = np.nan_to_num(np.abs(beside.value(scale) - value), posinf=0.0) * (value != 0)
    return np.asarray(of_size * (2 + np.abs(values.exponent)) * np.abs(value) + of_layer * step / BESIDE)


def _overflows(fine: Sized, coarse: Sized, hidden: Array) -> Array:
    """Far beyond the range, the twins' exponents may differ widely. Their mantissas must still be more than noise."""
    logarithms = [np.log(np.abs(mantissa)) + exponent for mantissa, exponent in (fine.values, coarse.values)]
    agree = np.abs(coarse.values.mantissa / fine.values.mantissa - 1) + hidden < ROUGHLY
    return np.asarray(agree & (np.minimum(*logarithms) - np.abs(np.subtract(*logarithms)) > RANGE[1]))


def square_root(estimate: Estimate) -> Estimate:
    root = np.sqrt(estimate.value)
    with np.errstate(invalid="ignore", divide="ignore"):
        error = np.fmin(np.sqrt(estimate.error), estimate.error / root)
    return estimate._replace(value=root, error=error)


def joined(parts: list[tuple[Array, Estimate]], shape: tuple[int, ...]) -> Estimate:
    """Estimates put in their places along the last axis. The other places are refused."""
    whole = refusal("", shape)
    for places, part in parts:
        whole.value[..., places], whole.error[..., places], whole.note[..., places] = part[:3]
    return whole._replace(reasons=tuple(dict.fromkeys(reason for _, part in parts for reason in part.reasons)))
