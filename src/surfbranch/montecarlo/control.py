"""Population control: whether trees are split or thinned, and when."""

import math
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.theory.problem import Problem

# Control starts to pay once the mean population changes by this many e-foldings.
WORTHWHILE = 3.0
# Moments of a growing population are followed this far, to N of about 1e26: the cost grows with the square.
MOST_GROWTH = 60.0
# Weights must stay within the range of a double.
MOST_DECAY = 690.0
# Half the window over which extinction times are counted, as a fraction of the time and of the decay time. The
# density's bias is then below 0.1% wherever it can be measured.
WINDOW = 0.02
DECAY_WINDOW = 0.05


class Control(NamedTuple):
    """At most one of the two rates is positive. They come from theory, and affect the noise but never the mean."""

    stops: Array
    windows: Array
    horizon: float
    decay: float
    growth: float
    cap: int


def plan_control(problem: Problem, times: Array) -> Control:
    """Choose the slices of time, each of which halves or doubles the mean population. Times are D t."""
    rate = problem.lambda0
    windows = np.minimum(WINDOW * times, DECAY_WINDOW / problem.dying_rate if problem.dying_rate > 0 else np.inf)
    horizon = float(times[-1] + windows[-1]) or problem.medium.mixing_time
    if abs(rate) * horizon < WORTHWHILE or not problem.branches:
        return Control(np.array([horizon]), windows, horizon, 0.0, 0.0, 2**40)
    reach = min(horizon, (MOST_DECAY if rate > 0 else MOST_GROWTH) / abs(rate))
    stops = np.arange(1, math.ceil(abs(rate) * reach / math.log(2))) * math.log(2) / abs(rate)
    if rate > 0:
        return Control(np.append(stops, horizon), windows, horizon, rate, 0.0, 2**40)
    # One thinning adds a relative variance of about 2 / (survival limit * cap). All together should add less than 1.
    survivors = problem.survival_limit.at("catalytic")
    cap = int(np.clip(3 * (len(stops) + 1) / survivors, 256, 2**18))
    return Control(np.append(stops, reach), windows, horizon, 0.0, -rate, cap)
