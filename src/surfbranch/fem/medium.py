"""The `Medium` of a composite shape or a mesh."""

import math
from collections.abc import Mapping, MutableMapping, Sequence
from copy import copy
from functools import cached_property
from importlib import import_module
from os import PathLike
from types import ModuleType
from typing import Any

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.errors import AccuracyError, InputError
from surfbranch.fem.fields import FullProfile, ReducedField, ReducedProfile
from surfbranch.fem.maps import Reader, point_row, write_vtu
from surfbranch.fem.memo import Memo
from surfbranch.fem.reduced import Reduced, Spectrum
from surfbranch.fem.regions import region_row
from surfbranch.fem.stepping import Stepper
from surfbranch.geometry.bodies import Body
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.shape import Start
from surfbranch.geometry.starts import start_label
from surfbranch.theory.medium import Demand, Equation, Mode, Options, Reaction, Span

NEEDS_NGSOLVE = 'composite and mesh shapes need NGSolve: pip install "surfbranch[fem]"'
# By dimension: the error aimed at by default, and the estimate above which a result is then refused. The estimate
# is the error of the coarse twin, and high moments and early times at a point lose a digit or two.
AIM = {2: 1e-6, 3: 1e-3}
TOLERANCE = {2: 1e-4, 3: 2e-2}
# The accuracies of the fine and the coarse twin, as fractions of the aim.
BASIS_ACCURACY = {2: (0.2, 0.7), 3: (0.015, 0.06)}
TIME_ACCURACY = (0.002, 0.02)
# The twins can agree by chance, so this fraction of the aim is added to every estimate.
CHANCE = 0.05
# Below this fraction of its natural size, a value is held to an absolute error.
RELATIVE_RANGE = 0.1
ROUNDING = 1e-12
# A sweep keeps this many diagonalised models.
KEPT_SPECTRA = 4
REGION_PIECES = (40_000, 10_000)
# A density that dips below this fraction of its peak, at one of so many points, is narrower than the cells can show.
UNDERSHOOT = 0.05
CHECKED_POINTS = 5000


