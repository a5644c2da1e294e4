"""How a principal eigenvalue changes as the walls move, by Hadamard's formula. That takes only the modes.

With w = exp(-V), c = k w and the rate a = qa - slope f, the right and left modes u and z make this form zero, and are
stationary in it. Without a flow v they are the same.

    the integral of c grad u . grad z - w z v . grad u - lambda w u z over the domain, plus that of c a u z over the
    walls, plus that of P sqrt(w1 w2) (u1 - u2) (z1 - z2) over the membranes.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.fem.cells.mapping import barycentric
from surfbranch.fem.cells.subdivision import Grid, facet_cells
from surfbranch.fem.systems.space import BLOCK, Space
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.uncertainty import Uncertainty
from surfbranch.geometry.general import from_unit, to_unit
from surfbranch.geometry.mesh import Mesh
from surfbranch.sparse.lu import LU

if TYPE_CHECKING:
    from surfbranch.fem.systems.assembly import System

# The steps of differences, as shares of a cell's height.
STEP = 1e-5
# Inverse iteration stays this far from the eigenvalue, relative to its scale, and takes so many steps.
SHIFT, ITERATIONS = 1e-4, 4


class ModePair(NamedTuple):
    """The integral of w u z is 1, wherever that matters."""

    space: Space
    right: Array
    left: Array


def carried_modes(shape: Mesh, system: "System", slope: float, eigenvalue: float) -> ModePair:
    """Those under a flow, for a principal eigenvalue that is known."""
    eigenvalue *= shape.size**2
    matrix = system.breeding(slope * shape.size, SHIFT * (1 + abs(eigenvalue)) - eigenvalue)
    solve, right, left = LU(system.inversion.dissection, matrix), system.load[:, None], system.load[:, None]
    for _ in range(ITERATIONS):
        right, left = solve(system.mass @ right), solve.transposed(system.mass @ left)
        right, left = right / np.abs(right).max(), left / np.abs(left).max()
    overlap = (left.T @ (system.mass @ right)).item() * shape.size**shape.dimension
    return ModePair(system.space, right[:, 0], left[:, 0] / overlap)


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


class _Formulas(NamedTuple):
    """Those at points of walls. A rate that absorbs at once counts as 0."""

    weight: Array
    conductivity: Array
    absorption: Array
    """c qa."""
    breeding: Array
    """c f."""
    carrying: Array
    """w v."""

    @classmethod
    def at(cls, shape: Mesh, points: Array, labels: Array, compartments: Array) -> "_Formulas":
        weight = conductivity = np.ones(len(points))
        if landscape := shape.landscape:
            weight, conductivity = landscape.weight(points, compartments), landscape.conductivity(points, compartments)
        rates = (
            np.nan_to_num([(wall.qa, wall.factor) for wall in shape.conditions], posinf=0.0)[labels].T * conductivity
        )
        for label, condition in enumerate(shape.conditions):
            if (rate := shape.wall_rate(condition)) and (own := labels == label).any():
                rates[:, own] *= rate(points[own], compartments[own])
        return cls(weight, conductivity, rates[0], rates[1], weight[:, None] * shape.velocity(points, compartments))


class _Side:
    """The modes and the formulas on the facets that are nearest to some points, and face the same way."""

    def __init__(self, shape: Mesh, modes: ModePair, points: Array, normals: Array, reach: float) -> None:
        space, grid = modes.space, modes.space.grid
        facet, weights, slopes, inward = _nearest(
            grid, cells := facet_cells(grid), to_unit(shape, points), normals, reach
        )
        cell, scale, both = cells[facet], STEP / np.abs(slopes).max(axis=(1, 2)), np.column_stack(modes[1:])

        def read(weights: Array) -> Array:
            blocks = [slice(first, first + BLOCK) for first in range(0, len(cell), BLOCK)]
            return np.concatenate([space.rows(cell[block], weights[block]) @ both for block in blocks]).T

        self.values, self.normals, self.step = read(weights), -inward, scale * shape.size
        changes = [read(weights + scale[:, None] * axis) - self.values for axis in slopes.swapaxes(0, 1)]
        self.gradients = np.stack(changes, axis=-1) / self.step[:, None]
        self.labels, self._places = grid.labels[facet], from_unit(shape, space.points(cell, weights))
        self._shape, self._compartments = shape, shape.cell_compartments[grid.parents[cell]]

    def formulas(self, way: Array | float = 0.0) -> _Formulas:
        """A `step` away in this direction."""
        return _Formulas.at(self._shape, self._places + self.step[:, None] * way, self.labels, self._compartments)


def form_slopes(shape: Mesh, modes: ModePair, slope: float, eigenvalue: float, wall: Uncertainty) -> Array:
    """Two columns: the form's change for each unit of volume, and of area, that is gained at the `wall`'s points.

    Each side of a membrane has its own points, and half of the membrane's own term.
    """
    reach = np.abs(wall.shifted[:, 0]).max() ** (1 / shape.dimension) / shape.size
    side = _Side(shape, modes, wall.points, wall.normals, reach)
    (u, z), gradients, normals, step = side.values, side.gradients, side.normals, side.step
    here, within, across = side.formulas(), side.formulas(-normals), np.vecdot(gradients, normals)
    along, crossing = gradients - across[..., None] * normals, np.vecdot(here.carrying, normals)
    kinds = np.array(["instant" if one.qa == np.inf else one.kind for one in shape.conditions])[side.labels]
    rate, deeper = (one.absorption - slope * one.breeding for one in (here, within))
    common = here.conductivity * np.vecdot(*along) - eigenvalue * here.weight * u * z
    # Where a wall has a rate, that tells the slopes across it better than differences do.
    normal = ((rate - deeper) / step + rate * (crossing - rate) / here.conductivity) * u * z
    normal = np.where(np.isin(kinds, ("instant", "membrane")), -here.conductivity * across.prod(axis=0), normal)
    volume, area = common + normal - z * np.vecdot(here.carrying, along[0]), rate * u * z
    if (leaving := (kinds == "outflow") & (crossing > 0)).any():
        # What leaves depends on the wall's direction, and so not on its area, unless it is the image's edge.
        changes = (side.formulas(axis).carrying @ axis - here.carrying @ axis for axis in np.eye(shape.dimension))
        outflow = common + u * (z * sum(changes) / step + np.vecdot(here.carrying, along[1]))
        volume = np.where(leaving, outflow, volume)
        area = np.where(leaving & (wall.shifted[:, 0] == 0), crossing * u * z, area)
    permeability = np.nan_to_num([one.permeability for one in shape.conditions], posinf=0.0)[side.labels]
    if (own := permeability > 0).any():
        other = _Side(shape, modes, wall.points[own], -wall.normals[own], reach)
        conductance = (
            permeability[own] / shape.transport.diffusivity * np.sqrt(here.weight[own] * other.formulas().weight)
        )
        area[own] = conductance * (side.values[:, own] - other.values).prod(axis=0) / 2
        volume[own] += (area * np.log(here.weight / within.weight) / step)[own]
    return np.column_stack([volume, area])


def breeding_form(shape: Mesh, modes: ModePair) -> float:
    """What a unit of the slope takes from the form."""
    grid = modes.space.grid
    catalytic = np.array([wall.factor for wall in shape.conditions])[grid.labels] > 0
    trace, areas, labels, places = modes.space.wall_rule(catalytic)
    owners = shape.cell_compartments[grid.parents[facet_cells(grid)[catalytic]]].repeat(len(labels) // catalytic.sum())
    weights = areas * _Formulas.at(shape, from_unit(shape, places), labels, owners).breeding
    return float(weights @ ((trace @ modes.right) * (trace @ modes.left)) * shape.size ** (shape.dimension - 1))
