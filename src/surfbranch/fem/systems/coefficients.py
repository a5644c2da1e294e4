"""A landscape on the mesh: as NGSolve's functions, and the cells that it needs."""

from typing import Any

import ngsolve
import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.cells.mapping import CellMapping
from surfbranch.fem.cells.subdivision import Grid, bisect, edge_codes
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.general import General, from_unit
from surfbranch.geometry.landscape import Landscape
from surfbranch.geometry.sampling import place_text

# By dimension: along an edge, V and log k may rise and fall by the first, and stray from a parabola by the second.
VARIATION = {2: (2.5, 0.05), 3: (2.5, 0.15)}
ALONG = np.linspace(0, 1, 9)
MOST_HALVINGS = 60
# An edge is long if it exceeds this share of its cell's longest.
LONG = 0.7
# Narrow features may add this many cells, which take minutes.
MOST_CELLS = {2: 40_000, 3: 40_000}
_BEYOND_PARABOLA = np.eye(len(ALONG)) - np.vander(ALONG, 3) @ np.linalg.pinv(np.vander(ALONG, 3))


def _tanh(x: Any) -> Any:
    return 1 - 2 / (ngsolve.exp(2 * ngsolve.IfPos(x - 300, 300, x)) + 1)


def _power(base: Any, exponent: Any) -> Any:
    """NGSolve takes a real power by the logarithm, which a negative base has not."""
    if isinstance(exponent, float) and exponent.is_integer():
        return base ** int(exponent) if exponent > 0 else 1 / base ** int(-exponent) if exponent else ngsolve.CF(1.0)
    return ngsolve.CF(base) ** exponent


OPERATIONS = {
    **{name: getattr(ngsolve, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh")},
    "tanh": _tanh,
    "abs": lambda x: ngsolve.IfPos(x, x, -x),
    "min": lambda a, b: ngsolve.IfPos(a - b, b, a),
    "max": lambda a, b: ngsolve.IfPos(a - b, a, b),
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    # A product with a constant 0 is dropped, and any function of that is then taken to be 0 too.
    "*": lambda a, b: 0.0 if any(isinstance(one, float) and one == 0 for one in (a, b)) else a * b,
    "/": lambda a, b: 0.0 if isinstance(a, float) and a == 0 else a / b,
    "^": _power,
    "negative": lambda x: -x,
}


def functions(shape: General, landscape: Landscape) -> tuple[Any, Any]:
    """exp(-V) and k, in unit coordinates."""
    axes = (ngsolve.x, ngsolve.y, ngsolve.z)[: shape.dimension]
    place = [axis * shape.size + centre for axis, centre in zip(axes, shape.bounds.mean(axis=0).tolist(), strict=True)]
    values = dict(zip("xyz", [*place, 0.0], strict=False)) | {"r": ngsolve.sqrt(sum(x * x for x in place))}
    energy, factor = (formula.compose(values, OPERATIONS) for formula in (landscape.potential, landscape.factor))
    weight = 1.0 if isinstance(energy, float) else ngsolve.exp(landscape.level - energy)
    return ngsolve.CF(weight).Compile(), ngsolve.CF(factor).Compile()


def resolving(shape: General, landscape: Landscape, mapping: CellMapping, grid: Grid, aim: float) -> Grid:
    """Halve the edges along which the landscape varies too much, and the cells in which its bounds hide over `aim`."""
    dimension, first_count, narrow = shape.dimension, len(grid.cells), False
    most, roughest = VARIATION[dimension]
    for _ in range(MOST_HALVINGS):
        codes, first, owned = np.unique(edge_codes(grid.cells), return_index=True, return_inverse=True)
        cell, edge = np.divmod(first, len(simplices.EDGES[dimension]))
        ends = grid.nodes[np.take_along_axis(grid.cells[cell], simplices.EDGES[dimension][edge], axis=1)]
        straight = ends[:, :1] + ALONG[:, None] * (ends[:, 1:] - ends[:, :1])
        points = from_unit(shape, straight + mapping.shift(grid.parents[cell], straight))
        flat, owned = points.reshape(-1, dimension), owned.reshape(len(grid.cells), -1)
        with np.errstate(all="ignore"):
            logs: Array = np.array([landscape.energy(flat), np.log(landscape.factor(flat))]).reshape(2, len(codes), -1)
            long = ~(np.abs(np.diff(logs)).sum(axis=(0, 2)) <= most)
            long |= np.abs(logs @ _BEYOND_PARABOLA).max(axis=(0, 2)) > roughest
        if narrow or not long.any():
            long[_hiding(landscape, points, owned, aim)] = narrow = True
        if not long.any():
            return grid
        place = points[long][np.ptp(points[long], axis=1).max(axis=1).argmin(), len(ALONG) // 2]
        if narrow and len(grid.cells) - first_count > MOST_CELLS[dimension]:
            break
        grid = bisect(grid, codes[long])
    raise AccuracyError(
        f"the potential or the diffusivity has a feature near {place_text(place, shape.size)} that is too narrow for "
        "the finite elements; widen it"
    )


def _hiding(landscape: Landscape, points: Array, owned: Array, aim: float) -> Array:
    """The long edges of the cells that hide too much. `points` lie along the edges, and a cell `owned` some edges."""
    low, high = points.min(axis=1)[owned].min(axis=1), points.max(axis=1)[owned].max(axis=1)
    # A curved face strays from the box of its edges by less than these do from their chords.
    bulge = np.abs(points[:, len(ALONG) // 2] - points[:, [0, -1]].mean(axis=1))[owned].max(axis=1) / 2
    owned = owned[landscape.hidden(low - bulge, high + bulge) > aim]
    lengths = np.linalg.norm(points[:, -1] - points[:, 0], axis=1)[owned]
    return np.asarray(owned[lengths > LONG * lengths.max(axis=1, keepdims=True)])
