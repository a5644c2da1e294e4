"""The solver's estimates under their names in the tables, for the workflow and for `Model` alike."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.founders import Founders
from surfbranch.theory.problem import Problem
from surfbranch.theory.quantities import Column, quantity_of

if TYPE_CHECKING:
    from surfbranch.accuracy.estimate import Estimate
    from surfbranch.accuracy.solver import Solver

EXTINCTION_MOMENTS = np.array([1.0, 2.0])
MODE_PARTS = ("eigenvalue", "c0", "q0", "u0")


class Result(NamedTuple):
    """`indices` and `t` are single values, or run along the flattened estimate."""

    quantity: str
    estimate: "Estimate"
    indices: Array | float | None = None
    t: Array | None = None
    method: str = "solver"


def solvable(solver: "Solver") -> Problem | None:
    """The solver's problem, or None if the domain cannot be solved at all."""
    try:
        return solver.problem
    except AccuracyError:
        return None


def curve_results(solver: "Solver", columns: Iterable[Column], founders: Founders, times: Array) -> Iterator[Result]:
    for name, index in columns:
        if quantity_of(name).total:
            estimate = solver.curve(name, index, founders, np.append(times, np.inf))
            yield from (Result(name, estimate.part(slice(-1)), index, times), Result(name, estimate.part(-1), index))
        else:
            yield Result(name, solver.curve(name, index, founders, times), index, times)


def critical_results(solver: "Solver") -> Iterator[Result]:
    """What does not depend on qc."""
    if not solver.medium.catalysed:
        return
    yield Result("qc_crit", solver.qc_crit())
    name = "steklov_eigenvalue"
    yield Result(name, solver.numbers(name, lambda one: one.medium.steklov(0.0), choose=lambda: solver.problem.medium))


def _mode_numbers(name: str, problem: Problem) -> Array:
    slope = {"breeding": problem.slope, "neutral": 0.0, "absorbing": -problem.qc}[name]
    mode = problem.medium.mode(slope)
    return np.array([mode.eigenvalue, mode.integral, problem.cubic_overlap(mode), mode.profile.at("catalytic")])


def mode_results(solver: "Solver") -> Iterator[Result]:
    """What depends on qc, but not on the start."""

    def sizes(problem: Problem) -> Array:
        return np.array([problem.neutral_rate, 0, 0, 0])

    yield Result("lambda0", solver.lambda0())
    medium, problem = solver.medium, solvable(solver)
    names = ("breeding", "neutral", "absorbing") if medium.catalysed else ("neutral",)
    for name in names if medium.bounded else ["breeding"] * bool(problem and problem.has_mode):
        # The neutral mode is kept even if no medium resolves qc.
        choose = partial(solver.modal, name != "neutral")
        compute, shape = partial(_mode_numbers, name), (len(MODE_PARTS),)
        estimate = solver.numbers(f"the {name} mode", compute, sizes, shape=shape, choose=choose)
        yield from (
            Result(f"{name}_{part}", estimate.part(place))
            for place, part in enumerate(MODE_PARTS[: 4 if medium.catalysed else 2])
        )
    dying = solver.numbers(
        "dying_rate", lambda one: one.exactly("dying_rate"), lambda one: one.neutral_rate, choose=solver.modal
    )
    yield Result("dying_rate", dying.times(solver.diffusivity))


def extinction_results(solver: "Solver", founders: Founders, levels: Sequence[float] = ()) -> Iterator[Result]:
    """The survival limit, and the moments and quantiles of the extinction time."""
    limit, moments = solver.survival_limit(founders), solver.extinction_moments(EXTINCTION_MOMENTS, founders)
    yield Result("survival_limit", limit)
    # Whether the moments are finite turns on the limit.
    whole = moments
    if limit.refused or limit.value > 0:
        value, error, note = (np.nan, np.nan, limit.note) if limit.refused else (np.inf, 0.0, "")
        whole = limit._replace(value=np.full(2, value), error=np.full(2, error), note=np.full(2, note))
    yield Result("extinction_moment", whole, EXTINCTION_MOMENTS)
    problem, immortal = solvable(solver), (np.isnan(moments.value) & ~moments.refused).any()
    if problem and (problem.regime == "supercritical" or problem.escapes) and not immortal:
        yield Result("conditional_extinction_moment", moments, EXTINCTION_MOMENTS)
    if len(levels):
        yield Result("extinction_quantile", solver.extinction_quantiles(np.array(levels), founders), np.array(levels))
