"""The mean population between two walls, in mpmath. Times are D t, and nothing is shared with the package."""

import math
from functools import cached_property, lru_cache

import mpmath as mp

# Inversions are right to exp(-DEPTH) of the natural size, which is far below the radial solver's floor of 1e-30.
DEPTH = 80
# Far from a wall that breeds fast, a value is a small part of that size. Bessel functions make more depth costly.
MOST_EXTRA_DEPTH = {1: 400, 2: 40, 3: 400}
DIGITS = 40
BISECTIONS = 75


@lru_cache(maxsize=4096)
def _solutions(dimension, k, r, precision):
    """Two radial solutions of Laplacian w = k^2 w, each as (value, derivative)."""
    if dimension == 2:
        z = k * r
        i0, i1, k0 = mp.besseli(0, z), mp.besseli(1, z), mp.besselk(0, z)
        # The Wronskian gives K_1, which is slow to compute.
        return (i0, k * i1), (k0, -k * (1 / z - i1 * k0) / i0)
    scale, bend = (1, 0) if dimension == 1 else (1 / r, 1 / r)
    rising = mp.exp(k * r)
    return [(scale * wave, scale * wave * (rate - bend)) for wave, rate in ((rising, k), (1 / rising, -k))]


class Line:
    """An interval, an annulus or a shell. `rates` are the walls' Robin rates: negative to breed, and at most inf."""

    def __init__(self, dimension, inner, outer, rates):
        self.dimension, self.radii, self.rates = dimension, (inner, outer), tuple(rates)
        self.width = outer - inner

    def _basis(self, k, r):
        return _solutions(self.dimension, k, mp.mpf(r), mp.mp.prec)

    def _weights(self, end):
        """Of the value and of the derivative along r, in a wall's condition."""
        return (1, 0) if self.rates[end] == math.inf else (mp.mpf(self.rates[end]), 2 * end - 1)

    def _condition(self, k, end):
        on_value, on_slope = self._weights(end)
        return [on_value * value + on_slope * slope for value, slope in self._basis(k, self.radii[end])]

    def _shot(self, p, end):
        """Value and outward derivative, on this wall, of the solution that leaves the other one positive."""
        k, other = mp.sqrt(mp.mpf(p) or mp.mpf(10) ** -30 / self.width**2), 1 - end
        first, second = self._condition(k, other)
        here, there = (
            [second * a - first * b for a, b in zip(*self._basis(k, self.radii[wall]), strict=True)]
            for wall in (end, other)
        )
        outward = 2 * end - 1
        norm = outward * there[1] if self.rates[other] == math.inf else there[0]
        return mp.re(here[0] / norm), mp.re(outward * here[1] / norm)

    def steklov(self, p, end):
        """The rate at which this wall must breed to balance the decay p."""
        if p == 0 and self.rates[1 - end] == 0:
            return 0.0
        with mp.workdps(DIGITS):
            value, slope = self._shot(p, end)
            return float(slope / value)

    @cached_property
    def lambda0(self):
        """Below it, and only there, a solution that meets one condition stays positive and exceeds the other."""
        if not any(self.rates):
            return mp.mpf(0)

        def below(eigenvalue):
            value, slope = self._shot(-eigenvalue, 1)
            return value > 0 and (self.rates[1] == math.inf or slope + self.rates[1] * value > 0)

        with mp.workdps(DIGITS):
            low, high = -mp.mpf(max(0, *(-rate for rate in self.rates)) ** 2 + self.width**-2), 10 / self.width**2
            while not below(low):
                low, high = 4 * low, low
            for _ in range(BISECTIONS):
                middle = (low + high) / 2
                low, high = (middle, high) if below(middle) else (low, middle)
            return low

    def _departure(self, p, start):
        """p times the Laplace transform of the mean, less 1."""
        k, d = mp.sqrt(p), self.dimension
        (a, b), (c, e) = self._condition(k, 0), self._condition(k, 1)
        left, right = -self._weights(0)[0], -self._weights(1)[0]
        amounts = (left * e - b * right, a * right - left * c)
        if start == "uniform":
            inner, outer = map(mp.mpf, self.radii)
            parts = [
                (outer ** (d - 1) * out[1] - inner ** (d - 1) * into[1]) * d / (p * (outer**d - inner**d))
                for into, out in zip(self._basis(k, inner), self._basis(k, outer), strict=True)
            ]
        else:
            parts = [value for value, _ in self._basis(k, start)]
        return (amounts[0] * parts[0] + amounts[1] * parts[1]) / (a * e - b * c)

    def mean(self, t, start):
        """N_1, its rate of loss -dN_1/dt, and a bound on the error of N_1, from a radius or "uniform".

        The inversion is the trapezoidal rule on a parabola around the spectrum (Weideman and Trefethen's contour).
        """
        if not any(self.rates):
            return mp.mpf(1), mp.mpf(0), mp.mpf(0)
        growth = max(-float(self.lambda0), 0.0)
        extra = min(growth * t, math.sqrt(growth) * self.width, MOST_EXTRA_DEPTH[self.dimension])
        depth = DEPTH + 20 * round(extra / 20)
        # At early times the exponents are large, and take up digits.
        spare = max(0, round(math.log10(max(map(abs, self.radii)) / math.sqrt(t))))
        with mp.workdps(depth // 2 + 5 + spare):
            t, step, offset = mp.mpf(t), mp.pi / mp.sqrt(2 * depth), mp.sqrt(mp.mpf(depth) / 8)
            mean = loss = 0
            for node in range(math.ceil(1.5 * depth / math.pi) + 1):
                z = mp.mpc(offset, (node + 0.5) * step)
                p = z * z / t - self.lambda0
                weight, departure = 2 * step / mp.pi * z * mp.exp(p * t) / t, self._departure(p, start)
                mean += mp.re(weight * (1 + departure) / p)
                loss -= mp.re(weight * departure)
            return mean, loss, 100 * mp.exp(-depth - self.lambda0 * t)
