"""Stage 4: simulation. A shard is a range of trees, so its sums do not depend on how the others are cut."""

import math
import time

import numpy as np

from surfbranch.arrays import Array
from surfbranch.domains.domain import Walking, make_sampler
from surfbranch.montecarlo.request import Request
from surfbranch.montecarlo.simulation import Simulation
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.tables.arrays import write_arrays
from surfbranch.tables.layout import CURVES, SCALARS, joined, rows
from surfbranch.theory.asymptotes import Asymptotes

PROGRESS_SECONDS = 10
# N / N_1 is sampled once survivors number this many on average, and the doomed trees, which would swell the first
# bin, have had time to die; unless growth makes that too costly. A bin is a quarter of the survivors' mean.
HISTOGRAM_SIZE = 500
DYING_FOLDS, GROWING_FOLDS = 5, 8
HISTOGRAM_EDGES = np.arange(25) / 4


def _simulation(physics: Physics, times: Array, request: Request) -> Simulation:
    settings, problem = physics.settings, physics.problem
    walking = Walking(physics.diffusivity * times[times > 0].min(), *settings.get("layers", ()))
    starts = [cohort.start for cohort in physics.founders]
    sampler = make_sampler(physics.domain, settings["sampler"], problem.qc, starts, walking)
    return Simulation(sampler, problem, physics.diffusivity, physics.founders, times, request, settings["seed"])


def shard(job: Job) -> None:
    physics, settings = Physics(job), job.settings
    request = Request(*map(tuple, settings["request"]))
    trees = settings["trees"][physics.problem.regime == "supercritical"]
    first, simulation = settings["shard"] * trees, _simulation(physics, physics.times, request)
    simulation.run(0, 0)  # compiles, so that the time left is not judged by that
    began = latest = time.monotonic()

    def progress(done: int) -> None:
        nonlocal latest
        if (now := time.monotonic()) - latest >= PROGRESS_SECONDS and done < trees:
            left, latest = (now - began) * (trees - done) / done, now
            job.say(f"{job.order['title']}: {done / trees:.0%} of {trees:,} trees, about {left:.0f} s left")

    sums = simulation.run(first, first + trees, progress=progress)
    facts = job.facts(trees=[first, first + trees], columns=request.columns, labels=physics.labels)
    write_arrays(job.outputs[0], sums._asdict(), facts)


def trajectories(job: Job) -> None:
    physics = Physics(job)
    sizes = _simulation(physics, physics.times, Request()).trajectories(0, job.settings["trees"])
    tree, census = np.nonzero(~np.isnan(sizes))
    labels = {"quantity": "population", "method": job.settings["sampler"], **physics.labels}
    job.write_rows(rows(CURVES, index=tree, t=physics.times[census], value=sizes[tree, census], **labels))


def histogram(job: Job) -> None:
    """The simulated density of N / N_1 among all trees, in a supercritical model."""
    physics, trees, tables = Physics(job), job.settings["trees"], []
    problem = physics.problem
    if problem.regime == "supercritical" and (side := Asymptotes(problem, physics.founders)).unit > 0:
        limit = side.amplitude("survival", None)
        growth = -problem.lambda0
        settled = min(DYING_FOLDS / problem.dying_rate, GROWING_FOLDS / growth)
        t = max(math.log(HISTOGRAM_SIZE * limit / side.unit) / growth, settled)
        sizes = _simulation(physics, np.array([t / physics.diffusivity]), Request()).trajectories(0, trees)[:, 0]
        edges = HISTOGRAM_EDGES / limit
        counts = np.histogram(sizes[sizes > 0] * math.exp(problem.lambda0 * t) / side.unit, edges)[0]
        unit, note = 1 / (trees * edges[1]), np.where(counts < 50, "unreliable", "")
        error = np.sqrt(np.maximum(counts, 1) * (1 - counts / trees)) * unit
        labels = {"quantity": "limit_density", "method": job.settings["sampler"], **physics.labels}
        tables.append(
            rows(SCALARS, index=edges[1:] - edges[1] / 2, value=counts * unit, error=error, note=note, **labels)
        )
    job.write_rows(joined(SCALARS, tables))
