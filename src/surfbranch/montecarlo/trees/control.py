"""Population control: whether trees are split or thinned, and when."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.theory.offspring import OffspringLaw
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
# If the only time is 0, any positive horizon will do.
SHORTEST_HORIZON = 1e-100


class Unsolved(NamedTuple):
    """What a simulation needs of a model for which the solver has no `Problem`. `decay` is per unit of D t."""

    qc: float
    offspring: OffspringLaw
    decay: float

    @property
    def branches(self) -> bool:
        return self.qc > 0 and len(self.offspring.crowding) > 0


class Control(NamedTuple):
    """All this comes from theory, and affects the noise but never the mean.

    Small populations become rare at the rate `decay`, which without `growth` is that of survival. A growing tree is
    thinned to `cap` at the `stops`, and one of its newborns has a line that ends with the probability `dying`.
    With neither rate, the mean size of a survivor is `spread` times the time.
    """

    stops: Array
    windows: Array
    horizon: float
    decay: float
    growth: float
    cap: int
    dying: float = 1.0
    spread: float = 0.0


def plan_control(problem: Problem | Unsolved, times: Array) -> Control:
    """Times are D t. Where theory gives no rates, trees are neither split nor thinned."""
    if isinstance(problem, Problem):
        with suppress(AccuracyError):
            return _from_theory(problem, times)
    return _uncontrolled(WINDOW * times, float((1 + WINDOW) * times[-1]) or SHORTEST_HORIZON)


def _uncontrolled(windows: Array, horizon: float) -> Control:
    return Control(np.array([horizon]), windows, horizon, 0.0, 0.0, 2**40)


def _from_theory(problem: Problem, times: Array) -> Control:
    rate = problem.lambda0
    windows = np.minimum(WINDOW * times, DECAY_WINDOW / problem.dying_rate if problem.dying_rate > 0 else np.inf)
    horizon = float(times[-1] + windows[-1]) or problem.medium.mixing_time
    if not (problem.has_mode and problem.branches):
        return _uncontrolled(windows, horizon)
    if abs(rate) * horizon < WORTHWHILE:
        spread = problem.qc * float(problem.offspring.taylor(2, 1.0)) * problem.cubic_overlap(problem.mode)
        return _uncontrolled(windows, horizon)._replace(spread=spread)
    if rate > 0:
        return _uncontrolled(windows, horizon)._replace(decay=rate)
    reach = min(horizon, MOST_GROWTH / -rate)
    stops = np.arange(1, math.ceil(-rate * reach / math.log(2))) * math.log(2) / -rate
    # One thinning adds a relative variance of about 2 / (survival limit * cap). All together should add less than 1.
    survivors = problem.survival_limit.at("catalytic")
    cap = int(np.clip(3 * (len(stops) + 1) / survivors, 256, 2**18))
    return Control(np.append(stops, reach), windows, horizon, problem.dying_rate, -rate, cap, 1 - survivors)
