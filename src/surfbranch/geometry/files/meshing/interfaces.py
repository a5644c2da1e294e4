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
from surfbranch.geometry.files.meshing.decimation import decimated
from surfbranch.geometry.files.meshing.masks import EDGES
from surfbranch.geometry.files.meshing.outlines import Outline, flush, solid_of, triangles_of
from surfbranch.geometry.files.meshing.pixel_walls import PixelWall

# The mark of a facet between two classes.
BETWEEN = -1 - len(EDGES)
# Nodes that are this close differ by rounding. Where walls meet in the plane, those within the second become one.
ROUNDING, SNAPPED = 1e-7, 0.05
# In space, each interface is moved by a multiple of this, so that it meets no node of a flat wall exactly.
NUDGE = 0.02 * np.sqrt([2, 3, 5])
MOST_CUTS = 12


class Divided(NamedTuple):
    """An outline with the interfaces within it."""

    nodes: Array
    rows: Array
    marks: Array
    classes: Array
    """Two columns: those behind and before each facet. The outside is 0."""

    @classmethod
    def whole(cls, outline: Outline) -> "Divided":
        return cls(*outline, np.tile([1, 0], (len(outline.rows), 1)))

    @property
    def patches(self) -> Array:
        """A number for each facet, which is the same where the mark and the classes are."""
        return np.unique(np.column_stack([self.marks, self.classes]), axis=0, return_inverse=True)[1].ravel()

    @property
    def flat(self) -> Array:
        """Whether each facet lies on an edge of the image."""
        return np.asarray((self.marks < 0) & (self.marks != BETWEEN))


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


def _proper(rows: Array) -> Array:
    return np.flatnonzero(np.diff(np.sort(rows), axis=1).all(axis=1))


