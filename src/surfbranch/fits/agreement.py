"""How well solver, simulation and theory agree, for each model of a study."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

# The largest of thousands of deviations is compared with these, so they lie well beyond the usual 3 errors. A
# solver's fit has no noise, and its error is already a bound.
SIMULATION_LIMIT = 5.5
SOLVER_LIMIT = 2.0
COLUMNS = ["comparison", "points", "worst", "limit", "where", "verdict"]


def _judge(comparison: str, rows: pd.DataFrame, deviation: pd.Series, limit: float, missing: str) -> list[object]:
    deviation = deviation.dropna()
    if deviation.empty:
        return [comparison, 0, np.nan, limit, None, missing]
    row = rows.loc[deviation.idxmax()]
    index = "" if pd.isna(row["index"]) else f" {row['index']:g}"
    detail = f"t = {row['t']:g}" if "t" in row else row["parameter"]
    where = f"{row['quantity']}{index}, start {row['start']}, {detail}"
    return [
        comparison,
        len(deviation),
        deviation.max(),
        limit,
        where,
        "agree" if deviation.max() <= limit else "DISAGREE",
    ]


def agreement(curves: pd.DataFrame, fits: pd.DataFrame, samplers: Sequence[str]) -> pd.DataFrame:
    """For one model: the worst deviation of each comparison, in units of its error."""
    keys = ["quantity", "start", "index", "t"]
    solved = curves[curves["method"] == "solver"][[*keys, "value", "error"]]
    results = []
    for sampler in samplers:
        simulated = curves[(curves["method"] == sampler) & curves["note"].isna()]
        both = simulated.merge(solved, on=keys, suffixes=("", "_solver"))
        error = np.hypot(both["error"], both["error_solver"]) + 1e-12 * both["value"].abs()
        deviation = ((both["value"] - both["value_solver"]).abs() / error)[both["t"] > 0]
        missing = "refused" if both.loc[both["t"] > 0, "value_solver"].isna().any() else "too few trees"
        results.append(_judge(f"{sampler} vs solver", both, deviation, SIMULATION_LIMIT, missing))
    for method in ("solver", *samplers):
        rows = fits[fits["method"] == method]
        deviation = (rows["value"] - rows["prediction"]).abs() / rows["error"]
        limit = SOLVER_LIMIT if method == "solver" else SIMULATION_LIMIT
        results.append(_judge(f"{method} vs theory", rows, deviation, limit, "no fit"))
    return pd.DataFrame(results, columns=COLUMNS)
