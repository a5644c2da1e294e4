"""VTK's XML formats: unstructured grids, polygonal data, and the files that list several of them."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.files.contents import Contents, Damaged, Unread, damaged_if_failing, numbers_of
from surfbranch.geometry.files.formats.markup import tree_of
from surfbranch.geometry.files.formats.vtk_cells import POLYGONAL, TETRAHEDRALIZE, add_cells, finished
from surfbranch.geometry.files.grids import UNREADABLE, GridBuilder, joined, take_last_fields

COMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
LISTS = "PUnstructuredGrid", "PPolyData", "Collection", "vtkMultiBlockDataSet", "vtkPartitionedDataSet"


class _File:
    def __init__(self, content: bytes) -> None:
        self._appended, self._raw = b"", False
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", content):
            if (end := content.rfind(b"</AppendedData>")) < 0:
                raise Damaged("</AppendedData> is missing")
            self._appended, self._raw = content[start.end() : end], b"raw" in start[1]
            content = content[: start.start()] + b"</VTKFile>"
        self.root = root = tree_of(content)
        self._ends = [int(array.get("offset", 0)) for array in root.iter() if array.get("format") == "appended"]
        self._size = self._type(root.get("header_type", "UInt32"))

    def _type(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")

    def _unpacked(self, packed: bytes) -> bytes:
        width, first = self._size.itemsize, int(np.frombuffer(packed, self._size, 1)[0])
        if not (name := self.root.get("compressor")):
            return np.frombuffer(packed, np.uint8, first, width).tobytes()
        if name not in COMPRESSORS:
            raise Unread(f"is packed by {name}, which is not read; save it with the compressor ZLib, or with none")
        ends = (3 + first) * width + np.cumsum([0, *np.frombuffer(packed, self._size, first, 3 * width).tolist()])
        try:
            return b"".join(COMPRESSORS[name](packed[ends[n] : ends[n + 1]]) for n in range(first))
        except (zlib.error, lzma.LZMAError):
            raise Damaged("an array cannot be unpacked") from None

    def values(self, array: Element) -> Array:
        form, kind = array.get("format", "ascii"), array.attrib["type"]
        if not re.fullmatch(r"(U?Int|Float)\d+", kind):
            return np.empty(0)
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        if form == "ascii":
            return numbers_of(text).astype(self._type(kind) if kind.startswith("Float") else float)
        packed = text.encode()
        if form == "appended":
            start = int(array.attrib["offset"])
            packed = self._appended[start : min((end for end in self._ends if end > start), default=None)]
        if not (form == "appended" and self._raw):
            # The header and the data may be encoded one after the other.
            packed = b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(packed.split()))))
        return np.frombuffer(self._unpacked(packed), self._type(kind)) if packed else np.empty(0)

    def arrays(self, parent: Element, tag: str) -> dict[str, Array]:
        return {array.get("Name", ""): self.values(array) for array in parent.iterfind(f"{tag}/*[@type]")}

    def grid(self, piece: Element, name: str, place: str) -> GridBuilder:
        count = int(piece.attrib["NumberOfPoints"])
        (points,) = self.arrays(piece, "Points").values() if count else [np.empty(0)]
        width = int(next(piece.iterfind("Points/*"), piece).get("NumberOfComponents") or 3)
        grid = GridBuilder(points.reshape(count, width), place, name)
        for tag, kind in zip(("Cells", "Verts", "Lines", "Polys", "Strips"), (0, *POLYGONAL), strict=True):
            lists = {key.lower(): values for key, values in self.arrays(piece, tag).items()}
            ends = lists.get("offsets", np.empty(0)).astype(int)
            if len(ends) != int(piece.get(f"NumberOf{tag}", 0)):
                raise Damaged(f"its {tag} are not as many as it announces")
            if len(ends):
                sizes, types = np.diff(ends, prepend=0), np.full(len(ends), kind) if kind else lists["types"]
                add_cells(grid, types, ends - sizes, sizes, lists["connectivity"])
                if ends[-1] != len(lists["connectivity"]):
                    raise Damaged(f"its {tag} have more nodes than it announces")
        grid.data, grid.names = self.arrays(piece, "CellData"), self.arrays(self.root, "*/FieldData")
        for array in piece.iterfind("PointData/*"):
            grid.unused.append(array.get("Name", ""))
            if array.get("NumberOfComponents") in ("2", "3"):
                with suppress(*UNREADABLE):
                    grid.node_data[grid.unused[-1]] = self.values(array)
        return finished(grid)


def _listed(parent: Element, name: str) -> Iterator[tuple[Element, str]]:
    """The entries that name a file, each with the innermost name around it."""
    for child in parent:
        if child.get("Source") or child.get("file"):
            yield child, child.get("name", name)
        yield from _listed(child, child.get("name", name))


def _grids(path: Path, content: bytes, name: str, place: str, parents: tuple[Path, ...] = ()) -> list[GridBuilder]:
    if path.resolve() in parents:
        raise Damaged(f"{path.name} includes itself")
    kind = (file := _File(content)).root.get("type", "")
    if kind in ("UnstructuredGrid", "PolyData"):
        return [file.grid(piece, name, place) for piece in file.root.iterfind("*/Piece")]
    if not kind.startswith(LISTS):
        cure = "save its labels as TIFF, or else " * ("Image" in kind) + TETRAHEDRALIZE
        raise Unread(f"holds VTK data of the type {kind}, which is not read; {cure}")
    entries = list(_listed(file.root, name))
    times = list(dict.fromkeys(entry.get("timestep") for entry, _ in entries))

    def at(moment: int) -> list[GridBuilder]:
        grids = []
        for entry, own in entries:
            if entry.get("timestep") == times[moment]:
                part = path.parent / (entry.get("Source") or entry.attrib["file"]).replace("\\", "/")
                grids += _grids(part, part.read_bytes(), own, place, (*parents, path.resolve()))
        return grids

    if (grids := at(0)) and len(times) > 1:
        take_last_fields(grids, lambda: at(-1), len(times))
        grids[0].warnings.append(f"It lists {len(times):,} times, and the mesh is that of the first, {times[0]}.")
    return grids


def read_vtk_xml(path: Path, content: bytes, place: str) -> Contents:
    with damaged_if_failing("its arrays do not match their descriptions"):
        return joined(_grids(path, content, "", place))
