"""Both samplers against the solver, within 3 standard errors of at most 1%."""

import math

import numpy as np
import pytest
import references
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball

from surfbranch import Annulus, Composite, Interval, Model, Shell, load
from surfbranch.formula import parse_formula
from surfbranch.jit import helper
from surfbranch.montecarlo.walk import programs

INF = math.inf


def assert_agree(model, t, start, sampler, trees, events=False):
    table = model.simulate([t], trees, start, sampler, moments=[1], probabilities=[1], events=events)
    exact = {"survival": model.survival(t, start), "moment": model.moment(1, t, start)}
    exact["probability"] = model.probability(1, t, start)
    exact |= {name: model.events(name[7:], t, start) for name in table["quantity"] if name.startswith("events:")}
    rows = table.assign(exact=table["quantity"].map(exact)).dropna(subset="exact").astype({"exact": float})
    assert len(rows) >= 3 + events
    assert ((rows["value"] - rows["exact"]).abs() <= 3 * rows["error"]).all(), rows.to_string()
    assert (rows["error"] <= 0.01 * rows["exact"]).all(), rows.to_string()


@pytest.mark.parametrize(
    ("name", "sampler", "trees"),
    [
        ("force", "renewal", 10**6),
        ("outside_sphere", "renewal", 10**6),
        pytest.param("outside_sphere", "walk", 10**5, marks=pytest.mark.slow),
        pytest.param("force", "walk", 10**5, marks=pytest.mark.slow),
        pytest.param("tilted", "walk", 10**5, marks=pytest.mark.slow),
    ],
)
def test_the_reference_cases(name, sampler, trees):
    if name == "tilted":
        pytest.importorskip("ngsolve")
    assert_agree(load(references.FOLDER / f"{name}.yaml").model(ratio=1), 0.3, "catalytic", sampler, trees)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["renewal", "walk"])
@pytest.mark.parametrize(
    ("model", "t", "start"),
    [
        (Model(Annulus(0, 1, qa=3)), 0.3, "uniform"),
        (Model(Shell(0, 1, "outer"), qc=0.5, decay=1), 0.5, 0.0),
        (Model(Interval(1, INF), qc=1, decay=0.5, diffusivity=2), 1.0, 1.5),
        (Model(Annulus(1, INF, "outer", 2)), 10.0, 2.0),
        (Model(Shell(0.3, 1, qa=2), ratio=0.8, offspring={0: 0.2, 3: 0.8}, decay=0.3), 0.5, "uniform"),
    ],
    ids=["disk", "ball", "half line", "outside a disk", "shell"],
)
def test_events_in_radial_shapes(model, t, start, sampler):
    assert_agree(model, t, start, sampler, 400_000, events=True)


@pytest.mark.slow
def test_events_of_a_population_that_is_thinned():
    model = Model(Interval(0, 1), ratio=2)
    table = model.simulate([6.0], 15_000, moments=[], events=True).set_index("quantity")
    for wall in ("inner", "outer"):
        value, error = table.loc[f"events:{wall}", ["value", "error"]]
        assert value > 1e9 and abs(value - model.events(wall, 6.0)) < 3 * error < 0.09 * value


@pytest.mark.slow
def test_events_on_named_walls_under_forces():
    pytest.importorskip("ngsolve")
    doors = [
        {"angles": [0, 90], **ABSORBING, "name": "open"},
        {"angles": [180, 270], **ABSORBING, "qa": 3, "name": "ajar"},
    ]
    shape = Composite(ball([0, 0], 1, REFLECTING, parts=doors), [ball([0.2, 0], 0.3, CATALYTIC, name="core")])
    model = Model(shape, qc=1, potential="2 * x * y + sin(3 * x)", diffusivity_factor="1 + 0.5 * y")
    assert_agree(model, 0.3, "uniform", "walk", 200_000, events=True)


def test_the_walks_interpreter_agrees_with_the_formulas():
    evaluate, points = helper(programs.evaluate), np.random.default_rng(1).uniform(0.1, 1, (5, 3))
    for text in (
        "-x + y * z / r - 2.5^x + y^2",
        "exp(x) + log(y) * sqrt(z) - sin(x) * cos(y) / tan(z)",
        "sinh(x) - cosh(y) * tanh(z) + abs(x - y) * min(x, y, z) / max(x, pi * y)",
        "(x < y) + 2 * (y >= z and not x > 0.5) + 4 * (x <= z or y == z) + 8 * (0.3 < y < 0.8) + 16 * (x != x)",
        "(x < 0 or y > 0 and 0 < z < 1 + x * y^" * 14 + "y" + ")" * 14,
        "(1 + x * " * 14 + "y" + ")" * 14,
    ):
        formula = parse_formula(text, "potential", False)
        assert [evaluate(programs.program_of(formula), tuple(x)) for x in points] == pytest.approx(
            formula(points), rel=1e-13
        )
