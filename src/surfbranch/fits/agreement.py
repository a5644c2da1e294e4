"""How well solver, simulation and theory agree, for each model of a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surfbranch.arrays import Array

# The largest of thousands of deviations is compared with these, so they lie well beyond the usual 3 errors. A
# solver's fit has no noise, and its error is already a bound.
SIMULATION_LIMIT = 5.5
SOLVER_LIMIT = 2.0

# A table, as an array for each column. A missing number is NaN, and a missing text None.
Columns = Mapping[str, Array]


def select(rows: Columns, chosen: Array) -> Columns:
    return {name: column[chosen] for name, column in rows.items()}


def _judge(comparison: str, rows: Columns, deviation: Array, limit: float, missing: str) -> dict[str, Any]:
    points = int(np.count_nonzero(~np.isnan(deviation)))
    worst, where, verdict = np.nan, None, missing
    if points:
        row = select(rows, np.asarray(np.nanargmax(deviation)))
        index = "" if np.isnan(row["index"]) else f" {row['index']:g}"
        detail = f"t = {row['t']:g}" if "t" in row else row["parameter"]
        worst, where = float(np.nanmax(deviation)), f"{row['quantity']}{index}, start {row['start']}, {detail}"
        verdict = "agree" if worst <= limit else "DISAGREE"
    return {
        "comparison": comparison,
        "points": points,
        "worst": worst,
        "limit": limit,
        "where": where,
        "verdict": verdict,
    }


def _points(rows: Columns) -> list[tuple[Any, ...]]:
    """What each row is a value of. NaN would not equal itself, so a missing index is -1."""
    columns = rows["quantity"], rows["start"], np.nan_to_num(rows["index"], nan=-1), rows["t"]
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _against_solver(curves: Columns, sampler: str) -> dict[str, Any]:
    solved = select(curves, curves["method"] == "solver")
    simulated = select(curves, (curves["method"] == sampler) & ~curves["note"].astype(bool) & (curves["t"] > 0))
    drawn = (curves["method"] == sampler).any()
    places = {point: place for place, point in enumerate(_points(solved))}
    matches = np.array([places.get(point, -1) for point in _points(simulated)], dtype=int)
    simulated, solved = select(simulated, matches >= 0), select(solved, matches[matches >= 0])
    error = np.hypot(simulated["error"], solved["error"]) + 1e-12 * abs(simulated["value"])
    deviation = abs(simulated["value"] - solved["value"]) / error
    missing = "refused" if np.isnan(solved["value"]).any() or not drawn else "too few trees"
    return _judge(f"{sampler} vs solver", simulated, deviation, SIMULATION_LIMIT, missing)


def _against_theory(fits: Columns, method: str) -> dict[str, Any]:
    rows = select(fits, fits["method"] == method)
    deviation = abs(rows["value"] - rows["prediction"]) / rows["error"]
    limit = SOLVER_LIMIT if method == "solver" else SIMULATION_LIMIT
    return _judge(f"{method} vs theory", rows, deviation, limit, "no fit")


def agreement(curves: Columns, fits: Columns, samplers: Sequence[str]) -> list[dict[str, Any]]:
    """For one model: the worst deviation of each comparison, in units of its error."""
    with np.errstate(all="ignore"):
        simulations = [_against_solver(curves, sampler) for sampler in samplers]
        return simulations + [_against_theory(fits, method) for method in ("solver", *samplers)]
