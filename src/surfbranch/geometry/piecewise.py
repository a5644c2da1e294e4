"""A formula in a shape: checked everywhere, and smooth within each compartment."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.formula import Formula, parse_formula
from surfbranch.geometry.sampling import Cover, Extent, cover, place_text
from surfbranch.intervals import bounds

MOST_CONTRAST = 1e6
# In V or log k, less than this is rounding.
NEGLIGIBLE = 1e-13
# By dimension, the boxes along each axis with which a check begins. It follows the worst so many of those in doubt.
FIRST_BOXES, MOST_BOXES = {1: 64, 2: 16, 3: 6}, 500
# A second difference over a tenth of the step falls a hundredfold where a formula is smooth, and tenfold at a kink.
STEPS, SMOOTH_FALL = np.geomspace(1e-3, 1e-8, 6), 50.0
# So many of the points at which the bounds fail are tested in that way.
SUSPECTS = 8
# A condition may change within this share of the shape from a wall or a membrane.
ON_THE_WALL = 1e-9


class Piecewise(NamedTuple):
    """A formula without conditions for each compartment, or one for all."""

    formulas: tuple[Formula, ...]

    @classmethod
    def of(cls, formulas: Sequence[Formula]) -> "Piecewise":
        return cls(tuple(formulas[:1] if len(set(formulas)) == 1 else formulas))

    @property
    def text(self) -> str:
        return self.formulas[0].text

    @property
    def only(self) -> Formula:
        (formula,) = self.formulas
        return formula

    @property
    def constant(self) -> bool:
        return len(self.formulas) == 1 and self.only.constant

    def within(self, compartment: int) -> "Piecewise":
        return Piecewise((self.formulas[compartment],)) if len(self.formulas) > 1 else self

    def __call__(self, points: Array, compartments: Array | int | None = None) -> Array:
        if len(self.formulas) == 1 or compartments is None:
            return self.only(points)
        values, compartments = np.empty(len(points)), np.broadcast_to(compartments, len(points))
        for number in np.unique(compartments):
            values[compartments == number] = self.formulas[number](points[compartments == number])
        return values


class Seen(NamedTuple):
    """A formula's values at the shape's samples, which are `even`, and at the points that its bounds call for."""

    points: Array
    values: Array
    even: Array
    singular: bool
    """Whether its bounds fail at some point, where it is smooth all the same."""


def parsed(given: Any, name: str, extents: Sequence[Extent]) -> list[Formula]:
    """For each compartment, in the shape's own coordinates."""
    coordinates, names = extents[0].coordinates, {one for extent in extents for one in extent.names}
    formula = parse_formula(given, name, False, list(coordinates), names).with_coordinates(coordinates)
    return [formula.within(extent.names) for extent in extents]


