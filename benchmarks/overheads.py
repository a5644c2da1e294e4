"""What the workflow costs beyond its science, and what a second core gains. Needs two idle cores and 5 minutes."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from common import PAPER, TIMES, row, surfbranch, timed

STUDY = {"domain": {"shape": "annulus", "inner": 0.1, "outer": 1}, "ratios": 1, "figures": {"draw": False}}
SIMULATION = {"renewal": {"shards": 4, "trees_per_shard": 16e6, "trajectories": 0}}


def wall_time(folder, *arguments, repeats=1):
    def call():
        return subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True, text=True)

    return timed(call, repeats, time.perf_counter)


def run(folder, name, study, *arguments):
    (folder / f"{name}.json").write_text(json.dumps(STUDY | study))
    return wall_time(folder, "-m", "surfbranch", "run", f"{name}.json", *arguments)


def main(folder):
    run(folder, "small", {"monte_carlo": {"renewal": {"trees_per_shard": 1000}}})
    bare = wall_time(folder, "-c", "import numpy, scipy, numba, pyarrow", repeats=9)[0]
    row("Job", "Whole time (s)", "Over importing NumPy, SciPy, numba and pyarrow")
    for kind in ("modes", "reactive", "curve-survival", "shard", "merge", "fit"):
        order = next(folder.glob(f"results/small/jobs/{kind}*"))
        seconds = wall_time(folder, "-m", "surfbranch.stages", order, repeats=9)[0]
        row(kind.partition("-")[0], f"{seconds:.2f}", f"{seconds / bare:.2f}")

    seconds, done = run(folder, "wide", {"ratios": {"from": 0.5, "to": 1.5, "points": 290}}, "--dry-run")
    row(f"Dry run of {done.stdout.partition('total')[2].split()[0]} jobs (s)", f"{seconds:.1f}")

    one, two = (run(folder, f"cores{n}", {"monte_carlo": SIMULATION}, "--cores", str(n))[0] for n in (1, 2))
    same = pd.DataFrame.equals(*(pd.read_parquet(folder / f"results/cores{n}/curves.parquet") for n in (1, 2)))
    row("Two cores over one, whole workflow", f"{one / two:.2f}", "identical" if same else "DIFFERENT")
    model = surfbranch.Model(PAPER, ratio=1)
    model.simulate(TIMES, 10)
    (one, first), (two, second) = (
        timed(lambda n=n: model.simulate(TIMES, 3 * 10**6, threads=n), 2, time.perf_counter) for n in (1, 2)
    )
    row("Two cores over one, Model.simulate", f"{one / two:.2f}", "identical" if first.equals(second) else "DIFFERENT")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
