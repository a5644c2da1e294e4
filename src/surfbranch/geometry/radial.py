"""The three shapes in which only the distance from the centre matters."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Literal, Self

import numpy as np

from surfbranch.arrays import Array
from surfbranch.checks import checked_absorption, checked_real
from surfbranch.errors import InputError
from surfbranch.geometry.shape import Kind, Start, Stroke, WallSummary

# A start this close to a wall, relative to the wall's radius, differs from it only by rounding.
ROUNDING = 4e-16


@dataclass(frozen=True)
class Radial:
    """The region between two concentric walls. One is catalytic; the other absorbs at rate `qa`."""

    inner: float
    outer: float
    catalytic: Literal["inner", "outer"] = "inner"
    qa: float = math.inf

    dimension: ClassVar[int]
    unit_area: ClassVar[float]
    notes: ClassVar[tuple[str, ...]] = ()
    warnings: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "inner", checked_real("inner", self.inner))
        object.__setattr__(self, "outer", checked_real("outer", self.outer))
        object.__setattr__(self, "qa", checked_absorption("qa", self.qa))
        if self.dimension > 1 and self.inner <= 0:
            raise InputError(f"inner: {self.inner} must be positive")
        if self.inner >= self.outer:
            raise InputError(f"inner: {self.inner} must be smaller than outer ({self.outer})")
        if self.catalytic not in ("inner", "outer"):
            raise InputError(f'catalytic: {self.catalytic!r} must be "inner" or "outer"')

    @property
    def width(self) -> float:
        return self.outer - self.inner

    @property
    def size(self) -> float:
        return self.width if self.dimension == 1 else 2 * self.outer

    @property
    def catalytic_radius(self) -> float:
        return self.inner if self.catalytic == "inner" else self.outer

    @property
    def absorbing_radius(self) -> float:
        return self.outer if self.catalytic == "inner" else self.inner

    @property
    def absorbs(self) -> bool:
        return self.qa > 0

    @property
    def absorption(self) -> float:
        return self.qa

    @property
    def volume(self) -> float:
        d = self.dimension
        return self.unit_area * self.width * sum(self.inner**j * self.outer ** (d - 1 - j) for j in range(d)) / d

    def area(self, radius: float) -> float:
        return self.unit_area * radius ** (self.dimension - 1)

    def with_absorption(self, qa: float) -> Self:
        return replace(self, qa=qa)

    def locate(self, start: Start) -> Start:
        if isinstance(start, str):
            return start
        if len(start) not in (1, self.dimension):
            raise InputError(f"the start {start} has {len(start)} coordinates in {self.dimension} dimensions")
        radius = start[0] if len(start) == 1 else math.hypot(*start)
        for wall in (self.inner, self.outer):
            if abs(radius - wall) <= ROUNDING * abs(wall):
                return "catalytic" if wall == self.catalytic_radius else (wall,)
        if not self.inner < radius < self.outer:
            raise InputError(f"the start {radius} is outside the domain, which spans {self.inner} to {self.outer}")
        return (radius,)

    def region(self, given: Any) -> tuple[float, float]:
        radii = list(given) if isinstance(given, list | tuple | np.ndarray) else []
        if len(radii) != 2 or not all(isinstance(radius, Real) for radius in radii):
            raise InputError(f"the region {given!r} must be two radii, as in [{self.inner}, {self.outer}]")
        if not self.inner <= radii[0] < radii[1] <= self.outer:
            raise InputError(f"the region {radii} must be two increasing radii from {self.inner} to {self.outer}")
        return float(radii[0]), float(radii[1])

    def summary(self) -> list[WallSummary]:
        return [
            WallSummary(name, "catalytic", 0.0, 1.0, self.area(radius))
            if name == self.catalytic
            else WallSummary(name, "absorbing", self.qa, 0.0, self.area(radius))
            for name, radius in (("inner", self.inner), ("outer", self.outer))
        ]

    def strokes(self) -> list[Stroke]:
        other: Kind = "absorbing" if self.absorbs else "reflecting"
        return [
            Stroke("catalytic", self._wall(self.catalytic_radius)),
            Stroke(other, self._wall(self.absorbing_radius)),
        ]

    def _wall(self, radius: float) -> Array:
        angles = np.linspace(0, 2 * np.pi, 361)
        return radius * np.column_stack([np.cos(angles), np.sin(angles)])


class Interval(Radial):
    """The segment from `inner` to `outer`, or the slab between two parallel walls."""

    dimension = 1
    unit_area = 1.0

    def _wall(self, radius: float) -> Array:
        return np.array([[radius, -self.width / 2], [radius, self.width / 2]])


class Annulus(Radial):
    """The region between two concentric circles."""

    dimension = 2
    unit_area = 2 * math.pi


class Shell(Radial):
    """The region between two concentric spheres."""

    dimension = 3
    unit_area = 4 * math.pi
