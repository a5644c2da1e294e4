"""How closely the walk approaches each piece of a general shape's walls.

A whole circle or sphere may get a layer. Any other wall that absorbs at once captures particles
within an epsilon-shell. The rest are mirrors, which balls up to a certain radius may cut.
"""

import math
from collections.abc import Sequence

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.bodies.curved import Ball
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.landscape import rounded
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.on_walls import wall_points
from surfbranch.geometry.walls import Condition
from surfbranch.jit import compiled
from surfbranch.montecarlo.streams import branch
from surfbranch.montecarlo.walk.layers import RoundWall, Settings
from surfbranch.montecarlo.walk.life import CAPTURED
from surfbranch.montecarlo.walk.vectors import moved, scaled
from surfbranch.montecarlo.walk.walls.cutting import wall_pieces
from surfbranch.montecarlo.walk.walls.index import ROOT, Index, cast, make_index
from surfbranch.montecarlo.walk.walls.pieces import INERT, ROUND, outward, point_on
from surfbranch.montecarlo.walk.walls.rounds import gap

# As fractions of a piece's shortest length: the radius of a ball that cuts it, whose bias goes as the square and is
# four times as large in space as in the plane; and the epsilon-shell, whose bias is linear.
OVERLAP, EPSILON = {2: 1 / 8, 3: 1 / 16}, 1e-6
# Likewise for a curved wall that only reflects, and for the depth to which a perfect absorber has a linear density.
MIRROR_OVERLAP, LINEAR_DEPTH = 1 / 6, 1 / 256
# In a shape whose breadth is less than this share of its size, the way across is measured, from so many points a piece.
THIN, PROBES = 1 / 8, 8
# A reacting wall counts this many times sqrt(resolution) among its lengths.
RESOLVED = 3.0
# A ball that cuts a wall which the flow crosses at the speed v has at most this many times D k / v.
CROSSED = 0.2
# That speed is sought at a quadrature's points, or on many facets at their centres. Below this share of the flow's
# largest, it comes of the facets' tilt.
DEGREE, MANY_FACETS, TANGENT = 7, 5000, 1e-3
# The default and the greatest width of a layer over its radius. Diffusion in angle is approximate within a layer.
LAYER, WIDEST_LAYER = 1 / 4, 1 / 2
# Relative to the size of the shape, a length that rounding cannot bridge. Nothing is thinner than THINNEST slacks.
SLACK, THINNEST = 1e-13, 64


def cut_walls(shape: Composite | Mesh, settings: Settings, layers: bool) -> tuple[Index, list[tuple[RoundWall, float]]]:
    """The indexed pieces, and the walls that get layers, with their widths."""
    conditions = [*shape.conditions, INERT]
    rates, speeds = np.array([settings.rate(one) * shape.peak(one) for one in conditions]), _crossing_speeds(shape)
    # These walls are no mere mirrors.
    active = (rates > 0) | np.array([one.kind == "membrane" for one in conditions]) | (speeds > 0)
    slack = SLACK * shape.size + 32 * float(np.spacing(np.abs(shape.bounds).max()))
    pieces, caps = wall_pieces(shape, conditions, active, slack)
    kinds, thinnest = pieces["condition"], THINNEST * slack
    fates = np.array([2 * n + (condition.kind == "catalytic") for n, condition in enumerate(conditions)])[kinds]
    pieces["fate"], pieces["contact"], pieces["rate"] = fates, CAPTURED - fates, rates[kinds]

    # The radius for a ball, and the thickness for a thin slab.
    breadth: Array | float = shape.dimension * shape.volume / pieces["area"].sum()
    if breadth < THIN * shape.size:
        breadth = np.maximum(breadth, np.nan_to_num(_across(pieces, caps, shape.dimension, slack), posinf=0.0) / 2)
    lengths = np.minimum(pieces["scale"], breadth)
    lengths = np.where(active[kinds], np.minimum(lengths, RESOLVED * math.sqrt(settings.resolution)), lengths)
    widths = np.array([settings.width(condition, thinnest, math.inf) or math.inf for condition in conditions])[kinds]
    epsilons = np.maximum(np.minimum(EPSILON * lengths, widths), thinnest)
    # An absorbing wall whose 1 / rate is within the epsilon-shell is as good as perfect.
    captures = (
        (rates[kinds] * epsilons > 1) & (fates % 2 == 0) & np.array([not one.profile for one in conditions])[kinds]
    )
    overlap = OVERLAP[shape.dimension]
    # Where nothing is born, the density stays linear beyond 1 / rate, but a chance to react must stay below 1.
    steepness = rates[kinds] * np.where(fates % 2, 1.0, 2 * overlap)
    overlaps = np.maximum(np.minimum(overlap / np.maximum(1 / lengths, steepness), widths), thinnest)
    # Between mirrors, the width of a neck changes over the root of its width times their radius.
    bends = np.where(pieces["form"] == ROUND, pieces["radius"], pieces["scale"])
    mirrors = np.minimum(
        MIRROR_OVERLAP * np.sqrt(bends * np.minimum(bends, breadth)), np.where(np.isinf(bends), np.inf, widths)
    )
    overlaps = np.where(~active[kinds] & (kinds >= 0), np.clip(mirrors, thinnest, shape.size), overlaps)
    drifts = np.divide(CROSSED, speeds, out=np.full(len(speeds), np.inf), where=speeds > 0)[kinds]
    overlaps, lengths = np.minimum(overlaps, drifts), np.minimum(lengths, drifts / overlap)
    pieces["linear_depth"] = captures * np.minimum(LINEAR_DEPTH * lengths, widths)
    pieces["overlap"], pieces["touch"] = np.where(captures, 0.0, overlaps), np.where(captures, epsilons, 0.0)
    layered = []
    if layers and isinstance(shape, Composite):
        layered = _choose_layers(shape, pieces, conditions, settings)
    return make_index(pieces, caps, slack), layered


