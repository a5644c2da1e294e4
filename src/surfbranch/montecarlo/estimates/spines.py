"""Moments from single lines of descent, where all births are alike and the law of a life is known.

A spine is a line whose lives are made to end in a splitting. Their durations are tilted by the growth rate, so that
each spine stands for the whole mean population. The factorial moment of order j counts j particles at once. Their lines
join in a skeleton, whose every segment is read off a spine of its own, and whose forks are drawn where they matter
most. Each choice is divided by its probability, so the growth rate affects only the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.durations import Laws, draw
from surfbranch.montecarlo.streams import SPINE, Key, branch, uniform
from surfbranch.montecarlo.trees.clock import Clock, Workspace
from surfbranch.montecarlo.trees.particles import FULL

# A life's weight is tabulated at 2^AGE_BITS ages in each octave.
AGE_BITS = 7
# This share of the forks is drawn as if for two particles, since few particles need less time than many.
DEFENSIVE = 0.3
WALL, FOUNDER = range(2)


class Spines(NamedTuple):
    """Laws and `weights` are those of a particle born on the wall, and of the founder.

    A spine whose last life has reached an age counts for that age's weight, and for `founder` times as much once it has
    split. Only the share `shares[census]` of the trees draws spines. The factorial moments from the order `lowest` on
    enter the scores with the factors `mix[census, column, order]`. `forks[order]` is the distribution function of the
    number of lines into which a skeleton forks, and `litters[order]` their weight.
    """

    laws: Laws
    weights: Array
    youngest: float
    founder: float
    growth: float
    shares: Array
    lowest: int
    mix: Array
    forks: Array
    litters: Array


@inlined
def _weight(spines: Spines, law: int, age: float) -> float:
    scaled, weights = age / spines.youngest, spines.weights[law]
    if scaled < 1:
        return 1 + scaled * (weights[0] - 1)
    bits = np.float64(scaled).view(np.int64) - (1023 << 52)
    cell, within = bits >> (52 - AGE_BITS), (bits & (2 ** (52 - AGE_BITS) - 1)) * 2.0 ** (AGE_BITS - 52)
    return weights[cell] + within * (weights[cell + 1] - weights[cell])


@inlined
def _last_within(values: Array, begin: int, count: int, bound: float) -> int:
    """The place of the last of these rising values that is at most the bound. The first one is."""
    while count > 1:
        half = count >> 1
        begin += half * (values[np.uint64(begin + half)] <= bound)
        count -= half
    return begin


@lean
def _draw_spines(spines: Spines, work: Workspace, key: Key, last: float) -> int:
    """Write the times of splitting to `pool`, the sums of their discounts to `parents`, and the ends to `marks`."""
    order, at = spines.mix.shape[2] - 1, 0
    for spine in range(2 * order - 1):
        time, total, law = 0.0, 0.0, FOUNDER if spine == 0 else WALL
        while time <= last:
            if at == len(work.pool):
                return FULL
            work.pool[at], work.parents[at] = time, total
            at += 1
            time += draw(spines.laws, law, branch(key, at))[0]
            total, law = total + (math.exp(-spines.growth * time) if spine < order - 1 else 0.0), WALL
        work.marks[spine + 1] = at
    work.marks[0] = 0
    return at


@lean
def _skeleton(spines: Spines, work: Workspace, key: Key, order: int, t: float) -> float:
    """An estimate of the mean of N choose `order`, over its exponential law. `children` holds the open segments."""
    times, sums, pending, growth = work.pool, work.parents, work.children, spines.growth
    pending[0], pending[1], depth = order, t, 2
    value, exponent, forks, leaves = 1.0, 0.0, 0, spines.mix.shape[2] - 2
    while depth:
        depth -= 2
        order, t, root = int(pending[depth]), pending[depth + 1], forks == 0
        spine = forks if root or order > 1 else leaves
        begin = work.marks[spine]
        latest = _last_within(times, begin, work.marks[spine + 1] - begin, t)
        value *= spines.founder if root and latest > begin else 1.0
        if order == 1:
            value *= _weight(spines, FOUNDER if root and latest == begin else WALL, t - times[latest])
            leaves += 1
            continue
        if latest == begin:
            return 0.0
        # The earliest of order - 1 draws has the law of the first fork in a continuous population.
        key, least, forks = branch(key, 0xFFFF), 1.0, forks + 1
        for n in range(1, 2 if uniform(branch(key, 0xFF)) < DEFENSIVE else order):
            least = min(least, uniform(branch(key, n)))
        fork = _last_within(sums, begin, latest - begin, least * sums[latest]) + 1
        before, after = 1 - sums[fork - 1] / sums[latest], 1 - sums[fork] / sums[latest]
        lines, choice = 2, uniform(key)
        while choice > spines.forks[order, lines]:
            lines += 1
        chance = DEFENSIVE * (before - after) + (1 - DEFENSIVE) * (before ** (order - 1) - after ** (order - 1))
        value *= spines.litters[order, lines] / chance
        t -= times[fork]
        exponent += -(order - 1) * growth * times[fork] if growth > 0 else (lines - 1) * growth * t
        size = 1
        for gaps in range(order - 1, -1, -1):
            if gaps * uniform(branch(key, order + gaps)) < lines - 1 or gaps == 0:
                pending[depth], pending[depth + 1] = size, t
                depth, lines, size = depth + 2, lines - 1, 0
            size += 1
    return value * math.exp(exponent)


@lean
def score_spines(spines: Spines, clock: Clock, work: Workspace, root: Key, scores: Array, column: int) -> int:
    """Add to the moments, from this column on. Returns the number of censuses with scores, or `FULL`."""
    key = branch(root, SPINE)
    reach, turn = 0, uniform(key)
    while reach < len(spines.shares) and turn < spines.shares[reach]:
        reach += 1
    if reach and _draw_spines(spines, work, branch(key, 1), clock.times[reach - 1]) == FULL:
        return FULL
    for census in range(reach):
        for order in range(spines.lowest, spines.mix.shape[2]):
            value = _skeleton(spines, work, branch(branch(key, 2 + census), order), order, clock.times[census])
            for n in range(spines.mix.shape[1]):
                scores[census, column + n] += spines.mix[census, n, order] * value
    return reach
