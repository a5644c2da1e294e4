"""The contents of a file that is no image. Its format is told from its contents, or else its suffix."""

import re
from pathlib import Path

import numpy as np

from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import Contents, Damaged, check_count
from surfbranch.geometry.files.formats import gmsh
from surfbranch.geometry.files.formats.abaqus import read_abaqus
from surfbranch.geometry.files.formats.facets import read_obj, read_stl
from surfbranch.geometry.files.formats.others import formats_of, read_other
from surfbranch.geometry.files.formats.ply import read_ply
from surfbranch.geometry.files.formats.step import read_step
from surfbranch.text import text_of

# These may take their data from other files, so their own bytes do not tell whether they have changed.
WITH_SIDE_FILES = ".inp", ".xdmf", ".xmf", ".node", ".ele", ".xml"
CONVERSIONS = {
    r"geo": "is a Gmsh script, which is never run; mesh it with `gmsh -3 -order 2 {name}`, and give {stem}.msh",
    r"jpe?g|webp": "is an image whose compression blurs its labels; save the segmentation as PNG or TIFF",
    r"bmp|gif|nii|nrrd|mha|mrc|npy": "is not read; save its labels as PNG or TIFF",
    r"ig(e)?s|brep|sldprt|f3d|fcstd|x_t|sat|ipt|dxf|dwg": "is not read; export it as STEP",
    r"vtp|3mf|gl(b|tf)|blend|dae": "is not read; export its surface as STL, OBJ or PLY",
}


def _parse(path: Path, content: bytes, place: str) -> Contents:
    suffix = path.suffix.lower()
    for pattern, cure in CONVERSIONS.items():
        if re.fullmatch(pattern, suffix[1:]):
            raise InputError(f"{place} {cure.format(name=path.name, stem=path.stem)}")
    if not content.strip():
        raise InputError(f"{place} is empty or truncated")
    head = text_of(content[:100]).lstrip()
    if gmsh.SIGNATURE.search(content) or re.match(r"\$(MeshFormat|NOD|Comments)", head):
        binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s", content)
        return gmsh.read_gmsh(content if binary else text_of(content).encode(), place)
    if head.startswith("ISO-10303-21"):
        return read_step(content, place)
    if reader := {".stl": read_stl, ".obj": read_obj, ".ply": read_ply}.get(suffix):
        return reader(content, place)
    if suffix == ".inp" and not re.match(r"#|\d", head):
        return read_abaqus(path, place)
    if suffix == ".msh" and not head.startswith("("):
        raise InputError(f"{place} is not a Gmsh mesh, or is truncated: it has no $MeshFormat")
    if suffix in (".png", ".tif", ".tiff", ".step", ".stp"):
        raise InputError(f"{place} is damaged, or of another kind: it does not begin as a {suffix} file does")
    if not (formats := ["avsucd"] if suffix == ".inp" else formats_of(path, place)):
        raise InputError(
            f"{place} is of no known kind; give a volume mesh (such as .msh, .inp, .vtu, .xdmf or .mesh), a surface "
            "(.stl, .obj or .ply), a solid (.step) or a label image (.png or .tif), under its usual suffix"
        )
    return read_other(path, formats[0], place)


def read_contents(path: Path, content: bytes, place: str) -> Contents:
    try:
        contents = _parse(path, content, place)
        check_count(sum(len(rows) for _, rows in contents.blocks), place)
        for _, rows in contents.blocks:
            if rows.size and not 0 <= rows.min() <= rows.max() < len(contents.nodes):
                raise Damaged("an element uses a node that is missing")
        if not (np.abs(contents.nodes) < 1e100).all():
            raise Damaged("a node's coordinates are not finite")
    except Damaged as error:
        raise InputError(f"{place} is damaged or truncated: {error}; save it again") from None
    except OSError as error:
        raise InputError(f"{place} needs the file {error.filename}, which cannot be read ({error.strerror})") from None
    return contents
