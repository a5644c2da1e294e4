"""A grid that knows how far each cell is from the walls, so that most steps need no search, or a short one."""

import math
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import compiled, inlined, lean
from surfbranch.montecarlo.walk.vectors import Vector, dot, larger, minus, moved, norm, scaled, smaller, vector
from surfbranch.montecarlo.walk.walls.index import ANY, ROOT, ROUGH, SHARED, Index, largest_ball, meets, next_within
from surfbranch.montecarlo.walk.walls.pieces import ROUND

# By dimension. More would fall out of the processor's cache.
CELLS = {2: 2**14, 3: 2**17}
# Among this many pieces, none of them a mirror, a search is faster.
FEW = 4
# A search is made in place of a step that would fall below this share of that from the cell's centre, or of a side.
SHORTEST, LEAST_SIDES = 0.6, 0.15
# A cell's floor is sought in so many trials, from the radius at its centre down.
TRIALS, SHRINKING = 8, 0.84
# Lengths are in sides, so that any fits single precision, and are rounded down by at least this.
ROUNDING = 1e-6

# `radius` and `clearance` hold at the centre, and `floor` is a radius that holds in all of the cell. All pieces within
# `reach` of the centre lie under the node `entry`, and behind a plane: the centre is `height` above it along `normal`.
# If the cell is `even`, they all have one condition.
LENGTHS = [(name, np.float32) for name in ("radius", "clearance", "floor", "reach", "height")]
CELL = np.dtype([*LENGTHS, ("normal", np.float32, 3), ("entry", np.int32), ("even", bool)], align=True)


class DistanceGrid(NamedTuple):
    cells: Array
    low: Array
    side: float
    density: float


def make_grid(walls: Index, dimension: int) -> DistanceGrid:
    if len(walls.pieces) <= FEW and not walls.pieces["overlap"].any():
        return DistanceGrid(np.zeros((0, 0, 0), CELL), np.zeros(3), 1.0, 1.0)
    low, high = (walls.nodes[ROOT][name][:dimension] for name in ("low", "high"))
    # A side that is thinner than a cell takes no share of them.
    sides = np.sort(high - low)[::-1]
    side = float(max((np.prod(sides[:d]) / CELLS[dimension]) ** (1 / d) for d in range(1, dimension + 1)))
    counts = np.pad(np.ceil((high - low) / side).astype(int), (0, 3 - dimension), constant_values=1)
    corner = np.pad((low + high) / 2, (0, 3 - dimension)) - side * counts / 2
    _fill(grid := DistanceGrid(np.zeros(counts, CELL), corner, side, 1 / side), walls, side * math.sqrt(dimension))
    return grid


@lean
def _floor(walls: Index, entry: int, x: Vector, radius: float, aside: float) -> float:
    """A radius that holds wherever the centre is moved by this much, or 0."""
    for _ in range(TRIALS):
        if not meets(walls, entry, x, radius + aside, ANY, radius):
            return radius
        radius *= SHRINKING
    return 0.0


@lean
def _plane(walls: Index, entry: int, x: Vector, reach: float) -> tuple[Vector, float]:
    """The mean inward normal of the pieces within reach, and the least height of x above them along that."""
    normal, height = (0.0, 0.0, 0.0), math.inf
    for measuring in (False, True):
        number, node, due = next_within(walls, entry, 0, x, reach, ANY, math.inf)
        while number >= 0:
            piece = walls.pieces[number]
            if piece.form == ROUND:
                return normal, -math.inf
            for corner in range(3 * measuring):
                height = min(height, dot(normal, minus(x, vector(piece.corners[corner]))))
            normal = normal if measuring else moved(normal, -piece.area, vector(piece.normal))
            number, node, due = next_within(walls, node, due, x, reach, ANY, math.inf)
        if not norm(normal) > 0:
            return normal, -math.inf
        normal = scaled(1 / norm(normal), normal)
    return normal, height - 8 * walls.slack


@compiled
def _fill(grid: DistanceGrid, walls: Index, diagonal: float) -> None:
    for i, j, k in np.ndindex(grid.cells.shape):
        cell: Any = grid.cells[i, j, k]
        x, entry = moved(vector(grid.low), grid.side, (i + 0.5, j + 0.5, k + 0.5)), ROOT
        radius, setter, clearance = largest_ball(walls, ROOT, x)
        reach, floor, height = max(radius, diagonal / 2) + diagonal, 0.0, -math.inf
        if clearance < max(0.999 * radius, 1.25 * diagonal):
            while entry < len(walls.leaves):
                right = meets(walls, 2 * entry + 1, x, reach, ANY, math.inf)
                if right == meets(walls, 2 * entry, x, reach, ANY, math.inf):
                    break
                entry = 2 * entry + right
            if setter < 0 or walls.pieces[setter].overlap > 0:
                floor = _floor(walls, entry, x, radius, diagonal / 2)
            elif walls.pieces[setter].linear_depth > 0:
                own = 1 << min(walls.pieces[setter].condition + 2, 62)
                cell.even = own != SHARED and not meets(walls, entry, x, reach, ~(own | ROUGH), math.inf)
            if reach < 4 * diagonal:
                normal, height = _plane(walls, entry, x, reach)
                cell.normal[0], cell.normal[1], cell.normal[2] = normal
        down = (1 - ROUNDING) * grid.density
        cell.radius, cell.clearance, cell.floor, cell.reach = (
            down * radius,
            down * clearance,
            down * floor,
            down * reach,
        )
        cell.height, cell.entry = height * grid.density - 10 * ROUNDING, entry


@inlined
def _place(grid: DistanceGrid, x: Vector) -> tuple[bool, tuple[Any, Any, Any], Vector]:
    """Whether x is in the grid, its cell, and its offset from the centre in sides."""
    u, v, w = scaled(grid.density, minus(x, vector(grid.low)))
    i, j, k = np.int64(u), np.int64(v), np.int64(w)
    (nx, ny, nz), at = grid.cells.shape, (np.uint64(i), np.uint64(j), np.uint64(k))
    within = at[0] < np.uint64(nx) and at[1] < np.uint64(ny) and at[2] < np.uint64(nz)
    return bool(within), at, (u - i - 0.5, v - j - 0.5, w - k - 0.5)


@inlined
def look_up(grid: DistanceGrid, x: Vector) -> tuple[float, float, float, Any, bool]:
    """A radius that no piece forbids, or 0 if it takes a search; a clearance; a reach; an entry; and evenness."""
    within, at, offset = _place(grid, x)
    if not within:
        return 0.0, 0.0, math.inf, ROOT, False
    cell: Any = grid.cells[at]
    aside, side = norm(offset), grid.side
    reach = cell.reach - aside
    above = smaller(cell.height + dot(vector(cell.normal), offset), reach)
    radius = smaller(larger(larger(cell.radius - aside, cell.floor), above), reach)
    usable = cell.floor > 0 or above > LEAST_SIDES or radius > larger(SHORTEST * cell.radius, 0.5)
    return (
        side * radius * usable,
        side * larger(cell.clearance - aside, above),
        side * reach,
        np.int64(cell.entry),
        cell.even,
    )


@inlined
def stays_above(grid: DistanceGrid, x: Vector, way: Vector, length: float) -> bool:
    """Whether a ray within the reach of its cell stays above the cell's plane."""
    within, at, offset = _place(grid, x)
    if not within:
        return False
    cell: Any = grid.cells[at]
    above = cell.height + dot(vector(cell.normal), offset)
    return bool(smaller(above, above + length * grid.density * dot(vector(cell.normal), way)) > 0)
