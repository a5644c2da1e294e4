"""The mean number of reactions up to a time: the integral of a kernel, with the relative accuracy of that."""

import math

import numpy as np
from scipy.special import logsumexp

from surfbranch.arrays import Array, Scaled
from surfbranch.kernels.table import Kernel
from surfbranch.quadrature import gauss

# Panels shrink by this factor towards 0, where a kernel may be singular, down to this share of its first time.
FACTOR, EARLIEST = 2**0.5, 1e-30
# They also shrink towards the end, where it may rise steeply, down to a few e-foldings.
FOLDINGS = 4.0
DECAY_TIMES = 50.0


def accumulated(kernel: Kernel, decay: float, times: Array, points: int) -> Scaled:
    """The integrals of kernel(t) exp(-decay t) from 0 to positive times, which may be inf if it decays."""
    rate, (nodes, weights), logs = kernel.decay + decay, gauss(points), []
    # A front or a peak may lie anywhere, and its relative width is about 1 / sqrt(relief).
    count = math.ceil(math.log(kernel.last / kernel.first) * math.sqrt(kernel.relief) / 4)
    fronts = np.append(kernel.corners, np.geomspace(kernel.first, kernel.last, count))
    for t in times.tolist():
        if rate > 0:
            t = min(
                t,
                max(kernel.last if kernel.decay > 0 else 0, 4 * math.sqrt(kernel.barrier / rate)) + DECAY_TIMES / rate,
            )
        first = EARLIEST * min(t, kernel.first, 1 / abs(rate or 1 / t))
        steepness = max(kernel.barrier / t + max(-rate, 0) * t + kernel.relief, FOLDINGS) / FOLDINGS
        early = t / FACTOR ** np.arange(math.ceil(math.log(t / first, FACTOR)))
        edges = np.unique([0, *early, *(t - t / 2.0 ** np.arange(1, 2 + math.log2(steepness)))])
        edges = np.union1d(edges, fronts[fronts < t])
        widths = np.diff(edges)[:, None]
        lags = edges[:-1, None] + widths * nodes
        logs.append(logsumexp(kernel.log(lags) - decay * lags, b=widths * weights))
    return Scaled(np.isfinite(logs) * 1.0, np.where(np.isfinite(logs), logs, 0.0))
