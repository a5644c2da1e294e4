"""Advancing a population whose lives all have one law and end in two children or none.

A particle is then no more than the time of its birth. Lives are drawn in batches and used up by a queue, so that the
processor overlaps them even in a small tree, and no branch is hard to predict. A batch is then counted with vector
instructions. They gain nothing in a draw, which is two look-ups: AVX2 has neither fast gathers nor a 64-bit product.
"""

from typing import Any

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import inlined
from surfbranch.montecarlo.durations import Laws, draw
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.streams import STEP, branch, scrambled
from surfbranch.montecarlo.trees.clock import LARGEST_BATCH, Clock, Workspace, census_after
from surfbranch.montecarlo.trees.particles import FULL, HEADER, load, store

# Most trees are tiny, so their first batch is.
FIRST_BATCH = np.uint64(8)
ONE, TWO = np.uint64(1), np.uint64(2)


@inlined
def _latest(times: Array, count: np.uint64) -> float:
    """Positive numbers are ordered like their bits, whose maximum the compiler vectorises."""
    bits: Any = 0
    for n in range(count):
        bits = max(bits, np.float64(times[n]).view(np.int64))
    return np.int64(bits).view(np.float64)


@inlined
def _count(clock: Clock, work: Workspace, count: np.uint64, stop: float) -> None:
    """Add to `changes` the lives of the batch that end by `stop`."""
    ends, splits, censuses, changes = work.children, work.splits, work.censuses, work.changes
    if clock.frequency:
        first, most = clock.times[0], len(clock.times) - 2.0
        for n in range(count):
            censuses[n] = np.int32(max(min(np.ceil((ends[n] - first) * clock.frequency), most), 0.0))
            splits[n] = (2 * splits[n] - 1) * (ends[n] <= stop)
        for n in range(count):
            changes[np.uint32(censuses[n])] += splits[n]
    else:
        for n in range(count):
            if ends[n] <= stop:
                changes[census_after(clock, ends[n])] += 2 * splits[n] - 1


@inlined
def advance_twins(
    sampler: Sampler, laws: Laws, clock: Clock, work: Workspace, begin: int, count: int, stop: float
) -> tuple[int, float]:
    """Like `advance`. The queue is a ring in `parents`, and a batch lies in `children`."""
    pool, queue, batch, changes = work.pool, work.parents, work.children, work.changes
    splits, rows, end, last = work.splits, len(pool) // HEADER, begin + count, 0.0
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
            batch[n], splits[n] = draw(laws, 0, scrambled(state))
        used = np.uint64(0)
        while used < size and head < tail:
            # In one loop, each read of the queue would wait for the writes before it.
            pairs = min((size - used) >> ONE, tail - head)
            for n in range(pairs):
                birth = queue[(head + n) & mask]
                batch[used + TWO * n] += birth
                batch[used + TWO * n + ONE] += birth
            for n in range(used, used + TWO * pairs):
                queue[tail & mask] = time = batch[n]
                tail += np.uint64(splits[n] & (time <= stop))
            head, used = head + pairs, used + TWO * pairs
        latest = _latest(batch, used)
        for n in range(used * np.uint64(latest > stop)):
            if batch[n] > stop:
                store(pool, end, (batch[n], branch(key, end + 1), 2 * splits[n], ()))
                end += 1
        _count(clock, work, used, stop)
        last = max(last, latest)
        size = min(size + size, LARGEST_BATCH)
    return end - begin - count, last
