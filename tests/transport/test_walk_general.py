"""The walk in composite shapes and meshes with flows, membranes, periodic faces and rates that vary along a wall."""

import math

import meshio
import numpy as np
import pytest
from geometry.writers import in_space, marked_box
from montecarlo.transport_cases import (
    GENERAL,
    INF,
    OUTFLOW,
    PERIODIC,
    biases,
    box,
    exact_lives,
    membrane,
    posed,
    sheared,
)
from montecarlo.walk_cases import against_reference
from pytest import approx
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball

from surfbranch import Composite, Interval, Mesh
from surfbranch.domains.simulating import fate_walls
from surfbranch.errors import AccuracyError
from surfbranch.montecarlo.lives import sample_lives
from surfbranch.montecarlo.walk import make_walk
from surfbranch.montecarlo.walk.layers import STRIDE, Settings
from surfbranch.montecarlo.walk.making import walk_of
from surfbranch.montecarlo.walk.tracing import sample_tree

pytest.importorskip("ngsolve")
pytestmark = pytest.mark.slow


def hasty(shape, qc, start="catalytic"):
    """With steps of twice the default length, which have four times its bias at a quarter of its cost."""
    return walk_of(shape, [start], Settings(qc, 0.1, stride=2 * STRIDE))


def assert_alike(first, second, count=20_000):
    """In fate and mean lifetime, within 4 standard errors."""
    one, other = (np.array(sample_lives(sampler, count, n)[:2]) for n, sampler in enumerate((first, second)))
    assert (np.abs(one.mean(axis=1) - other.mean(axis=1)) < 4 * np.sqrt((one.var(1) + other.var(1)) / count)).all()


@pytest.mark.parametrize("name", GENERAL)
def test_a_life_has_the_law_of_its_radial_equivalent(name):
    shape, radial, qc = GENERAL[name]()
    bias, error = biases(hasty(shape, qc), exact_lives(radial, qc, radial.catalytic_radius, 120), 15_000).T
    assert (np.abs(bias) < 4 * error + 1e-9).all()


def test_a_shear_flow_carries_a_particle_by_its_mean_speed():
    ends = sample_lives(hasty(sheared(), 2.0, (0.0, 0.0)), 20_000, 1).places[:, 0]
    assert ends.mean() == approx(2.5, abs=4 * ends.std() / math.sqrt(len(ends)))


def test_a_periodic_cell_is_the_cell_between_its_mirrors():
    """The faces cut the catalyst, and a sink lies just beyond one."""

    def holes(*centres):
        sinks = [ball([centres[0] + 0.5 - 0.42 * sign, 0.8], 0.05, ABSORBING) for sign in (1, -1)]
        return [*(ball([x, 0.4], 0.2, CATALYTIC) for x in centres), *sinks]

    cell = posed(box([1.01, 1], holes(0, 1), [0.01, 0], x0=PERIODIC, x1=PERIODIC))
    assert_alike(hasty(cell, 2.0, "uniform"), make_walk(box([1, 1], holes(0, 1)), 2.0, ["uniform"], 0.1))


def test_a_compartment_goes_on_beyond_a_periodic_face():
    def cell(*centres):
        holes = [ball([x, 0.5], 0.3, membrane(1, name=name)) for x, name in zip(centres, "ab", strict=False)]
        shape = box([1, 1], holes, x0=PERIODIC, x1=PERIODIC, y0=CATALYTIC, y1=ABSORBING)
        inside = " + ".join(f"inside({name})" for name in "ab"[: len(centres)])
        return hasty(posed(shape, potential=f"-2 * ({inside})", flow=[3, 0]), 10.0, "uniform")

    assert_alike(cell(0.5), cell(0.1, 1.1), 3000)


