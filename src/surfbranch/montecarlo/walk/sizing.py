"""Cutting a general shape into pieces, and choosing how closely the walk approaches each.

A whole circle or sphere gets a layer, unless forces act. Any other wall that absorbs at once swallows particles
within a thin skin. The rest are mirrors, which balls up to a certain radius may cut.
"""

import math
from collections.abc import Sequence

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.round_bodies import Ball
from surfbranch.geometry.surface import Surface
from surfbranch.geometry.walls import Condition, Rectangle, Segment
from surfbranch.montecarlo.walk.facets import flat_pieces, join_walls
from surfbranch.montecarlo.walk.index import Index, make_index
from surfbranch.montecarlo.walk.layers import RoundWall, Settings
from surfbranch.montecarlo.walk.life import SWALLOWED
from surfbranch.montecarlo.walk.pieces import CAP, INERT, ROUND
from surfbranch.montecarlo.walk.rounds import gap, round_pieces, whole_balls

# As fractions of a piece's shortest length: the radius of a ball that cuts it, whose bias goes as the square,
# and the skin, whose bias is linear.
OVERLAP, SKIN = 1 / 16, 1e-6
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
    pieces["fate"], pieces["contact"], pieces["rate"] = fates, SWALLOWED - fates, rates[kinds]

    # The radius for a ball, and the thickness for a thin slab.
    breadth = shape.dimension * shape.volume / pieces["area"].sum()
    lengths = np.minimum(pieces["scale"], breadth)
    lengths = np.where(rates[kinds] > 0, np.minimum(lengths, RESOLVED * math.sqrt(settings.resolution)), lengths)
    widths = np.array([settings.width(condition, thinnest, math.inf) or math.inf for condition in conditions])[kinds]
    skins = np.maximum(np.minimum(SKIN * lengths, widths), thinnest)
    # An absorbing wall whose 1 / rate is within the skin is as good as perfect.
    swallows = (rates[kinds] * skins > 1) & (fates % 2 == 0)
    overlaps = np.maximum(np.minimum(OVERLAP / np.maximum(1 / lengths, rates[kinds]), widths), thinnest)
    overlaps = np.where(np.isinf(pieces["scale"]) & (rates[kinds] == 0), shape.size, overlaps)
    pieces["overlap"], pieces["touch"] = np.where(swallows, 0.0, overlaps), np.where(swallows, skins, 0.0)
    layered = []
    if isinstance(shape, Composite) and not shape.landscape:
        layered = _choose_layers(shape, pieces, conditions, settings)
    return make_index(pieces, caps, slack), layered


def _pieces(
    shape: Composite | Mesh, conditions: Sequence[Condition], reactive: Array, slack: float
) -> tuple[Array, Array]:
    if isinstance(shape, Mesh):
        return flat_pieces(shape.surface, reactive, slack), np.zeros(0, CAP)
    pieces, caps = round_pieces(shape, conditions)
    if not shape.plain:
        nodes, rows, numbers = shape.surface
        kept = ~np.isin([member for member, _ in shape.carving.walls], whole_balls(shape))[shape.carving.wall]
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
        width = wall.width(settings, LAYER * ball.radius, WIDEST_LAYER * ball.radius)
        if width >= piece["overlap"]:
            piece["contact"], piece["overlap"] = len(layered), 0.0
            piece["touch"] = settings.hop(shape.dimension, ball.radius, width)
            layered.append((wall, width))
    return layered
