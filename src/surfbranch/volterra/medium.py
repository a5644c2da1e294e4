"""The `Medium` of a radial shape."""

import math
from collections.abc import MutableMapping, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.eigenmodes.driven import DrivenSpectrum
from surfbranch.eigenmodes.exterior import ExteriorSpectrum
from surfbranch.eigenmodes.forced import ForcedSpectrum
from surfbranch.eigenmodes.modes import TIE, Modes
from surfbranch.eigenmodes.profiles import RadialProfile, principal_mode
from surfbranch.eigenmodes.radial import RadialSpectrum
from surfbranch.errors import AccuracyError
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Start
from surfbranch.geometry.starts import start_label
from surfbranch.kernels.density import RadialDensity
from surfbranch.kernels.driven import DrivenDensity, DrivenKernels
from surfbranch.kernels.events import accumulated
from surfbranch.kernels.radial import Name, RadialKernels
from surfbranch.kernels.table import Kernel
from surfbranch.theory.medium import Demand, Equation, Field, Mode, Options, Reaction, Span

# Results are refused above this relative error; they are typically a thousand times better.
TOLERANCE = 1e-6
# Below exp of minus this, a kernel beyond the end of its table does not matter.
FADED = 80.0
EVENT_POINTS = (16, 12)
# The products of a smaller rate leave the range of a double.
LEAST_RATE = 1e-290
# In crossing times. A flow can hold particles for far longer, and each doubling of the time costs a panel.
LATEST = 1e55


def _spectrum(shape: Radial) -> type[RadialSpectrum]:
    if shape.transport.flow or shape.membranes:
        return DrivenSpectrum
    return ForcedSpectrum if shape.landscape else RadialSpectrum if shape.bounded else ExteriorSpectrum


