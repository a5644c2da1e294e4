"""Points of a shape that show all of a formula: more of them wherever its bounds say that something may be hidden."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.formula import Step

# By dimension, the parts into which a side of a box is cut in each round.
CUTS = {1: 16, 2: 4, 3: 2}
# No box is smaller than this share of the shape, nor than so many spacings of its coordinates.
FINEST, SPACINGS = 1e-11, 64
# A box gets so many points, or as few as two while there are more than this many in all.
POINTS_IN_BOX, MOST_POINTS = 32, 200_000


class Extent(NamedTuple):
    """What a shape tells of itself, or of one compartment, for a formula to be checked in it."""

    bounds: Array
    """The lowest and the highest corner."""
    samples: Array
    """Points all over it, the walls included."""
    near: Callable[[Array, float], Array]
    """Whether each point is inside, or may be within a distance of the shape."""
    coordinates: Mapping[str, Sequence[Step]]
    """The names that a formula may use, each in the shape's own coordinates."""
    names: frozenset[str] = frozenset()
    """Those of the holes or regions that it lies inside, in lower case."""

    @property
    def size(self) -> float:
        return float(np.ptp(self.bounds, axis=0).max())


class Cover(NamedTuple):
    points: Array
    """In all the boxes that came of cutting."""
    sizes: Array
    """For each point, the longest side of its box."""
    singular: Array
    """The centres of the smallest boxes in which something is still hidden, the most first."""
    crowded: Array
    """The centres of boxes that were left uncut, since there were too many."""


def place_text(point: Array, size: float) -> str:
    """A point of a shape of this size, as messages give it."""
    text = ", ".join(f"{0.0 if abs(x) < 1e-9 * size else x:.6g}" for x in point)
    return text if len(point) == 1 else f"({text})"


def lattice(counts: Sequence[int] | Array) -> Array:
    """The numbers of a grid's boxes along each axis, with shape (boxes, dimension)."""
    return np.indices(tuple(counts)).reshape(len(counts), -1).T


def cover(hidden: Callable[[Array, Array], Array], extent: Extent, counts: Array, least: float, most: int) -> Cover:
    """Cut the boxes of a grid over the shape until each hides at most `least`. A round cuts at most `most` of them.

    `hidden` takes the boxes' lowest and highest corners.
    """
    dimension, random = len(counts), np.random.default_rng(0)
    sides, parts = np.ptp(extent.bounds, axis=0) / counts, lattice([CUTS[dimension]] * dimension)
    finest = max(FINEST * extent.size, SPACINGS * np.spacing(np.abs(extent.bounds).max()))
    numbers, boxes, crowded = lattice(counts), [np.empty((0, 2, dimension))], [np.empty((0, dimension))]
    while True:
        amounts = hidden(extent.bounds[0] + numbers * sides, extent.bounds[0] + (numbers + 1) * sides)
        numbers = numbers[np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts > least)]]
        centres = extent.bounds[0] + (numbers + 0.5) * sides
        if len(numbers):
            touching = extent.near(centres, float(np.linalg.norm(sides)) / 2)
            numbers, centres = numbers[touching], centres[touching]
        if not len(numbers) or sides.max() < finest:
            break
        crowded.append(centres[most:])
        numbers, sides = (
            (numbers[:most, None] * CUTS[dimension] + parts).reshape(-1, dimension),
            sides / CUTS[dimension],
        )
        boxes.append(np.stack(np.broadcast_arrays(extent.bounds[0] + numbers * sides, sides), axis=1))
    cut = np.concatenate(boxes)
    corners, widths = np.repeat(cut, np.clip(MOST_POINTS // max(len(cut), 1), 2, POINTS_IN_BOX), axis=0).swapaxes(0, 1)
    points = corners + widths * random.random(corners.shape)
    inside = extent.near(points, 0.0) if len(points) else np.zeros(0, bool)
    return Cover(points[inside], widths.max(axis=1)[inside], centres, np.concatenate(crowded))
