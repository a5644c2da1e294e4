"""An outline less its holes, as far as the bodies alone describe it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.bodies.kinds import Body, Polygon
from surfbranch.geometry.distances import segment_distance
from surfbranch.geometry.general import General
from surfbranch.geometry.walls import Condition, Segment, Wall


class Member(NamedTuple):
    """One body and its walls. In the plane the walls are in order along the closed curve."""

    body: Body
    walls: tuple[Wall, ...]
    permeable: bool = False
    """Whether it is a hole whose inside belongs to the domain. All its walls are then membranes."""
    name: str = ""
    """That of a permeable one, in lower case."""


class Piece(NamedTuple):
    """A compartment. It lies `within` these permeable members, and within the `bounds`."""

    within: tuple[int, ...]
    bounds: Array
    volume: float


class Difference(General):
    """The part of a composite shape that needs no mesher, and from which its solid and its carving are made."""

    outline: Member
    holes: tuple[Member, ...]
    plain: bool
    """Whether its walls are all those of circles, polygons, spheres and boxes that keep apart."""
    meetings: frozenset[tuple[int, int]]
    """The pairs of `members` whose surfaces meet."""

    @property
    def members(self) -> tuple[Member, ...]:
        return (self.outline, *self.holes)

    @staticmethod
    def name_of(member: int) -> str:
        return f"holes[{member - 1}]" if member else "outline"

    @cached_property
    def bounds(self) -> Array:
        return self.outline.body.bounds

    @cached_property
    def membranes(self) -> list[int]:
        """The members that are permeable."""
        return [n for n, member in enumerate(self.members) if member.permeable]

    @cached_property
    def solids(self) -> list[int]:
        """The others, the outline first."""
        return [n for n, member in enumerate(self.members) if not member.permeable]

    def _depths(self, points: Array, chosen: Sequence[int] | None = None) -> Array:
        """How far points are inside the outline, and outside each hole."""
        members, depths = self.members, [np.empty((0, *points.shape[:-1]))]
        for n in range(len(members)) if chosen is None else chosen:
            depths.append(members[n].body.depth(points)[None] * (-1 if n else 1))
        return np.concatenate(depths)

    def clearance(self, points: Array) -> Array:
        """The distance from each point to the nearest wall that is no membrane, negative outside the domain."""
        return np.asarray(self._depths(np.asarray(points, dtype=float), self.solids).min(axis=0))

    def walls_near(self, points: Array, two_sided: Array | bool = False) -> list[tuple[int, Condition]]:
        """The member and the condition of the wall beside each point. Of two that coincide, the later one counts.

        A wall is a membrane if and only if it is `two_sided`, with the domain on both sides.
        """
        distances, reach, walls = np.abs(self._depths(points)), self.reach, []
        permeable = np.array([[member.permeable] for member in self.members])
        distances = np.where(permeable == two_sided, distances, np.inf)
        nearest = len(self.holes) - (distances <= distances.min(axis=0) + reach / 10)[::-1].argmax(axis=0)
        for point, number, distance in zip(points, nearest.tolist(), distances.min(axis=0), strict=True):
            body, own, *_ = self.members[number]
            if isinstance(body, Polygon):
                ends = np.array([(wall.start, wall.end) for wall in own if isinstance(wall, Segment)])
                walls.append((number, own[segment_distance(point, ends[:, 0], ends[:, 1]).argmin()].condition))
            else:
                slacks = (1.01**n * (distance + reach) for n in count(1))
                walls.append(
                    (number, next(c for slack in slacks for wall in own for c in wall.conditions_at(point, slack)))
                )
        return walls
