"""Ellipses, ellipsoids and cylinders, and bodies that cut one another."""

import math
import pickle

import numpy as np
import pytest
from geometry.carvings import random_carving
from hypothesis import given, settings
from hypothesis import strategies as st
from montecarlo import walk_cases as cases
from pytest import approx
from scipy.special import ellipe, ellipeinc
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball, reference_shape

from surfbranch import Annulus, Composite, InputError, Interval, Model, Shell
from surfbranch.geometry.bodies.curved import Ellipsoid
from surfbranch.montecarlo.lives import sample_lives
from surfbranch.montecarlo.walk import make_walk

pytest.importorskip("ngsolve")


def box(low, high, condition=REFLECTING, **more):
    return {"box": {"min": low, "max": high}} | condition | more


def oval(center, semi_axes, condition, angle=None, **more):
    body = {"center": center, "semi_axes": semi_axes, "angle": angle}
    return {"ellipse" if len(center) == 2 else "ellipsoid": body} | condition | more


def cylinder(start, end, radius, condition, **faces):
    parts = [{"face": face.strip("_")} | kind for face, kind in faces.items()]
    return {"cylinder": {"from": start, "to": end, "radius": radius}, "parts": parts} | condition


def halved(dimension):
    """A grain on a reflecting floor, under a dome."""
    origin = [0] * dimension
    floor = box([-2] * dimension, [2] * (dimension - 1) + [0])
    return Composite(ball(origin, 1, ABSORBING, qa=3), [floor, ball(origin, 0.4, CATALYTIC)])


EQUIVALENTS = {
    "ellipses": lambda: (
        Composite(oval([1, 2], [1, 1], ABSORBING, 30), [oval([1, 2], [0.4, 0.4], CATALYTIC, -70)]),
        Annulus(0.4, 1),
    ),
    "ellipsoids": lambda: (
        Composite(oval([0] * 3, [1] * 3, ABSORBING), [ball([0] * 3, 0.5, CATALYTIC)]),
        Shell(0.5, 1),
    ),
    "tube": lambda: (
        Composite(
            cylinder([0, 0, 0], [0.3, 0.4, 0.5], 1, REFLECTING, side=ABSORBING),
            [cylinder([0, 0, 0], [0.6, 0.8, 1], 0.4, CATALYTIC)],
        ),
        Annulus(0.4, 1),
    ),
    "pore": lambda: (
        Composite(cylinder([0, 1, 0], [0, 0, 0], 0.4, REFLECTING, from_=CATALYTIC, to=ABSORBING)),
        Interval(0, 1),
    ),
    "grain on a line": lambda: (halved(2), Annulus(0.4, 1, qa=3)),
    "grain on a floor": lambda: (halved(3), Shell(0.4, 1, qa=3)),
}
NAMES = [
    name if name in ("ellipses", "grain on a line") else pytest.param(name, marks=pytest.mark.slow)
    for name in EQUIVALENTS
]


@pytest.mark.parametrize("name", NAMES)
def test_the_solver_matches_a_radial_equivalent_within_its_error(name):
    got, exact = (
        Model(shape, ratio=1.2).solve([0.03, 0.3, 3]).query("method == 'solver'") for shape in EQUIVALENTS[name]()
    )
    assert len(got) > 8 and got["note"].isna().all()
    assert ((got["value"] - exact["value"]).abs() <= got["error"] + exact["error"]).all()


@pytest.mark.parametrize("name", NAMES)
def test_lives_follow_the_law_of_a_radial_equivalent(name):
    shape, radial = EQUIVALENTS[name]()
    qc = cases.critical_rate(radial)
    verdict = cases.judge(make_walk(shape, qc, ["catalytic"], 0.01), radial, qc, "catalytic", 8000, 0.01)
    assert verdict.deviations() == approx([0, 0], abs=4)
    assert verdict.fit > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("name", "start"), [("supported", "0.3,0.6"), ("ellipse", "uniform")])
def test_the_walk_agrees_with_the_reference_values(name, start):
    for *_, value, error, exact in cases.against_reference(name, reference_shape(name), 0.9, [0.1, 1], 3000, start):
        assert value == approx(exact, abs=4 * error)


def test_an_ellipse_has_its_parts_where_their_angles_point():
    shape = Composite(oval([1, 1], [1, 2], ABSORBING, 90, parts=[{"angles": [0, 45]} | CATALYTIC]))
    arc, whole = ellipeinc(math.atan(0.5), 0.75) * 2, 8 * ellipe(0.75)
    assert [wall.area for wall in shape.summary()] == approx([whole - arc, arc], rel=1e-5)
    assert shape.bounds == approx(np.array([[-1, 0], [3, 2]]))
    sides = [shape.conditions_at(np.array([1 + x, 1 + math.sqrt(1 - x * x / 4)]))[0].kind for x in (0.1, -0.8, -1)]
    assert sides == ["absorbing", "catalytic", "absorbing"]


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(0.1, 3), min_size=2, max_size=2), st.lists(st.integers(-8, 8), min_size=2, max_size=2))
def test_the_depth_in_an_ellipse_is_the_distance_to_it(semi_axes, point):
    angles, point = np.linspace(0, math.tau, 40_001), np.array(point) / 4
    distance = np.hypot(semi_axes[0] * np.cos(angles) - point[0], semi_axes[1] * np.sin(angles) - point[1]).min()
    sign = np.sign(1 - np.linalg.norm(point / semi_axes))
    assert Ellipsoid((0.0, 0.0), tuple(semi_axes)).depth(point) == approx(sign * distance, abs=3e-4)


