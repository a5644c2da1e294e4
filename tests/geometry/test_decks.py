"""The input decks of Abaqus and Nastran, with their coordinate systems, parts and names."""

import math

import numpy as np
import pytest
from geometry.writers import saved
from pytest import approx
from shapes import ABSORBING, CATALYTIC, REFLECTING

from surfbranch import InputError, Mesh

pytestmark = pytest.mark.filterwarnings("ignore::surfbranch.errors.InputWarning")
SQUARE = "*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*Element, type=DC2D4, elset=All\n1, 1, 2, 3, 4"
PART = f"*Part, name=P\n{SQUARE}\n*Surface, name=Surf-1\nAll, S4\n*End Part"
GRIDS = "GRID,1,{0},1.,0.,0.\nGRID,2,{0},2.,0.,0.\nGRID,3,{0},2.,90.,0.\nCTRIA3,1,1,1,2,3"


def areas(shape):
    return {wall.name: wall.area for wall in shape.summary()}


def whole(path, *lines):
    return Mesh(saved(path, *lines), {}, rest=CATALYTIC)


def test_cylindrical_nodes_make_a_quarter_ring(tmp_path):
    nodes = [f"{7 * r + n - 6}, {r}, {15 * n}" for r in (1, 2) for n in range(7)]
    cells = [f"{n}, {n}, {n + 7}, {n + 8}, {n + 1}" for n in range(1, 7)]
    shape = whole(tmp_path / "a.inp", "*NODE, SYSTEM=C", *nodes, "*ELEMENT, TYPE=DC2D4", *cells)
    assert shape.volume == approx(6 * (4 - 1) / 2 * math.sin(math.pi / 12))


@pytest.mark.parametrize(
    ("system", "bounds"),
    [
        ("5, 6, 0", [[5, 6], [6, 7]]),
        ("5, 6, 0, 5, 9, 4", [[4, 6], [5, 7]]),
        ("5, 6, 0, 7, 6, 0\n9, 2, 0", [[5, 5], [6, 6]]),
        ("5, 6, 0\n*System", [[0, 0], [1, 1]]),
    ],
)
def test_a_local_system_places_the_nodes_that_follow(tmp_path, system, bounds):
    assert whole(tmp_path / "a.inp", "*System", system, SQUARE, "*System", "9, 9, 9").bounds == approx(np.array(bounds))


def test_a_part_and_the_assembly_may_use_one_name(tmp_path):
    lines = "*Instance, name=P-1, part=P", "*ENDINSTANCE", "*Surface, name=Surf-1", "P-1.All, S2"
    shape = Mesh(
        saved(tmp_path / "a.inp", PART, *lines), {"Surf-1": CATALYTIC, "P-1.Surf-1": ABSORBING}, rest=REFLECTING
    )
    assert areas(shape) == approx({"Surf-1": 1, "P-1.Surf-1": 1, "rest": 2}) and not shape.warnings
    assert [wall.kind for x in (0, 1) for wall in shape.conditions_at([x, 0.5])] == ["absorbing", "catalytic"]


def test_a_name_of_several_instances_takes_all_and_says_so(tmp_path):
    lines = (f"*Instance, name={name}, part=P\n0, {y}, 0\n*End Instance" for y, name in enumerate("AB"))
    path = saved(tmp_path / "a.inp", PART, "*Part, name=Spare\n*End Part", *lines)
    assert areas(Mesh(path, {"B.Surf-1": CATALYTIC}, rest=ABSORBING))["B.Surf-1"] == approx(1)
    shape = Mesh(path, {"Surf-1": CATALYTIC}, "All", rest=ABSORBING)
    assert areas(shape)["Surf-1"] == approx(2) and shape.warnings[0].endswith("are left out: Spare.")
    assert [text.partition("all are taken: ")[2] for text in shape.warnings[-2:]] == [
        '"A.All", "B.All".',
        '"A.Surf-1", "B.Surf-1".',
    ]


def test_a_row_without_a_face_means_all_free_faces(tmp_path):
    lines = "*Node", "5, 2, 0", "6, 2, 1", "*Element, type=DC2D4, elset=Right", "2, 2, 5, 6, 3"
    path = saved(tmp_path / "a.inp", SQUARE, *lines, "*Surface, name=Skin", "All, S4", "Right,")
    assert areas(Mesh(path, {"Skin": CATALYTIC}, rest=ABSORBING)) == approx({"Skin": 4, "rest": 2})


