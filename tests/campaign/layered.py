"""The mean population in an interval of uniform layers with flows and membranes, in mpmath. Times are D t."""

import math

import mpmath as mp

# A mean is right to exp(-depth) of its initial value, or of its growth.
DEPTH = 80


def _shot(layers, rate, p, start):
    """The solution of L u = p u that meets the first wall's condition: its value and slope at the end, and its value
    at the start or its integral. A layer is its ends, V, k, v / D, and the permeability at its end.
    """
    (value, slope), read = (0, 1) if rate == math.inf else (1, mp.mpf(rate)), 0
    for n, (low, high, energy, factor, flow, permeability) in enumerate(layers):
        drift = mp.mpf(flow) / (2 * factor)
        root = mp.sqrt(drift**2 + p / factor)
        up, down = root - drift, -root - drift
        rising, falling = (slope - down * value) / (2 * root), (up * value - slope) / (2 * root)
        if start is not None and low <= start <= high:
            read = rising * mp.exp(up * (mp.mpf(start) - low)) + falling * mp.exp(down * (mp.mpf(start) - low))
        risen, fallen = rising * mp.exp(up * (mp.mpf(high) - low)), falling * mp.exp(down * (mp.mpf(high) - low))
        read += (risen - rising) / up + (fallen - falling) / down if start is None else 0
        value, slope = risen + fallen, risen * up + fallen * down
        for _, _, beyond, other, *_ in layers[n + 1 : n + 2]:
            step = mp.exp((mp.mpf(beyond) - energy) / 2)
            value, slope = value + factor * slope * step / permeability, slope * factor * step**2 / other
    return value, slope, read


class Layered:
    """The layers' formulas are numbers."""

    def __init__(self, shape, layers, qa):
        self.shape, self.qa, self.way = shape, qa, 1 if shape.catalytic == "outer" else -1
        layers = [(*layer[:2], *map(eval, layer[2:5]), layer.permeability) for layer in layers]
        before = [0.0, *(layer[-1] for layer in layers[:-1])]
        mirrored = [(-b, -a, V, k, -v, P) for (a, b, V, k, v, _), P in zip(layers, before, strict=True)][::-1]
        self.to_catalyst, self.to_absorber = (layers, mirrored)[:: self.way]
        self.peclet = sum(abs(flow / factor) * (high - low) for low, high, _, factor, flow, _ in layers)

    def symbol(self, p):
        """The slope at which the mean grows at the rate p."""
        with mp.workdps(40 + int(self.peclet)):
            p = mp.mpf(p) or mp.mpf(10) ** (-20 - self.peclet // 2) / self.shape.width**2
            value, slope, _ = _shot(self.to_catalyst, self.qa, p, self.shape.inner)
            return slope / value

    def growth(self, slope):
        """A bound on the rate at which the mean grows, within a factor of 2 unless it is negligible."""
        p = 1e-2 / self.shape.width**2
        while self.symbol(p) < slope:
            p *= 2
        return p

    def transform(self, slope, start, p):
        start = self.shape.catalytic_radius if start == "catalytic" else start
        total, rates = 1, (self.qa, -slope)
        for layers, way in ((self.to_catalyst, 1), (self.to_absorber, -1)):
            first, last = rates[::way]
            value, rise, read = _shot(layers, first, p, None if start == "uniform" else way * self.way * start)
            share = read / (self.shape.width if start == "uniform" else 1)
            total -= share / value if last == math.inf else last * share / (rise + last * value)
        return total / p

    def mean(self, slope, start, t, depth=DEPTH):
        """With its error. The inversion is that of `Line.mean`, with more digits for the flow's delay."""
        growth = self.growth(slope)
        error, depth = 100 * mp.exp(-depth), depth + self.peclet / 2 + growth * t
        with mp.workdps(int(depth / 2) + 15):
            t, step, offset, total = mp.mpf(t), mp.pi / mp.sqrt(2 * depth), mp.sqrt(mp.mpf(depth) / 8), 0
            for node in range(math.ceil(1.5 * depth / math.pi) + 1):
                z = mp.mpc(offset, (node + 0.5) * step)
                p = z * z / t + growth
                total += mp.re(2 * step / mp.pi * z * mp.exp(p * t) / t * self.transform(slope, start, p))
            return total, error
