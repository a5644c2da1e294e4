"""The `Uncertainty` of a smoothed wall. `benchmarks/images.py` measures how well it covers the true errors."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.cells.tessellation import components
from surfbranch.geometry.cells.uncertainty import Uncertainty
from surfbranch.geometry.files.meshing.pixel_walls import PixelWall
from surfbranch.geometry.files.meshing.smoothing import Smoothing, directions, face_normals

# A wall runs along a step of the grid if they make less than this angle. By dimension, the longest step on any axis.
PARALLEL = 0.03
LONGEST_STEP = {2: 3, 3: 1}
# The relative error in a face's area has four terms, with curvatures per pixel. Ripples add in proportion to the
# curvature, and the corners of a body of few pixels to its fourth power.
RIPPLES, SPECKS = 0.015, 0.002
# Rounding an edge takes in proportion to the square of the curvature's excess over its local mean.
EDGES = 3.0
# This much of a face beside another label may belong to that.
BORDERS = 0.2


def _rows(smoothing: Smoothing, points: Array) -> Array:
    """Where the wall runs along the grid, it passes face after face at the same unknown distance."""
    corners, faces, _ = smoothing.stairs
    # Beside a sharp edge it is the smoothing that bends the wall.
    sharp = smoothing.mobility[faces].mean(axis=1, keepdims=True) < 0.5
    normals = directions(np.where(sharp, face_normals(corners, faces), face_normals(points, faces)))
    places = (2 * corners[faces].mean(axis=1)).astype(int)
    dimension, longest = places.shape[1], LONGEST_STEP[places.shape[1]]
    strides = np.cumprod([1, *places.max(axis=0)[:-1] + 4 * longest])
    codes, pairs = places @ strides, []
    for step in product(range(-longest, longest + 1), repeat=dimension):
        if math.gcd(*step) == 1 and step > (0,) * dimension:
            along = np.flatnonzero(np.abs(normals @ step) < PARALLEL * math.hypot(*step))
            _, *ends = np.intersect1d(codes[along], codes[along] + 2 * strides @ step, return_indices=True)
            pairs.append(along[np.array(ends)])
    return components(len(codes), *np.hstack(pairs))


def _of_faces(wall: PixelWall, points: Array, marks: Array, pixel: Array, misfit: float) -> tuple[Uncertainty, Array]:
    """Also which of them are in the image."""
    smoothing = wall.smoothing
    faces, cell, edge = smoothing.stairs.faces, pixel.prod(), pixel.prod() ** (1 / len(pixel))
    _, volume, area, _ = smoothing.gradients(points * pixel / edge)
    near = smoothing.local_mean(np.column_stack([volume, area]), 2)
    far = smoothing.local_mean(smoothing.local_mean(near))
    curvature, mean = ((sums[:, 1] / sums[:, 0] / edge)[faces].mean(axis=1) for sums in (near, far))
    own = np.zeros(len(points), dtype=int)
    own[faces] = marks[:, None]
    bordering = (own[faces] != marks[:, None]).any(axis=1)
    bend = np.abs(mean) * pixel.max()
    share = RIPPLES * bend + SPECKS * bend**4 + EDGES * ((curvature - mean) * edge) ** 2
    normals = face_normals(points * pixel, faces)
    areas = (np.minimum(share + BORDERS * bordering, 1) + misfit) * np.linalg.norm(normals, axis=1)
    centres, rows = points[faces].mean(axis=1), _rows(smoothing, points)
    centres = np.where(wall.periodic, centres % wall.size, centres) * pixel
    shifted, unresolved = cell * np.column_stack([np.ones(len(faces)), curvature]), areas[:, None] * [edge, 1]
    inside = ((wall.outer >= 0) & (wall.outer < wall.size)).all(axis=1)
    return Uncertainty(centres, directions(normals), rows, shifted, unresolved), inside


def wall_errors(wall: PixelWall, points: Array, marks: Array, pixel: Array, misfit: float) -> Uncertainty:
    """`points` are the smoothed corners, `marks` tell the labels apart, and areas err by a further `misfit`."""
    (own, inside), faces, size = _of_faces(wall, points, marks, pixel, misfit), wall.faces, wall.size
    parts = [[array[inside] for array in own]]
    # The image's edges are exact, but gain area as the walls that meet them move.
    for axis, end in product(range(len(size)), (0, 1)):
        meeting = inside & (points[faces, axis] == end * size[axis]).any(axis=1)
        normal = np.tile((2 * end - 1) * np.eye(len(size))[axis], (meeting.sum(), 1))
        gains = np.tile([0, pixel.prod() / pixel[axis]], (meeting.sum(), 1))
        parts.append([own.points[meeting], normal, own.rows[meeting], gains, 0 * gains])
    return Uncertainty(*map(np.concatenate, zip(*parts, strict=True)))


def interface_errors(wall: PixelWall, points: Array, real: Array, pixel: Array, misfit: float) -> Uncertainty:
    """Each of the `real` faces counts for both its sides. The others continue the wall outside the domain."""
    own, inside = _of_faces(wall, points, real.astype(int), pixel, misfit)
    centres, normals, rows, shifted, unresolved = (array[real & inside] for array in own)
    parts = [[centres, sign * normals, rows, shifted * [sign, 1], unresolved] for sign in (1, -1)]
    # Where it ends on a wall, one side gains the area of that wall which the other loses.
    beyond = np.zeros(len(points), dtype=bool)
    beyond[wall.faces[~real | ((wall.outer < 0) | (wall.outer >= wall.size))[:, ~wall.periodic].any(axis=1)]] = True
    corners, last = points[wall.faces[real & inside]] * pixel, beyond[wall.faces[real & inside]]
    ways = np.einsum("fc,fcx->fx", last, corners - corners.mean(axis=1, keepdims=True))
    ending, edge = np.asarray(last.any(axis=1) & ~last.all(axis=1)), pixel.prod() ** (1 / len(pixel))
    for sign in (1, -1):
        gains = np.tile([0, sign * pixel.prod() / edge], (ending.sum(), 1))
        beside = centres + ways / (len(pixel) - 1) - sign * edge / 2 * normals
        parts.append([beside[ending], directions(ways[ending]), rows[ending], gains, 0 * gains])
    return Uncertainty(*map(np.concatenate, zip(*parts, strict=True)))


def together(parts: Sequence[Uncertainty]) -> Uncertainty:
    """Those of walls that err independently."""
    firsts = np.cumsum([0, *(part.rows.max(initial=0) + 1 for part in parts)])
    apart = (part._replace(rows=part.rows + first) for part, first in zip(parts, firsts, strict=False))
    return Uncertainty(*map(np.concatenate, zip(*apart, strict=True)))
