"""The long statistical checks of the samplers, from the catalytic circle to t = 10. Exits with 1 if one fails.

Usage: accuracy.py [precision | coverage]. Both together take about 10 minutes of CPU time.
"""

import resource
import sys

from common import PAPER, np, row, surfbranch, timed

BUDGET = 60
# Ratio: trees, and the largest relative standard errors of survival, N_1 and N_2.
PRECISION = {0.9: (5_000_000, [0.03, 0.03, 0.03]), 1.1: (150_000, [0.01, 0.02, 0.06])}
SEEDS = 200
COVERAGE = {0.9: 50_000, 1.0: 100_000, 1.1: 5_000}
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


def coverage():
    row("Ratio", "Trees per seed", *(f"{name}: covered (marked unreliable)" for name in NAMES))
    for ratio, trees in COVERAGE.items():
        model = surfbranch.Model(PAPER, ratio=ratio)
        tables, truth = [estimates(model, trees, seed) for seed in range(SEEDS)], exact(model)
        covered = np.mean([abs(table["value"] - truth) <= 1.96 * table["error"] for table in tables], axis=0)
        marked = np.mean([table["note"].notna() for table in tables], axis=0)
        row(ratio, f"{trees:,}", *(f"{a:.1%} ({b:.0%})" for a, b in zip(covered, marked, strict=True)))
        yield (covered >= 0.9).all()


if __name__ == "__main__":
    checks = [check for check in (precision, coverage) if check.__name__ in (sys.argv[1:] or [check.__name__])]
    sys.exit(not all([passed for check in checks for passed in check()]))  # noqa: C419
