"""A tree of bounding boxes over the pieces of wall, and the searches that the walk makes under one of its nodes.

The tree is complete: node n has the children 2n and 2n + 1. A search therefore needs no stack, only one bit per level
that says whether the sibling is still to be visited.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.walk.vectors import Vector, larger, smaller
from surfbranch.montecarlo.walk.walls.pieces import ROUND, crossing, squared_distance

# A box stands in for its contents once its diagonal is below this fraction of its distance, or its distance is
# above this fraction of the best so far. Balls are then a little smaller than they could be, and a search opens a few
# boxes per level however fine the mesh is.
DISTANT, TIED = 0.7, 0.85

ROOT = 1

# `overlap` is the square of the least one within the box, and `near` the square of the distance at which it opens.
# `kinds` joins those of its pieces.
NODE = np.dtype([("low", float, 3), ("high", float, 3), ("overlap", float), ("near", float), ("kinds", np.int64)])
# The bits of a kind: whether the piece is rough, and then one for each condition. The last few share one.
ROUGH, ANY, SHARED = 1, -1, 1 << 62


class Index(NamedTuple):
    """Leaf n, which is node len(leaves) + n, holds the piece leaves[n]. `slack` is a length beyond rounding."""

    nodes: Array
    leaves: Array
    pieces: Array
    caps: Array
    slack: float


def boxes(pieces: Array) -> tuple[Array, Array]:
    hulls = np.where(pieces["form"][:, None, None] == ROUND, pieces["corners"][:, [1, 1, 2]], pieces["corners"])
    return hulls.min(axis=1), hulls.max(axis=1)


def kind_of(conditions: Array) -> Array:
    return 1 << np.minimum(conditions.astype(np.int64) + 2, 62)


def make_index(pieces: Array, caps: Array, slack: float) -> Index:
    (low, high), kinds = boxes(pieces), kind_of(pieces["condition"]) | pieces["rough"]
    nodes, leaves, order = box_tree(low - 2 * slack, high + 2 * slack, pieces["overlap"], kinds)
    return Index(nodes, leaves, pieces[order], caps, slack)


def box_tree(low: Array, high: Array, overlaps: Array, own_kinds: Array) -> tuple[Array, Array, Array]:
    """The nodes and the leaves over some boxes, and the order into which those must be put."""
    count, levels = len(low), (len(low) - 1).bit_length()
    order, slots = np.arange(count), (np.arange(count) << levels) // count
    for level in range(levels):
        groups, centers = slots >> (levels - level), (low + high)[order]
        firsts = np.searchsorted(groups, np.arange(2**level))
        longest = (np.maximum.reduceat(centers, firsts) - np.minimum.reduceat(centers, firsts)).argmax(axis=1)
        order = order[np.lexsort((centers[np.arange(count), longest[groups]], groups))]

    leaves, least = np.zeros(2**levels, np.int64), np.full((2 ** (levels + 1), 7), np.inf)
    leaves[slots] = np.arange(count)
    least[2**levels + slots] = np.column_stack([low, -high, overlaps**2])[order]
    kinds = np.zeros(len(least), np.int64)
    kinds[2**levels + slots] = own_kinds[order]
    for first in 2 ** np.arange(levels)[::-1]:
        least[first : 2 * first] = least[2 * first : 4 * first].reshape(-1, 2, 7).min(axis=1)
        kinds[first : 2 * first] = np.bitwise_or.reduce(kinds[2 * first : 4 * first].reshape(-1, 2), axis=1)
    nodes, empty = np.zeros(len(least), NODE), np.isinf(least[:, :3])
    # An empty leaf is a point at infinity.
    nodes["low"], nodes["high"], nodes["overlap"] = least[:, :3], np.where(empty, np.inf, -least[:, 3:6]), least[:, 6]
    nodes["near"] = ((least[:, :3] + least[:, 3:6]) ** 2).sum(axis=1) / DISTANT**2
    nodes["kinds"] = kinds
    return nodes, leaves, order


@inlined
def to_box(node: Any, x: Vector) -> float:
    """The square of the distance."""
    square = 0.0
    for axis in range(3):
        square += (x[axis] - smaller(larger(x[axis], node.low[axis]), node.high[axis])) ** 2
    return square


@inlined
def _ray_meets(node: Any, x: Vector, slowness: Vector, length: float) -> bool:
    enter, leave = 0.0, length
    for axis in range(3):
        low, high = (node.low[axis] - x[axis]) * slowness[axis], (node.high[axis] - x[axis]) * slowness[axis]
        enter, leave = larger(enter, smaller(low, high)), smaller(leave, larger(low, high))
    return enter <= leave


@inlined
def next_node(node: int, due: int) -> tuple[int, int]:
    """The nearest sibling that is still due, or node 0 if there is none."""
    while due and not due & 1:
        node, due = node >> 1, due >> 1
    return (node ^ 1, due ^ 1) if due else (0, 0)


@lean
def largest_ball(index: Index, entry: int, x: Vector) -> tuple[float, int, float]:
    """A radius that no piece forbids, the piece that sets it or -1, and a lower bound of the distance to the walls."""
    nodes, first_leaf = index.nodes, len(index.leaves)
    best, setter, nearest, worthwhile = math.inf, -1, math.inf, math.inf
    node, due, square = entry, 0, 0.0
    while node:
        box, piece = nodes[node], -1
        opens = larger(square, box.overlap) < worthwhile
        if opens and square < box.near:
            if node < first_leaf:
                left, right = to_box(nodes[2 * node], x), to_box(nodes[2 * node + 1], x)
                node, due, square = 2 * node + (right < left), 2 * due + 1, smaller(left, right)
                continue
            piece = index.leaves[node - first_leaf]
            square = squared_distance(index.pieces[piece], index.caps, x)
        nearest, square = smaller(nearest, square), larger(square, box.overlap)
        if square < best:
            best, setter = square, piece
        if opens:
            worthwhile = smaller(worthwhile, TIED**2 * square)
        node, due = next_node(node, due)
        square = to_box(nodes[node], x)
    return math.sqrt(best), setter, math.sqrt(nearest)


@inlined
def cast(index: Index, entry: int, x: Vector, way: Vector, length: float, side: float) -> tuple[float, int]:
    """The first `crossing` of a ray and its piece, or the ray's length and -1."""
    first_leaf, slowness = len(index.leaves), (1 / way[0], 1 / way[1], 1 / way[2])
    node, due, hit = entry, 0, -1
    while node:
        if _ray_meets(index.nodes[node], x, slowness, length):
            if node < first_leaf:
                node, due = 2 * node, 2 * due + 1
                continue
            piece = index.leaves[node - first_leaf]
            shorter = crossing(index.pieces[piece], index.caps, x, way, side, length, index.slack)
            if shorter < length:
                length, hit = shorter, piece
        node, due = next_node(node, due)
    return length, hit


@lean
def next_within(
    index: Index, node: int, due: int, x: Vector, radius: float, kinds: int, overlap: float
) -> tuple[int, int, int]:
    """A piece within a ball that is of any of these kinds and has less than this overlap, or -1; and where to go on."""
    while node:
        box, piece = index.nodes[node], -1
        if box.kinds & kinds and box.overlap < overlap**2 and to_box(box, x) < radius**2:
            if node < len(index.leaves):
                node, due = 2 * node, 2 * due + 1
                continue
            piece = index.leaves[node - len(index.leaves)]
        node, due = next_node(node, due)
        if piece >= 0 and squared_distance(index.pieces[piece], index.caps, x) < radius**2:
            return piece, node, due
    return -1, 0, 0


@inlined
def meets(index: Index, entry: int, x: Vector, radius: float, kinds: int, overlap: float) -> bool:
    return bool(next_within(index, entry, 0, x, radius, kinds, overlap)[0] >= 0)