def test_overlapping_holes_leave_their_union():
    shape = Composite(box([-3] * 3, [3] * 3), [ball([0, 0, 0], 1, CATALYTIC), ball([1, 0, 0], 1, ABSORBING)])
    assert shape.volume == approx(216 - 9 * math.pi / 4, rel=1e-6)
    assert [wall.area for wall in shape.summary()] == approx([216, 3 * math.pi, 3 * math.pi], rel=1e-6)
    assert pickle.loads(pickle.dumps(shape)) == shape
    assert shape.with_absorption(2.0).absorption == 2


def test_hidden_walls_do_not_count():
    floor = {"face": "y-"} | ABSORBING
    shape = Composite(
        box([0, 0], [4, 2], parts=[floor]), [box([1, 0], [2, 1], CATALYTIC), ball([1.5, 0.5], 0.2, ABSORBING, qa=5)]
    )
    assert {(wall.kind, round(wall.area, 9)) for wall in shape.summary()} == {
        ("absorbing", 3),
        ("reflecting", 8),
        ("catalytic", 3),
    }
    assert shape.absorption == math.inf
    assert shape.contains(np.array([[0.5, 0], [1, 0], [1.5, 0]])).tolist() == [True, True, False]
    assert {wall.kind for wall in shape.conditions_at([1, 0])} == {"absorbing", "catalytic"}


DISK = ball([0, 0], 1, CATALYTIC)


@pytest.mark.parametrize(
    ("outline", "holes", "message"),
    [
        (DISK, [ball([0.7, 0], 0.3, CATALYTIC)], r"holes\[0\]: touches outline at a point .*let it cut in a little"),
        (box([0] * 3, [1] * 3), [ball([0.5, 0.5, 0.2], 0.2, CATALYTIC)], r"holes\[0\]: touches outline at a point"),
        (DISK, [ball([-0.2, 0], 0.2, CATALYTIC), ball([0.2, 0], 0.2, CATALYTIC)], r"holes\[1\]: touches holes\[0\]"),
        (DISK, [box([-0.5, -0.5], [0, 0]), box([0, 0], [0.5, 0.5])], r"holes\[1\]: touches holes\[0\]"),
        (box([0, 0], [1, 3]), [ball([0.6, 1], 0.6, CATALYTIC)], r"holes(\[0\]: touches|: they cut)"),
        (DISK, [ball([3, 0], 0.3, CATALYTIC)], r"holes\[0\]: lies outside the outline"),
        (DISK, [ball([0, 0], 2, CATALYTIC)], "holes: they cover the whole outline"),
        (
            box([0, 0], [4, 1]),
            [box([1, -1], [2, 2], CATALYTIC)],
            r"holes: .* 2 pieces, of sizes 2 around \(3, 0.5\); 1 ",
        ),
        (oval([0, 0], [1, 0], CATALYTIC), [], "outline.ellipse.semi_axes: 0.0 must be positive"),
        (oval([0] * 3, [1] * 3, CATALYTIC, 30), [], 'outline.ellipsoid: unknown key "angle"'),
        (oval([0] * 3, [1] * 3, CATALYTIC, parts=[ABSORBING]), [], "outline.parts: an ellipsoid has none"),
        (cylinder([0] * 3, [0] * 3, 1, CATALYTIC), [], "outline.cylinder: from and to.* must differ"),
        (cylinder([0] * 3, [1] * 3, 1, CATALYTIC, top=ABSORBING), [], r"outline.parts\[0\].face: 'top' must be one of"),
    ],
)
def test_a_faulty_shape_is_explained(outline, holes, message):
    with pytest.raises(InputError, match="^" + message):
        Composite(outline, holes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 24))])
def test_a_random_carving_has_the_volume_of_its_points_and_holds_its_particles(seed):
    """From the catalyst of a closed shape, the mean lifetime is volume / (qc area)."""
    shape, random = random_carving(seed), np.random.default_rng(seed)
    share = shape.contains(random.uniform(*shape.bounds, (20_000, shape.dimension))).mean()
    assert shape.volume / np.ptp(shape.bounds, axis=0).prod() == approx(share, abs=4 * 0.5 / math.sqrt(20_000))
    area = sum(wall.area for wall in shape.summary() if wall.kind == "catalytic")
    lives = sample_lives(make_walk(shape, 5.0, ["catalytic"], math.inf), 2000, seed=1)
    assert np.abs(shape.clearance(lives.places[:, : shape.dimension])).max() < 1e-3
    assert lives.lifetimes.mean() == approx(shape.volume / (5 * area), abs=4 * lives.lifetimes.std() / math.sqrt(2000))
