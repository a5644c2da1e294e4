"""Closed surfaces and STEP solids."""

import math
import re

import numpy as np
import pytest
from geometry.writers import CUBE_FACES, cube, saved, triangles_of, words, write_stl
from pytest import approx
from shapes import ABSORBING, CATALYTIC, MESHES, REFLECTING

from surfbranch import InputError, Mesh, Model, Shell
from surfbranch.errors import InputWarning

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


ROW = [f"{x} {y} 0" for x in range(4) for y in (0, 1)]
FACES = ["1 3 4 2", "3 5 6 4", "5 7 8 6"]


def size_of(path, region=None):
    return Mesh(path, {}, region, rest=CATALYTIC).volume


@pytest.mark.parametrize("name", ["Material_#2", "Material #2"])
def test_a_hash_in_an_obj_name_is_part_of_it(tmp_path, name):
    lines = ["# from C:\\", *(f"v {node} # a node" for node in ROW), "o all #everything", f"usemtl {name}5 # red"]
    path = saved(tmp_path / "a.obj", *lines, f"f {FACES[0]}", f"usemtl {name}6", "f 3 5 \\ ", "6 4", f"f {FACES[2]}")
    assert [size_of(path, key) for key in (f"{name}5", f"{name}6", "all")] == approx([1, 2, 3])
    with pytest.warns(InputWarning, match="fits several groups"):
        assert size_of(path, name[:-2].strip()) == approx(3)


def test_obj_names_what_it_merges_or_leaves_out(tmp_path):
    lines = [*(f"v {node}" for node in ROW), "g a b", f"f {FACES[0]}", "g b", "usemtl a", f"f {FACES[1]}"]
    path = saved(tmp_path / "a.obj", *lines)
    assert [size_of(path, key) for key in ("g:a", "usemtl:a", "b")] == approx([1, 1, 2])
    with pytest.warns(InputWarning, match='"a" fits several groups, and all are taken: "g:a", "usemtl:a"'):
        assert size_of(path, "a") == approx(2)
    with pytest.warns(InputWarning, match="not the lines that begin with l"):
        size_of(saved(path, *lines, "l 1 8"))
    with pytest.raises(InputError, match=r"has a free-form surface in line 15 \(surf\)"):
        size_of(saved(path, *lines, "cstype bezier", "surf 0 1 0 1 5 6 7 8"))


def test_off_has_polygons_and_the_colours_of_vertices_choose_walls(tmp_path):
    nodes = [f"{words(node)} {'255 0 0' if node[0] else '0 0 255'} 255" for node in cube(0, [2, 1, 1])]
    path = saved(tmp_path / "box.off", "COFF", "8 6 12", *nodes, *(f"4 {words(face)}" for face in CUBE_FACES))
    assert measures(Mesh(path, {"#ff0000": CATALYTIC}, rest=ABSORBING)) == approx([2, 1, 9])


@pytest.mark.parametrize(
    ("heading", "node", "colours", "name"),
    [
        ("OFF\n# a comment\n\n7 2 0", "{} {} 0", ("0.784 0.0 0.0 0.0", "0 0 1 0"), "#c80000"),
        ("NOFF 7 2 8", "{} {} 0 0 0 1", ("200 0 0", ""), "#c80000"),
        ("STCN4OFF\n7 2", "{} {} 0 1 0 0 1 1 1 1 1 0 0", ("3", "4"), 3),
        ("nOFF\n2\n7 2 0", "{} {}", ("1 1 1 0", "1 1 1 1"), "#ffffff00"),
        ("7 2 0", "{} {} 0", ("3", ""), "colour=3"),
    ],
)
def test_the_colours_of_off_faces_are_groups(tmp_path, heading, node, colours, name):
    """An L, and the square that it lacks."""
    nodes = [node.format(*xy) for xy in [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0), (2, 2)]]
    path = saved(tmp_path / "a.off", heading, *nodes, f"6 0 1 2 3 4 5\t{colours[0]}", f"4 0 6 2 1 {colours[1]} # top")
    assert [size_of(path), size_of(path, name)] == approx([4, 3])


def test_off_may_break_its_lines_anywhere_and_must_keep_its_counts(tmp_path):
    assert size_of(saved(tmp_path / "a.off", "OFF4 2 0", " ".join(ROW[:4]), "3 0 2 3 3 0", "3 1")) == approx(1)
    assert size_of(saved(tmp_path / "a.off", "OFF 4 1 0", *ROW[:4], "5 0 2 3 1 0")) == approx(1)
    with pytest.raises(InputError, match="damaged or truncated: its vertices and faces are not as many"):
        size_of(saved(tmp_path / "a.off", "OFF", "4 1 0", *ROW[:4], "3 0 2 3", "3 0 3 1"))


def test_ply_accounts_for_all_its_elements(tmp_path):
    head = ["ply", "format ascii 1.0", "element vertex 8", *(f"property float {x}" for x in "xyz"), "element face 2"]
    head += ["property list uchar int vertex_indices", *(f"property uchar {x}" for x in ("red", "green", "blue"))]
    body = ["end_header", *ROW, "4 0 2 3 1 255 0 0", "4 2 4 5 3 255 0 9"]
    path = saved(tmp_path / "a.ply", *head, "element edge 1", "property int a", "property int b", *body, "0 1")
    assert size_of(path, "#ff0009") == approx(1) and "edge" in Mesh(path, {}, rest=CATALYTIC).notes[0]
    with pytest.raises(InputError, match="more numbers than it announces"):
        size_of(saved(path, *head, *body, "4 4 6 7 5 0 0 0"))
    with pytest.raises(InputError, match="has a list of tristrips, which is not read"):
        size_of(saved(path, *head, "element tristrips 1", "property list int int vertex_indices", *body, "4 4 5 6 7"))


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


@pytest.mark.slow
def test_a_step_solid_has_the_unit_of_its_shapes_and_says_so(tmp_path):
    pytest.importorskip("ngsolve")
    inch = """( CONVERSION_BASED_UNIT('INCH',#901) LENGTH_UNIT() NAMED_UNIT(#902) );
        #901 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#903); #902 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);
        #904 = ( GEOMETRIC_REPRESENTATION_CONTEXT(3) GLOBAL_UNIT_ASSIGNED_CONTEXT((#903))
        REPRESENTATION_CONTEXT('','') );
        #903 = """
    text = re.sub(r"(?=\( LENGTH_UNIT)", inch, (MESHES.with_name("files") / "box.step").read_text())
    shape = Mesh(saved(tmp_path / "inch.step", text), {}, rest=CATALYTIC)
    assert shape.volume == approx(0.25) and "Lengths are in the file's unit, the inch." in shape.notes
    text = text.replace("#903 = ", "#905 = SHAPE_REPRESENTATION('a; part',(#11),#904); #903 = ")
    with pytest.warns(InputWarning, match=r"different units \(inch, millimetre\), and all lengths are taken in milli"):
        assert size_of(saved(tmp_path / "both.step", text)) == approx(0.25 * 25.4**3)


@pytest.mark.slow
def test_step_faces_beside_a_solid_are_named(tmp_path):
    occ = pytest.importorskip("netgen.occ")
    parts = [occ.Box((0, 0, 0), (2, 1, 1)), occ.Box((3, 0, 0), (4, 1, 1)).faces[0]]
    occ.Compound(parts).WriteStep(str(tmp_path / "a.step"))
    with pytest.warns(InputWarning, match="1 of its faces belong to no solid"):
        assert size_of(tmp_path / "a.step") == approx(2)
