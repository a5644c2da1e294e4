"""Each reader accounts for its whole file: what it does not use, it names."""

import gzip
import math
from functools import partial

import numpy as np
import pytest
from geometry import writers
from geometry.writers import marked_box, saved, words, write_gmsh, write_vtu
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from shapes import ABSORBING, CATALYTIC, REFLECTING

from surfbranch import InputError, Mesh, Model

meshio = pytest.importorskip("meshio")
pytestmark = pytest.mark.filterwarnings("ignore::surfbranch.errors.InputWarning")
ENDS = {"boundaries": {11: CATALYTIC, 12: ABSORBING}, "rest": REFLECTING}
BOX, PLATE = marked_box([2, 1, 1]), marked_box([2, 1], 2)
SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
HALVES = [(5, (0, 1, 2)), (5, (0, 2, 3))]
WRITERS = {
    "a.node": writers.write_tetgen,
    "from_zero.node": partial(writers.write_tetgen, first=0),
    "sorted.xml": writers.write_dolfin,
    "occur.xml": partial(writers.write_dolfin, form="occur"),
    "within.xml": partial(writers.write_dolfin, form="within"),
    "text.xdmf": writers.write_xdmf,
    "stored.xdmf": partial(writers.write_xdmf, stored=True),
    "mixed.xdmf": writers.write_meshio,
    "text.vtu": writers.write_marked_vtu,
    "packed.vtu": partial(writers.write_marked_vtu, form="binary", packed=True),
    "raw.vtu": partial(writers.write_marked_vtu, form="raw"),
    "new.vtk": writers.write_meshio,
    "old.vtk": partial(writers.write_meshio, file_format="vtk42", binary=False),
    "a.mesh": writers.write_medit,
    "a.bdf": writers.write_nastran,
    "a.inp": writers.write_abaqus,
    "a.msh": writers.write_marked_gmsh,
}


def measures(shape):
    """The volume, and the walls' areas in the order of their names."""
    return [shape.volume, *(wall.area for wall in shape.summary())]


def whole(path):
    return Mesh(path, {}, rest=CATALYTIC)


def edited(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    return path


@pytest.mark.parametrize("dimension", [2, 3])
@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 10**6))
def test_a_random_mesh_keeps_its_markers_in_every_format(tmp_path_factory, dimension, seed):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("formats")
    sizes = random.uniform(1, 3, dimension) * 10.0 ** random.integers(-7, 4)
    mesh, end, half = marked_box(sizes, {2: 6, 3: 2}[dimension], random), sizes[1:].prod(), sizes.prod() / 2
    for name, write in WRITERS.items():
        shape = Mesh(write(folder / name, mesh), {12: CATALYTIC, 1: ABSORBING}, region=2, rest=REFLECTING)
        assert measures(shape) == approx([half, end, end, 2 * (half / sizes[1:]).sum()], rel=1e-8, abs=0), name
        assert shape.bounds[0, 0] == approx(sizes[0] / 2, rel=1e-8, abs=0)
        assert len(shape.warnings) == (name == "occur.xml"), name


@pytest.mark.parametrize("name", ["a.node", "sorted.xml", "text.xdmf", "raw.vtu", "old.vtk", "a.mesh", "a.bdf"])
def test_damage_gives_the_mesh_or_an_input_error(tmp_path, name):
    content, random = (path := WRITERS[name](tmp_path / name, PLATE)).read_bytes(), np.random.default_rng(1)
    for at in random.integers(len(content), size=15):
        junk = random.choice(["", "-1", "9999999999", "x", "\n", "nan"]).encode()
        for damaged in (content[:at], content[:at] + junk + content[at + 1 :]):
            path.write_bytes(damaged)
            try:
                volume = whole(path).volume
            except InputError as error:
                assert str(error).startswith("file: ")
            else:
                assert volume == approx(2) or (volume > 0 and len(damaged) > at)