def test_a_rate_with_conditions_is_a_wall_in_parts():
    walls = {
        "y0": CATALYTIC | {"factor": "3 * (0.4 < x < 0.5 and not y > 0)"},
        "y1": ABSORBING | {"qa": "4 * (x < 0.5)"},
    }
    points = [[0, 0], [0.4, 0], [0.5, 0], [1, 0], [1, 0.5], [0.5, 0.5], [0, 0.5]]
    parts = [{"edge": 1, **CATALYTIC, "factor": 3}, {"edge": 5, **ABSORBING, "qa": 4}]
    divided = Composite({"polygon": points, "kind": "reflecting", "parts": parts})
    start = (0.45, 0.05)
    assert_alike(hasty(posed(box([1, 0.5], **walls)), 3.0, start), make_walk(divided, 3.0, [start], 0.1))


def test_no_particle_leaves_through_a_mirror_or_a_wedge_of_membranes():
    holes = [{"polygon": [[0.2, -0.1], [0.9, 0.5], [0.3, 0.6]], **membrane(INF)}, ball([0.7, 0.6], 0.25, membrane(5))]
    shape = posed(box([1, 1], holes, y1=CATALYTIC), flow=["9 * y", "-4"])
    places = sample_lives(hasty(shape, 1e-9, "uniform"), 3000, 1, limit=0.1).places[:, :2]
    assert shape.contains(places).all() and places[:, 0].mean() > 0.6


def test_a_flow_that_is_too_fast_is_refused():
    with pytest.raises(AccuracyError, match=r"walk would take .* Peclet number is 1e\+05"):
        make_walk(posed(box([1, 1], x0=CATALYTIC), flow=[1e5, 0]), 1.0, ["uniform"], 0.1)


def test_a_path_breaks_where_it_passes_through_a_periodic_face():
    shape = posed(box([1, 1], x0=PERIODIC, x1=PERIODIC, y0=CATALYTIC, y1=ABSORBING), flow=[40, 0])
    paths = [life.path for life in sample_tree(shape, 1.0, [0, 0, 1], "catalytic", 1)]
    assert any(np.isnan(path).any() for path in paths)
    for path in paths:
        assert np.isfinite(path[[0, -1]]).all() and np.nanmax(np.abs(np.diff(path, axis=0))) < 0.05


@pytest.mark.parametrize(("name", "trees"), [("channel", 10_000), ("stirred", 20_000), ("nucleus", 50_000)])
def test_the_reference_cases(name, trees):
    rows = against_reference(name, None, 0.9, [0.1], trees, "uniform")
    assert len(rows) == 2 and all(abs(value - exact) < 3 * error < 0.03 * exact for *_, value, error, exact in rows)


def test_fates_on_an_outflow_are_tallied_under_its_name():
    shape = posed(box([1, 0.5], x0=CATALYTIC | {"name": "inlet"}, x1=OUTFLOW | {"name": "outlet"}), flow=[5, 0])
    pieces = hasty(shape, 1.0).walls.pieces
    assert np.take(fate_walls(shape, "walk"), pieces["fate"][pieces["normal"][:, 0] == 1]).tolist() == ["outlet"]
    assert shape.wall_names["outlet"]


@pytest.mark.parametrize("sizes", [(1, 0.5), (1, 0.5, 0.5)])
def test_a_mesh_with_a_membrane_and_a_field_that_jumps_there(tmp_path, sizes):
    nodes, cells, regions, *_ = marked_box(sizes, 2, np.random.default_rng(0))
    data = {"tag": [regions], "U": [np.outer(2.0 * regions, [1, 0, 0])]}
    blocks = [("triangle" if len(sizes) == 2 else "tetra", cells)]
    meshio.write(path := tmp_path / "a.vtu", meshio.Mesh(in_space(nodes), blocks, cell_data=data))
    walls = {1: membrane(3), "in": CATALYTIC | {"where": "x == 0"}, "out": OUTFLOW | {"where": "x == 1"}}
    shape = posed(Mesh(path, walls, rest=REFLECTING), flow={"field": "U"}, potential="inside(2)", diffusivity=0.5)
    radial = Interval(0, 1, qa="outflow", membranes=[{"at": 0.5, "permeability": 3}])
    radial = posed(radial, flow="2 + 2 * (x > 0.5)", potential="x > 0.5", diffusivity=0.5)
    bias, error = biases(hasty(shape, 3.0), exact_lives(radial, 3.0, 0.0), 6000).T
    assert (np.abs(bias) < 4 * error).all()
