"""Flows from the vectors in mesh files."""

import json
import pickle
from itertools import product

import numpy as np
import pytest
from geometry.writers import in_space, marked_box, saved, words, write_marked_gmsh
from pytest import approx
from shapes import ABSORBING, CATALYTIC, MESHES, REFLECTING

from surfbranch import Mesh, Model
from surfbranch.errors import InputError, InputWarning
from surfbranch.geometry.building import restore_shape
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.files.parsing import read_contents
from surfbranch.specification import Specification
from surfbranch.study.survey import study_from

meshio = pytest.importorskip("meshio")
pytestmark = pytest.mark.filterwarnings("ignore::surfbranch.errors.InputWarning")
SHEAR = np.array([[0.3, 2, -1], [1, -0.5, 0.7], [0.2, 0.4, 3]])
BOX = marked_box((2, 1), 4, np.random.default_rng(0))
ENDS = {"in": {"where": "x < 1e-6"} | CATALYTIC, "out": {"where": "x > 2 - 1e-6", "kind": "outflow"}}


def linear(points):
    return points @ SHEAR[: points.shape[-1], : points.shape[-1]] + 1


def write(path, nodes, cells, on_nodes=None, on_cells=None, **options):
    data = {name: [values] for name, values in (on_cells or {}).items()}
    meshio.write(path, meshio.Mesh(in_space(nodes), cells, on_nodes, data), **options)
    return path


def flowing(path, flow=None, walls=None, region=None, **more):
    return Specification(Mesh(path, walls or {}, region, REFLECTING), flow=flow or {"field": "U"}, **more).shape


def inner_points(shape):
    """One in each cell, with the velocity that its row gives there."""
    nodes, cells, _ = shape.tessellation
    weights = np.random.default_rng(1).dirichlet(np.ones(shape.dimension + 1), len(cells))
    return simplices.position(nodes[cells], weights), simplices.position(shape.cell_velocities, weights)


def gmsh_data(section, name, numbers, values, step=0):
    rows = (f"{number} {words(row)}" for number, row in zip(numbers, values, strict=True))
    head = [1, f'"{name}"', 1, step, 3, step, values.shape[1], len(values)]
    return "\n".join(map(str, [f"${section}", *head, *rows, f"$End{section}", ""]))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {}),
        ("a.vtk", {}),
        ("a.vtk", {"binary": False}),
        ("a.xdmf", {}),
        ("a.msh", {"file_format": "gmsh"}),
        ("a.msh", {"file_format": "gmsh22"}),
        ("a.med", {}),
    ],
)
@pytest.mark.parametrize("sizes", [(2, 1), (2, 1, 1)])
def test_vectors_on_nodes_and_on_cells_reach_their_cells(tmp_path, name, options, sizes):
    box = marked_box(sizes, 2, np.random.default_rng(0))
    cells, centres = [(("triangle", "tetra")[len(sizes) - 2], box.cells)], box.nodes[box.cells].mean(axis=1)
    data = {"U": in_space(linear(box.nodes))}, {"W": in_space(linear(centres))}
    path = write(tmp_path / name, box.nodes, cells, *data, **options)
    shape = flowing(path, {"field": "u", "factor": "3 * speed"}, diffusivity=4, parameters={"speed": 2})
    points, velocities = inner_points(shape)
    assert velocities == approx(1.5 * linear(points)) and shape.velocity(points) == approx(velocities)
    assert shape.transport.flow.speed == approx(1.5 * np.linalg.norm(linear(box.nodes), axis=1).max())
    nodes, rows, _ = (shape := flowing(path, {"field": "W"})).tessellation
    assert inner_points(shape)[1] == approx(linear(nodes[rows].mean(axis=1)))


