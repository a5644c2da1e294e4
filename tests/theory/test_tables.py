"""`Model.solve`, `Model.scalars` and `Model.simulate`, also where the solver refuses."""

import math
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from shapes import slab

from surfbranch import AccuracyError, Annulus, InputError, Interval, Model
from surfbranch.domains import absorption, domain_of
from surfbranch.theory.medium import Options
from surfbranch.volterra.medium import RadialMedium

# Its critical rate is qa / (1 + qa), and from the catalytic end the survival limit is 1 - 1 / ratio.
LEAKY = Interval(0, 1, qa=2)


def lone_survival(times):
    """Of one particle that starts on the reflecting end of the unit interval."""
    waves = np.pi * (np.arange(200) + 0.5)
    return np.exp(-np.outer(times, waves**2)) @ (2 * np.sin(waves) / waves)


def values(table, quantity):
    return table.loc[(table["quantity"] == quantity) & (table["method"] == "solver"), "value"].tolist()


def refuse(monkeypatch, unresolved):
    """Make radial media refuse some demands, as those of other shapes do."""

    def resolving(medium, demand):
        if unresolved(demand):
            raise AccuracyError("too thin a layer; ask for less")
        return medium

    monkeypatch.setattr(RadialMedium, "resolving", resolving)


def test_solve_gives_each_curve_once_at_sorted_times_with_an_error_that_holds():
    table = Model(Interval(0, 1), qc=0).solve([1, 0.1, 1], generating=[0.5, 0.5], probabilities=[1], moments=[2])
    alive = lone_survival([0.1, 1])
    exact = {"survival": alive, "generating": 1 - alive / 2, "probability": alive, "moment": alive}
    exact |= {"variance": alive * (1 - alive), "variation": np.sqrt(1 / alive - 1)}
    assert set(table["quantity"]) == {*exact, "extinction_density"} and table["t"].tolist() == [0.1, 1] * 7
    for quantity, expected in exact.items():
        rows = table[table["quantity"] == quantity]
        assert (abs(rows["value"] - expected) <= rows["error"]).all() and (rows["error"] < 1e-8).all()
    assert table["note"].isna().all() and table.attrs["refusals"] == []


@pytest.mark.parametrize(
    "arguments",
    [{"times": []}, {"times": [-1]}, {"generating": [2]}, {"probabilities": [0.5]}, {"moments": [0]}, {"start": 7}],
)
def test_solve_checks_its_arguments(arguments):
    with pytest.raises(InputError):
        Model(LEAKY, ratio=1).solve(**{"times": [1]} | arguments)


def test_a_time_that_cannot_be_resolved_costs_only_its_own_rows(monkeypatch):
    refuse(monkeypatch, lambda demand: demand.time < 0.01)
    model = Model(Interval(0, 1), qc=0)
    table = model.solve([1e-3, 0.1, 1], moments=[])
    assert values(table, "survival") == approx([math.nan, *lone_survival([0.1, 1])], nan_ok=True)
    assert ((table["note"] == "refused") == (table["t"] < 0.01)).all()
    assert table.attrs["refusals"][0] == "survival at t = 0.001: too thin a layer; ask for less"
    with pytest.raises(AccuracyError, match="too thin"):
        model.survival([1e-3, 0.1])


def test_scalars_match_their_closed_forms():
    table = Model(LEAKY, ratio=40).scalars()
    assert values(table, "qc_crit") == approx([2 / 3]) and values(table, "lambda0") == approx([-((80 / 3) ** 2)])
    assert values(table, "survival_limit") == values(table, "survival_amplitude") == approx([1 - 1 / 40])
    assert values(table, "extinction_moment") == [math.inf] * 2
    assert values(Model(Interval(0, 1), qc=0).scalars(), "extinction_moment") == approx([1 / 2, 5 / 12])


