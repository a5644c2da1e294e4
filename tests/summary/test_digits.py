"""No more digits than the errors support."""

import math
import re
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from projects import SOLVER_ONLY, plan, run_jobs

from surfbranch import read
from surfbranch.digits import rounded, with_error
from surfbranch.domains.radial import RadialDomain
from surfbranch.planning.preview import preview


@pytest.mark.parametrize(
    ("value", "error", "alone", "both"),
    [
        (0.15171, 0.0091, "0.15", "0.152 +- 0.009"),
        (0.947, 0.0246, "0.95", "0.947 +- 0.025"),
        (-0.99996, 0.001, "-1.000", "-1.0000 +- 0.0010"),
        (463014.2, 2000, "4.63e+05", "4.630e+05 +- 2.0e+03"),
        (12.7, 5, "1e+01", "13 +- 5"),
        (-0.003, 0.4, "0.0 +- 0.4", "0.0 +- 0.4"),
        (math.pi, 1e-13, "3.1415927", "3.1415927 +- 1.0e-13"),
        (0.5, 0, "0.5", "0.5"),
        (math.inf, math.nan, "inf", "inf"),
    ],
)
def test_numbers_are_rounded_by_their_errors(value, error, alone, both):
    assert (rounded(value, error), with_error(value, error)) == (alone, both)


@settings(max_examples=200)
@given(st.floats(1, 10), st.integers(-300, 300), st.floats(-7, -1))
def test_the_last_digit_is_about_as_large_as_the_error(mantissa, exponent, decades):
    value = mantissa * 10.0**exponent
    shown, error = Decimal(rounded(value, value * 10**decades)), value * 10**decades
    unit = 10.0 ** shown.as_tuple().exponent
    assert error / 3.2 < unit < 3.2 * error and abs(float(shown) - value) <= 0.5001 * unit


def summary_with(folder, monkeypatch, pixels, **changes):
    """The summary of an interval, whose qc_crit is 2/3, as if it were an image with this geometry_error."""
    monkeypatch.setattr(RadialDomain, "geometry_error", lambda domain, solver: ("qc_crit", pixels))
    run_jobs(plan(folder, SOLVER_ONLY | changes), "summary.txt")
    return re.sub(" +", " ", (folder / "summary.txt").read_text())


def test_pixels_round_all_that_follows_from_the_critical_rate(tmp_path, monkeypatch):
    """At ratio 0.5, the mean numbers of splittings and of deaths are 1 and 2."""
    text = summary_with(tmp_path, monkeypatch, 0.0312, events=True, sweep={"diffusivity": [1, 2]})
    assert "qc_crit: 0.67\n" in text and "geometry_error: 3.1%\n" in text
    assert "0.5 | 0.33 | subcritical | 0.63 |" in text and "events on inner: 1.00\n" in text


def test_at_a_given_rate_near_the_critical_one_pixels_leave_the_regime_open(tmp_path, monkeypatch):
    asked = {"maximise": "qc_crit", "over": {"qa": [1, 3]}}
    text = summary_with(tmp_path, monkeypatch, 0.0312, ratios=None, qc=[0.1, 0.66], optimise=asked)
    assert re.search(r"0.99 \| 0.66 \| subcritical\? \| 0.01 \+- 0.04 ", text) and "0.15 | 0.1 | subcritical |" in text
    assert "Best qc_crit: 0.750 +- 0.023" in text


@pytest.mark.slow
def test_the_solvers_own_error_rounds_the_summary_and_the_check(tmp_path):
    pytest.importorskip("ngsolve")
    square = {"shape": "composite", "outline": {"box": {"min": [0, 0], "max": [1, 1]}, "kind": "absorbing"}}
    run_jobs(planned := plan(tmp_path, SOLVER_ONLY | {"domain": square, "ratios": None, "times": [1]}), "summary.txt")
    shown = Decimal(re.search(r"(?m)^ *(19[.\d]*) \|", (tmp_path / "summary.txt").read_text())[1])
    error = read(tmp_path / "scalars.parquet").query("quantity == 'lambda0'")["error"].item()
    unit = 10.0 ** shown.as_tuple().exponent
    assert abs(float(shown) - 2 * math.pi**2) < 3.2 * unit and 1e-6 < error < 3.2 * unit
    assert f"no wall is catalytic; lambda0 = {shown}" in preview(planned)
