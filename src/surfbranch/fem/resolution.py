"""Choosing two discretisations that agree to the tolerance."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem import lagrange
from surfbranch.fem.assembly import System
from surfbranch.fem.atlas import Atlas, to_unit, unit_conditions
from surfbranch.fem.grading import graded
from surfbranch.fem.meshing import mesh_composite
from surfbranch.fem.modes import Modes, lowest_modes
from surfbranch.fem.subdivision import Grid, bisect, edge_codes
from surfbranch.geometry import simplices
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh

ORDERS = {2: (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12), 3: (1, 2, 3, 4, 5, 6)}
# The first order is the number of digits wanted plus this, or lower if it would have more unknowns than the next.
EXTRA_ORDER = {2: 2, 3: 1}
FIRST_UNKNOWNS = {2: 30_000, 3: 25_000}
# These keep the solver within about 4 GB.
MOST_UNKNOWNS = {2: 600_000, 3: 300_000}
MOST_ENTRIES = 250_000_000
# The probes are responses at this shift, which is to say at D t of about size^2 over it.
PROBE_SHIFT = {2: 100.0, 3: 40.0}
PROBE_POINTS = 200
# The error of an eigenvalue counts this many times, because it ends up in an exponent.
EXPONENT = 3.0
# The fraction of the aim that a corner may leave in the first discretisation.
CORNER_SHARE = 0.3
# Rounding in the matrices leaves errors of this size.
LEAST_TOLERANCE = 1e-10


class Rung(NamedTuple):
    system: System
    modes: Modes
    probes: Array


def choose(shape: Composite | Mesh, aim: float, tolerance: float) -> tuple[Rung, Rung]:
    """The fine and the coarse discretisation. The search starts where `aim` suggests, and ends at `tolerance`."""
    if tolerance < LEAST_TOLERANCE:
        raise AccuracyError(
            f"finite elements cannot reach the tolerance {tolerance:.0e}; use {LEAST_TOLERANCE} or more"
        )
    coarse, points, reached = None, None, ""
    for system in _ladder(shape, aim):
        if points is None:
            points = system.space.points(*system.space.scatter(PROBE_POINTS))
        fine = _probe(system, points)
        if coarse is not None:
            difference = np.abs(fine.probes - coarse.probes)
            error = max(EXPONENT * difference[:2].max(), np.median(difference[2:].reshape(-1, 3), axis=0).max())
            if error <= tolerance:
                return fine, coarse
            reached = f" (it reaches about {error:.0e})"
        coarse = fine
    raise AccuracyError(
        f"the finest discretisation that fits in memory misses the tolerance {tolerance:.0e}{reached}; "
        "raise solver.tolerance, or simplify the geometry or its mesh"
    )


def _ladder(shape: Composite | Mesh, aim: float) -> Iterator[System]:
    """Ever finer systems: first by order, then by halving all cells. Each has more layers at its corners."""
    dimension, conditions = shape.dimension, unit_conditions(shape)
    orders, digits = ORDERS[dimension], round(-math.log10(aim))
    wanted = max(order for order in orders[:-1] if order <= digits + EXTRA_ORDER[dimension])
    accuracy = CORNER_SHARE * aim
    atlas, grid = mesh_composite(shape, min(wanted + 3, 10)) if isinstance(shape, Composite) else _import(shape)

    def unknowns(grid: Grid, order: int) -> float:
        return len(grid.cells) * order**dimension / math.factorial(dimension)

    order, cells = wanted, graded(atlas, grid, conditions, wanted, accuracy)
    while order > 1 and unknowns(cells, order) > FIRST_UNKNOWNS[dimension]:
        order = orders[orders.index(order) - 1]
    while True:
        layered = graded(atlas, grid, conditions, order, accuracy)
        if unknowns(layered, order) > MOST_UNKNOWNS[dimension]:
            return
        system = System(atlas, layered, conditions, order)
        if system.dissection.entries > MOST_ENTRIES:
            return
        yield system
        accuracy /= 5
        if order < orders[-1]:
            order = orders[orders.index(order) + 1]
        else:
            grid = bisect(grid, np.unique(edge_codes(grid.cells)))


def _import(shape: Mesh) -> tuple[Atlas, Grid]:
    nodes, cells, facets = shape.tessellation
    dimension, nodes = shape.dimension, to_unit(shape, nodes)
    degree = 2 if np.abs(simplices.bulges(nodes[cells], dimension)).max(initial=0.0) > 1e-13 else 1
    weights = lagrange.lattice(dimension, degree)
    shifts = simplices.position(nodes[cells][:, None], weights) - weights @ nodes[cells[:, : dimension + 1]]
    used, corners = np.unique(cells[:, : dimension + 1], return_inverse=True)
    labels = np.array([shape.conditions.index(condition) for _, condition in shape.groups])[shape.facet_groups]
    grid = Grid(nodes[used], corners, np.arange(len(cells)), np.searchsorted(used, facets[:, :dimension]), labels)
    return Atlas(grid.nodes, corners, np.array(degree), shifts), grid


def _probe(system: System, points: Array) -> Rung:
    """The logarithms of the principal eigenvalues, and then three fields of size 1 at the points."""
    modes, shift = lowest_modes(system), PROBE_SHIFT[points.shape[1]]
    loads = np.column_stack([shift * system.load, system.wall_load(system.trace @ modes.vectors[:, :1])])
    fields = np.column_stack([system.solver(shift)(loads), modes.vectors[:, 0]])
    fields[:, 1:] /= system.areas @ (system.trace @ fields[:, 1:]) / system.areas.sum()
    eigenvalues = np.log([modes.steklov[0] or 1.0, modes.laplacian[0] or 1.0])
    return Rung(system, modes, np.concatenate([eigenvalues, (system.space.rows_at(points) @ fields).ravel()]))
