"""Advancing a population in time. Every estimate is built on `advance`."""

from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.particles import FULL, HEADER, Biology, capacity, child, load, store
from surfbranch.montecarlo.sampler import Sampler

GUIDE_CELLS = 4096


class Clock(NamedTuple):
    """The times of the census, ending with the horizon and inf, and a table that finds a time's place among them."""

    times: Array
    guide: Array
    cells_per_time: float


class Workspace(NamedTuple):
    """`pool` holds living particles, the ring `queue` those whose children are due, `changes` a count per census."""

    pool: Array
    queue: Array
    changes: Array


def make_clock(times: Array, horizon: float) -> Clock:
    times = np.concatenate([times, [horizon, np.inf]])
    cells = np.arange(GUIDE_CELLS + 1) * (horizon / GUIDE_CELLS * (1 - 1e-15))
    return Clock(times, np.searchsorted(times, cells).astype(np.uint32), GUIDE_CELLS / horizon)


def make_workspace(sampler: Sampler, clock: Clock, rows: int) -> Workspace:
    """`rows` must be a power of 2."""
    size = rows * (HEADER + len(sampler.place))
    return Workspace(np.empty(size), np.empty(size), np.zeros(len(clock.times), np.int64))


@inlined
def signed(index: np.uint64) -> Any:
    """Unsigned indices skip a check for negative ones, but numba turns their sum with a signed number into a float."""
    return np.int64(index)


@inlined
def census_after(clock: Clock, t: float) -> np.uint64:
    """The first census at or after t, for t up to the horizon."""
    n = np.uint64(clock.guide[np.uint64(np.int64(t * clock.cells_per_time))])
    n += np.uint64(clock.times[n] < t)
    while clock.times[n] < t:
        n += np.uint64(1)
    return n


@lean
def advance(
    sampler: Sampler, biology: Biology, clock: Clock, work: Workspace, begin: int, count: int, stop: float
) -> tuple[int, float]:
    """Follow `count` rows of the pool from row `begin`, and all their descendants, until `stop`.

    Adds the net births before each census to `changes`, and writes the survivors to the rows that come next.
    Returns their number and the time of the last death.

    The order is breadth first, so that successive lives are independent and overlap in the processor.
    """
    pool, queue, changes = work
    room, mask = capacity(sampler, pool), capacity(sampler, queue) - 1
    end, head, tail, last = begin + count, 0, 0, 0.0
    if end + count > room:
        return FULL, last
    for row in range(begin, begin + count):
        particle = load(sampler, pool, row)
        if particle[0] > stop:
            store(pool, end, particle)
            end += 1
        else:
            changes[census_after(clock, particle[0])] += particle[2] - 1
            last = max(last, particle[0])
            store(queue, tail, particle)
            tail += particle[2] > 0
    while head < tail:
        parent = load(sampler, queue, head & mask)
        head += 1
        if tail - head + parent[2] > mask or end + parent[2] > room:
            return FULL, last
        for number in range(parent[2]):
            particle = child(sampler, biology, parent, number)
            if particle[0] > stop:
                store(pool, end, particle)
                end += 1
            else:
                changes[census_after(clock, particle[0])] += particle[2] - 1
                last = particle[0] if particle[0] > last else last
                store(queue, tail & mask, particle)
                tail += particle[2] > 0
    return end - begin - count, last
