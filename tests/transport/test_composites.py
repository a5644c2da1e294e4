"""Membranes and periodic faces in composite shapes: their geometry, their errors and their pictures."""

import math
import pickle

import numpy as np
import pytest
from pytest import approx
from transport.bodies import ball, block

from surfbranch import Annulus, Composite, InputError, Shell
from surfbranch.figures.walls import walls
from surfbranch.geometry.on_walls import wall_points
from surfbranch.geometry.pictures.slices import solid_of
from surfbranch.geometry.pictures.view import cut_away
from surfbranch.specification import Specification

MEMBRANE = {"kind": "membrane", "permeability": 2}
CATALYTIC, REFLECTING, PERIODIC = ({"kind": kind} for kind in ("catalytic", "reflecting", "periodic"))
DISK, SQUARE = ball([0, 0], 1) | REFLECTING, block([0, 0], [1, 1]) | PERIODIC


def lens(radius, distance):
    return 2 * radius**2 * math.acos(distance / 2 / radius) - distance / 2 * math.sqrt(4 * radius**2 - distance**2)


def channel(dimension, overhang):
    low, high = [-overhang] * (dimension - 1), [1 + overhang] * (dimension - 1)
    outline = block([0] * dimension, [2] + [1] * (dimension - 1)) | REFLECTING
    return Composite(outline, [block([0.5, *low], [1.2, *high]) | MEMBRANE | {"name": "Gel"}])


@pytest.mark.parametrize(
    ("make", "volumes", "area"),
    [
        (
            lambda: Composite(DISK, [ball([0, 0], 0.2) | CATALYTIC, *(ball([0, 0], r) | MEMBRANE for r in (0.5, 0.7))]),
            [0.51 * math.pi, 0.21 * math.pi, 0.24 * math.pi],
            1.2 * math.tau,
        ),
        (
            lambda: Composite(DISK, [ball([x, 0], 0.4) | MEMBRANE for x in (-0.2, 0.2)]),
            [
                0.68 * math.pi + lens(0.4, 0.4),
                *(np.array([1, -1, 1]) * (0.16 * math.pi * np.array([1, 0, 1]) - lens(0.4, 0.4))),
            ],
            0.8 * math.tau,
        ),
        (lambda: channel(2, 0), [0.5, 0.8, 0.7], 2),
        (lambda: channel(2, 1), [0.5, 0.8, 0.7], 2),
        (lambda: channel(3, 0), [0.5, 0.8, 0.7], 2),
    ],
)
def test_each_compartment_is_closed_by_its_own_facets(make, volumes, area):
    shape = pickle.loads(pickle.dumps(make()))
    nodes, rows, _ = shape.surface
    assert shape.volume == approx(sum(volumes))
    assert sum(wall.area for wall in shape.summary() if wall.kind == "membrane") == approx(area)
    assert sorted(piece.volume for piece in shape.pieces) == approx(sorted(volumes))
    for number, (piece, extent) in enumerate(zip(shape.pieces, shape.extents(), strict=True)):
        points, normals, areas, behind = wall_points(nodes[rows[shape.facet_compartments == number]])
        assert np.vecdot(points, normals) @ areas / shape.dimension == approx(piece.volume, rel=1e-4)
        assert (shape.compartment(behind) == number).all()
        assert extent.near(extent.samples, 0.0).all()


@pytest.mark.slow
def test_formulas_tell_apart_the_two_sides_of_a_flat_membrane():
    shape = Specification(channel(2, 0), potential="inside(gel) + 2 * (x > 1.2)").shape
    points = np.array([[0.4, 0], [0.6, 0], [1.1, 1], [1.3, 1], [2, 0.5]])
    energies = shape.landscape.energy(points, shape.compartment(points))
    assert energies - energies[0] == approx([0, 1, 1, 2, 2])
    with pytest.raises(InputError, match="jumps near"):
        shape.with_landscape("x > 1.5", None)


def test_pieces_within_each_others_bounds_are_told_apart():
    band = {"polygon": [[-1, -1.01], [2, 1.99], [2, 2.01], [-1, -0.99]]} | MEMBRANE
    shape, points = Composite(SQUARE | REFLECTING, [band]), np.random.default_rng(0).random((2000, 2))
    sides = np.digitize(points[:, 1] - points[:, 0], [-0.01, 0.01])
    assert len(set(zip(sides, shape.compartment(points), strict=True))) == len(set(shape.compartment(points))) == 3


@pytest.mark.parametrize("radii", [(1e-5, 0.5), (0.5, 0.50001)])
def test_a_tiny_or_thin_compartment_has_samples(radii):
    shape = Composite(DISK, [ball([0, 0], radius) | MEMBRANE for radius in radii])
    limits = [(radii[1], 1), (0, radii[0]), radii]
    for extent, (low, high) in zip(shape.extents(), limits, strict=True):
        distances = np.linalg.norm(extent.samples, axis=1)
        assert len(distances) >= 400 and low <= distances.min() and distances.max() <= high * (1 + 1e-15)


