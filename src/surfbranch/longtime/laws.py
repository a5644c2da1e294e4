"""Long-time laws in the user's units, with the errors of their predictions."""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from surfbranch.accuracy.estimate import Estimate
from surfbranch.accuracy.solver import Solver
from surfbranch.arrays import Array
from surfbranch.geometry.founders import Founders, is_single
from surfbranch.longtime.asymptotes import Asymptotes
from surfbranch.longtime.exterior import ExteriorAsymptotes
from surfbranch.theory.quantities import quantity_of, tail_of


class Law(NamedTuple):
    """A curve tends to amplitude * t^power * exp(-rate t); with `complement`, 1 minus the curve does.

    `approximation` is the paper's approximate amplitude, and `constant` the next term of the critical N_2; both are
    NaN where there is none. `unit` is C_0 u_0 at the start.
    """

    quantity: str
    number: float | None
    regime: str
    complement: bool
    amplitude: float
    error: float
    power: float
    rate: float
    relaxation_time: float
    unit: float
    approximation: float
    constant: float

    @property
    def form(self) -> str:
        if self.rate:
            return "exponential"
        return "power" if self.power else "constant"

    def log_shape(self, times: Array) -> Array:
        return self.power * np.log(times) - self.rate * times

    def __call__(self, times: Array) -> Array:
        with np.errstate(over="ignore"):
            values = np.exp(math.log(self.amplitude) + self.log_shape(times)) + np.nan_to_num(self.constant)
        return 1 - values if self.complement else values


def law_name(quantity: str) -> str:
    return f"the long-time law of {quantity}"


class LongTime:
    """Long-time results for one model and initial population, at both resolutions."""

    def __init__(self, solver: Solver, founders: Founders) -> None:
        self.solver, self.founders = solver, founders
        self._asymptotes = cache(
            partial(Asymptotes if solver.medium.bounded else ExteriorAsymptotes, founders=founders)
        )

    @cached_property
    def fine(self) -> Asymptotes:
        return self._asymptotes(self.solver.resolved(self.founders))

    def estimate(
        self,
        name: str,
        compute: Callable[[Asymptotes], Array | float],
        size: Callable[[Asymptotes], Array | float] = lambda side: 0.0,
        shape: tuple[int, ...] = (),
    ) -> Estimate:
        """Below `size`, a value is accurate in absolute terms only."""
        side = self._asymptotes
        return self.solver.numbers(
            name, lambda problem: compute(side(problem)), lambda problem: size(side(problem)), self.founders, shape
        )

    def law(self, quantity: str, index: float | None) -> Law | None:
        """None if the curve vanishes or never changes, or needs branching that the model lacks.

        Raises `AccuracyError` if its amplitude or its rate is refused.
        """
        if not (tail := tail_of(quantity, index)):
            return None
        problem, diffusivity, fine = self.solver.problem, self.solver.diffusivity, self.fine
        several = quantity == "probability" and (index or 0) > 1
        if not problem.branches and (several or (problem.regime == "critical" and not problem.escapes)):
            return None
        basic = ("survival", None) if (quantity, index) == ("probability", 0) else (quantity, index)
        name = law_name(quantity)
        amplitude, error, *_ = self.estimate(name, lambda side: side.amplitude(*basic)).required()
        if not 0 < amplitude < math.inf:
            return None
        power, rate = fine.exponents(*basic)
        if rate:
            order = max(index or 1, 2)
            checked = self.estimate(
                name, lambda side: side.exponents(*basic)[1], lambda side: order * side.problem.neutral_rate
            )
            rate = float(checked.required().value)
        approximation = constant = math.nan
        modal = fine.is_modal(*basic)
        if (
            modal
            and quantity == "moment"
            and index
            and index > 1
            and problem.regime != "critical"
            and is_single(self.founders)
        ):
            with np.errstate(all="ignore"):
                approximation = fine.approximate_moment(int(index))
            approximation = approximation if math.isfinite(approximation) else math.nan
        if (quantity, index, problem.regime) == ("moment", 2, "critical") and modal and problem.medium.bounded:
            constant = fine.second_moment_constant()
        scale = diffusivity ** (power + quantity_of(quantity).per_time)
        return Law(
            quantity,
            index,
            problem.regime,
            tail.complement,
            float(amplitude) * scale,
            float(error) * scale,
            power,
            rate * diffusivity,
            fine.relaxation_time / diffusivity if modal else math.inf,
            fine.unit if modal else math.nan,
            approximation,
            constant,
        )
