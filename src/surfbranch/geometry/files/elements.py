"""Elements of any family and order: where their nodes lie, and how they split into simplices."""

from collections.abc import Iterator
from functools import cache
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from surfbranch.arrays import Array
from surfbranch.errors import InputError

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_TRIANGLE = [(0, 0), (1, 0), (0, 1)]
# All formats list the corners in this order, or in its mirror image.
CORNERS = {
    "vertex": np.zeros((1, 0)),
    "line": np.array([(0,), (1,)]),
    "triangle": np.array(_TRIANGLE),
    "quad": np.array(_SQUARE),
    "tetra": np.array([(*point, 0) for point in _TRIANGLE] + [(0, 0, 1)]),
    "pyramid": np.array([(*point, 0) for point in _SQUARE] + [(0, 0, 1)]),
    "wedge": np.array([(*point, z) for z in (0, 1) for point in _TRIANGLE]),
    "hexahedron": np.array([(*point, z) for z in (0, 1) for point in _SQUARE]),
}
# All in the same sense, and numbered as in Abaqus.
FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
}
FACET_FAMILIES = {2: "line", 3: "triangle", 4: "quad"}
MOST_ORDER = 10
# The order of the nodes is found from this many elements.
SAMPLE = 200
# An element is split around its centre instead if one of its simplices has less than this share of it.
LEAST_SHARE = 0.02


def dimension_of(family: str) -> int:
    return CORNERS[family].shape[1]


@cache
def lattice(family: str, order: int, complete: bool) -> Array:
    """The places of an element's nodes, corners first. An incomplete element has them on its edges alone."""
    corners = CORNERS[family] * order
    if complete or family not in FACES:
        points = np.array(list(product(range(order + 1), repeat=corners.shape[1])), dtype=int)
        sums = {"triangle": [[0, 1]], "wedge": [[0, 1]], "tetra": [[0, 1, 2]], "pyramid": [[0, 2], [1, 2]]}
        for axes in sums.get(family, ()):
            points = points[points[:, axes].sum(axis=1) <= order]
    else:
        ends = CORNERS[family][[(face[n - 1], face[n]) for face in FACES[family] for n in range(len(face))]]
        points = np.vstack([n * ends[:, 0] + (order - n) * ends[:, 1] for n in range(order)])
    return np.array(list(dict.fromkeys(map(tuple, [*corners.tolist(), *points.tolist()])))) / order


class Interpolation:
    """The polynomials of least degree through values at some places: an element's shape functions."""

    def __init__(self, places: Array) -> None:
        self.places, powers, basis = places, list[tuple[int, ...]](), np.empty((0, len(places)))
        ranked = (p for total in count() for p in product(range(total + 1), repeat=places.shape[1]) if sum(p) == total)
        while len(powers) < len(places):
            column = self._terms(places, np.array([power := next(ranked)]))[:, 0]
            for _ in range(2):
                column = column - basis @ column @ basis
            if (norm := np.linalg.norm(column)) > 1e-8:
                powers.append(power)
                basis = np.vstack([basis, column / norm])
        self._powers = np.array(powers)
        self._inverse = np.linalg.inv(self._terms(places, self._powers))

    @staticmethod
    def _terms(points: Array, powers: Array) -> Array:
        tables = chebvander(2 * points.T - 1, powers.max())
        return np.prod([table[:, column] for table, column in zip(tables, powers.T, strict=True)], axis=0)

    def __call__(self, points: Array) -> Array:
        """The weight of each node at each point."""
        return np.asarray(self._terms(points, self._powers) @ self._inverse)


@cache
def linear(family: str) -> Interpolation:
    return Interpolation(CORNERS[family].astype(float))


def _lattices(family: str, nodes: int) -> Iterator[Array]:
    for order, complete in product(range(2, MOST_ORDER + 1), (True, False)):
        if len(places := lattice(family, order, complete)) == nodes:
            yield places


class Layout(NamedTuple):
    places: Array
    bend: float
    """The mean square distance of the nodes from those places in the straight element, relative to its size."""


