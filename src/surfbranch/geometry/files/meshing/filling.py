"""Filling closed surfaces with tetrahedra, by TetGen. The surface keeps its shape, and may get more nodes."""

from itertools import count
from pathlib import Path

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.isolation import MesherFailure, isolated
from surfbranch.geometry.cells.tessellation import components, opposites, row_numbers, spot
from surfbranch.geometry.files.cells import Cells
from surfbranch.geometry.files.contents import Block, Contents, Group, by_value, library
from surfbranch.geometry.files.meshing.crossings import find_crossing
from surfbranch.geometry.files.meshing.curving import Patch

MOST_TRIANGLES = 500_000
# TetGen adds nodes to improve its cells: at most this many, or half as many as there are triangles.
ADDED_NODES = 2000
# A curved surface is replaced by up to this many flat triangles.
FLAT_TRIANGLES = 10_000


class Crossing(InputError):
    """A surface crosses itself, or is not closed."""


def _tetrahedra(nodes: Array, triangles: Array, faces: Array, added: int) -> tuple[Array, Array, Array, Array] | Array:
    """Nodes, cells, the triangles on the surface, and the face that each lies in. Or else a crossing's corners."""
    import tetgen

    mesher = tetgen.TetGen(nodes, triangles.astype(np.int32), faces.astype(np.int32) + 1)
    try:
        nodes, cells, _, marks = mesher.tetrahedralize(switches=f"pzQ{'q2' if added else 'Y'}S{added or 10**6}")
    except RuntimeError:
        for skipped in Path().glob("*_skipped.face"):
            first = np.loadtxt(skipped, skiprows=1, max_rows=1, usecols=(1, 2, 3), dtype=int)
            table = np.loadtxt(skipped.with_suffix(".node"), skiprows=1)
            return table[np.isin(table[:, 0], first), 1:4]
        raise
    return nodes, cells, mesher.trifaces[marks > 0], marks[marks > 0] - 1


def _check_closed(nodes: Array, triangles: Array, place: str) -> None:
    edges = triangles[:, simplices.EDGES[2]].reshape(-1, 2)
    numbers = row_numbers(edges)
    if len(rim := edges[np.bincount(numbers)[numbers] == 1]):
        raise Crossing(
            f"{place} is an open surface, and not flat: {len(rim):,} edges have only one triangle, the first at "
            f"{spot(nodes[rim[0]])}; close its holes, as MeshLab or Blender can"
        )


