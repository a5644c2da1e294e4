"""Dividing the surface of one body into walls, according to its `parts`."""

import math
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from surfbranch.checks import checked_real
from surfbranch.errors import InputError
from surfbranch.geometry import entries
from surfbranch.geometry.bodies.curved import Ball, Cylinder, Ellipsoid
from surfbranch.geometry.bodies.kinds import Body, Box, Polygon
from surfbranch.geometry.walls import (
    ANGLE_ROUNDING,
    CONDITION_KEYS,
    Arc,
    Cap,
    Condition,
    Face,
    OvalArc,
    Rectangle,
    Segment,
    Sphere,
    Wall,
    angle_between,
    read_condition,
)

SELECTORS = {
    "circle": "angles",
    "ellipse": "angles",
    "polygon": "edge",
    "sphere": "cap",
    "cylinder": "face",
    "box": "face",
}
# A plane box is a polygon, and these are the names of its edges in order.
PLANE_FACES = ("y-", "x+", "y+", "x-")
FACES = ("x-", "x+", "y-", "y+", "z-", "z+")
CYLINDER_FACES = ("from", "to", "side")


class Part(NamedTuple):
    place: str
    selector: Any
    condition: Condition

    def clash(self, other: "Part", verb: str = "overlaps") -> InputError:
        return InputError(f"{self.place}: {verb} {other.place}")


def divide(name: str, body: Body, spec: dict[str, Any], place: str, encloses: bool) -> list[Wall]:
    """The walls of the body that `spec` describes. `encloses` says that the domain is inside it."""
    rest, key = read_condition(spec, place), SELECTORS.get(name, "")
    parts = []
    _check_side(rest, place, encloses)
    if not key and len(entries.sequence(spec.get("parts", ()), f"{place}.parts")):
        raise InputError(f"{place}.parts: an {name} has none; give it as a mesh, and choose its walls by `where`")
    for index, item in enumerate(entries.sequence(spec.get("parts", ()), f"{place}.parts")):
        where = f"{place}.parts[{index}]"
        item = entries.mapping(item, where, (key, *CONDITION_KEYS, "name"), (key, "kind"))
        parts.append(Part(where, item[key], _part_of(rest, read_condition(item, where), where, encloses)))
    if isinstance(body, Polygon):
        names = PLANE_FACES if name == "box" else range(len(body.vertices))
        return _segments(body, _assign(parts, rest, key, names), encloses)
    if isinstance(body, Box):
        return _rectangles(body, _assign(parts, rest, key, FACES), encloses)
    if isinstance(body, Cylinder):
        return [Face(body, *face) for face in enumerate(_assign(parts, rest, key, CYLINDER_FACES))]
    if isinstance(body, Ellipsoid):
        return [OvalArc(body, *span) for span in _spans(parts, rest)] if key else [Face(body, 0, rest)]
    if name == "sphere":
        return [_sphere(body, parts, rest, encloses)]
    return [Arc(body.center, body.radius, first, sweep, encloses, kind) for first, sweep, kind in _spans(parts, rest)]


def _check_side(condition: Condition, place: str, encloses: bool) -> None:
    if condition.kind == "membrane" and encloses:
        raise InputError(
            f"{place}.kind: a membrane needs the domain on both sides, so only a hole can be one; if particles that "
            "cross the outline are lost, make it absorbing, with qa = permeability / diffusivity"
        )
    if condition.kind == "periodic" and not encloses:
        raise InputError(f"{place}.kind: only two opposite faces of the outline can be periodic, and not a hole")


def _part_of(whole: Condition, part: Condition, place: str, encloses: bool) -> Condition:
    """A reflecting part of a membrane is a membrane that none can cross."""
    _check_side(part, place, encloses)
    if part.kind == "membrane" and whole.kind != "membrane":
        raise InputError(
            f"{place}.kind: a membrane can only be part of a membrane; give the hole `kind: membrane`, and its closed "
            "parts `kind: reflecting`"
        )
    if whole.kind == "membrane" and part.effect not in ("membrane", "reflecting"):
        raise InputError(
            f"{place}.kind: a part of a membrane is a membrane or reflecting; for one that is {part.kind}, lay a "
            "further hole of that kind across the membrane"
        )
    return Condition("membrane", name=part.name) if part.kind != whole.kind == "membrane" else part


