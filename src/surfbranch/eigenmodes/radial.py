"""Steklov and Laplacian eigenmodes of a radial shape.

Let w(x; p) solve Laplacian w = p w and meet the absorbing wall's condition. The Dirichlet-to-Neumann symbol of the
catalytic wall is mu(p) = w' / w there. The critical slope is mu(0), and the principal eigenvalue at slope q is the
-p at which mu(p) = q. As w is entire in p, its Taylor series serves all three regimes with one formula.
"""

import hashlib
import math
from collections.abc import MutableMapping
from functools import cached_property

import numpy as np

from surfbranch.arrays import Array
from surfbranch.eigenmodes.waves import Wall, harmonic, robin_wall, wave
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Start
from surfbranch.quadrature import composite, graded

# In units of 1 / width^2. No principal eigenvalue exceeds pi^2, so this circle holds them all.
SERIES_RADIUS = 11.0
SERIES_TERMS = 20
# The second eigenvalue lies at least pi^2 / width^2 above the first, so after this many crossings it has faded.
SETTLED = 4 * math.pi**2
ROUNDING = 1e-13


class RadialSpectrum:
    """That of a plain bounded shape. The series are kept in `known`, so that later stages need no Bessel function."""

    def __init__(self, shape: Radial, known: MutableMapping[str, Array] | None = None) -> None:
        self.shape, self._known = shape, {} if known is None else known
        self.wall = robin_wall(shape.absorbing_radius, -1.0 if shape.catalytic == "inner" else 1.0, shape.absorption)
        self._reach = SERIES_RADIUS / shape.width**2

    def radius(self, start: Start) -> float:
        return self.shape.catalytic_radius if isinstance(start, str) else start[0]

    def opposite(self, robin: float) -> Wall:
        """The launch of a wave from the catalytic wall, if that absorbed at this rate."""
        return robin_wall(self.shape.catalytic_radius, -self.wall.direction, robin)

    def distance(self, first: float, second: float) -> float:
        """The length that a particle's diffusivity makes of the way between two radii."""
        return abs(first - second)

    def factor(self, radius: float) -> float:
        """That on the diffusivity."""
        return 1.0

    def weight(self, radii: Array) -> Array:
        """exp(-V)."""
        return np.ones_like(radii)

    def conductances(self, radii: Array) -> Array:
        """The area times the factor and the weight."""
        return self.shape.unit_area * radii ** (self.shape.dimension - 1)

    def conductance(self, radius: float) -> float:
        return float(self.conductances(np.array([radius]))[0])

    def wave(self, wall: Wall, k: Array, radius: float) -> tuple[Array, Array]:
        """The value and the slope, over exp(k distance)."""
        return wave(self.shape.dimension, wall, k, abs(radius - wall.radius), radius)

    def means(self, k: Array, opposite: Wall, slope: Array) -> tuple[Array, Array]:
        """The two waves' means over the volume, scaled as at their ends. `slope` is the first's there."""
        shape, wall = self.shape, self.wall
        areas, across, bulk = (
            (shape.area(opposite.radius), shape.area(wall.radius)),
            np.exp(-k * shape.width),
            k**2 * shape.volume,
        )
        back = self.wave(opposite, k, wall.radius)[1]
        return (areas[0] * slope - areas[1] * wall.slope * across) / bulk, (
            areas[1] * back - areas[0] * opposite.slope * across
        ) / bulk

    @property
    def lengths(self) -> list[float]:
        """Those that a kernel shows."""
        return [self.shape.width] + [self.shape.inner] * (self.shape.dimension > 1 and not self.shape.solid)

    @property
    def edges(self) -> Array:
        """Radii between which the landscape is smooth."""
        return np.empty(0)

    @property
    def noise(self) -> float:
        """The relative error that rounding leaves in a wave."""
        return ROUNDING

    @property
    def crossing_time(self) -> float:
        return (self.shape.width / math.pi) ** 2

    @property
    def mixing_time(self) -> float:
        return self.crossing_time

    def settled(self, robin: float, eigenvalue: float, distance: float) -> float:
        """The time after which a kernel is its principal mode, if it starts this far away."""
        return SETTLED * self.crossing_time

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
        return self._series(np.array([self.shape.width]), np.array([self.shape.catalytic_radius]))[:, :, 0]

    def symbol(self, p: float) -> float:
        """mu(p), for real p above the first pole."""
        if p > self._reach:
            value, slope = self.wave(self.wall, np.sqrt([p]), self.shape.catalytic_radius)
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

    def values(self, p: float, radii: Array, unit: float) -> Array:
        """w at these radii, scaled to 1 at the radius `unit`."""
        radii = np.append(radii, unit)
        x = np.abs(radii - self.wall.radius)
        if p > self._reach:
            k = np.sqrt([p])
            w = wave(self.shape.dimension, self.wall, k, x, radii)[0] * np.exp(
                -k * self.wall.direction * (unit - radii)
            )
        else:
            w = (p / self._reach) ** np.arange(SERIES_TERMS) @ self._series(x, radii)[0]
        return np.where(x == 0, self.wall.value and w, w)[:-1] / w[-1]

    def from_catalyst(self, p: float, slope: float, radii: Array) -> Array:
        """Like `values`, for the solution that meets the catalytic wall's condition instead. Here p is negative."""
        wall, k = self.opposite(-slope), np.sqrt([complex(p)])
        x = np.abs(radii - wall.radius)
        return np.asarray((wave(self.shape.dimension, wall, k, x, radii)[0] * np.exp(k * x)).real)

    def rule(self, p: float) -> tuple[Array, Array]:
        """Radii and weights that integrate `values`."""
        shape = self.shape
        near, weights = composite(
            graded(min(*self.lengths, 1 / math.sqrt(max(p, self._reach))), shape.width / 2, 2.5), 14
        )
        return np.concatenate([shape.core + near, shape.outer - near]), np.tile(weights, 2)
