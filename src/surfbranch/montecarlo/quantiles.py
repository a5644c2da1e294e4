"""A law of `durations` again, as a table that takes half as many instructions to sample.

All probability is laid on a line, first outcome 0 and then outcome 1, and cut into equal slots. The leading bits of a
key pick a slot, and a cubic in its last bits gives the duration. Where no cubic is close enough, as in the tails, a
slot gives inf: the life must then be drawn from the `rest`, which is the law within all such slots.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from surfbranch.arrays import Array
from surfbranch.jit import inlined
from surfbranch.montecarlo.durations import Law, Laws, stack
from surfbranch.montecarlo.streams import Key
from surfbranch.quadrature import gauss

BITS = 11
SLOTS = 2**BITS
# A cubic keeps the mean of its slot, and misplaces no duration by more than this share of the slot's range. The
# distribution function is then right to 2e-7.
TOLERANCE = 3e-4
NODES = 12
CUBIC = np.dtype([("terms", float, 4)])


class Quantiles(NamedTuple):
    """Keys of outcome 1 lie above `boundary`, which is below the largest key."""

    cubics: Array
    boundary: np.uint64
    rest: Laws


def tabulate_quantiles(law: Law) -> Quantiles:
    masses, cubics = law.masses.T.ravel(), law.cubics.transpose(2, 1, 0).reshape(4, -1)
    outcomes, kept = np.repeat([0, 1], len(law.masses)), masses > 0
    masses, cubics, outcomes = masses[kept], cubics[:, kept], outcomes[kept]
    starts, (nodes, weights) = np.append(0.0, np.cumsum(masses)[:-1]), gauss(NODES)
    nodes, weights = np.concatenate([[0], nodes, [1]]), np.pad(weights, 1)
    shares = (np.arange(SLOTS)[:, None] + nodes) / SLOTS
    cells = np.searchsorted(starts, shares, "right") - 1
    within = np.minimum(shares - starts[cells], masses[cells]) / masses[cells]
    durations = polynomial.polyval(within, cubics[:, cells], tensor=False)
    with np.errstate(invalid="ignore"):
        basis = legendre.legvander(2 * nodes - 1, 3)
        series = (durations * weights) @ basis * (2 * np.arange(4) + 1)
        fitted = series @ basis.T
        close = np.abs(fitted - durations).max(axis=1) < TOLERANCE * np.ptp(durations, axis=1)
    whole = outcomes[cells[:, 0]] == outcomes[cells[:, -1]]
    good = close & whole & (fitted[:, 0] > 0)
    # A tail may be too light for any node to see.
    good[[0, -1]] = False
    powers = np.array([np.pad(legendre.leg2poly(row[: n + 1]), (0, 3 - n)) for n, row in enumerate(np.eye(4))])
    table = np.where(good[:, None], series, 0.0) @ powers * 2.0 ** (-31 * np.arange(4))
    table[~good, 0] = np.inf
    boundary = np.uint64((outcomes[cells[:-1, 0]] == 0).sum()) << np.uint64(64 - BITS)
    return Quantiles(table.view(CUBIC).ravel(), boundary, stack([_rest(masses, starts, cubics, outcomes, good)]))


def _rest(masses: Array, starts: Array, cubics: Array, outcomes: Array, good: Array) -> Law:
    """The parts of the cells that lie in each run of slots that are not good."""
    runs = np.concatenate([[-np.inf], (np.flatnonzero(np.diff(good)) + 1) / SLOTS, [np.inf]]).reshape(-1, 2)
    low, high = (np.clip(edge[:, None] - starts, 0, masses) / masses for edge in runs.T)
    run, cell = np.nonzero(high > low)
    a, width, (c0, c1, c2, c3) = low[run, cell], (high - low)[run, cell], cubics[:, cell]
    parts = [c0 + a * (c1 + a * (c2 + a * c3)), c1 + a * (2 * c2 + 3 * a * c3), c2 + 3 * a * c3, c3]
    shifted = np.column_stack(parts) * width[:, None] ** np.arange(4)
    shares = (masses[cell] * width)[:, None] * (outcomes[cell, None] == [0, 1])
    return Law(shares / shares.sum(), np.stack([shifted, shifted], axis=1))


@inlined
def quantile(quantiles: Quantiles, key: Key) -> float:
    c, v = quantiles.cubics[key >> np.uint64(64 - BITS)].terms, float(np.int32(key))
    return c[0] + v * (c[1] + v * (c[2] + v * c[3]))
