"""Requests whose shortest length is far below the size of the domain, at the default tolerance."""

import math

import numpy as np
import pytest
from hard_shapes import (
    box_mesh,
    corner_box,
    cube_mesh,
    narrow_escape,
    rooms,
    rooms_critical_rate,
    snowflake,
    spotted_sphere,
    wedge,
)
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import brentq
from scipy.special import erf, ive
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball, concentric, slab

from surfbranch import AccuracyError, Annulus, Composite, Interval, Model

pytest.importorskip("ngsolve")
slow = pytest.mark.slow
TOLERANCE = {2: 1e-4, 3: 2e-2}
LINE = Interval(0, 1)


def rows(table, quantity):
    return table[table["quantity"] == quantity]


def assert_right(found, exact, tolerance, size=0.1):
    """Answered, within the error estimate, and that within the tolerance."""
    value, error = (found[name].to_numpy() for name in ("value", "error"))
    assert (np.abs(value - exact) <= error).all(), (value, error, exact)
    assert (error <= 1.01 * tolerance * np.maximum(np.abs(exact), size)).all()


def test_times_that_no_mesh_resolves_are_refused_and_the_others_kept():
    model, times = Model(box_mesh([np.linspace(0, 1, 5), [0, 0.25, 0.5]]), ratio=1.1), [1e-20, 1e-10, 1e-6, 1.0]
    table, line = model.solve(times, "uniform", moments=()), Model(LINE, ratio=1.1)
    assert table["note"].eq("refused").tolist() == [True, True, False, False] * 2
    assert "too early" in str(table.attrs["refusals"])
    assert_right(rows(table, "survival")[2:], line.survival(times[2:], "uniform"), 1e-4)
    density = line.extinction_density(times[2:], "uniform")
    assert_right(rows(table, "extinction_density")[2:], density, 1e-4, 0.1 / np.array([1e-6, 0.05]))
    with pytest.raises(AccuracyError, match="too early"):
        model.extinction_density(1e-10)


def test_start_beside_the_absorbing_face_of_a_wide_layer():
    found = Model(slab(10, 10), ratio=1.0).solve([0.01], (0.9, 3.3, 6.1), moments=())
    assert_right(rows(found, "survival"), erf(0.5), 2e-2)


def test_middle_of_a_long_layer():
    found = Model(slab(100), qc=0.0).solve([0.01], (0.5, 33.33), moments=())
    assert_right(rows(found, "survival"), erf(2.5), 1e-5)


@slow
@pytest.mark.parametrize(("dimension", "starts"), [(2, 4), (3, 2)])
def test_mean_in_a_box_is_the_product_of_the_intervals(dimension, starts):
    box, line, random = Model(corner_box(dimension), qc=0.0), Model(LINE, qc=0.0), np.random.default_rng(1)
    inside, beside = random.uniform(size=(2, 4, dimension))
    for start in [*inside[:starts], *(1 - 0.05 * beside[:starts])]:
        exact = math.prod(line.moment(1, [1e-4], x) for x in start)
        assert_right(rows(box.solve([1e-4], start, moments=[1]), "moment"), exact, TOLERANCE[dimension])


@pytest.mark.parametrize(
    ("angle", "qc", "tolerance"),
    [
        (2.0, 60, None),
        pytest.param(math.pi / 3, 1000, 0.1, marks=slow),
        pytest.param(math.pi / 3, 1000, None, marks=slow),
        pytest.param(0.5, 15, None, marks=slow),
    ],
)
def test_fast_catalyst_breeds_in_a_corner(angle, qc, tolerance):
    assert Model(wedge(angle), qc=qc, tolerance=tolerance).lambda0 == approx(-((qc / math.sin(angle / 2)) ** 2), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("far", "qc"), [([1, 0.7], 80), ([1, 0.7], 200), pytest.param([1, 0.8, 0.7], 25, marks=slow)], ids=str
)
def test_thin_growing_layer_is_shaped_by_a_distant_absorbing_wall(far, qc):
    parts = [{"face": "y-"} | CATALYTIC, {"face": "x-"} | ABSORBING]
    box = Composite({"box": {"min": [0] * len(far), "max": far}, "parts": parts} | REFLECTING)
    found = rows(Model(box, qc=qc).scalars(), "lambda0")
    assert_right(found, (math.pi / 2) ** 2 - qc**2, TOLERANCE[len(far)])
    assert found["value"].item() + qc**2 == approx((math.pi / 2) ** 2, rel=0.1 ** (4 - len(far)))


@slow
def test_fast_catalytic_square():
    p = brentq(lambda p: p * math.tanh(p / 2) - 300, 1, 1000)
    square = Composite({"box": {"min": [0, 0], "max": [1, 1]}} | CATALYTIC)
    assert Model(square, qc=300).lambda0 == approx(-2 * p**2, rel=1e-6)


@pytest.mark.parametrize(
    ("center", "decay", "exact", "rtol"),
    [
        ([0, 0], 1e5, lambda p: p * ive(1, p) / ive(0, p), 1e-6),
        pytest.param([0, 0, 0], 1e4, lambda p: p / math.tanh(p) - 1, 1e-3, marks=slow),
    ],
)
def test_critical_rate_under_fast_decay(center, decay, exact, rtol):
    model = Model(Composite(ball(center, 1, CATALYTIC)), ratio=1.0, decay=decay)
    assert model.qc_crit == approx(exact(math.sqrt(decay)), rel=rtol)


