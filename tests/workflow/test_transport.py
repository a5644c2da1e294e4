"""Flows and membranes in sweeps, thresholds and searches. All have closed forms in an interval."""

import math

import mpmath as mp
import numpy as np
import pytest
from projects import SLAB, SOLVER_ONLY, chunks_of, plan, run_jobs
from pytest import approx

import surfbranch
from surfbranch import Composite, Interval, Model
from surfbranch.planning.preview import preview

slow = pytest.mark.slow
INTERVAL = {"shape": "interval", "inner": 0, "outer": 1}
FLOWING = SOLVER_ONLY | {"domain": INTERVAL, "flow": "speed", "parameters": {"speed": 3}, "times": [1]}
WALLED = SOLVER_ONLY | {"domain": INTERVAL | {"membranes": [{"at": 0.4, "permeability": 2}]}, "times": [1]}
PERMEABILITY = "domain.membranes.0.permeability"


def critical_rate(speed, diffusivity=1, decay=0):
    """From the mode exp(-b x) sinh(k (1 - x))."""
    b = mp.mpf(speed) / diffusivity / 2
    return b + (k := mp.sqrt(b**2 + mp.mpf(decay) / diffusivity)) * mp.coth(k)


def rows(folder, entries):
    run_jobs(plan(folder, entries), "scalars.parquet")
    return surfbranch.read(folder / "scalars.parquet").set_index("quantity")


def assert_holds(found, exact, relative):
    miss = abs(np.array(found["value"], float) - (exact := np.array(exact, float)))
    assert (miss <= found["error"]).all() and (found["error"] <= relative * abs(exact)).all(), (found, exact)


@pytest.mark.parametrize("general", [False, pytest.param(True, marks=slow)])
def test_the_washout_speed_and_the_sensitivities_of_a_uniform_flow(general):
    """That by the decay needs the left mode."""
    if general:
        pytest.importorskip("ngsolve")
    shape, flow = (Composite(SLAB["outline"]), ["speed", 0]) if general else (Interval(0, 1), "speed")
    qc, relative = float(critical_rate(5, 2, 1)), 1e-3 if general else 1e-7
    model = Model(shape, qc=qc, flow=flow, parameters={"speed": 3}, diffusivity=2, decay=1)
    speed, error = model.critical("parameters.speed", [0, 20])
    assert abs(speed - 5) <= error < relative
    exact = [mp.diff(critical_rate, (3, 2, 1), tuple(orders)) for orders in np.eye(3, dtype=int).tolist()]
    assert_holds(model.sensitivities(["parameters.speed", "diffusivity", "decay"])[:3], exact, relative)


def test_at_an_outflow_the_critical_rate_is_the_speed_over_the_diffusivity():
    model = Model(Interval(0, 1, qa="outflow"), qc=2, flow="speed", parameters={"speed": 0}, diffusivity=4)
    assert model.critical("parameters.speed", [0, 50])[0] == approx(8, rel=1e-9)
    table = model.sensitivities("parameters.speed")[:1]
    assert_holds(table, [0.25], 1e-5)
    assert list(table["note"]) == ["from above"]


@slow
def test_sweeps_over_the_speed_and_the_diffusivity_each_give_their_own_modes(tmp_path):
    table = rows(tmp_path, FLOWING | {"sweep": {"parameters.speed": [-2, 4], "diffusivity": [1, 2]}}).loc[["qc_crit"]]
    assert_holds(table, list(map(critical_rate, table["parameters.speed"], table["diffusivity"])), 1e-8)
    assert len(set(table["value"])) == 4


def test_without_a_flow_the_diffusivities_of_a_sweep_share_their_kernels(tmp_path):
    def geometries(entries):
        planned = plan(tmp_path, entries | {"sweep": {"diffusivity": [1, 2]}})
        return sum(len(chunk.tasks) for chunk in chunks_of(planned, "neutral"))

    assert list(map(geometries, (SOLVER_ONLY, FLOWING, WALLED))) == [1, 2, 2]


@slow
def test_a_membrane_adds_its_resistance_in_a_sweep_a_threshold_and_a_derivative(tmp_path):
    """1 / qc_crit = 1 + D / P."""
    asked = {"critical": {PERMEABILITY: [0.01, "inf"]}, "sensitivities": [PERMEABILITY], "diffusivity": 3}
    table = rows(tmp_path, WALLED | asked | {"sweep": {PERMEABILITY: [1, 6]}})
    assert_holds(table.loc["qc_crit"], [1 / 4, 2 / 3], 1e-8)
    assert_holds(table.loc[f"critical:{PERMEABILITY}"], [3 / 7, 3 / 2], 1e-7)
    assert_holds(table.loc[f"d_qc_crit:{PERMEABILITY}"], [3 / 16, 1 / 27], 1e-6)


def test_the_check_shows_membranes_the_peclet_number_and_a_leak_of_any_variant(tmp_path):
    changes = {"domain": WALLED["domain"] | {"qa": 0}, "sweep": {"parameters.speed": [-1, 7]}, "ratios": None, "qc": 1}
    text = " ".join(" ".join(preview(plan(tmp_path, FLOWING | changes))).split())
    assert "membrane, permeability 2" in text and "diffusivity): up to 7." in text
    assert "warning: the flow runs into the outer wall" in text


@slow
def test_a_speed_is_optimised_and_a_permeability_is_fitted(tmp_path):
    asked = {"minimise": "qc_crit", "over": {"parameters.speed": [-1, 2]}}
    best = surfbranch.load(FLOWING | {"flow": "1 + (speed - 0.5)^2", "optimise": asked}).optimise()
    assert (abs(best["value"] - [0.5, 1 / -math.expm1(-1)]) <= best["error"]).all() and best["error"].max() < 0.01
    model = Model(Interval(0, 1, membranes=[{"at": 0.4, "permeability": 0.5}]), qc=0)
    times, lines = np.array([0.3, 1.0]), []
    for t, alive in zip(times, np.round(1e4 * model.survival(times)).astype(int), strict=True):
        lines += [f"{t},1\n" * alive, f"{t},0\n" * (10_000 - alive)]
    (tmp_path / "runs.csv").write_text("t,count\n" + "".join(lines))
    asked = {"ratios": None, "qc": 0, "infer": {"data": str(tmp_path / "runs.csv"), "free": [PERMEABILITY]}}
    assert surfbranch.load(WALLED | asked).infer()["value"][0] == approx(0.5, rel=2e-3)


@slow
def test_a_speed_beyond_what_can_be_resolved_costs_only_its_own_rows(tmp_path):
    run_jobs(plan(tmp_path, FLOWING | {"sweep": {"parameters.speed": [3, 1e7]}}), "summary.txt")
    table = surfbranch.read(tmp_path / "curves.parquet").query("method == 'solver'")
    assert ((table["parameters.speed"] > 3) == (table["note"] == "refused")).all() and len(table) == 6
    assert "flow" in (tmp_path / "summary.txt").read_text().partition("REFUSED by the solver")[2]
