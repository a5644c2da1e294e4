"""The formats that meshio reads, and what it would leave out of them."""

import gzip
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np

from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import Contents, Damaged, Group, Unread, library
from surfbranch.geometry.files.elements import CORNERS, dimension_of
from surfbranch.geometry.files.formats import medit
from surfbranch.geometry.files.formats.foreign import PARAVIEW
from surfbranch.geometry.files.grids import GridBuilder, joined

# By format, patterns for what meshio would misread without a word.
MISREAD = {
    "ansys": {
        rb"(?s)\A(?=.*\(\s*12\s*\(0 +1 +0*[1-9a-fA-F]).*\(\s*(20|30)?13\s*\(0*[1-9a-f]": "cells given by faces",
        rb"\(\s*(20|30)?12\s*\(\w+ \w+ \w+ \w+ 0\)\s*\(": "a zone of mixed cells",
    },
    "tecplot": {rb"(?ims)^\s*ZONE\b(?!TYPE).*^\s*ZONE\b(?!TYPE)": "several zones"},
    "su2": {rb"(?s)NDIME.*NDIME": "several zones"},
    "mdpa": {rb"(?s)Begin Nodes.*Begin Nodes": "several lists of nodes"},
    "permas": {
        rb"(?is)\$COOR.*\$COOR": "several lists of nodes",
        rb"(?i)\$COOR .*(CYL|SPH|RSYS)": "a coordinate system",
    },
    "wkt": {rb"(?s)TIN.*TIN": "several surfaces"},
}
# The same for the groups and conditions that it would drop.
DROPPED = {
    "exodus": {rb"elem_ss\d": "side sets", rb"connect2": "names and numbers of element blocks"},
    "mdpa": {rb"Begin (SubModelPart|Mesh)": "model parts"},
    "permas": {rb"(?i)\$[NE]SET": "sets"},
    "h5m": {rb"MATERIAL_SET|NEUMANN_SET|DIRICHLET_SET": "sets"},
    "netgen": {rb"\nidentifications\s+[1-9]": "periodic pairs"},
    "cgns": {rb"ZoneBC": "boundary conditions"},
}
# meshio reads on for ever if these files end too soon.
ENDS = {"ansys": rb"\)\s*\Z", "mdpa": rb"End Nodes"}


def formats_of(path: Path, place: str) -> list[str]:
    known = library("meshio", place).extension_to_filetypes
    names = known.get("".join(path.suffixes[-2:]).lower()) or known.get(path.suffix.lower(), [])
    return [name for name in names if name != "svg"]


def _load(path: Path, name: str, place: str) -> tuple[Any, list[str]]:
    """Also the warnings that meshio prints. Its own `read` ends the process if it fails."""
    meshio, printed = library("meshio", place), io.StringIO()
    with suppress(AttributeError):
        # meshio 5.3.5 lacks these entries, and fails on the files that need them.
        meshio._mesh.topological_dimension |= {"wedge15": 3, "pyramid13": 3}
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(printed), redirect_stderr(printed):
            mesh = getattr(meshio, name).read(str(path))
    except ImportError as error:
        raise InputError(f"{place} cannot be read without {error.name}: pip install {error.name}") from None
    except Exception as error:
        raise Unread(
            f"cannot be read in the format {name} ({str(error)[:200] or type(error).__name__}). It is of another kind, "
            "or truncated, or uses a part of that format which meshio does not read; save it as VTU, or as STL"
        ) from None
    plain = re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue())
    return mesh, [" ".join(text.split()) for text in plain.split("Warning:") if text.strip()]


def _misread(path: Path, content: bytes, name: str, place: str) -> Iterator[str]:
    yield from (what for pattern, what in MISREAD.get(name, {}).items() if re.search(pattern, content))
    if name == "mdpa" and (nodes := re.search(rb"(?s)Begin Nodes[^\n]*(.*?)End Nodes", content)):
        numbers = list(map(int, re.findall(rb"\n\s*(\d+)", nodes[1])))
        yield from ["nodes that are not numbered 1, 2, 3, ..."] * (numbers != list(range(1, len(numbers) + 1)))
    if name in ("cgns", "med", "h5m") and content.startswith(b"\x89HDF"):
        with suppress(OSError, KeyError), library("h5py", place).File(path, "r") as store:
            paths: list[str] = []
            store.visit(paths.append)
            if sum(key.endswith(("/GridCoordinates", "/ElementConnectivity")) for key in paths) > 2:
                yield "several zones or sections"
            if any(mesh.attrs.get("REP", 0) for mesh in store.get("ENS_MAA", {}).values()):
                yield "cylindrical or spherical coordinates"
            if name == "h5m" and store["tstt/nodes/coordinates"].attrs["start_id"] != 1:
                yield "nodes that are not numbered 1, 2, 3, ..."


