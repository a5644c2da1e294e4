"""From a file of any kind to the boundary of a region of it. The kind is told from its contents, or else its suffix."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from surfbranch.checks import checked_number
from surfbranch.errors import InputError
from surfbranch.geometry import entries
from surfbranch.geometry.cells.frame import SPACE, frame_of
from surfbranch.geometry.files.boundary import Boundary
from surfbranch.geometry.files.cells import Cells
from surfbranch.geometry.files.contents import MOST_BYTES, Contents, Damaged, check_count
from surfbranch.geometry.files.formats import gmsh
from surfbranch.geometry.files.formats.abaqus import read_abaqus
from surfbranch.geometry.files.formats.facets import read_obj, read_stl
from surfbranch.geometry.files.formats.labels import SIGNATURES, read_labels
from surfbranch.geometry.files.formats.others import formats_of, read_other
from surfbranch.geometry.files.formats.ply import read_ply
from surfbranch.geometry.files.formats.step import read_step
from surfbranch.geometry.files.meshing.filling import filled
from surfbranch.geometry.files.meshing.images import mesh_labels
from surfbranch.geometry.files.selection import Choice, Region
from surfbranch.geometry.files.volume import Volume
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


def read_bytes(path: Path, place: str) -> bytes:
    try:
        if (size := path.stat().st_size) > MOST_BYTES:
            raise InputError(f"{place} has {size:,} bytes, and the limit is {MOST_BYTES:,}; coarsen it")
        content = path.read_bytes() if path.is_file() or path.is_dir() else b""
    except OSError as error:
        raise InputError(f"{place} cannot be read ({error.strerror})") from None
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{place} only points to its data; fetch that with `git lfs pull`")
    return content


def is_image(content: bytes) -> bool:
    return content[:4] in SIGNATURES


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


def _contents(path: Path, content: bytes, place: str) -> Contents:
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


@lru_cache(maxsize=1)
def _volume(path: Path, content: bytes, place: str, region: Region, pixel: tuple[float, ...]) -> Volume:
    """The last one is kept, since each variant of a sweep asks for it."""
    if is_image(content):
        labels = read_labels(content, place)
        if len(pixel) not in (0, 1, dimension := labels.values.ndim):
            raise InputError(f"pixel: {list(pixel)} must be one number, or {dimension} for this image")
        contents = mesh_labels(labels, region, np.full(dimension, pixel or 1.0), place)
        notes = () if pixel else ("Lengths are in pixels, since `pixel` is not given.",)
        warnings = () if region.keys else ("The domain is the whole image, since no `region` is chosen.",)
        contents = contents._replace(notes=contents.notes + notes, warnings=contents.warnings + warnings)
    else:
        contents = _contents(path, content, place)
    cells = Cells(contents, place)
    if not (frame := frame_of(cells.nodes[np.unique(cells.corners)], cells.dimension)):
        contents = filled(contents, cells, place)
        cells = Cells(contents, place)
    return Volume(contents, cells, frame or SPACE, place)


def read_boundary(path: Path, region: Region, pixel: Any = None, choices: Sequence[Choice] = ()) -> Boundary:
    place = f"file: {path}"
    content = read_bytes(path, place)
    if not is_image(content):
        if pixel is not None:
            raise InputError(f"pixel: applies to images only, and {path.name} is none; coordinates are the file's own")
        read = _volume.__wrapped__ if path.suffix.lower() in WITH_SIDE_FILES else _volume
        return Boundary(read(path, content, place, Region(), ()), region, choices)
    sizes = [] if pixel is None else [pixel] if np.ndim(pixel) == 0 else entries.sequence(pixel, "pixel")
    pixel = tuple(checked_number("pixel", size, positive=True) for size in sizes)
    return Boundary(_volume(path, content, place, region, pixel), Region(), choices)
