"""The law of the extinction time T. Time is D t."""

import math

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.founders import Founders
from surfbranch.quadrature import composite, graded
from surfbranch.theory.curves import Curves, survival_limit
from surfbranch.theory.problem import Problem

# Deaths before this fraction of the crossing time add nothing to a moment.
EARLIEST = 1e-8
# The density is followed for this many decay times, plus five for each order of the moment.
DECAY_TIMES = 45


def conditional_moments(problem: Problem, founders: Founders, orders: Array) -> Array:
    """The mean of T^k given that T is finite: inf if its tail is a power, and NaN if the population never dies."""
    dies = 1 - float(survival_limit(problem, founders).value())
    if dies < 1e-12:
        return np.full(len(orders), math.nan)
    if not problem.dying_rate:
        return np.full(len(orders), math.inf)
    # The slowest of many founders outlives a single one by the logarithm of their number.
    count = DECAY_TIMES + 5 * orders.max() + math.log1p(sum(cohort.number for cohort in founders))
    horizon = count / problem.dying_rate + DECAY_TIMES * min(problem.medium.mixing_time, 1e3 / problem.dying_rate)
    if not horizon < 1e300:
        raise AccuracyError("the population lasts beyond the range of a double")
    times, weights = composite(
        graded(
            EARLIEST * min(problem.medium.crossing_time, problem.medium.mixing_time, 1 / problem.dying_rate), horizon
        )
    )
    curves = Curves(problem, founders, times)
    if problem.regime == "subcritical":
        return orders * (times ** (orders[:, None] - 1.0) @ (weights * curves.survival().value()))
    return np.asarray(times ** orders[:, None] @ (weights * curves.extinction_density().value()) / dies)


def quantiles(problem: Problem, founders: Founders, levels: Array) -> Array:
    """The times by which the population has died out with these probabilities; inf where it never has."""
    limit = float(survival_limit(problem, founders).value())
    targets = 1 - levels
    # A Poisson number of founders may be zero, which is an extinction at t = 0.
    at_once = targets >= Curves(problem, founders, np.zeros(1)).survival().value()[0]
    # A level that equals the probability of extinction, to rounding, is only approached.
    reached, result = (targets > limit * (1 + 10 * problem.medium.noise)) & ~at_once, np.where(at_once, 0.0, math.inf)
    if not reached.any():
        return result
    times = problem.medium.mixing_time * np.array([1e-3, 1e2])
    while (alive := Curves(problem, founders, times).survival().value())[1] > targets[reached].min():
        times[1] *= 100
    while alive[0] <= targets[reached].max() and times[0] > 1e-30 * times[1]:
        times[0] /= 1e3
        alive = Curves(problem, founders, times).survival().value()
    fields, (low, high) = Curves(problem, founders, times).fields, np.log(times)[:, None] + 0 * targets[reached]
    for _ in range(60):
        middle = (low + high) / 2
        early = Curves(problem, founders, np.exp(middle), fields).survival().value() > targets[reached]
        low, high = np.where(early, middle, low), np.where(early, high, middle)
    # Founders on a wall that absorbs at once die before any positive time.
    result[reached] = np.where(alive[0] == 0, 0.0, np.exp(high))
    return result
