"""Relations between quantities that are solved for separately."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import surfbranch
from surfbranch import Annulus, Interval, Model, Shell
from surfbranch.quadrature import composite, graded
from surfbranch.theory.offspring import OffspringLaw

PAPER = Annulus(0.1, 1)
laws = st.dictionaries(st.integers(0, 5), st.integers(1, 9), min_size=1, max_size=4).map(
    lambda weights: {count: weight / sum(weights.values()) for count, weight in weights.items()}
)


@given(
    laws,
    st.floats(0, 3),
    st.sampled_from([0.0, 0.8]),
    st.sampled_from([0.0, 2.0, math.inf]),
    st.sampled_from(["catalytic", "uniform", 0.7]),
)
def test_probabilities_add_up_to_the_generating_function(law, qc, decay, qa, start):
    model, times = Model(Shell(0.5, 1, qa=qa), qc=qc, offspring=law, decay=decay), [0.02, 0.4]
    series = sum(0.01**k * model.probability(k, times, start) for k in range(6))
    assert series == approx(model.generating(0.01, times, start), abs=1e-10)


@pytest.mark.parametrize(
    ("law", "decay", "start"), [({2: 1}, 0, "catalytic"), ({0: 0.3, 3: 0.7}, 0.5, "uniform"), ({0: 1}, 0, 0.3)]
)
def test_extinction_density_integrates_to_the_deaths(law, decay, start):
    model = Model(PAPER, qc=5, offspring=law, decay=decay, diffusivity=2)
    root, weights = composite(graded(1e-3, 1.0))
    assert model.extinction_density(root**2, start) @ (2 * root * weights) == approx(
        1 - model.survival(1.0, start), rel=1e-10
    )


def test_distribution_has_the_solvers_moments_and_the_known_values():
    model, k = Model(PAPER, ratio=1), np.arange(1001)
    late, early = model.distribution([10, 0.2], 1000)
    assert late[[10, 100, 1000]] == approx([4.4707296e-5, 2.3241758e-5, 9.568706e-7], rel=6e-8)
    assert late[:4] == approx([model.probability(j, 10) for j in range(4)], rel=1e-9)
    assert model.probability(100, 10) == approx(2.3241758e-5, rel=6e-8)
    assert [early.sum(), early @ k, early @ k**2] == approx([1, model.moment(1, 0.2), model.moment(2, 0.2)], rel=1e-7)


def test_triplets_in_a_closed_box_are_always_odd_in_number():
    model = Model(Interval(0, 1, qa=0), qc=1, offspring={3: 1})
    distribution = model.distribution(0.3, 200)
    assert np.abs(distribution[::2]).max() < 1e-11
    assert distribution[[1, 3, 5]] == approx([model.probability(k, 0.3) for k in (1, 3, 5)], rel=1e-9)
    assert model.survival(5.0) == approx(1, abs=1e-11) and model.survival_limit() == approx(1)


def test_a_law_with_a_gap_has_its_rare_sizes_at_a_slow_rate():
    model = Model(Shell(0.001, 1, "outer"), ratio=0.9, offspring={0: 0.2, 2: 0.5, 4: 0.3})
    assert model.probability(3, [1, 30]) == approx(model.distribution([1, 30], 3)[:, 3], rel=1e-6)


def test_a_well_mixed_layer_is_a_birth_and_death_process():
    """Kendall's formula holds when diffusion is much faster than both reactions."""
    birth, death, times = 2.0, 1.0, np.array([0.5, 3.0])
    model = Model(Interval(0, 1, qa=0), qc=birth * 1e-9, decay=death, diffusivity=1e9)
    assert model.survival(times) == approx(
        (birth - death) / (birth - death * np.exp((death - birth) * times)), rel=1e-8
    )
    assert model.survival_limit("uniform") == approx(1 - death / birth, rel=1e-8)


def test_decay_multiplies_the_mean_by_its_exponential():
    times = np.array([0.1, 4.0])
    assert Model(PAPER, qc=5, decay=0.7).moment(1, times) == approx(
        Model(PAPER, qc=5).moment(1, times) * np.exp(-0.7 * times)
    )


def test_time_zero_and_a_start_on_the_absorbing_wall():
    model = Model(PAPER, ratio=1.1)
    assert [model.survival(0), model.generating(0.3, 0), model.probability(1, 0), model.moment(3, 0)] == approx(
        [1, 0.3, 1, 1]
    )
    assert model.extinction_density(0, "uniform") == math.inf and model.extinction_density(0) == 0
    assert Model(Interval(0, 2, qa=3), qc=1).extinction_density([0, 1e-14], "uniform") == approx(1.5, rel=1e-6)
    assert list(model.survival([0, 1e-3, 1], start=1.0)) == [1, 0, 0]


