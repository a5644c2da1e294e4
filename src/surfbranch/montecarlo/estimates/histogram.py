"""A simulated histogram of N / N_1 in a growing population, beside which its limit law is drawn."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.longtime.asymptotes import Asymptotes
from surfbranch.montecarlo.estimates.statistics import RELIABLE_COUNT, widening

# N / N_1 is sampled once survivors number this many on average, and the doomed trees, which would swell the first
# bin, have had time to die; unless growth makes that too costly.
SURVIVOR_SIZE = 500
DYING_FOLDS, GROWING_FOLDS = 5, 8
# In units of `limit_scale`.
EDGES = np.arange(25) / 4


class Histogram(NamedTuple):
    """The density among all trees, dead ones included."""

    centres: Array
    density: Array
    error: Array
    reliable: Array


def limit_histogram(side: Asymptotes, sizes_at: Callable[[float], Array]) -> Histogram:
    """`sizes_at` simulates trees, and gives their sizes at one D t."""
    limit, growth = side.amplitude("survival", None), -side.problem.lambda0
    settled = min(DYING_FOLDS / side.problem.dying_rate, GROWING_FOLDS / growth)
    t = max(math.log(SURVIVOR_SIZE * limit / side.unit) / growth, settled)
    sizes, edges = sizes_at(t), EDGES * side.limit_scale
    counts = np.histogram(sizes[sizes > 0] * math.exp(-growth * t) / side.unit, edges)[0]
    unit, seen, reliable = 1 / (len(sizes) * edges[1]), np.maximum(counts, 1), counts >= RELIABLE_COUNT
    error = np.sqrt(seen * (1 - counts / len(sizes))) * widening(1 / seen) * unit
    return Histogram(edges[1:] - edges[1] / 2, counts * unit, error, reliable)
