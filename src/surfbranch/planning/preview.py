"""What `surfbranch check` prints."""

import math
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from surfbranch.accuracy.estimate import REFUSED, Estimate
from surfbranch.digits import duration, rate_errors, rounded
from surfbranch.domains.pixelation import pixelation
from surfbranch.errors import AccuracyError
from surfbranch.planning.costs import STARTUP_SECONDS, WORKFLOW_SECONDS
from surfbranch.planning.pilots import Pilots
from surfbranch.planning.plan import Plan
from surfbranch.study.study import Variant
from surfbranch.theory.problem import Problem

MOST_MODELS, MOST_WALLS, MOST_WARNINGS = 30, 60, 20
DIGITS = {"qc_crit": 10, "ratio": 6, "qc": 8, "lambda0": 8}


def _shown(problem: Problem, critical: Estimate, rate: Estimate, by_ratio: bool, pixels: float) -> dict[str, str]:
    solved = {name: (float(one.value), float(one.error)) for name, one in (("qc_crit", critical), ("lambda0", rate))}
    values = {"ratio": problem.ratio, "qc": problem.qc} | {name: value for name, (value, _) in solved.items()}
    errors = rate_errors(solved, problem.ratio, problem.qc, by_ratio, pixels)
    return {name: REFUSED if math.isnan(x) else rounded(x, errors[name], DIGITS[name]) for name, x in values.items()}


def _walls(variant: Variant) -> Iterator[str]:
    shape, swept = variant.shape, ", ".join(f"{key} = {value:g}" for key, value in variant.swept.items())
    yield from shape.notes
    yield f"Walls{f' at {swept}' if swept else ''}:"
    walls = shape.summary()
    for name, kind, qa, factor, area, profile, permeability in walls[:MOST_WALLS]:
        rates = {"absorbing": f"qa {profile or f'{qa:g}'}", "membrane": f"permeability {permeability:g}"}
        rates |= {"catalytic": f"factor {profile or f'{factor:g}'}"} if profile or factor != 1 else {}
        rate = f", {rates[kind]}" if kind in rates else ""
        measure = "length" if shape.dimension == 2 else "area"
        yield f"  {name:<{max(len(wall.name) for wall in walls)}}  {kind + rate:<22} {measure} {area:.6g}"
    if len(walls) > MOST_WALLS:
        yield f"  and {len(walls) - MOST_WALLS:,} more walls"


def preview(plan: Plan, picture: Path | None = None) -> Iterator[str]:
    """The walls and the `picture` of them are those of the first variant."""
    yield f"{plan.study.path} is valid."
    yield from (f"warning: {text}" for text in plan.warnings[:MOST_WARNINGS])
    yield from _walls(plan.study.variants[0])
    if runs := plan.study.runs:
        seen = (
            f"up to {runs.outcomes.max():,} particles" if runs.counted else f"{runs.repeats @ runs.outcomes:,} extinct"
        )
        yield f"Data: {runs.repeats.sum():,} runs, {seen}, at t from {runs.times[0]:g} to {runs.times[-1]:g}."
    shapes = [variant.shape for variant in plan.study.variants]
    if peclet := [flow.speed * shape.size for shape in shapes if (flow := shape.transport.flow)]:
        yield f"Peclet number (the largest speed x the domain's size / diffusivity): up to {max(peclet):.3g}."
    if picture:
        from surfbranch.figures.walls import save_walls

        save_walls(plan.study.variants[0].shape, picture)
        yield f"They are drawn in {picture}."
    pilots = Pilots(plan)
    for point, cases in groupby(plan.cases[:MOST_MODELS], lambda case: case.point):
        pilots.prepare(point)
        swept = "".join(f"{key} = {value:g}: " for key, value in point.variant.swept.items())
        solvers = [case.computation.solver for case in cases]
        try:
            problems = [solver.problem for solver in solvers]
        except AccuracyError as error:
            if plan.study.settings.ratios and not swept:
                raise
            outcome = "its ratios give no" if plan.study.settings.ratios else "only a simulation gives"
            yield f"{swept}the solver refuses this domain, so {outcome} results: {error}"
            continue
        critical, rates = solvers[0].qc_crit(), [solver.lambda0() for solver in solvers]
        by_ratio, pixels = bool(plan.study.settings.ratios), pixelation(point.domain, solvers[0])
        shown = [_shown(one, critical, rate, by_ratio, pixels.error) for one, rate in zip(problems, rates, strict=True)]
        yield from (f"{swept}warning: {text}" for text in pixels.warnings)
        if not point.variant.shape.catalysed:
            yield f"{swept}no wall is catalytic; lambda0 = {shown[0]['lambda0']}"
            yield from [f"  {reason}" for reason in rates[0].reasons]
            continue
        yield f"{swept}critical rate qc_crit = {shown[0]['qc_crit']}"
        for problem, own in zip(problems, shown, strict=True):
            ratio = f"ratio {own['ratio']:<8} " if 0 < problem.qc_crit < math.inf else ""
            yield f"  {ratio}qc {own['qc']:<12} {problem.regime:<14} lambda0 {own['lambda0']}"
        yield from [f"  {reason}" for estimate in (critical, *rates) for reason in estimate.reasons][:1]
    if len(plan.cases) > MOST_MODELS:
        yield f"  and {len(plan.cases) - MOST_MODELS:,} more models"
    # The whole study is counted, as if nothing were stored yet.
    pilots.correct()
    seconds = [STARTUP_SECONDS + job.seconds for job in plan.jobs]
    more = ", and more if a target error needs it" if plan.targeted else ""
    yield (
        f"Rough cost: {len(seconds):,} jobs and {duration(WORKFLOW_SECONDS + sum(seconds))} of CPU time{more}; "
        f"the longest job takes about {duration(max(seconds))}. Results go to {plan.study.output}."
    )
