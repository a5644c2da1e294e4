import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from shapes import ABSORBING, CATALYTIC

from surfbranch import Composite, InputError
from surfbranch.geometry.bodies.kinds import apart, read_body

ELL = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def ball(center, radius, **entries):
    return {"circle" if len(center) == 2 else "sphere": {"center": center, "radius": radius}} | CATALYTIC | entries


def polygon(vertices, **entries):
    return {"polygon": vertices} | CATALYTIC | entries


def box(low, high, **entries):
    return {"box": {"min": low, "max": high}} | CATALYTIC | entries


def cap(axis, angle, condition=ABSORBING):
    return {"cap": {"axis": axis, "angle": angle}} | condition


def kinds(shape, point):
    return {condition.kind for condition in shape.conditions_at(point)}


DISK, BALL = ball([0, 0], 1), ball([0, 0, 0], 1)


@pytest.mark.parametrize(
    ("outline", "holes", "message"),
    [
        (DISK, [ball([0, 0, 0], 0.1)], r"holes\[0\]: has 3 dimensions"),
        (polygon([[0, 0], [1, 1], [1, 0], [0, 1]]), [], "outline.polygon: crosses or touches itself, at edges 0 and 2"),
        (polygon([[0, 0], [1, 0], [2, 0]]), [], "outline.polygon: crosses"),
        (polygon([[0, 0], [2, 0], [2, 2], [1, 0], [0, 2]]), [], "outline.polygon: crosses"),
        (polygon([[0, 0], [1, 0], [1, 0], [0, 1]]), [], "outline.polygon: vertices 1 and 2 coincide"),
        (polygon([[0, 0], [1, 0], [0, 0]]), [], "outline.polygon: needs at least 3"),
        (polygon(ELL, parts=[{"edge": 6} | ABSORBING]), [], r"outline.parts\[0\].edge: 6 must be .* 0 to 5"),
        (polygon(ELL, parts=[{"edge": 1} | ABSORBING] * 2), [], r"outline.parts\[1\]: overlaps outline.parts\[0\]"),
        (polygon(ELL, parts=[{"angles": [0, 9]} | ABSORBING]), [], r'outline.parts\[0\]: unknown key "angles"'),
        (DISK | {"parts": [{"angles": a} | ABSORBING for a in ([350, 20], [10, 40])]}, [], r"outline.parts.*overlaps"),
        (DISK | {"parts": [{"angles": [5, 5]} | ABSORBING]}, [], r"outline.parts\[0\].angles"),
        (BALL | {"parts": [cap([0, 0, 1], 50), cap([1, 0, 0], 50)]}, [], r"outline.parts\[1\]: overlaps"),
        (BALL | {"parts": [cap([0, 0, 0], 50)]}, [], r"outline.parts\[0\].cap.axis"),
        (box([0, 0], [1, 1], parts=[{"face": "z+"} | ABSORBING]), [], r"outline.parts\[0\].face"),
        (box([0, 0, 1], [1, 1, 1]), [], "outline.box: every coordinate of min"),
        (ball([0, 0], -1), [], "outline.circle.radius: -1 must be positive"),
        (ball([0, math.nan], 1), [], "outline.circle.center"),
        (DISK | {"qa": 2}, [], "outline.qa: applies to absorbing walls only"),
        (DISK | ABSORBING | {"qa": -2}, [], "outline.qa: -2.0 must not be negative"),
        (DISK | {"factor": 0}, [], "outline.factor"),
        (DISK | {"kind": "sticky"}, [], "outline.kind"),
        (DISK | {"part": []}, [], 'outline: unknown key "part"; did you mean "parts"'),
        (DISK | polygon(ELL), [], "outline: needs exactly one of"),
    ],
)
def test_error_starts_with_the_place(outline, holes, message):
    with pytest.raises(InputError, match="^" + message):
        Composite(outline, holes)


def test_arc_may_cross_zero_degrees():
    for angles in ([-30, 30], [330, 30], [330, 390]):
        shape = Composite(DISK | {"parts": [{"angles": angles} | ABSORBING]})
        assert kinds(shape, [1, 0]) == {"absorbing"}
        assert kinds(shape, [0, 1]) == {"catalytic"}
        assert kinds(shape, [math.sqrt(3) / 2, -0.5]) == {"absorbing", "catalytic"}


@pytest.mark.parametrize("corners", [[[0, 0], [2, 0], [2, 1], [0, 1]], [[0, 0, 0], [2, 1, 1]]])
def test_face_names_its_side(corners):
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    for axis in range(len(low)):
        for sign, corner in (("-", low), ("+", high)):
            shape = Composite(box(low, high, parts=[{"face": "xyz"[axis] + sign} | ABSORBING]))
            assert kinds(shape, np.where(np.arange(len(low)) == axis, corner, (low + high) / 2)) == {"absorbing"}


