"""One model in one medium: its rates, its regime, and the steady state of its survival probability."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError, IllConditioned, InputError
from surfbranch.geometry.shape import Shape
from surfbranch.theory.medium import Demand, Medium, Mode, Profile, Reaction
from surfbranch.theory.offspring import OffspringLaw

NEEDS_NO_RATE = "no wall is catalytic, so there is no rate to give; leave it out, or give a wall `kind: catalytic`"
NOT_IN_OPEN_SPACE = (
    "limit_laws: these are the laws of a bounded domain; in open space, the scalars list each curve's limit"
)

Regime = Literal["subcritical", "critical", "supercritical"]


def why_no_critical_rate(shape: Shape, offspring: OffspringLaw, decay: float) -> str | None:
    """The reason why qc cannot be given as a ratio, if there is one."""
    if not shape.catalysed:
        return "no wall is catalytic, so there is no critical rate"
    if offspring.excess <= 0:
        return "the mean number of offspring is at most 1, so there is no critical rate"
    if shape.absorbs or decay or (not shape.bounded and shape.dimension == 3):
        return None
    if not shape.bounded:
        return "on a half line or outside a disk every particle comes back, so the critical rate is 0"
    return "nothing absorbs (qa = 0), so the critical rate is 0"


class Problem:
    """Times are D t, and `decay` is the bulk death rate over D. Give `ratio` or `qc`."""

    def __init__(
        self, medium: Medium, offspring: OffspringLaw, decay: float, ratio: float | None = None, qc: float | None = None
    ) -> None:
        self.medium, self.offspring, self.decay = medium, offspring, decay
        self._lost: dict[str, IllConditioned] = {}
        try:
            self.critical_slope = medium.steklov(decay)
        except IllConditioned as error:
            if qc is None:
                raise
            # All that is known of it is on which side of this slope it lies.
            self._lost["qc_crit"] = error
            self.critical_slope = math.copysign(math.inf, self._rate("lambda0", qc * offspring.excess))
        self.qc_crit = self.critical_slope / offspring.excess if offspring.excess > 0 and medium.catalysed else math.inf
        rated = 0 < self.qc_crit < math.inf
        if ratio is None:
            assert qc is not None
            self.qc, self.ratio = qc, qc / self.qc_crit if rated else math.nan
            self.slope = self.critical_slope if self.ratio == 1 else qc * offspring.excess
        elif not rated:
            raise InputError("ratio: there is no critical rate; give the absolute rate qc instead")
        else:
            self.qc, self.ratio, self.slope = ratio * self.qc_crit, ratio, ratio * self.critical_slope
        self.reaction = Reaction(self.qc, self.slope, decay)

    def _rate(self, name: str, slope: float | Array) -> float:
        try:
            return self.medium.eigenvalue(slope) + self.decay
        except IllConditioned as error:
            if error.bound is None:
                raise
            self._lost[name] = error
            return error.bound + self.decay

    def exactly(self, name: Literal["qc_crit", "lambda0", "dying_rate"]) -> float:
        """Under a fast flow these may be mere bounds, which serve the curves as scales. A result must not show one."""
        value = float(getattr(self, name))
        for lost in (name, "lambda0") if name == "dying_rate" else (name,):
            if lost in self._lost:
                raise self._lost[lost]
        return value

    @cached_property
    def neutral_rate(self) -> float:
        """Near the critical point the error of a rate is a fraction of this, not of itself."""
        return self._rate("neutral_rate", 0.0)

    @property
    def regime(self) -> Regime:
        if self.slope == self.critical_slope:
            return "critical"
        return "subcritical" if self.slope < self.critical_slope else "supercritical"

    @property
    def branches(self) -> bool:
        """Whether a population can ever exceed one particle."""
        return self.qc > 0 and len(self.offspring.crowding) > 0

    @property
    def escapes(self) -> bool:
        """Whether particles may wander off for ever, in open space."""
        return not (self.medium.bounded or self.decay)

    @property
    def has_mode(self) -> bool:
        return self.medium.bounded or self.slope > self.medium.steklov(0.0)

    @cached_property
    def lambda0(self) -> float:
        """The mean population behaves like exp(-lambda0 t)."""
        if self.regime == "critical":
            return 0.0
        return math.copysign(self._rate("lambda0", self.slope), self.critical_slope - self.slope) + 0.0

    @cached_property
    def mode(self) -> Mode:
        return self.medium.mode(self.slope)

    def cubic_overlap(self, mode: Mode) -> float:
        """The paper's q_0: C_0 times the integral of u_0^3 over the catalytic boundary. One u_0 is the left mode."""
        return mode.integral * float(self.medium.weights @ (mode.left * mode.profile.boundary**2))

    @cached_property
    def survival_limit(self) -> Profile:
        """The positive steady state of 1 - G_s, in the supercritical regime: the chance to grow without bound.

        The flux is concave, so Newton's method descends on it monotonically from 1.
        """
        u = np.ones_like(self.medium.weights)
        for _ in range(200):
            loss = self.qc * self.offspring.slope_loss(u)
            flux = loss * u - self.qc * self.offspring.shortfall(u)
            profile = self.medium.steady(self.slope - loss, self.decay, flux)
            descent, u = float((u - profile.boundary).max()), profile.boundary
            if descent <= 1e-14 * u.max():
                return profile
        raise AccuracyError("the survival limit did not converge")

    @cached_property
    def dying_rate(self) -> float:
        """The rate at which Q_k and J_0 decay: that of the flux linearised about the survival limit."""
        if self.regime != "supercritical" or self.escapes:
            return max(self.lambda0, 0.0)
        loss = self.qc * self.offspring.slope_loss(self.survival_limit.boundary)
        return self._rate("dying_rate", self.slope - loss)


def nominal_problem(
    medium: Medium, offspring: OffspringLaw, decay: float, ratio: float | None = None, qc: float | None = None
) -> Problem:
    """The problem in the medium that gives the critical rate, which is the same for every qc."""
    return Problem(
        medium.resolving(Demand(Reaction(0.0, 0.0, decay), eigenvalue="critical")), offspring, decay, ratio, qc
    )
