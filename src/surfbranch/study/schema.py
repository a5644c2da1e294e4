"""The keys of a study, their defaults and their limits."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from surfbranch.formula import checked_parameters
from surfbranch.geometry.founders import founders_label, parse_founders
from surfbranch.geometry.transport import FlowField, checked_flow
from surfbranch.specification import full_key
from surfbranch.study.reading import DECIMAL_COMMA
from surfbranch.study.shapes import DomainEntry
from surfbranch.study.values import (
    AnyCase,
    AnyNumber,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Section,
    several,
    to_list,
    to_name,
    to_number,
    whole,
)
from surfbranch.theory.medium import Representation
from surfbranch.theory.offspring import MOST_OFFSPRING
from surfbranch.theory.quantities import MOST_MOMENT, MOST_PROBABILITY, MOST_THRESHOLD, MOST_TREES

MOST_TIMES = 100_000
MOST_RATES = 10_000
MOST_LISTED = 200
MOST_SHARDS = 10_000
MOST_FREE, MOST_KEYS = 6, 50


def _to_text(formula: Any) -> Any:
    return repr(formula) if type(formula) in (int, float) else formula


def _to_flow(given: Any) -> Any:
    flow = checked_flow({to_name(key): given[key] for key in given} if isinstance(given, Mapping) else given)
    return flow._asdict() if isinstance(flow, FlowField) else flow and list(flow)


Points: Any = whole(2, MOST_TIMES)
RatePoints: Any = whole(1, MOST_RATES)
Trees: Any = whole(1, MOST_TREES)
HistogramTrees: Any = whole(1, 10**7)
Shards: Any = whole(1, MOST_SHARDS)
Samples: Any = whole(0, 10_000)
Seed: Any = whole(0)
Order: Any = whole(1, MOST_PROBABILITY)
Litter: Any = whole(0, MOST_OFFSPRING)
Resolution: Any = whole(50, 1200)
Formula = Annotated[str | None, BeforeValidator(_to_text, str | float | None)]
Component = str | float
Flow = Annotated[Any, BeforeValidator(_to_flow, Component | list[Component] | dict[str, Component] | None)]
Spacing = Annotated[Literal["linear", "log"], AnyCase]


def _grid(low: float, high: float, points: int, spacing: str) -> list[float]:
    """Rounded to 12 digits of the step, so that 0.30000000000000004 is 0.3 and a ratio of 1 is exactly critical."""
    if spacing == "log" and min(low, high) <= 0:
        raise ValueError("with `spacing: log`, both ends must be given and be positive")
    values = (np.geomspace if spacing == "log" else np.linspace)(low, high, points)
    return sorted({low if n == 0 else high if n == points - 1 else float(f"{x:.13g}") for n, x in enumerate(values)})


class RateRange(Section):
    low: NonNegative = Field(alias="from")
    to: NonNegative
    points: RatePoints
    spacing: Spacing = "linear"

    def values(self) -> list[float]:
        return _grid(self.low, self.to, self.points, self.spacing)


class TimeRange(Section):
    max: Positive = 10.0
    min: NonNegative = 0.0
    points: Points = 201
    spacing: Spacing = "linear"

    def values(self) -> list[float]:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min}) must be smaller than max ({self.max})")
        return _grid(self.min, self.max, self.points, self.spacing)


def _list_or_range(item: Any, span: type[Section], most: int) -> Any:
    """Always validates to a list."""
    return Annotated[
        Annotated[several(item, most, 1), Tag("<list>")] | Annotated[span, Tag("<range>")],
        Discriminator(lambda value: "<range>" if isinstance(value, Mapping) else "<list>"),
        AfterValidator(lambda value: value if isinstance(value, list) else value.values()),
    ]


Rates: Any = _list_or_range(NonNegative, RateRange, MOST_RATES)
Times: Any = _list_or_range(NonNegative, TimeRange, MOST_TIMES)
SweptValues: Any = _list_or_range(AnyNumber, RateRange, MOST_RATES)


def _numbers_within(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {to_name(key): _numbers_within(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_numbers_within(entry) for entry in value]
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", value):
        raise ValueError(f"{value!r}: {DECIMAL_COMMA}, and a point in [brackets]")
    return to_number(value) if not isinstance(value, str) or re.fullmatch(r"[-+\d\s._eE]+", value) else value


Start = Annotated[Any, AfterValidator(lambda value: founders_label(parse_founders(_numbers_within(value))))]


def _each_once(law: Any) -> Any:
    if isinstance(law, Mapping) and len({to_number(count) for count in law}) < len(law):
        raise ValueError("duplicate key: a number of copies is listed twice")
    return law if isinstance(law, Mapping | list) else {law: 1.0}


class Sampler(Section):
    shards: Shards = Field(1, description="Jobs per model and start; with a target, the number to begin with.")
    trees_per_shard: Trees = 100_000
    supercritical_trees_per_shard: Trees | None = Field(None, description="Growing trees cost more.")
    trajectories: Samples = Field(1000, description="How many trees keep their N(t).")
    histogram_trees: HistogramTrees | None = Field(None, description="Trees in the histogram of N / N_1.")
    target_error: Positive | None = Field(None, description="Relative error wanted of survival and the mean.")
    max_shards: Shards = Field(100, description="The most that a target may cost.")


class Walk(Sampler):
    trees_per_shard: Trees = 2500
    trajectories: Samples = 100
    catalytic_layer: Positive | None = None
    absorbing_layer: Positive | None = None


class MonteCarlo(Section):
    seed: Seed = 1
    renewal: Sampler | None = None
    walk: Walk | None = None

    @model_validator(mode="after")
    def _has_a_sampler(self) -> Self:
        if not (self.renewal or self.walk):
            raise ValueError("name a sampler, as in `renewal: {shards: 4, trees_per_shard: 250000}`, or `walk: {}`")
        return self


class SolverSettings(Section):
    tolerance: Annotated[Positive, Field(lt=1)] | None = Field(None, description="Largest relative error accepted.")
    representation: Annotated[Representation, AnyCase] = "auto"
    step: Positive | None = Field(None, description="Use the paper's basic scheme, with this time step.")


class FigureSettings(Section):
    draw: bool = True
    dpi: Resolution = 200
    eigenvalue_map: bool | None = Field(None, description="By default only where it is cheap; see study.md.")


class Distribution(Section):
    k_max: Order = 1000
    times: several(Positive, 20) = Field([], description="By default, the last time.")  # type: ignore[valid-type]


class LimitLaws(Section):
    k_max: Order = 100


class Density(Section):
    times: several(Positive, 12, 1)  # type: ignore[valid-type]
    regions: dict[Annotated[str, Field(max_length=60)], Annotated[Any, AfterValidator(_numbers_within)]] = {}


def _free_keys(keys: list[str]) -> list[str]:
    if {"ratio", "ratios"} & set(map(to_name, keys)):
        raise ValueError("list qc; the ratio and its interval then follow")
    return sorted({"qc" if to_name(key) == "qc" else full_key(key) for key in keys}, key=lambda key: (key != "qc", key))


class Infer(Section):
    data: str = Field(description="A table of runs, relative to the study file: t and count, or t and extinct.")
    free: Annotated[
        list[str],
        Field(min_length=1, max_length=MOST_FREE),
        BeforeValidator(to_list, list[str] | str),
        AfterValidator(_free_keys),
    ] = Field(["qc"], description="qc, or any key that a sweep takes.")


def _bounds(over: dict[str, list[float]]) -> dict[str, list[float]]:
    for key, ends in over.items():
        if len(ends) != 2 or ends[0] == ends[1]:
            raise ValueError(f"{key}: give two different bounds, as in [0.1, 0.5]")
    if len(bounds := {full_key(key): sorted(ends) for key, ends in over.items()}) < len(over):
        raise ValueError("duplicate key; two entries name the same number")
    return dict(sorted(bounds.items()))


def _varied_keys(keys: list[str]) -> list[str]:
    return sorted(set(map(full_key, keys)))


Goal = Annotated[Literal["qc_crit", "lambda0", "survival_limit"] | None, AnyCase]


class Optimise(Section):
    maximise: Goal = None
    minimise: Goal = None
    over: Annotated[dict[str, list[Number]], Field(max_length=MOST_FREE), AfterValidator(_bounds)] = Field(
        {}, description="Keys that a sweep takes, each with its two bounds."
    )
    absorption_budget: Positive | None = Field(None, description="The integral of qa over the absorbing walls.")

    @model_validator(mode="after")
    def _one_question(self) -> Self:
        if bool(self.maximise) == bool(self.minimise):
            raise ValueError('give one of "maximise" and "minimise", with qc_crit, lambda0 or survival_limit')
        if bool(self.over) == bool(self.absorption_budget):
            raise ValueError('give one of "over", with the bounds of some numbers, and "absorption_budget"')
        if self.absorption_budget and self.maximise not in ("qc_crit", "lambda0"):
            raise ValueError(
                "absorption_budget: it serves to maximise qc_crit or lambda0, whose optimum can be certified; their "
                "minimum is to waste the budget on one point"
            )
        return self


def _switch(value: Any) -> Any:
    """A section that has defaults for all its keys may be turned on with `true`."""
    return {"true": {}, "yes": {}, "false": None, "no": None}.get(to_name(str(value)), value)


class Settings(Section):
    """A surfbranch study. It needs `domain`, and one of `ratios` and `qc` if a wall is catalytic."""

    output: str | None = Field(None, description="Folder of the results; by default results/<study file's stem>.")
    domain: DomainEntry
    diffusivity: Positive = 1.0
    potential: Formula = Field(None, description="A formula for the energy, in units of kT.")
    diffusivity_factor: Formula = Field(None, description="A positive formula that multiplies the diffusivity.")
    flow: Flow = Field(None, description="The velocity: a formula for each coordinate, or {field: name} of a mesh.")
    offspring: Annotated[dict[Litter, Fraction], BeforeValidator(_each_once)] = Field(
        {2: 1.0}, description="Number of copies at a catalytic event: its probability."
    )
    decay: NonNegative = Field(0.0, description="First-order death rate in the bulk.")
    parameters: Annotated[dict[str, Number], AfterValidator(checked_parameters)] = Field(
        {}, description="Named numbers, for any formula."
    )
    ratios: Rates | None = Field(None, description="Catalytic rates over the critical one.")
    qc: Rates | None = Field(None, description="Absolute catalytic rates.")
    sweep: dict[str, SweptValues] = Field({}, description="Values of other numeric keys, such as domain.qa.")
    starts: Annotated[list[Start], Field(min_length=1, max_length=MOST_LISTED), BeforeValidator(to_list, Any)] = Field(
        ["catalytic"], description="catalytic, uniform, a radius, a point, or several particles."
    )
    times: Times = {}
    generating: several(Fraction, MOST_LISTED) = []  # type: ignore[valid-type]
    probabilities: several(whole(0, MOST_PROBABILITY), MOST_LISTED) = []  # type: ignore[valid-type]
    moments: several(whole(1, MOST_MOMENT), MOST_LISTED) = [1, 2]  # type: ignore[valid-type]
    quantiles: several(Annotated[Positive, Field(lt=1)], MOST_LISTED) = []  # type: ignore[valid-type]
    thresholds: several(whole(1, MOST_THRESHOLD), 20) = []  # type: ignore[valid-type]
    distribution: Annotated[Distribution | None, BeforeValidator(_switch, Distribution | bool)] = None
    limit_laws: Annotated[LimitLaws | None, BeforeValidator(_switch, LimitLaws | bool)] = None
    density: Density | None = None
    events: bool = Field(False, description="Count the deaths or splittings on each named wall.")
    control: bool = Field(False, description="Find the absorption rate that balances each catalytic rate.")
    critical: Annotated[dict[str, list[AnyNumber]], Field(max_length=MOST_KEYS), AfterValidator(_bounds)] = Field(
        {}, description="Keys that a sweep takes, each with the two bounds between which lambda0 changes its sign."
    )
    sensitivities: Annotated[
        list[str], Field(max_length=MOST_KEYS), BeforeValidator(to_list, list[str] | str), AfterValidator(_varied_keys)
    ] = Field([], description="Keys that a sweep takes, by which qc_crit and lambda0 are differentiated.")
    infer: Infer | None = None
    optimise: Optimise | None = None
    monte_carlo: MonteCarlo | None = None
    solver: SolverSettings = Field({})  # type: ignore[assignment]
    figures: FigureSettings = Field({})  # type: ignore[assignment]
    csv: bool = Field(False, description="Also write the final tables as CSV.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.ratios and self.qc:
            raise ValueError('both "ratios" and "qc" are given; keep one of them')
        if self.times[-1] == 0:
            raise ValueError("times: at least one must be positive")
        if self.thresholds and not self.monte_carlo:
            raise ValueError('thresholds: first passages are simulated, so they need "monte_carlo"')
        return self
