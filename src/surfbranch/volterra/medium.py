"""The `Medium` of a radial shape."""

import math
from collections.abc import MutableMapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.eigenmodes.radial import RadialProfile, RadialSpectrum
from surfbranch.errors import AccuracyError
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Start
from surfbranch.geometry.starts import start_label
from surfbranch.kernels.density import RadialDensity
from surfbranch.kernels.radial import Name, RadialKernels
from surfbranch.kernels.table import Kernel
from surfbranch.theory.medium import Demand, Equation, Field, Mode, Options, Reaction, Span

# Results are refused above this relative error; they are typically a thousand times better.
TOLERANCE = 1e-6
ROUNDING = 1e-13


class RadialMedium:
    """`known` holds the eigenvalues and kernel tables computed so far, so that stages can hand them on."""

    def __init__(self, shape: Radial, options: Options, known: MutableMapping[str, Array] | None = None) -> None:
        self.shape, self.options = shape, options
        self.known = {} if known is None else known
        self.spectrum = RadialSpectrum(shape, self.known)
        self.weights = np.array([shape.area(shape.catalytic_radius)])
        self.tolerance = math.inf if options.step else options.tolerance or TOLERANCE
        self.mixing_time = (shape.width / math.pi) ** 2
        self.floor = 1e-30
        self.noise = ROUNDING
        self.coarse = self.brief = self.erratic = False

    def coarser(self) -> "RadialMedium":
        twin = copy(self)
        twin.coarse = True
        twin.options = replace(self.options, step=self.options.step and 2 * self.options.step)
        return twin

    def resolving(self, demand: Demand) -> "RadialMedium":
        """Kernels and panels adapt to every length by themselves."""
        return self

    def finer(self) -> "RadialMedium":
        raise AccuracyError("the kernels are as accurate as doubles allow")

    def beside(self, start: Start) -> Start:
        return start

    def contact(self, start: Start) -> tuple[float, float]:
        shape = self.shape
        if start == "uniform":
            return shape.qa * shape.area(shape.absorbing_radius) / shape.volume, self.weights[0] / shape.volume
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
        eigenvalue = self.eigenvalue(slope)
        return Mode(eigenvalue, *self.spectrum.normalised(-eigenvalue))

    def steady(self, slope: float | Array, p: float, flux: Array) -> RadialProfile:
        return RadialProfile(self.spectrum, p, (flux / (self.steklov(p) - slope)).item())

    def kernels(self, robin: float, start: Start, names: Sequence[Name]) -> list[Kernel]:
        keys = {name: f"{name}/{float(robin) + 0.0!r}/{start_label(start)}" for name in names}
        missing = [name for name in names if keys[name] not in self.known]
        if missing:
            tables = RadialKernels(self.spectrum, robin, start, self.eigenvalue(-robin)).tables(missing)
            self.known.update({keys[name]: table.pack() for name, table in tables.items()})
        kernels = [Kernel.unpack(self.known[keys[name]]) for name in names]
        if start == "catalytic":
            self.noise = max(self.noise, *(kernel.error for kernel in kernels))
        elif self.coarse:
            # A start near a wall has noisier kernels. The twins differ by that noise, and no other start pays for it.
            return [kernel.magnified(2 * kernel.error) for kernel in kernels]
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
        # These load numba, which the jobs of the earlier stages do without.
        from surfbranch.volterra.collocation import COARSE, FINE, collocate
        from surfbranch.volterra.fixed_step import fixed_step
        from surfbranch.volterra.integral import IntegralEquation

        robin = self._robin(reaction, equation)
        integral = IntegralEquation(equation, reaction, robin, partial(self.kernels, robin))
        if self.options.step:
            return fixed_step(integral, span, self.options.step)
        return collocate(integral, span, COARSE if self.coarse else FINE, self.steklov)

    def _density(self, reaction: Reaction, start: Start, times: Array) -> RadialDensity:
        # The coarse twin takes another contour, so that the difference shows what rounding costs.
        offset = self.coarse / times.max()
        return RadialDensity(self.spectrum, reaction.slope, start, lambda slope: self.eigenvalue(slope) - offset)

    def densities(self, reaction: Reaction, start: Start, points: Array, times: Array) -> Scaled:
        mantissa, exponent = self._density(reaction, start, times).at(points[:, 0], times)
        return Scaled(mantissa, exponent - reaction.decay * times[:, None])

    def counts(self, reaction: Reaction, start: Start, region: tuple[float, float], times: Array) -> Scaled:
        mantissa, exponent = self._density(reaction, start, times).between(*region, times)
        return Scaled(mantissa, exponent - reaction.decay * times)
