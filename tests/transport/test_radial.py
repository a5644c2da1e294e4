"""Flows and membranes in radial shapes, against closed forms, mpmath and each other."""

import math

import mpmath as mp
import numpy as np
import pytest
from campaign.case import Physics
from campaign.drifting import Drifting, Layer
from campaign.layered import Layered
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

from surfbranch import AccuracyError, Annulus, Interval, Model, RangeWarning, Shell
from surfbranch.jit import helper
from surfbranch.quadrature import composite
from surfbranch.volterra.weights import log_kernel

pytestmark = pytest.mark.filterwarnings("ignore::surfbranch.errors.InputWarning")
slow = pytest.mark.slow


@pytest.mark.parametrize("peclet", [-700, -30, -1e-3, 2, 1000])
def test_the_critical_rate_of_a_uniform_flow_has_its_closed_form(peclet):
    length, diffusivity = 3e-6, 2e-9
    model = Model(Interval(0, length), qc=0, diffusivity=diffusivity, flow=peclet * diffusivity / length)
    assert model.qc_crit == approx(peclet / length / -math.expm1(-peclet), rel=1e-10, abs=0)


def test_membranes_add_their_resistances_in_series():
    membranes = [
        {"at": 0.4, "permeability": 3},
        {"at": 0.6, "permeability": math.inf},
        {"at": 0.9, "permeability": 1e-9},
    ]
    model = Model(Shell(0.2, 1, qa=5, membranes=membranes), qc=0, diffusivity=2, diffusivity_factor="1 + 3 * (r > 0.6)")
    bulk = 1 / 0.2 - 1 / 0.6 + (1 / 0.6 - 1) / 4 + 1 / (5 * 4)
    assert 1 / model.qc_crit == approx(0.2**2 * (bulk + 2 / (3 * 0.4**2) + 2 / (1e-9 * 0.9**2)), rel=1e-12)
    model = Model(Shell(0.2, 1, qa=5, membranes=membranes[:2]), qc=0, diffusivity=2)
    assert 1 / model.qc_crit == approx(0.2**2 * (4 + 1 / 5 + 2 / (3 * 0.4**2)), rel=1e-12)


def test_a_uniform_flow_is_a_linear_potential():
    shape, times = Interval(0, 1, qa=3), [1e-4, 0.02, 0.4, 6]
    carried = Model(shape, ratio=1.2, diffusivity=2, flow=16)
    tilted = Model(shape, ratio=1.2, diffusivity=2, potential="-8 * x")
    for ask in (
        lambda model: model.survival(times, 0.4),
        lambda model: model.moment(2, times, 0.4),
        lambda model: model.events("outer", times[1:], 0.4),
        lambda model: model.extinction_density(times[1:]),
    ):
        assert ask(carried) == approx(ask(tilted), rel=1e-9, abs=0)
    # A transform that underflows at the earliest time must not spoil the others.
    assert carried.density([0, 0.4, 1], times, 0.4) == approx(tilted.density([0, 0.4, 1], times, 0.4), rel=1e-9)
    ours, theirs = (model.scalars().query("not quantity.str.contains('_c0|_u0')") for model in (carried, tilted))
    assert ours["value"].to_numpy() == approx(theirs["value"].to_numpy(), rel=1e-8)


@pytest.mark.parametrize("speed", [20, 1000])
def test_the_mode_has_unit_norm_without_the_flow_and_its_left_mode_has_product_one(speed):
    drift = speed / 2
    turn = brentq(lambda k: k * math.cos(k) + drift * math.sin(k), 2, math.pi, xtol=1e-15)

    def integral(rate, power):
        return mp.quad(lambda x: mp.exp(rate * x) * mp.sin(turn * (1 - x)) ** power, [0, 0.02, 0.1, 0.9, 0.98, 1])

    norm, product = mp.sqrt(integral(-speed, 2)), integral(0, 2)
    mode = Model(Interval(0, 1), qc=0, flow=speed)._solver.medium.mode(0.0)
    wall = math.sin(turn)
    exact = wall / norm, wall * norm / product, integral(drift, 1) * norm / product, integral(-drift, 1) / norm
    assert mode.eigenvalue == approx(drift**2 + turn**2, rel=1e-13)
    assert (*mode.profile.boundary, *mode.left, mode.integral, mode.spread) == approx(list(map(float, exact)), rel=1e-8)


