"""The spectrum of a radial shape with a flow or membranes.

A radial flow is the potential -drive, and a membrane is a resistance. Waves here are u exp(drive / 2), with the drive
counted from the wall that they leave: these stay within the range of a double, and u itself may not.
"""

import math
from collections.abc import MutableMapping, Sequence
from functools import cached_property, lru_cache, partial
from itertools import pairwise

import numpy as np

from surfbranch.arrays import Array
from surfbranch.eigenmodes.cells import State, resolve
from surfbranch.eigenmodes.forced import ForcedSpectrum
from surfbranch.eigenmodes.waves import Wall
from surfbranch.errors import AccuracyError
from surfbranch.geometry.radial import Radial

# The integral of |v| / (D k) across the shape. A wave grows by the exponential of half of it.
MOST_PECLET = 1200.0
# The most radians that a mode turns in a cell, so that its zeros show at the edges. Beside a membrane, fewer.
CELL_TURN, MEMBRANE_TURN = 2.0, 1.4
# A Gauss rule of so many points integrates the square of one that turns this far.
PANEL_POINTS, PANEL_TURN = 20, 14.0
# Where |k| is this many times the drift, a wave needs only the cells that resolve the formulas.
OUTRUNS = 14.0
# The most radians that one turns across the shape, and those by which the highest outruns the drift.
MOST_TURN, SPARE_TURN = 1500.0, 4 * math.pi
# Below this over the crossing time, a wave is linear in p.
LEAST = 1e-270
# What stands for a positive rate below the range of a double.
UNDERFLOW = 1e-320
STEPS = 250


