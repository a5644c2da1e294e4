"""Polynomials on a simplex, given by their values on an even lattice."""

from functools import cache
from itertools import product

import numpy as np

from surfbranch.arrays import Array


@cache
def _indices(dimension: int, degree: int) -> Array:
    return np.array([index for index in product(range(degree + 1), repeat=dimension + 1) if sum(index) == degree])


def lattice(dimension: int, degree: int) -> Array:
    """The barycentric coordinates of the lattice points."""
    return _indices(dimension, degree) / degree


def cardinals(degree: int, weights: Array) -> Array:
    """The polynomials that are 1 at one lattice point and 0 at the others. They replace the last axis of `weights`."""
    steps = np.arange(degree)
    factors = np.ones((*weights.shape, degree + 1), dtype=weights.dtype)
    factors[..., 1:] = np.cumprod((degree * weights[..., None] - steps) / (steps + 1), axis=-1)
    indices = _indices(weights.shape[-1] - 1, degree)
    values = factors[..., 0, indices[:, 0]]
    for corner in range(1, weights.shape[-1]):
        values *= factors[..., corner, indices[:, corner]]
    return values


def slopes(degree: int, weights: Array, direction: Array) -> Array:
    """The derivatives of `cardinals` along a barycentric direction, by a complex step."""
    return cardinals(degree, weights + 1e-30j * direction).imag * 1e30
