"""Trees that do not grow. Where survivors are rare, they are cloned and share their weight, which biases nothing."""

from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.growth import Clock, Workspace, advance
from surfbranch.montecarlo.particles import FULL, Biology, load, plant, store
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.streams import CLONE, Key, branch
from surfbranch.montecarlo.tally import Questions, score_count, score_extinction, score_moments

MOST_DOUBLINGS = 3
# Per slice of time: where the tree's state lies in the pool, its size, the halvings of its weight, the clones left.
BEGIN, COUNT, HALVINGS, CLONES = range(4)


class Slices(NamedTuple):
    """Times at which the population is controlled. Slice n holds the censuses from `first[n]` to `first[n + 1]`."""

    stops: Array
    first: Array


def make_slices(stops: Array, censuses: Array) -> Slices:
    return Slices(stops, np.concatenate([[0], np.searchsorted(censuses, stops, side="right")]))


@inlined
def _breeds_before(sampler: Sampler, pool: Array, begin: int, count: int, stop: float) -> bool:
    for row in range(begin, begin + count):
        end, _, litter, _ = load(sampler, pool, row)
        if litter > 0 and end <= stop:
            return True
    return False


@lean
def score_split_tree(
    sampler: Sampler,
    biology: Biology,
    clock: Clock,
    slices: Slices,
    questions: Questions,
    work: Workspace,
    levels: Array,
    root: Key,
    scores: Array,
) -> int:
    """Score one tree and its clones, depth first. Returns the number of censuses with scores, or `FULL`.

    The survival probability halves in each slice, so a survivor's weight should halve too. Cloning waits until a birth
    is due: before that, all clones would be alike.
    """
    levels[0, BEGIN], levels[0, COUNT] = 0, plant(sampler, biology, root, work.pool)
    levels[0, HALVINGS], levels[0, CLONES] = 0, 1
    level, reach = 0, 0
    if levels[0, COUNT] <= 0:
        return levels[0, COUNT]
    while level >= 0:
        if levels[level, CLONES] == 0:
            level -= 1
            continue
        levels[level, CLONES] -= 1
        begin, count, halvings = levels[level, BEGIN], levels[level, COUNT], levels[level, HALVINGS]
        weight = np.int64((1023 - halvings) << 52).view(np.float64)
        survivors, last = advance(sampler, biology, clock, work, begin, count, slices.stops[level])
        if survivors == FULL:
            return FULL
        size, census = count, slices.first[level]
        while census < slices.first[level + 1] and size > 0:
            size += work.changes[census]
            work.changes[census] = 0
            if size > 0:
                score_count(questions, scores, census, size, weight * questions.boost[census])
                score_moments(questions, scores, census, float(size), weight * questions.boost[census])
            census += 1
        work.changes[census] = 0
        reach = max(reach, census)
        if levels[level, CLONES] > 0:
            for row in range(begin, begin + count):
                end, key, litter, place = load(sampler, work.pool, row)
                store(work.pool, row, (end, branch(key, CLONE + level), litter, place))
        if survivors == 0:
            reach = max(reach, score_extinction(questions, clock, scores, last, float(weight)))
        elif level + 1 < len(slices.stops):
            level += 1
            due = _breeds_before(sampler, work.pool, begin + count, survivors, slices.stops[level])
            doublings = min(level - halvings, MOST_DOUBLINGS) * due
            levels[level, BEGIN], levels[level, COUNT] = begin + count, survivors
            levels[level, HALVINGS], levels[level, CLONES] = halvings + doublings, 1 << doublings
    return reach
