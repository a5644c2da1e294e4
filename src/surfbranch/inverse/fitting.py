"""The likelihood of some runs over the free numbers of a model, and the search for its maximum."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product

import numpy as np
from scipy.optimize import root_scalar

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError, InputError
from surfbranch.inverse.answer import Reporter
from surfbranch.inverse.axes import Axis, axis_of, rate_axis
from surfbranch.inverse.family import Family
from surfbranch.inverse.likelihood import Likelihood
from surfbranch.inverse.profiles import FINE_STENCIL, LONGEST, STENCIL, TRUSTED, Peak, Profile, settle
from surfbranch.inverse.runs import Runs
from surfbranch.inverse.search import Objective, search
from surfbranch.theory.curves import Curves
from surfbranch.theory.problem import why_no_critical_rate

# The first and the last radius of the search, after which Newton's method takes over.
RADIUS, ACCURACY = 0.5, 0.03
# Where the first guess leads nowhere, the search begins again from the best few of these: multiples of the critical
# rate, and of the diffusivity at which a particle crosses the domain in the runs' typical time.
OTHER_RATES, OTHER_DIFFUSIVITIES, MOST_GUESSES = (0.7, 1.5), (0.03, 0.3, 3.0), 2
# The step by which the ratio is differentiated.
STEP = 1e-2
RANGE_POINTS = 17


class Fit:
    """`objective` is minus the log-likelihood, over the positions of the free numbers on their `axes`."""

    def __init__(self, family: Family, runs: Runs, guess: Mapping[str, float], reporter: Reporter) -> None:
        self.family, self.runs, self.free, self.reporter = family, runs, list(guess), reporter
        self.axes = [axis_of(family, key, value) for key, value in guess.items()]
        self.guess = np.array([axis.position(axis.guess) for axis in self.axes])
        self.likelihoods = Likelihood(runs), Likelihood(runs, coarse=True)
        self.objective = Objective(self._loss, np.array([axis.bounds for axis in self.axes]).T)
        self._lost: dict[bytes, bool] = {}

    def values(self, point: Array) -> dict[str, float]:
        return {key: axis.number(x) for key, axis, x in zip(self.free, self.axes, point.tolist(), strict=True)}

    def curves(self, point: Array, coarse: bool = False) -> tuple[Curves, float]:
        """With the diffusivity."""
        solver, founders = self.family.solver(values := self.values(point)), self.family.founders(values)
        problem = solver.resolved(founders, float(self.runs.times[self.runs.times > 0][0]), coarse=coarse)
        return self.likelihoods[coarse].curves(problem, founders, solver.diffusivity), solver.diffusivity

    def _loss(self, point: Array) -> float:
        self.reporter.count()
        logs, lost = self.likelihoods[0].logarithms(*self.curves(point))
        self._lost[point.tobytes()] = bool(lost.any())
        return -float(self.runs.repeats @ logs)

    def loses_runs(self, point: Array) -> bool:
        """Whether the probability of some is lost in noise. The likelihood is then level, and may trap a search."""
        return self.objective(point) == math.inf or self._lost[point.clip(*self.objective.box).tobytes()]

    def peak(self, start: Array) -> Peak:
        self.reporter.task = "the maximum of the likelihood"
        if self.objective(start) == math.inf:
            raise next(iter(self.objective.failures), AccuracyError("the likelihood is not finite"))
        widths = np.eye(len(start)) * min(2 / math.sqrt(self.runs.repeats.sum()), LONGEST)
        stencil = FINE_STENCIL if self.family.domain.analytic else STENCIL
        return settle(self.objective, search(self.objective, start, RADIUS, ACCURACY), widths, TRUSTED[0], 2, stencil)

    def critical_rate(self, point: Array) -> float:
        return self.family.solver(self.values(point)).problem.qc_crit

    def has_ratio(self, point: Array) -> bool:
        values = self.values(point)
        shape, decay = self.family.shape(values), self.family.solver(values).decay
        return not why_no_critical_rate(shape, self.family.offspring, decay)


def _other_guesses(first: Fit) -> Iterator[dict[str, float]]:
    family, runs, size = first.family, first.runs, first.family.domain.shape.size
    time = float(np.median(runs.times[runs.times > 0]))
    usual = {key: 1 / size for key in first.free if key.endswith(".qa")} | {"decay": 0.1 / time}
    for rate, diffusivity in product(OTHER_RATES, OTHER_DIFFUSIVITIES):
        guess = usual | {"diffusivity": diffusivity * size**2 / time}
        guess = {key: guess.get(key, family.value(key)) for key in first.free}
        with suppress(AccuracyError):
            critical = family.solver(guess).problem.qc_crit
            yield guess | ({"qc": rate * (critical if 0 < critical < math.inf else 1 / size)} if "qc" in guess else {})


def best_fit(family: Family, runs: Runs, free: Sequence[str], reporter: Reporter) -> tuple[Fit, Peak]:
    """From the study's own numbers, and from others if those make some runs all but impossible."""
    first, found = Fit(family, runs, {key: family.value(key) for key in free}, reporter), []
    if not first.loses_runs(first.guess):
        found.append((first, first.peak(first.guess)))
        if not first.loses_runs(found[0][1].point):
            return found[0]
    guesses = {tuple(guess.values()): guess for guess in _other_guesses(first)}
    fits = [first] * (not found) + [Fit(family, runs, guess, reporter) for guess in guesses.values()]
    for fit in sorted(fits, key=lambda fit: fit.objective(fit.guess))[:MOST_GUESSES]:
        if not found or fit.objective(fit.guess) < math.inf:
            found.append((fit, peak := fit.peak(fit.guess)))
            if not fit.loses_runs(peak.point):
                break
    return min(found, key=lambda pair: pair[1].value)


