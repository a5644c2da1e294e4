"""The jobs of the solver: for a domain, for each of its catalytic rates, and for each start."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from surfbranch.domains import domain_of
from surfbranch.domains.domain import Effort
from surfbranch.geometry.building import stored_entry
from surfbranch.geometry.founders import parse_founders
from surfbranch.geometry.starts import start_label
from surfbranch.planning.costs import PREPARATIONS, SOLUTIONS, curve_solutions
from surfbranch.planning.orders import Book, Order
from surfbranch.study.study import Study, Variant
from surfbranch.theory.medium import Options
from surfbranch.theory.problem import Problem, Regime, nominal_problem
from surfbranch.theory.results import curve_groups

if TYPE_CHECKING:
    from surfbranch.geometry.mesh import Mesh

MESHES = "meshes"


class Work(NamedTuple):
    """What a result takes, in the units of a domain's effort."""

    preparations: float
    solutions: float

    def seconds(self, effort: Effort) -> float:
        return self.preparations * effort.preparation + self.solutions * effort.solution


class Site:
    """One variant of the model, before a catalytic rate is chosen."""

    def __init__(self, book: Book, study: Study, variant: Variant) -> None:
        self.book, self.study, self.variant = book, study, variant
        tolerance = study.settings.solver.tolerance
        self.domain = domain_of(variant.shape, Options(tolerance))
        self.effort = self.domain.effort
        self.work: dict[str, Work] = {}
        # What its jobs read of the user's files, in copies that are named after their contents.
        self.files: dict[str, Callable[[], bytes]] = {}
        entry = dict(variant.domain)
        if "file" in entry:
            entry = stored_entry(mesh := cast("Mesh", variant.shape), MESHES)
            self.files[entry["file"]] = mesh.to_bytes
        self.geometry: dict[str, Any] = {"domain": entry} | ({} if self.domain.analytic else {"tolerance": tolerance})
        if landscape := variant.shape.landscape:
            self.geometry["formulas"] = [landscape.potential.text, landscape.factor.text]
        if self.domain.missing:
            # What is refused for want of a library must be computed once that is installed.
            self.geometry["missing"] = True
        self.physics = self.geometry | {
            "diffusivity": variant.diffusivity,
            "decay": variant.decay,
            "offspring": list(study.offspring.items()),
        }
        self.spectrum = self.add("spectrum", "", self.geometry, [])
        self.neutral = self.add("neutral", "", self.geometry, [self.spectrum])
        # What it takes to find the eigenmodes at any rate.
        self.modal = [self.spectrum] if self.domain.analytic else [self.spectrum, self.neutral]
        self._starts: dict[str, Order] = {}

    def add(self, kind: str, label: str, settings: dict[str, Any], known: Sequence[Order], **more: Any) -> Order:
        """`solutions` or `work` replace those usual for this kind. A simulation gives its own `seconds` instead."""
        unused = (*self.domain.unused, *more.pop("unused", ()))
        inputs = {"known": list(dict.fromkeys(order.arrays for order in known))}
        work = Work(PREPARATIONS.get(kind, 0), more.pop("solutions", SOLUTIONS.get(kind, 0)))
        work = more.pop("work", work)
        more = {"seconds": work.seconds(self.effort), "reserve": self.effort.reserve} | more
        more["memory"] = self.effort.memory + more.get("memory", 0)
        order = self.book.add(kind, label, settings, inputs, unused=unused, **more)
        if any(work):
            self.work[order.name] = work
        return order

    def kernels(self, start: str) -> list[Order]:
        """The neutral kernels for one particle's start."""
        shared = [self.spectrum, self.neutral]
        if start == "catalytic":
            return shared
        if start not in self._starts:
            self._starts[start] = self.add("start", start, self.geometry | {"start": start}, shared)
        return [*shared, self._starts[start]]

    def eigenvalue_map(self) -> Order:
        settings = self.physics | {"domain": self.geometry["domain"] | ({"qa": 0.0} if self.domain.analytic else {})}
        return self.add("eigenvalue_map", "", settings, [])


