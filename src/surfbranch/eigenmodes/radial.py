"""Steklov and Laplacian eigenmodes of a radial shape.

Let w(x; p) solve Laplacian w = p w and meet the absorbing wall's condition. The Dirichlet-to-Neumann symbol of the
catalytic wall is mu(p) = w' / w there. The critical slope is mu(0), and the principal eigenvalue at slope q is the
-p at which mu(p) = q. As w is entire in p, its Taylor series serves all three regimes with one formula.
"""

import hashlib
import math
from collections.abc import MutableMapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfbranch.arrays import Array
from surfbranch.eigenmodes.waves import harmonic, robin_wall, wave
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Start
from surfbranch.quadrature import composite, graded

# In units of 1 / width^2. No principal eigenvalue exceeds pi^2, so this circle holds them all.
SERIES_RADIUS = 11.0
SERIES_TERMS = 20


class RadialSpectrum:
    """The series are kept in `known`, so that later stages need no Bessel function."""

    def __init__(self, shape: Radial, known: MutableMapping[str, Array] | None = None) -> None:
        self.shape, self._known = shape, {} if known is None else known
        self.wall = robin_wall(shape.absorbing_radius, -1.0 if shape.catalytic == "inner" else 1.0, shape.qa)
        self._reach = SERIES_RADIUS / shape.width**2

    def place(self, start: Start) -> tuple[float, float]:
        """A point start's distance from the absorbing wall, and its radius."""
        radius = self.shape.catalytic_radius if isinstance(start, str) else start[0]
        return abs(radius - self.wall.radius), radius

    def _series(self, x: Array, radii: Array) -> Array:
        """Taylor coefficients of (w, w') in p / reach, from Cauchy's formula, with an exact constant term."""
        key = f"series/{hashlib.sha256(x.tobytes() + radii.tobytes()).hexdigest()[:16]}"
        if key not in self._known:
            k = np.sqrt(self._reach * np.exp(2j * np.pi * np.arange(SERIES_TERMS) / SERIES_TERMS))[:, None]
            samples = np.array(wave(self.shape.dimension, self.wall, k, x, radii)) * np.exp(k * x)
            series = np.fft.fft(samples, axis=1).real / SERIES_TERMS
            series[:, 0] = harmonic(self.shape.dimension, self.wall, x, radii)
            self._known[key] = series
        return self._known[key]

    @cached_property
    def _wall_series(self) -> Array:
        return self._series(*np.array(self.place("catalytic"))[:, None])[:, :, 0]

    def symbol(self, p: float) -> float:
        """mu(p), for real p above the first pole."""
        if p > self._reach:
            value, slope = wave(self.shape.dimension, self.wall, np.sqrt([p]), *self.place("catalytic"))
            return float(slope[0] / value[0])
        value, slope = self._wall_series @ (p / self._reach) ** np.arange(SERIES_TERMS)
        return float(slope / value)

    def eigenvalue(self, slope: float) -> float:
        """The principal eigenvalue: positive below the critical slope, exactly 0 at it, negative above."""
        critical = self.symbol(0.0)
        if slope == critical:
            return 0.0
        if slope > self.symbol(self._reach):
            return -self._fast_growth(slope)
        value, derivative = self._wall_series
        series = derivative - slope * value
        series[0] = (critical - slope) * value[0]
        # All its roots are real, so Newton's method descends monotonically on the largest from above.
        z, coefficients = float(slope > critical), series[::-1].tolist()
        for _ in range(200):
            f = df = 0.0
            for coefficient in coefficients:
                f, df = f * z + coefficient, df * z + f
            z, step = z - f / df, f / df
            if step <= 4e-16 * abs(z):
                break
        return -z * self._reach

    def _fast_growth(self, slope: float) -> float:
        from scipy.optimize import brentq

        low = high = self._reach
        while self.symbol(high) < slope:
            low, high = high, 16 * high
        return float(brentq(lambda p: self.symbol(p) - slope, low, high, xtol=1e-300, rtol=1e-15))

    def values(self, p: float, x: Array, radii: Array) -> Array:
        """w at distances x from the absorbing wall, scaled to 1 on the catalytic wall."""
        x, radii = np.append(x, self.shape.width), np.append(radii, self.shape.catalytic_radius)
        if p > self._reach:
            k = np.sqrt([p])
            w = wave(self.shape.dimension, self.wall, k, x, radii)[0] * np.exp(k * (x - self.shape.width))
        else:
            w = (p / self._reach) ** np.arange(SERIES_TERMS) @ self._series(x, radii)[0]
        return np.where(x == 0, self.wall.value and w, w)[:-1] / w[-1]

    def integrals(self, p: float) -> tuple[float, float]:
        """The integrals of `values` and of its square over the domain."""
        shape = self.shape
        scales = [shape.width, 1 / math.sqrt(max(p, self._reach))] + [shape.inner] * (shape.dimension > 1)
        near, weights = composite(graded(min(scales), shape.width / 2, 2.5), 14)
        x = np.concatenate([near, shape.width - near])
        inward = self.wall.direction * near
        radii = np.concatenate([self.wall.radius + inward, shape.catalytic_radius - inward])
        weights = np.tile(weights, 2) * shape.unit_area * radii ** (shape.dimension - 1)
        w = self.values(p, x, radii)
        return float(weights @ w), float(weights @ w**2)

    def normalised(self, p: float) -> tuple["RadialProfile", float]:
        """The solution with unit L2 norm, and its integral."""
        integral, square = self.integrals(p)
        return RadialProfile(self, p, square**-0.5), integral * square**-0.5


@dataclass(frozen=True)
class RadialProfile:
    """The solution of Laplacian w = p w that has this height on the catalytic wall."""

    spectrum: RadialSpectrum
    p: float
    height: float

    @property
    def boundary(self) -> Array:
        return np.array([self.height])

    def at(self, start: Start) -> float:
        if start == "catalytic":
            return self.height
        if start == "uniform":
            return self.height * self.spectrum.integrals(self.p)[0] / self.spectrum.shape.volume
        return self.height * float(self.spectrum.values(self.p, *np.array(self.spectrum.place(start))[:, None])[0])
