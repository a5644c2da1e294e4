"""Radial solutions of exp(V) div(k exp(-V) grad u) = p u, carried across cells in which V and k are polynomials.

The state is u and its flux F, the conductance times the slope. With s the integral of dr / sqrt(k), and p = k^2 from
here on, a solution grows like exp(k s), and every result is divided by that.

Where |k| is small, the transfer across a cell is a power series in p with positive terms. So a flux through a high
barrier keeps its digits. Where it is large, the logarithm of a solution is a series in 1 / k (Liouville and Green).
"""

from collections.abc import Callable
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

# From radii to the area, the weight exp(-V) and the factor on the diffusivity.
Coefficients = Callable[[Array], tuple[Array, Array, Array]]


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
            logs, again = np.log(_at_nodes(coefficients, edges, NUDGED)).swapaxes(0, 1)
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
    raise AccuracyError(
        f"the potential or the diffusivity varies too abruptly near {edges[np.diff(edges).argmin()]:.6g}; widen that"
    )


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


class Path:
    """The cells between `edges`, which may run either way. `lengths` are theirs in s."""

    def __init__(self, coefficients: Coefficients, edges: Array) -> None:
        half = np.abs(np.diff(edges))[:, None] / 2
        self._power_series(coefficients, edges, half[..., None] / PARTS)
        area, weight, factor = _at_nodes(coefficients, edges)
        pace, impedance = half / np.sqrt(factor), area * weight * np.sqrt(factor)
        self.lengths, self._impedances = pace @ _INTEGRAL[:, -1], impedance[:, [0, -1]].T[..., None]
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
        self._inverse = np.array(rows).transpose(2, 0, 1).astype(complex)

    def _power_series(self, coefficients: Coefficients, edges: Array, half: Array) -> None:
        area, weight, factor = coefficients(_radii(np.linspace(edges[:-1], edges[1:], PARTS + 1, axis=1)))
        self._longest = ((half / np.sqrt(factor)) @ _INTEGRAL[:, -1]).max(axis=1)
        mass, resistance = area * weight * half * self._longest[:, None, None] ** -2, half / (area * weight * factor)
        u, flux, terms = np.array([np.ones_like(mass), resistance @ _INTEGRAL]), np.zeros((2, *mass.shape)), []
        for _ in range(POWERS):
            terms.append(np.concatenate([u[..., -1], flux[..., -1], (area * half * u) @ _INTEGRAL[:, -1]]))
            flux = (mass * u) @ _INTEGRAL
            u = (resistance * flux) @ _INTEGRAL
        self._series = np.array(terms).transpose(2, 1, 3, 0).reshape(len(mass), -1, POWERS).astype(complex)

    def _slow(self, k: Array, cells: Array, chosen: Array) -> Array:
        z, series = np.where(chosen, self._longest[cells, None] * k, 0) ** 2, self._series[cells]
        powers = np.cumprod(np.broadcast_to(z[:, None], (len(z), POWERS, len(k))), axis=1)
        parts = series[..., :1] + series[..., 1:] @ powers[:, :-1]
        parts = parts.reshape(len(z), 6, PARTS, -1).transpose(1, 2, 0, 3)
        while parts.shape[1] > 1:
            parts = _joined(parts[:, ::2], parts[:, 1::2])
        return parts[:, 0]

    def _fast(self, k: Array, cells: Array, chosen: Array, fall: Array) -> Array:
        z, series = np.where(chosen, self.lengths[cells, None] * k, PARTS * REACH), self._inverse[cells]
        before, after = self._impedances[:, cells] / self.lengths[cells, None]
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

    def _carry(self, k: Array, value: float, flux: float) -> Array:
        slow, fall = np.abs(k) * self._longest[:, None] <= REACH, np.exp(-self.lengths[:, None] * k)
        transfers = np.zeros((6, *fall.shape), complex)
        if (cells := slow.any(axis=1)).any():
            transfers[:, cells] = fall[cells] * self._slow(k, cells, slow[cells])
        if (cells := ~slow.all(axis=1)).any():
            fast = self._fast(k, cells, ~slow[cells], fall[cells])
            transfers[:, cells] = np.where(slow[cells], transfers[:, cells], fast)
        states = np.zeros((len(fall) + 1, 4, len(k)), complex)
        states[0, 0], states[0, 1] = value, flux
        for n, transfer in enumerate(np.moveaxis(np.reshape(transfers, (3, 2, *fall.shape)), 2, 0)):
            added = transfer[:, 0] * states[n, 0] + transfer[:, 1] * states[n, 1]
            states[n + 1] = added[[0, 1, 1, 2]]
            states[n + 1, 1:] += fall[n] * states[n, 1:]
        return states

    def carry(self, k: Array, value: float, flux: float, edges: Array | slice) -> State:
        """The state at some edges, from that at the first. `k` is flat, and has no negative real part."""
        order = np.argsort(np.abs(k))
        blocks = np.array_split(k[order].astype(complex), 1 + len(k) * len(self.lengths) // BLOCK)
        states = np.concatenate([self._carry(block, value, flux)[edges] for block in blocks if len(block)], axis=-1)
        return State(*states[..., np.argsort(order)].swapaxes(0, 1))
