"""Lines, triangles and tetrahedra of first or second order, as rows of node numbers.

A row lists the corners, then, at second order, one node on each edge in the order of `EDGES`, which is VTK's.
"""

import math
from itertools import chain

import numpy as np
from scipy.spatial import KDTree
from scipy.special import roots_jacobi

from surfbranch.arrays import Array

EDGES = {
    1: np.array([(0, 1)]),
    2: np.array([(0, 1), (1, 2), (2, 0)]),
    3: np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]),
}
# The corners of side i, which faces corner i, in the order that makes its normal point out of a positive simplex.
SIDES = {2: np.array([(1, 2), (2, 0), (0, 1)]), 3: np.array([(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)])}
# Newton's method inverts the map of a valid curved cell to rounding in fewer steps than this.
NEWTON_STEPS = 8


def sub_simplex(dimension: int, corners: Array, curved: bool) -> list[int]:
    """The columns of a row that hold the simplex with these corners, in this order."""
    middles = {frozenset(edge): dimension + 1 + index for index, edge in enumerate(EDGES[dimension].tolist())}
    edges = corners[EDGES[len(corners) - 1]].tolist() if curved else []
    return [*corners.tolist(), *(middles[frozenset(edge)] for edge in edges)]


def bulges(nodes: Array, dimension: int) -> Array:
    """How far each edge node lies from the middle of its chord. `nodes` has shape (..., nodes of a row, space)."""
    edges = EDGES[dimension][: nodes.shape[-2] - dimension - 1]
    return nodes[..., dimension + 1 :, :] - (nodes[..., edges[:, 0], :] + nodes[..., edges[:, 1], :]) / 2


def position(nodes: Array, weights: Array) -> Array:
    """The points with the barycentric coordinates `weights`. Leading axes broadcast."""
    dimension = weights.shape[-1] - 1
    bulge = bulges(nodes, dimension)
    first, second = EDGES[dimension][: bulge.shape[-2]].T
    straight = np.einsum("...i,...ix->...x", weights, nodes[..., : dimension + 1, :])
    return straight + 4 * np.einsum("...e,...ex->...x", weights[..., first] * weights[..., second], bulge)


def jacobian(nodes: Array, weights: Array) -> Array:
    """The derivatives of `position` towards corners 1, 2, ... as columns. Central differences are exact here."""
    unit = np.eye(weights.shape[-1])
    local = nodes - nodes[..., :1, :]
    steps = (unit[1:] - unit[0]) / 2
    return np.stack([position(local, weights + step) - position(local, weights - step) for step in steps], axis=-1)


