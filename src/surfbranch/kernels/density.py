"""The paper's P-(r, t | start) in a radial shape: the mean number of particles per unit volume."""

import math
from collections.abc import Callable

import numpy as np

from surfbranch.arrays import Array, Scaled, scaled_sum
from surfbranch.eigenmodes.radial import RadialSpectrum
from surfbranch.eigenmodes.waves import robin_wall, wave
from surfbranch.geometry.shape import Start
from surfbranch.kernels.radial import RadialKernels
from surfbranch.kernels.talbot import SLOW_GROWTH, Transform, invert_scaled
from surfbranch.quadrature import composite, graded

# The distance from the absorbing wall, and the radius.
Place = tuple[float, float]


class RadialDensity:
    """The propagator whose catalytic wall breeds at `slope`. `shift` gives the shift of the contour for a slope."""

    def __init__(self, spectrum: RadialSpectrum, slope: float, start: Start, shift: Callable[[float], float]) -> None:
        self.spectrum, self.shape, self.slope, self.start, self.shift = spectrum, spectrum.shape, slope, start, shift

    def _one(self, radius: float, times: Array) -> Scaled:
        """Far from a wall that breeds fast, the offspring are still few. They are inverted apart from their ancestor,
        which would drown in rounding errors on a contour that follows their growth.
        """
        if -self.shift(self.slope) * self.shape.width**2 <= SLOW_GROWTH**2 or self.slope <= 0:
            return self._direct(self.slope, radius, times)
        return scaled_sum([self._direct(0.0, radius, times), self._bred(radius, times)])

    def _wave(self, k: Array, place: Place) -> Array:
        return wave(self.shape.dimension, self.spectrum.wall, k, *place)[0]

    def _on_wall(self, k: Array) -> tuple[Array, Array]:
        return wave(self.shape.dimension, self.spectrum.wall, k, *self.spectrum.place("catalytic"))

    def _inverted(self, transform: Transform, slope: float, way: float, times: Array) -> Scaled:
        mantissa, exponent = invert_scaled(transform, times, self.shift(slope), way)
        return Scaled(mantissa / self.shape.area(self.shape.catalytic_radius), exponent)

    def _direct(self, slope: float, radius: float, times: Array) -> Scaled:
        if self.start == "uniform":
            # By reciprocity, the survival probability from this radius.
            shift = self.shift(slope)
            kernels = RadialKernels(self.spectrum, -slope, self.shape.locate((radius,)), shift)
            survival = kernels.regular(["survival"], times)[0][0] * (not kernels.vanishes("survival"))
            return Scaled(survival / self.shape.volume, -shift * times)
        near, far = sorted((self.spectrum.place(self.start), self.spectrum.place((radius,))))
        opposite = robin_wall(self.shape.catalytic_radius, -self.spectrum.wall.direction, -slope)

        def transform(k: Array) -> Array:
            value, derivative = self._on_wall(k)
            beyond = wave(self.shape.dimension, opposite, k, abs(far[1] - opposite.radius), far[1])[0]
            return self._wave(k, near) * beyond / (derivative - slope * value)

        return self._inverted(transform, slope, abs(far[1] - near[1]), times)

    def _bred(self, radius: float, times: Array) -> Scaled:
        """The particles whose ancestor went from the start to the wall, as if that reflected, and bred there."""
        arrival = RadialKernels(self.spectrum, 0.0, self.start, 0.0)

        def transform(k: Array) -> Array:
            value, derivative = self._on_wall(k)
            departure = self._wave(k, self.spectrum.place((radius,))) / (derivative - self.slope * value)
            return self.slope * arrival.transforms(k, ["propagator"])[0] * departure

        way = arrival.distance("propagator") + abs(radius - self.shape.catalytic_radius)
        return self._inverted(transform, self.slope, way, times)

    def at(self, radii: Array, times: Array) -> Scaled:
        """With shape (len(times), len(radii))."""
        return Scaled(*map(np.column_stack, zip(*(self._one(radius, times) for radius in radii), strict=True)))

    def between(self, low: float, high: float, times: Array) -> Scaled:
        """The mean number of particles between two radii."""
        shape = self.shape
        finest = min(
            math.sqrt(times.min()),
            1 / abs(self.slope or 1 / shape.width),
            shape.inner if shape.dimension > 1 else math.inf,
        )
        steps = graded(finest, shape.width)
        centres = [shape.inner, shape.outer] + ([] if isinstance(self.start, str) else [self.start[0]])
        edges = np.concatenate([[low, high], *(centre + sign * steps for centre in centres for sign in (-1, 1))])
        radii, weights = composite(np.unique(np.clip(edges, low, high)), 12)
        mantissa, exponent = self.at(radii, times)
        shares = mantissa * weights * shape.unit_area * radii ** (shape.dimension - 1)
        return scaled_sum([Scaled(*term) for term in zip(shares.T, exponent.T, strict=True)])
