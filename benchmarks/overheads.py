"""What a job costs beyond its science, and what a second core gains. Needs two idle cores and 5 minutes."""

import re
import shlex
import tempfile
import time
from pathlib import Path

import pandas as pd
from common import PAPER, TIMES, row, surfbranch, timed
from workflows import ANNULUS, python, run

STUDY = ANNULUS | {"ratios": 1}
SIMULATION = {"renewal": {"shards": 4, "trees_per_shard": 16e6, "trajectories": 0}}
TIMED = ("modes", "reactive", "curve", "shard", "merge")


def main(folder):
    small = STUDY | {"moments": [1], "monte_carlo": {"renewal": {"trees_per_shard": 1000}}}
    run(folder, "small", small)
    printed = run(folder, "small", small, "--dry-run", "--forceall", "--printshellcmds").text
    jobs = {
        rule: shlex.split(words) for words, rule in re.findall(r" (-m surfbranch.stages .*?/logs/(\w+).*)", printed)
    }
    bare = min(python(folder, "-c", "import numpy, scipy, numba, pyarrow").cpu for _ in range(9))
    row("Job", "Whole time (s)", "Over importing NumPy, SciPy, numba and pyarrow")
    for kind in TIMED:
        seconds = min(python(folder, *jobs[kind]).cpu for _ in range(9))
        row(kind, f"{seconds:.2f}", f"{seconds / bare:.2f}")

    study = STUDY | {"monte_carlo": SIMULATION}
    one, two = (run(folder, f"cores{n}", study, "--cores", str(n)).wall for n in (1, 2))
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