def test_cap_shows_in_the_central_section():
    shape = Composite(BALL | {"parts": [cap([2, 0, 0], 30)]})
    drawn = np.vstack([stroke.points for stroke in shape.strokes() if stroke.kind == "absorbing"])
    assert np.degrees(np.abs(np.arctan2(drawn[:, 1], drawn[:, 0]))).max() == approx(30, abs=0.5)
    assert kinds(shape, [1, 0, 0]) == {"absorbing"}
    assert kinds(shape, [0, 0, 1]) == {"catalytic"}


def test_starts_on_walls_and_corners_are_inside_at_any_scale():
    for scale, offset in ((1, 0), (1e-6, 0), (1e-6, 1e-2)):
        corners = np.array(ELL) * scale + offset
        shape = Composite(polygon(corners))
        for point in (*corners, *(corners + np.roll(corners, 1, axis=0)) / 2):
            assert shape.locate(tuple(point)) == tuple(point)
        with pytest.raises(InputError, match="outside the domain"):
            shape.locate((1.001 * scale + offset,) * 2)
    with pytest.raises(InputError, match="must be a point with 2 coordinates"):
        shape.locate((0.5,))


def test_absorption_is_shared_or_none():
    shape = Composite(BALL | {"parts": [cap([0, 0, 1], 20)]}, [ball([0, 0, 0], 0.2, qa=3, **ABSORBING)])
    assert shape.absorption is None
    assert shape.with_absorption(2.0).absorption == 2
    assert not shape.with_absorption(0.0).absorbs
    assert shape.with_absorption(0.0).with_absorption(5.0) == shape.with_absorption(5.0) != shape


def test_equal_shapes_are_interchangeable():
    shape = Composite(polygon(ELL), [ball([0.5, 0.5], 0.1)])
    copies = pickle.loads(pickle.dumps(shape)), Composite(polygon([*ELL, ELL[0]]), (ball((0.5, 0.5), 0.1),))
    assert len({shape, *copies}) == 1
    with pytest.raises(AttributeError):
        shape.holes = ()


def test_region_is_a_body_of_the_same_dimension():
    assert Composite(DISK).region({"box": {"min": [0, 0], "max": [2, 3]}}).volume == 6
    with pytest.raises(InputError, match="region: must have 2 dimensions"):
        Composite(DISK).region({"sphere": BALL["sphere"]})


def test_shapes_load_neither_ngsolve_nor_meshio():
    code = "import sys; from surfbranch import Composite, Mesh; assert not {'ngsolve', 'meshio'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0


@quick
@given(st.lists(st.floats(0.2, 1), min_size=3, max_size=12), st.booleans(), st.integers(-7, 3), st.data())
def test_star_polygon_matches_its_fan_of_triangles(radii, clockwise, power, data):
    radii, step = np.array(radii) * 10.0**power, (-1 if clockwise else 1) * math.tau / len(radii)
    angles = step * np.arange(len(radii))
    corners = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    edge = data.draw(st.integers(0, len(radii) - 1))
    shape = Composite(polygon(corners, parts=[{"edge": edge} | ABSORBING]))
    middles = (corners + np.roll(corners, -1, axis=0)) / 2
    assert shape.volume == approx(radii @ np.roll(radii, 1) * abs(math.sin(step)) / 2, rel=1e-12, abs=0)
    assert shape.contains(0.999 * middles).all()
    assert not shape.contains(1.001 * middles).any()
    assert [kinds(shape, middle) == {"absorbing"} for middle in middles] == [i == edge for i in range(len(radii))]
    for wall in shape.walls:
        assert wall.start[0] * wall.end[1] > wall.start[1] * wall.end[0]


@quick
@given(st.lists(st.integers(0, 359), min_size=2, max_size=8, unique=True), st.integers(-720, 720))
def test_arcs_tile_the_circle(cuts, turn):
    spans = np.reshape(sorted(cuts)[: len(cuts) // 2 * 2], (-1, 2)) + turn
    shape = Composite(DISK | {"parts": [{"angles": span} | ABSORBING for span in spans[::-1]]})
    absorbing = sum(wall.sweep for wall in shape.walls if wall.condition.kind == "absorbing")
    assert math.degrees(absorbing) == approx(np.diff(spans).sum())
    assert sum(wall.sweep for wall in shape.walls) == approx(math.tau)


@quick
@given(st.sampled_from([2, 3]), st.lists(st.integers(-8, 8), min_size=3, max_size=3), st.integers(1, 6))
def test_ball_beside_box_needs_no_carving_exactly_when_they_are_apart(dimension, center, radius):
    center = center[:dimension]
    bodies = [read_body(spec, "")[1] for spec in (box([-2] * dimension, [2] * dimension), ball(center, radius))]
    assert apart(*bodies, 1e-9) == (sum(max(abs(x) - 2, 0) ** 2 for x in center) > radius**2)
