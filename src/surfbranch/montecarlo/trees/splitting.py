"""Whole trees, cloned where they are rare and dropped where they say little. Neither biases anything.

Below the critical rate the survivors are rare, and at it the small trees are. So they are with growth, and a large
one will then all but surely survive: it is scored as if it did, and Russian roulette decides whether it is
followed further to correct that.
"""

import math
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import inlined
from surfbranch.montecarlo.sampler import Sampler, halted
from surfbranch.montecarlo.streams import CLONE, Key, branch, uniform
from surfbranch.montecarlo.trees.clock import Clock, Workspace, signed
from surfbranch.montecarlo.trees.growth import advance
from surfbranch.montecarlo.trees.particles import FULL, Branching, load, store, store_founders
from surfbranch.montecarlo.trees.tally import (
    Tally,
    score_count,
    score_extinction,
    score_moments,
    score_survivors,
)

MOST_DOUBLINGS, MOST_HALVINGS = 3, 995
# Near the critical rate, a tree is looked at this often while `spread` adds its size.
SLICES = 4
# Of each tree that has clones left: where it lies in the pool, its size, its time, its next census, its last period,
# the halvings of its weight, and its clones.
BEGIN, COUNT, TIME, CENSUS, PERIOD, HALVINGS, CLONES, FIELDS = range(8)


class Importance(NamedTuple):
    """How much a tree matters, in powers of 2. It doubles in each `period`, which may be inf.

    With growth, the population doubles in the time `doubling`. Each child that is due then costs `dying`, or `fading`
    as far as G_s goes; but a tree of up to `small` particles is always followed. Near the critical rate, a tree is
    rare if it has fewer particles than `spread` times the time.
    """

    period: float
    doubling: float
    dying: float
    fading: float
    small: int
    spread: float


@inlined
def _weight(halvings: int) -> float:
    return np.int64((1023 - halvings) << 52).view(np.float64)


@inlined
def _next_births(sampler: Sampler, pool: Array, begin: int, count: int, horizon: float) -> tuple[float, int]:
    """The time of the next birth, and the number of children that are due."""
    first, children = math.inf, 0
    for row in range(begin, begin + count):
        end, _, litter, _ = load(sampler, pool, row)
        if litter > 0 and end <= horizon:
            first, children = min(first, end), children + litter
    return first, children


@inlined
def _due_halvings(importance: Importance, now: float, periods: int, count: int, children: int) -> int:
    if importance.spread:
        return int(math.log2(max(importance.spread * now / count, 1.0)))
    if importance.doubling == math.inf:
        return periods
    size = min(count, children)
    due = max(periods - importance.dying * children, -importance.fading * size, -50.0)
    if size <= importance.small:
        due = max(due, 0.0, periods - 2 * math.log2(1 + importance.dying * size))
    return math.ceil(due - 0.5)


@inlined
def _score_censuses(
    tally: Tally, clock: Clock, changes: Array, scores: Array, first: int, stop: float, size: int, weight: float
) -> int:
    """Score a population from the census `first` until `stop` or its end, and return the next. Clears `changes`."""
    census = np.uint64(first)
    while clock.times[census] <= stop and signed(census) < len(scores) and size > 0:
        size += changes[census]
        changes[census] = 0
        if size > 0:
            score_count(tally, scores[census], size, weight)
            if not tally.growth:
                score_moments(tally, scores[census], float(size), weight)
        census += np.uint64(1)
    changes[census] = 0
    return signed(census)


@inlined
def score_split_tree(
    sampler: Sampler,
    branching: Branching,
    clock: Clock,
    importance: Importance,
    tally: Tally,
    work: Workspace,
    root: Key,
    scores: Array,
) -> int:
    """Score one tree and its clones, depth first. Returns the number of censuses with scores, or `FULL`.

    Cloning waits until a birth is due: before that, all clones would be alike.
    """
    stack, pool, horizon, grows = work.marks, work.pool, branching.horizon, importance.doubling < math.inf
    begin, count, census, periods, halvings = 0, store_founders(sampler, branching, root, pool), 0, 0, 0
    top, reach, turns, now = 0, 0, 0, 0.0
    while count > 0:
        stop = min((periods + 1) * importance.period, horizon) if periods < MOST_HALVINGS else horizon
        ended = True
        if grows:
            deadline = _next_births(sampler, pool, begin, count, horizon)[0] + importance.doubling
            stop, ended = min(stop, deadline), stop <= deadline
        if importance.spread:
            stop = min(stop, now + max(count, 4) / (SLICES * importance.spread), horizon)
        survivors, last = advance(sampler, branching, clock, work, begin, count, stop, False)
        if survivors == FULL or top + FIELDS > len(stack) or halted(sampler):
            return FULL
        weight = _weight(halvings)
        census = _score_censuses(tally, clock, work.changes, scores, census, stop, count, weight)
        reach = max(reach, census)
        if survivors == 0:
            reach = max(reach, score_extinction(tally, clock, scores, last, weight))
        elif stop < horizon:
            now, periods = stop, periods + (ended and not importance.spread)
            birth, children = _next_births(sampler, pool, begin + count, survivors, horizon)
            change = _due_halvings(importance, now, periods, survivors, children) - halvings if children else 0
            if change < -1:
                turns += 1
                kept = uniform(branch(branch(root, CLONE), turns)) < _weight(min(-change, MOST_HALVINGS))
                work.assured[census] += grows * (weight - kept * _weight(halvings + change))
                survivors, halvings = survivors * kept, halvings + change
            doublings = min(max(change, 0), MOST_DOUBLINGS) * (birth <= (periods + 1) * importance.period)
            # The rows that this tree started from are kept only for its clones.
            target = begin + count * (top > 0 and stack[top - FIELDS + BEGIN] == begin)
            for row in range(survivors * (target == begin)):
                store(pool, begin + row, load(sampler, pool, begin + count + row))
            begin, count, halvings = target, survivors, halvings + doublings
            if doublings:
                stack[top + BEGIN], stack[top + COUNT], stack[top + CENSUS] = begin, count, census
                stack[top + PERIOD], stack[top + HALVINGS], stack[top + CLONES] = (
                    periods,
                    halvings,
                    (1 << doublings) - 1,
                )
                stack[top + TIME] = np.float64(now).view(np.int64)
                top += FIELDS
            if survivors:
                continue
        if top == 0:
            break
        at = top - FIELDS
        begin, count, census = stack[at + BEGIN], stack[at + COUNT], stack[at + CENSUS]
        periods, halvings = stack[at + PERIOD], stack[at + HALVINGS]
        now = np.int64(stack[at + TIME]).view(np.float64)
        stack[at + CLONES] -= 1
        top = top if stack[at + CLONES] else at
        turns += 1
        for row in range(begin, begin + count):
            end, key, litter, place = load(sampler, pool, row)
            store(pool, row, (end, branch(key, CLONE + turns), litter, place))
    if count == FULL:
        return FULL
    return max(reach, score_survivors(tally, scores, work.assured)) if grows else reach
