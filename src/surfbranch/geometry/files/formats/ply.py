"""PLY files. meshio refuses the type names that many programs write, and elements other than vertices and faces."""

import re
from collections.abc import Iterator

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.files.contents import (
    Block,
    Contents,
    Damaged,
    Unread,
    check_count,
    damaged_if_failing,
    numbers_of,
    positions,
    remark,
    with_data,
)
from surfbranch.geometry.files.grids import colour_groups, triangulated
from surfbranch.text import text_of

TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}
COLOURS = "red", "green", "blue"


def _rows(body: Array, at: int, count: int, properties: list[list[str]], order: str) -> Iterator[tuple[Array, int]]:
    """Records in runs whose lists are equally long, each with the position after it. Text is held as doubles."""

    def kind(name: str) -> np.dtype:
        return np.dtype(order + np.dtype(TYPES.get(name, name)).str[1:]) if order else np.dtype(float)

    most = count
    while count:
        fields: list[tuple[str, np.dtype] | tuple[str, np.dtype, tuple[int]]] = []
        for *kinds, name in properties:
            if kinds[0] == "list":
                length = int(np.frombuffer(body, kind(kinds[1]), 1, at + np.dtype(fields).itemsize)[0])
                fields += [(f"#{name}", kind(kinds[1])), (name, kind(kinds[2]), (length,))]
            else:
                fields.append((name, kind(kinds[0])))
        record = np.dtype(fields)
        rows = np.frombuffer(body, record, max(1, min(count, most, (body.nbytes - at) // record.itemsize)), at)
        for name in (name for name in record.names or () if name[0] == "#"):
            rows = rows[: next(iter(np.flatnonzero(rows[name] != rows[name][0])), len(rows))]
        at, count, most = at + rows.nbytes, count - len(rows), 8 * len(rows)
        yield rows, at


def _elements(content: bytes, place: str) -> tuple[dict[str, list[Array]], list[str]]:
    """The records of vertices and faces, and the names of the other elements."""
    content = content if re.search(rb"\sformat\s+binary", content[:10_000]) else text_of(content).encode() + b"\n"
    if not (end := re.search(rb"(?m)^\s*end_header[ \t]*\r?\n", content)):
        raise Damaged("end_header is missing")
    header, rest = content[: end.start()].decode("latin-1"), content[end.end() :]
    order = "<" if "binary_little" in header else ">" if "binary_big" in header else ""
    body = np.frombuffer(rest, np.uint8) if order else numbers_of(rest)
    runs, others, at = dict[str, list[Array]](vertex=[], face=[]), [], 0
    for name, count, lines in re.findall(r"(?ms)^\s*element\s+(\S+)\s+(\d+)(.*?)(?=^\s*element|\Z)", header):
        check_count(int(count), place)
        if int(count) and (runs.get(name) or re.match(r"tristrip|tetra|hexa|cell|polygon|range_grid", name)):
            raise Unread(f"has a list of {name}, which is not read; save it with one list of faces, as MeshLab can")
        others += [name] * (name not in runs and int(count) > 0)
        properties = [line.split() for line in re.findall(r"(?m)^\s*property\s+(.*)", lines)]
        for rows, after in _rows(body, at, int(count), properties, order) if name in runs or at < body.nbytes else ():
            runs.get(name, []).append(rows)
            at = after
    if rest[at:].strip(b" \r\n\0") if order else at < body.nbytes:
        raise Damaged("it holds more numbers than it announces")
    return runs, others


def read_ply(content: bytes, place: str) -> Contents:
    with damaged_if_failing("its data do not match its header"):
        runs, others = _elements(content, place)
        nodes = np.vstack([np.column_stack([rows[axis] for axis in "xyz"]) for rows in runs["vertex"]]).astype(float)
        triangles, parts = [np.empty((0, 3), int)], dict[str, list[Array]]()
        for rows in runs["face"]:
            names = rows.dtype.names or ()
            polygons = positions(
                np.arange(len(nodes)), rows[next(n for n in names if n.startswith("vertex_ind"))], "vertex"
            )
            own = [polygons] if polygons.shape[1] == 3 else [triangulated(nodes, row, place) for row in polygons]
            counts = [1] if polygons.shape[1] == 3 else list(map(len, own))
            triangles += own
            for name in (name for name in names if rows[name].ndim == 1 and name[0] != "#"):
                parts.setdefault(name, []).append(np.repeat(rows[name].astype(float), counts))
    block, data = Block("triangle", np.vstack(triangles)), {name: np.concatenate(own) for name, own in parts.items()}
    colours = [data[name] for name in (*COLOURS, "alpha") if name in data and data.keys() >= set(COLOURS)]
    groups = colour_groups(np.column_stack(colours), np.arange(len(block.rows))) if colours else []
    unused = [name for name in runs["vertex"][0].dtype.names or () if not re.fullmatch(r"n?[xyz]|#.*", name)]
    notes = remark("These properties of its vertices are not used: {}.", unused)
    notes += remark("These elements are not used: {}.", others)
    return with_data(Contents(nodes, [block], groups, notes), data, data if len(data) == 1 else ())
