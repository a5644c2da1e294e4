"""From one founder to many: independent trees multiply their generating functions."""

from collections.abc import Callable

import numpy as np

from surfbranch.arrays import Array, Scaled, scaled_sum
from surfbranch.geometry.founders import Founders, is_single
from surfbranch.geometry.shape import Start


def mean_sum(founders: Founders, single: Callable[[Start], Scaled]) -> Scaled:
    """A quantity that adds up over the founders."""
    terms = [(cohort.number, single(cohort.start)) for cohort in founders]
    return scaled_sum([Scaled(number * term.mantissa, term.exponent) for number, term in terms])


def joint_deficit(founders: Founders, single: Callable[[Start], Scaled]) -> Scaled:
    """1 - G of the whole population, from 1 - G of one tree, keeping the digits of a small result."""
    if is_single(founders):
        return single(founders[0].start)
    terms = {cohort.start: single(cohort.start) for cohort in founders}
    total = np.zeros(())
    for cohort in founders:
        u = terms[cohort.start].value()
        for_one = -np.expm1(-cohort.number * u) if cohort.poisson else _any_of(u, int(cohort.number))
        total = total + for_one * (1 - total)
    linear = mean_sum(founders, terms.__getitem__)
    tiny = np.abs(linear.value()) < 1e-100
    return Scaled(np.where(tiny, linear.mantissa, total), np.where(tiny, linear.exponent, 0.0))


def _any_of(u: Array, count: int) -> Array:
    """1 - (1 - u)^count, by doubling."""
    if count == 1:
        return u
    half = _any_of(u, count // 2)
    even = half * (2 - half)
    return even + u * (1 - even) if count % 2 else even


def joint_series(founders: Founders, single: Callable[[Start], Array]) -> Array:
    """A truncated series of the whole population's G, from that of one tree. Orders run along the first axis."""
    total = None
    for cohort in founders:
        series = single(cohort.start)
        series = _compound(series, cohort.number) if cohort.poisson else _power(series, int(cohort.number))
        total = series if total is None else _product(total, series)
    assert total is not None
    return total


def _product(a: Array, b: Array) -> Array:
    return np.array([(a[: n + 1] * b[n::-1]).sum(axis=0) for n in range(len(a))])


def _power(series: Array, count: int) -> Array:
    if count == 1:
        return series
    half = _power(series, count // 2)
    return _product(_product(half, half), series) if count % 2 else _product(half, half)


def _compound(series: Array, mean: float) -> Array:
    """exp(mean (series - 1))."""
    result = [np.exp(mean * (series[0] - 1))]
    for n in range(1, len(series)):
        result.append(mean / n * sum(j * series[j] * result[n - j] for j in range(1, n + 1)))
    return np.array(result)
