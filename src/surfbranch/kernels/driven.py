"""The kernels and the density in a radial shape with a flow or membranes."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.eigenmodes.driven import DrivenSpectrum
from surfbranch.eigenmodes.modes import Modes, logarithm
from surfbranch.errors import AccuracyError
from surfbranch.geometry.shape import Start
from surfbranch.kernels.radial import Name, RadialKernels
from surfbranch.kernels.saddle import Poles, Saddles
from surfbranch.kernels.table import IMPRECISE, WORST_ERROR, Form, Kernel, tabulate_fronts
from surfbranch.kernels.talbot import integrate

# A density or a count needs no more accuracy than this share of the mean.
LEAST, TINY = 1e-3, 1e-300
# With a larger relative error, a mode may be mistaken for its neighbour.
MIXED = 1e-3


def _poles(modes: Modes, start: Start, ends: Sequence[tuple[Array, Array]]) -> Poles:
    logs, sizes = modes.starting(start)
    residues, doubts = (np.vstack(parts) for parts in zip(*ends, strict=True))
    return Poles(modes.rates, logs + residues, sizes + doubts + np.log(modes.errors), modes.errors > MIXED)


def _length(spectrum: DrivenSpectrum) -> float:
    return math.pi * math.sqrt(spectrum.crossing_time)


class DrivenKernels(RadialKernels):
    spectrum: DrivenSpectrum

    def __init__(self, modes: Modes, start: Start) -> None:
        super().__init__(modes.spectrum, -modes.slope, start, float(modes.rates[0]))
        self._modes, self._saddles = modes, dict[tuple[Name, ...], tuple[float, Saddles]]()

    def _goal(self, name: Name) -> float:
        return self.shape.catalytic_radius if name == "propagator" else self.shape.absorbing_radius

    def _power(self, name: Name) -> float:
        """Each membrane on the way slows the start."""
        if not self.distance(name):
            return super()._power(name)
        low, high = sorted((self._radius, self._goal(name)))
        crossed = [one for one in self.shape.membranes if low < one.at < high and one.permeability < math.inf]
        return super()._power(name) + len(crossed)

    def _lengths(self) -> list[float]:
        radii = [] if isinstance(self.start, str) else [one.at for one in self.shape.membranes]
        return super()._lengths() + [self.spectrum.distance(self._radius, radius) for radius in radii]

    def _settled(self, distance: float) -> float:
        return self._modes.settled

    def _gauges(self, names: Sequence[Name]) -> Array:
        """What the waves' factors exp(drive / 2) leave out of the logarithms of `transforms`."""
        drive = self.spectrum.drive
        return np.array([[self.distance(name) and drive(self._goal(name)) - drive(self._radius)] for name in names]) / 2

    def _inverted(self, names: Sequence[Name], times: Array) -> tuple[Array, Array]:
        """The logarithms of kernels of one distance and of their errors, each plus eigenvalue t + distance^2 / 4t."""
        spectrum, modes, distance, gauges = self.spectrum, self._modes, self.distance(names[0]), self._gauges(names)
        results = np.empty((2, len(names), *times.shape), complex)
        # At first a particle from afar must outrun the flow, which then hardly moves the saddle point.
        early = (spectrum.ceiling * times < 1 + distance / (2 * np.sqrt(times))) & bool(distance)
        if (t := times[early]).size:
            shift = min(self.eigenvalue, 0.0)
            *parts, exponent = integrate(partial(self.transforms, names=names), t, shift, distance)
            results[:, :, early] = logarithm(np.array(parts)) + exponent + gauges + (self.eigenvalue - shift) * t
        if (t := times[~early]).size:
            if t.min() < self._saddles.get(tuple(names), (math.inf,))[0]:

                def transform(k: Array) -> Array:
                    return np.asarray(logarithm(self.transforms(k, names)) + gauges - k * distance)

                ends = [
                    modes.surviving() if name == "survival" else modes.ending(name == "propagator") for name in names
                ]
                poles, earliest = _poles(modes, self.start, ends), t.min() / 2
                saddles = Saddles(transform, poles, spectrum.ceiling, _length(spectrum), earliest, distance)
                self._saddles[tuple(names)] = earliest, saddles
            results[:, :, ~early] = np.array(self._saddles[tuple(names)][1](t)) + distance**2 / (4 * t)
        return results[0], results[1].real

    def _tabulate(self, names: Sequence[Name], first: float, last: float, forms: Sequence[Form]) -> list[Kernel]:
        """The error of a residue is smooth in time, so no fit sees it."""
        worst = np.zeros(len(names))

        def regular(times: Array) -> Array:
            logs, errors = self._inverted(names, times)
            np.maximum(worst, np.exp((errors - logs.real).max(axis=(1, 2)).clip(max=0)), out=worst)
            if not (worst.max() < WORST_ERROR and (np.cos(logs.imag) > 0).all()):
                raise AccuracyError(IMPRECISE)
            return logs.real

        tables = tabulate_fronts(regular, first, last, forms, self._modes.relief)
        return [one._replace(error=max(one.error, error)) for one, error in zip(tables, worst.tolist(), strict=True)]

    def scaled(self, name: Name, times: Array) -> tuple[Scaled, Array]:
        if self.vanishes(name):
            return Scaled(0 * times, 0 * times), 0 * times
        (logs,), (errors,) = self._inverted([name], times)
        exponent = np.maximum(logs.real, errors)
        values = Scaled(
            np.exp(logs - exponent).real, exponent - self.eigenvalue * times - self.distance(name) ** 2 / (4 * times)
        )
        return values, np.exp(errors - exponent) + self._cancellation()


