"""Stage 4: simulation. A shard is a range of trees, so its sums do not depend on how the others are cut."""

import time

import numpy as np

from surfbranch.accuracy.estimate import REFUSED
from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError, InputError, MemoryShortage
from surfbranch.longtime.asymptotes import Asymptotes
from surfbranch.montecarlo.estimates.histogram import limit_histogram
from surfbranch.montecarlo.simulation import Simulation
from surfbranch.stages.job import Job, Task, for_each_task
from surfbranch.stages.physics import Physics
from surfbranch.tables.chunks import Outcome
from surfbranch.tables.layout import CURVES, SCALARS, joined, reliability, rows
from surfbranch.tables.refusals import Refusal
from surfbranch.theory.quantities import Request

PROGRESS_SECONDS = 10


def _simulation(physics: Physics, times: Array, request: Request) -> Simulation:
    task = physics.task
    return physics.computation.simulation(
        physics.founders, times, request, task["sampler"], task["seed"], task["layers"]
    )


def _unless_refused(physics: Physics, times: Array, request: Request) -> Simulation | Refusal:
    """A sampler that cannot take a model says so when it is made."""
    try:
        return _simulation(physics, times, request)
    except MemoryShortage:
        raise
    except (AccuracyError, InputError) as cause:
        return Refusal(name := physics.task["sampler"], 1, (f"{name}: {cause}",))


def _may_grow(physics: Physics) -> bool:
    problem = physics.computation.problem
    return problem is None or problem.regime == "supercritical"


@for_each_task
def shard(job: Job, task: Task) -> Outcome:
    physics, request = Physics(job, task), Request(**{key: tuple(one) for key, one in task["request"].items()})
    trees = task["trees"][_may_grow(physics)]
    first, simulation = task["shard"] * trees, _unless_refused(physics, physics.times, request)
    if isinstance(simulation, Refusal):
        return Outcome(facts={"refusal": simulation})
    simulation.run(0, 0)  # compiles, so that the time left is not judged by that
    began = latest = time.monotonic()

    def progress(done: int) -> None:
        nonlocal latest
        if (now := time.monotonic()) - latest >= PROGRESS_SECONDS and done < trees:
            left, latest = (now - began) * (trees - done) / done, now
            job.say(f"shard ({job.doing}): {done / trees:.0%} of {trees:,} trees, about {left:.0f} s left")

    sums = simulation.run(first, first + trees, progress=progress)
    facts = {"trees": [first, first + trees], "columns": request.columns, "labels": physics.labels}
    return Outcome(arrays=sums._asdict(), facts=facts)


@for_each_task
def trajectories(job: Job, task: Task) -> Outcome:
    physics = Physics(job, task)
    if isinstance(simulation := _unless_refused(physics, physics.times, Request()), Refusal):
        return Outcome(joined(CURVES, []))
    sizes = simulation.trajectories(0, task["trees"])
    tree, census = np.nonzero(~np.isnan(sizes))
    labels = {"quantity": "population", "method": task["sampler"], **physics.labels}
    return Outcome(rows(CURVES, index=tree, t=physics.times[census], value=sizes[tree, census], **labels))


@for_each_task
def histogram(job: Job, task: Task) -> Outcome:
    """The simulated density of N / N_1 among all trees, in a supercritical model."""
    physics, tables = Physics(job, task), []

    def sizes_at(t: float) -> Array:
        simulation = _simulation(physics, np.array([t / physics.model.diffusivity]), Request())
        return simulation.trajectories(0, task["trees"])[:, 0]

    labels, refused = {"quantity": "limit_density", "method": task["sampler"], **physics.labels}, []
    try:
        founders, solver = physics.founders, physics.computation.solver
        if _may_grow(physics) and (side := Asymptotes(solver.resolved(founders), founders)).unit > 0:
            centres, density, error, reliable = limit_histogram(side, sizes_at)
            note = reliability(reliable)
            tables.append(rows(SCALARS, index=centres, value=density, error=error, note=note, **labels))
    except (AccuracyError, InputError) as cause:
        tables.append(rows(SCALARS, note=REFUSED, **labels))
        refused.append(Refusal("the histogram of N / N_1", 1, (f"the histogram of N / N_1: {cause}",)))
    return Outcome(joined(SCALARS, tables), facts={"refusals": refused})
