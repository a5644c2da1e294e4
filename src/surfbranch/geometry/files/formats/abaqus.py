"""Abaqus input files. meshio reads neither their surfaces, nor several instances, nor the elements of heat transfer."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells.tessellation import row_numbers
from surfbranch.geometry.files.contents import Block, Contents, Damaged, Group, Unread, check_numbers, positions, remark
from surfbranch.geometry.files.elements import FACES, FACET_FAMILIES, dimension_of
from surfbranch.geometry.files.formats.abaqus_cards import Card, cards_of
from surfbranch.geometry.files.formats.systems import axes_through, from_cylindrical

# The families by the number of nodes, which ends the matching part of a type's name.
FAMILIES = {
    r"[A-Z]*C3D|F3D|[A-Z]*OH3D|SC": {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys((8, 20, 27), "hexahedron"),
    r"CPS|CPEG?|[A-Z]*C2D|D?S|STRI|(SF)?M3D|R3D": {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    r"T[23]D|R2D|DC1D": {2: "line", 3: "line"},
}
# Shells and membranes are a surface themselves. Other elements have one.
SHELLS = r"D?S(?!C)|M3D|R3D"
WITHOUT_AREA = r"B\d\d|PIPE|ELBOW|FRAME|D?GAP|CONN|D?COUP|SPRING|DASHPOT|MASS|ROTARYI|HEATCAP"
# These keywords make or move nodes or elements. Abaqus ignores the spaces in a keyword.
MAKING = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPERFECTION", "IMPORT", "ADJUST", "MANIFEST"}
MAKING |= {"SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION", "PERIODICMEDIA"}
# These join parts that share no nodes, or remove some during the analysis.
JOINING = "TIE", "MPC", "EQUATION", "CONTACTPAIR", "EMBEDDEDELEMENT", "CYCLICSYMMETRYMODEL", "MODELCHANGE"
GEOMETRY = "node", "element", "nset", "elset", "surface", "system"
WRITTEN_OUT = "export it with every node and element written out, in rectangular coordinates"


@dataclass
class _Instance:
    """The file's own numbers of its nodes and elements, beside ours, and its sets by kind and name."""

    name: str = ""
    numbers: dict[str, Array] = field(default_factory=lambda: dict.fromkeys(("node", "element"), np.empty((0, 2), int)))
    sets: dict[tuple[str, str], Array] = field(default_factory=dict)

    def find(self, kind: str, numbers: Array) -> Array:
        return self.numbers[kind][positions(self.numbers[kind][:, 0], numbers, kind), 1]

    def number(self, kind: str, numbers: Array, first: int) -> Array:
        ours = first + np.arange(len(numbers))
        self.numbers[kind] = np.vstack([self.numbers[kind], np.column_stack([numbers.astype(int), ours])])
        return ours


def _node_sets(faces: Array) -> Array:
    """Rows that are equal for faces with the same corners, also if a collapsed one repeats some."""
    rows = np.sort(faces, axis=1)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = -1
    return np.pad(rows, ((0, 0), (0, 4 - rows.shape[1])), constant_values=-1)


def _system(card: Card) -> tuple[Array, Array]:
    """The origin and the axes in which the following nodes are given."""
    first, *second = [*card.table(6)] or [np.zeros(6)]
    origin, along = first[:3], first[3:] - first[:3]
    if not card.body.strip() or (len(card.rows()[0]) <= 3 and not first[3:].any()):
        return origin, np.eye(3)
    if second:
        return origin, axes_through(along, second[0][:3] - origin)
    return origin, axes_through(along * [1, 1, 0], np.cross([0, 0, 1], along))


