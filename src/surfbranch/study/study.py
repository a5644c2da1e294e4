"""A checked study."""

import itertools
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import ValidationError

from surfbranch.domains import domain_of
from surfbranch.errors import AccuracyError, InputError, InputWarning
from surfbranch.geometry.founders import founders_label, locate_founders
from surfbranch.geometry.shape import Shape, reacting_walls
from surfbranch.geometry.starts import default_start
from surfbranch.specification import Specification, full_key
from surfbranch.study.messages import explain
from surfbranch.study.schema import Settings
from surfbranch.theory.problem import NEEDS_NO_RATE, NOT_IN_OPEN_SPACE, why_no_critical_rate
from surfbranch.theory.quantities import TABLE, Request

if TYPE_CHECKING:
    from surfbranch.inverse.family import Family
    from surfbranch.inverse.runs import Runs

# A shard holds 96 sums for each of its times and quantities.
MOST_TALLIES = 100_000
MOST_VARIANTS = 2000


class Variant(NamedTuple):
    """The model at one combination of swept values, without a rate. `starts` maps each label to its located form."""

    swept: dict[str, float]
    model: Specification
    shape: Shape
    starts: dict[str, str]


def _combinations(sweep: Mapping[str, list[float]]) -> list[dict[str, float]]:
    """By full key."""
    lists = dict(sorted((full_key(key), values) for key, values in sweep.items()))
    if len(lists) < len(sweep):
        raise InputError("duplicate key; two entries name the same number")
    if (count := math.prod(map(len, sweep.values()))) > MOST_VARIANTS:
        raise InputError(f"its {count:,} combinations exceed the limit of {MOST_VARIANTS:,}")
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


class CheckedStudy:
    """The contents of a study file. `base` is its model as it is written, before any sweep or rate."""

    def __init__(self, entries: Mapping[str, Any], path: Path) -> None:
        self.path = path
        try:
            self.settings = settings = Settings.model_validate(entries)
        except ValidationError as failure:
            raise InputError(explain(str(path), failure)) from None
        self.output = Path(settings.output or Path("results") / path.stem).expanduser()
        if re.search(r"[{}\x00-\x1f]", str(self.output)) or max(map(len, self.output.parts), default=0) > 200:
            named = "" if settings.output else "; by default it is named after the study's file"
            raise InputError(
                f"{path}, output: choose a folder name without braces or line breaks, of usual length{named}"
            )
        with self._naming("sweep: "):
            combinations = _combinations(settings.sweep)
        given = settings.model_dump(include={one.name for one in fields(Specification)} - {"qc"}, exclude_none=True)
        with self._naming(""):
            self.base = Specification.described(folder=path.parent, **given, **settings.solver.model_dump())
            unused = self.base.unused_parameters
        with self._naming("sweep: "):
            for key in combinations[0]:
                self.base.number(key)
        self.warnings = [f"parameters.{name} is in no formula, so it has no effect" for name in unused]
        for text in self.warnings:
            warnings.warn(f"{path}: {text}", InputWarning, stacklevel=3)
        self.walls: tuple[str, ...] = ()
        self.variants = list(map(self._variant, combinations))
        self._check_simulation()
        self.runs: Runs | None = None
        if settings.infer or settings.optimise:
            self._check_questions()

    @cached_property
    def unswept(self) -> Variant:
        return self._variant({}) if self.settings.sweep else self.variants[0]

    @property
    def rates(self) -> list[dict[str, float]]:
        key, rates = ("ratio", self.settings.ratios) if self.settings.ratios else ("qc", self.settings.qc)
        return [{key: rate} for rate in rates or ()]

    @property
    def searched(self) -> Specification:
        """The model from which a search sets out: unswept, at the middle one of its rates."""
        return self.unswept.model.varied(self.rates[len(self.rates) // 2])

    @property
    def request(self) -> Request:
        lists: dict[str, Any] = vars(self.settings) | {"walls": self.walls}
        return Request(**{quantity.key: tuple(lists[quantity.key]) for quantity in TABLE if quantity.key})

    def _family(self) -> "Family":
        from surfbranch.inverse.family import Family

        return Family(self.searched, min(self.unswept.starts.values()))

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

    def _check_keys(self, model: Specification, context: str) -> None:
        from surfbranch.inverse.critical import check_bounds
        from surfbranch.inverse.family import Family
        from surfbranch.inverse.sensitivities import check_key

        family = Family(model)
        with self._naming("critical: ", context):
            for key, bounds in self.settings.critical.items():
                check_bounds(family, key, bounds)
        with self._naming("sensitivities: ", context):
            for key in self.settings.sensitivities:
                check_key(family, key)

    @contextmanager
    def _naming(self, key: str, context: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}{context}, {key}{error}") from None

    def _variant(self, swept: dict[str, float]) -> Variant:
        context = "".join(f", sweep {key} = {value}" for key, value in swept.items())
        simulation = self.settings.monte_carlo
        with self._naming("", context):
            model = self.base.varied(swept)
            self._fit_to(shape := model.shape)
            solved = domain_of(shape, model.options)
            if solved.missing and not (self.settings.qc and simulation):
                raise InputError(solved.missing)
        with self._naming("starts: ", context):
            starts = {start: founders_label(locate_founders(shape, start)) for start in sorted(self.settings.starts)}
        with self._naming("", context):
            if self.settings.ratios and (reason := why_no_critical_rate(shape, model.law, model.decay)):
                raise InputError(f'ratios: {reason}; give absolute rates with "qc" instead')
            if simulation and simulation.renewal and "renewal" not in solved.samplers:
                raise InputError('monte_carlo.renewal: needs an interval, an annulus or a shell; use "walk" here')
        if self.settings.critical or self.settings.sensitivities:
            self._check_keys(model, context)
        # With transport, the walk's own job tells what it cannot follow, and the rest of the study runs.
        if shape.landscape and simulation and simulation.walk and not (model.flow or shape.needs_transport):
            from surfbranch.montecarlo.walk.making import check_steps

            try:
                check_steps(shape, model.diffusivity * self.settings.times[-1])
            except AccuracyError as error:
                raise InputError(f"{self.path}{context}, monte_carlo.walk: {error}") from None
        return Variant(swept, model, shape, starts)

    def _fit_to(self, shape: Shape) -> None:
        """Check what is asked of this shape, and fill in the defaults that depend on it."""
        settings = self.settings
        if shape.catalysed and not (settings.ratios or settings.qc):
            goal = settings.optimise and (settings.optimise.maximise or settings.optimise.minimise)
            sought = "qc" in settings.infer.free if settings.infer else goal == "qc_crit"
            if (
                not sought
                or why_no_critical_rate(shape, self.base.law, settings.decay)
                or goal not in (None, "qc_crit")
            ):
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
        tallies = len(settings.times) * (1 + len(self.request.columns))
        if settings.monte_carlo and tallies > MOST_TALLIES:
            raise InputError(
                f"{self.path}, times: a simulation is limited to {MOST_TALLIES:,} times x quantities, and this one "
                f"has {tallies:,}; use fewer times"
            )
