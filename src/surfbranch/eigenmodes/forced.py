"""The spectrum of a radial shape with a potential or a varying diffusivity."""

import math
from collections.abc import Callable, MutableMapping
from functools import cache, cached_property, lru_cache

import numpy as np

from surfbranch.arrays import Array
from surfbranch.eigenmodes.cells import Path, State, resolve
from surfbranch.eigenmodes.radial import RadialSpectrum
from surfbranch.eigenmodes.waves import Wall
from surfbranch.errors import AccuracyError
from surfbranch.geometry.radial import Radial
from surfbranch.quadrature import composite, graded

# A root is bracketed on a scale of these multiples of 1 / length^2, and then in so many rounds of so many points.
SCALE = np.geomspace(1e-30, 1e30, 61)
ROUNDS, POINTS = 3, 32
# The second mode has faded to rounding after this many of the times in which it gains on the first.
FADED = 45.0
# Carrying a wave through a landscape leaves at least this relative error.
ROUNDING = 1e-11


class ForcedSpectrum(RadialSpectrum):
    def __init__(self, shape: Radial, known: MutableMapping[str, Array] | None = None) -> None:
        super().__init__(shape, known)
        self._path, self.symbol = lru_cache(16)(self._make_path), cache(self._symbol)  # type: ignore[method-assign]

    def _coefficients(self, radii: Array) -> tuple[Array, ...]:
        landscape, points = self.shape.landscape, radii.reshape(-1, 1)
        assert landscape
        weight, factor = (
            values.reshape(radii.shape) for values in (landscape.weight(points), landscape.factor(points))
        )
        return self.shape.unit_area * radii ** (self.shape.dimension - 1), weight, factor

    def _at(self, radii: Array) -> Array:
        """The area, the weight and the factor at single radii."""
        return np.array(self._coefficients(radii[:, None])[:3])[..., 0]

    @cached_property
    def _resistances(self) -> dict[float, float]:
        return {}

    @cached_property
    def _cells(self) -> tuple[Array, float]:
        assert self.shape.landscape
        return resolve(self._coefficients, self.shape.landscape.hidden, self.shape.core, self.shape.outer)

    @property
    def edges(self) -> Array:
        return self._cells[0]

    @property
    def noise(self) -> float:
        return max(ROUNDING, self._cells[1])

    def _make_path(self, origin: float, radii: tuple[float, ...], fewest: bool = False) -> tuple[Path, Array, Array]:
        """From a wall through some radii: also their places among its edges, and each edge's distance."""
        edges = self._cells[0] if fewest else self.edges
        edges = edges[(edges - origin) * (max(radii, key=lambda r: abs(r - origin)) - edges) > 0]
        edges, places = np.unique([*radii, origin, *edges], return_inverse=True)
        edges, places = (edges, places) if edges[0] == origin else (edges[::-1], len(edges) - 1 - places)
        path = Path(self._coefficients, edges, self._resistances)
        return path, places[: len(radii)], np.concatenate([[0.0], np.cumsum(path.lengths)])

    def _state(self, wall: Wall, k: Array, radius: float) -> State:
        flux = wall.slope * self.conductance(wall.radius)
        if radius == wall.radius:
            return State(*(np.full(k.shape, value, complex) for value in (wall.value, flux, 0, 0)))
        state = self._path(wall.radius, (radius,))[0].carry(k.ravel(), wall.value, flux, slice(-1, None))
        return State(*(part.reshape(k.shape) for part in state))

    def conductances(self, radii: Array) -> Array:
        return np.asarray(np.prod(self._at(radii), axis=0))

    def factor(self, radius: float) -> float:
        return float(self._at(np.array([radius]))[2, 0])

    def weight(self, radii: Array) -> Array:
        return np.asarray(self._at(radii)[1])

    def distance(self, first: float, second: float) -> float:
        if first == second:
            return 0.0
        walls = self.shape.core, self.shape.outer
        first, second = (first, second) if first in walls else (second, first)
        if first in walls:
            return float(self._path(first, (second,))[2][-1])
        return abs(self.distance(walls[0], first) - self.distance(walls[0], second))

    def wave(self, wall: Wall, k: Array, radius: float) -> tuple[Array, Array]:
        state = self._state(wall, k, radius)
        return state.value, state.flux / self.conductance(radius)

    def means(self, k: Array, opposite: Wall, slope: Array) -> tuple[Array, Array]:
        waves = self._state(self.wall, k, opposite.radius), self._state(opposite, k, self.wall.radius)
        return waves[0].integral / self.shape.volume, waves[1].integral / self.shape.volume

    def lingering(self, k: Array, opposite: Wall, radius: float) -> Array:
        """k^2 times the transform of the survival probability, times the determinant.

        As 1 less the chances to react, it would lose a small chance to be trapped for long.
        """
        toward, away = self._state(self.wall, k, radius), self._state(opposite, k, radius)
        return (toward.value * away.added + away.value * toward.added) / self.conductance(opposite.radius)

    def spreading(self, k: Array, robin: float, radius: float) -> Array:
        """The transform of the density from a uniform start, times the Wronskian, and without the weight."""
        toward, away = self._state(self.wall, k, radius), self._state(self.opposite(robin), k, radius)
        return (toward.value * away.integral + away.value * toward.integral) / self.shape.volume

    @cached_property
    def _across(self) -> tuple[Path, Array, Array]:
        return self._path(self.wall.radius, (self.shape.catalytic_radius,))

    @property
    def lengths(self) -> list[float]:
        """The shortest cell stands for the landscape, but for those that only resolve a tiny core."""
        lengths, core = self._across[0].lengths[:: int(self.wall.direction)], self.edges[1:] < 1e-2 * self.shape.outer
        own = lengths[~core if self.shape.solid else ...].min()
        return [length / math.sqrt(self.factor(self.shape.core)) for length in super().lengths] + [float(own)]

    @cached_property
    def crossing_time(self) -> float:
        return float(self._across[2][-1] / math.pi) ** 2

    def _solutions(self, p: Array) -> tuple[Array, Array]:
        """For real p: the wave's values at all edges, and its slope on the catalytic wall. Only moduli are scaled."""
        k, (path, _, distances) = np.sqrt(p.astype(complex)), self._across
        state = path.carry(k, self.wall.value, self.wall.slope * self.conductance(self.wall.radius), slice(None))
        phases = np.exp(1j * distances[:, None] * k.imag)
        slope = (state.flux[-1] * phases[-1]).real / self.conductance(self.shape.catalytic_radius)
        return (state.value * phases).real, slope

    def _symbol(self, p: float) -> float:
        values, slope = self._solutions(np.array([p]))
        return float(slope[0] / values[-1, 0])

    def _first_root(self, excess: Callable[[Array], tuple[Array, Array]], scale: Array, rounds: int) -> float:
        """`excess` gives a function, and whether each point is still below its first root."""
        for _ in range(rounds + 1):
            values, below = excess(points := scale)
            if below.all() or not (last := int(below.argmin())):
                raise AccuracyError("an eigenvalue lies beyond the range of a double; lower the barrier or the rates")
            scale = np.linspace(points[last - 1], points[last], POINTS)
        near = np.arange(-2, 2) + np.clip(last, 2, len(points) - 2)
        if not rounds or not (np.diff(values[near]) * (values[near[-1]] - values[near[0]]) > 0).all():
            return float(points[last - 1])
        # Inverse interpolation, by Lagrange's formula.
        f, x = values[near], points[near] - points[last]
        return float(
            points[last] + sum(x[i] * math.prod(f[j] / (f[j] - f[i]) for j in range(4) if j != i) for i in range(4))
        )

    def eigenvalue(self, slope: float) -> float:
        if not (sign := float(np.sign(self.symbol(0.0) - slope))):
            return 0.0

        def excess(size: Array) -> tuple[Array, Array]:
            values, slopes = self._solutions(-sign * size)
            difference = sign * (slopes - slope * values[-1])
            return difference, (difference > 0) & (values[1:] > 0).all(axis=0)

        return sign * self._first_root(excess, SCALE / self.crossing_time, ROUNDS + 1)

    def _gap(self, slope: float, eigenvalue: float) -> float:
        """A little less than the distance to the second eigenvalue, whose mode is the first to change sign."""

        def excess(gaps: Array) -> tuple[Array, Array]:
            values, slopes = self._solutions(-eigenvalue - gaps)
            changes = (np.diff(np.sign(values[1:]), axis=0) != 0).sum(axis=0)
            difference = slopes - slope * values[-1]
            # Just beyond the first eigenvalue, the difference is rounding.
            return difference, (difference < 1e-13 * np.abs(slope * values[-1])) & (changes < 2)

        scale = 1e-12 * max(abs(eigenvalue), 1e-6 / self.crossing_time) * 1.5 ** np.arange(120)
        return self._first_root(excess, scale, 0)

    @cached_property
    def mixing_time(self) -> float:
        if "mixing_time" not in self._known:
            self._known["mixing_time"] = np.array([1 / self._gap(0.0, self.eigenvalue(0.0))])
        return float(self._known["mixing_time"][0])

    def settled(self, robin: float, eigenvalue: float, distance: float) -> float:
        """A strong drift may leave the second mode a head start."""
        assert self.shape.landscape
        gap = self._gap(-robin, eigenvalue) if robin else 1 / self.mixing_time
        return max((FADED + self.shape.landscape.depth / 2) / gap, super().settled(robin, eigenvalue, distance))

    def _launched(self, wall: Wall, p: float, radii: Array, unit: float) -> Array:
        path, places, distances = self._path(wall.radius, (*radii.tolist(), unit))
        k, flux = np.sqrt(np.array([p], complex)), wall.slope * self.conductance(wall.radius)
        values = path.carry(k, wall.value, flux, places).value[:, 0] * np.exp(
            k * (distances[places] - distances[places[-1]])
        )
        return np.asarray((values[:-1] / values[-1]).real)

    def values(self, p: float, radii: Array, unit: float) -> Array:
        return self._launched(self.wall, p, radii, unit)

    def from_catalyst(self, p: float, slope: float, radii: Array) -> Array:
        return self._launched(self.opposite(-slope), p, radii, self.shape.catalytic_radius)

    @property
    def _panels(self) -> tuple[Array, int]:
        """The edges and the order of a rule that integrates a mode."""
        return self.edges, 10

    def rule(self, p: float, low: float = -math.inf, high: float = math.inf) -> tuple[Array, Array]:
        shape = self.shape
        steps = graded(math.sqrt(self.factor(shape.catalytic_radius) / max(p, 1 / self.crossing_time)), shape.width)
        edges, points = self._panels
        edges = np.clip([*edges, *(shape.catalytic_radius - self.wall.direction * steps)], shape.core, shape.outer)
        return composite(np.unique(np.clip(edges, low, high)), points)
