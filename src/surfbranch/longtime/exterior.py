"""The long-time laws in open space. Where the mean follows a principal mode, its laws are those of a bounded domain."""

import math
from functools import cached_property

import numpy as np

from surfbranch.arrays import Array, Scaled, plain
from surfbranch.geometry.shape import Start
from surfbranch.longtime.asymptotes import Asymptotes
from surfbranch.theory.curves import joint_moment, survival_limit
from surfbranch.theory.escape import deficit_limit, probability_limits, reaching
from surfbranch.theory.quantities import tail_of
from surfbranch.theory.superposition import joint_deficit, joint_series, mean_sum

# The limits of Q_k come from a recursion, whose cost grows with the square of k.
MOST_PROBABILITY = 300


class ExteriorAsymptotes(Asymptotes):
    """A curve whose law has none of the usual forms, or is not known, has the amplitude 0."""

    @cached_property
    def _transient(self) -> bool:
        """Whether a particle may leave for good."""
        return self.problem.medium.steklov(0.0) > 0

    @cached_property
    def _margin(self) -> float:
        """By how much the slope falls short of that at which a mode splits off."""
        return self.problem.medium.steklov(0.0) - self.problem.slope

    def is_modal(self, quantity: str, index: float | None) -> bool:
        problem, tail = self.problem, tail_of(quantity, index)
        if tail and tail.dying and problem.regime == "supercritical":
            return 0 < problem.dying_rate < problem.decay
        return problem.has_mode and (problem.decay > 0 or quantity in ("moment", "variance", "variation"))

    @cached_property
    def unit(self) -> float:
        return super().unit if self.problem.has_mode else math.nan

    @cached_property
    def relaxation_time(self) -> float:
        """Without a mode, corrections fade only like 1 / sqrt(t)."""
        problem = self.problem
        if not problem.has_mode:
            return math.inf
        gaps = [-problem.medium.eigenvalue(problem.slope), problem.decay - problem.dying_rate]
        times = [1 / gap for gap in gaps if gap > 0]
        return max(*times, super().relaxation_time if problem.decay else 0.0)

    def exponents(self, quantity: str, index: float | None) -> tuple[float, float]:
        if self.is_modal(quantity, index):
            return super().exponents(quantity, index)
        power = (
            (index or 2) - 0.5 if quantity in ("moment", "variance") and self._transient and not self._margin else 0.0
        )
        return power, self.problem.decay if quantity == "moment" else 0.0

    def amplitude(self, quantity: str, index: float | None) -> float:
        problem, k = self.problem, int(index or 0)
        if self.is_modal(quantity, index):
            return super().amplitude(quantity, index)
        if quantity == "moment" and self._transient and (k == 1 or not problem.decay):
            return self._moment(k) if self._margin else self._critical_moment(k)
        if problem.decay or quantity not in ("survival", "generating", "probability", "variance"):
            return 0.0
        if quantity == "variance":
            mean = self.amplitude("moment", 1)
            return max(self.amplitude("moment", 2) - (mean**2 if self._margin else 0.0), 0.0)
        if quantity == "probability":
            if not (self._transient and k <= MOST_PROBABILITY):
                return 0.0
            return float(joint_series(self.founders, lambda start: probability_limits(problem, k, start))[k])
        if quantity == "survival":
            return float(survival_limit(problem, self.founders).value())
        return float(joint_deficit(self.founders, lambda x: plain(deficit_limit(problem, 1 - (index or 0), x))).value())

    def _moment(self, k: int) -> float:
        """Below the critical rate: the moments of the number of particles that escape."""
        problem, walls = self.problem, list[Array]()
        for j in range(1, k + 1):
            source = problem.qc * problem.offspring.coupling(1.0, walls) if walls else 0.0
            walls.append(np.asarray((problem.medium.steklov(0.0) / math.factorial(j) + source) / self._margin))

        def single(j: int, start: Start) -> Scaled:
            arrives, absorbed = reaching(problem, start)
            return plain((1 - arrives - absorbed) / math.factorial(j) + arrives * walls[j - 1])

        return float(joint_moment(self.founders, k, single).value())

    def _critical_moment(self, k: int) -> float:
        """The kernel of the mean is then 1 / sqrt(pi t), so N_k / k! on the wall grows like t^(k - 1/2)."""
        problem = self.problem
        walls, pairs = [2 * problem.slope / math.sqrt(math.pi)], problem.qc * float(problem.offspring.taylor(2, 1.0))
        for j in range(2, k + 1):
            walls.append(pairs * np.dot(walls, walls[::-1]) * math.gamma(j) / math.gamma(j + 0.5))
        arriving = mean_sum(self.founders, lambda start: plain(reaching(problem, start)[0])).value()
        return float(math.factorial(k) * walls[-1] * arriving)
