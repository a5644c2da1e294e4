"""Every row of the reference tables for composite shapes, at the default tolerance."""

import csv
from pathlib import Path

import pytest
import yaml

from surfbranch import Composite, Model

pytest.importorskip("ngsolve")
FOLDER = Path(__file__).parents[1] / "reference"


def computed(model, row):
    if row["quantity"] in ("qc_crit", "lambda0"):
        return getattr(model, row["quantity"])
    arguments = [int(row["index"])] if row["index"] else []
    arguments += [float(row["t"])] if row["t"] else []
    return float(getattr(model, row["quantity"])(*arguments, start=row["start"]))


@pytest.mark.parametrize("case", ["eccentric", "l_shape", "patchy_disk"])
def test_reference_case_holds(case):
    domain = yaml.safe_load((FOLDER / f"{case}.yaml").read_text().replace("qa: inf", "qa: .inf"))["domain"]
    shape = Composite(domain["outline"], domain.get("holes", ()))
    rows = list(csv.DictReader((FOLDER / f"{case}.csv").read_text().splitlines()))
    models = {ratio: Model(shape, ratio=float(ratio or 1)) for ratio in {row["ratio"] for row in rows}}
    least_rate = min(abs(float(row["value"])) for row in rows if row["quantity"] == "lambda0" and float(row["value"]))
    assert len(rows) > 50
    for row in rows:
        expected = float(row["value"])
        assert abs(computed(models[row["ratio"]], row) - expected) <= float(row["rtol"]) * (
            abs(expected) or least_rate
        ), row
