"""Open space without decay: each particle reacts on the wall or leaves for good, so every G_s has a limit."""

import math

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.shape import Start
from surfbranch.theory.problem import Problem

NEWTON_STEPS = 200


def reaching(problem: Problem, start: Start) -> tuple[float, float]:
    """The probabilities that a particle ever touches the catalyst, and that it is absorbed."""
    medium = problem.medium
    if not medium.catalysed:
        return 0.0, float(medium.events(problem.reaction, "inner", start, np.array([math.inf])).value()[0])
    profile = medium.steady(-1.0, 0.0, np.ones(1))
    return profile.at(start) / profile.at("catalytic"), 0.0


def _on_wall(problem: Problem, amplitude: float) -> float:
    """The limit of 1 - G_s there: the largest root of mu(0) (amplitude - u) + slope u - qc shortfall(u)."""
    law, escape, u = problem.offspring, problem.medium.steklov(0.0), np.ones(())
    if not (escape or problem.slope or problem.branches):
        return amplitude
    for _ in range(NEWTON_STEPS):
        loss = problem.qc * law.slope_loss(u)
        # The flux is concave, so Newton's method descends monotonically from 1.
        u, last = (escape * amplitude + loss * u - problem.qc * law.shortfall(u)) / (escape - problem.slope + loss), u
        if last - u <= 1e-15 * u or u < 1e-30:
            return float(u) if u >= 1e-30 else 0.0
    raise AccuracyError("the limit of the generating function did not converge")


def deficit_limit(problem: Problem, amplitude: float, start: Start) -> float:
    """The limit of 1 - G_s, for amplitude = 1 - s."""
    arrives, absorbed = reaching(problem, start)
    return (1 - arrives - absorbed) * amplitude + (arrives * _on_wall(problem, amplitude) if amplitude else 0.0)


def probability_limits(problem: Problem, k: int, start: Start) -> Array:
    """Those of Q_0 to Q_k outside a sphere: the law of the number of particles that escape."""
    law, escape, alive = problem.offspring, problem.medium.steklov(0.0), _on_wall(problem, 1.0)
    margin = escape - problem.slope + problem.qc * law.slope_loss(np.array(alive))
    walls = [escape / margin]
    while len(walls) < k:
        walls.append(problem.qc * law.coupling(1 - alive, walls) / margin)
    arrives, absorbed = reaching(problem, start)
    limits = arrives * np.array([1 - alive, *walls])
    limits[:2] += absorbed, 1 - arrives - absorbed
    return np.asarray(limits)
