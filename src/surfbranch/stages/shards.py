"""Stage 4: simulation. A shard is a range of trees, so its sums do not depend on how the others are cut."""

import time

import numpy as np

from surfbranch.arrays import Array
from surfbranch.domains.simulating import make_simulation
from surfbranch.errors import AccuracyError
from surfbranch.longtime.asymptotes import Asymptotes
from surfbranch.montecarlo.estimates.histogram import limit_histogram
from surfbranch.montecarlo.request import Request
from surfbranch.montecarlo.simulation import Simulation
from surfbranch.montecarlo.trees.control import Unsolved
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.stages.refusals import Refusal
from surfbranch.tables.arrays import write_arrays
from surfbranch.tables.layout import CURVES, SCALARS, joined, reliability, rows
from surfbranch.theory.estimate import REFUSED

PROGRESS_SECONDS = 10


def _simulation(physics: Physics, times: Array, request: Request) -> Simulation:
    settings = physics.settings
    problem = physics.solvable or Unsolved(settings["qc"], physics.offspring, settings["decay"] / physics.diffusivity)
    model = physics.domain, problem, physics.diffusivity, physics.founders
    return make_simulation(*model, times, request, settings["sampler"], settings["seed"], settings.get("layers", ()))


def _may_grow(physics: Physics) -> bool:
    return physics.solvable is None or physics.solvable.regime == "supercritical"


def shard(job: Job) -> None:
    physics, settings = Physics(job), job.settings
    request = Request(*map(tuple, settings["request"]))
    trees = settings["trees"][_may_grow(physics)]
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
    physics, tables = Physics(job), []

    def sizes_at(t: float) -> Array:
        simulation = _simulation(physics, np.array([t / physics.diffusivity]), Request())
        return simulation.trajectories(0, job.settings["trees"])[:, 0]

    labels, refused = {"quantity": "limit_density", "method": job.settings["sampler"], **physics.labels}, []
    try:
        founders = physics.founders
        if _may_grow(physics) and (side := Asymptotes(physics.solver().resolved(founders), founders)).unit > 0:
            centres, density, error, reliable = limit_histogram(side, sizes_at)
            note = reliability(reliable)
            tables.append(rows(SCALARS, index=centres, value=density, error=error, note=note, **labels))
    except AccuracyError as cause:
        tables.append(rows(SCALARS, note=REFUSED, **labels))
        refused.append(Refusal("the histogram of N / N_1", 1, (f"the histogram of N / N_1: {cause}",)))
    job.write_rows(joined(SCALARS, tables), refusals=refused)
