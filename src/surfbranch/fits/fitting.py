"""Fit a law's amplitude and its rate or power to the end of a curve.

A fit is biased by the corrections that have not yet faded. That bias is estimated from how the fit drifts over the
last three windows, and is part of its error.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.longtime.laws import Law

# Each window starts at or before this fraction of its end. A correction like 1 / t then drifts, from one window to
# the next, by at least 0.4 of what remains; the factor on the drift leaves room for logarithms.
WINDOW = 0.7
DRIFT_FACTOR = 4.0
# The two last windows must start after this many relaxation times, and give the parameter to this fraction.
ONSET = 2.0
CRITICAL_ONSET = 6.0
WORST = 0.5
CORRECTED_POINTS = 6
# No fit is trusted beyond this, whatever its drift.
PRECISION = 1e-9
TOO_SHORT = "run too short for this law"
TOO_FEW_TIMES = "too few late times for this law"
TOO_FEW_TREES = "too few trees at late times"
REFUSED_LATE = "the curve is refused at late times"
TOO_SMALL = "the curve is lost in its error at late times"


class Fit(NamedTuple):
    parameter: str
    prediction: float
    t_min: float = math.nan
    t_max: float = math.nan
    value: float = math.nan
    error: float = math.nan
    note: str = ""


def predictions(law: Law) -> dict[str, float]:
    """The parameters that are fitted. Each is fitted with the others held, except that a slope frees the amplitude."""
    slopes = {"exponential": {"rate": law.rate}, "power": {"exponent": law.power}, "constant": {}}
    return (
        {"amplitude": law.amplitude}
        | slopes[law.form]
        | ({} if math.isnan(law.constant) else {"constant": law.constant})
    )


@lru_cache(maxsize=64)
def _projection(parameter: str, times: bytes, weights: bytes, corrected: bool) -> Array:
    """The row that gives a parameter by least squares. All curves have the same few windows, so it is kept."""
    t, root = np.frombuffer(times), np.sqrt(np.frombuffer(weights))
    x = t / t[-1]
    terms = {"amplitude": [], "rate": [-x], "exponent": [np.log(x)]}[parameter] + [np.ones_like(x)]
    terms += [1 / x, np.log(x) / x] * corrected
    return np.asarray(np.linalg.pinv(np.column_stack(terms) * root[:, None])[0] * root)


def _regress(law: Law, parameter: str, t: Array, values: Array, weights: Array, corrected: bool = False) -> Array:
    """Least squares on the logarithm, along the last axis of `values`.

    Critical laws are approached only like log(t) / t. With `corrected`, that term and 1 / t are fitted too.
    """
    weights = weights / weights.sum()
    if parameter == "constant":
        return np.asarray((values - law.amplitude * t**law.power) @ weights)
    with np.errstate(all="ignore"):
        logs = np.log(values if math.isnan(law.constant) else values - law.constant)
    first = (logs - law.log_shape(t)) @ _projection(parameter, t.astype(float).tobytes(), weights.tobytes(), corrected)
    return np.asarray(
        {"amplitude": np.exp(first), "rate": law.rate + first / t[-1], "exponent": law.power + first}[parameter]
    )


def _onset(law: Law) -> float:
    return (CRITICAL_ONSET if law.regime == "critical" else ONSET) * law.relaxation_time


def _windows(t: Array) -> list[slice]:
    """Up to three windows, the latest first, that share their ends."""
    windows: list[slice] = []
    end = len(t) - 1
    while len(windows) < 3 and end > 0 and (begin := int(np.searchsorted(t, WINDOW * t[end], "right")) - 1) >= 0:
        windows.append(slice(begin, end + 1))
        end = begin
    return windows


def _settled(
    law: Law, parameter: str, windows: list[slice], t: Array, values: Array, errors: Array
) -> tuple[float, float]:
    """The fit on the last window, and a bound on its error."""
    corrected = law.regime == "critical" and all(len(t[window]) >= CORRECTED_POINTS for window in windows)

    def fit(window: slice, curve: Array = values, corrected: bool = corrected) -> float:
        return float(_regress(law, parameter, t[window], curve[window], np.ones(len(t[window])), corrected))

    last, before, first = map(fit, windows)
    # The drift may pass through zero, so the corrections' own size is counted too.
    bias = max(DRIFT_FACTOR * abs(last - before), abs(last - first) / 2, abs(last - fit(windows[0], values, False)) / 4)
    if law.power < 0:
        bias = max(bias, abs(last) * (law.relaxation_time / t[windows[0].start]) ** (1 + corrected))
    # Errors of one sign move an amplitude most, and errors that change sign halfway move a slope most.
    noise = max(
        abs(fit(windows[0], values + signs * errors) - last) for signs in (1, np.sign(t - t[windows[0]].mean()))
    )
    return last, bias + noise + (PRECISION + law.error / law.amplitude) * abs(last)


def fit_solver(law: Law, t: Array, values: Array, errors: Array) -> list[Fit]:
    """`values` tend to the law itself: they are 1 - G_s where the law is for the complement."""
    usable = (t > 0) & np.isfinite(values) & (values > 1e3 * errors)
    lost = REFUSED_LATE if np.isnan(values[t >= WINDOW**3 * t.max()]).any() else "" if usable[-1] else TOO_SMALL
    longest, (t, values, errors) = t.max(), (array[usable] for array in (t, values, errors))
    windows = _windows(t)
    refusal = ""
    if longest * WINDOW**2 < _onset(law):
        refusal = TOO_SHORT
    elif len(windows) < 3 or t[windows[1].start] < _onset(law):
        refusal = lost or TOO_FEW_TIMES
    fits = []
    for parameter, prediction in predictions(law).items():
        fit = Fit(parameter, prediction, note=refusal or (lost if lost == REFUSED_LATE else TOO_SHORT))
        if not refusal:
            value, error = _settled(law, parameter, windows, t, values, errors)
            if error <= WORST * abs(value):
                fit = Fit(parameter, prediction, t[windows[0].start], t[-1], value, error)
        fits.append(fit)
    return fits


def fit_simulation(
    law: Law, solver_fits: list[Fit], t: Array, exact: Array, batches: Array, trees: Array, errors: Array
) -> list[Fit]:
    """Fit the mean of `batches`, whose rows are independent. `errors` is NaN where a point is unreliable.

    Errors at different times are correlated, so the noise of a fit comes from the jackknife over batches. Its bias is
    measured by fitting the solver's curve, `exact`, in the same way.
    """
    mean = trees @ batches / trees.sum()
    usable = (errors > 0) & (mean > 0) & (exact > 0) & np.isfinite(exact)
    latest = t[usable].max(initial=0.0)
    usable &= t >= max(_onset(law), WINDOW**2 * latest)
    t, exact, errors, mean, batches = (array[..., usable] for array in (t, exact, errors, mean, batches))
    left_out = (trees.sum() * mean - trees[:, None] * batches) / np.maximum(trees.sum() - trees, 1)[:, None]
    fits = []
    for solved in solver_fits:
        fit = Fit(solved.parameter, solved.prediction, note=solved.note or TOO_FEW_TREES)
        if not solved.note and len(t) > 1:
            curves = np.vstack([mean, exact, left_out])
            value, same, *others = _regress(law, solved.parameter, t, curves, (mean / errors) ** 2)
            noise = math.sqrt((len(others) - 1) * np.var(others))
            error = math.hypot(noise, abs(same - solved.value) + solved.error)
            if error <= WORST * abs(value):
                fit = Fit(solved.parameter, solved.prediction, t[0], t[-1], float(value), error)
        fits.append(fit)
    return fits
