"""The tasks of the solver: for a domain, for each of its catalytic rates, and for each start."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from surfbranch.computation import Computation
from surfbranch.geometry.founders import is_single, parse_founders
from surfbranch.geometry.starts import start_label
from surfbranch.planning.chunks import Chunks, Task
from surfbranch.planning.costs import PREPARATIONS, SOLUTIONS, Work
from surfbranch.specification import Specification
from surfbranch.stages.catalogue import code_digest
from surfbranch.stages.job import digest
from surfbranch.study.study import CheckedStudy, Variant
from surfbranch.theory.problem import Problem, Regime
from surfbranch.theory.quantities import quantity_of

if TYPE_CHECKING:
    from surfbranch.geometry.mesh import Mesh


class SweepPoint:
    """One variant of the model, before a catalytic rate is chosen. Variants of one geometry have one `key`."""

    def __init__(self, chunks: Chunks, study: CheckedStudy, variant: Variant) -> None:
        self.chunks, self.study, self.variant = chunks, study, variant
        # Only the curves depend on these two.
        self.model = replace(variant.model, representation="auto", step=None)
        self.computation = Computation(self.model)
        self.domain, self.effort = self.computation.domain, self.computation.domain.effort
        entry = self.model.stored_entry
        self.files = {entry["file"]: cast("Mesh", self.model.domain).to_bytes} if "file" in entry else {}
        # What is refused for want of a library must be computed once that is installed.
        missing = bool(self.domain.missing)
        self.geometry: dict[str, Any] = {"domain": entry, "model": self.exact(self.model.geometry), "missing": missing}
        self.key = digest([self.geometry, code_digest("eigenmodes")])

    def exact(self, model: Specification) -> dict[str, Any]:
        """For what has closed forms in an analytic domain, and so does not depend on the tolerance there."""
        return (replace(model, tolerance=None) if self.domain.analytic else model).to_json()

    def task(self, rule: str, label: str, settings: dict[str, Any], work: Work | None = None) -> Task:
        work = work or Work(PREPARATIONS.get(rule, 0), SOLUTIONS.get(rule, 0))
        costs = work.seconds(self.effort), self.effort.memory + 300, self.effort.reserve
        return Task({"label": label, "geometry": self.key, **settings}, *costs, work)

    @cached_property
    def alone(self) -> str:
        """A chunk of just its own geometry, for what a change to a sweep must not repeat."""
        return plan_domains([self])

    def eigenvalue_map(self) -> Task:
        task = self.task("eigenvalue_map", "", {"model": self.exact(self.model), "given": self.variant.swept})
        return self.chunks.queue("eigenvalue_map", task, domains=self.alone)


def _distinct(points: Sequence[SweepPoint]) -> list[SweepPoint]:
    return sorted({point.key: point for point in points}.values(), key=lambda point: point.key)


def plan_domains(points: Sequence[SweepPoint]) -> str:
    """The chunks of their modes and neutral kernels. Return the wildcard `domains`."""
    files, words = {name: x for point in points for name, x in point.files.items()}, points[0].model.entry["shape"]
    for rule in ("spectrum", "neutral"):
        tasks = [point.task(rule, "", point.geometry) for point in _distinct(points)]
        name = points[0].chunks.add(rule, tasks, "domains", words, files)
    return name


def plan_starts(points: Sequence[SweepPoint], labels: Sequence[str], domains: str) -> str:
    """The chunk of the neutral kernels for each particle of these starts. Return the wildcard `starts`."""
    tasks = []
    for point in _distinct(points):
        starts = {start_label(one.start) for label in labels for one in parse_founders(point.variant.starts[label])}
        model = point.geometry["model"]
        tasks += [point.task("start", one, {"model": model, "founders": one}) for one in sorted(starts - {"catalytic"})]
    words = tasks[0].settings["label"] if tasks else "catalytic"
    return points[0].chunks.add("start", tasks, "starts", words, domains=domains)


class Location(NamedTuple):
    """Where the chunks of one model and start lie. Those of one `block` share a chunk of fits."""

    domains: str
    starts: str
    block: Hashable


class Case:
    """One model: a variant at one catalytic rate. `given` tells it from the others."""

    def __init__(self, point: SweepPoint, rate: dict[str, float]) -> None:
        self.point, self.settings, self.rate = point, point.study.settings, rate
        self.given, self.model = point.variant.swept | rate, point.model.varied(rate)
        self.label = ", ".join(f"{key} {value!r}" for key, value in (rate | point.variant.swept).items())
        self.computation = point.computation.sharing(self.model)
        self.solved = {"model": self.model.to_json(), "given": self.given}
        self.exact = self.solved | {"model": point.exact(self.model)}

    @property
    def problem(self) -> Problem:
        """The model itself."""
        return self.computation.solver.problem

    @property
    def known(self) -> Problem | None:
        """The same if it can be solved, and the domain is analytic: planning solves no other."""
        return self.computation.problem if self.point.domain.analytic else None

    @property
    def regimes(self) -> tuple[Regime, ...]:
        """Those that the model may be in, as far as planning can tell."""
        if (ratio := self.model.ratio) is not None:
            return ("subcritical" if ratio < 1 else "supercritical" if ratio > 1 else "critical",)
        if problem := self.known:
            return (problem.regime,)
        excess = self.model.law.excess * self.rate["qc"]
        if self.point.variant.shape.absorbs or self.model.decay:
            return ("subcritical", "supercritical") if excess > 0 else ("subcritical",)
        return ("subcritical" if excess < 0 else "supercritical" if excess > 0 else "critical",)

    def start(self, label: str) -> dict[str, str]:
        return {"start": label, "founders": self.point.variant.starts[label]}

    def numbers(self, domains: str) -> Iterator[Task]:
        """What does not depend on the start."""
        point, settings = self.point, self.exact | {"image": "image" in self.point.geometry["domain"]}
        for rule in ("modes", "balance")[: 1 + self.settings.control]:
            yield point.chunks.queue(rule, point.task(rule, self.label, settings), domains=domains)

    def results(self, start: str, location: Location) -> Iterator[tuple[str, Task]]:
        """Those for one start, each with its rule."""
        point, settings = self.point, self.settings

        def queued(rule: str, asked: dict[str, Any], words: str = "", solutions: float = 0) -> tuple[str, Task]:
            label = ", ".join(filter(None, (self.label, start, words)))
            work = Work(0, solutions) if solutions else None
            task = point.task(rule, label, self.solved | self.start(start) | asked, work)
            return rule, point.chunks.queue(
                rule, task, location.block, domains=location.domains, starts=location.starts
            )

        def curves(rule: str, scheme: dict[str, Any]) -> Iterator[tuple[str, Task]]:
            for group in point.study.request.groups:
                name, index = group[0]
                if (quantity := quantity_of(name)).rule == rule:
                    asked = {"times": settings.times, "quantities": group, "scheme": scheme}
                    yield queued(rule, asked, name if index is None else f"{name} {index!r}", quantity.solutions(index))

        yield from curves(
            "curve", {k: x for k, x in point.variant.model.arguments.items() if k not in point.model.arguments}
        )
        solutions = SOLUTIONS["conditional extinction" if "supercritical" in self.regimes else "extinction"]
        yield queued("extinction", {"quantiles": settings.quantiles}, solutions=solutions)
        yield from curves("events", {})
        if wanted := settings.distribution:
            yield queued("distribution", {"k_max": wanted.k_max, "times": wanted.times or settings.times[-1:]})
        if settings.limit_laws:
            yield queued("limits", {"k_max": settings.limit_laws.k_max})
        if density := settings.density:
            yield queued("density", {"times": settings.times, "snapshots": density.times, "regions": density.regions})
        if point.domain.analytic and is_single(parse_founders(point.variant.starts[start])):
            yield queued("reactive", self.exact)
