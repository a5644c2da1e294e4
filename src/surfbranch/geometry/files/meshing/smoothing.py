"""The smooth wall that a staircase of pixels stands for. Lengths are in pixels, whose corners lie at whole numbers."""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array

from surfbranch.arrays import Array

# The corners of a pixel's face, along the axes that follow its normal.
FACE_CORNERS = {2: np.array([[0], [1]]), 3: np.array([[0, 0], [1, 0], [1, 1], [0, 1]])}
# The rounds of smoothing are this many times the root of a wall's radius, within the limits.
ROUNDS, FEWEST_ROUNDS, MOST_ROUNDS = 3.0, 8, 60


class Staircase(NamedTuple):
    """`faces` are rows of `corners`, oriented like the facets of a mesh. `beyond` is the pixel outside each."""

    corners: Array
    faces: Array
    beyond: Array


def _blocks(mask: Array, axes: tuple[int, ...]) -> list[Array]:
    """Views of the pixels of each 2 x 2 block. The n-th lies opposite the n-th from the end."""
    halves = [(slice(None, -1), slice(1, None)) if axis in axes else (slice(None),) for axis in range(mask.ndim)]
    return [mask[index] for index in product(*halves)]


def without_pinches(mask: Array) -> Array:
    """Remove pixels until no two, inside or outside, meet only at an edge or a corner. A barrier stays tight."""
    mask, changed = mask.copy(), True
    while changed:
        changed = False
        for axes in (*combinations(range(mask.ndim), 2), *combinations(range(mask.ndim), 3)):
            views = _blocks(mask, axes)
            count = sum(view.view(np.uint8) for view in views)
            for n, (view, opposite) in enumerate(zip(views[: len(views) // 2], views[::-1], strict=False)):
                lonely = (count == 2) & view & opposite
                view[lonely] = False
                changed |= bool(lonely.any())
                if len(axes) == 3:
                    ringed = (count == 6) & ~view & ~opposite
                    views[n ^ 1][ringed] = False
                    changed |= bool(ringed.any())
    return mask


def staircase(mask: Array) -> Staircase:
    """The faces between the pixels of a mask and the others. The mask must be empty along its border."""
    dimension, unit = mask.ndim, np.eye(mask.ndim, dtype=int)
    faces, beyond = [], []
    for axis in range(dimension):
        below, above = _blocks(mask, (axis,))
        pixels = np.argwhere(below != above)
        upward = mask[tuple(pixels.T)]
        corners = pixels[:, None] + unit[axis] + FACE_CORNERS[dimension] @ np.roll(unit, -axis, axis=0)[1:]
        forward = upward != (dimension == 2 and axis == 1)
        faces.append(np.where(forward[:, None, None], corners, corners[:, ::-1]))
        beyond.append(pixels + upward[:, None] * unit[axis])
    codes = np.ravel_multi_index(tuple(np.moveaxis(np.vstack(faces), -1, 0)), mask.shape)
    used, rows = np.unique(codes, return_inverse=True)
    return Staircase(np.column_stack(np.unravel_index(used, mask.shape)).astype(float), rows, np.vstack(beyond))


def _face_normals(points: Array, faces: Array) -> Array:
    if faces.shape[1] == 2:
        return (points[faces[:, 1]] - points[faces[:, 0]])[:, ::-1] * [1, -1]
    return np.cross(points[faces[:, 2]] - points[faces[:, 0]], points[faces[:, 3]] - points[faces[:, 1]])


def smoothed(stairs: Staircase, radius: float, leash: float, fixed: Array | bool = False) -> Array:
    """The corners after smoothing. It reaches further on a wall of larger `radius`, so that areas converge.

    Each corner moves towards its neighbours, less the local mean of such moves across the wall. That is a flow by
    surface diffusion: it removes ripples, and shrinks neither a ball nor a thin tube. No corner moves much further
    across the wall than the `leash`, and `fixed` ones start no ripples.
    """
    origins, faces = stairs.corners, stairs.faces
    count, ones = len(origins), np.ones(faces.size)
    links = coo_array((ones, (faces.ravel(), np.roll(faces, 1, axis=1).ravel())), (count, count))
    links = (links + links.T).tocsr()
    links.data[:] = 1.0
    average = (diags_array(0.5 / links.sum(axis=1)) @ links + diags_array(np.full(count, 0.5))).tocsr()
    touches = coo_array((ones, (faces.ravel(), np.arange(faces.size) // faces.shape[1]))).tocsr()
    rounds = int(np.clip(ROUNDS * math.sqrt(radius), FEWEST_ROUNDS, MOST_ROUNDS))

    def local_mean(values: Array) -> Array:
        for _ in range(rounds):
            values = average @ values
        return values

    points = origins
    for _ in range(rounds):
        points = points + (step := np.where(np.reshape(fixed, (-1, 1)), 0.0, average @ points - points))
        normals = touches @ _face_normals(points, faces)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        points = points - local_mean(np.vecdot(step, normals))[:, None] * normals
        strayed = np.vecdot(points - origins, normals)
        points = points - (strayed - np.clip(strayed, -leash, leash))[:, None] * normals
    return points - local_mean(np.vecdot(points - origins, normals))[:, None] * normals
