"""The bounds of a formula against its values at many points."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surfbranch.formula import FUNCTIONS, parse_formula
from surfbranch.intervals import NARROW, bounds

ATOMS = st.sampled_from(["x", "y", "z", "r", "x", "y", "0", "0.3", "2", "7", "(x - 0.4) / 0.05"])
FORMULAS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/", "<", ">="]), inner)
        | st.builds("(0.1 + abs({}))^({})".format, inner, inner)
        | st.builds("({})^{}".format, inner, st.sampled_from(["0", "1", "2", "3", "-1", "-2", "0.5", "2.5", "-0.5"]))
        | st.builds("{}({})".format, st.sampled_from(["-", *sorted(set(FUNCTIONS) - {"min", "max"})]), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
    ),
    max_leaves=6,
)


def boxes(random, count):
    """Some have a corner or a side on an axis."""
    low = random.uniform(-2, 2, (count, 3)) * (random.random((count, 3)) < 0.85) + 0.0
    return low, low + 10 ** random.uniform(-3, 0.5, (count, 1)) * random.uniform(0.2, 1, (count, 3))


@settings(max_examples=200)
@given(FORMULAS, st.booleans())
def test_values_and_their_differences_lie_within_the_bounds(text, kinks):
    formula, random = parse_formula(text, "f", False), np.random.default_rng(len(text))
    low, high = boxes(random, 40)
    value, _, slope, hidden = bounds(formula, low, high, kinks=kinks)
    places = np.clip(random.uniform(-0.2, 1.2, (60, *low.shape)), 0, 1)
    values = formula(np.clip(low + places * (high - low), low, high).reshape(-1, 3)).reshape(60, -1)
    # Rounding is not bounded, so what magnifies it is left out.
    judged = (np.abs(values) < 1e6).all(axis=0)
    assert not np.isnan([*value, hidden, *slope.reshape(6, -1)])[:, judged].any()
    with np.errstate(invalid="ignore"):
        slack = 1e-7 * (1 + np.abs(values).max(axis=0))
        terms = slope[:, None] * (places[1:] - places[:-1]).transpose(0, 2, 1)
        rises = np.diff(values, axis=0)
        assert ((value[0] - slack <= values) & (values <= value[1] + slack))[:, judged].all()
        assert not (rises > terms.max(axis=0).sum(axis=1) + hidden + slack)[:, judged].any()
        assert not (rises < terms.min(axis=0).sum(axis=1) - hidden - slack)[:, judged].any()


@pytest.mark.parametrize("profile", ["exp(-U^2)", "1 / cosh(U)", "tanh(U)", "1 / (1 + U^2)", "max(0, 1 - abs(U))^3"])
@pytest.mark.parametrize("height", [5.0, 1e-9])
def test_a_narrow_feature_is_hidden_however_faint_and_a_wide_one_is_not(profile, height):
    low, high = np.array([[0.0], [0.7]]), np.array([[0.5], [1.0]])

    def hidden(width):
        text = f"30 * sin(5 * x) + {height} * {profile}".replace("U", f"((x - 0.253) / {width})")
        return bounds(parse_formula(text, "f", False), low, high).hidden

    around, beside = hidden(1e-3 / NARROW)
    assert 0.99 * height <= around <= 2.01 * height and beside < 1e-7 * height
    assert not hidden(1.0).any()


def test_the_bounds_of_a_formula_that_repeats_its_variable_tighten_like_the_square():
    formula = parse_formula("x * x - 2 * x * y + y^2", "f", False)
    corners = [(np.full((1, 2), 0.7), np.full((1, 2), 0.7 + size)) for size in (1e-2, 1e-3)]
    wide, tight = (np.ptp(bounds(formula, *box).value) for box in corners)
    assert wide / tight == pytest.approx(100, rel=0.01) and tight < 1e-5
