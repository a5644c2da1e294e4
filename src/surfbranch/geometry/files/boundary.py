"""The boundary of a chosen region, and its division into walls."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells.tessellation import components, spot
from surfbranch.geometry.distances import reach_of
from surfbranch.geometry.files.cells import gathered
from surfbranch.geometry.files.contents import UNJOINED, Group, by_value, remark
from surfbranch.geometry.files.selection import Choice, Key, Region, find_groups, listing, matching
from surfbranch.geometry.files.topology import NO_LINKS, SAVE_ALL, Groups, Topology
from surfbranch.geometry.walls import Condition

BY_POSITION = "; choose a wall by its position, as in {where: x < 1e-6, kind: catalytic}"


class Boundary:
    """`sides` are those of the `topology` that bound the domain. Selections are masks of them.

    `within` is a mask of all the topology's sides, and `links` are the pairs of them that periodic walls join.
    """

    def __init__(
        self, topology: Topology, region: Region, choices: Sequence[Choice] = (), rest: Condition | None = None
    ) -> None:
        self.topology, self.notes, self.warnings = (
            topology,
            list(topology.contents.notes),
            list(topology.contents.warnings),
        )
        keys = [one.key for one in choices if not (one.where or one.is_membrane)]
        named = [group for key in keys for group in matching(key, topology.groups.of_facets)]
        self.opposite = opposite = topology.with_slits(named)
        chosen, self.links = topology.chosen(region), NO_LINKS
        periodic = np.array([one and one.kind for one in (*(one.condition for one in choices), rest)]) == "periodic"
        if periodic.any():
            # Until it is known what they join, the walls are those of all pieces.
            self._bound(chosen)
            self.links = topology.links(self.sides[periodic[self.divide(choices, True)]])
            self.warnings = [text for text in topology.contents.warnings if text != UNJOINED]
        self._bound(topology.one_piece(chosen, opposite, region, self.links))
        own = np.repeat(self.inside, topology.width)
        if len(seams := np.flatnonzero(self.within & topology.seam)):
            doubled = np.unique(topology.sides[seams])
            count = len(doubled) - len(np.unique(topology.cells.rank[doubled]))
            nodes = "1 doubled node was" if count == 1 else f"{count:,} doubled nodes were"
            self.warnings.append(f"{nodes} merged, the first near {self.topology.spot(seams[0])}.")
        if len(strays := topology.sides_of(np.arange(len(topology.cells.of_element)))[1]):
            near = spot(topology.frame.flatten(topology.cells.nodes[strays[0]]))
            self.warnings.append(
                f"Cells may be missing: {len(strays):,} of the facets lie on none, the first at {near}."
            )
        if (own & (opposite != topology.opposite)).any():
            self.notes.append("Doubled nodes on the walls that the study names were kept apart, as a slit.")
        self.notes += topology.frame.notes
        self.notes += remark("These vectors can be a `flow`: {}.", (one.name for one in topology.contents.fields))
        self._mention_lesser_elements()
        for key in region.keys:
            self._mention_namesakes("region", key, matching(key, topology.groups.of_cells))

    def _bound(self, inside: Array) -> None:
        opposite, width = self.opposite, self.topology.width
        own, beyond = np.repeat(inside, width), (opposite >= 0) & inside[opposite // width]
        self.inside, self.sides, self.within = inside, np.flatnonzero(own & ~beyond), own & beyond
        for name in ("centres", "_parts", "groups"):
            vars(self).pop(name, None)

    def _mention_lesser_elements(self) -> None:
        """Points, and lines in space, are neither cells nor facets. A line off the cells may be part of the shape."""
        cells = self.topology.cells
        for dimension, word in enumerate(("points", "lines")[: cells.dimension - 1]):
            blocks = [rows for (_, rows), _ in gathered(self.topology.contents.blocks, dimension) if rows.size]
            if count := sum(map(len, blocks)):
                self.notes.append(f"The file's {word} ({count:,}) are neither cells nor facets, and are not used.")
            ends = np.concatenate([np.empty(0, int), *(rows[:, :2].ravel() for rows in blocks if dimension)])
            for node in ends[~np.isin(cells.rank[ends], cells.rank[cells.corners])][:1] if len(ends) else ():
                self.warnings.append(
                    f"Lines that leave the cells are left out, the first at {spot(cells.nodes[[node]])}."
                )

    def _mention_namesakes(self, place: str, key: Key, groups: list[Group]) -> None:
        if len({np.unique(group.members).tobytes() for group in groups if len(group.members)}) > 1:
            self.warnings.append(f'{place}: "{key}" fits several groups, and all are taken: {listing(groups)}.')

    @cached_property
    def centres(self) -> Array:
        return self.topology.centres(self.sides)

    @cached_property
    def _parts(self) -> list[Group]:
        """The separate parts of the boundary: the outer one, and then by size."""
        topology = self.topology
        rows = topology.cells.rank[topology.sides[self.sides]]
        part = components(len(topology.cells.rank), rows[:, :-1].ravel(), rows[:, 1:].ravel())[rows[:, 0]]
        parts = [topology.sides[own] for _, own in by_value(part, self.sides)]
        parts.sort(key=lambda own: -np.linalg.norm(np.ptp(topology.cells.nodes[own], axis=(0, 1))))
        return [Group((f"boundary{n}",), None, own.ravel(), of_nodes=True) for n, own in enumerate(parts, 1)]

    @cached_property
    def groups(self) -> Groups:
        """Those that are listed. The parts of the boundary are among them if there are several."""
        own = self.topology.groups
        more = [part for part in self._parts if len(self._parts) > 1 and not matching(part.key, own.of_nodes)]
        return own._replace(of_nodes=own.of_nodes + more)

    def of_facets(self, group: Group) -> tuple[Array, Array]:
        """The selection, and the corners of the group's facets that lie within the domain or on no cell."""
        topology = self.topology
        sides, strays = topology.sides_of(group.members)
        inner = topology.sides[sides[self.within[sides] & ~topology.seam[sides]]]
        return np.isin(self.sides, [sides, self.opposite[sides]]), np.vstack([inner, strays])

    def of_cells(self, group: Group) -> Array:
        """The interface with them."""
        opposite = self.opposite[self.sides]
        return (opposite >= 0) & self.topology.simplices_of(group.members)[opposite // self.topology.width]

    def of_nodes(self, group: Group) -> Array:
        rank = self.topology.cells.rank
        return np.asarray(np.isin(rank[self.topology.sides[self.sides]], rank[group.members]).all(axis=1))

    def _by_group(self, choice: Choice) -> tuple[Array, str]:
        """The selection, and what to call it."""
        topology, place = self.topology, f"boundaries.{choice.key}"
        facets, cells, nodes = self.groups
        neighbours = [] if self.inside.all() else cells
        if not matching(choice.key, facets + neighbours + nodes):
            nodes = nodes + matching(choice.key, self._parts)
        if not matching(choice.key, facets + neighbours + nodes):
            cure = "; this one is a group of cells, and means a wall only beside a `region`"
            cure = cure if matching(choice.key, cells) else "" if facets else BY_POSITION
            if not matching(choice.key, cells) and matching(choice.key, topology.contents.groups):
                cure = "; this one has only points or lines, which bound nothing"
            find_groups(choice.key, facets + neighbours + nodes, place, "boundary groups", cure)
        found = matching(choice.key, facets + neighbours) or matching(choice.key, nodes)
        selections = []
        for group in found:
            if any(group is other for other in facets):
                selection, strays = self.of_facets(group)
                if len(strays):
                    near = spot(topology.frame.flatten(topology.cells.nodes[strays[0]]))
                    raise InputError(
                        f"boundaries: the group {group.label} is not on the boundary of the domain at {near}; leave it "
                        "out, make it a membrane, choose a `region` on one side of it, or choose its other parts by "
                        "`where`"
                    )
                selections.append(selection)
        interfaces = [self.of_cells(group) for group in found if any(group is other for other in neighbours)]
        if np.any(selections) and (np.any(interfaces, axis=0) & ~np.any(selections, axis=0)).any():
            self.warnings.append(f"{place} is taken to be the group of facets, and not the cells of the same name.")
        node_sets = [self.of_nodes(group) for group in matching(choice.key, nodes)]
        for candidates, kind in ((selections, facets), (interfaces, neighbours), (node_sets, nodes)):
            if np.any(candidates):
                self._mention_namesakes(place, choice.key, matching(choice.key, kind))
                return np.any(candidates, axis=0), found[0].label
        if not (len(found[0].members) or topology.contents.made):
            raise InputError(f"{place}: {SAVE_ALL}")
        others = listing([group for group, _ in self.walls()])
        raise InputError(f"{place}: this group does not border the domain; those that do are {others}")

    def _by_position(self, choice: Choice) -> Array:
        assert choice.where
        place, centres = f"boundaries.{choice.key}.where", self.centres
        truths = choice.where(centres, reach_of(centres))
        for side in self.sides[np.isnan(truths)]:
            raise InputError(f'{place}: "{choice.where.text}" is undefined at {self.topology.spot(side)}')
        if not truths.any():
            values = dict(zip("xyzr", [*centres.T, np.linalg.norm(centres, axis=1)], strict=True))
            spans = [
                f"{name} from {v.min():.7g} to {v.max():.7g}"
                for name, v in values.items()
                if name in choice.where.steps
            ]
            raise InputError(
                f'{place}: "{choice.where.text}" selects no wall. It is tested at the centres of facets, which have '
                f"{', '.join(spans) or 'no part in it'}; widen it"
            )
        return truths == 1

    def divide(self, choices: Sequence[Choice], rest: bool) -> Array:
        """The choice of each side, or their number for the `rest`. Membranes are not on the boundary."""
        wall, labels = np.full(len(self.sides), len(choices)), list[str]()
        for number, choice in enumerate(choices):
            if choice.is_membrane:
                labels.append("")
                continue
            selection, label = (
                (self._by_position(choice), f'"{choice.key}"') if choice.where else self._by_group(choice)
            )
            if label in labels and not choice.where:
                raise InputError(f"boundaries.{choice.key}: the group {label} is assigned twice")
            for index in np.flatnonzero(selection & (wall < len(choices))):
                raise InputError(
                    f"boundaries: the wall at {self.topology.spot(self.sides[index])} is assigned twice, by "
                    f"{labels[wall[index]]} and {label}; they must not overlap, so narrow one, or leave it to `rest`"
                )
            wall[selection] = number
            labels.append(label)
        for index in np.flatnonzero((wall == len(choices)) & (not rest)):
            owner = next((group for group, own in self.walls() if own[index]), None)
            cure = f"assign its group {owner.label}" if owner else "choose it by `where`"
            raise InputError(
                f"boundaries: the wall at {self.topology.spot(self.sides[index])} is unassigned; {cure}, or give "
                "all other walls a kind, as in `rest: {kind: reflecting}`"
            )
        return wall

    def walls(self) -> list[tuple[Group, Array]]:
        """The groups that may be walls, with their selections."""
        facets, cells, nodes = self.groups
        found = [(group, own) for group in facets for own, strays in [self.of_facets(group)] if not len(strays)]
        found += [(group, self.of_cells(group)) for group in ([] if self.inside.all() else cells)]
        found += [(group, self.of_nodes(group)) for group in nodes]
        return [(group, own) for group, own in found if own.any()]
