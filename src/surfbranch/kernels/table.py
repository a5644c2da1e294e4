"""A positive function of time, tabulated so that it keeps its relative accuracy from t = 0 to infinity.

    log f(t) = polynomial - barrier / t - decay t

The polynomial changes 2^splits times in each octave. Below `first` it is one in sqrt(t), beside the term power * log t.
Beyond `last`, only the principal mode is left.

Under a flow or membranes a function has a `relief`: sharp fronts, and peaks and dips of up to that many e-foldings. Its
polynomial then changes at its `edges`, which run from `first` to `last`.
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
MOST_HALVINGS, MOST_ROUGH = 14, 300
IMPRECISE = (
    "a kernel cannot be computed to 7 digits: the radii, the rates, the potential, the flow, the membranes or the "
    "start's distance from a wall span too many orders of magnitude"
)
_NODES = chebyshev.chebpts1(TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, TERMS - 1 - n)) for n in range(TERMS)])

# A function's power, barrier and decay.
Form = tuple[float, float, float]


class Kernel(NamedTuple):
    first: float
    last: float
    power: float
    barrier: float
    decay: float
    error: float
    splits: int
    relief: float
    edges: Array
    coefficients: Array

    @property
    def vanishes(self) -> bool:
        return bool(self.coefficients[0, 0] == -np.inf)

    @property
    def corners(self) -> Array:
        """The edges of the panels that are shorter than an octave."""
        short = np.flatnonzero(self.edges[1:] < 1.9 * self.edges[:-1])
        return np.union1d(self.edges[short], self.edges[short + 1])

    def _place(self, t: Array) -> tuple[Array, Array]:
        """The panel, and the share of it that has passed."""
        if self.relief:
            panel = np.searchsorted(self.edges, t, "right")
            return panel, (t - self.edges[panel - 1]) / (self.edges[panel] - self.edges[panel - 1])
        fraction, exponent = np.frexp(t / self.first)
        within, part = np.modf((2 * fraction - 1) * 2**self.splits)
        return np.maximum(((exponent - 1) << self.splits) + 1 + part.astype(int), 0) * (exponent > 0), within

    def log(self, times: Array) -> Array:
        panel, within = self._place(t := np.minimum(times, self.last))
        x = 2 * np.where(panel == 0, np.sqrt(t / self.first), within) - 1
        smooth = np.polynomial.polynomial.polyval(x, np.moveaxis(self.coefficients[panel], -1, 0), tensor=False)
        return smooth + np.where(panel == 0, self.power * np.log(t), 0) - self.barrier / t - self.decay * times

    def magnified(self, fraction: float) -> "Kernel":
        return self._replace(coefficients=self.coefficients + np.eye(1, TERMS) * math.log1p(fraction))

    def pack(self) -> Array:
        return np.concatenate([self[:-2], [len(self.edges)], self.edges, self.coefficients.ravel()])

    @staticmethod
    def unpack(packed: Array) -> "Kernel":
        first, last, power, barrier, decay, error, splits, relief, count = packed[:9].tolist()
        edges, terms = np.split(packed[9:].copy(), [int(count)])
        return Kernel(first, last, power, barrier, decay, error, int(splits), relief, edges, terms.reshape(-1, TERMS))


def zero_kernel() -> Kernel:
    coefficients = np.zeros((2, TERMS))
    coefficients[:, 0] = -np.inf
    return Kernel(1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0, 0.0, np.empty(0), coefficients)


def _polynomials(logs: Array) -> tuple[Array, Array]:
    """From the logarithms at the nodes of each panel. Also the panels' errors."""
    centre = logs[:, TERMS // 2].copy()
    series = (logs - centre[:, None]) @ _TO_CHEBYSHEV.T
    coefficients, errors = series @ _TO_POWERS, 4 * np.abs(series[:, -2:]).max(axis=1)
    coefficients[:, 0] += centre
    return coefficients, errors


def _fit(first: float, splits: int, logs: Array, *form: float) -> tuple[Kernel, Array]:
    coefficients, errors = _polynomials(logs)
    last, (power, barrier, decay) = math.nextafter(first * 2.0 ** ((len(logs) - 1) >> splits), 0), form
    error = float(errors.max())
    return Kernel(first, last, power, barrier, decay, error, splits, 0.0, np.empty(0), coefficients), errors


def tabulate(
    regular: Callable[[Array], Array],
    first: float,
    last: float,
    forms: Sequence[Form],
    may_end: bool = False,
) -> list[Kernel]:
    """Tables of functions, each with its power, barrier and decay. `regular` gives log f(t) + decay t + barrier / t.

    A function that turns sharply from one mode to another gets shorter panels, for as long as that helps. It is
    computed anew only in the octaves that need them. Tables that `may_end` early do so before rounding swamps them.
    """
    first, best, error = 2.0 ** math.floor(math.log2(first)), list[Kernel](), math.inf
    octaves = math.ceil(math.log2(last / first))
    rough, kept = np.ones(1 + octaves, bool), 0.0
    for splits in SPLITS:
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
        if not (worst := float(np.max(errors))) < error / 4:
            break
        best, error = [kernel._replace(error=max(kernel.error, kept)) for kernel in kernels], worst
        if error < GOOD_ERROR:
            break
        rough = np.bincount(octave, ~(np.max(errors, axis=0) < GOOD_ERROR)) > 0
        kept = float(np.max(errors, axis=0)[~rough[octave]].max(initial=kept))
    if not error < WORST_ERROR and may_end and best and (sound := int(rough.argmax()) - 1) > 0:
        return tabulate(regular, first, first * 2.0**sound, forms)
    if not error < WORST_ERROR:
        raise AccuracyError(IMPRECISE)
    return best


def tabulate_fronts(
    regular: Callable[[Array], Array], first: float, last: float, forms: Sequence[Form], relief: float
) -> list[Kernel]:
    """Like `tabulate`, for functions that may turn sharply anywhere. Each panel is halved for as long as that helps."""
    edges = np.append(0.0, first * 2.0 ** np.arange(math.ceil(math.log2(last / first)) + 1))
    starts, ends, before, done = edges[:-1], edges[1:], np.full(len(edges) - 1, math.inf), []
    for _ in range(MOST_HALVINGS):
        shares = ((_NODES + 1) / 2) ** np.where(starts, 1, 2)[:, None]
        logs = regular(times := starts[:, None] + (ends - starts)[:, None] * shares)
        logs[:, starts == 0] -= np.multiply.outer([form[0] for form in forms], np.log(times[starts == 0]))
        coefficients, errors = map(np.array, zip(*map(_polynomials, logs), strict=True))
        worst = errors.max(axis=0)
        good = (worst < GOOD_ERROR) | ((worst > before / 4) & (worst < WORST_ERROR))
        done.append((ends[good], coefficients[:, good], errors[:, good]))
        if good.all():
            ends, coefficients, errors = (
                np.concatenate(part, min(n, 1)) for n, part in enumerate(zip(*done, strict=True))
            )
            order, ends = np.argsort(ends), np.sort(ends)
            return [
                Kernel(ends[0], math.nextafter(ends[-1], 0), *form, error, 0, relief, ends, own[order])
                for form, error, own in zip(forms, errors.max(axis=1).tolist(), coefficients, strict=True)
            ]
        if not np.isfinite(worst).all() or (~good).sum() > MOST_ROUGH:
            break
        starts, ends, before = starts[~good], ends[~good], np.tile(worst[~good], 2)
        middles = (starts + ends) / 2
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    raise AccuracyError(IMPRECISE)
