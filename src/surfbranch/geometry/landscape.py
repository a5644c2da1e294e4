"""A potential and a varying diffusivity. A particle's generator is D exp(V) div(k exp(-V) grad u)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.formula import Formula
from surfbranch.geometry.piecewise import Piecewise, read_piecewise
from surfbranch.geometry.sampling import Extent, place_text
from surfbranch.intervals import NARROW, bounds

# In kT. Beyond this, the weights of two places differ by more than a double can add.
MOST_RANGE = 36.0
# The points at which bounds fail, though the formula is smooth, are left inside a cell of this share of the shape.
SPECK = 1e-4


class Landscape(NamedTuple):
    """The formulas take the shape's own coordinates. V is the potential less `level`, so that exp(-V) has mean 1.

    Where they differ between compartments, a method needs the compartment of each point, or of all.
    """

    potentials: Piecewise
    factors: Piecewise
    level: float
    depth: float
    """The range of V."""
    slowest: float
    """The least value of k."""
    speck: float
    """In a box this small, infinite bounds are those of a point like the zero of sin(r) / r, and hide nothing."""

    def within(self, compartment: int) -> "Landscape":
        return self._replace(potentials=self.potentials.within(compartment), factors=self.factors.within(compartment))

    @property
    def potential(self) -> Formula:
        return self.potentials.only

    @property
    def factor(self) -> Formula:
        return self.factors.only

    def energy(self, points: Array, compartments: Array | int | None = None) -> Array:
        return self.potentials(points, compartments) - self.level

    def weight(self, points: Array, compartments: Array | int | None = None) -> Array:
        """The density at equilibrium, over its mean."""
        return np.exp(-self.energy(points, compartments))

    def conductivity(self, points: Array, compartments: Array | int | None = None) -> Array:
        return self.factors(points, compartments) * self.weight(points, compartments)

    def hidden(self, low: Array, high: Array, narrow: float = NARROW) -> Array:
        """How much V and log k may change between the samples of the boxes with these corners, in one compartment."""
        formulas = self.potential, self.factor.then("log")
        total = sum((bounds(one, low, high, narrow).hidden for one in formulas if not one.constant), np.zeros(len(low)))
        return np.where(np.isinf(total) & ((high - low).max(axis=1) < self.speck), 0.0, total)


def rounded(number: float) -> float:
    """Without the last bits, which may differ between machines and must not change the results."""
    return float(f"{number:.9g}")


def read_landscape(potential: Any, factor: Any, extents: Sequence[Extent]) -> Landscape | None:
    """There is an extent for each compartment. None if the formulas change nothing."""
    potentials, energies = read_piecewise(0 if potential is None else potential, "potential", extents)
    factors, scales = read_piecewise(1 if factor is None else factor, "diffusivity_factor", extents, positive=True)
    size, lowest = max(extent.size for extent in extents), energies.values.min()
    if (depth := float(np.ptp(energies.values))) > MOST_RANGE:
        low, high = (place_text(energies.points[n], size) for n in (energies.values.argmin(), energies.values.argmax()))
        raise InputError(
            f'potential: "{potentials.text}" rises by {depth:.3g} kT from {low} to {high}, and the limit is '
            f"{MOST_RANGE:g}; where no particle can go, put a reflecting wall instead"
        )
    if potentials.constant and factors.constant and scales.values[0] == 1:
        return None
    level = lowest - np.log(np.exp(lowest - energies.values[energies.even]).mean())
    speck = SPECK * size * (energies.singular or scales.singular)
    return Landscape(potentials, factors, *map(rounded, (level, depth, scales.values.min(), speck)))