@pytest.mark.parametrize("width", [0.01, pytest.param(0.001, marks=slow)])
def test_neck_between_two_rooms(width):
    assert Model(rooms(width), ratio=1.0).qc_crit == approx(rooms_critical_rate(width), rel=1e-6)


def test_escape_through_a_small_arc():
    assert Model(narrow_escape(0.01), qc=0.0).extinction_moment(1, (0, 0)) == approx(
        0.25 - math.log(math.sin(0.005)), 1e-6
    )


@pytest.mark.slow
def test_start_on_the_end_of_an_absorbing_arc():
    # The mean time from the rim of the disk, at the angle a from the middle of the arc of half-angle h.
    h, a = 0.5, 0.5001
    exact = math.acosh(math.sin(a / 2) / math.sin(h / 2))
    found = Model(narrow_escape(h), qc=0.0).extinction_moment(1, (math.cos(a), math.sin(a)))
    assert found == approx(exact, rel=1e-4)


def test_layer_behind_one_thin_cell_is_seen():
    mesh = box_mesh([[0, 1e-3, 0.5, 0.999, 1], [0, 0.5]])
    found = Model(mesh, qc=0.0).solve([1e-4], (0.985, 0.2), moments=())
    assert_right(rows(found, "survival"), erf(0.75), 1e-4)


@pytest.mark.slow
def test_early_quantile_from_beside_a_wall():
    levels, shapes = [0.01, 0.5, 0.999], ((slab(0.5), (0.99, 0.2)), (LINE, 0.99))
    found, exact = (Model(shape, qc=0.0).extinction_quantile(levels, start) for shape, start in shapes)
    assert_allclose(found, exact, rtol=1e-4)


def test_early_density_is_a_gaussian():
    points, t = np.array([(0.5, 0.2), (0.51, 0.205), (0.52, 0.18)]), 1e-4
    exact = np.exp(-((points - points[0]) ** 2).sum(axis=1) / (4 * t)) / (4 * math.pi * t)
    assert_allclose(Model(slab(0.5), qc=0.0).density(points, t, points[0]), exact, rtol=1e-4)


def test_moment_far_from_a_fast_catalyst_is_right_or_refused():
    times = np.geomspace(1e-4, 0.3, 30)
    found = rows(Model(slab(0.5), ratio=50.0).solve(times, (0.8, 0.2), moments=[1]), "moment")
    exact = rows(Model(LINE, ratio=50.0).solve(times, 0.8, moments=[1]), "moment")["value"].to_numpy()
    answered = found["note"].ne("refused").to_numpy()
    assert answered[:10].all()
    assert_right(found[answered], exact[answered], 1e-4)


@pytest.mark.slow
def test_result_does_not_depend_on_earlier_requests(monkeypatch):
    def fresh():
        monkeypatch.setattr("surfbranch.model.shared_arrays", lambda *_: {})
        return Model(concentric(0.3), ratio=1.1)

    used = fresh()
    used.survival(1e-6, (0, 0.999))
    assert used.survival([1e-4, 1.0], "uniform").tolist() == fresh().survival([1e-4, 1.0], "uniform").tolist()
    assert used.survival(1e-4, "uniform") == approx(Model(Annulus(0.3, 1), ratio=1.1).survival(1e-4, "uniform"), 1e-6)


def test_a_sweep_builds_each_model_once(monkeypatch):
    from surfbranch.fem import building

    built, build = [], building.build_modes
    monkeypatch.setattr(building, "build_modes", lambda *given: built.append(given[1]) or build(*given))
    shape = concentric(0.31)
    assert Model(shape, ratio=1.0) and not built
    for ratio in (0.0, 0.5, 1.0, 2.0):
        for start in ("catalytic", "uniform", (0.5, 0.1)):
            Model(shape, ratio=ratio).survival([1e-3, 0.1, 10], start)
    assert [resolution.level for resolution in built] == [0, 1]


@slow
def test_fine_mesh_is_solved_at_low_order():
    times = np.array([0.05, 1.0, 10.0])
    found = Model(cube_mesh(16), ratio=1.1).solve(times, moments=())
    assert_right(rows(found, "survival"), Model(LINE, ratio=1.1).survival(times), 5e-3)


@slow
def test_sphere_with_ten_small_caps_agrees_with_the_walk():
    model = Model(spotted_sphere(10, 0.1), qc=0.5)
    solved, walked = model.solve([0.5, 1], moments=[1]), model.simulate([0.5, 1], 40_000, moments=[1], threads=1)
    for quantity in ("survival", "moment"):
        (value, error), (drawn, noise) = (
            rows(one, quantity)[["value", "error"]].to_numpy().T for one in (solved, walked)
        )
        assert (np.abs(value - drawn) < error + 4 * noise).all() and (error + 4 * noise < 0.05 * value).all()


@slow
def test_snowflake_lies_between_the_disks_inside_and_around_it():
    model = Model(snowflake(ABSORBING), ratio=1.0)
    inner, outer = (Model(Annulus(0.1, radius), ratio=1.0).qc_crit for radius in (1 / math.sqrt(3), 1.0))
    assert outer < model.qc_crit < inner
