"""A potential and a varying diffusivity. A particle's generator is D exp(V) div(k exp(-V) grad u)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.formula import Formula, Step, parse_formula

# In kT. Beyond this, the weights of two places differ by more than a double can add.
MOST_RANGE = 36.0
MOST_CONTRAST = 1e6
# A singular point is looked for in this many rounds, each with so many trials in a ball a third as wide as the last.
ROUNDS, TRIALS = 22, 60
# A second difference over a tenth of the step falls a hundredfold where a formula is smooth, and tenfold at a kink.
STEP, SMOOTH_FALL = 1e-3, 50.0


class Landscape(NamedTuple):
    """The formulas take the shape's own coordinates. V is `potential` less `level`, so that exp(-V) has mean 1."""

    potential: Formula
    factor: Formula
    level: float
    depth: float
    """The range of V."""
    slowest: float
    """The least value of k."""

    def energy(self, points: Array) -> Array:
        return self.potential(points) - self.level

    def weight(self, points: Array) -> Array:
        """The density at equilibrium, over its mean."""
        return np.exp(-self.energy(points))

    def conductivity(self, points: Array) -> Array:
        return self.factor(points) * self.weight(points)


class Terrain(NamedTuple):
    """What a shape tells of itself, for its landscape to be checked."""

    samples: Array
    """Points all over it, the walls included."""
    contains: Callable[[Array], Array]
    coordinates: Mapping[str, Sequence[Step]]
    """The names that a formula may use, each in the shape's own coordinates."""


def _place(point: Array) -> str:
    text = ", ".join(f"{0.0 if abs(x) < 1e-9 * np.abs(point).max(initial=1e-3) else x:.6g}" for x in point)
    return text if len(point) == 1 else f"({text})"


def _nearest_zero(risk: Formula, terrain: Terrain) -> Iterator[Array]:
    """The point at which a part of a formula is closest to 0, unless it is far from it everywhere."""
    samples, random = terrain.samples, np.random.default_rng(0)
    values = np.nan_to_num(np.abs(risk(samples)))
    if values.min() > 0.1 * values.max() or not np.ptp(values):
        return
    point, radius = samples[values.argmin()], 0.05 * np.ptp(samples, axis=0).max()
    for _ in range(ROUNDS):
        trials = point + radius * random.normal(size=(TRIALS, len(point)))
        trials = np.vstack([point, trials[terrain.contains(trials)]])
        point, radius = trials[np.nan_to_num(np.abs(risk(trials))).argmin()], radius / 3
    yield point


def _is_smooth(formula: Formula, point: Array, terrain: Terrain) -> bool:
    """Along lines through the point, and along those that leave it where it lies on a wall."""
    ways = np.random.default_rng(0).normal(size=(20, 1, len(point)))
    ways *= STEP * np.ptp(terrain.samples, axis=0).max() / np.linalg.norm(ways, axis=2, keepdims=True)
    noise = 1e-11 * np.abs(formula(terrain.samples)).max()
    for offsets in ([-1, 0, 1], [0, 1, 2]):
        lines = point + ways * np.concatenate([offsets, np.divide(offsets, 10), np.divide(offsets, 100)])[:, None]
        lines = lines[terrain.contains(lines.reshape(-1, len(point))).reshape(len(ways), -1).all(axis=1)]
        bends = np.abs(formula(lines.reshape(-1, len(point))).reshape(-1, 3, 3) @ [1, -2, 1]).max(axis=0, initial=0.0)
        if not np.isfinite(bends).all() or (bends[1:] > np.maximum(bends[:-1] / SMOOTH_FALL, noise)).all():
            return False
    return True


def _checked(given: Any, name: str, terrain: Terrain, positive: bool) -> tuple[Formula, Array]:
    formula = parse_formula(given, name, False, list(terrain.coordinates)).with_coordinates(terrain.coordinates)
    heading, values = f'{name}: "{formula.text}"', formula(terrain.samples)
    for point in terrain.samples[~np.isfinite(values)]:
        raise InputError(f"{heading} is not finite at {_place(point)}")
    for point in (point for risk in formula.risks() for point in _nearest_zero(risk, terrain)):
        if not _is_smooth(formula, point, terrain):
            raise InputError(f"{heading} is not finite and smooth at {_place(point)}; round it off there, as with tanh")
    if positive:
        lowest = np.array([terrain.samples[values.argmin()], *_nearest_zero(formula, terrain)])
        for point in lowest[~(MOST_CONTRAST * formula(lowest) > np.abs(values).max())]:
            cause = f"must be positive, and at least {1 / MOST_CONTRAST:g} of its largest value"
            raise InputError(f"{heading} {cause}, but is {formula(point[None])[0]:.3g} at {_place(point)}")
    return formula, values


def read_landscape(potential: Any, factor: Any, terrain: Terrain) -> Landscape | None:
    """None if the formulas change nothing."""
    potential, energies = _checked(0 if potential is None else potential, "potential", terrain, False)
    factor, factors = _checked(1 if factor is None else factor, "diffusivity_factor", terrain, True)
    if (depth := float(np.ptp(energies))) > MOST_RANGE:
        low, high = (_place(terrain.samples[index]) for index in (energies.argmin(), energies.argmax()))
        raise InputError(
            f'potential: "{potential.text}" rises by {depth:.3g} kT from {low} to {high}, and the limit is '
            f"{MOST_RANGE:g}; where no particle can go, put a reflecting wall instead"
        )
    if potential.constant and factor.constant and factors[0] == 1:
        return None
    level = energies.min() - np.log(np.exp(energies.min() - energies).mean())
    # These are rounded so that the last bits, which may differ between machines, do not change the results.
    return Landscape(potential, factor, *(float(f"{x:.9g}") for x in (level, depth, factors.min())))
