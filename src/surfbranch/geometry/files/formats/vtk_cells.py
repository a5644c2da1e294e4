"""The types of cell that VTK's formats share.

meshio keeps only the last piece of a file, skips the cells that it does not know, and reads no polygonal data. VTK's
own wheel takes over 500 MB.
"""

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.files.contents import Damaged, Unread
from surfbranch.geometry.files.elements import dimension_of
from surfbranch.geometry.files.grids import GridBuilder

# For each kind, its types and their numbers of nodes. 0 stands for any number.
KINDS = {
    "polyvertex": {0: 0, 1: 1, 2: 0},
    "polyline": {4: 0},
    "line": {3: 2, 21: 3, 35: 4, 68: 0},
    "triangle": {5: 3, 22: 6, 34: 7, 69: 0},
    "strip": {6: 0},
    "polygon": {7: 0},
    "pixel": {8: 4},
    "quad": {9: 4, 23: 8, 28: 9, 70: 0},
    "tetra": {10: 4, 24: 10, 71: 0},
    "voxel": {11: 8},
    "hexahedron": {12: 8, 25: 20, 29: 27, 72: 0},
    "wedge": {13: 6, 26: 15, 32: 18, 73: 0},
    "pyramid": {14: 5, 27: 13, 74: 0},
}
UNREAD = {15: "pentagonal prism", 16: "hexagonal prism", 36: "quadratic polygon", 41: "convex set", 42: "polyhedron"}
UNREAD |= dict.fromkeys(range(75, 82), "Bezier cell")
# The types of the four lists of polygonal data, in the order in which arrays count their cells.
POLYGONAL = 2, 4, 7, 6
TETRAHEDRALIZE = "apply ParaView's filter Tetrahedralize, and save the result as VTU"
# The bits of vtkGhostType for a copy of another piece's cell, and for a refined or hidden one.
GHOSTS = 1 | 8 | 32


def add_cells(grid: GridBuilder, types: Array, starts: Array, sizes: Array, numbers: Array) -> None:
    if not len(types) == len(starts) == len(sizes):
        raise Damaged("it does not have one type for each cell")
    distinct, which = np.unique(types.astype(int), return_inverse=True)
    kinds = []
    for number in distinct.tolist():
        if not (kind := next((kind for kind, own in KINDS.items() if number in own), None)):
            name = f" ({UNREAD[number]})" if number in UNREAD else ""
            raise Unread(f"has cells of VTK type {number}{name}, which are not read; {TETRAHEDRALIZE}")
        if KINDS[kind][number] and (sizes[types == number] != KINDS[kind][number]).any():
            raise Damaged(f"a cell of type {number} does not have {KINDS[kind][number]} nodes")
        kinds.append(kind)
    grid.add_mixed(kinds, which, starts.astype(int), sizes.astype(int), numbers)


def finished(grid: GridBuilder) -> GridBuilder:
    """Apply the arrays that VTK itself gives a meaning."""
    degrees = np.reshape(grid.data.pop("HigherOrderDegrees", np.zeros((grid.count, 3))), (-1, 3))
    for (family, _), cells in zip(grid.blocks, grid.origins, strict=True):
        if np.diff(degrees[cells, : dimension_of(family)]).any() and family in ("quad", "wedge", "hexahedron"):
            raise Unread(f"has cells whose order differs between their axes, which are not read; {TETRAHEDRALIZE}")
    for name, bits in (("vtkGhostType", GHOSTS), ("vtkGhostLevels", 255)):
        if name in grid.data and (ghosts := grid.data.pop(name).astype(int) & bits > 0).any():
            grid.keep(~ghosts)
            grid.notes.append(f"The cells that {name} marks as copies or as hidden are left out.")
    return grid
