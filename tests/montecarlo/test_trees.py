import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

from surfbranch import Annulus, Interval, Model, Shell
from surfbranch.geometry.founders import parse_founders
from surfbranch.jit import helper
from surfbranch.montecarlo.durations import draw, stack, tabulate_law
from surfbranch.montecarlo.estimates.statistics import Sums, means
from surfbranch.montecarlo.simulation import Simulation
from surfbranch.montecarlo.streams import branch
from surfbranch.montecarlo.walk import make_walk
from surfbranch.theory.quantities import Request

PAPER = Annulus(0.1, 1)
EVERYTHING = {"generating": [0.5], "probabilities": [0, 1, 3], "moments": [1, 2], "threads": 1}


def simulation(model, times, request=Request(), seed=1, sampler="renewal"):  # noqa: B008
    starts = ["catalytic"]
    sampler = (
        make_walk(model._domain.shape, model.qc, starts, 0.1)
        if sampler == "walk"
        else model._domain.renewal(model.qc, starts)
    )
    return Simulation(sampler, model._solver.problem, 1.0, parse_founders("catalytic"), np.array(times), request, seed)


def deviations(model, table, start="catalytic"):
    """Of the reliable estimates from the solver, in standard errors."""
    scores = []
    for (quantity, index), rows in table[table["note"].isna() & (table["t"] > 0)].groupby(
        ["quantity", "index"], dropna=False
    ):
        exact = getattr(model, quantity)(*([] if pd.isna(index) else [index]), rows["t"].to_numpy(), start=start)
        scores.append(rows.assign(z=(rows["value"] - exact) / rows["error"]))
    return pd.concat(scores)


@helper
def _draws(laws, count):
    result = np.empty((count, 2))
    for n in range(count):
        result[n, 0], result[n, 1] = draw(laws, 0, branch(np.uint64(1), n))
    return result


def test_a_tabulated_law_with_far_apart_scales_is_sampled_exactly():
    parts = [stats.gamma(0.5, scale=1e-6), stats.expon(scale=1e3)]
    laws = stack(
        [
            tabulate_law(
                [lambda t: math.log(0.3) + parts[0].logpdf(t), lambda t: math.log(0.7) + parts[1].logpdf(t)], 1e-13, 5e4
            )
        ]
    )
    times, outcomes = _draws(laws, 10**6).T
    assert outcomes.mean() == approx(0.7, abs=4 * math.sqrt(0.21e-6))
    for outcome, part in enumerate(parts):
        assert stats.kstest(times[outcomes == outcome], part.cdf).pvalue > 1e-4


def test_a_critical_life_branches_half_of_the_time():
    model = Model(PAPER, ratio=1)
    lifetimes, branched = _draws(model._domain.renewal(model.qc, []).laws, 2 * 10**6).T
    assert branched.mean() == approx(0.5, abs=4 * 0.5 / math.sqrt(2e6))
    # The mean lifetime solves Laplacian m = -1 with m(1) = 0 and m' = qc m on the core.
    core, qc = 0.1, model.qc
    weight = (qc * (1 - core**2) / 4 + core / 2) / (1 / core - qc * math.log(core))
    assert lifetimes.mean() == approx(
        (1 - core**2) / 4 + weight * math.log(core), abs=4 * lifetimes.std() / math.sqrt(2e6)
    )


@pytest.mark.parametrize(("sampler", "scale"), [("renewal", 1), ("walk", 0.1)])
@pytest.mark.parametrize(("ratio", "trees"), [(0.9, 200_000), (1.0, 200_000), (1.1, 20_000)])
def test_samplers_agree_with_the_solver_in_each_regime(sampler, scale, ratio, trees):
    model = Model(PAPER, ratio=ratio)
    scores = deviations(model, model.simulate([0.05, 0.3, 1, 4], int(trees * scale), sampler=sampler, **EVERYTHING))
    assert len(scores) >= 12 and scores["z"].abs().max() < 4.5


@pytest.mark.parametrize("sampler", ["renewal", "walk"])
@pytest.mark.parametrize(
    ("ratio", "start"),
    [(0.5, {"at": "uniform", "poisson": 3}), (1.0, {"each": [0.7, "catalytic"]}), (1.6, {"at": 0.6, "count": 2})],
)
def test_any_offspring_decay_and_founders(sampler, ratio, start):
    model = Model(
        Shell(0.5, 1, qa=3), ratio=ratio, offspring={0: 0.2, 1: 0.1, 2: 0.3, 5: 0.4}, decay=0.5, diffusivity=2
    )
    scores = deviations(model, model.simulate([0.02, 0.1, 0.25], 10_000, start, sampler, **EVERYTHING), start)
    assert len(scores) >= 12 and scores["z"].abs().max() < 4.5