class Case:
    """One model: a variant at one catalytic rate."""

    def __init__(self, site: Site, key: str, rate: float) -> None:
        self.site, self.settings = site, site.study.settings
        self.rate = {key: rate}
        self.label, self.model = f"{key} {rate!r}", site.physics | self.rate
        self.modes = site.add("modes", self.label, self.model, site.modal)
        self.modal = [*site.modal, self.modes]
        self._reactive: dict[str, Order] = {}

    @cached_property
    def problem(self) -> Problem:
        """The model itself. Planning looks at it only if the domain is analytic."""
        site, variant = self.site, self.site.variant
        return nominal_problem(site.domain.medium, site.study.law, variant.decay / variant.diffusivity, **self.rate)

    @property
    def regimes(self) -> tuple[Regime, ...]:
        """Those that the model may be in, as far as planning can tell."""
        if (ratio := self.rate.get("ratio")) is not None:
            return ("subcritical" if ratio < 1 else "supercritical" if ratio > 1 else "critical",)
        if self.site.domain.analytic:
            return (self.problem.regime,)
        excess, variant = self.site.study.law.excess * self.rate["qc"], self.site.variant
        if variant.shape.absorbs or variant.decay:
            return ("subcritical", "supercritical") if excess > 0 else ("subcritical",)
        return ("subcritical" if excess < 0 else "supercritical" if excess > 0 else "critical",)

    def reactive(self, start: str) -> list[Order]:
        """The kernels that depend on the rate, for one particle's start. Only analytic domains have any."""
        if not self.site.domain.analytic:
            return []
        if start not in self._reactive:
            settings = self.model | {"start": start}
            self._reactive[start] = self.site.add("reactive", f"{self.label}, {start}", settings, self.modal)
        return [self._reactive[start]]

    def kernels(self, founders: str) -> list[Order]:
        starts = [start_label(cohort.start) for cohort in parse_founders(founders)]
        return [order for start in starts for order in (*self.site.kernels(start), self.modes, *self.reactive(start))]

    def _solve(self, kind: str, label: str, founders: str, settings: dict[str, Any], **more: Any) -> Order:
        settings = self.model | {"start": founders, "tolerance": self.settings.solver.tolerance} | settings
        label = ", ".join(filter(None, (label, self.label, founders)))
        return self.site.add(kind, label, settings, self.kernels(founders), memory=300, **more)

    def curves(self, founders: str) -> Iterator[Order]:
        settings = self.settings
        scheme = {
            "times": settings.times,
            "representation": settings.solver.representation,
            "step": settings.solver.step,
        }
        for group in curve_groups(settings.generating, settings.probabilities, settings.moments):
            quantity, index = group[0]
            label = quantity if index is None else f"{quantity} {index!r}"
            solutions = curve_solutions(quantity, index)
            yield self._solve("curve", label, founders, scheme | {"quantities": group}, solutions=solutions)

    def extras(self, founders: str) -> Iterator[tuple[str, Order]]:
        """The other results for one start, each with the table that it goes to."""
        settings = self.settings
        work = SOLUTIONS["conditional extinction" if "supercritical" in self.regimes else "extinction"]
        yield "curves", self._solve("extinction", "", founders, {"quantiles": settings.quantiles}, solutions=work)
        for wall in self.site.study.walls:
            yield "curves", self._solve("events", wall, founders, {"wall": wall, "times": settings.times})
        if wanted := settings.distribution:
            asked = {"k_max": wanted.k_max, "times": wanted.times or settings.times[-1:]}
            yield "curves", self._solve("distribution", "", founders, asked)
        if settings.limit_laws:
            yield "scalars", self._solve("limits", "", founders, {"k_max": settings.limit_laws.k_max})
        if settings.density:
            asked = {"times": settings.times, "snapshots": settings.density.times, "regions": settings.density.regions}
            yield "curves", self._solve("density", "", founders, asked)

    def balance(self) -> Order:
        return self.site.add("balance", self.label, self.model, self.modal)
