"""Meshes and images with flows, membranes and periodic faces, against closed forms and other shapes."""

import math

import numpy as np
import pytest
from geometry.writers import distances, marked_box, write_marked_gmsh
from projects import SOLVER_ONLY, Project
from pytest import approx
from shapes import ABSORBING, CATALYTIC, REFLECTING
from transport.test_meshes_fields import BOX, ENDS, write
from transport.test_meshes_membranes import MEMBRANE, NUCLEUS, PERIODIC, drawn, repeating, squares

import surfbranch
from surfbranch import Composite, Interval, Mesh, Model
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.uncertainty import DEVIATIONS

pytest.importorskip("ngsolve")
pytestmark = pytest.mark.filterwarnings("ignore::surfbranch.errors.InputWarning")
OUTFLOW = {"kind": "outflow"}
POISEUILLE = ["6 * speed * y * (1 - y)", 0]


def poiseuille_file(path):
    """At second order, which holds the parabola exactly."""
    edges, which = np.unique(np.sort(BOX.cells[:, simplices.EDGES[2]]).reshape(-1, 2), axis=0, return_inverse=True)
    nodes = np.vstack([BOX.nodes, BOX.nodes[edges].mean(axis=1)])
    cells = [("triangle6", np.hstack([BOX.cells, len(BOX.nodes) + which.reshape(-1, 3)]))]
    tags = {"tag": BOX.regions}
    return write(path, nodes, cells, {"U": np.outer(6 * nodes[:, 1] * (1 - nodes[:, 1]), [1, 0, 0])}, tags)


def test_a_poiseuille_field_gives_what_its_formula_gives(tmp_path):
    parts = [{"face": "x-"} | CATALYTIC, {"face": "x+"} | OUTFLOW]
    channel = Composite({"box": {"min": [0, 0], "max": [2, 1]}, "parts": parts} | REFLECTING)
    mesh = Mesh(poiseuille_file(tmp_path / "a.vtu"), ENDS, rest=REFLECTING)
    common = {"ratio": 1, "diffusivity": 0.7, "parameters": {"speed": 2}}
    field = Model(mesh, flow={"field": "U", "factor": "speed"}, **common)
    assert field.qc_crit == approx(Model(channel, flow=POISEUILLE, **common).qc_crit, rel=1e-5)


@pytest.mark.parametrize("sizes", [(2, 1), pytest.param((2, 1, 1), marks=pytest.mark.slow)])
def test_the_resistances_of_two_regions_and_their_membrane_add(tmp_path, sizes):
    path, walls = write_marked_gmsh(tmp_path / "a.msh", marked_box(sizes, 2)), {11: CATALYTIC, 12: ABSORBING}
    for membrane, resistance in (({2: MEMBRANE}, 2 / 3), ({}, 0)):
        shape = Mesh(path, walls | membrane, rest=REFLECTING)
        model = Model(shape, ratio=1, diffusivity=2, diffusivity_factor="1 + 3 * inside(2)")
        assert 1 / model.qc_crit == approx(1 + resistance + 1 / 4, rel=1e-6)


@pytest.mark.slow
def test_a_meshed_nucleus_is_the_composite_one():
    outer, inner = ({"circle": {"center": [0, 0], "radius": radius}} for radius in (1, 0.5))
    shapes = (
        Mesh(NUCLEUS, {"nucleus": MEMBRANE}, rest=ABSORBING),
        Composite(outer | ABSORBING, [inner | MEMBRANE | {"name": "nucleus"}]),
    )
    first, second = (Model(shape, qc=0, potential="-inside(nucleus)").lambda0 for shape in shapes)
    assert first == approx(second, rel=1e-3)


@pytest.mark.slow
def test_a_mesh_that_only_its_periodic_faces_connect_is_the_uncut_one(tmp_path):
    cut = Mesh(
        squares(tmp_path / "a.msh", [[1], [0], [1], [1]]),
        {
            "a": PERIODIC | {"where": "x == 0 or x == 4"},
            "b": CATALYTIC | {"where": "x == 2"},
            "c": ABSORBING | {"where": "x == 1"},
        },
        rest=REFLECTING,
    )
    assert Model(cut, ratio=1, flow=[0.5, 0]).qc_crit == approx(0.5 / (1 - math.exp(-1.5)), rel=1e-6)