@pytest.mark.parametrize("sampler", ["renewal", "walk"])
@pytest.mark.parametrize("seed", range(8))
def test_binary_trees_agree_with_the_solver_in_a_random_shape(sampler, seed):
    """They have a loop of their own, which counts even and uneven times in different ways."""
    random = np.random.default_rng(seed)
    size, side = 10 ** random.uniform(-6, 3), str(random.choice(["inner", "outer"]))
    qa = random.choice([math.inf, 10 ** random.uniform(0, 1) / size])
    shape = [Interval, Annulus, Shell][seed % 3](size * random.uniform(0.2, 0.8), size, side, qa)
    diffusivity = 10 ** random.uniform(-3, 3)
    model = Model(shape, ratio=random.choice([0.6, 1.0, 1.5]), diffusivity=diffusivity)
    spaced = np.geomspace if seed % 2 else np.linspace
    times = spaced(random.uniform(0.02, 0.2), random.uniform(1, 3), 4) * shape.width**2 / diffusivity
    start = str(random.choice(["catalytic", "uniform"]))
    scores = deviations(model, model.simulate(times, 40_000, start, sampler, **EVERYTHING), start)
    assert len(scores) >= 12 and scores["z"].abs().max() < 4.5


def test_splitting_reaches_survival_far_below_one_tree():
    model = Model(PAPER, ratio=0.9)
    scores = deviations(model, model.simulate([20.0], 200_000, threads=1)).set_index("quantity")
    assert (
        scores.loc["survival", "value"] < 1e-9
        and scores.loc["survival", "error"] < 0.1 * scores.loc["survival", "value"]
    )
    assert scores["z"].abs().max() < 4


def test_thinning_is_unbiased_for_each_tree_even_at_a_harsh_cap(monkeypatch):
    """The same trees are followed whole and thinned to 16 particles."""
    from surfbranch.montecarlo import simulation as module

    model, plan = Model(Interval(0, 1), ratio=2), module.plan_control
    request, results = Request((0.5,), (1, 2), (1, 2, 3)), []
    for cap in (2**17, 16):
        monkeypatch.setattr(module, "plan_control", lambda *given, cap=cap: plan(*given)._replace(cap=cap))
        results.append(
            means(simulation(model, [0.5, 1.2], request).run(0, 30_000), request.columns, np.array([0.5, 1.2]))
        )
    whole, thinned = results
    assert thinned.value[1, 5] != whole.value[1, 5]
    assert (np.abs(thinned.value - whole.value)[1, 5:] < 3 * thinned.error[1, 5:]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "start", "times"),
    [
        (Model(PAPER, ratio=0.5), "uniform", [0.1, 1, 30]),
        (Model(PAPER, ratio=1), 0.9, [0.3, 30]),
        (Model(Interval(0, 1), ratio=8), 0.5, [0.05, 0.2, 1.5]),
        (
            Model(Shell(0.5, 1, "outer", 3), ratio=1.4, offspring={0: 0.3, 2: 0.3, 5: 0.4}, decay=2, diffusivity=3),
            0.6,
            [0.01, 0.3, 3],
        ),
        (Model(Shell(0.5, 1), ratio=0.7, offspring={1: 0.5, 4: 0.5}, potential="2 * r"), "catalytic", [0.05, 2]),
        (Model(Shell(1, math.inf), ratio=0.6), 1.5, [1, 30]),
        (Model(Annulus(1, math.inf), qc=1), "catalytic", [1, 30]),
    ],
    ids=["dying", "critical", "fast", "litters", "forces", "escape", "open"],
)
def test_spines_give_high_moments(model, start, times):
    scores = deviations(model, model.simulate(times, 400_000, start, moments=[1, 3, 5], threads=1), start)
    moments = scores[scores["quantity"] == "moment"]
    assert scores["z"].abs().max() < 4 and (moments["index"] > 1).sum() >= len(times)
    assert (moments["error"] / moments["value"])[moments["index"] > 1].median() < 0.03


