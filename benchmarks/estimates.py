"""The CPU time that `surfbranch check` predicts, against that of the run: python benchmarks/estimates.py [study ...]

All studies take about 20 CPU minutes. It fails if an estimate is off by more than a factor of 3.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import yaml
from common import np, row
from workflows import ANNULUS, run

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from hard_shapes import box_mesh  # noqa: E402
from shapes import ABSORBING, CATALYTIC, REFLECTING  # noqa: E402

FACTOR = 3
UNITS = {"s": 1, "min": 60, "h": 3600}
EXAMPLES = ROOT / "workflow/examples"
STUDIES = {
    "paper": yaml.safe_load((ROOT / "config.yaml").read_text()),
    **{
        name: yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())
        for name in ("basic", "sweep", "open_problems", "patchy", "cell", "ball")
    },
    "long_sweep": ANNULUS | {"ratios": {"from": 0.5, "to": 1.5, "points": 101}, "generating": [0.5]},
    "thin_rod": {
        "domain": {"shape": "mesh", "file": "rod.msh", "boundaries": {1: CATALYTIC, 2: ABSORBING, 3: REFLECTING}},
        "ratios": [1],
        "times": {"max": 1, "points": 21},
        "monte_carlo": {"walk": {"trees_per_shard": 1000, "trajectories": 0}},
        "figures": {"draw": False},
    },
}


def main(folder, names):
    shutil.copy(EXAMPLES / "cell.msh", folder)
    box_mesh([np.linspace(0, 1, 51), [0, 1e-3], [0, 1e-3]], file=folder / "rod.msh")
    row("Study", "Predicted (s)", "Measured (s)", "Predicted over measured", "CPU time of check (s)")
    ratios = []
    for name in names:
        check = run(folder, name, STUDIES[name], command="check")
        number, unit = re.search(r"([\d.,]+) (s|min|h) of CPU time", check.text).groups()
        predicted, measured = float(number.replace(",", "")) * UNITS[unit], run(folder, name, STUDIES[name]).cpu
        ratios.append(predicted / measured)
        row(name, f"{predicted:.0f}", f"{measured:.0f}", f"{ratios[-1]:.2f}", f"{check.cpu:.0f}")
    return not all(1 / FACTOR <= ratio <= FACTOR for ratio in ratios)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(main(Path(name), sys.argv[1:] or STUDIES))
