"""Product integration: the integrals of kernel(lag) exp(-tilt lag) against the panels' basis functions."""

import math
from typing import Any

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import compiled, inlined, lean
from surfbranch.kernels.table import TERMS, Kernel
from surfbranch.volterra.panels import Panels, project

# Lags that weigh less than exp(-55) of the kernel's peak are dropped.
NEGLIGIBLE = 55.0
# The most by which log(kernel) may vary across a whole panel that uses its own nodes, and across one Gauss rule.
NODAL_VARIATION = 3.0
GAUSS_VARIATION = 9.0
# Peaks are sought among so many lags in an octave. A smaller rise from one to the next is no rise.
PEAK_SAMPLES, FLAT = 32, 1e-3


@inlined
def log_kernel(kernel: Kernel, tilt: float, lag: float) -> float:
    """The compiled twin of `Kernel.log`, tilted."""
    t = min(lag, kernel.last)
    extra = -kernel.barrier / t - (kernel.decay + tilt) * lag
    if t < kernel.first:
        panel, x = 0, 2 * math.sqrt(t / kernel.first) - 1
        extra += kernel.power * math.log(t)
    elif kernel.relief:
        below, panel = 0, len(kernel.edges) - 1
        while panel > below + 1:
            middle = (below + panel) >> 1
            below, panel = (below, middle) if t < kernel.edges[middle] else (middle, panel)
        x = 2 * (t - kernel.edges[below]) / (kernel.edges[panel] - kernel.edges[below]) - 1
    else:
        bits: Any = np.float64(t / kernel.first).view(np.int64)
        panel = ((bits - (1023 << 52)) >> (52 - kernel.splits)) + 1
        x = ((bits << kernel.splits) & (2**52 - 1)) * 2.0**-51 - 1
    # Four interleaved Horner chains, which the processor runs side by side.
    terms, square = kernel.coefficients[panel], x * x
    a = b = c = d = 0.0
    for n in range(TERMS - 4, -1, -4):
        a, b = a * (square * square) + terms[n], b * (square * square) + terms[n + 1]
        c, d = c * (square * square) + terms[n + 2], d * (square * square) + terms[n + 3]
    return (a + x * b) + square * (c + x * d) + extra


@lean
def _evaluate(kernel: Kernel, tilt: float, scale: float, lags: Array, values: Array) -> None:
    """The kernel over exp(scale). In a loop of their own, the logarithms overlap in the processor."""
    for n in range(len(lags)):
        values[n] = log_kernel(kernel, tilt, lags[n]) - scale
    for n in range(len(lags)):
        values[n] = math.exp(values[n])


