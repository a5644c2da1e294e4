import contextlib
import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from radial.exact import inverse, transform
from scipy import integrate, special

import surfbranch
from surfbranch import Annulus, Interval, Model, Shell
from surfbranch.geometry.founders import parse_founders
from surfbranch.quadrature import composite, graded
from surfbranch.volterra import collocation

PAPER = Annulus(0.1, 1)


def test_long_times_keep_their_digits():
    assert Model(PAPER, ratio=1).survival([1e3, 1e4, 1e6]) == approx(
        [9.1088807e-5, 9.098906e-6, 9.09752e-8], rel=1e-6, abs=0
    )
    assert Model(PAPER, ratio=0.9).survival(300) == approx(5.457202e-135, rel=2e-7, abs=0)
    assert Model(PAPER, ratio=1.1).moment(1, 30) == approx(6.7222994263e15, rel=1e-10)


def test_values_beyond_a_double_are_reported():
    with pytest.warns(surfbranch.RangeWarning, match="returned as inf"):
        assert Model(PAPER, ratio=10).moment(1, [0.1, 10])[1] == math.inf
    with pytest.warns(surfbranch.RangeWarning, match="returned as 0"):
        assert Model(PAPER, ratio=0.5).survival([1, 1e6])[1] == 0
    with warnings.catch_warnings(action="error"):
        assert 0 < Model(PAPER, ratio=0.9).survival(680) < 1e-300


def test_mean_on_a_half_line_has_its_closed_form():
    """Until the far wall is felt, N_1 = exp(q^2 t) erfc(-q sqrt t), and Q_1 is the same at -q."""
    times, model = np.geomspace(1e-12, 5e-3, 12), Model(Interval(0, 1), qc=30)
    assert model.moment(1, times) == approx(special.erfcx(-30 * np.sqrt(times)), rel=1e-11)
    assert model.probability(1, times) == approx(special.erfcx(30 * np.sqrt(times)), rel=1e-11)


@pytest.mark.parametrize(
    ("shape", "ratio"),
    [(Shell(1e-5, 1), 0.5), (Shell(1, 1 + 1e-5, "outer", 2e5), 10), (Interval(0, 1e-6, qa=1e3), 3), (Shell(0.1, 1), 0)],
)
def test_mean_matches_mpmath_in_extreme_shapes(shape, ratio):
    model, radius = Model(shape, ratio=ratio, diffusivity=1e-9), shape.inner + 0.25 * shape.width
    for scaled in np.array([0.02, 0.7]) * shape.width**2:
        expected = inverse(transform(shape, -model.qc, radius, "survival"), scaled, -model.lambda0, digits=40)
        assert model.moment(1, scaled / 1e-9, start=radius) == approx(expected, rel=1e-9)


def _method_of_lines(qc, law, decay, times, nodes=28):
    """Survival at x = 0 of the unit interval with a perfectly absorbing far wall, by Chebyshev collocation."""
    x = (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2
    signs = np.r_[2, np.ones(nodes - 1), 2] * (-1.0) ** np.arange(nodes + 1)
    first = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(nodes + 1))
    first -= np.diag(first.sum(axis=1))
    second, h = (first @ first)[1:-1, :-1], np.polynomial.Polynomial([law.get(n, 0) for n in range(max(law) + 1)])
    dh = h.deriv()

    def wall(inside):
        u = 1.0
        for _ in range(5):
            u -= (first[0, 0] * u + first[0, 1:-1] @ inside + qc * (1 - h(1 - u) - u)) / (
                first[0, 0] + qc * (dh(1 - u) - 1)
            )
        return u

    def rates(t, inside):
        return second @ np.r_[wall(inside), inside] - decay * inside

    def jacobian(t, inside):
        response = -first[0, 1:-1] / (first[0, 0] + qc * (dh(1 - wall(inside)) - 1))
        return second[:, 1:] + np.outer(second[:, 0], response) - decay * np.eye(nodes - 1)

    solved = integrate.solve_ivp(
        rates, (0, times[-1]), np.ones(nodes - 1), "LSODA", times, jac=jacobian, rtol=1e-8, atol=1e-11
    )
    return [wall(inside) for inside in solved.y.T]


@pytest.mark.parametrize(("qc", "law", "decay"), [(10.0, {2: 1}, 0.0), (1.0, {0: 0.9, 60: 0.1}, 0.7)])
def test_survival_matches_the_method_of_lines(qc, law, decay):
    times = [0.3, 1.0]
    model = Model(Interval(0, 1), qc=qc, offspring=law, decay=decay)
    assert model.survival(times) == approx(_method_of_lines(qc, law, decay, times), rel=2e-5)


@pytest.mark.parametrize("representation", ["neutral", "absorbing", "breeding"])
@pytest.mark.parametrize("ratio", [0.9, 1.0, 1.1])
def test_the_three_representations_agree_with_the_default(representation, ratio):
    default, other, times = (
        Model(PAPER, ratio=ratio),
        Model(PAPER, ratio=ratio, representation=representation),
        [0.1, 1.5],
    )
    for name, index in (("survival", ()), ("probability", (2,)), ("moment", (2,)), ("extinction_density", ())):
        for start in ("catalytic", 0.4):
            expected = getattr(default, name)(*index, times, start=start)
            assert getattr(other, name)(*index, times, start=start) == approx(expected, rel=1e-8)


