"""The model as one value. `Model`, the study, its sweeps, the searches and the jobs all build or vary it."""

import math
import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

from surfbranch.checks import checked_number
from surfbranch.errors import InputError
from surfbranch.formula import checked_parameters, substituted
from surfbranch.geometry.building import build_shape, entry_of, stored_entry
from surfbranch.geometry.shape import Shape
from surfbranch.geometry.transport import FlowField, checked_flow, with_parameters
from surfbranch.theory.medium import REPRESENTATIONS, Options, Representation
from surfbranch.theory.offspring import OffspringLaw

if TYPE_CHECKING:
    from surfbranch.geometry.mesh import Mesh

# The plain numbers, each with its check. A key such as domain.qa or parameters.speed names any other.
NUMBERS: dict[str, Callable[[str, Any], float]] = {
    "ratio": checked_number,
    "qc": checked_number,
    "diffusivity": partial(checked_number, positive=True),
    "decay": checked_number,
    "tolerance": partial(checked_number, positive=True),
    "step": partial(checked_number, positive=True),
}
SWEPT = ("diffusivity", "decay")
FORMULAS = ("potential", "diffusivity_factor")
PAIRS = ("offspring", "parameters")
# Keys that a domain's entry leaves out when they have these values.
DEFAULTS = {"qa": math.inf, "factor": 1.0}
_WALL_RATE = re.compile(r"domain\.(?:boundaries\.(?P<name>.*)|rest)\.(?P<number>qa|factor|permeability)")
FIXED_CELLS = "in a domain from a file, only the `qa`, `factor` and `permeability` of its walls can vary"


def full_key(key: str) -> str:
    """As in domain.holes.0.circle.radius, which may also be written holes[0].circle.radius."""
    first, *rest = re.split(r"[.\[]", key.strip().replace("]", ""))
    if (first := first.lower()) == "parameters":
        return ".".join([first, *rest]).lower()
    return ".".join([first, *rest] if first in ("domain", *SWEPT) else ["domain", first, *rest])


@lru_cache(maxsize=64)
def _under(domain: Shape, potential: Any, factor: Any) -> Shape:
    """The models of a sweep check their formulas once."""
    return domain if potential is None and factor is None else domain.with_landscape(potential, factor)


@lru_cache(maxsize=64)
def _moving(shape: Shape, flow: Any, diffusivity: float, parameters: Any) -> Shape:
    return shape.with_transport(flow, diffusivity, dict(parameters))


def _filled(entry: Any, parameters: Mapping[str, float]) -> Any:
    """A domain's entry, with numbers for the parameters in its formulas."""
    if not isinstance(entry, Mapping):
        return entry
    return {
        key: substituted(part, parameters, key)
        if key == "where" and isinstance(part, str)
        else _filled(part, parameters)
        for key, part in entry.items()
    }


def _built(entry: Mapping[str, Any], parameters: Mapping[str, float]) -> Shape:
    try:
        return build_shape(_filled(entry, parameters))
    except InputError as error:
        raise InputError(f"domain.{error}") from None


