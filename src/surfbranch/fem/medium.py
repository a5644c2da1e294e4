"""The `Medium` of a composite shape or a mesh."""

import math
from collections.abc import Mapping, MutableMapping, Sequence
from contextlib import suppress
from copy import copy
from os import PathLike
from typing import cast

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.errors import AccuracyError, IllConditioned, InputError
from surfbranch.fem.hierarchy import FIRST, ModelHierarchy, needing_ngsolve
from surfbranch.fem.reduction.fields import FullProfile, ReducedField, ReducedProfile
from surfbranch.fem.reduction.reduced import Reduced
from surfbranch.fem.reduction.spectra import LOST, Spectrum
from surfbranch.fem.reduction.stepping import Stepper
from surfbranch.fem.reduction.unreduced import Sparse, Unreduced
from surfbranch.fem.resolution import MOST_RAISES, Resolution
from surfbranch.fem.results.maps import Reader, point_row, write_vtu
from surfbranch.fem.results.regions import region_row
from surfbranch.fem.stored import StoredModel
from surfbranch.geometry.bodies.kinds import Body
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.general import from_unit, to_unit
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.shape import Start
from surfbranch.geometry.starts import start_label
from surfbranch.geometry.walls import Condition
from surfbranch.memory import within_memory
from surfbranch.theory.medium import Demand, Equation, Mode, Options, Reaction, Span

# The accuracies in time of the fine and the coarse model, as fractions of the aim.
TIME_ACCURACY = (0.002, 0.02)
# Modes that fade within this fraction of the earliest time resolved may start empty.
INSTANT = 1e-4
# Below this fraction of its natural size, a value is held to an absolute error.
RELATIVE_RANGE = 0.1
ROUNDING = 1e-12
# Under a flow, reduced models keep an eigenvalue if they agree on it to this fraction of the tolerance.
KEPT_EIGENVALUE = 0.1
# Steps under a flow are dear, and so are less accurate: by the first factor, or by the second in the unreduced model.
FLOW_LOOSENING = 12.0, 400.0
LOOSEST_STEP = 1e-4
# That model steps for at most so many mixing times.
WHOLE_SPAN = 1e4
# A sweep keeps this many diagonalised models.
KEPT_SPECTRA = 4
REGION_PIECES = (40_000, 10_000)
# A density that dips below this fraction of its peak, at one of so many points, is narrower than the cells can show.
UNDERSHOOT = 0.05
CHECKED_POINTS = 5000


def _reacts_at(shape: Composite | Mesh, wall: Condition, point: Array) -> bool:
    """For a row with a point of that wall."""
    if wall.kind == "outflow" and (flow := shape.transport.flow):
        ahead = point + 1e-4 * shape.size * shape.velocity(point, shape.compartment(point)) / flow.speed
        return not shape.contains(ahead)[0]
    rate = shape.wall_rate(wall)
    return bool(wall.qa + wall.factor) and (rate is None or rate(point, shape.compartment(point))[0] > 0)


