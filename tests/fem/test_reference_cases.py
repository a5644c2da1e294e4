"""Every row of the reference tables for composite shapes, at the default tolerance."""

import csv
from pathlib import Path

import numpy as np
import pytest
import yaml

from surfbranch import Composite, Model

pytest.importorskip("ngsolve")
FOLDER = Path(__file__).parents[1] / "reference"


def computed(model, quantity, start, index, times):
    if quantity in ("qc_crit", "lambda0"):
        return getattr(model, quantity)
    arguments = [int(index)] if index else []
    return getattr(model, quantity)(*arguments, *([times] if times else []), start=start)


@pytest.mark.parametrize("case", ["eccentric", "l_shape", "patchy_disk"])
def test_reference_case_holds(case):
    domain = yaml.safe_load((FOLDER / f"{case}.yaml").read_text().replace("qa: inf", "qa: .inf"))["domain"]
    shape = Composite(domain["outline"], domain.get("holes", ()))
    rows = list(csv.DictReader((FOLDER / f"{case}.csv").read_text().splitlines()))
    least_rate = min(abs(float(row["value"])) for row in rows if row["quantity"] == "lambda0" and float(row["value"]))
    curves = {}
    for row in rows:
        curves.setdefault((row["ratio"], row["quantity"], row["start"], row["index"]), []).append(row)
    assert len(rows) > 50
    for (ratio, *what), group in curves.items():
        values = computed(Model(shape, ratio=float(ratio or 1)), *what, [float(row["t"]) for row in group if row["t"]])
        for value, row in zip(np.atleast_1d(values), group, strict=True):
            expected = float(row["value"])
            assert abs(value - expected) <= float(row["rtol"]) * (abs(expected) or least_rate), row
