"""What a value's error is measured against, where that is more than the value itself."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array, Scaled, plain, scaled_sum
from surfbranch.geometry.founders import is_single
from surfbranch.theory.curves import RECURSION_LIMIT, Curves
from surfbranch.theory.fields import NOISY
from surfbranch.theory.quantities import QUANTITIES
from surfbranch.theory.superposition import mean_sum

# Far from a fast catalyst, a moment is a small part of a large field, and has the errors of this fraction of that.
PEAK_SHARE = 0.02
# The natural size of a number of events, while they are still to come.
EARLY_EVENTS = 1e-2
NO_PEAK = plain(0.0)


class Sized(NamedTuple):
    """Values, and the size below which they are accurate in absolute terms only.

    `peak` is the size of the field that they were read from, where its errors may swamp a value far below it.
    """

    values: Scaled
    size: Scaled
    peak: Scaled = NO_PEAK


Sizes = tuple[Scaled, Scaled]


def _least(curves: Curves) -> float:
    return curves.problem.medium.floor / min(curves.problem.medium.tolerance, 1e-3)


def _fading(curves: Curves, rate: float, critical_power: int = 0, floor: float = 0.0) -> Scaled:
    """For a curve that decays at this rate, or like this power of t."""
    lateness = np.maximum(curves.times / curves.problem.medium.mixing_time, 1.0)
    fraction = _least(curves) * lateness ** (critical_power * (curves.problem.regime == "critical"))
    return Scaled(np.maximum(fraction, floor), -max(rate, 0.0) * curves.times)


def _like_survival(curves: Curves, *index: Any) -> Sizes:
    return _fading(curves, curves.problem.lambda0, -1), NO_PEAK


def _probability(curves: Curves, k: int) -> Sizes:
    if not 0 < k <= RECURSION_LIMIT:
        return curves.survival() if k else plain(1.0), NO_PEAK
    if not is_single(curves.founders):
        return _fading(curves, curves.problem.dying_rate, floor=NOISY), NO_PEAK
    size = _fading(curves, curves.problem.dying_rate, -2)
    if floor := curves.fields.probability_floor(k):
        mantissa, exponent = curves.probability(1)
        size = scaled_sum([size, Scaled(floor * np.abs(mantissa), exponent)])
    return size, NO_PEAK


def _moment(curves: Curves, k: int) -> Sizes:
    size, times = _fading(curves, curves.problem.lambda0), curves.times
    if not curves.problem.medium.erratic:
        return size, NO_PEAK
    peak = np.zeros(len(times))
    peak[times > 0] = np.abs(curves.fields.moment(k).boundary(times[times > 0])).max(axis=1, initial=0.0)
    return size, Scaled(PEAK_SHARE * math.factorial(k) * peak, curves.fields.moment_rate(k) * times)


def _variance(curves: Curves) -> Sizes:
    return curves.moment(2), _moment(curves, 2)[1]


def _variation(curves: Curves) -> Sizes:
    size, peak = map(curves.over_squared_mean, _variance(curves))
    return size, peak


def _extinction_density(curves: Curves) -> Sizes:
    """A density is small if the probability that it adds up to, over the time so far, is small."""
    fraction, exponent = _fading(curves, curves.problem.dying_rate, -2)
    elapsed = np.minimum(np.maximum(curves.times, curves.fields.span.first), curves.problem.medium.mixing_time)
    size = Scaled(fraction / elapsed, exponent)
    if not is_single(curves.founders):
        size = plain(mean_sum(curves.founders, curves.tree_extinction_density).value() + size.value())
    return size, NO_PEAK


def _events(curves: Curves, wall: str) -> Sizes:
    """At t = inf their number keeps its relative accuracy, however small it is."""
    return plain(np.where(np.isinf(curves.times), 0.0, EARLY_EVENTS * _least(curves))), NO_PEAK


# Any other quantity is judged like the survival probability.
SIZES: dict[str, Callable[..., Sizes]] = {
    "generating": lambda curves, s: (plain(1.0), NO_PEAK),
    "probability": _probability,
    "moment": _moment,
    "variance": _variance,
    "variation": _variation,
    "extinction_density": _extinction_density,
    "count": lambda curves, region: (curves.moment(1), NO_PEAK),
    "events": _events,
}


def sized(curves: Curves, name: str, *index: Any) -> Sized:
    return Sized(QUANTITIES[name].solved(curves, *index), *SIZES.get(name, _like_survival)(curves, *index))


def sized_density(curves: Curves, points: Array) -> Sized:
    """With shape (len(points), len(times)). Its size is its average."""
    medium, values, mean = curves.problem.medium, curves.density(points), curves.moment(1)
    # In open space, the particles spread over ever more room.
    room = (
        (curves.problem.mode.spread or curves.problem.mode.integral) ** 2
        if medium.bounded
        else medium.weights.sum() * curves.times**0.5 * (1 + curves.times / medium.crossing_time)
    )
    return Sized(
        Scaled(values.mantissa.T, values.exponent.T), Scaled((mean.mantissa / room)[None], mean.exponent[None])
    )


def sized_distribution(curves: Curves, k_max: int) -> Sized:
    """Q_0 to Q_k_max and then the mass beyond k_max, along the first axis."""
    series, tilt = curves.distribution(np.arange(max(k_max, 1) + 1))
    series, alive = Scaled(series[1 : k_max + 1], tilt).value(), curves.survival().value()
    sizes = np.vstack([np.ones_like(alive), np.tile(alive, (k_max + 1, 1))])
    return Sized(plain(np.vstack([1 - alive, series, alive - series.sum(axis=0)])), plain(sizes))
