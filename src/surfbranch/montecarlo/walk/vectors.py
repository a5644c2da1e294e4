"""Points and directions as triples, which compiled code keeps in registers. Unused coordinates are 0."""

import math

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.streams import Key, branch, uniform

Vector = tuple[float, float, float]

# Taylor's series of sin(a) / a and of cos(a) in a^2, which reach rounding for |a| up to pi / 4.
SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8))
COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8))


def in_space(points: Array | tuple[float, ...]) -> Array:
    """Pad the last axis to three coordinates."""
    array = np.asarray(points, dtype=float)
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, 3 - array.shape[-1])])


@inlined
def larger(a: float, b: float) -> float:
    """One instruction, where `max` takes several to care for NaN."""
    return a if a > b else b


@inlined
def smaller(a: float, b: float) -> float:
    return a if a < b else b


@inlined
def vector(array: Array) -> Vector:
    return array[0], array[1], array[2]


@inlined
def moved(x: Vector, length: float, way: Vector) -> Vector:
    return x[0] + length * way[0], x[1] + length * way[1], x[2] + length * way[2]


@inlined
def minus(x: Vector, y: Vector) -> Vector:
    return x[0] - y[0], x[1] - y[1], x[2] - y[2]


@inlined
def scaled(factor: float, x: Vector) -> Vector:
    return factor * x[0], factor * x[1], factor * x[2]


@inlined
def dot(x: Vector, y: Vector) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@inlined
def cross(x: Vector, y: Vector) -> Vector:
    return x[1] * y[2] - x[2] * y[1], x[2] * y[0] - x[0] * y[2], x[0] * y[1] - x[1] * y[0]


@inlined
def norm(x: Vector) -> float:
    return math.sqrt(dot(x, x))


@inlined
def polynomial(coefficients: Array, x: float) -> float:
    """Of an even number of terms. Its even and odd parts do not wait for each other."""
    even, odd = coefficients[-2], coefficients[-1]
    for n in range(len(coefficients) - 4, -1, -2):
        even, odd = even * (x * x) + coefficients[n], odd * (x * x) + coefficients[n + 1]
    return even + x * odd


@inlined
def direction(dimension: int, key: Key) -> Vector:
    """A uniform point on the unit sphere of this dimension."""
    u = uniform(key) - 0.5
    if dimension == 1:
        return math.copysign(1.0, u), 0.0, 0.0
    quarter = u * (math.pi / 2)
    x, y = polynomial(COSINE, quarter * quarter), quarter * polynomial(SINE, quarter * quarter)
    x, y = x * x - y * y, 2 * x * y
    x, y = x * x - y * y, 2 * x * y
    if dimension == 2:
        return x, y, 0.0
    z = 2 * uniform(branch(key, 1)) - 1
    ring = math.sqrt(1 - z * z)
    return ring * x, ring * y, z


@lean
def tilted(dimension: int, axis: Vector, angle: float, key: Key) -> Vector:
    """A uniform one of the unit vectors at this angle from the unit vector `axis`, in the plane or in space."""
    aside = cross(axis, (0.0, 0.0, direction(1, key)[0]) if dimension == 2 else direction(3, key))
    return moved(scaled(math.cos(angle), axis), math.sin(angle) / norm(aside), aside)


@lean
def wander(dimension: int, axis: Vector, clock: float, key: Key) -> Vector:
    """Where diffusion on the unit sphere takes a point in this time: exact on a circle, to second order in space."""
    if dimension == 1:
        return axis
    rayleigh = math.sqrt(-4 * clock * math.log(uniform(branch(key, 2))))
    share = direction(2, branch(key, 3))[0] if dimension == 2 else 1 / math.sqrt(1 + clock / 3)
    return tilted(dimension, axis, rayleigh * share, key)
