"""Barriers, traps and slow layers that lie between any fixed set of samples."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad
from shapes import ABSORBING, REFLECTING, concentric, mesh, slab

from surfbranch import AccuracyError, Annulus, Composite, InputError, Interval, Model, Shell, load
from surfbranch.montecarlo.walk.strides import stride_table
from surfbranch.montecarlo.walk.tracing import sample_tree

SQUARE = Composite({"box": {"min": [0, 0], "max": [1, 1]}, "parts": [{"face": "x+"} | ABSORBING]} | REFLECTING)
PROFILES = {
    "exp(-U^2)": lambda u: math.exp(-(u**2)),
    "1 / cosh(U)^2": lambda u: 1 - math.tanh(u) ** 2,
    "(tanh(U + 2) - tanh(U - 2)) / 2": lambda u: (math.tanh(u + 2) - math.tanh(u - 2)) / 2,
    "max(0, 1 - U^2)^3": lambda u: max(0, 1 - u**2) ** 3,
}


def across(function):
    """The integral over the 40 widths of a feature."""
    return quad(function, -20, 20, points=[-3, -1, -0.1, 0, 0.1, 1, 3], epsabs=0, epsrel=1e-12, limit=300)[0]


def place_in(error):
    return [float(x) for x in re.search(r"(?:near|at) \(?([-\d.e, ]+)", str(error.value))[1].split(",")]


def test_a_barrier_a_thousandth_wide_makes_a_population_grow():
    model = Model(Interval(0, 1), qc=0.1, potential="10*exp(-((x-0.253)/0.001)^2)")
    assert model.qc_crit == approx(1 / (1 + 1e-3 * across(lambda u: math.expm1(10 * math.exp(-(u**2))))), rel=1e-10)
    assert (model.lambda0, model.survival(1)) == approx((-0.1134669, 0.8360946), abs=1e-7)


def test_a_membrane_of_5_nm_counts_wherever_it_lies_in_a_cell():
    def critical_rate(radius):
        return Model(Shell(1e-6, 1e-5), qc=0, potential=f"8*exp(-((r-{radius})/5e-9)^2)").qc_crit

    assert critical_rate(2.8e-6) == approx(463_014.2, abs=0.05)
    for radius in np.linspace(1.5e-6, 9.5e-6, 15):
        added = 5e-9 * across(lambda u, at=radius: math.expm1(8 * math.exp(-(u**2))) / (at + 5e-9 * u) ** 2)
        assert critical_rate(radius) == approx(1e12 / (9e5 + added), rel=1e-9)


@given(
    st.sampled_from([Interval, Annulus, Shell]),
    st.sampled_from(sorted(PROFILES)),
    st.sampled_from([("potential", 12), ("potential", -9), ("potential", 0.01), ("diffusivity_factor", -0.999)]),
    st.floats(1.03, 1.97),
    st.floats(-5, -3),
    st.integers(-9, 9),
)
def test_the_critical_rate_is_that_of_resistances_in_series(kind, profile, feature, centre, log_width, log_unit):
    (key, height), width, unit, power = feature, 10**log_width, 10.0**log_unit, kind.dimension - 1
    text = f"{height} * {profile}".replace("U", f"((r - {centre * unit}) / {width * unit})")

    def added(u):
        value = height * PROFILES[profile](u)
        return (math.expm1(value) if key == "potential" else -value / (1 + value)) / (centre + width * u) ** power

    model = Model(kind(unit, 2 * unit), qc=0, **{key: text if key == "potential" else f"1 + {text}"})
    estimate, resistance = model._solver.qc_crit(), (1, math.log(2), 0.5)[power] + width * across(added)
    assert abs(estimate.value * unit * resistance - 1) <= estimate.error / estimate.value < 1e-8


@pytest.mark.parametrize(
    ("shape", "formulas", "message", "place"),
    [
        (Interval(0, 1), {"diffusivity_factor": "1-2*exp(-((x-0.51234)/1e-5)^2)"}, "must be positive", [0.51234]),
        (Interval(0, 1), {"potential": "x + 40*exp(-((x-0.51234)/1e-7)^2)"}, "limit is 36", []),
        (Interval(0, 1), {"potential": "x + 1e-9 / (x - 0.51234)"}, "not finite and smooth", [0.51234]),
        (Interval(0, 1), {"potential": "0.1 * log(1 - 2*exp(-((x-0.51234)/1e-6)^2))"}, "not finite", [0.51234]),
        (Interval(0, 1), {"potential": "max(0, 1 - abs(x - 0.51234) / 1e-6)"}, "not finite and smooth", [0.51234]),
        (Interval(0, 1), {"potential": "abs(x - 0.5)"}, "not finite and smooth", [0.5]),
        (SQUARE, {"diffusivity_factor": "1-2*exp(-((x-0.31)^2+(y-0.77)^2)/1e-12)"}, "must be positive", [0.31, 0.77]),
        (slab(1, 1), {"potential": "1e-6/sqrt((x-0.3)^2+(y-0.7)^2+(z-0.2)^2)"}, "not finite", [0.3, 0.7, 0.2]),
    ],
)
def test_a_fault_between_the_samples_is_found(shape, formulas, message, place):
    with pytest.raises(InputError, match=message) as error:
        Model(shape, qc=0, **formulas)
    assert not place or place_in(error) == approx(place, abs=1e-5)


def test_in_a_mesh_a_narrow_fault_counts_only_inside():
    shape = mesh("annulus_41_text", inner={"kind": "catalytic"}, outer=ABSORBING)
    Model(shape, qc=0, diffusivity_factor="1 - 2*exp(-((x-0.01)^2+y^2)/1e-12)")
    with pytest.raises(InputError, match="must be positive") as error:
        Model(shape, qc=0, diffusivity_factor="1 - 2*exp(-((x-0.61)^2+y^2)/1e-12)")
    assert place_in(error) == approx([0.61, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "potential"),
    [
        ("sin(9 * (x - 0.25312)) / (x - 0.25312) / 3", lambda x: 3 * np.sinc(9 * (x - 0.25312) / math.pi)),
        ("9 * max(0, x - 0.4)^2", lambda x: 9 * max(0, x - 0.4) ** 2),
        ("(1 - x)^2.5", lambda x: (1 - x) ** 2.5),
        ("4 / (1 + exp((x - 0.4) / 1e-5))", lambda x: 2 - 2 * math.tanh((x - 0.4) / 2e-5)),
        ("5 * exp(-(x^2 - 0.8 * x + 0.16) / 1e-6)", lambda x: 5 * math.exp(-((x - 0.4) ** 2) / 1e-6)),
    ],
)
def test_formulas_that_bounds_find_hard_are_still_solved(text, potential):
    points = [0.4 + sign * step for step in (0, 1e-5, 1e-4, 1e-3, 1e-2) for sign in (-1, 1)]
    resistance = quad(lambda x: math.exp(potential(x) - potential(0)), 0, 1, points=points, epsrel=1e-12, limit=300)[0]
    assert Model(Interval(0, 1), qc=0, potential=text).qc_crit == approx(1 / resistance, rel=1e-9)


def test_what_rounding_cannot_resolve_is_refused_with_its_place():
    with pytest.raises(AccuracyError, match="too abruptly") as error:
        _ = Model(Interval(0, 1), qc=0, potential="8 * exp(-((x - 0.253) / 1e-14)^2)").qc_crit
    assert place_in(error) == [0.253]


@pytest.mark.slow
def test_finite_elements_find_a_small_trap():
    """It holds a particle for its excess weight times Green's function, to within the square of its width."""
    pytest.importorskip("ngsolve")
    k = (np.arange(40) + 0.5) * math.pi
    images = sum(np.cosh(k * (1 - apart)) for apart in (0.5 - 0.33, 0.5 + 0.33)) / (2 * k * np.sinh(k))
    green = 2 * np.cos(0.1 * k) * np.cos(0.61 * k) @ images
    excess = 1e-6 * across(lambda u: math.pi * abs(u) * math.expm1(12 * math.exp(-(u**2))))
    model = Model(SQUARE, potential="-12*exp(-((x-0.61)^2+(y-0.33)^2)/0.001^2)")
    assert model.extinction_moment(1, (0.1, 0.5)) == approx(0.495 + green * excess, rel=1e-4)
    assert 0.495 + green * excess == approx(0.51351, rel=1e-4)