def fill(nodes: Array, triangles: Array, faces: Array, place: str) -> tuple[Contents, Array]:
    """The mesh, whose first block is the surface, and the face that each of those facets lies in.

    Triangles with the same number in `faces` lie in one plane, which may be divided anew.
    Each enclosed space is a group. The `solid` ones lie behind an odd number of surfaces.
    """
    if len(triangles) > MOST_TRIANGLES:
        raise InputError(f"{place} has {len(triangles):,} triangles, and the limit is {MOST_TRIANGLES:,}; decimate it")
    library("tetgen", place)
    used, triangles = np.unique(triangles, return_inverse=True)
    nodes = nodes[used]
    _check_closed(nodes, triangles, place)
    # A power of two, so that the file's coordinates come back exactly.
    unit = 2.0 ** np.ceil(np.log2(np.ptp(nodes, axis=0).max()))
    result: tuple[Array, Array, Array, Array] | Array
    try:
        added = max(ADDED_NODES, len(triangles) // 2)
        result = isolated(_tetrahedra, nodes / unit, triangles, faces, added, seconds=20 + len(triangles) / 1000)
    except MesherFailure:
        # TetGen crashes on some crossings, and on some surfaces it only fails to improve the cells.
        try:
            if not len(result := find_crossing(nodes[triangles] / unit)):
                result = isolated(_tetrahedra, nodes / unit, triangles, faces, 0)
        except MesherFailure as error:
            raise InputError(f"{place} could not be filled: {error}; remesh it with more even triangles") from None
    if not isinstance(result, tuple):
        where = found if len(found := find_crossing(nodes[triangles])) else unit * result
        raise Crossing(
            f"{place} crosses or touches itself near {spot(where)}; join its parts by a Boolean union, or mend "
            "it there, as MeshLab or Blender can"
        )
    nodes, cells, facets, origins = unit * result[0], *(array.astype(np.int64) for array in result[1:])
    space, depth = _spaces(nodes, cells, facets)
    elements = len(facets) + np.arange(len(cells))
    groups = [Group((f"space{n + 1}",), None, members) for n, members in by_value(space, elements)]
    blocks = [Block("triangle", facets), Block("tetra", cells)]
    return Contents(nodes, blocks, groups, made=True, solid=elements[depth[space] % 2 == 1]), origins


def _spaces(nodes: Array, cells: Array, facets: Array) -> tuple[Array, Array]:
    """The space of each cell, and the fewest surfaces around each space. Outer and larger ones come first."""
    numbers = row_numbers(np.vstack([facets, cells[:, simplices.SIDES[3]].reshape(-1, 3)]))
    walled, opposite = np.isin(numbers[len(facets) :], numbers[: len(facets)]), opposites(numbers[len(facets) :])
    free, shared = np.flatnonzero(~walled & (opposite >= 0)), np.flatnonzero(walled & (opposite >= 0))
    space = components(len(cells), free // 4, opposite[free] // 4)
    depth, front = np.zeros(space.max() + 1, dtype=int), space[np.flatnonzero(opposite < 0) // 4]
    for level in count(1):
        if not len(front := front[depth[front] == 0]):
            break
        depth[front] = level
        front = space[opposite[shared] // 4][depth[space[shared // 4]] == level]
    order = np.lexsort((-np.bincount(space, simplices.measures(nodes[cells], 3)), depth))
    return np.argsort(order)[space], depth[order]


def filled(contents: Contents, cells: Cells, place: str) -> Contents:
    """The volume mesh inside a file's surface. Its groups become those of the walls."""
    first = np.unique(cells.rank, return_index=True)[1]
    patch = Patch(cells.nodes, first[cells.rank[cells.corners]], cells.cell, cells.places(cells.cell, cells.local))
    distinct = np.diff(np.sort(patch.rows), axis=1).all(axis=1)
    patch, misfit = Patch(patch.nodes, *(array[distinct] for array in patch[1:])), 0.0
    if cells.curved:
        curved = simplices.measures((whole := patch.quadratic(cells)).nodes[whole.rows], 2)
        while 4 * len(patch.rows) <= FLAT_TRIANGLES:
            patch = patch.quadratic(cells).halved(2)
        misfit = np.abs(
            simplices.measures(patch.nodes[patch.rows], 2).reshape(len(curved), -1).sum(axis=1) / curved - 1
        ).max()
    # Solids that touch each bring their own copy of the face between them.
    _, kept, same = np.unique(row_numbers(patch.rows), True, True)
    triangles = patch.rows[kept]
    mesh, origins = fill(patch.nodes, triangles, np.arange(len(triangles)), place)

    def facets(group: Group) -> Group:
        if group.of_nodes:
            outside = ~np.isin(cells.rank[cells.corners], cells.rank[group.members]).all(axis=1)
            own = ~np.isin(patch.cell, cells.cell[outside])
        else:
            own = np.isin(patch.cell, cells.of_element[group.members])
        return group._replace(members=np.flatnonzero(np.isin(origins, same[own])), of_nodes=False)

    taken = {group.key.lower() for group in contents.groups if not group.of_nodes}
    groups = [facets(group) for group in contents.groups if not (group.of_nodes and group.key.lower() in taken)]
    groups = [group for group in groups if len(group.members)]
    centres = cells.position(patch.cell[kept], patch.places[kept].mean(axis=1))[origins]
    notes = (*contents.notes, f"The surface was filled with {len(mesh.blocks[1].rows):,} tetrahedra.")
    if mesh.solid is not None and len(mesh.solid) < len(mesh.blocks[1].rows):
        notes += ("The spaces behind an even number of surfaces are holes, unless `region` chooses them.",)
    notes += ("Its lines and points are not used.",) * bool((cells.of_element < 0).any() and not contents.made)
    return mesh._replace(
        groups=groups + mesh.groups, notes=notes, warnings=contents.warnings, misfit=misfit, centres=centres
    )
