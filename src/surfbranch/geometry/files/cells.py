"""A file's elements of the highest dimension, as simplices that remember the elements' true shapes."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells.tessellation import components, row_numbers
from surfbranch.geometry.distances import reach_of
from surfbranch.geometry.files.contents import Block, Contents, check_count
from surfbranch.geometry.files.elements import CORNERS, FACES, Interpolation, dimension_of, find_layout, linear, split

# Nodes coincide if they are closer than the first fraction of the mesh's size, which allows for single precision, and
# than the second of its shortest edge.
DOUBLED = 1e-6, 1e-3
CHUNK = 2**16


class _Kind(NamedTuple):
    """Cells of one family and order. `shape` is None if they are straight, and `rows` are then only the corners."""

    family: str
    rows: Array
    shape: Interpolation | None
    whole: Array
    """All their nodes."""
    places: Array
    """Where those lie within a cell."""


def gathered(blocks: list[Block], dimension: int) -> Iterator[tuple[Block, Array]]:
    """One block for each family and order of this dimension, and the numbers of its elements."""
    alike, first = defaultdict(list), 0
    for family, rows in blocks:
        if dimension_of(family) == dimension and len(rows):
            alike[family, rows.shape[1]].append((rows, first + np.arange(len(rows))))
        first += len(rows)
    for (family, _), parts in alike.items():
        rows, numbers = map(np.concatenate, zip(*parts, strict=True))
        yield Block(family, rows.astype(np.int64)), numbers


class Cells:
    """Simplex n has the nodes `corners[n]`, and lies in the cell `cell[n]`. Coincident nodes share their `rank`.

    `of_element` is the cell of each of the file's elements, or -1.
    """

    def __init__(self, contents: Contents, place: str) -> None:
        nodes, blocks = contents.nodes, contents.blocks
        self.dimension = max((dimension_of(family) for family, rows in blocks if len(rows)), default=0)
        if self.dimension < 2:
            raise InputError(
                f"{place} has no triangles or tetrahedra, nor any other cells; mesh the domain itself, and in Gmsh put "
                "it in a physical group too"
            )
        self.nodes, self._kinds, self._starts = nodes, [], [0]
        self.of_element = np.full(sum(len(rows) for _, rows in blocks), -1)
        for (family, rows), elements in gathered(blocks, self.dimension):
            # Gmsh's format 2.2 repeats a cell for each physical group that it belongs to.
            _, kept, same = np.unique(row_numbers(rows[:, : len(CORNERS[family])]), True, True)
            self.of_element[elements] = self._starts[-1] + np.argsort(np.argsort(kept))[same]
            self._kinds.append(self._kind(family, rows[np.sort(kept)], place))
            self._starts.append(self._starts[-1] + len(kept))
        self.count, self.curved = self._starts[-1], any(kind.shape for kind in self._kinds)
        # Whether simplices of second order hold the cells exactly.
        self.quadratic = all(not shape or rows.shape[1] == 4 * self.dimension - 2 for _, rows, shape, *_ in self._kinds)
        self.first_order = all(len(kind.places) == len(CORNERS[kind.family]) for kind in self._kinds)
        self.rank = self._ranks()
        parts = [self._split(kind, first) for kind, first in zip(self._kinds, self._starts, strict=False)]
        self.corners, self.cell, self.local = map(np.concatenate, zip(*parts, strict=True))
        check_count(len(self.cell), f"{place}, once split into simplices,")

    def _kind(self, family: str, rows: Array, place: str) -> _Kind:
        corners, places = rows[:, : len(CORNERS[family])], CORNERS[family].astype(float)
        if rows.shape != corners.shape:
            points = self.nodes[rows]
            places = find_layout(family, points, place)
            bulges = np.abs(linear(family)(places) @ self.nodes[corners] - points).max(axis=(1, 2))
            if (bulges > np.minimum(reach_of(points.reshape(-1, 3)), 1e-6 * np.ptp(points, axis=1).max(axis=1))).any():
                return _Kind(family, rows, Interpolation(places), rows, places)
        return _Kind(family, corners, None, rows, places)

    def _ranks(self) -> Array:
        shortest = np.inf
        for family, rows, *_ in self._kinds:
            for first, second in {frozenset(face[n : n + 2]) for face in FACES[family] for n in range(len(face) - 1)}:
                lengths = np.linalg.norm(self.nodes[rows[:, first]] - self.nodes[rows[:, second]], axis=1)
                shortest = min(shortest, lengths[lengths > 0].min(initial=np.inf))
        size = np.ptp(self.nodes[np.concatenate([kind.rows[:, :3].ravel() for kind in self._kinds])], axis=0).max()
        distinct, same = np.unique(self.nodes, axis=0, return_inverse=True)
        pairs = KDTree(distinct).query_pairs(min(DOUBLED[0] * size, DOUBLED[1] * shortest), output_type="ndarray")
        return components(len(distinct), *pairs.T)[same.ravel()]

    def _split(self, kind: _Kind, first: int) -> tuple[Array, Array, Array]:
        corners = kind.rows[:, : len(CORNERS[kind.family])]
        cell, local = split(kind.family, self.nodes[corners], self.rank[corners])
        centred, centres = np.unique(cell[local[:, 0] == corners.shape[1]]), np.zeros(len(corners), dtype=int)
        centres[centred] = len(self.nodes) + np.arange(len(centred))
        middle = np.tile(CORNERS[kind.family].mean(axis=0), (len(centred), 1))
        self.nodes = np.vstack([self.nodes, self.position(first + centred, middle)])
        self.rank = np.concatenate([self.rank, centres[centred]])
        return np.column_stack([corners, centres])[cell[:, None], local], first + cell, local

    def _by_kind(self, cell: Array) -> Iterator[tuple[_Kind, Array, Array]]:
        """In chunks: a kind, the positions in `cell` that have it, and their rows."""
        for kind, first in zip(self._kinds, self._starts, strict=False):
            own = np.flatnonzero((first <= cell) & (cell < first + len(kind.rows)))
            for start in range(0, len(own), CHUNK):
                yield kind, own[start : start + CHUNK], kind.rows[cell[own[start : start + CHUNK]] - first]

    def position(self, cell: Array, places: Array) -> Array:
        points = np.empty((len(cell), 3))
        for kind, own, rows in self._by_kind(cell):
            weights, origin = (kind.shape or linear(kind.family))(places[own]), self.nodes[rows[:, 0]]
            points[own] = origin + np.einsum("nk,nkx->nx", weights, self.nodes[rows] - origin[:, None])
        return points

    def interpolated(self, values: Array, cell: Array, places: Array) -> Array:
        """From values at the file's nodes, at several places within each of these cells."""
        found = np.empty((*places.shape[:2], values.shape[1]))
        for kind, first in zip(self._kinds, self._starts, strict=False):
            own, shape = np.flatnonzero((first <= cell) & (cell < first + len(kind.rows))), Interpolation(kind.places)
            for part in np.array_split(own, 1 + len(own) // CHUNK):
                # Rounding keeps a node's own value as it is, and a wall's zero.
                weights = shape(places[part].reshape(-1, self.dimension)).round(12)
                weights = weights.reshape(len(part), places.shape[1], len(kind.places))
                found[part] = weights @ values[kind.whole[cell[part] - first]]
        return found

    def is_curved(self, cell: Array) -> Array:
        return np.array([bool(kind.shape) for kind in self._kinds])[np.searchsorted(self._starts, cell, "right") - 1]

    def places(self, cell: Array, local: Array) -> Array:
        """Where these corners lie within their cells."""
        places = np.empty((*local.shape, self.dimension))
        for kind, own, _ in self._by_kind(cell):
            places[own] = np.vstack([CORNERS[kind.family], CORNERS[kind.family].mean(axis=0)])[local[own]]
        return places

    def face_centres(self, cell: Array, local: Array) -> Array:
        """The centres of the faces that have these corners."""
        places = self.places(cell, local).mean(axis=1)
        for kind, own, _ in self._by_kind(cell):
            for face in FACES[kind.family]:
                places[own[np.isin(local[own], face).all(axis=1)]] = CORNERS[kind.family][list(face)].mean(axis=0)
        return self.position(cell, places)
