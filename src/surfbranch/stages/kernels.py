"""Stage 2: the kernels. The neutral ones serve the whole sweep."""

import numpy as np

from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.tables.layout import CURVES, joined, rows

# The paper's kernels are listed at these multiples of the mixing time, so that the study's times do not rerun them.
KERNEL_TIMES = np.geomspace(1e-3, 1e3, 121)


def neutral(job: Job) -> None:
    physics = Physics(job, bulk=True)
    physics.prepare(physics.domain.prepare_kernels)


def start(job: Job) -> None:
    physics = Physics(job, bulk=True)
    physics.prepare(lambda: physics.domain.prepare_start(physics.founders[0].start))


def reactive(job: Job) -> None:
    physics = Physics(job)
    times = KERNEL_TIMES * physics.domain.medium.mixing_time / physics.diffusivity
    kernels = physics.domain.reactive_kernels(physics.problem, physics.founders[0].start, physics.diffusivity * times)
    tables = [
        rows(CURVES, quantity=name, method="solver", t=times, value=values, error=errors, **physics.labels)
        for name, values, errors in kernels
    ]
    job.write_rows(joined(CURVES, tables))
    physics.hand_on()
