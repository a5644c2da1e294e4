"""Which figures a study gets, and what each depends on."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from surfbranch.planning.cases import Case
from surfbranch.planning.chunks import Task

# With this many rates, a study is a sweep even if nothing else varies. One that asks for `control` needs only two.
SWEEP_RATES = 5
LAW_FIGURES = {"subcritical": "subcritical_law", "critical": "critical_laws", "supercritical": "supercritical_laws"}


class Figure(NamedTuple):
    """Without a `picture`, it is drawn from the final tables."""

    name: str
    drawing: str
    picture: Task | None
    options: dict[str, Any]


def _figure(drawing: str, picture: Task | None = None, suffix: str = "", **options: Any) -> Figure:
    return Figure(drawing + suffix, drawing, picture, options)


def plan_figures(cases: Sequence[Case], tables: Sequence[str], searches: Mapping[str, Task]) -> list[Figure]:
    # Pictures show the first variant of a sweep. A start in the bulk shows more of a domain than one on a wall.
    point = cases[0].point
    shown = [case for case in cases if case.point is point]
    middle, starts = shown[len(shown) // 2], point.variant.starts
    start = min(starts, key=lambda label: (starts[label] == "catalytic", starts[label] == "uniform"))
    figures = [_figure(name, search) for name, search in searches.items()]
    seed = middle.settings.monte_carlo.seed if middle.settings.monte_carlo else 1
    figures.append(_figure("domain", _picture("tree", middle, start, seed=seed)))
    for count, case in enumerate(dict.fromkeys([shown[0], middle, shown[-1]]) if point.domain.mapped else (), 1):
        study, given = case.settings, case.given if point.variant.shape.catalysed else point.variant.swept
        times = study.density.times if study.density else []
        fields = _picture("fields", case, start, given=given, last=study.times[-1], times=times)
        figures.append(_figure("maps", fields, f"_{count}", labels=given | {"start": start}))
    if mapped := "eigenvalue_map" in tables:
        figures.append(_figure("eigenvalue_map", absorptions=list(_absorptions(cases))))
    if middle.settings.control:
        figures.append(_figure("control", mapped=mapped))
    swept = [key for key in point.variant.swept if len({case.point.variant.swept[key] for case in cases}) > 1]
    figures += [_figure("comparison", None, f"_{count}", key=key) for count, key in enumerate(swept, 1)]
    settings, density = middle.settings, middle.settings.density
    # Without catalysis there is no limit law.
    with_laws = [case for case in cases if settings.limit_laws and any(case.rate.values())]
    # One particle that cannot split has a single moment, which is its survival probability.
    shape = point.variant.shape
    several = shape.catalysed or any(set(";*") & set(start) for start in point.variant.starts.values())
    moments = settings.moments if several else []
    mortal = (
        shape.bounded or shape.absorbs or any(case.model.decay for case in cases) or 0 in dict(point.model.offspring)
    )
    wanted = {
        "realisations": several and "trajectories" in tables,
        "survival": mortal,
        "mean": 1 in moments,
        "second_moment": 2 in moments,
        "higher_moments": max(moments, default=0) > 2,
        "extinction_density": mortal,
        "probabilities": settings.probabilities,
        "generating": any(s < 1 for s in settings.generating),
        "events": settings.events,
        "phase_diagram": shape.catalysed and (swept or len(shown) >= (2 if settings.control else SWEEP_RATES)),
        "distribution": settings.distribution,
        **{LAW_FIGURES[regime]: True for case in with_laws for regime in case.regimes},
        "extinction_time": settings.quantiles,
        "first_passage": settings.thresholds,
        "density": density and not point.domain.mapped,
        "counts": density and density.regions,
    }
    wanted |= {one.figure: True for one in point.study.request.quantities if one.figure and one.figure not in wanted}
    return figures + [_figure(name) for name, asked in wanted.items() if asked]


def _picture(rule: str, case: Case, start: str, **settings: Any) -> Task:
    point = case.point
    task = point.task(rule, case.label, case.exact | case.start(start) | settings)
    return point.chunks.queue(rule, task, case, domains=point.alone)


def _absorptions(cases: Sequence[Case]) -> Iterator[tuple[dict[str, float], float]]:
    """The swept values and qa of the variants that differ from the first in nothing else that lambda0 depends on."""
    variants = [point.variant for point in dict.fromkeys(case.point for case in cases)]
    planes = [
        (variant.shape.with_absorption(math.inf), variant.model.decay / variant.model.diffusivity)
        for variant in variants
    ]
    for variant, plane in zip(variants, planes, strict=True):
        if plane == planes[0] and (qa := variant.shape.absorption) is not None:
            yield variant.swept, qa
