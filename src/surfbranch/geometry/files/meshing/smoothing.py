"""The smooth wall that a staircase of pixels stands for. Lengths are in pixels, whose corners lie at whole numbers."""

import math
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array

from surfbranch.arrays import Array

# The corners of a pixel's face, along the axes that follow its normal.
FACE_CORNERS = {2: np.array([[0], [1]]), 3: np.array([[0, 0], [1, 0], [1, 1], [0, 1]])}
# The rounds of smoothing are this many times the root of a wall's radius, within the limits.
ROUNDS, FEWEST_ROUNDS, MOST_ROUNDS = 3.0, 8, 60
# In a round of relaxing, a corner goes this share of the way to its balance. In all it moves at most so many pixels:
# more would hardly help a ball, and would flatten true detail.
RELAXATION, MOST_RELAXED = 0.3, 0.12
# It stays where sharp edges have more than one part in this many of the local mean.
SHARP_REACH = 10.0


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


def face_normals(points: Array, faces: Array) -> Array:
    """As long as the faces are large."""
    if faces.shape[1] == 2:
        return (points[faces[:, 1]] - points[faces[:, 0]])[:, ::-1] * [1, -1]
    return np.cross(points[faces[:, 2]] - points[faces[:, 0]], points[faces[:, 3]] - points[faces[:, 1]]) / 2


def directions(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300))


class Smoothing:
    """Flows of a staircase's corners. They reach further on a wall of larger `radius`, so that areas converge.

    On a wall that repeats, each corner moves exactly as the one that it is `like`.
    """

    def __init__(self, stairs: Staircase, radius: float, like: Array | None = None) -> None:
        self.stairs, faces = stairs, stairs.faces
        count, ones = len(stairs.corners), np.ones(faces.size)
        links = coo_array((ones, (faces.ravel(), np.roll(faces, 1, axis=1).ravel())), (count, count))
        links = (links + links.T).tocsr()
        links.data[:] = 1.0
        self._average = (diags_array(0.5 / links.sum(axis=1)) @ links + diags_array(np.full(count, 0.5))).tocsr()
        self._touches = coo_array((ones, (faces.ravel(), np.arange(faces.size) // faces.shape[1]))).tocsr()
        self._gather = coo_array((ones, (faces.ravel(), np.arange(faces.size)))).tocsr()
        self._like = slice(None) if like is None else like
        if like is not None:
            self._average, self._touches, self._gather = self._average[like], self._touches[like], self._gather[like]
        self._rounds = int(np.clip(ROUNDS * math.sqrt(radius), FEWEST_ROUNDS, MOST_ROUNDS))

    def local_mean(self, values: Array, rounds: int = 0) -> Array:
        for _ in range(rounds or self._rounds):
            values = self._average @ values
        return values

    def normals(self, points: Array) -> Array:
        return directions(self._touches @ face_normals(points, self.stairs.faces))

    def smoothed(self, most_shift: float, fixed: Array | bool = False) -> Array:
        """Each corner moves towards its neighbours, less the local mean of such moves across the wall.

        That is a flow by surface diffusion: it removes ripples, and shrinks neither a ball nor a thin tube. No corner
        moves much further across the wall than `most_shift`, and `fixed` ones start no ripples.
        """
        points = origins = self.stairs.corners
        for _ in range(self._rounds):
            step = np.where(np.reshape(fixed, (-1, 1)), 0.0, self._average @ points - points[self._like])
            points = points + step
            normals = self.normals(points)
            points = points - self.local_mean(np.vecdot(step, normals))[:, None] * normals
            strayed = np.vecdot(points - origins, normals)
            points = points - (strayed - np.clip(strayed, -most_shift, most_shift))[:, None] * normals
        return points - self.local_mean(np.vecdot(points - origins, normals))[:, None] * normals

    def gradients(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Each corner's normal, and as it moves along that: the gains in volume and area, and the area's stiffness.

        The second gain over the first is the sum of the principal curvatures. The faces must be about 1 long.
        """
        faces = self.stairs.faces
        normals, ends = face_normals(points, faces), points[faces]
        areas = np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
        if faces.shape[1] == 2:
            pulls = (ends - ends[:, ::-1]) / areas[:, None]
        else:
            pulls = np.cross(np.roll(ends, -1, axis=1) - np.roll(ends, 1, axis=1), (normals / areas / 2)[:, None])
        sums, stiffness = self._touches @ normals / faces.shape[1], np.vecdot(pulls, pulls) / areas
        area = np.vecdot(self._gather @ pulls.reshape(faces.size, -1), normals := directions(sums))
        return normals, np.vecdot(sums, normals) + 1e-12, area, self._gather @ stiffness.ravel() + 1e-12

    @cached_property
    def mobility(self) -> Array:
        """1, but 0 around a sharp edge: where two flat stretches of three pixels meet, as on no round body."""
        corners, faces, _ = self.stairs
        flat = self._touches @ (face_normals(corners, faces) != 0) == self._touches.sum(axis=1)[:, None]
        nearby = (self._average @ self._average > 0) @ flat.astype(float)
        sharp = np.sort(nearby, axis=1)[:, -2] >= faces.shape[1]
        return np.asarray(np.maximum(1 - SHARP_REACH * self.local_mean(sharp.astype(float)), 1e-9))

    def relaxed(self, start: Array, pixel: Array) -> Array:
        """Surface diffusion by the true curvature, in the true proportions, for the bumps that `smoothed` leaves.

        Those follow the grid, and would add 1.6% to the area of a ball of radius 4, or 4% in voxels 2.5 times as deep.
        """
        pixel, mobility, points = pixel / pixel.min(), self.mobility, start
        # In a plane of square pixels they add less than the pixels leave open, and it is not worth blunter tips.
        for _ in range(self._rounds if len(pixel) == 3 or np.ptp(pixel) else 0):
            normals, volume, area, stiffness = self.gradients(points * pixel)
            weights, normals = mobility * volume / stiffness, normals / pixel
            means = self.local_mean(np.column_stack([weights * area, weights * volume]))
            steps = RELAXATION * mobility * (means[:, 0] / means[:, 1] * volume - area) / stiffness
            moves = points + steps[:, None] * normals - start
            points = start + moves / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True) / MOST_RELAXED, 1)
        return points
