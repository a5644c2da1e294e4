"""The jobs of `infer` and `optimise`. Each depends on its own section and on the model, and on nothing else."""

from typing import Any

from surfbranch.planning.cases import Site, Work
from surfbranch.planning.costs import SOLUTIONS
from surfbranch.planning.orders import Order
from surfbranch.study.schema import Infer, Optimise
from surfbranch.theory.curves import RECURSION_LIMIT

DATA = "observations"
# The models that a search solves: for each squared number of free numbers, and for each number of a design.
FITTED_MODELS, DESIGNS = 35, 22
# In units of a domain's `Effort.solution`, of one twin's likelihood.
EXTINCTIONS, FEW_COUNTS = 1.0, 2.0


def _search(site: Site, kind: str, settings: dict[str, Any], work: Work) -> Order:
    settings = site.physics | {"tolerance": site.study.settings.solver.tolerance} | settings
    return site.add(kind, "", settings, site.modal, work=work, memory=300)


def plan_inference(site: Site, asked: Infer) -> Order:
    runs, study = site.study.runs, site.study
    assert runs is not None
    site.files[data := f"{DATA}/{runs.digest}.runs"] = runs.to_bytes
    settings = study.rate | {"start": min(site.variant.starts.values()), "data": data, "free": asked.free}
    each = FEW_COUNTS if runs.outcomes.max() <= RECURSION_LIMIT else SOLUTIONS["distribution"] / 8
    models, shapes = FITTED_MODELS * len(asked.free) ** 2, any(key.startswith("domain.") for key in asked.free)
    return _search(site, "infer", settings, Work(models * shapes, models * (each if runs.counted else EXTINCTIONS)))


def plan_design(site: Site, asked: Optimise) -> Order:
    name, settings = asked.maximise or asked.minimise, dict[str, Any](asked=asked.model_dump())
    settings |= {"qc": 0.0} if name == "qc_crit" else site.study.rate
    settings |= {"start": min(site.variant.starts.values())} if name == "survival_limit" else {}
    shapes = DESIGNS * len(asked.over) * (0.3 if name == "qc_crit" else 1.0)
    return _search(site, "optimise", settings, Work(shapes or 2.0, DESIGNS * len(asked.over)))