@pytest.mark.slow
def test_concentric_labels_agree_with_resistances_in_series(tmp_path):
    labels = np.digitize(distances((52, 52), (26.2, 25.9)), [8, 15, 24])
    shape = drawn(tmp_path, labels, {0: CATALYTIC, 1: MEMBRANE | {"permeability": 0.2}, 3: ABSORBING}, [1, 2])
    model = Model(shape, ratio=1, diffusivity_factor="1 + inside(2)")
    exact = 1 / (8 * (math.log(15 / 8) + 1 / (0.2 * 15) + math.log(24 / 15) / 2))
    assert abs(model.qc_crit / exact - 1) < model._pixelation.error < 0.04


@pytest.mark.slow
def test_a_periodic_image_is_its_tiling(tmp_path):
    cell = np.select([repeating(16, (1.3, 14.8)) < 4, repeating(16, (9.1, 6.4)) < 3], [0, 2], 1)
    shapes = (drawn(tmp_path, np.tile(cell, (n, 1)), {0: CATALYTIC, 2: ABSORBING}, 1, PERIODIC) for n in (1, 2))
    single, double = (Model(shape, ratio=1, tolerance=1e-3) for shape in shapes)
    assert single.qc_crit == approx(double.qc_crit, rel=2e-3) and single._pixelation.error > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "qa", "permeability", "physics"),
    [
        ("qc_crit", math.inf, 0.8, {"diffusivity": 2, "potential": "x^2 / 3 + inside(2) * (1 - x)"}),
        ("qc_crit", "0.3 + x", math.inf, {"flow": "1 + x", "diffusivity_factor": "1 + 4 * inside(2)", "decay": 0.2}),
        ("qc_crit", "outflow", 2, {"flow": "2 - x / 2", "potential": "x / 2", "decay": 1}),
        ("lambda0", 2, 1, {"flow": "1 - x", "qc": 1, "offspring": {0: 0.8, 2: 0.2}}),
    ],
)
def test_flat_walls_and_membranes_may_be_anywhere_within_half_a_pixel(tmp_path, name, qa, permeability, physics):
    """So the error follows from the result's slopes, here those of the radial solver."""
    labels, physics = np.repeat([3, 1, 2, 0], [2, 8, 12, 2])[:, None] + np.zeros(6), {"qc": 1} | physics
    sink = OUTFLOW if qa == "outflow" else ABSORBING | {"qa": qa}
    walls = {3: CATALYTIC, 2: MEMBRANE | {"permeability": permeability}, 0: sink}
    flow = {"flow": [physics["flow"], 0]} if "flow" in physics else {}
    error = Model(drawn(tmp_path, labels, walls, [1, 2], pixel=[0.1, 0.3]), **physics | flow)._pixelation.error
    radial = {key: x.replace("inside(2)", "(1 - inside(a))") if isinstance(x, str) else x for key, x in physics.items()}
    shapes = [
        Interval(a, c, qa=qa, membranes=[{"at": b, "permeability": permeability, "name": "a"}])
        for a, b, c in [0.2, 1, 2.2] + 1e-4 * np.eye(4, 3)
    ]
    values = [getattr(Model(shape, **radial), name) for shape in shapes]
    slopes = np.log(np.divide(values[:3], values[3])) / 1e-4
    assert error == approx(DEVIATIONS * 0.1 * np.linalg.norm(slopes) / 12**0.5, rel=0.03)


@pytest.mark.slow
def test_the_workflow_carries_a_field_an_interface_and_a_wall_formula_to_its_jobs(tmp_path):
    poiseuille_file(tmp_path / "a.vtu")
    domain = {"shape": "mesh", "file": "a.vtu", "boundaries": ENDS, "rest": ABSORBING | {"qa": "max(x - 1, 0)^2"}}
    physics = {"flow": {"field": "U", "factor": "speed"}, "diffusivity_factor": "1 + inside(2)"}
    entries = SOLVER_ONLY | physics | {"domain": domain, "parameters": {"speed": 2}, "times": [1], "moments": []}
    (project := Project(tmp_path, entries)).run()
    found = surfbranch.read(project.output / "scalars.parquet").query("quantity == 'qc_crit'").value.item()
    cut = Mesh(tmp_path / "a.vtu", ENDS | {2: MEMBRANE | {"permeability": math.inf}}, rest=domain["rest"])
    model = Model(cut, ratio=1, flow=POISEUILLE, parameters={"speed": 2}, diffusivity_factor="1 + inside(2)")
    assert found == approx(model.qc_crit, rel=1e-5)