@pytest.mark.parametrize(
    "name", ["ring_pyramid1", "ring_quad3", "annulus_22_binary", pytest.param("ring_wedge3", marks=pytest.mark.slow)]
)
def test_a_field_follows_cells_that_are_split_curved_and_halved(tmp_path, name):
    """The field is the position itself, which any element holds exactly."""
    contents = read_contents(path := MESHES / f"{name}.msh", path.read_bytes(), "")
    top = [(family, rows) for family, rows in contents.blocks if family in ("hexahedron", "pyramid", "wedge", "tetra")]
    top = top or [(family, rows) for family, rows in contents.blocks if family in ("triangle", "quad")]
    types = {"hexahedron": 72, "pyramid": 74, "wedge": 73, "tetra": 71, "triangle": 69, "quad": 70}
    rows, count = [(types[family], row) for family, block in top for row in block], len(contents.nodes)
    lines = ["# vtk DataFile Version 3.0", "", "ASCII", "DATASET UNSTRUCTURED_GRID", f"POINTS {count} double"]
    lines += [words(contents.nodes), f"CELLS {len(rows)} {sum(1 + len(row) for _, row in rows)}"]
    lines += [*(words([len(row), *row]) for _, row in rows), f"CELL_TYPES {len(rows)}", *(kind for kind, _ in rows)]
    shape = flowing(saved(tmp_path / "a.vtk", *lines, f"POINT_DATA {count}", "VECTORS U double", words(contents.nodes)))
    points, velocities = inner_points(shape)
    assert np.abs(velocities - points).max() < 1e-9


def test_straight_cells_of_second_order_keep_a_quadratic_field(tmp_path):
    edges, which = np.unique(np.sort(BOX.cells[:, simplices.EDGES[2]]).reshape(-1, 2), axis=0, return_inverse=True)
    nodes = np.vstack([BOX.nodes, BOX.nodes[edges].mean(axis=1)])
    cells = [("triangle6", np.hstack([BOX.cells, len(BOX.nodes) + which.reshape(-1, 3)]))]
    points, velocities = inner_points(flowing(write(tmp_path / "a.vtu", nodes, cells, {"U": nodes[:, ::-1] ** 2})))
    assert velocities == approx(points[:, ::-1] ** 2)


def test_a_dropped_region_may_lack_values_and_doubled_nodes_keep_theirs(tmp_path):
    nodes = BOX.nodes[BOX.cells].reshape(-1, 2)
    values = np.where(np.repeat(BOX.regions, 3)[:, None] == 1, linear(nodes), np.nan)
    cells = [("triangle", np.arange(len(nodes)).reshape(-1, 3))]
    path = write(tmp_path / "a.vtu", nodes, cells, {"U": values}, {"tag": BOX.regions})
    points, velocities = inner_points(flowing(path, region=1))
    assert velocities == approx(linear(points))
    with pytest.raises(InputError, match=r'"U" is missing or not finite in 16 of the cells, the first at \(1\.'):
        flowing(path)


def test_a_tilted_mesh_takes_the_three_components_of_its_file(tmp_path):
    turn = np.linalg.qr(SHEAR)[0]
    nodes, cells = in_space(BOX.nodes) @ turn + 1, [("triangle", BOX.cells)]
    fields = {"U": (nodes - 1) * 2, "W": (nodes - 1) * 2 + turn[2], "two": BOX.nodes}
    path = write(tmp_path / "a.vtu", nodes, cells, fields)
    points, velocities = inner_points(shape := flowing(path))
    assert velocities @ shape.frame.axes == approx(2 * (shape.frame.lift(points) - 1))
    formulas = flowing(path, ["2 * x - 2", "2 * y - 2", "2 * z - 2"])
    assert formulas.velocity(points) == approx(velocities)
    for flow, leaves in (({"field": "U"}, False), ({"field": "W"}, True), ([0, 0, 1], True)):
        assert any("leaves the plane" in text for text in flowing(path, flow).warnings) == leaves
    with pytest.raises(InputError, match="has two components"):
        flowing(path, {"field": "two"})
    with pytest.raises(InputError, match="give 3 formulas"):
        flowing(path, [1, 0])


