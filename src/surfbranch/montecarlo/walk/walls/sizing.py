"""Cutting a general shape into pieces, and choosing how closely the walk approaches each.

A whole circle or sphere gets a layer, unless forces act. Any other wall that absorbs at once captures particles
within an epsilon-shell. The rest are mirrors, which balls up to a certain radius may cut.
"""

import math
from collections.abc import Sequence

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.bodies.curved import Ball
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.walls import Condition, Rectangle, Segment
from surfbranch.jit import compiled
from surfbranch.montecarlo.streams import branch
from surfbranch.montecarlo.walk.layers import RoundWall, Settings
from surfbranch.montecarlo.walk.life import CAPTURED
from surfbranch.montecarlo.walk.vectors import moved, scaled
from surfbranch.montecarlo.walk.walls.facets import flat_pieces, join_walls
from surfbranch.montecarlo.walk.walls.index import ROOT, Index, cast, make_index
from surfbranch.montecarlo.walk.walls.pieces import CAP, INERT, ROUND, outward, point_on
from surfbranch.montecarlo.walk.walls.rounds import gap, round_pieces, whole_balls

# As fractions of a piece's shortest length: the radius of a ball that cuts it, whose bias goes as the square and is
# four times as large in space as in the plane; and the epsilon-shell, whose bias is linear.
OVERLAP, EPSILON = {2: 1 / 8, 3: 1 / 16}, 1e-6
# Likewise for a curved wall that only reflects, and for the depth to which a perfect absorber has a linear density.
MIRROR_OVERLAP, LINEAR_DEPTH = 1 / 6, 1 / 256
# In a shape whose breadth is less than this share of its size, the way across is measured, from so many points a piece.
THIN, PROBES = 1 / 8, 8
# A reacting wall counts this many times sqrt(resolution) among its lengths.
RESOLVED = 3.0
# The default and the greatest width of a layer over its radius. Diffusion in angle is approximate within a layer.
LAYER, WIDEST_LAYER = 1 / 4, 1 / 2
# Relative to the size of the shape, a length that rounding cannot bridge. Nothing is thinner than THINNEST slacks.
SLACK, THINNEST = 1e-13, 64


def cut_walls(shape: Composite | Mesh, settings: Settings) -> tuple[Index, list[tuple[RoundWall, float]]]:
    """The indexed pieces, and the walls that get layers, with their widths."""
    conditions = [*shape.conditions, INERT]
    rates = np.array([settings.rate(condition) for condition in conditions])
    slack = SLACK * shape.size + 32 * float(np.spacing(np.abs(shape.bounds).max()))
    pieces, caps = _pieces(shape, conditions, rates > 0, slack)
    kinds, thinnest = pieces["condition"], THINNEST * slack
    fates = np.array([2 * n + (condition.kind == "catalytic") for n, condition in enumerate(conditions)])[kinds]
    pieces["fate"], pieces["contact"], pieces["rate"] = fates, CAPTURED - fates, rates[kinds]

    # The radius for a ball, and the thickness for a thin slab.
    breadth: Array | float = shape.dimension * shape.volume / pieces["area"].sum()
    if breadth < THIN * shape.size:
        breadth = np.maximum(breadth, np.nan_to_num(_across(pieces, caps, shape.dimension, slack), posinf=0.0) / 2)
    lengths = np.minimum(pieces["scale"], breadth)
    lengths = np.where(rates[kinds] > 0, np.minimum(lengths, RESOLVED * math.sqrt(settings.resolution)), lengths)
    widths = np.array([settings.width(condition, thinnest, math.inf) or math.inf for condition in conditions])[kinds]
    epsilons = np.maximum(np.minimum(EPSILON * lengths, widths), thinnest)
    # An absorbing wall whose 1 / rate is within the epsilon-shell is as good as perfect.
    captures = (rates[kinds] * epsilons > 1) & (fates % 2 == 0)
    overlap = OVERLAP[shape.dimension]
    # Where nothing is born, the density stays linear beyond 1 / rate, but a chance to react must stay below 1.
    steepness = rates[kinds] * np.where(fates % 2, 1.0, 2 * overlap)
    overlaps = np.maximum(np.minimum(overlap / np.maximum(1 / lengths, steepness), widths), thinnest)
    # Between mirrors, the width of a neck changes over the root of its width times their radius.
    bends = np.where(pieces["form"] == ROUND, pieces["radius"], pieces["scale"])
    mirrors = np.minimum(
        MIRROR_OVERLAP * np.sqrt(bends * np.minimum(bends, breadth)), np.where(np.isinf(bends), np.inf, widths)
    )
    overlaps = np.where((rates[kinds] == 0) & (kinds >= 0), np.clip(mirrors, thinnest, shape.size), overlaps)
    pieces["linear_depth"] = captures * np.minimum(LINEAR_DEPTH * lengths, widths)
    pieces["overlap"], pieces["touch"] = np.where(captures, 0.0, overlaps), np.where(captures, epsilons, 0.0)
    layered = []
    if isinstance(shape, Composite) and not shape.landscape:
        layered = _choose_layers(shape, pieces, conditions, settings)
    return make_index(pieces, caps, slack), layered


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


def _pieces(
    shape: Composite | Mesh, conditions: Sequence[Condition], reactive: Array, slack: float
) -> tuple[Array, Array]:
    if isinstance(shape, Mesh):
        return flat_pieces(shape.surface, reactive, slack), np.zeros(0, CAP)
    pieces, caps = round_pieces(shape, conditions)
    if not shape.plain:
        nodes, rows, numbers = shape.surface
        kept = ~np.isin([member for member, _ in shape.carving.walls], whole_balls(shape))[shape.carving.surface.labels]
        flat = [flat_pieces(Surface(nodes, rows[kept], numbers[kept]), reactive, slack)] if kept.any() else []
        return np.concatenate([pieces, *flat]), caps
    flats = [(wall, conditions.index(wall.condition)) for wall in shape.walls if isinstance(wall, Segment | Rectangle)]
    return np.concatenate([pieces, flat_pieces(join_walls(flats), reactive, slack)]) if flats else pieces, caps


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
