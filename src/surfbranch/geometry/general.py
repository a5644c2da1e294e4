"""What composite shapes and meshes have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy
from typing import Any, Self

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.formula import Step
from surfbranch.geometry import entries
from surfbranch.geometry.bodies.kinds import BODIES, Body, read_body
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.distances import reach_of
from surfbranch.geometry.landscape import Landscape, read_landscape
from surfbranch.geometry.sampling import Extent
from surfbranch.geometry.shape import NO_CATALYST, Start
from surfbranch.geometry.walls import Condition

SAMPLES = 20_000


class General(ABC):
    """A bounded, connected domain in two or three dimensions, with walls of any kinds."""

    bounded = True
    landscape: Landscape | None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    misfit = 0.0
    """The relative error in the areas of the walls, if they only approximate those that the user gave."""

    @property
    @abstractmethod
    def bounds(self) -> Array:
        """The lowest and the highest corner of the bounding box, with shape (2, dimension)."""

    @property
    @abstractmethod
    def volume(self) -> float: ...

    @property
    @abstractmethod
    def conditions(self) -> tuple[Condition, ...]:
        """The different conditions that occur on the walls."""

    @property
    @abstractmethod
    def surface(self) -> Surface:
        """Its labels are positions in `conditions`."""

    @abstractmethod
    def contains(self, points: Array) -> Array:
        """Whether each of the points, of shape (n, dimension), is inside or on a wall."""

    @abstractmethod
    def near(self, points: Array, distance: float) -> Array:
        """Whether each point is inside, or may be within that distance of the domain."""

    @abstractmethod
    def conditions_at(self, point: Array) -> list[Condition]:
        """The conditions of the walls on which a point lies: none in the bulk, and several at a corner."""

    @property
    def dimension(self) -> int:
        return self.bounds.shape[1]

    @property
    def size(self) -> float:
        return float(np.ptp(self.bounds, axis=0).max())

    def sized_for(self, qc: float, decay: float, starts: Iterable[Start]) -> Self:
        return self

    @property
    def reach(self) -> float:
        """The distance within which a point counts as lying on a wall."""
        return reach_of(self.bounds)

    @property
    def catalysed(self) -> bool:
        return any(condition.kind == "catalytic" for condition in self.conditions)

    @property
    def wall_names(self) -> dict[str, bool]:
        named = sorted((wall.name, wall.kind != "reflecting") for wall in self.conditions if wall.name)
        return dict(named)

    @property
    def absorbs(self) -> bool:
        return any(condition.qa > 0 for condition in self.conditions)

    @property
    def absorption(self) -> float | None:
        rates = {condition.qa for condition in self.conditions if condition.kind == "absorbing"}
        return None if len(rates) > 1 else max(rates, default=0.0)

    def locate(self, start: Start) -> Start:
        if start == "catalytic" and not self.catalysed:
            raise InputError(NO_CATALYST)
        if isinstance(start, str):
            return start
        if len(start) != self.dimension:
            raise InputError(f"the start {list(start)} must be a point with {self.dimension} coordinates")
        if not self.contains(np.array([start], dtype=float))[0]:
            raise InputError(f"the start {list(start)} is outside the domain")
        return tuple(float(x) for x in start)

    def region(self, given: Any) -> Body:
        """A body, written like an outline without its kind. Only its part within the domain counts."""
        _, body = read_body(entries.mapping(given, "region", BODIES), "region")
        if body.bounds.shape[1] != self.dimension:
            raise InputError(f"region: must have {self.dimension} dimensions, like the domain")
        return body

    @abstractmethod
    def samples(self) -> Array:
        """Points all over the domain and on its walls, the same every time."""

    def _coordinates(self) -> dict[str, tuple[Step, ...]]:
        return {name: (name,) for name in (*"xyz"[: self.dimension], "r")}

    def extent(self) -> Extent:
        return Extent(self.bounds, self.samples(), self.near, self._coordinates())

    def with_landscape(self, potential: Any, factor: Any) -> Self:
        vars(shape := copy(self))["landscape"] = read_landscape(potential, factor, self.extent())
        return shape


def to_unit(shape: General, points: Array) -> Array:
    """Coordinates in which the shape is centred and has size 1."""
    return (np.asarray(points, dtype=float) - shape.bounds.mean(axis=0)) / shape.size


def from_unit(shape: General, points: Array) -> Array:
    return points * shape.size + shape.bounds.mean(axis=0)
