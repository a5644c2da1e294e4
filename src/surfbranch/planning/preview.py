"""What `surfbranch check` prints."""

from collections.abc import Iterator
from itertools import groupby

from surfbranch.planning.plan import Plan

STARTUP_SECONDS = 1.2
MOST_MODELS = 30


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.0f} h"


def preview(plan: Plan) -> Iterator[str]:
    yield f"{plan.study.path} is valid."
    for site, cases in groupby(plan.cases[:MOST_MODELS], lambda case: case.site):
        problems = [case.problem for case in cases]
        swept = "".join(f"{key} = {value:g}: " for key, value in site.variant.swept.items())
        yield f"{swept}critical rate qc_crit = {problems[0].qc_crit:.10g}"
        for problem in problems:
            ratio = f"ratio {problem.ratio:<8.6g} " if 0 < problem.qc_crit < float("inf") else ""
            yield f"  {ratio}qc {problem.qc:<12.8g} {problem.regime:<14} lambda0 {problem.lambda0:.8g}"
    if len(plan.cases) > MOST_MODELS:
        yield f"  and {len(plan.cases) - MOST_MODELS:,} more models"
    seconds = [STARTUP_SECONDS + order.seconds for order in plan.book.values()]
    more = ", and more if a target error needs it" if plan.targeted else ""
    yield (
        f"Rough cost: {len(seconds):,} jobs and {_duration(sum(seconds))} of CPU time{more}; "
        f"the longest job takes about {_duration(max(seconds))}. Results go to {plan.study.output}."
    )
