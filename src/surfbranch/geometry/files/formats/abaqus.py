"""Abaqus input files. meshio reads neither their surfaces, nor several instances, nor the elements of heat transfer."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import Block, Contents, Damaged, Group, positions
from surfbranch.geometry.files.elements import FACES, FACET_FAMILIES
from surfbranch.text import text_of

# The families by the number of nodes, which ends the matching part of a type's name.
FAMILIES = {
    r"[A-Z]*C3D|F3D|[A-Z]*OH3D|SC": {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys((8, 20, 27), "hexahedron"),
    r"CPS|CPEG?|[A-Z]*C2D|D?S|STRI|(SF)?M3D|R3D": {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    r"T[23]D|R2D|DC1D": {2: "line", 3: "line"},
}
MOST_INCLUDES = 20


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    body: str

    def rows(self) -> list[list[str]]:
        return [words for line in self.body.splitlines() if (words := re.findall(r'"[^"]*"|[^,\s]+', line))]

    def table(self, width: int, continued: bool = False) -> Array:
        """Blank and missing numbers are 0, and further ones are ignored. A `continued` row may span lines."""
        rows, row = [], list[str]()
        for line in filter(str.strip, self.body.replace("D", "e").replace("d", "e").splitlines()):
            row += line.rstrip(", \t").split(",")
            if len(row) >= width or not continued:
                rows.append([word.strip() or "0" for word in row + [""] * width][:width])
                row = []
        if row:
            raise Damaged(f"its last *{self.keyword.upper()} is cut short")
        return np.array(rows, dtype=float).reshape(-1, width)


def _options(line: str) -> dict[str, str]:
    pairs = (word.partition("=") for word in line.split(",")[1:])
    return {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}


def _text(path: Path, depth: int = 0) -> str:
    """Without comments, and with the files that it includes."""
    if depth > MOST_INCLUDES:
        raise Damaged(f"{path.name} includes itself")

    def included(line: re.Match[str]) -> str:
        if "input" not in (options := _options(line[0])):
            return line[0]
        kept = "" if line[1].lower() == "include" else line[0]
        return f"{kept}\n{_text(path.parent / options['input'], depth + 1)}\n"

    text = re.sub(r"(?m)^\s*\*\*.*", "", text_of(path.read_bytes()))
    return re.sub(r"(?mi)^[ \t]*\*(include|node|element)\s*,.*", included, text)


def _cards(text: str) -> Iterator[Card]:
    for chunk in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, _, body = re.sub(r"\A(.*,)[ \t]*\n(?=[ \t]*[A-Za-z]+ *=)", r"\1", chunk).partition("\n")
        yield Card(" ".join(head.split(",")[0].lower().split()), _options(head), body)


@dataclass
class _Instance:
    """The file's own numbers of its nodes and elements, beside ours, and its sets by kind and name."""

    numbers: dict[str, Array] = field(default_factory=lambda: dict.fromkeys(("node", "element"), np.empty((0, 2), int)))
    sets: dict[tuple[str, str], Array] = field(default_factory=dict)

    def find(self, kind: str, numbers: Array) -> Array:
        return self.numbers[kind][positions(self.numbers[kind][:, 0], numbers, kind), 1]

    def number(self, kind: str, numbers: Array, first: int) -> Array:
        ours = first + np.arange(len(numbers))
        self.numbers[kind] = np.vstack([self.numbers[kind], np.column_stack([numbers.astype(int), ours])])
        return ours


