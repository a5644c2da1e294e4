"""The outline of an image's domain, divided between the classes of its pixels. Lengths are in pixels."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.tessellation import components, opposites, row_numbers
from surfbranch.geometry.distances import segment_distance
from surfbranch.geometry.files.contents import Contents
from surfbranch.geometry.files.meshing.masks import EDGES
from surfbranch.geometry.files.meshing.outlines import Outline, solid_of, triangles_of
from surfbranch.geometry.files.meshing.pixel_walls import PixelWall, on_edges

# The mark of a facet between two classes.
BETWEEN = -1 - len(EDGES)
# Nodes that are this close differ by rounding. Where walls meet, those within the second distance become one.
ROUNDING, SNAPPED = 1e-6, 0.05


class Divided(NamedTuple):
    """An outline with the interfaces within it. `parts` has the oriented corners of each class's facets, if several."""

    nodes: Array
    rows: Array
    marks: Array
    classes: Array
    """In the plane, two columns: those behind and before each facet."""
    planes: Array
    """In space, a number that is the same for the pieces of one flat face."""
    parts: Sequence[Array] = ()

    def sides(self) -> tuple[Array, Array]:
        """The classes that occur, from 0 on, and `classes` as positions among them."""
        used = np.union1d(self.classes, [0])
        return used, np.searchsorted(used, self.classes)


def _planes(marks: Array) -> Array:
    """Each facet has its own number, but for those on one edge of the image."""
    _, firsts, which = np.unique(marks, True, True)
    return np.where(marks < 0, firsts[which], np.arange(len(marks)))


def _split(whole: Any, cutters: Sequence[Any]) -> Iterator[Any]:
    for cutter in cutters:
        part, whole = whole.split(cutter) if hasattr(whole, "split") else (whole ^ cutter, whole - cutter)
        yield part
    yield whole


def _on_edges(points: Array, size: Array) -> Array:
    """For each axis."""
    return np.asarray(np.abs((points + 0.5) % size - 0.5) < ROUNDING)


def _merged(nodes: Array, pairs: Array, size: Array) -> Array:
    """For each node, the one that stands for all that these pairs join: that on the most edges of the image."""
    same, on = components(len(nodes), *pairs.T), _on_edges(nodes, size).sum(axis=1)
    order = np.lexsort((-on, same))
    return np.asarray(order[np.unique(same[order], return_index=True)[1]][same])


