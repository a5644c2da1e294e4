import math
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry.writers import write_gmsh
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from shapes import ABSORBING, CATALYTIC, REFLECTING

from surfbranch import InputError, Mesh

pytest.importorskip("meshio")
FOLDER = Path(__file__).with_name("meshes")
FORMATS = ["22_text", "22_binary", "41_text", "41_binary"]
ELL = {"source": CATALYTIC, "sink": ABSORBING, "side wall": REFLECTING}
RING = {"inner": CATALYTIC, "outer": ABSORBING}
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
RIM = [(1, 1, (1, 2)), (1, 1, (2, 3)), (1, 1, (3, 4)), (1, 1, (4, 1))]
HALVES = [(2, 9, (1, 2, 3)), (2, 9, (1, 3, 4))]


@pytest.mark.parametrize("form", [*FORMATS, "all_41_text"])
def test_groups_are_found_by_name_or_number(form):
    for boundaries in (ELL, {1: CATALYTIC, "7": ABSORBING, 3: REFLECTING}):
        mesh = Mesh(FOLDER / f"l_shape_{form}.msh", boundaries)
        assert mesh.volume == approx(3)
        assert mesh.bounds.tolist() == [[0, 0], [2, 2]]
        assert [condition.kind for condition in mesh.conditions_at([0.3, 2])] == ["absorbing"]
        assert {condition.kind for condition in mesh.conditions_at([2, 1])} == {"catalytic", "reflecting"}
        assert mesh.conditions_at([0.5, 0.5]) == []


