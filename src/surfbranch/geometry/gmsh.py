"""Reading Gmsh files of format 2.2 and 4.1."""

import re
import struct
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError

FACET_TYPES = {"triangle": "line", "triangle6": "line3", "tetra": "triangle", "tetra10": "triangle6"}


class GmshFile(NamedTuple):
    """Nodes in space, the cells of the highest dimension, and the physical groups one dimension lower."""

    dimension: int
    nodes: Array
    cells: Array
    groups: dict[int, Array]
    """The corners of each group's elements, by the group's number."""
    names: dict[int, str]


def read_gmsh(content: bytes, place: str) -> GmshFile:
    header = re.search(rb"\$MeshFormat\s+(\S+) ([01]) ([48])\s", content)
    if header is None:
        raise InputError(f"{place} is not a Gmsh mesh, or is truncated: it has no $MeshFormat")
    version = header[1].decode(errors="replace")
    if version not in ("2", "2.1", "2.2", "4.1"):
        raise InputError(f"{place} has Gmsh format {version}; save it in format 2.2 or 4.1")
    for section in ("Nodes", "Elements"):
        if f"$End{section}".encode() not in content:
            raise InputError(f"{place} is truncated: $End{section} is missing")
    try:
        import meshio
    except ImportError:
        raise InputError(f"{place} cannot be read without meshio: pip install meshio") from None

    # meshio keeps one physical group of each entity, and fails if only some entities have one.
    # So it gets the file without its entities, and they are read here.
    entities = re.search(rb"\$Entities\r?\n(.*?)\$EndEntities", content, re.DOTALL)
    try:
        with tempfile.TemporaryDirectory() as folder:
            stripped = Path(folder, "mesh.msh")
            stripped.write_bytes(content[: entities.start()] + content[entities.end() :] if entities else content)
            mesh = meshio.gmsh.read(stripped)
        owners = _entity_groups(entities[1], header[2] == b"1", int(header[3])) if entities else None
    except (meshio.ReadError, ValueError, LookupError, OverflowError, MemoryError, struct.error) as error:
        raise InputError(f"{place} is damaged or truncated ({str(error) or type(error).__name__})") from None
    if any(block.data.min(initial=0) < 0 for block in mesh.cells) or not np.isfinite(mesh.points).all():
        raise InputError(f"{place} is damaged: an element names a node that is missing or not finite")

    dimension = max((block.dim for block in mesh.cells), default=0)
    if dimension < 2:
        raise InputError(f"{place} has no triangles or tetrahedra; put the domain itself in a physical group too")
    types = sorted({block.type for block in mesh.cells if block.dim == dimension})
    if len(types) > 1 or types[0] not in FACET_TYPES:
        raise InputError(
            f"{place} has cells of type {', '.join(types)}; use triangles or tetrahedra, all of first or second order"
        )
    cells = np.concatenate([block.data for block in mesh.cells if block.dim == dimension]).astype(np.int64)
    groups = _facet_groups(mesh, dimension, owners)
    return GmshFile(dimension, mesh.points, cells, groups, _names(content, dimension - 1))


def _facet_groups(mesh: Any, dimension: int, owners: dict[tuple[int, int], list[int]] | None) -> dict[int, Array]:
    blocks: dict[int, list[Array]] = {}
    tags = mesh.cell_data.get("gmsh:physical" if owners is None else "gmsh:geometrical", [])
    for block, labels in zip(mesh.cells, tags, strict=False):
        if block.type not in FACET_TYPES.values() or block.dim != dimension - 1:
            continue
        for label in np.unique(labels).tolist():
            for group in [label] if owners is None else owners.get((block.dim, label), []):
                # A negative number is the same group with its elements reversed.
                blocks.setdefault(abs(group), []).append(block.data[labels == label, :dimension])
    return {group: np.concatenate(rows).astype(np.int64) for group, rows in sorted(blocks.items()) if group}


def _names(content: bytes, dimension: int) -> dict[int, str]:
    section = re.search(rb"\$PhysicalNames(.*?)\$EndPhysicalNames", content, re.DOTALL)
    rows = re.findall(r'(?m)^\s*(\d)[ \t]+(\d+)[ \t]+"(.*)"', section[1].decode(errors="replace")) if section else []
    return {int(number): name for owner, number, name in rows if int(owner) == dimension}


def _entity_groups(section: bytes, binary: bool, size_bytes: int) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, keyed by its dimension and number."""
    words = [] if binary else section.split()
    size, cursor = "Q" if size_bytes == 8 else "I", 0

    def take(code: str, count: int = 1) -> list[Any]:
        nonlocal cursor
        layout = f"={count}{code}"
        start, cursor = cursor, cursor + (struct.calcsize(layout) if binary else count)
        if binary:
            return list(struct.unpack_from(layout, section, start))
        return [(float if code == "d" else int)(word) for word in words[start:cursor]]

    groups = {}
    for dimension, count in enumerate(take(size, 4)):
        for _ in range(count):
            number = take("i")[0]
            take("d", 6 if dimension else 3)
            groups[dimension, number] = take("i", take(size)[0])
            if dimension:
                take("i", take(size)[0])
    return groups