def test_the_density_settles_to_equilibrium_with_its_jump_and_its_pile():
    shape = Annulus(0, 1, "outer", membranes=[{"at": 0.5, "permeability": 0.3}])
    model, radii = Model(shape, qc=0, potential="2 * (r > 0.5)", flow="-10 * r"), np.array([0, 0.3, 0.4999, 0.5001, 1])
    inside, outside = 1 - math.exp(-1.25), math.exp(-3.25) - math.exp(-7)
    exact = np.exp(-5 * radii**2 - 2 * (radii >= 0.5)) / (math.pi / 5 * (inside + outside))
    assert model.density(radii, 100, 0.8) == approx(exact, rel=1e-9)
    assert model.count([0, 0.5], 100, "uniform") == approx(inside / (inside + outside), rel=1e-9)


def test_a_jet_between_the_samples_and_a_kink_are_found():
    def critical_rate(flow):
        return Model(Interval(0, 1), qc=0, flow=flow).qc_crit

    added = 1e-6 * quad(lambda u: math.exp(-(1 + math.erf(u))) - math.exp(-2 * (u > 0)), -9, 9, points=[0])[0]
    jet = critical_rate(f"{2e6 / math.sqrt(math.pi)!r} * exp(-((x - 0.51234) / 1e-6)^2)")
    assert 1 / jet == approx(0.51234 + 0.48766 * math.exp(-2) + added, rel=1e-9)
    resistance = quad(lambda x: math.exp(-5 * ((x - 0.3) * abs(x - 0.3) + 0.09)), 0, 1, points=[0.3], epsabs=0)[0]
    assert 1 / critical_rate("10 * abs(x - 0.3)") == approx(resistance, rel=1e-9)


def layers(*rows):
    return [Layer(low, high, *map(repr, formulas), permeability) for low, high, *formulas, permeability in rows]


@slow
def test_a_mean_keeps_its_digits_in_the_dip_between_a_front_and_a_slow_tail():
    """The few particles that go upstream into the slow layer outlast the others by far."""
    shape = Interval(0, 1, qa="outflow", membranes=[{"at": 0.3, "permeability": 5}])
    model = Model(shape, qc=1, flow="2 + 98 * (x > 0.3)")
    exact, times = Layered(shape, layers((0, 0.3, 0, 1, 2, 5), (0.3, 1, 0, 1, 100, 0)), 100), [0.003, 0.015, 0.1]
    means = [float(exact.mean(1, 0.7, t)[0]) for t in times]
    assert means[2] < 1e-17 and model.moment(1, times, 0.7) == approx(means, rel=1e-9, abs=0)
    (kernel,) = model._solver.medium.kernels(0.0, (0.7,), ["survival"])
    lags, compiled = np.append(np.geomspace(1e-9, 10, 50), kernel.edges), helper(log_kernel)
    assert len(kernel.corners) and [compiled(kernel, 0.0, t) for t in lags] == approx(kernel.log(lags), abs=1e-11)


def test_a_mode_that_an_interface_holds_is_found_where_the_secant_creeps():
    """Both walls are far away, so the waves that fade to either side must meet: sqrt(W - lambda0) on each."""
    shape = Interval(0, 14, qa="outflow", membranes=[{"at": 5.5, "permeability": math.inf}])
    model = Model(shape, qc=0, flow="60 + 40 * (x < 5.5)", potential="3 * (x > 5.5)")

    def mismatch(rate):
        return math.sqrt(2500 - rate) - 50 + math.exp(-3) * (math.sqrt(900 - rate) + 30)

    assert model.lambda0 == approx(brentq(mismatch, 1, 900, xtol=1e-12), rel=1e-11)


