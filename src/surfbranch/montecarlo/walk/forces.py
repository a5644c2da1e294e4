"""Steps under a potential V and a diffusivity factor k, from their formulas alone.

The generator is k (Laplacian + grad(phi) . grad), with phi = log(k) - V. A step picks an axis as usual, and then one of
its two ends with the odds that diffusion along that axis has. Its duration is divided by k, and shortened for the
drift. The bias goes as the square of the step over the length on which phi or k changes.
"""

import math
from typing import NamedTuple

from surfbranch.arrays import Array
from surfbranch.jit import inlined
from surfbranch.montecarlo.streams import Key, uniform
from surfbranch.montecarlo.walk.programs import evaluate
from surfbranch.montecarlo.walk.vectors import Vector, moved, scaled

# The spacing of a finite difference, over a step.
NUDGE = 1e-6


class Forces(NamedTuple):
    """The programs of V and k."""

    potential: Array
    factor: Array


@inlined
def pull_along(forces: Forces, x: Vector, way: Vector, radius: float) -> tuple[float, float]:
    """The slope of phi along a way, times the radius; and k."""
    ahead = moved(x, NUDGE * radius, way)
    k = evaluate(forces.factor, x)
    gain = evaluate(forces.factor, ahead) / k - 1 - evaluate(forces.potential, ahead) + evaluate(forces.potential, x)
    # A formula may be undefined just beyond a wall.
    return gain / NUDGE if abs(gain) < 1 else 0.0, k


@inlined
def steer(
    forces: Forces | None, dimension: int, x: Vector, way: Vector, radius: float, key: Key
) -> tuple[Vector, float]:
    """This way or its opposite, and the factor in the step's duration."""
    if forces is None:
        return way, 1.0
    pull, k = pull_along(forces, x, way, radius)
    sign = 1.0 if uniform(key) * (1 + math.exp(-pull)) < 1 else -1.0
    return scaled(sign, way), 1 / (k * (1 + pull * pull * dimension / (4 * dimension + 8)))