class _Reader:
    def __init__(self) -> None:
        self.nodes, self.blocks, self._shells = np.empty((0, 3)), list[Block](), set[int]()
        self.warnings: list[str] = []
        self._groups: dict[tuple[str, str, str], Group] = {}
        self._instances: dict[str, _Instance] = {}

    @property
    def _count(self) -> int:
        return sum(len(rows) for _, rows in self.blocks)

    def read(self, cards: list[Card], name: str) -> None:
        own, (origin, axes) = self._instances.setdefault(name.lower(), _Instance(name)), (np.zeros(3), np.eye(3))
        for card in cards:
            if card.keyword == "system":
                origin, axes = _system(card)
            elif card.keyword == "node" and card.body.strip():
                self._extend(own, "node", card.options.get("nset"), self._nodes(card, own, origin, axes))
        check_numbers(own.numbers["node"][:, 0], self.nodes[own.numbers["node"][:, 1]])
        for card in (card for card in cards if card.keyword == "element" and card.body.strip()):
            self._extend(own, "element", card.options.get("elset"), self._elements(card, own))
        if len(np.unique(own.numbers["element"][:, 0])) < len(own.numbers["element"]):
            self.warnings.append("Some elements have the same number. All are kept; look at the walls.")
        for card in cards:
            if card.keyword in ("nset", "elset"):
                kind = "node" if card.keyword == "nset" else "element"
                if not (owner := self._instances.get(card.options.get("instance", name).lower())):
                    raise Damaged(f'it uses the instance "{card.options["instance"]}", which is missing')
                self._extend(own, kind, card.options.get(card.keyword), self._set(card, kind, owner))
            elif card.keyword == "surface":
                self._surface(card, own)

    def _extend(self, own: _Instance, kind: str, name: str | None, members: Array) -> None:
        if name:
            key = kind, name.lower()
            own.sets[key] = np.concatenate([own.sets.get(key, members[:0]), members])
            group = self._groups.get((own.name, *key), Group((name,), None, members, kind.startswith("node")))
            self._groups[own.name, *key] = group._replace(members=own.sets[key])

    def groups(self) -> list[Group]:
        """An instance's is called "instance.name", and by the name alone unless the assembly has one so called."""
        owners, groups = defaultdict(set), []
        for instance, kind, key in self._groups:
            owners[kind, key].add(instance)
        for (instance, kind, key), group in self._groups.items():
            full, rivals = f"{instance}.{group.key}", owners[kind, key] - {instance}
            names = (full,) if "" in rivals else (full, group.key) if rivals else (group.key, full)
            # The sets whose names begin with "_" only serve to define surfaces.
            groups += [group._replace(names=names) if instance else group] * (key[0] != "_")
        return groups

    def _nodes(self, card: Card, own: _Instance, origin: Array, axes: Array) -> Array:
        if (system := card.options.get("system", "R").upper()[:1]) not in ("R", "C"):
            raise Unread(f"has nodes with SYSTEM={system}, which are not read; {WRITTEN_OUT}")
        table = card.table(4)
        ours = own.number("node", table[:, 0], len(self.nodes))
        points = from_cylindrical(table[:, 1:]) if system == "C" else table[:, 1:]
        self.nodes = np.vstack([self.nodes, origin + points @ axes])
        return ours

    def _elements(self, card: Card, own: _Instance) -> Array:
        kind = card.options.get("type", "").upper()
        for pattern, families in FAMILIES.items():
            match = re.match(rf"(?:{pattern})(?P<nodes>6(?=5)|\d++)(?!V)", kind)
            if match and int(match["nodes"]) in families:
                table, family = card.table(1 + int(match["nodes"]), True), families[int(match["nodes"])]
                rows = own.find("node", table[:, [1, -1]] if family == "line" else table[:, 1:])
                break
        else:
            if "AX" in kind or (max(map(len, card.rows())) > 3 and not re.match(WITHOUT_AREA, kind)):
                cause = "stand for a solid of revolution; revolve it" if "AX" in kind else "are not read; remesh it"
                raise Unread(f"has elements of type {kind or 'none'}, which {cause}")
            self.warnings.append(f"Its elements of type {kind} have no area, and are left out.")
            table = np.array([row[:1] for row in card.rows()], dtype=float)
            family, rows = "vertex", np.zeros((len(table), 0), int)
        ours = own.number("element", table[:, 0], self._count)
        self._shells |= {len(self.blocks)} if re.match(SHELLS, kind) else set()
        self.blocks.append(Block(family, rows))
        return ours

    def _named(self, word: str, kind: str, own: _Instance) -> Array:
        word = word.strip('"').lower()
        instance, _, rest = word.partition(".")
        if (kind, word) not in own.sets and instance in self._instances:
            own, word = self._instances[instance], rest
        if word.isdigit():
            return own.find(kind, np.array([int(word)]))
        if (kind, word) not in own.sets:
            raise Damaged(f'it uses the set "{word}", which is missing')
        return own.sets[kind, word]

    def _set(self, card: Card, kind: str, own: _Instance) -> Array:
        if kind == "node" and "elset" in card.options:
            members = self._named(card.options["elset"], "element", own)
            parts = [rows.ravel() for _, (_, rows), _ in self._by_block(members)]
        elif "generate" in card.options:
            known, ours = own.numbers[kind].T
            spans = ([*map(int, row), 1][:3] for row in card.rows())
            parts = [ours[(low <= known) & (known <= high) & ((known - low) % step == 0)] for low, high, step in spans]
        else:
            words = [word for row in card.rows() for word in row]
            # A set may name nodes and elements that were not exported.
            parts = [own.numbers[kind][np.isin(own.numbers[kind][:, 0], [int(w) for w in words if w.isdigit()]), 1]]
            parts += [self._named(word, kind, own) for word in words if not word.isdigit()]
        return np.concatenate([np.empty(0, int), *parts])

    def _by_block(self, members: Array) -> list[tuple[int, Block, Array]]:
        """For each block that has some of these elements: its position, their part of it, and their numbers."""
        found, start = [], 0
        for n, (family, rows) in enumerate(self.blocks):
            if len(chosen := members[(start <= members) & (members < start + len(rows))]):
                found.append((n, Block(family, rows[chosen - start]), chosen))
            start += len(rows)
        return found

    def _add_facets(self, facets: Array) -> Array:
        self.blocks.append(Block(FACET_FAMILIES[facets.shape[1]], facets))
        return self._count - len(facets) + np.arange(len(facets))

    def _free(self, facets: Array, dimension: int) -> Array:
        """Those of these faces that only one element has."""
        cells = [block for block in self.blocks if dimension_of(block.family) == dimension]
        faces = [rows[:, face] for family, rows in cells for face in FACES[family]]
        numbers = row_numbers(np.vstack([_node_sets(part) for part in (facets, *faces)]))
        return facets[np.bincount(numbers[len(facets) :])[numbers[: len(facets)]] == 1]

    def _faces(self, members: Array, side: str) -> Iterator[Array]:
        """The elements that are one side of these. Without a `side`, those of a solid are all its free faces."""
        for n, (family, rows), own in self._by_block(members):
            dimension = dimension_of(family)
            if re.fullmatch(r"[se]\d", side):
                yield self._add_facets(rows[:, FACES[family][int(side[1]) - 1]])
            elif side not in ("", "spos", "sneg", "edge"):
                self.warnings.append(f"The faces {side.upper()} of a surface are not read.")
            elif side == "edge" or (not side and n not in self._shells and self._is_solid(dimension, rows)):
                for size in sorted(set(map(len, FACES[family]))):
                    facets = np.vstack([rows[:, face] for face in FACES[family] if len(face) == size])
                    yield self._add_facets(self._free(facets, dimension))
            else:
                yield own

    def _is_solid(self, dimension: int, rows: Array) -> bool:
        """Gmsh also gives the facets of a mesh in space the types of plane elements."""
        most = max(dimension_of(family) for family, _ in self.blocks)
        return dimension == 3 or (dimension == most == 2 and not np.ptp(self.nodes[rows, 2]))

    def _surface(self, card: Card, own: _Instance) -> None:
        name, kind = card.options.get("name"), card.options.get("type", "element").lower()
        if kind not in ("node", "element") or card.options.keys() & {"combine", "crop"}:
            self.warnings.append(f'The surface "{name}" is not given by elements or nodes, and makes no group.')
            return
        sides: dict[str, list[Array]] = defaultdict(list)
        for word, side, *_ in ([*row, ""] for row in card.rows()):
            sides[side.lower() if kind == "element" else ""].append(self._named(word, kind, own))
        for side, parts in sides.items():
            for members in parts if kind == "node" else self._faces(np.concatenate(parts), side):
                self._extend(own, f"{kind} surface", name, members)

    def place(self, instance: Card, cards: list[Card]) -> None:
        first = len(self.nodes)
        self.read(cards, instance.options.get("name", ""))
        for row, numbers in enumerate(instance.table(7)):
            if not row and not numbers[3:].any():
                self.nodes[first:] += numbers[:3]
                continue
            origin, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(numbers[6] * axis / (np.linalg.norm(axis) or 1), degrees=True)
            self.nodes[first:] = origin + turn.apply(self.nodes[first:] - origin)