def _assign(parts: list[Part], rest: Condition, key: str, names: range | tuple[str, ...]) -> list[Condition]:
    chosen: dict[Any, Part] = {}
    for part in parts:
        name = part.selector
        if isinstance(name, bool) or not isinstance(name, str | float | Integral) or name not in names:
            choices = f"a whole number from 0 to {len(names) - 1}" if key == "edge" else f"one of {sorted(names)}"
            raise InputError(f"{part.place}.{key}: {name!r} must be {choices}")
        if name in chosen:
            raise part.clash(chosen[name])
        chosen[name] = part
    return [chosen[name].condition if name in chosen else rest for name in names]


def _segments(polygon: Polygon, conditions: list[Condition], encloses: bool) -> list[Wall]:
    vertices = polygon.vertices
    edges = zip(vertices, vertices[1:] + vertices[:1], conditions, strict=True)
    if (polygon.signed_area > 0) == encloses:
        return [Segment(start, end, condition) for start, end, condition in edges]
    return [Segment(end, start, condition) for start, end, condition in reversed(list(edges))]


def _rectangles(box: Box, conditions: list[Condition], encloses: bool) -> list[Wall]:
    walls: list[Wall] = []
    for index, condition in enumerate(conditions):
        axis, upper = divmod(index, 2)
        corners = box.bounds
        corners[:, axis] = corners[upper, axis]
        low, high = map(tuple, corners.tolist())
        walls.append(Rectangle(low, high, axis, 1 if bool(upper) == encloses else -1, condition))
    return walls


def _spans(parts: list[Part], rest: Condition) -> list[tuple[float, float, Condition]]:
    """The first angle, the sweep and the condition of each arc around a closed curve."""
    spans = []
    for part in parts:
        first, last = entries.point(part.selector, f"{part.place}.angles", 2)
        sweep = math.radians(last - first if last >= first else last - first + 360)
        if not ANGLE_ROUNDING < sweep <= math.tau + ANGLE_ROUNDING:
            raise InputError(f"{part.place}.angles: [{first}, {last}] must span more than 0 and at most 360 degrees")
        spans.append((math.radians(first % 360) % math.tau, min(sweep, math.tau), part))
    spans.sort(key=lambda span: span[0])
    walls = []
    for index, (first, sweep, part) in enumerate(spans):
        turns, after = divmod(index + 1, len(spans))
        gap = spans[after][0] + turns * math.tau - first - sweep
        if gap < -ANGLE_ROUNDING:
            raise spans[after][2].clash(part)
        walls.append((first, sweep, part.condition))
        if gap > ANGLE_ROUNDING:
            walls.append(((first + sweep) % math.tau, gap, rest))
    return walls or [(0.0, math.tau, rest)]


def _sphere(ball: Ball, parts: list[Part], rest: Condition, encloses: bool) -> Sphere:
    caps = [_read_cap(part) for part in parts]
    for index, cap in enumerate(caps):
        for other, earlier in enumerate(caps[:index]):
            between = float(angle_between(np.array(cap.axis), np.array(earlier.axis)))
            gap = between - cap.angle - earlier.angle
            if gap > ANGLE_ROUNDING:
                continue
            if len(caps) == 2 and gap > -ANGLE_ROUNDING and between > math.pi - ANGLE_ROUNDING:
                # The two caps share their rim and cover the sphere.
                return Sphere(ball.center, ball.radius, encloses, cap.condition, (earlier,))
            raise parts[index].clash(parts[other], "overlaps or touches")
    return Sphere(ball.center, ball.radius, encloses, rest, tuple(caps))


def _read_cap(part: Part) -> Cap:
    place = f"{part.place}.cap"
    spec = entries.mapping(part.selector, place, ("axis", "angle"), ("axis", "angle"))
    axis = entries.point(spec["axis"], f"{place}.axis", 3)
    angle, length = checked_real(f"{place}.angle", spec["angle"]), math.hypot(*axis)
    if length == 0:
        raise InputError(f"{place}.axis: must not be zero")
    if not 0 < angle < 180:
        raise InputError(f"{place}.angle: the half-angle {angle} must lie between 0 and 180 degrees")
    return Cap(tuple(x / length for x in axis), math.radians(angle), part.condition)
