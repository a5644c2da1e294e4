"""Domains without a catalyst, and events by wall."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.special import jn_zeros
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball, mesh

from surfbranch import Annulus, Composite, InputError, Interval, Model, Shell

INF = math.inf


@pytest.fixture
def fem():
    pytest.importorskip("ngsolve")


def test_the_l_shape_has_its_published_eigenvalue(fem):
    corners = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
    assert Model(Composite({"polygon": corners, "kind": "absorbing"})).lambda0 == approx(9.6397238440219, rel=1e-6)


@pytest.mark.parametrize(
    "corners",
    [
        [[-1, -1], [1, -1], [1, -3], [3, -1], [3, 1], [-1, 1], [-1, 3], [-3, 1]],
        [[1, 1], [-1, 1], [-1, 3], [-3, 3], [-3, 1], [1, -3], [1, -1], [3, -1]],
    ],
)
def test_the_isospectral_drums_have_their_published_eigenvalue(fem, corners):
    assert Model(Composite({"polygon": corners, "kind": "absorbing"})).lambda0 == approx(2.537943999798, rel=1e-6)


def test_the_absorbing_ring_has_its_published_eigenvalue(fem):
    ring = Composite(ball([0, 0], 1, ABSORBING), [ball([0, 0], 0.5, ABSORBING)])
    assert Model(ring).lambda0 == approx(6.24606183919138**2, rel=1e-6)


def test_the_chance_to_leave_a_long_rectangle_by_its_ends_is_the_published_one(fem):
    ends = [{"face": face, "kind": "absorbing", "name": "ends"} for face in ("x-", "x+")]
    rectangle = Composite({"box": {"min": [-5, -0.5], "max": [5, 0.5]}, "kind": "absorbing", "parts": ends})
    assert Model(rectangle).events("ends", INF, start=[0, 0]) == approx(3.8375879792512e-7, rel=1e-3)


@pytest.mark.parametrize(("shape", "root"), [(Annulus(0, 2), jn_zeros(0, 1)[0]), (Shell(0, 2), math.pi)], ids=repr)
def test_solid_shapes_have_their_closed_forms(shape, root):
    model, d = Model(shape, diffusivity=3), shape.dimension
    assert model.lambda0 == approx(root**2 / 4, rel=1e-10)
    assert model.extinction_moment(1, start=0) == approx(4 / (2 * d * 3), rel=1e-8)
    assert model.extinction_moment(1) == approx(4 / (d * (d + 2) * 3), rel=1e-8)
    assert model.events("outer", [0.1, INF], 1.0) == approx([1 - model.survival(0.1, 1.0), 1], rel=1e-8)


def test_splitting_probabilities_are_harmonic_measures(fem):
    ring = Composite(ball([0, 0], 1, ABSORBING, name="rim"), [ball([0, 0], 0.1, ABSORBING, name="core")])
    share = math.log(0.4) / math.log(0.1)
    assert [Model(ring).events(wall, INF, [0, 0.4]) for wall in ("core", "rim")] == approx([share, 1 - share], rel=1e-5)


@pytest.mark.slow
def test_a_start_keeps_its_distance_from_a_round_wall_that_the_cells_miss(fem):
    ring = Model(Composite(ball([0, 0], 1, ABSORBING, name="rim"), [ball([0, 0], 0.6, ABSORBING, name="core")]))
    for angle in (0.05, 0.25):
        start = 0.6 * (1 + 1e-6) * np.array([math.cos(angle), math.sin(angle)])
        assert ring.events("rim", INF, start) == approx(math.log1p(1e-6) / -math.log(0.6), rel=1e-5)


def test_a_mesh_counts_events_by_its_keys(fem):
    slab = Model(mesh("slab_22_text", left=ABSORBING, right={**ABSORBING, "qa": 2}, sides=REFLECTING))
    assert [slab.events(wall, INF) for wall in ("left", "right")] == approx([2 / 3, 1 / 3], rel=1e-3)


@pytest.mark.parametrize("ratio", [0.5, 1.0, 1.7])
@pytest.mark.parametrize("shape", [Interval(0, 1, qa=2), Annulus(0.2, 1), Shell(0.3, 1, "outer", 5)], ids=repr)
def test_the_mean_is_one_plus_gains_less_deaths(shape, ratio):
    model, times = Model(shape, ratio=ratio, offspring={0: 0.1, 3: 0.9}, diffusivity=2), [1e-3, 0.1, 2.0]
    other = "outer" if shape.catalytic == "inner" else "inner"
    balance = 1 + 1.7 * model.events(shape.catalytic, times, 0.6) - model.events(other, times, 0.6)
    assert balance == approx(model.moment(1, times, 0.6), rel=1e-7)
    assert (model.events(other, INF) == INF) == (ratio >= 1)


def test_tiny_counts_keep_their_digits():
    model = Model(Interval(0, 1), qc=0, decay=900)
    assert model.events("outer", INF) == approx(1 / math.cosh(30), rel=1e-8)
    assert Model(Interval(0, 1), qc=0).events("outer", 0.005) == approx(2 * math.erfc(0.02**-0.5), rel=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Model(Shell(0, 1), ratio=1), "no wall is catalytic"),
        (lambda: Model(Shell(0, 1)).survival(1, "catalytic"), "needs a catalytic wall"),
        (lambda: Model(Shell(0, 1)).events("inner", 1), "the walls are outer"),
        (lambda: Model(Composite(ball([0, 0], 1, CATALYTIC)), qc=1).events("rim", 1), "no wall has a `name`"),
        (lambda: Model(Shell(0, 1)).events("outer", np.nan), "times"),
    ],
)
def test_what_does_not_apply_says_so(call, message):
    with pytest.raises(InputError, match=message):
        call()
