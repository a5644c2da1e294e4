"""Radial solutions of exp(V) div(k exp(-V) grad u) = p u, carried across cells in which V and k are polynomials.

The state is u and its flux F, the conductance times the slope. With s the integral of dr / sqrt(k), and p = k^2 from
here on, a solution grows like exp(k s), and every result is divided by that.

Where |k| is small, the transfer across a cell is a power series in p with positive terms. So a flux through a high
barrier keeps its digits. Where it is large, the logarithm of a solution is a series in 1 / k (Liouville and Green).

A radial flow multiplies the weight by exp(drive), where the drive is the integral of v / (D k). That may leave the
range of a double, so each cell counts it from its own start, and the state is that of u exp(drive / 2).
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError

POINTS = 16
NODES = chebyshev.chebpts2(POINTS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, POINTS - 1))
# These act on rows of values at the nodes.
_INTEGRAL = chebyshev.chebval(NODES, chebyshev.chebint(_TO_SERIES, lbnd=-1))
_DERIVATIVE = chebyshev.chebval(NODES, chebyshev.chebder(_TO_SERIES))
# The power series is summed on this many parts of a cell, while |k| times the longest is below the reach.
PARTS, REACH = 8, 3.0
POWERS, INVERSE_POWERS = 15, 12
# In a cell, the logarithms of the coefficients vary by at most this, and their Chebyshev series fall to the second.
VARIATION, RESOLVED = 2.0, 2e-13
# The rounding in a formula shows in the difference of two sets of samples, and may be at most this.
NUDGED, MOST_JITTER = np.outer([1, 1 - 1e-7], NODES)[:, None], 1e-8
FEWEST_CELLS, MOST_CELLS = 6, 2000
# The pairs of a cell and a value of k that are worked on at once.
BLOCK = 8192
# What a transfer adds to u, to F and to the integral, by the row of a `State`.
_ADDED_TO = np.array([0, 1, 1, 2])

# From radii to the area, the weight exp(-V), the factor on the diffusivity and, under a flow, v / (D k). The last axis
# of the radii stays within one cell.
Coefficients = Callable[[Array], tuple[Array, ...]]


def _radii(edges: Array, nodes: Array = NODES) -> Array:
    return edges[..., :-1, None] + np.diff(edges)[..., None] * (nodes + 1) / 2


def _at_nodes(coefficients: Coefficients, edges: Array, nodes: Array = NODES) -> Array:
    """From samples at `nodes`, corrected for how far those miss. High derivatives would magnify even their rounding."""
    values, widths = np.array(coefficients(radii := _radii(edges, nodes))), np.diff(edges)[:, None]
    misses = NODES + 1 - 2 * (radii - edges[:-1, None]) / widths
    return np.asarray(values + (values - values[..., :1]) @ _DERIVATIVE * misses)


def resolve(
    coefficients: Coefficients, hidden: Callable[[Array, Array], Array], low: float, high: float
) -> tuple[Array, float]:
    """The edges of cells on which the coefficients are resolved, and the relative error that rounding leaves in them.

    `hidden` bounds what the samples of a cell may miss.
    """
    edges = np.linspace(low, high, FEWEST_CELLS + 1)
    while len(edges) <= MOST_CELLS:
        with np.errstate(all="ignore"):
            values = _at_nodes(coefficients, edges, NUDGED)
            logs, again = np.concatenate([np.log(values[:3]), values[3:] * np.diff(edges)[:, None]]).swapaxes(0, 1)
            jitter, variation = np.abs(again - logs).max(axis=2), np.ptp(logs, axis=2)
            noise = RESOLVED + 4e-16 * np.abs(logs).max(axis=2) + np.minimum(jitter, MOST_JITTER)
            resolved = (np.abs(logs @ _TO_SERIES[-2:].T).max(axis=2) <= noise).all(axis=0)
        rough = ~(resolved & (variation.sum(axis=0) <= VARIATION))
        if not rough.any() and not (rough := hidden(edges[:-1, None], edges[1:, None]) > RESOLVED).any():
            # A radius is known only to rounding, which matters in a thin cell.
            return edges, float((jitter + 2e-16 * variation * np.abs(edges[1:]) / np.diff(edges)).max())
        if (np.diff(edges) < 1e-9 * np.maximum(np.abs(edges[1:]), 1e-12 * (high - low)))[rough].any():
            break
        edges = np.unique(np.concatenate([edges, (edges[:-1] + edges[1:])[rough] / 2]))
    cause = "the flow, the potential or the diffusivity" if len(logs) > 3 else "the potential or the diffusivity"
    raise AccuracyError(f"{cause} varies too abruptly near {edges[np.diff(edges).argmin()]:.6g}; widen that")


class State(NamedTuple):
    """With shape (edges, values of k). `added` is the flux less the first, and `integral` that of u over the volume."""

    value: Array
    flux: Array
    added: Array
    integral: Array


def _joined(first: Array, second: Array) -> Array:
    """Two transfers in turn. The first axis runs over what u and F add to u, to F and to the integral."""
    a, b, c, d, e, f = first
    g, h, i, j, m, n = second
    kept = 1 + d
    return np.array(
        [
            g * a + h * c,
            g * b + h * kept,
            c + i * a + j * c,
            d + i * b + j * kept,
            e + m * a + n * c,
            f + m * b + n * kept,
        ]
    )


def _power_series(area: Array, weight: Array, factor: Array, half: Array, unit: Array) -> Array:
    """The transfers' coefficients, in powers of p unit^2 along the first axis."""
    mass, resistance = area * weight * half * unit**-2, half / (area * weight * factor)
    u, flux, terms = np.array([np.ones_like(mass), resistance @ _INTEGRAL]), np.zeros((2, *mass.shape)), []
    for _ in range(POWERS):
        terms.append(np.concatenate([u[..., -1], flux[..., -1], (area * half * u) @ _INTEGRAL[:, -1]]))
        flux = (mass * u) @ _INTEGRAL
        u = (resistance * flux) @ _INTEGRAL
    return np.array(terms)


