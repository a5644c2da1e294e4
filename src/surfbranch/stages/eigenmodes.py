"""Stage 1: the critical rate, the principal modes, and lambda0 over the plane of rates."""

import pyarrow as pa

from surfbranch.domains import absorption
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.stages.refusals import refusals
from surfbranch.tables.layout import EIGENVALUE_MAP, SCALARS, rates, rows, solved_rows
from surfbranch.theory.results import critical_results, mode_results


def spectrum(job: Job) -> None:
    physics = Physics(job)
    physics.domain.prepare_modes()
    physics.hand_on()


def modes(job: Job) -> None:
    physics = Physics(job)
    solver, problem = physics.solver(), physics.solvable
    shared, own = list(critical_results(solver)), list(mode_results(solver))
    table = pa.concat_tables([solved_rows(SCALARS, shared), solved_rows(SCALARS, own, **physics.labels)])
    job.write_rows(table, regime=problem and problem.regime, refusals=refusals(shared + own))
    physics.hand_on()


def eigenvalue_map(job: Job) -> None:
    physics = Physics(job)
    decay = job.settings["decay"] / physics.diffusivity
    lines = absorption.eigenvalue_rows(physics.domain, physics.offspring.excess, decay)
    job.write_rows(pa.concat_tables(rows(EIGENVALUE_MAP, **line._asdict()) for line in lines))


def balance(job: Job) -> None:
    physics = Physics(job)
    qa, error, note = absorption.balance(physics.domain, physics.problem)
    labels = {"quantity": "balancing_qa", "method": "solver", **rates(physics.problem)}
    job.write_rows(rows(SCALARS, value=qa, error=error, note=note, **labels))
