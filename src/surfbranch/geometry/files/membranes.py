"""The sides within a domain at which it is cut: its membranes, and the interfaces that they or the formulas need."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.distances import reach_of
from surfbranch.geometry.files.boundary import Boundary
from surfbranch.geometry.files.selection import MOST_LISTED, Choice, find_groups, matching, unknown_inside

# In place of the number of a choice.
UNCUT, INTERFACE = -1, -2
ONE_SIDED = "a membrane needs the domain on both sides, so add what lies behind it to `region`"


class Membranes:
    """`sides` has one side of each facet within the domain, and selections are masks of them.

    `names` are those that formulas give to `inside`, each with the key of its formula.
    """

    def __init__(self, boundary: Boundary, choices: Sequence[Choice], names: Mapping[str, str]) -> None:
        self._boundary, self._topology, self._asked = boundary, boundary.topology, names
        opposite, width = boundary.opposite, boundary.topology.width
        self._sides = np.flatnonzero(boundary.within & (opposite > np.arange(len(opposite))))
        self._pairs = np.array([self._sides, opposite[self._sides]])
        self._cells, self._chosen = self._pairs // width, np.full(len(self._sides), UNCUT)
        for number, choice in sorted(enumerate(choices), key=lambda pair: str(pair[1].key)):
            if choice.is_membrane:
                self._assign(self._by_position(choice) if choice.where else self._by_group(choice), number, choices)
        for name, place in names.items():
            self._add_interface(self._around(self._named(name, place)))
        if (ends := self._unfinished()).any():
            zones = self._zones[self._cells]
            self._add_interface(self._between_regions & np.isin(zones, zones[:, ends]).any(axis=0))
            for index in np.flatnonzero(self._unfinished() & (self._chosen >= 0)):
                raise InputError(
                    f"boundaries.{choices[self._chosen[index]].key}: this membrane ends within the domain, near "
                    f"{self._topology.spot(self._sides[index])}; it must lie between two regions, or reach the walls"
                )

    @property
    def cut(self) -> tuple[Array, Array]:
        """Both sides of each facet at which the domain is cut, and the choice of each."""
        cut = self._chosen != UNCUT
        return self._pairs[:, cut].ravel(), np.tile(self._chosen[cut], 2)

    @property
    def opposite(self) -> Array:
        """That of the topology, once it is cut."""
        opposite = self._boundary.opposite.copy()
        opposite[self.cut[0]] = -1
        return opposite

    def compartments(self, simplex: Array, piece: Array) -> tuple[frozenset[str], ...]:
        """From cells that lie in these simplices and pieces: the names of the regions that each piece lies in."""
        groups, sizes = self._topology.groups.of_cells, np.bincount(piece)
        known = [
            str(key).lower() for one in groups[:MOST_LISTED] for key in (*one.names, one.number) if key is not None
        ]
        whole = {}
        for name in {*known, *self._asked}:
            counts = np.bincount(piece, self._region(name)[simplex])
            if not (counts % sizes).any():
                whole[name] = counts > 0
        return tuple(frozenset(name for name in whole if whole[name][n]) for n in range(len(sizes)))

    def _region(self, key: str | int) -> Array:
        """A mask of simplices."""
        groups = matching(key, self._topology.groups.of_cells)
        return self._topology.simplices_of(np.concatenate([np.empty(0, int), *(group.members for group in groups)]))

    def _named(self, name: str, place: str) -> Array:
        if not (region := self._region(name) & self._boundary.inside).any():
            groups = self._topology.groups.of_cells
            kept = [one for one in groups if (self._topology.simplices_of(one.members) & self._boundary.inside).any()]
            raise unknown_inside(place, name, kept)
        return region

    def _around(self, region: Array) -> Array:
        return np.asarray(region[self._cells[0]] != region[self._cells[1]])

    @cached_property
    def _zones(self) -> Array:
        """A number for each simplex. It is the same for those that are in the same groups."""
        cells, groups = self._topology.cells, self._topology.groups.of_cells
        zones = np.zeros(cells.count + 1, dtype=np.int64)
        for group, code in zip(groups, np.random.default_rng(0).integers(2**48, size=len(groups)), strict=True):
            zones[cells.of_element[group.members]] += code
        return zones[cells.cell]

    @property
    def _between_regions(self) -> Array:
        return self._around(self._zones)

    def _by_group(self, choice: Choice) -> Array:
        topology, boundary, place = self._topology, self._boundary, f"boundaries.{choice.key}"
        facets, cells, _ = topology.groups
        find_groups(choice.key, facets + cells, place, "groups of facets and regions")
        found = (topology.sides_of(group.members)[0] for group in matching(choice.key, facets))
        sides = np.concatenate([np.empty(0, int), *found])
        if boundary.within[sides].any():
            for side in sides[np.isin(sides, boundary.sides) | np.isin(boundary.opposite[sides], boundary.sides)]:
                raise InputError(
                    f"{place}: this group is on the boundary of the domain at {topology.spot(side)}; {ONE_SIDED}, or "
                    "choose its other parts by `where`"
                )
            return np.asarray(np.isin(self._pairs, sides).any(axis=0))
        region = self._region(choice.key)
        if len(parted := np.flatnonzero(np.diff(region[boundary.links // topology.width], axis=0))):
            boundary.warnings.append(
                f"{place}: this region ends on a periodic face, near {topology.spot(boundary.links[0, parted[0]])}, "
                "and has no membrane there; if it should, cut the unit cell elsewhere."
            )
        if not (selection := self._around(region)).any():
            raise InputError(f"{place}: this group lies between no two parts of the domain; {ONE_SIDED}")
        return selection

    def _by_position(self, choice: Choice) -> Array:
        """The facets between regions whose centres satisfy it, or else any whose corners do too."""
        assert choice.where
        topology, place, where = self._topology, f"boundaries.{choice.key}.where", choice.where
        nodes, selection = topology.cells.nodes, self._between_regions
        slack = reach_of(nodes)
        if selection.any():
            selection[selection] = where(topology.centres(self._sides[selection]), slack) == 1
        if selection.any():
            return selection
        corners = topology.sides[self._sides]
        selection = (where(nodes, slack) == 1)[corners].all(axis=1)
        middles = topology.points(*np.divmod(self._sides[selection], topology.width)) if selection.any() else nodes[:0]
        if len(middles):
            centre = np.full(topology.dimension, 1 / topology.dimension)
            selection[selection] = where(simplices.position(middles, centre), slack) == 1
        if not selection.any() or np.bincount(self._cells[:, selection].ravel()).max() == topology.width:
            found = "whole cells" if selection.any() else "no facet within the domain"
            raise InputError(
                f'{place}: "{where.text}" selects {found}. '
                "A membrane lies between two regions that `region` keeps, or along the sides of cells"
            )
        return selection

    def _assign(self, selection: Array, number: int, choices: Sequence[Choice]) -> None:
        """Two regions that touch have one membrane between them."""
        choice = choices[number]
        for earlier in np.unique(self._chosen[selection & (self._chosen != UNCUT)]):
            other, side = choices[earlier], self._sides[selection & (self._chosen == earlier)][0]
            if other.condition.permeability != choice.condition.permeability:
                raise InputError(
                    f'boundaries: the membrane at {self._topology.spot(side)} is assigned twice, by "{other.key}" '
                    f'and "{choice.key}"; give them one permeability, or choose their parts by `where`'
                )
            self._boundary.notes.append(
                f'Where the membranes "{other.key}" and "{choice.key}" coincide, the first counts.'
            )
        if not (selection := selection & (self._chosen == UNCUT)).any():
            raise InputError(f"boundaries.{choice.key}: this membrane is assigned twice; leave it out")
        self._chosen[selection] = number

    def _add_interface(self, selection: Array) -> None:
        self._chosen[selection & (self._chosen == UNCUT)] = INTERFACE

    def _unfinished(self) -> Array:
        """The facets whose two sides are still joined around one of their corners."""
        topology, cut = self._topology, self._chosen != UNCUT
        if cut.any():
            first, second = topology.renumbered(self._boundary.inside, self.opposite)[1][self._cells[:, cut]]
            cut[cut] = (first[:, :, None] == second[:, None, :]).any(axis=(1, 2))
        return cut
