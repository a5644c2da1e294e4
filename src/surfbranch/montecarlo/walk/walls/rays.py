"""A step whose ball cuts a mirror is a ray that the wall reflects.

At each bounce the particle reacts with probability 2 q b / (1 + q b), where q is the wall's rate and b the depth to
which the ray would have gone through it. That is exact for a flat wall that only reflects, and for any density that is
linear near a flat wall.
"""

import math

from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.streams import Key, branch, uniform
from surfbranch.montecarlo.walk.life import ALIVE
from surfbranch.montecarlo.walk.vectors import Vector, dot, moved, norm, scaled, vector
from surfbranch.montecarlo.walk.walls.index import ROUGH, Index, cast, meets
from surfbranch.montecarlo.walk.walls.pieces import outward

# A ray stops this many slacks short of a wall, so that a particle is always strictly inside.
STANDOFF = 4
# A ray that grazes a concave wall or runs into a needle's tip ends at this bounce.
MOST_BOUNCES = 10**6
# A slab is looked for at the bounces from 1 to this.
LAST_PROBE = 4
PARALLEL = 1e-14 - 1


@lean
def _slab(walls: Index, entry: int, x: Vector, normal: Vector, depth: float, left: float) -> float:
    """The way back to a parallel mirror that is within this depth, if both run on as far as the ray does; or 0."""
    width, hit = cast(walls, entry, x, scaled(-1.0, normal), depth, 1.0)
    if hit < 0 or walls.pieces[hit].rate > 0 or dot(vector(walls.pieces[hit].normal), normal) > PARALLEL:
        return 0.0
    return 0.0 if meets(walls, entry, x, left, ROUGH, math.inf) else width - STANDOFF * walls.slack


@inlined
def fly(walls: Index, entry: int, x: Vector, way: Vector, radius: float, key: Key) -> tuple[Vector, int, float]:
    """Where the ray ends, the particle's fate, and the share of the ray that it lived for."""
    left = radius
    for bounce in range(MOST_BOUNCES):
        length, hit = cast(walls, entry, x, way, left, 1.0)
        if hit < 0:
            return moved(x, left, way), ALIVE, 1.0
        piece = walls.pieces[hit]
        normal = outward(piece, moved(x, length, way))
        speed = dot(way, normal)
        x, left = moved(x, max(length - STANDOFF * walls.slack / abs(speed), 0.0), way), left - length
        depth, width = left * speed, 0.0
        if uniform(branch(key, bounce)) < 2 / (1 + 1 / (piece.rate * depth)):
            return x, int(piece.fate), 1 - left / radius
        if 0 < bounce <= LAST_PROBE and piece.rate == 0 and not piece.rough:
            width = _slab(walls, entry, x, normal, depth, left)
        # Between parallel mirrors, all the bounces are made at once, and only the motion along them is left.
        way = moved(way, -speed if width > 0 else -2 * speed, normal)
        if width > 0:
            x = moved(x, abs(depth % (2 * width) - width) - width, normal)
            left, radius = left * norm(way), radius * norm(way)
            if left < walls.slack:
                break
        way = scaled(1 / norm(way), way)
    return x, ALIVE, 1.0
