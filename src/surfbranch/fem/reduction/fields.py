"""Solutions in reduced coordinates, and reading them at starts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.fem.reduction.spectra import Spectrum
from surfbranch.fem.reduction.stepping import Trajectory
from surfbranch.fem.reduction.unreduced import Sparse
from surfbranch.fem.stored import StoredModel
from surfbranch.geometry.shape import Start

Observation = Callable[[Start], Array]


class ReducedProfile(NamedTuple):
    state: Array
    boundary: Array
    observation: Observation
    whole: bool
    """Whether the state is that of the unreduced model."""

    def at(self, start: Start) -> float:
        return float(self.observation(start) @ self.state)

    def coefficients(self, stored: StoredModel) -> Array:
        return stored["bulk/scale"] * self.state if self.whole else stored["bulk/basis"] @ self.state


class ReducedField(NamedTuple):
    trajectory: Trajectory
    spectrum: Spectrum | Sparse
    rate: float
    observation: Observation

    def boundary(self, times: Array) -> Array:
        return self.trajectory.on_wall(self.spectrum.trace, times)

    def at(self, start: Start, times: Array) -> Scaled:
        return Scaled(
            self.observation(start) @ self.spectrum.vectors @ self.trajectory.states(times), self.rate * times
        )

    def snapshot(self, time: float) -> ReducedProfile:
        """y at one time in the span, as a function of the start."""
        modes = self.trajectory.states(np.array([time], dtype=float))[:, 0] * np.exp(self.rate * time)
        return ReducedProfile(
            self.spectrum.vectors @ modes,
            self.spectrum.trace @ modes,
            self.observation,
            isinstance(self.spectrum, Sparse),
        )


class FullProfile(NamedTuple):
    """A density over exp(-V), which the reduced basis does not hold."""

    values: Array

    def coefficients(self, stored: StoredModel) -> Array:
        return self.values
