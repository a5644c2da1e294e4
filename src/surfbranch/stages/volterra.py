"""Stage 3: the solver's curves and their long-time laws. Rows without a time are scalars."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from surfbranch.accuracy.results import Result, curve_results, extinction_results
from surfbranch.longtime.law_rows import law_curve, law_results
from surfbranch.longtime.laws import LongTime
from surfbranch.longtime.limit_rows import limit_rows
from surfbranch.stages.job import Job, Task, for_each_task
from surfbranch.stages.physics import Physics
from surfbranch.tables.chunks import Outcome
from surfbranch.tables.layout import CURVES, solved_rows
from surfbranch.tables.refusals import refusals
from surfbranch.theory.quantities import quantity_of


def _outcome(physics: Physics, results: Iterable[Result], **facts: Any) -> Outcome:
    results = list(results)
    return Outcome(solved_rows(CURVES, results, **physics.labels), facts={"refusals": refusals(results), **facts})


@for_each_task
def curve(job: Job, task: Task) -> Outcome:
    """One s, k or wall, with the quantities that come from the same fields."""
    bulk = quantity_of(task["quantities"][0][0]).bulk
    # Laws come from the default scheme, the only one that reaches their times.
    physics, schemed = Physics(job, task, bulk), Physics(job, {**task, "model": task["model"] | task["scheme"]}, bulk)
    long_time = LongTime(physics.computation.solver, physics.founders)
    results, laws, failures = list[Result](), [], []
    for quantity, index in task["quantities"]:
        results += curve_results(schemed.computation.solver, [(quantity, index)], physics.founders, physics.times)
        law, amplitudes = law_results(long_time, quantity, index)
        if law:
            laws.append(law._asdict())
            results.append(law_curve(law, physics.times))
        elif amplitudes:
            failures.append((quantity, index, *amplitudes[0].estimate.reasons))
        results += amplitudes
    return _outcome(physics, results, laws=laws, failed_laws=failures)


@for_each_task
def extinction(job: Job, task: Task) -> Outcome:
    physics = Physics(job, task)
    return _outcome(physics, extinction_results(physics.computation.solver, physics.founders, task["quantiles"]))


@for_each_task
def distribution(job: Job, task: Task) -> Outcome:
    physics, k_max = Physics(job, task), task["k_max"]
    times = physics.times
    estimate = physics.computation.solver.distribution(k_max, physics.founders, times)
    orders = np.repeat(np.arange(k_max + 1), len(times))
    head = Result("distribution", estimate.part(slice(-1)), orders, np.tile(times, k_max + 1))
    return _outcome(physics, [head, Result("tail_mass", estimate.part(-1), k_max, times)])


@for_each_task
def limits(job: Job, task: Task) -> Outcome:
    physics = Physics(job, task)
    return _outcome(physics, limit_rows(LongTime(physics.computation.solver, physics.founders), task["k_max"]))


@for_each_task
def density(job: Job, task: Task) -> Outcome:
    """The mean count in each region at the study's times, and the mean density along the domain's profile."""
    physics = Physics(job, task, bulk=True)
    solver, shape, times = physics.computation.solver, physics.domain.shape, physics.times[physics.times > 0]
    results = [
        Result(f"count:{name}", solver.curve("count", shape.region(region), physics.founders, times), t=times)
        for name, region in task["regions"].items()
    ]
    radii, snapshots = physics.domain.profile_radii(), np.array(task["snapshots"])
    if len(radii):
        estimate = solver.density(radii[:, None], physics.founders, snapshots)
        results.append(Result("density", estimate, np.tile(radii, len(snapshots)), np.repeat(snapshots, len(radii))))
    return _outcome(physics, results)
