"""The value of one number of a model at which its population turns critical, at a fixed qc.

That is a root of qc_crit - qc, which has the sign of lambda0. Unlike lambda0, it is not level in open space, and needs
no cells that resolve qc.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from surfbranch.accuracy.estimate import TINY, Estimate, refusal
from surfbranch.accuracy.results import Result
from surfbranch.errors import AccuracyError, InputError
from surfbranch.inverse.axes import unit_of
from surfbranch.inverse.family import LOOSER, Family

# Bounds that span this factor are searched on a logarithmic scale.
WIDE = 50.0
MOST_STEPS = 200


def check_bounds(family: Family, key: str, bounds: Sequence[float]) -> None:
    if not family.breeds:
        raise InputError(
            "a population turns critical only with a catalytic wall, and a mean of more than one offspring"
        )
    family.check(key)
    if len(bounds) != 2 or bounds[0] == bounds[1] or -math.inf in bounds:
        raise InputError(f"{key}: give two different bounds, as in [0, 50]; only the upper one may be inf")
    for bound in bounds:
        try:
            family.shape({key: bound})
        except InputError as error:
            raise InputError(f"{key}: its bound {bound:g} gives no valid model: {error}") from None


def _spread(low: float, high: float, unit: float) -> Callable[[float], float]:
    """From 0 to 1 onto the bounds."""

    def number(z: float) -> float:
        if z in (0, 1):
            return high if z else low
        if math.isinf(high):
            return low + unit * z / (1 - z)
        return low * (high / low) ** z if 0 < WIDE * low < high else low + z * (high - low)

    return number


def _no_root(key: str, qc: float, ends: dict[float, tuple[float, float]]) -> str:
    sign, fate = ("positive", "dies out") if min(ends.values())[0] > qc else ("negative", "can grow")
    first, second = (
        f"{sign} at {key} = {x:g}" + f" (qc_crit = {rate:.4g})" * (error >= 0) for x, (rate, error) in ends.items()
    )
    return (
        f"lambda0 is {first} and {second}, so the population {fate} at both bounds with qc = {qc:.4g}; widen the "
        "bounds, or narrow them if it turns critical twice between them"
    )


def _root(family: Family, key: str, low: float, high: float) -> tuple[float, float]:
    """With the distance at which the population is surely subcritical on one side, and supercritical on the other."""
    from scipy.optimize import brentq

    own, qc, ratio = family.own.solver, family.value("qc"), family.model.ratio
    qc_error = ratio * float(own.qc_crit().required().error) if ratio else 0.0

    @cache
    def rate(x: float) -> tuple[float, float]:
        try:
            solver = family.solver({key: x})
            estimate = solver.qc_crit()
            # Far from the root only the sign matters, which needs no error.
            if estimate.refused and not qc / 2 < solver.problem.qc_crit < 2 * qc:
                return solver.problem.qc_crit, math.nan
            return float(estimate.required().value), float(estimate.error) + qc_error
        except (AccuracyError, InputError) as error:
            raise AccuracyError(f"choose bounds that leave out {key} = {x:g}, where {error}") from None

    def excess(x: float) -> float:
        """It is 0 where its sign is in doubt."""
        value, error = rate(x)
        if qc == 0 or not 0 < value < math.inf:
            return float(np.sign(value - qc))
        return 0.0 if abs(value - qc) <= error else (value - qc) / (value + qc)

    if excess(low) * excess(high) > 0:
        raise AccuracyError(_no_root(key, qc, {x: rate(x) for x in (low, high)}))
    tried, number = {low, high}, _spread(low, high, unit := unit_of(family, key, low))

    def step(z: float) -> float:
        tried.add(x := number(z))
        return excess(x)

    root = number(brentq(step, 0.0, 1.0, xtol=TINY, rtol=1e-15, maxiter=MOST_STEPS, disp=False))
    sure = sorted((x for x in tried - {root, math.inf} if excess(x)), key=lambda x: abs(x - root))
    if math.isinf(root) or not sure:
        raise AccuracyError(f"qc_crit equals qc, to within its error, at {key} = {high:g}; choose another rate")
    (value, error), beside = rate(root), rate(sure[0])[0]
    reach = 1.5 * (abs(value - qc) + error) * abs((sure[0] - root) / (beside - value))
    reach = max(reach, 4 * math.ulp(root or unit)) if error >= 0 else math.inf
    while reach <= LOOSER * own.medium.tolerance * max(abs(root), min(high - low, unit_of(family, key, root))):
        signs = []
        for x in (root - reach, root + reach):
            # A root on a bound may have no model beyond it.
            with suppress(*[AccuracyError] * (not low <= x <= high)):
                signs.append(np.sign(excess(x)))
        if all(signs) and len(set(signs)) == len(signs):
            return root, reach
        reach *= 2
    raise AccuracyError(
        f"qc_crit changes too little with {key} near {root:.3g}, for its own error; choose a number that matters more, "
        "or another rate"
    )


def critical_result(family: Family, key: str, bounds: Sequence[float]) -> Result:
    """At the rate of the family's own model."""
    name = f"critical:{key}"
    try:
        value, error = _root(family, key, *sorted(bounds))
    except AccuracyError as cause:
        return Result(name, refusal(f"{name}: {cause}"))
    return Result(name, Estimate(np.array(value), np.array(error), np.array("")))
