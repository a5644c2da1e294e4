"""What results cost, roughly, in seconds of one core once a process has started. Jobs ask for several times as much.

`benchmarks/estimates.py` compares the sum with real runs.
"""

import math
from contextlib import suppress
from typing import NamedTuple

from surfbranch.domains.domain import Effort
from surfbranch.errors import AccuracyError
from surfbranch.geometry.founders import Founders
from surfbranch.montecarlo.trees.control import MOST_GROWTH, WORTHWHILE
from surfbranch.theory.problem import Problem

# In units of a domain's `Effort.solution`. Those of the curves are in the table of quantities.
SOLUTIONS = {
    "modes": 0.5,
    "start": 1,
    "reactive": 2,
    "extinction": 2.5,
    "conditional extinction": 9,
    "distribution": 40,
    "limits": 10,
    "density": 10,
    "balance": 1,
    "eigenvalue_map": 30,
    "fields": 20,
}
# In units of its `Effort.preparation`.
PREPARATIONS = {"spectrum": 0.5, "neutral": 0.5, "balance": 3, "eigenvalue_map": 5}
# Those that are the same in every domain. `tree` is the search for a family of particles that is fit to show.
SECONDS = {"fit": 0.07, "figure": 2.0, "tree": 2.0}
SECONDS_PER_INPUT = 0.003
# What Snakemake takes, and what a job takes to start.
WORKFLOW_SECONDS, STARTUP_SECONDS = 3.0, 1.2

RENEWAL_LIFE = 1e-8
TALLY = 5e-9
# Where no tree is thinned, a survivor is followed up to about this many particles over the survival limit.
RETIRED = 12.0
# Where the eigenmodes are not known: lives per unit of D t over the squared size, and how many times more if it grows.
ASSUMED_TURNOVER, ASSUMED_GROWTH = 30.0, 5.0


class Work(NamedTuple):
    """What a result takes, in the units of a domain's effort."""

    preparations: float
    solutions: float

    def seconds(self, effort: Effort) -> float:
        return self.preparations * effort.preparation + self.solutions * effort.solution


def assumed_lives(founders: Founders, horizon: float, size: float, repeats: int, grows: bool) -> float:
    """Like `expected_lives`, where there is no solved problem."""
    lives = (1 + ASSUMED_TURNOVER * horizon / size**2) * (ASSUMED_GROWTH * repeats if grows else 1)
    return lives * sum(cohort.number for cohort in founders)


def expected_lives(problem: Problem, founders: Founders, horizon: float, repeats: int) -> float:
    """In one tree up to this D t, counting clones and `repeats` thinnings."""
    count = worth = sum(cohort.number for cohort in founders)
    if not problem.qc:
        return count
    if not problem.has_mode:
        # In open space, a particle comes back to the wall ever more seldom.
        return count * (
            1 + min(problem.qc * math.sqrt(horizon), 1 / (1 - problem.ratio) if problem.ratio < 1 else math.inf)
        )
    height, growth = problem.mode.profile.at("catalytic"), -problem.lambda0
    with suppress(AccuracyError):
        worth = sum(cohort.number * abs(problem.mode.profile.at(cohort.start)) for cohort in founders) / height
    turnover = problem.qc * (1 + problem.offspring.excess) * float(problem.medium.weights.sum()) * height**2
    if growth * horizon < WORTHWHILE:
        return count + worth * turnover * (math.expm1(growth * horizon) / growth if growth > 0 else horizon)
    # A survivor is held near a cap of 3 slices / (survival limit) particles, for as long as it is followed.
    folds = min(growth * horizon, MOST_GROWTH)
    held = max(3 * repeats * folds / math.log(2), RETIRED) / (problem.mode.integral * height)
    return count + worth * turnover / growth * min(math.expm1(folds), held * folds)