def test_a_representation_that_cancels_its_digits_is_refused():
    with pytest.raises(surfbranch.AccuracyError):
        Model(PAPER, ratio=1.1, representation="breeding").survival(40)


def test_basic_scheme_has_the_known_error_at_the_papers_step():
    excess = [
        Model(PAPER, ratio=r, step=1e-3).survival(10) / Model(PAPER, ratio=r).survival(10) - 1 for r in (0.9, 1, 1.1)
    ]
    assert excess == approx([0.105, 0.075, 0.015], abs=5e-4)


@pytest.mark.parametrize(
    ("name", "index", "start"), [("survival", (), "catalytic"), ("probability", (2,), 0.5), ("moment", (2,), "uniform")]
)
def test_basic_scheme_converges_to_the_default(name, index, start):
    exact = getattr(Model(PAPER, ratio=1.1), name)(*index, 0.5, start=start)
    errors = [
        getattr(Model(PAPER, ratio=1.1, step=step), name)(*index, 0.5, start=start) / exact - 1 for step in (4e-4, 1e-4)
    ]
    assert abs(errors[1]) < 2e-3
    assert 1.0 < math.log(errors[0] / errors[1], 4) < 2.0


def test_collocation_converges_exponentially_in_its_order(monkeypatch):
    """Against the closed form on a half line, with no panel split."""
    times, errors = np.geomspace(1e-4, 5e-3, 40), []
    for order in (4, 6, 8, 10):
        for name in ("FINE", "COARSE"):
            monkeypatch.setattr(collocation, name, collocation.Resolution(order, 1.0))
        errors.append(
            np.abs(Model(Interval(0, 1), qc=30).probability(1, times) / special.erfcx(30 * np.sqrt(times)) - 1).max()
        )
    assert (np.array(errors[:-1]) / errors[1:] > 20).all()


def test_error_estimate_covers_the_true_error_and_is_small():
    times = np.geomspace(1e-6, 5e-3, 30)
    value, error, *_ = Model(Interval(0, 1), qc=30)._solver.curve("moment", 1, parse_founders("catalytic"), times)
    assert (np.abs(value - special.erfcx(-30 * np.sqrt(times))) <= error).all()
    assert (error < 1e-8 * value).all()


@pytest.mark.parametrize("depth", [1e-5, 1e-7])
def test_a_start_beside_the_absorbing_wall_has_an_honest_error_that_no_other_start_inherits(depth):
    """Without catalysis, and before the other wall matters, survival is erf(depth / sqrt(4 t))."""
    model, times, start = Model(Interval(0, 1), qc=0), np.geomspace(1e-4, 5e-3, 9), 1 - depth
    value, error, *_ = model._solver.curve("survival", None, parse_founders(start), times)
    assert (np.abs(value - special.erf((1 - start) / np.sqrt(4 * times))) <= error).all()

    strict = Model(Interval(0, 1), qc=30, tolerance=1e-9)
    with contextlib.suppress(surfbranch.AccuracyError):
        strict.survival(times, start)
    for one in (strict, Model(Interval(0, 1), qc=30, tolerance=1e-9)):
        assert one.moment(1, times) == approx(special.erfcx(-30 * np.sqrt(times)), rel=1e-9)


@given(
    st.sampled_from([Interval, Annulus, Shell]),
    st.floats(0.01, 0.99),
    st.sampled_from(["inner", "outer"]),
    st.sampled_from([0.01, 1.0, 50.0, math.inf]),
    st.floats(0, 10),
    st.floats(-9, 3),
)
def test_results_do_not_depend_on_the_units(kind, core, catalytic, qa, ratio, log_length):
    length, diffusivity, times = 10.0**log_length, 3e-10, np.array([0.05, 2.0]) * (1 - core) ** 2
    plain = Model(kind(core, 1, catalytic, qa), ratio=ratio)
    scaled = Model(kind(core * length, length, catalytic, qa / length), ratio=ratio, diffusivity=diffusivity)
    unit = length**2 / diffusivity
    assert scaled.survival(times * unit, "uniform") == approx(plain.survival(times, "uniform"), rel=1e-9, abs=0)
    assert scaled.extinction_density(times * unit) * unit == approx(plain.extinction_density(times), rel=1e-8, abs=0)


@pytest.mark.parametrize("ratio", [0.5, 1.01, 10])
def test_a_tiny_core_keeps_the_digits_of_its_radius(ratio):
    """Survival settles on 1 - 1 / ratio, and deaths add up to the rest."""
    model = Model(Annulus(1e-9, 1), ratio=ratio)
    assert model.survival(100) == approx(max(0, 1 - 1 / ratio), abs=1e-11)
    root, weights = composite(graded(0.02, 10.0, 1.5))
    for start in ("catalytic", 0.5):
        deaths = model.extinction_density(root**2, start) @ (2 * root * weights)
        assert deaths == approx(1 - model.survival_limit(start), rel=1e-9)


def test_variation_settles_even_when_the_moments_overflow():
    model = Model(Annulus(1e-6, 1), ratio=10)
    times = np.array([50 / -model.lambda0, 10])
    early, late = model._solver.curve("variation", None, parse_founders("catalytic"), times).value
    assert -model.lambda0 * 10 > 1e10 and late == approx(early, rel=1e-6)
