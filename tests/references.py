"""The reference cases: studies whose right answers come from other solvers."""

from functools import cache
from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).parent / "reference"
RADIAL_CASES = [
    "paper",
    "interval",
    "shell",
    "outer_catalytic",
    "offspring_decay",
    "force",
    "outside_sphere",
    "nucleus",
]
COMPOSITE_CASES = ["eccentric", "l_shape", "patchy_disk", "supported", "ellipse", "tilted"]
FLOWING_CASES = ["channel", "stirred"]


def expected(name):
    """The rows of a case, with the absolute error that each allows."""
    rows = pd.read_csv(FOLDER / f"{name}.csv", dtype={"start": "str"})
    scale = rows["value"].abs()
    eigenvalues = rows["quantity"] == "lambda0"
    scale[eigenvalues & (scale == 0)] = scale[eigenvalues & (scale > 0)].min()
    return rows.assign(allowed=rows["rtol"] * scale)


def from_model(study, rows):
    """The value of each row through the Python interface."""
    values, model = pd.Series(index=rows.index, dtype=float), cache(lambda ratio: study.model(ratio=ratio))
    for (quantity, ratio, start, index), group in rows.groupby(["quantity", "ratio", "start", "index"], dropna=False):
        answer = getattr(model(1.0 if pd.isna(ratio) else ratio), quantity)
        arguments = ([] if pd.isna(index) else [index]) + ([group["t"].to_numpy()] if group["t"].notna().all() else [])
        values[group.index] = answer(*arguments, start=start) if callable(answer) else answer
    return values


def from_tables(output, rows):
    """The value of each row in the tables of a run. A row that is missing there, or repeated, is an error."""
    tables = pd.concat([pd.read_parquet(output / f"{name}.parquet") for name in ("curves", "scalars")])
    keys = ["quantity", "ratio", "start", "index", "t"]
    found = rows[keys].merge(tables[tables["method"] == "solver"], on=keys, how="left", validate="one_to_one")
    return found["value"]


def assert_hold(rows, values):
    wrong = rows.assign(result=values)[~((values - rows["value"]).abs() <= rows["allowed"])]
    assert wrong.empty, wrong.to_string()
