"""What bounding a smooth formula costs, against a release that only sampled it. Takes about 5 minutes on one core.

Each case makes a new model and computes a survival curve. The two versions take turns, and the least CPU time of each
counts. The exit status is 1 if a ratio misses the target.
"""

import json
import sys

from common import PAPER, TIMES, np, row, surfbranch, timed
from versions import ask, servers

RELEASE, TARGET = "db7aee0", 1.3


def holed(body, dimension):
    def wall(x, radius, kind):
        return {body: {"center": [x, 0, 0][:dimension], "radius": radius}, "kind": kind}

    return lambda: surfbranch.Composite(wall(0, 1, "absorbing"), [wall(0.3, 0.2, "catalytic")])


BARRIER, SLOPES = "3 * exp(-((r - 0.6) / 0.15)^2)", ("x + sin(2 * y)", "1 + x^2")
# The shape, the potential and the factor, the trees of a walk, and the turns.
CASES = {
    "Annulus, `2 * r`": (lambda: PAPER, ("2 * r", None), 0, 15),
    "Annulus, `-log(r)`": (lambda: PAPER, ("-log(r)", None), 0, 15),
    "Annulus, a barrier of 3 kT": (lambda: PAPER, (BARRIER, None), 0, 15),
    "Shell, a wave and a slow core": (
        lambda: surfbranch.Shell(0.2, 1),
        ("sin(6 * r)", "1 - 0.8 * exp(-9 * r^2)"),
        0,
        15,
    ),
    "Disk with a hole": (holed("circle", 2), SLOPES, 0, 4),
    "Ball with a hole": (holed("sphere", 3), SLOPES, 0, 1),
    "Walk in the annulus, the barrier": (lambda: PAPER, (BARRIER, None), 1000, 4),
    "Walk in the disk with a hole": (holed("circle", 2), SLOPES, 3000, 3),
}


def serve():
    for line in sys.stdin:
        name, turn = json.loads(line)
        shape, (potential, factor), trees, _ = CASES[name]

        def compute(shape=shape, potential=f"{1 + 1e-3 * turn} * ({potential})", factor=factor, trees=trees):
            """The potential differs in each turn, so that no cache serves it."""
            model = surfbranch.Model(shape(), qc=1, potential=potential, diffusivity_factor=factor)
            return model.simulate([1], trees, sampler="walk", threads=1) if trees else model.survival(TIMES)

        print(json.dumps(timed(compute)[0]), flush=True)


def compare(*versions):
    row("Case", "Release (ms)", "Now (ms)", "Ratio")
    for name, (*_, turns) in CASES.items():
        old, new = np.min([[ask(one, name, turn) for one in versions] for turn in range(turns)], axis=0)
        row(name, f"{1e3 * old:,.0f}", f"{1e3 * new:,.0f}", f"{new / old:.2f}")
        yield new <= TARGET * old


if __name__ == "__main__":
    if sys.argv[1:] == ["serve"]:
        sys.exit(serve())
    with servers(__file__, RELEASE) as versions:
        sys.exit(not all(list(compare(*versions))))
