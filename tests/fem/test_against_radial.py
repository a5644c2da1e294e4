"""Radial domains given as composite shapes, against the radial solver, which shares no discretisation with them."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from shapes import ABSORBING, CATALYTIC, REFLECTING, concentric, slab

from surfbranch import AccuracyError, Annulus, Interval, Model, Shell

pytest.importorskip("ngsolve")
ANNULUS = concentric(0.1), Annulus(0.1, 1.0)
TIMES = np.array([0.1, 1.0, 10.0])


def curves(model, start, times=TIMES):
    return {
        "survival": model.survival(times, start),
        "generating": model.generating(0.5, times, start),
        "extinction_density": model.extinction_density(times, start),
        **{f"probability {k}": model.probability(k, times, start) for k in (1, 3)},
        **{f"moment {k}": model.moment(k, times, start) for k in (1, 3)},
    }


def assert_same(shapes, starts, rtol, times=TIMES, **settings):
    general, radial = (Model(shape, **settings) for shape in shapes)
    assert (general.qc_crit, general.lambda0) == approx((radial.qc_crit, radial.lambda0), rel=rtol, abs=0)
    for start, radial_start in starts:
        expected = curves(radial, radial_start, times)
        for name, values in curves(general, start, times).items():
            assert_allclose(values, expected[name], rtol=rtol, err_msg=f"{name} from {start}")
        assert general.survival_limit(start) == approx(radial.survival_limit(radial_start), rel=rtol)


CATALYST, UNIFORM = ("catalytic", "catalytic"), ("uniform", "uniform")


@pytest.mark.parametrize("ratio", [0.9, 1.0, 1.1])
def test_annulus(ratio):
    assert_same(ANNULUS, [CATALYST, UNIFORM, ((0.3, 0.4), 0.5)], 1e-6, ratio=ratio)


def test_offspring_decay_and_diffusivity():
    law = {0: 0.2, 1: 0.1, 3: 0.4, 5: 0.3}
    assert_same(ANNULUS, [CATALYST], 1e-6, ratio=1.0, offspring=law, decay=2.0, diffusivity=3.0)


@pytest.mark.parametrize("ratio", [0.0, 10.0])
def test_survival_far_from_critical(ratio):
    general, radial = (Model(shape, ratio=ratio) for shape in ANNULUS)
    assert_allclose(general.survival(TIMES), radial.survival(TIMES), rtol=1e-6)


@pytest.mark.slow
def test_critical_fields_keep_their_digits_to_the_latest_times():
    times = np.array([1e3, 1e10])
    general, radial = (curves(Model(shape, ratio=1.0), "catalytic", times) for shape in ANNULUS)
    for name in general:
        assert_allclose(general[name], radial[name], rtol=1e-6, err_msg=name)


def test_tiny_survival_keeps_its_digits():
    assert Model(ANNULUS[0], ratio=0.9).survival(300.0) == approx(5.457202e-135, rel=1e-6, abs=0)


def test_initial_rate_of_death():
    shapes = concentric(0.3, wall=ABSORBING | {"qa": 2}), Annulus(0.3, 1.0, qa=2)
    general, radial = (Model(shape, qc=1.5, offspring={0: 0.3, 2: 0.7}, decay=0.5) for shape in shapes)
    for start, radius in (UNIFORM, CATALYST, ((0, 1), 1.0), ((0, 0.5), 0.5)):
        assert general.extinction_density(0.0, start) == approx(radial.extinction_density(0.0, radius), rel=1e-6)


def test_start_on_a_wall_that_absorbs_at_once_is_dead():
    assert Model(ANNULUS[0], ratio=1.0).survival([0.0, 0.1], (0.6, 0.8)).tolist() == [1, 0]


def test_nothing_absorbs():
    shapes = concentric(0.3, wall=REFLECTING), Annulus(0.3, 1.0, qa=0)
    assert_same(shapes, [UNIFORM], 1e-6, qc=0.7, offspring={0: 0.3, 2: 0.7})
    assert Model(shapes[0], qc=0.7, offspring={0: 0.5, 2: 0.5}).moment(1, 1e9) == approx(1, rel=1e-6)


def test_micrometres_off_the_origin_with_a_factor():
    wall, core = ABSORBING | {"qa": 3e6}, CATALYTIC | {"factor": 4}
    general = Model(concentric(2e-7, 1e-6, wall, core, (1e-3, 2e-3)), qc=0.7e6, diffusivity=1e-12)
    radial = Model(Annulus(2e-7, 1e-6, qa=3e6), qc=2.8e6, diffusivity=1e-12)
    assert 4 * general.qc_crit == approx(radial.qc_crit, rel=1e-6)
    assert_allclose(general.survival(TIMES, (1e-3, 2e-3 + 5e-7)), radial.survival(TIMES, 5e-7), rtol=1e-6)
    assert_allclose(general.moment(2, TIMES), radial.moment(2, TIMES), rtol=1e-6)


def test_long_box_from_a_corner():
    assert_same((slab(0.01), Interval(0, 1)), [((0, 0), 0.0)], 1e-6, TIMES[1:], ratio=1.1)


def test_box_in_space_from_a_corner_and_an_edge():
    assert_same((slab(0.5, 0.5), Interval(0, 1)), [((0, 0, 0), 0.0), ((0.5, 0.5, 0), 0.5)], 1e-3, ratio=1.1)


@pytest.mark.slow
def test_early_time_beside_a_wall_is_resolved_or_refused():
    general, radial = (Model(shape, ratio=1.0) for shape in ANNULUS)
    assert general.survival(1e-8, (0, 0.9999)) == approx(radial.survival(1e-8, 0.9999), rel=1e-4)
    with pytest.raises(AccuracyError, match="too early"):
        general.survival(1e-12, (0, 0.999999))


@pytest.mark.slow
def test_distribution():
    general, radial = (Model(shape, ratio=1.1).distribution(3.0, 30) for shape in ANNULUS)
    assert_allclose(general, radial, rtol=1e-6)


@pytest.mark.slow
def test_tighter_tolerance_gives_more_digits():
    general = Model(ANNULUS[0], ratio=1.1, tolerance=1e-8)
    assert general.qc_crit == approx(10 / math.log(10), rel=1e-10)
    assert_allclose(general.survival(TIMES, (0.3, 0.4)), Model(ANNULUS[1], ratio=1.1).survival(TIMES, 0.5), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [0.9, 1.0, 1.1])
def test_shell_in_space(ratio):
    shapes = concentric(0.3, center=(0, 0, 0)), Shell(0.3, 1.0)
    assert_same(shapes, [CATALYST, UNIFORM, ((0.2, 0.4, 0.4), 0.6)], 1e-3, ratio=ratio)


@pytest.mark.slow
@pytest.mark.parametrize("inner", [0.001, 0.95])
def test_extreme_proportions(inner):
    times = TIMES[1:] * (1 - inner) ** 2
    assert_same((concentric(inner), Annulus(inner, 1.0)), [CATALYST], 1e-6, times, ratio=1.0)


@pytest.mark.slow
def test_start_very_near_a_curved_absorbing_wall_keeps_its_digits():
    general, radial = (Model(shape, ratio=0.9) for shape in (concentric(0.1, center=(0, 0, 0)), Shell(0.1, 1.0)))
    radius, directions = 1 - 2e-5, np.random.default_rng(1).normal(size=(8, 3))
    found = [general.survival(1.0, radius * one / np.linalg.norm(one)) for one in directions]
    assert_allclose(found, radial.survival(1.0, radius), rtol=2e-2)
