"""STEP solids, meshed by Netgen with curved cells."""

import re
from pathlib import Path

import numpy as np

from surfbranch.errors import InputError
from surfbranch.geometry.cells.isolation import MesherFailure, isolated
from surfbranch.geometry.files.contents import Block, Contents, Group, by_value, library

MILLIMETRES = {"": 1e3, "KILO": 1e6, "DECI": 100.0, "CENTI": 10.0, "MILLI": 1.0, "MICRO": 1e-3, "NANO": 1e-6}


def _millimetres(text: str, place: str) -> float:
    """The file's unit of length, from which OpenCASCADE converts. A file with several units is left in millimetres."""
    entities = dict(re.findall(r"(#\d+)=([^;]*)", re.sub(r"\s", "", text)))

    def length(entity: str) -> float:
        if "CONVERSION_BASED_UNIT" in entity:
            measure = entities[re.findall(r"#\d+", entity.partition("CONVERSION_BASED_UNIT")[2])[0]]
            factor, unit = re.findall(r"MEASURE\(([^)]*)\),(#\d+)", measure)[0]
            return float(factor) * length(entities[unit])
        return MILLIMETRES[re.findall(r"SI_UNIT\(\W(\w*)\W?,\.METRE", entity)[0]]

    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\((.*?)\)", ";".join(entities.values()))
    try:
        used = {entities[name] for context in contexts for name in context.split(",")}
        units = {length(entity) for entity in used if "LENGTH_UNIT" in entity}
    except (LookupError, ValueError, RecursionError):
        raise InputError(f"{place} has a unit of length that is not understood; export it in millimetres") from None
    return units.pop() if len(units) == 1 else 1.0


def _mesh(content: bytes, unit: float, place: str) -> Contents:
    from netgen import occ

    from surfbranch.geometry.cells.cad import curved_mesh

    Path("solid.step").write_bytes(content)
    try:
        shape = occ.OCCGeometry("solid.step").shape
        parts = list(shape.solids) or list(shape.faces)
    except Exception:
        parts = []
    if not parts:
        raise InputError(f"{place} is damaged, or holds neither solids nor faces; export the solid again")
    dimension, (low, high) = 3 if len(shape.solids) else 2, np.array([list(p) for p in shape.bounding_box])
    size = 2.0 ** np.ceil(np.log2((high - low).max()))
    shape = (occ.Glue(parts) if len(parts) > 1 else parts[0]).Scale((0, 0, 0), 1 / size)
    mesh = curved_mesh(shape, dimension, whole=True, plane=False)
    (facets, faces), (cells, bodies) = mesh.elements[dimension - 1], mesh.elements[dimension]
    words, families = ("edge", "face", "solid")[dimension - 2 :], ("line", "triangle", "tetra")[dimension - 2 :]
    groups = [Group((f"{words[0]}{n}",), None, own) for n, own in by_value(faces, np.arange(len(faces)))]
    for n, own in by_value(bodies, len(faces) + np.arange(len(bodies))):
        groups.append(Group(tuple(filter(None, [mesh.names.get(n), f"{words[1]}{n}"]))[::-1], None, own))
    note = f"It was meshed with {len(cells):,} cells."
    blocks = [Block(families[0], facets), Block(families[1], cells)]
    return Contents(mesh.nodes * size / unit, blocks, groups, (note,), made=True, misfit=mesh.misfit)


def read_step(content: bytes, place: str) -> Contents:
    library("netgen", place, "ngsolve")
    if b"END-ISO-10303-21" not in content:
        raise InputError(f"{place} is truncated: END-ISO-10303-21 is missing")
    try:
        return isolated(_mesh, content, _millimetres(content.decode("latin-1"), place), place)
    except MesherFailure as error:
        raise InputError(
            f"{place} could not be meshed: {error}; remove its smallest details, or mesh it in Gmsh"
        ) from None
