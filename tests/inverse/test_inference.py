"""Estimates against closed forms, reference values, and a plain likelihood from the public interface."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from projects import ENDS, ROOT
from pytest import approx
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2
from synthetic import study, table

from surfbranch import Annulus, InputError, Interval, Model
from surfbranch.inverse.likelihood import interpolation

RING = {"domain": {"shape": "annulus", "inner": 0.2, "outer": 1, "qa": 4}, "qc": 1}
SLAB = {"domain": {"shape": "interval", "inner": 0, "outer": 1, "qa": 2}, "qc": 1}
CLOSED = {"domain": SLAB["domain"] | {"qa": 0}, "qc": 0}
REFERENCE = pd.read_csv(ROOT / "tests/reference/extinctions.csv")
LOSS = chi2.ppf(0.95, 1) / 2


def fitted(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return study(*arguments, **options).infer().set_index("parameter")


def plain_loss(qc, diffusivity):
    model, (t, extinct) = Model(Annulus(0.2, 1, qa=4), qc=qc, diffusivity=diffusivity), REFERENCE.to_numpy().T
    return -np.log(model.extinction_density(t[extinct == 1])).sum() - np.log(model.survival(t[extinct == 0])).sum()


def test_the_reference_estimates_hold_and_the_intervals_end_where_the_profile_says(tmp_path):
    found = fitted(tmp_path, RING, "extinct", *REFERENCE.to_numpy().T)
    assert list(found.index) == ["qc", "diffusivity", "ratio"] and found["note"].isna().all()
    assert list(found["value"][:2]) == approx([2.22120, 0.703072], rel=1e-5)
    assert list(found["error"][:2]) == approx([0.0827, 0.0243], abs=1e-4)
    assert found.attrs["log_likelihood"] == approx(-(least := plain_loss(*found["value"][:2])), abs=1e-5)
    held = minimize_scalar(lambda d: plain_loss(found.at["qc", "high"], d), (0.69, 0.71), tol=1e-4)
    assert held.fun - least == approx(LOSS, abs=0.005)
    assert list(found.loc["ratio"][:4] * Model(Annulus(0.2, 1, qa=4), qc=1).qc_crit) == approx(
        list(found.loc["qc"][:4]), rel=3e-4
    )
    assert found.attrs["regime"] == "below the critical rate" and found.attrs["p_value"] > 0.01


@pytest.mark.parametrize("size", [6, 5000])
def test_a_rate_of_decay_has_the_closed_form_of_censored_exponential_times(tmp_path, size):
    lives, ends = np.random.default_rng(0).exponential(2.0, (2, size))
    deaths, exposure = (lives < ends).sum(), np.minimum(lives, ends).sum()
    found = fitted(tmp_path, CLOSED, "extinct", np.minimum(lives, ends), lives < ends, free=["decay"])
    rate = deaths / exposure

    def excess(other):
        return deaths * math.log(rate / other) + (other - rate) * exposure - LOSS

    exact = rate, rate / math.sqrt(deaths), brentq(excess, 1e-9, rate), brentq(excess, rate, 99)
    assert list(found.loc["decay"][:4]) == approx(exact, abs=0.005 * exact[1])


def test_counts_of_independent_particles_give_the_binomial_estimate(tmp_path):
    counts = np.random.default_rng(0).binomial(40, 0.4, 50)
    entries = CLOSED | {"decay": 1, "starts": [{"at": "uniform", "count": 40}]}
    found, share = fitted(tmp_path, entries, "count", np.full(50, 2.0), counts, free=["decay"]), counts.mean() / 40
    exact = -math.log(share) / 2, math.sqrt((1 - share) / share / 2000) / 2
    assert list(found.loc["decay"][:2]) == approx(exact, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("guess", [{}, pytest.param({"qc": 0, "diffusivity": 1e-4}, marks=pytest.mark.slow)])
def test_counts_at_scattered_times_find_a_growing_population(tmp_path, guess):
    data = table("count", Interval(0, 1, qa=2), 1.2, 0.5, np.random.default_rng(0).uniform(1, 3, 600), 0)
    found = fitted(tmp_path, SLAB | guess, "count", *data)
    assert (abs(found["value"] - [1.2, 0.5, 1.8]) < 3.5 * found["error"]).all() and data[1].max() > 20
    assert found.attrs["regime"] == "above the critical rate" and found.attrs["p_value"] > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("guess", [{"qc": 300, "diffusivity": 1e-3}, {"qc": 0, "diffusivity": 1e9}])
def test_a_wild_first_guess_finds_the_same_maximum(tmp_path, guess):
    found = fitted(tmp_path, RING | guess, "extinct", *REFERENCE.to_numpy().T)
    assert list(found["value"][:2]) == approx([2.22120, 0.703072], rel=1e-4)


def test_the_ratio_follows_a_free_absorption_rate_when_qc_is_known(tmp_path):
    entries = {"domain": RING["domain"] | {"qa": "inf"}, "qc": 2.2, "diffusivity": 0.7}
    found = fitted(tmp_path, entries, "extinct", *REFERENCE.to_numpy().T, free=["qa"])
    ratios = [2.2 * 0.2 * (math.log(5) + 1 / qa) for qa in found.loc["domain.qa", ["value", "high", "low"]]]
    assert list(found.loc["ratio", ["value", "low", "high"]]) == approx(ratios, rel=2e-4)
    assert found.at["domain.qa", "low"] < 4 < found.at["domain.qa", "high"]


def test_a_ratio_ends_where_a_free_absorption_rate_becomes_infinite(tmp_path):
    data = table("extinct", Interval(0, 1), 1.5, 1.0, np.full(100, 3.0), 0)
    found = fitted(tmp_path, SLAB | {"qc": 1.5}, "extinct", *data, free=["qa"])
    assert found.at["domain.qa", "high"] == math.inf and found.at["ratio", "low"] == approx(1.5)
    assert found.attrs["regime"] == "above the critical rate"


def test_runs_that_never_split_put_qc_on_its_bound(tmp_path):
    with pytest.warns(UserWarning, match="qc: on a bound"):
        qc = study(tmp_path, CLOSED | {"qc": 1}, "count", [2.0] * 30, [1] * 30, free=["qc"]).infer().iloc[0]
    high = brentq(lambda q: -30 * math.log(Model(Interval(0, 1, qa=0), qc=q).probability(1, 2.0)) - LOSS, 1e-6, 1)
    assert (qc["value"], qc["low"], qc["high"]) == approx((0, 0, high), rel=5e-3) and math.isnan(qc["error"])


def test_runs_that_all_survive_give_only_a_lower_limit(tmp_path):
    found = fitted(tmp_path, RING, "extinct", [3.0] * 20, [0] * 20, free=["qc"])
    low = brentq(lambda qc: -20 * math.log(Model(Annulus(0.2, 1, qa=4), qc=qc).survival(3.0)) - LOSS, 5, 100)
    assert found["value"].isna().all() and list(found.loc["qc", ["low", "high"]]) == approx([low, math.inf], rel=2e-3)


def test_a_number_without_effect_is_not_identified_and_spares_the_others(tmp_path):
    times = np.random.default_rng(0).exponential(2.0, 100)
    found = fitted(tmp_path, CLOSED, "extinct", times, [1] * 100, free=["decay", "diffusivity"])
    assert list(found.loc["diffusivity"]) == approx([math.nan, math.nan, 0, math.inf, "not identified"], nan_ok=True)
    assert list(found.loc["decay"][:2]) == approx([1 / times.mean(), 0.1 / times.mean()], rel=1e-3)


@pytest.mark.slow
def test_a_length_cannot_be_told_from_the_rates_but_the_ratio_can(tmp_path):
    entries = {"domain": SLAB["domain"] | {"qa": "inf"}, "qc": 1}
    data = table("extinct", Interval(0, 1), 0.8, 1.0, np.full(300, 3.0), 0)
    known, free = (
        fitted(tmp_path, entries, "extinct", *data, free=["qc", "diffusivity", *more]) for more in ([], ["outer"])
    )
    assert list(free["note"][:3]) == ["not identified"] * 3 and free["value"][:3].isna().all()
    assert list(free.loc["ratio"][:4]) == approx(list(known.loc["ratio"][:4]), abs=0.05 * known.at["ratio", "error"])


@pytest.mark.parametrize(
    ("entries", "kind", "outcomes"),
    [(CLOSED | {"qc": 1, "offspring": {3: 1}}, "count", [1, 3, 2]), (CLOSED | {"qc": 1}, "extinct", [0, 0, 1])],
)
def test_impossible_data_are_named(tmp_path, entries, kind, outcomes):
    with pytest.raises(InputError, match=f"impossible.*t = 1.5 and {kind} = {outcomes[-1]} has"):
        study(tmp_path, entries, kind, [0.5, 1.0, 1.5], outcomes, free=["qc"]).infer()


@pytest.mark.parametrize("kind", ["extinct", pytest.param("count", marks=pytest.mark.slow)])
def test_a_wrong_model_fails_the_test_of_fit(tmp_path, kind):
    data = table(kind, Interval(0, 1, qa=2), 0.6, 1.0, np.full(1000, 1.0 if kind == "count" else 9.0), 0)
    with pytest.warns(UserWarning, match="does not fit"):
        study(tmp_path, SLAB | {"starts": [0.9]} | {"offspring": {2: 0.2, 4: 0.8}}, kind, *data, free=["qc"]).infer()


@pytest.mark.slow
def test_a_rectangle_gives_the_estimates_of_its_interval(tmp_path):
    pytest.importorskip("ngsolve")
    outline = {"box": {"min": [0, 0], "max": [1, 0.5]}, "kind": "reflecting", "parts": [ENDS[0], ENDS[1] | {"qa": 2}]}
    data = table("extinct", Interval(0, 1, qa=2), 0.5, 2.0, np.full(300, 2.0), 0)
    ours, theirs = (
        fitted(tmp_path, entries, "extinct", *data).drop(columns="note")
        for entries in (SLAB | {"domain": {"shape": "composite", "outline": outline}}, SLAB)
    )
    assert (ours - theirs).abs().div(theirs["error"], axis=0).max(axis=None) < 0.01


def test_interpolation_in_time_converges_geometrically():
    times = np.sort(np.random.default_rng(0).uniform(0.02, 9, 3000))
    errors = []
    for order in (4, 6, 8):
        nodes, columns, weights = interpolation(times, 1, order)
        errors.append(np.abs(((1 / nodes + nodes)[columns] * weights).sum(axis=1) - 1 / times - times).max())
    assert errors[2] < errors[1] / 300 < errors[0] / 300**2


@pytest.mark.parametrize(
    ("entries", "free", "message"),
    [
        ({}, ["domain.radius"], 'infer.free: "domain.radius" is not a numeric key'),
        ({}, ["ratio"], "list qc"),
        ({"qc": [1, 2]}, ["qa"], "single catalytic rate"),
        ({"starts": ["catalytic", "uniform"]}, ["qc"], "single start"),
        ({"domain": RING["domain"] | {"outer": "inf", "qa": "inf"}}, ["outer"], "first guess"),
        ({"domain": RING["domain"] | {"inner": 0}, "qc": None}, ["qc"], "no wall is catalytic"),
    ],
)
def test_a_question_that_does_not_suit_the_model_is_an_error(tmp_path, entries, free, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, RING | entries, "count", [1], [1], free=free)
