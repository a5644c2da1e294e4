"""The three shapes in which only the distance from the centre matters."""

import math
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from surfbranch.arrays import Array
from surfbranch.checks import checked_absorption, checked_permeability, checked_real, is_formula
from surfbranch.errors import InputError
from surfbranch.formula import substituted
from surfbranch.geometry import entries
from surfbranch.geometry.landscape import Landscape, read_landscape
from surfbranch.geometry.piecewise import parsed
from surfbranch.geometry.sampling import Extent
from surfbranch.geometry.shape import NO_CATALYST, Kind, Start, Stroke, WallSummary, leak_warning
from surfbranch.geometry.transport import FlowField, GivenFlow, Transport, read_flow

# A start this close to a wall, relative to the wall's radius, differs from it only by rounding.
ROUNDING = 4e-16
# To the solver, a solid disk or ball has a reflecting core of this relative radius. The effect goes as its square.
CORE = 1e-9
# Pictures of open space reach this many radii from the centre.
SHOWN = 5.0
SAMPLES = 4001
OUTFLOW = "outflow"


class Membrane(NamedTuple):
    at: float
    permeability: float
    """A speed."""
    name: str = ""
    """`inside(name)` is true below it."""


def _read_membrane(given: Any, place: str) -> Membrane:
    spec = entries.mapping(given._asdict() if isinstance(given, Membrane) else given, place, Membrane._fields, ("at",))
    return Membrane(
        checked_real(f"{place}.at", spec["at"]), checked_permeability(place, spec), str(spec.get("name", ""))
    )


def _between(low: float, high: float, radii: Array, gap: float) -> Array:
    return ((low - gap <= radii) & (radii <= high + gap))[:, 0]