def _joined(corners: Array, size: Array) -> tuple[Array, Array, Array]:
    """Nodes and rows for the facets of all parts, and the facet that each comes from.

    A later cut adds nodes to only one side of an earlier one. The other side is cut there too.
    """
    nodes, rows = np.unique(corners.reshape(-1, len(size)), axis=0, return_inverse=True)
    rows = _merged(nodes, KDTree(nodes).query_pairs(ROUNDING, output_type="ndarray"), size)[rows].reshape(-1, len(size))
    rows, edges, done = rows[origins := _proper(rows)], simplices.EDGES[len(size) - 1], []
    numbers = row_numbers(pairs := rows[:, edges].reshape(-1, 2))
    loose, tree = pairs[np.bincount(numbers)[numbers] == 1], KDTree(nodes[used := np.unique(rows)])
    for _ in range(MOST_CUTS):
        pairs = rows[:, edges].reshape(-1, 2)
        ends = nodes[pairs[tried := np.flatnonzero(np.isin(pairs, loose).all(axis=1))]]
        if not len(tried):
            break
        near = tree.query_ball_point(ends.mean(axis=1), np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / 2)
        edge, node = np.repeat(tried, list(map(len, near))), used[np.concatenate(near).astype(int)]
        on = segment_distance(nodes[node], nodes[pairs[edge, 0]], nodes[pairs[edge, 1]]) < ROUNDING
        on &= (rows[edge // len(edges)] != node[:, None]).all(axis=1)
        order = np.flatnonzero(on)[
            np.argsort(np.linalg.norm(nodes[node[on]] - nodes[pairs[edge[on]]].mean(axis=1), axis=1))
        ]
        facet, first = np.unique(edge[order] // len(edges), return_index=True)
        loose = np.append(loose, node[on])
        done.append((np.delete(rows, facet, axis=0), np.delete(origins, facet)))
        rows, origins = np.repeat(rows[facet], 2, axis=0), np.repeat(origins[facet], 2)
        rows[np.arange(len(rows)), edges[edge[order[first]] % len(edges)].ravel()] = np.repeat(node[order[first]], 2)
    rows, origins = map(np.concatenate, zip(*done, (rows, origins), strict=True))
    return nodes, rows, origins


def divided_plane(outlines: Sequence[Outline], wall: PixelWall, place: str) -> Divided:
    """The first outline is that of the domain's `wall`. Each of the others takes a class from what is left of it."""
    if len(outlines) == 1:
        return Divided.whole(outlines[0])
    whole, *cutters = (solid_of(*outline, place) for outline in outlines)
    parts = [
        np.vstack([np.empty((0, 2, 2)), *(np.stack([line, np.roll(line, -1, 0)], 1) for line in part.to_polygons())])
        for part in _split(whole, cutters)
    ]
    nodes, rows, origins = _joined(np.vstack(parts), wall.size)
    behind, middles = np.repeat(1 + np.arange(len(parts)), list(map(len, parts)))[origins], nodes[rows].mean(axis=1)
    # The ends on periodic faces must stay alike.
    short = np.linalg.norm(nodes[rows[:, 0]] - nodes[rows[:, 1]], axis=1) < SNAPPED
    rows = _merged(nodes, rows[short & ~_on_edges(nodes, wall.size)[rows].any(axis=(1, 2))], wall.size)[rows]
    # A sliver that this has closed has both directions of a segment.
    _, same, uses = np.unique(np.column_stack([row_numbers(rows), behind]), False, True, True, axis=0)
    kept = np.flatnonzero((uses[same.ravel()] == 1) & (rows[:, 0] != rows[:, 1]))
    other = opposites(row_numbers(rows[kept]))
    classes = np.column_stack([behind[kept], np.where(other < 0, 0, behind[kept][other])])
    kept, classes = kept[later := classes[:, 0] > classes[:, 1]], classes[later]
    # Each piece of the domain's wall has the mark of the segment that it comes from.
    rows, ends, marks = rows[kept], outlines[0].nodes[outlines[0].rows], np.full(len(kept), BETWEEN)
    for n in np.flatnonzero(classes[:, 1] == 0):
        marks[n] = outlines[0].marks[segment_distance(middles[kept[n]], ends[:, 0], ends[:, 1]).argmin()]
    return Divided(*flush(Outline(nodes, rows, marks), wall.size), classes)


def divided_space(outlines: Sequence[Outline], wall: PixelWall, tolerance: float, place: str) -> Divided:
    """The same from outlines that are not simplified yet. All but the first go on beyond the image."""
    whole = Divided.whole(outlines[0])
    if len(outlines) > 1:
        shifts = [n * NUDGE / len(outlines) for n in range(len(outlines))]
        outlines = [one._replace(nodes=one.nodes + shift) for one, shift in zip(outlines, shifts, strict=True)]
        # The numbers below that of the outlines are those of the interfaces.
        offset = len(outlines) + len(EDGES)
        solids = [
            solid_of(nodes, rows, 0 * marks + n if n else marks + offset, place)
            for n, (nodes, rows, marks) in enumerate(outlines)
        ]
        # An interface is taken from its later side, where later ones end on it.
        parts = [
            (nodes[rows[own]], numbers[own], np.full(own.sum(), n))
            for n, (nodes, rows, numbers) in enumerate(map(triangles_of, _split(solids[0], solids[1:])), 1)
            for own in [(numbers != n) | (numbers >= len(outlines))]
        ]
        corners, numbers, behind = map(np.concatenate, zip(*parts, strict=True))
        nodes, rows, origins = _joined(corners, wall.size)
        inner = (numbers := numbers[origins]) < len(outlines)
        outline = flush(Outline(nodes, rows, np.where(inner, BETWEEN, numbers - offset)), wall.size)
        whole = Divided(*outline, np.column_stack([behind[origins], inner * numbers]))
    images = np.where(_on_edges(whole.nodes, wall.size) & wall.periodic, 0, whole.nodes)
    used = np.unique(whole.rows)
    like = components(len(images), *used[KDTree(images[used]).query_pairs(ROUNDING, output_type="ndarray")].T)
    nodes, rows, kept = decimated(whole.nodes, whole.rows, whole.patches, whole.flat, like, tolerance)
    return Divided(nodes, rows, whole.marks[kept], whole.classes[kept])


def solid_classes(mesh: Contents, normals: Array, classes: Array) -> Array:
    """That of each cell of a mesh from `fill`, from the normals of its facets and the `classes` on their two sides."""
    (_, facets), (_, cells) = mesh.blocks
    space = np.zeros(len(cells), dtype=int)
    for number, group in enumerate(mesh.groups):
        space[group.members - len(facets)] = number
    numbers = row_numbers(np.vstack([facets, cells[:, simplices.SIDES[3]].reshape(-1, 3)]))
    facet_of = np.full(numbers.max() + 1, -1)
    facet_of[numbers[: len(facets)]] = np.arange(len(facets))
    facet = (found := facet_of[numbers[len(facets) :]])[sides := np.flatnonzero(found >= 0)]
    heights = np.vecdot(mesh.nodes[cells.ravel()[sides]] - mesh.nodes[facets[facet, 0]], normals[facet])
    votes = np.zeros((len(mesh.groups), classes.max() + 1))
    np.add.at(votes, (space[sides // 4], classes[facet, (heights > 0).astype(int)]), np.abs(heights))
    return np.asarray(votes.argmax(axis=1)[space])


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
    astray = (votes[piece, found] == 0) & (votes.sum(axis=1)[piece] > 0) & (found > 0) & ~np.isin(piece, piece[beside])
    return np.where(astray, votes.argmax(axis=1)[piece], found)
