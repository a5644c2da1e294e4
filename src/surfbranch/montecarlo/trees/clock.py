"""The times of the census, and the room in which a tree is counted."""

from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import inlined
from surfbranch.montecarlo.sampler import PACKET, Sampler
from surfbranch.montecarlo.trees.particles import HEADER

GUIDE_CELLS = 8192
# As one record, these arrays need only one of the processor's registers.
BATCH = np.dtype([("keys", "u8", 256), ("ends", "f8", 256), ("steps", "i8", 256), ("censuses", "i4", 256)])
# Censuses count as evenly spaced if none is off by more than this share of the spacing.
EVEN = 1e-10


class Clock(NamedTuple):
    """The times of the census, ending with the horizon and inf, and a table that finds a time's place among them.

    Its entries are complemented for the cells that hold a census. `frequency` is 0 unless they are evenly spaced.
    """

    times: Array
    guide: Array
    cells_per_time: float
    frequency: float


class Workspace(NamedTuple):
    """`pool` holds living particles, and `parents` and `children` one generation each. Their rows are a power of 2.

    `changes` has a count for each census, and `assured` the weight that survives for certain from there on.
    `batch` and `packet` are one record each.
    """

    pool: Array
    parents: Array
    children: Array
    changes: Array
    assured: Array
    marks: Array
    batch: Array
    packet: Array


def make_clock(times: Array, horizon: float) -> Clock:
    frequency = max(len(times) - 1, 1) / (np.ptp(times) or horizon)
    even = np.abs((times - times[0]) * frequency - np.arange(len(times))).max() < EVEN
    times = np.concatenate([times, [horizon, np.inf]])
    edges = np.arange(GUIDE_CELLS + 2) * (horizon / GUIDE_CELLS)
    low, high = np.searchsorted(times, edges[:-1] * (1 - 1e-15)), np.searchsorted(times, edges[1:] * (1 + 1e-15))
    return Clock(
        times, np.where(low == high, low, ~low).astype(np.int32), GUIDE_CELLS / horizon, float(even * frequency)
    )


def make_workspace(sampler: Sampler, clock: Clock, rows: int) -> Workspace:
    size = rows * (HEADER + len(sampler.place))
    return Workspace(
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.zeros(len(clock.times), np.int64),
        np.zeros(len(clock.times)),
        np.empty(rows, np.int64),
        np.zeros(1, BATCH),
        np.zeros(1, PACKET),
    )


@inlined
def signed(index: np.uint64) -> Any:
    """Unsigned indices skip a check for negative ones, but numba turns their sum with a signed number into a float."""
    return np.int64(index)


@inlined
def census_after(clock: Clock, t: float) -> np.uint64:
    """The first census at or after t, for t up to the horizon."""
    n = np.int64(clock.guide[np.uint64(np.int64(t * clock.cells_per_time))])
    if n < 0:
        n = ~n
        while clock.times[np.uint64(n)] < t:
            n += 1
    return np.uint64(n)