@dataclass(frozen=True)
class Radial:
    """The region between two concentric walls. One is catalytic; the other absorbs at rate `qa`.

    There is no wall at `outer = inf`, nor at `inner = 0` in a disk or a ball. `qa` may be a formula, or "outflow".
    Each of the `membranes` is written as in a study, such as {"at": 0.5, "permeability": 2}.
    """

    inner: float
    outer: float
    catalytic: Literal["inner", "outer"] = "inner"
    qa: float = math.inf
    membranes: tuple[Membrane, ...] = ()
    """In ascending order. The compartments are numbered from the inner wall."""
    profile: str = field(default="", init=False, repr=False)
    """What `qa` was given as, if that is no number. `with_transport` then sets `qa`."""
    landscape: Landscape | None = field(default=None, init=False, repr=False)
    transport: Transport = field(default=Transport(), init=False, repr=False)
    length: float = field(default=1.0, init=False, repr=False, compare=False)
    """What stands for the radius of a half line, which has no length of its own."""

    dimension: ClassVar[int]
    unit_area: ClassVar[float]
    notes: ClassVar[tuple[str, ...]] = ()
    warnings: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "inner", checked_real("inner", self.inner))
        object.__setattr__(self, "outer", checked_real("outer", self.outer, finite=False))
        if is_formula(self.qa):
            vars(self).update(profile=str(self.qa).strip(), qa=1.0)
        object.__setattr__(self, "qa", checked_absorption("qa", self.qa))
        if self.dimension > 1 and self.inner < 0:
            raise InputError(f"inner: {self.inner} must be positive, or 0 for a solid shape")
        if self.solid and not self.bounded:
            raise InputError("inner: with inner 0 and outer inf there is no wall at all; give one of them a radius")
        if self.inner >= self.outer:
            raise InputError(f"inner: {self.inner} must be smaller than outer ({self.outer})")
        if self.catalytic not in ("inner", "outer"):
            raise InputError(f'catalytic: {self.catalytic!r} must be "inner" or "outer"')
        given = enumerate(entries.sequence(self.membranes, "membranes"))
        vars(self)["membranes"] = tuple(sorted(_read_membrane(spec, f"membranes[{n}]") for n, spec in given))
        for low, high in pairwise(self.radii):
            if not low < high:
                span = f"between inner ({self.inner}) and outer ({self.outer})"
                raise InputError(f"membranes: each must lie at a radius of its own, {span}")
        if self.membranes and not self.bounded:
            raise InputError("membranes: they need a bounded domain; give `outer` a finite value")

    def __repr__(self) -> str:
        membranes = f", membranes={[one._asdict() for one in self.membranes]}" * bool(self.membranes)
        walls = f"inner={self.inner}, outer={self.outer}, catalytic={self.catalytic!r}, qa={self.profile or self.qa!r}"
        return f"{type(self).__name__}({walls}{membranes})"

    @property
    def radii(self) -> tuple[float, ...]:
        """The ends of the compartments."""
        return self.inner, *(membrane.at for membrane in self.membranes), self.outer

    def compartment(self, points: Array) -> Array:
        """For radii of shape (n, 1). One on a membrane counts as beyond it."""
        return np.searchsorted(self.radii[1:-1], points[:, 0], side="right")

    @property
    def has_membrane(self) -> bool:
        return bool(self.membranes)

    @property
    def needs_transport(self) -> bool:
        return bool(self.membranes or self.profile)

    @property
    def profiles(self) -> tuple[str, ...]:
        return (self.profile,) * bool(self.profile)

    @property
    def width(self) -> float:
        return self.outer - self.core

    @property
    def solid(self) -> bool:
        return self.dimension > 1 and self.inner == 0

    @property
    def bounded(self) -> bool:
        return self.outer < math.inf

    @property
    def core(self) -> float:
        return CORE * self.outer if self.solid else self.inner

    @property
    def wall_names(self) -> dict[str, bool]:
        return dict.fromkeys(["inner"] * (not self.solid) + ["outer"] * self.bounded, True)

    @property
    def catalysed(self) -> bool:
        return self.catalytic in self.wall_names

    @property
    def size(self) -> float:
        if not self.bounded:
            return 2 * SHOWN * (self.inner if self.dimension > 1 else self.length)
        return self.width if self.dimension == 1 else 2 * self.outer

    @property
    def catalytic_radius(self) -> float:
        return self.core if self.catalytic == "inner" else self.outer

    @property
    def absorbing_radius(self) -> float:
        return self.outer if self.catalytic == "inner" else self.core

    @property
    def absorbs(self) -> bool:
        return self.absorption > 0

    @property
    def absorption(self) -> float:
        return self.qa if set(self.wall_names) - {self.catalytic} else 0.0

    @property
    def volume(self) -> float:
        d = self.dimension
        return (
            self.unit_area
            * (self.outer - self.inner)
            * sum(self.inner**j * self.outer ** (d - 1 - j) for j in range(d))
            / d
        )

    def area(self, radius: float) -> float:
        return self.unit_area * radius ** (self.dimension - 1)

    def with_absorption(self, qa: float) -> Self:
        vars(shape := copy(self)).update(qa=checked_absorption("qa", qa), profile="")
        return shape

    def sized_for(self, qc: float, decay: float, starts: Iterable[Start]) -> Self:
        if self.bounded or self.dimension > 1:
            return self
        rate = max(qc, math.sqrt(decay), self.absorption if self.absorption < math.inf else 0.0)
        lengths = [start[0] - self.inner for start in starts if not isinstance(start, str)]
        vars(shape := copy(self))["length"] = max([rate and 1 / rate, *lengths]) or 1.0
        return shape

    def extents(self) -> list[Extent]:
        """One for each compartment. In an interval, r is another name for x."""
        ends = *self.radii[:-1], self.outer if self.bounded else self.inner + self.size
        coordinates = {"r": ("x",), "x": ("x",)} if self.dimension == 1 else {"r": ("r",)}
        extents = []
        for n, (low, high) in enumerate(pairwise(ends)):
            samples = np.linspace(low, high, max(9, round(SAMPLES * (high - low) / (ends[-1] - ends[0]))))[:, None]
            names = frozenset(membrane.name.lower() for membrane in self.membranes[n:] if membrane.name)
            extents.append(Extent(samples[[0, -1]], samples, partial(_between, low, high), coordinates, names))
        return extents

    def with_landscape(self, potential: Any, factor: Any) -> Self:
        vars(shape := copy(self))["landscape"] = read_landscape(potential, factor, self.extents())
        if shape.landscape and not self.bounded:
            raise InputError("potential and diffusivity_factor need a bounded domain; give `outer` a finite value")
        return shape

    def with_transport(self, flow: GivenFlow, diffusivity: float, parameters: Mapping[str, float]) -> Self:
        if isinstance(flow, FlowField):
            raise InputError("flow.field: only a mesh from a file has fields; give a formula for the radial speed")
        moving = None if flow is None else read_flow(flow, self.extents(), diffusivity)
        if moving and not self.bounded:
            raise InputError("flow: it needs a bounded domain; give `outer` a finite value")
        wall, side = np.array([[self.absorbing_radius]]), len(self.membranes) * (self.catalytic == "inner")
        name = "outer" if self.catalytic == "inner" else "inner"
        outward = moving(wall, side).item() * (1 if name == "outer" else -1) if moving else 0.0
        qa, warnings = self.qa, []
        if self.profile.lower() == OUTFLOW:
            qa = max(outward, 0.0) / (self.landscape.factors(wall, side).item() if self.landscape else 1.0)
            if not qa and (moving or flow is None):
                warnings.append(f"the {name} wall is an outflow, but no flow leaves through it, so it reflects")
        elif self.profile:
            formula = parsed(substituted(self.profile, parameters, "qa"), "qa", self.extents())[side]
            qa = checked_absorption(f'qa, from "{self.profile}"', formula(wall).item())
        if moving and not qa and name in self.wall_names and outward > 1e-9 * moving.speed:
            warnings.append(leak_warning(f"the {name} wall", f"{wall.item():g}", f"qa: {OUTFLOW}"))
        transport = Transport(moving, diffusivity if self.membranes else 1.0)
        vars(shape := copy(self)).update(qa=qa, transport=transport, warnings=tuple(warnings))
        return shape

    def locate(self, start: Start) -> Start:
        if start == "catalytic" and not self.catalysed:
            raise InputError(NO_CATALYST)
        if start == "uniform" and not self.bounded:
            raise InputError(
                'the start "uniform" has no meaning in open space, whose volume is infinite; give a radius'
            )
        if isinstance(start, str):
            return start
        if len(start) not in (1, self.dimension):
            raise InputError(f"the start {start} has {len(start)} coordinates in {self.dimension} dimensions")
        radius = start[0] if len(start) == 1 else math.hypot(*start)
        if self.solid and 0 <= radius <= self.core:
            return (self.core,)
        if any(abs(radius - one.at) <= ROUNDING * abs(one.at) for one in self.membranes if one.permeability < math.inf):
            raise InputError(f"the start {radius} lies on a membrane; move it a little to one side")
        for wall in (getattr(self, name) for name in self.wall_names):
            if abs(radius - wall) <= ROUNDING * abs(wall):
                return "catalytic" if wall == self.catalytic_radius else (wall,)
        if not self.inner < radius < self.outer:
            raise InputError(f"the start {radius} is outside the domain, which spans {self.inner} to {self.outer}")
        return (radius,)

    def region(self, given: Any) -> tuple[float, float]:
        radii = list(given) if isinstance(given, list | tuple | np.ndarray) else []
        if len(radii) != 2 or not all(isinstance(radius, Real) for radius in radii):
            raise InputError(f"the region {given!r} must be two radii, as in [{self.inner}, {self.outer}]")
        if radii[1] == math.inf:
            raise InputError(f"the region {radii} must end; beyond it lies the mean less its count")
        if not self.inner <= radii[0] < radii[1] <= self.outer:
            raise InputError(f"the region {radii} must be two increasing radii from {self.inner} to {self.outer}")
        return float(radii[0]), float(radii[1])

    def summary(self) -> list[WallSummary]:
        return [
            WallSummary(name, "catalytic", 0.0, 1.0, self.area(radius))
            if name == self.catalytic
            else WallSummary(name, "absorbing", self.qa, 0.0, self.area(radius))
            for name, radius in ((name, getattr(self, name)) for name in self.wall_names)
        ] + [
            WallSummary(name or f"membranes[{n}]", "membrane", 0.0, 0.0, self.area(at), permeability=permeability)
            for n, (at, permeability, name) in enumerate(self.membranes)
        ]

    def strokes(self) -> list[Stroke]:
        other: Kind = "absorbing" if self.absorbs else "reflecting"
        kinds: dict[str, Kind] = {name: "catalytic" if name == self.catalytic else other for name in self.wall_names}
        walls = [Stroke(kind, self._wall(getattr(self, name))) for name, kind in kinds.items()]
        return walls + [Stroke("membrane", self._wall(membrane.at)) for membrane in self.membranes]

    def _wall(self, radius: float) -> Array:
        angles = np.linspace(0, 2 * np.pi, 361)
        return radius * np.column_stack([np.cos(angles), np.sin(angles)])


class Interval(Radial):
    """The segment from `inner` to `outer`, or the slab between two parallel walls."""

    dimension = 1
    unit_area = 1.0

    def _wall(self, radius: float) -> Array:
        return np.array([[radius, -self.size / 2], [radius, self.size / 2]])


class Annulus(Radial):
    """The region between two concentric circles."""

    dimension = 2
    unit_area = 2 * math.pi


class Shell(Radial):
    """The region between two concentric spheres."""

    dimension = 3
    unit_area = 4 * math.pi