class RatioChart:
    """The same objective, with the ratio qc / qc_crit in the place of the free number that it depends on most."""

    def __init__(self, fit: Fit, peak: Peak) -> None:
        self._fit, self._top = fit, peak.point
        self.axis: Axis = rate_axis(self._ratio(peak.point), 0.5)
        low, high = fit.objective.box
        here, steps = self._position(peak.point), np.where(peak.point + STEP < high, STEP, -STEP)
        self.slopes = np.array([self._slope(here, step) for step in np.diag(steps)]) / steps
        self.pivot = fit.free.index("qc") if "qc" in fit.free else int(np.abs(self.slopes).argmax())
        self.fixed = not self.slopes[self.pivot]
        (jacobian := np.eye(len(low)))[self.pivot] = self.slopes
        (point := peak.point.copy())[self.pivot] = here
        (box := np.array([low, high]))[:, self.pivot] = self.axis.bounds
        self.peak = Peak(point, peak.value, jacobian @ peak.widths, None)
        self.objective = Objective(lambda point: fit.objective(self.point(point)), box)

    def _ratio(self, point: Array) -> float:
        problem = self._fit.family.solver(self._fit.values(point)).problem
        if math.isnan(problem.ratio):
            raise InputError("there is no critical rate")
        return problem.ratio

    def _position(self, point: Array) -> float:
        return self.axis.position(self._ratio(point))

    def _slope(self, here: float, step: Array) -> float:
        """The change over a step, to second order if there is room."""
        positions = Objective(self._position, self._fit.objective.box)
        inside = np.array_equal(self._top - step, (self._top - step).clip(*positions.box))
        ahead, behind = positions(self._top + step) - here, here - positions(self._top - step) if inside else math.inf
        changes = [change for change in (ahead, behind) if math.isfinite(change)]
        return sum(changes) / max(len(changes), 1)

    def closed(self, own: Profile, pivot: Profile) -> Profile:
        """If one number alone sets the ratio, an open end lies where that number takes it, as at qa = inf."""
        fit, ends = self._fit, np.array([pivot.low, pivot.high])
        ends = np.where(fit.axes[self.pivot].attains, ends.clip(*fit.objective.box[:, self.pivot]), ends)
        alone = np.count_nonzero(np.abs(self.slopes) > 1e-9) == 1 and fit.free[self.pivot] != "qc"
        if not alone or np.isinf(ends).any() or math.isfinite(own.high - own.low):
            return own
        positions, axis = Objective(self._position, fit.objective.box), np.arange(len(self._top)) == self.pivot
        reached = [positions(np.where(axis, x, self._top)) for x in np.linspace(ends[0], ends[1], RANGE_POINTS)]
        low = own.low if own.low > -math.inf else min(*reached, own.positions[0])
        return own._replace(low=low, high=own.high if own.high < math.inf else max(*reached, own.positions[-1]))

    def point(self, charted: Array) -> Array:
        """Raises `InputError` if no model has that ratio."""
        fit, pivot, wanted = self._fit, self.pivot, float(charted[self.pivot])
        (point := charted.copy())[pivot] = self._top[pivot]
        if fit.free[pivot] == "qc":
            point[pivot] = fit.axes[pivot].position(self.axis.number(wanted) * fit.critical_rate(point))
        else:
            point[pivot] = self._root(
                lambda x: self._position(np.where(np.arange(len(point)) == pivot, x, point)) - wanted
            )
        if not fit.objective.box[0, pivot] - 1e-9 <= point[pivot] <= fit.objective.box[1, pivot] + 1e-9:
            raise InputError("no model has that ratio")
        return point

    def _root(self, miss: Callable[[float], float]) -> float:
        start, (low, high) = self._top[self.pivot], self._fit.objective.box[:, self.pivot]
        if not (first := miss(start)):
            return float(start)
        for stretch in (1.3, 3, 10, 100):
            end = min(max(start - stretch * first / self.slopes[self.pivot], low), high)
            if miss(end) * first <= 0:
                return float(root_scalar(miss, bracket=(start, end), xtol=1e-7).root)
        return math.nan
