"""Models that differ in some of their numbers, each of which is named by its key in a study."""

import math
import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from surfbranch.domains import domain_of
from surfbranch.domains.domain import Domain
from surfbranch.errors import InputError
from surfbranch.geometry.building import build_shape
from surfbranch.geometry.founders import Founders, locate_founders
from surfbranch.geometry.shape import Shape
from surfbranch.theory.offspring import OffspringLaw
from surfbranch.theory.solver import Solver

if TYPE_CHECKING:
    from surfbranch.geometry.mesh import Mesh

# Keys that the checked settings leave out when they have these values.
DEFAULTS = {"qa": math.inf, "factor": 1.0}
KEPT_DOMAINS = 4


def full_key(key: str) -> str:
    """As in domain.holes.0.circle.radius, which may also be written holes[0].circle.radius."""
    first, *rest = re.split(r"[.\[]", key.strip().replace("]", ""))
    own = first.lower() in ("domain", "diffusivity", "decay")
    return ".".join([first.lower(), *rest] if own else ["domain", first.lower(), *rest])


def _place(entries: Mapping[str, Any], key: str) -> tuple[Any, Any]:
    *path, last = full_key(key).split(".")
    holder: Any = entries
    try:
        for step in path:
            holder = holder[int(step) if isinstance(holder, list) else step]
        where = int(last) if isinstance(holder, list) else last
        if (last in DEFAULTS and "kind" in holder) or isinstance(holder[where], float):
            return holder, where
    except (KeyError, IndexError, TypeError, ValueError):
        pass
    raise InputError(f'"{key}" is not a numeric key of the model; use diffusivity, decay, or a path such as domain.qa')


def assigned(entries: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """A copy with these values put in."""
    entries = deepcopy(dict(entries))
    for key, value in values.items():
        holder, where = _place(entries, key)
        holder[where] = value
    return entries


class Family:
    """The models around one. `entries` has its `domain`, `diffusivity` and `decay`, and its `qc` or `ratio`.

    Its qc stays as it is unless it is varied itself, also if it was given as a ratio.
    """

    def __init__(
        self, domain: Domain, entries: Mapping[str, Any], formulas: Sequence[Any], offspring: OffspringLaw, start: str
    ) -> None:
        self.domain, self.offspring = domain, offspring
        self._entries, self._formulas, self._start = entries, formulas, start
        self._meshed = entries["domain"]["shape"] == "mesh"
        self._domains = lru_cache(KEPT_DOMAINS)(self._make_domain)

    @cached_property
    def _qc(self) -> float:
        if "qc" in self._entries:
            return float(self._entries["qc"])
        return self.solver({"ratio": self._entries["ratio"]}).problem.qc

    @staticmethod
    def _wall_key(key: str) -> tuple[str, str]:
        if not (found := re.fullmatch(r"domain\.(?:boundaries\.(.*)|rest)\.(qa|factor)", key)):
            raise InputError(f'"{key}": in a domain from a file, only the `qa` and `factor` of its walls can vary')
        return found[1] or "rest", found[2]

    def value(self, key: str) -> float:
        if key == "qc":
            return self._qc
        if self._meshed and key.startswith("domain."):
            name, number = self._wall_key(key)
            wall = cast("Mesh", self.domain.shape).wall(name)
            return wall.qa if number == "qa" else wall.factor
        holder, where = _place(self._entries, key)
        return float(holder.get(where, DEFAULTS[where]) if where in DEFAULTS else holder[where])

    def shape(self, values: Mapping[str, float]) -> Shape:
        """Raises `InputError` if there is no such shape."""
        values = {key: value for key, value in values.items() if key.startswith("domain.")}
        if self._meshed:
            mesh = cast("Mesh", self.domain.shape)
            for key, value in values.items():
                mesh = mesh.with_rate(*self._wall_key(key), value)
            return mesh
        shape = build_shape(assigned({"domain": self._entries["domain"]}, values)["domain"], Path())
        return shape.with_landscape(*self._formulas) if any(self._formulas) else shape

    def _make_domain(self, values: tuple[tuple[str, float], ...]) -> Domain:
        return domain_of(self.shape(dict(values)), self.domain.options) if values else self.domain

    def domain_at(self, values: Mapping[str, float]) -> Domain:
        own = ((key, value) for key, value in values.items() if key.startswith("domain.") and value != self.value(key))
        return self._domains(tuple(own))

    def solver(self, values: Mapping[str, float]) -> Solver:
        diffusivity, decay = (values.get(key, self._entries[key]) for key in ("diffusivity", "decay"))
        if diffusivity <= 0 or decay < 0:
            raise InputError("diffusivity must be positive, and decay at least 0")
        qc = None if "ratio" in values else values.get("qc", self._qc)
        return Solver(self.domain_at(values).medium, diffusivity, self.offspring, decay, values.get("ratio"), qc)

    def founders(self, values: Mapping[str, float]) -> Founders:
        """Raises `InputError` if the start is not in that shape."""
        return locate_founders(self.domain_at(values).shape, self._start)
