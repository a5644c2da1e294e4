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
    """`pool` holds living particles, `parents` and `children` one generation each, `changes` a count per census."""

    pool: Array
    parents: Array
    children: Array
    changes: Array


def make_clock(times: Array, horizon: float) -> Clock:
    times = np.concatenate([times, [horizon, np.inf]])
    cells = np.arange(GUIDE_CELLS + 1) * (horizon / GUIDE_CELLS * (1 - 1e-15))
    return Clock(times, np.searchsorted(times, cells).astype(np.uint32), GUIDE_CELLS / horizon)


def make_workspace(sampler: Sampler, clock: Clock, rows: int) -> Workspace:
    size = rows * (HEADER + len(sampler.place))
    return Workspace(np.empty(size), np.empty(size), np.empty(size), np.zeros(len(clock.times), np.int64))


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


@inlined
def _breed(sampler: Sampler, biology: Biology, parents: Array, count: int, children: Array) -> int:
    """Draw the lives of the children of the first `count` parents, and return their number, or `FULL`."""
    born = 0
    if biology.litter == 2 and biology.decay == 0:
        # The usual case, in which the compiler can drop the loop over the litter and the other draws.
        if 2 * count > capacity(sampler, children):
            return FULL
        twins = Biology(0.0, 2, biology.litters, biology.founders, biology.poisson, biology.horizon)
        for row in range(count):
            parent = load(sampler, parents, row)
            store(children, 2 * row, child(sampler, twins, parent, 0))
            store(children, 2 * row + 1, child(sampler, twins, parent, 1))
        return 2 * count
    for row in range(count):
        parent = load(sampler, parents, row)
        if born + parent[2] > capacity(sampler, children):
            return FULL
        for number in range(parent[2]):
            store(children, born, child(sampler, biology, parent, number))
            born += 1
    return born


@lean
def advance(
    sampler: Sampler, biology: Biology, clock: Clock, work: Workspace, begin: int, count: int, stop: float
) -> tuple[int, float]:
    """Follow `count` rows of the pool from row `begin`, and all their descendants, until `stop`.

    Adds the net births before each census to `changes`, and writes the survivors to the rows that come next.
    Returns their number and the time of the last death.

    One generation is drawn at a time, so that successive lives are independent and overlap in the processor.
    """
    pool, parents, children, changes = work
    generation, first, size = pool, begin, count
    end, last = begin + count, 0.0
    while size > 0:
        if end + size > capacity(sampler, pool):
            return FULL, last
        breeding = 0
        for row in range(first, first + size):
            particle = load(sampler, generation, row)
            if particle[0] > stop:
                store(pool, end, particle)
                end += 1
            else:
                changes[census_after(clock, particle[0])] += particle[2] - 1
                last = particle[0] if particle[0] > last else last
                store(parents, breeding, particle)
                breeding += particle[2] > 0
        generation, first, size = children, 0, _breed(sampler, biology, parents, breeding, children)
    return FULL if size == FULL else end - begin - count, last
