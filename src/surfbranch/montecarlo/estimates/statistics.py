"""From sums over trees to estimates. Nothing here is compiled, so merging shards needs no numba."""

from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.theory.quantities import Column, tail_of

# A normal interval covers the truth only if the mean is nearly symmetric. Cochran's rule asks for trees / skewness^2
# above 25; for a rare event that ratio is the number of times it was seen. A sample that missed a heavy tail also
# understates its skewness, so the bar here is twice as high.
RELIABLE_COUNT = 50
# From this order on, the samples of a moment that pass that bar by chance are those that missed its tail.
HEAVY_ORDER, HEAVY_COUNT = 3, 200
# A moment above the first that only just passes its bar has mostly missed some of its tail, and is too low. At the bar,
# its error is widened by this share.
MARGIN = 0.5


class Sums(NamedTuple):
    """What is kept of any number of trees.

    `powers` has shape (batch, power, time, column). The estimate of a column is its mean score times `units`, of shape
    (time, column); a unit is NaN where the quantity is not estimated. `litter` holds the largest litter.
    """

    trees: Array
    powers: Array
    units: Array
    litter: Array

    def merge(self, other: "Sums") -> "Sums":
        return self._replace(trees=self.trees + other.trees, powers=self.powers + other.powers)


class Means(NamedTuple):
    """Estimates and standard errors by time and column, and the estimates of each batch that has trees."""

    value: Array
    error: Array
    reliable: Array
    batches: Array


def widening(skewness_squared: Array) -> Array:
    """By Edgeworth's expansion, the factor that a 95% interval about a skewed mean lacks. Up to 2% is ignored."""
    return np.where(RELIABLE_COUNT * skewness_squared <= 1, 1, 1 + skewness_squared)


def means(sums: Sums, columns: list[Column], times: Array) -> Means:
    trees = float(sums.trees.sum())
    mean, square, cube = sums.powers.sum(axis=0) / trees
    with np.errstate(all="ignore"):
        variance, third = square - mean**2, cube - 3 * mean * square + 2 * mean**3
        varied = variance > 1e-12 * square
        skewness_squared = (third / variance) ** 2 / (trees * variance)
        bars = [HEAVY_COUNT if name == "moment" and (k or 0) >= HEAVY_ORDER else RELIABLE_COUNT for name, k in columns]
        reliable = varied & (np.array(bars) * skewness_squared <= 1) & (trees >= RELIABLE_COUNT)
        deviation = np.sqrt(variance / max(trees - 1, 1)) * widening(skewness_squared)
        # If all trees agree, the next one may not: after t = 0, the error is as if one tree had differed.
        certain = ~varied & (times == 0)[:, None]
        error = np.where(varied, deviation, np.where(certain, 0, 2 * np.fmax(mean, 1) / trees))
        filled = sums.trees > 0
        value = mean * sums.units
        batches = sums.powers[filled, 0] / sums.trees[filled, None, None] * sums.units
        error = error * sums.units
    # A sample in which no large litter happens to occur has no skewness, yet one such tree would outweigh its error.
    surprise = np.array([float(sums.litter[0]) ** (k or 0) * (quantity == "moment") for quantity, k in columns])
    reliable &= error * trees >= surprise * np.minimum(sums.units, 1)
    higher = np.array([quantity == "moment" and (k or 0) > 1 for quantity, k in columns])
    error *= 1 + MARGIN * (higher & varied) * np.fmin(np.array(bars) * skewness_squared, 1) ** 2
    complement = np.array([bool((tail := tail_of(*column)) and tail.complement) for column in columns])
    return Means(
        np.where(complement, 1 - value, value), error, reliable | certain, np.where(complement, 1 - batches, batches)
    )
