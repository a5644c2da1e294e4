import math
from decimal import Decimal

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from surfbranch import Annulus, Interval, Model, Shell
from surfbranch.geometry.founders import parse_founders
from surfbranch.longtime.laws import LongTime
from surfbranch.quadrature import composite, graded

PAPER = Annulus(0.1, 1)


def digits(text):
    """Equal to a number to all the digits given."""
    return approx(float(text), abs=0.51 * 10.0 ** Decimal(text).as_tuple().exponent)


def long_time(model, start="catalytic"):
    return LongTime(model._solver, parse_founders(start))


def limit_laws(model, **options):
    rows = model.limit_laws(**options)
    return {name: group.set_index("index")["value"] for name, group in rows.groupby("quantity")}


def test_subcritical_values():
    model = Model(PAPER, ratio=0.9)
    laws = long_time(model)
    assert laws.fine.unit == digits("2.47370368")
    for key, value in {
        ("survival", None): "0.06239089",
        ("probability", 1): "0.00964098",
        ("probability", 2): "0.00536739",
        ("moment", 2): "40.794864",
        ("moment", 3): "2672.951",
    }.items():
        assert laws.law(*key).amplitude / laws.fine.unit == digits(value)
    assert laws.law("moment", 2).approximation / laws.fine.unit == digits("42.43")
    assert [model.extinction_moment(1), model.extinction_moment(2)] == [digits("0.43640084"), digits("0.47844857")]
    law = limit_laws(model, k_max=1000)["conditional_law"]
    assert list(law[:3]) == [digits("0.1545255"), digits("0.0860285"), digits("0.0629235")]
    assert [law.sum(), law @ law.index] == approx([1, 1 / 0.06239089], rel=1e-7)


def test_a_dying_well_mixed_population_is_geometric():
    """Birth at rate 1 and death at rate 2. Given survival the ratio is (1 - e^-t) / (2 - e^-t), which tends to 1/2."""
    model, k, fade = Model(Interval(0, 1, qa=0), qc=1e-9, decay=2, diffusivity=1e9), np.arange(1, 31), math.exp(-1)
    assert list(limit_laws(model, k_max=30)["conditional_law"]) == approx(0.5**k, abs=1e-8)
    given_survival = stats.geom.pmf(k, 1 / (2 - fade))
    assert model.distribution(1, 30)[1:] == approx(fade / (2 - fade) * given_survival, abs=1e-8)


def test_subcritical_amplitude_is_the_papers_integral():
    model = Model(Shell(0.3, 1, qa=2), ratio=0.6)
    problem, (t, weights) = model._solver.problem, composite(graded(1e-9, 40 / model.lambda0))
    loss = (np.exp(model.lambda0 * t) * model.survival(t) ** 2) @ weights
    expected = (
        1 - model.qc * problem.medium.weights[0] * problem.mode.profile.boundary[0] * loss / problem.mode.integral
    )
    law = long_time(model, "uniform").law("survival", None)
    assert law.amplitude / law.unit == approx(expected, rel=1e-9)


def test_critical_values():
    model = Model(PAPER, ratio=1)
    laws, limits = long_time(model), limit_laws(model)
    assert laws.fine.unit == digits("2.593978361")
    assert model._solver.problem.cubic_overlap(model._solver.problem.mode) == digits("6.565384567")
    assert laws.law("survival", None).amplitude == digits("0.0909749588")
    assert laws.law("moment", 2).constant == digits("6.253398")
    assert list(limits["critical_limit"][:3]) == [digits("0.013620"), digits("0.008702"), digits("0.006960")]
    assert limits["log_coefficient"].item() == digits("-0.13007337")
    onset = limits["onset_time"].item()
    assert model.survival(onset) * onset / 0.0909749588 == approx(1.01, abs=1e-8)
    assert model.extinction_moment(1) == math.inf


def test_a_closed_critical_layer_has_the_limits_of_a_birth_and_death_process():
    """With birth and death at rate 2, Q_k = (2 t)^(k - 1) / (1 + 2 t)^(k + 1)."""
    model = Model(Interval(0, 1, qa=0), qc=4e-8, diffusivity=1e8, offspring={0: 0.5, 2: 0.5})
    assert model.probability(3, 1e9) == approx(2e9**2 / (1 + 2e9) ** 4, rel=1e-6, abs=0)
    assert list(limit_laws(model, k_max=3)["critical_limit"]) == approx([0.25] * 3, rel=1e-6)


def test_log_coefficient_shows_in_the_survival_of_any_law():
    model = Model(Shell(0.3, 1, "outer"), ratio=1, offspring={0: 0.3, 2: 0.2, 4: 0.5}, decay=0.4, diffusivity=2)
    times, amplitude = np.array([1e5, 1e6]), long_time(model, 0.5).law("survival", None).amplitude
    measured = np.diff(amplitude / model.survival(times, 0.5) - times)[0] / math.log(10)
    assert limit_laws(model, k_max=1)["log_coefficient"].item() == approx(measured, rel=1e-3)


