"""A step as a ray, which walls reflect or stop as in `walls.rays`, and periodic faces and membranes let through."""

import math
from typing import Any

from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.streams import Key, branch, uniform
from surfbranch.montecarlo.walk.life import ALIVE
from surfbranch.montecarlo.walk.transport.coefficients import (
    FACTOR,
    MEMBRANE,
    OUTFLOW,
    PERIODIC,
    POTENTIAL,
    RATE,
    VARYING,
    Coefficients,
    local,
    value_at,
)
from surfbranch.montecarlo.walk.transport.walls import Walls
from surfbranch.montecarlo.walk.vectors import Vector, dot, minus, moved, norm, scaled, vector
from surfbranch.montecarlo.walk.walls.index import ROOT, Index, cast
from surfbranch.montecarlo.walk.walls.pieces import ROUND, outward
from surfbranch.montecarlo.walk.walls.rays import MOST_BOUNCES, STANDOFF


@lean
def first_hit(index: Index, entry: int, x: Vector, way: Vector, length: float, side: float) -> tuple[float, int]:
    """`cast`, compiled once for its many callers."""
    return cast(index, entry, x, way, length, side)


@inlined
def other_side(walls: Walls, model: Coefficients, kind: int, x: Vector, normal: Vector) -> tuple[int, Vector]:
    """From a point of a membrane or a periodic face: the compartment beyond, or else -1, and a point just in it."""
    index, periods, margin = walls.tree, walls.periods, STANDOFF * walls.tree.slack
    if kind == PERIODIC:
        margin = walls.mismatch
        x = minus(x, (round(normal[0]) * periods[0], round(normal[1]) * periods[1], round(normal[2]) * periods[2]))
    length, hit = first_hit(index, ROOT, moved(x, -margin, normal), normal, 2 * margin, -1.0)
    if hit < 0 or model.walls[index.pieces[hit].condition].kind != kind:
        return -1, x
    return index.pieces[hit].compartment, moved(x, length - margin + STANDOFF * index.slack, normal)


@lean
def chance_to_cross(model: Coefficients, piece: Any, beyond: int, x: Vector, depth: float, other: float) -> float:
    """That a particle on a membrane is at the `other` depth beyond it before it is at this depth on the piece's side.

    The two layers and the membrane are resistances in series.
    """
    own = piece.compartment
    ratio = math.exp(value_at(model, beyond, POTENTIAL, x, 0.0) - value_at(model, own, POTENTIAL, x, 0.0))
    near, far = depth / value_at(model, own, FACTOR, x, 1.0), other / value_at(model, beyond, FACTOR, x, 1.0)
    return near / (near + math.sqrt(ratio) / model.walls[piece.condition].rate + ratio * far)


@inlined
def _chance_to_react(model: Coefficients, piece: Any, x: Vector, normal: Vector, depth: float) -> float:
    """1 - u(-depth) / u(depth), where u(z) = 1 + q (exp(w z) - 1) / w is steady under the flow w = v . n / (D k)."""
    wall, rate, outward_flow = model.walls[piece.condition], piece.rate, 0.0
    if wall.kind == VARYING:
        # On the wall y = 0, the condition y > 0 must not depend on rounding.
        x = x if piece.form == ROUND else moved(x, dot(minus(vector(piece.corners[0]), x), normal), normal)
        value = value_at(model, piece.compartment, RATE + piece.condition, x, 0.0)
        rate = wall.rate * min(value, wall.peak) if value > 0 else 0.0
    if model.flowing and (rate > 0 or wall.kind == OUTFLOW):
        k, v = local(model, piece.compartment, x)
        outward_flow = dot(v, normal) / k
        rate = max(outward_flow, 0.0) if wall.kind == OUTFLOW else rate
    peclet = outward_flow * depth
    even = 1 + peclet * peclet / 6
    return 2 * even / (even + peclet / 2 + 1 / (rate * depth)) if rate > 0 else 0.0


@lean
def travel(
    walls: Walls, model: Coefficients, entry: int, compartment: int, x: Vector, step: Vector, key: Key
) -> tuple[Vector, int, int, float]:
    """Where the ray ends and in which compartment, the particle's fate, and the share of the ray that it lived for."""
    index, left = walls.tree, norm(step)
    way = scaled(1 / left, step)
    for bounce in range(MOST_BOUNCES):
        if not left > 0:
            break
        length, hit = first_hit(index, entry, x, way, left, 1.0)
        if hit < 0:
            return moved(x, left, way), compartment, ALIVE, 1.0
        piece, spot = index.pieces[hit], moved(x, length, way)
        normal, kind, u = outward(piece, spot), model.walls[piece.condition].kind, uniform(branch(key, bounce))
        speed = dot(way, normal)
        x, left = moved(x, max(length - STANDOFF * index.slack / abs(speed), 0.0), way), left - length
        depth = left * speed
        if kind in (PERIODIC, MEMBRANE):
            beyond, there = other_side(walls, model, kind, spot, normal)
            # Few rays meet a membrane. If below 1, this chance is exact for a density that is linear on both sides.
            if beyond >= 0 and (kind == PERIODIC or u < 2 * chance_to_cross(model, piece, beyond, spot, depth, depth)):
                x, compartment, entry = there, beyond, ROOT
                continue
        elif u < _chance_to_react(model, piece, spot, normal, depth):
            return x, compartment, piece.fate, 1 - left / norm(step)
        way = moved(way, -2 * speed, normal)
        way = scaled(1 / norm(way), way)
    return x, compartment, ALIVE, 1.0