def _check(card: Card) -> None:
    options = card.options.keys() & {"element": {"offset", "file"}, "instance": {"library"}}.get(card.keyword, set())
    parameters = card.keyword in (*GEOMETRY, "instance") and re.search(r"<\w+>", card.body)
    if card.keyword.upper() in MAKING or options or parameters:
        detail = f" with {min(options).upper()}" if options else " with parameters" * bool(parameters)
        raise Unread(f"uses *{card.keyword.upper()}{detail}; {WRITTEN_OUT}")


def read_abaqus(path: Path) -> Contents:
    reader, parts, instances = _Reader(), dict[str, tuple[str, list[Card]]](), list[tuple[Card, list[Card]]]()
    current = outside = list[Card]()
    unused = []
    for card in cards_of(path):
        _check(card)
        if card.keyword == "part":
            current = parts.setdefault((name := card.options.get("name", "")).lower(), (name, []))[1]
        elif card.keyword == "instance":
            # The coordinate system of its part ends with that part.
            instances.append((card, current := [Card("system", {}, "")]))
        elif card.keyword in ("endpart", "endinstance"):
            current = outside
        elif card.keyword in GEOMETRY:
            current.append(card)
        elif card.keyword not in ("heading", "preprint", "assembly", "endassembly"):
            unused.append(card.keyword.upper())
    if parts and any(card.keyword == "system" and card.body.strip() for card in outside):
        raise Unread(f"uses *SYSTEM outside its parts; {WRITTEN_OUT}")
    instances = instances or [(Card("", {"name": name, "part": name}, ""), []) for name, _ in parts.values()]
    placed = [card.options.get("part", "").lower() for card, _ in instances]
    try:
        for (card, own), part in zip(instances, placed, strict=True):
            if part not in parts and len(own) == 1:
                raise Damaged(f'it uses the part "{part}", which is missing')
            reader.place(card, parts.get(part, ("", []))[1] + own)
        reader.read(outside, "")
    except (ValueError, LookupError) as error:
        if isinstance(error, InputError | Damaged | Unread):
            raise
        raise Damaged(f"a list of nodes, elements or sets has a wrong entry: {error}") from None
    warnings = tuple(dict.fromkeys(reader.warnings))
    warnings += remark(
        "These parts have no instance, and are left out: {}.", (parts[n][0] for n in parts if n not in placed)
    )
    warnings += remark(
        "Cells are joined by their nodes alone, and not by {}.", (f"*{n}" for n in unused if n in JOINING)
    )
    notes = remark("These keywords are not used: {}.", (f"*{name}" for name in unused if name not in JOINING))
    return Contents(reader.nodes, reader.blocks, reader.groups(), notes, warnings)
