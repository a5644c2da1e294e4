import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from surfbranch import Annulus, Interval, Model, Shell
from surfbranch.fits import fitting
from surfbranch.fits.agreement import agreement
from surfbranch.geometry.founders import parse_founders
from surfbranch.longtime.laws import Law, LongTime

TIMES = np.linspace(0, 12, 121)
DECAY = Law("survival", None, "subcritical", False, 2.0, 0.0, 0.0, 1.0, 1.0, 1.0, math.nan, math.nan)


def curve(times, amplitude=2.0):
    return amplitude * np.exp(-times) * (1 + np.exp(-times))


def test_a_wrong_prediction_is_not_absorbed_by_the_error():
    amplitude, rate = fitting.fit_solver(DECAY, TIMES, curve(TIMES, 2.1), 0 * TIMES)
    assert abs(amplitude.value - 2.1) <= amplitude.error < 0.02 and abs(rate.value - 1) <= rate.error < 0.02


@pytest.mark.parametrize(
    ("times", "note"), [(TIMES / 10, fitting.TOO_SHORT), (np.array([0.1, 1, 12]), fitting.TOO_FEW_TIMES)]
)
def test_a_run_that_cannot_show_a_law_says_so(times, note):
    for fit in fitting.fit_solver(DECAY, times, curve(times), 0 * times):
        assert fit.note == note and math.isnan(fit.value)


def test_simulated_fits_allow_for_errors_that_are_common_to_all_times():
    generator, exact, scores = np.random.default_rng(1), curve(TIMES), []
    solved = fitting.fit_solver(DECAY, TIMES, exact, 0 * TIMES)
    for _ in range(100):
        batches = exact * (1 + 0.5 * generator.standard_normal((32, 1)))
        fit = fitting.fit_simulation(
            DECAY, solved, TIMES, exact, batches, np.full(32, 100), exact * 0.5 / math.sqrt(32)
        )[0]
        scores.append((fit.value - 2) / fit.error)
    assert 0.75 < np.std(scores) < 1.3


def test_fits_of_the_solvers_curves_hold_their_predictions():
    declined = []

    @given(
        st.sampled_from([Annulus(0.1, 1), Interval(0, 1, qa=2), Shell(0.5, 1, "outer"), Shell(0.05, 1)]),
        st.sampled_from([0.2, 0.9, 1.0, 1.0, 1.1, 2.5]),
        st.sampled_from(["catalytic", "uniform", 0.8]),
        st.floats(0.5, 100),
    )
    def judge(shape, ratio, start, horizon):
        solver, founders = Model(shape, ratio=ratio)._solver, parse_founders(start)
        times = np.linspace(0, horizon, 101)
        for quantity, index in [("survival", None), ("probability", 3), ("moment", 3), ("variation", None)]:
            law, estimate = (
                LongTime(solver, founders).law(quantity, index),
                solver.curve(quantity, index, founders, times),
            )
            for fit in fitting.fit_solver(law, times, estimate.value, estimate.error):
                assert fit.note or abs(fit.value - fit.prediction) <= 2 * fit.error, (quantity, fit)
                declined.append(bool(fit.note))

    judge()
    assert declined.count(False) >= max(100, len(declined) / 2)


def test_a_fit_skips_refused_values_and_names_them_if_too_few_are_left():
    model, times = Model(Interval(0, 1), qc=0), np.linspace(0, 8, 41)
    law, values = LongTime(model._solver, parse_founders("catalytic")).law("survival", None), model.survival(times)
    errors, gap = 1e-12 * values, (times > 6) & (times < 7)
    amplitude, rate = fitting.fit_solver(law, times, np.where(gap, np.nan, values), errors)
    assert [amplitude.value, rate.value] == approx([4 / np.pi, np.pi**2 / 4])
    fits = fitting.fit_solver(law, times, np.where(times > 0.5, np.nan, values), errors)
    assert {fit.note for fit in fits} == {"the curve is refused at late times"}


def test_a_simulation_that_is_off_is_flagged_unless_unreliable():
    def verdict(shift, note):
        point = {"quantity": "survival", "start": "catalytic", "index": math.nan, "t": 1.0}
        rows = [
            point | {"method": "solver", "value": 0.5, "error": 1e-12, "note": None},
            point | {"method": "walk", "value": 0.5 + shift, "error": 0.01, "note": note},
        ]
        fits = [{"method": "solver", "value": math.nan, "prediction": 1.0, "error": math.nan}]
        curves, fits = ({key: np.array([row[key] for row in table]) for key in table[0]} for table in (rows, fits))
        return agreement(curves, fits, ["walk"])[0]["verdict"]

    assert [verdict(0.02, None), verdict(0.07, None), verdict(0.07, "unreliable")] == [
        "agree",
        "DISAGREE",
        "too few trees",
    ]
