"""Files as users bring them. Most hold [0, 1] x [0, 0.5], or that times [0, 0.5], and so behave like an interval."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial.transform import Rotation
from shapes import ABSORBING, CATALYTIC, MESHES, REFLECTING

from surfbranch import Annulus, InputError, Mesh, Model
from surfbranch.errors import InputWarning

meshio = pytest.importorskip("meshio")
pytest.importorskip("ngsolve")
FILES = Path(__file__).with_name("files")
NAMED = {"boundaries": {"cat": CATALYTIC, "abs": ABSORBING, "wall": REFLECTING}}
NUMBERED = {"boundaries": {1: CATALYTIC, 2: ABSORBING, 3: REFLECTING}}
PARTLY = {"boundaries": {"cat": CATALYTIC, "abs": ABSORBING}, "rest": REFLECTING}
PLACED = PARTLY | {"boundaries": {"cat": {"where": "x < 1e-6"} | CATALYTIC, "abs": {"where": "x == 1"} | ABSORBING}}
SLABS = {
    **dict.fromkeys(["control_2d.msh", "control_3d.msh", "thin_strip.msh", "thin_rod.msh", "quads.msh"], NAMED),
    **dict.fromkeys(["mixed_tri_quad.msh", "order3.msh", "parametric_41.msh", "partitioned.msh", "box.inp"], NAMED),
    **dict.fromkeys(["unglued.msh", "no_volume_group.msh"], NAMED),
    **dict.fromkeys(["no_groups.msh", "one_group_for_all.msh", "saveall_22.msh", "box.stl", "box.step"], PLACED),
    **dict.fromkeys(["box.vtk", "rectangle.xdmf"], NUMBERED),
    "partly_tagged.msh": PARTLY,
    "meshio_default_is_ansys.msh": PLACED,
}


def areas(shape):
    return {wall.name: wall.area for wall in shape.summary()}


@pytest.mark.filterwarnings("ignore::surfbranch.errors.InputWarning")
@pytest.mark.parametrize("name", SLABS)
def test_a_slab_in_any_file_is_an_interval(name):
    shape = Mesh(FILES / name, **SLABS[name])
    model, rtol = Model(shape, ratio=1), 1e-6 if shape.dimension == 2 else 1e-3
    assert model.qc_crit == approx(1, rel=rtol)
    assert model.survival([0.1, 1]) == approx([0.9559879789, 0.3136043729], rel=rtol)
    assert len(shape.warnings) == (name == "unglued.msh")


@pytest.mark.parametrize("inner", ["cat", "nucleus"])
def test_a_meshed_nucleus_is_left_out_by_region(inner):
    shape = Mesh(FILES / "meshed_nucleus.msh", {inner: CATALYTIC, "abs": ABSORBING}, region="cytosol")
    assert Model(shape, ratio=1).qc_crit == approx(2 / math.log(2), rel=3e-4)


def test_a_list_of_regions_is_their_union():
    assert Mesh(FILES / "meshed_nucleus.msh", {"abs": CATALYTIC}, ["cytosol", 3]).volume == approx(math.pi, rel=1e-4)


def test_a_ring_of_pixels_is_an_annulus():
    shape = Mesh(FILES / "ring.png", {200: CATALYTIC, 0: ABSORBING | {"qa": 2}}, region=100, pixel=0.01)
    assert Model(Annulus(0.3, 1, qa=2), ratio=1).qc_crit == approx(1.95621, rel=1e-5)
    with pytest.warns(InputWarning, match="geometry_error"):
        assert Model(shape, ratio=1).qc_crit == approx(1.95621, rel=0.003)


def test_doubled_nodes_are_merged_and_the_user_is_told():
    with pytest.warns(InputWarning, match=r"3 doubled nodes were merged, the first near \(0.5, "):
        assert areas(Mesh(FILES / "unglued.msh", **NAMED)) == approx({"cat": 0.5, "abs": 0.5, "wall": 2})


def where(text, kind=CATALYTIC):
    return {"where": text} | kind


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("saveall_22.msh", NAMED, "^boundaries.cat: .*Mesh.SaveAll"),
        ("saveall_22.msh", PLACED | {"region": "body"}, "^region: .*Mesh.SaveAll"),
        ("rectangle.geo", NAMED, "is a Gmsh script, which is never run; mesh it with `gmsh -3 -order 2 rectangle.geo`"),
        ("partly_tagged.msh", NAMED, 'boundaries.wall: unknown group; .* are "cat" \\(1\\), "abs" \\(2\\)$'),
        ("meshio_default_is_ansys.msh", NAMED, "are none; choose a wall by its position"),
        ("meshed_nucleus.msh", PARTLY, '"cat" .* is not on the boundary .*choose a `region`'),
        ("meshed_nucleus.msh", {"boundaries": {"nucleus": CATALYTIC}}, "means a wall only beside a `region`"),
        ("meshed_nucleus.msh", PARTLY | {"region": "cytosl"}, '^region: unknown group .*did you mean "cytosol"'),
        ("meshed_nucleus.msh", PARTLY | {"region": "nucleus"}, "^boundaries.abs: this group does not border"),
        ("meshed_nucleus.msh", PARTLY | {"region": []}, "^region: give one or more groups"),
        ("meshed_nucleus.msh", PARTLY | {"region": ["cytosol", {"at": [0, 0]}]}, "^region.at: .* is not in the region"),
        ("quads.msh", {"boundaries": {"a": where("x < 0")}}, "a.where: .* selects no wall.* x from 0 to 1; widen"),
        ("quads.msh", {"boundaries": {"a": where("log(x - 0.5) < 0")}}, "a.where: .* is undefined at"),
        (
            "quads.msh",
            {"boundaries": {"cat": CATALYTIC, "a": where("x < 0.3")}},
            r'\(0, .* twice, by "cat" \(1\) and "a"',
        ),
        ("quads.msh", NAMED | {"pixel": 0.1}, "^pixel: applies to images only"),
        ("quads.msh", NAMED | {"rest": {"kind": "reflecting", "where": "x < 1"}}, '^rest: unknown key "where"'),
        ("ring.png", PARTLY | {"region": 101}, "^region: unknown group .* labels are 0, 100, 200$"),
        ("ring.png", PARTLY | {"region": 100, "pixel": [1, 1, 1]}, "^pixel: .* one number, or 2"),
        ("ring.png", PARTLY | {"region": 100, "pixel": -1}, "^pixel: -1 must be positive"),
    ],
)
def test_a_faulty_choice_is_explained(name, arguments, message):
    with pytest.raises(InputError, match=message):
        Mesh(FILES / name, **arguments)


@pytest.mark.parametrize(
    "name", ["box.inp", "box.vtk", "box.stl", "box.step", "rectangle.xdmf", "partitioned.msh", "ring.png"]
)
def test_a_file_cut_short_is_refused(tmp_path, name):
    content = (FILES / name).read_bytes()
    for share in (0, 0.05, 0.3, 0.5, 0.7):
        (tmp_path / name).write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match=r"^file: .*(damaged|truncated|no triangles|open surface)"):
            Mesh(tmp_path / name, **PLACED)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@pytest.mark.filterwarnings("ignore")
@given(
    st.sampled_from([FILES / "partitioned.msh", FILES / "saveall_22.msh", FILES / "box.inp", FILES / "rectangle.xdmf"])
    | st.sampled_from(sorted(MESHES.glob("options_*"))),
    st.floats(0, 1),
    st.sampled_from([b"", b"-1", b"9999999999", b"x", b"\xff", b"\n", b"0", b"nan"]),
)
def test_any_damage_gives_a_mesh_or_an_input_error(tmp_path_factory, source, share, junk):
    content, path = source.read_bytes(), tmp_path_factory.mktemp("damaged") / source.name
    at = int(share * len(content))
    path.write_bytes(content[:at] + junk + content[at + 1 :])
    try:
        assert Mesh(path, {}, rest=CATALYTIC).volume > 0
    except InputError as error:
        assert str(error).startswith("file: ")


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "mesh", "meshb", "med", "vol"])
def test_cell_data_are_groups_in_any_format(tmp_path, suffix):
    source = meshio.read(FILES / "box.vtk")
    key = {"med": "cell_tags"}.get(suffix, "marker")
    tags = [np.ravel(values).astype(np.int32) for values in source.cell_data["CellEntityIds"]]
    meshio.write(tmp_path / f"box.{suffix}", meshio.Mesh(source.points, source.cells, cell_data={key: tags}))
    shape = Mesh(tmp_path / f"box.{suffix}", **NUMBERED)
    assert sorted(areas(shape).values()) == approx([0.25, 0.25, 2])


def test_a_missing_side_file_is_named(tmp_path):
    meshio.write(tmp_path / "box.xdmf", meshio.read(FILES / "box.vtk"))
    (tmp_path / "box.h5").unlink()
    with pytest.raises(InputError, match=r"needs the file .*box\.h5, which is missing"):
        Mesh(tmp_path / "box.xdmf", **PLACED)


@pytest.mark.parametrize("turn", [(90, 0, 0), (0, 90, 0), (20, 30, 40)])
def test_a_flat_mesh_may_lie_in_any_plane(tmp_path, turn):
    source, turn = meshio.read(FILES / "rectangle.xdmf"), Rotation.from_rotvec(turn, degrees=True)
    source.points = turn.apply(source.points) + np.array([1, 2, 3])
    meshio.write(tmp_path / "flat.vtu", source)
    x, y, z = turn.apply([1, 0, 0])
    walls = {"cat": where(f"(x - 1) * {x} + (y - 2) * {y} + (z - 3) * {z} < 1e-6"), 2: ABSORBING}
    shape, point = Mesh(tmp_path / "flat.vtu", walls, rest=REFLECTING), turn.apply([0.25, 0.1, 0]) + np.array([1, 2, 3])
    assert areas(shape) == approx({"cat": 0.5, "2": 0.5, "rest": 2})
    assert Model(shape, ratio=1).moment(1, 50, tuple(point)) == approx(1.5 * 0.75, rel=1e-6)
    with pytest.raises(InputError, match="not in the plane of the mesh"):
        shape.locate(tuple(point + turn.apply([0, 0, 0.01])))


def test_abaqus_instances_surfaces_node_sets_and_includes(tmp_path):
    (tmp_path / "nodes.txt").write_text("1, 0., 0.\n2, 0.5D0\n3, 0.5, 0.5\n4,, 0.5\n")
    (tmp_path / "two.inp").write_text(
        "** Two squares\n*Part, name=Half\n*Node\n*Include, input=nodes.txt\n*Element, type=DC2D4\n7, 1, 2,\n3, 4\n"
        "*End Part\n*Assembly, name=A\n*Instance, name=Left, part=Half\n*End Instance\n"
        "*Instance, name=Right, part=Half\n1., 0., 0.\n1., 0., 0., 1., 0., 1., 90.\n*End Instance\n"
        "*Elset, elset=_S4, internal, instance=Left, generate\n7, 7, 1\n*Surface, type=ELEMENT, name=Cat\n_S4, S4\n"
        '*Nset, nset="far end", instance=Right\n1, 2\n*End Assembly\n'
    )
    with pytest.warns(InputWarning, match="2 doubled nodes"):
        shape = Mesh(tmp_path / "two.inp", {"cat": CATALYTIC, "far end": ABSORBING}, rest=REFLECTING)
    assert shape.bounds == approx(np.array([[0, 0], [1, 0.5]]))
    assert [wall.kind for x in (0, 1) for wall in shape.conditions_at([x, 0.2])] == ["catalytic", "absorbing"]


@pytest.mark.parametrize(("name", "hint"), [("a.jpg", "PNG or TIFF"), ("a.igs", "as STEP"), ("a.xyz", "no known kind")])
def test_other_kinds_of_file_get_a_cure(tmp_path, name, hint):
    (tmp_path / name).write_text("1 2 3")
    with pytest.raises(InputError, match=hint):
        Mesh(tmp_path / name, **PLACED)


def test_the_contents_count_and_not_the_suffix(tmp_path):
    for name in ("control_2d.msh", "quads.msh"):
        text = (FILES / name).read_text().replace("\n", "\r\n")
        (tmp_path / "MESH.TXT").write_bytes(text.encode("utf-16"))
        assert Mesh(tmp_path / "MESH.TXT", **NAMED) == Mesh(shutil.copy(FILES / name, tmp_path / "a"), **NAMED)


def test_too_many_elements_are_refused_before_they_are_read(tmp_path):
    (tmp_path / "huge.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Elements\n20000000\n$EndElements\n")
    with pytest.raises(InputError, match="20,000,000 elements, and the limit is 10,000,000"):
        Mesh(tmp_path / "huge.msh", **PLACED)
