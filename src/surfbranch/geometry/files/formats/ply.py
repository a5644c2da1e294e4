"""PLY files. meshio refuses the type names that many programs write, and elements other than vertices and faces."""

import re
from collections.abc import Iterator

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.files.contents import Block, Contents, Damaged, check_count, positions, with_data
from surfbranch.geometry.files.formats.facets import triangulated

TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}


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


def read_ply(content: bytes, place: str) -> Contents:
    if not (end := re.search(rb"end_header[ \t]*\r?\n", content)):
        raise Damaged("end_header is missing")
    header, at, runs = content[: end.start()].decode("latin-1"), 0, dict[str, list[Array]](vertex=[], face=[])
    order = "<" if "binary_little" in header else ">" if "binary_big" in header else ""
    try:
        rest = content[end.end() :]
        body = np.frombuffer(rest, np.uint8) if order else np.array(rest.split(), dtype=float)
        for name, count, lines in re.findall(r"(?ms)^element\s+(\S+)\s+(\d+)(.*?)(?=^element|\Z)", header):
            check_count(int(count), place)
            properties = [line.split() for line in re.findall(r"(?m)^property\s+(.*)", lines)]
            if found := list(
                _rows(body, at, int(count), properties, order) if name in runs or at < body.nbytes else ()
            ):
                runs[name], at = [rows for rows, _ in found], found[-1][1]
        nodes = np.vstack([np.column_stack([rows[axis] for axis in "xyz"]) for rows in runs["vertex"]]).astype(float)
        triangles, data = [np.empty((0, 3), int)], dict[str, list[Array]]()
        for rows in runs["face"]:
            names = rows.dtype.names or ()
            polygons = positions(
                np.arange(len(nodes)), rows[next(n for n in names if n.startswith("vertex_ind"))], "vertex"
            )
            triangles += [polygons] if polygons.shape[1] == 3 else [triangulated(nodes, row, place) for row in polygons]
            for name in (name for name in names if rows[name].ndim == 1 and name[0] != "#"):
                data.setdefault(name, []).append(np.repeat(rows[name].astype(float), polygons.shape[1] - 2))
    except (ValueError, TypeError, IndexError, StopIteration, ZeroDivisionError) as error:
        if type(error).__module__.startswith("surfbranch"):
            raise
        raise Damaged("its data do not match its header") from None
    contents = Contents(nodes, [Block("triangle", np.vstack(triangles))], [])
    return with_data(
        contents, {name: np.concatenate(parts) for name, parts in data.items()}, min(data) if len(data) == 1 else None
    )
