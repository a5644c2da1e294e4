"""A positive function of time, tabulated so that it keeps its relative accuracy from t = 0 to infinity.

    log f(t) = polynomial - barrier / t - decay t

The polynomial changes 2^splits times in each octave. Below `first` it is one in sqrt(t), beside the term power * log t.
Beyond `last`, only the principal mode is left.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError

# On [T, 2T] the coefficients of a function that is analytic for t > 0 shrink 5.8 times per degree.
TERMS = 20
GOOD_ERROR, WORST_ERROR = 1e-10, 1e-7
SPLITS = (0, 2, 3)
# Under a flow, one exponential may take over from another within a thousandth of the time.
SHARP_SPLITS = (0, 2, 4, 6, 8)
_NODES = chebyshev.chebpts1(TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, TERMS - 1 - n)) for n in range(TERMS)])


class Kernel(NamedTuple):
    """With a `relief`, it may have sharp fronts, and peaks and dips of up to that many e-foldings."""

    first: float
    last: float
    power: float
    barrier: float
    decay: float
    error: float
    splits: int
    relief: float
    coefficients: Array

    @property
    def vanishes(self) -> bool:
        return bool(self.coefficients[0, 0] == -np.inf)

    def log(self, times: Array) -> Array:
        t = np.minimum(times, self.last)
        fraction, exponent = np.frexp(t / self.first)
        within, part = np.modf((2 * fraction - 1) * 2**self.splits)
        panel = np.maximum(((exponent - 1) << self.splits) + 1 + part.astype(int), 0) * (exponent > 0)
        x = 2 * np.where(panel == 0, np.sqrt(t / self.first), within) - 1
        smooth = np.polynomial.polynomial.polyval(x, np.moveaxis(self.coefficients[panel], -1, 0), tensor=False)
        return smooth + np.where(panel == 0, self.power * np.log(t), 0) - self.barrier / t - self.decay * times

    def corners(self) -> Array:
        """Times between which its logarithm is one polynomial. There are none if that holds over whole octaves."""
        starts = self.first * 2.0 ** np.arange((len(self.coefficients) - 1) >> self.splits)
        widths, corners, plain = starts, [np.empty(0)], self._replace(barrier=0.0, decay=0.0)
        for _ in range(self.splits if self.relief else 0):
            logs = plain.log(starts[:, None] + np.outer(widths, (_NODES + 1) / 2))
            rough = np.abs((logs - logs[:, :1]) @ _TO_CHEBYSHEV[-2:].T).max(axis=1) > max(GOOD_ERROR, self.error)
            starts, widths = (starts + np.outer([0, 0.5], widths))[:, rough].ravel(), np.tile(widths[rough] / 2, 2)
            corners += [starts, starts + widths]
        return np.unique(np.concatenate(corners))

    def magnified(self, fraction: float) -> "Kernel":
        return self._replace(coefficients=self.coefficients + np.eye(1, TERMS) * math.log1p(fraction))

    def pack(self) -> Array:
        return np.concatenate([self[:-1], self.coefficients.ravel()])

    @staticmethod
    def unpack(packed: Array) -> "Kernel":
        first, last, power, barrier, decay, error, splits, relief = packed[:8].tolist()
        coefficients = packed[8:].reshape(-1, TERMS).copy()
        return Kernel(first, last, power, barrier, decay, error, int(splits), relief, coefficients)


def zero_kernel() -> Kernel:
    coefficients = np.zeros((2, TERMS))
    coefficients[:, 0] = -np.inf
    return Kernel(1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0, 0.0, coefficients)


def _fit(first: float, splits: int, logs: Array, *form: float) -> tuple[Kernel, Array]:
    """From the logarithms at the nodes of each panel. Also the panels' errors."""
    centre = logs[:, TERMS // 2].copy()
    series = (logs - centre[:, None]) @ _TO_CHEBYSHEV.T
    coefficients, errors = series @ _TO_POWERS, 4 * np.abs(series[:, -2:]).max(axis=1)
    coefficients[:, 0] += centre
    last, (power, barrier, decay) = math.nextafter(first * 2.0 ** ((len(logs) - 1) >> splits), 0), form
    return Kernel(first, last, power, barrier, decay, float(errors.max()), splits, 0.0, coefficients), errors


def tabulate(
    regular: Callable[[Array], Array],
    first: float,
    last: float,
    forms: Sequence[tuple[float, float, float]],
    may_end: bool = False,
    relief: float = 0.0,
) -> list[Kernel]:
    """Tables of functions, each with its power, barrier and decay. `regular` gives log f(t) + decay t + barrier / t.

    A function that turns sharply from one mode to another gets shorter panels, for as long as that helps. It is
    computed anew only in the octaves that need them. Tables that `may_end` early do so before rounding swamps them.
    """
    first, best, error = 2.0 ** math.floor(math.log2(first)), list[Kernel](), math.inf
    octaves = math.ceil(math.log2(last / first))
    rough, kept = np.ones(1 + octaves, bool), 0.0
    for splits in SHARP_SPLITS if relief else SPLITS:
        starts = np.outer(2.0 ** np.arange(octaves), 1 + np.arange(2**splits) / 2**splits)
        widths = np.repeat(starts[:, 0], 2**splits) / 2**splits
        times = first * np.vstack([((_NODES + 1) / 2) ** 2, starts.reshape(-1, 1) + np.outer(widths, (_NODES + 1) / 2)])
        octave = np.append(0, 1 + (np.arange(len(widths)) >> splits))
        logs, anew = np.empty((len(forms), *times.shape)), rough[octave] | (octave == 0)
        for own, kernel in zip(logs, best, strict=False):
            own[~anew] = kernel._replace(barrier=0.0, decay=0.0).log(times[~anew])
        with np.errstate(invalid="ignore", divide="ignore"):
            logs[:, anew] = regular(times[anew])
            logs[:, 0] -= np.outer([form[0] for form in forms], np.log(times[0]))
            kernels, errors = zip(
                *(_fit(first, splits, own, *form) for own, form in zip(logs, forms, strict=True)), strict=True
            )
        if not ((worst := float(np.max(errors))) < error / 4 or (relief and WORST_ERROR < worst < math.inf)):
            break
        best, error = [kernel._replace(error=max(kernel.error, kept), relief=relief) for kernel in kernels], worst
        if error < GOOD_ERROR:
            break
        rough = np.bincount(octave, ~(np.max(errors, axis=0) < GOOD_ERROR)) > 0
        kept = float(np.max(errors, axis=0)[~rough[octave]].max(initial=kept))
    if not error < WORST_ERROR and may_end and best and (sound := int(rough.argmax()) - 1) > 0:
        return tabulate(regular, first, first * 2.0**sound, forms)
    if not error < WORST_ERROR:
        raise AccuracyError(
            "a kernel cannot be computed to 7 digits: the radii, the rates, the potential, the flow, the membranes or "
            "the start's distance from a wall span too many orders of magnitude"
        )
    return best
