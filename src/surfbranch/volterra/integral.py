"""An `Equation` in integral form, over the kernels of one Robin rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.geometry.shape import Start
from surfbranch.kernels.radial import NAMES, Name
from surfbranch.kernels.table import Kernel
from surfbranch.theory.medium import Equation, Reaction

if TYPE_CHECKING:
    from surfbranch.volterra.march import Flux


@dataclass(frozen=True)
class IntegralEquation:
    """y = free + propagator * (flux + robin y). The three representations of the paper differ only in `robin`."""

    equation: Equation
    reaction: Reaction
    robin: float
    kernels: Callable[[Start, Sequence[Name]], Sequence[Kernel]]

    def propagator(self, start: Start) -> Kernel:
        return self.kernels(start, ["propagator", "survival"])[0]

    @property
    def names(self) -> list[Name]:
        return ["propagator", "survival", *NAMES[2:] * (self.equation.lethal is not None)]

    def free(self, start: Start, times: Array) -> Scaled:
        """What y would be if the catalytic wall only absorbed at the rate `robin`."""
        equation, decay = self.equation, self.reaction.decay
        shares: dict[Name, float] = {"survival": 1.0}
        if equation.lethal is not None:
            shares = {"absorption": 1.0, "survival": decay, "propagator": equation.lethal}
        names = [name for name in shares if shares[name]]
        logs = [k.log(times) + np.log(shares[name]) for name, k in zip(names, self.kernels(start, names), strict=True)]
        exponent = np.logaddexp.reduce(logs) - decay * times
        present = exponent > -np.inf
        return Scaled(equation.amplitude * present, np.where(present, exponent, 0.0))

    def flux(self, times: Array, tilt: float) -> "Flux":
        """The flux of y exp(-tilt t), in terms of that function."""
        from surfbranch.volterra.march import Flux

        equation, zero = self.equation, np.zeros(len(times))
        return Flux(
            self.reaction.slope + self.robin,
            equation.source(times)[:, 0] * np.exp((equation.rate - tilt) * times) if equation.source else zero,
            np.ascontiguousarray(equation.gain(times)[:, 0]) if equation.gain else zero,
            np.exp(tilt * times) if equation.crowding else zero,
            np.array(equation.crowding, dtype=float),
        )


class FreeField(NamedTuple):
    """The solution where no wall is catalytic."""

    integral: IntegralEquation

    def boundary(self, times: Array) -> Array:
        return np.zeros((len(times), 1))

    def at(self, start: Start, times: Array) -> Scaled:
        return self.integral.free(start, times)
