"""Control by absorption: the rate at which a given catalytic rate is exactly critical, and the best profile."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.theory.medium import Medium
from surfbranch.theory.problem import Problem


class Balance(NamedTuple):
    """`qa` is NaN if no rate balances, and `note` then says why. At 0 and inf there is no `error`."""

    qa: float
    error: float = math.nan
    note: str = ""


class Absorber(NamedTuple):
    """The qa(x) that makes an eigenvalue largest. It is linear on the `facets`, which are rows of `points`."""

    values: tuple[float, float, float]
    """The eigenvalue with this profile, with an even one, and the most that any can reach."""
    errors: tuple[float, float]
    points: Array
    facets: Array
    qa: Array
    areas: Array
    """Each point's share of the wall."""


def balancing_absorption(problem: Problem, medium_with: Callable[[float], Medium]) -> Balance:
    """`medium_with(qa)` is the problem's medium with that rate on all absorbing walls."""
    from scipy.optimize import brentq

    length, noise = math.sqrt(problem.medium.mixing_time), problem.medium.noise

    def rate(z: float) -> float:
        return z / (1 - z) / length if z < 1 else math.inf

    medium = cache(lambda z: medium_with(rate(z)))

    def excess(z: float) -> float:
        return float(medium(z).steklov(problem.decay) - problem.slope)

    def doubt(z: float) -> float:
        """The error of `excess`."""
        return abs(medium(z).coarser().steklov(problem.decay) - problem.slope - excess(z)) + noise * abs(problem.slope)

    # Round numbers often put qc at an end of the range, where rounding must not decide.
    for end in (0.0, 1.0):
        if abs(excess(end)) <= doubt(end):
            return Balance(rate(end), note="to within the error of the critical rate")
    if excess(1.0) < 0:
        return Balance(math.nan, note="none can: the population grows even if the walls absorb perfectly")
    if excess(0.0) > 0:
        return Balance(math.nan, note="none can: the population dies out even if the walls reflect")
    # Under a flow away from the catalyst, the rate may be exponentially small.
    high = 1.0
    while excess(high * 1e-6) > 0:
        if (high := high * 1e-6) < 1e-280:
            raise AccuracyError("the balancing absorption rate is below the range of a double; slow the flow down")
    z = brentq(excess, 0.0, high, xtol=1e-300, rtol=max(1e-15, noise if noise > 1e-11 else 0))
    uncertainty = doubt(z) + abs(excess(z))
    # What a tenth less absorption changes.
    change = abs(excess(z) - excess(0.9 * z / (1 - 0.1 * z)))
    if not 10 * uncertainty < change:
        raise AccuracyError(
            "the balancing absorption rate is too near 0 or infinity to be found to 1%; choose another catalytic rate"
        )
    return Balance(rate(z), 0.1 * rate(z) * uncertainty / change)
