"""What a sweep costs as a workflow: python benchmarks/sweeps.py [--against SRC]. Needs two idle cores.

The sweep has the solver alone, in the paper's annulus, with one s, one Q_k, two moments and no figures. Compiled code
is warm. SRC is the `src` folder of another checkout, which then runs the shorter sweep too.
"""

import argparse
import tempfile
from pathlib import Path

from common import row
from workflows import ANNULUS, run

STUDY = ANNULUS | {"generating": [0.5], "probabilities": [1], "moments": [1, 2]}


def sweep(folder, name, points, source=None):
    return run(folder, name, STUDY | {"ratios": {"from": 0.5, "to": 1.5, "points": points}}, source=source)


def main(folder, against):
    row("Version", "Ratios", "Wall time (s)", "CPU time (s)", "CPU time over the first row's", "Lines printed")
    first = None
    for name, points, source in [("this", 101, None), ("this", 1000, None)] + [("other", 101, against)] * bool(against):
        sweep(folder, f"warm-{name}", 3, source)
        spent = sweep(folder, f"{name}-{points}", points, source)
        first = first or spent
        times = f"{spent.wall:.0f}", f"{spent.cpu:.0f}", f"{spent.cpu / first.cpu:.1f}"
        row(name, points, *times, len(spent.text.splitlines()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=lambda text: Path(text).absolute(), metavar="SRC")
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), parser.parse_args().against)
