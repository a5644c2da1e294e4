"""The contents of a file that is no image. Its format is told from its contents, or else its suffix."""

import re
from pathlib import Path

import numpy as np

from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import Contents, Damaged, Unread, check_count
from surfbranch.geometry.files.formats import gmsh, off
from surfbranch.geometry.files.formats.abaqus import read_abaqus
from surfbranch.geometry.files.formats.dolfin import read_dolfin
from surfbranch.geometry.files.formats.facets import read_obj, read_stl
from surfbranch.geometry.files.formats.foreign import ANY_KIND, check_head, check_suffix
from surfbranch.geometry.files.formats.medit import read_medit
from surfbranch.geometry.files.formats.nastran import read_nastran
from surfbranch.geometry.files.formats.others import formats_of, read_other
from surfbranch.geometry.files.formats.ply import read_ply
from surfbranch.geometry.files.formats.step import read_step
from surfbranch.geometry.files.formats.tetgen import read_tetgen
from surfbranch.geometry.files.formats.vtk_legacy import read_vtk_legacy
from surfbranch.geometry.files.formats.vtk_xml import read_vtk_xml
from surfbranch.geometry.files.formats.xdmf import read_xdmf
from surfbranch.text import text_of

NASTRAN, TETGEN = (".bdf", ".nas", ".fem"), (".node", ".ele", ".face", ".edge", ".poly")
# These may take their data from other files, so their own bytes do not tell whether they have changed.
WITH_SIDE_FILES = ".inp", ".xdmf", ".xmf", ".xml", ".gz", ".pvtu", ".pvtp", ".pvd", ".vtm", ".dat", *NASTRAN, *TETGEN
# A file with one of these suffixes is not of their format unless it has this.
MARKS = {
    r"msh": "$MeshFormat",
    r"mesh": "MeshVersionFormatted",
    r"vtk": "first line # vtk DataFile",
    r"p?vt[upm]|pvd": "<VTKFile>",
    r"xd?mf": "<Xdmf>",
    r"xml": "<dolfin>",
    r"ply": "first line ply",
    r"inp": "*NODE",
    r"png|tiff?|ste?p": "signature of that format",
}
HEAD = 2**16


def _by_contents(path: Path, content: bytes, head: str, place: str) -> Contents | None:
    if gmsh.SIGNATURE.search(content) or re.match(r"\$(MeshFormat|NOD|Comments)", head):
        binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s", content)
        return gmsh.read_gmsh(content if binary else text_of(content).encode(), place)
    if head.startswith("ISO-10303-21"):
        return read_step(content, place)
    if re.match(r"(?i)#\s*vtk\s+DataFile", head):
        return read_vtk_legacy(content, place)
    if re.match(r"(?i)ply\s", head):
        return read_ply(content, place)
    root = re.match(r"(?s)(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^[>]*(?:\[.*?\])?\s*>\s*)*+<(\w+)", head)
    if reader := root and {"VTKFile": read_vtk_xml, "Xdmf": read_xdmf, "dolfin": read_dolfin}.get(root[1]):
        return reader(path, content, place)
    head = re.sub(r"#.*", "", head).lstrip()
    if re.match(rf"{off.KEYWORD}[\s\d]", head):
        return off.read_off(content, place)
    return read_medit(content, place) if head.lower().startswith("meshversionformatted") else None


def _parse(path: Path, content: bytes, place: str) -> Contents:
    suffix, start = path.suffix.lower(), content[:HEAD]
    # The zeros of binary data must not make a text before them look like UTF-16.
    head = text_of(start if 0 in start[:4] else start.partition(b"\0")[0]).lstrip()
    if not content.strip():
        raise InputError(f"{place} is empty or truncated")
    if contents := _by_contents(path, content, head, place):
        return contents
    check_head(head, suffix)
    check_suffix(path)
    if path.name.lower().endswith(".xml.gz"):
        return read_dolfin(path, content, place)
    if reader := {".stl": read_stl, ".obj": read_obj, ".off": off.read_off}.get(suffix):
        return reader(content, place)
    if suffix in TETGEN:
        return read_tetgen(path, place)
    if suffix == ".inp" and re.search(r"(?im)^\s*\*\s*(node|include|part|heading)", text_of(content)):
        return read_abaqus(path)
    if suffix in NASTRAN or re.search(r"(?m)^(BEGIN +BULK|GRID\*?[ ,\t]+\d+[ ,\t])", head):
        return read_nastran(path, place)
    if (suffix == ".inp" and re.match(r"#|\d", head)) or (suffix == ".msh" and head.startswith("(")):
        return read_other(path, content, "avsucd" if suffix == ".inp" else "ansys", place)
    for pattern, mark in MARKS.items():
        if re.fullmatch(pattern, suffix[1:]):
            raise Unread(f"is of another kind than its suffix says, or is truncated: it has no {mark}; {ANY_KIND}")
    if not (formats := formats_of(path, place)):
        raise Unread("is packed; unpack it with gunzip" if suffix == ".gz" else f"is of no known kind; {ANY_KIND}")
    return read_other(path, content, formats[0], place)


def read_contents(path: Path, content: bytes, place: str) -> Contents:
    try:
        contents = _parse(path, content, place)
        check_count(sum(len(rows) for _, rows in contents.blocks), place)
        for _, rows in contents.blocks:
            if rows.size and not 0 <= rows.min() <= rows.max() < len(contents.nodes):
                raise Damaged("an element uses a node that is missing")
        for group in (group for group in contents.groups if group.of_nodes and len(group.members)):
            if not 0 <= group.members.min() <= group.members.max() < len(contents.nodes):
                raise Damaged(f"the set {group.label} has a node that is missing")
        if not (np.abs(contents.nodes) < 1e100).all():
            raise Damaged("a node's coordinates are not finite")
    except Damaged as error:
        raise InputError(f"{place} is damaged or truncated: {error}; save it again") from None
    except Unread as error:
        raise InputError(f"{place} {error}") from None
    except OSError as error:
        raise InputError(f"{place} needs the file {error.filename}, which cannot be read ({error.strerror})") from None
    return contents
