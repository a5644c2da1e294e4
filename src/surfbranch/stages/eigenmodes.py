"""Stage 1: the critical rate, the principal modes, and lambda0 over the plane of rates."""

import numpy as np
import pyarrow as pa

from surfbranch.domains import absorption
from surfbranch.domains.pixelation import pixelation
from surfbranch.errors import AccuracyError
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.stages.refusals import Refusal, refusals
from surfbranch.stages.store import forget_finer_models
from surfbranch.tables.layout import EIGENVALUE_MAP, SCALARS, joined, rows, solved_rows
from surfbranch.theory.control import Balance
from surfbranch.theory.estimate import REFUSED
from surfbranch.theory.results import critical_results, mode_results


def spectrum(job: Job) -> None:
    physics = Physics(job)
    forget_finer_models(job)
    physics.prepare(physics.domain.prepare_modes)


def modes(job: Job) -> None:
    physics = Physics(job, bulk="image" in job.settings["domain"])
    solver, problem = physics.solver(), physics.solvable
    pixels = pixelation(physics.domain, solver)
    shared = [*critical_results(solver), *pixels.results("qc_crit")]
    own = [*mode_results(solver), *pixels.results("lambda0")]
    table = pa.concat_tables([solved_rows(SCALARS, shared), solved_rows(SCALARS, own, **physics.labels)])
    warned = [(pixels.error, text) for text in pixels.warnings]
    job.write_rows(table, regime=problem and problem.regime, refusals=refusals(shared + own), pixels=warned)
    physics.hand_on()


def eigenvalue_map(job: Job) -> None:
    physics = Physics(job)
    decay = job.settings["decay"] / physics.diffusivity
    try:
        lines, refused = list(absorption.eigenvalue_rows(physics.domain, physics.offspring.excess, decay)), []
    except AccuracyError as error:
        lines, refused = [], [Refusal("eigenvalue_map", 1, (f"eigenvalue_map: {error}",))]
    for line in lines:
        if line.reason:
            count = int(np.isnan([*line.lambda0, line.qc_crit]).sum())
            refused.append(Refusal("eigenvalue_map", count, (f"eigenvalue_map: {line.reason}",)))
    job.write_rows(joined(EIGENVALUE_MAP, [rows(EIGENVALUE_MAP, **line._asdict()) for line in lines]), refusals=refused)


def balance(job: Job) -> None:
    physics, name, refused = Physics(job), "balancing_qa", []
    labels = {"quantity": name, "method": "solver", **physics.labels}
    try:
        qa, error, note = absorption.balance(physics.domain, physics.solver())
    except AccuracyError as cause:
        qa, error, note = Balance(np.nan, note=REFUSED)
        refused.append(Refusal(name, 1, (f"{name}: {cause}",)))
    job.write_rows(rows(SCALARS, value=qa, error=error, note=note, **labels), refusals=refused)
