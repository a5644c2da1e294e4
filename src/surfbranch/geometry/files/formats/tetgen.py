"""The meshes of TetGen and Triangle. meshio reads neither the markers of faces, nor plane or second-order meshes."""

import re
from pathlib import Path

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.files.contents import (
    Contents,
    Damaged,
    Group,
    Unread,
    by_value,
    check_numbers,
    damaged_if_failing,
    groups_by,
    numbers_of,
    positions,
)
from surfbranch.geometry.files.elements import FACET_FAMILIES
from surfbranch.geometry.files.grids import GridBuilder, joined
from surfbranch.text import text_of

# Triangle puts the middle of each side in the place of the opposite corner.
CELLS = {(2, 3): ("triangle", [0, 1, 2]), (2, 6): ("triangle", [0, 1, 2, 5, 3, 4])}
CELLS |= {(3, size): ("tetra", list(range(size))) for size in (4, 10)}


def _lines(path: Path) -> list[str]:
    return list(filter(str.strip, re.sub(r"#.*", "", text_of(path.read_bytes())).split("\n")))


def _table(path: Path, *defaults: int) -> tuple[list[int], Array]:
    """The numbers of the heading after the count, and the rows. The segments of a .poly file have more around them."""
    lines, poly = _lines(path), path.suffix.lower() == ".poly"
    with damaged_if_failing(f"the rows of {path.name} do not match its first line"):
        count, *heading = map(int, lines[poly].split())
        rows = lines[2 : 2 + count] if poly else lines[1:]
        if len(rows) != count or len({len(row.split()) for row in rows}) > 1:
            raise ValueError
        table = np.array(numbers_of(" ".join(rows))).reshape(count, -1 if count else 0)
        return [*heading, *defaults[len(heading) :]], table


def read_tetgen(path: Path, place: str) -> Contents:
    def beside(suffix: str) -> Path:
        return next(filter(Path.exists, map(path.with_suffix, (suffix, suffix.upper()))), path.with_suffix(suffix))

    if not beside(".ele").exists():
        raise Unread(
            f"needs the file {beside('.ele')}, which is missing; keep the two together. If it is the input of TetGen "
            "or Triangle, mesh it with `tetgen -pA` or `triangle -pAe`, and give the .1.node file"
        )
    (dimension, attributes, marked, *_), nodes = _table(beside(".node"), 3, 0, 0)
    (size, *_), cells = _table(beside(".ele"), dimension + 1)
    if (dimension, size) not in CELLS or nodes.shape[1] < 1 + dimension + attributes + marked or cells.shape[1] <= size:
        raise Damaged("its nodes or cells do not have as many numbers as it announces")
    grid, (family, order) = GridBuilder(nodes[:, 1 : 1 + dimension], place), CELLS[dimension, size]
    check_numbers(nodes[:, 0], grid.nodes)
    grid.add(family, positions(nodes[:, 0], cells[:, 1 : 1 + size][:, order], "node"))
    grid.data = {f"tetgen:ref{n + 1 if n else ''}": values for n, values in enumerate(cells[:, 1 + size :].T)}
    grid.unused += ["the attributes of the nodes"] * bool(attributes)
    files = [file for file in map(beside, (".face",) if dimension == 3 else (".edge", ".poly")) if file.exists()]
    # A .poly file with nodes of its own is Triangle's input, whose segments are not those of the mesh.
    for file in (file for file in files if file != beside(".poly") or "".join(_lines(file)[:1]).split()[:1] == ["0"]):
        (has_markers, *_), table = _table(file, 0)
        if has_markers and len(table):
            # At second order, TetGen lists three more nodes before the marker.
            column = 7 if size == 10 and table.shape[1] > 7 else 1 + dimension
            if column >= table.shape[1]:
                raise Damaged(f"{file.name} lacks the markers that it announces")
            facets = GridBuilder(grid.nodes, place, data={"marker": table[:, column]})
            facets.add(FACET_FAMILIES[dimension], positions(nodes[:, 0], table[:, 1 : 1 + dimension], "node"))
            grid.notes.append(f"The markers of the walls are those of {file.name}.")
            return joined([grid, facets])
    if marked and groups_by(markers := nodes[:, 1 + dimension + attributes]):
        grid.groups += [Group((f"marker={n}",), n, own, True) for n, own in by_value(markers, np.arange(len(nodes)))]
        grid.warnings += [
            "Only the nodes have markers, so a facet between two different ones is in no group; keep the .face, "
            ".edge or .poly file beside it."
        ] * (len(set(markers) - {0}) > 1)
    return joined([grid])
