"""STEP solids, meshed by Netgen with curved cells."""

import re
from pathlib import Path

import numpy as np

from surfbranch.errors import InputError
from surfbranch.geometry.cells.isolation import MesherFailure, isolated
from surfbranch.geometry.files.contents import Block, Contents, Group, Unread, by_value, library, remark

MILLIMETRES = {"": 1e3, "KILO": 1e6, "DECI": 100.0, "CENTI": 10.0, "MILLI": 1.0, "MICRO": 1e-3, "NANO": 1e-6}
SHAPE = r"SHAPE_REPRESENTATION\w*\('|(?<!\w)REPRESENTATION\('.*SHAPE_REPRESENTATION\(\)"
SOLID = r"(?<!\w)(MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP|TESSELLATED_SOLID|CSG_SOLID)\("


def _units(entities: dict[str, str], place: str) -> dict[float, str]:
    """The units of length in which the file's shapes are given: their sizes in millimetres, and their names."""

    def length(entity: str) -> tuple[float, str]:
        if "CONVERSION_BASED_UNIT" in entity:
            name, measure = re.findall(r"CONVERSION_BASED_UNIT\('([^']*)',(#\d+)", entity)[0]
            factor, unit = re.findall(r"MEASURE\(([^)]*)\),(#\d+)", entities[measure])[0]
            return float(f"{float(factor) * length(entities[unit])[0]:.12g}"), name.lower()
        prefix = re.findall(r"SI_UNIT\(\W(\w*)\W?,\.METRE", entity)[0]
        return MILLIMETRES[prefix], f"{prefix.lower()}metre"

    # A representation names its context last. Others than those of shapes hold properties, or nothing.
    shapes = [re.findall(r"#\d+", entity)[-1:] for entity in entities.values() if re.search(SHAPE, entity)]
    texts = ";".join(entities.get(name, "") for names in shapes for name in names) or ";".join(entities.values())
    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\((?:'[^']*',)*\((.*?)\)", texts)
    try:
        used = sorted({entities[name] for context in contexts for name in context.split(",")})
        return dict(length(entity) for entity in used if "LENGTH_UNIT" in entity)
    except (LookupError, ValueError, RecursionError):
        raise InputError(f"{place} has a unit of length that is not understood; export it in millimetres") from None


def _mesh(content: bytes, unit: float, solids: int, place: str) -> Contents:
    """OpenCASCADE converts to millimetres, of which the `unit` has so many. The file defines so many `solids`."""
    from netgen import occ

    from surfbranch.geometry.cells.cad import curved_mesh, elements

    Path("solid.step").write_bytes(content)
    try:
        shape = occ.OCCGeometry("solid.step").shape
        parts = list(shape.solids) or list(shape.faces)
    except Exception:
        parts = []
    if not parts:
        raise InputError(f"{place} holds neither solids nor faces that can be read; export the solid as AP214 or STL")
    warnings = []
    if len(shape.solids) < solids:
        warnings.append(f"Only {len(shape.solids)} of its {solids} solids could be read; export it again as AP214.")
    if len(shape.solids) and (free := set(shape.faces) - {face for solid in parts for face in solid.faces}):
        warnings.append(f"{len(free):,} of its faces belong to no solid, and are left out; make solids of them.")
    curves = set(shape.edges) - {edge for face in shape.faces for edge in face.edges}
    notes = [f"{len(curves):,} of its curves belong to no face, and are left out."] * bool(curves)
    dimension, (low, high) = 3 if len(shape.solids) else 2, np.array([list(p) for p in shape.bounding_box])
    size = 2.0 ** np.ceil(np.log2((high - low).max()))
    shape = (occ.Glue(parts) if len(parts) > 1 else parts[0]).Scale((0, 0, 0), 1 / size)
    mesh, misfit = curved_mesh(shape, dimension, whole=True, plane=False)
    (facets, faces), (cells, bodies) = elements(mesh, dimension - 1), elements(mesh, dimension)
    names = {n: name for n, name in enumerate(mesh.GetRegionNames(dim=dimension), 1) if name != "default"}
    words, families = ("edge", "face", "solid")[dimension - 2 :], ("line", "triangle", "tetra")[dimension - 2 :]
    groups = [Group((f"{words[0]}{n}",), None, own) for n, own in by_value(faces, np.arange(len(faces)))]
    for n, own in by_value(bodies, len(faces) + np.arange(len(bodies))):
        groups.append(Group(tuple(filter(None, [names.get(n), f"{words[1]}{n}"]))[::-1], None, own))
    if dimension == 3 and len(shape.solids) > len(parts):
        warnings.append(f"Its {len(parts)} solids overlap, and were cut into {len(shape.solids)}.")
    notes.append(f"It was meshed with {len(cells):,} cells.")
    blocks = [Block(families[0], facets), Block(families[1], cells)]
    nodes = np.array(mesh.Coordinates()) * size / unit
    return Contents(nodes, blocks, groups, (*notes,), (*warnings,), made=True, misfit=misfit)


def _plain(found: re.Match[str]) -> str:
    """Nothing for a space or a comment, and for a name only those signs that have no meaning outside it."""
    return re.sub(r"[^\w.']", "", found[0]) if found[0][0] == "'" else ""


def read_step(content: bytes, place: str) -> Contents:
    library("netgen", place, "ngsolve")
    if b"END-ISO-10303-21" not in content:
        raise InputError(f"{place} is truncated: END-ISO-10303-21 is missing")
    text = re.sub(r"(?s)'[^']*'|/\*.*?\*/|\s+", _plain, content.decode("latin-1"))
    entities = dict(re.findall(r"(#\d+)=([^;]*)", text))
    if "EXTERNAL_IDENTIFICATION_ASSIGNMENT(" in text and re.search(r"(?i)DOCUMENT_FILE\('[^']*\.ste?p'", text):
        raise Unread("is an assembly whose parts are in other files; export it as one file")
    units, solids = _units(entities, place), sum(bool(re.search(SOLID, entity)) for entity in entities.values())
    try:
        contents = isolated(_mesh, content, min(units) if len(units) == 1 else 1.0, solids, place)
    except MesherFailure as error:
        raise InputError(
            f"{place} could not be meshed: {error}; remove its smallest details, or mesh it in Gmsh"
        ) from None
    if len(units) > 1:
        mixed = remark("Its parts have different units ({}), and all lengths are taken in millimetres.", units.values())
        return contents._replace(warnings=contents.warnings + mixed)
    note = remark("Lengths are in the file's unit, the {}.", units.values()) or ("It names no unit of length.",)
    return contents._replace(notes=contents.notes + note)