@pytest.mark.filterwarnings("ignore::surfbranch.RangeWarning")
@pytest.mark.parametrize("first", [1e-10, 1e-14, 1e-30])
def test_nothing_has_happened_long_before_a_particle_can_reach_a_wall(first):
    model, times = Model(PAPER, ratio=1), [first, 1]
    for curve, early in (
        (model.survival, 1),
        (partial(model.moment, 2), 1),
        (partial(model.probability, 2), 0),
        (model.extinction_density, 0),
    ):
        assert curve(times, 0.5) == approx([early, curve(1, 0.5)], rel=1e-10, abs=0)


def test_quantiles_are_zero_where_the_founders_may_be_absent_or_doomed():
    """Each of a Poisson number of particles dies at rate 1."""
    model, levels = Model(Interval(0, 1, qa=0), qc=0, decay=1), np.array([0.1, 0.5])
    assert model.extinction_quantile(levels, {"at": 1, "poisson": 2}) == approx(
        [0, -math.log(-math.log(0.5) / 2)], abs=0, rel=1e-9
    )
    assert list(Model(PAPER, ratio=1).extinction_quantile(levels, 1.0)) == [0, 0]


@pytest.mark.parametrize("shape", [PAPER, Shell(0.1, 1), Interval(0, 1, qa=2)])
@pytest.mark.parametrize("law", [{2: 1}, {1: 0.5, 2: 0.5}])
def test_the_median_is_never_reached_if_exactly_half_survive(shape, law):
    assert Model(shape, ratio=2, offspring=law).extinction_quantile(0.5) == math.inf


def test_times_may_have_any_shape_and_order():
    model, times = Model(PAPER, ratio=1), np.array([[3.0, 0.0], [0.5, 3.0]])
    assert model.survival(times) == approx(model.survival([0.0, 0.5, 3.0])[[[2, 0], [1, 2]]], rel=1e-12)
    assert model.survival([]).shape == (0,)
    assert model.survival(1.0, start=(0.3, 0.4)) == approx(model.survival(1.0, start=0.5))


def test_a_used_model_survives_pickling_and_prints_its_arguments():
    model = Model(PAPER, qc=5, decay=0.7, diffusivity=2, offspring={0: 0.3, 3: 0.7})
    density = model.extinction_density(1)
    assert pickle.loads(pickle.dumps(model)).extinction_density(1) == density
    assert eval(repr(model), {"Model": Model, "Annulus": Annulus, "inf": math.inf}).extinction_density(1) == density


def test_several_founders_multiply_their_generating_functions():
    model, t = Model(PAPER, ratio=1.1), 0.7
    three, crowd, pair = {"at": "uniform", "count": 3}, {"at": 0.5, "poisson": 2.5}, {"each": ["catalytic", 0.5]}
    g = {start: model.generating(0.4, t, start) for start in ("uniform", "catalytic", 0.5)}
    assert model.generating(0.4, t, three) == approx(g["uniform"] ** 3)
    assert model.generating(0.4, t, crowd) == approx(math.exp(2.5 * (g[0.5] - 1)))
    assert model.generating(0.4, t, pair) == approx(g["catalytic"] * g[0.5])
    first, second = (model.moment(k, t, 0.5) for k in (1, 2))
    assert model.moment(2, t, crowd) == approx(2.5 * second + (2.5 * first) ** 2)
    assert model.survival_limit(three) == approx(1 - (1 - model.survival_limit("uniform")) ** 3)
    slope = np.diff(model.survival([t - 1e-4, t + 1e-4], pair))[0] / 2e-4
    assert model.extinction_density(t, pair) == approx(-slope, rel=1e-6)
    assert Model(PAPER, ratio=0.9).survival(300, three) == approx(
        3 * Model(PAPER, ratio=0.9).survival(300, "uniform"), rel=1e-12, abs=0
    )


def test_founders_that_cannot_branch_are_binomial_or_poisson():
    model = Model(PAPER, qc=0)
    alive = model.survival(0.2)
    assert model.distribution(0.2, 30, {"at": "catalytic", "count": 30}) == approx(
        stats.binom.pmf(range(31), 30, alive), abs=1e-11
    )
    assert model.probability(3, 0.2, {"at": "catalytic", "poisson": 4}) == approx(stats.poisson.pmf(3, 4 * alive))


@pytest.mark.parametrize("start", ["catalytic", "uniform", 0.5, {"at": 0.3, "count": 2}])
def test_counts_in_regions_add_up_to_the_mean(start):
    model, times = Model(PAPER, ratio=1.3, decay=0.2, diffusivity=0.5), [0.01, 2.0]
    total = model.count([0.1, 0.35], times, start) + model.count([0.35, 1], times, start)
    assert total == approx(model.moment(1, times, start), rel=1e-10)


@pytest.mark.parametrize("start", [15.3, "uniform"])
def test_far_from_a_fast_catalyst_the_founder_is_not_lost_in_its_offspring(start):
    """By t = 20 the principal mode has grown by exp(58), yet the start is 15 away from the core."""
    model, times = Model(Shell(0.6, 30), ratio=2), [0.5, 20, 100]
    assert model.count([0.6, 30], times, start) == approx(model.moment(1, times, start), rel=1e-9)
    assert model.density([20.0], 0.5, "uniform") == approx(3 / (4 * math.pi * (30**3 - 0.6**3)), rel=1e-10)


