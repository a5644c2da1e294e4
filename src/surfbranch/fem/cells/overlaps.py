"""Where facets face each other, across a membrane or a period. The two sides are refined apart, and need not match."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.cells.mapping import CellMapping, barycentric
from surfbranch.fem.cells.ridges import facet_areas
from surfbranch.fem.cells.subdivision import Grid, facet_cells
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.general import General, to_unit
from surfbranch.geometry.periodic import faces_of

# A barycentric coordinate, or a share of a facet, that is smaller than this is rounding.
ROUNDING = 1e-9


class Overlaps(NamedTuple):
    """Simplices that each lie in two facets. Those of one pair of facets are adjacent. The first index is the side."""

    facets: Array
    cells: Array
    corners: Array
    """Barycentric in the facet, with shape (2, simplices, corners, corners)."""

    def in_cells(self, grid: Grid) -> Array:
        """The corners, barycentric in the cell."""
        return np.asarray(self.corners @ (grid.facets[self.facets][..., None] == grid.cells[self.cells][..., None, :]))


def overlaps(shape: General, mapping: CellMapping, grid: Grid, chosen: Array) -> Overlaps:
    """The common refinement of the `chosen` facets, which are membranes or periodic, in the straight grid."""
    dimension, facets = shape.dimension, np.flatnonzero(chosen)
    cells, points = facet_cells(grid)[facets], grid.nodes[grid.facets[facets]]
    sides = np.abs(mapping.weights(grid.parents[cells], points)).max(axis=1).argmin(axis=1)
    keys, first, owners = np.unique(grid.parents[cells] * (dimension + 1) + sides, True, True)
    rows = np.take_along_axis(mapping.cells[keys // (dimension + 1)], simplices.SIDES[dimension][sides[first]], axis=1)
    coarse = mapping.nodes[rows]
    periodic = np.array([one.kind == "periodic" for one in shape.conditions])[grid.labels[facets[first]]]
    pairs = _facing(coarse, np.where(periodic, faces_of(coarse, to_unit(shape, shape.bounds)), -1))
    # Facets are compared in the coordinate plane that they are most nearly parallel to.
    across = np.abs(simplices.normals(np.diff(coarse, axis=1).mT)).argmax(axis=1)
    across[pairs[1]] = across[pairs[0]]
    kept = np.array([np.delete(np.arange(dimension), axis) for axis in range(dimension)])[across][:, None]
    pairs = pairs[:, np.unique(_clipped(*np.take_along_axis(coarse, kept, axis=2)[pairs])[0])]

    members = coo_array((np.ones(len(facets)), (np.arange(len(facets)), owners))).tocsr()
    facing = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(keys),) * 2).tocsr()
    pairs, flat = np.array((members @ facing @ members.T).tocoo().coords), np.take_along_axis(points, kept[owners], 2)
    pairs = pairs[:, (flat.min(axis=1)[pairs] < flat.max(axis=1)[pairs[::-1]]).all(axis=(0, 2))]
    # Cutting the smaller facet by the larger loses no digits.
    sizes = np.ptp(flat, axis=1).max(axis=1)[pairs]
    pairs = np.where(sizes[0] <= sizes[1], pairs, pairs[::-1])
    pair, corners = _clipped(*flat[pairs])
    return Overlaps(facets[pairs[:, pair]], cells[pairs[:, pair]], corners)


def _facing(facets: Array, faces: Array) -> Array:
    """The pairs that may overlap, as columns. A membrane's facet, whose face is -1, has an exact copy."""
    centres, pairs = facets.mean(axis=1), []
    radii = np.linalg.norm(facets - centres[:, None], axis=-1).max(axis=1)
    if len(own := np.flatnonzero(faces < 0)):
        gaps, nearest = KDTree(centres[own]).query(centres[own], 2)
        if (gaps[:, 1] > 1e-6 * radii[own]).any():
            raise AccuracyError("the two sides of a membrane have different facets")
        pairs.append(own[nearest.T])
    for face in np.unique(faces[faces >= 0]).tolist():
        own, other = np.flatnonzero(faces == face), np.flatnonzero(faces == face ^ 1)
        flat = np.delete(centres, face // 2, axis=1)
        near = KDTree(flat[other]).query_ball_point(flat[own], 2 * radii[own])
        pairs.append(np.array([np.repeat(own, list(map(len, near))), other[np.concatenate(near).astype(int)]]))
    return np.unique(np.sort(np.hstack(pairs), axis=0), axis=1)


def _clipped(first: Array, second: Array) -> tuple[Array, Array]:
    """For pairs of segments or triangles in their own plane: the pair of each common simplex, and its corners."""
    count, within = first.shape[1], barycentric(second, first)
    pair = np.flatnonzero((within.max(axis=1) > ROUNDING).all(axis=1))
    # A polygon's corners have their coordinates in both facets. A corner may be repeated.
    polygons = np.concatenate([np.tile(np.eye(count), (len(pair), 1, 1)), within[pair]], axis=2)
    for side in range(count):
        heights = polygons[..., count + side, None]
        heights = np.where(np.abs(heights) < ROUNDING, 0.0, heights)
        after, next_heights = np.roll(polygons, -1, axis=1), np.roll(heights, -1, axis=1)
        crossed = heights * next_heights < 0
        cuts = polygons + (after - polygons) * heights / np.where(crossed, heights - next_heights, 1.0)
        left = (heights > 0).any(axis=(1, 2))
        if count == 2:
            polygons = np.where(heights < 0, cuts, polygons)
        else:
            points = np.stack([polygons, cuts], axis=2).reshape(len(pair), -1, 2 * count)
            wanted = np.stack([heights >= 0, crossed], axis=2).reshape(len(pair), -1)
            ranks = np.minimum(np.arange(polygons.shape[1] + 1), wanted.sum(axis=1, keepdims=True) - 1)
            order = np.take_along_axis(np.argsort(~wanted, axis=1, kind="stable"), ranks, axis=1)
            polygons = np.take_along_axis(points, order[..., None], axis=1)
        pair, polygons = pair[left], polygons[left]
    fan = [[0, 1]] if count == 2 else [[0, n, n + 1] for n in range(1, polygons.shape[1] - 1)]
    corners = np.array(np.split(polygons[:, fan].reshape(-1, count, 2 * count), 2, axis=-1))
    kept = np.abs(np.linalg.det(corners)).max(axis=0) > ROUNDING
    return np.repeat(pair, len(fan))[kept], corners[:, kept]


def periodic_misfit(shape: General, mapping: CellMapping, grid: Grid) -> float:
    """How far the periodic faces are from being joined by a translation, relative to the size of the shape.

    Curved facets that do not match bend their points differently, and their rims leave slivers unjoined.
    """
    if not shape.periods:
        return 0.0
    chosen = np.array([one.kind == "periodic" for one in shape.conditions])[grid.labels]
    found, areas = overlaps(shape, mapping, grid, chosen), facet_areas(grid)
    points, weights = simplices.quadrature(shape.dimension - 1, 3)
    straight = points @ found.corners @ grid.nodes[grid.facets[found.facets]]
    shifts = [mapping.shift(grid.parents[cells], own) for cells, own in zip(found.cells, straight, strict=True)]
    shares = areas[found.facets[0]] * np.abs(np.linalg.det(found.corners[0])) / (areas[chosen].sum() / 2)
    return float(
        shares @ np.linalg.norm(shifts[0] - shifts[1], axis=-1) @ weights / weights.sum() + abs(1 - shares.sum())
    )
