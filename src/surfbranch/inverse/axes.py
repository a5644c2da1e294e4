"""The coordinates in which a number is sought. A step of 1 is a large change, and every bound is at a finite place."""

import math
from typing import NamedTuple

from surfbranch.errors import InputError
from surfbranch.inverse.family import Family

# A search strays by at most this many steps from the first guess, which for a rate is a factor of a million.
REACH = math.log(1e6)
# In natural units: below the first, a rate is sought on a linear scale, and above the second a qa on that of 1 / qa.
SLOW, FAST = 0.1, 30.0
# A step of a coordinate as a fraction of the domain's size, and of an angle in degrees.
LENGTH_STEP, ANGLE_STEP = 0.1, 20.0
ROUNDING = 1e-12


class Axis(NamedTuple):
    """position = log((x + offset) / (1 + x / ceiling)), or with a unit x / unit, or its asinh if the axis is `wide`."""

    guess: float
    offset: float = 0.0
    ceiling: float = math.inf
    unit: float = 0.0
    wide: bool = False

    def position(self, x: float) -> float:
        if self.unit:
            return math.asinh(x / self.unit) if self.wide else x / self.unit
        return math.log(self.ceiling if math.isinf(x) else (x + self.offset) / (1 + x / self.ceiling))

    def number(self, position: float) -> float:
        if position == self.position(self.guess):
            return self.guess
        if self.unit:
            return self.unit * (math.sinh(position) if self.wide else position)
        if (room := 1 - (power := math.exp(position)) / self.ceiling) < ROUNDING:
            return math.inf
        return 0.0 if power < self.offset * (1 + ROUNDING) else (power - self.offset) / room

    def slope(self, position: float) -> float:
        """Of the number over its position."""
        x = self.number(position)
        return math.hypot(self.unit, x * self.wide) or (x + self.offset) * (1 + x / self.ceiling) / (
            1 - self.offset / self.ceiling
        )

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the most that the number can be."""
        return -math.inf if self.unit else 0.0, math.inf

    @property
    def attains(self) -> tuple[bool, bool]:
        """Whether those are values like any other."""
        return self.offset > 0, self.ceiling < math.inf

    @property
    def bounds(self) -> tuple[float, float]:
        start = self.position(self.guess)
        low = math.log(self.offset) if self.attains[0] else start - REACH
        return low, math.log(self.ceiling) if self.attains[1] else start + REACH


def rate_axis(guess: float, natural: float, endless: bool = False) -> Axis:
    ceiling = max(FAST * natural, 10 * guess if guess < math.inf else 0.0) if endless else math.inf
    return Axis(guess, SLOW * min(natural, guess or math.inf), ceiling)


def axis_of(family: Family, key: str, guess: float) -> Axis:
    shape = family.domain.shape
    # Nothing is known of a parameter's sign or size but the guess.
    if key.startswith("parameters."):
        return Axis(guess, unit=abs(guess) or 1.0, wide=True)
    name = next(step for step in reversed(key.split(".")) if not step.isdigit())
    if name in ("qc", "qa"):
        return rate_axis(guess, 1 / shape.size, endless=name == "qa")
    if name == "decay":
        return rate_axis(guess, family.value("diffusivity") / shape.size**2)
    if name == "permeability":
        return rate_axis(guess, family.value("diffusivity") / shape.size, endless=True)
    radial = name in ("inner", "outer", "at") and shape.dimension > 1
    if math.isinf(guess) or (radial and guess == 0):
        raise InputError(f'"{key}" needs a first guess that is positive and finite')
    if radial or name in ("diffusivity", "factor", "radius", "semi_axes"):
        return Axis(guess)
    return Axis(guess, unit=ANGLE_STEP if name.startswith("angle") else LENGTH_STEP * shape.size)


def unit_of(family: Family, key: str, x: float) -> float:
    """A large change of this number, from this finite value."""
    try:
        axis = axis_of(family, key, x)
    except InputError:
        return family.domain.shape.size
    return axis.slope(axis.position(x))
