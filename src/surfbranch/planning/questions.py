"""The tasks of `infer` and `optimise`. Each depends on its own section and on the model, and on nothing else."""

from typing import Any

from surfbranch.planning.cases import SweepPoint
from surfbranch.planning.chunks import Files, Task
from surfbranch.planning.costs import SOLUTIONS, Work
from surfbranch.study.schema import Infer, Optimise
from surfbranch.theory.curves import RECURSION_LIMIT

# The models that a search solves: for each squared number of free numbers, and for each number of a design.
FITTED_MODELS, DESIGNS = 35, 22
# In units of a domain's `Effort.solution`, of the likelihood at one resolution.
EXTINCTIONS, FEW_COUNTS = 1.0, 2.0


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
    models, shapes = FITTED_MODELS * len(asked.free) ** 2, any("." in key for key in asked.free)
    work = Work(models * shapes, models * (each if runs.counted else EXTINCTIONS))
    return _search(point, "infer", point.study.searched.rate, settings, work, {runs.digest: runs.to_bytes})


def plan_design(point: SweepPoint, asked: Optimise) -> Task:
    name, settings = asked.maximise or asked.minimise, dict[str, Any](asked=asked.model_dump())
    settings |= {"founders": min(point.variant.starts.values())} if name == "survival_limit" else {}
    rate = {"qc": 0.0} if name == "qc_crit" else point.study.searched.rate
    shapes = DESIGNS * len(asked.over) * (0.3 if name == "qc_crit" else 1.0)
    return _search(point, "optimise", rate, settings, Work(shapes or 2.0, DESIGNS * len(asked.over)), {})
