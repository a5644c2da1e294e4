"""Error estimates: every result is computed at two resolutions, and refused if they disagree."""

from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.errors import AccuracyError
from surfbranch.theory.curves import Curve
from surfbranch.theory.medium import Medium

TINY = float(np.finfo(float).tiny)


class Estimate(NamedTuple):
    """Values and absolute errors. `note` is "overflow" or "underflow" where a value does not fit a double."""

    value: Array
    error: Array
    note: Array

    def times(self, factor: Array | float) -> "Estimate":
        return Estimate(self.value * factor, self.error * np.abs(factor), self.note)


def compare(name: str, fine: Curve, coarse: Curve, medium: Medium, times: Array | None = None) -> Estimate:
    """A function of `times` is never negative; other results may be."""
    mantissa, exponent = fine.values
    finite = np.isfinite(mantissa)
    with np.errstate(invalid="ignore", over="ignore"):
        # Comparing at the exponent of the larger of value and size keeps both in range.
        scale = np.maximum(*(np.log(np.maximum(np.abs(m), TINY)) + e for m, e in fine))
        value, size = fine.values.value(scale), fine.size.value(scale)
        reference = np.maximum(np.abs(value), size)
        # An exponent is known to a few roundings.
        noise = medium.noise * reference + 2e-15 * np.abs(exponent * value)
        error = np.abs(value - coarse.values.value(scale)) + noise
        beyond = (scale > 710) | (scale < -746)
        failed = finite & ~beyond & ~(error <= medium.tolerance * reference) & (reference > 0)
    if failed.any():
        worst = np.max(error[failed] / reference[failed])
        cure = "raise solver.tolerance"
        if times is not None:
            when = np.broadcast_to(times, failed.shape)[failed]
            cure = f"leave out the times from {when.min():.3g} to {when.max():.3g}, or {cure}"
        raise AccuracyError(
            f"{name}: the estimated relative error, {worst:.1e}, exceeds the tolerance {medium.tolerance:.0e}; {cure}"
        )
    result = fine.values.value()
    overflow = finite & np.isinf(result)
    underflow = (np.abs(result) < TINY) & (mantissa > 0) & (np.abs(value) > error)
    error = np.where(finite, Scaled(error, scale).value(), 0.0)
    return Estimate(
        np.where(underflow, 0.0, result if times is None else np.maximum(result, 0.0)),
        np.where(overflow, np.inf, np.where(underflow, TINY, error)),
        np.where(overflow, "overflow", np.where(underflow, "underflow", "")),
    )


def square_root(estimate: Estimate) -> Estimate:
    root = np.sqrt(estimate.value)
    with np.errstate(invalid="ignore", divide="ignore"):
        error = np.fmin(np.sqrt(estimate.error), estimate.error / root)
    return Estimate(root, error, estimate.note)