@dataclass(frozen=True)
class Specification:
    """Its fields are the arguments of `Model`. It has a `ratio` or a `qc`, or no rate as yet.

    `offspring` and `parameters` may be given as mappings, and are kept as sorted pairs.
    """

    domain: Shape
    ratio: float | None = None
    qc: float | None = None
    diffusivity: float = 1.0
    offspring: Any = ((2, 1.0),)
    decay: float = 0.0
    potential: str | float | None = None
    diffusivity_factor: str | float | None = None
    flow: Any = None
    parameters: Any = ()
    tolerance: float | None = None
    representation: Representation = "auto"
    step: float | None = None
    entry: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """How a study describes the domain. It names the domain's numbers."""

    def __post_init__(self) -> None:
        if self.representation not in REPRESENTATIONS:
            raise InputError(f"representation: {self.representation!r} must be one of {', '.join(REPRESENTATIONS)}")
        for name, check in NUMBERS.items():
            if getattr(self, name) is not None or name in SWEPT:
                vars(self)[name] = check(name, getattr(self, name))
        if not isinstance(self.offspring, tuple):
            OffspringLaw(self.offspring)
            shares = ((int(count), float(share)) for count, share in self.offspring.items())
            vars(self)["offspring"] = tuple(sorted(pair for pair in shares if pair[1] > 0))
        vars(self)["flow"] = checked_flow(self.flow)
        if not isinstance(self.parameters, tuple):
            vars(self)["parameters"] = tuple(sorted(checked_parameters(self.parameters).items()))
        if hasattr(self.domain, "for_model"):
            formulas = {name: getattr(self, name) for name in FORMULAS}
            vars(self)["domain"] = self.domain.for_model(formulas, self.flow)

    @classmethod
    def described(cls, domain: Mapping[str, Any], folder: Path, **arguments: Any) -> Self:
        """From the keys of a study, whose files are looked up from `folder`."""
        entry = {**domain, "file": str(folder / domain["file"])} if "file" in domain else domain
        return cls(_built(entry, checked_parameters(arguments.get("parameters", {}))), entry=entry, **arguments)

    @property
    def with_entry(self) -> Self:
        """For a domain that was built in Python, so that its numbers have keys too."""
        return replace(self, entry=entry_of(self.domain))

    @property
    def arguments(self) -> dict[str, Any]:
        """All but the domain, as they would be given. Those at their defaults are left out."""
        own = ((one.name, getattr(self, one.name), one.default) for one in fields(self)[1:] if one.compare)
        given = {name: dict(x) if name in PAIRS else x for name, x, default in own if x != default}
        return given | ({"flow": self.flow._asdict()} if isinstance(self.flow, FlowField) else {})

    @property
    def formulas(self) -> dict[str, Any]:
        """With numbers for the parameters."""
        return {name: substituted(getattr(self, name), dict(self.parameters), name) for name in FORMULAS}

    @property
    def shape(self) -> Shape:
        """The domain under the formulas. Raises `InputError`."""
        given = self.formulas.values()
        texts = all(isinstance(formula, str | None) for formula in given)
        shape = _under(self.domain, *given) if texts else self.domain.with_landscape(*given)
        if self.flow is None and not shape.needs_transport:
            return shape
        return _moving(shape, *self._transport.values())

    @property
    def _transport(self) -> dict[str, Any]:
        """The arguments of `Shape.with_transport`, less what it does not use."""
        own, speeds = dict(self.parameters), self.flow is not None or self.domain.has_membrane
        return {
            "flow": with_parameters(self.flow, own),
            "diffusivity": self.diffusivity if speeds else 1.0,
            "parameters": tuple(
                pair for pair in self.parameters if self._walls(own) != self._walls(own | {pair[0]: math.nan})
            ),
        }

    def _walls(self, parameters: Mapping[str, float]) -> list[str]:
        return [substituted(profile, parameters, "domain") for profile in self.domain.profiles]

    @property
    def law(self) -> OffspringLaw:
        return OffspringLaw(dict(self.offspring))

    @property
    def options(self) -> Options:
        return Options(self.tolerance, self.representation, self.step and self.diffusivity * self.step)

    @property
    def rate(self) -> dict[str, float]:
        """The one that is given."""
        return {name: value for name in ("ratio", "qc") if (value := getattr(self, name)) is not None}

    @property
    def geometry(self) -> Self:
        """All that its neutral modes and kernels depend on."""
        return type(self)(self.domain, entry=self.entry, tolerance=self.tolerance, **self.formulas, **self._transport)

    @property
    def unused_parameters(self) -> list[str]:
        def seen(parameters: Mapping[str, float]) -> Any:
            formulas = [substituted(getattr(self, name), parameters, name) for name in FORMULAS]
            return (
                _filled(self.entry, parameters),
                formulas,
                with_parameters(self.flow, parameters),
                self._walls(parameters),
            )

        own = dict(self.parameters)
        return [name for name in own if seen(own) == seen(own | {name: math.nan})]

    def _place(self, entries: Mapping[str, Any], key: str) -> tuple[Any, Any]:
        *path, last = key.split(".")
        holder: Any = entries
        try:
            for step in path:
                holder = holder[int(step) if isinstance(holder, list) else step]
            where = int(last) if isinstance(holder, list) else last
            if isinstance(holder.get(where, DEFAULTS.get(last)) if "kind" in holder else holder[where], float):
                return holder, where
        except (KeyError, IndexError, TypeError, ValueError):
            pass
        if key in ("domain.qc", "domain.ratio", "domain.ratios"):
            raise InputError(
                f'"{key.removeprefix("domain.")}" cannot be listed here; the catalytic rate is given apart'
            )
        choices = [*SWEPT, *(f"parameters.{name}" for name, _ in self.parameters)]
        raise InputError(
            f'"{key}" is not a numeric key of the model; use {", ".join(choices)}, or a path such as domain.qa'
        )

    def _entries(self) -> dict[str, Any]:
        numbers = {name: getattr(self, name) for name in NUMBERS}
        return numbers | {"domain": deepcopy(self.entry), "parameters": dict(self.parameters)}

    def _wall_rate(self, key: str) -> tuple[str, str] | None:
        """The wall and its number, if the key names one of a mesh."""
        found = _WALL_RATE.fullmatch(key) if "file" in self.entry else None
        return (found["name"] or "rest", found["number"]) if found else None

    def number(self, key: str) -> float:
        if wall := self._wall_rate(key):
            return float(getattr(cast("Mesh", self.domain).wall(wall[0]), wall[1]))
        holder, where = self._place(self._entries(), key)
        return float(holder.get(where, DEFAULTS[where]) if where in DEFAULTS else holder[where])

    def needs_file(self, key: str) -> bool:
        """Whether a change of this number would read the domain's file anew."""
        if "file" not in self.entry or self._wall_rate(key):
            return False
        own, (section, _, name) = dict(self.parameters), key.partition(".")
        changed = own | {name: math.nan} if section == "parameters" else own
        return section == "domain" or _filled(self.entry, own) != _filled(self.entry, changed)

    def keeps_geometry(self, key: str) -> bool:
        """Whether this number leaves the neutral modes as they are. Under a flow, the diffusivity does not."""
        if key.startswith("domain.") or self.needs_file(key):
            return False
        return self.varied({key: 2 * abs(self.number(key)) + 1}).geometry == self.geometry

    def varied(self, values: Mapping[str, float]) -> Self:
        """With these numbers, by their full keys. Either rate replaces the other. Raises `InputError`."""
        if values.keys() <= NUMBERS.keys():
            rated: dict[str, Any] = dict.fromkeys(("ratio", "qc") if values.keys() & {"ratio", "qc"} else ())
            rated |= values
            return replace(self, **rated)
        entries, domain = self._entries(), self.domain
        for key in values.keys() - NUMBERS.keys():
            if wall := self._wall_rate(key):
                domain = cast("Mesh", domain).with_rate(*wall, values[key])
            # A job has the finished mesh, and no entry for its walls.
            if not (wall and "walls" in self.entry):
                holder, where = self._place(entries, key)
                holder[where] = values[key]
        entry, parameters = entries["domain"], checked_parameters(entries["parameters"])
        if any(map(self.needs_file, values)) if "file" in entry else entry != self.entry:
            domain = _built(entry, parameters)
        moved = replace(self, domain=domain, entry=entry, parameters=parameters)
        return moved.varied({key: value for key, value in values.items() if key in NUMBERS})

    @property
    def stored_entry(self) -> Mapping[str, Any]:
        """The domain as jobs get it. A mesh is named after its contents, which are stored apart."""
        return stored_entry(cast("Mesh", self.domain)) if "file" in self.entry else self.entry

    def to_json(self) -> dict[str, Any]:
        """All but the domain."""
        return {name: list(x.items()) if name in PAIRS else x for name, x in self.arguments.items()}

    @classmethod
    def from_json(cls, given: Mapping[str, Any], entry: Mapping[str, Any], domain: Shape) -> Self:
        pairs = {name: dict(given[name]) for name in PAIRS if name in given}
        return cls(domain, **{**given, **pairs}, entry=entry)