class FiniteElementMedium:
    """The fine or the coarse model at one resolution; as made here, the fine one at the first.

    `known` is as for a `ModelHierarchy`.
    """

    def __init__(self, shape: Composite | Mesh, options: Options, known: MutableMapping[str, Array] | None = None):
        if options.step is not None or options.representation != "auto":
            raise InputError("the solver's step and representation apply only to an interval, an annulus or a shell")
        self.shape, self._hierarchy = shape, ModelHierarchy(shape, options.tolerance, {} if known is None else known)
        self.tolerance, self.catalysed, self.bounded = self._hierarchy.tolerance, shape.catalysed, True
        self.crossing_time = (shape.size / math.pi) ** 2 / (shape.landscape.slowest if shape.landscape else 1.0)
        self.floor, self.erratic = RELATIVE_RANGE * min(self.tolerance, 1e-3), True
        self.resolution, self.coarse, self._speed = FIRST, False, flow.speed if (flow := shape.transport.flow) else 0.0
        self._variants = {(FIRST, False): self}
        self._spectra: dict[bytes, Spectrum | Sparse] = {}
        self._stepper: tuple[Reaction, Stepper] | None = None

    def _variant(self, resolution: Resolution, coarse: bool = False) -> "FiniteElementMedium":
        if (resolution, coarse) not in self._variants:
            other = self._variants[resolution, coarse] = copy(self)
            other.resolution, other.coarse, other._spectra, other._stepper = resolution, coarse, {}, None
        return self._variants[resolution, coarse]

    def coarser(self) -> "FiniteElementMedium":
        return self._variant(self.resolution, coarse=True)

    def resolving(self, demand: Demand) -> "FiniteElementMedium":
        hierarchy, resolution = self._hierarchy, self._hierarchy.resolution_for(demand)
        if not self._speed:
            return self._variant(resolution)
        if hierarchy.has_whole(resolution) and not self._variant(resolution)._serves(demand):
            resolution = resolution._replace(whole=True)
        return self._variant(hierarchy.agreeing(resolution, demand.reaction.decay))

    def _keeps(self, p: float) -> bool:
        """Whether the critical rate survives the reduction."""
        return not self.catalysed or self._hierarchy.disagreement(self.resolution, p) < KEPT_EIGENVALUE * self.tolerance

    def _serves(self, demand: Demand) -> bool:
        """Whether the reduced model will do under a flow. For curves it does as long as all its modes decay."""
        (_, slope, decay), close = demand.reaction, KEPT_EIGENVALUE * self.tolerance
        kept = self._keeps(decay)
        if demand.eigenvalue == "critical":
            return kept
        spectrum = self._spectrum(slope)
        try:
            value = spectrum.eigenvalue
            if kept or abs(self.coarser().eigenvalue(slope) - value) < close * abs(value):
                return True
        except IllConditioned:
            pass
        return not demand.eigenvalue and spectrum.rate > 0

    def finer(self) -> "FiniteElementMedium":
        hierarchy, resolution = self._hierarchy, self.resolution
        if self._speed and not resolution.whole and hierarchy.has_whole(resolution) and not self._keeps(0.0):
            return self._variant(resolution._replace(whole=True))
        if self.resolution.raised >= MOST_RAISES:
            raise AccuracyError("the order of the finite elements is as high as it goes")
        return self._variant(self.resolution._replace(raised=self.resolution.raised + 1))

    def prepare_modes(self) -> None:
        self._hierarchy.with_modes(self.resolution)

    def prepare_kernels(self) -> None:
        self._hierarchy.with_kernels(self.resolution)

    def prepare_start(self, start: Start) -> None:
        """Store how both models are read at a start. Solving from there then needs no "bulk/" entry."""
        for point in (start, self.beside(start)):
            for whole in {False, self._hierarchy.has_whole(self.resolution)}:
                for coarse in (False, True):
                    self._variant(self.resolution._replace(whole=whole), coarse).observation(point)

    def observation(self, start: Start) -> Array:
        """The row that takes the model's coordinates to the value at a start."""
        if start == "catalytic":
            return np.asarray((model := self._reduced).areas @ model.trace / model.areas.sum())
        stored, whole = self._hierarchy.with_kernels(self.resolution)[self.coarse], self.resolution.whole
        if (key := f"{'whole/' * whole}start/{start_label(start)}") not in stored:
            row = point_row(self.shape, stored, cast(tuple[float, ...], start))
            stored[key] = row * stored["bulk/scale"] if whole else row @ stored["bulk/basis"]
        return stored[key]

    def beside(self, start: Start) -> Start:
        if isinstance(start, str):
            return start
        stored = self._hierarchy.with_kernels(self.resolution._replace(raised=0))[0]
        if (key := f"beside/{start_label(start)}") not in stored:
            stored[key] = from_unit(self.shape, stored.space().beside(to_unit(self.shape, np.array([start]))))[0]
        return tuple(stored[key].tolist())

    def reader(self, points: Array) -> Reader:
        """Locate points of shape (..., dimension) once, to read any number of profiles and fields there."""
        self.prepare_kernels()
        return Reader(self.shape, self.stored, points)

    @property
    def stored(self) -> StoredModel:
        return self._hierarchy.with_modes(self.resolution)[self.coarse]

    @property
    def brief(self) -> bool:
        return self.resolution.brief

    @property
    def noise(self) -> float:
        return float(self.stored["noise"][0])

    @property
    def misfit(self) -> tuple[float, float]:
        return tuple(self.stored["misfit"].tolist())

    @property
    def _reduced(self) -> Reduced | Unreduced:
        return self._hierarchy.model(self.resolution, self.coarse)

    @property
    def weights(self) -> Array:
        return self._reduced.weights

    @property
    def mixing_time(self) -> float:
        return float(1 / np.diff(self.stored["laplacian"])[0])

    def contact(self, start: Start) -> tuple[float, float]:
        if start == "uniform":
            return float(self.stored["absorption"][0]), float(self.stored["contact"][0])
        if start == "catalytic":
            return 0.0, math.inf
        shape, point = self.shape, np.array([start])
        touched = [one for one in shape.conditions_at(point[0]) if _reacts_at(shape, one, point)]
        absorbed, catalysed = (any(bool(one.factor) == breeds for one in touched) for breeds in (False, True))
        return math.inf if absorbed else 0.0, math.inf if catalysed else 0.0

    def steklov(self, p: float) -> float:
        return self._hierarchy.steklov(self.resolution, self.coarse, p)

    def _spectrum(self, slope: float | Array) -> Spectrum | Sparse:
        key = np.asarray(slope, dtype=float).tobytes()
        if key not in self._spectra:
            if len(self._spectra) >= KEPT_SPECTRA:
                del self._spectra[next(iter(self._spectra))]
            self._spectra[key] = self._reduced.spectrum(slope)
        return self._spectra[key]

    def eigenvalue(self, slope: float | Array) -> float:
        return self._spectrum(slope).eigenvalue

    def mode(self, slope: float | Array) -> Mode:
        (right, left), (_, _, load, trace, *_) = self._spectrum(slope).modes, self._reduced
        return Mode(self.eigenvalue(slope), self._profile(right), float(load @ left), trace @ left, float(load @ right))

    def steady(self, slope: float | Array, p: float, flux: Array) -> ReducedProfile:
        return self._profile(self._reduced.steady(slope, p, flux))

    def _profile(self, state: Array) -> ReducedProfile:
        return ReducedProfile(state, self._reduced.trace @ state, self.observation, self.resolution.whole)

    def _modes(self, reaction: Reaction) -> Spectrum | Sparse:
        """The spectrum of the mean population, decay included."""
        spectrum = self._spectrum(reaction.slope)
        if math.isnan(principal := spectrum.rate + reaction.decay):
            raise IllConditioned(LOST)
        with suppress(IllConditioned):
            critical = self.steklov(reaction.decay)
            principal = 0.0 if reaction.slope == critical else math.copysign(principal, critical - reaction.slope)
        return spectrum.shifted(reaction.decay, principal)

    def evolve(self, reaction: Reaction, equation: Equation, span: Span) -> ReducedField:
        whole = self.resolution.whole
        if whole and (isinstance(equation.amplitude, complex) or span.last > WHOLE_SPAN * self.mixing_time):
            raise AccuracyError("under so fast a flow, this would take the unreduced finite elements hours; slow it")
        if self._stepper is None or self._stepper[0] != reaction:
            accuracy = TIME_ACCURACY[self.coarse] * self._hierarchy.aim * (FLOW_LOOSENING[whole] if self._speed else 1)
            accuracy = max(ROUNDING, min(accuracy, LOOSEST_STEP))
            fastest = max(reaction.qc, abs(reaction.slope), 1 / self.shape.size, self._speed) ** 2 + reaction.decay
            instant = min(accuracy / (fastest + 1 / self.mixing_time), INSTANT * self.stored["length"][0] ** 2)
            stepper = Stepper(self._modes(reaction), self.weights, reaction.slope, accuracy, instant, self.mixing_time)
            self._stepper = reaction, stepper
        stepper = self._stepper[1]
        return ReducedField(stepper.solve(equation, span), stepper.spectrum, equation.rate, self.observation)

    def _density(self, reaction: Reaction, start: Start, times: Array) -> Scaled:
        lowest, spectrum = self._spectrum(reaction.slope).rate, self._modes(reaction)
        with within_memory():
            columns = needing_ngsolve("results.density").propagate(
                self.shape, self.stored, reaction.slope, lowest, start, times
            )
        return Scaled(columns, -spectrum.rate * times)

    def densities(self, reaction: Reaction, start: Start, points: Array, times: Array) -> Scaled:
        columns, exponent = self._density(reaction, start, times)
        values = self.reader(points).read(columns, weighted=True).T
        return Scaled(values, np.broadcast_to(exponent[:, None], values.shape))

    def counts(self, reaction: Reaction, start: Start, region: Body, times: Array) -> Scaled:
        columns, exponent = self._density(reaction, start, times)
        return Scaled(
            region_row(self.shape, self.stored.space(), region, REGION_PIECES[self.coarse]) @ columns, exponent
        )

    def events(self, reaction: Reaction, wall: str, start: Start, times: Array) -> Scaled:
        shape, mantissa, exponent = self.shape, np.zeros(len(times)), np.zeros(len(times))
        sinks = (
            []
            if isinstance(start, str)
            else [one for one in shape.conditions_at(np.array(start)) if one.qa == math.inf]
        )
        rates = [
            one.qa + reaction.qc * one.factor + (one.kind == "outflow") for one in shape.conditions if one.name == wall
        ]
        if sinks or not any(rates):
            return Scaled(mantissa + np.mean([one.name == wall for one in dict.fromkeys(sinks)] or 0), exponent)
        lambda0 = self._modes(reaction).rate
        mantissa[endless := np.isinf(times) & (lambda0 <= 0)] = math.inf
        # The parts of a curve repeat its times.
        distinct, same = np.unique(times[~endless], return_inverse=True)
        if len(distinct):
            with within_memory():
                rates = [self._spectrum(reaction.slope).rate, lambda0]
                counts = needing_ngsolve("results.events").count_events(
                    shape, self.stored, reaction, rates, wall, start, distinct
                )
            mantissa[~endless], exponent[~endless] = (part[same] for part in counts)
        return Scaled(mantissa, exponent)

    def density_profiles(self, reaction: Reaction, start: Start, times: Sequence[float] | Array) -> list[FullProfile]:
        """The mean density at each positive D t, for a reader or for export. No coarse model checks it."""
        times = np.asarray(times, dtype=float)
        if not (np.isfinite(times) & (times > 0)).all():
            raise InputError("times: a density needs positive, finite times")
        density, space = self._density(reaction, start, times), self.stored.space()
        sample = space.rows(*space.scatter(CHECKED_POINTS)) @ density.mantissa
        for time in times[sample.min(axis=0) < -UNDERSHOOT * sample.max(axis=0)]:
            raise AccuracyError(f"the density at D t = {time:g} is too narrow for the mesh; choose a later time")
        return [FullProfile(column) for column in density.value().T]

    def export(self, path: str | PathLike[str], profiles: Mapping[str, ReducedProfile | FullProfile]) -> None:
        """Write named profiles on the curved mesh, as a VTU file for ParaView."""
        self.prepare_kernels()
        write_vtu(path, self.shape, self.stored, profiles)
