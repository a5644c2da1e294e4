"""The models that a search tries."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import lru_cache

from surfbranch.accuracy.solver import Solver
from surfbranch.arrays import Array
from surfbranch.computation import Computation
from surfbranch.errors import InputError
from surfbranch.geometry.founders import Founders, locate_founders
from surfbranch.geometry.shape import Shape
from surfbranch.specification import FIXED_CELLS, Specification

KEPT = 4
# A root or a derivative comes from several models, and may miss their tolerance by this factor.
LOOSER = 10.0


class Family:
    """The models around one, whose arrays may be `known`. They differ in some numbers, which are named by their keys.

    Its qc stays as it is unless it is varied itself, also if it was given as a ratio.
    """

    def __init__(
        self, model: Specification, start: str = "", known: dict[str, Array] | None = None, kept: int = KEPT
    ) -> None:
        self.model, self.offspring, self._start = replace(model, representation="auto", step=None), model.law, start
        self.own = own = Computation(self.model, known)
        self.domain, model = own.domain, self.model
        self._computation = lru_cache(kept)(
            lambda geometry: own if geometry == model.geometry else Computation(geometry)
        )
        self._varied = lru_cache(kept)(lambda values: model.varied(dict(values)))

    @property
    def breeds(self) -> bool:
        """Whether there is a critical rate, which may be 0."""
        return self.domain.shape.catalysed and self.offspring.excess > 0

    def at_rate(self, rate: Mapping[str, float]) -> "Family":
        """The same at another ratio or qc. It shares the last `kept` geometries that were solved."""
        other = copy(self)
        other.model = self.model.varied(rate)
        other.own = self.own.sharing(other.model)
        return other

    @property
    def _qc(self) -> float:
        return self.own.solver.problem.qc if self.model.qc is None else self.model.qc

    def value(self, key: str) -> float:
        return self._qc if key == "qc" else self.model.number(key)

    def check(self, key: str) -> None:
        """That the key names a number which a search can vary."""
        if self.model.needs_file(key):
            raise InputError(f'"{key}": {FIXED_CELLS}')
        self.shape({key: self.value(key)})

    def _at(self, values: Mapping[str, float]) -> Specification:
        """A step in the rates alone builds no shape."""
        nested = {key: value for key, value in values.items() if "." in key}
        return self._varied(tuple(nested.items())).varied({key: values[key] for key in values.keys() - nested})

    def shape(self, values: Mapping[str, float]) -> Shape:
        """Raises `InputError` if there is no such shape."""
        return self._at(values).shape

    def solver(self, values: Mapping[str, float]) -> Solver:
        model = self._at(values if "qc" in values else {"qc": self._qc, **values})
        return self._computation(model.geometry).sharing(model).solver

    def founders(self, values: Mapping[str, float]) -> Founders:
        """Raises `InputError` if the start is not in that shape."""
        return locate_founders(self.shape(values), self._start)