@pytest.mark.slow
def test_the_markers_of_a_box_give_the_rates_of_an_interval(tmp_path):
    pytest.importorskip("ngsolve")
    for name in ("a.node", "sorted.xml", "text.xdmf"):
        assert Model(Mesh(WRITERS[name](tmp_path / name, BOX), **ENDS), ratio=1).qc_crit == approx(0.5, rel=1e-6)
    closed = Model(Mesh(tmp_path / "a.node", {"boundary1": ABSORBING}), qc=0)
    assert closed.lambda0 == approx(math.pi**2 * (1 / 4 + 1 + 1), rel=1e-3)


def test_a_boundary_of_one_part_is_boundary1(tmp_path):
    path = writers.write_tetgen(tmp_path / "box.node", BOX)
    assert measures(Mesh(path, {"boundary1": ABSORBING})) == approx([2, 10])
    with pytest.raises(InputError, match="boundary2: unknown group"):
        Mesh(path, {"boundary2": ABSORBING})


def test_triangle_has_segments_second_order_and_markers_on_nodes(tmp_path):
    """The side from (1, 0) to (0, 1) bulges by h, which adds 2 / 3 of its length times h."""
    nodes = ["1 0 0 5", "2 1 0 5", "3 0 1 6", "4 0.6 0.6 6", "5 0 0.5 6", "6 0.5 0 5"]
    path = saved(tmp_path / "a.1.node", "6 2 0 1", *nodes)
    with pytest.raises(InputError, match=r"needs the file .*a\.1\.ele, which is missing"):
        whole(path)
    saved(tmp_path / "a.1.ele", "1 6 0", "1 1 2 3 4 5 6")
    shape = Mesh(path, {5: CATALYTIC}, rest=ABSORBING)
    assert measures(shape)[:2] == approx([0.5 + 2 / 3 * 0.2, 1]) and "Only the nodes have markers" in shape.warnings[0]
    saved(tmp_path / "a.1.poly", "0 2 0 1", "2 1", "1 1 2 5", "2 3 1 5", "0")
    shape = Mesh(path, {5: CATALYTIC}, rest=ABSORBING)
    assert measures(shape)[1] == approx(2) and not shape.warnings