def test_what_is_beyond_a_double_is_named():
    with pytest.raises(AccuracyError, match=r"flow: its Peclet number.* is 2000"):
        Model(Interval(0, 1), qc=1, flow=2000).survival(1)
    with pytest.raises(AccuracyError, match="give `qc` in place of a ratio"):
        Model(Interval(0, 1), ratio=1, flow=-1000).survival(1)
    assert Model(Interval(0, 1), qc=1, flow=-1000)._solver.qc_crit().note == "underflow"
    with pytest.raises(AccuracyError, match="times reach to"):
        Model(Interval(0, 1), qc=0, flow=-400).extinction_moment(1)


def test_the_balancing_rate_against_a_flow_is_exponentially_small():
    """1 / qc = (1 - exp(-v)) / v + exp(-v) / qa."""
    assert Model(Interval(0, 1, qa=1), qc=30, flow=60).balancing_qa() == approx(60 * math.exp(-60), rel=1e-8, abs=0)


def test_an_exactly_critical_model_under_a_potential_has_events():
    model = Model(Interval(0, 1), ratio=1, diffusivity=2, potential="4 * x")
    assert 1 + model.events("inner", 1, 0.3) - model.events("outer", 1, 0.3) == approx(
        model.moment(1, 1, 0.3), rel=1e-9
    )


@slow
@pytest.mark.parametrize(("speed", "qa", "qc"), [(1000, "outflow", 300), (-1000, math.inf, 2)])
def test_at_peclet_1000_the_mean_is_right_and_the_particles_add_up(speed, qa, qc):
    shape, times = Interval(0, 1, qa=qa), np.array([3e-4, 6e-4, 1e-3])
    model = Model(shape, qc=qc, flow=speed)
    exact = Layered(shape, layers((0, 1, 0, 1, speed, 0)), speed if qa == "outflow" else qa)
    means = model.moment(1, times, 0.4)
    assert means == approx([float(exact.mean(qc, 0.4, t)[0]) for t in times], rel=1e-8, abs=0)
    assert 1 + model.events("inner", times, 0.4) - model.events("outer", times, 0.4) == approx(means, abs=1e-8)
    assert model.count([0, 0.7], times, 0.4) + model.count([0.7, 1], times, 0.4) == approx(means, rel=1e-8, abs=0)
    radii, weights = composite(np.union1d(np.linspace(0, 1, 21), [0.01, 0.99]))
    assert model.density(radii, times, 0.4) @ weights == approx(means, rel=1e-7, abs=0)


@slow
def test_the_second_moment_outlasts_a_flow_of_peclet_1000():
    """Until they reach the far wall, the particles are those of a half line, which leave the wall for good."""
    model = Model(Interval(0, 1, qa="outflow"), qc=300, flow=1000)
    with pytest.warns(RangeWarning):
        early, late = model.moment(2, [4e-4, 2e-2])
    # Each splitting has the chance 3 / 13, so the number that leave the wall has mean 10 / 7 and variance 390 / 343.
    assert early == approx(100 / 49 + 390 / 343, rel=1e-7) and late == 0


@slow
def test_two_modes_that_rounding_cannot_tell_apart_leave_the_curves():
    """The flow stalls at both walls, and each holds particles at the rate pi v."""
    shape, times = Interval(0, 1), [2e-3, 1e-2, 2e-2]
    model = Model(shape, qc=0, flow="200 * sin(pi * x)")
    reference = Drifting(shape, [Layer(0, 1, "0", "1", f"200 * sin({math.pi!r} * r)", 0)], math.inf, [], 14, 7)
    exact = reference.solved(Physics(qc=0.0), times)(0.2)[0]
    assert model.survival(times, 0.2) == approx(exact, rel=1e-7)
    with pytest.raises(AccuracyError, match="equally long in two places"):
        model._solver.medium.mode(0.0)


@slow
def test_renewal_follows_a_fast_flow_through_a_membrane():
    shape = Annulus(0.2, 1, qa="outflow", membranes=[{"at": 0.7, "permeability": 500}])
    model, times, start = Model(shape, ratio=0.8, flow="200 / r"), [2.1e-3, 2.4e-3, 2.8e-3], "catalytic"
    table = model.simulate(times, 400_000, start, "renewal").query("quantity == 'survival'")
    assert (np.abs(table["value"] - model.survival(times)) < 4 * table["error"]).all() and table["error"].max() < 1e-3
