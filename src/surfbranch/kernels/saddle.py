"""Laplace inversion under a flow, which delays a kernel, and may leave it far below its principal mode's envelope.

The contour is the parabola p = z^2 - focus, with z = a + i y. Its focus lies beyond all modes that the flow holds in a
part of the shape, so the transform does not grow along it. For each time, a is put where the integrand is least, even
if that is to the left of some poles: the trapezoidal rule with the step h misses a pole at z by exactly its residue
over 1 + exp(2 pi (a - z) / h), and that is added. At late times only the residues are left.

Transforms, residues and results are logarithms. Each row of them is one function.
"""

import math
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.eigenmodes.modes import logarithm
from surfbranch.kernels.talbot import EXTENT, OFFSET, Transform, invert

# In e-foldings of the least integrand: how far above it a contour may lie, and how far below it its aliasing.
SLACK, DEPTH = 3.0, 39.0
# A residue with at most this relative error serves as well as the integrand.
TRUSTED = 1e-12
FEWEST_NODES, MANY_NODES, MOST_NODES = 12, 100, 2000
# Beyond this relative error, Talbot's plain contour is tried too. It serves two modes that cancel at late times.
DOUBTFUL, LATE = 1e-10, 100.0


class Poles(NamedTuple):
    """The rates ascend, and lie below the focus. The residues and their errors have shape (rows, rates).

    Those of `mixed` modes, whose rates rounding cannot tell apart, are unknown.
    """

    rates: Array
    residues: Array
    errors: Array
    mixed: Array


def _steps(low: float, high: float, step: Transform) -> list[float]:
    points = [low]
    while points[-1] < high:
        points.append(points[-1] + min(points[-1] / 4, float(step(np.array(points[-1])))))
    return points


def _reach(window: float) -> float:
    """The y at which a contour ends."""
    return math.sqrt((EXTENT + SLACK) / window)


