"""A potential and a varying diffusivity. A particle's generator is D exp(V) div(k exp(-V) grad u)."""

from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.formula import Formula, parse_formula
from surfbranch.geometry.sampling import Cover, Extent, cover, place_text
from surfbranch.intervals import NARROW, bounds

# In kT. Beyond this, the weights of two places differ by more than a double can add.
MOST_RANGE = 36.0
MOST_CONTRAST = 1e6
# In V or log k, less than this is rounding.
NEGLIGIBLE = 1e-13
# By dimension, the boxes along each axis with which a check begins. It follows the worst so many of those in doubt.
FIRST_BOXES, MOST_BOXES = {1: 64, 2: 16, 3: 6}, 500
# A second difference over a tenth of the step falls a hundredfold where a formula is smooth, and tenfold at a kink.
STEPS, SMOOTH_FALL = np.geomspace(1e-3, 1e-8, 6), 50.0
# So many of the points at which the bounds fail are tested in that way.
SUSPECTS = 8
# Those that pass are left inside a cell of this share of the shape.
SPECK = 1e-4


class Landscape(NamedTuple):
    """The formulas take the shape's own coordinates. V is `potential` less `level`, so that exp(-V) has mean 1."""

    potential: Formula
    factor: Formula
    level: float
    depth: float
    """The range of V."""
    slowest: float
    """The least value of k."""
    speck: float
    """In a box this small, infinite bounds are those of a point like the zero of sin(r) / r, and hide nothing."""

    def energy(self, points: Array) -> Array:
        return self.potential(points) - self.level

    def weight(self, points: Array) -> Array:
        """The density at equilibrium, over its mean."""
        return np.exp(-self.energy(points))

    def conductivity(self, points: Array) -> Array:
        return self.factor(points) * self.weight(points)

    def hidden(self, low: Array, high: Array, narrow: float = NARROW) -> Array:
        """How much V and log k may change between the samples of the boxes with these corners."""
        formulas = self.potential, self.factor.then("log")
        total = sum((bounds(one, low, high, narrow).hidden for one in formulas if not one.constant), np.zeros(len(low)))
        return np.where(np.isinf(total) & ((high - low).max(axis=1) < self.speck), 0.0, total)


def _is_smooth(formula: Formula, point: Array, extent: Extent) -> bool:
    """Along lines through the point, and along those that leave it where it lies on a wall.

    Bounds cannot tell a kink or a pole from the harmless ones of max(0, x)^2 and sin(r) / r.
    """
    ways = np.random.default_rng(0).normal(size=(20, 1, len(point)))
    ways *= extent.size / np.linalg.norm(ways, axis=2, keepdims=True)
    noise = 1e-11 * np.abs(formula(extent.samples)).max()
    for offsets in ([-1, 0, 1], [0, 1, 2]):
        lines = point + ways * np.outer(STEPS, offsets).reshape(-1, 1)
        inside = extent.near(lines.reshape(-1, len(point)), 1e-10 * extent.size).reshape(len(ways), -1).all(axis=1)
        values = formula(lines[inside].reshape(-1, len(point))).reshape(-1, len(STEPS), 3)
        bends = np.abs(values @ [1, -2, 1]).max(axis=0, initial=0.0)
        if not np.isfinite(bends).all() or (bends[1:] > np.maximum(bends[:-1] / SMOOTH_FALL, noise)).all():
            return False
    return True


def _checked(given: Any, name: str, extent: Extent, positive: bool) -> tuple[Formula, Array, Cover]:
    """Also its values at the shape's samples, and then at the further points that its bounds call for."""
    formula = parse_formula(given, name, False, list(extent.coordinates)).with_coordinates(extent.coordinates)
    heading, judged = f'{name}: "{formula.text}"', formula.then("log") if positive else formula

    def values_at(points: Array) -> Array:
        values = formula(points)
        for point in points[~np.isfinite(values)]:
            raise InputError(f"{heading} is not finite at {place_text(point, extent.size)}")
        if positive and not MOST_CONTRAST * values.min() > np.abs(values).max():
            cause = f"must be positive, and at least {1 / MOST_CONTRAST:g} of its largest value"
            lowest = place_text(points[values.argmin()], extent.size)
            raise InputError(f"{heading} {cause}, but is {values.min():.3g} at {lowest}")
        return values

    values, dimension = values_at(extent.samples), extent.bounds.shape[1]
    counts = np.full(dimension, 1 if formula.constant else FIRST_BOXES[dimension])
    more = cover(lambda a, b: bounds(judged, a, b, kinks=True).hidden, extent, counts, NEGLIGIBLE, MOST_BOXES)
    for point in more.singular[:: 1 + len(more.singular) // SUSPECTS]:
        if not _is_smooth(formula, point, extent):
            place = place_text(point, extent.size)
            raise InputError(f"{heading} is not finite and smooth at {place}; round it off there, as with tanh")
    return formula, values_at(np.vstack([extent.samples, more.points])) if len(more.points) else values, more


def read_landscape(potential: Any, factor: Any, extent: Extent) -> Landscape | None:
    """None if the formulas change nothing."""
    potential, energies, more = _checked(0 if potential is None else potential, "potential", extent, False)
    factor, factors, others = _checked(1 if factor is None else factor, "diffusivity_factor", extent, True)
    if (depth := float(np.ptp(energies))) > MOST_RANGE:
        ends = np.vstack([extent.samples, more.points])[[energies.argmin(), energies.argmax()]]
        low, high = (place_text(point, extent.size) for point in ends)
        raise InputError(
            f'potential: "{potential.text}" rises by {depth:.3g} kT from {low} to {high}, and the limit is '
            f"{MOST_RANGE:g}; where no particle can go, put a reflecting wall instead"
        )
    if potential.constant and factor.constant and factors[0] == 1:
        return None
    level = energies.min() - np.log(np.exp(energies.min() - energies[: len(extent.samples)]).mean())
    speck = SPECK * extent.size * bool(len(more.singular) + len(others.singular))
    # These are rounded so that the last bits, which may differ between machines, do not change the results.
    return Landscape(potential, factor, *(float(f"{x:.9g}") for x in (level, depth, factors.min(), speck)))
