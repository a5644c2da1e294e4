"""A checked study."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import ValidationError

from surfbranch.domains import domain_of
from surfbranch.domains.family import Family
from surfbranch.errors import AccuracyError, InputError
from surfbranch.geometry.building import build_shape
from surfbranch.geometry.founders import founders_label, locate_founders
from surfbranch.geometry.shape import Shape, reacting_walls
from surfbranch.geometry.starts import default_start
from surfbranch.study.messages import explain
from surfbranch.study.reading import read_file
from surfbranch.study.schema import Settings
from surfbranch.study.sweep import variants
from surfbranch.theory.medium import Options
from surfbranch.theory.offspring import OffspringLaw
from surfbranch.theory.problem import NEEDS_NO_RATE, NOT_IN_OPEN_SPACE, why_no_critical_rate

if TYPE_CHECKING:
    import pandas

    from surfbranch.inverse.runs import Runs
    from surfbranch.model import Model

# A shard holds 96 sums for each of its times and quantities.
MOST_TALLIES = 100_000


class Variant(NamedTuple):
    """The model at one combination of swept values. `starts` maps each start's label to its located form."""

    swept: dict[str, float]
    domain: dict[str, Any]
    shape: Shape
    diffusivity: float
    decay: float
    starts: dict[str, str]


