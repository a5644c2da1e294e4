"""Taylor coefficients of an expensive analytic function, from few of its values on a circle.

A generating function varies quickly only near s = 1 (and near other roots of unity, if the offspring law is
periodic). It is therefore interpolated in x, where the angle is sinh(x) times the circle's distance from 1, and the FFT
runs on the interpolant. The number of evaluations grows like log(k_max).
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from surfbranch.arrays import Array

# The degrees that are tried on an arc before it is halved. Each uses the points of those before it.
DEGREES = 12, 24, 48, 96
# The radius r has r^k_max = exp(-2), which is all that errors are magnified by. With 20 k_max points in the FFT,
# the terms that alias are damped by exp(-40).
# The coarse twin takes another circle, so that the difference shows the error of the interpolation.
DAMPING = 2.0, 2.3
OVERSAMPLING = 20


def _resolve(function: Callable[[float], Array], end: float, tolerance: float) -> Iterator[tuple[float, float, Array]]:
    """Yield intervals from 0 to `end`, each with a Chebyshev series of a vector function whose last terms are small."""
    pending, known = [(0.0, end)], cache(function)
    while pending:
        low, high = pending.pop()
        for degree in DEGREES if (low, high) == (0.0, end) else DEGREES[:-1]:
            points = np.cos(np.linspace(0, np.pi, DEGREES[-1] + 1))[:: DEGREES[-1] // degree]
            values = np.array([known(low + (high - low) * (x + 1) / 2) for x in points])
            series = np.fft.fft(np.concatenate([values, values[-2:0:-1]]), axis=0)[: degree + 1] / degree
            series[[0, -1]] /= 2
            # Along an arc shorter than its distance from the unit circle, all that is left is noise.
            short = degree > DEGREES[0] and np.sinh(high) - np.sinh(low) <= 1
            if short or (np.abs(series[-2:]).max(axis=0) <= tolerance * np.abs(values).max(axis=0)).all():
                yield low, high, series
                break
        else:
            pending += [(low, (low + high) / 2), ((low + high) / 2, high)]


def taylor_coefficients(function: Callable[[complex], Array], orders: Array, tolerance: float, coarse: bool) -> Array:
    """These coefficients, shape (len(orders), n), of a function with n values that is real on the real axis."""
    k_max = max(int(orders.max()), 4)
    radius, points = np.exp(-(distance := DAMPING[coarse] / k_max)), OVERSAMPLING * k_max
    places = np.arcsinh(np.linspace(0, np.pi, points // 2 + 1) / distance)
    arcs = list(_resolve(lambda x: function(radius * np.exp(1j * distance * np.sinh(x))), places[-1], tolerance))
    columns = []
    for column in range(arcs[0][2].shape[1]):
        values = np.empty(len(places), complex)
        for low, high, series in arcs:
            inside = slice(np.searchsorted(places, low), np.searchsorted(places, high, "right"))
            values[inside] = chebyshev.chebval(2 * (places[inside] - low) / (high - low) - 1, series[:, column])
        columns.append(np.fft.hfft(values, points)[orders] / points / radius**orders)
    return np.column_stack(columns)
