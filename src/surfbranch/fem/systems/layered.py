"""A shape's walls as the grading is to see them: which of them have layers, how thin, and which are joined."""

import math

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.fem.cells.junctions import Joints
from surfbranch.fem.cells.mapping import CellMapping, unit_conditions
from surfbranch.fem.cells.ridges import active_facets
from surfbranch.fem.cells.subdivision import Grid, facet_cells
from surfbranch.fem.systems.features import cell_compartments, crossing_speeds
from surfbranch.geometry.cells.distance import Distance
from surfbranch.geometry.general import CROSSING, General, from_unit
from surfbranch.geometry.walls import Condition

# A flow makes a layer at a wall that it crosses with a Peclet number above the first, of the second over that number.
SLOW_CROSSING, FLOW_LAYER = 10.0, 1.5
# What a wall does is felt at a distance of this many roots of the time.
FELT = 4.0
# A membrane has layers if k beside it is this many times less than elsewhere, or if V differs by this much across it.
SLOWER, STEP = 4.0, 1e-3


def as_graded(shape: General, mapping: CellMapping, grid: Grid) -> tuple[Grid, list[Condition], Array]:
    """The walls as the grading is to see them, with the thinnest layer that a flow makes at each.

    A formula counts with its peak. Where the flow crosses a wall, it acts like a rate of its speed; those facets get
    labels beyond the shape's.
    """
    pairs = zip(unit_conditions(shape), map(shape.peak, shape.conditions), strict=True)
    conditions = [one._replace(qa=one.qa * peak) if one.profile else one for one, peak in pairs]
    # Both sides of a membrane resist, so its rate is up to twice its permeability over k.
    slowest = shape.landscape.slowest if shape.landscape else 1.0
    conditions = [
        one._replace(qa=2 * one.permeability / slowest) if 0 < one.permeability < math.inf else one
        for one in conditions
    ]
    if not shape.transport.flow:
        return grid, conditions, np.full(len(conditions), np.inf)
    speeds, fastest = crossing_speeds(shape, mapping, grid), np.zeros(len(conditions))
    np.maximum.at(fastest, grid.labels, speeds)
    crossed = (fastest > CROSSING * shape.transport.flow.speed * shape.size)[grid.labels] & (speeds > SLOW_CROSSING)
    conditions += [
        one._replace(kind="absorbing", qa=max(one.qa, speed))
        if one.effect in ("reflecting", "outflow", "membrane")
        else one
        for one, speed in zip(conditions, fastest.tolist(), strict=True)
    ]
    with np.errstate(divide="ignore"):
        thinnest = np.append(np.full(len(fastest), np.inf), FLOW_LAYER / fastest)
    return grid._replace(labels=grid.labels + len(fastest) * crossed), conditions, thinnest


def with_membrane_layers(
    shape: General, mapping: CellMapping, grid: Grid, conditions: list[Condition], lengths: Array, thinnest: float
) -> tuple[list[Condition], Array]:
    """The conditions and the lengths of their layers, with those of the membranes that need some.

    A slow compartment has one from when the walls are felt at its membrane. Where V jumps, a density has one at once.
    """
    if not (shape.has_membrane and (landscape := shape.landscape)):
        return conditions, lengths
    corners, parents, active = grid.nodes[grid.facets], grid.parents[facet_cells(grid)], active_facets(grid, conditions)
    middles = corners.mean(axis=1, keepdims=True)
    where = (
        from_unit(shape, middles + mapping.shift(parents, middles))[:, 0],
        cell_compartments(shape, mapping)[parents],
    )
    factors, energies = landscape.factors(*where), landscape.energy(*where)
    conditions, lengths, distance = (
        list(conditions),
        lengths.copy(),
        Distance(corners[active], _periods(shape).tolist()),
    )
    for label in np.unique(grid.labels).tolist():
        if conditions[label].effect != "membrane":
            continue
        own = np.flatnonzero(grid.labels == label)
        slow = own[SLOWER * factors[own] < factors.max()]
        delays = distance(middles[slow, 0]) * np.sqrt(factors[slow] / factors.max()) / FELT
        sides = KDTree(middles[own, 0]).query(middles[own, 0], 2)[1]
        length = 0.0 if np.abs(np.diff(energies[own][sides])).max() > STEP else delays.min(initial=np.inf)
        if length < math.inf:
            conditions[label], lengths[label] = conditions[label]._replace(kind="absorbing"), max(length, thinnest)
    return conditions, lengths


def _periods(shape: General) -> Array:
    return np.ptp(shape.bounds, axis=0) / shape.size * np.isin(np.arange(shape.dimension), shape.periods)


def joints_of(shape: General, mapping: CellMapping) -> Joints:
    if not (shape.has_membrane and (landscape := shape.landscape)):
        return Joints(_periods(shape))
    compartments = cell_compartments(shape, mapping)
    return Joints(
        _periods(shape), lambda cells, points: landscape.conductivity(from_unit(shape, points), compartments[cells])
    )
