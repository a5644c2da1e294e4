"""A smoothed wall within the image, with no more facets than its shape needs. Lengths are in pixels."""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.geometry.distances import segment_distance
from surfbranch.geometry.files.contents import library
from surfbranch.geometry.files.meshing.filling import Crossing
from surfbranch.geometry.files.meshing.masks import EDGES
from surfbranch.geometry.files.meshing.pixel_walls import GRAZING, PixelWall, on_edges


class Outline(NamedTuple):
    """Closed, and oriented like the facets of a mesh. Its `marks` are those of the wall, or as from `on_edges`."""

    nodes: Array
    rows: Array
    marks: Array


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


def _loops(nodes: Array, rows: Array) -> list[Array]:
    following, loops = dict(rows.tolist()), []
    while following:
        loop = [next(iter(following))]
        while (after := following.pop(loop[-1])) != loop[0]:
            loop.append(after)
        loops.append(nodes[loop])
    return loops


def solid_of(nodes: Array, rows: Array, numbers: Array, place: str) -> Any:
    """For manifold3d. In space, the pieces of a triangle keep its number."""
    manifold = library("manifold3d", place)
    if nodes.shape[1] == 2:
        return manifold.CrossSection(_loops(nodes, rows))
    nodes, rows = np.ascontiguousarray(nodes), np.ascontiguousarray(rows, np.uint64)
    return manifold.Manifold(manifold.Mesh64(nodes, rows, face_id=numbers.astype(np.uint64)))


def triangles_of(solid: Any) -> tuple[Array, Array, Array]:
    """The arguments of `solid_of`."""
    mesh = solid.to_mesh64()
    return np.array(mesh.vert_properties), np.array(mesh.tri_verts, dtype=np.int64), np.array(mesh.face_id, dtype=int)


def plane_outline(wall: PixelWall, points: Array, marks: Array, tolerance: float, place: str) -> Outline:
    manifold, loops = library("manifold3d", place), _loops(points, wall.faces)
    section = manifold.CrossSection(loops)
    if (
        section.num_contour() != len(loops)
        or abs(section.area() / np.linalg.det(points[wall.faces]).sum() - 0.5) > 1e-9
    ):
        raise Crossing(f"{place} has walls that cross once they are smoothed; draw its thinnest parts wider")
    # A wall that grazes a periodic face must not be moved onto it.
    tolerance = min(tolerance, GRAZING[1] / 2) if wall.periodic.any() else tolerance
    nearest, nodes, rows, found = KDTree(points[wall.faces].mean(axis=1)), list[Any](), list[Any](), list[int]()
    for line in (section ^ manifold.CrossSection.square(tuple(wall.size))).to_polygons():
        sides, start = np.stack([line, np.roll(line, -1, axis=0)], axis=1), len(nodes)
        own = on_edges(sides, marks[nearest.query(sides.mean(axis=1))[1]], wall.size)
        cuts = np.flatnonzero(own != np.roll(own, 1)).tolist() or [0, len(line) // 2]
        for first, last in pairwise([*cuts, cuts[0] + len(line)]):
            kept = _simplified(line[np.arange(first, last + 1) % len(line)], tolerance)
            nodes += list(kept[:-1])
            found += [own[first]] * (len(kept) - 1)
        rows += pairwise([*range(start, len(nodes)), start])
    return Outline(np.reshape(nodes, (-1, 2)), np.reshape(rows, (-1, 2)).astype(int), np.array(found, dtype=int))


def space_outline(wall: PixelWall, points: Array, marks: Array, tolerance: float, place: str) -> Outline:
    """With no `tolerance`, it is not simplified."""
    corners, sides, _ = triangles_of(library("manifold3d", place).Manifold.cube(tuple(wall.size)))
    # The marks of the image's edges are negative, and the numbers of manifold3d cannot be.
    beyond = marks.max() + 1 + len(EDGES)
    box = solid_of(corners, sides, on_edges(corners[sides], np.zeros(len(sides), dtype=int), wall.size) + beyond, place)
    solid = solid_of(points, wall.triangles, np.repeat(marks, 2), place) ^ box
    nodes, triangles, numbers = triangles_of(solid.simplify(tolerance) if tolerance else solid)
    return flush(Outline(nodes, triangles, np.where(numbers > marks.max(), numbers - beyond, numbers)), wall.size)


def flush(outline: Outline, size: Array) -> Outline:
    """Its facets on the image's edges lie exactly in those."""
    nodes, rows, marks = outline
    for n, (axis, end) in enumerate(product(range(len(size)), (0, 1))):
        nodes[rows[marks == -1 - n], axis] = end * size[axis]
    return outline