class Saddles:
    """For times from `earliest` on. `length` is the shape's, and the functions start like exp(-distance^2 / 4t).

    With `least`, a row needs no more accuracy than that share of the first. A `coarse` inversion takes other contours.
    """

    def __init__(
        self,
        transform: Transform,
        poles: Poles,
        focus: float,
        length: float,
        earliest: float,
        distance: float = 0.0,
        least: float = 0.0,
        coarse: bool = False,
    ) -> None:
        self._transform, self._poles, self._focus, self._coarse = transform, poles, focus, coarse
        self._least, self._contours = least, dict[tuple[int, float], tuple[float, Array]]()
        self._places, root = np.sqrt(focus - poles.rates), math.sqrt(focus)
        top = distance / (2 * earliest) + 12 / math.sqrt(earliest) + 2 * root
        wide = _steps(0.5 / length, top, lambda z: 2 * np.sqrt(z / (length if z < 2 * root else distance or 1 / top)))
        # A slow part of the shape shows on the scale of the root of p itself.
        near = np.square(_steps(0.5 / length, root, lambda z: 0 * z + 3 / length)) + focus - max(poles.rates[0], 0.0)
        order = np.argsort(grid := np.concatenate([self._places, wide, np.sqrt(near)]))
        self._grid, self._slots = grid[order], np.argsort(order)[: len(poles.rates)]
        # A little off the axis, the transform shows neither its poles nor its zeros.
        z = self._grid + 1j * np.clip(np.gradient(self._grid) / 2, 1e-9 * self._grid, self._grid / 8)
        self._sizes, self._rates = transform(np.sqrt(z**2 - focus)).real, (z**2).real - focus + poles.rates[0]
        bounds = self._sizes[:, self._slots] + np.log(2 * z.real * z.imag)[self._slots]
        self._poles = poles._replace(errors=np.where(poles.mixed, np.maximum(poles.errors, bounds), poles.errors))

    def __call__(self, times: Array) -> tuple[Array, Array]:
        """The logarithms of f(t) exp(rates[0] t) and of its error, with shape (rows, *times.shape)."""
        t = times.ravel()
        windows, results = 4.0 ** np.floor(np.log2(t) / 2), np.empty((2, len(self._sizes), len(t)), complex)
        for window in np.unique(windows).tolist():
            for part in np.array_split(
                own := np.flatnonzero(windows == window), 1 + len(own) * len(self._sizes) // 512
            ):
                if len(part):
                    results[:, :, part] = self._window(t[part], window)
        logs, errors = results.real
        wanted = np.maximum(logs, logs[0] + math.log(self._least)) if self._least else logs
        doubtful, eras = (errors > wanted + math.log(DOUBTFUL)) & (t * self._focus > LATE), np.floor(np.log2(t) / 32)
        for era in np.unique(eras[doubtful.any(axis=0)]).tolist():
            plain = self._plain(t[own := (eras == era) & doubtful.any(axis=0)])
            results[..., own] = np.where(doubtful[:, own] & (plain[1] < errors[:, own]), plain, results[..., own])
        return results[0].reshape(-1, *times.shape), results[1].real.reshape(-1, *times.shape)

    def _choose(self, t: Array, window: float, terms: Array, errors: Array) -> tuple[Array, ...]:
        """For each row and time: the contour's place in the grid, 2 pi / h, the z from which poles are added, the size
        of the result, and whether the poles suffice.
        """
        grid, root = self._grid, np.sqrt(t)[:, None]
        contour = self._sizes[:, None] + self._rates * t[:, None] + np.log((grid + 1 / root) / root)
        sizes, doubts = np.full((2, *contour.shape), -np.inf)
        doubts[..., self._slots] = errors - math.log(TRUSTED)
        sizes[..., self._slots] = terms.real
        passed = np.maximum.accumulate(np.maximum(sizes, doubts)[..., ::-1], axis=-1)[..., ::-1]
        total = np.where(grid * root > OFFSET, np.maximum(contour, passed), np.inf)
        best = total.min(axis=-1, keepdims=True)
        best = np.maximum(best, best[0] + math.log(self._least)) if self._least else best
        sound = ~(total > best + SLACK)
        idle = sound & (contour < best - DEPTH)
        alone, places = idle.any(axis=-1), np.where(idle, contour, np.inf).argmin(axis=-1)
        places = np.where(alone, places, self._shared(sound & ~alone[..., None], window))
        frequencies, lowest = self._frequencies(places, contour - best, doubts - best)
        # Beside a steep slope a contour needs many nodes, and is better placed as far from it as is sound.
        if (costly := ~alone & (frequencies * _reach(window) > 2 * math.pi * MANY_NODES)).any():
            ranks = np.cumsum(sound[..., ::-1], axis=-1)[..., ::-1]
            far = sound & ((ranks == 1) | ((total > best + 1) & (grid > grid[total.argmin(axis=-1), None])))
            places = np.where(costly, self._shared(far & costly[..., None], window), places)
            frequencies, lowest = self._frequencies(places, contour - best, doubts - best)
        return places, frequencies, np.where(alone, grid[places], lowest), best[..., 0], alone

    def _shared(self, sound: Array, window: float) -> Array:
        """Few places, so that each row and time has a sound one. Of those that serve as many, the last."""
        numbers, pending = np.arange(len(self._grid)), sound.any(axis=-1)
        worth = 1 + 1e-6 * numbers + np.isin(numbers, [place for place, own in self._contours if own == window])
        places = np.zeros(pending.shape, int)
        while pending.any():
            place = int((sound[pending].sum(axis=0) * worth).argmax())
            places[served := pending & sound[..., place]] = place
            pending &= ~served
        return places

    def _frequencies(self, places: Array, contour: Array, doubts: Array) -> tuple[Array, Array]:
        """2 pi / h, and the z from which on poles are added.

        The rule errs by the integrand on a line to either side, and by the residues' errors up to there, each times
        exp(-2 pi |a - z| / h).
        """
        ways = self._grid[places, None] - self._grid
        with np.errstate(divide="ignore", invalid="ignore"):
            needs = (contour + DEPTH - 6 * self._coarse) / np.abs(ways)
            spoilt = np.where(ways > 0, doubts / ways, -np.inf)
        left = np.maximum(needs, np.maximum.accumulate(spoilt[..., ::-1], axis=-1)[..., ::-1])
        left, right = np.where(ways > 0, left, np.inf), np.where(ways < 0, needs, np.inf)
        return np.maximum(left.min(axis=-1), right.min(axis=-1)), self._grid[left.argmin(axis=-1)]

    def _contour(self, place: int, window: float, frequency: float) -> tuple[float, Array, Array]:
        """Its 2 pi / h, which is at least `frequency`, and its rates and weighted samples."""
        reach = _reach(window)
        frequency, samples = max(frequency, 2 * math.pi * (FEWEST_NODES - self._coarse) / reach), None
        if self._contours.get((place, window), (0.0,))[0] >= frequency:
            frequency, samples = self._contours[place, window]
        else:
            frequency *= 1.1
        step = 2 * math.pi / frequency
        z = self._grid[place] + 1j * step * (np.arange(math.ceil(reach / step)) + 0.5)
        if samples is None:
            samples = self._transform(np.sqrt(z**2 - self._focus)) + np.log(z * 2 * step / math.pi)
            self._contours[place, window] = frequency, samples
        return frequency, z**2 - self._focus + self._poles.rates[0], samples

    def _window(self, t: Array, window: float) -> tuple[Array, Array]:
        rates, residues, errors, _ = self._poles
        fading = np.outer(t, rates[0] - rates)
        terms, errors = residues[:, None] + fading, errors[:, None] + fading
        places, frequencies, lowest, scales, alone = self._choose(t, window, terms, errors)
        failed = ~alone & (frequencies * _reach(window) > 2 * math.pi * MOST_NODES)
        values, doubts = np.zeros((2, *scales.shape))
        for place in np.unique(places[~alone & ~failed]).tolist():
            rows, own = chosen = np.nonzero((places == place) & ~alone & ~failed)
            frequencies[chosen], nodes, samples = self._contour(place, window, frequencies[chosen].max())
            parts = np.exp(samples[rows] + np.outer(t[own], nodes) - scales[chosen][:, None])
            values[chosen], doubts[chosen] = (
                parts.real.sum(axis=1),
                1e-15 * np.abs(parts).sum(axis=1) + abs(parts[:, -1]),
            )
        frequencies[alone | failed] = 0.0
        shares = -np.logaddexp(0, frequencies[..., None] * (self._grid[places, None] - self._places))
        shares = np.where(self._places >= lowest[..., None], np.where(alone[..., None], 0, shares), -np.inf)
        shares = np.where(failed[..., None], -np.inf, shares) - scales[..., None]
        values += np.exp(terms + shares).real.sum(axis=-1)
        doubts += np.exp(errors + shares).sum(axis=-1)
        return logarithm(values) + scales, np.where(failed, np.inf, logarithm(doubts).real + scales)

    def _plain(self, t: Array) -> tuple[Array, Array]:
        scales = np.zeros((len(self._sizes), 1))

        def scaled(k: Array) -> Array:
            logs = self._transform(k)
            scales[:, 0] = logs.real.max(axis=1)
            return np.exp(logs - scales)

        offset = self._coarse / t.max()
        values, errors = invert(scaled, t, self._poles.rates[0] - offset, 0.0)
        return logarithm(values) + scales + offset * t, logarithm(errors).real + scales + offset * t
