"""The samplers against those of the first release, on one core. Takes about 6 minutes.

Efficiency is one over the variance times the CPU time. The two versions take turns, each in a process of its own, and
the least time of each counts. The exit status is 1 if a gain misses its target.
"""

import json
import sys

from common import PAPER, TIMES, np, row, surfbranch, timed
from versions import ROOT, ask, servers

RELEASE, TURNS = "e036bee", 3
CATALYTIC, ABSORBING, REFLECTING = ({"kind": kind} for kind in ("catalytic", "absorbing", "reflecting"))
TO_ONE = np.linspace(0, 1, 21)


def mesh(file, **boundaries):
    return surfbranch.Mesh(ROOT / "tests/geometry" / file, boundaries)


def patchy_disk():
    return surfbranch.load(ROOT / "tests/reference/patchy_disk.yaml").variants[0].shape


def ring(name):
    return mesh(f"meshes/{name}_41_text.msh", inner=CATALYTIC, outer=ABSORBING)


def rod():
    return mesh("files/thin_rod.msh", cat=CATALYTIC, abs=ABSORBING, wall=REFLECTING)


# The shape, its ratio, the sampler, the times, the trees in the release and now, and the target of the gain.
CASES = {
    "renewal, ratio 0.9": (lambda: PAPER, 0.9, "renewal", TIMES, (10**6, 10**6), 0),
    "renewal, ratio 1": (lambda: PAPER, 1, "renewal", TIMES, (2 * 10**6, 2 * 10**6), 2),
    "renewal, ratio 1.1": (lambda: PAPER, 1.1, "renewal", TIMES, (20_000, 500_000), 0),
    "walk, patchy disk": (patchy_disk, 1, "walk", TO_ONE, (20_000, 100_000), 5),
    "walk, second-order annulus": (lambda: ring("annulus"), 1, "walk", TO_ONE / 2, (6000, 40_000), 5),
    "walk, second-order shell": (lambda: ring("shell"), 1, "walk", TO_ONE / 2, (2000, 20_000), 0),
    "walk, thin rod": (rod, 1, "walk", TO_ONE, (20, 5000), 30),
}


def serve():
    """For each line of a case, its trees and a seed: the CPU time, and the variances of survival and of the mean."""
    models = {}
    for line in sys.stdin:
        name, trees, seed = json.loads(line)
        shape, ratio, sampler, times = CASES[name][:4]
        model = models[name] = models.get(name) or surfbranch.Model(shape(), ratio=ratio)

        def simulate(trees, model=model, times=times, sampler=sampler, seed=seed):
            return model.simulate(times, trees, sampler=sampler, seed=seed, threads=1)

        overhead = timed(lambda: simulate(1), 2)[0]
        seconds, table = timed(lambda trees=trees: simulate(trees))
        last = table[(table["t"] == times[-1]) & table["quantity"].isin(["survival", "moment"]) & (table["index"] != 2)]
        print(json.dumps([seconds - overhead, *(last["error"] ** 2).tolist()]), flush=True)


def compare(old, new):
    row("Case", "Release (us a tree)", "Now (us a tree)", "Gain for survival", "Gain for the mean", "Target")
    for name, (*_, sampler, _, trees, target) in CASES.items():
        runs = np.array(
            [
                [ask(one, name, count, seed) for one, count in zip((old, new), trees, strict=True)]
                for seed in range(TURNS)
            ]
        )
        seconds, variances = runs[..., 0].min(axis=0), runs[..., 1:].mean(axis=0)
        # At the critical rate the walk's trees have the same law in both, and a few of them give a poor variance.
        variances = np.outer(1 / np.array(trees), [1, 1]) if sampler == "walk" else variances
        gains = seconds[0] * variances[0] / (seconds[1] * variances[1])
        row(
            name,
            *(f"{1e6 * spent / count:,.2f}" for spent, count in zip(seconds, trees, strict=True)),
            *(f"{gain:.1f}" for gain in gains),
            target or "",
        )
        yield gains.min() >= target


if __name__ == "__main__":
    if sys.argv[1:] == ["serve"]:
        sys.exit(serve())
    with servers(__file__, RELEASE) as versions:
        sys.exit(not all(list(compare(*versions))))