def test_the_late_small_populations_of_a_growing_regime_are_resolved():
    model = Model(PAPER, ratio=1.1)
    scores = deviations(model, model.simulate([15.0], 200_000, generating=[0.9], probabilities=[1, 30], moments=[]))
    rare = scores[scores["quantity"].isin(["probability", "extinction_density"])]
    assert len(scores) == 5 and scores["z"].abs().max() < 4
    assert (rare["value"] < 1e-7).all() and (rare["error"] < 0.08 * rare["value"]).all()


@pytest.mark.parametrize(("growth", "wrong"), [(1.1, {"dying": 0.4}), (1.3, {"decay": 0.5, "dying": 0.99})])
def test_a_wrong_theory_costs_noise_but_no_bias(monkeypatch, growth, wrong):
    from surfbranch.montecarlo import simulation as module

    model, exact, plan = Model(PAPER, ratio=1.3), Model(PAPER, ratio=1.3), module.plan_control
    model._solver.problem.lambda0 *= growth
    monkeypatch.setattr(module, "plan_control", lambda *given: plan(*given)._replace(**wrong))
    scores = deviations(exact, model.simulate([0.2, 1.0], 200_000, **EVERYTHING))
    assert len(scores) >= 12 and scores["z"].abs().max() < 4


@pytest.mark.parametrize("sampler", ["renewal", "walk"])
@pytest.mark.parametrize("ratio", [0.9, 1.0, 1.1])
def test_the_result_does_not_depend_on_shards_or_threads(ratio, sampler):
    run = simulation(Model(PAPER, ratio=ratio), [0.5, 4.0], Request((0.5,), (1,)), sampler=sampler)
    whole, pieces = run.run(0, 3000), run.run(0, 7).merge(run.run(7, 1234)).merge(run.run(1234, 3000))
    assert np.array_equal(whole.trees, pieces.trees) and whole.trees.sum() == 3000
    assert pieces.powers == approx(whole.powers, rel=1e-12)
    assert np.array_equal(run.run(0, 3000, threads=3).powers, whole.powers)
    assert not np.array_equal(
        simulation(Model(PAPER, ratio=ratio), [0.5, 4.0], run.request, 2, sampler).run(0, 3000).powers, whole.powers
    )


def test_trajectories_are_the_trees_of_the_estimates():
    run = simulation(Model(PAPER, ratio=1), [0.0, 0.5, 3.0])
    sizes, result = run.trajectories(0, 2000), means(run.run(0, 2000), run.request.columns, np.array([0.0, 0.5, 3.0]))
    assert approx(result.value[:, [0, 3]]) == np.array([(sizes > 0).mean(axis=0), (sizes**2).mean(axis=0)]).T


@pytest.mark.parametrize(("ratio", "t", "trees"), [(0.8, 3.0, 3000), (1.0, 1.0, 3000), (1.5, 0.5, 600)])
def test_error_bars_cover_the_truth(ratio, t, trees):
    model, request = Model(PAPER, ratio=ratio), Request(moments=(1,))
    runs = [simulation(model, [t], request, seed)._chunk(0, trees) for seed in range(100)]
    results = [means(sums, request.columns, np.array([t])) for sums in runs]
    for column, exact in ((0, model.survival(t)), (2, model.moment(1, t))):
        assert np.mean([abs(one.value[0, column] - exact) < 1.96 * one.error[0, column] for one in results]) >= 0.88


def test_an_estimate_from_few_survivors_is_marked():
    table = Model(PAPER, ratio=1).simulate([0, 0.3, 10], 500).set_index(["quantity", "t"]).loc["survival"]
    assert list(table["note"].fillna("")) == ["", "", "unreliable"] and table["error"][0] == 0


def hits_among(trees, hits):
    """The estimates from each number of trees that score 1."""
    sums = Sums(np.array([trees]), np.tile(hits[:, None], (1, 3, 1, 1)), np.ones((len(hits), 1)), np.array([2]))
    return (column[:, 0] for column in means(sums, [("survival", None)], np.ones(len(hits)))[:3])


def test_intervals_cover_a_rare_event_however_seldom_it_is_seen():
    """The coverage is exact, from the binomial law. Plain standard errors give as little as 80%."""
    trees, hits = 10_000, np.arange(400.0)
    value, error, reliable = hits_among(trees, hits)
    chances = np.geomspace(0.1, 200, 500)[:, None] / trees
    covered = (stats.binom.pmf(hits, trees, chances) * (abs(value - chances) <= 1.96 * error)).sum(axis=1)
    assert covered.min() > 0.93
    assert error[reliable] == approx(np.sqrt(value * (1 - value) / (trees - 1))[reliable], rel=1e-12)


