import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, special

from surfbranch import Annulus, Interval, Model, Shell
from surfbranch.domains import domain_of
from surfbranch.theory.medium import Options


def medium(shape):
    return domain_of(shape, Options()).medium


@given(st.floats(-12, -0.01), st.floats(-6, 6), st.floats(-9, 3))
def test_critical_rate_is_that_of_resistances_in_series(log_core, log_qa, log_size):
    outer = 10.0**log_size
    inner, qa = outer * 10**log_core, 10**log_qa / outer
    expected = {
        Interval: 1 / (outer - inner + 1 / qa),
        Annulus: 1 / (inner * (math.log(outer / inner) + 1 / (qa * outer))),
        Shell: 1 / (inner**2 * (1 / inner - 1 / outer + 1 / (qa * outer**2))),
    }
    for shape, rate in expected.items():
        assert Model(shape(inner, outer, qa=qa), ratio=1).qc_crit == approx(rate, rel=1e-13)


@pytest.mark.parametrize("slope", [-1e6, -3.0, 0.0, 0.5, 1.5, 4.0, 300.0])
def test_interval_eigenvalue_solves_its_transcendental_equation(slope):
    if slope < 1:
        expected = optimize.brentq(lambda k: k / math.tan(k) - slope, 1e-9, math.pi - 1e-9, xtol=1e-15) ** 2
    else:
        expected = -(optimize.brentq(lambda k: k / math.tanh(k) - slope, 1e-9, 1e3, xtol=1e-15) ** 2)
    assert medium(Interval(0, 1)).eigenvalue(slope) == approx(expected, rel=1e-12)


def test_subcritical_annulus_mode_is_the_normalised_bessel_combination():
    mode = medium(Annulus(0.1, 1)).mode(2.0)
    k = math.sqrt(mode.eigenvalue)

    def w(r):
        return special.j0(k * r) * special.y0(k) - special.y0(k * r) * special.j0(k)

    slope = k * (special.j1(k * 0.1) * special.y0(k) - special.y1(k * 0.1) * special.j0(k)) / w(0.1)
    norm = math.sqrt(integrate.quad(lambda r: 2 * math.pi * r * w(r) ** 2, 0.1, 1, epsrel=1e-13)[0])
    total = integrate.quad(lambda r: 2 * math.pi * r * w(r), 0.1, 1, epsrel=1e-13)[0]
    assert slope == approx(2.0, rel=1e-12)
    assert mode.profile.at((0.4,)) == approx(abs(w(0.4)) / norm, rel=1e-12)
    assert mode.integral == approx(abs(total) / norm, rel=1e-12)


@pytest.mark.parametrize(
    "shape", [Annulus(0.1, 1), Shell(0.5, 2, "outer", 3.0), Annulus(1, 1 + 1e-6), Interval(0, 1, qa=1e-9)]
)
def test_modes_pass_smoothly_through_the_critical_point(shape):
    """First-order perturbation theory gives the eigenvalue's slope from the critical mode."""
    one = medium(shape)
    critical = one.steklov(0.0)
    at = one.mode(critical)
    assert at.eigenvalue == 0
    for offset in (1e-7, -1e-7, 1e-13, -1e-13):
        slope = critical * (1 + offset)
        near = one.mode(slope)
        assert near.eigenvalue == approx(
            (critical - slope) * one.weights[0] * at.profile.boundary[0] ** 2, rel=1e-6, abs=0
        )
        assert np.allclose(
            [near.integral, near.profile.at("uniform")], [at.integral, at.profile.at("uniform")], 1e-6, 0
        )
