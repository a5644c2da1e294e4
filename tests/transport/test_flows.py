"""Flows and wall formulas in finite elements, against closed forms and the radial solver."""

import math
import warnings

import numpy as np
import pytest
from pytest import approx
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball

from surfbranch import AccuracyError, Annulus, Composite, InputError, Interval, Model
from surfbranch.errors import InputWarning

pytest.importorskip("ngsolve")
OUTFLOW = {"kind": "outflow"}


def strip(left, right, length=1.0, bottom=REFLECTING, height=0.3):
    parts = [{"face": face} | wall for face, wall in (("x-", left), ("x+", right), ("y-", bottom))]
    return Composite({"box": {"min": [0, 0], "max": [length, height * length]}, "parts": parts} | REFLECTING)


def quiet(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return Model(*arguments, **options)


def assert_agree(table, exact, rel):
    """Within the stated errors too, and with nothing refused."""
    both = table.merge(exact, on=[key for key in ("quantity", "index", "t", "method") if key in table])
    both = both[np.isfinite(both["value_y"]) & (both["method"] == "solver")]
    misses = (both["value_x"] - both["value_y"]).abs()
    assert len(both) > 15 and both["value_x"].to_numpy() == approx(both["value_y"].to_numpy(), rel=rel, abs=rel)
    assert (misses <= both["error_x"] + both["error_y"]).all()


@pytest.mark.slow
def test_a_rotation_changes_nothing_in_an_annulus():
    ring = Composite(ball([0, 0], 1, ABSORBING), [ball([0, 0], 0.4, CATALYTIC)])
    stirred = Model(ring, ratio=1.2, flow=["-w * y * r", "w * x * r"], parameters={"w": 30})
    assert stirred.qc_crit == approx(1 / (0.4 * math.log(2.5)), rel=1e-7)
    times = [0.02, 0.2, 2]
    assert_agree(stirred.solve(times, [0.6, 0]), Model(Annulus(0.4, 1), ratio=1.2).solve(times, 0.6), 1e-6)


@pytest.mark.parametrize(
    ("speed", "ratio"), [(3, 1.3), *(pytest.param(*one, marks=pytest.mark.slow) for one in [(6, 0.7), (-4, 1.0)])]
)
def test_a_uniform_flow_is_a_tilted_potential_and_one_along_the_walls_adds_nothing(speed, ratio):
    """The mean, the higher moments and the long-time laws all need the left mode."""
    shape = strip(CATALYTIC | {"name": "inner"}, ABSORBING | {"name": "outer"})
    model = Model(shape, ratio=ratio, diffusivity=2, flow=[2 * speed, "200 * x * y * (0.3 - y)"])
    line = Model(Interval(0, 1), ratio=ratio, diffusivity=2, potential=f"-({speed}) * x")
    assert model.qc_crit == approx(speed / -math.expm1(-speed), rel=1e-7)
    times, start = np.array([0.01, 0.1, 1]), [0.3, 0.1]
    assert_agree(model.solve(times, start, probabilities=[2]), line.solve(times, 0.3, probabilities=[2]), 2e-6)
    scalars = model.scalars(start)
    assert_agree(scalars[~scalars["quantity"].str.contains("_c0|_u0")], line.scalars(0.3), 2e-6)
    for wall in ("inner", "outer"):
        assert model.events(wall, [*times, math.inf], start) == approx(line.events(wall, [*times, math.inf], 0.3), 1e-5)
    across, weights = np.polynomial.legendre.leggauss(12)
    densities = model.density([[0.8, 0.15 * (1 + y)] for y in across], times, "uniform")
    assert 0.15 * densities @ weights == approx(line.density([0.8], times, "uniform")[:, 0], rel=1e-5)
    region = {"box": {"min": [0.5, 0], "max": [1, 0.3]}}
    assert model.count(region, times[1:], start) == approx(line.count([0.5, 1], times[1:], 0.3), rel=1e-4)


def test_particles_leave_through_an_outflow_at_the_speed_of_the_flow():
    """Danckwerts's reactor: from the inlet, the mean time is the length over the speed, whatever the diffusivity."""
    model = Model(strip(REFLECTING, OUTFLOW | {"name": "exit"}, 2.0), flow=[5, 0], diffusivity_factor="1 + x^2")
    assert model.extinction_moment(1, [0, 0.2]) == approx(2 / 5, rel=1e-6)
    times = np.array([0.1, 0.4, 1])
    assert model.events("exit", times, "uniform") == approx(1 - model.survival(times), abs=1e-6)


@pytest.mark.slow
def test_a_flow_gives_the_same_numbers_in_any_units():
    def solved(length, time):
        shape, flow = strip(REFLECTING, OUTFLOW, length, CATALYTIC), [f"{20 / time} * y", 0]
        model = Model(shape, ratio=1.1, diffusivity=length**2 / time, flow=flow)
        return [model.qc_crit * length, *model.survival(time * np.array([0.05, 1]))]

    assert solved(1e-6, 1e3) == approx(solved(1, 1), rel=1e-6)


@pytest.mark.parametrize("flow", [None, pytest.param([0, "8 * cos(3 * x + y)"], marks=pytest.mark.slow)])
def test_rates_that_vary_along_a_wall_hold_a_known_mode(flow):
    """u = 2 + x is harmonic, is not carried by a flow along y, and has the slope x at the rim."""
    right = {"angles": [-90, 90], "kind": "catalytic", "factor": "k * x / (2 + x)"}
    disk = Composite(ball([0, 0], 1, {"kind": "absorbing", "qa": "-x / (2 + x)"}, parts=[right]))
    assert Model(disk, ratio=1, flow=flow, parameters={"k": 4}).qc_crit == approx(1 / 4, rel=1e-6)


@pytest.mark.slow
def test_a_rate_that_jumps_along_a_wall_is_two_walls():
    def disk(**wall):
        return Composite(ball([0, 0], 1, {"kind": "absorbing"}, **wall), [ball([0.2, 0], 0.3, CATALYTIC)])

    half = math.degrees(math.acos(0.3))
    parts = [{"angles": [-half, half], "kind": "absorbing", "qa": 6}]
    jumping, divided = (Model(one, ratio=1.1) for one in (disk(qa="1 + 5 * (x > 0.3)"), disk(qa=1, parts=parts)))
    assert jumping.qc_crit == approx(divided.qc_crit, rel=2e-6)
    assert jumping.survival([0.1, 1]) == approx(divided.survival([0.1, 1]), rel=5e-6)


def test_a_narrow_patch_of_a_wall_is_found():
    """So weak a sink takes particles at its integral over the area."""
    sink = {"kind": "absorbing", "qa": "0.01 * exp(-((x - 0.4321) / 1e-4)^2)"}
    assert Model(strip(REFLECTING, REFLECTING, bottom=sink)).lambda0 == approx(1e-6 * math.sqrt(math.pi) / 0.3, 1e-4)


@pytest.mark.slow
def test_an_ill_conditioned_eigenvalue_comes_from_the_unreduced_model():
    """A plug flow along a catalyst: the modes fall by exp(-30) from end to end."""
    from campaign.carried_boxes import CarriedBox, Channel

    exact = CarriedBox([Channel(1.0, (0.0, "outflow"), 60.0), Channel(0.1, ("catalytic", 0.0), 0.0)])
    model = Model(strip(REFLECTING, OUTFLOW, bottom=CATALYTIC, height=0.1), ratio=0.3, flow=[60, 0])
    assert model.qc_crit == approx(exact.critical_slope(0.0), rel=1e-6)
    assert model.lambda0 == approx(exact.eigenvalue(model.qc), rel=1e-6)
    means = [exact.mean(model.qc, t, [0.2, 0.05], 100)[0] for t in (0.005, 0.015)]
    assert model.moment(1, [0.005, 0.015], [0.2, 0.05]) == approx(means, rel=1e-5)


@pytest.mark.slow
def test_a_flow_through_a_membrane_and_a_round_outflow_agrees_with_the_radial_solver():
    wall = {"permeability": 4, "name": "in"}
    holes = [ball([0, 0], 0.3, CATALYTIC), ball([0, 0], 0.6, {"kind": "membrane"} | wall)]
    shared = {"ratio": 1.1, "diffusivity": 2, "potential": "inside(in) + r", "diffusivity_factor": "1 + inside(in)"}
    plane = Model(Composite(ball([0, 0], 1, OUTFLOW), holes), flow=["5 * x / r^2", "5 * y / r^2"], **shared)
    radial = Model(Annulus(0.3, 1, qa="outflow", membranes=[{"at": 0.6} | wall]), flow="5 / r", **shared)
    assert plane.qc_crit == approx(radial.qc_crit, rel=1e-6)
    assert_agree(plane.solve([0.02, 0.1, 1], [0, 0.8]), radial.solve([0.02, 0.1, 1], 0.8), 1e-5)


@pytest.mark.slow
def test_a_flow_in_space_leaves_through_an_outflow():
    parts = [{"face": "z+"} | CATALYTIC, {"face": "z-"} | OUTFLOW]
    box = Composite({"box": {"min": [0, 0, 0], "max": [0.5, 0.5, 1]}, "parts": parts} | REFLECTING)
    line = Model(Interval(0, 1, "outer", "outflow"), ratio=0.8, flow=-12)
    model = Model(box, ratio=0.8, flow=[0, 0, -12])
    assert_agree(model.solve([0.02, 0.1, 0.3], [0.1, 0.2, 0.6]), line.solve([0.02, 0.1, 0.3], 0.6), 2e-2)


def test_at_first_a_particle_on_a_wall_dies_only_where_that_takes_it():
    sink = {"kind": "absorbing", "qa": "max(0, x - 0.5)^2"}
    model = quiet(strip(OUTFLOW, OUTFLOW, bottom=sink), flow=[1, 0])
    rates = [model._solver.medium.contact(point)[0] for point in [(0, 0.1), (1, 0.1), (0.2, 0), (0.8, 0)]]
    assert rates == [0, math.inf, 0, math.inf]


def test_convection_converges_at_twice_the_order():
    from scipy.sparse.linalg import spsolve

    from surfbranch.fem.cells.mapping import unit_conditions
    from surfbranch.fem.cells.meshing import coarse_mesh
    from surfbranch.fem.cells.subdivision import all_edges, bisect
    from surfbranch.fem.systems.assembly import System

    shape = strip(ABSORBING, ABSORBING, height=1.0).with_transport(("8", "0"), 1.0, {})
    (mapping, grid), errors = coarse_mesh(shape, 1), []
    for _ in range(2):
        grid = bisect(grid, all_edges(grid))
        system = System(mapping, grid, unit_conditions(shape), 2, shape)
        solve, matrix = system.solver(0.0), system.breeding(0.0, 0.0)
        lifetime, left = (one(system.load[:, None])[:, 0] for one in (solve, solve.transposed))
        assert lifetime == approx(spsolve(matrix, system.load)) and left == approx(spsolve(matrix.T, system.load))
        errors.append(system.uniform @ lifetime - (1 / math.tanh(4) / 2 - 1 / 8) / 8)
    assert math.log2(errors[0] / errors[1]) == approx(4, abs=0.3)


def test_a_flow_into_a_reflecting_wall_warns_but_an_inlet_does_not():
    with pytest.warns(InputWarning, match=r'runs into the wall "end" at \(1, .*kind: outflow'):
        Model(strip(CATALYTIC, REFLECTING | {"name": "end"}), qc=1, flow=[3, 0])
    with pytest.warns(InputWarning, match="no flow leaves through it"):
        Model(strip(CATALYTIC, OUTFLOW), qc=1)
    with warnings.catch_warnings(action="error"):
        Model(strip(REFLECTING, OUTFLOW, bottom=CATALYTIC), ratio=1, flow=[3, 0])


def test_too_fast_a_flow_is_refused_by_name():
    with pytest.raises(AccuracyError, match=r"the flow, whose Peclet number .* is 1e\+06, is too fast"):
        _ = Model(strip(CATALYTIC, OUTFLOW), ratio=1, flow=[1e6, 0]).qc_crit


@pytest.mark.parametrize(
    ("wall", "options", "message"),
    [
        (ABSORBING, {"flow": [1]}, "give 2 formulas"),
        (ABSORBING, {"flow": [1, None]}, "None must be a formula or a number"),
        (ABSORBING, {"flow": ["1 / (x - 0.51234)", 0]}, r"not finite and smooth at \(0.5123"),
        (ABSORBING, {"flow": ["sped", 0], "parameters": {"speed": 1}}, 'did you mean "speed"'),
        (ABSORBING, {"flow": {"field": "U"}}, "only a mesh"),
        (ABSORBING, {"flow": ["x > 0.5", 0]}, r"jumps near \(0.50"),
        (ABSORBING, {"potential": "(x - 0.5)^2 + (y - 0.1)^2 < 1e-12"}, r"jumps near \(0.[45]"),
        (ABSORBING, {"potential": "inside(nucleus)"}, "there is none"),
        (ABSORBING | {"qa": "1 - 2 * exp(-((y - 0.123) / 1e-6)^2)"}, {}, r"negative, but is .* at \(1, 0.12"),
        (ABSORBING | {"qa": "1 / (y - 0.123)^2"}, {}, r"not finite at \(1, 0.12"),
        (CATALYTIC | {"factor": "x < 0.5"}, {}, "is 0 all over its wall"),
    ],
)
def test_a_bad_flow_or_rate_is_named_with_its_place(wall, options, message):
    with pytest.raises(InputError, match=message):
        quiet(strip(CATALYTIC, wall), qc=1, **options)
