"""The default scheme: collocation on panels that double in length, split until each is resolved."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array, Scaled, scaled_sum
from surfbranch.errors import AccuracyError
from surfbranch.geometry.shape import Start
from surfbranch.kernels.table import Kernel
from surfbranch.quadrature import gauss, graded
from surfbranch.theory.medium import Span
from surfbranch.volterra.integral import IntegralEquation
from surfbranch.volterra.march import Operator, march
from surfbranch.volterra.panels import Panels, interpolate, make_panels, unresolved
from surfbranch.volterra.weights import weight_rows


class Resolution(NamedTuple):
    """Nodes per panel, and the relative size of the last coefficient at which a panel counts as resolved."""

    order: int
    tolerance: float


FINE = Resolution(18, 2e-12)
COARSE = Resolution(14, 2e-9)
# Early values below this fraction of a field's size are resolved in absolute terms only.
FLOOR = 1e-40
MOST_NODES = 6000
SHORTEST = 1e-3
# The tilt follows the field's exponent to within this many e-foldings, so that nearby rates share their weights.
# Further out it is exact, because the difference of two huge exponents would be noisy.
TILT_STEP = 3.0
SHARED_TILTS = 32
# After this many of its decay times, a kernel's integral is complete.
MEMORY = 45.0
OUTPUT_BLOCK = 512


@dataclass(frozen=True)
class CollocationField:
    """y exp(-tilt t) and its flux at the nodes."""

    integral: IntegralEquation
    tilt: float
    panels: Panels
    values: Array
    flux: Array

    def boundary(self, times: Array) -> Array:
        return self.at("catalytic", times).value(self.integral.equation.rate * times)[:, None]

    def at(self, start: Start, times: Array) -> Scaled:
        if start == "catalytic":
            return Scaled(interpolate(self.panels, self.values, times), self.tilt * times)
        kernel, free = self.integral.propagator(start), self.integral.free(start, times)
        if kernel.vanishes:
            return free
        tilt, rule = self.tilt + self.integral.reaction.decay, gauss(len(self.panels.later.nodes) + 2)
        mantissa, exponent = np.empty(len(times), self.flux.dtype), self.tilt * times
        for begin in range(0, len(times), OUTPUT_BLOCK):
            block = slice(begin, begin + OUTPUT_BLOCK)
            matrix, scales = weight_rows(kernel, tilt, self.panels, rule, times[block])
            mantissa[block] = matrix @ self.flux
            exponent[block] += scales
        return scaled_sum([free, Scaled(mantissa, exponent)])


class _System(NamedTuple):
    panels: Panels
    operator: Operator


def _assemble(packed_kernel: bytes, tilt: float, edges: bytes, order: int) -> _System:
    panels = make_panels(np.frombuffer(edges).copy(), order)
    kernel = Kernel.unpack(np.frombuffer(packed_kernel))
    matrix, scales = weight_rows(kernel, tilt, panels, gauss(order + 2), panels.times)
    with np.errstate(over="ignore", invalid="ignore"):
        matrix *= np.exp(scales)[:, None]
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0.0)
    others = matrix.sum(axis=1)
    return _System(panels, Operator(matrix, others, others + diagonal))


# A sweep meets the same few systems again and again. Only small ones are kept: at most 32 of 4 MB.
_assemble_cached = lru_cache(maxsize=32)(_assemble)
CACHED_NODES = 720


def collocate(
    integral: IntegralEquation, span: Span, resolution: Resolution, symbol: Callable[[float], float]
) -> CollocationField:
    """Solve on (0, span.last]. `symbol` is mu(p): the kernel's transform is 1 / (mu + robin)."""
    equation, reaction = integral.equation, integral.reaction
    kernel = integral.propagator("catalytic")
    steps = math.trunc(equation.rate * span.last / TILT_STEP)
    tilt = steps * TILT_STEP / span.last if abs(steps) < SHARED_TILTS else equation.rate
    memory_rate = kernel.decay + reaction.decay + tilt
    rates = abs(equation.rate) + reaction.decay + 100 * (reaction.qc + abs(reaction.slope) / 2) ** 2
    edges = graded(min(span.first / 128, 4 * kernel.first, 3 / (rates or 1 / span.last)), span.last)
    tolerance = max(resolution.tolerance, *(one.error for one in integral.kernels("catalytic", integral.names)))
    while (nodes := (len(edges) - 1) * (resolution.order - 1)) <= MOST_NODES:
        assemble = _assemble_cached if nodes <= CACHED_NODES else _assemble
        panels, operator = assemble(kernel.pack().tobytes(), tilt + reaction.decay, edges.tobytes(), resolution.order)
        times = panels.times
        flux = integral.flux(times, tilt)
        defect = 1 - flux.slope * operator.total
        if memory_rate * span.last > MEMORY:
            mu = symbol(tilt + reaction.decay)
            defect[memory_rate * times > MEMORY] = (mu - reaction.slope) / (mu + integral.robin)
        free = integral.free("catalytic", times).value(tilt * times)
        values, fluxes = march(operator, defect, flux, free, resolution.order - 1)
        largest = np.abs(values[np.isfinite(values)]).max(initial=1e-250)
        noisy = equation.floor(edges[1:]) * np.exp((equation.rate - tilt) * edges[1:]) if equation.floor else 0.0
        excess = unresolved(panels, values, np.maximum(FLOOR * min(largest, 1.0), noisy)) / tolerance
        # What looks unresolved on a panel this short is noise, which the comparison of two resolutions measures.
        excess[(np.diff(edges) < SHORTEST * edges[1:]) & (excess < 1e4)] = 0
        if (excess <= 1).all():
            return CollocationField(integral, tilt, panels, values, fluxes)
        edges = _refine(edges, excess, bool(equation.crowding))
    raise AccuracyError(
        f"the Volterra equation is not resolved by {MOST_NODES} nodes; shorten the range of times, or use the "
        'representation "auto"'
    )


def _refine(edges: Array, excess: Array, nonlinear: bool) -> Array:
    """Split each unresolved panel into 2, 4 or 8. What follows a failed panel says nothing, and is left alone."""
    failed = ~np.isfinite(excess) | (nonlinear & (excess > 1e8))
    pieces = np.where(excess <= 1, 1, np.where(excess < 1e4, 2, np.where(excess < 1e8, 4, 8)))
    if failed.any():
        pieces[failed.argmax() :] = 1
        pieces[failed.argmax()] = 4
    head = edges[1] / 2.0 ** np.arange(pieces[0] - 1, -1, -1)
    rest = [np.linspace(a, b, n + 1)[1:] for a, b, n in zip(edges[1:-1], edges[2:], pieces[1:], strict=True)]
    return np.concatenate([[0.0], head, *rest])