class DrivenDensity:
    """The mean number of particles, at some radii or between two. The `coarse` twin adds its own error."""

    def __init__(self, modes: Modes, start: Start, coarse: bool) -> None:
        self._modes, self.spectrum, self.start, self._coarse = modes, modes.spectrum, start, coarse
        self._sink = modes.spectrum.wall.radius if modes.spectrum.shape.absorption == math.inf else math.nan

    def _responses(self, k: Array, radii: Array) -> tuple[Array, Array]:
        """The transforms of the density over exp(-V), and of the rate at which particles appear between the absorbing
        wall and each radius, by starting there or by crossing it.
        """
        spectrum, shape, wall = self.spectrum, self.spectrum.shape, self.spectrum.wall
        opposite, start = spectrum.opposite(-self._modes.slope), spectrum.radius(self.start)
        places = np.append(radii, start)
        (near, ways, drives), (far, *_) = (spectrum.waves(one, k, places) for one in (wall, opposite))
        wronskian = near.value[-1] * far.flux[-1] + near.flux[-1] * far.value[-1]
        if self.start == "uniform":
            behind = np.abs(radii**shape.dimension - wall.radius**shape.dimension)[:, None] / shape.dimension
            density = (near.value * far.integral + far.value * near.integral)[:-1] / wronskian
            crossing = (near.flux * far.integral - far.flux * near.integral)[:-1] / wronskian
            return density / shape.volume, (crossing + shape.unit_area * behind) / shape.volume
        before = ((start - radii) * wall.direction > 0)[:, None] | (radii == wall.radius)[:, None]
        before &= (radii != opposite.radius)[:, None]
        factors = np.exp((drives - drives[-1]) / 2 - k * np.abs(ways - ways[-1]))[:-1]
        factors *= np.where(before, far.value[-1], near.value[-1]) / wronskian
        density = factors * np.where(before, near.value[:-1], far.value[:-1])
        return density, np.where(before, factors * near.flux[:-1], 1 - factors * far.flux[:-1])

    def _inverted(self, transform: Callable[[Array], Array], ends: tuple[Array, Array], times: Array) -> Scaled:
        """The first row of the transform is the mean, which is left out of the result."""
        spectrum, modes = self.spectrum, self._modes
        poles, given = _poles(modes, self.start, [modes.surviving(), ends]), (spectrum.ceiling, _length(spectrum))
        # What underflows must not pass for smaller than it is.
        saddles = Saddles(lambda k: logarithm(transform(k) + TINY), poles, *given, times.min(), 0, LEAST, self._coarse)
        logs, errors = (part[1:].T for part in saddles(times))
        exponent = np.maximum(logs.real, errors)
        with np.errstate(invalid="ignore"):
            mantissa = np.exp(logs - exponent).real + self._coarse * 2 * np.exp(errors - exponent)
        return Scaled(mantissa * (self.start != (self._sink,)), exponent - modes.rates[0] * times[:, None])

    def _transforms(self, radii: Array, k: Array) -> tuple[Array, Array, Array]:
        """Those of the mean, of the density over exp(-V), and of the count from the absorbing wall, but for a term."""
        shape = self.spectrum.shape
        density, entering = self._responses(k, np.append(radii, [shape.absorbing_radius, shape.catalytic_radius]))
        return (entering[-1:] - entering[-2:-1]) / k**2, density[:-2], entering[:-2] / k**2

    def at(self, radii: Array, times: Array) -> Scaled:
        """With shape (len(times), len(radii))."""
        shape, radii = self.spectrum.shape, np.maximum(radii, self.spectrum.shape.core)
        weights = shape.volume * self.spectrum.weight(radii)[:, None]

        def transform(k: Array) -> Array:
            mean, density, _ = self._transforms(radii, k)
            return np.vstack([mean, weights * density])

        logs = self._modes.at(radii, 1) + np.log(weights)
        mantissa, exponent = self._inverted(transform, (logs, logs.real), times)
        return Scaled(mantissa * (radii != self._sink) / shape.volume, exponent)

    def between(self, low: float, high: float, times: Array) -> Scaled:
        radii = np.maximum([low, high], self.spectrum.shape.core)

        def transform(k: Array) -> Array:
            mean, _, counts = self._transforms(radii, k)
            return np.vstack([mean, self.spectrum.wall.direction * np.diff(counts, axis=0)])

        mantissa, exponent = self._inverted(transform, self._modes.within(*radii), times)
        return Scaled(mantissa[:, 0], exponent[:, 0])