@pytest.mark.parametrize("name", [*(f"annulus_{form}" for form in FORMATS), "shell_22_binary", "shell_41_text"])
def test_second_order_cells_follow_the_curved_wall(name):
    mesh = Mesh(FOLDER / f"{name}.msh", RING)
    assert mesh.volume == approx(0.75 * math.pi if mesh.dimension == 2 else 3.5 / 3 * math.pi, rel=1e-3)
    directions = np.random.default_rng(1).normal(size=(300, mesh.dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for radius, inside in ((0.497, False), (0.503, True), (0.997, True), (1.003, False)):
        assert (mesh.contains(radius * directions) == inside).all()
    for kind, points in mesh.strokes():
        assert np.linalg.norm(points, axis=1) == approx(0.5 if kind == "catalytic" else 1, rel=5e-3)


@pytest.mark.parametrize("form", ["22_text", "41_binary"])
def test_facets_face_outwards(form):
    mesh = Mesh(FOLDER / f"slab_{form}.msh", {"left": CATALYTIC, "right": ABSORBING, "sides": REFLECTING})
    assert np.linalg.det(mesh.tessellation.nodes[mesh.tessellation.facets]).sum() / 6 == approx(0.25)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(
    ("boundaries", "message"),
    [
        (ELL | {"sinc": ABSORBING}, r'boundaries.sinc: unknown group; .* "source" \(1\), "sink" \(2\), .*7, 8'),
        (ELL | {"bulk": ABSORBING}, "boundaries.bulk: unknown group"),
        (ELL | {8: ABSORBING}, r'boundaries: the wall at \(.*, 0\) is assigned twice, by .*"side wall" \(3\) and 8'),
        (ELL | {2: ABSORBING}, r'boundaries.2: the group "sink" \(2\) is assigned twice'),
        ({1: CATALYTIC, 3: REFLECTING}, r'boundaries: the wall at \(.*, 2\) is unassigned; assign its group "sink"'),
    ],
)
def test_faulty_assignment_is_named(form, boundaries, message):
    with pytest.raises(InputError, match="^" + message):
        Mesh(FOLDER / f"l_shape_{form}.msh", boundaries)


@pytest.mark.parametrize(
    ("nodes", "elements", "message"),
    [
        (SQUARE, RIM[:3] + HALVES, r"the wall at \(0, 0.5\) is unassigned; choose it by `where`, or .*`rest"),
        (SQUARE, [*RIM, (1, 1, (1, 3)), *HALVES], r"is not on the boundary of the domain at \(0.5, 0.5\)"),
        ([*SQUARE, (2, 1, 0), (2, 2, 0)], [*RIM, *HALVES, (2, 9, (3, 5, 6))], "is disconnected: it has 2 pieces"),
        (SQUARE, [*RIM, *HALVES, (2, 9, (1, 2, 4))], "cells that overlap"),
        ([*SQUARE, (2, 0, 0)], [*RIM, *HALVES, (2, 9, (1, 2, 5))], r"flat cell at \(1, 0\)"),
        ([*SQUARE[:3], (0, 1, 1)], RIM + HALVES, "is an open surface, and not flat: 4 edges"),
        (SQUARE, [*RIM, (34, 9, (1, 2, 3, 4))], "elements of Gmsh type 34, which are not read"),
        (SQUARE, RIM, "no triangles or tetrahedra"),
        (SQUARE, [*RIM, (2, 9, (1, 2, 7))], "is damaged"),
        ([*SQUARE[:3], (0.5, 0.9, 0), (1, 0.5, 0), (0.5, 0.5, 0)], [(9, 9, (1, 2, 3, 4, 5, 6))], "folds over"),
    ],
)
def test_faulty_mesh_is_named(tmp_path, nodes, elements, message):
    with pytest.raises(InputError, match=message):
        Mesh(write_gmsh(tmp_path / "bad.msh", nodes, elements), {1: CATALYTIC})


@pytest.mark.parametrize("form", FORMATS)
def test_file_cut_anywhere_is_truncated(tmp_path, form):
    content = (FOLDER / f"l_shape_{form}.msh").read_bytes()
    for length in range(0, len(content) - 2, 97):
        (tmp_path / "cut.msh").write_bytes(content[:length])
        with pytest.raises(InputError, match=r"^file: .*cut.msh .*truncated"):
            Mesh(tmp_path / "cut.msh", ELL)


def test_missing_file_or_package_is_explained(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"none\.msh cannot be read"):
        Mesh(tmp_path / "none.msh", ELL)
    monkeypatch.setitem(sys.modules, "meshio", None)
    (tmp_path / "ring.vol").write_text("mesh3d")
    with pytest.raises(InputError, match="pip install meshio"):
        Mesh(tmp_path / "ring.vol", RING)


def test_identity_follows_content_and_conditions(tmp_path):
    first = Mesh(write_gmsh(tmp_path / "a.msh", SQUARE, RIM + HALVES), {1: CATALYTIC})
    same = Mesh(write_gmsh(tmp_path / "b.msh", SQUARE, RIM + HALVES), {"1": CATALYTIC})
    changed = Mesh(write_gmsh(tmp_path / "a.msh", 2 * np.array(SQUARE), RIM + HALVES), {1: CATALYTIC})
    assert len({first, same, pickle.loads(pickle.dumps(first))}) == 1
    assert (first.volume, changed.volume) == approx((1, 4))
    assert first != changed
    ring = Mesh(FOLDER / "annulus_41_text.msh", RING)
    assert (ring.absorption, ring.with_absorption(2.0).absorption) == (math.inf, 2)
    assert ring != ring.with_absorption(2.0)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.permutations(range(5)), st.permutations([1, 2, 3]), st.integers(-7, 3))
def test_numbering_orientation_scale_and_unused_nodes_do_not_matter(tmp_path_factory, order, corners, power):
    scale = 10.0**power
    nodes = scale * np.array([*SQUARE, (9, 9, 9)])[order]
    elements = [
        (kind, tag, [order.index(n - 1) + 1 for n in row]) for kind, tag, row in [*RIM, (2, 9, corners), HALVES[1]]
    ]
    mesh = Mesh(write_gmsh(tmp_path_factory.mktemp("mesh") / "square.msh", nodes, elements), {1: CATALYTIC})
    assert mesh.volume / scale**2 == approx(1)
    assert np.linalg.det(mesh.tessellation.nodes[mesh.tessellation.facets] / scale).sum() == approx(2)
    points = scale * np.array([(0, 0), (1, 0.3), (0.5, 0.5), (1.001, 0.3), (9, 9)])
    assert mesh.contains(points).tolist() == [True, True, True, False, False]