class Study:
    """The contents of a study file. `load` makes one; `model`, `infer` and `optimise` are its public face."""

    def __init__(self, entries: Mapping[str, Any], path: Path) -> None:
        self.path = path
        self.settings = settings = self._validate(entries)
        self.output = Path(settings.output or Path("results") / path.stem).expanduser()
        if re.search(r"[{}\x00-\x1f]", str(self.output)) or max(map(len, self.output.parts), default=0) > 200:
            named = "" if settings.output else "; by default it is named after the study's file"
            raise InputError(
                f"{path}, output: choose a folder name without braces or line breaks, of usual length{named}"
            )
        with self._naming(""):
            self.law = OffspringLaw(settings.offspring)
        self.offspring = {count: share for count, share in sorted(settings.offspring.items()) if share > 0}
        model = settings.model_dump(include={"domain", "diffusivity", "decay"}, exclude_none=True)
        with self._naming("sweep: "):
            combinations = list(variants(model, settings.sweep))
        self._model, self.formulas = model, [settings.potential, settings.diffusivity_factor]
        self.walls: tuple[str, ...] = ()
        self.variants = [self._variant(swept, entries) for swept, entries in combinations]
        self._check_simulation()
        self.runs: Runs | None = None
        if settings.infer or settings.optimise:
            self._check_questions()

    @cached_property
    def unswept(self) -> Variant:
        return self._variant({}, self._model) if self.settings.sweep else self.variants[0]

    @property
    def rate(self) -> dict[str, float]:
        """The middle one of its catalytic rates."""
        key, rates = ("ratio", self.settings.ratios) if self.settings.ratios else ("qc", self.settings.qc)
        return {key: rates[len(rates) // 2]} if rates else {}

    def _family(self) -> Family:
        variant = self.unswept
        domain = domain_of(variant.shape, Options(self.settings.solver.tolerance))
        return Family(domain, self._model | self.rate, self.formulas, self.law, min(variant.starts.values()))

    def _check_questions(self) -> None:
        from surfbranch.inverse.runs import read_runs
        from surfbranch.study.questions import check_infer, check_optimise

        settings, family = self.settings, self._family()
        if settings.infer:
            with self._naming("infer."):
                check_infer(settings, settings.infer, family)
            with self._naming("infer.data: "):
                self.runs = read_runs(self.path.parent / Path(settings.infer.data).expanduser())
        if settings.optimise:
            with self._naming("optimise."):
                check_optimise(settings, settings.optimise, family)

    def _validate(self, entries: Mapping[str, Any], context: str = "") -> Settings:
        try:
            return Settings.model_validate(entries)
        except ValidationError as failure:
            raise InputError(explain(f"{self.path}{context}", failure)) from None

    @contextmanager
    def _naming(self, key: str, context: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}{context}, {key}{error}") from None

    def _variant(self, swept: dict[str, float], entries: Mapping[str, Any]) -> Variant:
        context = "".join(f", sweep {key} = {value}" for key, value in swept.items())
        model = self._validate({**entries, "qc": 0}, context)
        domain, solver = model.domain.model_dump(exclude_none=True), self.settings.solver
        with self._naming("domain.", context):
            shape = build_shape(domain, self.path.parent)
        with self._naming("", context):
            if any(self.formulas):
                shape = shape.with_landscape(*self.formulas)
            self._fit_to(shape)
            solved = domain_of(shape, Options(solver.tolerance, solver.representation, solver.step))
            if solved.missing and not (self.settings.qc and self.settings.monte_carlo):
                raise InputError(solved.missing)
        with self._naming("starts: ", context):
            starts = {start: founders_label(locate_founders(shape, start)) for start in sorted(self.settings.starts)}
        with self._naming("", context):
            reason = why_no_critical_rate(shape, self.law, model.decay)
            if self.settings.ratios and reason:
                raise InputError(f'ratios: {reason}; give absolute rates with "qc" instead')
            if self.settings.monte_carlo and self.settings.monte_carlo.renewal and "renewal" not in solved.samplers:
                raise InputError('monte_carlo.renewal: needs an interval, an annulus or a shell; use "walk" here')
        if shape.landscape and self.settings.monte_carlo and self.settings.monte_carlo.walk:
            from surfbranch.montecarlo.walk.making import check_steps

            try:
                check_steps(shape, model.diffusivity * self.settings.times[-1])
            except AccuracyError as error:
                raise InputError(f"{self.path}{context}, monte_carlo.walk: {error}") from None
        return Variant(swept, domain, shape, model.diffusivity, model.decay, starts)

    def _fit_to(self, shape: Shape) -> None:
        """Check what is asked of this shape, and fill in the defaults that depend on it."""
        settings = self.settings
        if shape.catalysed and not (settings.ratios or settings.qc):
            goal = settings.optimise and (settings.optimise.maximise or settings.optimise.minimise)
            sought = "qc" in settings.infer.free if settings.infer else goal == "qc_crit"
            if not sought or why_no_critical_rate(shape, self.law, settings.decay) or goal not in (None, "qc_crit"):
                raise InputError('give the catalytic rates, as "ratios" to the critical rate or as absolute "qc"')
            settings.ratios = [1.0]
        if not shape.catalysed:
            if any(settings.ratios or settings.qc or ()):
                raise InputError(f"{'ratios' if settings.ratios else 'qc'}: {NEEDS_NO_RATE}")
            settings.ratios, settings.qc = None, [0.0]
        if "starts" not in settings.model_fields_set:
            settings.starts = [default_start(shape)]
        if settings.limit_laws and not shape.bounded:
            raise InputError(NOT_IN_OPEN_SPACE)
        for key, asked in (("control", settings.control), ("figures.eigenvalue_map", settings.figures.eigenvalue_map)):
            if asked and not (shape.catalysed and shape.bounded):
                raise InputError(f"{key}: that takes a bounded domain with a catalytic and an absorbing wall")
        if settings.events:
            self.walls = tuple(sorted({*self.walls, *reacting_walls(shape)}))

    def _check_simulation(self) -> None:
        settings = self.settings
        lists = settings.generating, settings.probabilities, settings.moments, settings.thresholds, self.walls
        tallies = len(settings.times) * (3 + sum(map(len, lists)))
        if settings.monte_carlo and tallies > MOST_TALLIES:
            raise InputError(
                f"{self.path}, times: a simulation is limited to {MOST_TALLIES:,} times x quantities, and this one "
                f"has {tallies:,}; use fewer times"
            )

    def model(self, ratio: float | None = None, qc: float | None = None) -> "Model":
        """The study's model, unswept, at one catalytic rate. A study that has a single rate needs no argument."""
        from surfbranch.model import Model

        settings = self.settings
        if ratio is None and qc is None and len(settings.ratios or settings.qc or ()) == 1:
            ratio, qc = (settings.ratios or [None])[0], (settings.qc or [None])[0]
        variant = self.unswept
        physics: dict[str, Any] = {
            "diffusivity": variant.diffusivity,
            "offspring": self.offspring,
            "decay": variant.decay,
            "potential": settings.potential,
            "diffusivity_factor": settings.diffusivity_factor,
        }
        return Model(variant.shape, ratio=ratio, qc=qc, **physics, **settings.solver.model_dump())

    def infer(self) -> "pandas.DataFrame":
        """The estimates of the study's section `infer`, in a table laid out like estimates.parquet."""
        from surfbranch.inverse.inference import infer
        from surfbranch.study.questions import answer_frame, say

        if not (self.settings.infer and self.runs):
            raise InputError(f"{self.path}: has no section `infer`, such as {{data: runs.csv, free: [qc]}}")
        return answer_frame(infer(self._family(), self.runs, self.settings.infer.free, say), "estimates")

    def optimise(self) -> "pandas.DataFrame":
        """The optimum of the study's section `optimise`, in a table laid out like optimum.parquet."""
        from surfbranch.inverse.design import optimise
        from surfbranch.study.questions import answer_frame, say

        if not (asked := self.settings.optimise):
            raise InputError(
                f"{self.path}: has no section `optimise`, such as {{maximise: qc_crit, absorption_budget: 5}}"
            )
        return answer_frame(optimise(self._family(), asked.model_dump(), say), "optimum")


def load(path: str | PathLike[str]) -> Study:
    """Read and check a study file."""
    return Study(read_file(Path(path)), Path(path))