class FiniteElementMedium:
    """`known` holds the discretisations, the reduced models and the starts so far, so that stages can hand them on.

    It belongs to one shape and one tolerance.
    """

    def __init__(self, shape: Composite | Mesh, options: Options, known: MutableMapping[str, Array] | None = None):
        if options.step is not None or options.representation != "auto":
            raise InputError("the solver's step and representation apply only to an interval, an annulus or a shell")
        self.shape, self.known = shape, {} if known is None else known
        self.tolerance = options.tolerance or TOLERANCE[shape.dimension]
        self._target = options.tolerance or AIM[shape.dimension]
        self._aim = min(self._target, AIM[shape.dimension])
        self.floor = RELATIVE_RANGE * min(self.tolerance, 1e-3)
        self.noise = CHANCE * self._aim
        self._memos = Memo(self.known, "fine"), Memo(self.known, "coarse")
        self._level = 0
        self._systems: list[Any] = []
        self._spectra: dict[tuple[int, bytes], Spectrum] = {}
        self._stepper: tuple[Reaction, Stepper] | None = None

    def coarser(self) -> "FiniteElementMedium":
        return self._twin

    @property
    def coarse(self) -> bool:
        return self._level == 1

    def resolving(self, demand: Demand) -> "FiniteElementMedium":
        return self

    def finer(self) -> "FiniteElementMedium":
        raise AccuracyError("there is no finer discretisation")

    @cached_property
    def _twin(self) -> "FiniteElementMedium":
        twin = copy(self)
        twin._level, twin._stepper = 1, None
        return twin

    def prepare_modes(self) -> None:
        """Choose the discretisations of both twins, and find their lowest Steklov and Laplacian modes."""
        if "steklov" not in self._memos[1]:
            self._systems[:] = _needing_ngsolve("building").build_modes(
                self.shape, self._aim, self._target, self._memos
            )

    def prepare_kernels(self) -> None:
        """Build the reduced models of both twins, which serve every rate, decay, offspring law and start."""
        self.prepare_modes()
        for memo, accuracy in zip(self._memos, BASIS_ACCURACY[self.shape.dimension], strict=True):
            if "reduced/areas" not in memo:
                system = self._systems.pop(0) if self._systems else None
                _needing_ngsolve("building").build_reduced(self.shape, accuracy * self._aim, memo, system)

    def prepare_start(self, start: Start) -> None:
        """Store how both twins are read at a start. Solving from there then needs no "bulk/" entry."""
        self.prepare_kernels()
        for memo in self._memos:
            if not isinstance(start, str) and (key := f"start/{start_label(start)}") not in memo:
                memo[key] = point_row(self.shape, memo, start) @ memo["bulk/basis"]

    def reader(self, points: Array) -> Reader:
        """Locate points of shape (..., dimension) once, to read any number of profiles and fields there."""
        self.prepare_kernels()
        return Reader(self.shape, self.memo, points)

    @property
    def memo(self) -> Memo:
        self.prepare_modes()
        return self._memos[self._level]

    @property
    def _reduced(self) -> Reduced:
        self.prepare_kernels()
        return self.memo.load("reduced", Reduced)

    def observation(self, start: Start) -> Array:
        """The row that takes reduced coordinates to the value at a start."""
        reduced = self._reduced
        if start == "uniform":
            return reduced.load / self.memo["volume"]
        if start == "catalytic":
            return reduced.areas @ reduced.trace / reduced.areas.sum()
        self.prepare_start(start)
        return self.memo[f"start/{start_label(start)}"]

    @property
    def weights(self) -> Array:
        return self._reduced.weights

    @property
    def mixing_time(self) -> float:
        return float(1 / np.diff(self.memo["laplacian"])[0])

    def contact(self, start: Start) -> tuple[float, float]:
        if start == "uniform":
            return float(self.memo["absorption"][0]), float(self.weights.sum() / self.memo["volume"][0])
        if start == "catalytic":
            return 0.0, math.inf
        touched = {condition.effect for condition in self.shape.conditions_at(np.array(start))}
        return math.inf if "absorbing" in touched else 0.0, math.inf if "catalytic" in touched else 0.0

    def steklov(self, p: float) -> float:
        return float(self.memo["steklov"][0]) if p == 0 else self._reduced.steklov(p)

    def _spectrum(self, slope: float | Array) -> Spectrum:
        key = self._level, np.asarray(slope, dtype=float).tobytes()
        if key not in self._spectra:
            if len(self._spectra) >= 2 * KEPT_SPECTRA:
                del self._spectra[next(iter(self._spectra))]
            self._spectra[key] = self._reduced.spectrum(slope)
        return self._spectra[key]

    def eigenvalue(self, slope: float | Array) -> float:
        spectrum = self._spectrum(slope)
        return float(spectrum.stiffness[0] / spectrum.mass[0])

    def mode(self, slope: float | Array) -> Mode:
        spectrum = self._spectrum(slope)
        state = spectrum.vectors[:, 0] / math.sqrt(spectrum.mass[0])
        return Mode(self.eigenvalue(slope), self._profile(state), float(self._reduced.load @ state))

    def steady(self, slope: float | Array, p: float, flux: Array) -> ReducedProfile:
        return self._profile(self._reduced.steady(slope, p, flux))

    def _profile(self, state: Array) -> ReducedProfile:
        return ReducedProfile(state, self._reduced.trace @ state, self.observation)

    def _modes(self, reaction: Reaction) -> Spectrum:
        """The spectrum of the mean population, decay included."""
        spectrum = self._spectrum(reaction.slope)
        stiffness = spectrum.stiffness + reaction.decay * spectrum.mass
        critical = self.steklov(reaction.decay)
        principal = math.copysign(self.eigenvalue(reaction.slope) + reaction.decay, critical - reaction.slope)
        stiffness[0] = 0.0 if reaction.slope == critical else principal * spectrum.mass[0]
        return spectrum._replace(stiffness=stiffness)

    def evolve(self, reaction: Reaction, equation: Equation, span: Span) -> ReducedField:
        if self._stepper is None or self._stepper[0] != reaction:
            accuracy = max(ROUNDING, TIME_ACCURACY[self._level] * self._aim)
            fastest = max(reaction.qc, abs(reaction.slope), 1 / self.shape.size) ** 2 + reaction.decay
            instant = accuracy / (fastest + 1 / self.mixing_time)
            stepper = Stepper(self._modes(reaction), self.weights, reaction.slope, accuracy, instant, self.mixing_time)
            self._stepper = reaction, stepper
        stepper = self._stepper[1]
        return ReducedField(stepper.solve(equation, span), stepper.spectrum, equation.rate, self.observation)

    def _density(self, reaction: Reaction, start: Start, times: Array) -> Scaled:
        lowest, spectrum = self.eigenvalue(reaction.slope), self._modes(reaction)
        columns = _needing_ngsolve("density").propagate(self.shape, self.memo, reaction.slope, lowest, start, times)
        return Scaled(columns, -spectrum.stiffness[0] / spectrum.mass[0] * times)

    def densities(self, reaction: Reaction, start: Start, points: Array, times: Array) -> Scaled:
        columns, exponent = self._density(reaction, start, times)
        values = self.reader(points).read(columns).T
        return Scaled(values, np.broadcast_to(exponent[:, None], values.shape))

    def counts(self, reaction: Reaction, start: Start, region: Body, times: Array) -> Scaled:
        columns, exponent = self._density(reaction, start, times)
        return Scaled(region_row(self.shape, self.memo.space(), region, REGION_PIECES[self._level]) @ columns, exponent)

    def density_profiles(self, reaction: Reaction, start: Start, times: Sequence[float] | Array) -> list[FullProfile]:
        """The mean density at each positive D t, for a reader or for export. No twin checks it."""
        times = np.asarray(times, dtype=float)
        if not (np.isfinite(times) & (times > 0)).all():
            raise InputError("times: a density needs positive, finite times")
        density, space = self._density(reaction, start, times), self.memo.space()
        sample = space.rows(*space.scatter(CHECKED_POINTS)) @ density.mantissa
        for time in times[sample.min(axis=0) < -UNDERSHOOT * sample.max(axis=0)]:
            raise AccuracyError(f"the density at D t = {time:g} is too narrow for the mesh; choose a later time")
        return [FullProfile(column) for column in density.value().T]

    def export(self, path: str | PathLike[str], profiles: Mapping[str, ReducedProfile | FullProfile]) -> None:
        """Write named profiles on the curved mesh, as a VTU file for ParaView."""
        self.prepare_kernels()
        write_vtu(path, self.shape, self.memo, profiles)


def _needing_ngsolve(module: str) -> ModuleType:
    try:
        return import_module(f"surfbranch.fem.{module}")
    except ImportError as error:
        raise InputError(f"{NEEDS_NGSOLVE} ({error})") from None
