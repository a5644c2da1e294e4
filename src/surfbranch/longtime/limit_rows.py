"""The limit laws of one model as rows of the scalar table, in the user's units."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from surfbranch.accuracy.estimate import Estimate, refusal
from surfbranch.accuracy.results import Result
from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError, InputError
from surfbranch.longtime.asymptotes import Asymptotes
from surfbranch.longtime.laws import LongTime
from surfbranch.longtime.limit_laws import Martingale, conditional_law, log_coefficient, onset_time
from surfbranch.theory.curves import RECURSION_LIMIT
from surfbranch.theory.problem import NOT_IN_OPEN_SPACE

# The law of N / N_1 is given at these multiples of `limit_scale`.
LIMIT_GRID = np.arange(1, 161) / 20
LAPLACE_GRID = np.array([0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0])
LIMIT_MOMENTS = np.arange(1, 5)


def limit_rows(long_time: LongTime, k_max: int) -> list[Result]:
    """Nothing, if the population cannot branch or the start is dead at once.

    If even the regime is unknown, and with it the laws' names, a single row `limit_laws` is refused.
    """
    if not long_time.solver.medium.bounded:
        raise InputError(NOT_IN_OPEN_SPACE)
    try:
        problem = long_time.solver.problem
    except AccuracyError as error:
        return [Result("limit_laws", refusal(f"the limit laws: {error}"))]
    # A start that cannot be resolved is refused by each law in turn.
    with suppress(AccuracyError):
        if not (problem.branches and long_time.fine.unit > 0):
            return []
    laws = {"subcritical": _subcritical, "critical": _critical, "supercritical": _supercritical}
    return list(laws[problem.regime](long_time, k_max))


def _subcritical(long_time: LongTime, k_max: int) -> Iterator[Result]:
    law = long_time.estimate("conditional_law", lambda side: conditional_law(side, k_max), _one, (k_max,))
    yield Result("conditional_law", law.clipped(0, 1), np.arange(1, k_max + 1))


def _one(side: Asymptotes) -> float:
    return 1.0


def _critical(long_time: LongTime, k_max: int) -> Iterator[Result]:
    diffusivity, orders = long_time.solver.diffusivity, np.arange(1, min(k_max, RECURSION_LIMIT) + 1)

    def limits(side: Asymptotes) -> Array:
        return np.array([side.amplitude("probability", k) for k in orders.tolist()])

    # A crossing of 1% magnifies errors a hundredfold, so it is judged against a longer time.
    for quantity, indices, compute, size, factor in (
        ("critical_limit", orders, limits, lambda side: side.amplitude("probability", 1), diffusivity**-2),
        ("log_coefficient", None, log_coefficient, lambda side: 10 * side.relaxation_time, 1 / diffusivity),
        ("onset_time", None, onset_time, lambda side: 1e5 * side.relaxation_time, 1 / diffusivity),
        ("survivor_growth", None, lambda side: side.spread, lambda side: 0.0, diffusivity),
    ):
        estimate = long_time.estimate(quantity, compute, size, () if indices is None else indices.shape)
        yield Result(quantity, estimate.times(factor), indices)


def _supercritical(long_time: LongTime, k_max: int) -> Iterator[Result]:
    def martingale(side: Asymptotes) -> Martingale:
        return Martingale(side, side.problem.medium.coarse)

    def moments(side: Asymptotes) -> Array:
        return np.array([side.amplitude("moment", k) / side.unit**k for k in LIMIT_MOMENTS.tolist()])

    def laplace(side: Asymptotes) -> Array:
        return martingale(side).laplace(LAPLACE_GRID)

    def sizes(side: Asymptotes) -> Array:
        return np.tile(10 * side.amplitude("survival", None) ** np.array([[2], [1]]), len(LIMIT_GRID))

    limit = long_time.estimate("limit_atom", lambda side: side.amplitude("survival", None))
    yield Result("limit_atom", _complement(limit))
    yield Result("limit_moment", long_time.estimate("limit_moment", moments, shape=LIMIT_MOMENTS.shape), LIMIT_MOMENTS)
    transform = long_time.estimate("limit_laplace", laplace, _one, LAPLACE_GRID.shape)
    yield Result("limit_laplace", transform.clipped(0, 1), LAPLACE_GRID)
    name, x = "the law of N / N_1", None
    try:
        x = grid = LIMIT_GRID * long_time.fine.limit_scale
        law = long_time.estimate(name, lambda side: martingale(side).density_and_tail(grid), sizes, (2, len(grid)))
    except AccuracyError as error:
        law = refusal(f"{name}: {error}", (2,))
    yield Result("limit_density", law.part(0).clipped(0, np.inf), x)
    yield Result("limit_distribution", _complement(law.part(1)), x)


def _complement(probability: Estimate) -> Estimate:
    """A probability too small for a double leaves 1, which needs no note."""
    note = np.where(probability.refused, probability.note, "")
    return probability._replace(value=1 - probability.value, note=note).clipped(0, 1)
