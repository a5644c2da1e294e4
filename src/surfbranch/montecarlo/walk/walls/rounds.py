"""Round pieces from the circles and spheres of a composite shape."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.bodies.curved import Ball
from surfbranch.geometry.bodies.kinds import Box, Polygon
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.walls import Arc, Condition, Sphere
from surfbranch.montecarlo.walk.vectors import in_space
from surfbranch.montecarlo.walk.walls.pieces import CAP, PATCH_SHARE, ROUND, blank_pieces

# The axis and the half-angle of a cap.
Opening = tuple[Array, float]


def whole_balls(shape: Composite) -> list[int]:
    """The members that are circles or spheres, and that no other cuts or hides."""
    left = range(len(shape.members)) if shape.plain else {member for member, _ in shape.carving.walls}
    met = {member for pair in shape.meetings for member in pair}
    return sorted(n for n in left if n not in met and isinstance(shape.members[n].body, Ball))


def round_pieces(shape: Composite, conditions: Sequence[Condition]) -> tuple[Array, Array]:
    """The pieces, and the caps that they lack."""
    walls = [wall for member in whole_balls(shape) for wall in shape.members[member].walls]
    parts = [(wall, *part) for wall in walls if isinstance(wall, Arc | Sphere) for part in _parts(wall)]
    pieces, d = blank_pieces(len(parts), ROUND), shape.dimension
    caps: list[tuple[Array, float, float]] = []
    for piece, (wall, condition, openings) in zip(pieces, parts, strict=True):
        piece["corners"], piece["radius"] = in_space(wall.center) + wall.radius * _hull(openings), wall.radius
        piece["sense"], piece["condition"] = -1.0 if wall.encloses else 1.0, conditions.index(condition)
        piece["caps"] = len(caps), len(caps) + len(openings)
        caps += [(axis, math.cos(angle), math.sin(angle)) for axis, angle in openings]
        share = 1 - sum(angle / math.pi if d == 2 else math.sin(angle / 2) ** 2 for _, angle in openings)
        piece["area"] = share * math.tau * (d - 1) * wall.radius ** (d - 1)
        piece["scale"] = wall.radius * min([1.0] + [2 * PATCH_SHARE[d] * (math.pi - angle) for _, angle in openings])
    return pieces, np.array(caps, CAP)


def _hull(openings: list[Opening]) -> Array:
    """The centre of a unit sphere, and the two corners of a box around what the first opening leaves of it."""
    axis, angle = openings[0] if openings else (np.zeros(3), 0.0)
    reaches = np.cos(np.maximum(angle - np.arccos(np.clip([-axis, axis], -1, 1)), 0))
    return np.array([np.zeros(3), -reaches[0], reaches[1]])


def _parts(wall: Arc | Sphere) -> Iterator[tuple[Condition, list[Opening]]]:
    if isinstance(wall, Arc):
        middle = wall.first + wall.sweep / 2
        rest = -np.array([math.cos(middle), math.sin(middle), 0.0]), math.pi - wall.sweep / 2
        yield wall.condition, [rest] if wall.sweep < math.tau else []
    else:
        yield wall.condition, [(np.array(cap.axis), cap.angle) for cap in wall.caps]
        for cap in wall.caps:
            yield cap.condition, [(-np.array(cap.axis), math.pi - cap.angle)]


def gap(shape: Composite, ball: Ball) -> float:
    """From the surface of one of the shape's balls to the nearest other wall, or to the centre of an empty outline."""
    holes = [hole.body for hole in shape.holes if hole.body != ball]
    if ball != shape.outline.body:
        center = np.array(ball.center)
        return min(abs(float(body.depth(center))) for body in (shape.outline.body, *holes)) - ball.radius
    if not shape.plain:
        (nodes, rows, wall), walls, *_ = shape.carving
        return float(
            ball.depth(nodes[rows[np.array([member > 0 for member, _ in walls])[wall]]]).min(initial=ball.radius)
        )
    depths = [
        ball.depth(body.corners).min()
        if isinstance(body, Polygon | Box)
        else ball.depth(body.bounds.mean(axis=0)) - body.radius
        for body in holes
    ]
    return float(min(depths, default=ball.radius))
