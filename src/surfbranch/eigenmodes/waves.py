"""Radial solutions of Laplacian w = k^2 w, launched from a wall with a given value and slope.

The three radial shapes differ only here. Results are divided by exp(k x), with x the distance from the wall, so that
nothing overflows. They need Re k >= 0, and lose digits when |k| is much below 1 / width.
"""

from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array

# Beyond |z| = 30, 16 terms of Hankel's series give every digit, faster than SciPy and with no upper limit on z.
HANKEL_RADIUS = 30.0
HANKEL_TERMS = 16
_j = np.arange(1, HANKEL_TERMS)
HANKEL = np.array([np.cumprod(np.r_[1.0, (4 * nu**2 - (2 * _j - 1) ** 2) / (8 * _j)]) for nu in (0, 1)])


class Wall(NamedTuple):
    """Where a wave starts, which way it runs (+1 is outward), and its value and slope along that way."""

    radius: float
    direction: float
    value: float
    slope: float


def robin_wall(radius: float, direction: float, rate: float) -> Wall:
    """The launch of a wave that is absorbed at this rate, which may be inf."""
    return Wall(radius, direction, 0.0, 1.0) if np.isinf(rate) else Wall(radius, direction, 1.0, rate)


def wave(
    dimension: int, wall: Wall, k: Array, x: Array | float, radius: Array | float | None = None
) -> tuple[Array, Array]:
    """The scaled value and slope at distance x from the wall.

    Give the radius there too if it may be tiny: as a difference it would lose its digits.
    """
    if np.ndim(x) == 0 and x == 0:
        return np.full_like(k, wall.value), np.full_like(k, wall.slope)
    radius = wall.radius + wall.direction * x if radius is None else radius
    if dimension == 2:
        return _cylinder_wave(wall, k, x, radius)
    sinh = -np.expm1(-2 * k * x) / 2
    cosh = 1 - sinh
    if dimension == 1:
        return wall.value * cosh + wall.slope * sinh / k, wall.value * k * sinh + wall.slope * cosh
    # r w obeys the equation of the interval.
    value, slope = wall.radius * wall.value, wall.radius * wall.slope + wall.direction * wall.value
    w = (value * cosh + slope * sinh / k) / radius
    return w, (value * k * sinh + slope * cosh - wall.direction * w) / radius


def fading_wave(dimension: int, k: Array, radius: Array | float) -> tuple[Array, Array]:
    """The value and the inward slope of the solution that vanishes far away, times exp(k radius)."""
    if dimension == 2:
        z = k * radius
        *_, k0, k1 = _scaled_bessel(z, np.abs(z) > HANKEL_RADIUS)
        return k0, k * k1
    value = np.ones_like(k) / radius ** (dimension // 2) + 0 * np.asarray(radius)
    return value, value * (k + (1 / radius if dimension == 3 else 0))


def harmonic(dimension: int, wall: Wall, x: Array | float, radius: Array | None = None) -> tuple[Array, Array]:
    """The value and slope of the wave with k = 0."""
    distance = np.asarray(x, dtype=float)
    if dimension == 1:
        return wall.value + wall.slope * distance, np.full_like(distance, wall.slope)
    stretch = wall.direction * distance / wall.radius
    ratio = 1 + stretch if radius is None else radius / wall.radius
    logarithm = np.where(stretch > -0.5, np.log1p(np.maximum(stretch, -0.5)), np.log(ratio))
    resistance = wall.direction * wall.radius * logarithm if dimension == 2 else distance / ratio
    return wall.value + wall.slope * resistance, wall.slope / ratio ** (dimension - 1)


def _cylinder_wave(wall: Wall, k: Array, x: Array | float, radius: Array | float) -> tuple[Array, Array]:
    # Where both arguments are large, the series of the growing solution may omit its decaying part: that is
    # only another choice of basis.
    both_large = np.abs(k) * np.minimum(radius, wall.radius) > HANKEL_RADIUS
    i0, i1, k0, k1 = _scaled_bessel(k * wall.radius, both_large)
    slope = wall.direction * wall.slope
    growing = wall.radius * (wall.value * k * k1 + slope * k0) * np.exp((wall.direction - 1) * k * x)
    decaying = wall.radius * (wall.value * k * i1 - slope * i0) * np.exp(-(wall.direction + 1) * k * x)
    i0, i1, k0, k1 = _scaled_bessel(k * radius, both_large)
    return growing * i0 + decaying * k0, wall.direction * k * (growing * i1 - decaying * k1)


def _scaled_bessel(z: Array, any_basis: Array) -> Array:
    """I_0, I_1 times exp(-z) and K_0, K_1 times exp(z)."""
    z, any_basis = np.broadcast_arrays(z, any_basis)
    large = any_basis | (z.real > HANKEL_RADIUS)
    result = np.empty((4, *z.shape), dtype=z.dtype)
    if large.any():
        far = z[large]
        powers = np.vander(1 / far, HANKEL_TERMS, increasing=True).T
        even, odd = HANKEL[:, ::2] @ powers[::2], HANKEL[:, 1::2] @ powers[1::2]
        result[:2, large] = (even - odd) / np.sqrt(2 * np.pi * far)
        result[2:, large] = (even + odd) * np.sqrt(np.pi / (2 * far))
    if not large.all():
        from scipy import special

        near = z[~large]
        i1 = special.ive(1, near) * (np.exp(-1j * near.imag) if z.dtype.kind == "c" else 1)
        k0, k1 = special.kve(0, near), special.kve(1, near)
        # The Wronskian gives I_0 without cancellation, and K_1 has no zeros here.
        result[:, ~large] = (1 / near - i1 * k0) / k1, i1, k0, k1
    return result
