"""Estimates by maximum likelihood, with their errors, their intervals, and what must be said of them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from surfbranch.accuracy.estimate import REFUSED
from surfbranch.arrays import Array
from surfbranch.digits import rounded, with_error
from surfbranch.errors import AccuracyError, InputError, MemoryShortage
from surfbranch.inverse.answer import Answer, Reporter, Row, Say, unanswered
from surfbranch.inverse.axes import Axis
from surfbranch.inverse.family import Family
from surfbranch.inverse.fitting import Fit, RatioChart, best_fit
from surfbranch.inverse.goodness import DRAWN_POINTS, goodness
from surfbranch.inverse.profiles import LONGEST, HigherPeak, Peak, Profile, profile
from surfbranch.inverse.runs import Runs

# The solver's errors may move an estimate by at most this fraction of its standard error.
MOST_SHIFT = 0.2
MOST_RESTARTS = 4
# The curvature at the maximum gives the standard error, unless the profile is wider or narrower by this factor.
CONSISTENT = 1.5
# Below this p-value, the model is said not to fit.
MISFIT = 0.01
ON_BOUND, NOT_IDENTIFIED = "on a bound", "not identified"
NO_LIMIT = "no lower limit", "no upper limit"
CURES = {
    ON_BOUND: "It has no standard error there; quote its interval.",
    NOT_IDENTIFIED: "Other values explain the data as well. Fix it or another number, or observe other times.",
    **dict.fromkeys(NO_LIMIT, "The data bound it from one side only. Add runs, or fix another number."),
}


class Impossible(InputError):
    """The data contradict every model of the family."""


class Traced(NamedTuple):
    """One number's profile, its position at the maximum, and its standard error by the curvature there."""

    key: str
    axis: Axis
    position: float
    width: float
    profile: Profile

    def row(self) -> Row:
        key, axis, position, width, profile = self
        ends = profile.low, profile.high
        low, high = (
            axis.number(end) if math.isfinite(end) else limit for end, limit in zip(ends, axis.limits, strict=True)
        )
        edges = [abs(position - bound) < 1e-9 for bound in axis.bounds]
        endless = any(edge and not attained for edge, attained in zip(edges, axis.attains, strict=True))
        # Where the likelihood only levels off, the search ends anywhere.
        endless |= profile.width > LONGEST and any(map(math.isinf, ends)) and not any(edges)
        if profile.flat or endless or all(map(math.isinf, ends)):
            return Row(key, low=low, high=high, note=NOT_IDENTIFIED)
        if any(edges):
            return Row(key, axis.number(position), math.nan, low, high, ON_BOUND)
        width = width if 1 / CONSISTENT < width / profile.width < CONSISTENT else profile.width
        # An interval may well reach down to a rate of 0.
        notes = [note for note, end in zip(NO_LIMIT, (low, high), strict=True) if math.isinf(end)]
        notes += NO_LIMIT[:1] if low == 0 and not axis.attains[0] else ()
        return Row(key, axis.number(position), width * axis.slope(position), low, high, "".join(notes))


def _check(fit: Fit, peak: Peak) -> None:
    """An error d in the logarithms shifts no estimate by more than sqrt(sum d^2) of its standard error."""
    runs = fit.runs
    (fine, lost), (coarse, _) = (
        one.logarithms(*fit.curves(peak.point, bool(n))) for n, one in enumerate(fit.likelihoods)
    )
    if lost.any():
        more = f", and {count:,} more," if (count := runs.repeats[lost].sum() - 1) else ""
        raise Impossible(
            f"the data are impossible under this model: the run with {runs.describe(int(lost.argmax()))}{more} has a "
            f"probability of 0, or one too small to compute, at the best values of {', '.join(fit.free)}"
        )
    squares = runs.repeats * (fine - coarse) ** 2
    if (shift := math.sqrt(squares.sum())) > MOST_SHIFT:
        raise AccuracyError(
            f"the solver's errors could move the estimates by {shift:.2g} standard errors, most of all through the "
            f"run with {runs.describe(int(squares.argmax()))}"
        )


def _covariance_root(fit: Fit, peak: Peak) -> Array:
    """With the numbers that lie on a bound held there."""
    inside = (np.abs(peak.point - fit.objective.box) > 1e-9).all(axis=0)
    if not peak.parabola or inside.all():
        return peak.widths
    root = np.zeros((len(inside), inside.sum()))
    root[inside] = peak.parabola._replace(hessian=peak.parabola.hessian[inside][:, inside]).widths(LONGEST)
    return root


