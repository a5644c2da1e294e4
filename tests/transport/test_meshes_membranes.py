"""Membranes, interfaces and periodic faces in meshes and images: their geometry."""

import math

import numpy as np
import pytest
from geometry.writers import distances, in_space, marked_box, write_gmsh, write_image, write_marked_gmsh
from projects import ROOT
from pytest import approx
from scipy import ndimage
from shapes import ABSORBING, CATALYTIC, REFLECTING

from surfbranch import Mesh
from surfbranch.errors import InputError, InputWarning
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.files.meshing import images
from surfbranch.specification import Specification

pytest.importorskip("ngsolve")
pytestmark = pytest.mark.filterwarnings("ignore::surfbranch.errors.InputWarning")
MEMBRANE, PERIODIC = {"kind": "membrane", "permeability": 3}, {"kind": "periodic"}
NUCLEUS = ROOT / "tests/geometry/files/meshed_nucleus.msh"


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setattr(images, "isolated", lambda function, *arguments: function(*arguments))


def areas(shape):
    return {wall.name: wall.area for wall in shape.summary()}


def check_cut(shape):
    """Each facet of a membrane has a copy with the same coordinates, in another compartment."""
    nodes, rows, labels = shape.surface
    own = np.array([one.kind == "membrane" for one in shape.conditions])[labels]
    places = [tuple(sorted(map(tuple, points))) for points in nodes[rows[own]].tolist()]
    assert 2 * len(set(places)) == len(places) == len(set(zip(places, shape.facet_compartments[own], strict=True)))


def squares(path, regions, lines=()):
    """Unit squares, in the regions that are not 0. `lines` are pairs of grid points, in the group 9."""
    regions = np.array(regions)
    numbers = 1 + np.arange(np.prod(shape := np.add(regions.shape, 1))).reshape(shape)
    quads = [(3, regions[x, y], numbers[x : x + 2, y : y + 2].ravel()[[0, 2, 3, 1]]) for x, y in np.argwhere(regions)]
    ends = [(1, 9, [numbers[first], numbers[second]]) for first, second in lines]
    return write_gmsh(path, in_space(np.argwhere(numbers)), quads + ends)


def drawn(folder, labels, walls, region, rest=REFLECTING, **more):
    path = write_image(folder / "a.tif", np.asarray(labels).astype(np.uint8), photometric="minisblack")
    return Mesh(path, walls, region, rest, **more)


def repeating(size, centre):
    """The distances of pixels from the nearest copy of a point."""
    gaps = [(np.arange(size) + 0.5 - x + size / 2) % size - size / 2 for x in centre]
    return np.linalg.norm(np.meshgrid(*gaps, indexing="ij"), axis=0)


@pytest.mark.parametrize("sizes", [(2, 3), (2, 3, 1)])
@pytest.mark.parametrize("wall", [{1: MEMBRANE}, {2: MEMBRANE}, {"m": MEMBRANE | {"where": "x < 1.5"}}])
def test_a_membrane_cuts_a_mesh_between_its_regions(tmp_path, sizes, wall):
    path = write_marked_gmsh(tmp_path / "a.msh", marked_box(sizes, 2, np.random.default_rng(0)))
    shape, points = Mesh(path, wall | {11: CATALYTIC}, rest=REFLECTING), np.full((2, len(sizes)), [[0.99], [1.01]])
    check_cut(shape)
    assert areas(shape)[str(*wall)] == approx(3) and shape.volume == approx(6)
    assert [shape.compartments[n] for n in shape.compartment(points * [1, 1, 0.5][: len(sizes)])] == [{"1"}, {"2"}]
    with pytest.raises(InputError, match="on a membrane"):
        shape.locate((1, 0.7, 0.4)[: len(sizes)])
    assert shape.with_rate(str(*wall), "permeability", math.inf).locate((1, 0.7, 0.4)[: len(sizes)])


def test_a_curved_membrane_has_its_area_and_names_its_sides():
    shape = Specification(Mesh(NUCLEUS, {"Nucleus": MEMBRANE}, rest=CATALYTIC), potential="2 * inside(nucleus)").shape
    check_cut(shape)
    points = np.array([[0.1, 0], [0.9, 0]])
    assert shape.landscape.potentials(points, shape.compartment(points)).tolist() == [2, 0]
    assert areas(shape)["Nucleus"] == approx(math.pi, rel=0.01)