@pytest.mark.slow
def test_finite_elements_refuse_a_layer_too_thin_for_them_and_say_where():
    pytest.importorskip("ngsolve")
    with pytest.raises(AccuracyError, match="too narrow for the finite elements") as error:
        _ = Model(concentric(0.2), qc=1, potential="8 * exp(-((r - 0.61) / 1e-5)^2)").qc_crit
    assert math.hypot(*place_in(error)) == approx(0.61, abs=1e-3)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.sampled_from(sorted(PROFILES)), st.floats(0.1, 0.9), st.floats(0.1, 0.9), st.floats(-5, -3))
def test_the_walks_steps_are_short_at_a_narrow_spot_and_long_far_from_it(profile, x, y, log_width):
    width = 10**log_width
    factors = (profile.replace("U", f"(({name} - {at}) / {width})") for name, at in zip("xy", (x, y), strict=True))
    shape = SQUARE.with_landscape(f"3 * {' * '.join(factors)}", None)
    strides = stride_table(shape, shape.landscape, 0.2, 0.0)
    assert strides[int(x * len(strides)), int(y * len(strides))] < 0.2 * width and np.median(strides) > 0.05


@pytest.mark.slow
def test_the_walk_crosses_a_narrow_ring_as_often_as_it_should():
    shape, t, start = Annulus(5e-4, 1, "outer"), 2e-6, 1.6e-3
    model = Model(shape, qc=0, potential="2 * exp(-((r - 1e-3) / 3e-4)^2)")
    table = model.simulate([t], 4000, start, "walk", moments=[]).set_index("quantity")
    value, error = table.loc["survival", ["value", "error"]]
    assert abs(value - model.survival(t, start)) < 3 * error < (value - Model(shape, qc=0).survival(t, start)) / 3


