"""What a domain must provide for the quantities to be computed in it.

Time here is D t, a squared length, and rates are per unit of that time. Values on the catalytic boundary are arrays
whose last axis runs over its m quadrature points; a radial domain has m = 1. Every boundary condition is written
dy/dn = f * (slope * y + flux), with n the outward normal and f the local factor on q_c, so a positive slope breeds
and a negative one kills.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, get_args

from surfbranch.arrays import Array, Scaled
from surfbranch.geometry.shape import Start

Representation = Literal["auto", "neutral", "absorbing", "breeding"]
REPRESENTATIONS = get_args(Representation)


@dataclass(frozen=True)
class Options:
    """How a medium discretises its equations. Each kind of domain reads the fields that apply to it."""

    tolerance: float | None = None
    representation: Representation = "auto"
    step: float | None = None


class Reaction(NamedTuple):
    """The linear part of every equation of one model.

    `slope` is qc (mean offspring - 1). The model is exactly critical when `slope == medium.steklov(decay)`.
    """

    qc: float
    slope: float
    decay: float


class Demand(NamedTuple):
    """What a result needs resolved: the rates, the times from `time` to `until`, and the starts.

    With `source`, also the blob of particles around each start. With an `eigenvalue`, that is a result itself: the
    critical slope, or the principal one.
    """

    reaction: Reaction
    time: float = math.inf
    starts: tuple[Start, ...] = ()
    source: bool = False
    until: float = math.inf
    eigenvalue: Literal["", "critical", "principal"] = ""


class Span(NamedTuple):
    """The first and last positive times at which a field will be read."""

    first: float
    last: float


@dataclass(frozen=True)
class Equation:
    """y_t = Laplacian y - decay y, with y = amplitude at t = 0.

    `rate` is the long-time exponent of y, so z = y exp(-rate t) varies at most like a power of t. The flux is

        exp(rate t) (source(t) + gain(t) z) - y^2 crowding(1 - y).

    `source` and `gain` take positive times and return shape (len(t), m or 1); None stands for zero. `crowding`
    holds the coefficients of a polynomial, lowest first, and is empty in a linear equation. They are all positive,
    which keeps the flux accurate for any number of offspring.

    With `lethal` set, y instead starts as minus the time derivative of the field of that amplitude whose total flux
    at t = 0 is -lethal * amplitude. That is the rate at which the first particle dies childless.

    `floor` gives, at each time, the size of z below which the source is too noisy for relative accuracy.
    """

    amplitude: complex
    rate: float
    source: Callable[[Array], Array] | None = None
    gain: Callable[[Array], Array] | None = None
    crowding: tuple[float, ...] = ()
    lethal: float | None = None
    floor: Callable[[Array], Array] | None = None


class Field(Protocol):
    """The solution of an `Equation`, for times in (0, span.last]."""

    def boundary(self, times: Array) -> Array:
        """z on the catalytic boundary, with shape (len(times), m)."""

    def at(self, start: Start, times: Array) -> Scaled:
        """y at a starting point, or averaged over a starting distribution."""


class Profile(Protocol):
    """A function of position alone."""

    @property
    def boundary(self) -> Array:
        """Its values on the catalytic boundary, with shape (m,)."""

    def at(self, start: Start) -> float:
        """Its value at a starting point, or its average over a starting distribution."""


class Mode(NamedTuple):
    """A principal eigenpair of minus the generator. The profile is positive, with unit norm under exp(-V).

    The left mode has product 1 with it, and `integral` C_0. Without a flow the two are the same.
    """

    eigenvalue: float
    profile: Profile
    integral: float
    adjoint: Array | None = None
    spread: float | None = None
    """The integral of the profile, where that is not `integral`."""

    @property
    def left(self) -> Array:
        """The left mode on the catalytic boundary."""
        return self.profile.boundary if self.adjoint is None else self.adjoint


class Medium(Protocol):
    """Diffusion in one domain, at one resolution."""

    @property
    def weights(self) -> Array:
        """Quadrature weights of the catalytic boundary, times f and the local conductivity, with shape (m,)."""

    @property
    def catalysed(self) -> bool:
        """Whether any wall is catalytic. If none is, qc is 0, and the boundary is some stand-in inside the domain."""

    @property
    def bounded(self) -> bool:
        """If not, the spectrum is continuous from 0 up, and `eigenvalue` is 0 unless a mode lies below that."""

    @property
    def tolerance(self) -> float:
        """The relative error above which a result is refused."""

    @property
    def noise(self) -> float:
        """The relative error that the comparison with `coarser()` cannot see."""

    @property
    def misfit(self) -> tuple[float, float]:
        """How far the walls may lie from those of the user's file: over the size, and over the thinnest layer."""

    @property
    def floor(self) -> float:
        """The fraction of a field's natural size below which its early values have only absolute accuracy."""

    @property
    def erratic(self) -> bool:
        """Whether errors change sign from time to time and from place to place, as those of a mesh do.

        The twins may then agree by chance, and the errors of a large field reach the starts where it is small.
        """

    @property
    def mixing_time(self) -> float:
        """An upper bound, within a small factor, on the inverse gap between the first two Laplacian eigenvalues."""

    @property
    def crossing_time(self) -> float:
        """What the mixing time would be if no barrier or neck held particles back."""

    @property
    def coarse(self) -> bool:
        """Whether this is the less accurate of two twins."""

    @property
    def brief(self) -> bool:
        """Whether it holds only the early times of its demand. Its eigenvalues are then good as scales alone."""

    def coarser(self) -> "Medium":
        """A less accurate discretisation. The difference between the two is the error estimate."""

    def resolving(self, demand: Demand) -> "Medium":
        """The medium of this domain that sees the shortest length of a demand, or raise `AccuracyError`.

        Demands that need the same resolution get the same object.
        """

    def finer(self) -> "Medium":
        """A medium that sees the same lengths more accurately, or raise `AccuracyError`."""

    def beside(self, start: Start) -> Start:
        """A start nearby, where an `erratic` error is large if it passes through 0 at this one. Twins agree on it."""

    def contact(self, start: Start) -> tuple[float, float]:
        """At t = 0, the rate of absorption and the rate of catalytic events per unit qc. Either may be inf."""

    def steklov(self, p: float) -> float:
        """The slope at which the principal eigenvalue is -p, for p >= 0. Exactly 0 if p = 0 and nothing absorbs."""

    def eigenvalue(self, slope: float | Array) -> float:
        """`mode(slope).eigenvalue`, which may be cheaper alone."""

    def mode(self, slope: float | Array) -> Mode:
        """The principal Laplacian eigenpair. An array gives the slope at each boundary point."""

    def steady(self, slope: float | Array, p: float, flux: Array) -> Profile:
        """The solution of Laplacian y = p y with the given boundary flux, for p > -mode(slope).eigenvalue."""

    def evolve(self, reaction: Reaction, equation: Equation, span: Span) -> Field:
        """Solve an equation, or raise `AccuracyError`."""

    def events(self, reaction: Reaction, wall: str, start: Start, times: Array) -> Scaled:
        """The mean number of reactions on the walls of this name up to positive times, which may be inf."""

    def densities(self, reaction: Reaction, start: Start, points: Array, times: Array) -> Scaled:
        """The mean number of particles per unit volume, with shape (len(times), len(points)), for positive times."""

    def counts(self, reaction: Reaction, start: Start, region: Any, times: Array) -> Scaled:
        """The mean number of particles in a region, as `Shape.region` returns it, for positive times."""
