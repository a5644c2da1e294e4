"""Trees that grow too large to follow whole.

A tree is thinned to a cap, and the survivors carry the weight: an unbiased estimate of its size. The product of k
independent thinnings of the same tree is then unbiased for the k-th power.
"""

import math
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import lean
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.streams import THINNING, Key, branch, uniform
from surfbranch.montecarlo.trees.clock import Clock, Workspace
from surfbranch.montecarlo.trees.growth import advance
from surfbranch.montecarlo.trees.particles import FULL, Branching, capacity, load, store, store_founders
from surfbranch.montecarlo.trees.tally import Tally, moment_column, score_moments


class Slices(NamedTuple):
    """Times at which a tree is thinned. Slice n holds the censuses from `first[n]` to `first[n + 1]`."""

    stops: Array
    first: Array


def make_slices(stops: Array, censuses: Array) -> Slices:
    return Slices(stops, np.concatenate([[0], np.searchsorted(censuses, stops, side="right")]))


class Thinning(NamedTuple):
    """The cap, and room for one row of sizes per thinning and for their symmetric sums."""

    cap: int
    sizes: Array
    symmetric: Array


@lean
def _thin(sampler: Sampler, pool: Array, begin: int, count: int, cap: int, offset: float) -> int:
    """Keep each particle with probability cap / count, evenly among those that will breed and those that will not."""
    kept, credit = begin + count, int(offset * count)
    for fertile in (True, False):
        for row in range(begin, begin + count):
            particle = load(sampler, pool, row)
            if (particle[2] > 0) == fertile:
                credit += cap
                if credit >= count:
                    credit -= count
                    store(pool, kept, particle)
                    kept += 1
    return begin + count


@lean
def follow(
    sampler: Sampler,
    branching: Branching,
    clock: Clock,
    slices: Slices,
    work: Workspace,
    root: Key,
    cap: int,
    repeat: int,
    sizes: Array,
) -> tuple[int, bool]:
    """Write one thinning's estimates of the tree's size to `sizes`, and return how many were written, or `FULL`.

    The second result says whether the tree was never thinned. Any `repeat` but 0 follows the same tree as the others.
    """
    count, weight, census = store_founders(sampler, branching, root, work.pool), 1.0, 0
    if count <= 0:
        return count, True
    for level in range(len(slices.stops)):
        survivors, _ = advance(sampler, branching, clock, work, 0, count, slices.stops[level], repeat > 0)
        if survivors == FULL or count + survivors + min(survivors, cap) > capacity(sampler, work.pool):
            return FULL, True
        size = count
        while census < slices.first[level + 1] and size > 0:
            size += work.changes[census]
            work.changes[census] = 0
            sizes[census] = weight * size
            census += 1
        work.changes[census] = 0
        if survivors == 0:
            return census, weight == 1
        begin = count
        if survivors > cap:
            offset = uniform(branch(branch(root, THINNING + repeat), level + 1))
            begin = _thin(sampler, work.pool, begin, survivors, cap, offset)
            weight, survivors = weight * survivors / cap, cap
        for row in range(survivors):
            store(work.pool, row, load(sampler, work.pool, begin + row))
        count = survivors
    return census, weight == 1


@lean
def _score_products(tally: Tally, thinning: Thinning, scores: Array, census: int, shrink: float) -> None:
    """Score N^k by the mean product of k different thinnings."""
    symmetric, repeats = thinning.symmetric, len(thinning.sizes)
    symmetric[0] = 1.0
    for n in range(1, repeats + 1):
        symmetric[n] = 0.0
        for k in range(n, 0, -1):
            symmetric[k] += k / n * (symmetric[k - 1] * thinning.sizes[n - 1, census] * shrink - symmetric[k])
    for n in range(len(tally.moments)):
        scores[census, moment_column(tally) + n] += symmetric[tally.moments[n]]


@lean
def score_thinned_tree(
    sampler: Sampler,
    branching: Branching,
    clock: Clock,
    slices: Slices,
    tally: Tally,
    work: Workspace,
    thinning: Thinning,
    root: Key,
    scores: Array,
) -> int:
    """Score the moments of one tree. Returns the number of censuses with scores, or `FULL`."""
    reach, repeats = 0, len(thinning.sizes)
    for repeat in range(repeats):
        sizes = thinning.sizes[repeat]
        own, whole = follow(sampler, branching, clock, slices, work, root, thinning.cap, repeat + (repeats > 1), sizes)
        if own == FULL:
            return FULL
        reach = max(reach, own)
        if whole:
            for census in range(own):
                score_moments(tally, scores[census], sizes[census] * math.exp(-tally.growth * clock.times[census]), 1.0)
            return own
        for census in range(own, len(sizes)):
            sizes[census] = 0.0
    for census in range(reach):
        _score_products(tally, thinning, scores, census, math.exp(-tally.growth * clock.times[census]))
    return reach
