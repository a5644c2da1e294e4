"""Nastran's bulk data. meshio ignores coordinate systems and includes, and skips the elements that it cannot read."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.files.contents import (
    Contents,
    Damaged,
    Unread,
    by_value,
    check_numbers,
    damaged_if_failing,
    positions,
    remark,
)
from surfbranch.geometry.files.formats.systems import axes_through, from_cylindrical, from_spherical
from surfbranch.geometry.files.grids import GridBuilder, joined
from surfbranch.text import text_of

# The family, and its possible numbers of nodes.
ELEMENTS = {
    r"CROD|CBAR|CBEAM|CTUBE": ("line", (2,)),
    r"CTRIA[3R]|CPLST[NS]3": ("triangle", (3,)),
    r"CTRIA6|CPLST[NS]6": ("triangle", (3, 6)),
    r"CQUAD[4R]|CSHEAR|CPLST[NS]4": ("quad", (4,)),
    r"CQUAD8|CPLST[NS]8": ("quad", (4, 8)),
    r"CQUAD9?": ("quad", (4, 8, 9)),
    r"CTETRA": ("tetra", (4, 10)),
    r"CPYRAM?": ("pyramid", (5, 13)),
    r"CPENTA": ("wedge", (6, 15)),
    r"CHEXA": ("hexahedron", (8, 20)),
}
# Of the other cards that begin with C, these are known to have no area.
WITHOUT_AREA = r"C(ORD|ELAS|MASS|ON[MRVT]|DAMP|VISC|BUSH|GAP|HBDY|BEND|WELD|FAST|LOAD)"
# These repeat a card, make nodes, or place a superelement.
MAKING = r"=|GRIDB|EGRID|GRIDG|SEBULK|SELOC|SEMPLN|BEGIN"
MOST_DEPTH = 20


def _text(path: Path, depth: int = 0) -> str:
    """Without comments, and with the files that it includes."""
    if depth > MOST_DEPTH:
        raise Damaged(f"{path.name} includes itself")
    text = re.sub(r"(?m)\$.*|^(#|//).*", "", text_of(path.read_bytes()))
    return re.sub(
        r"""(?im)^[ \t]*INCLUDE\s+(?:'([^']*)'|"([^"]*)"|(\S+))""",
        lambda found: _text(path.parent / re.sub(r"\s*\n\s*", "", found[found.lastindex or 0]), depth + 1),
        text,
    )


def _cards(text: str) -> dict[str, list[list[str]]]:
    """By name, the fields of each card after that name. A line has eight, or four of twice the width."""
    cards, fields = defaultdict[str, list[list[str]]](list), list[str]()
    for line in filter(str.strip, text.expandtabs(8).split("\n")):
        name, *words = (word.strip() for word in line.split(",")) if "," in line else [line[:8].strip()]
        count = 4 if "*" in name else 8
        if "," not in line:
            words = [line[n : n + 64 // count].strip() for n in range(8, 72, 64 // count)]
        elif len(words) == count + 1 and not words[-1].isdigit():
            # The last field only marks that the card goes on.
            words.pop()
        if name[:1] not in ("", "+", "*"):
            cards[name.rstrip("* ")].append(fields := [])
        fields += words + [""] * (count - len(words))
    return cards


def _reals(words: list[str]) -> list[float]:
    """Nastran may leave out the E of an exponent."""
    return [float(re.sub(r"(?<=[\d.])(?=[-+])|D", "E", word) or 0) for word in words]


def _placed(points: Array, system: int, cards: dict[str, list[list[str]]], depth: int = 0) -> Array:
    """From a coordinate system to the basic one."""
    if not system:
        return points
    found = [(kind, card) for kind in "RCS" for card in cards.get(f"CORD2{kind}", []) if int(card[0]) == system]
    if len(found) != 1 or depth > MOST_DEPTH:
        raise Unread(
            f"uses the coordinate system {system}, which is not defined by one CORD2R, CORD2C or CORD2S card; "
            "export it with all nodes in the basic system"
        )
    kind, card = found[0]
    origin, on_z, in_xz = _placed(np.reshape(_reals(card[2:11]), (3, 3)), int(card[1] or 0), cards, depth + 1)
    points = from_cylindrical(points) if kind == "C" else from_spherical(points) if kind == "S" else points
    return origin + points @ axes_through(on_z - origin, in_xz - origin)[[1, 2, 0]]


def _read(cards: dict[str, list[list[str]]], place: str) -> GridBuilder:
    for name, own_cards in cards.items():
        if re.match(MAKING, name) or (name == "GRID" and any("=" in "".join(card) for card in own_cards)):
            raise Unread(f"makes or moves nodes or elements by a card {name}; export it with each one written out")
    default, points = cards.pop("GRDSET", [["", ""]])[0][1], cards.pop("GRID", [])
    numbers, systems = np.array([(card[0], card[1] or default or 0) for card in points], dtype=int).reshape(-1, 2).T
    grid, tags = GridBuilder(np.reshape([_reals(card[2:5]) for card in points], (-1, 3)), place), [np.empty(0)]
    for system, own in by_value(systems, np.arange(len(points))):
        grid.nodes[own] = _placed(grid.nodes[own], system, cards)
    check_numbers(numbers, grid.nodes)
    unused = []
    for name, own_cards in cards.items():
        family, sizes = next((kind for pattern, kind in ELEMENTS.items() if re.fullmatch(pattern, name)), ("", ()))
        if not family and name.startswith("C") and not re.match(WITHOUT_AREA, name):
            revolved = re.search(r"AX|QUADX|QDX", name)
            cause = "stand for a solid of revolution; revolve it" if revolved else "are not read; remesh it"
            raise Unread(f"has elements of type {name}, which {cause}")
        if not family:
            unused += [name] * (not name.startswith("CORD2"))
            continue
        table = np.array([[word or 0 for word in (card + [""] * 22)[1 : 2 + sizes[-1]]] for card in own_cards], int)
        for size, own in by_value(np.count_nonzero(table[:, 1:], axis=1), np.arange(len(table))):
            if size not in sizes:
                raise Unread(f"has a {name} of {size} nodes, which is not read; give it all middle nodes, or none")
            grid.add(family, positions(numbers, table[own, 1 : 1 + size], "node"))
            tags.append(table[own, 0])
    grid.data["nastran:ref"] = np.concatenate(tags)
    grid.notes += remark("These cards are not used: {}.", unused)
    return grid


def read_nastran(path: Path, place: str) -> Contents:
    *control, bulk = re.split(r"(?m)^\s*BEGIN +BULK *$", _text(path).upper(), maxsplit=1)
    bulk, end, rest = bulk.partition("ENDDATA")
    if control and not end:
        raise Damaged("ENDDATA is missing")
    with damaged_if_failing("a card has something else where a number should be"):
        grid = _read(_cards(bulk), place)
    grid.warnings += ["The nodes after its ENDDATA are left out."] * bool(re.search(r"(?m)^GRID", rest))
    return joined([grid])