def test_a_rate_that_cannot_be_resolved_keeps_the_numbers_that_do_not_depend_on_it(monkeypatch):
    refuse(monkeypatch, lambda demand: demand.reaction.qc > 0)
    model = Model(Interval(0, 1), ratio=40)
    table = model.scalars()
    kept = table[table["note"] != "refused"]
    assert {name.partition("_")[0] for name in kept["quantity"]} == {"qc", "steklov", "neutral"}
    assert values(kept, "neutral_eigenvalue") == approx([math.pi**2 / 4])
    assert table["value"].count() == len(kept) and len(values(table, "extinction_moment")) == 2
    for method in (
        lambda: model.lambda0,
        model.survival_limit,
        model.balancing_qa,
        lambda: model.extinction_moment(1),
        lambda: model.extinction_quantile(0.01),
    ):
        with pytest.raises(AccuracyError, match="too thin"):
            method()


@pytest.mark.parametrize(("ratio", "law"), [(0.5, "conditional_law"), (1, "onset_time"), (2, "limit_density")])
def test_limit_laws_are_refused_under_their_own_names(monkeypatch, ratio, law):
    refuse(monkeypatch, lambda demand: demand.starts)
    table = Model(LEAKY, ratio=ratio).limit_laws(3)
    assert law in set(table["quantity"]) and (table["note"] == "refused").all() and table["value"].isna().all()


def test_the_map_keeps_the_rates_that_are_resolved_and_on_which_the_twins_agree(monkeypatch):
    refuse(monkeypatch, lambda demand: demand.reaction.qc > 1.51)
    exact = RadialMedium.eigenvalue
    monkeypatch.setattr(
        RadialMedium, "eigenvalue", lambda medium, slope: exact(medium, slope) + 0.1 * medium.coarse * (slope == 0.5)
    )
    *_, line = absorption.eigenvalue_rows(domain_of(Interval(0, 1), Options()), 1.0, 0.0)
    assert np.isnan(line.lambda0).tolist() == ((line.qc > 1.51) | (line.qc == 0.5)).tolist() and line.reason
    assert [line.qc_crit, *line.lambda0[[0, 30]]] == approx([1, math.pi**2 / 4, 0], abs=1e-12)


def test_making_a_model_asks_nothing_of_its_medium(monkeypatch):
    refuse(monkeypatch, lambda demand: True)
    monkeypatch.delattr(RadialMedium, "steklov")
    assert Model(Annulus(0.1, 1), qc=2).qc == 2
    for shape in (Annulus(0.1, 1), slab(0.5)):
        model = Model(shape, ratio=2, tolerance=1e-14)
        with pytest.raises((AccuracyError, InputError), match=r"too thin|cannot reach|need NGSolve"):
            model.simulate([1], 10)


def assert_simulates_a_slab(model):
    """At qc = 1 the unit slab is critical, so the mean from its catalytic face levels off at 3 / 2."""
    table = model.simulate([2], 3000, moments=[1], threads=1)
    mean = table[table["quantity"] == "moment"].iloc[0]
    assert mean["value"] == approx(1.5, abs=4 * mean["error"]) and mean["error"] < 0.15
    assert table["ratio"].isna().all() and (table["qc"] == 1).all()
    return table


@pytest.mark.slow
def test_an_absolute_rate_is_simulated_without_the_solver_or_its_library(monkeypatch):
    pytest.importorskip("ngsolve")
    model = Model(slab(0.5), qc=1, tolerance=1e-14)
    table = assert_simulates_a_slab(model)
    assert (model.solve([1])["note"] == "refused").all() and (model.scalars()["note"] == "refused").all()
    monkeypatch.setitem(sys.modules, "ngsolve", None)
    model = Model(slab(0.5), qc=1)
    pd.testing.assert_frame_equal(assert_simulates_a_slab(model), table)
    with pytest.raises(InputError, match="need NGSolve"):
        model.survival(1)


def test_where_control_is_not_needed_the_trees_do_not_depend_on_the_solver(monkeypatch):
    def simulate(times):
        return Model(LEAKY, qc=0.5, decay=0.1, diffusivity=2).simulate(times, 2000, threads=1).drop(columns="ratio")

    solved = simulate([0.1, 0.5])
    refuse(monkeypatch, lambda demand: True)
    pd.testing.assert_frame_equal(simulate([0.1, 0.5]), solved)
    assert simulate([0])["value"].tolist() == [1, 1, 1]