class Path:
    """The cells between `edges`, which may run either way. `lengths` are theirs in s, and `drives` what they add.

    Across a membrane, u grows by the flux times its resistance. The edge on which it lies counts as beyond it.
    """

    def __init__(self, coefficients: Coefficients, edges: Array, resistances: Mapping[float, float] = {}) -> None:
        self._coefficients, self._edges = coefficients, edges
        self._half, self._way = np.abs(np.diff(edges))[:, None] / 2, np.sign(edges[-1] - edges[0])
        self._resistances = [resistances.get(edge, 0.0) for edge in np.maximum(edges[:-1], edges[1:]).tolist()]
        area, weight, factor, *flow = _at_nodes(coefficients, edges)
        drive = self._way * (self._half * flow[0]) @ _INTEGRAL if flow else np.zeros_like(weight)
        self.drives, self._nodal = drive[:, -1], (area, weight * np.exp(drive), factor)
        self._gauges = list(np.exp(np.outer(self.drives / 2, [1, -1, -1, 1]))[..., None] + 0j) if flow else []
        self.lengths = (self._half / np.sqrt(factor)) @ _INTEGRAL[:, -1]

    @cached_property
    def _inverse_series(self) -> tuple[Array, Array]:
        """With the impedances at the cells' ends."""
        half, (area, weight, factor) = self._half, self._nodal
        pace, impedance = half / np.sqrt(factor), area * weight * np.sqrt(factor)
        # In units of each cell's length: y' + y^2 + b y = k^2 for y = u' / u, and z' + y z = v for the integral z u.
        pace = pace / self.lengths[:, None]

        def derivative(values: Array) -> Array:
            return np.asarray((values - values[:, :1]) @ _DERIVATIVE / pace)

        b = derivative(np.log(impedance / impedance[:, :1]))
        y, z = [-b / 2], [area * half / pace]
        for n in range(INVERSE_POWERS - 1):
            z.append(-derivative(z[n]) - sum(y[i] * z[n - i] for i in range(n + 1)))
            y.append(-(derivative(y[n]) + b * y[n] + sum(y[i] * y[n - i] for i in range(n + 1))) / 2)
        ys, zs = np.array(y), np.array(z)
        rows = [ys[..., 0], ys[..., -1], (ys * pace) @ _INTEGRAL[:, -1], zs[..., 0], zs[..., -1]]
        return np.array(rows).transpose(2, 0, 1).astype(complex), impedance[:, [0, -1]].T[..., None]

    @cached_property
    def _part_series(self) -> tuple[Array, Array]:
        """With each cell's longest part, which is its unit."""
        edges, half = self._edges, self._half[..., None] / PARTS
        area, weight, factor, *flow = self._coefficients(_radii(np.linspace(edges[:-1], edges[1:], PARTS + 1, axis=1)))
        if flow:
            drive = self._way * (half * flow[0]) @ _INTEGRAL
            weight = weight * np.exp(drive - drive[..., -1:] + np.cumsum(drive[..., -1:], axis=1))
        longest = ((half / np.sqrt(factor)) @ _INTEGRAL[:, -1]).max(axis=1)
        terms = _power_series(area, weight, factor, half, longest[:, None, None])
        return terms.transpose(2, 1, 3, 0).reshape(len(longest), -1, POWERS).astype(complex), longest

    @cached_property
    def _whole_series(self) -> Array:
        """In units of the longest cell."""
        return _power_series(*self._nodal, self._half, self.lengths.max()).transpose(2, 1, 0).reshape(-1, POWERS)

    def _slow(self, k: Array, cells: Array, chosen: Array) -> Array:
        series, longest = (part[cells] for part in self._part_series)
        z = np.where(chosen, longest[:, None] * k, 0) ** 2
        powers = np.cumprod(np.broadcast_to(z[:, None], (len(z), POWERS, len(k))), axis=1)
        parts = series[..., :1] + series[..., 1:] @ powers[:, :-1]
        parts = parts.reshape(len(z), 6, PARTS, -1).transpose(1, 2, 0, 3)
        while parts.shape[1] > 1:
            parts = _joined(parts[:, ::2], parts[:, 1::2])
        return parts[:, 0]

    def _fast(self, k: Array, cells: Array, chosen: Array, fall: Array) -> Array:
        z, series = np.where(chosen, self.lengths[cells, None] * k, PARTS * REACH), self._inverse_series[0][cells]
        before, after = self._inverse_series[1][:, cells] / self.lengths[cells, None]
        waves = []
        for sign, scale in ((1, 1.0), (-1, fall**2)):
            inverse = 1 / (sign * z[:, None])
            powers = np.cumprod(np.broadcast_to(inverse, (len(z), INVERSE_POWERS, len(k))), axis=1)
            y0, y1, phase, z0, z1 = (series[..., :1] + series[..., 1:] @ powers[:, :-1]).swapaxes(0, 1)
            end = scale * np.exp(phase)
            waves.append(
                (sign * z + y0, np.array([end, after * (sign * z + y1) * end, (z1 * end - z0 * fall) / (sign * z)]))
            )
        (rising, first), (falling, second) = waves
        of_value, of_flux = (
            (rising * second - falling * first) / (rising - falling),
            (first - second) / (rising - falling),
        )
        of_flux /= before
        of_flux[1] -= fall
        return np.stack([of_value, of_flux], axis=1).reshape(6, *z.shape)

    def _transfers(self, k: Array, fall: Array) -> Array:
        slow, transfers = np.abs(k) * self._part_series[1][:, None] <= REACH, np.zeros((6, *fall.shape), complex)
        if (cells := np.asarray(slow.any(axis=1))).any():
            transfers[:, cells] = fall[cells] * self._slow(k, cells, slow[cells])
        if (cells := ~np.asarray(slow.all(axis=1))).any():
            fast = self._fast(k, cells, ~slow[cells], fall[cells])
            transfers[:, cells] = np.where(slow[cells], transfers[:, cells], fast)
        return transfers

    def _carry(self, k: Array, value: float, flux: float) -> Array:
        """|k| ascends."""
        fall, longest = np.exp(-self.lengths[:, None] * k), self.lengths.max()
        transfers = np.empty((len(fall), 6, len(k)), complex)
        # A flow has many short cells, which need not be parted.
        if whole := int((np.abs(k) * longest <= REACH).sum()) * bool(self._gauges):
            powers = np.vander((longest * k[:whole]) ** 2, POWERS, increasing=True).T.copy()
            sums = (self._whole_series @ powers.view(float)).view(complex).reshape(len(fall), 6, whole)
            np.multiply(sums, fall[:, None, :whole], out=transfers[..., :whole])
        for first in range(whole, len(k), step := 1 + BLOCK // len(fall)):
            block = slice(first, first + step)
            transfers[..., block] = self._transfers(k[block], fall[:, block]).swapaxes(0, 1)
        states = np.zeros((len(fall) + 1, 4, len(k)), complex)
        states[0, 0], states[0, 1] = value, flux
        for transfer, last, state, fallen, resistance, gauge in zip(
            transfers, states, states[1:], fall, self._resistances, self._gauges or repeat(None), strict=False
        ):
            entering = last[0] + resistance * last[1] if resistance and self._way < 0 else last[0]
            state[:] = (transfer[::2] * entering + transfer[1::2] * last[1]).take(_ADDED_TO, axis=0)
            state[1:] += fallen * last[1:]
            if gauge is not None:
                state *= gauge
            if resistance and self._way > 0:
                state[0] += resistance * state[1]
        return states

    def carry(self, k: Array, value: float, flux: float, edges: Array | slice) -> State:
        """The state at some edges, from that at the first. `k` is flat, and has no negative real part."""
        order = np.argsort(np.abs(k))
        blocks = np.array_split(k[order].astype(complex), 1 + len(k) * min(len(self.lengths), 64) // BLOCK)
        states = np.concatenate([self._carry(block, value, flux)[edges] for block in blocks if len(block)], axis=-1)
        return State(*states[..., np.argsort(order)].swapaxes(0, 1))
