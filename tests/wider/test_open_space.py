import math

import numpy as np
import pytest
from pytest import approx
from scipy.special import erfc, erfcx, k0, k1

from surfbranch import Annulus, InputError, Interval, Model, Shell

INF, RADIUS = math.inf, 2.0
SPHERE, LATE = Shell(RADIUS, INF), np.array([1e6, 1e8])


def catalan(n):
    return math.comb(2 * n, n) / (n + 1)


def extrapolated(values):
    """Corrections fade like 1 / sqrt(t)."""
    return (10 * values[1] - values[0]) / 9


def amplitudes(model):
    rows = model.scalars().dropna(subset="start").query("method == 'solver'").fillna({"index": 0})
    return rows.set_index(["quantity", "index"])["value"]


@pytest.mark.parametrize("a", [0.3, 1.0, 1.5])
def test_the_mean_outside_a_sphere_has_its_closed_form(a):
    times = np.geomspace(1e-8, 1e3, 12)
    root = np.sqrt(3 * times) / RADIUS
    exact = 1 + 2 * root / math.sqrt(math.pi) if a == 1 else 1 + a * (1 - erfcx((1 - a) * root)) / (1 - a)
    model = Model(SPHERE, ratio=a, diffusivity=3)
    assert model.qc_crit == approx(1 / RADIUS) and model.moment(1, times) == approx(exact, rel=1e-8)


@pytest.mark.parametrize("a", [0.4, 1.0, 2.0])
def test_the_number_that_escape_follows_catalans_law(a):
    model = Model(SPHERE, ratio=a)
    for k in (1, 2, 4):
        limit = catalan(k - 1) * a ** (k - 1) / (1 + a) ** (2 * k - 1)
        assert extrapolated(model.probability(k, LATE)) == approx(limit, rel=1e-5)


def test_the_laws_of_the_moments_are_reached():
    below, at = Model(SPHERE, ratio=0.5), Model(SPHERE, ratio=1, offspring={0: 0.2, 3: 0.8})
    assert amplitudes(below)["moment_amplitude", 1] == approx(2)
    for k in (1, 2):
        for model, power in ((below, 0), (at, k - 0.5)):
            limit = extrapolated(model.moment(k, LATE) / LATE**power)
            assert limit == approx(amplitudes(model)["moment_amplitude", k], rel=1e-4)
    above = Model(SPHERE, ratio=2)
    assert above.lambda0 == approx(-0.25)
    assert above.moment(2, 200) / math.exp(100) == approx(amplitudes(above)["moment_amplitude", 2], rel=1e-6)


def test_decay_gives_a_critical_rate_in_any_dimension():
    rates = [Model(kind(RADIUS, INF), qc=1, decay=9).qc_crit for kind in (Interval, Annulus, Shell)]
    assert rates == approx([3, 3 * k1(6) / k0(6), 3.5], rel=1e-12)
    assert Model(Annulus(RADIUS, INF), qc=1).qc_crit == Model(Interval(RADIUS, INF), qc=1).qc_crit == 0


def test_an_absorbing_sphere_catches_its_share():
    model, times = Model(Shell(RADIUS, INF, "outer")), np.array([0.01, 1, 1e4, INF])
    assert model.events("inner", times, 5.0) == approx(0.4 * erfc(3 / np.sqrt(4 * times)), rel=1e-8)
    assert model.survival_limit(5.0) == approx(0.6)


def test_the_distribution_adds_up_and_has_the_mean():
    model = Model(Annulus(1, INF), qc=0.7, decay=0.2)
    chances = model.distribution(2.0, 400, 1.5)
    assert chances.sum() == approx(1, abs=1e-7) and chances @ np.arange(401) == approx(
        model.moment(1, 2.0, 1.5), rel=1e-6
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Model(SPHERE, qc=1).survival(1, "uniform"), "no meaning in open space"),
        (lambda: Model(Annulus(1, INF), ratio=1), "the critical rate is 0"),
        (lambda: Model(SPHERE, qc=1, potential="1 / r"), "need a bounded domain"),
        (lambda: Model(SPHERE, qc=1).limit_laws(), "bounded domain"),
        (lambda: Shell(0, INF), "no wall at all"),
    ],
)
def test_what_has_no_meaning_says_so(call, message):
    with pytest.raises(InputError, match=message):
        call()
