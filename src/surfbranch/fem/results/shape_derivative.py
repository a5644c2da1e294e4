"""How a principal eigenvalue changes as the walls move, by Hadamard's formula. That takes no further solution.

With c = k exp(-V) and the rate a = qa - slope f, the mode u makes this form zero, and is stationary in it:

    the integral of c |grad u|^2 - lambda exp(-V) u^2 over the domain, plus that of c a u^2 over the walls.
"""

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.fem.cells.mapping import barycentric
from surfbranch.fem.cells.subdivision import Grid, facet_cells
from surfbranch.fem.systems.space import BLOCK, Space
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.uncertainty import Uncertainty
from surfbranch.geometry.general import General, from_unit, to_unit

# The steps of differences, as shares of a cell's height.
STEP = 1e-5


def _nearest(grid: Grid, cells: Array, points: Array, normals: Array, reach: float) -> tuple[Array, ...]:
    """For each point, the nearest facet that faces the same way: a unit between normals counts like the `reach`.

    Also the nearest point there in its cell's barycentric coordinates, their gradients, and the inward normal.
    """
    corners, ends = grid.nodes[grid.cells[cells]], grid.nodes[grid.facets]
    on_facet = (grid.facets[:, :, None] == grid.cells[cells][:, None, :]).any(axis=1)
    slopes = np.linalg.inv(np.concatenate([corners, np.ones((*corners.shape[:2], 1))], axis=2))[:, :-1]
    inward = np.vecdot(slopes, ~on_facet[:, None])
    inward /= np.linalg.norm(inward, axis=1, keepdims=True)
    centres = ends.mean(axis=1)
    near = KDTree(points).query_ball_point(centres, np.linalg.norm(ends - centres[:, None], axis=2).max(axis=1) + reach)
    facet = np.append(np.repeat(np.arange(len(near)), list(map(len, near))), KDTree(centres).query(points)[1])
    point = np.concatenate([*near, np.arange(len(points))]).astype(int)
    feet = points[point] - np.vecdot(points[point] - centres[facet], inward[facet])[:, None] * inward[facet]
    weights = np.maximum(barycentric(corners[facet], feet[:, None])[:, 0], 0) * on_facet[facet]
    weights /= weights.sum(axis=1, keepdims=True)
    gaps, turns = simplices.position(corners[facet], weights) - points[point], normals[point] + inward[facet]
    order = np.lexsort((np.vecdot(gaps, gaps) + reach**2 * np.vecdot(turns, turns), point))
    best = order[np.unique(point[order], return_index=True)[1]]
    return facet[best], weights[best], slopes[facet[best]], inward[facet[best]]


def form_slopes(shape: General, space: Space, mode: Array, slope: float, eigenvalue: float, wall: Uncertainty) -> Array:
    """Two columns: the form's change for each unit of volume, and of area, that is gained at the `wall`'s points."""
    cells, reach = facet_cells(space.grid), wall.shifted[:, 0].max() ** (1 / shape.dimension) / shape.size
    facet, weights, slopes, inward = _nearest(space.grid, cells, to_unit(shape, wall.points), wall.normals, reach)
    cell, scale = cells[facet], STEP / np.abs(slopes).max(axis=(1, 2))

    def read(weights: Array) -> Array:
        blocks = [slice(first, first + BLOCK) for first in range(0, len(cell), BLOCK)]
        return np.concatenate([space.rows(cell[block], weights[block]) @ mode for block in blocks])

    u = read(weights)
    gradient = np.column_stack([(read(weights + scale[:, None] * axis) - u) / scale for axis in slopes.swapaxes(0, 1)])
    across = (np.vecdot(gradient, inward) / shape.size) ** 2
    along = np.vecdot(gradient, gradient) / shape.size**2 - across
    rate = np.array([wall.qa - slope * wall.factor for wall in shape.conditions])[space.grid.labels[facet]]
    rate = np.where(instant := np.isinf(rate), 0.0, rate)
    weight, conductivity, rise = np.ones(1), np.ones(1), np.zeros(1)
    if landscape := shape.landscape:
        unit = space.points(cell, weights)
        places, within = from_unit(shape, unit), from_unit(shape, unit + scale[:, None] * inward)
        weight, conductivity = landscape.weight(places), landscape.conductivity(places)
        rise = (conductivity - landscape.conductivity(within)) / (scale * shape.size)
    flux = np.where(instant, across, (rate * u) ** 2)
    volume = conductivity * (along - flux) + (rate * rise - eigenvalue * weight) * u**2
    return np.column_stack([volume, conductivity * rate * u**2])


def breeding_form(shape: General, space: Space, mode: Array) -> float:
    """What a unit of the slope takes from the form."""
    factors = np.array([wall.factor for wall in shape.conditions])
    trace, areas, labels, places = space.wall_rule(factors[space.grid.labels] > 0)
    conductivity = shape.landscape.conductivity(from_unit(shape, places)) if shape.landscape else 1.0
    return float((areas * factors[labels] * conductivity) @ (trace @ mode) ** 2 * shape.size ** (shape.dimension - 1))
