"""Stage 3: the solver's curves and their long-time laws. Rows without a time are scalars."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from surfbranch.errors import AccuracyError
from surfbranch.longtime.laws import Law, LongTime
from surfbranch.longtime.limit_rows import limit_rows
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.tables.layout import CURVES, joined, rows, scalar_rows
from surfbranch.theory.estimate import Estimate
from surfbranch.theory.medium import Options

EXTINCTION_MOMENTS = np.array([1.0, 2.0])
# The paper's name for each amplitude over C_0 u_0.
COEFFICIENTS = {"survival": "g_s", "generating": "g_s", "probability": "q_k", "moment": "n_k"}


def _rows(physics: Physics, quantity: str, estimate: Estimate, **columns: Any) -> pa.Table:
    value, error, note = (np.ravel(array) for array in estimate.required()[:3])
    labels = {"quantity": quantity, "method": "solver", **physics.labels}
    return rows(CURVES, value=value, error=error, note=note, **labels, **columns)


def curve(job: Job) -> None:
    """One s or k, with the quantities that come from the same fields."""
    physics, settings = Physics(job), job.settings
    step = settings.get("step") and physics.diffusivity * settings["step"]
    solver = physics.solver(physics.domain_with(Options(settings.get("tolerance"), settings["representation"], step)))
    # Laws come from the default scheme, the only one that reaches their times.
    long_time = LongTime(physics.solver(), physics.founders)
    tables, laws, failures = [], [], []
    for quantity, index in settings["quantities"]:
        estimate = solver.curve(quantity, index, physics.founders, physics.times)
        tables.append(_rows(physics, quantity, estimate, index=index, t=physics.times))
        try:
            law = long_time.law(quantity, index)
        except AccuracyError as error:
            failures.append((quantity, index, str(error)))
            continue
        if law:
            laws.append(law._asdict())
            tables += _law_rows(physics, law)
    job.write_rows(pa.concat_tables(tables), laws=laws, failed_laws=failures)


def _law_rows(physics: Physics, law: Law) -> Iterator[pa.Table]:
    times = physics.times[physics.times > 0]
    values, labels = law(times), {"index": law.number, **physics.labels}
    note = np.where(np.isinf(values), "overflow", "")
    yield rows(CURVES, quantity=law.quantity, method="asymptotic", t=times, value=values, note=note, **labels)
    name = f"{law.quantity}_amplitude"
    yield rows(CURVES, quantity=name, method="solver", value=law.amplitude, error=law.error, **labels)
    if law.quantity in COEFFICIENTS and law.unit > 0 and (law.regime == "subcritical" or law.rate < 0):
        labels |= {"quantity": COEFFICIENTS[law.quantity], "index": law.number or 0.0}
        # G_0, Q_0 and the survival probability are one curve, whose coefficient is listed once.
        if law.quantity == "survival" or law.number:
            yield rows(CURVES, method="solver", value=law.amplitude / law.unit, error=law.error / law.unit, **labels)
        if not np.isnan(law.approximation):
            yield rows(CURVES, method="asymptotic", value=law.approximation / law.unit, **labels)


def extinction(job: Job) -> None:
    """The survival limit, and the moments and quantiles of the extinction time."""
    physics = Physics(job)
    solver, founders, levels = physics.solver(), physics.founders, np.array(job.settings["quantiles"])
    limit, moments = solver.survival_limit(founders), solver.extinction_moments(EXTINCTION_MOMENTS, founders)
    endless = moments._replace(value=np.full(2, np.inf), error=np.zeros(2)) if limit.value > 0 else moments
    tables = [
        _rows(physics, "survival_limit", limit),
        _rows(physics, "extinction_moment", endless, index=EXTINCTION_MOMENTS),
    ]
    if solver.problem.regime == "supercritical" and not np.isnan(moments.value).any():
        tables.append(_rows(physics, "conditional_extinction_moment", moments, index=EXTINCTION_MOMENTS))
    if len(levels):
        tables.append(
            _rows(physics, "extinction_quantile", solver.extinction_quantiles(levels, founders), index=levels)
        )
    job.write_rows(pa.concat_tables(tables))


def distribution(job: Job) -> None:
    physics, k_max = Physics(job), job.settings["k_max"]
    times = physics.times
    estimate = physics.solver().distribution(k_max, physics.founders, times)
    orders = np.repeat(np.arange(k_max + 1), len(times))
    head, tail = estimate.part(slice(-1)), estimate.part(-1)
    tables = [
        _rows(physics, "distribution", head, index=orders, t=np.tile(times, k_max + 1)),
        _rows(physics, "tail_mass", tail, index=k_max, t=times),
    ]
    job.write_rows(pa.concat_tables(tables))


def limits(job: Job) -> None:
    physics = Physics(job)
    laws = limit_rows(LongTime(physics.solver(), physics.founders), job.settings["k_max"])
    job.write_rows(scalar_rows(laws, **physics.labels))


def density(job: Job) -> None:
    """The mean count in each region at the study's times, and the mean density along the domain's profile."""
    physics = Physics(job, bulk=True)
    solver, times = physics.solver(), physics.times[physics.times > 0]
    tables = [
        _rows(physics, f"count:{name}", solver.count(physics.shape.region(region), physics.founders, times), t=times)
        for name, region in job.settings["regions"].items()
    ]
    radii = physics.domain.profile_radii()
    snapshots = np.array(job.settings["snapshots"])
    if len(radii):
        estimate = solver.density(radii[:, None], physics.founders, snapshots)
        columns = {"index": np.tile(radii, len(snapshots)), "t": np.repeat(snapshots, len(radii))}
        tables.append(_rows(physics, "density", estimate, **columns))
    job.write_rows(joined(CURVES, tables))
