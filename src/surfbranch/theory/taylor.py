"""Taylor coefficients of an expensive analytic function, from few of its values on a circle.

A generating function varies quickly only near s = 1 (and near other roots of unity, if the offspring law is
periodic). It is therefore interpolated on arcs that are halved until resolved, and the FFT runs on the interpolant.
The number of evaluations grows like log(k_max).
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from surfbranch.arrays import Array

ARC_NODES = 20
# The radius r has r^k_max = exp(-2), which is all that errors are magnified by. With 20 k_max points in the FFT,
# the terms that alias are damped by exp(-40).
DAMPING = 2.0
OVERSAMPLING = 20
_NODES = chebyshev.chebpts1(ARC_NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, ARC_NODES - 1))


def _resolve(
    function: Callable[[float], Array], edges: Array, tolerance: float, shortest: float
) -> Iterator[tuple[float, float, Array]]:
    """Yield intervals with the Chebyshev series of a vector function, each halved until its last terms are small."""
    pending = list(pairwise(edges))
    while pending:
        low, high = pending.pop()
        values = np.array([function(low + (high - low) * (x + 1) / 2) for x in _NODES])
        series = _TO_SERIES @ values
        if high - low <= shortest or (np.abs(series[-2:]).max(axis=0) <= tolerance * np.abs(values).max(axis=0)).all():
            yield low, high, series
        else:
            pending += [(low, (low + high) / 2), ((low + high) / 2, high)]


def taylor_coefficients(function: Callable[[complex], Array], orders: Array, tolerance: float) -> Array:
    """These coefficients, shape (len(orders), n), of a function with n values that is real on the real axis."""
    k_max = max(int(orders.max()), 4)
    radius, points = np.exp(-DAMPING / k_max), OVERSAMPLING * k_max
    halvings = int(np.ceil(np.log2(np.pi * k_max / DAMPING)))
    edges = np.concatenate([[0.0], np.pi / 2.0 ** np.arange(halvings, -1, -1)])
    arcs = list(_resolve(lambda angle: function(radius * np.exp(1j * angle)), edges, tolerance, edges[1] * 1.01))
    angles = np.linspace(0, np.pi, points // 2 + 1)
    columns = []
    for column in range(arcs[0][2].shape[1]):
        values = np.empty(len(angles), complex)
        for low, high, series in arcs:
            inside = slice(np.searchsorted(angles, low), np.searchsorted(angles, high, "right"))
            values[inside] = chebyshev.chebval(2 * (angles[inside] - low) / (high - low) - 1, series[:, column])
        columns.append(np.fft.hfft(values, points)[orders] / points / radius**orders)
    return np.column_stack(columns)