@lean
def _row(
    kernel: Kernel,
    tilt: float,
    cuts: Array,
    panels: Panels,
    gauss: tuple[Array, Array],
    t: float,
    row: Array,
    scratch: Array,
) -> float:
    """Add the weights for time t to `row`, divided by exp of the returned number. No rule spans any of the `cuts`."""
    size, edges = len(panels.first.nodes), panels.edges
    rate = kernel.decay + tilt
    summit = math.sqrt(kernel.barrier / rate) if rate > 0 else math.inf
    reference = min(t, max(summit, 1 / rate)) if rate > 0 else t
    scale = log_kernel(kernel, tilt, reference)
    for cut in cuts:
        scale = max(scale, log_kernel(kernel, tilt, min(cut, t)))
    points, ahead = len(gauss[0]), len(cuts) - 1
    lags, weights, values = scratch[:points], scratch[points : 2 * points], scratch[2 * points : 3 * points]
    terms, stack = scratch[3 * points : (3 + points) * points], scratch[(3 + points) * points :]
    for panel in range(len(edges) - 1):
        if edges[panel] >= t:
            break
        near, far = max(t - edges[panel + 1], 0.0), t - edges[panel]
        stack[0], depth = far, 1
        while ahead >= 0 and cuts[ahead] > near:
            if cuts[ahead] < far:
                stack[depth], depth = cuts[ahead], depth + 1
            ahead -= 1
        stack[depth] = near
        while depth > 0:
            low, high = stack[depth], stack[depth - 1]
            at_high = log_kernel(kernel, tilt, high)
            at_low = log_kernel(kernel, tilt, low) if low > 0 else at_high
            top = log_kernel(kernel, tilt, summit) if low < summit < high else max(at_low, at_high)
            variation = top - min(at_low, at_high)
            # Only the first panel reaches time 0, where its basis is singular.
            whole, from_zero = low == near and high == far, panel == 0 and high == far
            if top < scale - NEGLIGIBLE - kernel.relief and (low > 0 or kernel.barrier > 0):
                pass
            elif whole and (high - low) * (1 + from_zero) <= 2 * low and variation <= NODAL_VARIATION:
                begin, width = max(panel * size - 1, 0), edges[panel + 1] - edges[panel]
                for j in range(size + (panel > 0)):
                    lags[j] = t - panels.times[begin + j]
                _evaluate(kernel, tilt, scale, lags[: size + (panel > 0)], values)
                for j in range(size + (panel > 0)):
                    weight = panels.later.weights[j] if panel else 2 * panels.first.nodes[j] * panels.first.weights[j]
                    row[begin + j] += width * weight * values[j]
            else:
                if low == 0:
                    split = from_zero or kernel.barrier > 0 or high > 4 * kernel.first or abs(rate) * high > 3
                else:
                    split = high > (2 if panel == 0 else 4.001) * low or variation > GAUSS_VARIATION
                # Rounding alone can make a huge logarithm seem to vary.
                if split and high - low > 1e-12 * high:
                    middle = high / 4 if high > 4.001 * low and panel > 0 else (low + high) / 2
                    stack[depth], stack[depth + 1] = middle, low
                    depth += 1
                    continue
                for n in range(len(gauss[0])):
                    x, weight = gauss[0][n], gauss[1][n] * (high - low)
                    if low == 0 or from_zero:
                        x, weight = x * x, 2 * x * weight
                    lags[n], weights[n] = high - (high - low) * x if from_zero else low + (high - low) * x, weight
                _evaluate(kernel, tilt, scale, lags, values)
                for n in range(points):
                    weights[n] *= values[n]
                project(panels, panel, t, lags, weights, row, values, terms)
            depth -= 1
    return scale


@compiled
def _rows(
    kernel: Kernel, tilt: float, cuts: Array, panels: Panels, gauss: tuple[Array, Array], times: Array
) -> tuple[Array, Array]:
    matrix, scales = np.zeros((len(times), len(panels.times))), np.empty(len(times))
    # Room for one Gauss rule and its basis functions, and for a lag to be halved across the whole range of a double.
    scratch = np.empty((3 + len(gauss[0])) * len(gauss[0]) + 2200 + len(cuts))
    for i in range(len(times)):
        scales[i] = _row(kernel, tilt, cuts, panels, gauss, times[i], matrix[i], scratch)
    return matrix, scales


def _cuts(kernel: Kernel, tilt: float) -> Array:
    """The corners and the peaks of a kernel with a relief, and the end of its table."""
    if not kernel.relief:
        return np.empty(0)
    lags = np.geomspace(kernel.first, kernel.last, PEAK_SAMPLES * math.ceil(math.log2(kernel.last / kernel.first)))
    rises = np.diff(kernel.log(lags) - tilt * lags) > FLAT
    return np.unique([*kernel.corners, *lags[1:-1][rises[:-1] & ~rises[1:]], kernel.last])


def weight_rows(
    kernel: Kernel, tilt: float, panels: Panels, gauss: tuple[Array, Array], times: Array
) -> tuple[Array, Array]:
    """A matrix from the flux at the nodes to its convolution at `times`, and the logarithm of each row's scale."""
    return _rows(kernel, tilt, _cuts(kernel, tilt), panels, gauss, times)
