"""A positive function of time, tabulated so that it keeps its relative accuracy from t = 0 to infinity.

    log f(t) = polynomial - barrier / t - decay t

The polynomial changes at each power of 2. Below `first` it is one in sqrt(t), beside the term power * log t.
Beyond `last`, only the principal mode is left.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError

# On [T, 2T] the coefficients of a function that is analytic for t > 0 shrink 5.8 times per degree.
TERMS = 20
WORST_ERROR = 1e-7
_NODES = chebyshev.chebpts1(TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, TERMS - 1 - n)) for n in range(TERMS)])


class Kernel(NamedTuple):
    first: float
    last: float
    power: float
    barrier: float
    decay: float
    error: float
    coefficients: Array

    @property
    def vanishes(self) -> bool:
        return bool(self.coefficients[0, 0] == -np.inf)

    def log(self, times: Array) -> Array:
        t = np.minimum(times, self.last)
        fraction, exponent = np.frexp(t / self.first)
        panel = np.maximum(exponent, 0)
        x = np.where(panel == 0, 2 * np.sqrt(t / self.first) - 1, 4 * fraction - 3)
        smooth = np.polynomial.polynomial.polyval(x, np.moveaxis(self.coefficients[panel], -1, 0), tensor=False)
        return smooth + np.where(panel == 0, self.power * np.log(t), 0) - self.barrier / t - self.decay * times

    def magnified(self, fraction: float) -> "Kernel":
        return self._replace(coefficients=self.coefficients + np.eye(1, TERMS) * math.log1p(fraction))

    def pack(self) -> Array:
        return np.concatenate([self[:-1], self.coefficients.ravel()])

    @staticmethod
    def unpack(packed: Array) -> "Kernel":
        first, last, power, barrier, decay, error = packed[:6].tolist()
        return Kernel(first, last, power, barrier, decay, error, packed[6:].reshape(-1, TERMS).copy())


def zero_kernel() -> Kernel:
    coefficients = np.zeros((2, TERMS))
    coefficients[:, 0] = -np.inf
    return Kernel(1.0, 1.0, 0.0, 0.0, 0.0, 0.0, coefficients)


def sample_times(first: float, last: float) -> tuple[float, Array]:
    """The power of 2 below `first`, and the times at which a table that reaches `last` needs values."""
    first = 2.0 ** math.floor(math.log2(first))
    octaves = first * 2.0 ** np.arange(math.ceil(math.log2(last / first)))
    return first, np.vstack([first * ((_NODES + 1) / 2) ** 2, np.outer(octaves, (_NODES + 3) / 2)])


def tabulate(first: float, times: Array, regular: Array, power: float, barrier: float, decay: float) -> Kernel:
    """Fit the values f(t) exp(decay t + barrier / t) at `sample_times`."""
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log(regular / np.vstack([times[:1] ** power, np.ones_like(times[1:])]))
    centre = logs[:, TERMS // 2].copy()
    series = (logs - centre[:, None]) @ _TO_CHEBYSHEV.T
    error = 4 * float(np.abs(series[:, -2:]).max())
    if not error < WORST_ERROR:
        raise AccuracyError(
            "a kernel cannot be computed to 7 digits: the radii, the rates or the start's distance from a wall "
            "span too many orders of magnitude"
        )
    coefficients = series @ _TO_POWERS
    coefficients[:, 0] += centre
    last = math.nextafter(first * 2.0 ** (len(times) - 1), 0)
    return Kernel(first, last, power, barrier, decay, error, coefficients)
