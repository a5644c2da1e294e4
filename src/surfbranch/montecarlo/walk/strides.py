"""How long a step may be under forces: a table over the shape, from the lengths on which the landscape changes."""

import math
from functools import partial

import numpy as np
from scipy.ndimage import minimum_filter

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.general import General
from surfbranch.geometry.landscape import Landscape
from surfbranch.geometry.sampling import cover, lattice, place_text

# The table's cells along each axis, by dimension. Each has several of the shape's samples. Narrow features get more.
CELLS, FINE_CELLS = {2: 64, 3: 16}, {2: 512, 3: 64}
# A box has few samples, so its bounds are strict. What they may leave hidden, in kT, and the boxes cut in a round.
NARROW, HIDDEN, MOST_BOXES = 4.0, 1e-2, 20_000
# The spacing of finite differences: over the size of the shape, or if that is less, over the size of a point's box.
PROBE, BOX_PROBE = 1e-4, 1e-2
# A feature that is narrower than the cells may cost a particle this many steps, about 30 ms, to cross the shape.
MOST_STEPS = 3e5


def _lengths(landscape: Landscape, points: Array, spacings: Array) -> Array:
    """Those on which the landscape changes, by its slopes and its bends."""
    axes = np.eye(points.shape[1])

    def at(offset: Array) -> Array:
        log_k = np.log(landscape.factor(moved := points + spacings[:, None] * offset))
        return np.array([log_k, log_k - landscape.potential(moved)])

    with np.errstate(all="ignore"):
        slopes = sum(np.nansum((at(a) - at(-a)) ** 2, 0) for a in axes)
        bends = sum(np.nansum((at(a + b) - at(a - b) - at(b - a) + at(-a - b)) ** 2, 0) for a in axes for b in axes)
        return np.asarray(2 * spacings * (slopes + np.sqrt(bends)) ** -0.5)


def _too_narrow(shape: General, point: Array) -> AccuracyError:
    return AccuracyError(
        f"the potential or the diffusivity has a feature near {place_text(point, shape.size)} that is too narrow for "
        "the walk's steps; widen it, or leave out the walk"
    )


def stride_table(shape: General, landscape: Landscape, stride: float, last: float) -> Array:
    """For the cells of a grid over the bounding box. `last` is the latest D t to which a particle is followed."""
    extent, (low, high), dimension = shape.extent(), shape.bounds, shape.dimension
    coarse, fine = (np.ceil(cells[dimension] * (high - low) / shape.size).astype(int) for cells in (CELLS, FINE_CELLS))
    more = cover(partial(landscape.hidden, narrow=NARROW), extent, coarse, HIDDEN, MOST_BOXES)
    for point in more.crowded:
        raise _too_narrow(shape, point)
    counts, even = coarse, extent.samples
    if len(more.points):
        even = low + (high - low) * (lattice(fine) + np.random.default_rng(0).random((fine.prod(), dimension))) / fine
        counts, even = fine, np.vstack([extent.samples, even[shape.near(even, 0.0)]])
    points, sides = np.vstack([even, more.points]), (high - low) / counts
    spacings = np.minimum(PROBE * shape.size, np.append(np.full(len(even), np.inf), BOX_PROBE * more.sizes))
    cells = tuple(((points - low) / sides).astype(int).clip(0, counts - 1).T)
    lengths, strides = _lengths(landscape, points, spacings), np.full(counts, shape.size)
    np.minimum.at(strides, cells, stride * lengths)
    # No step reaches into a cell that needs shorter ones.
    strides = minimum_filter(strides, 3, mode="nearest")
    for reach in 2 ** np.arange(int(counts.max()).bit_length()):
        strides = np.minimum(strides, minimum_filter(strides, 2 * reach + 1, mode="nearest") + reach * sides.min() / 2)
    if len(more.points) and lengths.min() < sides.max():
        rates = 2 * dimension * landscape.factor(even) / strides[cells][: len(even)] ** 2
        if np.average(rates, weights=landscape.weight(even)) * min(last, (shape.size / math.pi) ** 2) > MOST_STEPS:
            raise _too_narrow(shape, points[lengths.argmin()])
    # Single precision, so that last bits, which may differ between machines, do not change the trees.
    return np.asarray((strides / shape.size).astype(np.float32).astype(float) * shape.size)