def test_dolfin_takes_only_the_markers_of_its_own_mesh(tmp_path):
    path = writers.write_dolfin(tmp_path / "a.xml", PLATE)
    writers.write_dolfin(tmp_path / "a_fine.xml", marked_box([2, 1], 4))
    assert not Mesh(path, **ENDS).warnings
    (tmp_path / "a_fine_facet_region.xml").rename(tmp_path / "a_stale.xml")
    assert Mesh(path, **ENDS).warnings == ('The markers "stale" are left out: they are 56 for 16 elements.',)
    (packed := tmp_path / "a.xml.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert measures(Mesh(packed, **ENDS)) == approx([2, 1, 1, 4])
    with pytest.raises(InputError, match="holds 0 meshes of DOLFIN; give the file of one mesh"):
        whole(tmp_path / "a_stale.xml")


@pytest.mark.parametrize(("form", "packed"), [("ascii", False), ("binary", False), ("raw", True)])
def test_all_pieces_of_a_vtu_file_count(tmp_path, form, packed):
    pieces = (SQUARE, HALVES, {"tag": [1, 1]}), (np.add(SQUARE, [1, 0]), HALVES, {})
    path = write_vtu(tmp_path / "two.vtu", *pieces, form=form, packed=packed)
    assert measures(whole(path)) == approx([2, 6]) and whole(path).notes == ("Its 2 pieces were joined.",)
    assert Mesh(path, {}, region=1, rest=CATALYTIC).bounds.tolist() == [[0, 0], [1, 1]]


def test_a_voxel_beside_a_hexahedron_counts(tmp_path):
    nodes = [(x, y, z) for z in (0, 1) for y in (0, 1) for x in (0, 1, 2)]
    cells = [(12, (0, 1, 4, 3, 6, 7, 10, 9)), (11, (1, 2, 4, 5, 7, 8, 10, 11))]
    assert measures(whole(write_vtu(tmp_path / "a.vtu", (nodes, cells, {})))) == approx([2, 10])


def test_pixels_strips_polygons_and_polylines_count(tmp_path):
    """The polygon is a U, whose gap the pixel fills. The strip covers both."""
    nodes = [(x, y) for y in range(4) for x in range(4)]
    cells = [(7, (0, 3, 11, 10, 6, 5, 9, 8)), (8, (5, 6, 9, 10)), (6, (8, 12, 9, 13, 10, 14, 11, 15)), (4, (0, 8, 12))]
    path = write_vtu(tmp_path / "a.vtu", (nodes, cells, {"tag": [1, 2, 3, 4]}))
    assert measures(Mesh(path, {4: CATALYTIC}, rest=ABSORBING)) == approx([9, 3, 9])
    assert Mesh(path, {}, region=1, rest=CATALYTIC).volume == approx(5)


@pytest.mark.parametrize(
    ("kind", "data", "message"),
    [
        (42, {}, r"type 42 \(polyhedron\), which are not read; apply ParaView's filter Tetrahedralize"),
        (77, {}, r"type 77 \(Bezier cell\), which are not read"),
        (70, {"HigherOrderDegrees": [1, 3, 0]}, "whose order differs between their axes"),
    ],
)
def test_a_vtk_cell_that_is_not_read_is_named(tmp_path, kind, data, message):
    with pytest.raises(InputError, match=message):
        whole(write_vtu(tmp_path / "a.vtu", (SQUARE, HALVES, {}), (SQUARE, [(kind, [0, 1, 2, 3] * 2)], data)))


def test_files_that_list_others_give_them_all_but_for_their_ghosts(tmp_path):
    both = np.vstack([SQUARE, np.add(SQUARE, [1, 0])]), [(9, range(4)), (9, range(4, 8))]
    write_vtu(tmp_path / "left.vtu", (*both, {"vtkGhostType": [0, 1]}))
    write_vtu(tmp_path / "right.vtu", (np.add(SQUARE, [1, 0]), HALVES, {}))
    write_vtu(tmp_path / "inlet.vtu", (SQUARE, [(3, (3, 0))], {}))

    def listing(name, kind, *entries):
        return saved(tmp_path / name, f'<VTKFile type="{kind}"><{kind}>', *entries, f"</{kind}></VTKFile>")

    parallel = listing("a.pvtu", "PUnstructuredGrid", '<Piece Source="left.vtu"/>', '<Piece Source="right.vtu"/>')
    assert measures(whole(parallel)) == approx([2, 6])
    entries = '<DataSet file="a.pvtu"/>', '<Block name="in"><DataSet file="inlet.vtu"/></Block>'
    blocks = listing("a.vtm", "vtkMultiBlockDataSet", *entries)
    assert measures(Mesh(blocks, {"in": CATALYTIC}, rest=ABSORBING)) == approx([2, 1, 5])
    times = listing("a.pvd", "Collection", *(f'<DataSet timestep="{n}" file="right.vtu"/>' for n in (3, 4)))
    assert whole(times).warnings == ("It lists 2 times, and the mesh is that of the first, 3.",)
    (tmp_path / "right.vtu").unlink()
    with pytest.raises(InputError, match=r"needs the file .*right\.vtu"):
        whole(parallel)


def test_legacy_vtk_has_polygonal_data_and_structured_grids(tmp_path):
    head = "# vtk DataFile Version 3.0", "", "ASCII"
    points = "POINTS 6 float", words([(x, y, 0) for x in range(3) for y in (0, 1)])
    lists = "TRIANGLE_STRIPS 1 5", "4 2 3 4 5", "POLYGONS 1 5", "4 0 2 3 1", "LINES 1 3", "2 4 5"
    data = "CELL_DATA 3", "SCALARS part int", "LOOKUP_TABLE default", "7 8 9", "VECTORS flow float", words([0] * 9)
    path = saved(tmp_path / "a.vtk", *head, "DATASET POLYDATA", *points, *lists, *data)
    shape = Mesh(path, {7: CATALYTIC, 8: ABSORBING}, region=9, rest=REFLECTING)
    assert measures(shape) == approx([1, 1, 1, 2]) and shape.notes[0].endswith(": flow.")
    lines = "DATASET STRUCTURED_POINTS", "DIMENSIONS 3 2 2", "ORIGIN 1 0 0", "SPACING 2 1 3", "CELL_DATA 2"
    shape = Mesh(saved(path, *head, *lines, "FIELD f 1", "part 1 2 int", "1 2"), {}, region=2, rest=CATALYTIC)
    assert shape.bounds.tolist() == [[3, 0, 0], [5, 1, 3]]


def test_xdmf_joins_a_collection_in_space_and_takes_the_first_of_one_in_time(tmp_path):
    def grid(name, origin):
        nodes = f'<DataItem Dimensions="4 2">{words(SQUARE)}</DataItem>'
        cells = '<Topology Type="Quadrilateral" BaseOffset="1"><DataItem>1 2 3 4</DataItem></Topology>'
        return f'<Grid Name="{name}"><Geometry Type="XY" Origin="{origin} 0">{nodes}</Geometry>{cells}</Grid>'

    head = '<Xdmf><Domain><Grid GridType="Collection" CollectionType="Spatial">'
    path = saved(tmp_path / "a.xmf", head, grid("left", 0), grid("right", 1), "</Grid></Domain></Xdmf>")
    assert measures(whole(path)) == approx([2, 6])
    assert Mesh(path, {}, region="right", rest=CATALYTIC).bounds.tolist() == [[1, 0], [2, 1]]
    shape = whole(edited(path, "Spatial", "Temporal"))
    assert shape.bounds.tolist() == [[0, 0], [1, 1]] and shape.warnings[0].startswith("It holds 2 times")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("text.xdmf", '"Triangle"', '"Polyhedron"', "has a topology of the type polyhedron, which is not read"),
        ("text.xdmf", 'Format="XML"', 'ItemType="Function"', "ItemType=Function, which is not read"),
        ("text.xdmf", 'xpointer="', 'href="b.xdmf" xpointer="', "an include of the file b.xdmf, which is not read"),
        ("sorted.xml", '"triangle"', '"quadrilateral"', "of the type quadrilateral, which are not read"),
        ("packed.vtu", "ZLib", "LZ4", "is packed by vtkLZ4DataCompressor, which is not read"),
        ("a.mesh", "End", "TrianglesP3 0 End", "has TrianglesP3, which are not read"),
        ("a.mesh", "Triangles\n8", "Triangles\n7", "is damaged .* Triangles do not match their count"),
        ("a.msh", "$Elements\n12", "$Elements\n7", "is damaged .* more numbers than it announces"),
        ("a.msh", "$Elements", "$Nodes\n1\n2 9 9 0\n$EndNodes\n$Elements", "two different nodes with the number 2"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        whole(edited(WRITERS[name](tmp_path / name, PLATE), old, new))


def test_gmsh_names_what_it_does_not_use(tmp_path):
    rows = [(4, 1, row + 1) for row in BOX.cells] + [(1, 7, (1, 9)), (15, 8, (1,))]
    path = write_gmsh(tmp_path / "a.msh", [*BOX.nodes, (-1, 0, 0)], rows)
    path.write_text(path.read_text() + "$Periodic\n1\n2 1 2\n0\n$EndPeriodic\n$NodeData\n$EndNodeData\n")
    shape = whole(path)
    assert "$Periodic" in shape.warnings[0] and shape.warnings[1].endswith("left out, the first at (-1, 0, 0).")
    assert [word in note for word, note in zip(("$NodeData", "points", "lines"), shape.notes, strict=True)] == [
        True
    ] * 3
    with pytest.raises(InputError, match="this one has only points or lines"):
        Mesh(path, {7: CATALYTIC})


def test_gmsh_may_have_several_sections_of_nodes_and_elements(tmp_path):
    path = write_gmsh(tmp_path / "a.msh", writers.in_space(SQUARE), [(3, 1, (1, 2, 3, 4))])
    path.write_text(path.read_text() + "$Nodes\n1\n5 2 0 0\n$EndNodes\n$Elements\n1\n2 2 0 2 5 3\n$EndElements\n")
    assert whole(path).volume == approx(1.5)


SU2 = "NDIME= 2\nNELEM= 1\n9 0 1 2 3\nNPOIN= 4\n0 0\n2 0\n2 1\n0 1\nNMARK= 2\n"
SU2 += "MARKER_TAG= floor\nMARKER_ELEMS= 1\n3 0 1\nMARKER_TAG= inlet\nMARKER_ELEMS= 1\n3 3 0\n"
ZONE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
MDPA = "Begin Nodes\n1 0 0 0\n2 1 0 0\n3 0 1 0\nEnd Nodes\nBegin Elements Triangle2D3\n1 0 1 2 3\nEnd Elements\n"


def test_the_formats_of_meshio_keep_their_names_or_say_that_they_do_not(tmp_path):
    shape = Mesh(saved(tmp_path / "a.su2", SU2), {"floor": CATALYTIC, "inlet": ABSORBING}, rest=REFLECTING)
    assert measures(shape) == approx([2, 2, 1, 3]) and not shape.warnings
    assert (
        "model parts" in whole(saved(tmp_path / "a.mdpa", MDPA, "Begin SubModelPart a\nEnd SubModelPart")).warnings[0]
    )
    assert "could not parse line junk" in whole(saved(tmp_path / "a.su2", SU2, "junk")).warnings[0]
    nodes = [f"G {n} {words(node)}" for n, node in enumerate(BOX.nodes, 1)]
    zones = [f"Z T4 {n} {words(row + 1)}" for n, row in enumerate(BOX.cells, 1)]
    path = saved(tmp_path / "a.f3grid", *nodes, *zones, 'ZGROUP "a" SLOT 1', 1, "*", "F T3 1 1 2 4")
    shape = Mesh(path, {}, region="zone:a:1", rest=CATALYTIC)
    assert sorted(shape.tessellation.nodes.tolist()) == sorted(BOX.nodes[BOX.cells[0]].tolist())


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.dat", f"VARIABLES = X, Y\n{ZONE}{ZONE}", "has several zones, .*; open it in ParaView"),
        ("a.su2", f"NZONE= 2\n{SU2}{SU2}", "has several zones"),
        ("a.mdpa", MDPA.replace("\n1 0 0 0", "\n7 0 0 0"), "has nodes that are not numbered 1, 2, 3"),
        ("a.msh", "(2 2)\n(12 (0 1 1 0))\n(13 (3 1 1 3 2)(\n1 2 1 0\n))", "has cells given by faces"),
        ("a.mesh", "MFEM mesh v1.0\n\ndimension\n2", "is an MFEM mesh, which is not read; save it with .*PrintVTK"),
        ("a.msh", "MFEM NC mesh v1.0", "is an MFEM mesh"),
        ("a.mesh", "Vertex 1 0.5 0 1e-3\nFace 1 1 1 1", "is an MCell mesh, which is not read; .* OBJ"),
        ("a.msh", "3 1 3\n0 0 1\n1 0 1\n0 1 1\n1 2 3 0", "is a FreeFEM mesh, .*savemesh"),
        ("a.msh", "MESH dimension 3 ElemType Tetrahedra Nnode 4", "is a GiD mesh"),
        ("a.mesh", "4\n0 0 0\n1 0 0", "is a neutral mesh of Netgen"),
        ("a.inp", "/PREP7\nNBLOCK,6,SOLID\n*SET,a,1", "is an ANSYS APDL file"),
        ("a.xml", '<?xml version="1.0"?>\n<sbml level="3"/>', "is an SBML model"),
        ("a.stl", "<!DOCTYPE html><html>", "is a web page"),
        ("a.vtu", '<VTKFile type="ImageData"/>', "of the type ImageData, which is not read; save its labels as TIFF"),
        ("a.off", "OFF BINARY\n", "is a binary OFF file"),
        ("a.mesh", "some other program's", "is of another kind .* no MeshVersionFormatted; give a volume mesh"),
        ("a.xml", "<mesh/>", "is of another kind .* no <dolfin>"),
        ("a.obj", "some other program's", "is of another kind"),
    ],
)
def test_a_sound_file_that_is_not_read_is_never_called_damaged(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message) as info:
        whole(saved(tmp_path / name, text))
    assert "damaged" not in str(info.value).partition(name)[2]
