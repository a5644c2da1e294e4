"""What a wall does, and the smooth pieces of which the walls of a composite shape consist."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, get_args

import numpy as np

from surfbranch.arrays import Array
from surfbranch.checks import checked_absorption, checked_number, checked_permeability, is_formula
from surfbranch.errors import InputError
from surfbranch.geometry.bodies.curved import Cylinder, Ellipsoid
from surfbranch.geometry.distances import segment_distance
from surfbranch.geometry.entries import Point
from surfbranch.geometry.shape import Kind, Stroke

CONDITION_KEYS = ("kind", "qa", "factor", "permeability")
OWNERS = {"qa": "absorbing", "factor": "catalytic", "permeability": "membrane"}
# Angles that differ by less than this many radians differ only by rounding.
ANGLE_ROUNDING = 1e-9
# Points on a full circle in a drawing.
DRAWN_POINTS = 361


class Condition(NamedTuple):
    """`qa` is 0 unless the wall absorbs, and `factor`, the multiplier of q_c, is 0 unless it is catalytic.

    Where either was given as a formula, it is 1, and `profile` is that formula. `permeability` is a speed.
    """

    kind: Kind
    qa: float = 0.0
    factor: float = 0.0
    name: str = ""
    profile: str = ""
    permeability: float = 0.0

    @property
    def effect(self) -> Kind:
        """The kind, except that absorption at rate 0 is reflection, and so is a membrane that none can cross."""
        idle = self.kind in ("absorbing", "membrane") and not (self.qa or self.permeability)
        return "reflecting" if idle else self.kind

    def with_absorption(self, qa: float) -> "Condition":
        return self._replace(qa=checked_absorption("qa", qa), profile="") if self.kind == "absorbing" else self


def read_condition(spec: Mapping[str, Any], place: str) -> Condition:
    kind, name = spec["kind"], spec.get("name", "")
    if isinstance(name, bool) or not isinstance(name, str | int):
        raise InputError(f"{place}.name: {name!r} must be text")
    return _unnamed(kind, spec, place)._replace(name=str(name))


def _unnamed(kind: Any, spec: Mapping[str, Any], place: str) -> Condition:
    if kind not in get_args(Kind):
        raise InputError(f"{place}.kind: {kind!r} must be one of {', '.join(get_args(Kind))}")
    for key, owner in OWNERS.items():
        if key in spec and kind != owner:
            raise InputError(f"{place}.{key}: applies to {owner} walls only, and this one is {kind}")
    for key in ("qa", "factor"):
        if is_formula(spec.get(key)):
            return Condition(kind, qa=float(key == "qa"), factor=float(key == "factor"), profile=spec[key].strip())
    if kind == "membrane":
        return Condition(kind, permeability=checked_permeability(place, spec))
    if kind == "catalytic":
        return Condition(kind, factor=checked_number(f"{place}.factor", spec.get("factor", 1.0), positive=True))
    if kind != "absorbing":
        return Condition(kind)
    return Condition(kind, qa=checked_absorption(f"{place}.qa", spec.get("qa", math.inf)))


def angle_between(first: Array, second: Array) -> Array:
    """The angle between vectors in space, accurate near 0 and pi too."""
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), np.sum(first * second, axis=-1))


@dataclass(frozen=True)
class Segment:
    """A straight wall in the plane. The domain lies to the left of the way from `start` to `end`."""

    start: Point
    end: Point
    condition: Condition

    def conditions_at(self, point: Array, reach: float) -> list[Condition]:
        return [self.condition] if segment_distance(point, np.array(self.start), np.array(self.end)) <= reach else []

    def strokes(self, height: float) -> list[Stroke]:
        return [Stroke(self.condition.effect, np.array([self.start, self.end]))]

    def areas(self) -> list[tuple[Condition, float]]:
        return [(self.condition, math.dist(self.start, self.end))]


@dataclass(frozen=True)
class Arc:
    """The arc from the angle `first`, in [0, 2 pi), counter-clockwise through `sweep` radians.

    `encloses` says that the domain lies inside the circle.
    """

    center: Point
    radius: float
    first: float
    sweep: float
    encloses: bool
    condition: Condition

    def points(self, fractions: Array) -> Array:
        angles = self.first + self.sweep * fractions
        return np.array(self.center) + self.radius * np.column_stack([np.cos(angles), np.sin(angles)])

    def conditions_at(self, point: Array, reach: float) -> list[Condition]:
        x, y = point - self.center
        slack = reach / self.radius
        within = (math.atan2(y, x) - self.first + slack) % math.tau <= self.sweep + 2 * slack
        return [self.condition] if within and abs(math.hypot(x, y) - self.radius) <= reach else []

    def strokes(self, height: float) -> list[Stroke]:
        count = 2 + int(DRAWN_POINTS * self.sweep / math.tau)
        return [Stroke(self.condition.effect, self.points(np.linspace(0, 1, count)))]

    def areas(self) -> list[tuple[Condition, float]]:
        return [(self.condition, self.radius * self.sweep)]


@dataclass(frozen=True)
class Rectangle:
    """A face of a box, where low[axis] == high[axis]. The normal out of the domain is `outward` (+-1) along `axis`."""

    low: Point
    high: Point
    axis: int
    outward: int
    condition: Condition

    def conditions_at(self, point: Array, reach: float) -> list[Condition]:
        return [self.condition] if np.linalg.norm(point - np.clip(point, self.low, self.high)) <= reach else []

    def strokes(self, height: float) -> list[Stroke]:
        if self.axis == 2 or not self.low[2] <= height <= self.high[2]:
            return []
        return [Stroke(self.condition.effect, np.array([self.low[:2], self.high[:2]]))]

    def areas(self) -> list[tuple[Condition, float]]:
        return [(self.condition, float(np.delete(np.subtract(self.high, self.low), self.axis).prod()))]


class Cap(NamedTuple):
    """The part of a sphere within `angle` radians of the unit vector `axis`."""

    axis: Point
    angle: float
    condition: Condition


@dataclass(frozen=True)
class Sphere:
    """A whole sphere. `condition` holds outside the caps, which are disjoint. `encloses` is as for `Arc`."""

    center: Point
    radius: float
    encloses: bool
    condition: Condition
    caps: tuple[Cap, ...] = ()

    def conditions_at(self, point: Array, reach: float) -> list[Condition]:
        offset = point - self.center
        if abs(np.linalg.norm(offset) - self.radius) > reach:
            return []
        beyond = [self.radius * (angle_between(offset, np.array(cap.axis)) - cap.angle) for cap in self.caps]
        found = [cap.condition for cap, distance in zip(self.caps, beyond, strict=True) if distance <= reach]
        return [*found, self.condition] if min(beyond, default=0.0) >= -reach else found

    def strokes(self, height: float) -> list[Stroke]:
        rise = height - self.center[2]
        if abs(rise) >= self.radius:
            return []
        angles = np.linspace(0, math.tau, 2 * DRAWN_POINTS - 1)
        ring = math.sqrt(self.radius**2 - rise**2) * np.column_stack([np.cos(angles), np.sin(angles)])
        middles = np.column_stack([(ring[1:] + ring[:-1]) / 2, np.full(len(ring) - 1, rise)])
        kinds = np.full(len(middles), self.condition.effect, dtype=object)
        for cap in self.caps:
            kinds[angle_between(middles, np.array(cap.axis)) < cap.angle] = cap.condition.effect
        cuts = [0, *(np.flatnonzero(kinds[1:] != kinds[:-1]) + 1), len(kinds)]
        return [Stroke(kinds[a], ring[a : b + 1] + self.center[:2]) for a, b in pairwise(cuts)]

    def areas(self) -> list[tuple[Condition, float]]:
        whole = 4 * math.pi * self.radius**2
        caps = [(cap.condition, whole * math.sin(cap.angle / 2) ** 2) for cap in self.caps]
        return [(self.condition, whole - sum(area for _, area in caps)), *caps]


@dataclass(frozen=True)
class OvalArc:
    """Like an `Arc`, on an ellipse. Its angles are those seen from the centre, and count from the first axis."""

    body: Ellipsoid
    first: float
    sweep: float
    condition: Condition

    def conditions_at(self, point: Array, reach: float) -> list[Condition]:
        x, y = self.body.axes @ (point - self.body.center)
        slack = reach / self.body.radius
        within = (math.atan2(y, x) - self.first + slack) % math.tau <= self.sweep + 2 * slack
        return [self.condition] if within and abs(self.body.depth(point)) <= reach else []


@dataclass(frozen=True)
class Face:
    """A whole ellipsoid, or the part of a cylinder with this number in its `excesses`."""

    body: Ellipsoid | Cylinder
    number: int
    condition: Condition

    def conditions_at(self, point: Array, reach: float) -> list[Condition]:
        beside = isinstance(self.body, Cylinder) and abs(self.body.excesses(point)[self.number]) > reach
        return [] if beside or abs(self.body.depth(point)) > reach else [self.condition]


PlainWall = Segment | Arc | Rectangle | Sphere
Wall = PlainWall | OvalArc | Face