def _crossing_speeds(shape: Composite | Mesh) -> Array:
    """For each condition, and then for creases: the largest |v . n| / (D k), or 0 if the flow is along the wall."""
    speeds = np.zeros(len(shape.conditions) + 1)
    if flow := shape.transport.flow:
        nodes, rows, labels = shape.surface
        points, normals, *_ = wall_points(nodes[rows], DEGREE if len(rows) < MANY_FACETS else 1)
        labels, owners = (np.repeat(one, len(points) // len(rows)) for one in (labels, shape.facet_compartments))
        crossing = np.abs(np.vecdot(shape.velocity(points, owners), normals))
        crossing[~(crossing > TANGENT * flow.speed)] = 0.0
        np.maximum.at(speeds, labels, crossing / (shape.landscape.factors(points, owners) if shape.landscape else 1))
        speeds[[n for n, condition in enumerate(shape.conditions) if condition.kind == "periodic"]] = 0.0
    return np.array(list(map(rounded, speeds)))


def _across(pieces: Array, caps: Array, dimension: int, slack: float) -> Array:
    """From each piece, the shortest way straight into the domain and to another wall."""
    ways = np.full(len(pieces), np.inf)
    _probe(make_index(pieces, caps, slack), pieces, dimension, ways)
    return ways


@compiled
def _probe(walls: Index, pieces: Array, dimension: int, ways: Array) -> None:
    for n in range(len(pieces)):
        for probe in range(PROBES * (pieces[n].condition >= 0)):
            x = point_on(pieces[n], walls.caps, dimension, walls.slack, branch(np.uint64(n), probe + 1))
            inward = scaled(-1.0, outward(pieces[n], x))
            ways[n] = min(
                ways[n], cast(walls, ROOT, moved(x, THINNEST * walls.slack, inward), inward, math.inf, 1.0)[0]
            )


def _choose_layers(
    shape: Composite, pieces: Array, conditions: Sequence[Condition], settings: Settings
) -> list[tuple[RoundWall, float]]:
    """Mark the pieces that get layers. Where another wall leaves too little room, a mirror is faster."""
    layered: list[tuple[RoundWall, float]] = []
    for number in np.flatnonzero((pieces["form"] == ROUND) & (pieces["caps"][:, 0] == pieces["caps"][:, 1])):
        piece = pieces[number]
        ball = Ball(tuple(piece["corners"][0, : shape.dimension].tolist()), float(piece["radius"]))
        kind = int(piece["condition"])
        wall = RoundWall(ball.center, ball.radius, float(piece["sense"]), gap(shape, ball), conditions[kind], kind)
        width = wall.width(settings, min(LAYER * ball.radius, wall.gap / 3), WIDEST_LAYER * ball.radius)
        if width >= piece["overlap"]:
            piece["contact"], piece["overlap"] = len(layered), 0.0
            piece["touch"] = settings.hop(shape.dimension, ball.radius, width)
            layered.append((wall, width))
    return layered
