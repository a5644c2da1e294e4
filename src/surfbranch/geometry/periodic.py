"""Periodic walls: two opposite faces of the bounding box, joined by a translation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.frame import FLATNESS
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.cells.tessellation import components
from surfbranch.geometry.on_walls import wall_points
from surfbranch.geometry.sampling import place_text

# The faces are compared at the points of a quadrature rule of this degree, on at most so many facets at once.
DEGREE, MANY_FACETS = 11, 2000
# A formula may differ between the two faces by this share of its scale, as it does if pi was typed with five digits.
AGREEMENT = 1e-4


class Period(NamedTuple):
    """Points that face each other along an `axis`. The first index of both arrays is 0 for the low face."""

    axis: int
    points: Array
    facets: Array
    """The facet of the surface that each lies in."""


def faces_of(facets: Array, bounds: Array) -> Array:
    """The face of the bounding box that each facet lies in: 0 for x-, 1 for x+, 2 for y- and so on, or else -1."""
    gaps = np.abs(facets[..., None] - bounds.T).max(axis=1).reshape(len(facets), bounds.size)
    return np.where(gaps.min(axis=1) <= FLATNESS * np.ptp(bounds, axis=0).max(), gaps.argmin(axis=1), -1)


def face_name(face: int) -> str:
    return "xyz"[face // 2] + "-+"[face % 2]


def differing(face: int, point: Array, bounds: Array) -> InputError:
    """For a point of a face that has no like on the opposite one."""
    size = float(np.ptp(bounds, axis=0).max())
    return InputError(
        f"the periodic faces {face_name(face)} and {face_name(face ^ 1)} differ at {place_text(point, size)}; "
        "a hole or a membrane that cuts one must cut the other in the same place, so add a copy that is shifted by "
        f"the period, {np.ptp(bounds[:, face // 2]):.6g}"
    )


def read_periods(surface: Surface, periodic: Array, bounds: Array, mismatch: float) -> list[Period]:
    """Of the `periodic` facets' area, at most the share `mismatch` may lack its like. Raises `InputError`."""
    (nodes, rows, _), chosen = surface, np.flatnonzero(periodic)
    faces, size = faces_of(nodes[rows[chosen]], bounds), float(np.ptp(bounds, axis=0).max())
    for facet in chosen[faces < 0]:
        raise InputError(
            f"the periodic wall at {place_text(nodes[rows[facet]].mean(axis=0), size)} is not flat on a face of the "
            "domain's bounding box; only two opposite faces, such as x- and x+ of a box, can be periodic"
        )
    for face in np.setdiff1d(faces, faces ^ 1).tolist():
        raise InputError(
            f"the face {face_name(face)} is periodic, but no part of the face {face_name(face ^ 1)} is; "
            "give both `kind: periodic`"
        )
    periods = []
    for axis in np.unique(faces // 2).tolist():
        low, high = (chosen[faces == 2 * axis + side] for side in (0, 1))
        periods.append(_facing(surface, 2 * axis, low, high, bounds, mismatch))
        _facing(surface, 2 * axis + 1, high, low, bounds, mismatch)
    return periods


def _patches(rows: Array) -> Array:
    """The connected piece of each facet. A membrane parts them."""
    return np.asarray(components(rows.max() + 1, rows.ravel(), np.repeat(rows[:, 0], rows.shape[1]))[rows[:, 0]])


def _facing(surface: Surface, face: int, own: Array, opposite: Array, bounds: Array, mismatch: float) -> Period:
    """Each patch of a face must lie within one of the opposite face."""
    (nodes, rows, _), axis = surface, face // 2
    points, _, areas, _ = wall_points(nodes[rows[own]], DEGREE if len(own) < MANY_FACETS else 1)
    own, slack = np.repeat(own, len(points) // len(own)), FLATNESS * np.ptp(bounds, axis=0).max()
    found, _, misses = simplices.find(np.delete(nodes[rows[opposite]], axis, -1), np.delete(points, axis, -1), slack)
    patches, met = _patches(rows[own]), np.where(misses <= slack, _patches(rows[opposite])[found], -1)
    pairs, pair = np.unique(np.column_stack([patches, met]), axis=0, return_inverse=True)
    shares = np.bincount(pair.ravel(), areas) * (pairs[:, 1] >= 0)
    order = np.lexsort((-shares, pairs[:, 0]))
    alike = np.isin(pair.ravel(), order[np.unique(pairs[order, 0], return_index=True)[1]]) & (met >= 0)
    if areas[~alike].sum() > mismatch * areas.sum():
        # That is in the middle of what has no like, or else where a membrane parts only the opposite face.
        gaps = KDTree(points[alike]).query(points[~alike])[0] * np.where(met[~alike] < 0, 1, -1)
        raise differing(face, points[~alike][gaps.argmax()], bounds)
    images = points[alike]
    images[:, axis] = bounds[1 - face % 2, axis]
    return Period(axis, np.array([points[alike], images]), np.array([own[alike], opposite[found[alike]]]))


def check_repeats(
    period: Period, compartments: Array, read: Callable[..., Array], scale: float, name: str, cure: str
) -> None:
    """`read` gives a number or a vector at points of these compartments, which are those of the surface's facets."""
    low, high = (
        np.reshape(read(points, compartments[facets]), (len(points), -1))
        for points, facets in zip(period.points, period.facets, strict=True)
    )
    gaps = np.abs(high - low).max(axis=1)
    if gaps.max() > AGREEMENT * scale:
        size = float(np.ptp(period.points[..., period.axis]))
        first, second = (place_text(point, size) for point in period.points[:, gaps.argmax()])
        raise InputError(f"{name} differs between {first} and {second}, which the periodic faces join; {cure}")
