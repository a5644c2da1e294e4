"""Single lives in bulk, on which a sampler's bias shows sooner than on trees."""

import math
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import compiled
from surfbranch.montecarlo.sampler import Sampler, first_life
from surfbranch.montecarlo.streams import Key, branch, stream_key


class Lives(NamedTuple):
    lifetimes: Array
    catalysed: Array
    places: Array


def sample_lives(sampler: Sampler, count: int, seed: object, cohort: int = 0, limit: float = math.inf) -> Lives:
    """Independent founders of one cohort. A lifetime beyond `limit` may be given as inf."""
    lives = Lives(np.empty(count), np.empty(count, bool), np.empty((count, len(sampler.place))))
    _fill(sampler, cohort, stream_key("lives", seed), float(limit), lives)
    return lives


@compiled
def _fill(sampler: Sampler, cohort: int, stream: Key, limit: float, lives: Lives) -> None:
    for n in range(len(lives.lifetimes)):
        lives.lifetimes[n], fate, place = first_life(sampler, cohort, branch(stream, n), limit)
        lives.catalysed[n] = fate & 1
        for axis, coordinate in enumerate((*place, 0.0)):
            if axis < len(place):
                lives.places[n, axis] = coordinate
