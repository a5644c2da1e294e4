"""Cells of every family and order, and how they are joined."""

import math
from itertools import product

import numpy as np
import pytest
from geometry.writers import write_gmsh
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from shapes import ABSORBING, CATALYTIC, MESHES, REFLECTING

from surfbranch import AccuracyError, InputError, Mesh, Model
from surfbranch.errors import InputWarning

quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)
HEXAHEDRON = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def ring(name):
    shape = Mesh(MESHES / name, {1: CATALYTIC}, rest=ABSORBING)
    height = 1 if shape.dimension == 2 else 0.5
    return shape, shape.volume / (0.75 * math.pi * height) - 1, shape.summary()[0].area / (math.pi * height) - 1


@pytest.mark.parametrize(
    ("name", "error"),
    {"triangle5": 3e-6, "quad4": 3e-6, "quad3": 2e-4, "tetra3": 5e-4, "hexahedron3": 5e-4, "wedge3": 5e-4}.items(),
)
def test_cells_of_high_order_follow_the_circles(name, error):
    """At second order, these cells would miss the inner circle's length by 1e-3. The least bound is 3 aims."""
    shape, *errors = ring(f"ring_{name}.msh")
    assert errors == approx([0, 0], abs=error)
    assert 0 < shape.misfit < error


def test_the_misfit_of_a_mesh_counts_as_an_error():
    pytest.importorskip("ngsolve")
    shape, *_ = ring("ring_triangle5.msh")
    with pytest.raises(AccuracyError, match="its walls' areas only to"):
        _ = Model(shape, ratio=1, tolerance=1e-8).qc_crit


def test_gmshs_options_and_other_formats_give_the_same_shape():
    pytest.importorskip("meshio")
    errors = [ring(path.name)[1:] for path in sorted(MESHES.glob("options_*"))]
    assert len(errors) == 5 and np.ptp(errors, axis=0).max() < 1e-10 and np.abs(errors).max() < 2e-3
    assert Mesh(MESHES / "ring_wedge2.inp", {"inner": CATALYTIC}, rest=ABSORBING).volume == approx(
        ring("ring_wedge2.vtk")[0].volume, rel=1e-10
    )


def test_pyramids_join_quadrilaterals_to_tetrahedra():
    shape, volume, _ = ring("ring_pyramid1.msh")
    assert volume == approx(0, abs=0.05)
    assert sum(wall.area for wall in shape.summary()) == approx(3 * math.pi, rel=0.05)


@quick
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.2, 0.33]))
def test_a_cube_of_distorted_bricks_prisms_and_pyramids_has_no_gap(tmp_path_factory, seed, jitter):
    random, places = np.random.default_rng(seed), np.array(list(product(range(4), repeat=3)))
    nodes = list(places + jitter * random.uniform(-1, 1, places.shape) * (places % 3 > 0))
    prisms, elements = random.random((3, 3)) < 0.3, []
    for corner in product(range(3), repeat=3):
        row = np.add(corner, HEXAHEDRON) @ [16, 4, 1]
        if prisms[corner[:2]]:
            elements += [(6, row[[0, 1, 2, 4, 5, 6]]), (5, row[[0, 2, 3, 3, 4, 6, 7, 7]])]
        elif random.random() < 0.3:
            nodes.append(np.mean([nodes[n] for n in row], axis=0))
            faces = [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)]
            elements += [(7, [*row[list(face)], len(nodes) - 1]) for face in faces]
        else:
            elements.append((5, row))
    number = random.permutation(len(nodes))
    rows = [(kind, 1, 1 + number[list(row)]) for kind, row in elements]
    path = write_gmsh(tmp_path_factory.mktemp("cube") / "cube.msh", np.array(nodes)[np.argsort(number)], rows)
    shape = Mesh(path, {"a": {"where": "z == 0"} | CATALYTIC}, rest=ABSORBING)
    assert [shape.volume, *(wall.area for wall in shape.summary())] == approx([27, 9, 45])


def test_where_takes_or_leaves_a_whole_quadrilateral(tmp_path):
    path = write_gmsh(tmp_path / "brick.msh", HEXAHEDRON, [(5, 1, range(1, 9))])
    assert Mesh(path, {"a": {"where": "x < 0.4"} | CATALYTIC}, rest=ABSORBING).summary()[0].area == approx(1)