def test_a_high_moment_needs_more_of_its_tail():
    powers = np.tile(np.array([100.0, 300.0])[:, None], (1, 3, 1, 2))
    sums = Sums(np.array([10**6]), powers, np.ones((2, 2)), np.array([1]))
    assert means(sums, [("moment", 2), ("moment", 3)], np.ones(2)).reliable.tolist() == [[True, False], [True, True]]


@pytest.mark.parametrize(("order", "trees"), [(2, 3000), (2, 8000), (2, 100_000), (3, 80_000), (4, 600_000)])
def test_the_few_moments_that_pass_the_bar_still_cover_the_truth(order, trees):
    """Survivors of a geometric size. Plain standard errors cover as little as 88%."""
    sizes = np.arange(400.0)
    chances = np.append(0.7, 0.3 * stats.geom(0.2).pmf(sizes[1:]))
    counts = np.random.default_rng(1).multinomial(trees, chances, 20_000)
    powers = (counts @ sizes[:, None] ** (order * np.arange(1, 4))).T[None, :, :, None]
    sums = Sums(np.array([trees]), powers, np.ones((len(counts), 1)), np.array([2]))
    value, error, reliable = (part[:, 0] for part in means(sums, [("moment", order)], np.ones(len(counts)))[:3])
    covered = abs(value - chances @ sizes**order) <= 1.96 * error
    assert reliable.sum() > 500 and 0.92 < covered[reliable].mean() < 0.98


def test_a_moment_is_marked_while_a_rare_large_litter_may_have_been_missed():
    """About one tree in 2,000 has a litter, which makes up most of N_2."""
    model = Model(Interval(0, 1, qa=0), qc=0.008, decay=1, offspring={0: 0.9, 100: 0.1})
    for seed in range(10):
        table = model.simulate([0.7], 500, seed=seed, threads=1).set_index("quantity")
        assert pd.isna(table.loc["survival", "note"]) and (table.loc["moment", "note"] == "unreliable").all()


@pytest.mark.parametrize("sampler", ["renewal", "walk"])
def test_reaching_two_is_the_first_branching(sampler):
    """On a half line that has the closed form 1 - erfcx(qc sqrt t)."""
    times = np.array([1e-4, 1e-3, 5e-3])
    table = Model(Interval(0, 1), qc=20).simulate(times, 100_000, sampler=sampler, thresholds=[1, 2, 4], threads=1)
    one, two, four = (rows for _, rows in table[table["quantity"] == "passage"].groupby("index"))
    assert (one["value"] == 1).all()
    assert (np.abs(two["value"] - 1 + special.erfcx(20 * np.sqrt(times))) < 4 * two["error"]).all()
    # Nothing has died yet, so a tree has reached 4 exactly if it now has at least 4.
    at_least = 1 - sum(Model(Interval(0, 1), qc=20).probability(k, times) for k in range(4))
    assert (np.abs(four["value"] - at_least) < 4 * four["error"]).all()


@pytest.mark.parametrize(("sampler", "followed"), [("renewal", [0.05, 2.0]), ("walk", [0.05])])
def test_a_population_beyond_any_count_still_has_its_survival(sampler, followed):
    model = Model(Interval(0, 1), ratio=10)
    table = model.simulate([0.05, 2.0, 20.0], 300, sampler=sampler, moments=[1], threads=1)
    assert list(table[table["quantity"] == "moment"]["t"]) == followed
    last = table[table["quantity"] == "survival"].iloc[-1]
    assert last["value"] == approx(0.9, abs=4 * math.sqrt(0.09 / 300))


def test_evenly_spaced_times_are_counted_like_any_others():
    """They are found by arithmetic, and others by a table. One more early time leaves the trees as they are."""
    model, times = Model(Annulus(0.1, 1), ratio=1), np.linspace(0.5, 4, 8)
    even, uneven = (
        model.simulate(own, 20_000).query("quantity != 'extinction_density'") for own in (times, [0.1, *times])
    )
    assert list(even["value"]) == approx(list(uneven.query("t > 0.1")["value"]), rel=1e-12)
