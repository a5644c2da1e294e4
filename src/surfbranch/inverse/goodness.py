"""How well the fitted law describes the runs: a chi-squared test, and the two side by side for the figure."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from surfbranch.arrays import Array
from surfbranch.inverse.likelihood import Likelihood
from surfbranch.inverse.runs import Runs
from surfbranch.theory.curves import Curves

# A bin expects at least this many runs.
LEAST_EXPECTED = 8
TIME_BINS, COUNT_BINS = 20, 14
# Counts from many times are pooled in so many groups, each of at least the second number of runs.
MOST_GROUPS, LEAST_GROUP = 6, 60
DRAWN_POINTS = 400


class Goodness(NamedTuple):
    """`bins` counts those whose contents are not fixed by the others."""

    statistic: float
    bins: int
    arrays: dict[str, Array]

    def p_value(self, fitted: int) -> float:
        """NaN if there are too few runs for a test."""
        return float(chdtrc(self.bins - fitted, self.statistic)) if self.bins > fitted else math.nan


def _kaplan_meier(runs: Runs) -> tuple[Array, Array, Array]:
    """The distinct times, the share that survives each, and Greenwood's standard error of its logarithm."""
    times, same = np.unique(runs.times, return_inverse=True)
    deaths, at_risk = (
        np.bincount(same, runs.repeats * runs.outcomes),
        np.bincount(same, runs.repeats)[::-1].cumsum()[::-1],
    )
    return (
        times,
        np.cumprod(1 - deaths / at_risk),
        np.sqrt(np.cumsum(deaths / at_risk / np.maximum(at_risk - deaths, 1))),
    )


def _of_extinctions(likelihood: Likelihood, curves: Curves) -> Goodness:
    """Akritas's test, which holds under any censoring: on the scale of the cumulative hazard, deaths come at rate 1."""
    runs, hazards = likelihood.runs, np.maximum.accumulate(likelihood.cumulative_hazards(curves))
    exposure = np.cumsum(np.diff(hazards, prepend=0.0) * runs.repeats[::-1].cumsum()[::-1])
    bins = int(min(exposure[-1] / LEAST_EXPECTED, TIME_BINS))
    observed, expected = np.histogram(exposure, bins or 1, (0, exposure[-1] or 1), weights=runs.repeats * runs.outcomes)
    statistic = float(((observed - expected[1]) ** 2).sum() / expected[1])
    times, alive, errors = _kaplan_meier(runs)
    marks = np.concatenate([np.linspace(0, times[-1], DRAWN_POINTS), times[:: 1 + len(times) // DRAWN_POINTS]])
    shown = np.unique(np.searchsorted(times, marks))
    return Goodness(statistic, bins, {"observed": np.array([times, alive, errors])[:, shown]})


def _groups(runs: Runs) -> list[Array]:
    """Neighbours in time. Those at one time stay together."""
    later = np.flatnonzero(runs.times > 0)
    same = np.unique(runs.times[later], return_inverse=True)[1]
    sizes = np.bincount(same, runs.repeats[later])
    count = min(max(sizes.sum() // LEAST_GROUP, 1), MOST_GROUPS)
    group = ((sizes.cumsum() - sizes / 2) * count // sizes.sum())[same]
    return [later[group == number] for number in np.unique(group)]


def _bin_starts(expected: Array) -> Array:
    """Each bin takes an even share of what is left, so that a heap at 0 does not use up the others."""
    starts, passed = [0], np.append(0, expected.cumsum())
    while len(starts) < COUNT_BINS:
        share = max((passed[-1] - passed[starts[-1]]) / (COUNT_BINS + 1 - len(starts)), LEAST_EXPECTED)
        start = int(np.searchsorted(passed, passed[starts[-1]] + share))
        if start >= len(expected) or passed[-1] - passed[start] < LEAST_EXPECTED:
            break
        starts.append(start)
    return np.array(starts)


def _of_counts(likelihood: Likelihood, curves: Curves) -> Goodness:
    """Pearson's test. The last bin of each group is open."""
    runs, (nodes, columns, weights) = likelihood.runs, likelihood.interpolation
    table, statistic, bins, arrays = likelihood.distributions(curves, max(runs.outcomes.max(), 1)), 0.0, 0, {}
    for number, own in enumerate(_groups(runs)):
        total, shares = runs.repeats[own].sum(), weights[own] * runs.repeats[own, None]
        expected = np.maximum(table @ np.bincount(columns[own].ravel(), shares.ravel(), len(nodes)), 0.0)
        observed = np.bincount(runs.outcomes[own], runs.repeats[own], len(expected))
        arrays[f"counts/{number}"] = np.array([observed, expected])[:, : max(runs.outcomes[own].max(), 1) + 1]
        arrays[f"times/{number}"] = runs.times[own[[0, -1]]]
        expected[-1] += max(total - expected.sum(), 0.0)
        starts = _bin_starts(expected)
        observed, expected = np.add.reduceat(observed, starts), np.add.reduceat(expected, starts)
        statistic, bins = statistic + float(((observed - expected) ** 2 / expected).sum()), bins + len(starts) - 1
    return Goodness(statistic, bins, arrays)


def goodness(likelihood: Likelihood, curves: Curves) -> Goodness:
    return (_of_counts if likelihood.runs.counted else _of_extinctions)(likelihood, curves)
