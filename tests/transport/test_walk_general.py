"""The walk in composite shapes and meshes with flows, membranes, periodic faces and rates that vary along a wall."""

import math

import numpy as np
import pytest
import references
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
from pytest import approx
from shapes import ABSORBING, CATALYTIC, ball

from surfbranch import Model, load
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
        return hasty(posed(shape, potential=f"-2 * ({inside})", flow=[3, 0]), 1.0, "uniform")

    assert_alike(cell(0.5), cell(0.1, 1.1), 10_000)


def test_a_rate_with_conditions_is_a_wall_in_parts():
    walls = {
        "y0": CATALYTIC | {"factor": "3 * (0.4 < x < 0.5 and not y > 0)"},
        "y1": ABSORBING | {"qa": "4 * (x < 0.5)"},
    }
    points = [[0, 0], [0.4, 0], [0.5, 0], [1, 0], [1, 0.5], [0.5, 0.5], [0, 0.5]]
    parts = [{"edge": 1, **CATALYTIC, "factor": 3}, {"edge": 5, **ABSORBING, "qa": 4}]
    divided = type(box([1, 1]))({"polygon": points, "kind": "reflecting", "parts": parts})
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


@pytest.mark.parametrize(("name", "trees"), [("channel", 15_000), ("stirred", 10_000), ("nucleus", 100_000)])
def test_the_reference_cases(name, trees):
    model = load(references.FOLDER / f"{name}.yaml").model(ratio=0.9)
    table = model.simulate([0.1], trees, "catalytic", "walk", moments=[1], threads=1).set_index("quantity")
    exact = references.expected(name).query("start == 'catalytic' and ratio == 0.9 and t == 0.1 and not `index` > 1")
    for quantity in ("survival", "moment"):
        value, error = table.loc[quantity, ["value", "error"]]
        assert abs(value - exact.set_index("quantity")["value"][quantity]) < 3 * error < 0.03 * value


def test_events_on_an_outflow_count_the_particles_that_have_left():
    shape = box([1, 0.5], x0=CATALYTIC | {"name": "inlet"}, x1=OUTFLOW | {"name": "outlet"})
    model = Model(shape, qc=1, flow=[5, 0])
    table = model.simulate([0.2], 5000, sampler="walk", moments=[], events=True, threads=1).set_index("quantity")
    for wall in ("inlet", "outlet"):
        value, error = table.loc[f"events:{wall}", ["value", "error"]]
        assert value == approx(model.events(wall, 0.2), abs=4 * error)