def test_free_faces_in_space_and_the_nodes_of_an_element_set(tmp_path):
    """A prism, written as a collapsed brick, with a tetrahedron on its top."""
    nodes = [f"{3 * z + n}, {xy}, {z}" for z in (0, 1) for n, xy in enumerate(("0, 0", "1, 0", "0, 1"), 1)]
    cells = "*Element, type=C3D8, elset=Low\n1, 1, 2, 3, 3, 4, 5, 6, 6\n*Element, type=C3D4, elset=Top\n2, 4, 5, 6, 7"
    sets = "*Surface, name=Skin\nLow\n*Nset, nset=Tip, elset=Top"
    path = saved(tmp_path / "a.inp", "*Node", *nodes, "7, 0, 0, 2", cells, sets)
    assert areas(Mesh(path, {"Skin": CATALYTIC, "Tip": ABSORBING})) == approx(
        {"Skin": 2.5 + 2**0.5, "Tip": 1 + 3**0.5 / 2}
    )


def test_abaqus_names_what_it_does_not_use(tmp_path):
    lines = "*Element, type=B21\n2, 1, 3", "*Surface, type=SEGMENTS, name=Die", "*Tie, name=a", "*Material, name=b"
    shape = whole(tmp_path / "a.inp", SQUARE, *lines)
    assert all(word in text for word, text in zip(("B21", '"Die"', "*TIE"), shape.warnings, strict=True))
    assert shape.notes == ("These keywords are not used: *MATERIAL.",)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        *(
            (f"*{word}\n1, 2", f"uses \\*{word.upper()}; export it")
            for word in ("Ngen", "Nmap", "Elcopy", "Imperfection")
        ),
        ("*Symmetric Model Generation, revolve", r"uses \*SYMMETRICMODELGENERATION"),
        ("*Node, system=S\n5, 1, 0, 0", "has nodes with SYSTEM=S, which are not read"),
        ("*Parameter\nw = 2\n*Node\n5, <w>, 0", r"uses \*NODE with parameters"),
        ("*Node\n3, 2, 2", "two different nodes with the number 3"),
        ("*Element, type=DCAX3\n2, 1, 2, 3", "of type DCAX3, which stand for a solid of revolution"),
        ("*Element, type=WARP2D3\n2, 1, 2, 3", "of type WARP2D3, which are not read"),
        ("*Element, type=CPS3\n2, 1, 2, 3, 4", "of type CPS3 with more than 3 nodes"),
        ("*Instance, name=A, part=Lost\n*End Instance", 'uses the part "lost", which is missing'),
    ],
)
def test_what_abaqus_would_build_otherwise_is_refused_by_name(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        whole(tmp_path / "a.inp", SQUARE, lines)


@pytest.mark.parametrize(
    ("lines", "corners"),
    [
        (GRIDS.format(5) + "\nCORD2C,5,,0.,0.,0.,0.,0.,1.,+A\n+A,1.,0.,0.", [(0, 2, 0), (1, 0, 0), (2, 0, 0)]),
        (GRIDS.format("") + "\nGRDSET,,5\nCORD2S,5,,0.,0.,0.,0.,0.,1.\n,0.,1.,0.", [(0, 0, 1), (0, 0, 2), (0, 2, 0)]),
        (
            GRIDS.format(6) + "\nCORD2C,5,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\nCORD2R,6,5,3.,90.,0.,3.,90.,1.\n,4.,90.,0.",
            [(-90, 5, 0), (0, 4, 0), (0, 5, 0)],
        ),
    ],
)
def test_nastran_places_nodes_in_their_coordinate_systems(tmp_path, lines, corners):
    saved(tmp_path / "bulk.txt", lines)
    shape = whole(tmp_path / "a.bdf", "BEGIN BULK", "INCLUDE 'bulk.txt'", "MAT4,1,1.", "ENDDATA")
    assert sorted(shape.frame.lift(shape.tessellation.nodes).round(9).tolist()) == list(map(list, corners))
    assert shape.notes[0] == "These cards are not used: MAT4."


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("GRID,4,7,0.,0.,0.\nCORD1R,7,1,2,3", "uses the coordinate system 7, which is not defined by one CORD2R"),
        ("CTRIAX6,2,1,1,,2,,3", "of type CTRIAX6, which stand for a solid of revolution"),
        ("CIFHEX,2,1,1,2,3", "of type CIFHEX, which are not read"),
        ("CTRIA6,2,1,1,2,3,1", "has a CTRIA6 of 4 nodes"),
        ("=,*1,=,*1.", "by a card =; export it"),
        ("BEGIN SUPER=2", "by a card BEGIN"),
    ],
)
def test_what_nastran_would_build_otherwise_is_refused_by_name(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        whole(tmp_path / "a.nas", GRIDS.format(""), line)
