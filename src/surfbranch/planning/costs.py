"""What a simulated tree costs, roughly. Jobs ask for several times as much."""

import math

from surfbranch.geometry.founders import parse_founders
from surfbranch.montecarlo.control import MOST_GROWTH, WORTHWHILE
from surfbranch.planning.cases import Case

RENEWAL_LIFE = 1e-8
TALLY = 5e-9
# Where the eigenmodes are not known while planning: lives per unit of D t over the squared size, as in a small core.
ASSUMED_TURNOVER = 100.0


def lives_per_tree(case: Case) -> float:
    """From the catalytic wall, counting clones and repeated thinnings."""
    variant = case.site.variant
    horizon, repeats = variant.diffusivity * case.settings.times[-1], max(case.settings.moments, default=1)
    if not case.site.domain.analytic:
        lives = 1 + ASSUMED_TURNOVER * horizon / variant.shape.size**2
        return lives * (30 * repeats if "supercritical" in case.regimes else 1)
    problem = case.problem
    height, growth = problem.mode.profile.at("catalytic"), -problem.lambda0
    turnover = problem.qc * (1 + problem.offspring.excess) * float(problem.medium.weights.sum()) * height**2
    if growth * horizon < WORTHWHILE:
        return 1 + turnover * horizon * (math.expm1(growth * horizon) / (growth * horizon) if growth > 0 else 1)
    # A survivor is held near a cap of 3 slices / (survival limit) particles, for as long as it is followed.
    folds = min(growth * horizon, MOST_GROWTH)
    held = 3 * folds / math.log(2) / (problem.mode.integral * height)
    return 1 + turnover / growth * min(math.expm1(folds), repeats * held * folds)


def tree_seconds(case: Case, sampler: str, founders: str) -> float:
    life = RENEWAL_LIFE if sampler == "renewal" else case.site.effort.walk_life
    count = sum(cohort.number for cohort in parse_founders(founders))
    return count * lives_per_tree(case) * life + TALLY * len(case.settings.times)
