"""Where the solution is singular or has a boundary layer, and how many layers of cells resolve that."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.fem.atlas import Atlas
from surfbranch.fem.subdivision import Grid, bisect, edge_codes, edge_ends, grade
from surfbranch.geometry.tessellation import row_numbers
from surfbranch.geometry.walls import Condition

# At a corner, each layer is this fraction of the last. Less of the solution lies in the inner ones, so they may
# shrink faster. In the plane, orders below FULL_ORDER get up to twice as many layers, to reach the same digits.
CORNER_RATIOS = {2: np.array([0.25, 0.22, 0.18, 0.15, 0.12] + [0.1] * 15), 3: np.full(6, 0.2)}
FULL_ORDER = 8
# At those orders, a corner whose cells must shrink below STRONG_CORNER also gets wedges of about FAN_ANGLE radians.
STRONG_CORNER = 1e-2
FAN_ANGLE = 0.6
FAN_ROUNDS = 3
# In cells much smaller than this fraction of their parent, coordinates would lose their digits.
LEAST_LAYER = 1e-9
WALL_LAYERS = 0.3 ** np.arange(1, 5)
# In the plane, cells on a wall that absorbs or breeds are at most this thick, for the sake of early times.
WALL_THICKNESS = 0.028
# In a cell of size h and order p, a singularity r^a leaves about this times (h / p^2)^a as an error on the spot.
# Its error at a distance is the second number times (h / p^2)^2a.
SPOT_ERROR = 0.2
DISTANT_ERROR = 3.0


def facet_cells(grid: Grid) -> Array:
    """The cell that each facet is a side of."""
    width = grid.cells.shape[1]
    sides = grid.cells[:, list(combinations(range(width), width - 1))].reshape(-1, width - 1)
    numbers = row_numbers(np.vstack([grid.facets, sides]))
    owner = np.zeros(numbers.max() + 1, dtype=int)
    owner[numbers[len(grid.facets) :]] = np.arange(len(sides)) // width
    return owner[numbers[: len(grid.facets)]]


def wall_sizes(grid: Grid) -> Array:
    """For each label, the side of a cube whose face is as large as that wall, at most 1."""
    spans = grid.nodes[grid.facets[:, 1:]] - grid.nodes[grid.facets[:, :1]]
    areas = np.sqrt(np.linalg.det(spans @ spans.swapaxes(1, 2))) / math.factorial(spans.shape[1])
    return np.minimum(np.bincount(grid.labels, areas) ** (1 / spans.shape[1]), 1.0)


def graded(atlas: Atlas, grid: Grid, conditions: Sequence[Condition], order: int, accuracy: float) -> Grid:
    """Refine so that no corner leaves an error above `accuracy`. The rates `qa` are per unit of the shape's size."""
    dimension = grid.nodes.shape[1]
    layers = np.cumprod(CORNER_RATIOS[dimension] ** (np.clip(order / FULL_ORDER, 0.5, 1) if dimension == 2 else 1))
    layers = layers[layers > LEAST_LAYER]
    ridges, fractions = _ridges(atlas, grid, conditions, order, accuracy)
    if dimension == 2 and order < FULL_ORDER:
        grid = _fan(grid, ridges[fractions < STRONG_CORNER, 0])
    grid = grade(grid, ridges, _depths(layers, fractions), layers)
    if dimension == 3:
        return grid
    active = grid.facets[np.array([condition.effect != "reflecting" for condition in conditions])[grid.labels]]
    lengths = np.linalg.norm(grid.nodes[active[:, 1]] - grid.nodes[active[:, 0]], axis=1)
    return grade(grid, active, _depths(WALL_LAYERS, WALL_THICKNESS / lengths), WALL_LAYERS)


def _fan(grid: Grid, corners: Array) -> Grid:
    """Halve the edges that pass close to these nodes, so that the cells around them become narrow wedges."""
    for _ in range(FAN_ROUNDS if len(corners) else 0):
        edges = np.unique(edge_codes(grid.cells))
        edges = edges[~np.isin(edge_ends(edges), corners).any(axis=1)]
        first, second = grid.nodes[edge_ends(edges).T]
        distances = KDTree(grid.nodes[corners]).query((first + second) / 2)[0]
        grid = bisect(grid, edges[np.linalg.norm(second - first, axis=1) > FAN_ANGLE * distances])
    return grid


