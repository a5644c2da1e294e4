"""surfbranch and its peers side by side, on the paper's critical annulus. Takes about 9 minutes.

The peers are installed into benchmarks/.peers on the first run. The plot goes to results/error_against_time.png.
"""

import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

from common import PAPER, TIMES, np, row, surfbranch, timed
from matplotlib.figure import Figure

from surfbranch import model as interface
from surfbranch.volterra import collocation

HERE = Path(__file__).parent
PEERS = HERE / ".peers"
# Particles in a critical tree up to t = 10, on average.
LIVES_PER_TREE = 222


def peer(script, *arguments):
    if not (PEERS / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", PEERS], check=True)
        subprocess.run([PEERS / "bin/pip", "install", "--quiet", "py-pde", "smoldyn==2.74"], check=True)
        (PEERS / "installed").touch()
    command = [PEERS / "bin/python", HERE / "peers" / f"{script}.py", *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def from_scratch(times=TIMES, **options):
    """A new Model that finds no kernel and no weights from an earlier one."""
    interface.shared_arrays.cache_clear()
    collocation._assemble_cached.cache_clear()
    return surfbranch.Model(PAPER, ratio=1, **options).survival(times)


def forces():
    """Errors are against the shell that a logarithmic potential makes of the annulus."""
    plain, exact = timed(from_scratch, 30)[0], surfbranch.Model(surfbranch.Shell(0.1, 1), ratio=1).survival(TIMES)
    row("Potential", "CPU time (ms)", "Over the plain curve's", "Error estimate", "True error")
    for potential in ("-log(r)", "2 * r", "3 * exp(-((r - 0.6) / 0.15)^2)"):
        seconds, values = timed(lambda potential=potential: from_scratch(potential=potential, tolerance=1e-8), 10)
        table = surfbranch.Model(PAPER, ratio=1, potential=potential).solve(TIMES).query("quantity == 'survival'")
        error = f"{np.abs(values / exact - 1).max():.0e}" if "log" in potential else ""
        row(
            potential,
            f"{1e3 * seconds:.0f}",
            f"{seconds / plain:.1f}",
            f"{(table.error / table.value).max():.0e}",
            error,
        )


def peak_memory(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def solvers():
    """Errors are measured against the Chebyshev solver with 48 nodes, which shares nothing with surfbranch."""
    *chebyshev, finest = peer("chebyshev", 12, 16, 24, 32, 48)
    runs = {"Chebyshev": chebyshev, "py-pde": peer("finite_volumes", 64, 256, 1024, 4096), "the paper's scheme": []}
    for step in (1e-2, 1e-3, 1e-4):
        seconds, values = timed(lambda step=step: from_scratch(step=step), 2)
        runs["the paper's scheme"].append({"size": step, "values": values[[20, 200]], "seconds": seconds})
    ours, values = timed(from_scratch, 30)
    runs["surfbranch"] = [{"size": "default", "values": values[[20, 200]], "seconds": ours}]
    row("Solver", "Size", "Relative error", "CPU time (ms)", "Over surfbranch's")
    for name, results in runs.items():
        for run in results:
            run["error"] = np.abs(np.divide(run["values"], finest["values"]) - 1).max()
            row(name, run["size"], f"{run['error']:.0e}", f"{1e3 * run['seconds']:.1f}", f"{run['seconds'] / ours:.1f}")

    row("Scaling", "Measured")
    sweep = timed(lambda: [surfbranch.Model(PAPER, ratio=r).survival(TIMES) for r in np.linspace(0.5, 1.5, 1000)])[0]
    row("1,000 ratios, ms each", f"{sweep:.2f}")
    row("t = 1e6 over t = 10", f"{timed(lambda: from_scratch(TIMES * 1e5), 10)[0] / ours:.1f}")
    few, many = (lambda n=n: from_scratch(np.linspace(0, 10, n)) for n in (2001, 20001))
    row("20,001 times over 2,001: time", f"{timed(many, 5)[0] / timed(few, 5)[0]:.1f}")
    row("20,001 times over 2,001: memory", f"{peak_memory(many) / peak_memory(few):.1f}")
    model = surfbranch.Model(PAPER, ratio=1)
    for k_max in (1000, 10_000):
        row(
            f"Distribution to k = {k_max:,}, s", f"{timed(lambda k_max=k_max: model.distribution(10, k_max), 2)[0]:.2f}"
        )
    return runs


def samplers():
    """For the plot, each estimates the mean at t = 1. Its error is its bias and its standard error together."""
    model = surfbranch.Model(PAPER, ratio=1)
    exact, baseline = model.moment(1, 1.0), LIVES_PER_TREE * peer("layer_walk", 1e-4, 20_000)["seconds"]
    row("Sampler", "CPU time per tree to t = 10 (us)", "Speed over the paper's walk")
    row("the paper's walk, layer 1e-4", f"{1e6 * baseline:,.0f}", 1)
    runs = {}
    for name, trees in (("renewal", 10**6), ("walk", 10**5)):

        def simulate(times, trees, name=name):
            return model.simulate(times, trees, sampler=name, threads=1)

        simulate(TIMES, 10)
        seconds = timed(lambda trees=trees: simulate(TIMES, trees), 3)[0] / trees
        row(name, f"{1e6 * seconds:.2f}", f"{baseline / seconds:,.0f}")
        runs[name] = []
        for count in (trees // 10, trees, 10 * trees):
            seconds, table = timed(lambda count=count: simulate([1.0], count))
            runs[name].append(table.query("quantity == 'moment'").iloc[0].to_dict() | {"seconds": seconds})
    runs["Smoldyn"] = peer("fixed_steps", 1e-3, 1e-4, 1e-5)
    row("Smoldyn's step", "CPU time per tree to t = 1 (us)", "Bias of the mean at t = 1")
    for run in runs["Smoldyn"]:
        bias = f"{run['value'] / exact - 1:+.0%} ± {run['error'] / exact:.0%}"
        row(run["size"], f"{1e6 * run['seconds'] / run['trees']:,.0f}", bias)
    for run in (run for results in runs.values() for run in results):
        run["error"] = np.hypot(run["value"] - exact, run["error"]) / exact
    return runs


def plot(panels):
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    styles = list(zip(["#0072B2", "#E69F00", "#009E73", "#000000"], "os^*", strict=True))
    corners = "center left", "lower right"
    for axes, (title, runs), corner in zip(figure.subplots(1, 2), panels.items(), corners, strict=True):
        for (name, results), (colour, marker) in zip(runs.items(), styles, strict=False):
            points = [[run[key] for run in results] for key in ("seconds", "error")]
            axes.loglog(*points, color=colour, marker=marker, markersize=11 if marker == "*" else 5, label=name)
        axes.set(title=title, xlabel="CPU time (s)", ylabel="relative error")
        axes.legend(frameon=False, fontsize=9, loc=corner, bbox_to_anchor=(0, 0, 1, 0.7))
    figure.savefig(HERE.parent / "results/error_against_time.png", dpi=110)


if __name__ == "__main__":
    forces()
    plot({"Solvers: survival at t = 1 and 10": solvers(), "Samplers: mean population at t = 1": samplers()})
