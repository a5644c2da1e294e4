"""Gmsh's formats 1, 2 and 4, as text or binary.

meshio cannot read parametric or partitioned files, nor those in which only some entities have a group, and it keeps
only one group of each entity.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import (
    UNJOINED,
    Block,
    Contents,
    Damaged,
    Field,
    Group,
    by_value,
    check_count,
    check_numbers,
    numbers_of,
    positions,
    remark,
    with_data,
)
from surfbranch.geometry.files.elements import dimension_of, lattice

# The element types by rising order: complete ones from order 1, and those with nodes on their edges alone from order 2.
_TYPES = {
    "vertex": ((15,), ()),
    "line": ((1, 8, 26, 27, 28, *range(62, 67)), ()),
    "triangle": ((2, 9, 21, 23, 25, *range(42, 47)), (9, 20, 22, 24, *range(52, 57))),
    "quad": ((3, 10, 36, 37, 38, *range(47, 52)), (16, 39, 40, 41, *range(57, 62))),
    "tetra": ((4, 11, 29, 30, 31, *range(71, 76)), (11, 137, 32, 33, *range(79, 84))),
    "hexahedron": ((5, 12, *range(92, 99)), (17, *range(99, 106))),
    "wedge": ((6, 13, 90, 91, *range(106, 111)), (18, *range(111, 118))),
    "pyramid": ((7, 14, *range(118, 125)), (19, *range(125, 132))),
}
TYPES = {
    number: (family, order, complete)
    for family, lists in _TYPES.items()
    for complete, numbers in zip((True, False), lists, strict=True)
    for order, number in enumerate(numbers, 2 - complete)
}
ENTITIES = "point", "curve", "surface", "volume"
SIGNATURE = re.compile(rb"(?m)^\s*\$(MeshFormat|NOD)\b")


class _Numbers:
    """The numbers of a section, in turn. `kinds` are "i" for an int, "s" for a size and "d" for a double."""

    def __init__(self, body: bytes, binary: dict[str, str] | None) -> None:
        self._binary, self._body, self._at = binary, body, 0
        self._values = np.empty(0) if binary else numbers_of(body)

    def close(self) -> None:
        if self._body[self._at :].strip() if self._binary else self._at < len(self._values):
            raise Damaged("it holds more numbers than it announces")

    def table(self, rows: int, kinds: str, peek: bool = False) -> Array:
        """A `peek` leaves the rows to be read again, and may return fewer."""
        record = np.dtype([("", self._binary[kind]) for kind in kinds]) if self._binary else None
        width = record.itemsize if record else len(kinds)
        left = ((len(self._body) if record else len(self._values)) - self._at) // width
        if not peek and not 0 <= rows <= left:
            raise Damaged("it holds fewer numbers than it announces")
        start, rows = self._at, min(rows, left)
        self._at += 0 if peek else rows * width
        if not record:
            return self._values[start : start + rows * width].reshape(rows, width)
        records = np.frombuffer(self._body, record, rows, start)
        return np.column_stack([records[name].astype(float) for name in record.names or ()])

    def take(self, kinds: str) -> list[int]:
        return [int(value) for value in self.table(1, kinds)[0]]

    def listed(self) -> list[int]:
        return self.table(self.take("s")[0], "i")[:, 0].astype(int).tolist()

    def run(self, most: int, kinds: str, columns: list[int]) -> Array:
        """The next rows, as long as they agree in these columns."""
        rows = 4
        while True:
            table = self.table(min(rows, most), kinds, peek=True)[:, columns]
            if len(changes := np.flatnonzero((table != table[:1]).any(axis=1))) or len(table) < rows:
                return self.table(max(int(changes[0]) if len(changes) else len(table), 1), kinds)
            rows *= 8


class _Reader:
    def __init__(self, place: str) -> None:
        self._place, self._version = place, 1.0
        self._binary: dict[str, str] | None = None
        self.nodes: list[Array] = []
        self.blocks: list[Block] = []
        self._numbers: list[Array] = []
        self._count = 0
        self._names: dict[tuple[int, int], str] = {}
        self._owners: dict[tuple[int, int], list[int]] = {}
        self._physical: dict[tuple[int, int], list[Array]] = defaultdict(list)
        self._entities: dict[tuple[int, int], list[Array]] = defaultdict(list)
        self._data: dict[str, Array] = {}
        # By name and by whether they are on the nodes, and then by time step.
        self._vectors: dict[tuple[str, bool], dict[int, list[Array]]] = {}
        self._arrays: list[str] = []
        self._partitions: dict[tuple[int, int], list[int]] = {}
        self._partition_count = 0
        self._unused: list[str] = []
        self._warnings: list[str] = []

    def read(self, name: str, body: bytes) -> None:
        if name == "MeshFormat":
            self._format(body)
        elif name == "PhysicalNames":
            rows = re.findall(r'(?m)^\s*(\d)[ \t]+(\d+)[ \t]+"(.*)"', body.decode(errors="replace"))
            self._names |= {(int(dimension), int(number)): text for dimension, number, text in rows}
        elif name in ("Entities", "PartitionedEntities"):
            self._read_entities(_Numbers(body, self._binary), name != "Entities")
        elif name in ("ElementData", "NodeData", "ElementNodeData"):
            # Results do not matter to the mesh, whatever state they are in.
            try:
                self._read_data(name, body)
            except (ValueError, IndexError):
                self._unused.append(f"${name}")
        elif name in ("Nodes", "Elements") and self._version >= 4:
            self._read_blocks(numbers := _Numbers(body, self._binary), name == "Nodes")
            numbers.close()
        elif name in ("Nodes", "NOD", "ParametricNodes", "Elements", "ELM"):
            count, _, body = body.partition(b"\n")
            numbers = _Numbers(body, self._binary)
            if name in ("Elements", "ELM"):
                check_count(int(count), self._place)
                self._read_elements(numbers, int(count))
            else:
                self._read_nodes(numbers, int(count), name == "ParametricNodes")
            numbers.close()
        elif name == "Periodic" and body.strip(b"0\0 \r\n"):
            self._warnings.append(UNJOINED)
        elif name not in ("Comments", "Periodic"):
            self._unused.append(f"${name}")

    def _format(self, body: bytes) -> None:
        line, _, one = body.partition(b"\n")
        version, binary, size = map(float, line.split())
        if not (1 <= version < 3 or 4 <= version <= 4.1):
            raise InputError(f"{self._place} has Gmsh format {version:g}; save it in format 2.2 or 4.1")
        self._version, end = version, "<" if one[:1] == b"\1" else ">"
        self._binary = {"i": f"{end}i4", "d": f"{end}f8", "s": f"{end}u{size:.0f}"} if binary else None

    def _read_entities(self, numbers: _Numbers, partitioned: bool) -> None:
        if partitioned:
            self._partition_count, ghosts = numbers.take("ss")
            numbers.table(ghosts, "ii")
        for dimension, count in enumerate(numbers.take("ssss")):
            for _ in range(count):
                (number,), parent = numbers.take("i"), dimension
                if partitioned:
                    parent, partitions = numbers.take("ii")[0], numbers.listed()
                    self._partitions[dimension, number] = partitions
                numbers.table(6 if dimension or self._version < 4.1 else 3, "d")
                groups = numbers.listed()
                # The seam between two partitions has the groups of the cells around it.
                self._owners[dimension, number] = groups if parent == dimension else []
                if dimension:
                    numbers.listed()

    def _read_blocks(self, numbers: _Numbers, of_nodes: bool) -> None:
        new = self._version > 4
        blocks, total, *_ = numbers.take("ssss" if new else "ss")
        if not of_nodes:
            check_count(total, self._place)
        for _ in range(blocks):
            dimension, entity, kind, count = numbers.take("iiis")
            dimension, entity = (dimension, entity) if new else (entity, dimension)
            if not of_nodes:
                table = numbers.table(count, ("s" if new else "i") * (1 + self._width(kind)))
                self._add(kind, table[:, 0], table[:, 1:], np.full(count, entity))
                continue
            coordinates = "ddd" + "d" * min(dimension, 3) * bool(kind)
            parts = ("s", coordinates) if new else ("i" + coordinates,)
            self.nodes.append(np.hstack([numbers.table(count, kinds) for kinds in parts])[:, :4])

    def _read_nodes(self, numbers: _Numbers, count: int, parametric: bool) -> None:
        while count > 0:
            kinds = "iddd"
            if parametric:
                kinds += "ii" + "d" * (int(numbers.table(1, "idddi", peek=True)[0, 4]) % 3)
            self.nodes.append(table := numbers.run(count, kinds, [4] * parametric)[:, :4])
            count -= len(table)

    def _read_elements(self, numbers: _Numbers, count: int) -> None:
        while count > 0:
            head = numbers.table(1, "iii", peek=True)[0].astype(int).tolist()
            kind, tags = head[0 if self._binary else 1], head[2] if self._version >= 2 else 3
            if not 0 <= tags < 1000:
                raise Damaged(f"an element has {tags} tags")
            row = "i" * (1 + tags + self._width(kind))
            if not self._binary:
                columns = [1, 2] if self._version >= 2 else [1]
                table = np.delete(numbers.run(count, row + "i" * len(columns), columns), columns, axis=1)
            elif head[1] == 1:
                table = numbers.run(count, "iii" + row, [0, 1, 2])[:, 3:]
            else:
                table = numbers.table(numbers.take("iii")[1], row)
            physical, entity = (table[:, n] if tags >= n else 0 * table[:, 0] for n in (1, 2))
            for number, members in by_value(physical, self._count + np.arange(len(table))):
                self._physical[dimension_of(TYPES[kind][0]), abs(number)].append(members)
            self._add(kind, table[:, 0], table[:, 1 + tags :], entity)
            count -= max(len(table), 1)

    def _width(self, kind: int) -> int:
        if kind not in TYPES:
            raise InputError(
                f"{self._place} has elements of Gmsh type {kind}, which are not read; mesh it without them"
            )
        return len(lattice(*TYPES[kind]))

    def _add(self, kind: int, numbers: Array, rows: Array, entities: Array) -> None:
        dimension = dimension_of(TYPES[kind][0])
        for entity, members in by_value(entities, self._count + np.arange(len(rows))):
            self._entities[dimension, entity].append(members)
            # A negative number is the same group with its elements reversed.
            for number in self._owners.get((dimension, entity), ()):
                self._physical[dimension, abs(number)].append(members)
        self.blocks.append(Block(TYPES[kind][0], rows))
        self._numbers.append(numbers)
        self._count += len(rows)

    def _read_data(self, section: str, body: bytes) -> None:
        tags = []
        for _ in range(3):
            count, body = body.split(b"\n", 1)
            *lines, body = body.split(b"\n", int(count))
            tags.append(lines)
        name = tags[0][0].decode(errors="replace").strip().strip('"')
        step, width, rows = map(int, tags[2][:3])
        self._arrays.append(name)
        if width in (2, 3) and section != "ElementNodeData":
            table = _Numbers(body, self._binary).table(rows, "i" + "d" * width)
            self._vectors.setdefault((name, section == "NodeData"), {}).setdefault(step, []).append(table)
        elif width == 1 and section == "ElementData":
            self._unused += [f'the earlier $ElementData "{name}"'] * (name in self._data)
            self._data[name] = _Numbers(body, self._binary).table(rows, "id")
        else:
            self._unused.append(f'${section} "{name}"')

    def _fields(self, node_numbers: Array) -> Iterator[Field]:
        for (name, of_nodes), steps in self._vectors.items():
            numbers = node_numbers if of_nodes else np.concatenate([[], *self._numbers])
            try:
                table = np.vstack(steps[max(steps)])
                values = np.full((len(numbers), table.shape[1] - 1), np.nan)
                values[positions(numbers, table[:, 0], "number")] = table[:, 1:]
            except ValueError:
                self._unused.append(f'the data "{name}"')
            else:
                yield Field(name, values, of_nodes, f"the last of {len(steps):,} times" * (len(steps) > 1))

    def _groups(self) -> Iterator[Group]:
        physical = {key: parts for key, parts in self._physical.items() if key[1]}
        for key in sorted(physical.keys() | self._names.keys()):
            names = (self._names[key],) if key in self._names else ()
            yield Group(names, key[1], np.concatenate(physical.get(key, [np.empty(0, int)])))
        grouped = {dimension for dimension, _ in physical}
        for (dimension, number), parts in sorted(self._entities.items()):
            if number > 0 and dimension not in grouped:
                yield Group((f"{ENTITIES[dimension]}{number}",), None, np.concatenate(parts))

    def contents(self) -> Contents:
        nodes, data = np.vstack([np.empty((0, 4)), *self.nodes]), {}
        check_numbers(nodes[:, 0], nodes[:, 1:])
        used = positions(nodes[:, 0], np.concatenate([[], *(rows.ravel() for _, rows in self.blocks)]), "node")
        parts = np.split(used, np.cumsum([rows.size for _, rows in self.blocks]))
        blocks = [
            Block(family, part.reshape(rows.shape)) for (family, rows), part in zip(self.blocks, parts, strict=False)
        ]
        for name, table in self._data.items():
            with suppress(ValueError):
                values = np.full(self._count, np.nan)
                values[positions(np.concatenate(self._numbers), table[:, 0], "element")] = table[:, 1]
                data[name] = values
        fields = tuple(self._fields(nodes[:, 0]))
        unused = self._unused + [f'$ElementData "{name}"' for name in self._data if name not in data]
        present = {own[0] for key in self._entities if len(own := self._partitions.get(key, [])) == 1}
        if len(present) < self._partition_count:
            self._warnings.append(
                f"It holds {len(present)} of {self._partition_count} partitions; for the whole mesh, save it with "
                "Mesh.PartitionSplitMeshFiles = 0."
            )
        notes = remark("These sections are not used: {}.", unused)
        contents = Contents(nodes[:, 1:], blocks, list(self._groups()), notes, tuple(self._warnings))
        return with_data(contents._replace(fields=fields, arrays=tuple(self._arrays)), data)


def read_gmsh(content: bytes, place: str) -> Contents:
    reader, at, seen = _Reader(place), 0, set()
    while opening := re.compile(rb"\$(\w+)[ \t\r]*\n").search(content, at):
        name = opening[1].decode()
        if not (closing := re.compile(rb"\$(End|END)" + opening[1]).search(content, opening.end())):
            raise InputError(f"{place} is truncated: $End{name} is missing")
        try:
            reader.read(name, content[opening.end() : closing.start()])
        except (ValueError, IndexError, OverflowError, TypeError) as error:
            if isinstance(error, InputError):
                raise
            cause = error if isinstance(error, Damaged) else "it has something else where a number should be"
            raise Damaged(f"in ${name}, {cause}") from None
        at = closing.end()
        seen.add(name)
    if not seen & {"Elements", "ELM"}:
        raise InputError(f"{place} is truncated, or was saved before it was meshed: it has no $Elements")
    return reader.contents()
