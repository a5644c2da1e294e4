"""The formats that meshio reads."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import Block, Contents, Group, groups_by, library, with_data
from surfbranch.geometry.files.elements import CORNERS, dimension_of
from surfbranch.geometry.files.formats.facets import triangulated

# The arrays whose values are taken for the groups' numbers, if there are several. The first pattern that fits counts.
MAIN_ARRAYS = "physical", "ref$|entityids|material|tag|mark|region|label|domain|zone|group|name_to_read"
VTK_GRIDS = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}


def formats_of(path: Path, place: str) -> list[str]:
    known = library("meshio", place).extension_to_filetypes
    names = known.get("".join(path.suffixes[-2:]).lower()) or known.get(path.suffix.lower(), [])
    return [name for name in names if name not in ("gmsh", "svg")]


def _load(path: Path, name: str, place: str) -> Any:
    """meshio's own `read` prints, and ends the process if it fails."""
    module = {"dolfin-xml": "dolfin"}.get(name, name)
    meshio = library("meshio", place)
    with suppress(AttributeError):
        # meshio 5.3.5 lacks these entries, and fails on the files that need them.
        meshio.vtk._vtk_42.vtk_to_numpy_dtype_name |= {"vtktypeint64": "int64", "vtktypeint32": "int32"}
        meshio._mesh.topological_dimension |= {"wedge15": 3, "pyramid13": 3}
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return getattr(meshio, module).read(str(path))
    except ImportError as error:
        raise InputError(f"{place} cannot be read without {error.name}: pip install {error.name}") from None
    except FileNotFoundError as error:
        missing = error.filename or re.sub(r".*name = '(.*?)'.*", r"\1", str(error))
        raise InputError(f"{place} needs the file {missing}, which is missing; keep the two together") from None
    except Exception as error:
        raise InputError(
            f"{place} cannot be read in the format {name} ({str(error)[:200] or type(error).__name__}). It is damaged, "
            "or uses a part of that format which meshio does not read; save it as an unstructured VTU file, or as STL"
        ) from None


def _block(cells: Any, nodes: Array, place: str) -> tuple[Block, Array]:
    """Also the cell from which each row comes."""
    family = re.sub(r"vtk_\w+_|\d+|hedron(?<=tetrahedron)|rilateral", "", cells.type.lower())
    family, order = VTK_GRIDS.get(family, (family, slice(None)))
    if family == "polygon":
        parts = [triangulated(nodes, row, place) for row in np.asarray(cells.data, dtype=np.int64)]
        return Block("triangle", np.vstack(parts)), np.repeat(np.arange(len(parts)), list(map(len, parts)))
    if family not in CORNERS:
        raise InputError(f"{place} has cells of type {cells.type}, which are not read; split them into tetrahedra")
    return Block(family, np.asarray(cells.data, dtype=np.int64)[:, order]), np.arange(len(cells.data))


def _sets(mesh: Any, origins: Array, tags: Array | None, dimensions: Array) -> Iterator[Group]:
    starts = np.cumsum([0, *map(len, mesh.cells)])
    for name, parts in mesh.cell_sets.items():
        own = [start + np.asarray(part) for start, part in zip(starts, parts, strict=False) if part is not None]
        if not name.startswith("gmsh:"):
            yield Group((name,), None, np.flatnonzero(np.isin(origins, np.concatenate([[], *own]))))
    for name, members in mesh.point_sets.items():
        yield Group((name,), None, np.asarray(members, dtype=int), of_nodes=True)
    if tags is None:
        return
    # A MED file names sets of families, and a converted Gmsh file pairs of a number and a dimension.
    families = getattr(mesh, "cell_tags", {})
    for name in dict.fromkeys(name for names in families.values() for name in names):
        yield Group((name,), None, np.flatnonzero(np.isin(tags, [tag for tag in families if name in families[tag]])))
    for name, pair in mesh.field_data.items():
        if np.size(pair) == 2 and name not in mesh.cell_sets:
            number, dimension = np.ravel(pair)
            if len(members := np.flatnonzero((tags == number) & (dimensions == dimension))):
                yield Group((name,), None, members)


def read_other(path: Path, name: str, place: str) -> Contents:
    mesh = _load(path, name, place)
    nodes = np.asarray(mesh.points, dtype=float).reshape(len(mesh.points), -1) if len(mesh.points) else np.empty((0, 3))
    nodes, blocks, origins, first = np.pad(nodes, ((0, 0), (0, 3)))[:, :3], [], [np.empty(0, int)], 0
    for cells in filter(len, mesh.cells):
        block, origin = _block(cells, nodes, place)
        blocks.append(block)
        origins.append(first + origin)
        first += len(cells)
    data = {}
    for key, parts in mesh.cell_data.items():
        values = np.concatenate([[], *map(np.ravel, parts)])
        if len(values) == first and values.dtype.kind == "f" and groups_by(values):
            data[key] = values[np.concatenate(origins)]
    named = (key for pattern in MAIN_ARRAYS for key in data if re.search(pattern, key, re.IGNORECASE))
    main = next(named, next(iter(data)) if len(data) == 1 else None)
    dimensions = np.repeat([dimension_of(family) for family, _ in blocks], [len(rows) for _, rows in blocks])
    groups = list(_sets(mesh, np.concatenate(origins), data[main] if main else None, dimensions))
    return with_data(Contents(nodes, blocks, groups), data, main)
