"""The probability of each observed run. Its cost hardly grows with their number, since the law is interpolated in t."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

from surfbranch.accuracy.sizes import Sized, sized
from surfbranch.arrays import Array, Scaled
from surfbranch.geometry.founders import Founders
from surfbranch.inverse.runs import Runs
from surfbranch.theory.curves import RECURSION_LIMIT, Curves
from surfbranch.theory.problem import Problem

# At the fine and the coarse resolution: the nodes in log t on each panel.
NODES = 12, 10
# Extinction times interpolate logarithms. Counts cannot, since Q_k may be lost in noise a little before k is seen.
PANELS_PER_OCTAVE = {False: 1, True: 2}
# Below this fraction of the size at which a value has only absolute accuracy, it is noise.
NOISE = 1e-11


class Interpolation(NamedTuple):
    """The value at the i-th time is the sum of `weights[i]` times the values at `nodes[columns[i]]`."""

    nodes: Array
    columns: Array
    weights: Array

    def matrix(self, rows: Array, count: int) -> csr_array:
        """The same for a flattened table of `count` rows, of which each time reads its own."""
        columns, width = self.columns + len(self.nodes) * rows[:, None], self.columns.shape[1]
        starts = width * np.arange(len(rows) + 1)
        return csr_array((self.weights.ravel(), columns.ravel(), starts), shape=(len(rows), count * len(self.nodes)))


def interpolation(times: Array, per_octave: int, order: int) -> Interpolation:
    """For sorted times. A panel that has few keeps them as its nodes."""
    nodes: list[float] = []
    columns, weights = np.zeros((len(times), order), int), np.zeros((len(times), order))
    with np.errstate(divide="ignore"):
        logs = np.log2(times)
    for own in np.split(np.arange(len(times)), np.unique(np.floor(per_octave * logs), return_index=True)[1][1:]):
        distinct, same = np.unique(times[own], return_inverse=True)
        if len(distinct) <= order or distinct[-1] / distinct[0] < 1 + 1e-9:
            columns[own], weights[own, 0] = len(nodes) + same[:, None], 1.0
            nodes += distinct.tolist()
            continue
        (low, high), points = logs[own[[0, -1]]], chebyshev.chebpts2(order)
        to_series = np.linalg.inv(chebyshev.chebvander(points, order - 1))
        columns[own] = len(nodes) + np.arange(order)
        weights[own] = chebyshev.chebvander(2 * (logs[own] - low) / (high - low) - 1, order - 1) @ to_series
        nodes += np.exp2(low + (high - low) * (points + 1) / 2).tolist()
    return Interpolation(np.array(nodes), columns, weights)


def _logarithm(values: Scaled) -> Array:
    return np.asarray(np.log(np.clip(values.mantissa, 1e-300, 1e300)) + values.exponent)


def _count_table(curves: Curves, counts: Array) -> tuple[Array, Array]:
    """Q_k for these k, with shape (len(counts), len(times)), and the size of its noise."""
    large = counts[counts > RECURSION_LIMIT]
    parts = [sized(curves, "probability", k) for k in counts[counts <= (0 if len(large) else RECURSION_LIMIT)]]
    parts += [Sized(curves.distribution(counts[counts > 0]), curves.survival())] if len(large) else []
    values = [np.atleast_2d(part.values.value()) for part in parts]
    sizes = [np.broadcast_to(part.size.value(), own.shape) for part, own in zip(parts, values, strict=True)]
    return np.vstack(values), np.maximum(NOISE * np.vstack(sizes), 1e-300)


class Likelihood:
    """At one of the two resolutions. A `Problem` has times D t, so the diffusivity comes with it."""

    def __init__(self, runs: Runs, coarse: bool = False) -> None:
        self.runs = runs
        self.interpolation = interpolation(runs.times, PANELS_PER_OCTAVE[runs.counted], NODES[coarse])
        self._outcomes, rows = np.unique(runs.outcomes, return_inverse=True)
        self._matrix = self.interpolation.matrix(rows, len(self._outcomes))
        self._nearest = rows, self.interpolation.columns[:, 0]

    def curves(self, problem: Problem, founders: Founders, diffusivity: float) -> Curves:
        return Curves(problem, founders, diffusivity * self.interpolation.nodes)

    def logarithms(self, curves: Curves, diffusivity: float) -> tuple[Array, Array]:
        """Those of each observation's probability or density, and whether it is lost in noise, and so held at that."""
        if self.runs.counted:
            table, noise = _count_table(curves, self._outcomes)
            values, least = self._matrix @ table.ravel(), noise[self._nearest]
            return np.log(np.maximum(values, least)), values <= least
        parts = [sized(curves, "extinction_density" if extinct else "survival") for extinct in self._outcomes]
        table, noise = (np.array([_logarithm(part[n]) for part in parts]) for n in (0, 1))
        noise += np.log(NOISE)
        logs, least = self._matrix @ np.maximum(table, noise).ravel(), self._matrix @ noise.ravel()
        return logs + self.runs.outcomes * np.log(diffusivity), logs < least + 1

    def cumulative_hazards(self, curves: Curves) -> Array:
        """-log of the survival probability at each observation's time."""
        matrix = self.interpolation.matrix(np.zeros(len(self.runs.times), int), 1)
        return np.maximum(-(matrix @ _logarithm(curves.survival())), 0.0)

    @staticmethod
    def distributions(curves: Curves, largest: int) -> Array:
        """Q_0 to Q_largest at the nodes."""
        return np.maximum(_count_table(curves, np.arange(largest + 1))[0], 0.0)