class _Reader:
    def __init__(self, place: str) -> None:
        self._place, self.nodes = place, np.empty((0, 3))
        self.blocks: list[Block] = []
        self.groups: dict[tuple[str, str], Group] = {}
        self._instances: dict[str, _Instance] = defaultdict(_Instance)

    @property
    def _count(self) -> int:
        return sum(len(rows) for _, rows in self.blocks)

    def read(self, cards: list[Card], name: str) -> None:
        own = self._instances[name]
        for keyword in ("node", "element"):
            for card in (card for card in cards if card.keyword == keyword and card.body.strip()):
                members = self._nodes(card, own) if keyword == "node" else self._elements(card, own)
                self._extend(own, keyword, card.options.get("nset" if keyword == "node" else "elset"), members)
        for card in cards:
            if card.keyword in ("nset", "elset"):
                kind = "node" if card.keyword == "nset" else "element"
                owner = self._instances[card.options.get("instance", name).lower()]
                self._extend(own, kind, card.options.get(card.keyword), self._set(card, kind, owner))
            elif card.keyword == "surface":
                self._surface(card, own)
            elif card.keyword in ("ngen", "nfill", "ncopy", "elgen", "elcopy", "nmap") or (
                card.keyword == "system" and card.body.strip()
            ):
                raise InputError(f"{self._place} uses *{card.keyword.upper()}; export it with every node written out")

    def _extend(self, own: _Instance, kind: str, name: str | None, members: Array) -> None:
        if name:
            key = kind, name.lower()
            own.sets[key] = np.concatenate([own.sets.get(key, members[:0]), members])
            group = self.groups.get(key, Group((name,), None, members[:0], kind == "node"))
            self.groups[key] = group._replace(members=np.concatenate([group.members, members]))

    def _nodes(self, card: Card, own: _Instance) -> Array:
        table = card.table(4)
        ours = own.number("node", table[:, 0], len(self.nodes))
        self.nodes = np.vstack([self.nodes, table[:, 1:]])
        return ours

    def _elements(self, card: Card, own: _Instance) -> Array:
        kind = card.options.get("type", "").upper()
        for pattern, families in FAMILIES.items():
            if (match := re.match(rf"(?:{pattern})(?P<nodes>6(?=5)|\d+)", kind)) and int(match["nodes"]) in families:
                table, family = card.table(1 + int(match["nodes"]), True), families[int(match["nodes"])]
                rows = own.find("node", table[:, [1, -1]] if family == "line" else table[:, 1:])
                break
        else:
            if "AX" in kind or max(map(len, card.rows())) > 4:
                cause = "stand for a solid of revolution; revolve it" if "AX" in kind else "are not read"
                raise InputError(f"{self._place} has elements of type {kind}, which {cause}")
            # Beams, springs and masses have no volume.
            table = np.array([row[:1] for row in card.rows()], dtype=float)
            family, rows = "vertex", np.zeros(table.shape, int)
        ours = own.number("element", table[:, 0], self._count)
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
        if "generate" in card.options:
            known, ours = own.numbers[kind].T
            spans = ([*map(int, row), 1][:3] for row in card.rows())
            parts = [ours[(low <= known) & (known <= high) & ((known - low) % step == 0)] for low, high, step in spans]
        else:
            words = [word for row in card.rows() for word in row]
            # A set may name nodes and elements that were not exported.
            parts = [own.numbers[kind][np.isin(own.numbers[kind][:, 0], [int(w) for w in words if w.isdigit()]), 1]]
            parts += [self._named(word, kind, own) for word in words if not word.isdigit()]
        return np.concatenate([np.empty(0, int), *parts])

    def _surface(self, card: Card, own: _Instance) -> None:
        name, kind = card.options.get("name"), card.options.get("type", "element").lower()
        if kind not in ("node", "element") or "combine" in card.options:
            return
        sides: dict[str, list[Array]] = defaultdict(list)
        for word, side, *_ in ([*row, ""] for row in card.rows()):
            sides[side.lower() if kind == "element" else ""].append(self._named(word, kind, own))
        for side, parts in sides.items():
            members, first = np.concatenate(parts), self._count
            if not re.fullmatch(r"s\d", side):
                self._extend(own, kind, name, members)
                continue
            starts = np.cumsum([0, *(len(rows) for _, rows in self.blocks)])
            for (family, rows), start in zip(list(self.blocks), starts, strict=False):
                if len(chosen := members[(start <= members) & (members < start + len(rows))]):
                    face = FACES[family][int(side[1]) - 1]
                    self.blocks.append(Block(FACET_FAMILIES[len(face)], rows[chosen - start][:, face]))
            self._extend(own, "surface", name, np.arange(first, self._count))

    def place(self, instance: Card, cards: list[Card]) -> None:
        first, (shift, *turns) = len(self.nodes), [*instance.table(7)] or [np.zeros(3)]
        self.read(cards, instance.options.get("name", "").lower())
        self.nodes[first:] += shift[:3]
        for numbers in turns:
            origin, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(numbers[6] * axis / np.linalg.norm(axis), degrees=True)
            self.nodes[first:] = origin + turn.apply(self.nodes[first:] - origin)


def read_abaqus(path: Path, place: str) -> Contents:
    reader, parts, instances = _Reader(place), dict[str, list[Card]](), list[tuple[Card, list[Card]]]()
    current = outside = list[Card]()
    for card in _cards(_text(path)):
        if card.keyword == "part":
            current = parts.setdefault(card.options.get("name", "").lower(), [])
        elif card.keyword == "instance":
            instances.append((card, current := []))
        elif card.keyword in ("end part", "end instance"):
            current = outside
        else:
            current.append(card)
    try:
        for card, own in instances or [(Card("", {"name": name, "part": name}, ""), []) for name in parts]:
            reader.place(card, parts.get(card.options.get("part", "").lower(), []) + own)
        reader.read(outside, "")
    except (ValueError, LookupError) as error:
        if isinstance(error, InputError | Damaged):
            raise
        raise Damaged(f"a list of nodes, elements or sets has a wrong entry: {error}") from None
    # The sets whose names begin with "_" only serve to define surfaces.
    return Contents(reader.nodes, reader.blocks, [group for group in reader.groups.values() if group.key[0] != "_"])
