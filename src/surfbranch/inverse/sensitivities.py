"""The derivatives of qc_crit, and of lambda0 at a fixed qc, by one number of a model.

A number that leaves the modes as they are acts through p = decay / D alone. Then d lambda0 / dp = 1, and with the
critical right and left modes u and w, d qc_crit / dp = 1 / ((mean offspring - 1) x the integral of u w over the
catalytic wall). Any other number takes extrapolated differences.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from surfbranch.accuracy.estimate import Estimate, refusal
from surfbranch.accuracy.results import Result
from surfbranch.accuracy.solver import Solver
from surfbranch.errors import AccuracyError, InputError
from surfbranch.inverse.axes import unit_of
from surfbranch.inverse.family import LOOSER, Family
from surfbranch.theory.problem import Problem

# The first step is this times the fourth root of the tolerance, in the number's own unit, and at most the second.
STEP, LONGEST = 2.0, 0.3
# Steps are halved so often. After one that gives no model on either side, the next is this many times shorter.
MOST_STEPS, LEAP = 14, 16
# How many values a difference takes, with that of the model itself.
FEWEST, MOST = 5, 9
# The geometries of the differences, which the rates share.
GEOMETRIES = 12
# Steps shrink no further once the error is within the tolerance, or where models are cheap this fraction of it.
AIM = 0.01
AT_INFINITY, FROM_ABOVE = "the limit, since the number is infinite", "from above"

# Values with their errors, by how far the number is from its own.
Samples = Mapping[float, tuple[float, float]]


def _estimate(value: float, error: float, note: str = "") -> Estimate:
    return Estimate(np.array(value + 0.0), np.array(error), np.array(note))


def _difference(samples: Samples) -> tuple[float, float, float]:
    """The slope at 0 of the polynomial through the nearest samples, its truncation error, and its noise.

    The first error is what the farthest one or two samples add; leaving out one shows a kink. The second is the most
    that the samples' errors can do, since those of different meshes do not cancel.
    """
    steps = np.array(sorted(samples, key=abs)[1:MOST])
    rises = np.array([samples[step][0] - samples[0.0][0] for step in steps])

    def weights(count: int) -> np.ndarray:
        own = steps[:count]
        return np.array([np.prod([other / (other - one) for other in own if other != one]) / one for one in own])

    value, *rougher = (float(weights(count) @ rises[:count]) for count in range(len(steps), len(steps) - 3, -1))
    gain = np.abs(weights(len(steps))).sum() + abs(weights(len(steps)).sum())
    return value, max(abs(value - one) for one in rougher), gain * max(samples[step][1] for step in (0.0, *steps))


def _extrapolated(
    at: Callable[[float], Estimate], x: float, unit: float, size: float, tolerance: float, aim: float
) -> Estimate:
    """Models that are invalid or refused are left out, so at a bound the differences are one-sided."""
    samples: dict[float, tuple[float, float]] = {}

    def sample(number: float) -> None:
        estimate = at(number).required()
        samples[number - x] = float(estimate.value), float(estimate.error)

    def relative(value: float, *errors: float) -> float:
        return sum(errors) and sum(errors) / max(abs(value), max(size, abs(samples[0.0][0])) / unit, 1e-300)

    sample(x)
    step, best = min(STEP * tolerance**0.25, LONGEST) * unit, (0.0, math.inf, 0.0)
    for _ in range(MOST_STEPS):
        known = len(samples)
        for number in (x + step, x - step):
            with suppress(AccuracyError, InputError):
                sample(number)
        step /= 2 if len(samples) > known else LEAP
        if len(samples) < max(FEWEST, known + 1):
            continue
        best = min(best, latest := _difference(samples), key=lambda found: found[1] + found[2])
        if latest[1] <= latest[2] or relative(*best) <= aim * tolerance:
            break
        # Many a number has a kink at 0, as the speed has at an outflow.
        above = {offset: one for offset, one in samples.items() if offset >= 0}
        if x == 0 and FEWEST <= len(above) < len(samples) and relative(*best) > LOOSER * tolerance:
            value, truncation, noise = _difference(above)
            if relative(value, truncation, noise) <= LOOSER * tolerance:
                return _estimate(value, truncation + noise, FROM_ABOVE)
    if len(samples) < FEWEST:
        raise AccuracyError(f"the models beside {x:g} are invalid or refused; choose a value further from that limit")
    if relative(*best) > LOOSER * tolerance:
        raise AccuracyError(
            f"its differences settle only to {relative(*best):.1e}, not {LOOSER * tolerance:.0e}; choose a value away "
            "from a kink or a limit, or raise solver.tolerance"
        )
    return _estimate(best[0], best[1] + best[2])


def _critical_by_decay(problem: Problem) -> float:
    problem.exactly("qc_crit")
    mode = problem.medium.mode(problem.critical_slope)
    return 1 / (problem.offspring.excess * float(problem.medium.weights @ (mode.left * mode.profile.boundary)))


def _derivative(family: Family, key: str, critical: bool) -> Estimate:
    model, own, x = family.model, family.own.solver, family.value(key)
    solved = Solver.qc_crit if critical else Solver.lambda0
    if math.isinf(x):
        return _estimate(0.0, 0.0, AT_INFINITY)
    # In open space without decay, there is no critical mode.
    if model.keeps_geometry(key) and (key != "decay" or not critical or not own.problem.escapes):
        factor = {"decay": 1.0, "diffusivity": -own.decay}.get(key, 0.0) / model.diffusivity
        if not (critical and factor):
            return _estimate(factor, 4 * math.ulp(factor) if factor else 0.0)
        estimate = own.numbers("its mode", _critical_by_decay, choose=lambda: own.problem.medium)
        return estimate.required().times(factor)
    size, aim = 0.0 if critical else own.problem.neutral_rate, AIM if family.domain.analytic else 1.0

    def at(number: float) -> Estimate:
        return solved(family.solver({key: number}))

    return _extrapolated(at, x, unit_of(family, key, x), size, own.medium.tolerance, aim)


def sensitivity_result(family: Family, key: str, critical: bool) -> Result:
    """Of qc_crit if `critical`, and else of lambda0 at the rate of the family's own model."""
    name = f"d_{'qc_crit' if critical else 'lambda0'}:{key}"
    try:
        return Result(name, _derivative(family, key, critical))
    except AccuracyError as cause:
        return Result(name, refusal(f"{name}: {cause}"))


def check_key(family: Family, key: str) -> None:
    family.check(key)
    if key == "domain.inner" and family.value(key) == 0 and family.domain.shape.dimension > 1:
        raise InputError(f"{key}: at 0 there is no inner wall, and so no derivative; give it a radius")
