"""Profiles on many points: for pictures, and for ParaView."""

import math
from collections.abc import Mapping
from os import PathLike

import numpy as np
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.fem.cells.mapping import barycentric
from surfbranch.fem.cells.subdivision import all_edges, bisect, edge_codes, edge_ends
from surfbranch.fem.reduction.fields import FullProfile, ReducedProfile
from surfbranch.fem.stored import StoredModel
from surfbranch.fem.systems.features import cell_compartments
from surfbranch.fem.systems.space import BLOCK, Space
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.general import General, from_unit, to_unit

# An exported mesh is halved until its quadratic cells hold the detail of the solver's, or it has this many.
EXPORTED_CELLS = 20_000
# The curved cells miss a true wall by less than this fraction of the shape's size.
WALL_MISS = 1e-5


def placed(shape: General, space: Space, point: tuple[float, ...]) -> Array:
    """The point in unit coordinates, as a row, moved to be as far from the cells' wall as it is from the true one.

    Both models share their cells' wall, so they cannot show its error, which counts where the field is steep.
    """
    own, step = np.array([point]), WALL_MISS * shape.size
    if isinstance(shape, Composite) and space.mapping.degree > 1:
        arms = step * np.eye(shape.dimension)
        normal = (shape.clearance(own + arms) - shape.clearance(own - arms)) / (2 * step)
        beyond = own - (shape.clearance(own) + step) * normal
        if abs(shape.clearance(beyond)[0] + step) < step / 2:
            on_wall = from_unit(shape, space.points(*space.find(to_unit(shape, beyond))))
            own = own + shape.clearance(on_wall) * normal
    return to_unit(shape, own)


def rows_at(shape: General, space: Space, points: Array, compartments: Array) -> csr_array:
    """For points in unit coordinates. The cells only approximate a membrane, so each is kept on its own side."""
    cell, weights = space.find(points)
    owners = cell_compartments(shape, space.mapping)
    astray = owners[space.grid.parents[cell]] != compartments
    for number in np.unique(compartments[astray]):
        own = astray & (compartments == number)
        cell[own], weights[own] = space.find_among(points[own], owners == number)
    return space.rows(cell, weights)


def start_row(shape: General, space: Space, point: tuple[float, ...]) -> csr_array:
    return rows_at(shape, space, placed(shape, space, point), shape.compartment(np.array([point])))


def point_row(shape: General, stored: StoredModel, point: tuple[float, ...]) -> Array:
    """The row that takes coefficients to the value at a point. It is exactly 0 on a wall that absorbs at once."""
    row = start_row(shape, stored.space(), point).toarray()[0]
    return row * all(condition.qa < math.inf for condition in shape.conditions_at(np.array(point)))


def _weights(shape: General, points: Array, compartments: Array) -> Array:
    return shape.landscape.weight(points, compartments) if shape.landscape else np.ones(len(points))


class Reader:
    """Reads the profiles of one medium at fixed points. The values outside the domain are NaN."""

    def __init__(self, shape: General, stored: StoredModel, points: Array) -> None:
        points = np.asarray(points, dtype=float)
        if points.shape[-1:] != (shape.dimension,) or not np.isfinite(points).all():
            raise InputError(
                f"points: the last axis of shape {points.shape} must hold {shape.dimension} finite numbers"
            )
        self.inside = shape.contains(points.reshape(-1, shape.dimension)).reshape(points.shape[:-1])
        own, space = points[self.inside], stored.space()
        unit, compartments = to_unit(shape, own), shape.compartment(own)
        blocks = [slice(first, first + BLOCK) for first in range(0, len(own), BLOCK)]
        self._rows = [rows_at(shape, space, unit[block], compartments[block]) for block in blocks]
        self._stored, self._weights = stored, _weights(shape, own, compartments)

    def __call__(self, profile: ReducedProfile | FullProfile) -> Array:
        return self.read(profile.coefficients(self._stored), isinstance(profile, FullProfile))

    def read(self, coefficients: Array, weighted: bool = False) -> Array:
        """Any further axis of the coefficients comes last in the result. A density is `weighted` by exp(-V)."""
        values = np.full(self.inside.shape + coefficients.shape[1:], np.nan, coefficients.dtype)
        if self._rows:
            read = np.concatenate([rows @ coefficients for rows in self._rows])
            values[self.inside] = (self._weights * read.T).T if weighted else read
        return values


def write_vtu(
    path: str | PathLike[str], shape: General, stored: StoredModel, profiles: Mapping[str, ReducedProfile | FullProfile]
) -> None:
    try:
        import meshio
    except ImportError:
        raise InputError("writing a VTU file needs meshio: pip install meshio") from None
    space, dimension = stored.space(), shape.dimension
    grid, detail = space.grid._replace(parents=np.arange(len(space.grid.cells))), 2
    while detail < space.elements.order and len(grid.cells) * 2**dimension <= EXPORTED_CELLS:
        grid, detail = bisect(grid, all_edges(grid)), 2 * detail
    mirrored = np.linalg.det(grid.nodes[grid.cells[:, 1:]] - grid.nodes[grid.cells[:, :1]]) < 0
    corners = np.where(mirrored[:, None], grid.cells[:, [1, 0, 2, 3][: dimension + 1]], grid.cells)
    edges, middles = np.unique(edge_codes(corners), return_inverse=True)
    cells = np.hstack([corners, len(grid.nodes) + middles])
    straight = np.vstack([grid.nodes, grid.nodes[edge_ends(edges)].mean(axis=1)])

    owner = np.zeros(len(straight), dtype=int)
    owner[cells] = grid.parents[:, None]
    weights = barycentric(space.grid.nodes[space.grid.cells[owner]], straight[:, None])[:, 0]
    blocks = [slice(first, first + BLOCK) for first in range(0, len(owner), BLOCK)]
    points = from_unit(shape, np.vstack([space.points(owner[block], weights[block]) for block in blocks]))
    columns = np.column_stack([np.empty((space.size, 0)), *(each.coefficients(stored) for each in profiles.values())])
    values = np.vstack([space.rows(owner[block], weights[block]) @ columns for block in blocks])
    density = _weights(shape, points, cell_compartments(shape, space.mapping)[space.grid.parents[owner]])
    values[:, [isinstance(each, FullProfile) for each in profiles.values()]] *= density[:, None]
    meshio.Mesh(
        np.pad(points, ((0, 0), (0, 3 - dimension))),
        [("triangle6" if dimension == 2 else "tetra10", cells)],
        point_data=dict(zip(profiles, values.T, strict=True)),
    ).write(path, file_format="vtu")
