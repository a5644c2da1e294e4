"""Gauss rules, single and composite."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from surfbranch.arrays import Array


@cache
def gauss(points: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def radau_nodes(points: int) -> Array:
    """Nodes on [-1, 1], the last of which is 1."""
    return np.append(_roots([0] * (points - 1) + [-1, 1])[:-1], 1.0)


def lobatto_nodes(points: int) -> Array:
    return np.r_[-1.0, _roots(legendre.legder([0] * (points - 1) + [1])), 1.0]


def _roots(series: Array | list[int]) -> Array:
    # From NumPy 2.5 on, even real roots come as complex numbers.
    return np.sort(legendre.legroots(series).real)


def composite(edges: Array, points: int = 16) -> tuple[Array, Array]:
    """Nodes and weights of one rule between each pair of edges."""
    nodes, weights = gauss(points)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def graded(smallest: float, length: float, factor: float = 2.0) -> Array:
    """Edges on [0, length] that shrink geometrically until the first panel is no longer than `smallest`."""
    count = max(0, int(np.ceil(np.log(length / smallest) / np.log(factor))))
    return np.concatenate([[0.0], length / factor ** np.arange(count, -1, -1.0)])
