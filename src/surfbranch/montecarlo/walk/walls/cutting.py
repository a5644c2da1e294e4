"""Cutting the walls of a general shape into pieces."""

from collections.abc import Sequence

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.walls import Condition, Rectangle, Segment
from surfbranch.montecarlo.walk.walls.facets import flat_pieces, join_walls
from surfbranch.montecarlo.walk.walls.pieces import CAP, ROUND
from surfbranch.montecarlo.walk.walls.rounds import round_pieces, whole_balls

# A point that tells a piece's compartment lies this many times the shape's `reach` behind it.
BEHIND = 4


def wall_pieces(
    shape: Composite | Mesh, conditions: Sequence[Condition], reactive: Array, slack: float
) -> tuple[Array, Array]:
    """The pieces, and the caps that the round ones lack. `reactive` says which conditions are no mere mirrors."""
    if isinstance(shape, Mesh):
        return _from_facets(shape, slice(None), reactive, slack), np.zeros(0, CAP)
    membranes = np.array([condition.kind == "membrane" for condition in conditions])
    pieces, caps = round_pieces(shape, conditions)
    inner = pieces[membranes[pieces["condition"]]]
    inner["sense"] *= -1
    groups = [pieces, inner]
    if not shape.plain:
        kept = ~np.isin([member for member, _ in shape.carving.walls], whole_balls(shape))[shape.carving.surface.labels]
        flat = [_from_facets(shape, kept, reactive, slack)] if kept.any() else []
        return np.concatenate([_located(shape, np.concatenate(groups)), *flat]), caps
    if flats := [(one, conditions.index(one.condition)) for one in shape.walls if isinstance(one, Segment | Rectangle)]:
        nodes, rows, labels = join_walls(flats)
        both = (
            np.vstack([rows, len(nodes) + rows[membranes[labels], ::-1]]),
            np.append(labels, labels[membranes[labels]]),
        )
        groups.append(flat_pieces(Surface(np.vstack([nodes, nodes]), *both), reactive, slack))
    return _located(shape, np.concatenate(groups)), caps


def _from_facets(shape: Composite | Mesh, kept: Array | slice, reactive: Array, slack: float) -> Array:
    (nodes, rows, labels), count = shape.surface, len(shape.compartments)
    labels = labels * count + (shape.facet_compartments if count > 1 else 0)
    pieces = flat_pieces(Surface(nodes, rows[kept], labels[kept]), np.repeat(reactive, count), slack)
    pieces["condition"], pieces["compartment"] = np.divmod(pieces["condition"], count)
    return pieces


def _located(shape: Composite, pieces: Array) -> Array:
    """With their compartments. They must lie exactly on whole walls."""
    if len(shape.compartments) > 1 and len(pieces):
        depth, corners = BEHIND * shape.reach, pieces["corners"]
        rounds = corners[:, 0] + np.outer(pieces["radius"] + depth * pieces["sense"], [1, 0, 0])
        points = np.where(pieces["form"][:, None] == ROUND, rounds, corners.mean(axis=1) - depth * pieces["normal"])
        walls = pieces["condition"] >= 0
        pieces["compartment"][walls] = shape.compartment(points[walls, : shape.dimension])
    return pieces
