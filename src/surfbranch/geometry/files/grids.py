"""Files that hold one or more grids, each with its own nodes, cells and arrays, and how they make one `Contents`."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import (
    MOST_GROUPS,
    Block,
    Contents,
    Damaged,
    Field,
    Group,
    by_value,
    check_count,
    groups_by,
    library,
    remark,
    with_data,
)
from surfbranch.geometry.files.elements import CORNERS, FACET_FAMILIES, dimension_of

# The arrays whose values are taken for the groups' numbers, if there are several. The first pattern that fits counts.
MAIN_ARRAYS = "physical", "ref$|entityids|material|tag|mark|region|label|domain|zone|group|name_to_read"
# These list their corners along x, then y, then z.
ALIGNED = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
# These are chains of simplices.
CHAINS = {"polyvertex": "vertex", "polyline": "line", "strip": "triangle"}
# Data that cannot be read do not keep the mesh from being used.
UNREADABLE = InputError, ValueError, LookupError, TypeError, OSError


def triangulated(nodes: Array, polygon: Array, place: str) -> Array:
    """The triangles of a polygon in space, which need not be convex."""
    # Some programs repeat the first corner at the end.
    polygon = polygon[(nodes[polygon] != nodes[np.roll(polygon, -1)]).any(axis=1)]
    if len(polygon) < 3:
        return np.empty((0, 3), int)
    points = nodes[polygon] - nodes[polygon[0]]
    if len(polygon) <= 4:
        rounds = [np.roll(np.arange(len(polygon)), -n)[[0, 1, 2, 0, 2, -1]][: 3 * len(polygon) - 6] for n in (0, 1)]
        areas = [np.linalg.norm(np.cross(*np.diff(points[r.reshape(-1, 3).T], axis=0)), axis=1).sum() for r in rounds]
        return polygon[rounds[int(areas[1] < (1 - 1e-9) * areas[0])]].reshape(-1, 3)
    frame = np.linalg.svd(np.cross(points[:-1], points[1:]).sum(axis=0)[None])[2][1:]
    flat = points @ frame.T
    flat[:, 0] *= np.sign(np.linalg.det(np.stack([flat[:-1], flat[1:]], axis=1)).sum())
    return polygon[np.array(library("manifold3d", place).triangulate([flat], allow_convex=False), dtype=int)]


def colour_groups(colours: Array, members: Array, of_nodes: bool = False) -> list[Group]:
    """From rows of red, green, blue and perhaps opacity, up to 1 or to 255. They are named as an image's colours."""
    if len(np.unique(colours[:, :3], axis=0)) == len(np.unique(colours, axis=0)):
        colours = colours[:, :3]
    distinct, which = np.unique(colours, axis=0, return_inverse=True)
    levels = (distinct * (255 if colours.max(initial=0) <= 1 else 1)).round().clip(0, 255).astype(np.uint8)
    found = by_value(which.ravel(), members) if len(distinct) <= MOST_GROUPS else ()
    return [Group((f"#{levels[n].tobytes().hex()}",), None, own, of_nodes) for n, own in found]


