"""Particles as rows of a flat array, and how each comes from its parent.

A particle's whole life is drawn at birth. Its row holds the time of its end, its key, the number of children that it
then leaves, and where it leaves them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from surfbranch.arrays import Array
from surfbranch.jit import INLINED, inlined, lean
from surfbranch.montecarlo.sampler import Life, Place, Sampler, first_life, next_life
from surfbranch.montecarlo.streams import CENSUS, DECAY, LITTER, Key, branch, uniform

Particle = tuple[float, Key, int, Place]
HEADER = 3
# Returned in place of a number of particles when an array is too small for them, or the sampler is halted.
FULL = -1


class Branching(NamedTuple):
    """`litter` is the number of offspring, or -1 if it is drawn from the distribution function `litters`."""

    decay: float
    litter: int
    litters: Array
    founders: Array
    poisson: Array
    horizon: float


def _load_place(template: Place, rows: Array, at: np.uint64) -> Place:
    return tuple(rows[at : at + np.uint64(len(template))])


def _store_place(place: Place, rows: Array, at: np.uint64) -> None:
    rows[at : at + np.uint64(len(place))] = place


@overload(_load_place, jit_options=INLINED, strict=False)
def _compile_load_place(template: Any, rows: Any, at: Any) -> Callable[..., Place]:
    if len(template) == 0:
        return lambda template, rows, at: ()
    return lambda template, rows, at: (rows[at], *_load_place(template[1:], rows, at + np.uint64(1)))


@overload(_store_place, jit_options=INLINED, strict=False)
def _compile_store_place(place: Any, rows: Any, at: Any) -> Callable[..., None]:
    def store_all(place: Place, rows: Array, at: np.uint64) -> None:
        for n in range(len(place)):
            rows[at + np.uint64(n)] = place[n]

    return store_all if len(place) else lambda place, rows, at: None


@inlined
def capacity(sampler: Sampler, rows: Array) -> int:
    return len(rows) // (HEADER + len(sampler.place))


@inlined
def load(sampler: Sampler, rows: Array, row: int) -> Particle:
    at = np.uint64(row * (HEADER + len(sampler.place)))
    key, litter = np.float64(rows[at + np.uint64(1)]), np.float64(rows[at + np.uint64(2)])
    place = _load_place(sampler.place, rows, at + np.uint64(HEADER))
    return rows[at], key.view(np.uint64), litter.view(np.int64), place  # type: ignore[return-value]


@inlined
def store(rows: Array, row: int, particle: Particle) -> None:
    end, key, litter, place = particle
    at = np.uint64(row * (HEADER + len(place)))
    rows[at] = end
    rows[at + np.uint64(1)] = np.uint64(key).view(np.float64)
    rows[at + np.uint64(2)] = np.int64(litter).view(np.float64)
    _store_place(place, rows, at + np.uint64(HEADER))


@inlined
def complete(branching: Branching, birth: float, key: Key, life: Life) -> Particle:
    lifetime, fate, place = life
    litter, catalysed = branching.litter, fate & 1
    if litter < 0:
        litter, u = 0, uniform(branch(key, LITTER))
        while u > branching.litters[litter]:
            litter += 1
    if branching.decay > 0:
        clock = -math.log(uniform(branch(key, DECAY))) / branching.decay
        lifetime, catalysed = min(lifetime, clock), catalysed * (lifetime < clock)
    return birth + lifetime, key, litter * catalysed, place


@inlined
def child(sampler: Sampler, branching: Branching, parent: Particle, number: int) -> Particle:
    birth, key = parent[0], branch(parent[1], number + 1)
    return complete(branching, birth, key, next_life(sampler, parent[3], key, branching.horizon - birth))


@inlined
def cohort_size(branching: Branching, root: Key, cohort: int) -> int:
    if not branching.poisson[cohort]:
        return int(branching.founders[cohort])
    number, key, left = -1, branch(root, CENSUS + cohort), branching.founders[cohort]
    while left > 0:
        number += 1
        left += math.log(uniform(branch(key, number + 1)))
    return number


@lean
def store_founders(sampler: Sampler, branching: Branching, root: Key, rows: Array) -> int:
    """Write the founders of one tree to the first rows, and return their number."""
    count = 0
    for cohort in range(len(branching.founders)):
        number = cohort_size(branching, root, cohort)
        if count + number > capacity(sampler, rows):
            return FULL
        for _ in range(number):
            key = branch(root, count + 1)
            store(rows, count, complete(branching, 0.0, key, first_life(sampler, cohort, key, branching.horizon)))
            count += 1
    return count
