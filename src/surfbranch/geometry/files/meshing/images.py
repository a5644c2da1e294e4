"""A mesh of some labels of an image, with smooth walls. Its groups are the labels beyond, and the image's edges."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.isolation import MesherFailure, isolated
from surfbranch.geometry.cells.uncertainty import Uncertainty
from surfbranch.geometry.distances import segment_distance
from surfbranch.geometry.files.contents import Block, Contents, Group, by_value, library
from surfbranch.geometry.files.formats.labels import Labels
from surfbranch.geometry.files.meshing.filling import Crossing, fill
from surfbranch.geometry.files.meshing.pixel_errors import pixel_errors
from surfbranch.geometry.files.meshing.smoothing import Smoothing, staircase, without_pinches
from surfbranch.geometry.files.selection import Disconnected, Piece, Region, find_groups, pieces_error

MOST_FACES = 2_000_000
# An image is continued this many pixels beyond its edges, so that a wall which they cut is not bent there.
MARGIN = 6
# Corners keep this far from an edge of the image, unless they lie on it.
CLEARANCE = 0.25
# By dimension, the wall is simplified to within this many pixels, or this fraction of its radius if that is more.
SIMPLIFIED = {2: (0.03, 2e-4), 3: (0.2, 5e-3)}
COARSEST = 0.3
# A true wall passes within 0.87 of each corner of its staircase. Walls that keep within half a pixel cannot cross.
LOOSE_SHIFT, TIGHT_SHIFT = 0.9, 0.4
EDGES = "x-", "x+", "y-", "y+", "z-", "z+"


def _piece(labels: Labels, region: Region, pixel: Array, place: str) -> tuple[Array, Array, int]:
    """The chosen pixels within a box, that box's first pixel, and how many pixels were left out at pinches."""
    chosen = [group.number or 0 for key in region.keys for group in find_groups(key, labels.groups, "region", "labels")]
    mask = np.isin(labels.values, chosen) if chosen else np.ones(labels.values.shape, dtype=bool)
    left_out = 0
    origin = np.zeros(mask.ndim, dtype=int)
    for pinched in (True, False):
        pieces, count = ndimage.label(mask)
        sizes, boxes = np.bincount(pieces.ravel())[1:], ndimage.find_objects(pieces)
        number = sizes.argmax()
        if pinched and region.at:
            index = np.floor(region.point(mask.ndim) / pixel).astype(int)
            if not ((index >= 0) & (index < mask.shape)).all() or (number := pieces[tuple(index)] - 1) < 0:
                raise region.missed()
        elif pinched and count > 1:
            listed = []
            for n in np.argsort(-sizes, kind="stable")[: Disconnected.LISTED]:
                inner = ndimage.distance_transform_cdt(np.pad(pieces[boxes[n]] == n + 1, 1))
                deepest = np.add(np.unravel_index(inner.argmax(), inner.shape), [s.start for s in boxes[n]]) - 0.5
                listed.append(Piece(sizes[n] * pixel.prod(), deepest * pixel))
            raise pieces_error(place, count, listed, region)
        origin += [part.start for part in boxes[number]]
        mask = pieces[boxes[number]] == number + 1
        left_out += int(sizes[number]) * (1 if pinched else -1)
        if pinched:
            mask = without_pinches(mask)
    return mask, origin, left_out