@dataclass
class GridBuilder:
    """`data` and `groups` count the `count` cells as the file does. `origins` tell which each row comes from."""

    nodes: Array
    place: str
    name: str = ""
    count: int = 0
    blocks: list[Block] = field(default_factory=list)
    origins: list[Array] = field(default_factory=list)
    data: dict[str, Array] = field(default_factory=dict)
    node_data: dict[str, Array] = field(default_factory=dict)
    last: "GridBuilder | None" = None
    """The same grid at the last of several times."""
    time: str = ""
    groups: list[Group] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    """The names of data that cannot group the cells."""
    names: dict[str, Array] = field(default_factory=dict)
    """Those of a converted Gmsh file, each for a pair of a number and a dimension."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.nodes = np.pad(np.asarray(self.nodes, dtype=float), ((0, 0), (0, 3)))[:, :3]

    def add(self, kind: str, rows: Array, cells: Array | None = None) -> None:
        """Cells of one family, or polygons, or of a kind in `ALIGNED` or `CHAINS`. By default they are the next."""
        cells = self.count + np.arange(len(rows)) if cells is None else cells
        self.count, width = max(self.count, cells.max(initial=-1) + 1), rows.shape[1]
        check_count(self.count, self.place)
        if not ((rows >= 0) & (rows < len(self.nodes)) & (rows % 1 == 0)).all():
            raise Damaged("an element uses a node that is missing")
        if not rows.size:
            return
        rows = rows.astype(np.int64)
        if kind in ALIGNED:
            kind, rows = ALIGNED[kind][0], rows[:, ALIGNED[kind][1]]
        elif kind in CHAINS:
            links = np.lib.stride_tricks.sliding_window_view(rows, len(CORNERS[CHAINS[kind]]), axis=1)
            # A strip turns by repeating a node.
            proper = np.diff(np.sort(links), axis=2).all(axis=2)
            kind, rows, cells = CHAINS[kind], links[proper], cells[np.nonzero(proper)[0]]
        elif kind == "polygon" and width <= 4:
            kind = FACET_FAMILIES.get(width, "vertex")
        elif kind == "polygon":
            parts = [triangulated(self.nodes, row, self.place) for row in rows]
            kind, rows, cells = "triangle", np.vstack(parts), np.repeat(cells, list(map(len, parts)))
        if rows.shape[1] < len(CORNERS[kind]):
            raise Damaged(f"a {kind} has only {width} nodes")
        self.blocks.append(Block(kind, rows))
        self.origins.append(cells)

    def add_mixed(self, kinds: Sequence[str], which: Array, starts: Array, sizes: Array, numbers: Array) -> None:
        """Cell n is of the kind `kinds[which[n]]`, and has the `sizes[n]` nodes from `numbers[starts[n]]` on."""
        first = self.count
        for kind, alike in by_value(which, np.arange(len(which))):
            for size, own in by_value(sizes[alike], alike):
                if not 0 <= size <= len(numbers) - starts[own].max():
                    raise Damaged("its list of cells is cut short")
                self.add(kinds[kind], numbers[starts[own, None] + np.arange(size)], first + own)

    def keep(self, wanted: Array) -> None:
        """Only these cells, by a mask."""
        for n, ((family, rows), cells) in enumerate(zip(self.blocks, self.origins, strict=True)):
            self.blocks[n], self.origins[n] = Block(family, rows[wanted[cells]]), cells[wanted[cells]]

    def fields(self) -> Iterator[Field]:
        own = self.last or self
        for data, count, of_nodes in ((own.node_data, len(own.nodes), True), (own.data, own.count, False)):
            for name, values in data.items():
                if count and values.size in (2 * count, 3 * count) and values.dtype.kind in "iuf":
                    yield Field(name, values.reshape(count, -1), of_nodes, self.time)


def take_last_fields(grids: Sequence[GridBuilder], last: Callable[[], Sequence[GridBuilder]], times: int) -> None:
    """A flow settles in time, and often starts from rest. Only a mesh that moves keeps its first fields."""

    def layout(grid: GridBuilder) -> list[bytes]:
        return [grid.nodes.tobytes(), *(rows.tobytes() for _, rows in grid.blocks)]

    later: Sequence[GridBuilder | None] = [None] * len(grids)
    with suppress(*UNREADABLE):
        if list(map(layout, found := last())) == list(map(layout, grids)):
            later = found
    for grid, other in zip(grids, later, strict=True):
        grid.last, grid.time = other, f"the {'last' if other else 'first'} of {times:,} times"


def _main_arrays(data: Mapping[str, Array], dimensions: Array) -> Iterator[tuple[str, bool]]:
    """For the elements of each dimension: the main array, and whether it was chosen among several."""
    for dimension in np.unique(dimensions):
        keys = [key for key, values in data.items() if groups_by(values) and groups_by(values[dimensions == dimension])]
        named = [key for pattern in MAIN_ARRAYS for key in keys if re.search(pattern, key, re.IGNORECASE)]
        if named or len(keys) == 1:
            yield (named or keys)[0], len(keys) > 1


def _joined_fields(parts: Sequence[tuple[Field, Array]], nodes: int, elements: int) -> Iterator[Field]:
    """Each part comes with the numbers of its nodes or elements."""
    alike = defaultdict(list)
    for part, numbers in parts:
        alike[part.name, part.of_nodes, part.values.shape[1]].append((part, numbers))
    for (_, of_nodes, width), own in alike.items():
        values = np.full((nodes if of_nodes else elements, width), np.nan)
        for part, numbers in own:
            values[numbers] = part.values
        yield part._replace(values=values)


def joined(grids: Sequence[GridBuilder]) -> Contents:
    """Grids that have the same nodes share them. If there are several grids, their names are groups."""
    nodes, blocks, first = list[Array](), list[Block](), 0
    total = sum(len(rows) for grid in grids for _, rows in grid.blocks)
    data = defaultdict[str, Array](lambda: np.full(total, np.nan))
    members = defaultdict[tuple[tuple[str, ...], int | None, bool], list[Array]](list)
    unused, parts = [name for grid in grids for name in grid.unused], list[tuple[Field, Array]]()
    for grid in grids:
        same = next((n for n, other in enumerate(nodes) if np.array_equal(other, grid.nodes)), len(nodes))
        offset, origins = sum(map(len, nodes[:same])), np.concatenate([np.empty(0, int), *grid.origins])
        nodes += [grid.nodes] * (same == len(nodes))
        blocks += [Block(family, rows + offset) for family, rows in grid.blocks]
        elements, first = first + np.arange(len(origins)), first + len(origins)
        for name, values in grid.data.items():
            if values.size == grid.count and values.dtype.kind in "biuf":
                data[name][elements] = values.ravel()[origins]
            else:
                unused.append(name)
        parts += [
            (part, offset + np.arange(len(grid.nodes)))
            if part.of_nodes
            else (part._replace(values=part.values[origins]), elements)
            for part in grid.fields()
        ]
        for names, number, own, of_nodes in grid.groups:
            members[names, number, of_nodes].append(own + offset if of_nodes else elements[np.isin(origins, own)])
        if grid.name and len(grids) > 1:
            members[(grid.name,), None, False].append(elements)
    groups = [Group(names, number, np.concatenate(own), kind) for (names, number, kind), own in members.items()]
    dimensions = np.repeat([dimension_of(family) for family, _ in blocks], [len(rows) for _, rows in blocks])
    main = dict(_main_arrays(data, dimensions))
    for name, pair in {name: np.ravel(pair) for grid in grids for name, pair in grid.names.items()}.items():
        if len(pair) == 2 and main and ((name,), None, False) not in members:
            tagged = np.any([data[key] == pair[0] for key in main], axis=0) & (dimensions == pair[1])
            groups += [Group((name,), None, np.flatnonzero(tagged))] * bool(tagged.any())
    notes = (f"Its {len(nodes):,} pieces were joined.",) * (len(nodes) > 1)
    notes += remark("A group's number is its value in the array {}.", (key for key in main if main[key]))
    notes += remark("These data make no groups, which takes a label for each cell: {}.", unused)
    notes += tuple(dict.fromkeys(text for grid in grids for text in grid.notes))
    warnings = tuple(dict.fromkeys(text for grid in grids for text in grid.warnings))
    points = np.vstack([np.empty((0, 3)), *nodes])
    fields = tuple(_joined_fields(parts, len(points), total))
    return with_data(Contents(points, blocks, groups, notes, warnings, fields, (*data, *unused)), data, main)