def find_layout(family: str, points: Array, place: str) -> Array:
    """The place of each node within elements whose nodes are `points`, of shape (elements, nodes, 3).

    Beyond the second order in the plane, formats and their versions disagree on the order of the nodes. So it is taken
    to be the one that bends the elements least.
    """
    from scipy.optimize import linear_sum_assignment

    first = len(CORNERS[family])
    if dimension_of(family) == 2 and points.shape[1] in (2 * first, 2 * first + 1):
        middles = (CORNERS[family] + np.roll(CORNERS[family], -1, axis=0)) / 2
        return np.vstack([CORNERS[family], middles, CORNERS[family].mean(axis=0)])[: points.shape[1]]
    points = points[:: 1 + len(points) // SAMPLE]
    points = (points - points[:, :1]) / np.maximum(np.ptp(points, axis=1).max(axis=1), 1e-300)[:, None, None]
    layouts = []
    for places in _lattices(family, points.shape[1]):
        straight = linear(family)(places[first:]) @ points[:, :first]
        costs = np.array([((straight - points[:, [n]]) ** 2).sum(axis=(0, 2)) for n in range(first, len(places))])
        rows, columns = linear_sum_assignment(costs)
        layouts.append(Layout(np.vstack([places[:first], places[first + columns]]), costs[rows, columns].sum()))
    if not layouts:
        raise InputError(f"{place} has {family} cells of {points.shape[1]} nodes; save them at first or second order")
    return min(layouts, key=lambda layout: layout.bend).places


def fan(rank: Array, face: tuple[int, ...]) -> list[Array]:
    """The corners of the simplices of a face, in elements whose corners have these ranks.

    A quadrilateral is cut through its lowest corner, so the two elements that share it agree.
    """
    if len(face) < 4:
        return [np.tile(face, (len(rank), 1))]
    ring = np.array(face)[(rank[:, face].argmin(axis=1)[:, None] + np.arange(4)) % 4]
    return [ring[:, [0, 1, 2]], ring[:, [0, 2, 3]]]


def split(family: str, points: Array, rank: Array) -> tuple[Array, Array]:
    """For each simplex, its element and which of that element's corners it has. One past the last is the centre.

    Each element is a cone from its lowest corner, or from its centre if that would leave a flat or inverted simplex.
    """
    corners, dimension = CORNERS[family].shape
    if corners == dimension + 1:
        return np.arange(len(rank)), np.broadcast_to(np.arange(corners, dtype=np.int8), rank.shape)
    each = np.arange(len(rank))[:, None, None]
    bases = np.stack([base for face in FACES[family] for base in fan(rank, face)], axis=1)
    points = np.concatenate([points, points.mean(axis=1, keepdims=True)], axis=1)
    rank = np.column_stack([rank, np.full(len(rank), -1)])

    def cone(apex: Array) -> tuple[Array, Any, Array]:
        """The simplices, whether each has different corners, and the least share of those that have."""
        local = np.concatenate([np.broadcast_to(apex[:, None, None], (*bases.shape[:2], 1)), bases], axis=2)
        proper = np.diff(np.sort(rank[each, local], axis=2), axis=2).all(axis=2)
        edges = points[each, bases] - points[each, local[..., :1]]
        sizes = np.linalg.det(edges)[..., None] if dimension == 3 else np.cross(edges[:, :, 0], edges[:, :, 1])
        total = sizes.sum(axis=1, keepdims=True)
        shares = np.vecdot(sizes, total) / np.maximum(np.vecdot(total, total), 1e-300)
        return local, proper, np.where(proper, shares, np.inf).min(axis=1)

    if dimension == 2:
        # In the plane, neighbours need not agree, and one of the diagonals is always inside.
        apex = np.argmax([cone(np.full(len(rank), n))[2].round(9) for n in (0, 1)], axis=0)
    else:
        apex = rank[:, :-1].argmin(axis=1)
        apex = np.where(cone(apex)[2] < LEAST_SHARE, corners, apex)
    local, proper, _ = cone(apex)
    return np.nonzero(proper)[0], local[proper].astype(np.int8)