def _depths(layers: Array, fractions: Array) -> Array:
    """How many layers it takes to shrink cells to these fractions of their size."""
    return (np.append(1.0, layers[:-1]) > fractions[:, None]).sum(axis=1)


def _ridges(
    atlas: Atlas, grid: Grid, conditions: Sequence[Condition], order: int, accuracy: float
) -> tuple[Array, Array]:
    """The points (in the plane) or edges (in space) where two facets meet, and how far their cells must shrink.

    In a wedge of angle w the solution has a term r^(pi / w), or r^(pi / 2w) if just one side absorbs at once.
    A jump in a finite rate adds r log r.
    """
    dimension = grid.nodes.shape[1]
    rows = grid.facets[:, list(combinations(range(dimension), dimension - 1))].reshape(-1, dimension - 1)
    numbers = row_numbers(rows)
    ranked = np.argsort(numbers, kind="stable")
    paired = np.flatnonzero(np.diff(numbers[ranked]) == 0)
    ridges, facets = rows[ranked[paired]], np.array([ranked[paired], ranked[paired + 1]]) // dimension

    angle = _wedge_angles(atlas, grid, ridges, facets)
    qa, factor = (np.array([getattr(c, name) for c in conditions])[grid.labels[facets]] for name in ("qa", "factor"))
    instant = np.isinf(qa)
    finite = np.where(instant, 0.0, qa)
    mixed = instant[0] != instant[1]
    jumps = ~instant.any(axis=0) & ((qa[0] != qa[1]) | (factor[0] != factor[1]))
    exponent = np.pi / angle / np.where(mixed, 2, 1)
    # At a right angle the two sides mirror each other's solution, and only r^2 log r is left.
    exponent = np.where(np.abs(angle - np.pi / 2) < 1e-6, 2.0, np.where(jumps, np.minimum(exponent, 1), exponent))
    strength = np.where(mixed | jumps, 1.0, np.minimum(1, 2 * np.abs(angle / np.pi - 1)))

    scale = wall_sizes(grid)[grid.labels[facets]].min(axis=0)
    strength *= np.maximum(1, finite.max(axis=0) * scale * (np.abs(angle - np.pi / 2) >= 1e-6))
    size = np.minimum(1, np.ptp(grid.nodes[grid.facets[facets]], axis=2).max(axis=(0, 2)) / scale) / order**2
    # The spot itself needs no care where a wall pins the solution to 0, and in space that care costs too much.
    distant = instant.any(axis=0) | (dimension == 3)
    allowed = np.where(distant, math.sqrt(accuracy / DISTANT_ERROR), accuracy / SPOT_ERROR) / np.maximum(
        strength, 1e-30
    )
    return ridges, allowed ** (1 / exponent) / size


def _wedge_angles(atlas: Atlas, grid: Grid, ridges: Array, facets: Array) -> Array:
    middles = grid.nodes[ridges].mean(axis=1)
    owners = facet_cells(grid)
    normals, tangents = [], []
    for facet in facets:
        corners, cell = grid.nodes[grid.facets[facet]], owners[facet]
        jacobian = atlas.jacobian(grid.parents[cell], middles[:, None])[:, 0]
        inward = grid.nodes[grid.cells[cell]].mean(axis=1) - corners[:, 0]
        frame = jacobian @ np.concatenate([corners[:, 1:] - corners[:, :1], inward[:, None]], axis=1).swapaxes(1, 2)
        # The last dual vector of this frame is normal to the facet, and points inwards.
        normal = -np.linalg.inv(frame)[:, -1]
        normals.append(normal / np.linalg.norm(normal, axis=1, keepdims=True))
        tangents.append(np.einsum("nxy,ny->nx", jacobian, corners.mean(axis=1) - middles))
    bend = 2 * np.arctan2(*(np.linalg.norm(normals[0] + sign * normals[1], axis=1) for sign in (-1, 1)))
    # The two faces of a slit lie on each other, and rounding must not make them a wedge of angle 0.
    convex = (np.sum(normals[0] * tangents[1], axis=1) < 0) & (bend < np.pi - 1e-9)
    return np.pi + np.where(convex, -bend, bend)