class _Wall:
    """The smooth wall of a piece, continued beyond the image's edges. `marks` are positions in `labels.groups`."""

    def __init__(self, labels: Labels, mask: Array, origin: Array, place: str) -> None:
        self.size = np.array(labels.values.shape)
        margins = MARGIN * np.column_stack([origin == 0, origin + mask.shape == self.size])
        mask = np.pad(np.pad(mask, margins, "edge"), 1)
        count = sum(np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(mask.ndim))
        if count > MOST_FACES:
            raise InputError(
                f"{place} has a wall of {count:,} faces of pixels, and the limit is {MOST_FACES:,}; scale it down "
                "without interpolation"
            )
        self._stairs, self._shift = staircase(mask), origin - margins[:, 0] - 1
        self.radius = count / 8 if mask.ndim == 2 else math.sqrt(count / (6 * math.pi))
        self._smoothing = Smoothing(self._stairs, self.radius)
        beyond = self._stairs.beyond + self._shift
        numbers = np.array([group.number for group in labels.groups])
        values = labels.values[tuple(beyond.clip(0, self.size - 1).T)]
        self.faces, self.marks = self._stairs.faces, np.searchsorted(numbers, values)
        # A pixel that was left out has the label of the piece itself. The wall there takes that of its neighbours.
        own = np.isin(values, np.unique(labels.values[tuple((self._inside() + self._shift).clip(0, self.size - 1).T)]))
        if not own.all():
            self.marks[own] = self.marks[~own][KDTree(beyond[~own]).query(beyond[own])[1]]

    def _inside(self) -> Array:
        centres = self._stairs.corners[self._stairs.faces].mean(axis=1)
        return np.asarray(2 * centres - 1 - self._stairs.beyond).round().astype(int)

    def points(self, most_shift: float, pixel: Array | None = None) -> Array:
        """With a `pixel`, they are also relaxed."""
        start = self._stairs.corners + self._shift
        outermost = ((start == -MARGIN) | (start == self.size + MARGIN)).any(axis=1)
        end = self._smoothing.smoothed(most_shift, outermost)
        end = (end if pixel is None else self._smoothing.relaxed(end, pixel)) + self._shift
        for edge in (0, self.size):
            side = np.sign(start - edge)
            end = np.where(side * (end - edge) < CLEARANCE * np.abs(side) + (side == 0), edge + CLEARANCE * side, end)
        return end

    def uncertainty(self, points: Array, pixel: Array, misfit: float = 0.0) -> Uncertainty:
        outer = self._stairs.beyond + self._shift
        return pixel_errors(self._smoothing, points, self.marks, outer, self.size, pixel, misfit)

    def on_edges(self, corners: Array, marks: Array) -> Array:
        """The marks of facets, with those on the n-th of `EDGES` set to -1 - n."""
        for n, (axis, end) in enumerate(product(range(len(self.size)), (0, 1))):
            marks = np.where((np.abs(corners[..., axis] - end * self.size[axis]) < 1e-6).all(axis=1), -1 - n, marks)
        return marks


def _douglas_peucker(points: Array, tolerance: float) -> Iterator[int]:
    """The points of a line to keep, but for the last."""
    pending = [(0, len(points) - 1)]
    while pending:
        first, last = pending.pop()
        gaps = segment_distance(points[first : last + 1], points[first], points[last])
        if gaps.max() <= tolerance:
            yield first
        else:
            pending += [(first + int(gaps.argmax()), last), (first, first + int(gaps.argmax()))]


