"""Formulas on the walls of a composite shape or a mesh: rates that vary, and where a flow crosses."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.formula import Formula
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.landscape import rounded
from surfbranch.geometry.sampling import place_text
from surfbranch.intervals import bounds

# A round cuts at most so many pieces of facets in two along each side, and there are at most so many rounds.
MOST_PIECES, ROUNDS = 4000, 30
# Facets only approximate a round wall, so a rate that touches 0 there may dip below it by this share of its peak.
DIP = 1e-3
# A peak is bounded to about this share of itself.
PEAK_SLACK = 0.05
# A point this far behind a facet, as a share of the facet's size, tells its compartment.
BEHIND = 0.02


class WallPoints(NamedTuple):
    points: Array
    normals: Array
    """Outward, of length 1."""
    areas: Array
    behind: Array
    """Points just inside."""


def wall_points(facets: Array, degree: int = 7) -> WallPoints:
    """A quadrature rule on facets of shape (facets, nodes of a row, dimension). Its points are grouped by facet."""
    dimension = facets.shape[-1]
    places, weights = simplices.quadrature(dimension - 1, degree)
    points = simplices.position(facets[:, None], places).reshape(-1, dimension)
    normals = simplices.normals(simplices.jacobian(facets[:, None], places))
    stretch = np.linalg.norm(normals, axis=-1, keepdims=True)
    normals = (normals / stretch).reshape(-1, dimension)
    depths = BEHIND * stretch.reshape(-1, 1) ** (1 / (dimension - 1))
    return WallPoints(points, normals, (stretch[..., 0] * weights).ravel(), points - depths * normals)


def boxes(points: Array) -> tuple[Array, Array]:
    """The corners of boxes round pieces of quadratic facets, from their nodes along the second axis."""
    bulge = np.abs(simplices.bulges(points, points.shape[2] - 1)).max(axis=1, initial=0.0)
    return points.min(axis=1) - bulge, points.max(axis=1) + bulge


def searched(facets: Array, doubt: Callable[[Array, Array, Array], Array]) -> tuple[Array, Array, Array]:
    """Cut facets until there is no `doubt`, which takes the pieces' nodes and the two corners of their boxes.

    Returns all the nodes that were met, and the boxes of the pieces that are left.
    """
    dimension = facets.shape[-1]
    unit = np.eye(dimension)
    places = np.vstack([unit, unit[simplices.EDGES[dimension - 1]].mean(axis=1)])
    halves, pieces = places @ simplices.parts(dimension, 2), simplices.position(facets[:, None], places)
    met, left = [], []
    for _ in range(ROUNDS):
        met.append(pieces.reshape(-1, dimension))
        amounts = doubt(pieces, *boxes(pieces))
        order, count = np.argsort(-amounts, kind="stable"), min(MOST_PIECES, np.count_nonzero(amounts > 0))
        left.append(pieces[order[count:]])
        pieces = simplices.position(pieces[order[:count], None, None], halves).reshape(-1, *places.shape)
        if not count:
            break
    return np.vstack(met), *boxes(np.vstack([*left, pieces]))


def _range_of(formula: Formula, facets: Array) -> tuple[float, Array, float]:
    """Its least value and where that is, and a bound on its largest. The first is NaN where it is not finite."""
    largest = 0.0

    def doubt(pieces: Array, low: Array, high: Array) -> Array:
        nonlocal largest
        largest = float(np.nanmax(formula(pieces.reshape(-1, pieces.shape[2])), initial=largest))
        least, most = bounds(formula, low, high).value
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.maximum(most - (1 + PEAK_SLACK) * largest, -least - DIP * largest))

    points, low, high = searched(facets, doubt)
    values, most = formula(points), bounds(formula, low, high).value[1]
    for point in np.vstack([points[~np.isfinite(values)], low[~(most < 1e300)]]):
        return np.nan, point, np.inf
    return float(values.min()), points[values.argmin()], float(most.max())


def peak_of(parts: Sequence[tuple[Formula, Array]], place: str, size: float) -> float:
    """A bound on a rate over a wall, each part of which has a formula and facets. Raises `InputError`."""
    ranges, heading = [_range_of(*part) for part in parts], f'{place}: "{parts[0][0].text}"'
    peak = max(0.0, *(most for *_, most in ranges))
    for least, point, _ in ranges:
        if np.isnan(least):
            raise InputError(f"{heading} is not finite at {place_text(point, size)}")
        if least < -DIP * peak:
            raise InputError(f"{heading} must not be negative, but is {least:.3g} at {place_text(point, size)}")
    return rounded(peak)
