"""A named number works in any formula, sweep, fit and optimisation."""

import math
import pickle

import numpy as np
import pytest
from hard_shapes import box_mesh
from projects import SOLVER_ONLY, chunks_of, plan, run_jobs
from pytest import approx

import surfbranch
from surfbranch.errors import InputWarning

TILTED = SOLVER_ONLY | {
    "domain": {"shape": "interval", "inner": 0, "outer": 1},
    "potential": "force * x",
    "parameters": {"force": 1},
    "times": [1],
}


def critical_rate(force):
    """From the harmonic function exp(force) - exp(force x)."""
    return force / math.expm1(force)


def test_a_model_takes_its_parameters_to_another_process():
    model = surfbranch.Model(surfbranch.Interval(0, 1), qc=1, potential="-Force * x", parameters={"FORCE": -2})
    assert pickle.loads(pickle.dumps(model)).qc_crit == approx(critical_rate(2), rel=1e-9)


def test_a_sweep_over_a_parameter_has_its_column(tmp_path):
    run_jobs(plan(tmp_path, TILTED | {"sweep": {"parameters.force": [-3, 2]}}), "scalars.parquet")
    rows = surfbranch.read(tmp_path / "scalars.parquet").query("quantity == 'qc_crit'")
    assert list(rows["parameters.force"]) == [-3, 2]
    assert list(rows["value"]) == approx([critical_rate(-3), critical_rate(2)], rel=1e-9)


def test_a_parameter_in_a_wall_moves_that_wall(tmp_path):
    pytest.importorskip("ngsolve")
    box_mesh([np.linspace(0, 1, 5), [0, 1]], file=(file := tmp_path / "square.msh"))
    walls = {"boundaries": {"patch": {"where": "y == 0 and x < width", "kind": "catalytic"}}}
    domain = {"shape": "mesh", "file": str(file), "rest": {"kind": "absorbing"}} | walls
    entries = {"domain": domain, "qc": 1, "parameters": {"width": 0.5}}
    study = surfbranch.load(entries | {"sweep": {"parameters.width": [0.25, 0.75]}})
    lengths = [sum(wall.area for wall in one.shape.summary() if wall.kind == "catalytic") for one in study.variants]
    assert lengths == approx([0.25, 0.75])


def test_a_parameter_is_optimised():
    asked = {"maximise": "qc_crit", "over": {"parameters.force": [-1, 2]}}
    table = surfbranch.load(TILTED | {"potential": "(1 + (force - 0.3)^2) * x", "optimise": asked}).optimise()
    assert (abs(table["value"] - [0.3, critical_rate(1)]) <= table["error"]).all() and table["error"].max() < 0.01


@pytest.mark.slow
def test_a_parameter_is_fitted(tmp_path):
    """Without catalysis and with the factor k, survival from the reflecting end is a cosine series in k t."""
    times, odd = np.array([0.1, 0.3]), np.arange(1, 40, 2)[:, None]
    alive = np.round(
        1e5 * (4 / np.pi * (-1) ** (odd // 2) / odd * np.exp(-1.7 * times * (odd * np.pi / 2) ** 2)).sum(0)
    )
    lines = [f"{t},1\n" * int(n) + f"{t},0\n" * (100_000 - int(n)) for t, n in zip(times, alive, strict=True)]
    (tmp_path / "runs.csv").write_text("t,count\n" + "".join(lines))
    asked = {"data": str(tmp_path / "runs.csv"), "free": ["parameters.k"]}
    model = {"potential": None, "diffusivity_factor": "k", "parameters": {"k": 1}, "ratios": None, "qc": 0}
    run_jobs(plan(tmp_path, TILTED | model | {"infer": asked}), "estimates.parquet")
    assert surfbranch.read(tmp_path / "estimates.parquet")["value"][0] == approx(1.7, rel=1e-3)


def test_a_parameter_in_no_formula_is_pointed_out_and_renews_no_kernel(tmp_path):
    with pytest.warns(InputWarning, match="parameters.spare is in no formula"):
        spare = plan(tmp_path, TILTED | {"parameters": {"force": 1, "spare": 2}})
    assert chunks_of(spare, "neutral")[0].file == chunks_of(plan(tmp_path, TILTED), "neutral")[0].file


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"force": 1, "x": 1}}, '"x" already has a meaning'),
        ({"parameters": {"force": 1, "2a": 1}}, "start with no digit"),
        ({"parameters": {"force": "inf"}}, "parameters.force"),
        ({"potential": "forse * x"}, 'did you mean "force"'),
        ({"sweep": {"parameters.farce": [1]}}, "is not a numeric key of the model; use .*parameters.force"),
        ({"sweep": {"parameters.force": [1, 1000]}}, "sweep parameters.force = 1000.0, potential"),
    ],
)
def test_a_bad_parameter_is_named(changes, message):
    with pytest.raises(surfbranch.InputError, match=message):
        surfbranch.load(TILTED | changes)
