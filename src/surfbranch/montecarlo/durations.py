"""Tabulated joint laws of a duration and one of two outcomes, sampled in constant time without a branch.

Time is cut into cells, 16 to an octave. Walker's alias method picks a cell and an outcome, and a cubic inverts the
distribution function within the cell. Both tails reach down to a probability of 1e-18, and a law with several time
scales is as accurate as a simple one: a cell's probability is right to 1e-11, and the mean duration to 2e-6.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.jit import inlined
from surfbranch.montecarlo.streams import GOLDEN, Key
from surfbranch.quadrature import composite, gauss, graded

CELLS_PER_OCTAVE = 16
NEGLIGIBLE = 1e-18
# The position within a cell is a whole number of so many bits.
POSITION_BITS = 52
LogDensity = Callable[[Array], Array]


class Law(NamedTuple):
    """Per cell and outcome: the probability, shape (n, 2), and the duration as a cubic in [0, 1], shape (n, 2, 4)."""

    masses: Array
    cubics: Array


class Laws(NamedTuple):
    """Several laws, ready to be sampled. The leading `bits` of a key pick one of a law's slots.

    A slot has two `cells`, of which the second is for keys below its threshold. They are places in `cubics`.
    """

    bits: np.uint64
    thresholds: Array
    cells: Array
    cubics: Array


class Lifetime(NamedTuple):
    """Logarithms of the density of a splitting and of the chance to be alive. Before `first` both are simple."""

    splitting: LogDensity
    alive: LogDensity
    first: float


def certain(duration: float) -> Law:
    """Outcome 0 after a fixed time."""
    cubics = np.zeros((1, 2, 4))
    cubics[..., 0] = duration
    return Law(np.array([[1.0, 0.0]]), cubics)


def tabulate_law(
    densities: Sequence[LogDensity], first: float, last: float, rest: float = 0.0, fineness: int = 1
) -> Law:
    """Tabulate the logarithms of two densities that together integrate to 1 - `rest` up to `last`.

    Below `first` each must be negligible, or close to a constant or to 1 / sqrt(t). The rest gets the duration inf.
    Narrow peaks need `fineness` times as many cells.
    """
    edges = graded(first, last, 2 ** (1 / (fineness * CELLS_PER_OCTAVE)))
    times, weights = composite(edges, 8)
    x, w = gauss(8)
    times[:8], weights[:8] = edges[1] * x**2, 2 * edges[1] * x * w
    masses = np.column_stack([(weights * np.exp(f(times))).reshape(-1, 8).sum(axis=1) for f in densities])
    if not abs(masses.sum() + rest - 1) < 1e-7:
        raise AccuracyError(f"a law of lifetimes adds up to {masses.sum() + rest}, not 1")
    heights = np.column_stack([np.exp(f(np.maximum(edges, 1e-30 * edges[1]))) for f in densities])
    widths = np.diff(edges)[:, None] + 0 * masses
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # Slopes of at most 3 widths keep Hermite's cubic monotonic.
        left, right = (np.fmin(masses / height, 3 * widths) for height in (heights[:-1], heights[1:]))
    starts = edges[:-1, None] + 0 * masses
    cubics = np.stack([starts, left, 3 * widths - 2 * left - right, left + right - 2 * widths], axis=-1)
    masses, cubics = np.vstack([masses, [rest, 0.0]]), np.vstack([cubics, certain(np.inf).cubics])
    kept = masses.sum(axis=1) > NEGLIGIBLE
    return Law(masses[kept] / masses.sum(), cubics[kept])


def stack(laws: Sequence[Law]) -> Laws:
    bits = max(int(np.ceil(np.log2(law.masses.size))) for law in laws)
    slots, thresholds, cells, first = np.arange(2**bits), [], [], 0
    for law in laws:
        shares, aliases = _alias_table(np.pad(law.masses.ravel(), (0, len(slots) - law.masses.size)))
        widths = np.floor(np.clip(shares, 0, 1 - 2.0**-53) * 2.0 ** (64 - bits)).astype(np.uint64)
        thresholds.append((slots.astype(np.uint64) << np.uint64(64 - bits)) + widths)
        cells.append(4 * (first + np.column_stack([aliases, np.where(widths > 0, slots, aliases)])))
        first += law.masses.size
    cubics = np.concatenate([law.cubics for law in laws]) * 2.0 ** (-POSITION_BITS * np.arange(4))
    return Laws(np.uint64(bits), np.ravel(thresholds), np.ravel(cells).astype(np.uint32), cubics.ravel())


def _alias_table(masses: Array) -> tuple[Array, Array]:
    """The share of each slot that its own cell keeps, and the cell that has the rest."""
    shares = (masses * len(masses)).tolist()
    alias = list(range(len(shares)))
    # The smallest go first, so that rounding errors end up in the largest.
    order = np.argsort(masses)[::-1].tolist()
    small, large = [i for i in order if shares[i] < 1], [i for i in order[::-1] if shares[i] >= 1]
    while small and large:
        giver, taker = large[-1], small.pop()
        alias[taker] = giver
        shares[giver] -= 1 - shares[taker]
        if shares[giver] < 1:
            small.append(large.pop())
    return np.array(shares), np.array(alias)


@inlined
def draw(laws: Laws, number: int, key: Key) -> tuple[float, Any]:
    """A duration and its outcome, 0 or 1, from one of the laws."""
    slot = (np.uint64(number) << laws.bits) + (key >> (np.uint64(64) - laws.bits))
    at, c = np.uint64(laws.cells[slot + slot + np.uint64(key < laws.thresholds[slot])]), laws.cubics
    # The leading bits of this product depend on the key's last bits, which the choice of cell hardly used.
    v = float(np.int64(key * GOLDEN >> np.uint64(64 - POSITION_BITS)))
    duration = c[at] + v * (c[at + np.uint64(1)] + v * (c[at + np.uint64(2)] + v * c[at + np.uint64(3)]))
    return duration, np.int64(at >> np.uint64(2) & np.uint64(1))
