"""DOLFIN's XML meshes, with the markers in them and beside them. meshio reads only those of cells, from beside."""

import glob
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.files.contents import (
    Contents,
    Damaged,
    Group,
    Unread,
    by_value,
    damaged_if_failing,
    groups_by,
    numbers_of,
    positions,
)
from surfbranch.geometry.files.elements import FACET_FAMILIES
from surfbranch.geometry.files.formats.markup import tree_of
from surfbranch.geometry.files.grids import GridBuilder, joined

FAMILIES = {"triangle": "triangle", "tetrahedron": "tetra"}
MARKERS = "mesh_function", "meshfunction", "mesh_value_collection"


def _tree(content: bytes) -> Element:
    try:
        return tree_of(gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise Damaged("it cannot be unpacked") from None


def _table(parent: Element, keys: list[str]) -> Array:
    if len(parent) != int(parent.get("size", len(parent))):
        raise Damaged(f"its <{parent.tag}> does not have as many entries as it announces")
    text = " ".join(row.attrib[key] for row in parent for key in keys).replace("true", "1").replace("false", "0")
    # With NumPy 2, meshio writes np.int32(1) for 1.
    return numbers_of(re.sub(r"np\.\w+\(|\)", "", text)).reshape(len(parent), len(keys))


def _in_order(parent: Element, keys: list[str]) -> Array:
    table = _table(parent, ["index", *keys])
    return table[positions(table[:, 0], np.arange(len(table)), "index"), 1:]


def _markers(parent: Element, name: str) -> Iterator[tuple[str, Element]]:
    """The innermost lists of markers."""
    for child in (child for child in parent if child.tag not in ("vertices", "cells", "entity", "value")):
        own = name or ("marker" if child.tag == "domains" else child.get("name", ""))
        yield from list(_markers(child, own)) or [(own, child)] * (child.tag in MARKERS)


def _beside(path: Path) -> Iterator[tuple[str, Element]]:
    """The markers in files such as mesh_facet_region.xml, but for those of another mesh such as mesh_fine.xml."""
    stem, meshes = path.name.rpartition(".xml")[0] or path.stem, list[str]()
    files = {
        file.name.removesuffix(".gz").removesuffix(".xml")[len(stem) + 1 :]: file
        for suffix in (".xml.gz", ".xml")
        for file in path.parent.glob(f"{glob.escape(stem)}_*{suffix}")
    }
    for name in sorted(files):
        if not name.startswith(tuple(meshes)):
            try:
                root = _tree(files[name].read_bytes())
            except Damaged as error:
                raise Damaged(f"in {files[name].name}, {error}") from None
            if root.find("mesh") is None:
                yield from _markers(root, name)
            else:
                meshes.append(f"{name}_")


def _facets(sides: Array, values: Array, grid: GridBuilder) -> Array:
    """The corners of the facets that DOLFIN numbers. The file does not list them.

    It sorts them by their corners, and its old versions as they occur. In the wrong order, the markers of the
    boundary would be strewn over the inside, and would touch more nodes.
    """
    facets, firsts, counts = np.unique(sides, axis=0, return_index=True, return_counts=True)
    if len(facets) != len(values):
        return facets
    distinct, marker = np.unique(values, return_inverse=True)

    def scatter(order: Array) -> tuple[int, int]:
        """The inner facets that have another marker than most, and the nodes that each such marker touches."""
        inner = np.bincount(marker[counts[order] > 1], minlength=len(distinct))
        marked = marker != inner.argmax()
        return inner.sum() - inner.max(), len(np.unique(facets[order][marked] * len(distinct) + marker[marked, None]))

    old, new = scatter(order := np.argsort(firsts)), scatter(np.arange(len(facets)))
    if old[0] < new[0] and old[1] < new[1]:
        grid.warnings.append("Its facets are taken to be numbered as in old versions of DOLFIN; look at the walls.")
        return facets[order]
    if new[0] and old[::-1] < new[::-1]:
        grid.warnings.append("Its facets may be numbered as in old versions of DOLFIN; if so, save it as XDMF there.")
    return facets


def _marked(mesh: GridBuilder, cells: Array, name: str, markers: Element) -> GridBuilder:
    """`cells` have their corners in rising order, as DOLFIN keeps them. Side n of a cell faces its corner n."""
    grid, width = GridBuilder(mesh.nodes, mesh.place), cells.shape[1]
    dimension = min(int(markers.attrib["dim"]), width - 1)
    sides = np.stack([np.delete(cells, n, axis=1) for n in range(width)], axis=1)
    local = {width - 1: cells[:, None], width - 2: sides, 0: cells[:, :, None]}.get(dimension)
    # A refined mesh lists the parents of its cells as it does markers.
    if local is None or name.startswith("parent_"):
        grid.unused.append(name)
        return grid
    if markers.tag == "mesh_value_collection":
        table = _table(markers, ["cell_index", "local_entity", "value"])
        cell, entity = (positions(np.arange(local.shape[n]), table[:, n], ("cell", "side")[n]) for n in (0, 1))
        rows, values = local[cell, entity], table[:, 2]
    else:
        values = _in_order(markers, ["value"])[:, 0]
        rows = cells if dimension == width - 1 else np.arange(len(mesh.nodes))[:, None]
        rows = _facets(sides.reshape(-1, width - 1), values, grid) if dimension == width - 2 else rows
    if len(rows) != len(values):
        grid.warnings.append(f'The markers "{name}" are left out: they are {len(values):,} for {len(rows):,} elements.')
    elif dimension:
        grid.add(mesh.blocks[0].family if dimension == width - 1 else FACET_FAMILIES[width - 1], rows)
        grid.data[name] = values
    elif groups_by(values):
        grid.groups += [Group((f"{name}={n}",), None, own, True) for n, own in by_value(values, rows[:, 0])]
    return grid


def read_dolfin(path: Path, content: bytes, place: str) -> Contents:
    meshes = (root := _tree(content)).findall("mesh")
    if len(meshes) != 1:
        raise Unread(f"holds {len(meshes)} meshes of DOLFIN; give the file of one mesh, and keep its markers beside it")
    if (kind := meshes[0].get("celltype", "")) not in FAMILIES:
        raise Unread(f"has DOLFIN cells of the type {kind}, which are not read; save it with XDMFFile")
    with damaged_if_failing("a list of vertices, cells or markers has a wrong entry"):
        (vertices,), (cells,) = meshes[0].findall("vertices"), meshes[0].findall("cells")
        mesh = GridBuilder(_in_order(vertices, list("xyz"[: int(meshes[0].attrib["dim"])])), place)
        mesh.add(FAMILIES[kind], rows := _in_order(cells, [f"v{n}" for n in range(3 + (kind != "triangle"))]))
        if not len(rows):
            return joined([mesh])
        mesh.unused += [entry.get("name", "") for entry in root.iterfind(".//data_entry[array]")]
        known = ("vertices", "cells", "domains", "data")
        mesh.warnings += [f"Its <{part.tag}> is not read." for part in meshes[0] if part.tag not in known]
        found, ordered = [*_markers(root, ""), *_beside(path)], np.sort(rows.astype(int))
        return joined([mesh, *(_marked(mesh, ordered, name or "marker", markers) for name, markers in found)])