def _truth(heading: str, extent: Extent, others: Sequence[Extent], lead: Formula, sign: str) -> float:
    """That of a comparison throughout a compartment. `lead` is its left side less its right."""
    comparison, gap = lead._replace(steps=(*lead.steps, 0.0, sign)), ON_THE_WALL * extent.size
    truth = float(np.nan_to_num(comparison(extent.samples)).mean() > 0.5)

    def doubt(low: Array, high: Array) -> Array:
        """Boxes on a membrane are always in doubt, so the others come first."""
        amounts, reach = bounds(comparison, low, high).value, float(np.linalg.norm(high[0] - low[0])) / 2
        doubts = 2.0 * (amounts != truth).any(axis=0)
        for other in others:
            if len(boxes := np.flatnonzero(doubts == 2)):
                doubts[boxes] -= other.near((low + high)[boxes] / 2, reach)
        return doubts

    dimension, points = extent.bounds.shape[1], extent.samples
    if not lead.constant:
        more = cover(doubt, extent, np.full(dimension, FIRST_BOXES[dimension]), 0.0, MOST_BOXES // 5)
        points = np.vstack([points, more.points])
    points = points[comparison(points) != truth]
    for step in gap * np.vstack([np.eye(dimension), -np.eye(dimension)]):
        points = points[comparison(points + step) != truth]
    for other in others:
        points = points[~other.near(points, gap)] if len(points) else points
    if len(points):
        place = place_text(points[np.nan_to_num(np.abs(lead(points))).argmin()], extent.size)
        raise InputError(
            f"{heading} jumps near {place}, where there is no membrane; put one there, whose permeability may be inf, "
            "or round the jump off, as with tanh. In a mesh, inside(name) follows the cells"
        )
    return truth


def _is_smooth(formula: Formula, point: Array, extent: Extent) -> bool:
    """Along lines through the point, and along those that leave it where it lies on a wall.

    Bounds cannot tell a kink or a pole from the harmless ones of max(0, x)^2 and sin(r) / r.
    """
    ways = np.random.default_rng(0).normal(size=(20, 1, len(point)))
    ways *= extent.size / np.linalg.norm(ways, axis=2, keepdims=True)
    noise = 1e-11 * np.abs(formula(extent.samples)).max()
    for offsets in ([-1, 0, 1], [0, 1, 2]):
        lines = point + ways * np.outer(STEPS, offsets).reshape(-1, 1)
        inside = extent.near(lines.reshape(-1, len(point)), 1e-10 * extent.size).reshape(len(ways), -1).all(axis=1)
        values = formula(lines[inside].reshape(-1, len(point))).reshape(-1, len(STEPS), 3)
        bends = np.abs(values @ [1, -2, 1]).max(axis=0, initial=0.0)
        if not np.isfinite(bends).all() or (bends[1:] > np.maximum(bends[:-1] / SMOOTH_FALL, noise)).all():
            return False
    return True


def _searched(formula: Formula, extent: Extent, may_kink: bool, least: float) -> Cover:
    dimension = extent.bounds.shape[1]
    counts = np.full(dimension, 1 if formula.constant else FIRST_BOXES[dimension])
    return cover(lambda a, b: bounds(formula, a, b, kinks=not may_kink).hidden, extent, counts, least, MOST_BOXES)


def read_piecewise(
    given: Any, name: str, extents: Sequence[Extent], positive: bool = False, velocity: bool = False
) -> tuple[Piecewise, Seen]:
    """There is an extent for each compartment. A `velocity` has a scale of its own, and may have kinks."""
    formulas, size = parsed(given, name, extents), max(extent.size for extent in extents)
    heading = f'{name}: "{formulas[0].text}"'
    formulas = [
        formula.settled(partial(_truth, heading, extents[n], [*extents[:n], *extents[n + 1 :]]))
        for n, formula in enumerate(formulas)
    ]

    def checked(parts: Sequence[Array]) -> tuple[Array, Array]:
        points, values = np.vstack(parts), np.concatenate(list(map(Formula.__call__, formulas, parts)))
        for point in points[~np.isfinite(values)]:
            raise InputError(f"{heading} is not finite at {place_text(point, size)}")
        if positive and not MOST_CONTRAST * values.min() > np.abs(values).max():
            cause = f"must be positive, and at least {1 / MOST_CONTRAST:g} of its largest value"
            raise InputError(
                f"{heading} {cause}, but is {values.min():.3g} at {place_text(points[values.argmin()], size)}"
            )
        return points, values

    largest = np.abs(checked([extent.samples for extent in extents])[1]).max()
    least = NEGLIGIBLE * (largest if velocity else 1.0)
    covers = [
        (extent, _searched(formula.then("log") if positive else formula, extent, velocity, least))
        for formula, extent in zip(formulas, extents, strict=True)
    ]
    points, values = checked([np.vstack([extent.samples, more.points]) for extent, more in covers])
    for formula, (extent, more) in zip(formulas, covers, strict=True):
        for point in more.singular[:: 1 + len(more.singular) // SUSPECTS]:
            if not _is_smooth(formula, point, extent):
                place = place_text(point, size)
                raise InputError(f"{heading} is not finite and smooth at {place}; round it off there, as with tanh")
    even = np.concatenate([np.repeat([True, False], [len(one.samples), len(more.points)]) for one, more in covers])
    return Piecewise.of(formulas), Seen(points, values, even, any(len(more.singular) for _, more in covers))
