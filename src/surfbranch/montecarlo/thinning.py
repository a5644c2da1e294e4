"""Trees that grow too large to follow whole.

A tree is thinned to a cap, and the survivors carry the weight: an unbiased estimate of its size. The product of k
independent thinnings of the same tree is then unbiased for the k-th power. Survival, Q_k and G_s need no estimate:
they only ask for the size up to a ceiling, which a depth-first search finds exactly.
"""

import math
from typing import NamedTuple

from surfbranch.arrays import Array
from surfbranch.jit import lean
from surfbranch.montecarlo.growth import Clock, Workspace, advance, census_after, signed
from surfbranch.montecarlo.particles import FULL, Biology, capacity, child, load, plant, store
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.splitting import Slices
from surfbranch.montecarlo.streams import THINNING, Key, branch, uniform
from surfbranch.montecarlo.tally import Questions, moment_column, score_count, score_extinction, score_moments


class Thinning(NamedTuple):
    """The cap, the ceiling, and room for one row of sizes per thinning and for their symmetric sums."""

    cap: int
    ceiling: int
    sizes: Array
    counts: Array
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
    biology: Biology,
    clock: Clock,
    slices: Slices,
    work: Workspace,
    root: Key,
    cap: int,
    repeat: int,
    sizes: Array,
) -> tuple[int, float]:
    """Write one thinning's estimates of the tree's size to `sizes`, and return how many were written, or `FULL`.

    The second result is the extinction time if the tree died unthinned, and inf if not.
    """
    count, weight, census = plant(sampler, biology, root, work.pool), 1.0, 0
    if count <= 0:
        return count, 0.0
    for level in range(len(slices.stops)):
        survivors, last = advance(sampler, biology, clock, work, 0, count, slices.stops[level])
        if survivors == FULL or count + survivors + min(survivors, cap) > capacity(sampler, work.pool):
            return FULL, 0.0
        size = count
        while census < slices.first[level + 1] and size > 0:
            size += work.changes[census]
            work.changes[census] = 0
            sizes[census] = weight * size
            census += 1
        work.changes[census] = 0
        if survivors == 0:
            return census, last if weight == 1 else math.inf
        begin = count
        if survivors > cap:
            offset = uniform(branch(branch(root, THINNING + repeat), level + 1))
            begin = _thin(sampler, work.pool, begin, survivors, cap, offset)
            weight, survivors = weight * survivors / cap, cap
        for row in range(survivors):
            store(work.pool, row, load(sampler, work.pool, begin + row))
        count = survivors
    return census, math.inf


@lean
def _count_to_ceiling(
    sampler: Sampler, biology: Biology, clock: Clock, stack: Array, root: Key, ceiling: int, counts: Array
) -> float:
    """Fill `counts` with the tree's size where that is below the ceiling. Returns the last death, or `FULL`."""
    open_until, last, depth = len(clock.times) - 2, 0.0, plant(sampler, biology, root, stack)
    for census in range(len(counts)):
        counts[census] = 0
    born, fresh = 0, 0
    while True:
        for row in range(fresh, depth):
            end = load(sampler, stack, row)[0]
            last, census = max(last, end), born
            while census <= open_until and clock.times[census] < end:
                counts[census] += 1
                census += 1
        while open_until >= 0 and counts[open_until] >= ceiling:
            open_until -= 1
        if depth == 0 or open_until < 0:
            return last
        depth -= 1
        parent, fresh = load(sampler, stack, depth), depth
        if parent[2] > 0 and parent[0] <= clock.times[open_until]:
            if depth + parent[2] > capacity(sampler, stack):
                return FULL
            born = signed(census_after(clock, parent[0]))
            for number in range(parent[2]):
                store(stack, depth, child(sampler, biology, parent, number))
                depth += 1


@lean
def _score_products(questions: Questions, thinning: Thinning, scores: Array, census: int, shrink: float) -> None:
    """Score N^k by the mean product of k different thinnings."""
    symmetric, repeats = thinning.symmetric, len(thinning.sizes)
    symmetric[0] = 1.0
    for n in range(1, repeats + 1):
        symmetric[n] = 0.0
        for k in range(n, 0, -1):
            symmetric[k] += k / n * (symmetric[k - 1] * thinning.sizes[n - 1, census] * shrink - symmetric[k])
    for n in range(len(questions.moments)):
        scores[census, moment_column(questions) + n] += symmetric[questions.moments[n]]


@lean
def score_thinned_tree(
    sampler: Sampler,
    biology: Biology,
    clock: Clock,
    slices: Slices,
    questions: Questions,
    work: Workspace,
    thinning: Thinning,
    root: Key,
    scores: Array,
) -> int:
    """Score one tree. Returns the number of censuses with scores, or `FULL`."""
    for repeat in range(len(thinning.sizes)):
        sizes = thinning.sizes[repeat]
        reach, death = follow(sampler, biology, clock, slices, work, root, thinning.cap, repeat, sizes)
        if reach <= 0 and death == 0:
            return reach
        if death < math.inf:
            for census in range(reach):
                if sizes[census] > 0:
                    shrink = math.exp(-questions.growth * clock.times[census])
                    score_count(questions, scores, census, int(sizes[census]), 1.0)
                    score_moments(questions, scores, census, sizes[census] * shrink, 1.0)
            return max(reach, score_extinction(questions, clock, scores, death, 1.0))
        for census in range(reach, len(sizes)):
            sizes[census] = 0.0
    death = _count_to_ceiling(sampler, biology, clock, work.pool, root, thinning.ceiling, thinning.counts)
    if death == FULL:
        return FULL
    for census in range(len(scores)):
        if thinning.counts[census] > 0:
            score_count(questions, scores, census, thinning.counts[census], 1.0)
        _score_products(questions, thinning, scores, census, math.exp(-questions.growth * clock.times[census]))
    if death <= biology.horizon:
        score_extinction(questions, clock, scores, death, 1.0)
    return len(scores)
