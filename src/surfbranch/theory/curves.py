"""The quantities as functions of time, for any initial population."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array, Scaled, scaled_sum
from surfbranch.errors import AccuracyError
from surfbranch.geometry.founders import Founders, is_single
from surfbranch.geometry.shape import Start
from surfbranch.theory.escape import deficit_limit
from surfbranch.theory.fields import NOISY, Fields
from surfbranch.theory.medium import Field, Span
from surfbranch.theory.problem import Problem
from surfbranch.theory.superposition import joint_deficit, joint_series, mean_sum
from surfbranch.theory.taylor import taylor_coefficients

# Up to here Q_k comes from its recursion, with relative accuracy; beyond, from the generating function.
RECURSION_LIMIT = 12
# Far from a fast catalyst, a moment is a small part of a large field, and has the errors of this fraction of that.
PEAK_SHARE = 0.02
# The natural size of a number of events, while they are still to come.
EARLY_EVENTS = 1e-2


def plain(values: Array | float) -> Scaled:
    return Scaled(np.asarray(values), np.zeros(np.shape(values)))


class Curve(NamedTuple):
    """Values, and the size below which they are accurate in absolute terms only.

    `peak` is the size of the field that they were read from, where its errors may swamp a value far below it.
    """

    values: Scaled
    size: Scaled
    peak: Scaled = plain(0.0)


class Curves:
    """`fields` may hold solutions that already cover these times.

    With as many times `again`, each curve has three parts: itself, and from beside its starts at both sets of times.
    """

    def __init__(
        self,
        problem: Problem,
        founders: Founders,
        times: Array,
        fields: Fields | None = None,
        again: Array | None = None,
    ) -> None:
        times, self._thrice = times if again is None else np.concatenate([times, times, again]), again is not None
        self.problem, self.founders, self.times = problem, founders, times
        self._positive = times > 0
        later = times[self._positive] if self._positive.any() else np.array([problem.medium.mixing_time])
        self.fields = fields or Fields(problem, Span(float(later.min()), float(later.max())))
        self._least = problem.medium.floor / min(problem.medium.tolerance, 1e-3)

    def _read(self, field: Field, initial: complex, start: Start) -> Scaled:
        return self._evaluate(field.at, initial, start)

    def _evaluate(self, at: Callable[[Start, Array], Scaled], initial: complex, start: Start) -> Scaled:
        times = self.times[self._positive]
        if self._thrice and not isinstance(start, str):
            parts = map(at, (start, self.problem.medium.beside(start)), np.split(times, [len(times) // 3]))
            later = Scaled(*map(np.concatenate, zip(*parts, strict=True)))
        else:
            later = at(start, times)
        if np.isnan(later.mantissa).any() or np.isnan(later.exponent).any():
            raise AccuracyError("the solution has left the range of a double; shorten the range of times")
        mantissa, exponent = np.full(len(self.times), initial, later.mantissa.dtype), np.zeros(len(self.times))
        mantissa[self._positive], exponent[self._positive] = later
        return Scaled(mantissa, exponent)

    def _size(self, rate: float, critical_power: int = 0, floor: float = 0.0) -> Scaled:
        """The size below which a curve that decays at this rate, or like this power of t, has absolute accuracy."""
        lateness = np.maximum(self.times / self.problem.medium.mixing_time, 1.0)
        fraction = self._least * lateness ** (critical_power * (self.problem.regime == "critical"))
        return Scaled(np.maximum(fraction, floor), -max(rate, 0.0) * self.times)

    def _extinct(self, start: Start) -> Array:
        return np.maximum(1 - self._read(self.fields.survival, 1.0, start).value(), 0.0)

    def deficit(self, amplitude: complex) -> Curve:
        """1 - G_s, for amplitude = 1 - s."""
        field = self.fields.survival if amplitude == 1 else self.fields.deficit(amplitude)
        values = joint_deficit(self.founders, partial(self._read, field, amplitude))
        return Curve(values, self._size(self.problem.lambda0, -1))

    def survival(self) -> Curve:
        return self.deficit(1.0)

    def generating(self, s: float) -> Curve:
        return Curve(plain(1 - self.deficit(1.0 - s).values.value()), plain(1.0))

    def probability(self, k: int) -> Curve:
        if k == 0:
            return self.generating(0.0)
        if k > RECURSION_LIMIT:
            values, size, _ = self.distribution(np.array([k]))
            return Curve(Scaled(values.mantissa[0], values.exponent), size)

        def single(j: int, start: Start) -> Scaled:
            return self._read(self.fields.probability(j), float(j == 1), start)

        def series(start: Start) -> Array:
            return np.array([self._extinct(start)] + [single(j, start).value() for j in range(1, k + 1)])

        if not is_single(self.founders):
            return Curve(
                plain(joint_series(self.founders, series)[k]), self._size(self.problem.dying_rate, floor=NOISY)
            )
        start, size = self.founders[0].start, self._size(self.problem.dying_rate, -2)
        if floor := self.fields.probability_floor(k):
            mantissa, exponent = single(1, start)
            size = scaled_sum([size, Scaled(floor * np.abs(mantissa), exponent)])
        return Curve(single(k, start), size)

    def distribution(self, orders: Array) -> Curve:
        """Q_k for these k > 0, along the first axis, accurate to a small fraction of the survival probability."""
        tilt = -max(self.problem.lambda0, 0.0) * self.times
        tolerance = max(1e-11, 10 * self.problem.medium.noise)
        series = taylor_coefficients(
            lambda s: -self.deficit(1 - s).values.value(tilt), orders, tolerance, self.problem.medium.coarse
        )
        return Curve(Scaled(series, tilt), self.survival().values)

    def moment(self, k: int) -> Curve:
        def single(j: int, start: Start) -> Scaled:
            return self._read(self.fields.moment(j), 1 / math.factorial(j), start)

        values = joint_moment(self.founders, k, single)
        if not self.problem.medium.erratic:
            return Curve(values, self._size(self.problem.lambda0))
        peak, later = np.zeros(len(self.times)), self.times[self._positive]
        peak[self._positive] = np.abs(self.fields.moment(k).boundary(later)).max(axis=1, initial=0.0)
        exponent = self.fields.moment_rate(k) * self.times
        return Curve(values, self._size(self.problem.lambda0), Scaled(PEAK_SHARE * math.factorial(k) * peak, exponent))

    def variance(self) -> Curve:
        mean, (square, _, peak) = self.moment(1).values, self.moment(2)
        mean_squared = Scaled(mean.mantissa**2, 2 * mean.exponent).value(square.exponent)
        return Curve(Scaled(square.mantissa - mean_squared, square.exponent), square, peak)

    def squared_variation(self) -> Curve:
        mean = self.moment(1).values
        with np.errstate(divide="ignore", invalid="ignore"):
            return Curve(*(Scaled(m / mean.mantissa**2, e - 2 * mean.exponent) for m, e in self.variance()))

    def extinction_density(self) -> Curve:
        problem = self.problem

        def single(start: Start) -> Scaled:
            absorbed, catalysed = problem.medium.contact(start)
            lethal = problem.qc * problem.offspring.probability(0)
            initial = problem.decay + absorbed + (lethal and lethal * catalysed)
            return self._read(self.fields.extinction_density, initial, start)

        # A density is small if the probability that it adds up to, over the time so far, is small.
        fraction, exponent = self._size(problem.dying_rate, -2)
        size = Scaled(
            fraction / np.minimum(np.maximum(self.times, self.fields.span.first), problem.medium.mixing_time), exponent
        )
        if is_single(self.founders):
            return Curve(single(self.founders[0].start), size)
        # The derivative of a product is the first-order term of a series. Where a single density is infinite at
        # t = 0, the limit depends on how the other trees start, and is left undefined.
        with np.errstate(invalid="ignore"):
            joint = joint_series(self.founders, lambda start: np.array([self._extinct(start), single(start).value()]))
        return Curve(plain(joint[1]), plain(mean_sum(self.founders, single).value() + size.value()))

    def density(self, points: Array) -> Curve:
        """The mean number per unit volume, with shape (len(times), len(points)). All times must be positive."""
        medium = self.problem.medium
        values = mean_sum(self.founders, lambda x: medium.densities(self.problem.reaction, x, points, self.times))
        mean = self.moment(1).values
        # In open space, the particles spread over ever more room.
        room = (
            self.problem.mode.integral**2
            if medium.bounded
            else medium.weights.sum() * self.times**0.5 * (1 + self.times / medium.crossing_time)
        )
        return Curve(values, Scaled((mean.mantissa / room)[:, None], mean.exponent[:, None]))

    def count(self, region: Any) -> Curve:
        """The mean number in a region. All times must be positive."""
        medium = self.problem.medium
        values = mean_sum(self.founders, lambda x: medium.counts(self.problem.reaction, x, region, self.times))
        return Curve(values, self.moment(1).values)

    def events(self, wall: str) -> Curve:
        """The mean number of reactions on a wall. At t = inf it keeps its relative accuracy, however small it is."""
        at = partial(self.problem.medium.events, self.problem.reaction, wall)
        values = mean_sum(self.founders, partial(self._evaluate, at, 0.0))
        return Curve(values, plain(np.where(np.isinf(self.times), 0.0, EARLY_EVENTS * self._least)))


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


def survival_limit(problem: Problem, founders: Founders) -> Curve:
    def single(start: Start) -> Scaled:
        if problem.escapes:
            return plain(deficit_limit(problem, 1.0, start))
        if problem.regime == "supercritical":
            return plain(problem.survival_limit.at(start))
        return plain(float(problem.regime == "critical" and not problem.branches))

    # Near the critical point, the limit is as uncertain as the distance from that point.
    return Curve(joint_deficit(founders, single), plain(1e-3))
