"""Fields over a `mapped` domain. They come from its finer discretisation alone, so no error is known."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import cast

import numpy as np

from surfbranch.accuracy.solver import Solver
from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError, IllConditioned
from surfbranch.fem.medium import FiniteElementMedium
from surfbranch.fem.reduction.fields import FullProfile, ReducedField, ReducedProfile
from surfbranch.geometry.founders import Founders
from surfbranch.geometry.pictures.slices import pixels
from surfbranch.theory.fields import Fields
from surfbranch.theory.medium import Span

# By default the density is shown at the first of these multiples of the mixing time that the mesh resolves.
DENSITY_TIMES = (0.1, 1.0), (0.5, 2.0)
EMPTY_VTU = '<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid/></VTKFile>\n'

# A field's name, and its time.
Key = tuple[str, float | None]
MODE: Key = ("mode", None)


class Maps:
    """The principal mode, survival to the time `last`, and the mean density.

    All `profiles` come from one medium, so that they share a mesh: that of the earliest time which can be resolved.
    The fields that were asked for and are left out are in `refused`, each with the reason.
    """

    def __init__(self, solver: Solver, founders: Founders, last: float, times: Array) -> None:
        self._solver, self._founders = solver, founders
        self.profiles: dict[Key, ReducedProfile | FullProfile] = {}
        asked: list[Key] = [MODE, ("survival", last), *(("density", t) for t in times.tolist())]
        self._reasons: dict[Key, str] = {}
        try:
            choices = list(dict.fromkeys(self._choices(last, times.tolist())))
        except AccuracyError as error:
            choices, self._reasons = [], dict.fromkeys(asked, str(error))
        for survival, densities in choices:
            try:
                self._compute(survival, densities)
                break
            except AccuracyError as error:
                tried = [MODE, ("survival", survival), *(("density", t) for t in densities)]
                self._reasons |= dict.fromkeys(tried, str(error))
        self.refused = {key: self._reasons[key] for key in asked if key not in self.profiles}

    def _choices(self, last: float, times: list[float]) -> Iterator[tuple[float | None, tuple[float, ...]]]:
        """The time of survival, if any, and those of the densities, from the most demanding choice to the least."""
        if not times:
            unit = self._solver.problem.medium.mixing_time / self._solver.diffusivity
            for multiples in DENSITY_TIMES:
                yield last, tuple(float(f"{unit * multiple:.1g}") for multiple in multiples)
        for first in sorted({last, *times}):
            yield last if last >= first else None, tuple(t for t in times if t >= first)
            if first == last:
                yield last, ()
        yield None, ()

    def _compute(self, survival: float | None, densities: tuple[float, ...]) -> None:
        diffusivity, first = self._solver.diffusivity, min((survival or math.inf, *densities))
        problem = self._solver.resolved(self._founders, first, source=bool(densities))
        medium = cast(FiniteElementMedium, problem.medium)
        profiles: dict[Key, ReducedProfile | FullProfile] = {}
        try:
            profiles[MODE] = cast(ReducedProfile, problem.mode.profile)
        except IllConditioned as error:
            self._reasons[MODE] = str(error)
        if survival is not None:
            end = diffusivity * survival
            profiles["survival", survival] = cast(ReducedField, Fields(problem, Span(end, end)).survival).snapshot(end)
        if densities:
            totals = np.zeros(())
            for start, number, _ in self._founders:
                own = medium.density_profiles(problem.reaction, start, diffusivity * np.array(densities))
                totals = totals + number * np.array([profile.values for profile in own])
            profiles |= {("density", t): FullProfile(total) for t, total in zip(densities, totals, strict=True)}
        self._medium, self.profiles = medium, profiles

    def on_plane(self, across: int, up: int) -> Array:
        """The pixels of a central plane, with the fields along the last axis."""
        read = self._medium.reader(pixels(self._medium.shape.bounds, across, up))
        return np.stack([read(profile) for profile in self.profiles.values()], axis=-1)

    def export(self, path: Path) -> None:
        if not self.profiles:
            path.write_text(EMPTY_VTU, encoding="utf-8")
            return
        self._medium.export(path, {f"{name} t={t!r}" if t else name: each for (name, t), each in self.profiles.items()})
