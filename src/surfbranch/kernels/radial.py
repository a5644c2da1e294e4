"""The kernels of one particle in a radial shape whose catalytic wall absorbs at a rate `robin`.

A rate of 0 gives the paper's P and S, +qc gives P+ and S+, and -qc gives P- and S-. Time is D t.

- `propagator`: |Gamma_c| P(R, t | start), the response at the start to a flux through the catalytic wall.
- `survival`: S(t | start).
- `absorption`: the density of the time of death on the absorbing wall.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.eigenmodes.exterior import NO_LENGTH
from surfbranch.eigenmodes.radial import RadialSpectrum
from surfbranch.geometry.shape import Start
from surfbranch.kernels.table import Form, Kernel, tabulate, zero_kernel
from surfbranch.kernels.talbot import invert

Name = Literal["propagator", "survival", "absorption"]
NAMES: tuple[Name, ...] = ("propagator", "survival", "absorption")

# Until length^2 / 150, a feature that far away shows only as exp(-37), and a kernel is a series in sqrt(t).
EARLY = 1 / 150
# A kernel's relative error, times the start's distance from a perfectly absorbing wall over the width.
CANCELLATION = 4e-16


class RadialKernels:
    def __init__(self, spectrum: RadialSpectrum, robin: float, start: Start, eigenvalue: float) -> None:
        self.spectrum, self.shape = spectrum, spectrum.shape
        self.robin, self.start, self.eigenvalue = robin, start, eigenvalue
        self._radius = spectrum.radius(start)
        self._from_absorbing = spectrum.distance(spectrum.wall.radius, self._radius)
        self._from_catalytic = spectrum.distance(self.shape.catalytic_radius, self._radius)

    def distance(self, name: Name) -> float:
        """How far the particle must travel before this kernel rises from zero."""
        if name == "survival" or self.start == "uniform" or self.vanishes(name):
            return 0.0
        return self._from_catalytic if name == "propagator" else self._from_absorbing

    def vanishes(self, name: Name) -> bool:
        dies_at_once = self._from_absorbing == 0 and math.isinf(self.shape.absorption)
        return dies_at_once or {"absorption": not self.shape.absorbs, "propagator": not self.shape.catalysed}.get(
            name, False
        )

    def _power(self, name: Name) -> float:
        """The power of t with which a kernel starts."""
        if name == "survival":
            return 0.0
        point = -1.5 if name == "absorption" and math.isinf(self.shape.absorption) else -0.5
        return (point + 0.5) / 2 if self.start == "uniform" else point

    def transforms(self, k: Array, names: Sequence[Name]) -> Array:
        """The Laplace transforms at p = k^2, each times exp(k distance)."""
        spectrum, wall, robin = self.spectrum, self.spectrum.wall, self.robin
        opposite, lingering = spectrum.opposite(robin), getattr(spectrum, "lingering", None)
        if not (self.shape.catalysed or self.shape.bounded):
            return self._without_catalyst(k, names)
        value, slope = spectrum.wave(wall, k, opposite.radius)
        determinant = slope + robin * value
        if self.start == "uniform":
            toward, away = spectrum.means(k, opposite, slope)
        else:
            wanted = NAMES if "survival" in names and not lingering else names
            toward = value if self.start == "catalytic" else 0 * k
            if self.start != "catalytic" and "propagator" in wanted:
                toward = spectrum.wave(wall, k, self._radius)[0]
            away = (
                spectrum.wave(opposite, k, self._radius)[0] if self.shape.absorbs and "absorption" in wanted else 0 * k
            )
        propagator, absorption = toward / determinant, 0 * k
        if self.shape.absorbs:
            absorption = (
                wall.slope
                * spectrum.conductance(wall.radius)
                / spectrum.conductance(opposite.radius)
                * away
                / determinant
            )
        if "survival" not in names:
            survival = absorption
        elif lingering and self.start != "uniform":
            survival = lingering(k, opposite, self._radius) / determinant / k**2
        else:
            reacted = robin * propagator * np.exp(-k * self.distance("propagator"))
            unreacted = slope / determinant if self.start == "catalytic" else 1 - reacted
            survival = (unreacted - absorption * np.exp(-k * self.distance("absorption"))) / k**2
        return np.array([(propagator, survival, absorption)[NAMES.index(name)] for name in names])

    def _without_catalyst(self, k: Array, names: Sequence[Name]) -> Array:
        """In open space, whose only wall absorbs."""
        wall, far = self.spectrum.wall, self.spectrum.opposite(0.0)
        value, slope = self.spectrum.wave(far, k, wall.radius)
        absorption = (
            wall.slope * self.spectrum.wave(far, k, self._radius)[0] / (wall.slope * value + wall.value * slope)
        )
        survival = (1 - absorption * np.exp(-k * self.distance("absorption"))) / k**2
        return np.array([absorption if name == "absorption" else survival for name in names])

    def regular(self, names: Sequence[Name], times: Array) -> tuple[Array, Array]:
        """Kernels of one distance, times exp(eigenvalue t + distance^2 / 4t), and their errors."""
        values, errors = invert(lambda k: self.transforms(k, names), times, self.eigenvalue, self.distance(names[0]))
        return values, errors + self._cancellation() * np.abs(values)

    def _tabulate(self, names: Sequence[Name], first: float, last: float, forms: Sequence[Form]) -> list[Kernel]:
        return tabulate(lambda t: np.log(self.regular(names, t)[0]), first, last, forms, not self.shape.bounded)

    def scaled(self, name: Name, times: Array) -> tuple[Scaled, Array]:
        """One kernel, and the error of its mantissa."""
        (values,), (errors,) = self.regular([name], times)
        return Scaled(values, -self.eigenvalue * times - self.distance(name) ** 2 / (4 * times)), errors

    def _lengths(self) -> list[float]:
        return self.spectrum.lengths

    def _settled(self, distance: float) -> float:
        return self.spectrum.settled(self.robin, self.eigenvalue, distance)

    def _cancellation(self) -> float:
        """Beside an absorbing wall, a kernel is a small difference. Its rounding error is smooth, so no fit sees it."""
        if isinstance(self.start, str) or not self.shape.absorbs or self.vanishes("survival"):
            return 0.0
        shape = self.shape
        breadth = shape.width if shape.bounded else shape.size * (shape.dimension > 1)
        return CANCELLATION * breadth / (self._from_absorbing + 1 / shape.qa)

    def tables(self, names: Sequence[Name]) -> dict[Name, Kernel]:
        shape, spectrum = self.shape, self.spectrum
        ways = [
            self._from_absorbing if shape.absorbs or not shape.solid else 0.0,
            self._from_catalytic if shape.catalysed else 0.0,
        ]
        ways = [way for way in ways if 0 < way < math.inf]
        rates = (shape.absorption, spectrum.wall.radius), (self.robin, shape.catalytic_radius)
        # Near the centre of a solid shape, the waves from all sides meet.
        centre = [self._radius] * (shape.solid and not isinstance(self.start, str))
        lengths = [
            *self._lengths(),
            *ways,
            *centre,
            *(1 / abs(q) / math.sqrt(spectrum.factor(at)) for q, at in rates if q),
        ]
        last = self._settled(max(ways, default=0.0))
        first = min([EARLY * min(length, NO_LENGTH) ** 2 for length in lengths if length] + [last / 2])
        first = first if last < NO_LENGTH**2 else last / 2
        tables = {name: zero_kernel() for name in names if self.vanishes(name)}
        for distance in {self.distance(name) for name in names}:
            if group := [name for name in names if self.distance(name) == distance and name not in tables]:
                forms = [(self._power(name), distance**2 / 4, self.eigenvalue) for name in group]
                fitted = self._tabulate(group, first, last, forms)
                tables |= {
                    name: one._replace(error=max(one.error, self._cancellation()))
                    for name, one in zip(group, fitted, strict=True)
                }
        return tables
