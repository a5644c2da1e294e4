"""Stage 1: the critical rate, the principal modes, and lambda0 over the plane of rates."""

import numpy as np
import pyarrow as pa

from surfbranch.accuracy.control import Balance
from surfbranch.accuracy.estimate import REFUSED
from surfbranch.accuracy.results import critical_results, mode_results
from surfbranch.domains import absorption
from surfbranch.domains.pixelation import pixelation
from surfbranch.errors import AccuracyError
from surfbranch.stages.job import Job, Task, for_each_task
from surfbranch.stages.physics import MESH, Physics
from surfbranch.tables.chunks import Outcome
from surfbranch.tables.layout import EIGENVALUE_MAP, SCALARS, joined, rows, solved_rows
from surfbranch.tables.refusals import Refusal, refusals


@for_each_task
def spectrum(job: Job, task: Task) -> Outcome:
    physics = Physics(job, task)
    # Forcing this job renews the finer models too.
    physics.known.forget()
    if name := task["domain"].get("file"):
        physics.known[MESH] = np.frombuffer(job.files[name], np.uint8)
    return physics.prepared(physics.domain.prepare_modes)


@for_each_task
def modes(job: Job, task: Task) -> Outcome:
    physics = Physics(job, task, bulk=task["image"])
    solver, problem = physics.computation.solver, physics.computation.problem
    pixels = pixelation(physics.domain, solver)
    shared = [*critical_results(solver), *pixels.results("qc_crit")]
    own = [*mode_results(solver), *pixels.results("lambda0")]
    table = pa.concat_tables([solved_rows(SCALARS, shared), solved_rows(SCALARS, own, **physics.labels)])
    facts = {"regime": problem and problem.regime, "pixels": [(pixels.error, text) for text in pixels.warnings]}
    return Outcome(table, facts=facts | {"refusals": refusals(shared + own)})


@for_each_task
def eigenvalue_map(job: Job, task: Task) -> Outcome:
    physics = Physics(job, task, bulk=True)
    excess, decay = physics.model.law.excess, physics.model.decay / physics.model.diffusivity
    try:
        lines, refused = list(absorption.eigenvalue_rows(physics.domain, excess, decay)), []
    except AccuracyError as error:
        lines, refused = [], [Refusal("eigenvalue_map", 1, (f"eigenvalue_map: {error}",))]
    for line in lines:
        if line.reason:
            count = int(np.isnan([*line.lambda0, line.qc_crit]).sum())
            refused.append(Refusal("eigenvalue_map", count, (f"eigenvalue_map: {line.reason}",)))
    table = joined(EIGENVALUE_MAP, [rows(EIGENVALUE_MAP, **line._asdict()) for line in lines])
    return Outcome(table, facts={"refusals": refused})


@for_each_task
def balance(job: Job, task: Task) -> Outcome:
    physics, name, refused = Physics(job, task), "balancing_qa", []
    labels = {"quantity": name, "method": "solver", **physics.labels}
    try:
        qa, error, note = absorption.balance(physics.domain, physics.computation.solver)
    except AccuracyError as cause:
        qa, error, note = Balance(np.nan, note=REFUSED)
        refused.append(Refusal(name, 1, (f"{name}: {cause}",)))
    return Outcome(rows(SCALARS, value=qa, error=error, note=note, **labels), facts={"refusals": refused})