def quadrature(dimension: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points and weights on the unit simplex, exact to the given degree: a collapsed Gauss rule."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for power in range(dimension):
        roots, factors = roots_jacobi(degree // 2 + 1, power, 0)
        last = np.repeat((roots + 1) / 2, len(points))[:, None]
        points = np.hstack([np.tile(points, (len(roots), 1)) * (1 - last), last])
        weights = np.outer(factors, weights).ravel()
    return points, weights / weights.sum() / math.factorial(dimension)


def normals(tangents: Array) -> Array:
    """Those of facets with these Jacobians: outward, and as long as the tangents' parallelogram is large."""
    return tangents[..., ::-1, 0] * [1, -1] if tangents.shape[-1] == 1 else np.cross(tangents[..., 0], tangents[..., 1])


def measures(nodes: Array, dimension: int) -> Array:
    """The lengths, areas or volumes of simplices, which may lie in a space of more dimensions."""

    def stretch(weights: Array) -> Array:
        slopes = jacobian(nodes, weights)
        if slopes.shape[-2:] == (3, 2):
            return np.asarray(np.linalg.norm(normals(slopes), axis=-1))
        return np.asarray(np.linalg.norm(slopes[..., 0], axis=-1) if dimension == 1 else np.abs(np.linalg.det(slopes)))

    degree = 0 if nodes.shape[-2] == dimension + 1 else dimension if nodes.shape[-1] == dimension else 6
    return np.sum(
        [weight * stretch(point) for point, weight in zip(*quadrature(dimension, degree), strict=True)], axis=0
    )


def parts(corners: int, cuts: int) -> Array:
    """The barycentric corners of the equal parts of a segment or triangle, in its own orientation."""
    if corners == 2:
        points = np.arange(cuts)[:, None, None] + np.array([[0], [1]])
    else:
        origins = np.indices((cuts, cuts)).reshape(2, -1).T[:, None]
        points = np.vstack([origins + half for half in np.array([[(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]])])
        points = points[points.sum(axis=2).max(axis=1) <= cuts]
    return np.concatenate([cuts - points.sum(axis=2, keepdims=True), points], axis=2) / cuts


def folded(nodes: Array, dimension: int) -> Array:
    """Whether curved simplices turn inside out at any of their nodes."""
    unit = np.eye(dimension + 1)
    straight = jacobian(nodes[:, : dimension + 1], unit[0]).swapaxes(1, 2)
    places = np.vstack([unit, unit[EDGES[dimension]].mean(axis=1)])
    return np.any([np.linalg.det(straight @ jacobian(nodes, weights)) <= 0 for weights in places], axis=0)


def find(nodes: Array, points: Array, slack: float = 0.0) -> tuple[Array, Array, Array]:
    """For each point: its cell, its barycentric coordinates there, and its distance from that cell.

    `nodes` has shape (cells, nodes of a row, dimension). A point outside gets a cell nearby and coordinates that
    extrapolate. If no cell is within about `slack`, the distance is inf.
    """
    count, dimension = points.shape
    cell, found, distance = np.zeros(count, dtype=int), np.zeros((count, dimension + 1)), np.full(count, np.inf)
    corners = nodes[:, : dimension + 1]
    centers = corners.mean(axis=1)
    # A curved cell strays from the straight one by at most 1.5 times its largest bulge.
    stray = 1.5 * np.linalg.norm(bulges(nodes, dimension), axis=-1).max(axis=1, initial=0.0) + slack
    radii = np.linalg.norm(corners - centers[:, None], axis=-1).max(axis=1) * (1 + 1e-12) + stray
    tree = KDTree(points)
    cells = np.flatnonzero(tree.query_ball_point(centers, radii, return_length=True))
    nodes, corners, stray, numbers = nodes[cells], corners[cells], stray[cells], cells
    near = tree.query_ball_point(centers[cells], radii[cells]) if len(cells) else []
    cells = np.repeat(np.arange(len(nodes)), [len(items) for items in near])
    which = np.fromiter(chain.from_iterable(near), dtype=int, count=len(cells))

    inverse = np.linalg.inv(np.swapaxes(corners[:, 1:] - corners[:, :1], 1, 2))
    gradients = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
    targets = points[which] - corners[cells, 0]
    weights = np.einsum("nix,nx->ni", gradients[cells], targets) + np.eye(dimension + 1)[0]
    margin = np.linalg.norm(gradients, axis=-1) * stray[:, None] + 1e-12
    close = (weights >= -margin[cells]).all(axis=1)
    cells, which, targets, weights = cells[close], which[close], targets[close], weights[close]

    local = nodes[cells] - corners[cells, :1]
    if nodes.shape[1] > dimension + 1:
        weights = _invert(local, targets, weights)
    clipped = np.maximum(weights, 0)
    misses = np.linalg.norm(position(local, clipped / clipped.sum(axis=1, keepdims=True)) - targets, axis=1)
    order = np.lexsort((misses, which))
    best = order[np.unique(which[order], return_index=True)[1]]
    cell[which[best]], found[which[best]], distance[which[best]] = numbers[cells[best]], weights[best], misses[best]
    return cell, found, distance


def _invert(nodes: Array, targets: Array, weights: Array) -> Array:
    active = np.arange(len(weights))
    for _ in range(NEWTON_STEPS):
        slopes = jacobian(nodes[active], weights[active])
        # Outside a cell its map may fold, and such a point belongs to another cell anyway.
        regular = np.linalg.det(slopes) != 0
        active, slopes = active[regular], slopes[regular]
        residual = targets[active] - position(nodes[active], weights[active])
        step = np.clip(np.linalg.solve(slopes, residual[..., None])[..., 0], -0.5, 0.5)
        weights[active] += np.column_stack([-step.sum(axis=1), step])
        active = active[np.abs(step).max(axis=1, initial=0.0) > 1e-9]
    return weights
