"""A checked mesh of triangles or tetrahedra, and its boundary."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices

# A cell whose volume is below this fraction of the cube of its longest edge is flat.
FLAT = 1e-12


class Tessellation(NamedTuple):
    """Rows of `cells` and `facets` are laid out as `simplices` describes, and every node is in use.

    Cells have positive volume. Facets are the boundary: in the plane the domain is to the left of a facet, and in
    space its corners run counter-clockwise when seen from outside the domain. The two sides of a membrane are boundary
    too, and have their own nodes, in exactly the same places.
    """

    nodes: Array
    cells: Array
    facets: Array

    def pieces(self) -> Array:
        """For each cell, the connected piece that it lies in."""
        corners = self.cells[:, : self.nodes.shape[1] + 1]
        piece = components(len(self.nodes), corners[:, :-1].ravel(), corners[:, 1:].ravel())[corners[:, 0]]
        return np.unique(piece, return_inverse=True)[1]

    def owners(self) -> tuple[Array, Array]:
        """For each facet: its cell, and which side of that it is. The two list their corners in the same order."""
        dimension = self.nodes.shape[1]
        outer = np.flatnonzero(np.isin(self.cells[:, : dimension + 1], self.facets).sum(axis=1) >= dimension)
        sides = self.cells[outer][:, simplices.SIDES[dimension]].reshape(-1, dimension)
        numbers = row_numbers(np.vstack([sides, self.facets[:, :dimension]]))
        side_of = np.zeros(numbers.max() + 1, dtype=int)
        side_of[numbers[: len(sides)]] = np.arange(len(sides))
        cell, side = np.divmod(side_of[numbers[len(sides) :]], dimension + 1)
        return outer[cell], side


def spot(points: Array) -> str:
    """Where some nodes are, for an error message."""
    return "(" + ", ".join(f"{x:.6g}" for x in points.mean(axis=0)) + ")"


def row_numbers(rows: Array) -> Array:
    """Numbers 0, 1, ... that are equal exactly for the rows that hold the same nodes."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return numbers


def opposites(numbers: Array) -> Array:
    """The other position that has the same number, or -1. No number occurs more than twice."""
    order, opposite = np.argsort(numbers, kind="stable"), np.full(len(numbers), -1)
    paired = np.flatnonzero(np.diff(numbers[order]) == 0)
    opposite[order[paired]], opposite[order[paired + 1]] = order[paired + 1], order[paired]
    return opposite


def components(count: int, first: Array, second: Array) -> Array:
    """The connected piece of each of `count` things, of which these pairs are joined."""
    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), (count, count))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


def tessellate(nodes: Array, cells: Array, place: str) -> tuple[Tessellation, Array]:
    """Check and orient the cells. Also returns each given node's new number, or -1."""
    used = np.unique(cells)
    renumbered = np.full(len(nodes), -1)
    renumbered[used] = np.arange(len(used))
    nodes = np.ascontiguousarray(nodes[used], dtype=float)
    cells = _oriented(nodes, renumbered[cells], place)
    return Tessellation(nodes, cells, _boundary(nodes, cells, place)), renumbered


def is_flat(corners: Array) -> Array:
    spans = corners[:, 1:] - corners[:, :1]
    return np.abs(np.linalg.det(spans)) <= FLAT * np.linalg.norm(spans, axis=2).max(axis=1) ** corners.shape[2]


def _oriented(nodes: Array, cells: Array, place: str) -> Array:
    dimension = nodes.shape[1]
    curved = cells.shape[1] > dimension + 1
    corners = nodes[cells[:, : dimension + 1]]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1])
    for cell in cells[is_flat(corners)]:
        raise InputError(f"{place} has a flat cell at {spot(nodes[cell])}")
    mirror = simplices.sub_simplex(dimension, np.array([1, 0, 2, 3][: dimension + 1]), curved)
    cells = np.where(volumes[:, None] > 0, cells, cells[:, mirror])
    for cell in cells[simplices.folded(nodes[cells], dimension)] if curved else ():
        raise InputError(
            f"{place} has a curved cell that folds over at {spot(nodes[cell])}; "
            "refine it there, or set Mesh.HighOrderOptimize in Gmsh"
        )
    return cells


def _boundary(nodes: Array, cells: Array, place: str) -> Array:
    dimension = nodes.shape[1]
    curved = cells.shape[1] > dimension + 1
    columns = [simplices.sub_simplex(dimension, side, curved) for side in simplices.SIDES[dimension]]
    sides = cells[:, columns].reshape(-1, len(columns[0]))
    numbers = row_numbers(sides[:, :dimension])
    # Two cells on opposite sides of a facet list its corners in opposite senses.
    first, second = np.triu_indices(dimension, 1)
    senses = np.prod(np.sign(sides[:, second] - sides[:, first]), axis=1)
    counts, balance = np.bincount(numbers)[numbers], np.bincount(numbers, senses)[numbers]
    for side in sides[(counts > 2) | (np.abs(balance) > 1)]:
        raise InputError(f"{place} has cells that overlap at {spot(nodes[side])}")
    return sides[counts == 1]
