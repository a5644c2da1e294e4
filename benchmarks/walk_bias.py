"""Measure the bias and the cost of the sampler `walk` at its defaults, on one core.

radial     single lives in radial shapes, against their exact law
general    single lives in composite shapes and meshes that behave like a radial shape
forces     single lives under a potential and a varying diffusivity, at the default step and at four times that
transport  single lives with flows, membranes and periodic faces, at 8, 4 and 1 times the default step
trees      survival and mean population, against the reference values or the finite elements

The exit status is 1 if a mean is more than 3 standard errors off, or a law fails Pearson's test at 0.1%.
"""

import argparse
import math
import sys
import time
from functools import partial
from pathlib import Path

from surfbranch import Annulus, Interval, Model, Shell
from surfbranch.montecarlo.lives import sample_lives
from surfbranch.montecarlo.walk.layers import STRIDE, Settings
from surfbranch.montecarlo.walk.making import walk_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from montecarlo import transport_cases
from montecarlo import walk_cases as cases

RADIAL = {"annulus": Annulus(0.1, 1), "annulus, qa = 3": Annulus(0.1, 1, qa=3), "shell": Shell(0.1, 1)}
FORCED = {
    "tilted interval": Interval(0, 1).with_landscape("2 * x", None),
    "annulus, barrier": Annulus(0.3, 1, qa=3).with_landscape("3 * exp(-((r - 0.6) / 0.2)^2)", None),
    "shell, slow core": Shell(0.3, 1).with_landscape("r^2", "0.2 + r"),
}
# Numbers of trees that give standard errors below 1% at these times.
TREES = {
    "eccentric": (1.6e7, [0.1, 1, 10]),
    "patchy_disk": (1e6, [0.1, 1, 10]),
    "l_shape": (6e5, [0.1, 1, 10]),
    "l_shape mesh": (6e5, [0.1, 1, 10]),
    "capped ball": (1e5, [0.1, 0.5]),
    "channel": (1.2e5, [0.1, 0.5]),
    "stirred": (1.6e5, [0.1, 0.5]),
    "nucleus": (2e6, [0.1, 1]),
}
TRANSPORTED = transport_cases.RADIAL | transport_cases.GENERAL
# By the multiple of the default step, that of the number of lives.
LONGER = {8: 5, 4: 10, 1: 1}
# Mirrors resolve no time below the resolution, so general shapes are judged from this D t on.
RESOLUTION = 0.01


def cost(sampler):
    """CPU seconds per life, with the code already compiled."""
    sample_lives(sampler, 1, seed=0)
    count, spent = 500, 0.0
    while spent < 0.5:
        count, began = 2 * count, time.process_time()
        sample_lives(sampler, count, seed=0)
        spent = time.process_time() - began
    return spent / count


def single_lives(name, shape, radial, count, resolution, stride=STRIDE):
    qc = cases.critical_rate(radial)
    sampler = walk_of(shape, ["catalytic"], Settings(qc, resolution, stride=stride))
    verdict = cases.judge(sampler, radial, qc, "catalytic", count, 0.0 if math.isinf(resolution) else resolution)
    columns = zip(("branching", "lifetime"), verdict[:2], verdict.deviations(), strict=True)
    means = "".join(
        f"  {label} {value:.6f} - {exact:.6f} = {deviation:+.2f} x {error:.1e}"
        for label, (value, exact, error), deviation in columns
    )
    print(f"{name:16}{means}  fit p = {verdict.fit:.3f}  {1e6 * cost(sampler):.3g} us a life", flush=True)
    return max(map(abs, verdict.deviations())) <= 3 and verdict.fit >= 1e-3


def forced_lives(name, count):
    """Longer steps show how the bias grows. They are not judged."""
    shape = FORCED[name]
    single_lives("longer steps", shape, shape, count, RESOLUTION, 4 * STRIDE)
    return single_lives(name, shape, shape, count, RESOLUTION)


def transported_lives(name, count):
    """Only the default step is judged. In the shear flow, the mean is that of the way that a particle is carried."""
    for multiple, share in LONGER.items():
        settings = partial(Settings, resolution=0.1, stride=multiple * STRIDE)
        if name == "shear":
            sampler = walk_of(transport_cases.sheared(), [(0.0, 0.0)], settings(2.0))
            ways = sample_lives(sampler, share * count, 0).places[:, 0] / 2.5 - 1
            rows = {"way": (ways.mean(), ways.std() / math.sqrt(len(ways)))}
        else:
            shape, radial, qc = TRANSPORTED[name]()
            exact = transport_cases.exact_lives(radial, qc, radial.catalytic_radius, 200)
            sampler = walk_of(shape, ["catalytic"], settings(qc))
            found = transport_cases.biases(sampler, exact, share * count)
            rows = dict(zip(("branching", "lifetime", "square"), found, strict=True))
        means = "".join(f"  {label} {100 * bias:+.2f} +- {100 * error:.2f}%" for label, (bias, error) in rows.items())
        print(f"{name:20}{multiple} x{means}", f" {1e6 * cost(sampler):.3g} us a life" * (multiple == 1), flush=True)
    return all(abs(bias) <= 3 * error + 1e-9 for bias, error in rows.values())


def trees(name, multiple):
    count, times = int(multiple * TREES[name][0]), TREES[name][1]
    if name == "capped ball":
        rows = cases.against_solver(Model(cases.capped_ball(), ratio=1), times, count, "uniform")
    else:
        shape, ratio = cases.l_shape_mesh() if name == "l_shape mesh" else None, 0.9 if name == "stirred" else 1.0
        rows = cases.against_reference(name.removesuffix(" mesh"), shape, ratio, times, count, "uniform")
    for quantity, t, value, error, exact in rows:
        deviation = (value - exact) / error
        print(f"{name:16}{quantity:9} t = {t:<4} {value:.5f} - {exact:.5f} = {deviation:+.2f} x {error / exact:.2%}")
    return all(abs(value - exact) <= 3 * error for _, _, value, error, exact in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "part", choices=["radial", "general", "forces", "transport", "trees"], nargs="?", default="radial"
    )
    parser.add_argument(
        "--lives", type=float, help="lives in each shape (default: 1e8 radial, 2e4 transport, else 3e5)"
    )
    parser.add_argument("--trees", type=float, default=1, help="multiplies the number of trees in each shape")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="run these shapes alone")
    options = parser.parse_args()
    if options.part == "radial":
        count = int(options.lives or 1e8)
        jobs = {name: lambda name: single_lives(name, RADIAL[name], RADIAL[name], count, math.inf) for name in RADIAL}
    elif options.part == "general":
        count = int(options.lives or 3e5)
        jobs = {
            name: lambda name: single_lives(name, *cases.EQUIVALENTS[name](), count, RESOLUTION)
            for name in cases.EQUIVALENTS
        }
    elif options.part == "forces":
        jobs = {name: partial(forced_lives, count=int(options.lives or 3e5)) for name in FORCED}
    elif options.part == "transport":
        jobs = dict.fromkeys([*TRANSPORTED, "shear"], partial(transported_lives, count=int(options.lives or 2e4)))
    else:
        jobs = {name: lambda name: trees(name, options.trees) for name in TREES}
    if unknown := set(options.only or ()) - set(jobs):
        parser.error(f"unknown shapes {sorted(unknown)}; this part has {list(jobs)}")
    passed = [jobs[name](name) for name in options.only or jobs]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
