import math

import mpmath as mp
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from shapes import concentric, slab

from surfbranch import Annulus, InputError, Interval, Model, Shell

BARRIER = "20 * exp(-((r - 0.6) / 0.15)^2)"


def barrier(r):
    return 20 * math.exp(-(((r - 0.6) / 0.15) ** 2))


def integral(function, low, high):
    return quad(function, low, high, epsabs=0, epsrel=1e-11, limit=200)[0]


def critical_rate(shape):
    def w(r):
        return (1 + r) * math.exp(-barrier(r)) * r ** (shape.dimension - 1)

    return 1 / (
        w(shape.inner) * (integral(lambda r: 1 / w(r), shape.inner, shape.outer) + 1 / (shape.qa * w(shape.outer)))
    )


@pytest.mark.parametrize("shape", [Interval(0.1, 1), Annulus(0.1, 1, qa=2), Shell(0.1, 1)], ids=repr)
def test_behind_a_barrier_of_20_kt_the_critical_rate_has_its_closed_form(shape):
    model = Model(shape, ratio=1, potential=BARRIER, diffusivity_factor="1 + r")
    assert model.qc_crit == approx(critical_rate(shape), rel=1e-8)
    times = [0.01, 1, 1e8]
    assert model.moment(1, times) == approx(1 + model.events("inner", times) - model.events("outer", times), rel=1e-6)


def test_the_time_to_cross_that_barrier_is_kramers_double_integral():
    exact = integral(lambda y: math.exp(barrier(y)) * integral(lambda z: math.exp(-barrier(z)), 0, y), 0, 1)
    model = Model(Interval(0, 1), qc=0, potential=BARRIER)
    assert model.extinction_moment(1) == approx(exact, rel=1e-6)
    assert model.survival(exact) == approx(1 / math.e, rel=1e-6)


@pytest.mark.slow
def test_finite_elements_cross_that_barrier_too():
    pytest.importorskip("ngsolve")
    formulas = {"potential": BARRIER, "diffusivity_factor": "1 + r"}
    ring, exact = Model(concentric(0.1), ratio=1.5, **formulas), Model(Annulus(0.1, 1), ratio=1.5, **formulas)
    assert ring.qc_crit == approx(critical_rate(Annulus(0.1, 1)), rel=1e-4)
    assert ring.survival([0.1, 1e7], [0.7, 0]) == approx(exact.survival([0.1, 1e7], 0.7), rel=1e-4)


def test_a_constant_factor_is_a_diffusivity_and_a_constant_potential_nothing():
    plain, scaled = (
        Model(Shell(0.2, 1), qc=3, diffusivity=2.5),
        Model(Shell(0.2, 1), qc=3, potential=7, diffusivity_factor=2.5),
    )
    assert scaled.moment(2, [0.01, 1], "uniform") == approx(plain.moment(2, [0.01, 1], "uniform"), rel=1e-8)


def test_a_logarithmic_potential_adds_a_dimension():
    shell, line = (
        Model(Shell(0.3, 1, qa=4), ratio=1.2),
        Model(Interval(0.3, 1, qa=4), ratio=1.2, potential="-2 * log(x)"),
    )
    times = [1e-4, 0.1, 5]
    assert line.qc == approx(shell.qc, rel=1e-10)
    assert line.probability(3, times, 0.31) == approx(shell.probability(3, times, 0.31), rel=1e-7)
    assert line.limit_laws(5)["value"].to_numpy() == approx(shell.limit_laws(5)["value"].to_numpy(), rel=1e-5, abs=1e-7)
    radii = np.array([0.3, 0.5, 0.9])
    assert line.density(radii, 0.1, 0.5) == approx(4 * math.pi * radii**2 * shell.density(radii, 0.1, 0.5), rel=1e-7)


def test_between_mirrors_the_density_settles_to_boltzmanns():
    pytest.importorskip("ngsolve")
    formulas, x = {"potential": "3 * x", "diffusivity_factor": "1 + x^2"}, np.array([0.1, 0.5, 0.8])
    exact = 3 * np.exp(-3 * x) / -math.expm1(-3)
    assert Model(Interval(0, 1, qa=0), qc=0, **formulas).density(x, 10, "uniform") == approx(exact, rel=1e-7)
    box = Model(slab(0.5).with_absorption(0), qc=0, **formulas)
    assert box.density([[one, 0.2] for one in x], 10, "uniform") == approx(2 * exact, rel=1e-4)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"potential": "1 / (r - 0.5)"}, r"not finite.* at 0\.5"),
        ({"potential": "abs(r - 0.43217)"}, r"not finite and smooth at 0\.43217"),
        ({"potential": "sqrt(0.7 - r)"}, r"not finite at 0\.7"),
        ({"potential": "100 * r"}, "limit is 36"),
        ({"potential": "x"}, "x"),
        ({"potential": "r < 0.5"}, "potential"),
        ({"diffusivity_factor": "0.8 - r"}, "must be positive.* at 1"),
        ({"diffusivity_factor": "(r - 0.43217)^2"}, r"must be positive.* at 0\.432"),
    ],
)
def test_a_bad_formula_is_refused_with_its_place(formulas, message):
    with pytest.raises(InputError, match=message):
        Model(Annulus(0.1, 1), qc=1, **formulas)


def test_a_singular_point_matters_only_inside_the_domain():
    Model(concentric(0.2), qc=1, potential="1 / r")
    with pytest.raises(InputError, match=r"at \(0\.5, 0\.3\)"):
        Model(concentric(0.2), qc=1, potential="sqrt((x - 0.5)^2 + (y - 0.3)^2)")


@pytest.mark.parametrize("qc", [0.0, 7.0])
def test_a_mode_keeps_its_digits_far_uphill_of_where_it_lives(qc):
    """Under a drift of 30 towards a leaky wall, a mode is a sum of two exponentials."""
    with mp.workdps(50):

        def mode(x, eigenvalue):
            slow, fast = (-15 + sign * mp.sqrt(225 - eigenvalue) for sign in (1, -1))
            return (fast + qc) * mp.exp(slow * x) - (slow + qc) * mp.exp(fast * x)

        eigenvalue = mp.findroot(lambda guess: mp.diff(lambda x: mode(x, guess), 1) + mode(1, guess), 29)
        overlaps = [mp.quad(lambda x, n=n: mp.exp(30 * x) * mode(x, eigenvalue) ** n, [0, 0.5, 1]) for n in (1, 2)]
        exact = [float(overlaps[0] / overlaps[1] * mode(x, eigenvalue)) for x in (0.05, 0.9)]
    mode = Model(Interval(0, 1, qa=1), qc=qc, potential="-30 * x")._solver.problem.mode
    assert [mode.integral * mode.profile.at((x,)) for x in (0.05, 0.9)] == approx(exact, rel=1e-11)


def test_the_mode_of_a_ball_keeps_its_digits_at_the_centre():
    mode = Model(Shell(0, 1))._solver.problem.mode
    heights = [mode.integral * mode.profile.at((r,)) for r in (1e-9, 1e-4, 0.5)]
    assert heights == approx(2 * np.sinc([1e-9, 1e-4, 0.5]), rel=1e-13)