def test_a_formula_gets_the_interface_that_it_needs_and_a_job_gets_that(tmp_path):
    plain = Mesh(squares(tmp_path / "a.msh", [[1], [2], [3]]), {}, rest=ABSORBING).with_absorption(2)
    model = Specification(plain, diffusivity_factor="1 + inside(1)", flow=["inside(3)", 0])
    direct = plain.with_landscape(None, "1 + inside(1)").with_transport(model.flow, 1.0, {})
    job = Mesh.restore("a", model.domain.to_bytes(), model.domain.walls).with_landscape(None, "1 + inside(1)")
    points = np.array([[0.5, 0.5], [1.5, 0.5], [2.5, 0.5]])
    for shape in (model.shape, direct, job.with_transport(model.flow, 1.0, {})):
        within = shape.compartment(points)
        assert shape.landscape.factors(points, within).tolist() == [2, 1, 1]
        assert shape.velocity(points, within)[:, 0].tolist() == [0, 0, 1]
        assert [(wall.area, wall.qa, wall.permeability) for wall in shape.summary()] == [(2, 0, math.inf), (8, 2, 0)]
    assert Specification(model.domain).domain == plain
    with pytest.raises(InputError, match=r"potential: inside\(3\) must name a region .* those are 1, 2;"):
        Specification(Mesh(tmp_path / "a.msh", {}, [1, 2], ABSORBING), potential="inside(3)")


def test_a_membrane_may_be_a_group_of_facets_or_part_of_an_interface(tmp_path):
    lines = [((1, 0), (1, 1)), ((1, 1), (1, 2))]
    for wall in ({9: MEMBRANE}, {9: MEMBRANE | {"where": "x == 1"}}):
        shape = Mesh(squares(tmp_path / "a.msh", [[1, 1], [1, 1]], lines), wall, rest=REFLECTING)
        assert areas(shape) == {"9": 2, "rest": 8} and len(shape.compartments) == 2
    shape = Mesh(squares(tmp_path / "a.msh", [[1, 1], [2, 2]], lines[:1]), {9: MEMBRANE}, rest=REFLECTING)
    check_cut(shape)
    assert areas(shape) == {"9": 1, "": 1, "rest": 8}
    touching = Mesh(squares(tmp_path / "a.msh", [[1], [2], [3]]), {1: MEMBRANE, 2: MEMBRANE}, rest=REFLECTING)
    assert areas(touching) == {"1": 1, "2": 1, "rest": 8}


@pytest.mark.parametrize(
    ("walls", "region", "message"),
    [
        ({9: MEMBRANE}, None, "boundaries.9: this membrane ends within the domain"),
        ({2: MEMBRANE}, 1, "boundaries.2: .* add what lies behind it to `region`"),
        ({7: MEMBRANE}, None, "boundaries.7: unknown group"),
        ({"m": MEMBRANE | {"where": "x < 1.5"}}, None, "selects whole cells"),
        ({"m": MEMBRANE | {"where": "x > 7"}}, None, "selects no facet within"),
        ({1: MEMBRANE, 2: MEMBRANE | {"permeability": 1}}, None, "assigned twice"),
        ({"a": PERIODIC | {"where": "x == 0"}}, None, "boundaries: the face x- is periodic, but"),
    ],
)
def test_what_cannot_be_a_membrane_or_a_period_is_refused(tmp_path, walls, region, message):
    with pytest.raises(InputError, match=message):
        Mesh(squares(tmp_path / "a.msh", [[1, 1], [1, 1], [2, 2]], [((1, 0), (1, 1))]), walls, region, REFLECTING)


def test_a_mesh_may_be_connected_only_through_its_periodic_faces(tmp_path):
    ends = {"ends": PERIODIC | {"where": "x == 0 or x == 4"}}
    shape = Mesh(path := squares(tmp_path / "a.msh", [[1, 1], [0, 0], [1, 0], [1, 1]]), ends, rest=CATALYTIC)
    assert (shape.periods, shape.volume, len(shape.compartments)) == ((0,), approx(5), 2)
    with pytest.raises(InputError, match="disconnected"):
        Mesh(path, {}, rest=CATALYTIC)
    with pytest.raises(InputError, match=r"differ at \(0, 1\.\d+\); they must cover the same region.*mirror"):
        Mesh(squares(path, [[1, 1], [1, 1], [1, 1], [1, 0]]), ends, rest=CATALYTIC)
    with pytest.warns(InputWarning, match="ends on a periodic face"):
        Mesh(squares(path, [[1], [1], [2], [2]]), ends | {2: MEMBRANE}, rest=CATALYTIC)


