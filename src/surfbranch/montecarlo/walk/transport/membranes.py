"""The step of a particle that is close to a membrane, which no ball may cut.

From the depth z it goes to a greater depth H with the probability z / H, and diffuses along the membrane meanwhile.
Otherwise it goes to the membrane, picks a side by the resistances, and jumps to a hemisphere there. This is exact for a
density that is quadratic on each side, whatever the curvature, the permeability and the jumps in V and k.
"""

import math

from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.streams import Key, branch, uniform
from surfbranch.montecarlo.walk.forces import pull_along
from surfbranch.montecarlo.walk.transport.coefficients import MEMBRANE, Coefficients, fitting_radius, forces_in, local
from surfbranch.montecarlo.walk.transport.rays import chance_to_cross, first_hit, other_side
from surfbranch.montecarlo.walk.transport.walls import Walls
from surfbranch.montecarlo.walk.vectors import Vector, direction, dot, moved, scaled, smaller, tilted
from surfbranch.montecarlo.walk.walls.index import ROOT, TIED, next_node, to_box
from surfbranch.montecarlo.walk.walls.pieces import outward, squared_distance
from surfbranch.montecarlo.walk.walls.rays import STANDOFF

# As shares of a step's radius: the depth within which a particle is close, and H.
CLOSE, HOP = 1 / 6, 1 / 3
# A step shrinks in a thin compartment and at a corner, but only to this share, so that no particle sticks.
THINNEST = 1e-6


@lean
def nearest_membrane(walls: Walls, model: Coefficients, entry: int, x: Vector, radius: float) -> tuple[float, int]:
    """A lower bound of the distance, up to this radius, and a piece that is about as near as any."""
    index, nodes, node, due, least, nearest = walls.tree, walls.tree.nodes, entry, 0, radius * radius, -1
    worthwhile, square = least, 0.0
    while node:
        if nodes[node].kinds & walls.membranes:
            if square < worthwhile and node < len(index.leaves):
                left, right = to_box(nodes[2 * node], x), to_box(nodes[2 * node + 1], x)
                node, due, square = 2 * node + (right < left), 2 * due + 1, smaller(left, right)
                continue
            if square < worthwhile:
                number = index.leaves[node - len(index.leaves)]
                piece = index.pieces[number]
                square = (
                    squared_distance(piece, index.caps, x)
                    if model.walls[piece.condition].kind == MEMBRANE
                    else math.inf
                )
                if TIED**2 * square < worthwhile:
                    worthwhile, nearest = TIED**2 * square, number
            least = smaller(least, square)
        node, due = next_node(node, due)
        square = to_box(nodes[node], x)
    return math.sqrt(least), nearest


@inlined
def _radius(
    walls: Walls, model: Coefficients, dimension: int, compartment: int, x: Vector, inward: Vector, room: float
) -> tuple[float, float]:
    """That of a hemisphere on a membrane, and k."""
    k, v = local(model, compartment, x)
    room = max(first_hit(walls.tree, ROOT, x, inward, room, 1.0)[0], THINNEST * room)
    return fitting_radius(dimension, room, k, v), k


@lean
def membrane_step(
    walls: Walls, model: Coefficients, dimension: int, compartment: int, x: Vector, nearest: int, room: float, key: Key
) -> tuple[Vector, int, Vector, float]:
    """Where the step begins and in which compartment, the jump, and its mean duration.

    That is 0 at a corner, where the membrane is not straight ahead.
    """
    index, piece = walls.tree, walls.tree.pieces[nearest]
    way = scaled(1.0 if piece.compartment == compartment else -1.0, outward(piece, x))
    depth, hit = first_hit(index, ROOT, x, way, HOP * room, 1.0)
    if hit < 0 or model.walls[index.pieces[hit].condition].kind != MEMBRANE:
        return x, compartment, way, 0.0
    piece, foot, here = index.pieces[hit], moved(x, depth, way), moved(x, max(depth - STANDOFF * index.slack, 0.0), way)
    inward, jump = scaled(-1.0, outward(piece, foot)), direction(dimension, branch(key, 1))
    radius, k = _radius(walls, model, dimension, compartment, here, inward, room - depth)
    height = max(HOP * radius, 2 * depth)
    if uniform(branch(key, 2)) * height < depth:
        square, along = height * (height - depth), tilted(dimension, way, math.pi / 2, branch(key, 3))
        jump = moved(scaled(depth - height, way), math.sqrt((dimension - 1) * square), along)
        duration = square / (2 * k)
    else:
        x, (beyond, there) = here, other_side(walls, model, MEMBRANE, foot, scaled(-1.0, inward))
        if beyond >= 0:
            other, other_k = _radius(walls, model, dimension, beyond, there, scaled(-1.0, inward), room - depth)
            mean = 2 / math.pi if dimension == 2 else 0.5
            if uniform(branch(key, 4)) < chance_to_cross(model, piece, beyond, foot, mean * radius, mean * other):
                x, compartment, inward, radius, k = there, beyond, scaled(-1.0, inward), other, other_k
        jump, duration = scaled(math.copysign(radius, dot(jump, inward)), jump), radius * radius / (2 * dimension * k)
    if model.forced:
        # The drift of the forces, from their slope along a random axis.
        axis = direction(dimension, branch(key, 5))
        pull = pull_along(forces_in(model, compartment), x, axis, radius)[0]
        jump = moved(jump, duration * k * dimension * pull / radius, axis)
    return x, compartment, jump, duration
