"""The long-time law of each curve: amplitude * t^power * exp(-rate t), with t standing for D t."""

import math
from functools import cached_property

import numpy as np

from surfbranch.arrays import Scaled, plain
from surfbranch.geometry.founders import Founders
from surfbranch.geometry.shape import Start
from surfbranch.quadrature import gauss
from surfbranch.theory.curves import Curves, joint_moment, survival_limit
from surfbranch.theory.medium import Profile
from surfbranch.theory.problem import Problem
from surfbranch.theory.quantities import QUANTITIES, tail_of

# Corrections are below exp(-36) after this many relaxation times, and below 1e-8 after this many at criticality.
RELAXATIONS = 36.0
CRITICAL_RELAXATIONS = 1e10


class Asymptotes:
    """`generating` stands for 1 - G_s here, and Q_0 for the survival probability."""

    def __init__(self, problem: Problem, founders: Founders) -> None:
        self.problem, self.founders = problem, founders
        self._higher_moments: list[Profile] = []

    @cached_property
    def unit(self) -> float:
        """C_0 u_0 at the start, summed over the founders: the amplitude of the mean."""
        mode = self.problem.mode
        return mode.integral * sum(cohort.number * mode.profile.at(cohort.start) for cohort in self.founders)

    @cached_property
    def spread(self) -> float:
        """The paper's q_0 qc, for any offspring law. At criticality, survivors number spread * t on average."""
        problem = self.problem
        return problem.qc * float(problem.offspring.taylor(2, 1.0)) * problem.cubic_overlap(problem.mode)

    @cached_property
    def relaxation_time(self) -> float:
        """The time over which the corrections to the laws fade."""
        problem = self.problem
        if problem.regime == "critical":
            height = problem.mode.integral * problem.mode.profile.at("catalytic")
            mixing, crowding = problem.medium.mixing_time, height / self.spread
            # The fewer trees last, the longer the second mode takes to fade below them.
            return max(mixing * math.log(math.e + mixing / crowding), crowding)
        return max(problem.medium.mixing_time, 1 / abs(problem.exactly("lambda0")), 1 / problem.dying_rate)

    @cached_property
    def far(self) -> Curves:
        """The curves at one time, so late that only their laws are left."""
        count = CRITICAL_RELAXATIONS if self.problem.regime == "critical" else RELAXATIONS
        return Curves(self.problem, self.founders, np.array([count * self.relaxation_time]))

    @cached_property
    def limit_deviation(self) -> float:
        """Supercritical: the standard deviation of the limit of N / N_1 among survivors, over its mean there."""
        return math.sqrt(max(self.amplitude("survival", None) * self.amplitude("moment", 2) / self.unit**2 - 1, 0.0))

    @cached_property
    def limit_scale(self) -> float:
        """Six times this holds nearly all of that limit. It is the survivors' mean, unless their law is narrow."""
        return min(1.0, (1 + 8 * self.limit_deviation) / 6) / self.amplitude("survival", None)

    def is_modal(self, quantity: str, index: float | None) -> bool:
        """Whether its law comes from the principal mode."""
        return True

    def exponents(self, quantity: str, index: float | None) -> tuple[float, float]:
        """The power and the rate."""
        problem, tail = self.problem, tail_of(quantity, index)
        assert tail
        if problem.regime == "critical":
            return tail.power, 0.0
        multiple = tail.below if problem.regime == "subcritical" else tail.above
        return 0.0, problem.exactly("dying_rate") if multiple is None else multiple * problem.exactly("lambda0") + 0.0

    def amplitude(self, quantity: str, index: float | None) -> float:
        """From a closed form if there is one, and otherwise from the curve itself at a late time."""
        regime, k = self.problem.regime, int(index or 0)
        if quantity == "variation":
            return math.sqrt(self.amplitude("variance", None)) / self.unit if self.unit else 0.0
        if quantity == "variance":
            return max(self.amplitude("moment", 2) - (regime == "supercritical") * self.unit**2, 0.0)
        if quantity == "moment" and k == 1:
            return self.unit
        if quantity == "generating" and index == 1:
            return 0.0
        if regime == "critical" and quantity in ("survival", "generating", "extinction_density", "moment"):
            return self.unit * (math.factorial(k) * self.spread ** (k - 1) if quantity == "moment" else 1 / self.spread)
        if regime == "supercritical" and quantity == "moment":
            return float(joint_moment(self.founders, k, self._growing).value())
        if regime == "supercritical" and quantity in ("survival", "generating"):
            return float(survival_limit(self.problem, self.founders).value())
        far, (power, rate), indices = self.far, self.exponents(quantity, index), [index] * (index is not None)
        values = (
            far.deficit(1.0 - (index or 0.0))
            if quantity == "generating"
            else QUANTITIES[quantity].solved(far, *indices)
        )
        return float(values.value(power * np.log(far.times) - rate * far.times)[0])

    def _growing(self, k: int, start: Start) -> Scaled:
        """Supercritical: the limit of N_k exp(k lambda0 t) / k! for one tree."""
        problem, mode, higher = self.problem, self.problem.mode, self._higher_moments
        if k == 1:
            return plain(mode.integral * mode.profile.at(start))
        while (order := len(higher) + 2) <= k:
            lower = [mode.integral * mode.profile.boundary, *(profile.boundary for profile in higher)]
            flux = problem.qc * problem.offspring.coupling(1.0, lower)
            higher.append(problem.medium.steady(problem.slope, problem.decay - order * problem.lambda0, flux))
        return plain(higher[k - 2].at(start))

    def approximate_moment(self, k: int) -> float:
        """The paper's approximation to the amplitude of N_k, in which every moment has the principal mode's shape."""
        problem, mode = self.problem, self.problem.mode
        shape, rate = mode.integral * mode.profile.boundary, abs(problem.lambda0)
        series = [1.0]
        for j in range(2, k + 1):
            lower = [coefficient * shape for coefficient in series]
            if problem.regime == "supercritical":
                initial, flux = 0.0, problem.offspring.coupling(1.0, lower) / (j - 1)
            else:
                # The integral over time, in the variable exp(-rate t), in which it is a polynomial.
                x, weights = gauss(j)
                initial = 1 / math.factorial(j)
                flux = (weights / x) @ np.array([problem.offspring.coupling(1.0, lower, one) for one in x])
            overlap = float(problem.medium.weights @ (mode.left * flux))
            series.append(initial + problem.qc * overlap / (mode.integral * rate))
        return math.factorial(k) * series[-1] * self.unit

    def second_moment_constant(self) -> float:
        """At criticality, the constant term of N_2 beside its linear growth."""
        t = RELAXATIONS * self.problem.medium.mixing_time
        square = Curves(self.problem, self.founders, np.array([t])).moment(2).value()
        return float(square[0] - self.amplitude("moment", 2) * t)
