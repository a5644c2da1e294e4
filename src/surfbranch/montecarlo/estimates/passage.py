"""The first time at which a population reaches a threshold. This alone needs the events in order of time."""

from surfbranch.arrays import Array
from surfbranch.jit import lean
from surfbranch.montecarlo.sampler import Sampler, halted
from surfbranch.montecarlo.streams import Key
from surfbranch.montecarlo.trees.clock import Clock, census_after, signed
from surfbranch.montecarlo.trees.particles import (
    FULL,
    Branching,
    Particle,
    capacity,
    child,
    load,
    store,
    store_founders,
)


@lean
def _push(sampler: Sampler, heap: Array, row: int, particle: Particle) -> None:
    while row > 0 and load(sampler, heap, (row - 1) // 2)[0] > particle[0]:
        store(heap, row, load(sampler, heap, (row - 1) // 2))
        row = (row - 1) // 2
    store(heap, row, particle)


@lean
def _drop_first(sampler: Sampler, heap: Array, size: int) -> None:
    """Remove the earliest particle, leaving `size` of them."""
    row = 0
    while 2 * row + 1 < size:
        below = 2 * row + 1
        if below + 1 < size and load(sampler, heap, below + 1)[0] < load(sampler, heap, below)[0]:
            below += 1
        store(heap, row, load(sampler, heap, below))
        row = below
    if size:
        _push(sampler, heap, row, load(sampler, heap, size))


@lean
def score_passages(
    sampler: Sampler, branching: Branching, clock: Clock, thresholds: Array, heap: Array, root: Key, scores: Array
) -> int:
    """Score 1 in the last columns from the census at which each threshold has been reached.

    Returns the number of censuses with scores, or `FULL`.
    """
    size, now, reached = store_founders(sampler, branching, root, heap), 0.0, 0
    if size == FULL or thresholds[-1] + len(branching.litters) > capacity(sampler, heap):
        return FULL
    for row in range(size):
        _push(sampler, heap, row, load(sampler, heap, row))
    while size > 0:
        while reached < len(thresholds) and size >= thresholds[reached]:
            for census in range(signed(census_after(clock, now)), len(scores)):
                scores[census, scores.shape[1] - len(thresholds) + reached] = 1.0
            reached += 1
        parent = load(sampler, heap, 0)
        now, size = parent[0], size - 1
        if reached == len(thresholds) or now > branching.horizon or halted(sampler):
            break
        _drop_first(sampler, heap, size)
        for number in range(parent[2]):
            _push(sampler, heap, size, child(sampler, branching, parent, number))
            size += 1
    return len(scores) if reached else 0