def test_a_quadrilateral_need_not_be_convex(tmp_path):
    for turn in range(4):
        dart = np.roll([(0, 0, 0), (2, 1, 0), (0, 2, 0), (1, 1, 0)], turn, axis=0)
        assert Mesh(
            write_gmsh(tmp_path / "dart.msh", dart, [(3, 1, (1, 2, 3, 4))]), {}, rest=CATALYTIC
        ).volume == approx(1)


def squares(path, labels):
    """Unit squares, each in the group of its label; 0 leaves one out."""
    height = len(labels[0]) + 1
    nodes = [(x, y, 0) for x in range(len(labels) + 1) for y in range(height)]
    cells = [(label, 1 + x * height + y) for (x, y), label in np.ndenumerate(labels) if label]
    return write_gmsh(path, nodes, [(3, label, (n, n + height, n + height + 1, n + 1)) for label, n in cells])


def test_pieces_are_listed_by_size_and_chosen_by_a_point(tmp_path):
    path = squares(tmp_path / "row.msh", [[1], [2], [1], [1], [2], [1], [1], [1]])
    with pytest.raises(
        InputError, match=r"^region: 1 is disconnected: it has 3 pieces, of sizes 3 at .*; 2 at .*; 1 at"
    ) as info:
        Mesh(path, {2: CATALYTIC}, region=1, rest=REFLECTING)
    assert f"`region: [1, {{at: [{info.value.largest[0]:.9g}, " in str(info.value)
    shape = Mesh(path, {2: CATALYTIC}, region=[1, {"at": [2.5, 0.5]}], rest=REFLECTING)
    assert [shape.volume, *(wall.area for wall in shape.summary())] == approx([2, 2, 4])


def test_nothing_passes_a_point_at_which_the_domain_touches_itself(tmp_path):
    """Had the two cells there shared their node, the catalyst would have drained through it."""
    path = squares(tmp_path / "pinch.msh", [[2, 1, 1], [1, 0, 1], [1, 1, 1]])
    assert len(Mesh(path, {2: CATALYTIC}, region=1, rest=REFLECTING).tessellation.nodes) == 16


SLIT = [(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0), (1, 1, 0), (0, 0, 0)]
FAN = [(2, 9, row) for row in ((1, 2, 5), (2, 3, 5), (3, 4, 5), (4, 6, 5))]


def test_doubled_nodes_stay_apart_only_on_a_wall_that_the_study_names(tmp_path):
    path = write_gmsh(tmp_path / "slit.msh", SLIT, [(1, 1, (1, 5)), (1, 2, (5, 6)), *FAN])
    slit = Mesh(path, {1: CATALYTIC, 2: ABSORBING}, rest=REFLECTING)
    assert [wall.area for wall in slit.summary()] == approx([2**0.5, 2**0.5, 8])
    below = slit.tessellation.nodes[
        slit.tessellation.facets[slit.facet_walls == [wall.name for wall in slit.walls].index("1")]
    ]
    assert below.tolist() == [[[1, 1], [0, 0]]]
    with pytest.warns(InputWarning, match="1 doubled node"):
        assert Mesh(path, {}, rest=CATALYTIC).summary()[0].area == approx(8)


def test_hanging_nodes_are_refused_instead_of_becoming_a_wall(tmp_path):
    nodes = [
        (0, 0, 0),
        (1, 0, 0),
        (2, 0, 0),
        (2, 2, 0),
        (1, 2, 0),
        (0, 2, 0),
        (1, 1, 0),
        (2, 1, 0),
        (0, 3, 0),
        (2, 3, 0),
    ]
    rows = [(3, 1, (1, 2, 5, 6)), (3, 1, (2, 3, 8, 7)), (3, 1, (7, 8, 4, 5)), (2, 1, (6, 5, 9)), (3, 1, (5, 4, 10, 9))]
    with pytest.raises(InputError, match=r"touch or overlap at \(.*\) without sharing their nodes"):
        Mesh(write_gmsh(tmp_path / "hanging.msh", nodes, rows), {}, rest=CATALYTIC)


def test_facets_without_cells_are_a_sign_of_lost_cells(tmp_path):
    with pytest.warns(InputWarning, match=r"1 of the facets lie on none, the first at \(0, 1\)"):
        Mesh(write_gmsh(tmp_path / "lost.msh", SLIT, [(1, 1, (1, 4)), *FAN[:3]]), {}, rest=CATALYTIC)
