"""From a file of any kind to the boundary of a region of it."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from surfbranch.errors import InputError
from surfbranch.geometry.cells.frame import SPACE, frame_of
from surfbranch.geometry.files.boundary import Boundary
from surfbranch.geometry.files.cells import Cells
from surfbranch.geometry.files.contents import MOST_BYTES, Contents
from surfbranch.geometry.files.formats.labels import READERS, read_labels
from surfbranch.geometry.files.meshing.filling import filled
from surfbranch.geometry.files.meshing.images import mesh_labels
from surfbranch.geometry.files.parsing import WITH_SIDE_FILES, read_contents
from surfbranch.geometry.files.pixels import Pixel, pixel_sizes, read_axes, read_pixel
from surfbranch.geometry.files.selection import Choice, Region
from surfbranch.geometry.files.topology import Topology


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
    return content[:4] in READERS


def _image(content: bytes, place: str, region: Region, pixel: Pixel, axes: str) -> Contents:
    labels = read_labels(content, place, axes)
    sizes, notes, warnings = pixel_sizes(pixel, labels.calibration, place)
    try:
        contents = mesh_labels(labels, region, sizes, place)
    except InputError as error:
        # What is odd about the file may be the cause.
        error.args = (". ".join([str(error), *(text.removesuffix(".") for text in labels.warnings)]),)
        raise
    warnings += () if region.keys else ("The domain is the whole image, since no `region` is chosen.",)
    return contents._replace(
        notes=labels.notes + contents.notes + notes, warnings=labels.warnings + contents.warnings + warnings
    )


@lru_cache(maxsize=1)
def _topology(path: Path, content: bytes, place: str, region: Region, pixel: Pixel, axes: str = "") -> Topology:
    """The last one is kept, since each variant of a sweep asks for it."""
    image = is_image(content)
    contents = _image(content, place, region, pixel, axes) if image else read_contents(path, content, place)
    cells = Cells(contents, place)
    if not (frame := frame_of(cells.nodes[np.unique(cells.corners)], cells.dimension)):
        contents = filled(contents, cells, place)
        cells = Cells(contents, place)
    return Topology(contents, cells, frame or SPACE, place)


def read_boundary(
    path: Path, region: Region, pixel: Any = None, choices: Sequence[Choice] = (), axes: Any = None
) -> Boundary:
    place = f"file: {path}"
    content = read_bytes(path, place)
    if not is_image(content):
        for key in (key for key, given in (("pixel", pixel), ("axes", axes)) if given is not None):
            raise InputError(f"{key}: applies to images only, and {path.name} is none; coordinates are the file's own")
        read = _topology.__wrapped__ if path.suffix.lower() in WITH_SIDE_FILES else _topology
        return Boundary(read(path, content, place, Region(), ()), region, choices)
    return Boundary(_topology(path, content, place, region, read_pixel(pixel), read_axes(axes)), Region(), choices)
