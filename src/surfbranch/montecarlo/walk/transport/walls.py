"""The walls' pieces, with what else shortens a step: the images of walls beyond periodic faces, and steep rates."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.formula import Formula
from surfbranch.geometry.cells.frame import FLATNESS
from surfbranch.geometry.general import General
from surfbranch.geometry.on_walls import searched
from surfbranch.intervals import bounds
from surfbranch.montecarlo.walk.layers import STRIDE, Settings
from surfbranch.montecarlo.walk.vectors import Vector, in_space
from surfbranch.montecarlo.walk.walls.index import Index, boxes, kind_of, make_index
from surfbranch.montecarlo.walk.walls.pieces import SEGMENT, blank_pieces

# A ball may cut a periodic face by this share of the period.
MARGIN = 1 / 4
# Within a step, a wall's rate changes by at most this over the step's radius.
RATE_CHANGE = 0.02


class Walls(NamedTuple):
    """`membranes` joins the kinds of their pieces. `periods` is 0 along an axis that has none.

    Opposite faces lie a period apart, to within `mismatch`.
    """

    tree: Index
    membranes: int
    periods: Vector
    mismatch: float


def _steep_places(formula: Formula, facets: Array, rate: float, peak: float) -> Array:
    """Points as pieces, which no ray meets. Their overlap is the step within which the rate has its `RATE_CHANGE`."""

    def spreads(low: Array, high: Array) -> tuple[Array, Array]:
        least, most = bounds(formula, low, high).value
        sizes = np.linalg.norm(high - low, axis=1)
        return rate * (np.fmin(most, peak) - np.fmax(least, 0.0)) * sizes / RATE_CHANGE, sizes

    _, low, high = searched(facets, lambda _, low, high: spreads(low, high)[0] - 1)
    amounts, sizes = spreads(low, high)
    points, steep = blank_pieces(len(low), SEGMENT), amounts > 0
    points["corners"], points["condition"] = in_space((low + high) / 2)[:, None], -1
    points["overlap"][steep] = sizes[steep] / np.maximum(amounts[steep], np.sqrt(amounts[steep]))
    return points[steep]


def _steep_rates(shape: General, pieces: Array, settings: Settings) -> Iterator[Array]:
    for number, condition in enumerate(shape.conditions):
        if (varying := shape.wall_rate(condition)) and (rate := settings.rate(condition)):
            (nodes, rows, labels), owners = shape.surface, shape.facet_compartments
            for owner in np.unique(owners[labels == number]):
                formula, facets = (
                    varying.formulas.within(owner).only,
                    nodes[rows[(labels == number) & (owners == owner)]],
                )
                points = _steep_places(formula, facets, rate, varying.peak)
                yield points[points["overlap"] < pieces["overlap"][pieces["condition"] == number].max()]


def _images(pieces: Array, periods: Array, box: Array) -> Iterator[Array]:
    (low, high), margins = boxes(pieces), MARGIN * periods
    for shift in map(np.array, product(*({0.0, -period, period} for period in periods))):
        if shift.any():
            images = pieces[((low + shift <= box[1] + margins) & (high + shift >= box[0] - margins)).all(axis=1)]
            images["corners"] += shift
            yield images


def make_walls(shape: General, own: Index, settings: Settings) -> Walls:
    """From the index of the shape's own pieces. The `stride` scales all steps, so that their bias can be measured."""
    kinds, box = np.array([*(condition.kind for condition in shape.conditions), ""]), in_space(shape.bounds)
    periods = np.ptp(box, axis=0) * np.isin(range(3), shape.periods)
    pieces = np.concatenate([own.pieces, *_steep_rates(shape, own.pieces, settings)])
    pieces["overlap"] *= settings.stride / STRIDE
    faces = kinds[pieces["condition"]] == "periodic"
    pieces["overlap"][faces] = MARGIN * periods[np.abs(pieces["normal"][faces]).argmax(axis=1)]
    pieces = np.concatenate([pieces, *_images(pieces[~faces], periods, box)])
    membranes = int(np.bitwise_or.reduce(kind_of(np.flatnonzero(kinds == "membrane"))))
    mismatch = 2 * FLATNESS * shape.size + shape.reach
    return Walls(make_index(pieces, own.caps, own.slack), membranes, tuple(periods.tolist()), mismatch)
