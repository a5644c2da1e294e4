"""A shape in space as it looks from outside, with the near part of its wall cut away."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.cells.surface import Surface

PIXELS = 640
# Towards the viewer, before it is normalised. No two of its coordinates are alike, so no edge of a box hides another.
VIEWER = np.array([0.62, -1.0, 0.66])
# The wall is cut away from this share of the way from its farthest to its nearest point.
KEPT = 0.45
FRAGMENTS = 2**21


class View(NamedTuple):
    """Images, in rows from the bottom. Directions are given as seen: to the right, up, and towards the viewer."""

    conditions: Array
    """The number of the condition in each pixel, or -1."""
    normals: Array
    heights: Array
    """Towards the viewer, in pixels."""
    outside: Array
    """Where a wall is seen from outside the domain."""
    axes: Array
    """The directions of x, y and z, as rows."""
    veils: Array
    """How many membranes lie before the wall."""


def _fragments(corners: Array, chosen: Array, low: Array, sides: Array) -> tuple[Array, Array, Array]:
    """For the pixels that these triangles cover: the triangle, the pixel, and the barycentric coordinates."""
    counts = sides[chosen].prod(axis=1)
    triangle = np.repeat(chosen, counts)
    row, column = np.divmod(np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts), sides[triangle, 0])
    pixel = low[triangle] + np.column_stack([column, row])
    rays = corners[triangle, :, :2] - pixel[:, None]
    after, before = np.roll(rays, -1, axis=1), np.roll(rays, 1, axis=1)
    areas = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    total = areas.sum(axis=1, keepdims=True)
    covered = (areas * total >= 0).all(axis=1) & (total[:, 0] != 0)
    return triangle[covered], pixel[covered], areas[covered] / total[covered]


def cut_away(surface: Surface, membranes: Sequence[int] = ()) -> View:
    """The facets with the labels of `membranes` are seen through."""
    towards = VIEWER / np.linalg.norm(VIEWER)
    right = np.cross([0, 0, 1], towards) / np.hypot(*towards[:2])
    axes = np.array([right, np.cross(towards, right), towards]).T
    corners, conditions = surface.flat()
    corners = corners @ axes
    corners -= corners.min(axis=(0, 1))
    corners = corners * (PIXELS / corners[..., :2].max()) + 2
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    low = np.ceil(corners[..., :2].min(axis=1)).astype(int)
    sides = np.floor(corners[..., :2].max(axis=1)).astype(int) - low + 1
    shape = tuple(corners[..., 1::-1].max(axis=(0, 1)).astype(int) + 3)
    heights, seen = np.full(shape, -np.inf), np.full(shape, -1)
    veils, sheer = np.zeros(shape, int), np.isin(conditions, membranes)

    def fragments(triangles: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        batch = np.cumsum(sides[triangles].prod(axis=1)) // FRAGMENTS
        for chosen in np.split(triangles, np.flatnonzero(np.diff(batch)) + 1):
            triangle, pixel, weights = _fragments(corners, chosen, low, sides)
            yield triangle, pixel[:, 1], pixel[:, 0], np.vecdot(weights, corners[triangle, :, 2])

    for triangle, row, column, height in fragments(np.flatnonzero(~sheer)):
        kept = np.flatnonzero((normals[triangle, 2] < 0) | (height < KEPT * corners[..., 2].max()))
        np.maximum.at(heights, (row[kept], column[kept]), height[kept])
        kept = kept[height[kept] == heights[row[kept], column[kept]]]
        seen[row[kept], column[kept]] = triangle[kept]
    # Of a membrane's two sides, one faces the viewer.
    for _, row, column, height in fragments(np.flatnonzero(sheer & (normals[:, 2] > 0))):
        np.add.at(veils, (row, column), height > heights[row, column])
    outside = (seen >= 0) & (normals[seen, 2] > 0)
    facing = normals[seen] * np.where(outside, 1, -1)[..., None]
    return View(
        np.where(seen < 0, -1, conditions[seen]), facing, np.where(seen < 0, -PIXELS, heights), outside, axes, veils
    )
