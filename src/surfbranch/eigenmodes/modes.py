"""The modes of a radial shape with a flow or membranes, as logarithms, so that their tails keep their digits.

A negative value has the imaginary part pi. As in `driven.py`, a mode here is u exp(drive / 2), with unit norm under
exp(-V). Two of them multiply to a term of the propagator.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from surfbranch.arrays import Array
from surfbranch.eigenmodes.driven import DrivenSpectrum
from surfbranch.eigenmodes.forced import FADED
from surfbranch.errors import AccuracyError
from surfbranch.geometry.shape import Start
from surfbranch.theory.medium import Mode

# The relative error of an eigenvalue. Over the gap to the next, it is that of the mode.
ROUNDING = 2e-15
# In e-foldings, so that a kernel over its peak stays within the range of a double.
MOST_RELIEF = 600.0
# With this error of the first mode, kernels are followed for so many of its e-foldings only.
TIED, TIED_FOLDINGS = 1e-9, 2000.0
TIE = (
    "the flow or the membranes hold particles equally long in two places, so no one mode takes over; change a radius "
    "or a rate a little"
)


def logarithm(values: Array) -> Array:
    """Of real or complex values. Zero gets one that is finite, and far below all others."""
    return np.where(values == 0, -1e30, np.log(np.where(values == 0, 1, values) + 0j))


def log_sum(logs: Array) -> tuple[Array, Array]:
    """The logarithms of the sum along the first axis, and of the sum of the moduli."""
    top = logs.real.max(axis=0)
    terms = np.exp(logs - top).real
    return logarithm(terms.sum(axis=0)) + top, np.log(np.abs(terms).sum(axis=0)) + top


class Modes:
    """Those with the eigenvalues `rates`, where the catalytic wall breeds at `slope`. They run along the last axis.

    The wave from either wall is lost once it has passed the mode's peak, so the two are joined there.
    """

    def __init__(self, spectrum: DrivenSpectrum, slope: float, rates: Array) -> None:
        self.spectrum, self.rates, self.slope = spectrum, rates, slope
        self._gaps = np.maximum(rates[1:] - rates[0], 1e-16 * abs(rates[0]))
        self._walls = spectrum.wall, spectrum.opposite(-slope)
        self.radii, weights = spectrum.rule(max(-rates[0], 0.0))
        self._volumes = np.log(weights * spectrum.shape.area(self.radii))[:, None]  # type: ignore[arg-type]
        self._masses = self._volumes + np.log(spectrum.weight(self.radii))[:, None]
        (near, far), self._drives = self._waves(self.radii)
        peaks = ((near + far).real + np.log(spectrum.conductances(self.radii))[:, None]).argmax(axis=0)
        self._joints, self._scales = self.radii[peaks], -np.array([near, far])[:, peaks, np.arange(len(rates))]
        logs = self._joined(self.radii, near, far)
        norms = logsumexp(2 * logs.real + self._masses, axis=0) / 2
        self._scales, self.logs = self._scales - norms, logs - norms

    def _waves(self, radii: Array) -> tuple[list[Array], Array]:
        k = np.sqrt(-self.rates + 0j)
        waves = [self.spectrum.waves(wall, k, radii) for wall in self._walls]
        return [logarithm(state.value) + k * distances for state, distances, _ in waves], waves[0][2]

    def _joined(self, radii: Array, near: Array, far: Array) -> Array:
        beyond = (radii[:, None] - self._joints) * self.spectrum.wall.direction > 0
        return np.where(beyond, far + self._scales[1], near + self._scales[0])

    def at(self, radii: Array, side: int) -> Array:
        """The right modes u for the side -1, and the left modes u exp(drive) for +1."""
        waves, drives = self._waves(radii)
        return np.asarray(self._joined(radii, *waves) + side * drives / 2)

    def starting(self, start: Start) -> tuple[Array, Array]:
        """The right modes at a start. This and the next three also give the sizes that their errors are shares of."""
        if start == "uniform":
            return log_sum(self.logs - self._drives / 2 + self._volumes - math.log(self.spectrum.shape.volume))
        logs = self.at(np.array([self.spectrum.radius(start)]), -1)[0]
        return logs, logs.real

    def ending(self, catalytic: bool) -> tuple[Array, Array]:
        """The left modes' fluxes into a wall; into the catalytic one, for each unit of its rate."""
        spectrum, wall = self.spectrum, self._walls[catalytic]
        flux = np.array((wall.value if catalytic else wall.slope) * spectrum.conductance(wall.radius))
        logs = self._scales[int(catalytic)] + logarithm(flux) + spectrum.drive(wall.radius) / 2
        return logs, logs.real

    def surviving(self) -> tuple[Array, Array]:
        """The left modes' integrals. Where these cancel, the fluxes into the walls give them."""
        direct = log_sum(self.logs + self._drives / 2 + self._masses)
        fluxes = np.array([self.ending(False)[0], self.ending(True)[0] + logarithm(np.array(-self.slope))])
        logs, sizes = log_sum(fluxes - logarithm(self.rates))
        return np.append(direct[0][0], logs[1:]), np.append(direct[1][0], sizes[1:])

    def within(self, low: float, high: float) -> tuple[Array, Array]:
        """The left modes' integrals between two radii."""
        radii, weights = self.spectrum.rule(max(-self.rates[0], 0.0), low, high)
        masses = weights * self.spectrum.shape.area(radii) * self.spectrum.weight(radii)  # type: ignore[arg-type]
        return log_sum(self.at(radii, 1) + logarithm(masses)[:, None])

    @cached_property
    def errors(self) -> Array:
        """Relative ones. Modes whose eigenvalues lie close together mix."""
        breeding = self.slope * self.spectrum.conductance(self._walls[1].radius)
        sizes = np.abs(self.rates) + np.exp(2 * self._scales[1].real + logarithm(np.array(breeding)).real)
        pairs = np.pad(ROUNDING * (sizes[1:] + sizes[:-1]) / np.maximum(np.diff(self.rates), 1e-17 * sizes[1:]), 1)
        return np.asarray(10 * ROUNDING + np.maximum(pairs[1:], pairs[:-1]))

    @cached_property
    def _head_starts(self) -> Array:
        """The most e-foldings by which each higher mode's term exceeds the first's at time 0."""
        return np.asarray(2 * (self.logs[:, 1:] - self.logs[:, :1]).real.max(axis=0).clip(0))

    @property
    def relief(self) -> float:
        return float(np.clip(max(self._head_starts.max(), self.spectrum.peclet / 2), 1.0, MOST_RELIEF))

    @property
    def tied(self) -> bool:
        """Whether the first two eigenvalues are too close for rounding to tell their modes apart."""
        return bool(self.errors[0] > TIED)

    @property
    def settled(self) -> float:
        """The time after which only the first is left. If they are `tied`, that at which a table is to end."""
        settled = float(((FADED + self._head_starts) / self._gaps).max())
        return min(settled, TIED_FOLDINGS / abs(self.rates[0] or 1 / settled)) if self.tied else settled

    @property
    def mixing_time(self) -> float:
        """The long-time laws are read after 36 of these, so it includes the time that the flow takes."""
        return float(max(1 / self._gaps[0], (self._head_starts / self._gaps).max() / 15))

    def principal(self, coarse: bool) -> Mode:
        """The first, as `Mode` defines it. The `coarse` twin is off by its error."""
        if self.tied:
            raise AccuracyError(TIE)
        right, masses = (self.logs - self._drives / 2)[:, 0].real, self._masses[:, 0]
        norm = logsumexp(2 * right + masses) / 2 + coarse * self.errors[0]
        left = self.ending(True)[0][0].real - math.log(self.spectrum.conductance(self._walls[1].radius))
        integral, spread = np.exp([self.surviving()[0][0].real + norm, logsumexp(right + masses) - norm])
        return Mode(float(self.rates[0]), _Profile(self, norm), float(integral), np.exp([left + norm]), float(spread))


@dataclass(frozen=True)
class _Profile:
    modes: Modes
    norm: float

    @cached_property
    def boundary(self) -> Array:
        return np.array([self.at("catalytic")])

    def at(self, start: Start) -> float:
        return math.exp(self.modes.starting(start)[0][0].real - self.norm)
