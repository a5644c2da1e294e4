"""Stage 2: the kernels. The neutral ones serve the whole sweep."""

import numpy as np

from surfbranch.stages.job import Job, Task, for_each_task
from surfbranch.stages.physics import Physics
from surfbranch.tables.chunks import Outcome
from surfbranch.tables.layout import CURVES, joined, rows

# The paper's kernels are listed at these multiples of the mixing time, so that the study's times do not rerun them.
KERNEL_TIMES = np.geomspace(1e-3, 1e3, 121)


@for_each_task
def neutral(job: Job, task: Task) -> Outcome:
    physics = Physics(job, task, bulk=True)
    return physics.prepared(physics.domain.prepare_kernels)


@for_each_task
def start(job: Job, task: Task) -> Outcome:
    physics = Physics(job, task, bulk=True)
    return physics.prepared(lambda: physics.domain.prepare_start(physics.founders[0].start))


@for_each_task
def reactive(job: Job, task: Task) -> Outcome:
    physics = Physics(job, task)
    problem, diffusivity = physics.computation.problem, physics.model.diffusivity
    if problem is None:
        return Outcome(joined(CURVES, []))
    times = KERNEL_TIMES * physics.domain.medium.mixing_time / diffusivity
    tables = [
        rows(CURVES, quantity=name, method="solver", t=times, value=values, error=errors, **physics.labels)
        for name, values, errors in physics.domain.reactive_kernels(
            problem, physics.founders[0].start, diffusivity * times
        )
    ]
    return Outcome(joined(CURVES, tables))