def test_critical_survivors_become_exponential():
    model, distances = Model(PAPER, ratio=1), []
    growth = limit_laws(model, k_max=1)["survivor_growth"].item()
    for t in (10, 100):
        law = model.distribution(t, 10_000)[1:] / model.survival(t)
        distances.append(np.abs(np.cumsum(law) - stats.expon.cdf(np.arange(1, 10_001), scale=growth * t)).max())
    assert distances[1] < 0.01 and distances[1] < distances[0] / 4


def test_supercritical_values():
    model = Model(PAPER, ratio=1.1)
    laws, limits = long_time(model), limit_laws(model)
    assert laws.law("moment", 2).amplitude / laws.fine.unit == digits("68.10")
    assert laws.law("moment", 2).approximation / laws.fine.unit == digits("63.97")
    assert list(limits["limit_moment"][[2, 3]]) == [digits("25.131157"), digits("1002.2120")]
    assert list(limits["limit_laplace"][[0.1, 1, 10]]) == [
        digits("0.9546629"),
        digits("0.9192642"),
        digits("0.9105995"),
    ]
    dying, mirrored = (
        laws.law("extinction_density", None),
        long_time(Model(PAPER, ratio=0.9)).law("extinction_density", None),
    )
    assert dying.rate == digits("1.0242781")
    assert dying.amplitude / mirrored.amplitude == digits("0.8398347")


def test_a_well_mixed_population_has_an_exponential_limit():
    """Birth at rate 2 and death at rate 1: W is 0 half of the time, and otherwise exponential with mean 2."""
    model = Model(Interval(0, 1, qa=0), qc=2e-7, decay=1, diffusivity=1e7)
    limits = limit_laws(model)
    x = limits["limit_density"].index.to_numpy()
    assert limits["limit_atom"].item() == approx(0.5, rel=1e-6)
    assert limits["limit_density"].to_numpy() == approx(np.exp(-x / 2) / 4, abs=1e-6)
    assert limits["limit_distribution"].to_numpy() == approx(1 - np.exp(-x / 2) / 2, abs=1e-6)
    # Given extinction the two rates are swapped, and survival is 1 / (2 exp(t) - 1).
    assert model.extinction_moment(1) == approx(math.log(2), rel=1e-6)
    assert model.extinction_quantile([0.25, 0.6]) == approx([math.log(1.5), math.inf], rel=1e-6)


@pytest.mark.parametrize("shape", [Shell(0.5, 1, "outer", qa=0), Annulus(0.5, 1, qa=0)])
@pytest.mark.parametrize("start", ["uniform", {"at": "uniform", "count": 200}])
def test_rounding_gives_an_immortal_population_no_negative_probability(shape, start):
    limits = limit_laws(Model(shape, qc=1.2020601387932683), start=start)
    assert limits["limit_atom"].item() == approx(0, abs=1e-14)
    for name in ("limit_atom", "limit_laplace", "limit_distribution"):
        assert limits[name].between(0, 1).all(), name


@pytest.mark.parametrize("count", [3, 1000, 100_000])
def test_many_founders_that_never_die_have_a_gamma_limit(count):
    """Each founder of a pure birth process has an exponential limit."""
    model = Model(Interval(0, 1, qa=0), qc=1e-9, diffusivity=1e9)
    limits, exact = limit_laws(model, start={"at": "uniform", "count": count}), stats.gamma(count, scale=1 / count)
    x = limits["limit_density"].index.to_numpy()
    assert limits["limit_density"].to_numpy() == approx(exact.pdf(x), abs=1e-6 * exact.pdf(1))
    assert limits["limit_distribution"].to_numpy() == approx(exact.cdf(x), abs=1e-6)


@pytest.mark.parametrize("ratio", [0, 0.5, 1, 1.5, 3])
@pytest.mark.parametrize("start", [0.6, {"at": "uniform", "poisson": 2}])
def test_curves_approach_their_laws(ratio, start):
    model = Model(Shell(0.3, 1, qa=5), ratio=ratio, offspring={0: 0.1, 2: 0.5, 3: 0.4}, decay=0.2, diffusivity=3)
    laws = long_time(model, start)
    t = np.array([(1e7 if ratio == 1 else 18) * laws.fine.relaxation_time / 3])
    for quantity, index in [
        ("survival", None),
        ("probability", 1),
        ("moment", 3),
        ("variation", None),
        ("extinction_density", None),
    ]:
        value = model._solver.curve(quantity, index, laws.founders, t).value
        assert laws.law(quantity, index)(t) == approx(value, rel=1e-4, abs=0), quantity
