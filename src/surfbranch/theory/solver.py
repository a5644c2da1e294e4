"""A problem at two resolutions, in the user's units of time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.geometry.founders import Founders
from surfbranch.theory.curves import Curve, Curves, plain, survival_limit
from surfbranch.theory.estimate import Estimate, compare, square_root
from surfbranch.theory.extinction import conditional_moments, quantiles
from surfbranch.theory.medium import Medium
from surfbranch.theory.offspring import OffspringLaw
from surfbranch.theory.problem import Problem

MOST_MOMENT = 20
MOST_PROBABILITY = 10_000


class Solver:
    def __init__(
        self,
        medium: Medium,
        diffusivity: float,
        offspring: OffspringLaw,
        decay: float,
        ratio: float | None = None,
        qc: float | None = None,
    ) -> None:
        self.medium, self.diffusivity = medium, diffusivity
        self.problem = Problem(medium, offspring, decay / diffusivity, ratio, qc)
        if self.problem.ratio == 1:
            ratio, qc = 1.0, None
        self.problems = self.problem, Problem(medium.coarser(), offspring, decay / diffusivity, ratio, qc)
        self._latest: tuple[Any, list[Curves]] = (None, [])

    def estimate(self, name: str, compute: Callable[[Problem], Curve]) -> Estimate:
        return compare(name, compute(self.problems[0]), compute(self.problems[1]), self.medium)

    def numbers(self, name: str, compute: Callable[[Problem], Array | float], size: Array | float = 0.0) -> Estimate:
        """Below `size`, a value need be accurate in absolute terms only."""
        return self.estimate(name, lambda problem: Curve(plain(compute(problem)), plain(size)))

    def qc_crit(self) -> Estimate:
        return self.numbers("qc_crit", lambda problem: problem.qc_crit)

    def lambda0(self) -> Estimate:
        # Near the critical point its error is a fraction of the neutral eigenvalue, not of itself.
        size = 0.0 if self.problem.regime == "critical" else self.medium.eigenvalue(0.0) + self.problem.decay
        return self.numbers("lambda0", lambda problem: problem.lambda0, size)

    def extinction_moments(self, orders: Array, founders: Founders) -> Estimate:
        """The moments of the extinction time, given that it is finite."""
        compute = partial(conditional_moments, founders=founders, orders=orders)
        return self.numbers("the extinction time's moments", compute).times(self.diffusivity**-orders)

    def extinction_quantiles(self, levels: Array, founders: Founders) -> Estimate:
        compute = partial(quantiles, founders=founders, levels=levels)
        return self.numbers("the extinction time's quantiles", compute).times(1 / self.diffusivity)

    def survival_limit(self, founders: Founders) -> Estimate:
        return _at_most_one(self.estimate("survival_limit", lambda problem: survival_limit(problem, founders)))

    def _timed(self, name: str, founders: Founders, times: Array, compute: Callable[[Curves], Curve]) -> Estimate:
        key, curves = self._latest
        if key != (founders, times.tobytes()):
            curves = [Curves(problem, founders, self.diffusivity * times) for problem in self.problems]
            self._latest = (founders, times.tobytes()), curves
        return compare(
            name, compute(curves[0]), compute(curves[1]), self.medium, times[:, None] if name == "density" else times
        )

    def curve(self, quantity: str, index: float | None, founders: Founders, times: Array) -> Estimate:
        """A quantity by its name in the tables. `index` is s or k."""
        if quantity == "variation":
            estimate = square_root(self._timed(quantity, founders, times, Curves.squared_variation))
            # The exponents of the two moments cancel, but their rounding errors do not.
            rounding = 1e-15 * abs(self.problem.lambda0) * self.diffusivity * times
            return estimate._replace(error=estimate.error + rounding * np.nan_to_num(estimate.value, posinf=0))
        arguments = () if index is None else (index if quantity == "generating" else int(index),)
        estimate = self._timed(quantity, founders, times, lambda curves: getattr(curves, quantity)(*arguments))
        if quantity == "extinction_density":
            return estimate.times(self.diffusivity)
        return _at_most_one(estimate) if quantity in ("survival", "generating", "probability") else estimate

    def density(self, points: Array, founders: Founders, times: Array) -> Estimate:
        return self._timed("density", founders, times, lambda curves: curves.density(points))

    def count(self, region: Any, founders: Founders, times: Array) -> Estimate:
        return self._timed("count", founders, times, lambda curves: curves.count(region))

    def distribution(self, k_max: int, founders: Founders, times: Array) -> Estimate:
        """Q_0 to Q_k_max and then the mass beyond k_max, along the first axis."""

        def compute(curves: Curves) -> Curve:
            (series, tilt), survival = curves.distribution(np.arange(max(k_max, 1) + 1))
            series = Scaled(series[1 : k_max + 1], tilt).value()
            alive = survival.value()
            sizes = np.vstack([np.ones_like(alive), np.tile(alive, (k_max + 1, 1))])
            return Curve(plain(np.vstack([1 - alive, series, alive - series.sum(axis=0)])), plain(sizes))

        return _at_most_one(self._timed("distribution", founders, times, compute))


def _at_most_one(estimate: Estimate) -> Estimate:
    return estimate._replace(value=np.minimum(estimate.value, 1.0))
