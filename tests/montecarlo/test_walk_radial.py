"""The walk in intervals, annuli and shells, and the laws of which it is made."""

import math

import numpy as np
import pytest
from montecarlo.walk_cases import against_solver, critical_rate, judge
from pytest import approx
from scipy.special import j1, jn_zeros

from surfbranch import Annulus, Interval, Model, Shell
from surfbranch.eigenmodes.waves import robin_wall
from surfbranch.errors import InputError
from surfbranch.jit import helper
from surfbranch.montecarlo.lives import sample_lives
from surfbranch.montecarlo.sampler import PACKET, next_life, packet_lives
from surfbranch.montecarlo.walk import make_walk
from surfbranch.montecarlo.walk.exits import ball_law, layer_law, sojourn

LIVES = 400_000


def assert_survival(law, rates, amplitudes):
    """Compare the chance to outlast the start of each cell with a sum of exponentials."""
    times, left = law.cubics[:, 0, 0], np.cumsum(law.masses[::-1].sum(axis=1))[::-1]
    assert left[1:] == approx(np.exp(-np.outer(times[1:], rates)) @ amplitudes, abs=1e-11)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_exit_time_of_a_ball_follows_its_series_of_modes(d):
    n = np.arange(200)
    zeros = [(n + 0.5) * np.pi, jn_zeros(0, 200), (n + 1) * np.pi][d - 1]
    assert_survival(ball_law(d), zeros**2, [2 * (-1) ** n / zeros, 2 / (zeros * j1(zeros)), 2 * (-1.0) ** n][d - 1])


def test_stay_in_a_flat_absorbing_layer_follows_its_series_of_modes():
    k = (2 * np.arange(500) + 1) * np.pi / 0.3
    assert_survival(layer_law(1, robin_wall(5.0, -1, math.inf), 0.3, 0.05), k**2, 4 * np.sin(0.05 * k) / (0.3 * k))


@pytest.mark.parametrize("rate", [0.0, 1e-9, 4.0, 1e9])
@pytest.mark.parametrize(
    ("dimension", "sense", "local_time"),
    [(1, 1, 0.3), (2, 1, math.log(1.3)), (2, -1, -math.log(0.7)), (3, 1, 0.3 / 1.3), (3, -1, 0.3 / 0.7)],
)
def test_local_time_of_one_escape_is_exponential(dimension, sense, local_time, rate):
    law = layer_law(dimension, robin_wall(1.0, sense, rate), 0.3, 0.0)
    reacts = rate * local_time / (1 + rate * local_time)
    assert law.masses.sum(axis=0) == approx([1 - reacts, reacts], rel=1e-7, abs=1e-17)


def test_escape_from_a_reflecting_circle_takes_the_known_mean_time():
    stay = sojourn(2, robin_wall(0.1, 1, 0.0), 0.3, np.array([0.05]))[0, 0]
    assert stay == approx((0.4**2 - 0.15**2) / 4 - 0.1**2 / 2 * math.log(0.4 / 0.15), rel=1e-12)


def test_conditional_times_across_a_slab():
    x = np.array([0.1, 0.5, 0.8])
    up, down = sojourn(1, robin_wall(0.0, 1, math.inf), 1.0, x)
    assert up == approx((1 - x**2) / 6, rel=1e-12)
    assert down == approx(x * (2 - x) / 6, rel=1e-12)


@pytest.mark.parametrize(
    ("shape", "ratio", "start"),
    [
        (Annulus(0.1, 1), 1, "catalytic"),
        (Annulus(0.1, 1, qa=3), 1, "catalytic"),
        (Annulus(0.1, 1, qa=3), 10, (1.0,)),
        (Annulus(0.5, 1, "outer"), 0.9, "uniform"),
        (Annulus(1e-8, 1), 1, "catalytic"),
        (Annulus(0.1, 1), 0, (0.11,)),
        (Shell(0.1, 1), 1, "catalytic"),
        (Shell(0.5, 1, "outer", 5), 1.1, "uniform"),
        (Shell(1e-6, 1.000001e-6, qa=1e15), 1, "catalytic"),
        (Shell(1e-9, 1e-6, qa=1e24), 1000, "uniform"),
        (Interval(-1, 1, "outer"), 1, (0.3,)),
        (Interval(-3, -1, qa=0.5), 1, "uniform"),
    ],
)
def test_lives_follow_the_exact_law(shape, ratio, start):
    qc, resolution = ratio * critical_rate(shape), 1e-3 * shape.width**2
    verdict = judge(make_walk(shape, qc, [start], resolution), shape, qc, start, LIVES, resolution)
    assert verdict.deviations() == approx([0, 0], abs=4)
    assert verdict.fit > 1e-4