@pytest.mark.parametrize("t", [1e-3, 0.01, 0.02, 0.25])
def test_density_on_a_half_line_has_its_closed_form(t):
    x, start, qc = np.array([0.0, 0.3, 0.9, 1.0]), 1.0, 50
    way = (x + start) / math.sqrt(4 * t)
    free = stats.norm.pdf([x - start, x + start], 0, math.sqrt(2 * t)).sum(axis=0)
    bred = qc * np.exp(
        qc**2 * t - qc * (x + start) + math.log(2) + special.log_ndtr(math.sqrt(2) * (qc * t**0.5 - way))
    )
    assert Model(Interval(0, 9), qc=qc).density(x, t, start) == approx(free + bred, rel=1e-10, abs=0)


@pytest.mark.parametrize("catalytic", ["inner", "outer"])
@pytest.mark.parametrize("qa", [0, 2, math.inf])
@pytest.mark.parametrize("qc", [0.5, 8])
def test_density_is_reciprocal_to_the_mean_from_wall_to_wall(catalytic, qa, qc):
    model, radii, times = Model(Annulus(0.3, 1, catalytic, qa), qc=qc), [0.3, 0.6, 1.0], [0.05, 0.5]
    means = np.column_stack([model.moment(1, times, radius) for radius in radii])
    assert model.density(radii, times, "uniform") * math.pi * (1 - 0.3**2) == approx(means, rel=1e-10, abs=0)
    pairs = np.array([model.density(radii, 0.5, radius) for radius in radii])
    assert pairs == approx(pairs.T, rel=1e-10, abs=0)


def test_early_density_is_the_free_gaussian():
    x = np.array([0.45, 0.5, 0.6])
    assert Model(Interval(0, 1), qc=2).density(x, 1e-3, 0.5) == approx(
        stats.norm.pdf(x, 0.5, math.sqrt(2e-3)), rel=1e-11
    )


def test_balancing_absorption_inverts_the_critical_rate():
    assert Model(PAPER, qc=2).balancing_qa() == approx(1 / (1 / (2 * 0.1) - math.log(10)), rel=1e-12)
    assert Model(PAPER, qc=5).balancing_qa() is None
    assert Model(PAPER, qc=0.1, decay=5).balancing_qa() is None
    qa = Model(PAPER, qc=2, decay=0.5, offspring={0: 0.2, 3: 0.8}).balancing_qa()
    assert Model(Annulus(0.1, 1, qa=qa), qc=2, decay=0.5, offspring={0: 0.2, 3: 0.8}).lambda0 == approx(0, abs=1e-12)


@given(laws, st.floats(0, 1))
def test_offspring_polynomials_match_their_definitions(law, u):
    offspring, mean = OffspringLaw(law), sum(n * p for n, p in law.items())
    assert offspring.shortfall(np.array(u)) == approx(
        mean * u - 1 + sum(p * (1 - u) ** n for n, p in law.items()), abs=1e-14
    )
    assert offspring.slope_loss(np.array(u)) == approx(
        mean - sum(n * p * (1 - u) ** max(n - 1, 0) for n, p in law.items()), abs=1e-14
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Model(PAPER), "either ratio"),
        (lambda: Model(PAPER, ratio=1, qc=1), "not both"),
        (lambda: Model(PAPER, ratio=-1), "ratio: -1 must be at least 0"),
        (lambda: Model(PAPER, qc=math.nan), "qc: nan must be a finite number"),
        (lambda: Model(Annulus(0.1, 1, qa=0), ratio=1), "critical rate is 0; give the absolute rate qc"),
        (lambda: Model(PAPER, ratio=1, offspring={0: 0.5, 2: 0.5}), "no critical rate"),
        (lambda: Model(PAPER, ratio=1, offspring={2: 0.7}), "add up to 0.7"),
        (lambda: Model("annulus", ratio=1), "is not a domain"),
        (lambda: Model({"shape": "annulus"}, ratio=1), "is not a domain"),
        (lambda: Annulus(1.2, 1), "inner: 1.2 must be smaller than outer"),
        (lambda: Model(PAPER, ratio=1).survival([-1]), "times"),
        (lambda: Model(PAPER, ratio=1).survival(1, start=2), "outside the domain"),
        (lambda: Model(PAPER, ratio=1).survival(1, start="edge"), "is not a start"),
        (lambda: Model(PAPER, ratio=1).moment(1.5, 1), "whole number"),
        (lambda: Model(PAPER, ratio=1).generating(1.5, 1), "at most 1"),
        (lambda: Model(PAPER, ratio=1).count([0.5, 2], 1), "increasing radii"),
        (lambda: Model(PAPER, ratio=1).simulate([1], 10, sampler="gillespie"), "renewal"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(surfbranch.InputError, match=message):
        call()
