"""The spectrum of a half line, or of the outside of a disk or a sphere.

It is continuous from 0 up. A principal mode splits off below it only at a slope above mu(0).
"""

import math

import numpy as np

from surfbranch.arrays import Array
from surfbranch.eigenmodes.radial import RadialSpectrum
from surfbranch.eigenmodes.waves import Wall, fading_wave
from surfbranch.errors import AccuracyError
from surfbranch.quadrature import composite, graded

# A kernel's tail is a small part of its transform. It keeps 10 digits for this many squares of its longest length.
LATE = 1e9
# A kernel that has no length is a plain power of time. Its table is at this length, so that one panel holds it.
NO_LENGTH = 2.0**100
# A mode is followed for this many of its decay lengths.
DEPTH = 45.0


class ExteriorSpectrum(RadialSpectrum):
    """Its one wall may also absorb. All that speaks of the catalytic wall is then about that one."""

    def wave(self, wall: Wall, k: Array, radius: float) -> tuple[Array, Array]:
        if math.isinf(wall.radius):
            return fading_wave(self.shape.dimension, k, radius)
        return super().wave(wall, k, radius)

    @property
    def lengths(self) -> list[float]:
        return [self.shape.inner] * (self.shape.dimension > 1)

    @property
    def crossing_time(self) -> float:
        return (self.shape.size / 10) ** 2

    def settled(self, robin: float, eigenvalue: float, distance: float) -> float:
        """Nothing ever settles, so this is as far as a table can go. A mode that grows takes over long before."""
        shape = self.shape
        rate = abs(robin) if shape.catalysed else shape.qa
        if shape.dimension == 1 and not 0 < rate < math.inf and (shape.catalysed or not distance):
            return NO_LENGTH**2
        reach = (
            shape.inner if shape.dimension == 2 else 1 / ((rate if shape.catalysed else 0.0) + self.symbol(0.0) or rate)
        )
        late = LATE * max(reach, distance) ** 2
        if eigenvalue >= 0:
            return late
        # By then the front of the growth has passed the start.
        return min(late, max(2 * DEPTH / -eigenvalue, 4 * distance / math.sqrt(-eigenvalue)))

    def symbol(self, p: float) -> float:
        if p == 0:
            return 1 / self.shape.inner if self.shape.dimension == 3 else 0.0
        value, slope = fading_wave(self.shape.dimension, np.sqrt([p]), self.shape.inner)
        return float(slope[0] / value[0])

    def eigenvalue(self, slope: float) -> float:
        """0 where there is no mode."""
        from scipy.optimize import brentq

        if (excess := slope - self.symbol(0.0)) <= 0:
            return 0.0
        if self.shape.dimension != 2:
            return -(excess**2)
        low, high = math.log(1e-280 / self.shape.inner**2), 2 * math.log(slope)
        if self.symbol(math.exp(low)) > slope:
            raise AccuracyError("outside a disk, so slow a catalyst has a growth rate below the range of a double")
        rough = math.exp(brentq(lambda x: self.symbol(math.exp(x)) - slope, low, high, xtol=1e-3))
        return -float(brentq(lambda p: self.symbol(p) - slope, rough / 2, 2 * rough, xtol=1e-300, rtol=1e-15))

    def values(self, p: float, radii: Array, unit: float) -> Array:
        """They are scaled to 1 on its one wall."""
        shape = self.shape
        if p == 0:
            return shape.inner / radii if shape.dimension == 3 else np.ones_like(radii)
        k = np.sqrt([p])
        values, wall = (fading_wave(shape.dimension, k, place)[0] for place in (radii, shape.inner))
        return np.asarray(values / wall * np.exp(-k * (radii - shape.inner)))

    def rule(self, p: float) -> tuple[Array, Array]:
        depth = 1 / math.sqrt(p)
        distances, weights = composite(graded(min([depth, *self.lengths]) / 2, DEPTH * depth), 14)
        return self.shape.inner + distances, weights
