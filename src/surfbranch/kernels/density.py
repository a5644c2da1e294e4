"""The paper's P-(r, t | start) in a radial shape: the mean number of particles per unit volume."""

import math
from collections.abc import Callable

import numpy as np

from surfbranch.arrays import Array, Scaled, scaled_sum
from surfbranch.eigenmodes.forced import ForcedSpectrum
from surfbranch.eigenmodes.radial import RadialSpectrum
from surfbranch.geometry.shape import Start
from surfbranch.kernels.radial import RadialKernels
from surfbranch.kernels.talbot import SLOW_GROWTH, Transform, invert_scaled
from surfbranch.quadrature import composite, graded

# Nearer to the centre than this times the root of the time, a density is the same to 1e-10.
CENTRE = 1e-5


class RadialDensity:
    """The propagator whose catalytic wall breeds at `slope`. `shift` gives the shift of the contour for a slope."""

    def __init__(self, spectrum: RadialSpectrum, slope: float, start: Start, shift: Callable[[float], float]) -> None:
        self.spectrum, self.shape, self.slope, self.start, self.shift = spectrum, spectrum.shape, slope, start, shift

    def _one(self, radius: float, times: Array) -> Scaled:
        """Far from a wall that breeds fast, the offspring are still few. They are inverted apart from their ancestor,
        which would drown in rounding errors on a contour that follows their growth.
        """
        shift = self.shift(self.slope)
        if (
            self.slope <= 0
            or shift >= 0
            or (self.shape.bounded and -shift * math.pi**2 * self.spectrum.crossing_time <= SLOW_GROWTH**2)
        ):
            return self._direct(self.slope, radius, times)
        return scaled_sum([self._direct(0.0, radius, times), self._bred(radius, times)])

    def _wave(self, k: Array, radius: float) -> Array:
        return self.spectrum.wave(self.spectrum.wall, k, radius)[0]

    def _determinant(self, k: Array, slope: float) -> Array:
        """The Wronskian of the waves from the two walls, times the conductance."""
        spectrum, wall = self.spectrum, self.spectrum.wall
        near, far = (wall, spectrum.opposite(-slope))[:: 1 if math.isinf(self.shape.catalytic_radius) else -1]
        value, derivative = spectrum.wave(far, k, near.radius)
        return (near.value * derivative + near.slope * value) * spectrum.conductance(near.radius)

    def _inverted(self, transform: Transform, slope: float, way: float, times: Array) -> Scaled:
        return invert_scaled(transform, times, self.shift(slope), way)

    def _direct(self, slope: float, radius: float, times: Array) -> Scaled:
        spectrum, shape = self.spectrum, self.shape
        if self.start == "uniform":
            return self._from_everywhere(slope, radius, times)
        near, far = sorted((spectrum.radius(self.start), radius), key=lambda place: place * spectrum.wall.direction)
        # The wave from the wall is singular at the centre, where the density is not.
        least = CENTRE * math.sqrt(times.min()) * shape.solid
        if max(near, far) < least:
            near, far = (least, far) if spectrum.wall.direction < 0 else (near, least)

        def transform(k: Array) -> Array:
            return (
                self._wave(k, near) * spectrum.wave(spectrum.opposite(-slope), k, far)[0] / self._determinant(k, slope)
            )

        return self._inverted(transform, slope, spectrum.distance(near, far), times)

    def _from_everywhere(self, slope: float, radius: float, times: Array) -> Scaled:
        """By reciprocity, this is the mean from this radius of particles that count as exp(V)."""
        spectrum, shift = self.spectrum, self.shift(slope)
        if isinstance(spectrum, ForcedSpectrum):
            return self._inverted(
                lambda k: spectrum.spreading(k, -slope, radius) / self._determinant(k, slope), slope, 0.0, times
            )
        kernels = RadialKernels(spectrum, -slope, self.shape.locate((radius,)), shift)
        survival = kernels.regular(["survival"], times)[0][0] * (not kernels.vanishes("survival"))
        return Scaled(survival / self.shape.volume, -shift * times)

    def _bred(self, radius: float, times: Array) -> Scaled:
        """The particles whose ancestor went from the start to the wall, as if that reflected, and bred there."""
        arrival = RadialKernels(self.spectrum, 0.0, self.start, 0.0)

        def transform(k: Array) -> Array:
            departure = self._wave(k, radius) / self._determinant(k, self.slope)
            return self.slope * arrival.transforms(k, ["propagator"])[0] * departure

        way = arrival.distance("propagator") + self.spectrum.distance(self.shape.catalytic_radius, radius)
        return self._inverted(transform, self.slope, way, times)

    def at(self, radii: Array, times: Array) -> Scaled:
        """With shape (len(times), len(radii))."""
        radii = np.maximum(radii, self.shape.core)
        mantissa, exponent = map(
            np.column_stack, zip(*(self._one(radius, times) for radius in radii.tolist()), strict=True)
        )
        return Scaled(mantissa * self.spectrum.weight(radii), exponent)

    def between(self, low: float, high: float, times: Array) -> Scaled:
        """The mean number of particles between two radii."""
        shape = self.shape
        finest = min(math.sqrt(times.min()), 1 / abs(self.slope or 1 / shape.size), *self.spectrum.lengths)
        steps = graded(
            finest,
            shape.width if shape.bounded else 2 * (abs(high) + abs(self.spectrum.radius(self.start)) + shape.size),
        )
        centres = [shape.inner, shape.outer] + ([] if isinstance(self.start, str) else [self.start[0]])
        edges = np.concatenate(
            [[low, high], *(centre + sign * steps for centre in centres for sign in (-1, 1)), self.spectrum.edges]
        )
        radii, weights = composite(np.unique(np.clip(edges, low, high)), 12)
        mantissa, exponent = self.at(radii, times)
        shares = mantissa * weights * shape.unit_area * radii ** (shape.dimension - 1)
        return scaled_sum([Scaled(*term) for term in zip(shares.T, exponent.T, strict=True)])
