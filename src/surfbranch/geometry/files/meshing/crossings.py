"""Where a surface of triangles passes through itself."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array

# Pairs of triangles that are tested at once.
PAIRS = 2**18
# An edge must pass through a triangle by this share of both.
MARGIN = 1e-9


def _piercings(first: Array, second: Array) -> Array:
    """The points at which edges of the first triangles pass through the second."""
    start, way = first - second[:, :1], np.roll(first, -1, axis=1) - first
    u, v = (second[:, [n]] - second[:, :1] for n in (1, 2))
    normal = np.cross(u, v)
    with np.errstate(all="ignore"):
        slope, turn = np.vecdot(way, normal), np.cross(start, way)
        along, a, b = -np.vecdot(start, normal) / slope, -np.vecdot(turn, v) / slope, np.vecdot(turn, u) / slope
        steep = np.abs(slope) > MARGIN * np.linalg.norm(way, axis=-1) * np.linalg.norm(normal, axis=-1)
        through = steep & (np.min([along, 1 - along, a, b, 1 - a - b], axis=0) > MARGIN)
    return np.asarray(first[through] + along[through, None] * way[through])


def find_crossing(corners: Array) -> Array:
    """One such point, or none."""
    return next((points[:1] for points in crossings(corners) if len(points)), corners[:0, 0])


def crossings(corners: Array) -> Iterator[Array]:
    """All of them, in batches."""
    centres = corners.mean(axis=1)
    radii, tree = np.linalg.norm(corners - centres[:, None], axis=-1).max(axis=1), KDTree(centres)
    low, high = corners.min(axis=1), corners.max(axis=1)
    batch = np.cumsum(tree.query_ball_point(centres, 2 * radii, return_length=True)) // PAIRS
    for own in np.split(np.arange(len(corners)), np.flatnonzero(np.diff(batch)) + 1):
        near = tree.query_ball_point(centres[own], 2 * radii[own])
        first, second = np.repeat(own, list(map(len, near))), np.fromiter(chain.from_iterable(near), int)
        close = (radii[second] <= radii[first]) & ((low[first] <= high[second]) & (low[second] <= high[first])).all(
            axis=1
        )
        one, other = corners[first[close]], corners[second[close]]
        yield np.vstack([_piercings(one, other), _piercings(other, one)])
