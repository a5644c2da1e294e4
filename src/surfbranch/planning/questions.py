"""The tasks that vary a model. Each depends on its own key of the study and on the model, and on nothing else."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from surfbranch.planning.cases import Case, SweepPoint
from surfbranch.planning.chunks import CHUNK_SECONDS, Files, Task, cut
from surfbranch.planning.costs import SOLUTIONS, Work
from surfbranch.stages.job import digest
from surfbranch.study.schema import Infer, Optimise
from surfbranch.theory.curves import RECURSION_LIMIT

# The models that a search solves: for each squared number of free numbers, and for each number of a design.
FITTED_MODELS, DESIGNS = 35, 22
# In units of a domain's `Effort.solution`, of the likelihood at one resolution.
EXTINCTIONS, FEW_COUNTS = 1.0, 2.0
# The geometries that a root and a derivative take, and the share of a preparation that a critical rate needs.
ROOT_MODELS, DIFFERENCES, MODES_ALONE = 9, 6, 0.3


def _search(
    point: SweepPoint, rule: str, rate: dict[str, float], asked: dict[str, Any], work: Work, files: Files
) -> Task:
    task = point.task(rule, "", {"model": point.model.varied(rate).to_json(), **asked}, work)
    point.chunks.add(rule, [task], "chunk", "search", files, domains=point.alone)
    return task


def plan_inference(point: SweepPoint, asked: Infer) -> Task:
    runs = point.study.runs
    assert runs is not None
    settings = {"founders": min(point.variant.starts.values()), "data": runs.digest, "free": asked.free}
    each = FEW_COUNTS if runs.outcomes.max() <= RECURSION_LIMIT else SOLUTIONS["distribution"] / 8
    models, shapes = (
        FITTED_MODELS * len(asked.free) ** 2,
        any(key != "qc" and not point.model.keeps_geometry(key) for key in asked.free),
    )
    work = Work(models * shapes, models * (each if runs.counted else EXTINCTIONS))
    return _search(point, "infer", point.study.searched.rate, settings, work, {runs.digest: runs.to_bytes})


def plan_design(point: SweepPoint, asked: Optimise) -> Task:
    name, settings = asked.maximise or asked.minimise, dict[str, Any](asked=asked.model_dump())
    settings |= {"founders": min(point.variant.starts.values())} if name == "survival_limit" else {}
    rate = {"qc": 0.0} if name == "qc_crit" else point.study.searched.rate
    shapes = DESIGNS * len(asked.over) * (MODES_ALONE if name == "qc_crit" else 1.0)
    return _search(point, "optimise", rate, settings, Work(shapes or 2.0, DESIGNS * len(asked.over)), {})


def plan_critical(cases: Sequence[Case], key: str, domains: Mapping[SweepPoint, str]) -> Iterator[Task]:
    """At a given qc, the models of a sweep over the same key have one root."""
    alike = defaultdict(list)
    for case in cases:
        alike[digest(case.given | ({key: None} if "qc" in case.rate else {}))].append(case)
    for first, *others in alike.values():
        point, models = first.point, [case.given for case in (first, *others)]
        asked = {"model": first.model.to_json(), "key": key, "bounds": first.settings.critical[key], "models": models}
        work = Work(0 if point.model.keeps_geometry(key) else MODES_ALONE * ROOT_MODELS, 1)
        yield point.chunks.queue(
            "critical", point.task("critical", f"{key}, {first.label}", asked, work), key, domains=domains[point]
        )


def plan_sensitivities(point: SweepPoint, key: str, domains: str) -> Iterator[Task]:
    """The rates of one task share the geometries of its differences."""
    each, swept = DIFFERENCES * SOLUTIONS["modes"] / 2, point.variant.swept
    for n, rates in enumerate(cut(point.study.rates, digest, CHUNK_SECONDS / (each * point.effort.solution))):
        asked = {"model": point.model.to_json(), "key": key, "swept": swept, "rates": rates, "first": n == 0}
        label = ", ".join([key, *(f"{name} {value!r}" for name, value in (rates[0] | swept).items())])
        task = point.task(
            "sensitivities", label, asked, Work(DIFFERENCES * (not point.model.keeps_geometry(key)), each * len(rates))
        )
        yield point.chunks.queue("sensitivities", task, key, domains=domains)