def test_a_start_may_lie_on_an_interface_or_beside_a_membrane_but_not_on_one():
    shape = channel(2, 0)
    for start in ((0.5, 0.3), (1.2, 1.0)):
        with pytest.raises(InputError, match="on a membrane"):
            shape.locate(start)
    assert shape.locate((0.5 + 1e-7, 0.3)) and shape.locate((0.8, 0.0))
    assert Composite(DISK, [ball([0, 0], 0.5) | MEMBRANE | {"permeability": math.inf}]).locate((0.5, 0.0))


def with_part(body, part):
    return body | {"parts": [{"angles": [0, 90]} | part]}


@pytest.mark.parametrize(
    ("outline", "holes", "message"),
    [
        (DISK | MEMBRANE, [], "outline.kind: a membrane needs the domain on both sides"),
        (DISK, [ball([0, 0], 0.5) | PERIODIC], r"holes\[0\].kind: only two opposite faces"),
        (DISK, [with_part(ball([0, 0], 0.5) | MEMBRANE, CATALYTIC)], "lay a further hole"),
        (DISK, [with_part(ball([0, 0], 0.5) | REFLECTING, MEMBRANE)], "give the hole `kind: membrane`"),
        (DISK, [ball([0, 0], 0.5) | MEMBRANE | {"parts": [{"angles": [0, 360]} | REFLECTING]}], "2 pieces.*open a"),
        (DISK, [ball([0, 0], 0.2) | MEMBRANE, ball([0, 0], 0.5) | CATALYTIC], "both sides nowhere"),
        (DISK, [ball([0, 0], 0.5) | MEMBRANE, ball([0.25, 0], 0.25) | CATALYTIC], r"touches holes\[0\]"),
        (DISK | PERIODIC, [], "not flat on a face"),
        (SQUARE | {"parts": [{"face": "y+"} | CATALYTIC]}, [], r"face y- is periodic, but no part of the face y\+"),
        (SQUARE, [ball([0, 0.5], 0.2) | CATALYTIC], r"x\+ and x- differ at \(1, 0.[3-6]"),
        (SQUARE, [ball([0, 0.5], 0.2) | MEMBRANE], r"differ at \(1, 0.[2367]"),
        (SQUARE, [ball([x, 0.5], 0.2) | CATALYTIC for x in (0.1, 1.1001)], "shifted by the period, 1"),
        (SQUARE, [ball([x, 0.5], 0.2) | MEMBRANE for x in (0.1, 1.1001)], "shifted by the period, 1"),
        (SQUARE, [block([x, -1], [x + 0.1, 2]) | CATALYTIC for x in (0.2, 0.6)], "into 2 pieces"),
    ],
)
def test_what_cannot_be_is_refused_with_its_cure(outline, holes, message):
    with pytest.raises(InputError, match=message):
        Composite(outline, holes)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"potential": "-2 * x"}, r"potential: .* differs between \(0, .*\) and \(1, .*A steady force is a flow"),
        ({"diffusivity_factor": "1 + y"}, "diffusivity_factor: .* repeat"),
        ({"flow": ("y", "0")}, "flow: .* repeat"),
    ],
)
def test_formulas_must_repeat(formulas, message):
    with pytest.raises(InputError, match=message):
        _ = Specification(Composite(SQUARE), **formulas).shape


def test_formulas_may_repeat_to_the_digits_that_were_typed():
    assert Specification(Composite(SQUARE), potential="sin(6.28319 * x)", flow=("y * (1 - y)", "1")).shape.periods == (
        0,
        1,
    )


def test_a_picture_shows_each_kind_of_wall_and_the_flow():
    ends = [{"face": "x-"} | CATALYTIC, {"face": "x+", "kind": "outflow"}]
    strip = Composite(SQUARE | {"parts": ends}, [ball([0.5, 0.5], 0.3) | MEMBRANE, block([0.9, -1], [2, 2]) | MEMBRANE])
    ring = Annulus(0.2, 1, qa="outflow", membranes=[{"at": 0.5, "permeability": 1}])
    for shape, flow, more, lines in ((strip, ("1", "0"), {"periodic"}, 2), (ring, ("1",), set(), 1)):
        figure = walls(Specification(shape, flow=flow).shape)
        drawn = {one.get_gid(): one for one in figure.axes[0].collections}
        labels = {text.get_text() for text in figure.legends[0].get_texts()}
        assert set(drawn) == labels == {"catalytic", "outflow", "membrane", "flow", *more}
        assert len(drawn["membrane"].get_segments()) == lines


@pytest.mark.slow
def test_a_view_in_space_sees_through_a_membrane():
    solid = solid_of(Shell(0.2, 1, membranes=[{"at": 0.5, "permeability": 1}]))
    kinds = [condition.kind for condition in solid.conditions]
    view = cut_away(solid.surface, [kinds.index("membrane")])
    shares = [(view.veils == count).sum() / (view.conditions >= 0).sum() for count in (1, 2)]
    assert shares == approx([0.2**2, 0.5**2 - 0.2**2], rel=0.02)
