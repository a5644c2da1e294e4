"""Piecewise polynomials in time.

A panel of order n has n Lobatto nodes, and shares its first with the panel before: without that, a panel longer than
the kernel's memory would lose its past. The first panel holds polynomial(sqrt t) / sqrt t on n - 1 Radau nodes, which
covers both the square-root start of every field and the singular start of an extinction density.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from surfbranch.arrays import Array
from surfbranch.jit import compiled, inlined, lean
from surfbranch.quadrature import lobatto_nodes, radau_nodes


class Rule(NamedTuple):
    """Nodes on [0, 1], quadrature and barycentric weights, and rows giving the last two Legendre coefficients."""

    nodes: Array
    weights: Array
    barycentric: Array
    tail: Array


class Panels(NamedTuple):
    edges: Array
    times: Array
    first: Rule
    later: Rule


def _rule(x: Array) -> Rule:
    to_legendre = np.linalg.inv(legendre.legvander(x, len(x) - 1))
    barycentric = 1 / (x[:, None] - x + np.eye(len(x))).prod(axis=1)
    return Rule((x + 1) / 2, to_legendre[0].copy(), barycentric, to_legendre[-2:].copy())


@cache
def rules(order: int) -> tuple[Rule, Rule]:
    return _rule(radau_nodes(order - 1)), _rule(lobatto_nodes(order))


def make_panels(edges: Array, order: int) -> Panels:
    first, later = rules(order)
    times = edges[:-1, None] + np.diff(edges)[:, None] * later.nodes[1:]
    times[0] = edges[1] * first.nodes**2
    times[:, -1] = edges[1:]
    return Panels(edges, times.ravel(), first, later)


def unresolved(panels: Panels, values: Array, floor: Array) -> Array:
    """Per panel, the size of the last coefficients relative to the smallest value, or to `floor` if that is larger."""
    rows = values.reshape(len(panels.edges) - 1, -1)
    later = np.column_stack([rows[:-1, -1], rows[1:]])
    tails = np.abs(np.vstack([panels.first.tail @ (rows[0] * panels.first.nodes), later @ panels.later.tail.T]))
    # The first panel is never read, and a field may rise like a high power of t there: it is judged by what follows.
    following = np.abs(rows[np.searchsorted(panels.edges[1:-1], 64 * panels.edges[1]), -1])
    sizes = np.concatenate(
        [[np.fmax(np.abs(rows[0] * panels.first.nodes).max(), following)], np.abs(later).min(axis=1)]
    )
    # A smooth function's coefficients fall by about 6 a degree; the one before the last guards against a chance zero.
    return np.maximum(tails[:, 0] / 6, tails[:, 1]) / np.maximum(sizes, floor)


@inlined
def basis(panels: Panels, panel: int, t: float, lag: float, out: Array) -> tuple[int, float]:
    """Write a panel's basis functions at time t - lag. Returns the index of its first node, and a factor on them all.

    The lag comes apart from t so that it keeps its digits when it is many orders of magnitude smaller.
    """
    size = len(panels.first.nodes)
    total = 0.0
    if panel == 0:
        # A kernel from afar may be so steep that a lag rounds to t itself.
        x = np.sqrt(max(t - lag, 1e-17 * t) / panels.edges[1])
        for j in range(size):
            term = panels.first.barycentric[j] / ((x - panels.first.nodes[j]) or 1e-150)
            out[j], total = term * panels.first.nodes[j], total + term
        return 0, 1 / (x * total)
    begin = panel * size - 1
    times, weights = panels.times[begin : begin + size + 1], panels.later.barycentric
    for j in range(size + 1):
        gap = t - times[j]
        out[j] = weights[j] / (gap - lag if gap != lag else 1e-100 * t)
    for j in range(size + 1):
        total += out[j]
    return begin, 1 / total


@lean
def project(
    panels: Panels, panel: int, t: float, lags: Array, weights: Array, row: Array, totals: Array, terms: Array
) -> None:
    """Add to `row` the weighted sums of a panel's basis functions at the times t - lags. The last two are scratch."""
    size, points = len(panels.first.nodes), len(lags)
    if panel == 0:
        for n in range(points):
            weight = weights[n] * basis(panels, 0, t, lags[n], terms)[1]
            for j in range(size):
                row[j] += weight * terms[j]
        return
    begin = panel * size - 1
    for n in range(points):
        totals[n] = 0.0
    for j in range(size + 1):
        gap, weight, own = t - panels.times[begin + j], panels.later.barycentric[j], terms[j * points :]
        for n in range(points):
            own[n] = weight / (gap - lags[n] if gap != lags[n] else 1e-100 * t)
            totals[n] += own[n]
    for n in range(points):
        totals[n] = weights[n] / totals[n]
    for j in range(size + 1):
        own, total = terms[j * points :], 0.0
        for n in range(points):
            total += own[n] * totals[n]
        row[begin + j] += total


@compiled
def interpolate(panels: Panels, values: Array, times: Array) -> Array:
    size = len(panels.first.nodes)
    result = np.zeros(len(times), values.dtype)
    functions = np.empty(size + 1)
    for i in range(len(times)):
        panel = 0
        while panel < len(panels.edges) - 2 and times[i] > panels.edges[panel + 1]:
            panel += 1
        begin, factor = basis(panels, panel, times[i], 0.0, functions)
        for j in range(size + (panel > 0)):
            result[i] += factor * functions[j] * values[begin + j]
    return result
