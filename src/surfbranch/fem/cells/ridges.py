"""Where two facets meet, at a point in the plane or an edge in space, and how singular the solution is there."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from surfbranch.arrays import Array
from surfbranch.fem.cells.junctions import Fans, Joints, Wedges, fans_of, partners_of
from surfbranch.fem.cells.mapping import CellMapping
from surfbranch.fem.cells.subdivision import Grid, facet_cells
from surfbranch.geometry.cells.tessellation import components, row_numbers
from surfbranch.geometry.walls import Condition

# In a cell of size h and order p, a singularity r^a leaves about this times (h / p^2)^a as an error on the spot.
# Its error at a distance is the second number times (h / p^2)^2a.
SPOT_ERROR = 0.2
DISTANT_ERROR = 1.5
# A boundary layer reaches this many of its lengths into the domain.
LAYER_REACH = 4.0
# A wall may act like one that absorbs at once if its rate, times the scale of the solution, exceeds this.
FAST = 10.0
# A wedge of more than this many radians is not far from straight.
OBTUSE = 2.1
# From this strength on, a ridge divides two walls, each with its own layers.
SHARP = 0.4
# In space, if more than this many ridges are bent, but by less than that, they are the facets of a smooth wall. Grading
# them all would multiply the cells by a hundred, while a higher order gains fast enough for the estimate to tell.
FACETED = 200


class Singularities(NamedTuple):
    """At each ridge the solution has a term strength * (r / scale)^exponent."""

    strength: Array
    exponent: Array
    scale: Array

    def radius(self, order: int, accuracy: float, spot: Array | bool = False) -> Array:
        """The size of the innermost cells that leaves this error at a distance, or on the `spot`."""
        allowed = np.where(spot, accuracy / SPOT_ERROR, math.sqrt(accuracy / DISTANT_ERROR)) / self.strength
        return np.where(allowed < 1, order**2 * self.scale * allowed ** (1 / self.exponent), np.inf)

    def unless(self, chosen: Array, other: "Singularities") -> "Singularities":
        return Singularities(*(np.where(chosen, *pair) for pair in zip(other, self, strict=True)))

    def or_worse(self, other: "Singularities", accuracy: float) -> "Singularities":
        return self.unless(other.radius(1, accuracy) < self.radius(1, accuracy), other)

    def reach(self, order: int, radius: Array, error: float) -> Array:
        """The distance within which innermost cells of this radius leave more than this error."""
        left = np.minimum(radius / self.scale / order**2, 1) ** self.exponent
        distance = self.scale * np.minimum(DISTANT_ERROR * self.strength * left**2 / error, 1) ** (1 / self.exponent)
        return np.where(SPOT_ERROR * self.strength * left > error, np.maximum(distance, radius), 0.0)


class Ridges(NamedTuple):
    """`nodes` has a row for each, and `facets` a column.

    At a `crossed` one, the boundary layers of two walls cross. At a `layered` one, that of one wall ends.
    """

    nodes: Array
    facets: Array
    middles: Array
    crossed: Array
    layered: Array
    faceted: Array
    length: Array
    """That of the thinnest boundary layer beside it, or inf."""
    singularities: Singularities


def facet_areas(grid: Grid) -> Array:
    spans = grid.nodes[grid.facets[:, 1:]] - grid.nodes[grid.facets[:, :1]]
    return np.asarray(np.sqrt(np.abs(np.linalg.det(spans @ spans.swapaxes(1, 2)))) / math.factorial(spans.shape[1]))


def active_facets(grid: Grid, conditions: Sequence[Condition]) -> Array:
    """Whether each absorbs or breeds, and so has layers."""
    return np.array([condition.effect not in ("reflecting", "periodic", "membrane") for condition in conditions])[
        grid.labels
    ]


def near_catalyst(grid: Grid, conditions: Sequence[Condition]) -> Array:
    """For each label, whether its facets are catalytic or touch one that is."""
    catalytic = np.array([condition.factor > 0 for condition in conditions])[grid.labels]
    return np.isin(np.arange(len(conditions)), grid.labels[np.isin(grid.facets, grid.facets[catalytic]).any(axis=1)])


def wall_sizes(grid: Grid) -> Array:
    """For each facet, the side of a cube whose face is as large as its patch, at most 1.

    A patch is a connected piece of the facets with one label.
    """
    keys, corners = np.unique(grid.facets * (grid.labels.max() + 1) + grid.labels[:, None], return_inverse=True)
    patch = components(len(keys), corners.ravel(), np.repeat(corners[:, 0], corners.shape[1]))[corners[:, 0]]
    return np.minimum(np.bincount(patch, facet_areas(grid)) ** (1 / (grid.nodes.shape[1] - 1)), 1.0)[patch]


def find_ridges(
    mapping: CellMapping, grid: Grid, conditions: Sequence[Condition], lengths: Array, accuracy: float, joints: Joints
) -> Ridges:
    """The rates `qa` are per unit of the shape's size, and `lengths` are those of the labels' thinnest layers.

    A membrane is a wall with a rate, and each side needs what the other does. From far away, a fast one is also an
    interface, which joins the wedges on its two sides as periodic faces do.
    """
    dimension = grid.nodes.shape[1]
    rows = grid.facets[:, list(combinations(range(dimension), dimension - 1))].reshape(-1, dimension - 1)
    numbers = row_numbers(rows)
    ranked = np.argsort(numbers, kind="stable")
    paired = np.flatnonzero(np.diff(numbers[ranked]) == 0)
    nodes, facets = rows[ranked[paired]], np.array([ranked[paired], ranked[paired + 1]]) // dimension

    owners, straight, sizes = facet_cells(grid), grid.nodes[nodes].mean(axis=1, keepdims=True), wall_sizes(grid)
    parents, (angles, normals, tangents) = grid.parents[owners], _wedge_angles(mapping, grid, nodes, facets, owners)
    middles = (straight + mapping.shift(parents[facets[0]], straight))[:, 0]
    periodic = np.array([one.kind == "periodic" for one in conditions])[grid.labels]
    speeds = np.where(periodic, np.inf, np.array([one.permeability for one in conditions])[grid.labels])
    shifts = -np.round(normals) * joints.periods * periodic[facets, None]
    partners = partners_of(middles, normals, tangents, speeds[facets] > 0, shifts)
    conductivities = joints.conductivity(parents[facets[0]], middles) if joints.conductivity else np.ones(len(nodes))
    wedges, flat = Wedges(facets, angles, conductivities, partners), np.abs(mapping.shifts).max(axis=(1, 2)) < 1e-12
    walls = _Walls(
        np.array([one.qa for one in conditions])[grid.labels],
        np.array([one.factor for one in conditions])[grid.labels],
        np.where(active_facets(grid, conditions), lengths[grid.labels], np.inf),
        sizes,
        flat[parents],
        speeds > 0,
    )
    beyond, passed = np.where(partners < 0, np.arange(len(nodes)), partners % len(nodes)), speeds * sizes > 1 / accuracy
    fans = fans_of(wedges, passed)
    # Where a membrane ends on another, the flux through that one jumps.
    parted, spans = (partners >= 0) & ~passed[facets], fans.angles.sum(axis=0)
    forked = (parted & (np.abs(spans + spans[beyond] - 2 * np.pi) > 0.1)).any(axis=0)
    shape, square, found = _singularities(fans, walls, forked, accuracy)
    if (fast := walls.joined & (walls.qa * sizes > FAST)).any():
        found = found.or_worse(_singularities(fans_of(wedges, passed | fast), walls, forked, accuracy)[2], accuracy)
    for side in (0, 1):
        found = found.or_worse(Singularities(*(one[beyond[side]] for one in found)), accuracy)

    active, whole = np.isfinite(walls.length[facets]), ~passed[facets].any(axis=0)
    crossed = active.all(axis=0) & (np.where(whole, shape, _bent(angles)) > SHARP)
    layered = np.where(whole, (active[0] != active[1]) & ~square, (active[0] != active[1]) & (shape > SHARP))
    gentle = (shape > 1e-6) & (shape <= SHARP)
    faceted = gentle & (dimension == 3 and gentle.sum() > FACETED)
    return Ridges(nodes, facets, middles, crossed, layered, faceted, walls.length[facets].min(axis=0), found)


class _Walls(NamedTuple):
    """For each facet. The `length` of its layer is inf if it has none."""

    qa: Array
    factor: Array
    length: Array
    size: Array
    flat: Array
    joined: Array


def _bent(angle: Array) -> Array:
    return np.minimum(1, 2 * np.abs(angle / np.pi - 1))


def _singularities(fans: Fans, walls: _Walls, forked: Array, accuracy: float) -> tuple[Array, Array, Singularities]:
    """How far each fan is from a smooth wall, whether it is a right angle, and its term.

    In a wedge of angle w the solution has a term r^(pi / w), or r^(pi / 2w) if just one side absorbs at once.
    A jump in a finite rate adds r log r, or what looks like it unless the wedge is far from straight.
    """
    (qa, factor, length, size, flat, joined), angle = (one[fans.ends] for one in walls), fans.angles.sum(axis=0)
    square, active = np.abs(angle - np.pi / 2) < 1e-6, np.isfinite(length)
    # A layer meets a reflecting wall at a right angle as if there were none. If both are flat, so does any solution.
    mirrored = square & ~(active | joined).all(axis=0)
    smooth = (mirrored & flat.all(axis=0)) | fans.closed
    scale = np.minimum(size.min(axis=0), np.where(mirrored, 1, LAYER_REACH * length.min(axis=0)))
    differ = (qa[0] != qa[1]) | (factor[0] != factor[1]) | forked
    shape = np.maximum(np.where(differ, 1.0, _bent(angle)) * ~smooth, 1e-30)
    shape = np.maximum(shape, fans.contrast * fans.bend)
    uneven = (fans.contrast > 1e-3) & (shape > 1e-6)

    def singularities(instant: Array) -> Singularities:
        exponent = np.pi / angle / np.where(instant[0] != instant[1], 2, 1)
        exponent[uneven] = fans.exponents(uneven, instant)
        # At a right angle the two sides mirror each other's solution, and only r^2 log r is left.
        jump = differ & ~instant.any(axis=0) & (angle > OBTUSE) & ~fans.closed
        exponent = np.where(square & ~uneven, 2.0, np.where(jump, np.minimum(exponent, 1), exponent))
        # What crosses a fast membrane has hardly any jump left, so only the root of its rate counts.
        rate = np.where(instant | square | fans.closed, 0.0, np.where(joined, np.sqrt(qa / scale), qa)).max(axis=0)
        # Beside a reflecting wall at nearly a right angle, a perfect sink leaves a term that is nearly linear.
        nearness = np.where(instant.any(axis=0) & ~active.all(axis=0), np.clip(2 * np.abs(exponent - 1), 0.1, 1), 1)
        return Singularities(shape * nearness * np.maximum(1, rate * scale), exponent, scale)

    # Both descriptions of a fast wall bound its error, so the one that needs fewer layers will do.
    exact, rounded = singularities(np.isinf(qa)), singularities((qa * scale > FAST) & ~joined)
    return shape, square, exact.unless(rounded.radius(1, accuracy) > exact.radius(1, accuracy), rounded)


def separate_walls(grid: Grid, ridges: Ridges, active: Array) -> list[Array]:
    """The active facets in a few groups, as rows of nodes. Within one, no edge joins two different walls."""
    wall = components(len(grid.facets), *ridges.facets[:, active[ridges.facets].all(axis=0) & ~ridges.crossed])
    wall = np.unique(wall[active], return_inverse=True)[1]
    facets, shape = grid.facets[active], (len(grid.nodes), wall.max() + 1)
    touches = coo_array((np.ones(facets.size), (facets.ravel(), np.repeat(wall, facets.shape[1]))), shape).tocsr()
    cells = grid.cells[np.isin(grid.cells, facets).sum(axis=1) > 0]
    met = reduce(add, (touches[corner] for corner in cells.T))
    neighbours, group = (met.T @ met).tolil().rows, np.full(shape[1], -1)
    for index in range(shape[1]):
        group[index] = min(set(range(len(neighbours[index]))) - set(group[neighbours[index]].tolist()))
    return [facets[group[wall] == number] for number in range(group.max() + 1)]


def _wedge_angles(mapping: CellMapping, grid: Grid, ridges: Array, facets: Array, owners: Array) -> tuple[Array, ...]:
    """Also the facets' outward normals, and the directions in which they leave the ridge."""
    middles = grid.nodes[ridges].mean(axis=1)
    normals, tangents = [], []
    for facet in facets:
        corners, cell = grid.nodes[grid.facets[facet]], owners[facet]
        jacobian = mapping.jacobian(grid.parents[cell], middles[:, None])[:, 0]
        inward = grid.nodes[grid.cells[cell]].mean(axis=1) - corners[:, 0]
        frame = jacobian @ np.concatenate([corners[:, 1:] - corners[:, :1], inward[:, None]], axis=1).swapaxes(1, 2)
        # The last dual vector of this frame is normal to the facet, and points inwards.
        normal = -np.linalg.inv(frame)[:, -1]
        normals.append(normal / np.linalg.norm(normal, axis=1, keepdims=True))
        tangents.append(np.einsum("nxy,ny->nx", jacobian, corners.mean(axis=1) - middles))
    bend = 2 * np.arctan2(*(np.linalg.norm(normals[0] + sign * normals[1], axis=1) for sign in (-1, 1)))
    # The two faces of a slit lie on each other, and rounding must not make them a wedge of angle 0.
    convex = (np.sum(normals[0] * tangents[1], axis=1) < 0) & (bend < np.pi - 1e-9)
    along = np.diff(grid.nodes[ridges], axis=1).sum(axis=1)
    leaving = tangents - along * (np.vecdot(tangents, along) / np.maximum(np.vecdot(along, along), 1e-300))[..., None]
    leaving /= np.linalg.norm(leaving, axis=-1, keepdims=True)
    return np.pi + np.where(convex, -bend, bend), np.array(normals), leaving
