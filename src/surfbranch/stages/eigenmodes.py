"""Stage 1: the critical rate, the principal modes, and lambda0 over the plane of rates."""

import math
from functools import partial

import numpy as np
import pyarrow as pa

from surfbranch import domains
from surfbranch.arrays import Array
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.tables.layout import EIGENVALUE_MAP, SCALARS, rates, rows, scalar_rows
from surfbranch.theory.asymptotes import cubic_overlap
from surfbranch.theory.medium import Medium, Options
from surfbranch.theory.problem import Problem

# Points of the map along qc and along qa. A domain that must be meshed anew for each qa gets few, at low accuracy.
MAP_RATES = 61
MAP_ABSORPTIONS = {True: 61, False: 7}
MAP_TOLERANCE = 1e-3


def spectrum(job: Job) -> None:
    physics = Physics(job)
    physics.domain.prepare_modes()
    physics.hand_on()


def _mode_numbers(name: str, problem: Problem) -> Array:
    slope = {"breeding": problem.slope, "neutral": 0.0, "absorbing": -problem.qc}[name]
    mode = problem.medium.mode(slope)
    return np.array([mode.eigenvalue, mode.integral, cubic_overlap(problem, slope), mode.profile.at("catalytic")])


def modes(job: Job) -> None:
    physics = Physics(job)
    solver = physics.solver()
    medium = solver.medium
    scalars = [("lambda0", None, *solver.lambda0()[:2])]
    scale = medium.eigenvalue(0.0) + solver.problem.decay
    for name in ("breeding", "neutral", "absorbing"):
        values, errors, _ = solver.numbers(f"the {name} mode", partial(_mode_numbers, name), np.array([scale, 0, 0, 0]))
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
    """qc runs to twice the rate that is critical with perfect absorption, and qa over the decades that matter."""
    physics = Physics(job)
    decay, excess = job.settings["decay"] / physics.diffusivity, physics.offspring.excess

    def medium(qa: float) -> Medium:
        return domains.domain_of(physics.shape.with_absorption(qa), Options(MAP_TOLERANCE)).medium

    perfect = medium(math.inf)
    scale = 1 / math.sqrt(perfect.mixing_time)
    qc = np.linspace(0, 2 * (perfect.steklov(decay) or scale) / (abs(excess) or 1), MAP_RATES)
    tables = []
    for qa in [*(scale * np.geomspace(1e-2, 1e2, MAP_ABSORPTIONS[physics.domain.effort.slight])), math.inf]:
        one = medium(qa) if qa < math.inf else perfect
        lambda0 = [one.eigenvalue(rate * excess) + decay for rate in qc]
        critical = one.steklov(decay) / excess if excess > 0 else math.inf
        tables.append(rows(EIGENVALUE_MAP, qc=qc, qa=qa, lambda0=lambda0, qc_crit=critical))
    job.write_rows(pa.concat_tables(tables))


def balance(job: Job) -> None:
    physics = Physics(job)
    qa, error, note = domains.balance(physics.domain, physics.problem)
    labels = {"quantity": "balancing_qa", "method": "solver", **rates(physics.problem)}
    job.write_rows(rows(SCALARS, value=qa, error=error, note=note, **labels))
