"""The long statistical checks of the samplers, from the catalytic circle to t = 10. Exits with 1 if one fails.

Usage: accuracy.py [precision | coverage [SEEDS] | cost]. Together they take about an hour of CPU time.
"""

import itertools
import resource
import sys
from functools import partial
from pathlib import Path

from common import PAPER, np, row, surfbranch, timed

# isort: split
import pandas as pd

BUDGET = 60
# Ratio: trees, and the largest relative standard errors of survival, N_1 and N_2.
PRECISION = {0.9: (5_000_000, [0.03, 0.03, 0.03]), 1.1: (500_000, [0.01, 0.02, 0.06])}
# `MARGIN` and the bars for marking were chosen on other seeds. After a change to them, move on to fresh ones again.
FIRST_SEED, SEEDS = 1_000_000, 400
# The times and trees of each sample. The walk has no spines: its N_4 needs millions of trees, and so early times.
LATE, MIDDLE, EARLY = [0.3, 1.0, 3.0, 10.0], [0.1, 0.3, 1.0, 3.0], [0.001, 0.002, 0.005, 0.01]
COVERAGE = {
    **{("walk", ratio): [(MIDDLE, 10_000 if ratio > 1 else 50_000), (EARLY, 2_500_000)] for ratio in (0.9, 1.0, 1.1)},
    **{("renewal", ratio): [(LATE, 50_000)] for ratio in (0.9, 1.0, 1.1)},
}
ASKED = {"probabilities": [1, 3], "moments": [1, 2, 3, 4]}
WALLS = ["inner", "outer"]
# Events are dear, most of all late in a growing tree. Their sample is this many times smaller, and ends by this time.
FEWER_FOR_EVENTS, LAST_EVENTS = 10, 3.0
# The share of fewer unmarked values than this says little.
FEWEST = 200
NAMES = ["survival", "N_1", "N_2"]


def estimates(model, trees, seed=1):
    table = model.simulate([10.0], trees, seed=seed, threads=1)
    return table[table["quantity"] != "extinction_density"]


def exact(model):
    return np.array([model.survival(10), model.moment(1, 10), model.moment(2, 10)])


def precision():
    row("Ratio", "Trees", "CPU time (s)", *(f"{name} over exact" for name in NAMES), "Peak memory (MB)")
    for ratio, (trees, targets) in PRECISION.items():
        model = surfbranch.Model(PAPER, ratio=ratio)
        estimates(model, 10)
        seconds, table = timed(lambda model=model, trees=trees: estimates(model, trees))
        values, errors = table["value"] / exact(model), table["error"] / exact(model)
        cells = [f"{value:.3f} ± {error:.3f}" for value, error in zip(values, errors, strict=True)]
        row(ratio, f"{trees:,}", f"{seconds:.0f}", *cells, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
        yield seconds <= BUDGET and (errors <= targets).all() and (abs(values - 1) < 4 * errors).all()


def covered(model, sampler, times, trees, seeds):
    """By quantity, how many of the unmarked values have intervals that hold the solver's, and their number."""
    keys = ["quantity", "index", "t"]
    events = [
        pd.DataFrame({"quantity": f"events:{wall}", "t": times, "value": model.events(wall, times)}) for wall in WALLS
    ]
    truth = pd.concat([model.solve(times, **ASKED), *events]).set_index(keys)["value"].rename("truth")
    simulate, tables = partial(model.simulate, sampler=sampler, threads=1), []
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        table = simulate(np.minimum(times, LAST_EVENTS), trees // FEWER_FOR_EVENTS, seed=seed, moments=[], events=True)
        tables += [simulate(times, trees, seed=seed, **ASKED), table[table["quantity"].str.startswith("events:")]]
    rows = pd.concat(tables).merge(truth.reset_index(), on=keys)
    kept = rows[rows["note"].isna()]
    hits = (abs(kept["value"] - kept["truth"]) <= 1.96 * kept["error"]).groupby(
        [kept["quantity"].str.partition(":")[0], kept["index"].fillna(0)]
    )
    groups = [("survival", 0), ("extinction_density", 0), *(("probability", k) for k in ASKED["probabilities"])]
    groups += [*(("moment", k) for k in ASKED["moments"]), ("events", 0)]
    return hits.agg(["sum", "size"]).reindex(groups).fillna(0), 1 - len(kept) / len(rows)


def shares(counts):
    return [f"{hits / count:.1%} of {count:.0f}" if count else "all marked" for hits, count in counts.values]


def coverage():
    """Each share is over the seeds and the times. Every quantity must be judged in some sample of each case."""
    seeds, total = next((int(word) for word in sys.argv[1:] if word.isdigit()), SEEDS), 0
    names = ["survival", "J_0", "Q_1", "Q_3", *(f"N_{k}" for k in ASKED["moments"]), "events"]
    row("Sampler", "Ratio", "Last time", "Trees", *names, "Marked")
    for (sampler, ratio), samples in COVERAGE.items():
        model, judged = surfbranch.Model(PAPER, ratio=ratio), False
        for times, trees in samples:
            counts, marked = covered(model, sampler, times, trees, seeds)
            row(sampler, ratio, times[-1], f"{trees:,}", *shares(counts), f"{marked:.0%}")
            judged |= (enough := counts["size"] >= FEWEST)
            total += counts
            yield (counts["sum"] / counts["size"] >= 0.92)[enough].all()
        yield judged.all()
    row("All", "", "", "", *shares(total), "")


def cost():
    """Of the example study for a cluster, from the time that each of its ratios takes for a few trees."""
    study = surfbranch.load(Path(surfbranch.SNAKEFILE).parent / "workflow/examples/cluster.yaml")
    settings = study.settings
    asked = {key: getattr(settings, key) for key in ("generating", "probabilities", "moments")} | {"threads": 1}
    row("Sampler", "Ratios", "Trees per ratio", "CPU time per tree (us)", "Longest shard (min)", "CPU hours")
    for name, grows in itertools.product(("renewal", "walk"), (False, True)):
        sampler = getattr(settings.monte_carlo, name)
        trees = sampler.supercritical_trees_per_shard if grows else sampler.trees_per_shard
        ratios, rates = [ratio for ratio in settings.ratios if (ratio > 1) == grows], []
        for ratio in ratios:
            simulate = partial(study.model(ratio).simulate, settings.times, sampler=name, **asked)
            overhead = timed(partial(simulate, 1), 2)[0]
            rates.append((timed(partial(simulate, trees // 1000))[0] - overhead) / (trees // 1000))
        spread = f"{1e6 * min(rates):.2g} to {1e6 * max(rates):.0f}"
        totals = f"{max(rates) * trees / 60:.0f}", f"{sum(rates) * trees * sampler.shards / 3600:.0f}"
        row(name, f"{ratios[0]} to {ratios[-1]}", f"{trees * sampler.shards:.0e}", spread, *totals)
    yield True


if __name__ == "__main__":
    checks = [check for check in (precision, coverage, cost) if check.__name__ in (sys.argv[1:] or [check.__name__])]
    sys.exit(not all([passed for check in checks for passed in check()]))  # noqa: C419
