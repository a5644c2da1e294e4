"""The pieces into which the walls of a general shape are cut: how far one is from a point, and where a ray meets it."""

import math
from typing import Any

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.walls import Condition
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.streams import Key, branch, uniform
from surfbranch.montecarlo.walk.vectors import Vector, cross, dot, minus, moved, norm, scaled, tilted, vector

SEGMENT, TRIANGLE, ROUND = range(3)

# A segment joins corners 0 and 1, and `normal` points out of the domain. Without a normal it is a crease, which rays
# ignore. A round piece is the sphere around corner 0, less the caps in the range `caps`. Corners 1 and 2 span a box
# around it, and `sense` is 1 if the domain is outside the sphere and -1 if inside.
# `scale` is the length over which the piece's surroundings change. A ball of radius `overlap` may cut the piece, and
# a particle nearer than `touch` makes the `contact` of a survey. Within `linear_depth` of a wall that absorbs at once,
# the density is linear. A piece is `rough` unless it is flat, and meets only its own plane and convex right angles.
# A membrane has pieces for both sides, each of which bounds its own `compartment`.
PIECE = np.dtype(
    [
        *((name, np.int16) for name in ("form", "rough")),
        *((name, np.int32) for name in ("contact", "condition", "fate")),
        ("compartment", np.int64),
        ("corners", float, (3, 3)),
        ("normal", float, 3),
        ("caps", np.int32, 2),
        *((name, float) for name in ("radius", "sense", "area", "scale", "rate", "overlap", "touch", "linear_depth")),
    ],
    align=True,
)
# The part of a sphere within an angle of a unit vector.
CAP = np.dtype([("axis", float, 3), ("cos", float), ("sin", float)])
# The share of a reacting patch's extent that counts as its scale, by dimension.
PATCH_SHARE = {2: 0.75, 3: 0.5}
# The condition of a crease.
INERT = Condition("reflecting")


def blank_pieces(count: int, form: int) -> Array:
    pieces = np.zeros(count, PIECE)
    pieces["form"], pieces["rough"] = form, True
    return pieces


@inlined
def _to_segment(x: Vector, start: Vector, end: Vector) -> float:
    side, offset = minus(end, start), minus(x, start)
    along, length = dot(offset, side), dot(side, side)
    offset = offset if along <= 0 else moved(offset, -min(along / length, 1.0), side)
    return dot(offset, offset)


@inlined
def _to_triangle(piece: Any, x: Vector) -> float:
    normal, square = vector(piece.normal), math.inf
    for n in range(3):
        start, end = vector(piece.corners[n]), vector(piece.corners[(n + 1) % 3])
        if dot(cross(minus(end, start), minus(x, start)), normal) < 0:
            square = min(square, _to_segment(x, start, end))
    return square if square < math.inf else dot(minus(x, vector(piece.corners[0])), normal) ** 2


@inlined
def _to_round(piece: Any, caps: Array, x: Vector) -> float:
    offset = minus(x, vector(piece.corners[0]))
    for n in range(piece.caps[0], piece.caps[1]):
        cap = caps[n]
        along, aside = dot(offset, vector(cap.axis)), norm(cross(offset, vector(cap.axis)))
        if aside * cap.cos < along * cap.sin:
            return (along - piece.radius * cap.cos) ** 2 + (aside - piece.radius * cap.sin) ** 2
    return (norm(offset) - piece.radius) ** 2


@inlined
def squared_distance(piece: Any, caps: Array, x: Vector) -> float:
    if piece.form == SEGMENT:
        return _to_segment(x, vector(piece.corners[0]), vector(piece.corners[1]))
    return _to_triangle(piece, x) if piece.form == TRIANGLE else _to_round(piece, caps, x)


@inlined
def outward(piece: Any, x: Vector) -> Vector:
    """The normal out of the domain at a point of the piece."""
    if piece.form != ROUND:
        return vector(piece.normal)
    offset = minus(x, vector(piece.corners[0]))
    return scaled(-piece.sense / norm(offset), offset)


@inlined
def crossing(piece: Any, caps: Array, x: Vector, way: Vector, side: float, most: float, slack: float) -> float:
    """How far a ray runs until it leaves (side 1) or enters (side -1) the domain through the piece, up to `most`.

    Each piece is `slack` larger than it should be, so that rounding opens no crack between neighbours.
    """
    origin = vector(piece.corners[0])
    offset = minus(x, origin)
    if piece.form == ROUND:
        along = dot(offset, way)
        aside = moved(offset, -along, way)
        square = piece.radius**2 - dot(aside, aside)
        length = -along - side * piece.sense * math.sqrt(square) if square > 0 else math.inf
    else:
        speed = dot(way, vector(piece.normal))
        length = -dot(offset, vector(piece.normal)) / speed if side * speed > 0 else math.inf
    if -slack <= length < most and squared_distance(piece, caps, moved(x, length, way)) <= slack * slack:
        return length
    return most


@lean
def point_on(piece: Any, caps: Array, dimension: int, slack: float, key: Key) -> Vector:
    """A uniform point of the piece."""
    origin, u, v = vector(piece.corners[0]), uniform(branch(key, 1)), uniform(branch(key, 2))
    if piece.form == SEGMENT:
        return moved(origin, u, minus(vector(piece.corners[1]), origin))
    if piece.form == TRIANGLE:
        u, v = (u, v) if u + v < 1 else (1 - u, 1 - v)
        x = moved(origin, u, minus(vector(piece.corners[1]), origin))
        return moved(x, v, minus(vector(piece.corners[2]), origin))
    # Points are drawn outside the first cap, and rejected if they fall in another.
    axis, widest = (1.0, 0.0, 0.0), math.pi
    if piece.caps[0] < piece.caps[1]:
        cap = caps[piece.caps[0]]
        axis, widest = scaled(-1.0, vector(cap.axis)), math.atan2(cap.sin, -cap.cos)
    while True:
        key = branch(key, 3)
        u = uniform(branch(key, 2))
        angle = u * widest if dimension == 2 else 2 * math.asin(math.sqrt(u) * math.sin(widest / 2))
        x = moved(origin, piece.radius, tilted(dimension, axis, angle, key))
        if squared_distance(piece, caps, x) <= slack * slack:
            return x
