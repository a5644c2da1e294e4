"""The compartments of a composite shape: the connected pieces that its holes and membranes leave."""

from abc import abstractmethod
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.geometry.bodies.curved import Ball
from surfbranch.geometry.bodies.kinds import Body, Box, Polygon
from surfbranch.geometry.cells.distance import Distance
from surfbranch.geometry.csg.difference import Difference, Piece
from surfbranch.geometry.general import SAMPLES
from surfbranch.geometry.sampling import Extent

# However small a compartment is, it gets this many samples.
FEWEST_SAMPLES = 400
BISECTIONS = 24
# A point on the surface of a membrane's body is moved off it in one of this many directions.
NUDGES = 200


class Divided(Difference):
    @property
    @abstractmethod
    def pieces(self) -> tuple[Piece, ...]:
        """One for each compartment, in the order of their `within`."""

    @property
    def compartments(self) -> tuple[frozenset[str], ...]:
        return tuple(frozenset(self.members[n].name for n in piece.within) - {""} for piece in self.pieces)

    def nested_pieces(self) -> tuple[Piece, ...]:
        """Those of bodies that keep apart."""
        bodies = [member.body for member in self.members]
        points = np.array([_skin(body, 1)[0] for body in bodies])
        inside = {n: bodies[n].depth(points) > self.reach for n in self.membranes}
        around = [tuple(n for n in inside if inside[n][member]) for member in range(len(bodies))]
        pieces = []
        for n in (0, *self.membranes):
            within = tuple(sorted((*around[n], n))) if n else ()
            taken = sum(body.volume for body, own in zip(bodies[1:], around[1:], strict=True) if own == within)
            pieces.append(Piece(within, bodies[n].bounds, bodies[n].volume - taken))
        return tuple(sorted(pieces, key=lambda piece: piece.within))

    def compartment(self, points: Array) -> Array:
        """The bodies that a point is in tell it. Of several pieces in the same bodies, the nearest counts."""
        if len(pieces := self.pieces) == 1 or not len(points):
            return np.zeros(len(points), dtype=int)
        points = self._off_membranes(np.array(points, dtype=float))
        inside = self._depths(points, self.membranes) < 0
        wanted = np.array([np.isin(self.membranes, piece.within) for piece in pieces], dtype=np.float32)
        faults = wanted @ ~inside + (1 - wanted) @ inside
        faults += np.array([self._beyond(piece, points) > 0 for piece in pieces]) * (len(self.membranes) + 1)
        best = faults == faults.min(axis=0)
        distances = np.where(best, 0.0, np.inf)
        tied = best & (best.sum(axis=0) > 1)
        for n in np.flatnonzero(tied.any(axis=1)):
            corners, labels = self.surface._replace(labels=self.facet_compartments).flat()
            distances[n, tied[n]] = Distance(corners[labels == n])(points[tied[n]])
        return np.asarray(distances.argmin(axis=0))

    def _off_membranes(self, points: Array) -> Array:
        """Where a membrane's body is flush with a wall, only one of its sides is in the domain."""
        reach = self.reach
        left = np.flatnonzero((np.abs(self._depths(points, self.membranes)) <= reach).any(axis=0))
        for step in 10 * reach * np.random.default_rng(0).normal(size=(NUDGES, self.dimension)):
            if not len(left):
                break
            moved = points[left] + step
            clear = (self.clearance(moved) > 0) & (np.abs(self._depths(moved, self.membranes)) > reach).all(axis=0)
            points[left[clear]], left = moved[clear], left[~clear]
        return points

    def _beyond(self, piece: Piece, points: Array) -> Array:
        """How far outside its box."""
        return np.asarray(np.maximum(piece.bounds[0] - points, points - piece.bounds[1]).max(axis=1) - 100 * self.reach)

    def _near_piece(self, number: int, points: Array, distance: float) -> Array:
        piece, points = self.pieces[number], np.asarray(points, dtype=float)
        near = self._beyond(piece, points) <= distance
        depths = self._depths(points[near])
        depths[list(piece.within)] *= -1
        deep, clearance = near.copy(), depths.min(axis=0)
        deep[near], near[near.copy()] = clearance > distance, clearance >= -distance
        if sum(other.within == piece.within for other in self.pieces) > 1:
            near[deep] = self.compartment(points[deep]) == number
        return near

    def _samples_in(self, number: int) -> Array:
        """Those that fall outside are drawn in to the wall."""
        piece, near = self.pieces[number], partial(self._near_piece, number, distance=0.0)
        random, (low, high) = np.random.default_rng(0), piece.bounds
        count = max(FEWEST_SAMPLES, round(SAMPLES * piece.volume / self.volume))
        points = random.uniform(1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low, (count, self.dimension)).clip(low, high)
        inside = near(points) & (self.clearance(points) > 0)
        inside &= (np.abs(self._depths(points, self.membranes)) > self.reach).all(axis=0)
        found, outer = points[inside], points[~inside]
        if len(found) < FEWEST_SAMPLES / 20:
            seeds = random.choice(self._walls_of(number), FEWEST_SAMPLES)
            seeds += 100 * self.reach * random.normal(size=seeds.shape)
            found = np.vstack([found, seeds[near(seeds)]])
        inner = found[KDTree(found).query(outer)[1]]
        for _ in range(BISECTIONS):
            kept = near(middle := (inner + outer) / 2)[:, None]
            inner, outer = np.where(kept, middle, inner), np.where(kept, outer, middle)
        return np.vstack([found, inner])

    def _walls_of(self, number: int) -> Array:
        """Points on the walls of a compartment, and perhaps on others."""
        if self.plain:
            return np.vstack([_skin(self.members[n].body, FEWEST_SAMPLES) for n in self.pieces[number].within or (0,)])
        nodes, rows, _ = self.surface
        return np.asarray(nodes[np.unique(rows[self.facet_compartments == number])])

    def samples(self) -> Array:
        return np.vstack([self._samples_in(n) for n in range(len(self.pieces))])

    def extents(self) -> list[Extent]:
        if len(self.pieces) == 1:
            return [self.extent()._replace(names=self.compartments[0])]
        return [
            Extent(piece.bounds, self._samples_in(n), partial(self._near_piece, n), self._coordinates(), names)
            for n, (piece, names) in enumerate(zip(self.pieces, self.compartments, strict=True))
        ]


def _skin(body: Body, count: int) -> Array:
    """Some points on the surface of a plain body."""
    if isinstance(body, Polygon | Box):
        return np.resize(body.corners, (count, body.corners.shape[1]))
    assert isinstance(body, Ball)
    directions = np.random.default_rng(0).normal(size=(count, len(body.center)))
    return body.surface_points(directions / np.linalg.norm(directions, axis=1, keepdims=True))
