"""A landscape on the mesh: as NGSolve's functions, and the cells that it needs."""

from typing import Any

import ngsolve
import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.cells.atlas import Atlas
from surfbranch.fem.cells.subdivision import Grid, bisect, edge_codes
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.general import General, from_unit
from surfbranch.geometry.landscape import Landscape

# By dimension: along an edge, V and log k may rise and fall by the first, and stray from a parabola by the second.
VARIATION = {2: (2.5, 0.05), 3: (2.5, 0.15)}
ALONG = np.linspace(0, 1, 9)
MOST_HALVINGS = 20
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
    energy, factor = (formula.compose(values, OPERATIONS) for formula in landscape[:2])
    weight = 1.0 if isinstance(energy, float) else ngsolve.exp(landscape.level - energy)
    return ngsolve.CF(weight).Compile(), ngsolve.CF(factor).Compile()


def resolving(shape: General, landscape: Landscape, atlas: Atlas, grid: Grid) -> Grid:
    """Halve the edges along which the landscape varies too much."""
    most, roughest = VARIATION[shape.dimension]
    for _ in range(MOST_HALVINGS):
        codes, first = np.unique(edge_codes(grid.cells), return_index=True)
        cell, edge = np.divmod(first, len(simplices.EDGES[shape.dimension]))
        ends = grid.nodes[np.take_along_axis(grid.cells[cell], simplices.EDGES[shape.dimension][edge], axis=1)]
        straight = ends[:, :1] + ALONG[:, None] * (ends[:, 1:] - ends[:, :1])
        points = from_unit(shape, straight + atlas.shift(grid.parents[cell], straight)).reshape(-1, shape.dimension)
        logs: Array = np.array([landscape.energy(points), np.log(landscape.factor(points))]).reshape(2, len(codes), -1)
        long = (np.abs(np.diff(logs)).sum(axis=(0, 2)) > most) | (
            np.abs(logs @ _BEYOND_PARABOLA).max(axis=(0, 2)) > roughest
        )
        if not long.any():
            return grid
        grid = bisect(grid, codes[long])
    raise AccuracyError("the potential or the diffusivity varies too abruptly for the finite elements; widen its steps")
