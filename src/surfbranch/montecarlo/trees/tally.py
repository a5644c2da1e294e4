"""The scores of one tree, and their sums over many.

Columns are survival, the extinction density, 1 - G_s for each s, Q_k for each k, N_k for each k, the events on
each wall, and for each threshold whether it has been reached. All but the last two kinds are zero once a tree has died,
so a short tree costs little.
"""

import math
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import inlined
from surfbranch.montecarlo.trees.clock import Clock, census_after, signed

SURVIVAL, DENSITY, FIRST_LISTED = 0, 1, 2
# Trees are dealt into this many independent batches, from which fits take their errors.
BATCHES = 32
# Sums of the scores, their squares and their cubes: the mean, its error, and whether that error can be trusted.
POWERS = 3


class Tally(NamedTuple):
    """Scores are multiplied by `boost`, and populations by exp(-growth t), to keep their cubes in range.

    The extinction density at a census is the share of trees that die within `windows` of it. Whole trees score the
    `moments` in full, or with `pairs` only their parts from single particles and from pairs.
    """

    log_s: Array
    probabilities: Array
    moments: Array
    windows: Array
    boost: Array
    growth: float
    pairs: bool


@inlined
def moment_column(tally: Tally) -> int:
    return FIRST_LISTED + len(tally.log_s) + len(tally.probabilities)


@inlined
def score_count(tally: Tally, row: Array, count: int, weight: float) -> None:
    """Add the bounded scores of a population of `count` > 0 to the row of its census."""
    row[SURVIVAL] += weight
    for n in range(np.uint64(len(tally.log_s))):
        exponent = count * tally.log_s[n]
        row[np.uint64(FIRST_LISTED) + n] += weight if exponent < -38 else weight * (1 - math.exp(exponent))
    for n in range(np.uint64(len(tally.probabilities))):
        row[np.uint64(FIRST_LISTED + len(tally.log_s)) + n] += weight * (count == tally.probabilities[n])


@inlined
def score_moments(tally: Tally, row: Array, size: float, weight: float) -> None:
    power, order, first = weight, 0, np.uint64(moment_column(tally))
    for n in range(np.uint64(len(tally.moments))):
        if tally.pairs:
            power = weight * size * (1 + ((1 << (tally.moments[n] - 1)) - 1) * (size - 1))
        else:
            power, order = power * size, order + 1
            while order < tally.moments[n]:
                power, order = power * size, order + 1
        row[first + n] += power


@inlined
def score_survivors(tally: Tally, scores: Array, assured: Array) -> int:
    """Score the weights that are taken to be huge populations from some census on, and clear them."""
    weight, reach = 0.0, 0
    for census in range(len(assured)):
        weight, assured[census] = weight + assured[census], 0.0
        if weight and census < len(scores):
            reach = census + 1
            scores[census, SURVIVAL] += weight
            for n in range(len(tally.log_s)):
                scores[census, FIRST_LISTED + n] += weight * (tally.log_s[n] < 0)
    return reach


@inlined
def score_extinction(tally: Tally, clock: Clock, scores: Array, t: float, weight: float) -> int:
    """Score a death at time t, and return the number of censuses that now have scores."""
    census = min(signed(census_after(clock, t)), len(scores))
    while census > 0 and t < clock.times[census - 1] + tally.windows[census - 1]:
        census -= 1
    while census < len(scores) and t > clock.times[census] - tally.windows[census]:
        scores[census, DENSITY] += weight
        census += 1
    return census


@inlined
def accumulate(scores: Array, boost: Array, size: int, sums: Array, batch: int) -> None:
    """Move the first `size` of a tree's flattened scores into the sums of its batch."""
    first, second, third = sums[batch, 0], sums[batch, 1], sums[batch, 2]
    for n in range(size):
        x = scores[n] * boost[n]
        first[n] += x
        second[n] += x * x
        third[n] += x * x * x
        scores[n] = 0.0
