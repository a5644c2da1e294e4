"""When, and by which side, a diffusing particle leaves a ball or a layer on a round wall. Time is D t.

A layer lies between a `Wall`, which reacts at the rate slope / value, and a concentric surface `width` away from it.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy.special import ive

from surfbranch.arrays import Array
from surfbranch.eigenmodes.waves import Wall, harmonic, robin_wall, wave
from surfbranch.kernels.talbot import Transform, invert
from surfbranch.montecarlo.durations import Law, LogDensity, certain, tabulate_law
from surfbranch.quadrature import gauss

# In units of length^2: a particle covers a length before EARLY, or is still in a layer at LATE, once in 1e18.
EARLY, LATE = 1 / 200, 80.0
# Until this fraction of the shortest time scale, the density of a reaction from the wall is close to 1 / sqrt(t).
ONSET = 1e-6


def _log_density(transform: Transform) -> LogDensity:
    """Invert a function of k = sqrt(p). Where only rounding is left of the density, it is 0."""

    def log_density(times: Array) -> Array:
        density, error = invert(transform, times, 0.0, 0.0)
        return np.log(density, out=np.full_like(density, -np.inf), where=density > 16 * error)

    return log_density


@cache
def ball_law(dimension: int) -> Law:
    """The time from the centre of a unit ball to its surface."""
    order = dimension / 2 - 1

    def transform(k: Array) -> Array:
        return (k / 2) ** order * np.exp(-k.real) / (math.gamma(order + 1) * ive(order, k))

    def never(times: Array) -> Array:
        return np.full_like(times, -np.inf)

    # SciPy's Bessel functions fail for the huge k of the earliest times, where nothing arrives anyway.
    arrival = _log_density(transform)
    return tabulate_law([lambda times: arrival(np.maximum(times, EARLY / 2)), never], EARLY, LATE)


def _far_side(wall: Wall, width: float) -> Wall:
    return robin_wall(wall.radius + wall.direction * width, -wall.direction, math.inf)


@lru_cache(maxsize=256)
def layer_law(dimension: int, wall: Wall, width: float, depth: float) -> Law:
    """The time until a particle at this depth escapes from the layer (outcome 0) or reacts on the wall (outcome 1)."""
    if depth == 0 and wall.value == 0:
        masses, cubics = certain(0.0)
        return Law(masses[:, ::-1], cubics)
    far = _far_side(wall, width)

    def escape(k: Array) -> Array:
        return wave(dimension, wall, k, depth)[0] / wave(dimension, wall, k, width)[0] * np.exp(-k * (width - depth))

    def reaction(k: Array) -> Array:
        value, slope = wave(dimension, far, k, width)
        reached = wave(dimension, far, k, width - depth)[0] * np.exp(-k * depth)
        return wall.slope * reached / (wall.slope * value + wall.value * slope)

    shortest = 1 / max(1 / width, wall.slope, 1 / wall.radius if dimension > 1 else 0.0)
    first = EARLY * depth**2 if depth else ONSET * shortest**2
    return tabulate_law([_log_density(escape), _log_density(reaction)], first, LATE * width**2)


def escape_probability(dimension: int, wall: Wall, width: float, depths: Array) -> Array:
    return harmonic(dimension, wall, depths)[0] / harmonic(dimension, wall, width)[0]


def sojourn(dimension: int, wall: Wall, width: float, depths: Array, power: int = 0) -> Array:
    """The mean integral of r^power over the time in the layer, given each outcome (rows), from each depth (columns).

    Green's function is the product of the harmonic functions that start on the two sides, over their Wronskian.
    """
    far, (nodes, weights) = _far_side(wall, width), gauss(16)
    start = depths[:, None]
    z = np.hstack([start * nodes, start + (width - start) * nodes])
    measure = np.hstack([start * weights, (width - start) * weights])
    if dimension > 1:
        radii = wall.radius + wall.direction * z
        measure = measure * (radii / wall.radius) ** (dimension - 1) * radii**power

    def sides(depth: Array) -> Array:
        return np.array([harmonic(dimension, wall, depth)[0], harmonic(dimension, far, width - depth)[0]])

    value, slope = harmonic(dimension, far, width)
    green = sides(np.minimum(z, start))[0] * sides(np.maximum(z, start))[1] / (wall.slope * value + wall.value * slope)
    return (green * measure * sides(z)).sum(axis=-1) / sides(depths)
