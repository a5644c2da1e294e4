"""Flat pieces from the facets of a mesh, or from the edges and faces of a composite shape."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.cells.tessellation import row_numbers
from surfbranch.geometry.walls import Rectangle, Segment, angle_between
from surfbranch.montecarlo.walk.vectors import in_space
from surfbranch.montecarlo.walk.walls.pieces import PATCH_SHARE, SEGMENT, TRIANGLE, blank_pieces

# Curved facets are cut until a piece turns by this angle, by dimension. That misplaces a wall by about a tenth of the
# angle's square times the wall's radius. The cutting stops early at MOST_PIECES.
PIECE_TURN = {2: 0.005, 3: 0.02}
MOST_PIECES = 2**17
# Two facets that meet at less than FLAT radians are one plane, and at less than SHARP one curved wall.
FLAT, SHARP = 1e-7, 0.35
# The density of particles is singular at a sharp crease, so steps there are this much shorter.
CREASE_REFINEMENT = {2: 32, 3: 16}
# The corners of each ridge of a facet, by dimension.
RIDGES = {2: np.array([[0], [1]]), 3: simplices.EDGES[2]}


def join_walls(walls: Sequence[tuple[Segment | Rectangle, int]]) -> Surface:
    """From straight walls and the numbers of their conditions."""
    corners = np.array([_simplices(wall) for wall, _ in walls], dtype=float)
    dimension = corners.shape[-1]
    nodes, rows = np.unique(corners.reshape(-1, dimension), axis=0, return_inverse=True)
    return Surface(nodes, rows.reshape(-1, dimension), np.repeat([number for _, number in walls], dimension - 1))


def _simplices(wall: Segment | Rectangle) -> Array:
    if isinstance(wall, Segment):
        return np.array([[wall.start, wall.end]])
    first, second = (np.where(np.arange(3) == (wall.axis + n) % 3, wall.high, wall.low) for n in (1, 2))
    return np.array([[wall.low, first, wall.high], [wall.low, wall.high, second]])[:, :: wall.outward]


def flat_pieces(facets: Surface, reactive: Array, slack: float) -> Array:
    """The facets and their sharp creases, which get condition -1. `reactive` says which conditions react."""
    wall, dimension = facets.nodes[facets.rows], facets.nodes.shape[1]
    corners, ridges = wall[:, :dimension], RIDGES[dimension]
    first, second = simplices.EDGES[dimension - 1].T
    chords = in_space(corners[:, second] - corners[:, first])
    lengths, bulges = np.linalg.norm(chords, axis=-1), in_space(simplices.bulges(wall, dimension - 1))
    curved = np.linalg.norm(bulges, axis=-1).max(axis=1, initial=0.0) > slack / 4
    turns = 8 * np.linalg.norm(np.cross(bulges, chords), axis=-1) / lengths**2 if curved.any() else 0 * lengths

    # Each ridge occurs twice, once in each of its facets.
    pairs = np.argsort(row_numbers(facets.rows[:, ridges].reshape(-1, dimension - 1)), kind="stable").reshape(-1, 2)
    owners, middles = pairs // dimension, np.eye(dimension)[ridges].mean(axis=1)
    tangents = np.stack([simplices.jacobian(wall, middle) for middle in middles], axis=1).swapaxes(-1, -2)
    normals = _normals(tangents).reshape(-1, 3)[pairs.T]
    across = in_space(np.subtract(*corners.mean(axis=1)[owners.T]))
    kinks, spacing = angle_between(*normals), np.linalg.norm(across, axis=-1)
    # Mirrors unfold a convex right angle into a plane.
    square = (np.abs(kinks - math.pi / 2) < FLAT) & (np.sum(across * normals[0], axis=-1) > 0)
    gentle, sharp = (kinks > FLAT) & (kinks < SHARP), (kinks >= SHARP) & ~square
    scales = np.divide(lengths, turns, out=np.full_like(turns, np.inf), where=turns > FLAT).min(axis=1)
    np.minimum.at(scales, owners[gentle], (spacing[gentle] / kinks[gentle])[:, None])
    reacts = reactive[facets.labels]
    sizes = _patch_sizes(corners, owners, facets, square & ~reacts[owners].all(axis=1))
    scales = np.where(reacts, np.minimum(scales, sizes), scales)

    room = (MOST_PIECES / max(curved.sum(), 1)) ** (1 / (dimension - 1))
    cuts = max(1, min(math.ceil(turns.max() / PIECE_TURN[dimension]), int(room)))
    groups = []
    for chosen, count in ((~curved, 1), (curved, cuts)):
        lattice = simplices.parts(dimension, count)
        pieces = _pieces(simplices.position(wall[chosen, None, None], lattice).reshape(-1, dimension, dimension))
        pieces["scale"], pieces["condition"] = (np.repeat(a[chosen], len(lattice)) for a in (scales, facets.labels))
        pieces["rough"] = np.isfinite(pieces["scale"])
        creased = sharp & chosen[owners[:, 0]]
        sizes = np.minimum(lengths.max(axis=1), scales)[owners[creased]].min(axis=1)
        ends = np.eye(dimension)[ridges[pairs[creased, 0] % dimension]]
        groups += [pieces, _creases(wall[owners[creased, 0]], ends, count if dimension == 3 else 1, sizes)]
    return np.concatenate(groups)


def _normals(tangents: Array) -> Array:
    """Outward, and as long as the parallelogram of the tangents, which are rows, is large."""
    spans = in_space(tangents)
    return np.cross(spans[..., 0, :], spans[..., 1, :] if spans.shape[-2] == 2 else (0.0, 0.0, 1.0))


def _patch_sizes(corners: Array, owners: Array, facets: Surface, mirrored: Array) -> Array:
    """For each facet, the extent of the connected wall that has its condition. It has no end at `mirrored` ridges."""
    alike = np.equal(*facets.labels[owners.T])
    links = owners[alike]
    count, patch = connected_components(coo_array((np.ones(len(links)), tuple(links.T)), shape=(len(corners),) * 2))
    low, high = np.full((count, corners.shape[-1]), np.inf), np.full((count, corners.shape[-1]), -np.inf)
    np.minimum.at(low, patch, corners.min(axis=1))
    np.maximum.at(high, patch, corners.max(axis=1))
    endless = np.isin(patch, patch[owners[~alike]]) & ~np.isin(patch, patch[owners[~alike & ~mirrored]])
    return np.where(endless, np.inf, PATCH_SHARE[corners.shape[-1]] * (high - low).max(axis=1)[patch])


def _pieces(corners: Array) -> Array:
    dimension = corners.shape[-1]
    pieces = blank_pieces(len(corners), SEGMENT if dimension == 2 else TRIANGLE)
    normals = _normals(corners[:, 1:] - corners[:, :1])
    sizes = np.linalg.norm(normals, axis=-1)
    pieces["corners"] = in_space(corners[:, [0, 1, -1]])
    pieces["normal"], pieces["area"] = normals / sizes[:, None], sizes / (dimension - 1)
    return pieces


def _creases(wall: Array, ends: Array, cuts: int, sizes: Array) -> Array:
    """The ridges of these facets that have these barycentric ends."""
    weights = simplices.parts(2, cuts) @ ends[:, None, [0, -1]]
    points = simplices.position(wall[:, None, None], weights).reshape(-1, 2, wall.shape[-1])
    pieces = blank_pieces(len(points), SEGMENT)
    pieces["corners"], pieces["condition"] = in_space(points[:, [0, 1, 1]]), -1
    pieces["scale"] = np.repeat(sizes, cuts) / CREASE_REFINEMENT[wall.shape[-1]]
    return pieces
