"""How a file's simplices meet, which of them are the domain, and which sides each group has."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.frame import FLATNESS, Frame
from surfbranch.geometry.cells.tessellation import components, opposites, row_numbers, spot
from surfbranch.geometry.distances import reach_of
from surfbranch.geometry.files.cells import Cells, gathered
from surfbranch.geometry.files.contents import Contents, Group
from surfbranch.geometry.files.elements import CORNERS, fan
from surfbranch.geometry.files.meshing.curving import Patch
from surfbranch.geometry.files.selection import Disconnected, Piece, Region, find_groups, pieces_error

SAVE_ALL = (
    "the file names this group, and has no element in it. In format 2.2, Gmsh drops all groups if Mesh.SaveAll is 1; "
    "set it to 0, save in format 4.1, or choose the walls by `where`"
)
NO_LINKS = np.empty((2, 0), dtype=int)


class Groups(NamedTuple):
    """A group of the file is in each list for which it has members. An empty one is in all."""

    of_facets: list[Group]
    of_cells: list[Group]
    of_nodes: list[Group]


class Topology:
    """Side i of simplex n, which faces its corner i, has the number n * width + i.

    `opposite` is the other side of the same facet, or -1. At a `seam`, the two have different nodes in the same places.
    """

    def __init__(self, contents: Contents, cells: Cells, frame: Frame, place: str) -> None:
        self.contents, self.cells, self.frame, self.place = contents, cells, frame, place
        self.dimension, self.width = cells.dimension, cells.dimension + 1
        self.sides = cells.corners[:, simplices.SIDES[self.dimension]].reshape(-1, self.dimension)
        facets, self._facet_elements = self._facets()
        count, rows = len(self.sides), np.vstack([self.sides, facets])
        numbers = row_numbers(cells.rank[rows])
        for side in self.sides[np.bincount(numbers[:count])[numbers[:count]] > 2]:
            raise InputError(f"{place} has cells that overlap at {spot(frame.flatten(cells.nodes[side]))}")
        self.opposite = opposites(numbers[:count])
        self.seam = (self.opposite >= 0) & (np.sort(self.sides) != np.sort(self.sides[self.opposite])).any(axis=1)
        side_of = np.full(numbers.max() + 1, -1)
        side_of[numbers[:count]] = np.arange(count)
        found = side_of[numbers[count:]]
        # Each face of a slit has its own facets.
        other = (found >= 0) & self.seam[found] & (np.sort(facets) != np.sort(self.sides[found])).any(axis=1)
        self._facet_sides, self._facet_rows = np.where(other, self.opposite[found], found), facets
        self.groups = self._sorted_groups()

    def _facets(self) -> tuple[Array, Array]:
        rows, elements = [np.empty((0, self.dimension), int)], [np.empty(0, int)]
        for (family, block), numbers in gathered(self.contents.blocks, self.dimension - 1):
            for local in fan(self.cells.rank[block], tuple(range(len(CORNERS[family])))):
                facets = np.take_along_axis(block, local, axis=1)
                distinct = np.diff(np.sort(self.cells.rank[facets]), axis=1).all(axis=1)
                rows.append(facets[distinct])
                elements.append(numbers[distinct])
        return np.vstack(rows), np.concatenate(elements)

    def _sorted_groups(self) -> Groups:
        is_facet, is_cell, groups = (
            np.zeros(len(self.cells.of_element), bool),
            self.cells.of_element >= 0,
            Groups([], [], []),
        )
        is_facet[self._facet_elements] = True
        for group in self.contents.groups:
            if group.of_nodes:
                groups.of_nodes.append(group)
                continue
            for own, kind in ((groups.of_facets, is_facet), (groups.of_cells, is_cell)):
                if kind[group.members].any() or not len(group.members):
                    own.append(group)
        return groups

    def simplices_of(self, elements: Array) -> Array:
        """A mask."""
        chosen = np.zeros(self.cells.count + 1, dtype=bool)
        chosen[self.cells.of_element[elements]] = True
        return chosen[self.cells.cell]

    def sides_of(self, elements: Array) -> tuple[Array, Array]:
        """One side for each of these facets, and the corners of those that are the side of no cell."""
        own = np.isin(self._facet_elements, elements)
        return self._facet_sides[own & (self._facet_sides >= 0)], self._facet_rows[own & (self._facet_sides < 0)]

    def points(self, simplex: Array, side: Array | None = None) -> Array:
        """The nodes of simplices, or of one side of each, at second order if any cell is curved."""
        cells, cell = self.cells, self.cells.cell[simplex]
        corners, local = cells.corners[simplex], cells.local[simplex]
        if side is not None:
            corners, local = (
                np.take_along_axis(rows, simplices.SIDES[self.dimension][side], 1) for rows in (corners, local)
            )
        if not cells.curved:
            return cells.nodes[corners]
        patch = Patch(cells.nodes, corners, cell, cells.places(cell, local)).quadratic(cells)
        return patch.nodes[patch.rows]

    def centres(self, sides: Array) -> Array:
        """Those of the file's facets that these sides lie in, in its own coordinates."""
        cells, simplex = self.cells, sides // self.width
        local = np.take_along_axis(cells.local[simplex], simplices.SIDES[self.dimension][sides % self.width], axis=1)
        if self.contents.centres is None:
            return cells.face_centres(cells.cell[simplex], local)
        element = np.zeros(len(self.sides) + 1, dtype=int)
        element[self._facet_sides] = element[self.opposite[self._facet_sides]] = self._facet_elements
        return self.contents.centres[element[sides]]

    def _pieces(self, joined: Array, links: Array = NO_LINKS) -> Array:
        sides = np.flatnonzero(joined)
        return components(len(self.cells.cell), *np.hstack([[sides, self.opposite[sides]], links]) // self.width)

    def spot(self, side: int) -> str:
        return spot(self.frame.flatten(self.cells.nodes[self.sides[side]]))

    def links(self, sides: Array) -> Array:
        """Two rows: pairs of these sides that lie over each other, on opposite faces of the box around them."""
        corners, pairs = self.frame.flatten(self.cells.nodes[self.sides[sides]]), [NO_LINKS]
        for axis in range(self.dimension if len(sides) else 0):
            heights, flat = corners[..., axis], np.delete(corners, axis, axis=2)
            slack = FLATNESS * np.ptp(heights)
            ends = [
                np.flatnonzero((np.abs(heights - end) < slack).all(axis=1)) for end in (heights.min(), heights.max())
            ]
            for own, other in (ends, ends[::-1]) if all(map(len, ends)) else ():
                found, _, distance = simplices.find(flat[other], flat[own].mean(axis=1))
                pairs.append(sides[np.array([own, other[found]])[:, distance < reach_of(flat.reshape(-1, 1))]])
        return np.hstack(pairs)

    def with_slits(self, groups: Sequence[Group]) -> Array:
        """`opposite`, but for the seams that are meant as walls: they are in these groups, and divide no pieces."""
        if not self.seam.any():
            return self.opposite
        named = np.concatenate([np.empty(0, int), *(self.sides_of(group.members)[0] for group in groups)])
        named, piece = named[self.seam[named]], self._pieces((self.opposite >= 0) & ~self.seam)
        slits, opposite = (
            named[piece[named // self.width] == piece[self.opposite[named] // self.width]],
            self.opposite.copy(),
        )
        opposite[slits] = opposite[self.opposite[slits]] = -1
        return opposite

    def chosen(self, region: Region) -> Array:
        """Whether each simplex is in the region's groups."""
        if not region.keys:
            solid = self.contents.solid
            return np.ones(len(self.cells.cell), dtype=bool) if solid is None else self.simplices_of(solid)
        groups = [group for key in region.keys for group in find_groups(key, self.groups.of_cells, "region", "regions")]
        for group in groups:
            if not len(group.members):
                raise InputError(f"region: {group.label}: {SAVE_ALL}")
        return self.simplices_of(np.concatenate([group.members for group in groups]))

    def one_piece(self, inside: Array, opposite: Array, region: Region, links: Array = NO_LINKS) -> Array:
        """The `links` join sides that are apart."""
        joined = (opposite >= 0) & np.repeat(inside, self.width) & inside[opposite // self.width]
        piece = np.unique(self._pieces(joined, links)[inside], return_inverse=True)[1]
        if not region.at and not piece.any():
            return inside
        corners = self.frame.flatten(self.cells.nodes)[self.cells.corners[inside]]
        if region.at:
            point = self.frame.flatten(region.point(self.dimension, 3)[None])
            (simplex,), _, (distance,) = simplices.find(corners, point, slack := 1e-9 * np.ptp(corners))
            if distance > slack:
                raise region.missed()
            chosen = inside.copy()
            chosen[inside] = piece == piece[simplex]
            return chosen
        volumes = simplices.measures(corners, self.dimension)
        sizes = np.bincount(piece, volumes)
        largest = np.argsort(-sizes, kind="stable")[: Disconnected.LISTED]
        pieces = [Piece(sizes[n], corners[np.argmax(volumes * (piece == n))].mean(axis=0)) for n in largest]
        raise pieces_error(self.place, len(sizes), pieces, region)

    def renumbered(self, inside: Array, opposite: Array) -> tuple[Array, Array]:
        """Nodes, and the corners of all simplices. Those inside share a node only if they are joined around it.

        That merges the doubled nodes of a seam, and doubles a node at which the domain touches itself.
        """
        sides = np.flatnonzero(
            (opposite > np.arange(len(opposite))) & np.repeat(inside, self.width) & inside[opposite // self.width]
        )
        ends = []
        for side in (sides, opposite[sides]):
            slots = (side - side % self.width)[:, None] + simplices.SIDES[self.dimension][side % self.width]
            ends.append(np.take_along_axis(slots, self.cells.rank[self.sides[side]].argsort(axis=1), axis=1).ravel())
        corners = components(self.cells.corners.size, *ends)
        nodes = np.empty((corners.max() + 1, 3))
        nodes[corners] = self.cells.nodes[self.cells.corners.ravel()]
        return nodes, corners.reshape(-1, self.width)
