"""The walk in radial shapes with flows and membranes."""

import math

import numpy as np
import pytest
from montecarlo.transport_cases import INF, RADIAL, biases, exact_lives, posed
from pytest import approx

from surfbranch import Annulus, Interval, Shell
from surfbranch.errors import AccuracyError
from surfbranch.montecarlo.lives import sample_lives
from surfbranch.montecarlo.walk import make_walk
from surfbranch.montecarlo.walk.layers import Settings
from surfbranch.montecarlo.walk.making import walk_of
from surfbranch.montecarlo.walk.tracing import sample_tree


def solved(sampler):
    """For each state: the chance to branch, the mean lifetime and its mean square, as the chain has them exactly."""
    states = sampler.states
    chances, times = np.column_stack([1 - states["rises"], states["rises"]]), states["times"] / 2
    ends, system = states["ends"], np.eye(len(states))
    np.subtract.at(system, (np.nonzero(ends >= 0)[0], ends[ends >= 0]), chances[ends >= 0])
    branching, mean = np.linalg.solve(
        system, np.column_stack([(chances * x).sum(axis=1) for x in (ends == -2, times)])
    ).T
    # The time to leave an interval has a variance of 2/3 of its mean's square.
    squares = chances * (5 / 3 * times**2 + 2 * times * np.where(ends >= 0, mean[ends], 0.0))
    return np.array([branching, mean, np.linalg.solve(system, squares.sum(axis=1))])


def test_a_uniform_flow_is_critical_at_the_rate_of_its_closed_form():
    sampler = walk_of(posed(Interval(0, 2), flow=3, diffusivity=2), [], Settings(1.5 / (1 - math.exp(-3)), 0.1))
    assert solved(sampler)[0, sampler.birth] == approx(0.5, abs=1e-12)


def test_membranes_are_resistances_in_series():
    shape = Shell(0.5, 2, qa=3, membranes=[{"at": 1, "permeability": 2}, {"at": 1.001, "permeability": 1e7}])
    resistance = (1 / 0.5 - 1 / 2) + 4 / 2 + 4 / (1e7 * 1.001**2) + 1 / (3 * 2**2)
    sampler = walk_of(posed(shape, diffusivity=4), [], Settings(1 / (0.5**2 * resistance), 0.1))
    assert solved(sampler)[0, sampler.birth] == approx(0.5, abs=1e-11)


@pytest.mark.parametrize("name", ["nucleus", "source", "jumps"])
def test_fate_and_mean_lifetime_are_exact_and_the_spread_converges(name):
    shape, _, qc = RADIAL[name]()
    radius, errors = shape.inner + 0.77 * shape.width, []
    exact = exact_lives(shape, qc, radius)
    for stride in (0.8, 0.2):
        sampler = walk_of(shape, [(radius,)], Settings(qc, 0.1, stride=stride))
        found = solved(sampler)[:, sampler.starts[0]]
        assert found[:2] == approx(exact[:2], rel=1e-7)
        errors.append(abs(found[2] / exact[2] - 1))
    assert errors[1] < min(1e-4, errors[0] / 16)


@pytest.mark.parametrize("shape", [Annulus, Shell])
def test_a_solid_shape_from_its_centre_and_from_all_over(shape):
    """Without a barrier the mean lifetime is (1 - r^2) / (2 d). A membrane adds radius / (d P) within it."""
    shape, d = posed(shape(0, 1, membranes=[{"at": 0.5, "permeability": 2}])), shape.dimension
    sampler = make_walk(shape, 0.0, [shape.locate((0.0,)), "uniform"], 0.1)
    assert solved(sampler)[1, sampler.starts[0]] == approx(1 / (2 * d) + 0.25 / d, rel=1e-7)
    lifetimes = sample_lives(sampler, 100_000, 1, cohort=1).lifetimes
    assert lifetimes.mean() == approx(1 / (d * (d + 2)) + 0.5**d * 0.25 / d, abs=4 * lifetimes.std() / 316)


@pytest.mark.parametrize(("name", "count"), [("jumps", 40_000), ("Peclet 1000", 10_000)])
def test_sampled_lives_have_the_exact_law(name, count):
    shape, _, qc = RADIAL[name]()
    exact = exact_lives(shape, qc, shape.catalytic_radius, 200)
    bias, error = biases(make_walk(shape, qc, ["catalytic"], 0.1), exact, count).T
    assert (np.abs(bias) < 4 * error).all()


def test_a_narrow_barrier_is_found_and_units_do_not_matter():
    """Its resistance is that of the flat way, and the integral of exp(V) - 1."""
    extra = 1e-5 * math.sqrt(math.pi) * sum(8**n / (math.factorial(n) * math.sqrt(n)) for n in range(1, 60))
    for unit in (1e-9, 1e6):
        shape = Interval(unit, 2 * unit, membranes=[{"at": 1.7 * unit, "permeability": INF}])
        shape = posed(shape, potential=f"8 * exp(-((x / {unit} - 1.31234) / 1e-5)^2)")
        sampler = walk_of(shape, [], Settings(1 / (unit * (1 + extra)), INF))
        assert solved(sampler)[0, sampler.birth] == approx(0.5, abs=1e-8)


@pytest.mark.parametrize(("speed", "cause"), [(2e4, r"Peclet number is 2e\+04"), (1e7, "flow is too fast")])
def test_a_flow_that_is_too_fast_is_refused(speed, cause):
    with pytest.raises(AccuracyError, match=cause):
        make_walk(posed(Interval(0, 1, qa=0), flow=speed), 1.0, ["uniform"], 0.1)


@pytest.mark.parametrize("shape", [Interval, Shell])
def test_a_family_is_traced_through_a_membrane(shape):
    shape = posed(shape(0.2, 1, membranes=[{"at": 0.5, "permeability": 20}]), flow="1 / r")
    family = sample_tree(shape, 5.0, [0, 0, 1], "catalytic", 1)
    assert len(family) >= 5 and family[1].path[0] == approx(family[0].path[-1])
    for path, fate in family:
        radii = path[:, 0] if shape.dimension == 1 else np.linalg.norm(path, axis=1)
        assert radii[-1] == approx({"catalysed": 0.2, "absorbed": 1}.get(fate, radii[-1]))
        assert np.linalg.norm(np.diff(path, axis=0), axis=1).max(initial=0.0) < shape.size / 10