def _profiles(fit: Fit, peak: Peak) -> Iterator[Traced | Row]:
    root, profiles = _covariance_root(fit, peak), []
    for number, (key, axis) in enumerate(zip(fit.free, fit.axes, strict=True)):
        fit.reporter.task, width = f"the profile of {key}", float(np.linalg.norm(root[number]))
        profiles.append(profile(fit.objective, peak, number))
        yield Traced(key, axis, peak.point[number], width, profiles[-1])
    if not fit.has_ratio(peak.point):
        return
    fit.reporter.task, chart = "the profile of the ratio", RatioChart(fit, peak)
    if chart.fixed:
        yield Row("ratio", ratio := chart.axis.guess, 0.0, ratio, ratio, "the free numbers do not change it")
        return
    try:
        traced = profile(chart.objective, chart.peak, chart.pivot)
    except HigherPeak as higher:
        raise HigherPeak(chart.point(higher.point)) from None
    width = float(np.linalg.norm(chart.slopes @ root))
    yield Traced("ratio", chart.axis, chart.peak.point[chart.pivot], width, chart.closed(traced, profiles[chart.pivot]))


def _verdict(ratio: Row) -> str:
    if ratio.low > 1 or ratio.high < 1:
        return f"{'above' if ratio.low > 1 else 'below'} the critical rate"
    return "the data cannot tell which side of the critical rate"


def _described(row: Row) -> str:
    """A limit gets the digits of the value, but about two if it is far smaller, or if there is no error."""
    low, high = (rounded(limit, np.fmin(row.error, abs(limit)) / 10) for limit in (row.low, row.high))
    return f"{row.note if math.isnan(row.value) else with_error(row.value, row.error)} (95%: {low} to {high})"


def _answer(fit: Fit, peak: Peak, traces: Sequence[Traced | Row]) -> Answer:
    rows, runs = [one.row() if isinstance(one, Traced) else one for one in traces], fit.runs
    test = goodness(fit.likelihoods[0], fit.curves(peak.point)[0])
    p_value = test.p_value(sum(not math.isnan(row.error) for row in rows[: len(fit.free)]))
    arrays = dict(test.arrays)
    for one in (one for one in traces if isinstance(one, Traced)):
        arrays[f"profile/{one.key}"] = np.array([list(map(one.axis.number, one.profile.positions)), one.profile.roots])
    if not runs.counted:
        values, times = fit.values(peak.point), np.linspace(0, 1, DRAWN_POINTS) ** 2 * runs.times[-1]
        law = fit.family.solver(values).curve("survival", None, fit.family.founders(values), times)
        arrays["law"] = np.array([times, law.value])
    headline = {f"Fitted {row.parameter}": _described(row) for row in rows}
    facts: dict[str, Any] = {"runs": int(runs.repeats.sum()), "log_likelihood": -peak.value, "p_value": p_value}
    if rows[-1].parameter == "ratio":
        headline["Fitted regime"] = facts["regime"] = _verdict(rows[-1])
    headline["Goodness of fit"] = "too few runs to test" if math.isnan(p_value) else f"p = {p_value:.2g}"
    warnings = [(f"{row.parameter}: {row.note}", CURES[row.note]) for row in rows if row.note in CURES]
    if p_value < MISFIT:
        cure = "The errors then mean little. Check the start, the geometry and the offspring law, or free more numbers."
        warnings.append((f"the model does not fit the data (p = {p_value:.2g})", cure))
    return Answer(rows, arrays, facts | {"headline": headline, "warnings": warnings})


def infer(family: Family, runs: Runs, free: Sequence[str], say: Say) -> Answer:
    """Raises `Impossible`. A fit that the solver cannot support is refused whole."""
    try:
        fit, peak = best_fit(family, runs, free, Reporter(say))
        for _ in range(MOST_RESTARTS):
            _check(fit, peak)
            try:
                return _answer(fit, peak, list(_profiles(fit, peak)))
            except HigherPeak as higher:
                peak = fit.peak(higher.point)
        raise AccuracyError("the search did not settle on one maximum of the likelihood")
    except MemoryShortage:
        raise
    except AccuracyError as error:
        cure = "Start from a better guess, free fewer numbers, check that run, or change solver.tolerance."
        return unanswered(list(free), REFUSED, f"the estimates are refused: {error}", cure)
