"""The quantities as functions of time, for any initial population."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from surfbranch.arrays import Array, Scaled, plain
from surfbranch.errors import AccuracyError
from surfbranch.geometry.founders import Founders, is_single
from surfbranch.geometry.shape import Start
from surfbranch.theory.escape import deficit_limit
from surfbranch.theory.fields import Fields
from surfbranch.theory.medium import Field, Span
from surfbranch.theory.problem import Problem
from surfbranch.theory.superposition import joint_deficit, joint_series, mean_sum
from surfbranch.theory.taylor import taylor_coefficients

# Up to here Q_k comes from its recursion, with relative accuracy; beyond, from the generating function.
RECURSION_LIMIT = 12

Reading = Callable[[Start, Array], Scaled]


class Curves:
    """Times are D t. `fields` may hold solutions that already cover them."""

    def __init__(self, problem: Problem, founders: Founders, times: Array, fields: Fields | None = None) -> None:
        self.problem, self.founders, self.times = problem, founders, times
        later = times[times > 0] if times.any() else np.array([problem.medium.mixing_time])
        self.fields = fields or Fields(problem, Span(float(later.min()), float(later.max())))
        self._known: dict[tuple[str, int, Start], Scaled] = {}

    def _later(self, at: Reading, start: Start, times: Array) -> Scaled:
        return at(start, times)

    def _evaluate(self, at: Reading, initial: complex, start: Start) -> Scaled:
        positive = self.times > 0
        later = self._later(at, start, self.times[positive])
        if np.isnan(later.mantissa).any() or np.isnan(later.exponent).any():
            raise AccuracyError("the solution has left the range of a double; shorten the range of times")
        mantissa, exponent = np.full(len(self.times), initial, later.mantissa.dtype), np.zeros(len(self.times))
        mantissa[positive], exponent[positive] = later
        return Scaled(mantissa, exponent)

    def _read(self, name: str, k: int, field: Field, initial: float, start: Start) -> Scaled:
        if (name, k, start) not in self._known:
            self._known[name, k, start] = self._evaluate(field.at, initial, start)
        return self._known[name, k, start]

    def tree_survival(self, start: Start) -> Scaled:
        """The methods of this name are for the tree of one particle."""
        return self._read("survival", 0, self.fields.survival, 1.0, start)

    def tree_probability(self, k: int, start: Start) -> Scaled:
        if k == 0:
            return plain(np.maximum(1 - self.tree_survival(start).value(), 0.0))
        return self._read("probability", k, self.fields.probability(k), float(k == 1), start)

    def tree_moment(self, k: int, start: Start) -> Scaled:
        """N_k / k!."""
        return self._read("moment", k, self.fields.moment(k), 1 / math.factorial(k), start)

    def tree_extinction_density(self, start: Start) -> Scaled:
        problem = self.problem
        absorbed, catalysed = problem.medium.contact(start)
        lethal = problem.qc * problem.offspring.probability(0)
        initial = problem.decay + absorbed + (lethal and lethal * catalysed)
        return self._read("extinction_density", 0, self.fields.extinction_density, initial, start)

    def survival(self) -> Scaled:
        return joint_deficit(self.founders, self.tree_survival)

    def deficit(self, amplitude: complex) -> Scaled:
        """1 - G_s, for amplitude = 1 - s."""
        if amplitude == 1:
            return self.survival()
        return joint_deficit(self.founders, partial(self._evaluate, self.fields.deficit(amplitude).at, amplitude))

    def generating(self, s: float) -> Scaled:
        return plain(1 - self.deficit(1.0 - s).value())

    def probability(self, k: int) -> Scaled:
        if k == 0:
            return self.generating(0.0)
        if k > RECURSION_LIMIT:
            mantissa, exponent = self.distribution(np.array([k]))
            return Scaled(mantissa[0], exponent)
        if is_single(self.founders):
            return self.tree_probability(k, self.founders[0].start)

        def series(start: Start) -> Array:
            return np.array([self.tree_probability(j, start).value() for j in range(k + 1)])

        return plain(joint_series(self.founders, series)[k])

    def distribution(self, orders: Array) -> Scaled:
        """Q_k for these k > 0, along the first axis, accurate to a small fraction of the survival probability."""
        tilt, medium = -max(self.problem.lambda0, 0.0) * self.times, self.problem.medium
        tolerance = max(1e-11, 10 * medium.noise)
        series = taylor_coefficients(lambda s: -self.deficit(1 - s).value(tilt), orders, tolerance, medium.coarse)
        return Scaled(series, tilt)

    def moment(self, k: int) -> Scaled:
        return joint_moment(self.founders, k, self.tree_moment)

    def variance(self) -> Scaled:
        mean, square = self.moment(1), self.moment(2)
        mean_squared = Scaled(mean.mantissa**2, 2 * mean.exponent).value(square.exponent)
        return Scaled(square.mantissa - mean_squared, square.exponent)

    def over_squared_mean(self, values: Scaled) -> Scaled:
        mean = self.moment(1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return Scaled(values.mantissa / mean.mantissa**2, values.exponent - 2 * mean.exponent)

    def squared_variation(self) -> Scaled:
        return self.over_squared_mean(self.variance())

    def extinction_density(self) -> Scaled:
        if is_single(self.founders):
            return self.tree_extinction_density(self.founders[0].start)

        def series(start: Start) -> Array:
            return np.array([self.tree_probability(0, start).value(), self.tree_extinction_density(start).value()])

        # The derivative of a product is the first-order term of a series. Where a single density is infinite at
        # t = 0, the limit depends on how the other trees start, and is left undefined.
        with np.errstate(invalid="ignore"):
            return plain(joint_series(self.founders, series)[1])

    def density(self, points: Array) -> Scaled:
        """The mean number per unit volume, with shape (len(times), len(points)). All times must be positive."""
        problem = self.problem
        return mean_sum(self.founders, lambda x: problem.medium.densities(problem.reaction, x, points, self.times))

    def count(self, region: Any) -> Scaled:
        """The mean number in a region. All times must be positive."""
        problem = self.problem
        return mean_sum(self.founders, lambda x: problem.medium.counts(problem.reaction, x, region, self.times))

    def events(self, wall: str) -> Scaled:
        """The mean number of reactions on a wall, up to times that may be inf."""
        at = partial(self.problem.medium.events, self.problem.reaction, wall)
        return mean_sum(self.founders, partial(self._evaluate, at, 0.0))


def joint_moment(founders: Founders, k: int, single: Callable[[int, Start], Scaled]) -> Scaled:
    """N_k of the whole population, from N_j / j! of single trees."""
    if is_single(founders):
        mantissa, exponent = single(k, founders[0].start)
        return Scaled(mantissa * float(math.factorial(k)), exponent)
    terms = {cohort.start: [single(j, cohort.start) for j in range(1, k + 1)] for cohort in founders}
    # Rescaling the series' variable keeps every term in range.
    growth = np.max(
        [np.where(t.mantissa == 0, -1e3, t.exponent) / j for s in terms.values() for j, t in enumerate(s, 1)], 0
    )
    series = {
        x: np.array([np.ones_like(growth)] + [t.value(j * growth) for j, t in enumerate(s, 1)])
        for x, s in terms.items()
    }
    return Scaled(joint_series(founders, series.__getitem__)[k] * float(math.factorial(k)), k * growth)


def survival_limit(problem: Problem, founders: Founders) -> Scaled:
    def single(start: Start) -> Scaled:
        if problem.escapes:
            return plain(deficit_limit(problem, 1.0, start))
        if problem.regime == "supercritical":
            return plain(problem.survival_limit.at(start))
        return plain(float(problem.regime == "critical" and not problem.branches))

    return joint_deficit(founders, single)
