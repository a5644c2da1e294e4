"""Stage 3: the solver's curves and their long-time laws. Rows without a time are scalars."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from surfbranch.longtime.law_rows import law_curve, law_results
from surfbranch.longtime.laws import LongTime
from surfbranch.longtime.limit_rows import limit_rows
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.stages.refusals import refusals
from surfbranch.tables.layout import CURVES, SCALARS, solved_rows
from surfbranch.theory.medium import Options
from surfbranch.theory.results import Result, curve_results, event_results, extinction_results


def _write(physics: Physics, results: Iterable[Result], schema: pa.Schema = CURVES, **facts: Any) -> None:
    results = list(results)
    physics.job.write_rows(solved_rows(schema, results, **physics.labels), refusals=refusals(results), **facts)


def curve(job: Job) -> None:
    """One s or k, with the quantities that come from the same fields."""
    physics, settings = Physics(job), job.settings
    step = settings.get("step") and physics.diffusivity * settings["step"]
    solver = physics.solver(physics.domain_with(Options(settings.get("tolerance"), settings["representation"], step)))
    # Laws come from the default scheme, the only one that reaches their times.
    long_time = LongTime(physics.solver(), physics.founders)
    results, laws, failures = [], [], []
    for quantity, index in settings["quantities"]:
        results += curve_results(solver, [(quantity, index)], physics.founders, physics.times)
        law, amplitudes = law_results(long_time, quantity, index)
        if law:
            laws.append(law._asdict())
            results.append(law_curve(law, physics.times))
        elif amplitudes:
            failures.append((quantity, index, *amplitudes[0].estimate.reasons))
        results += amplitudes
    _write(physics, results, laws=laws, failed_laws=failures)


def extinction(job: Job) -> None:
    physics = Physics(job)
    _write(physics, extinction_results(physics.solver(), physics.founders, job.settings["quantiles"]))


def events(job: Job) -> None:
    physics = Physics(job, bulk=True)
    _write(physics, event_results(physics.solver(), job.settings["wall"], physics.founders, physics.times))


def distribution(job: Job) -> None:
    physics, k_max = Physics(job), job.settings["k_max"]
    times = physics.times
    estimate = physics.solver().distribution(k_max, physics.founders, times)
    orders = np.repeat(np.arange(k_max + 1), len(times))
    head = Result("distribution", estimate.part(slice(-1)), orders, np.tile(times, k_max + 1))
    _write(physics, [head, Result("tail_mass", estimate.part(-1), k_max, times)])


def limits(job: Job) -> None:
    physics = Physics(job)
    _write(physics, limit_rows(LongTime(physics.solver(), physics.founders), job.settings["k_max"]), SCALARS)


def density(job: Job) -> None:
    """The mean count in each region at the study's times, and the mean density along the domain's profile."""
    physics = Physics(job, bulk=True)
    solver, times = physics.solver(), physics.times[physics.times > 0]
    results = [
        Result(f"count:{name}", solver.count(physics.shape.region(region), physics.founders, times), t=times)
        for name, region in job.settings["regions"].items()
    ]
    radii = physics.domain.profile_radii()
    snapshots = np.array(job.settings["snapshots"])
    if len(radii):
        estimate = solver.density(radii[:, None], physics.founders, snapshots)
        results.append(Result("density", estimate, np.tile(radii, len(snapshots)), np.repeat(snapshots, len(radii))))
    _write(physics, results)
