"""Closed surfaces and STEP solids."""

import math
import re

import numpy as np
import pytest
from geometry.writers import CUBE_FACES, cube, triangles_of, write_stl
from pytest import approx
from shapes import ABSORBING, CATALYTIC, MESHES, REFLECTING

from surfbranch import InputError, Mesh, Model, Shell

pytest.importorskip("tetgen")
OUTER, MIDDLE, CORE = (triangles_of(cube(-size, size)) for size in (3, 2, 1))


def measures(shape):
    return [shape.volume, *(wall.area for wall in shape.summary())]


def test_nested_surfaces_may_face_either_way(tmp_path):
    flipped = np.random.default_rng(1).random((12, 1, 1)) < 0.5
    path = write_stl(tmp_path / "nested.stl", core=CORE, outer=np.where(flipped, OUTER, OUTER[:, ::-1]))
    for key, more in (("core", {}), ("boundary2", {}), ("space2", {}), ("a", {"where": "r < 2"})):
        assert measures(Mesh(path, {key: CATALYTIC | more, "outer": ABSORBING}))[0] == approx(208)
        assert sorted(measures(Mesh(path, {key: CATALYTIC | more, "outer": ABSORBING}))) == approx([24, 208, 216])
    assert measures(Mesh(path, {"core": CATALYTIC}, region="space2")) == approx([8, 24])


def test_a_solid_within_a_cavity_is_a_second_piece(tmp_path):
    with pytest.raises(InputError, match=r"it has 2 pieces, of sizes 152 at .*; 8 at"):
        Mesh(write_stl(tmp_path / "three.stl", all=[*OUTER, *MIDDLE, *CORE]), {}, rest=CATALYTIC)


@pytest.mark.parametrize(
    ("triangles", "message"),
    [
        (CORE[1:], r"is an open surface, and not flat: 3 edges .* at \(-1, .*; close its holes"),
        ([*CORE, *(CORE + np.array([0.5, 0.3, 0.7]))], r"crosses or touches itself near \(.*\); join its parts"),
    ],
)
def test_a_faulty_surface_is_located(tmp_path, triangles, message):
    with pytest.raises(InputError, match=message):
        Mesh(write_stl(tmp_path / "bad.stl", a=triangles), {}, rest=CATALYTIC)


def test_a_crossing_is_found_on_both_surfaces():
    from surfbranch.geometry.files.meshing.crossings import find_crossing

    shift = np.array([0.5, 0.3, 0.7])
    (point,) = find_crossing(np.vstack([CORE, CORE + shift]))
    assert [np.abs(point).max(), np.abs(point - shift).max()] == approx([1, 1])
    assert not len(find_crossing(np.vstack([CORE, OUTER])))


def test_binary_stl_may_begin_like_text(tmp_path):
    records = np.zeros(12, [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    records["corners"] = 1e-6 * CORE
    (tmp_path / "cube.stl").write_bytes(b"solid cube".ljust(80) + (12).to_bytes(4, "little") + records.tobytes())
    assert measures(Mesh(tmp_path / "cube.stl", {}, rest=CATALYTIC)) == approx([8e-18, 24e-12], rel=1e-6, abs=0)


def test_obj_with_textures_groups_and_a_concave_face(tmp_path):
    ell = [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0)]
    lines = [f"v {x} {y} {z}" for z in (0, 1) for x, y in ell] + ["vt 0 0", "vn 0 0 1", "g floor", "f 1 2 3 4 5 6"]
    lines += ["g others", "f -6 -5 -4 -3 -2 -1"]
    lines += ["f " + " ".join(f"{n + 1}/1/1" for n in (a, (a + 1) % 6, (a + 1) % 6 + 6, a + 6)) for a in range(6)]
    (tmp_path / "ell.obj").write_text("\n".join(lines))
    assert measures(Mesh(tmp_path / "ell.obj", {"floor": CATALYTIC}, rest=ABSORBING)) == approx([3, 3, 11])


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_with_mixed_faces_and_further_properties(tmp_path, form):
    a, b, c, d = CUBE_FACES[0]
    faces, order = [(a, b, c), (a, c, d), *CUBE_FACES[1:]], ">" if "big" in form else "<"
    header = f"ply\nformat {form} 1.0\ncomment element 3\nelement vertex 8\n"
    header += "".join(f"property float32 {name}\n" for name in ("x", "y", "z", "quality"))
    header += "element face 7\nproperty list uint8 int32 vertex_index\nproperty uchar part\nend_header\n"
    rows = [[("f4", [*corner, 0.5])] for corner in cube(0, [1, 2, 3]).tolist()]
    rows += [[("u1", [len(face)]), ("i4", face), ("u1", [1 + len(face) // 4])] for face in faces]
    text = "\n".join(" ".join(str(x) for _, values in row for x in values) for row in rows).encode()
    binary = b"".join(np.array(values, order + kind).tobytes() for row in rows for kind, values in row)
    (tmp_path / "box.ply").write_bytes(header.encode() + (text if form == "ascii" else binary))
    assert measures(Mesh(tmp_path / "box.ply", {1: CATALYTIC}, rest=ABSORBING)) == approx([6, 6, 16])


def test_a_curved_surface_is_followed_by_flat_triangles(tmp_path):
    meshio = pytest.importorskip("meshio")
    source = meshio.read(MESHES / "shell_41_text.msh")
    meshio.write(tmp_path / "skin.vtu", meshio.Mesh(source.points, [c for c in source.cells if c.type == "triangle6"]))
    shape = Mesh(tmp_path / "skin.vtu", {"boundary2": CATALYTIC, "boundary1": ABSORBING})
    assert measures(shape)[1:] == approx([4 * math.pi, math.pi], rel=shape.misfit)
    assert 0 < shape.misfit < 6e-3


@pytest.fixture(scope="module")
def nucleus(tmp_path_factory):
    occ = pytest.importorskip("netgen.occ")
    ball, core = occ.Sphere((0, 0, 0), 20), occ.Sphere((0, 0, 0), 10)
    occ.Compound([ball - core, core]).WriteStep(str(path := tmp_path_factory.mktemp("step") / "cell.stp"))
    return path


@pytest.mark.slow
def test_a_step_solid_keeps_its_curved_walls_within_the_error(nucleus):
    shape = Mesh(nucleus, {"solid2": CATALYTIC}, region="solid1", rest=ABSORBING)
    got, exact = (Model(one, ratio=1).scalars().set_index("quantity").loc["qc_crit"] for one in (shape, Shell(10, 20)))
    assert abs(got["value"] - exact["value"]) < got["error"] < 2e-3 * exact["value"]


@pytest.mark.parametrize("unit", ["$", ".MICRO."])
def test_a_step_solid_keeps_its_own_unit(tmp_path, unit):
    pytest.importorskip("ngsolve")
    text, count = re.subn(r"\.MILLI\.", unit, (MESHES.with_name("files") / "box.step").read_text())
    (tmp_path / "box.step").write_text(text)
    assert count and measures(Mesh(tmp_path / "box.step", {"face1": CATALYTIC}, rest=REFLECTING)) == approx(
        [0.25, 0.25, 2.25]
    )
