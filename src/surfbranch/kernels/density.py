"""The paper's P-(r, t | start) in a radial shape: the mean number of particles per unit volume."""

import math

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.eigenmodes.radial import RadialSpectrum
from surfbranch.eigenmodes.waves import robin_wall, wave
from surfbranch.geometry.shape import Start
from surfbranch.kernels.radial import RadialKernels
from surfbranch.kernels.talbot import invert
from surfbranch.quadrature import composite, graded


class RadialDensity:
    """The propagator whose catalytic wall breeds at `slope`. The contour is shifted by `shift`, near its eigenvalue."""

    def __init__(self, spectrum: RadialSpectrum, slope: float, start: Start, shift: float) -> None:
        self.spectrum, self.shape, self.slope, self.start, self.shift = spectrum, spectrum.shape, slope, start, shift

    def _one(self, radius: float, times: Array) -> Array:
        """The density times exp(shift t)."""
        shape, wall = self.shape, self.spectrum.wall
        if self.start == "uniform":
            # By reciprocity, the mean population from this radius.
            kernels = RadialKernels(self.spectrum, -self.slope, shape.locate((radius,)), self.shift)
            return kernels.regular(["survival"], times)[0][0] / shape.volume * (not kernels.vanishes("survival"))
        near, far = sorted((self.spectrum.place(self.start), self.spectrum.place((radius,))))
        apart = abs(far[1] - near[1])
        opposite = robin_wall(shape.catalytic_radius, -wall.direction, -self.slope)

        def transform(k: Array) -> Array:
            value, slope = wave(shape.dimension, wall, k, shape.width, opposite.radius)
            product = (
                wave(shape.dimension, wall, k, *near)[0]
                * wave(shape.dimension, opposite, k, abs(far[1] - opposite.radius), far[1])[0]
            )
            return product / (slope - self.slope * value) / shape.area(shape.catalytic_radius)

        return invert(transform, times, self.shift, apart)[0] * np.exp(-(apart**2) / (4 * times))

    def at(self, radii: Array, times: Array) -> Scaled:
        """With shape (len(times), len(radii))."""
        return Scaled(np.column_stack([self._one(radius, times) for radius in radii]), -self.shift * times[:, None])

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
        return Scaled(mantissa @ (weights * shape.unit_area * radii ** (shape.dimension - 1)), exponent[:, 0])