@pytest.mark.parametrize("widths", [(1e-2, 1e-11), (0.45, 0.45)])
def test_the_widths_of_the_layers_do_not_matter(widths):
    shape = Annulus(0.1, 1)
    sampler = make_walk(shape, 4.0, ["catalytic"], math.inf, *widths)
    verdict = judge(sampler, shape, 4.0, "catalytic", LIVES // 2)
    assert tuple(sampler.layers["width"]) == widths
    assert verdict.deviations() == approx([0, 0], abs=4)
    assert verdict.fit > 1e-4


def test_without_absorption_every_particle_branches_after_volume_over_rate_and_area():
    lives = sample_lives(make_walk(Annulus(0.5, 1, qa=0), 2.0, ["catalytic"], math.inf), LIVES, seed=1)
    assert lives.catalysed.all()
    assert lives.lifetimes.mean() == approx(0.75 / 2, abs=4 * lives.lifetimes.std() / math.sqrt(LIVES))


def test_a_particle_that_nothing_ends_lives_for_ever():
    lives = sample_lives(make_walk(Shell(0.5, 1, qa=0), 0.0, ["uniform"], 1.0), 10, seed=1)
    assert np.isinf(lives.lifetimes).all()


def test_a_limit_changes_no_life_that_ends_before_it():
    sampler = make_walk(Annulus(0.1, 1), 4.0, ["catalytic"], math.inf)
    whole, cut = (sample_lives(sampler, 10_000, seed=1, limit=limit) for limit in (math.inf, 0.1))
    early = whole.lifetimes <= 0.1
    assert (cut.lifetimes[early] == whole.lifetimes[early]).all()
    assert (cut.catalysed[early] == whole.catalysed[early]).all()
    assert (cut.lifetimes[~early] > 0.1).all()


@helper
def _alone_and_together(sampler, packets, count):
    packet, alone = packets[0], np.empty((2, count))
    for n in range(count):
        alone[0, n], alone[1, n], _ = next_life(sampler, (), packet.keys[n], packet.limits[n])
    packet_lives(sampler, packet, count)
    return alone


@pytest.mark.parametrize(
    ("shape", "qc", "widths"),
    [
        (Annulus(0.1, 1), 4, ()),
        (Annulus(1e-8, 1, qa=3), 5e6, (1e-3, 0.2)),
        (Annulus(0, 1, "outer"), 1, ()),
        (Shell(0.5, 1, "outer", 5), 2, ()),
        (Shell(1, math.inf), 0.5, ()),
        (Interval(-3, -1, qa=0.5), 0.3, ()),
    ],
)
def test_a_packet_has_the_lives_that_its_particles_have_alone(shape, qc, widths):
    """So the checks of single lives hold for trees too."""
    sampler, random = make_walk(shape, qc, ["catalytic"], 0.01, *widths), np.random.default_rng(1)
    packets, ended = np.zeros(1, PACKET), []
    for count in [0, 1, *random.integers(2, 128, 30).tolist(), 128]:
        packets["keys"], packets["limits"] = (
            random.integers(2**64, size=128, dtype=np.uint64),
            30 ** random.normal(size=128),
        )
        times, fates = _alone_and_together(sampler, packets, count)
        assert packets["times"][0, :count] == approx(times, rel=1e-7) and (packets["fates"][0, :count] == fates).all()
        ended += np.isfinite(times).tolist()
    assert 0.1 < np.mean(ended) < 0.99


def test_a_start_on_a_perfect_absorber_is_counted_only_at_time_zero():
    lives = sample_lives(make_walk(Annulus(0.1, 1), 4.0, ["catalytic", (1.0,)], math.inf), 100, seed=1, cohort=1)
    assert not lives.catalysed.any()
    assert ((lives.lifetimes > 0) & (lives.lifetimes < 1e-200)).all()


@pytest.mark.parametrize("width", [0.0, -1.0, 1e-20, 0.5, math.inf, math.nan])
@pytest.mark.parametrize("name", ["catalytic_layer", "absorbing_layer"])
def test_an_impossible_width_is_refused_by_name(name, width):
    with pytest.raises(InputError, match=name):
        make_walk(Annulus(0.1, 1), 4.0, ["catalytic"], math.inf, **{name: width})


def test_trees_agree_with_the_solver():
    rows = against_solver(Model(Annulus(0.1, 1), ratio=1, diffusivity=2), [1e-4, 0.05, 0.5], 100_000, "uniform")
    assert len(rows) == 6
    for _, _, value, error, exact in rows:
        assert value == approx(exact, abs=4 * error)