def test_of_several_times_the_last_counts_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells, steps = [("triangle", BOX.cells)], [n * in_space(linear(BOX.nodes)) for n in range(3)]
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(BOX.nodes, cells)
        for time, values in enumerate(steps):
            writer.write_data(time, {"U": values})
    parts = [write(tmp_path / f"{n}.vtu", BOX.nodes, cells, {"U": values}).name for n, values in enumerate(steps)]
    listed = (f'<DataSet timestep="{n}" file="{name}"/>' for n, name in enumerate(parts))
    saved(tmp_path / "a.pvd", '<VTKFile type="Collection"><Collection>', *listed, "</Collection></VTKFile>")
    text, numbers = write_marked_gmsh(tmp_path / "a.msh", BOX).read_text(), 1 + np.arange(len(BOX.nodes))
    halves = product(range(3), (slice(None, 9), slice(None, 8, -1)))
    saved(tmp_path / "a.msh", text, *(gmsh_data("NodeData", "U", numbers[s], steps[n][s], n) for n, s in halves))
    for name in ("a.xdmf", "a.pvd", "a.msh"):
        points, velocities = inner_points(shape := flowing(tmp_path / name))
        assert velocities == approx(2 * linear(points)) and "the last of 3 times" in shape.warnings[-1]


def test_a_wrong_field_is_named_with_the_right_ones(tmp_path):
    fields = {"U": BOX.nodes, "p": BOX.nodes[:, 0], "rest": 0 * BOX.nodes}
    path = write(tmp_path / "a.vtu", BOX.nodes, [("triangle", BOX.cells)], fields)
    for name, cause in (("V", "is unknown"), ("p", "is not read as a vector")):
        with pytest.raises(InputError, match=f'flow.field: "{name}" {cause}.*vectors are U, rest'):
            flowing(path, {"field": name})
    with pytest.raises(InputError, match="has no vectors"):
        flowing(write_marked_gmsh(tmp_path / "a.msh", BOX))
    with pytest.warns(InputWarning, match="is 0 all over"):
        Model(Mesh(path, {}, rest=CATALYTIC), qc=1, flow={"field": "rest"})
    assert "# flow: {field: U}" in study_from(path, tmp_path / "study.yaml")


def test_jobs_get_the_field_that_is_used_and_no_other(tmp_path):
    cells, walls = [("triangle", BOX.cells)], {"in": ENDS["in"], "out": ENDS["out"]}
    paths = [write(tmp_path / f"{n}.vtu", BOX.nodes, cells, {"U": n * BOX.nodes, "W": BOX.nodes}) for n in (1, 2)]
    entry = {"shape": "mesh", "boundaries": walls, "rest": ABSORBING | {"qa": "max(x, 1)"}}
    first, second = (Specification.described(entry | {"file": p}, tmp_path, flow={"field": "U"}) for p in paths)
    assert first.stored_entry != second.stored_entry and first.shape.transport != second.shape.transport
    bare = Mesh(write(tmp_path / "bare.vtu", BOX.nodes, cells), walls, rest=entry["rest"])
    assert Specification(first.domain).domain.to_bytes() == bare.to_bytes()
    stored = json.loads(json.dumps(first.stored_entry))
    domain = restore_shape(stored, {stored["file"]: first.domain.to_bytes()})
    job = Specification.from_json(json.loads(json.dumps(first.to_json())), stored, domain)
    assert job == first == pickle.loads(pickle.dumps(first))
    assert np.array_equal(domain.with_transport(job.flow, 1.0, {}).cell_velocities, first.shape.cell_velocities)


@pytest.mark.parametrize("on_cells", [False, True])
def test_a_field_leaks_only_where_it_really_crosses_a_wall(tmp_path, on_cells):
    """The flow into a corner is tangent to its two walls, though not in the middles of the cells beside them."""
    values = (BOX.nodes[BOX.cells].mean(axis=1) if on_cells else BOX.nodes) * [1, -1]
    path = write(tmp_path / "a.vtu", BOX.nodes, [("triangle", BOX.cells)], *[None] * on_cells, {"U": values})
    outlet = {"out": ENDS["out"]}
    assert (shape := flowing(path, walls=outlet)).absorbs and not shape.warnings
    assert 'runs into the wall "rest" at (2, ' in flowing(path).warnings[0]
