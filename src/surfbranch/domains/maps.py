"""Fields over a `mapped` domain. They come from its finer discretisation alone, so no error is known."""

from contextlib import suppress
from pathlib import Path
from typing import cast

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.fields import FullProfile, ReducedField, ReducedProfile
from surfbranch.fem.medium import FiniteElementMedium
from surfbranch.geometry.founders import Founders
from surfbranch.geometry.slices import pixels
from surfbranch.theory.fields import Fields
from surfbranch.theory.medium import Span
from surfbranch.theory.problem import Problem

# By default the density is shown at the first of these multiples of the mixing time that the mesh resolves.
DENSITY_TIMES = (0.1, 1.0), (0.5, 2.0)


class Maps:
    """The principal mode, survival to the time `last`, and the mean density. `profiles` is keyed by name and time."""

    def __init__(self, problem: Problem, diffusivity: float, founders: Founders, last: float, times: Array) -> None:
        self._problem, self._diffusivity, self._founders = problem, diffusivity, founders
        self._medium = cast(FiniteElementMedium, problem.medium)
        self.bounds, end = self._medium.shape.bounds, diffusivity * last
        self.profiles: dict[tuple[str, float | None], ReducedProfile | FullProfile] = {
            ("mode", None): cast(ReducedProfile, problem.mode.profile),
            ("survival", last): cast(ReducedField, Fields(problem, Span(end, end)).survival).snapshot(end),
        }
        if len(times):
            self._add_densities(times)
        else:
            self._add_default_densities()

    def _add_densities(self, times: Array) -> None:
        totals = np.zeros(())
        for start, number, _ in self._founders:
            profiles = self._medium.density_profiles(self._problem.reaction, start, self._diffusivity * times)
            totals = totals + number * np.array([profile.values for profile in profiles])
        self.profiles |= {("density", t): FullProfile(total) for t, total in zip(times.tolist(), totals, strict=True)}

    def _add_default_densities(self) -> None:
        """Times that nobody asked for must not fail a study."""
        unit = self._medium.mixing_time / self._diffusivity
        for multiples in DENSITY_TIMES:
            with suppress(AccuracyError):
                self._add_densities(np.array([float(f"{unit * multiple:.1g}") for multiple in multiples]))
                return

    def on_plane(self, across: int, up: int) -> Array:
        """The pixels of a central plane, with the fields along the last axis."""
        read = self._medium.reader(pixels(self.bounds, across, up))
        return np.stack([read(profile) for profile in self.profiles.values()], axis=-1)

    def export(self, path: Path) -> None:
        self._medium.export(path, {f"{name} t={t!r}" if t else name: each for (name, t), each in self.profiles.items()})
