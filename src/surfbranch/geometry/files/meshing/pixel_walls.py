"""The smooth wall around some pixels, continued beyond the image's edges. Lengths are in pixels."""

import math
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.formats.labels import Labels
from surfbranch.geometry.files.meshing.masks import MARGIN, wrapped
from surfbranch.geometry.files.meshing.smoothing import Smoothing, staircase

MOST_FACES = 2_000_000
# Corners keep this far from an edge of the image, unless they lie on it.
CLEARANCE = 0.25
# A periodic face cuts a wall anywhere, and all corners keep off it. Where the wall's normal has more than the first
# share across that face, they cannot do so by sliding along the wall, and keep only the second distance.
GRAZING = 0.7, 0.1


class PixelWall:
    """`origin` is the first pixel of the `mask`, in an image of this `size`. Along `periodic` axes it is whole.

    `inner` and `outer` are the pixels on the two sides of each face. They may lie beyond the image. A `parting` wall
    divides the domain, and is cut by the image's edges as all are by periodic faces.
    """

    def __init__(self, mask: Array, origin: Array, size: Array, periodic: Array, parting: bool, place: str) -> None:
        self.size, self.periodic, self._parting = size, periodic, parting
        margins = MARGIN * np.column_stack([origin == 0, origin + mask.shape == size])
        mask = np.pad(np.pad(wrapped(mask, periodic, MARGIN, MARGIN), margins * ~periodic[:, None], "edge"), 1)
        count = sum(np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(mask.ndim))
        if count > MOST_FACES:
            raise InputError(
                f"{place} has a wall of {count:,} faces of pixels, and the limit is {MOST_FACES:,}; scale it down "
                "without interpolation"
            )
        stairs, self._shift = staircase(mask), origin - margins[:, 0] - 1
        self.radius = count / 8 if mask.ndim == 2 else math.sqrt(count / (6 * math.pi))
        self.faces, self._start, self.outer = stairs.faces, stairs.corners + self._shift, stairs.beyond + self._shift
        self.inner = (2 * self._start[self.faces].mean(axis=1) - 1 - self.outer).round().astype(int)
        self._outermost = (self._start == -MARGIN) | (self._start == size + MARGIN)
        like = None
        if periodic.any():
            copies = periodic & ~(self._outermost & periodic).any(axis=1, keepdims=True)
            like = KDTree(self._start).query(np.where(copies, self._start % size, self._start))[1]
        self.smoothing = Smoothing(stairs, self.radius, like)

    @property
    def triangles(self) -> Array:
        """Two for each face in space."""
        return self.faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)

    def read(self, image: Array, pixels: Array) -> Array:
        """The values of the continued image."""
        return np.asarray(image[tuple(np.where(self.periodic, pixels % self.size, pixels.clip(0, self.size - 1)).T)])

    def marks(self, labels: Labels) -> Array:
        """The label beyond each face, as a position in `labels.groups`."""
        values = self.read(labels.values, self.outer)
        marks = np.searchsorted(np.array([group.number for group in labels.groups]), values)
        # A pixel that was left out has the label of the piece itself. The wall there takes that of its neighbours.
        own = np.isin(values, np.unique(self.read(labels.values, self.inner)))
        if not own.all():
            marks[own] = marks[~own][KDTree(self.outer[~own]).query(self.outer[own])[1]]
        return marks

    def points(self, most_shift: float, pixel: Array | None = None) -> Array:
        """With a `pixel`, they are also relaxed."""
        end = self.smoothing.smoothed(most_shift, self._outermost.any(axis=1))
        end = (end if pixel is None else self.smoothing.relaxed(end, pixel)) + self._shift
        if self.periodic.any():
            # Far beyond the faces, it returns to the staircase, so as not to cross the lid that closes it.
            beyond = np.maximum(-self._start, self._start - self.size)[:, self.periodic].max(axis=1, keepdims=True)
            end = self._start + (end - self._start) * np.minimum(2 - 2 * beyond / MARGIN, 1)
        end = self._off_edges(end, cut := self.periodic | self._parting)
        for edge in (0, self.size):
            side = np.sign(self._start - edge)
            close = (side * (end - edge) < CLEARANCE * np.abs(side) + (side == 0)) & ~cut
            end = np.where(close, edge + CLEARANCE * side, end)
        return end

    def _off_edges(self, points: Array, axes: Array) -> Array:
        for axis in np.flatnonzero(axes):
            normals, (grazing, least) = self.smoothing.normals(points), GRAZING
            half, across = self.size[axis] / 2, normals[:, axis]
            heights, flat = ((points[:, axis] + half) % (2 * half) - half).round(9), np.abs(across) > grazing
            aims = np.where(flat, -least * np.sign(across), np.where(heights > -least, CLEARANCE, -CLEARANCE))
            ways = np.eye(len(self.size))[axis] - np.where(flat, 0, across)[:, None] * normals
            points = points + ((np.abs(heights) < np.abs(aims)) * (aims - heights) / ways[:, axis])[:, None] * ways
        return points


def on_edges(corners: Array, marks: Array, size: Array) -> Array:
    """The marks of facets, with those on the n-th of `EDGES` set to -1 - n."""
    for n, (axis, end) in enumerate(product(range(len(size)), (0, 1))):
        marks = np.where((np.abs(corners[..., axis] - end * size[axis]) < 1e-6).all(axis=1), -1 - n, marks)
    return marks
