"""The tables from which spines are drawn."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, stirling2

from surfbranch.arrays import Array
from surfbranch.montecarlo.durations import Law, Lifetime, certain, stack, tabulate_law
from surfbranch.montecarlo.estimates.spines import AGE_BITS, Spines
from surfbranch.montecarlo.trees.control import MOST_DECAY, Control
from surfbranch.quadrature import composite
from surfbranch.theory.problem import Problem

# Without growth, whole trees give the factorial moments below this order.
LOWEST_ORDER = 3
# The share of the trees that draw spines is such that each costs as much as this many segments of a skeleton, of which
# one takes as long as so many lives.
SEGMENTS, LIVES_PER_SEGMENT, LEAST_SHARE = 20, 20, 1 / 128
MOST_SPLITTINGS = 10**5
MOST_OCTAVES = 200
# By how much the tilted law of a particle born on the wall may exceed 1 through rounding.
SURPLUS = 1e-8


def no_spines() -> Spines:
    """Of the same types as any others, so that both share their compiled code."""
    table = np.zeros((0, 0))
    return Spines(stack([certain(math.inf)]), table, 1.0, 1.0, 0.0, np.zeros(0), 1, np.zeros((0, 0, 0)), table, table)


def _tilted(life: Lifetime, mean: float, rate: float, ages: Array, founder: bool) -> tuple[Law, Array, float, Array]:
    """The law of a life on a spine, its weight at each age, the logarithm of its norm, and its chance to last so long.

    Only the founder's law is normalised. The other's growth rate should make it add up to 1.
    """

    def splitting(times: Array) -> Array:
        return math.log(mean) + life.splitting(times) - rate * times

    times, weights = (part.reshape(len(ages), -1) for part in composite(np.append(0.0, ages), 4))
    # The density may start like 1 / sqrt(t).
    times[0], weights[0] = times[0] ** 2 / ages[0], 2 * weights[0] * times[0] / ages[0]
    logs, alive = splitting(times), life.alive(ages) - rate * ages
    norm = float(np.logaddexp(logsumexp(logs, b=weights), alive[-1])) if founder else 0.0
    masses = (np.exp(logs - norm) * weights).sum(axis=1)
    rest = 1 - masses.sum()
    lasting = np.append(np.cumsum(masses[:0:-1])[::-1], 0.0) + max(rest, 0.0)
    if rest < -SURPLUS:
        return certain(math.inf), alive, math.nan, lasting
    densities = [lambda times: splitting(times) - norm, lambda times: np.full_like(times, -np.inf)]
    weight = np.exp(np.minimum(alive - np.log(np.maximum(lasting, 1e-16)), MOST_DECAY))
    return tabulate_law(densities, ages[0], ages[-1], max(rest, 0.0)), weight, norm, lasting


def _forks(problem: Problem, order: int) -> tuple[Array, Array]:
    law, (forks, litters) = problem.offspring, np.zeros((2, order + 1, order + 1))
    for j in range(2, order + 1):
        lines = np.arange(2, min(j, len(law.probabilities) - 1) + 1)
        chances = 0.5**lines / (0.5**lines).sum()
        forks[j, lines], forks[j, lines[-1]] = np.cumsum(chances), 1.0
        ways = np.array([float(law.taylor(r, 1.0)) * math.comb(j - 1, r - 1) for r in lines.tolist()])
        litters[j, lines] = ways / (1 + law.excess) / chances
    return forks, litters


def make_spines(
    lives: Sequence[Lifetime], problem: Problem, control: Control, censuses: Array, moments: Sequence[int]
) -> Spines | None:
    """From the lives of a particle born on the wall and of the founder. None where trees must do."""
    growth, order, lowest = -problem.lambda0, max(moments, default=0), 1 if control.growth else LOWEST_ORDER
    followed = censuses[abs(growth) * censuses < MOST_DECAY]
    if order < lowest or not followed.any():
        return None
    last = followed[-1]
    youngest = min(followed[followed > 0][0], *(life.first for life in lives)) / 2**12
    youngest = 2.0 ** math.floor(math.log2(max(youngest, last / 2.0**MOST_OCTAVES)))
    ages = youngest * np.outer(2.0 ** np.arange(MOST_OCTAVES + 3), 1 + np.arange(2**AGE_BITS) / 2**AGE_BITS).ravel()
    ages, tilt = (
        ages[: np.searchsorted(ages, last, "right") + 1],
        (1 + problem.offspring.excess, growth + problem.decay),
    )
    laws, weights, norms, lasting = zip(
        *(_tilted(life, *tilt, ages, n > 0) for n, life in enumerate(lives)), strict=True
    )
    splittings = np.interp(followed, ages, ages / np.cumsum(lasting[0] * np.diff(ages, prepend=0.0)))
    if not (abs(sum(norms)) < MOST_DECAY and splittings[-1] < MOST_SPLITTINGS):
        return None
    cost = (order**2 - (lowest - 1) ** 2) * len(followed) + (2 * order - 1) * splittings[-1] / LIVES_PER_SEGMENT
    # With growth, no tree adds to the early moments, which are cheap.
    shares = np.clip(np.maximum(SEGMENTS / cost, bool(control.growth) / splittings), LEAST_SHARE, 1.0)
    shares = np.minimum.accumulate(np.where(followed > 0, shares, 1.0))
    # Rounded, so that last bits, which may differ between machines, do not change which trees draw spines.
    shares = shares.astype(np.float32).astype(float)
    j, k = np.arange(order + 1), np.array(moments)[:, None]
    rates = (j if growth > 0 else 1) * growth - k * control.growth
    counts = stirling2(k, j) * np.array([float(math.factorial(n)) for n in j])
    mix = counts * np.exp(np.where(j <= k, rates, 0.0) * followed[:, None, None]) / shares[:, None, None]
    return Spines(
        stack(laws),
        np.array(weights),
        youngest,
        math.exp(norms[1]),
        growth,
        shares,
        lowest,
        mix,
        *_forks(problem, order),
    )