@pytest.mark.slow
def test_the_walk_refuses_a_barrier_that_would_take_it_days_and_pictures_go_without_it():
    model = Model(Interval(0, 1), qc=0.1, potential="10*exp(-((x-0.253)/0.001)^2)")
    with pytest.raises(AccuracyError, match="too narrow for the walk") as error:
        model.simulate([1], sampler="walk")
    assert place_in(error)[0] == approx(0.253, abs=3e-3)
    assert sample_tree(model._domain.shape, 0.1, [0, 0, 1], "catalytic", 1) == []
    value, error = model.simulate([1], 100_000, moments=[]).set_index("quantity").loc["survival", ["value", "error"]]
    assert abs(value - 0.8360946) < 4 * error < 0.01


def test_a_study_with_a_walk_that_cannot_follow_a_membrane_is_refused_at_once(tmp_path):
    study = tmp_path / "study.yaml"
    study.write_text(
        "{domain: {shape: annulus, inner: 1, outer: 10}, potential: 8*exp(-((r-2.8)/5e-3)^2), ratios: 1, times: 20, "
        "monte_carlo: {walk: {}}}"
    )
    with pytest.raises(InputError, match=r"monte_carlo.walk: .* near \((.*), (.*)\) .* too narrow") as error:
        load(study)
    assert math.hypot(*map(float, re.search(r"near \((.*?), (.*?)\)", str(error.value)).groups())) == approx(
        2.8, abs=0.2
    )
    study.write_text(study.read_text().replace("walk", "renewal"))
    assert load(study).model().qc_crit > 0