def _sets(mesh: Any, name: str) -> Iterator[Group]:
    # Only the sets of FLAC3D count the cells through all blocks.
    starts = np.cumsum([0, *map(len, mesh.cells)]) * (name != "flac3d")
    for key, parts in mesh.cell_sets.items():
        own = [start + np.asarray(part) for start, part in zip(starts, parts, strict=False) if part is not None]
        yield Group((key,), None, np.concatenate([[], *own]))
    for key, members in mesh.point_sets.items():
        yield Group((key,), None, np.asarray(members, dtype=int), of_nodes=True)
    # A MED file names sets of families.
    for kind, tags in (
        ("cell_tags", mesh.cell_data.get("cell_tags")),
        ("point_tags", mesh.point_data.get("point_tags")),
    ):
        families = getattr(mesh, kind, {}) if tags is not None else {}
        for key in dict.fromkeys(key for keys in families.values() for key in keys):
            chosen = np.isin(np.hstack(tags), [tag for tag in families if key in families[tag]])
            yield Group((key,), None, np.flatnonzero(chosen), of_nodes=kind == "point_tags")


def _su2_names(content: bytes, dimension: int) -> dict[str, Any]:
    """meshio gives a marker that has a name the number after the last."""
    numbers, last = {}, 0
    for name in re.findall(r"(?m)^\s*MARKER_TAG=\s*(.*?)\s*$", content.decode(errors="replace")):
        last = numbers[name] = int(name) if name.isdigit() else last + 1
    if len(set(numbers.values())) < len(numbers):
        raise Unread("has markers with names beside markers with numbers; give them all names")
    return {name: np.array([number, dimension - 1]) for name, number in numbers.items() if not name.isdigit()}


def read_other(path: Path, content: bytes, name: str, place: str) -> Contents:
    with suppress(OSError, EOFError):
        content = gzip.decompress(content)
    if not re.search(ENDS.get(name, b""), content):
        raise Damaged("its last list is not closed")
    for what in _misread(path, content, name, place):
        raise Unread(f"has {what}, which meshio does not read in the format {name}; {PARAVIEW}")
    mesh, printed = _load(path, name, place)
    grid = GridBuilder(np.reshape(mesh.points, (len(mesh.points), -1 if len(mesh.points) else 3)), place)
    for cells in filter(len, mesh.cells):
        if (family := re.sub(r"\d+", "", cells.type)) not in CORNERS:
            raise Unread(f"has cells of type {cells.type}, which are not read; split them into tetrahedra")
        grid.add(family, np.asarray(cells.data))
    grid.data = {key: np.concatenate([[], *map(np.ravel, parts)]) for key, parts in mesh.cell_data.items()}
    grid.node_data = {key: np.asarray(values) for key, values in mesh.point_data.items()}
    grid.groups, grid.names = list(_sets(mesh, name)), mesh.field_data
    grid.unused = [key for key, values in mesh.point_data.items() if key != "point_tags" and np.any(values)]
    if name == "su2":
        grid.names = _su2_names(content, max((dimension_of(family) for family, _ in grid.blocks), default=0))
    for text in printed:
        if re.search(rf"(?i)know Gmf{medit.CELLS} ", text):
            raise Unread(f"has cells that are not read ({text}); save it as text, with the suffix .mesh")
        if "tags of string type" not in text:
            (grid.notes if name == "medit" and "know" in text else grid.warnings).append(f"meshio reports: {text}")
    for pattern, what in DROPPED.get(name, {}).items():
        grid.warnings += [f"Its {what} are not read; choose walls by `where`."] * bool(re.search(pattern, content))
    return joined([grid])
