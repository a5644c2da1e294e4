"""Optima against closed forms, reference values, and the ordinary solver."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
import yaml
from projects import ROOT
from pytest import approx
from synthetic import study

from surfbranch import Annulus, Composite, InputError, Model, Shell

RING = {"domain": {"shape": "annulus", "inner": 0.2, "outer": 1, "qa": 4}, "qc": 3}
ECCENTRIC = yaml.safe_load((ROOT / "tests/reference/eccentric.yaml").read_text())


def optimum(folder, entries, **asked):
    if entries["domain"]["shape"] in ("composite", "mesh"):
        pytest.importorskip("ngsolve")
    with warnings.catch_warnings(action="ignore"):
        return study(folder, entries | {"optimise": asked}).optimise().set_index("parameter")


def test_the_core_of_the_least_critical_rate_has_its_closed_form(tmp_path):
    """1 / qc_crit = R (log(L / R) + 1 / (qa L)). Cores beyond the outer wall are invalid, and are passed over."""
    found = optimum(tmp_path, RING, minimise="qc_crit", over={"inner": [0.05, 1.6]})
    radius = math.exp(0.25 - 1)
    assert (abs(found["value"] - [radius, 1 / radius]) <= found["error"]).all()
    assert found.at["domain.inner", "error"] < 2e-3 and "local" in found.at["qc_crit", "note"]


def test_two_numbers_find_a_bound_and_a_peak(tmp_path):
    found = optimum(tmp_path, RING, minimise="qc_crit", over={"inner": [0.05, 0.95], "qa": [2, 1000]})
    assert list(found["value"]) == approx([math.exp(-0.5), 2, math.exp(0.5)], rel=3e-3)
    assert found.at["domain.qa", "note"] == "on a bound"


def test_a_search_towards_invalid_shapes_says_so(tmp_path):
    found = optimum(tmp_path, RING | {"starts": [0.6]}, minimise="survival_limit", over={"inner": [0.3, 0.9]})
    assert found.at["domain.inner", "value"] == 0.3
    found = optimum(tmp_path, RING | {"starts": [0.6]}, maximise="survival_limit", over={"inner": [0.3, 0.9]})
    assert found.at["domain.inner", "value"] == approx(0.6, abs=2e-3) and "invalid" in found.at["domain.inner", "note"]


def test_a_level_objective_and_bounds_without_a_shape_are_told(tmp_path):
    assert "hardly" in optimum(tmp_path, RING, maximise="qc_crit", over={"diffusivity": [1, 2]})["note"].iloc[0]
    found = optimum(tmp_path, RING, maximise="lambda0", over={"inner": [2, 3]})
    assert found["value"].isna().all() and "no shape within the bounds" in found.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("qc", "more"),
    [
        (2.13, {}),
        (math.exp(0.75) * (1 + 1e-8), {}),
        (2.1171, {"qa": [4, 100], "outer": [0.5, 1]}),
        (2.1171, {"diffusivity": [1, 2]}),
    ],
)
def test_a_narrow_window_of_survival_is_found_on_a_plateau_of_extinction(tmp_path, qc, more):
    """From the catalyst, the survival limit is 1 - qc_crit / qc, and the least qc_crit is exp(0.75)."""
    found = optimum(tmp_path, RING | {"qc": qc}, maximise="survival_limit", over={"inner": [0.01, 0.99]} | more)
    found, peak = found.loc[["domain.inner", "survival_limit"]], 1 - math.exp(0.75) / qc
    assert (abs(found["value"] - [math.exp(-0.75), peak]) <= found["error"]).all()
    assert (found["error"] < [1e-3, 1e-4 * peak]).all() and pd.isna(found["note"].iloc[0])


def test_a_corner_is_found_where_decay_hides_the_far_wall_everywhere_else(tmp_path):
    entries = {"domain": {"shape": "interval", "inner": 0, "outer": 20}, "qc": 1, "decay": 2500}
    found = optimum(tmp_path, entries, maximise="qc_crit", over={"inner": [0, 4.99], "outer": [5, 20]})
    assert list(found["value"]) == approx([4.99, 5, 50 / math.tanh(0.5)])


def test_a_survival_limit_that_underflows_nearly_everywhere_rises_towards_the_start(tmp_path):
    entries = {"domain": {"shape": "interval", "inner": 0, "outer": 20}, "qc": 1e4, "decay": 1e7, "starts": [10.3]}
    found = optimum(tmp_path, entries, maximise="survival_limit", over={"inner": [0, 19]})
    value, error = found.loc["survival_limit", ["value", "error"]]
    assert abs(value - (1 - 1e7**0.5 / 1e4)) <= error < 0.01 and "invalid" in found.at["domain.inner", "note"]


def test_a_true_plateau_is_reported_as_one(tmp_path):
    found = optimum(tmp_path, RING | {"qc": 2.1}, maximise="survival_limit", over={"inner": [0.01, 0.99]})
    assert "no optimum" in found.at["survival_limit", "note"] and "0 for every shape" in found.attrs["warnings"][0]
    found = optimum(tmp_path, RING | {"qc": 2.5}, minimise="survival_limit", over={"inner": [0.01, 0.6]})
    radius, error, note = found.loc["domain.inner"]
    assert Model(Annulus(radius, 1, qa=4), qc=2.5).qc_crit > 2.5 and radius - error <= 0.011 and "plateau" in note
    assert found.at["survival_limit", "value"] == 0 and found.at["survival_limit", "error"] < 1e-12


@pytest.mark.slow
def test_a_catalyst_is_safest_at_the_centre_of_a_disk(tmp_path):
    found = optimum(tmp_path, ECCENTRIC, minimise="qc_crit", over={"holes.0.circle.center.0": [-0.3, 0.6]})
    assert (abs(found["value"] - [0, 10 / math.log(10)]) <= found["error"]).all() and (found["error"] < 5e-3).all()


def test_the_reference_absorber_holds(tmp_path):
    found = optimum(tmp_path, ECCENTRIC, maximise="qc_crit", absorption_budget=5)
    assert (abs(found["value"][:2] - [2.9507820, 2.7902039]) <= found["error"][:2] + 5e-8).all()
    profile = pd.DataFrame(found.attrs["absorber"])
    assert found.at["gap", "value"] < 1e-4 and profile["qa"] @ profile["area"] == approx(5)
    assert profile["area"].sum() == approx(math.tau) and profile["x"][profile["qa"].idxmax()] == approx(1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["qc_crit", "lambda0"])
def test_the_ordinary_solver_nearly_reaches_the_optimum_with_the_profile_in_steps(tmp_path, name):
    physics = {"qc": 1.5, "decay": 0.3, "potential": "y / 2", "offspring": {2: 0.5, 3: 0.5}}
    holes = [{"circle": {"center": [0.8, 0], "radius": 0.3}, "kind": "catalytic"}]
    outline = {"circle": {"center": [0, 0], "radius": 2}, "kind": "absorbing"}
    entries = {"domain": {"shape": "composite", "outline": outline, "holes": holes}} | physics
    found = optimum(tmp_path, entries, maximise=name, absorption_budget=1.5)
    profile, edges = pd.DataFrame(found.attrs["absorber"]), np.linspace(0, 360, 25)
    angles = np.degrees(np.arctan2(profile["y"], profile["x"])) % 360
    shares = np.histogram(angles, edges, weights=profile["qa"] * profile["area"])[0]
    parts = [
        {"angles": edges[n : n + 2], "kind": "absorbing", "qa": share * 6 / math.pi} for n, share in enumerate(shares)
    ]
    stepped, even = (
        getattr(Model(Composite(outline | wall, holes), **physics), name)
        for wall in ({"parts": parts}, {"qa": 1.5 / 4 / math.pi})
    )
    best, _, gain, gap = found["value"]
    assert found.at["even_spread", "value"] == approx(even, rel=1e-5) and (profile["qa"] == 0).any()
    assert best - 0.03 * gain < stepped < best + gap and gap < 0.01 * gain


@pytest.mark.slow
def test_concentric_spheres_are_best_spread_evenly(tmp_path):
    outline, hole = ({"sphere": {"center": [0, 0, 0], "radius": radius}} for radius in (2, 0.8))
    domain = {"shape": "composite", "outline": outline | {"kind": "absorbing"}, "holes": [hole | {"kind": "catalytic"}]}
    found = optimum(tmp_path, {"domain": domain, "qc": 1}, maximise="qc_crit", absorption_budget=20)
    exact = Model(Shell(0.8, 2, qa=20 / 16 / math.pi), qc=1).qc_crit
    assert (abs(found["value"][:3] - [exact, exact, 0]) <= found["error"][:3]).all() and (
        found["error"] < 0.01 * exact
    ).all()


def test_a_radial_shape_spreads_its_budget_evenly(tmp_path):
    found = optimum(tmp_path, {"domain": RING["domain"]}, maximise="qc_crit", absorption_budget=math.tau)
    assert list(found["value"]) == approx([5 / (math.log(5) + 1)] * 2 + [0, 0])


@pytest.mark.parametrize(
    ("entries", "asked", "message"),
    [
        ({}, {"over": {"inner": [0.1, 0.5]}}, 'one of "maximise"'),
        ({}, {"maximise": "qc_crit"}, 'one of "over"'),
        ({}, {"minimise": "qc_crit", "absorption_budget": 1}, "serves to maximise"),
        ({}, {"maximise": "qc_crit", "over": {"inner": [0.1]}}, "two different bounds"),
        ({}, {"maximise": "qc_crit", "over": {"hole": [0, 1]}}, "not a numeric key"),
        ({"qc": [1, 2]}, {"maximise": "lambda0", "absorption_budget": 1}, "single catalytic rate"),
        ({"offspring": {1: 1}}, {"maximise": "qc_crit", "absorption_budget": 1}, "more than one offspring"),
    ],
)
def test_a_question_that_does_not_suit_the_model_is_an_error(tmp_path, entries, asked, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, RING | entries | {"optimise": asked})
