"""From a file of any kind to the mesh of a region of it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from surfbranch.errors import InputError
from surfbranch.geometry.cells.frame import SPACE, frame_of
from surfbranch.geometry.files.boundary import Boundary
from surfbranch.geometry.files.cells import Cells
from surfbranch.geometry.files.contents import MOST_BYTES, Contents
from surfbranch.geometry.files.formats.labels import READERS, read_labels
from surfbranch.geometry.files.importing import Finished, finished
from surfbranch.geometry.files.meshing.filling import filled
from surfbranch.geometry.files.meshing.images import mesh_labels
from surfbranch.geometry.files.meshing.masks import Layout, layout_of
from surfbranch.geometry.files.parsing import WITH_SIDE_FILES, read_contents
from surfbranch.geometry.files.pixels import Pixel, pixel_sizes, read_axes, read_pixel
from surfbranch.geometry.files.selection import Choice, Region
from surfbranch.geometry.files.topology import Topology
from surfbranch.geometry.walls import Condition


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


@lru_cache(maxsize=2)
def _meshed_image(content: bytes, place: str, region: Region, pixel: Pixel, axes: str, layout: Layout) -> Topology:
    labels = read_labels(content, place, axes)
    sizes, notes, warnings = pixel_sizes(pixel, labels.calibration, place)
    try:
        contents = mesh_labels(labels, region, sizes, layout, place)
    except InputError as error:
        # What is odd about the file may be the cause.
        error.args = (". ".join([str(error), *(text.removesuffix(".") for text in labels.warnings)]),)
        raise
    warnings += () if region.keys else ("The domain is the whole image, since no `region` is chosen.",)
    notes, warnings = labels.notes + contents.notes + notes, labels.warnings + contents.warnings + warnings
    return _topology(contents._replace(notes=notes, warnings=warnings), place)


def _topology(contents: Contents, place: str) -> Topology:
    cells = Cells(contents, place)
    if not (frame := frame_of(cells.nodes[np.unique(cells.corners)], cells.dimension)):
        contents = filled(contents, cells, place)
        cells = Cells(contents, place)
    return Topology(contents, cells, frame or SPACE, place)


@lru_cache(maxsize=1)
def _file_topology(path: Path, content: bytes, place: str) -> Topology:
    """The last one is kept, since each variant of a sweep asks for it."""
    return _topology(read_contents(path, content, place), place)


class Source:
    """A file as it was read, with a study's choices. Its mesh also depends on what the model asks of it."""

    def __init__(
        self,
        path: Path,
        region: Region,
        pixel: Any = None,
        choices: Sequence[Choice] = (),
        axes: Any = None,
        rest: Condition | None = None,
    ) -> None:
        place = f"file: {path}"
        content = read_bytes(path, place)
        self._region, self._choices, self._rest = region, choices, rest
        self._finished: dict[tuple[frozenset[str], str], Finished] = {}
        self._read: Topology | partial[Topology]
        if is_image(content):
            self._read = partial(_meshed_image, content, place, region, read_pixel(pixel), read_axes(axes))
            return
        for key in (key for key, given in (("pixel", pixel), ("axes", axes)) if given is not None):
            raise InputError(f"{key}: applies to images only, and {path.name} is none; coordinates are the file's own")
        read = _file_topology.__wrapped__ if path.suffix.lower() in WITH_SIDE_FILES else _file_topology
        self._read = read(path, content, place)

    def boundary(self, names: Mapping[str, str] = MappingProxyType({})) -> Boundary:
        if isinstance(self._read, Topology):
            return Boundary(self._read, self._region, self._choices, self._rest)
        return Boundary(self._read(layout_of(self._choices, self._rest, names)), Region(), self._choices, self._rest)

    def finished(self, names: Mapping[str, str], field: str = "") -> Finished:
        """With the regions that `inside` is given, each by the key of its formula, and with the vectors of a field."""
        if names and any(choice.is_membrane for choice in self._choices):
            parted = frozenset().union(*self.finished({}).imported.compartments)
            names = {} if names.keys() <= parted else names
        if (key := (frozenset(names), field)) not in self._finished:
            self._finished[key] = finished(self.boundary(names), self._choices, self._rest, names, field)
        return self._finished[key]
