"""Shapes made of an outline and holes."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry import entries
from surfbranch.geometry.bodies import BODIES, Body, apart, holds, read_body
from surfbranch.geometry.general import General
from surfbranch.geometry.parts import divide
from surfbranch.geometry.shape import Stroke
from surfbranch.geometry.walls import CONDITION_KEYS, Condition, Sphere, Wall


class Surface(NamedTuple):
    """One body and its walls. In the plane the walls are in order along the closed curve."""

    body: Body
    walls: tuple[Wall, ...]


@dataclass(frozen=True, init=False)
class Composite(General):
    """A circle, polygon, sphere or box with holes of such shapes, each described as in a study file.

    >>> Composite(
    ...     {"circle": {"center": [0, 0], "radius": 1}, "kind": "absorbing"},
    ...     holes=[{"circle": {"center": [0.4, 0], "radius": 0.1}, "kind": "catalytic"}],
    ... ).dimension
    2

    Holes may touch neither each other nor the outline, so the domain is always connected.
    """

    outline: Surface
    holes: tuple[Surface, ...]

    def __init__(self, outline: Mapping[str, Any], holes: Sequence[Mapping[str, Any]] = ()) -> None:
        object.__setattr__(self, "outline", _read_surface(outline, "outline", encloses=True))
        specs = enumerate(entries.sequence(holes, "holes"))
        object.__setattr__(self, "holes", tuple(_read_surface(spec, f"holes[{i}]", False) for i, spec in specs))
        self._check_holes()
        self._require_catalyst("outline and holes")

    @property
    def walls(self) -> tuple[Wall, ...]:
        return tuple(wall for surface in (self.outline, *self.holes) for wall in surface.walls)

    @property
    def bounds(self) -> Array:
        return self.outline.body.bounds

    @property
    def volume(self) -> float:
        return self.outline.body.volume - sum(hole.body.volume for hole in self.holes)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        caps = [cap.condition for wall in self.walls if isinstance(wall, Sphere) for cap in wall.caps]
        return tuple(dict.fromkeys([wall.condition for wall in self.walls] + caps))

    def clearance(self, points: Array) -> Array:
        """The distance from each point to the nearest wall, negative outside the domain."""
        points = np.asarray(points, dtype=float)
        return np.min([self.outline.body.depth(points), *(-hole.body.depth(points) for hole in self.holes)], axis=0)

    def contains(self, points: Array) -> Array:
        return self.clearance(points) >= -self.reach

    def conditions_at(self, point: Array) -> list[Condition]:
        point, reach = np.asarray(point, dtype=float), self.reach
        return [condition for wall in self.walls for condition in wall.conditions_at(point, reach)]

    def with_absorption(self, qa: float) -> Self:
        def changed(surface: Surface) -> Surface:
            return Surface(surface.body, tuple(_with_absorption(wall, qa) for wall in surface.walls))

        shape = copy(self)
        object.__setattr__(shape, "outline", changed(self.outline))
        object.__setattr__(shape, "holes", tuple(map(changed, self.holes)))
        return shape

    def strokes(self) -> list[Stroke]:
        height = self.bounds[:, -1].mean()
        return [stroke for wall in self.walls for stroke in wall.strokes(height)]

    def _check_holes(self) -> None:
        reach = self.reach
        for index, (body, _) in enumerate(self.holes):
            dimension = body.bounds.shape[1]
            if dimension != self.dimension:
                raise InputError(f"holes[{index}]: has {dimension} dimensions, but the outline has {self.dimension}")
            if not holds(self.outline.body, body, reach):
                raise InputError(f"holes[{index}]: leaves or touches the outline")
            for other, earlier in enumerate(self.holes[:index]):
                if not apart(body, earlier.body, reach):
                    raise InputError(f"holes[{index}]: overlaps holes[{other}], or touches it")


def _read_surface(spec: Any, place: str, encloses: bool) -> Surface:
    spec = entries.mapping(spec, place, (*BODIES, *CONDITION_KEYS, "parts"), ("kind",))
    name, body = read_body(spec, place)
    return Surface(body, tuple(divide(name, body, spec, place, encloses)))


def _with_absorption(wall: Wall, qa: float) -> Wall:
    if isinstance(wall, Sphere):
        wall = replace(wall, caps=tuple(cap._replace(condition=cap.condition.with_absorption(qa)) for cap in wall.caps))
    return replace(wall, condition=wall.condition.with_absorption(qa))
