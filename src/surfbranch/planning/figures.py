"""Which figures a study gets, and what each depends on."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from surfbranch.planning.cases import Case
from surfbranch.planning.orders import Book, Order

# With this many rates, a study is a sweep even if nothing else varies. One that asks for `control` needs only two.
SWEEP_RATES = 5
LAW_FIGURES = {"subcritical": "subcritical_law", "critical": "critical_laws", "supercritical": "supercritical_laws"}


def plan_figures(book: Book, cases: Sequence[Case], tables: Order, searches: Mapping[str, Order]) -> list[Order]:
    def order(drawing: str, inputs: dict[str, list[str]], suffix: str = "", **options: Any) -> Order:
        name, formats = drawing + suffix, ["pdf", "png", *["vtu"] * ("export" in inputs)]
        settings = {"figure": name, "drawing": drawing, "options": options, "dpi": cases[0].settings.figures.dpi}
        return book.add("figure", name, settings, inputs, published=[f"figures/{name}.{ending}" for ending in formats])

    # Pictures show the first variant of a sweep. A start in the bulk shows more of a domain than one on a wall.
    site, from_tables = cases[0].site, {"tables": [tables.rows]}
    shown = [case for case in cases if case.site is site]
    middle = shown[len(shown) // 2]
    label, founders = min(site.variant.starts.items(), key=lambda item: (item[1] == "catalytic", item[1] == "uniform"))
    orders = [order(name, {"picture": [search.arrays]}) for name, search in searches.items()]
    orders.append(order("domain", {"picture": [_tree(middle, founders).arrays]}))
    if site.domain.mapped:
        for count, case in enumerate(dict.fromkeys([shown[0], middle, shown[-1]]), 1):
            fields, labels = _fields(case, founders), {**site.variant.swept, **case.rate, "start": label}
            if not site.variant.shape.catalysed:
                del labels["qc"]
            inputs = {"picture": [fields.arrays], "export": [fields.outputs[0]]}
            orders.append(order("maps", inputs, f"_{count}", labels=labels))
    mapped = "eigenvalue_map.parquet" in tables.outputs
    if mapped:
        orders.append(order("eigenvalue_map", from_tables, absorptions=list(_absorptions(cases))))
    if middle.settings.control:
        orders.append(order("control", from_tables, mapped=mapped))
    swept = [key for key in site.variant.swept if len({case.site.variant.swept[key] for case in cases}) > 1]
    orders += [order("comparison", from_tables, f"_{count}", key=key) for count, key in enumerate(swept, 1)]
    settings, density = middle.settings, middle.settings.density
    # Without catalysis there is no limit law.
    with_laws = [case for case in cases if settings.limit_laws and any(case.rate.values())]
    # One particle that cannot split has a single moment, which is its survival probability.
    shape = site.variant.shape
    several = shape.catalysed or any(set(";*") & set(start) for start in site.variant.starts.values())
    moments = settings.moments if several else []
    mortal = (
        shape.bounded or shape.absorbs or any(case.site.variant.decay for case in cases) or 0 in site.study.offspring
    )
    wanted = {
        "realisations": several and "trajectories.parquet" in tables.outputs,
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
        "density": density and not site.domain.mapped,
        "counts": density and density.regions,
    }
    return orders + [order(name, from_tables) for name, asked in wanted.items() if asked]


def _tree(case: Case, founders: str) -> Order:
    simulation = case.settings.monte_carlo
    settings = case.model | {"start": founders, "seed": simulation.seed if simulation else 1}
    return case.site.add("tree", case.label, settings, case.modal, memory=400)


def _fields(case: Case, founders: str) -> Order:
    study, site = case.settings, case.site
    times = study.density.times if study.density else []
    settings = case.model | {"start": founders, "last": study.times[-1], "times": times}
    return site.add("fields", case.label, settings, case.modal, memory=300)


def _absorptions(cases: Sequence[Case]) -> Iterator[tuple[dict[str, float], float]]:
    """The swept values and qa of the variants that differ from the first in nothing else that lambda0 depends on."""
    variants = [site.variant for site in dict.fromkeys(case.site for case in cases)]
    planes = [(variant.shape.with_absorption(math.inf), variant.decay / variant.diffusivity) for variant in variants]
    for variant, plane in zip(variants, planes, strict=True):
        if plane == planes[0] and (qa := variant.shape.absorption) is not None:
            yield variant.swept, qa
