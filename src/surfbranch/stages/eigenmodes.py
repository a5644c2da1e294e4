"""Stage 1: the critical rate, the principal modes, and lambda0 over the plane of rates."""

from functools import partial

import numpy as np
import pyarrow as pa

from surfbranch.arrays import Array
from surfbranch.domains import absorption
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.tables.layout import EIGENVALUE_MAP, SCALARS, rates, rows, scalar_rows
from surfbranch.theory.problem import Problem


def spectrum(job: Job) -> None:
    physics = Physics(job)
    physics.domain.prepare_modes()
    physics.hand_on()


def _mode_numbers(name: str, problem: Problem) -> Array:
    slope = {"breeding": problem.slope, "neutral": 0.0, "absorbing": -problem.qc}[name]
    mode = problem.medium.mode(slope)
    return np.array([mode.eigenvalue, mode.integral, problem.cubic_overlap(mode), mode.profile.at("catalytic")])


def modes(job: Job) -> None:
    physics = Physics(job)
    solver = physics.solver()
    medium = solver.medium
    scalars = [("lambda0", None, *solver.lambda0()[:2])]
    scale = medium.eigenvalue(0.0) + solver.problem.decay
    for name in ("breeding", "neutral", "absorbing"):
        values, errors, *_ = solver.numbers(
            f"the {name} mode", partial(_mode_numbers, name), np.array([scale, 0, 0, 0])
        )
        parts = ("eigenvalue", "c0", "q0", "u0")
        scalars += [(f"{name}_{part}", None, v, e) for part, v, e in zip(parts, values, errors, strict=True)]
    dying = solver.numbers("the dying rate", lambda problem: problem.dying_rate, scale).times(solver.diffusivity)
    scalars.append(("dying_rate", None, *dying[:2]))
    steklov = solver.numbers("the Steklov eigenvalue", lambda problem: problem.medium.steklov(0.0))
    shared = [("qc_crit", None, *solver.qc_crit()[:2]), ("steklov_eigenvalue", None, *steklov[:2])]
    table = pa.concat_tables([scalar_rows(shared), scalar_rows(scalars, **rates(solver.problem))])
    job.write_rows(table, regime=solver.problem.regime)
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