def _conforming(nodes: Array, rows: Array) -> tuple[Array, Array]:
    """Facets are cut at the nodes that lie on their edges. Also returns the facet that each comes from."""
    origins, used = np.arange(len(rows)), np.unique(rows)
    tree, edges = KDTree(nodes[used]), simplices.EDGES[rows.shape[1] - 1]
    done: list[tuple[Array, Array]] = []
    while len(rows):
        ends = nodes[rows[:, edges].reshape(-1, 2)]
        near = tree.query_ball_point(ends.mean(axis=1), np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / 2)
        edge, node = np.repeat(np.arange(len(ends)), list(map(len, near))), used[np.concatenate(near).astype(int)]
        on = segment_distance(nodes[node], *ends[edge].swapaxes(0, 1)) < ROUNDING
        on &= (rows[edge // len(edges)] != node[:, None]).all(axis=1)
        facet, first = np.unique(edge[on] // len(edges), return_index=True)
        done.append((np.delete(rows, facet, axis=0), np.delete(origins, facet)))
        rows, origins = np.repeat(rows[facet], 2, axis=0), np.repeat(origins[facet], 2)
        rows[np.arange(len(rows)), edges[edge[on][first] % len(edges)].ravel()] = np.repeat(node[on][first], 2)
    return np.vstack([rows for rows, _ in done]), np.concatenate([origins for _, origins in done])


def _joined(corners: Array, old: Array, wall: PixelWall, snap: float) -> tuple[Array, Array, Array]:
    """Nodes and rows for the facets of all parts, and the facet that each comes from. The `old` nodes are not cuts'."""

    def proper(rows: Array) -> Array:
        return np.flatnonzero(np.diff(np.sort(rows), axis=1).all(axis=1))

    nodes, rows = np.unique(corners.reshape(-1, len(wall.size)), axis=0, return_inverse=True)
    rows = _merged(nodes, KDTree(nodes).query_pairs(ROUNDING, output_type="ndarray"), wall.size)[rows]
    rows = rows.reshape(corners.shape[:2])
    rows, origins = _conforming(nodes, rows[kept := proper(rows)])
    pairs = rows[:, simplices.EDGES[rows.shape[1] - 1]].reshape(-1, 2)
    short = np.linalg.norm(nodes[pairs[:, 0]] - nodes[pairs[:, 1]], axis=1) < snap
    # The rims of periodic faces must stay alike.
    fixed = _on_edges(nodes, wall.size)[:, wall.periodic].any(axis=1)
    cut = KDTree(old).query(nodes)[0] > ROUNDING
    rows = _merged(nodes, pairs[short & cut[pairs].any(axis=1) & ~fixed[pairs].any(axis=1)], wall.size)[rows]
    return nodes, rows[left := proper(rows)], kept[origins[left]]


def _plane(outlines: Sequence[Outline], wall: PixelWall, snap: float, place: str) -> Divided:
    whole, *cutters = (solid_of(*outline, place) for outline in outlines)
    parts = [
        np.vstack([np.empty((0, 2, 2)), *(np.stack([line, np.roll(line, -1, 0)], 1) for line in part.to_polygons())])
        for part in _split(whole, cutters)
    ]
    nodes, rows, origins = _joined(np.vstack(parts), np.vstack([one.nodes for one in outlines]), wall, snap)
    behind = np.repeat(1 + np.arange(len(parts)), list(map(len, parts)))[origins]
    other = opposites(row_numbers(rows))
    classes = np.column_stack([behind, np.where(other < 0, 0, behind[other])])
    rows, classes = rows[kept := classes[:, 0] > classes[:, 1]], classes[kept]
    # Each piece of the domain's wall has the mark of the segment that it comes from.
    ends, middles = outlines[0].nodes[outlines[0].rows], nodes[rows].mean(axis=1)
    marks = np.full(len(rows), BETWEEN)
    for n in np.flatnonzero(classes[:, 1] == 0):
        marks[n] = outlines[0].marks[segment_distance(middles[n], ends[:, 0], ends[:, 1]).argmin()]
    return Divided(
        nodes,
        rows,
        np.where(marks == BETWEEN, marks, on_edges(nodes[rows], marks, wall.size)),
        classes,
        _planes(marks),
        parts,
    )


def _space(outlines: Sequence[Outline], wall: PixelWall, snap: float, place: str) -> Divided:
    """The triangles are numbered, so that both sides of a cut keep the same nodes."""
    counts, marks = [len(one.rows) for one in outlines], np.concatenate([one.marks for one in outlines])
    source, numbers = np.repeat(np.arange(len(counts)), counts), _planes(marks)
    whole, *cutters = (solid_of(one.nodes, one.rows, numbers[source == n], place) for n, one in enumerate(outlines))
    parts = [(nodes[rows], own) for nodes, rows, own in map(triangles_of, _split(whole, cutters))]
    # An interface is taken from its later side, where later ones end on it.
    kept = [(corners[own], found[own]) for n, (corners, found) in enumerate(parts, 1) for own in [source[found] != n]]
    corners, found = map(np.concatenate, zip(*kept, strict=True))
    nodes, rows, origins = _joined(corners, np.vstack([one.nodes for one in outlines]), wall, snap)
    marks = np.where(source == 0, marks, BETWEEN)[found[origins]]
    for n in range(len(EDGES)):
        nodes[rows[marks == -1 - n], n // 2] = n % 2 * wall.size[n // 2]
    return Divided(nodes, rows, marks, np.empty((0, 2), int), found[origins], [corners for corners, _ in parts])


def divided(outlines: Sequence[Outline], wall: PixelWall, tight: bool, place: str) -> Divided:
    """The first outline is that of the domain's `wall`. Each of the others takes a class from what is left of it."""
    if len(outlines) == 1:
        return Divided(*outlines[0], np.tile([1, 0], (len(outlines[0].rows), 1)), _planes(outlines[0].marks))
    return (_plane if len(wall.size) == 2 else _space)(outlines, wall, 0.0 if tight else SNAPPED, place)


def _encloses(corners: Array, point: Array) -> bool:
    """By the solid angle of these triangles."""
    if not len(corners) or (point < corners.min(axis=(0, 1))).any() or (point > corners.max(axis=(0, 1))).any():
        return False
    ways = (corners - point) / np.linalg.norm(corners - point, axis=2, keepdims=True)
    return bool(np.arctan2(np.linalg.det(ways), 1 + (ways * np.roll(ways, 1, axis=1)).sum(axis=(1, 2))).sum() > np.pi)


def solid_classes(mesh: Contents, parts: Sequence[Array], pixel: Array) -> Array:
    """That of each cell of a mesh from `fill`, whose groups are the enclosed spaces."""
    (_, facets), (_, cells) = mesh.blocks
    classes = np.zeros(len(cells), dtype=int)
    for group in mesh.groups:
        corners = mesh.nodes[cells[own := group.members - len(facets)]] / pixel
        point = corners[simplices.measures(corners, 3).argmax()].mean(axis=0)
        classes[own] = next((n for n, part in enumerate(parts, 1) if _encloses(part, point)), 0)
    return classes


def settled_classes(mesh: Contents, found: Array, classes: Array, pixel: Array, periodic: Array) -> Array:
    """Where two smoothed walls run side by side, they may cross. The slivers between take their pixels' `classes`."""
    dimension, cells = len(pixel), mesh.blocks[1].rows.astype(np.int64)
    corners, count = mesh.nodes[cells][..., :dimension] / pixel, int(classes.max()) + 1
    other = opposites(row_numbers(cells[:, simplices.SIDES[dimension]].reshape(-1, dimension)))
    pairs = np.array([np.arange(len(other)), other])[:, other >= 0] // (dimension + 1)
    piece = components(len(cells), *pairs[:, found[pairs[0]] == found[pairs[1]]])
    below = classes[tuple(corners.mean(axis=1).astype(int).clip(0, np.subtract(classes.shape, 1)).T)]
    votes = np.zeros((piece.max() + 1, count))
    np.add.at(votes, (piece, below), simplices.measures(corners, dimension) * (below > 0))
    # Beside a periodic face, a sliver may be the rest of something on the other side.
    beside = np.nonzero(_on_edges(corners, np.array(classes.shape))[..., periodic])[0]
    astray = (votes[piece, found] == 0) & votes.any(axis=1)[piece] & (found > 0) & ~np.isin(piece, piece[beside])
    return np.where(astray, votes.argmax(axis=1)[piece], found)
