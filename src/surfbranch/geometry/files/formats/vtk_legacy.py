"""VTK's legacy format, as text or binary."""

import math
import re
from functools import cached_property
from itertools import product

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.files.contents import Contents, Damaged, Unread, check_count, damaged_if_failing, numbers_of
from surfbranch.geometry.files.formats.vtk_cells import POLYGONAL, TETRAHEDRALIZE, add_cells, finished
from surfbranch.geometry.files.grids import GridBuilder, joined
from surfbranch.text import text_of

HEADER = rb"(?is)\s*[^\n]*\n(?:[^\n]*\n)?\s*?(ascii|binary)\s*?\n"
TYPES = {"char": "1", "short": "2", "int": "4", "long": "8", "vtkidtype": "4"}
LISTS = "CELLS", "VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"
# The numbers for each node or cell, in the arrays whose heading gives only a name and a type.
WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
STRUCTURE = "DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"


class _Stream:
    def __init__(self, content: bytes) -> None:
        form = re.match(HEADER, content)
        self.binary = bool(form and form[1].lower() == b"binary")
        self._content, self._at = (content if self.binary else text_of(content).encode()) + b"\n", 0
        if not self.take(HEADER):
            raise Damaged("its third line is neither ASCII nor BINARY")

    def take(self, pattern: bytes) -> bytes:
        """The text that follows, if it fits."""
        found = re.compile(pattern).match(self._content, self._at)
        self._at = found.end() if found else self._at
        return found[0] if found else b""

    def words(self) -> list[str]:
        """Those of the next heading."""
        self.take(rb"(?is)\s*METADATA\s*?\n.*?(\n\s*?\n|\Z)")
        return self.take(rb"\s*\S[^\n]*\n").decode(errors="replace").split()

    @cached_property
    def _ends(self) -> Array:
        """Those of all words."""
        blank = np.frombuffer(self._content, np.uint8) <= ord(" ")
        return 1 + np.flatnonzero(blank[1:] & ~blank[:-1])

    def _skip_string(self) -> None:
        if not self.binary:
            self.take(rb"[^\n]*\n")
            return
        # The first two bits tell how many bytes the length has.
        size = 8 >> (self._content[self._at] >> 6)
        self._at += size + int.from_bytes(self._content[self._at : self._at + size]) % 2 ** (8 * size - 2)

    def values(self, count: int, name: str) -> Array:
        name, start = name.lower(), self._at
        if not 0 <= count <= 8 * len(self._content):
            raise Damaged("it holds fewer numbers than it announces")
        if name.endswith("string"):
            for _ in range(count):
                self._skip_string()
            return np.empty(0)
        if not self.binary:
            self._at = self._ends[np.searchsorted(self._ends, start, "right") + count - 1] if count else start
            return numbers_of(self._content[start : self._at]).astype("f4" if name == "float" else float)
        if name == "bit":
            return np.unpackbits(self.values(-(-count // 8), "unsigned_char"))[:count]
        size = TYPES.get(re.sub(r"(un)?signed_", "", name))
        code = "iu"[name.startswith("un")] + size if size else {"float": "f4"}.get(name, name.removeprefix("vtktype"))
        values = np.frombuffer(self._content, np.dtype(code).newbyteorder(">"), count, start)
        self._at += values.nbytes
        return values

    def cells(self, count: int, size: int) -> tuple[Array, Array, Array]:
        """Where each cell's nodes begin, how many they are, and the list that holds them."""
        if heading := self.take(rb"(?i)\s*OFFSETS[^\n]*\n"):
            ends = self.values(count, heading.split()[1].decode()).astype(int)
            return ends[:-1], np.diff(ends), self.values(size, self.words()[1])
        numbers, starts, at = self.values(size, "int").astype(int), [], 0
        for _ in range(min(count, size)):
            starts.append(at + 1)
            at += 1 + int(numbers[at])
        if at != size or len(starts) != count:
            raise Damaged("its cells are not as many as it announces")
        return np.array(starts, dtype=int), numbers[np.array(starts, dtype=int) - 1], numbers


def _structured(parts: dict[str, Array], place: str) -> GridBuilder:
    shape = parts["DIMENSIONS"].astype(int).tolist()
    check_count(math.prod(shape), place)
    if "POINTS" not in parts:
        origin, steps = parts.get("ORIGIN", np.zeros(3)), parts.get("SPACING", parts.get("ASPECT_RATIO", np.ones(3)))
        axes = [parts.get(f"{x}_COORDINATES", origin[n] + steps[n] * np.arange(shape[n])) for n, x in enumerate("XYZ")]
        parts["POINTS"] = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
    grid = GridBuilder(parts["POINTS"].reshape(math.prod(shape), 3), place)
    numbers = np.arange(len(grid.nodes)).reshape(shape[::-1]).squeeze()
    corners = [np.ravel(numbers[ends]) for ends in product((slice(-1), slice(1, None)), repeat=numbers.ndim)]
    grid.add(("vertex", "line", "pixel", "voxel")[numbers.ndim], np.column_stack(corners))
    return grid


def _arrays(stream: _Stream, key: str, words: list[str], count: int) -> dict[str, Array]:
    """Those under one heading, for `count` nodes or cells."""
    colour = "unsigned_char" if stream.binary else "float"
    if key == "FIELD":
        headings = (stream.words() for _ in range(int(words[1])))
        return {h[0]: stream.values(int(h[1]) * int(h[2]), h[3]) for h in headings if h != ["NULL_ARRAY"]}
    if key == "LOOKUP_TABLE":
        stream.values(4 * int(words[1]), colour)
        return {}
    if key == "SCALARS":
        stream.take(rb"(?i)\s*LOOKUP_TABLE[^\n]*\n")
        return {words[0]: stream.values(count * int([*words, "1"][2]), words[1])}
    if key in ("COLOR_SCALARS", "TEXTURE_COORDINATES"):
        values = stream.values(count * int(words[1]), [*words, colour][2])
        # VTK writes any active array of bytes as colours, and in text as fractions of 255.
        return {words[0]: (255 * values).round() if key == "COLOR_SCALARS" and not stream.binary else values}
    if key in WIDTHS:
        return {words[0]: stream.values(count * WIDTHS[key], words[1])}
    if not key[0].isalpha():
        raise Damaged("it holds more numbers than it announces")
    raise Unread(f"has the keyword {key[:40]}, which is not read, or else is truncated there; {TETRAHEDRALIZE}")


def _read(stream: _Stream, place: str) -> GridBuilder:
    parts, lists, count = dict[str, Array](), dict[str, tuple[Array, Array, Array]](), 0
    arrays: dict[str, dict[str, Array]] = {"CELL_DATA": {}, "POINT_DATA": {}, "": {}}
    current, seen = arrays[""], set()
    while heading := stream.words():
        key, words = heading[0].upper(), heading[1:]
        if key in seen and (key in parts or key in lists or key == "DATASET"):
            raise Unread(f"has {key} twice; save each mesh in a file of its own, or merge them in ParaView")
        seen.add(key)
        if key in STRUCTURE:
            parts[key] = numbers_of(" ".join(words))
        elif key in ("POINTS", "CELL_TYPES", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            parts[key] = stream.values(int(words[0]) * (3 if key == "POINTS" else 1), [*words, "int"][1])
        elif key in LISTS:
            lists[key] = stream.cells(int(words[0]), int(words[1]))
        elif key in arrays:
            current, count = arrays[key], int(words[0])
        elif key != "DATASET" and key[0] != "#":
            current |= _arrays(stream, key, words, count)
    grid = _structured(parts, place) if "DIMENSIONS" in parts else GridBuilder(parts["POINTS"].reshape(-1, 3), place)
    for key, kind in zip(LISTS, (0, *POLYGONAL), strict=True):
        if key in lists and len(lists[key][0]):
            add_cells(grid, np.full(len(lists[key][0]), kind) if kind else parts["CELL_TYPES"], *lists[key])
    grid.data, grid.unused, grid.names = arrays["CELL_DATA"], list(arrays["POINT_DATA"]), arrays[""]
    grid.node_data = arrays["POINT_DATA"]
    if "DIMENSIONS" in parts and grid.unused and not grid.data and not any(grid.fields()):
        grid.warnings.append("The domain is the whole grid. If the values at its nodes are labels, save them as TIFF.")
    return finished(grid)


def read_vtk_legacy(content: bytes, place: str) -> Contents:
    with damaged_if_failing("its data do not match their headings"):
        return joined([_read(_Stream(content), place)])
