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

from surfbranch.arrays import Array
from surfbranch.eigenmodes.radial import RadialSpectrum
from surfbranch.eigenmodes.waves import robin_wall, wave
from surfbranch.geometry.shape import Start
from surfbranch.kernels.table import Kernel, sample_times, tabulate, zero_kernel
from surfbranch.kernels.talbot import invert

Name = Literal["propagator", "survival", "absorption"]
NAMES: tuple[Name, ...] = ("propagator", "survival", "absorption")

# Until length^2 / 150, a feature that far away shows only as exp(-37), and a kernel is a series in sqrt(t).
EARLY = 1 / 150
# The second eigenvalue lies at least pi^2 / width^2 above the first, so by 4 width^2 it has faded by exp(-39).
LATE = 4.0
# A kernel's relative error, times the start's distance from a perfectly absorbing wall over the width.
CANCELLATION = 4e-16


class RadialKernels:
    def __init__(self, spectrum: RadialSpectrum, robin: float, start: Start, eigenvalue: float) -> None:
        self.spectrum, self.shape = spectrum, spectrum.shape
        self.robin, self.start, self.eigenvalue = robin, start, eigenvalue
        self._from_absorbing, self._radius = spectrum.place(start)
        self._from_catalytic = abs(self._radius - self.shape.catalytic_radius)

    def distance(self, name: Name) -> float:
        """How far the particle must travel before this kernel rises from zero."""
        if name == "survival" or self.start == "uniform":
            return 0.0
        return self._from_catalytic if name == "propagator" else self._from_absorbing

    def vanishes(self, name: Name) -> bool:
        dies_at_once = self._from_absorbing == 0 and math.isinf(self.shape.qa)
        return dies_at_once or (name == "absorption" and not self.shape.absorbs)

    def _power(self, name: Name) -> float:
        """The power of t with which a kernel starts."""
        if name == "survival":
            return 0.0
        point = -1.5 if name == "absorption" and math.isinf(self.shape.qa) else -0.5
        return (point + 0.5) / 2 if self.start == "uniform" else point

    def transforms(self, k: Array, names: Sequence[Name]) -> Array:
        """The Laplace transforms at p = k^2, each times exp(k distance)."""
        shape, wall, robin = self.shape, self.spectrum.wall, self.robin
        areas = shape.area(shape.catalytic_radius), shape.area(shape.absorbing_radius)
        opposite = robin_wall(shape.catalytic_radius, -wall.direction, robin)
        value, slope = wave(shape.dimension, wall, k, shape.width, opposite.radius)
        determinant = slope + robin * value
        if self.start == "uniform":
            across, bulk = np.exp(-k * shape.width), k**2 * shape.volume
            toward = (areas[0] * slope - areas[1] * wall.slope * across) / bulk
            away = (
                areas[1] * wave(shape.dimension, opposite, k, shape.width, wall.radius)[1] - areas[0] * robin * across
            ) / bulk
        else:
            toward = (
                value
                if self.start == "catalytic"
                else wave(shape.dimension, wall, k, self._from_absorbing, self._radius)[0]
            )
            away = wave(shape.dimension, opposite, k, self._from_catalytic, self._radius)[0]
        propagator = toward / determinant
        absorption = wall.slope * areas[1] / areas[0] * away / determinant
        if self.start == "catalytic":
            unreacted = slope / determinant
        else:
            unreacted = 1 - robin * propagator * np.exp(-k * self.distance("propagator"))
        survival = (unreacted - absorption * np.exp(-k * self.distance("absorption"))) / k**2
        return np.array([(propagator, survival, absorption)[NAMES.index(name)] for name in names])

    def regular(self, names: Sequence[Name], times: Array) -> tuple[Array, Array]:
        """Kernels of one distance, times exp(eigenvalue t + distance^2 / 4t), and their errors."""
        values, errors = invert(lambda k: self.transforms(k, names), times, self.eigenvalue, self.distance(names[0]))
        return values, errors + self._cancellation() * np.abs(values)

    def _cancellation(self) -> float:
        """Beside an absorbing wall, a kernel is a small difference. Its rounding error is smooth, so no fit sees it."""
        if isinstance(self.start, str) or not self.shape.absorbs or self.vanishes("survival"):
            return 0.0
        return CANCELLATION * self.shape.width / (self._from_absorbing + 1 / self.shape.qa)

    def tables(self, names: Sequence[Name]) -> dict[Name, Kernel]:
        shape = self.shape
        lengths = [shape.width, self._from_absorbing, self._from_catalytic, shape.inner * (shape.dimension > 1)]
        lengths += [1 / abs(rate) for rate in (shape.qa, self.robin) if rate]
        first, times = sample_times(EARLY * min(filter(None, lengths)) ** 2, LATE * shape.width**2)
        tables = {name: zero_kernel() for name in names if self.vanishes(name)}
        for distance in {self.distance(name) for name in names}:
            group = [name for name in names if self.distance(name) == distance and name not in tables]
            for name, values in zip(group, self.regular(group, times)[0] if group else (), strict=True):
                table = tabulate(first, times, values, self._power(name), distance**2 / 4, self.eigenvalue)
                tables[name] = table._replace(error=max(table.error, self._cancellation()))
        return tables
