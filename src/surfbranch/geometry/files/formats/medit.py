"""Medit's text format. meshio refuses the keywords that Mmg writes, and cells of second order."""

import re

import numpy as np

from surfbranch.geometry.files.contents import Contents, Damaged, Unread, damaged_if_failing, numbers_of, remark
from surfbranch.geometry.files.grids import GridBuilder, joined
from surfbranch.text import text_of

# The family and the number of nodes.
ELEMENTS = {
    "edges": ("line", 2),
    "triangles": ("triangle", 3),
    "quadrilaterals": ("quad", 4),
    "tetrahedra": ("tetra", 4),
    "pyramids": ("pyramid", 5),
    "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "edgesp2": ("line", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilateralsq2": ("quad", 9),
    "tetrahedrap2": ("tetra", 10),
    "hexahedraq2": ("hexahedron", 27),
}
# The keywords of all elements, and of the order of their nodes.
CELLS = r"(edges|triangles|quadrilaterals|(tetra|penta|hexa|poly)h?edra|pyramids|prisms|polygons)([pq]\d(ordering)?)?"


def read_medit(content: bytes, place: str) -> Contents:
    text = re.sub(r'#.*|"[^"]*"', "", text_of(content))
    _, *parts = re.split(r"(?<!\S)(?!nan\b|inf\b)([A-Za-z]\S*)", text)
    grid, dimension, unused, tags = None, 3, [], [np.empty(0)]
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        with damaged_if_failing(f"its {name} do not match their count"):
            if (key := name.lower()) == "dimension":
                (dimension,) = numbers_of(body).astype(int).tolist()
            elif key == "vertices" and grid:
                raise Unread("has Vertices twice; save each mesh in a file of its own")
            elif key == "vertices":
                numbers = numbers_of(body)
                table = numbers[1:].reshape(int(numbers[0]), dimension + 1)
                grid = GridBuilder(
                    table[:, :-1], place, unused=["the references of the vertices"] * bool(table[:, -1].any())
                )
            elif key in ELEMENTS and grid:
                numbers, (family, size) = numbers_of(body), ELEMENTS[key]
                table = numbers[1:].reshape(int(numbers[0]), size + 1)
                grid.add(family, table[:, :-1] - 1)
                tags.append(table[:, -1])
            elif re.fullmatch(CELLS, key):
                cause = "which are not read" if grid else "before its Vertices"
                raise Unread(f"has {name}, {cause}; save it at first or second order, as Gmsh or Mmg do")
            elif key not in ("meshversionformatted", "end"):
                unused.append(name)
    if not grid:
        raise Damaged("it has no Vertices")
    grid.data["medit:ref"] = np.concatenate(tags)
    grid.notes += remark("These keywords are not used: {}.", unused)
    grid.warnings += ["It may be cut short: its End is missing."] * ("end" not in map(str.lower, parts[::2]))
    return joined([grid])
