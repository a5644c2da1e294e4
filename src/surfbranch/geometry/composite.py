"""Shapes made of an outline and holes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry import entries
from surfbranch.geometry.bodies.curved import Ball
from surfbranch.geometry.bodies.kinds import BODIES, Box, Polygon, apart, holds, read_body
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.cells.tessellation import components
from surfbranch.geometry.csg.compartments import Divided
from surfbranch.geometry.csg.difference import Member, Piece
from surfbranch.geometry.csg.parts import divide
from surfbranch.geometry.landscape import Landscape
from surfbranch.geometry.periodic import differing
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Stroke, WallSummary
from surfbranch.geometry.transport import Transport
from surfbranch.geometry.walls import CONDITION_KEYS, Condition, PlainWall, Sphere, Wall

if TYPE_CHECKING:
    from surfbranch.geometry.csg.carving import Carving

NEEDS_NETGEN = (
    "outline and holes: ellipses, ellipsoids, cylinders, bodies that cut one another, periodic faces and flows need a "
    "library that is not installed: pip install ngsolve"
)
# A point that lies on several surfaces is in the domain if one of this many around it is.
PROBES = 2000
# A hole cuts two periodic faces in the same place if it does so to within this share of the shape.
ALIKE = 1e-6


@dataclass(frozen=True, init=False)
class Composite(Divided):
    """One body less the union of some others, each described as in a study file.

    >>> Composite(
    ...     {"circle": {"center": [0, 0], "radius": 1}, "kind": "absorbing"},
    ...     holes=[{"circle": {"center": [0.4, 0], "radius": 0.1}, "kind": "catalytic"}],
    ... ).dimension
    2
    """

    outline: Member
    holes: tuple[Member, ...]
    landscape: Landscape | None = field(repr=False)
    transport: Transport = field(repr=False)
    plain: bool = field(compare=False, repr=False)
    meetings: frozenset[tuple[int, int]] = field(compare=False, repr=False)

    def __init__(self, outline: Mapping[str, Any], holes: Sequence[Mapping[str, Any]] = ()) -> None:
        vars(self)["given"] = deepcopy({"outline": outline, "holes": holes})
        specs = enumerate(entries.sequence(holes, "holes"))
        vars(self)["outline"] = _read_member(outline, "outline", encloses=True)
        vars(self)["holes"] = tuple(_read_member(spec, f"holes[{i}]", False) for i, spec in specs)
        doubtful = self._doubtful_pairs()
        plain = not doubtful and all(isinstance(member.body, Ball | Polygon | Box) for member in self.members)
        # A part of a membrane that reflects is a wall on both sides, which only a carving has.
        plain = plain and all(one.permeability for one in self._given_conditions if one.kind == "membrane")
        vars(self).update(landscape=None, transport=Transport(), plain=plain, meetings=frozenset())
        if not plain:
            vars(self)["meetings"] = _carving().meetings(self, doubtful)
            self._check_joints()
        self._check_cuts()

    @cached_property
    def carving(self) -> "Carving":
        joinable = any(condition.kind in ("membrane", "periodic") for condition in self._given_conditions)
        return cast("Carving", _carving().carve(self, joinable))

    def _check_joints(self) -> None:
        """Every membrane must part two compartments, and particles must be able to reach all of those."""
        _, walls, _, sides, pieces, joined = self.carving
        for n in sorted(set(self.membranes) - {member for member, _ in walls}):
            raise InputError(
                f"{self.name_of(n)}: this membrane has the domain on both sides nowhere, since it lies within a hole, "
                "around the outline, or on another wall; move it, or leave it out"
            )
        crossed = sides[joined[:, [walls[wall][1].permeability > 0 for wall in joined[0]]]]
        links = np.hstack([crossed, *(self.facet_compartments[period.facets] for period in self._periods)])
        if (groups := components(len(pieces), *links)).any():
            volumes = np.bincount(groups, [piece.volume for piece in pieces])
            centres = [pieces[n].bounds.mean(axis=0) for n in np.unique(groups, return_index=True)[1]]
            raise _carving().in_pieces(volumes, centres, ", or open a membrane" * bool(self.membranes))

    def _check_cuts(self) -> None:
        """Facets only approximate where a body cuts a periodic face, but their nodes lie on it exactly."""
        for axis in self.periods:
            for side, level in enumerate(self.bounds[:, axis]):
                for kind in ("periodic", "membrane"):
                    points = self._facets(one.kind == kind for one in self.conditions).reshape(-1, self.dimension)
                    images = (points := points[np.abs(points[:, axis] - level) <= self.reach]).copy()
                    images[:, axis] = self.bounds[1 - side, axis]
                    misses = -self.clearance(images)
                    if kind == "membrane":
                        misses = np.abs(self._depths(images, self.membranes)).min(axis=0, initial=np.inf)
                    if misses.max(initial=0.0) > ALIKE * self.size:
                        raise differing(2 * axis + side, points[misses.argmax()], self.bounds)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        pieces = self.nested_pieces() if self.plain else self.carving.pieces
        return pieces if len(pieces) > 1 else (pieces[0]._replace(bounds=self.bounds),)

    @property
    def facet_compartments(self) -> Array:
        return np.asarray(self.carving.sides[self.carving.surface.labels])

    @property
    def walls(self) -> tuple[Wall, ...]:
        """Whole, as the bodies have them before they cut one another."""
        return tuple(wall for member in self.members for wall in member.walls)

    @property
    def volume(self) -> float:
        return sum(piece.volume for piece in self.pieces)

    @property
    def _given_conditions(self) -> tuple[Condition, ...]:
        caps = [cap.condition for wall in self.walls if isinstance(wall, Sphere) for cap in wall.caps]
        return tuple(dict.fromkeys([wall.condition for wall in self.walls] + caps))

    @property
    def conditions(self) -> tuple[Condition, ...]:
        if self.plain:
            return self._given_conditions
        return tuple(dict.fromkeys(condition for _, condition in self.carving.walls))

    @property
    def surface(self) -> Surface:
        (nodes, rows, wall), walls, *_ = self.carving
        return Surface(nodes, rows, np.array([self.conditions.index(condition) for _, condition in walls])[wall])

    def summary(self) -> list[WallSummary]:
        areas: Counter[tuple[int, Condition]] = Counter()
        if self.plain:
            walls = [(n, cast(PlainWall, wall)) for n, member in enumerate(self.members) for wall in member.walls]
            parts = [((n, condition), area) for n, wall in walls for condition, area in wall.areas()]
        else:
            _, own, sizes, *_, joined = self.carving
            parts = [(own[n], sizes[n]) for n in np.setdiff1d(np.arange(len(own)), joined[1])]
        for key, area in parts:
            areas.update({key: area})
        return [
            WallSummary(name or self.name_of(n), kind, qa, factor, float(area), profile, permeability)
            for (n, (kind, qa, factor, name, profile, permeability)), area in sorted(areas.items())
        ]

    def contains(self, points: Array) -> Array:
        points = np.asarray(points, dtype=float)
        depths = self._depths(points, self.solids)
        inside = depths.min(axis=0) >= -self.reach
        # Two faces that lie on each other have no domain between them.
        for index in np.flatnonzero(inside & ((depths <= self.reach).sum(axis=0) > 1)):
            around = 10 * self.reach * np.random.default_rng(0).normal(size=(PROBES, self.dimension))
            inside[index] = self.clearance(points[index] + around).max() > self.reach / 10
        return np.asarray(inside)

    def near(self, points: Array, distance: float) -> Array:
        return self.clearance(points) >= -distance

    def conditions_at(self, point: Array) -> list[Condition]:
        point, reach = np.asarray(point, dtype=float), self.reach
        found = [[c for wall in member.walls for c in wall.conditions_at(point, reach)] for member in self.members]
        if self.plain or sum(map(bool, found)) < 2:
            return [condition for own in found for condition in own] if self.plain or self.contains(point[None]) else []
        # Only the walls that are left around the point count.
        around = point + 100 * reach * np.random.default_rng(0).normal(size=(PROBES, self.dimension))
        clearance = self.clearance(around)
        left = [condition for _, condition in self.walls_near(around[np.abs(clearance - 3 * reach) < 2 * reach])]
        for n in self.membranes:
            depths = self.members[n].body.depth(around[clearance > 3 * reach]) if found[n] else np.zeros(0)
            left += found[n] if (depths > 0).any() and (depths < 0).any() else []
        return list(dict.fromkeys(left))

    def with_absorption(self, qa: float) -> Self:
        outline, *holes = (
            one._replace(walls=tuple(_with_absorption(w, qa) for w in one.walls)) for one in self.members
        )
        shape = copy(self)
        vars(shape).update(outline=outline, holes=tuple(holes))
        if "carving" in vars(self):
            walls = tuple((member, condition.with_absorption(qa)) for member, condition in self.carving.walls)
            vars(shape)["carving"] = self.carving._replace(walls=walls)
        return shape

    def strokes(self) -> list[Stroke]:
        height = self.bounds[:, -1].mean()
        if not self.plain:
            return self.surface.strokes(self.conditions, self.bounds.mean(axis=0))
        return [stroke for wall in self.walls for stroke in cast(PlainWall, wall).strokes(height)]

    def _doubtful_pairs(self) -> list[tuple[int, int]]:
        """The pairs of members that are not known to keep apart."""
        reach, bodies, pairs = self.reach, [member.body for member in self.members], []
        for index, body in enumerate(bodies):
            if (dimension := body.bounds.shape[1]) != self.dimension:
                raise InputError(
                    f"holes[{index - 1}]: has {dimension} dimensions, but the outline has {self.dimension}"
                )

        def nested(first: int, second: int) -> bool:
            both = (first, second), (second, first)
            return any(self.members[a].permeable and holds(bodies[a], bodies[b], reach) for a, b in both)

        low, high = np.array([body.bounds for body in bodies]).swapaxes(0, 1)
        for index, body in enumerate(bodies[1:], 1):
            pairs += [] if holds(bodies[0], body, reach) else [(0, index)]
            near = np.maximum(low[index] - high[1:index], low[1:index] - high[index]).max(axis=1) <= reach
            others = (1 + np.flatnonzero(near)).tolist()
            pairs += [(n, index) for n in others if not (apart(body, bodies[n], reach) or nested(n, index))]
        return pairs


def _carving() -> ModuleType:
    if not find_spec("netgen"):
        raise InputError(NEEDS_NETGEN)
    from surfbranch.geometry.csg import carving

    return carving


def _read_member(spec: Any, place: str, encloses: bool) -> Member:
    spec = entries.mapping(spec, place, (*BODIES, *CONDITION_KEYS, "name", "parts"), ("kind",))
    name, body = read_body(spec, place)
    walls, permeable = tuple(divide(name, body, spec, place, encloses)), spec["kind"] == "membrane"
    return Member(body, walls, permeable, str(spec.get("name", "")).lower() if permeable else "")


def _with_absorption(wall: Wall, qa: float) -> Wall:
    if isinstance(wall, Sphere):
        wall = replace(wall, caps=tuple(cap._replace(condition=cap.condition.with_absorption(qa)) for cap in wall.caps))
    return replace(wall, condition=wall.condition.with_absorption(qa))


def as_composite(shape: Radial) -> Composite:
    """A bounded radial shape with the same landscape, but no flow. Its membranes are only fit for pictures.

    An interval becomes a square with two reflecting sides.
    """
    walls = {
        name: {"kind": kind, "name": name} | ({"qa": qa} if kind == "absorbing" else {})
        for name, kind, qa, *_ in shape.summary()
        if kind != "membrane"
    }
    if shape.dimension == 1:
        box = {"min": [shape.inner, -shape.width / 2], "max": [shape.outer, shape.width / 2]}
        parts = [{"face": "x-"} | walls["inner"], {"face": "x+"} | walls["outer"]]
        composite = Composite({"box": box, "kind": "reflecting", "parts": parts})
    else:
        body, center = "circle" if shape.dimension == 2 else "sphere", [0] * shape.dimension
        *holes, outline = ({body: {"center": center, "radius": getattr(shape, name)}} | walls[name] for name in walls)
        for at, permeability, _ in shape.membranes:
            holes.append({body: {"center": center, "radius": at}, "kind": "membrane", "permeability": permeability})
        composite = Composite(outline, holes)
    vars(composite)["landscape"] = shape.landscape
    return composite