@pytest.mark.parametrize("size", [(40, 40), pytest.param((20, 20, 20), marks=pytest.mark.slow)])
def test_an_interface_in_an_image_is_smooth_even_where_it_meets_others(tmp_path, size):
    radii, (x, y, *_) = distances(size, np.divide(size, 2) + [0.2, -0.1, 0.3][: len(size)]), np.indices(size)
    inner, outer, dimension = size[0] / 4, 0.45 * size[0], len(size)
    check_cut(shape := drawn(tmp_path, 2 - np.digitize(radii, [inner, outer]), {2: MEMBRANE}, [1, 2]))
    assert areas(shape)["2"] == approx(math.tau * (dimension - 1) * inner ** (dimension - 1), rel=0.02)
    thirds = (radii < outer) * np.where(x >= size[0] / 2, 1, 2 + (y >= size[0] / 2))
    check_cut(shape := drawn(tmp_path, thirds, {"all": MEMBRANE | {"where": "x > 0"}}, [1, 2, 3]))
    assert areas(shape)["all"] == approx(1.5 * (2 * outer if dimension == 2 else math.pi * outer**2), rel=0.03)
    assert sorted(map(sorted, shape.compartments)) == [["1"], ["2"], ["3"]]


def test_an_image_is_meshed_anew_for_a_formula_that_names_a_label(tmp_path):
    image = drawn(tmp_path, 2 - np.digitize(distances((30, 30), (15.2, 14.9)), [6, 13]), {0: CATALYTIC}, [1, 2])
    shape = Specification(image, potential="inside(2)").shape
    assert not image.has_membrane and areas(shape)[""] == approx(math.tau * 6, rel=0.02)
    with pytest.raises(InputError, match=r"inside\(0\) must name a region or label .* are 1, 2"):
        Specification(image, potential="inside(0)")


@pytest.mark.parametrize("walls", [{"x-": PERIODIC, "x+": PERIODIC}, {"x": PERIODIC | {"where": "x == 0 or x == 30"}}])
def test_where_a_periodic_image_is_cut_does_not_change_its_walls(tmp_path, walls):
    """The body is all that joins the two edges, and they differ."""
    body = repeating(30, (15.3, 14.8)) < 8
    shapes = [drawn(tmp_path, np.roll(body, shift, 0), walls | {0: CATALYTIC}, 1) for shift in (8, 10, 15, 21)]
    whole = drawn(tmp_path, body, {0: CATALYTIC}, 1)
    assert [areas(shape)["0"] for shape in shapes] == approx([areas(whole)["0"]] * 4, rel=3e-3)
    assert [shape.volume for shape in shapes] == approx([whole.volume] * 4, rel=3e-3)


def test_a_piece_of_a_medium_is_repeated_as_it_is_with_a_warning(tmp_path):
    x, y = np.indices((40, 30))
    with pytest.warns(InputWarning, match=r"faces x- and x\+ differ in 67% .* mirror the image"):
        shape = drawn(tmp_path, abs(y - 10 - x / 4) < 7.5, {0: CATALYTIC}, 1, PERIODIC)
    assert areas(shape)["0"] == approx(2 * math.hypot(40, 10) + 2 * 10, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "count"), [((40, 40), 6), ((14, 14, 14), 2)])
def test_random_tissues_keep_the_volumes_of_their_labels(tmp_path, size, count):
    """Every other one is periodic, and `Mesh` then checks that its faces match."""
    for seed in range(count):
        noise = ndimage.gaussian_filter(
            np.random.default_rng(seed).normal(size=(4, *size)), 2.5, mode="wrap", axes=range(1, len(size) + 1)
        )
        labels = (noise[0] > -noise[0].std()) * (1 + noise[1:].argmax(axis=0))
        pieces = ndimage.label(labels)[0]
        labels *= pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
        walls = {"all": MEMBRANE | {"where": "x > -1"}, 0: CATALYTIC}
        check_cut(shape := drawn(tmp_path, labels, walls, [1, 2, 3], PERIODIC if seed % 2 else REFLECTING))
        nodes, cells, _ = shape.tessellation
        owners = np.array([int(*names) for names in shape.compartments])[shape.cell_compartments]
        volumes = np.bincount(owners, simplices.measures(nodes[cells], len(size)))
        assert volumes[1:] == approx(np.bincount(labels.ravel())[1:], abs=0.015 * labels.size)
