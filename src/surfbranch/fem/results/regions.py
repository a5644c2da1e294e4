"""Integrals over the part of the domain that lies in a body."""

import numpy as np

from surfbranch.arrays import Array
from surfbranch.fem.systems.features import cell_compartments
from surfbranch.fem.systems.space import BLOCK, Space
from surfbranch.geometry.bodies.kinds import Body
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.general import General, from_unit

# A curved piece lies within this multiple of the radius of its corners.
BULGE = 1.3
MOST_ROUNDS = 40


def region_row(shape: General, space: Space, body: Body, pieces: int) -> Array:
    """The row that takes coefficients to their integral over the body, under exp(-V).

    Cells that its surface may cut are halved until there are this many pieces, which then count in proportion.
    """
    dimension, order = shape.dimension, space.elements.order.item()
    cell = np.arange(len(space.grid.cells))
    # The corners of each piece: as barycentric points of its cell, and as points of the domain.
    frames = np.tile(np.eye(dimension + 1), (len(cell), 1, 1))
    corners = np.stack([from_unit(shape, space.points(cell, frames[:, k])) for k in range(dimension + 1)], axis=1)
    row, compartments = np.zeros(space.size), cell_compartments(shape, space.mapping)[space.grid.parents]
    for halvings in range(MOST_ROUNDS):
        centers = corners.mean(axis=1)
        depth, radius = body.depth(centers), BULGE * np.linalg.norm(corners - centers[:, None], axis=-1).max(axis=1)
        inside, cut = depth >= radius, np.abs(depth) < radius
        degree = max(3, order + 2 + 4 * bool(shape.landscape) - halvings // dimension)
        row += _integrate(shape, space, compartments, cell[inside], frames[inside], degree, np.ones(inside.sum()))
        cell, frames, corners = cell[cut], frames[cut], corners[cut]
        if not len(cell) or (len(cell) > pieces and halvings >= dimension):
            break
        edges = simplices.EDGES[dimension]
        lengths = np.linalg.norm(corners[:, edges[:, 0]] - corners[:, edges[:, 1]], axis=-1)
        ends, index = edges[lengths.argmax(axis=1)], np.arange(len(cell))
        middle = frames[index[:, None], ends].mean(axis=1)
        point = from_unit(shape, space.points(cell, middle))
        cell, frames, corners = (np.concatenate([array, array]) for array in (cell, frames, corners))
        for half, end in zip((index, index + len(index)), ends.T, strict=True):
            frames[half, end], corners[half, end] = middle, point
    points, weights = simplices.quadrature(dimension, 5)
    shares = (body.depth(points @ corners) >= 0) @ weights / weights.sum()
    return (row + _integrate(shape, space, compartments, cell, frames, 2, shares)) * shape.size**dimension


def _integrate(
    shape: General, space: Space, compartments: Array, cell: Array, frames: Array, degree: int, shares: Array
) -> Array:
    mapping, grid, _ = space
    points, weights = simplices.quadrature(grid.nodes.shape[1], degree)
    row, step = np.zeros(space.size), BLOCK // len(points)
    for first in range(0, len(cell), step):
        part = slice(first, first + step)
        straight = frames[part] @ grid.nodes[grid.cells[cell[part]]]
        stretch = np.linalg.det(mapping.jacobian(grid.parents[cell[part]], points @ straight))
        volumes = shares[part] * np.abs(np.linalg.det(np.diff(straight, axis=1)))
        places = np.repeat(cell[part], len(points)), (points @ frames[part]).reshape(-1, points.shape[1])
        if shape.landscape:
            where = from_unit(shape, space.points(*places))
            stretch *= shape.landscape.weight(where, compartments[places[0]]).reshape(stretch.shape)
        rows = space.rows(*places)
        row += (volumes[:, None] * stretch * weights).ravel() @ rows
    return row