def _simplified(line: Array, tolerance: float) -> Array:
    """Chords cut off area, so the points that are kept between the ends move out to make up for it."""
    index = np.array([*_douglas_peucker(line, tolerance), len(line) - 1])
    kept, starts = line[index], np.repeat(line[index[:-1]], np.diff(index), axis=0)
    lost = np.add.reduceat(np.linalg.det(np.stack([line[:-1] - starts, line[1:] - starts], axis=1)), index[:-1]) / 2
    chords = np.diff(kept, axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    gains = (lost / lengths)[:, None] * chords[:, ::-1] * [1, -1]
    kept[1:-1] += (gains[:-1] + gains[1:]) / (lengths[:-1] + lengths[1:])[:, None]
    return kept


def _triangles(corners: Array) -> tuple[Array, Array, Array, Array]:
    """Nodes, cells, facets, and the segment that each lies in. The domain is to the left of the given segments."""
    from netgen.geom2d import SplineGeometry

    geometry, (points, ends) = SplineGeometry(), np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    numbers = [geometry.AppendPoint(*point) for point in points]
    for n, (first, second) in enumerate(ends.reshape(-1, 2), 1):
        geometry.Append(["line", numbers[first], numbers[second]], bc=n, leftdomain=1, rightdomain=0)
    mesh = geometry.GenerateMesh(maxh=0.2, grading=0.5)
    facets = mesh.Elements1D().NumPy()
    return (
        np.array(mesh.Coordinates()),
        mesh.Elements2D().NumPy()["nodes"][:, :3] - 1,
        facets["nodes"][:, :2] - 1,
        facets["index"] - 1,
    )


def _plane(wall: _Wall, points: Array, tolerance: float, pixel: Array, place: str) -> tuple[Contents, Array]:
    manifold, loops = library("manifold3d", place), []
    library("netgen", place, "ngsolve")
    following = dict(wall.faces.tolist())
    while following:
        loop = [next(iter(following))]
        while (after := following.pop(loop[-1])) != loop[0]:
            loop.append(after)
        loops.append(points[loop])
    section = manifold.CrossSection(loops)
    if (
        section.num_contour() != len(loops)
        or abs(section.area() / np.linalg.det(points[wall.faces]).sum() - 0.5) > 1e-9
    ):
        raise Crossing(f"{place} has walls that cross once they are smoothed; draw its thinnest parts wider")
    nearest, segments, marks = KDTree(points[wall.faces].mean(axis=1)), list[Any](), []
    for line in (section ^ manifold.CrossSection.square(tuple(wall.size))).to_polygons():
        sides = np.stack([line, np.roll(line, -1, axis=0)], axis=1)
        own = wall.on_edges(sides, wall.marks[nearest.query(sides.mean(axis=1))[1]])
        cuts = np.flatnonzero(own != np.roll(own, 1)).tolist() or [0, len(line) // 2]
        for first, last in pairwise([*cuts, cuts[0] + len(line)]):
            kept = _simplified(line[np.arange(first, last + 1) % len(line)], tolerance)
            segments += pairwise(kept)
            marks += [own[first]] * (len(kept) - 1)
    corners = np.array(segments) * pixel
    unit = 2.0 ** np.ceil(np.log2(np.ptp(corners, axis=(0, 1)).max()))
    nodes, cells, facets, origins = isolated(_triangles, corners / unit)
    if abs(2 * simplices.measures(unit * nodes[cells], 2).sum() / np.linalg.det(corners).sum() - 1) > 1e-6:
        raise Crossing(f"{place} has walls that could not be meshed; draw its thinnest parts wider")
    blocks = [Block("line", facets), Block("triangle", cells)]
    return Contents(np.pad(unit * nodes, ((0, 0), (0, 1))), blocks, [], made=True), np.array(marks)[origins]


def _space(wall: _Wall, points: Array, tolerance: float, pixel: Array, place: str) -> tuple[Contents, Array]:
    manifold = library("manifold3d", place)
    triangles = wall.faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3).astype(np.uint64)
    solid = manifold.Manifold(manifold.Mesh64(points, triangles, face_id=np.repeat(wall.marks, 2).astype(np.uint64)))
    box = manifold.Manifold.cube(tuple(wall.size)).to_mesh64()
    corners, sides = np.array(box.vert_properties), np.array(box.tri_verts)
    # The marks of its sides are negative, and those of manifold3d cannot be.
    marks = wall.on_edges(corners[sides], np.zeros(len(sides), dtype=int)) + (
        beyond := wall.marks.max() + 1 + len(EDGES)
    )
    box = manifold.Manifold(manifold.Mesh64(corners, sides, face_id=marks.astype(np.uint64)))
    surface = (solid ^ box).simplify(tolerance).to_mesh64()
    nodes, triangles = np.array(surface.vert_properties), np.array(surface.tri_verts, dtype=np.int64)
    marks = np.array(surface.face_id, dtype=int)
    marks[marks > wall.marks.max()] -= beyond
    faces = np.arange(len(triangles))
    for n, (axis, end) in enumerate(product(range(3), (0, 1))):
        own = marks == -1 - n
        nodes[triangles[own], axis], faces[own] = end * wall.size[axis], own.argmax()
    mesh, origins = fill(nodes * pixel, triangles, faces, place)
    return mesh, marks[origins]


def _meshed(wall: _Wall, pixel: Array, place: str) -> tuple[Contents, Array]:
    """With the smoothest wall that does not cross itself."""
    dimension = len(pixel)
    make, (least, share) = _plane if dimension == 2 else _space, SIMPLIFIED[dimension]
    for relaxing in (pixel, None):
        with suppress(Crossing):
            points = wall.points(LOOSE_SHIFT, relaxing)
            mesh, marks = make(wall, points, min(max(least, share * wall.radius), COARSEST), pixel, place)
            return mesh._replace(uncertainty=wall.uncertainty(points, pixel)), marks
    # The ripples that are left count as an error.
    rippled = wall.points(TIGHT_SHIFT)
    areas = [simplices.measures(one[wall.faces[:, :3]], dimension - 1).sum() for one in (points, rippled)]
    mesh, marks = make(wall, rippled, least / 3, pixel, place)
    return mesh._replace(uncertainty=wall.uncertainty(points, pixel, abs(areas[1] / areas[0] - 1))), marks


def mesh_labels(labels: Labels, region: Region, pixel: Array, place: str) -> Contents:
    mask, origin, left_out = _piece(labels, region, pixel, place)
    try:
        mesh, marks = _meshed(_Wall(labels, mask, origin, place), pixel, place)
    except MesherFailure as error:
        raise InputError(f"{place} could not be meshed: {error}; draw its thinnest parts wider") from None
    members = dict(by_value(marks, np.arange(len(marks))))
    groups = [group._replace(members=members.get(n, group.members)) for n, group in enumerate(labels.groups)]
    groups += [Group((name,), None, members[-1 - n]) for n, name in enumerate(EDGES) if -1 - n in members]
    note = f"Its walls were smoothed, and it was meshed with {len(mesh.blocks[1].rows):,} cells."
    warning = f"Pixels that touch only at a corner or an edge are not joined; that left out {left_out:,}."
    return mesh._replace(groups=groups, notes=(note,), warnings=(warning,) * bool(left_out))
