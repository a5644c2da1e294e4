"""The reactions on each wall. Their mean is linear in the particles, so each line of descent is followed alone."""

import math
from typing import NamedTuple

from surfbranch.arrays import Array
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.sampler import Life, Sampler, first_life, halted, next_life
from surfbranch.montecarlo.streams import THINNING, Key, branch, uniform
from surfbranch.montecarlo.trees.clock import Clock, Workspace, census_after
from surfbranch.montecarlo.trees.particles import FULL, Branching, capacity, cohort_size, complete, load, store


class Events(NamedTuple):
    """`columns` says where each fate is scored, or is -1. They lie in the range `first` to `stop`.

    Russian roulette keeps a tree near `cap` particles while its mean grows at the rate `growth`, until `last`.
    """

    columns: Array
    first: int
    stop: int
    growth: float
    cap: float
    last: float


@inlined
def _score(
    branching: Branching,
    clock: Clock,
    events: Events,
    work: Workspace,
    size: int,
    born: tuple[float, Key, float],
    life: Life,
    scores: Array,
) -> int:
    """Score the life of a particle `born` at a time, with a key and a weight. Stack it if it leaves children."""
    birth, key, weight = born
    particle = complete(branching, birth, key, life)
    if particle[0] > events.last or particle[0] < birth + life[0]:
        return size
    census = census_after(clock, particle[0])
    if census < len(scores) and events.columns[life[1]] >= 0:
        scores[census, events.columns[life[1]]] += weight
    due = max(weight, math.exp(events.growth * particle[0]) / events.cap) if events.growth else weight
    if particle[2] == 0 or due * uniform(branch(key, THINNING)) > weight:
        return size
    store(work.pool, size, particle)
    work.parents[size] = due
    return size + 1


@lean
def score_events(
    sampler: Sampler, branching: Branching, clock: Clock, events: Events, work: Workspace, root: Key, scores: Array
) -> int:
    """Score the reactions up to each census, depth first. Returns the number of censuses, or `FULL`."""
    founder = 0
    for cohort in range(len(branching.founders)):
        for _ in range(cohort_size(branching, root, cohort)):
            founder += 1
            key = branch(root, founder)
            life = first_life(sampler, cohort, key, events.last)
            size = _score(branching, clock, events, work, 0, (0.0, key, 1.0), life, scores)
            while size > 0:
                size -= 1
                (birth, parent, litter, place), weight = load(sampler, work.pool, size), work.parents[size]
                if size + litter > capacity(sampler, work.pool) or halted(sampler):
                    return FULL
                for number in range(litter):
                    key = branch(parent, number + 1)
                    life = next_life(sampler, place, key, events.last - birth)
                    size = _score(branching, clock, events, work, size, (birth, key, weight), life, scores)
    for census in range(1, len(scores)):
        for column in range(events.first, events.stop):
            scores[census, column] += scores[census - 1, column]
    return len(scores)
