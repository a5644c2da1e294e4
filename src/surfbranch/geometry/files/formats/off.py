"""OFF files. meshio reads only plain triangles."""

import re

import numpy as np

from surfbranch.geometry.files.contents import (
    Contents,
    Damaged,
    Unread,
    check_count,
    damaged_if_failing,
    numbers_of,
)
from surfbranch.geometry.files.grids import GridBuilder, colour_groups, joined
from surfbranch.text import text_of

# The letters announce texture coordinates, colours, normals, a divisor, and a dimension other than 3.
KEYWORD = r"(?P<letters>(?:ST|[CN])*)(?P<divided>4)?(?P<sized>n)?OFF"


def _regrouped(words: list[str], vertices: int, faces: int, width: int) -> list[list[str]]:
    """One row for each vertex and face, where the lines break elsewhere. There are then no colours."""
    rows, at = [], 0
    for n in range(vertices + faces):
        size = width if n < vertices else 1 + max(int(words[at]), 0)
        rows.append(words[at : (at := at + size)])
    if at != len(words):
        raise Damaged("its vertices and faces are not as many as it announces")
    return rows


def _read(text: str, place: str) -> GridBuilder:
    keyword = re.match(rf"\s*({KEYWORD})?", text)
    assert keyword
    rows = [words for line in text[keyword.end() :].split("\n") if (words := line.split())]
    if rows[0][0] == "BINARY":
        raise Unread("is a binary OFF file, which is not read; save it as text, or as PLY")
    dimension = int(rows[0].pop(0)) if keyword["sized"] else 3
    if dimension not in (2, 3):
        raise Unread(f"has {dimension} dimensions; give a mesh in 2 or 3")
    heading, *rows = filter(None, rows)
    vertices, faces, edges = map(int, [*heading, "0"][:3])
    check_count(max(faces, vertices // 3), place)
    width, letters = dimension + bool(keyword["divided"]), keyword["letters"] or ""
    if len(rows) != vertices + faces and {len(row) for row in rows[vertices + faces :]} == {2} and edges:
        # The edges say nothing that the faces do not.
        rows = rows[:-edges]
    if len(rows) != vertices + faces:
        rows = _regrouped([*heading[3:], *(word for row in rows for word in row)], vertices, faces, width)
    table = np.array([row[:width] for row in rows[:vertices]], dtype=float).reshape(vertices, width)
    with np.errstate(all="ignore"):
        grid = GridBuilder(table[:, :-1] / table[:, -1:] if keyword["divided"] else table, place)
    lengths, sizes = np.array([(len(row), int(row[0])) for row in rows[vertices:]], dtype=int).reshape(-1, 2).T
    if (lengths <= sizes).any():
        raise Damaged("a face has fewer vertices than it announces")
    numbers, ends = numbers_of(" ".join(word for row in rows[vertices:] for word in row)), np.cumsum(lengths)
    grid.add_mixed(["polygon"], 0 * sizes, ends - lengths + 1, sizes, numbers)
    # After its vertices a face may have a colour: its number in a table, or three or four levels.
    extra = lengths - sizes - 1
    if (extra == 1).any():
        grid.data["colour"] = np.where(extra == 1, numbers[ends - 1], np.nan)
    if len(own := np.flatnonzero((extra == 3) | (extra == 4))):
        colours = numbers[np.minimum((ends - extra)[own, None] + np.arange(4), len(numbers) - 1)]
        colours[extra[own] == 3, 3] = 1 if colours[:, :3].max() <= 1 else 255
        grid.groups += colour_groups(colours, own)
    if ((extra == 2) | (extra > 4)).any():
        grid.warnings.append("Some faces end in numbers that are no colour, and make no group.")
    first, last = width + 3 * ("N" in letters), -2 if "ST" in letters else None
    levels = [row[first:last] for row in rows[:vertices]]
    if "C" in letters and not (grid.groups or grid.data) and {len(row) for row in levels} in ({3}, {4}):
        grid.groups += colour_groups(np.array(levels, dtype=float), np.arange(vertices), of_nodes=True)
    elif any(levels):
        grid.unused.append("the colours or other values of the vertices")
    return grid


def read_off(content: bytes, place: str) -> Contents:
    with damaged_if_failing("its vertices and faces do not match its heading"):
        return joined([_read(re.sub(r"#.*", "", text_of(content)), place)])
