"""The equations of the model. All follow from one: the flux of G_s on the catalytic wall is qc (h(G_s) - G_s)."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from surfbranch.arrays import Array
from surfbranch.theory.medium import Equation, Field, Span
from surfbranch.theory.problem import Problem

# Q_0 is right to rounding in absolute terms, so a multiple of it that is below this share of its scale has lost digits.
NOISY = 1e-2


class Fields:
    """The solutions of one problem over one span of time, each computed once."""

    def __init__(self, problem: Problem, span: Span) -> None:
        self.problem, self.span = problem, span
        self._probabilities: list[Field] = []
        self._moments: list[Field] = []

    def _solve(self, equation: Equation) -> Field:
        return self.problem.medium.evolve(self.problem.reaction, equation, self.span)

    def deficit(self, amplitude: complex) -> Field:
        """u = 1 - G_s for amplitude = 1 - s. Unlike G_s, it keeps the digits of a small survival probability."""
        problem = self.problem
        crowding = tuple(problem.qc * problem.offspring.crowding) if problem.branches else ()
        return self._solve(Equation(amplitude, -max(problem.lambda0, 0.0), crowding=crowding))

    @cached_property
    def survival(self) -> Field:
        return self.deficit(1.0)

    def alive(self, times: Array) -> Array:
        """The survival probability on the catalytic wall."""
        return self.survival.boundary(times) * np.exp(-max(self.problem.lambda0, 0.0) * times)[:, None]

    def gain(self, times: Array) -> Array:
        """qc (h'(Q_0) - mean): what linearising about Q_0, and not about 1, adds to the slope."""
        return -self.problem.qc * self.problem.offspring.slope_loss(self.alive(times))

    @cached_property
    def extinction_density(self) -> Field:
        """J_0, the time derivative of Q_0."""
        problem = self.problem
        lethal = problem.qc * problem.offspring.probability(0)
        return self._solve(Equation(1.0, -problem.dying_rate, gain=self.gain, lethal=lethal))

    def probability(self, k: int) -> Field:
        """Q_k for k > 0, the coefficient of s^k in G_s."""
        while (n := len(self._probabilities) + 1) <= k:
            source, floor = self.probability_source(n), self._floor if self.probability_floor(n) else None
            equation = Equation(float(n == 1), -self.problem.dying_rate, source, self.gain, floor=floor)
            self._probabilities.append(self._solve(equation))
        return self._probabilities[k - 1]

    def probability_floor(self, k: int) -> float:
        """The fraction of Q_1 below which Q_k has only absolute accuracy.

        If a litter is hardly ever born but a larger one is, a source is a multiple of Q_0, which is 1 - survival.
        """
        law = self.problem.offspring.probabilities
        return NOISY if any(law[j] < NOISY * law[j + 1 :].sum() for j in range(2, min(k + 1, len(law)))) else 0.0

    def _floor(self, times: Array) -> Array:
        return NOISY * self.probability(1).boundary(times).max(axis=1)

    def probability_source(self, k: int) -> Callable[[Array], Array] | None:
        return self._coupling(self.probability, k, lambda t: 1 - self.alive(t), self.problem.dying_rate)

    def moment(self, k: int) -> Field:
        """N_k / k!, the coefficient of x^k in G_s at s = exp(x)."""
        while (n := len(self._moments) + 1) <= k:
            equation = Equation(1 / math.factorial(n), self.moment_rate(n), self.moment_source(n))
            self._moments.append(self._solve(equation))
        return self._moments[k - 1]

    def moment_rate(self, k: int) -> float:
        return max(-self.problem.lambda0, -k * self.problem.lambda0)

    def moment_source(self, k: int) -> Callable[[Array], Array] | None:
        return self._coupling(self.moment, k, lambda t: 1.0, max(self.problem.lambda0, 0.0))

    def _coupling(
        self, lower: Callable[[int], Field], k: int, base: Callable[[Array], Array | float], damping_rate: float
    ) -> Callable[[Array], Array] | None:
        """The flux that the lower coefficients of a series of G_s feed into the k-th."""

        def source(times: Array) -> Array:
            terms = [lower(j).boundary(times) for j in range(1, k)]
            damping = np.exp(-damping_rate * times)[:, None]
            return self.problem.qc * self.problem.offspring.coupling(base(times), terms, damping)

        return source if k > 1 else None