class RadialMedium:
    """`known` holds the eigenvalues and kernel tables computed so far, so that stages can hand them on."""

    def __init__(self, shape: Radial, options: Options, known: MutableMapping[str, Array] | None = None) -> None:
        self.shape, self.options = shape, options
        self.known = {} if known is None else known
        self.spectrum = _spectrum(shape)(shape, self.known)
        self.catalysed, self.bounded = shape.catalysed, shape.bounded
        self._radius = shape.catalytic_radius if shape.bounded else shape.inner
        self.weights = np.array([self.spectrum.conductance(self._radius)])
        self.tolerance = math.inf if options.step else options.tolerance or TOLERANCE
        self.floor = 1e-30
        self._refusals: dict[tuple[str, ...], str] = {}
        self._by_size, self._kernel_error = {shape.size: self}, 0.0
        self.misfit = 0.0, 0.0
        self.coarse = self.brief = self.erratic = False
        self._driven, self._modes = isinstance(self.spectrum, DrivenSpectrum), lru_cache(4)(self._find_modes)

    def _find_modes(self, slope: float, principal: bool = False) -> Modes:
        assert isinstance(self.spectrum, DrivenSpectrum)
        higher = (
            self.spectrum.eigenvalues(slope, np.ones(1, int)) if principal else self.spectrum.eigenvalues(slope)[1:]
        )
        return Modes(self.spectrum, slope, np.append(self.eigenvalue(slope), higher))

    @property
    def noise(self) -> float:
        return max(self.spectrum.noise, self._kernel_error)

    @property
    def mixing_time(self) -> float:
        if self._driven and "mixing_time" not in self.known:
            self.known["mixing_time"] = np.array([self._modes(0.0).mixing_time])
        return self.spectrum.mixing_time

    @property
    def crossing_time(self) -> float:
        return self.spectrum.crossing_time

    def coarser(self) -> "RadialMedium":
        twin = copy(self)
        twin.coarse = True
        twin.options = replace(self.options, step=self.options.step and 2 * self.options.step)
        return twin

    def resolving(self, demand: Demand) -> "RadialMedium":
        """Kernels and panels adapt to every length by themselves. Only a half line must be told a typical one."""
        if self._driven and 0 < demand.reaction.qc < LEAST_RATE:
            raise AccuracyError(
                "the flow holds particles at the catalyst so firmly that this rate is below the range of a double; "
                "give `qc` in place of a ratio"
            )
        shape = self.shape.sized_for(demand.reaction.qc, demand.reaction.decay, demand.starts)
        if shape.size not in self._by_size:
            other = self._by_size[shape.size] = RadialMedium(shape, self.options, self.known)
            other._by_size, other._refusals = self._by_size, self._refusals
        return self._by_size[shape.size]

    def finer(self) -> "RadialMedium":
        raise AccuracyError("the kernels are as accurate as doubles allow")

    def beside(self, start: Start) -> Start:
        return start

    def contact(self, start: Start) -> tuple[float, float]:
        shape = self.shape
        if start == "uniform":
            shares = (
                shape.area(r) * self.spectrum.factor(r) / shape.volume for r in (shape.absorbing_radius, self._radius)
            )
            return shape.absorption * next(shares), next(shares)
        absorbed = shape.absorbs and start == (shape.absorbing_radius,)
        return math.inf if absorbed else 0.0, math.inf if start == "catalytic" else 0.0

    def steklov(self, p: float) -> float:
        return self.spectrum.symbol(p)

    def eigenvalue(self, slope: float | Array) -> float:
        slope = float(np.asarray(slope).item()) + 0.0
        key = f"eigenvalue/{slope!r}"
        if key not in self.known:
            self.known[key] = np.array([self.spectrum.eigenvalue(slope)])
        return float(self.known[key][0])

    def mode(self, slope: float | Array) -> Mode:
        if (eigenvalue := self.eigenvalue(slope)) == 0 and not self.bounded:
            raise AccuracyError("open space has no principal mode unless the catalyst is fast enough to hold one")
        slope = float(np.asarray(slope).item())
        if self._driven:
            return self._modes(slope, True).principal(self.coarse)
        return Mode(eigenvalue, *principal_mode(self.spectrum, eigenvalue, slope))

    def steady(self, slope: float | Array, p: float, flux: Array) -> RadialProfile:
        return RadialProfile(self.spectrum, p, (flux / (self.steklov(p) - slope)).item())

    def inversions(self, robin: float, start: Start) -> RadialKernels:
        if self._driven:
            return DrivenKernels(self._modes(-robin), start)
        return RadialKernels(self.spectrum, robin, start, self.eigenvalue(-robin))

    def _tabulate(self, robin: float, start: Start, keys: dict[Name, str]) -> None:
        """A refusal takes seconds, and would be met again for each group of times, so it is kept."""
        if (request := tuple(keys.values())) in self._refusals:
            raise AccuracyError(self._refusals[request])
        try:
            tables = self.inversions(robin, start).tables(list(keys))
        except AccuracyError as error:
            self._refusals[request] = str(error)
            raise
        if self._driven and self._modes(-robin).tied:
            self.known[f"tied/{float(robin) + 0.0!r}"] = np.ones(1)
        self.known.update({keys[name]: table.pack() for name, table in tables.items()})

    def kernels(self, robin: float, start: Start, names: Sequence[Name]) -> list[Kernel]:
        keys = {name: f"{name}/{float(robin) + 0.0!r}/{start_label(start)}" for name in names}
        missing = [name for name in names if keys[name] not in self.known]
        if missing:
            self._tabulate(robin, start, {name: keys[name] for name in missing})
        kernels = [Kernel.unpack(self.known[keys[name]]) for name in names]
        if start == "catalytic":
            self._kernel_error = max(self._kernel_error, *(kernel.error for kernel in kernels))
        elif self.coarse:
            # A start near a wall has noisier kernels. The twins differ by that noise, and no other start pays for it.
            return [kernel.magnified(2 * kernel.error) for kernel in kernels]
        return kernels

    def lasting(self, robin: float, tilt: float, last: float, start: Start, names: Sequence[Name]) -> list[Kernel]:
        """Kernels that hold up to this time, or have faded under the tilt. In open space their tables end."""
        kernels = self.kernels(robin, start, names)
        for kernel in kernels if f"tied/{float(robin) + 0.0!r}" in self.known else ():
            if last > kernel.last and (tilt + kernel.decay) * kernel.last < FADED and not kernel.vanishes:
                raise AccuracyError(f"{TIE}, or leave out the times after D t = {kernel.last:.2g}")
        for kernel in () if self.bounded else kernels:
            faded = tilt * kernel.last > FADED or (kernel.decay < 0 and -kernel.decay * kernel.last > FADED / 2)
            if last > kernel.last and not (faded or kernel.vanishes):
                raise AccuracyError(
                    f"in open space, the kernels reach only to D t = {kernel.last:.2g}; leave out later times"
                )
        return kernels

    def _robin(self, reaction: Reaction, equation: Equation) -> float:
        """The rate of the kernels over which an equation is written."""
        chosen = {"neutral": 0.0, "absorbing": reaction.qc, "breeding": -reaction.slope}
        if self.options.representation != "auto":
            return chosen[self.options.representation]
        if self.options.step:
            # As in the paper, the moments are plain convolutions with P-.
            return 0.0 if equation.crowding or equation.gain else chosen["breeding"]
        # A field that decays faster than P would be a small difference of large terms. Over P+ all terms are positive.
        # In a closed domain P does not decay at all, so this includes the powers of time at criticality.
        return reaction.qc if -equation.rate >= self.eigenvalue(0.0) + reaction.decay else 0.0

    def evolve(self, reaction: Reaction, equation: Equation, span: Span) -> Field:
        from surfbranch.volterra.integral import FreeField, IntegralEquation

        if self._driven and self.catalysed and not span.last < LATEST * self.crossing_time:
            raise AccuracyError(
                f"under a flow or membranes, times reach to D t = {LATEST * self.crossing_time:.0e}; leave out later "
                "ones, and the results that need them"
            )
        robin = self._robin(reaction, equation)
        integral = IntegralEquation(
            equation, reaction, robin, partial(self.lasting, robin, reaction.decay + equation.rate, span.last)
        )
        if not self.catalysed:
            return FreeField(integral)
        # These load numba, which the jobs of the earlier stages do without.
        from surfbranch.volterra.collocation import COARSE, FINE, collocate
        from surfbranch.volterra.fixed_step import fixed_step

        if self.options.step:
            return fixed_step(integral, span, self.options.step)
        return collocate(integral, span, COARSE if self.coarse else FINE, self.steklov)

    def events(self, reaction: Reaction, wall: str, start: Start, times: Array) -> Scaled:
        shape, decay, finite = self.shape, reaction.decay, np.isfinite(times)
        catalytic = wall == shape.catalytic
        mantissa, exponent = np.zeros(len(times)), np.zeros(len(times))
        if not (reaction.qc if catalytic else shape.absorbs):
            return Scaled(mantissa, exponent)
        if not catalytic and math.isinf(shape.qa) and start == (shape.absorbing_radius,):
            return Scaled(mantissa + 1, exponent)
        if reaction.slope >= self.steklov(decay) and self.catalysed:
            mantissa[~finite] = 0.0 if math.isinf(shape.absorption) and start == (shape.absorbing_radius,) else math.inf
        elif catalytic:
            mantissa[~finite] = self.steady(reaction.slope, decay, np.array([reaction.qc])).at(start)
        elif not self.bounded:
            mantissa[~finite] = self.steady(-1.0, decay, np.array([1 + self.steklov(decay)])).at(start) / (
                1 + self.steklov(decay) / shape.qa
            )
        else:
            finite[:] = True
        if finite.any():
            (kernel,) = self.lasting(
                -reaction.slope, decay, times[finite].max(), start, ["propagator" if catalytic else "absorption"]
            )
            # At the critical rate the two cancel exactly.
            kernel = (
                kernel._replace(decay=-decay) if reaction.slope == self.steklov(decay) and self.catalysed else kernel
            )
            mantissa[finite], exponent[finite] = accumulated(kernel, decay, times[finite], EVENT_POINTS[self.coarse])
            mantissa[finite] *= reaction.qc if catalytic else 1.0
        return Scaled(mantissa, exponent)

    def _density(self, reaction: Reaction, start: Start, times: Array) -> RadialDensity | DrivenDensity:
        if self._driven:
            return DrivenDensity(self._modes(reaction.slope), start, self.coarse)
        # The coarse twin takes another contour, so that the difference shows what rounding costs.
        offset = self.coarse / times.max()
        return RadialDensity(self.spectrum, reaction.slope, start, lambda slope: self.eigenvalue(slope) - offset)

    def densities(self, reaction: Reaction, start: Start, points: Array, times: Array) -> Scaled:
        mantissa, exponent = self._density(reaction, start, times).at(points[:, 0], times)
        return Scaled(mantissa, exponent - reaction.decay * times[:, None])

    def counts(self, reaction: Reaction, start: Start, region: tuple[float, float], times: Array) -> Scaled:
        mantissa, exponent = self._density(reaction, start, times).between(*region, times)
        return Scaled(mantissa, exponent - reaction.decay * times)
