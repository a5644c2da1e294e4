"""Advancing a population whose lives all have one law and end in two children or none.

A particle is then no more than the time of its birth. Lives are drawn in batches and used up by a queue, so that the
processor overlaps them even in a small tree, and no branch is hard to predict. Vector instructions gain nothing here:
a draw is two look-ups in a table, and AVX2 has neither fast gathers nor a 64-bit product.
"""

import numpy as np

from surfbranch.jit import lean
from surfbranch.montecarlo.durations import Laws, draw
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.streams import STEP, branch, scrambled
from surfbranch.montecarlo.trees.clock import Clock, Workspace, census_after
from surfbranch.montecarlo.trees.particles import FULL, HEADER, load, store

# Most trees are tiny, so their first batch is.
FIRST_BATCH, LARGEST_BATCH = np.uint64(8), np.uint64(128)
ONE, TWO = np.uint64(1), np.uint64(2)


@lean
def advance_twins(
    sampler: Sampler, laws: Laws, clock: Clock, work: Workspace, begin: int, count: int, stop: float
) -> tuple[int, float]:
    """Like `advance`. The queue is a ring in `parents`, and a batch lies in `children`."""
    pool, queue, batch, changes = work.pool, work.parents, work.children, work.changes
    rows, end, last = len(pool) // HEADER, begin + count, 0.0
    if end + count > rows:
        return FULL, last
    mask, head, tail, key = np.uint64(rows - 1), np.uint64(0), np.uint64(0), np.uint64(0)
    for row in range(begin, begin + count):
        particle = load(sampler, pool, row)
        if particle[0] > stop:
            store(pool, end, particle)
            end += 1
        else:
            changes[census_after(clock, particle[0])] += particle[2] - 1
            last, key, queue[tail] = max(last, particle[0]), key ^ particle[1], particle[0]
            tail += np.uint64(particle[2] > 0)
    state, size = key, FIRST_BATCH
    while head < tail:
        if tail - head + size > mask or end + np.int64(size) > rows:
            return FULL, last
        for n in range(size):
            state += STEP
            batch[TWO * n], outcome = draw(laws, 0, scrambled(state))
            batch[TWO * n + ONE] = np.int64(outcome).view(np.float64)
        at = np.uint64(0)
        while at < TWO * size and head < tail:
            birth = queue[head & mask]
            head += ONE
            for _ in range(2):
                time, splits = birth + batch[at], np.float64(batch[at + ONE]).view(np.int64)
                at += TWO
                if time > stop:
                    store(pool, end, (time, branch(key, end + 1), 2 * splits, ()))
                    end += 1
                else:
                    changes[census_after(clock, time)] += 2 * splits - 1
                    last, queue[tail & mask] = time if time > last else last, time
                    tail += np.uint64(splits)
        size = min(size + size, LARGEST_BATCH)
    return end - begin - count, last
