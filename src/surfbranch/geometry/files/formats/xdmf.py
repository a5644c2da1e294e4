"""XDMF files. meshio reads only those of one grid, and so none with the tags of DOLFIN or DOLFINx."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import (
    Contents,
    Damaged,
    Group,
    Unread,
    damaged_if_failing,
    library,
    numbers_of,
)
from surfbranch.geometry.files.elements import CORNERS
from surfbranch.geometry.files.formats.markup import tree_of
from surfbranch.geometry.files.grids import UNREADABLE, GridBuilder, joined, take_last_fields

# By the start of a topology's name.
KINDS = {"polyv": "polyvertex", "polyl": "polyline", "polyg": "polygon", "edg": "line", "tri": "triangle"}
KINDS |= {"qua": "quad", "tet": "tetra", "pyr": "pyramid", "wed": "wedge", "hex": "hexahedron"}
# The kinds in a mixed topology, with their numbers of nodes. Where that is 0, the list gives it.
MIXED = {1: ("polyvertex", 0), 2: ("polyline", 0), 3: ("polygon", 0), 4: ("triangle", 3), 5: ("quad", 4)}
MIXED |= {6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3), 35: ("quad", 9)}
MIXED |= {36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10), 39: ("pyramid", 13), 40: ("wedge", 15)}
MIXED |= {41: ("wedge", 18), 48: ("hexahedron", 20), 50: ("hexahedron", 27)}
MOST_DEPTH = 20


def _unread(what: str) -> Unread:
    return Unread(f"has {what}, which is not read; open it in ParaView, apply Tetrahedralize, and save that as VTU")


def _type(element: Element, default: str) -> str:
    key = "ItemType" if element.tag == "DataItem" else f"{element.tag}Type"
    return (element.get(key) or element.get("Type") or default).lower()


def _add_mixed(grid: GridBuilder, numbers: Array) -> None:
    listed, cells, at = numbers.astype(int).tolist(), [], 0
    while at < len(listed):
        if listed[at] not in MIXED:
            raise _unread(f"a cell of XDMF type {listed[at]}")
        size = MIXED[listed[at]][1]
        start, size = (at + 1, size) if size else (at + 2, max(listed[at + 1], 0))
        cells.append((list(MIXED).index(listed[at]), start, size))
        at = start + size
    which, starts, sizes = np.array(cells, dtype=int).reshape(-1, 3).T
    grid.add_mixed([kind for kind, _ in MIXED.values()], which, starts, sizes, numbers)


class _File:
    def __init__(self, path: Path, content: bytes, place: str) -> None:
        self._folder, self._place, self.root, self._top = path.parent, place, tree_of(content), Element("")
        self._top.append(self.root)

    def _find(self, pointer: str) -> list[Element]:
        """The first of each tag that an XPath or an XPointer finds."""
        path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
        if steps := re.fullmatch(r"element\(((/\d+)+)\)", path):
            element = self._top
            for step in steps[1].split("/")[1:]:
                element = element[int(step) - 1]
            return [element]
        path, _, choice = path.partition("/*[self::")
        try:
            paths = [f".{path}/{tag}" for tag in re.findall(r"Topology|Geometry|Attribute", choice)] or [f".{path}"]
            return [next(one for one in self._top.iterfind(own) if not one.get("Reference")) for own in paths]
        except (SyntaxError, StopIteration, TypeError, KeyError):
            raise _unread(f"the reference {pointer.strip()}") from None

    def children(self, parent: Element, tag: str) -> Iterator[Element]:
        for child in parent:
            if child.tag == "include" and child.get("href"):
                raise _unread(f"an include of the file {child.get('href')}")
            if child.tag == "include":
                yield from (found for found in self._find(child.get("xpointer", "")) if found.tag == tag)
            elif child.tag == tag and (reference := child.get("Reference")):
                yield from self._find(child.text or "" if reference == "XML" else reference)
            elif child.tag == tag:
                yield child

    def _stored(self, text: str) -> Array:
        name, _, key = text.rpartition(":")
        if not (file := self._folder / name).is_file():
            raise InputError(f"{self._place} needs the file {file}, which is missing; keep the two together")
        try:
            with library("h5py", self._place).File(file, "r") as store:
                return np.asarray(store[key][()])
        except (OSError, KeyError):
            raise Damaged(f"{key} cannot be read from {name}") from None

    def _values(self, item: Element) -> Array:
        form, text = item.get("Format", "XML").upper(), (item.text or "").strip()
        if _type(item, "uniform") != "uniform" or form not in ("XML", "HDF", "BINARY") or item.get("Compression"):
            raise _unread(f"a DataItem with {', '.join(f'{key}={value}' for key, value in item.items())}")
        shape = [int(word) for word in item.get("Dimensions", "").split()]
        kind = (item.get("NumberType") or item.get("DataType") or "Float").lower()
        if form == "BINARY":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            code = order + kind[0].replace("c", "i") + ("1" if "char" in kind else item.get("Precision", "4"))
            values = np.fromfile(self._folder / text, code, math.prod(shape), offset=int(item.get("Seek", 0)))
        else:
            values = numbers_of(text) if form == "XML" else self._stored(text)
        if shape and values.size != math.prod(shape):
            raise Damaged(f"a DataItem has {values.size:,} numbers, and announces {math.prod(shape):,}")
        return values.reshape(shape or values.shape)

    def items(self, parent: Element) -> list[Array]:
        return [self._values(item) for item in self.children(parent, "DataItem")]

    def _nodes(self, geometry: Element) -> Array:
        if (kind := _type(geometry, "xyz")) not in ("xyz", "xy", "x_y_z", "x_y"):
            raise _unread(f"a geometry of the type {kind.upper()}")
        items = self.items(geometry)
        nodes = np.column_stack([x.ravel() for x in items]) if "_" in kind else items[0]
        nodes = nodes if nodes.ndim == 2 and nodes.shape[1] in (2, 3) else nodes.reshape(-1, len(kind))
        origin = numbers_of(geometry.get("Origin", ""))
        return nodes + origin[: nodes.shape[1]] if len(origin) else nodes

    def _add_cells(self, grid: GridBuilder, topology: Element) -> None:
        name = _type(topology, "")
        kind = next((kind for start, kind in KINDS.items() if name.startswith(start)), "")
        if not (kind or name == "mixed") or "spectral" in name or topology.get("Order"):
            raise _unread(f"a topology of the type {name}" + " in an Order of its own" * bool(topology.get("Order")))
        shape = topology.get("NumberOfElements") or topology.get("Dimensions") or "-1"
        count, base = math.prod(map(int, shape.split())), int(topology.get("BaseOffset", 0))
        (rows,) = self.items(topology) or [np.arange(len(grid.nodes))]
        if name == "mixed":
            if base:
                raise _unread("a mixed topology with a BaseOffset")
            _add_mixed(grid, rows.ravel())
            if count not in (-1, grid.count):
                raise Damaged(f"a topology has {grid.count:,} cells, and announces {count:,}")
        elif rows.size:
            usual = len(CORNERS[kind]) if kind in CORNERS else rows.size // count
            width = topology.get("NodesPerElement") or name.partition("_")[2] or (*rows.shape, usual)[1]
            grid.add(kind, rows.reshape(-1, int(width)) - base)

    def _grid(self, element: Element) -> GridBuilder:
        geometries, topologies = (list(self.children(element, tag)) for tag in ("Geometry", "Topology"))
        if len(geometries) != 1 or len(topologies) != 1:
            raise _unread(f'a grid "{element.get("Name", "")}" without exactly one Geometry and one Topology')
        grid = GridBuilder(self._nodes(geometries[0]), self._place, element.get("Name", ""))
        self._add_cells(grid, topologies[0])
        if unit := geometries[0].get("Units"):
            grid.notes.append(f"Lengths are in the file's unit, {unit}.")
        for part in (*self.children(element, "Attribute"), *self.children(element, "Set")):
            name, where = part.get("Name", ""), part.get("Center", "Node") if part.tag != "Set" else _type(part, "")
            if part.tag == "Set" and where in ("cell", "node"):
                grid.groups.append(Group((name,), None, self.items(part)[0].ravel().astype(int), where == "node"))
            elif where.lower() == "cell" and not part.get("ItemType", "").startswith("Finite"):
                grid.data[name] = self.items(part)[0]
            elif where.lower() in ("face", "edge"):
                grid.warnings.append(f'"{name}" is given on the {where.lower()}s of cells, and makes no group.')
            else:
                grid.unused.append(name)
                if where.lower() == "node" and part.tag != "Set" and not part.get("ItemType"):
                    with suppress(*UNREADABLE):
                        (grid.node_data[name],) = self.items(part)
        # This is how meshio keeps the names of a Gmsh file.
        for text in (part.text or "" for parent in (element, *self.root) for part in parent.iterfind("Information")):
            for name, dimension, number in re.findall(r'<map key="([^"]*)" dim="(\d)">(\d+)<', text):
                grid.names[name] = np.array([int(number), int(dimension)])
        return grid

    def grids(self, element: Element, depth: int = 0) -> list[GridBuilder]:
        kind = _type(element, "uniform") if element.tag == "Grid" else "tree"
        if depth > MOST_DEPTH or kind not in ("uniform", "tree", "collection"):
            raise _unread(f"a grid of the type {kind}" + " that holds itself" * (depth > MOST_DEPTH))
        if kind == "uniform":
            return [self._grid(element)]
        parts = [*self.children(element, "Domain"), *self.children(element, "Grid")]
        if element.get("CollectionType", "").lower() != "temporal" or len(parts) < 2:
            return [grid for part in parts for grid in self.grids(part, depth + 1)]
        grids = self.grids(parts[0], depth + 1)
        take_last_fields(grids, lambda: self.grids(parts[-1], depth + 1), len(parts))
        for grid in grids:
            grid.warnings.append(f"It holds {len(parts):,} times, and the mesh and its groups are those of the first.")
        return grids


def read_xdmf(path: Path, content: bytes, place: str) -> Contents:
    with damaged_if_failing("its data do not match their descriptions"):
        file = _File(path, content, place)
        return joined(file.grids(file.root))
