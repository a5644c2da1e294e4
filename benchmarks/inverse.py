"""Inference and design, on one core: inverse.py [speed | extinct | count]. Exits with 1 if a target is missed.

`speed` takes a minute. The other two count how often the intervals hold the truth, and take about 5 minutes each.
"""

import sys
import tempfile
import warnings
from pathlib import Path

from common import np, row, surfbranch, timed

# isort: split
import pandas as pd
import yaml

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from synthetic import study, table  # noqa: E402

RING, QC, DIFFUSIVITY = surfbranch.Annulus(0.2, 1, qa=4), 2.2, 0.7
GUESS = {"domain": {"shape": "annulus", "inner": 0.2, "outer": 1, "qa": 4}, "qc": 1}
# Runs, and the seconds that they may take.
SIZES, ABSORBER_SECONDS = {1000: 5, 100_000: 20}, 30
SETS, RUNS = 200, 300


def drawn(folder, kind, runs, seed):
    """Extinctions are censored at t = 3, and counts are taken at 0.25, 0.5 or 1."""
    ends = np.resize([3.0] if kind == "extinct" else [0.25, 0.5, 1.0], runs)
    return study(folder, GUESS, kind, *table(kind, RING, QC, DIFFUSIVITY, ends, seed))


def speed(folder):
    """Each time includes reading the study and its data. The unit is one survival curve of a new rate."""
    # These compile the real and the complex solver.
    drawn(folder, "extinct", 50, 0).infer()
    surfbranch.Model(RING, qc=QC).distribution(1, 100)
    rates = iter(np.linspace(1, 2, 30))
    unit = timed(lambda: surfbranch.Model(RING, qc=next(rates)).survival(np.linspace(0, 3, 201)), 30)[0]
    row("Task", "CPU time (s)", "In survival curves", "Target (s)")
    for kind, name in (("extinct", "extinction times"), ("count", "counts")):
        for runs, target in SIZES.items():
            path = drawn(folder, kind, runs, 0).path
            seconds = timed(lambda path=path: surfbranch.load(path).infer())[0]
            row(f"Two numbers from {runs:,} {name}", f"{seconds:.1f}", f"{seconds / unit:,.0f}", target)
            yield seconds <= target
    entries = yaml.safe_load((ROOT / "tests/reference/eccentric.yaml").read_text())
    seconds = timed(study(folder, entries | {"optimise": {"maximise": "qc_crit", "absorption_budget": 5}}).optimise)[0]
    row("The best absorber around an off-centre hole", f"{seconds:.1f}", f"{seconds / unit:,.0f}", ABSORBER_SECONDS)
    yield seconds <= ABSORBER_SECONDS


def coverage(folder, kind):
    truth = {"qc": QC, "diffusivity": DIFFUSIVITY, "ratio": QC / surfbranch.Model(RING, qc=QC).qc_crit}
    fits = [drawn(folder, kind, RUNS, seed).infer() for seed in range(SETS)]
    rows = pd.concat(fits)
    true = rows["parameter"].map(truth)
    shares = ((rows["low"] <= true) & (true <= rows["high"])).groupby(rows["parameter"]).sum()[list(truth)] / SETS
    row("Data", *truth, "Fit rejected at 5%")
    row(kind, *(f"{share:.1%}" for share in shares), f"{np.mean([fit.attrs['p_value'] < 0.05 for fit in fits]):.1%}")
    yield shares.between(0.92, 0.98).all()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore", category=UserWarning):
        parts = sys.argv[1:] or ["speed", "extinct", "count"]
        checks = [speed(Path(name)) if part == "speed" else coverage(Path(name), part) for part in parts]
        sys.exit(not all([passed for check in checks for passed in check]))  # noqa: C419
