"""The solids of which a composite shape is made, and whether two of them meet."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfbranch.arrays import Array
from surfbranch.checks import checked_number, checked_real
from surfbranch.errors import InputError
from surfbranch.geometry import entries
from surfbranch.geometry.bodies.curved import Ball, Cylinder, Ellipsoid, depth_within
from surfbranch.geometry.distances import reach_of, segment_distance
from surfbranch.geometry.entries import Point


@dataclass(frozen=True)
class Polygon:
    """Edge i joins vertices i and i + 1, in either sense of rotation."""

    vertices: tuple[Point, ...]

    @property
    def corners(self) -> Array:
        return np.array(self.vertices)

    @property
    def edges(self) -> Array:
        return np.stack([self.corners, np.roll(self.corners, -1, axis=0)], axis=1)

    @property
    def bounds(self) -> Array:
        return np.array([self.corners.min(axis=0), self.corners.max(axis=0)])

    @property
    def signed_area(self) -> float:
        """Positive if the vertices run counter-clockwise."""
        return float(_turn(self.corners[0], self.edges[:, 0], self.edges[:, 1]).sum() / 2)

    @property
    def volume(self) -> float:
        return abs(self.signed_area)

    def depth(self, points: Array) -> Array:
        distance = np.full(points.shape[:-1], np.inf)
        inside = np.zeros(points.shape[:-1], dtype=bool)
        for start, end in self.edges:
            distance = np.minimum(distance, segment_distance(points, start, end))
            straddles = (start[1] > points[..., 1]) != (end[1] > points[..., 1])
            inside ^= straddles & ((_turn(start, end, points) > 0) == (end[1] > start[1]))
        return np.where(inside, distance, -distance)


@dataclass(frozen=True)
class Box:
    """A solid box along the axes, in three dimensions."""

    low: Point
    high: Point

    @property
    def corners(self) -> Array:
        return np.stack(np.meshgrid(*self.bounds.T), axis=-1).reshape(-1, 3)

    @property
    def bounds(self) -> Array:
        return np.array([self.low, self.high])

    @property
    def volume(self) -> float:
        return float(np.prod(np.subtract(self.high, self.low)))

    def depth(self, points: Array) -> Array:
        return depth_within(np.maximum(self.low - points, points - self.high))


Body = Ball | Polygon | Box | Ellipsoid | Cylinder
BODIES = ("circle", "ellipse", "polygon", "sphere", "ellipsoid", "cylinder", "box")


def read_body(spec: Mapping[str, Any], place: str) -> tuple[str, Body]:
    """The one body that a mapping holds, and its key."""
    names = [name for name in BODIES if name in spec]
    if len(names) != 1:
        raise InputError(f"{place}: needs exactly one of {', '.join(BODIES)}")
    return names[0], _read_body(names[0], spec[names[0]], f"{place}.{names[0]}")


def _read_body(name: str, spec: Any, place: str) -> Body:
    if name == "polygon":
        return _read_polygon(spec, place)
    if name == "box":
        return _read_box(spec, place)
    if name == "cylinder":
        return _read_cylinder(spec, place)
    if name in ("ellipse", "ellipsoid"):
        return _read_ellipsoid(spec, place, 2 if name == "ellipse" else 3)
    spec = entries.mapping(spec, place, ("center", "radius"), ("center", "radius"))
    center = entries.point(spec["center"], f"{place}.center", 2 if name == "circle" else 3)
    return Ball(center, checked_number(f"{place}.radius", spec["radius"], positive=True))


def holds(outer: Body, inner: Body, reach: float) -> bool:
    """Whether `inner` is known to lie inside `outer`, more than `reach` from its surface."""
    if isinstance(inner, Ellipsoid | Cylinder):
        return holds(outer, _around(inner), reach)
    if isinstance(inner, Ball):
        return bool(outer.depth(np.array(inner.center)) > inner.radius + reach)
    return bool(outer.depth(inner.corners).min() > reach) and not _edges_meet(outer, inner, reach)


def apart(first: Body, second: Body, reach: float) -> bool:
    """Whether two solids are known to be more than `reach` from each other."""
    if isinstance(first, Ball):
        return bool(-second.depth(np.array(first.center)) > first.radius + reach)
    if isinstance(second, Ball):
        return apart(second, first, reach)
    if isinstance(first, Ellipsoid | Cylinder):
        return apart(_around(first), second, reach)
    if isinstance(second, Ellipsoid | Cylinder):
        return apart(_around(second), first, reach)
    if max((first.bounds[0] - second.bounds[1]).max(), (second.bounds[0] - first.bounds[1]).max()) > reach:
        return True
    if isinstance(first, Box):
        return False
    nested = first.depth(second.corners[0]) > 0 or second.depth(first.corners[0]) > 0
    return not nested and not _edges_meet(first, second, reach)


def _around(body: Ellipsoid | Cylinder) -> Ball:
    if isinstance(body, Ellipsoid):
        return Ball(body.center, max(body.semi_axes))
    return Ball(tuple(body.bounds.mean(axis=0)), math.hypot(body.radius, body.length / 2))


def _read_ellipsoid(spec: Any, place: str, dimension: int) -> Ellipsoid:
    spec = entries.mapping(spec, place, ("center", "semi_axes", "angle")[: 5 - dimension], ("center", "semi_axes"))
    semi_axes = entries.point(spec["semi_axes"], f"{place}.semi_axes", dimension)
    return Ellipsoid(
        entries.point(spec["center"], f"{place}.center", dimension),
        tuple(checked_number(f"{place}.semi_axes", length, positive=True) for length in semi_axes),
        math.radians(checked_real(f"{place}.angle", spec.get("angle", 0.0))),
    )


def _read_cylinder(spec: Any, place: str) -> Cylinder:
    spec = entries.mapping(spec, place, ("from", "to", "radius"), ("from", "to", "radius"))
    start, end = (entries.point(spec[key], f"{place}.{key}", 3) for key in ("from", "to"))
    if start == end:
        raise InputError(f"{place}: from and to, the centres of its two faces, must differ")
    return Cylinder(start, end, checked_number(f"{place}.radius", spec["radius"], positive=True))


def _read_box(spec: Any, place: str) -> Polygon | Box:
    spec = entries.mapping(spec, place, ("min", "max"), ("min", "max"))
    low = entries.point(spec["min"], f"{place}.min", 2, 3)
    high = entries.point(spec["max"], f"{place}.max", len(low))
    if not all(a < b for a, b in zip(low, high, strict=True)):
        raise InputError(f"{place}: every coordinate of min {list(low)} must be below that of max {list(high)}")
    return Box(low, high) if len(low) == 3 else Polygon((low, (high[0], low[1]), high, (low[0], high[1])))


def _read_polygon(spec: Any, place: str) -> Polygon:
    vertices = [entries.point(item, f"{place}[{i}]", 2) for i, item in enumerate(entries.sequence(spec, place))]
    reach = reach_of(Polygon(tuple(vertices)).bounds) if vertices else 0.0
    if len(vertices) > 1 and math.dist(vertices[0], vertices[-1]) <= reach:
        vertices.pop()
    if len(vertices) < 3:
        raise InputError(f"{place}: needs at least 3 different vertices")
    polygon = Polygon(tuple(vertices))
    edges, count = polygon.edges, len(vertices)
    for i in np.flatnonzero(np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1) <= reach).tolist():
        raise InputError(f"{place}: vertices {i} and {(i + 1) % count} coincide")
    for i, edge in enumerate(edges):
        meets = _gaps(edge, edges) <= reach
        after = (i + 1) % count
        meets[[i - 1, i]] = False
        # Neighbours always share a vertex; they overlap only if one folds back onto the other.
        meets[after] = min(segment_distance(edge[0], *edges[after]), segment_distance(edges[after, 1], *edge)) <= reach
        if meets.any():
            raise InputError(f"{place}: crosses or touches itself, at edges {i} and {meets.argmax()}")
    return polygon


def _turn(start: Array, end: Array, points: Array) -> Array:
    """Twice the signed area of a triangle: positive where a point is to the left of the way from start to end."""
    side, offset = end - start, points - start
    return side[..., 0] * offset[..., 1] - side[..., 1] * offset[..., 0]


def _gaps(edge: Array, edges: Array) -> Array:
    a, b, c, d = edge[0], edge[1], edges[:, 0], edges[:, 1]
    # Rounding gives collinear edges turns of any sign, so their extents must overlap too.
    overlap = ((edges.max(axis=1) >= edge.min(axis=0)) & (edges.min(axis=1) <= edge.max(axis=0))).all(axis=1)
    cross = overlap & (_turn(a, b, c) * _turn(a, b, d) < 0) & (_turn(c, d, a) * _turn(c, d, b) < 0)
    ends = [segment_distance(*triple) for triple in ((a, c, d), (b, c, d), (c, a, b), (d, a, b))]
    return np.where(cross, 0.0, np.min(ends, axis=0))


def _edges_meet(first: Body, second: Body, reach: float) -> bool:
    if not (isinstance(first, Polygon) and isinstance(second, Polygon)):
        return False
    others = second.edges
    return any(_gaps(edge, others).min() <= reach for edge in first.edges)
