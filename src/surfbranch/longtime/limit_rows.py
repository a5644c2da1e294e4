"""The limit laws of one model as rows of the scalar table, in the user's units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.longtime.asymptotes import Asymptotes
from surfbranch.longtime.laws import LongTime
from surfbranch.longtime.limit_laws import Martingale, conditional_law, log_coefficient, onset_time
from surfbranch.theory.curves import RECURSION_LIMIT

# The law of N / N_1 is given at these multiples of `limit_scale`.
LIMIT_GRID = np.arange(1, 161) / 20
LAPLACE_GRID = np.array([0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0])
LIMIT_MOMENTS = np.arange(1, 5)


class Scalars(NamedTuple):
    quantity: str
    indices: Array | None
    value: Array
    error: Array


def limit_rows(long_time: LongTime, k_max: int) -> Iterator[Scalars]:
    """Nothing, if the population cannot branch or the start is dead at once."""
    problem = long_time.solver.problem
    if problem.branches and long_time.fine.unit > 0:
        laws = {"subcritical": _subcritical, "critical": _critical, "supercritical": _supercritical}
        yield from laws[problem.regime](long_time, k_max)


def _subcritical(long_time: LongTime, k_max: int) -> Iterator[Scalars]:
    law = long_time.estimate("the law given survival", lambda side: conditional_law(side, k_max), size=1.0)
    yield Scalars("conditional_law", np.arange(1, k_max + 1), np.clip(law[0], 0, 1), law[1])


def _critical(long_time: LongTime, k_max: int) -> Iterator[Scalars]:
    diffusivity, orders = long_time.solver.diffusivity, np.arange(1, min(k_max, RECURSION_LIMIT) + 1)
    first = long_time.fine.amplitude("probability", 1)
    relaxation = long_time.fine.relaxation_time

    def limits(side: Asymptotes) -> Array:
        return np.array([side.amplitude("probability", k) for k in orders.tolist()])

    # A crossing of 1% magnifies errors a hundredfold, so it is judged against a longer time.
    for quantity, indices, compute, size, factor in (
        ("critical_limit", orders, limits, first, diffusivity**-2),
        ("log_coefficient", None, log_coefficient, 10 * relaxation, 1 / diffusivity),
        ("onset_time", None, onset_time, 1e5 * relaxation, 1 / diffusivity),
        ("survivor_growth", None, lambda side: side.spread, 0.0, diffusivity),
    ):
        value, error = long_time.estimate(quantity, compute, size)
        yield Scalars(quantity, indices, value * factor, error * factor)


def _supercritical(long_time: LongTime, k_max: int) -> Iterator[Scalars]:
    def martingale(side: Asymptotes) -> Martingale:
        return Martingale(side, side.problem.medium.coarse)

    def moments(side: Asymptotes) -> Array:
        return np.array([side.amplitude("moment", k) / side.unit**k for k in LIMIT_MOMENTS.tolist()])

    limit, limit_error = long_time.estimate("the survival limit", lambda side: side.amplitude("survival", None))
    yield Scalars("limit_atom", None, np.clip(1 - limit, 0, 1), limit_error)
    yield Scalars("limit_moment", LIMIT_MOMENTS, *long_time.estimate("the moments of N / N_1", moments))
    laplace = long_time.estimate("the transform of N / N_1", lambda side: martingale(side).laplace(LAPLACE_GRID), 1.0)
    yield Scalars("limit_laplace", LAPLACE_GRID, np.clip(laplace[0], 0, 1), laplace[1])
    x, units = LIMIT_GRID * long_time.fine.limit_scale, np.array([[limit**2], [limit]])
    value, error = long_time.estimate(
        "the law of N / N_1", lambda side: martingale(side).density_and_tail(x) / units, 10.0
    )
    (density, tail), errors = np.maximum(value, 0) * units, error * units
    yield Scalars("limit_density", x, density, errors[0])
    yield Scalars("limit_distribution", x, np.clip(1 - tail, 0, 1), errors[1])
