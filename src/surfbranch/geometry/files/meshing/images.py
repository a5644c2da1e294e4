"""A mesh of some labels of an image, with smooth walls. Its groups are the labels, and the image's edges."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.isolation import MesherFailure, isolated
from surfbranch.geometry.cells.tessellation import is_flat
from surfbranch.geometry.files.contents import Block, Contents, Group, by_value, library
from surfbranch.geometry.files.formats.labels import Labels
from surfbranch.geometry.files.meshing.filling import Crossing, fill
from surfbranch.geometry.files.meshing.interfaces import (
    Divided,
    divided_plane,
    divided_space,
    settled_classes,
    solid_classes,
)
from surfbranch.geometry.files.meshing.masks import (
    EDGES,
    Layout,
    chosen_pixels,
    classes_of,
    continued,
    one_piece,
    periodic_axes,
    seam_warnings,
)
from surfbranch.geometry.files.meshing.outlines import Outline, plane_outline, space_outline
from surfbranch.geometry.files.meshing.pixel_errors import interface_errors, together, wall_errors
from surfbranch.geometry.files.meshing.pixel_walls import PixelWall
from surfbranch.geometry.files.selection import Region

# By dimension, the wall is simplified to within this many pixels, or this fraction of its radius if that is more.
SIMPLIFIED = {2: (0.03, 2e-4), 3: (0.2, 5e-3)}
COARSEST = 0.3
# A true wall passes within 0.87 of each corner of its staircase. Walls that keep within half a pixel cannot cross.
LOOSE_SHIFT, TIGHT_SHIFT = 0.9, 0.4
WIDER = "draw its thinnest parts wider"


class _Made(NamedTuple):
    """The first block of the `mesh` is its facets, and the second its cells."""

    mesh: Contents
    marks: Array
    classes: Array
    """For each cell, as from `classes_of`."""


def _triangles(corners: Array, sides: Array) -> tuple[Array, ...]:
    """Nodes, cells, their classes, facets, and the segment that each lies in.

    `sides` are the classes to the left and to the right of the given segments.
    """
    from netgen.geom2d import SplineGeometry

    geometry, (points, ends) = SplineGeometry(), np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    numbers = [geometry.AppendPoint(*point) for point in points]
    for n, (first, second, left, right) in enumerate(np.hstack([ends.reshape(-1, 2), sides]).tolist(), 1):
        geometry.Append(["line", numbers[first], numbers[second]], bc=n, leftdomain=left, rightdomain=right)
    mesh = geometry.GenerateMesh(maxh=0.2, grading=0.5)
    cells, facets = mesh.Elements2D().NumPy(), mesh.Elements1D().NumPy()
    nodes = np.array(mesh.Coordinates())
    return nodes, cells["nodes"][:, :3] - 1, cells["index"], facets["nodes"][:, :2] - 1, facets["index"] - 1


def _plane(whole: Divided, pixel: Array, place: str) -> _Made:
    library("netgen", place, "ngsolve")
    corners = whole.nodes[whole.rows] * pixel
    unit, used = 2.0 ** np.ceil(np.log2(np.ptp(corners, axis=(0, 1)).max())), np.unique(whole.classes)
    sides = np.searchsorted(used, whole.classes)
    nodes, cells, classes, facets, origins = isolated(_triangles, corners / unit, sides)
    area = np.linalg.det(corners[sides[:, 1] == 0]).sum() / 2
    if abs(simplices.measures(unit * nodes[cells], 2).sum() / area - 1) > 1e-6:
        raise Crossing(f"{place} has walls that could not be meshed; {WIDER}")
    blocks = [Block("line", facets), Block("triangle", cells)]
    mesh = Contents(np.pad(unit * nodes, ((0, 0), (0, 1))), blocks, [], made=True)
    return _Made(mesh, whole.marks[origins], used[classes])


def _space(whole: Divided, pixel: Array, place: str) -> _Made:
    corners, faces = whole.nodes[whole.rows] * pixel, np.arange(len(whole.rows))
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    for _, own in by_value(whole.patches[whole.flat], faces[whole.flat]):
        faces[own], normals[own[0]] = own[0], normals[own].sum(axis=0)
    try:
        mesh, origins = fill(whole.nodes * pixel, whole.rows, faces, place)
    except InputError as error:
        if not (isinstance(error, Crossing) or whole.classes[:, 1].any()):
            raise
        raise Crossing(f"{str(error).partition(';')[0]}, once smoothed; {WIDER}") from None
    classes = solid_classes(mesh, normals[origins], whole.classes[origins])
    if is_flat(mesh.nodes[mesh.blocks[1].rows[classes > 0]]).any():
        raise Crossing(f"{place} has walls that could not be meshed; {WIDER}")
    return _Made(mesh._replace(solid=len(origins) + np.flatnonzero(classes)), whole.marks[origins], classes)


def _made(walls: list[PixelWall], points: list[Array], marks: Array, tight: bool, pixel: Array, place: str) -> _Made:
    """The first wall is that of the domain, and the others divide it."""
    (least, share), (first, *others) = SIMPLIFIED[len(pixel)], walls
    tolerances = [least / 3 if tight else min(max(least, share * wall.radius), COARSEST) for wall in walls]
    if len(pixel) == 2:
        own = [marks, *(np.zeros(len(wall.faces), dtype=int) for wall in others)]
        outlines = [plane_outline(*given, place) for given in zip(walls, points, own, tolerances, strict=True)]
        return _plane(divided_plane(outlines, first, place), pixel, place)
    if not (others or first.periodic.any()):
        return _space(Divided.whole(space_outline(first, points[0], marks, tolerances[0], place)), pixel, place)
    outlines = [space_outline(first, points[0], marks, 0.0, place)]
    outlines += [Outline(points[n], wall.triangles, wall.triangles[:, 0]) for n, wall in enumerate(others, 1)]
    return _space(divided_space(outlines, first, min(tolerances), place), pixel, place)


def _meshed(walls: list[PixelWall], marks: Array, real: list[Array], pixel: Array, place: str) -> _Made:
    """With the smoothest walls that do not cross themselves. `real` marks the faces of interfaces."""

    def area(wall: PixelWall, points: Array) -> float:
        return float(simplices.measures(points[wall.faces[:, :3]], len(pixel) - 1).sum())

    made, misfits = None, [0.0] * len(walls)
    for relaxing in (pixel, None):
        points = [wall.points(LOOSE_SHIFT, relaxing) for wall in walls]
        with suppress(Crossing):
            made = _made(walls, points, marks, False, pixel, place)
            break
    if not made:
        # The ripples that are left count as an error.
        rippled = [wall.points(TIGHT_SHIFT) for wall in walls]
        misfits = [abs(area(wall, rippled[n]) / area(wall, points[n]) - 1) for n, wall in enumerate(walls)]
        made = _made(walls, rippled, marks, True, pixel, place)
    errors = [
        (interface_errors if n else wall_errors)(walls[n], points[n], own, pixel, misfits[n])
        for n, own in enumerate([marks, *real])
    ]
    return made._replace(mesh=made.mesh._replace(uncertainty=together(errors)))


def mesh_labels(labels: Labels, region: Region, pixel: Array, layout: Layout, place: str) -> Contents:
    size, periodic = np.array(labels.values.shape), periodic_axes(mask := chosen_pixels(labels, region), layout, pixel)
    warnings = list(seam_warnings(np.where(mask, labels.values, -1) if periodic.any() else mask, periodic))
    mask, origin, left_out = one_piece(mask, region, pixel, periodic, place)
    walls, real, owners = [PixelWall(mask, origin, size, periodic, False, place)], [], list[list[int]]()
    if layout.apart or layout.all_apart:
        classes, owners = classes_of(labels, mask, origin, layout)
        for number, part in enumerate(continued(classes, pixel, periodic), 1):
            if not part[0].any():
                raise InputError(
                    f"{place}: the label {owners[number - 1][0]} is too thin for a membrane; draw it wider"
                )
            walls.append(wall := PixelWall(*part, size, periodic, True, place))
            real.append(np.minimum(wall.read(classes, wall.inner), wall.read(classes, wall.outer)) >= number)
    try:
        mesh, marks, found = _meshed(walls, walls[0].marks(labels), real, pixel, place)
    except MesherFailure as error:
        raise InputError(f"{place} could not be meshed: {error}; {WIDER}") from None
    members = dict(by_value(marks, np.arange(len(marks))))
    groups = [group._replace(members=members.get(n, group.members)) for n, group in enumerate(labels.groups)]
    if owners:
        found = settled_classes(mesh, found, classes, pixel, periodic)
        cells = {own[0]: len(marks) + np.flatnonzero(found == n) for n, own in enumerate(owners, 1) if len(own) == 1}
        groups = [group._replace(members=cells.get(group.number or 0, group.members)) for group in groups]
    groups += [Group((name,), None, members[-1 - n]) for n, name in enumerate(EDGES) if -1 - n in members]
    note = f"Its walls were smoothed, and it was meshed with {len(mesh.blocks[1].rows):,} cells."
    warning = f"Pixels that touch only at a corner or an edge are not joined; that left out {left_out:,}."
    return mesh._replace(groups=groups, notes=(note,), warnings=(*warnings, *[warning] * bool(left_out)))