class DrivenSpectrum(ForcedSpectrum):
    def __init__(self, shape: Radial, known: MutableMapping[str, Array] | None = None) -> None:
        super().__init__(shape, known)
        self._path = lru_cache(12)(self._make_path)
        self._latest: tuple[object, Sequence[Array]] = None, ()

    def _coefficients(self, radii: Array) -> tuple[Array, ...]:
        shape, points = self.shape, radii.reshape(-1, 1)
        landscape, flow = shape.landscape, shape.transport.flow
        sides = shape.compartment(radii.mean(axis=-1).reshape(-1, 1)).repeat(radii.shape[-1])
        weight, factor = (
            (landscape.weight(points, sides), landscape.factors(points, sides))
            if landscape
            else np.ones((2, len(points)))
        )
        parts = [weight, factor, *([flow(points, sides)[:, 0] / factor] if flow else [])]
        return shape.unit_area * radii ** (shape.dimension - 1), *(part.reshape(radii.shape) for part in parts)

    @cached_property
    def _resistances(self) -> dict[float, float]:
        shape, resistances = self.shape, {}
        for n, (at, permeability, _) in enumerate(shape.membranes):
            sides = shape.landscape.weight(np.full((2, 1), at), np.array([n, n + 1])) if shape.landscape else np.ones(2)
            resistances[at] = shape.transport.diffusivity / (permeability * shape.area(at) * math.sqrt(sides.prod()))
        return resistances

    def _hidden(self, compartment: int, low: Array, high: Array) -> Array:
        landscape, flow = self.shape.landscape, self.shape.transport.flow
        hidden = landscape.within(compartment).hidden(low, high) if landscape else np.zeros(len(low))
        if not flow:
            return hidden
        reach = (high - low)[:, 0] / (landscape.slowest if landscape else 1.0)
        return np.asarray(hidden + reach * flow.within(compartment).hidden(low, high))

    @cached_property
    def _survey(self) -> tuple[Array, float, Array, Array]:
        """The cells that resolve the formulas: their edges, rounding error, lengths and largest drifts.

        The drift is v / (2 D sqrt(k)). A mode whose eigenvalue is above its square is a wave there.
        """
        ends = enumerate(pairwise((self.shape.core, *self.shape.radii[1:])))
        parts = [resolve(self._coefficients, partial(self._hidden, n), *span) for n, span in ends]
        edges = np.unique(np.concatenate([edges for edges, _ in parts]))
        _, _, factor, *flow = self._coefficients(np.linspace(edges[:-1], edges[1:], 33, axis=1))
        speeds = np.abs(flow[0]) if flow else 0 * factor
        if (peclet := np.trapezoid(speeds, dx=1 / 32) @ np.diff(edges)) > MOST_PECLET:
            raise AccuracyError(
                f"flow: its Peclet number, the integral of |v| / (D k) across the shape, is {peclet:.4g}, and the "
                f"solver's limit is {MOST_PECLET:g}; slow the flow down, or shorten the shape"
            )
        lengths = np.trapezoid(factor**-0.5, dx=1 / 32) * np.diff(edges)
        return edges, max(noise for _, noise in parts), lengths, (speeds * np.sqrt(factor)).max(axis=1) / 2

    @cached_property
    def peclet(self) -> float:
        """A little more than the integral of |v| / (D k)."""
        *_, lengths, drifts = self._survey
        return float(2 * drifts @ lengths)

    @cached_property
    def ceiling(self) -> float:
        """An eigenvalue above which the modes are waves across the whole shape, and no longer held in parts of it."""
        *_, lengths, drifts = self._survey
        # A jet that carries a particle no further than it would diffuse holds no mode back.
        order = np.argsort(-drifts)
        fastest = drifts[order][np.cumsum((drifts * lengths)[order]) > 1].max(initial=0.0)
        depth = self.shape.landscape.depth if self.shape.landscape else 0.0
        turn = SPARE_TURN * (1 + len(self.shape.membranes) / 2) + depth
        return float((min(fastest * lengths.sum(), MOST_TURN) + turn) / lengths.sum()) ** 2

    @cached_property
    def _cells(self) -> tuple[Array, float]:
        # An eigenvalue is a difference of two squares of the Peclet number.
        return self._survey[0], max(self._survey[1], 4e-15 * self.peclet**2)

    def _divided(self, turns: Array | float) -> Array:
        edges, _, lengths, drifts = self._survey
        counts = np.ceil(np.maximum(drifts, math.sqrt(self.ceiling)) * lengths / turns).astype(int)
        return np.unique(np.concatenate([*map(np.linspace, edges[:-1], edges[1:], counts + 1)]))

    @cached_property
    def edges(self) -> Array:
        beside = np.isin(self._survey[0], list(self._resistances))
        return self._divided(np.where(beside[:-1] | beside[1:], MEMBRANE_TURN, CELL_TURN))

    @cached_property
    def _panels(self) -> tuple[Array, int]:
        return self._divided(PANEL_TURN), PANEL_POINTS

    @property
    def lengths(self) -> list[float]:
        """Also those over which a membrane lets particles through."""
        radii = np.array([[np.nextafter(at, -math.inf), at] for at in self._resistances]).reshape(-1, 2)
        area, weight, factor = self._at(radii.ravel())
        reaches = (area * weight * np.sqrt(factor)).reshape(-1, 2).min(axis=1) * list(self._resistances.values())
        return super().lengths + reaches.tolist()

    def waves(self, wall: Wall, k: Array, radii: Array) -> tuple[State, Array, Array]:
        """At several radii, along the first axis: the state, the distance from the wall, and the drive from there."""
        ends = (*radii.tolist(), *self.edges[[1, -2]].tolist() * bool((radii == wall.radius).all()))
        path, places, distances = self._path(wall.radius, ends)
        states, fast = np.empty((4, len(radii), len(k)), complex), np.abs(k) > OUTRUNS * self._survey[3].max()
        for fewest in {*fast.tolist()}:
            own, stops, _ = self._path(wall.radius, ends, True) if fewest else (path, places, None)
            flux = wall.slope * self.conductance(wall.radius)
            states[..., fast == fewest] = own.carry(k[fast == fewest], wall.value, flux, stops[: len(radii)])
        places = places[: len(radii), None]
        return State(*states), distances[places], np.append(0.0, np.cumsum(path.drives))[places]

    def _state(self, wall: Wall, k: Array, radius: float) -> State:
        if radius == wall.radius:
            return super()._state(wall, k, radius)
        # A transform asks for one wave several times.
        if (key := (wall, radius, k.tobytes())) != self._latest[0]:
            self._latest = key, self.waves(wall, k.ravel(), np.array([radius]))[0]
        return State(*(part.reshape(k.shape) for part in self._latest[1]))

    def drive(self, radius: float) -> float:
        """Counted from the absorbing wall."""
        return 0.0 if radius == self.wall.radius else float(self._path(self.wall.radius, (radius,))[0].drives.sum())

    def values(self, p: float, radii: Array, unit: float) -> Array:
        k = np.sqrt(np.array([p], complex))
        state, distances, drives = self.waves(self.wall, k, np.append(radii, unit))
        with np.errstate(divide="ignore"):
            logs = np.log(state.value) + k * distances - drives / 2
        return np.asarray(np.exp(logs[:-1, 0] - logs[-1, 0]).real)

    def _symbol(self, p: float) -> float:
        return super()._symbol(p) or UNDERFLOW * bool(p or self.shape.absorbs)

    def _sturm(self, slope: float, rates: Array) -> tuple[Array, Array]:
        """The number of eigenvalues below each rate, and a smooth function whose roots they are."""
        values, slopes = self._solutions(-rates)
        excess = slopes - slope * values[-1]
        return np.diff(np.vstack([values[:1] < -math.inf, values[1:] < 0, excess < 0]), axis=0).sum(axis=0), excess

    def eigenvalues(self, slope: float, orders: Array | None = None) -> Array:
        """Those of these orders, or all below the ceiling. Each keeps its digits, however small it is."""
        sizes = np.geomspace(LEAST, 1e30, 31 if self.peclet > 30 else 4) / self.crossing_time
        points = 8 if orders is not None else 8 + round(2 * math.sqrt(self.ceiling * self.crossing_time))
        rates = np.unique([*-sizes, *sizes[sizes < self.ceiling], *np.linspace(0, 1, points) ** 2 * self.ceiling])
        counts, excess = self._sturm(slope, rates)
        orders = np.arange(max(counts[-1], 2)) if orders is None else orders
        if counts[0] or counts[-1] <= orders[-1]:
            raise AccuracyError("an eigenvalue lies beyond the range of a double; lower the barrier or the rates")
        brackets = np.searchsorted(np.maximum.accumulate(counts), orders, "right") + np.array([[-1], [0]])
        ends, counts, excess, moved = rates[brackets], counts[brackets], excess[brackets], np.full(len(orders), -1)
        roots, pending = ends.mean(axis=0), np.arange(len(orders))
        widths = np.full((3, len(orders)), math.inf)
        for step in range(STEPS):
            (low, high), (below, above) = ends[:, pending], excess[:, pending]
            small, large = np.sort(np.abs([low, high]), axis=0)
            alone, wide = np.diff(counts[:, pending], axis=0)[0] == 1, large > 2 * small
            with np.errstate(all="ignore"):
                shares = np.array([above, -below]) / (above - below)
                secant = np.where(small > 0, low + (high - low) * shares[1], low * shares[0] + high * shares[1])
            middle = np.where(wide, np.sign(low + high) * np.sqrt(small) * np.sqrt(large), (low + high) / 2)
            # Under a flow the function may be so far from linear that the secant creeps.
            brisk, widths[step % 3, pending] = high - low < widths[step % 3, pending] / 2, high - low
            tried = np.where((alone & ~wide & brisk) | (small == 0), secant, middle)
            going = (high - low > 4e-16 * large) & (small > 0)
            roots[pending] = np.where(np.isfinite(tried), tried, middle)
            if not len(pending := pending[going]):
                return roots
            # A step of a few roundings closes the bracket once the secant has found the root.
            margin = 2e-16 * large[going]
            tried = np.clip(roots[pending], low[going] + margin, high[going] - margin)
            count, value = self._sturm(slope, tried)
            side = (count > orders[pending]).astype(int)
            # The Illinois rule: an end that stays twice counts half.
            excess[1 - side, pending] /= 1 + (side == moved[pending]) * (alone & ~wide)[going]
            ends[side, pending], counts[side, pending], excess[side, pending] = tried, count, value
            moved[pending] = side
        raise AccuracyError("the search for an eigenvalue under this flow or these membranes did not converge")

    def eigenvalue(self, slope: float) -> float:
        if not (sign := float(np.sign(self.symbol(0.0) - slope))):
            return 0.0
        return sign * max(abs(float(self.eigenvalues(slope, np.zeros(1, int))[0])), UNDERFLOW)
