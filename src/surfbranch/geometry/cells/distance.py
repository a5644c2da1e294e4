"""The distance to a set of points, segments or triangles."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.distances import segment_distance

# Among simplices of about one size, the nearest is one of this many with the nearest centres, or nearly so.
CANDIDATES = 8
SIZE_CLASS = 4.0
BLOCK = 20_000


def repeated(points: Array, periods: Sequence[float]) -> Array:
    """With their images in the neighbouring cells of a lattice."""
    for step in np.diag(periods)[np.flatnonzero(periods)]:
        points = np.concatenate([points, points - step, points + step])
    return points


class Distance:
    """`corners` has shape (simplices, corners, dimension). They repeat along the axes whose `periods` are not 0."""

    def __init__(self, corners: Array, periods: Sequence[float] = ()) -> None:
        corners = repeated(corners, periods)
        classes = np.floor(np.log(np.ptp(corners, axis=1).max(axis=1) + 1e-300) / np.log(SIZE_CLASS))
        groups = [corners[classes == size] for size in np.unique(classes)]
        self._groups = [(group, KDTree(group.mean(axis=1))) for group in groups]

    def __call__(self, points: Array) -> Array:
        least = np.full(len(points), np.inf)
        for first in range(0, len(points), BLOCK):
            block = slice(first, first + BLOCK)
            for corners, centres in self._groups:
                nearest = centres.query(points[block], list(range(1, min(CANDIDATES, len(corners)) + 1)))[1]
                least[block] = np.minimum(least[block], _distance(points[block, None], corners[nearest]).min(axis=1))
        return least


def _distance(points: Array, corners: Array) -> Array:
    if corners.shape[-2] == 1:
        return np.asarray(np.linalg.norm(points - corners[..., 0, :], axis=-1))
    sides = [(corners[..., i, :], corners[..., j, :]) for i, j in simplices.EDGES[corners.shape[-2] - 1]]
    to_sides = np.min([segment_distance(points, *side) for side in sides], axis=0)
    if len(sides) == 1:
        return np.asarray(to_sides)
    normal = np.cross(sides[0][1] - sides[0][0], sides[1][1] - sides[1][0])
    above = np.all([np.vecdot(np.cross(end - start, points - start), normal) >= 0 for start, end in sides], axis=0)
    return np.where(above, np.abs(np.vecdot(points - sides[0][0], normal)) / np.linalg.norm(normal, axis=-1), to_sides)
