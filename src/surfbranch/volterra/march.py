"""Solve y = free + weights @ flux(y) block by block, with Newton's method."""

from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.jit import compiled, helper, inlined

NEWTON_STEPS = 25
# Convergence is quadratic, so a step this small leaves an error below rounding.
NEWTON_TOLERANCE = 1e-9


class Flux(NamedTuple):
    """slope y + source + gain y - damping y^2 crowding(1 - damping y), with one entry per node in each array."""

    slope: float
    source: Array
    gain: Array
    damping: Array
    crowding: Array


class Operator(NamedTuple):
    """The weights off the diagonal, their sum in each row, and each row's whole sum."""

    weights: Array
    others: Array
    total: Array


@inlined
def remainder(flux: Flux, i: int, y: complex) -> tuple[complex, complex]:
    """The flux at node i less its `slope` term, and the derivative of that in y."""
    u = flux.damping[i] * y
    value = derivative = 0 * y
    for n in range(len(flux.crowding) - 1, -1, -1):
        value, derivative = value * (1 - u) + flux.crowding[n], derivative * (1 - u) + value
    return flux.source[i] + (flux.gain[i] - u * value) * y, flux.gain[i] - u * (2 * value - u * derivative)


@inlined
def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@helper
def _eliminate(system: Array) -> None:
    """Gaussian elimination on a matrix whose last column is the right-hand side, and then the solution."""
    size = len(system)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if _size(system[i, k]) > _size(system[pivot, k]):
                pivot = i
        if _size(system[pivot, k]) == 0:
            system[k, size] = np.nan
            return
        inverse = 1 / system[pivot, k]
        for j in range(k, size + 1):
            entry = system[pivot, j]
            system[pivot, j] = system[k, j]
            system[k, j] = entry * inverse
        for i in range(k + 1, size):
            factor = system[i, k]
            for j in range(k + 1, size + 1):
                system[i, j] -= factor * system[k, j]
    for k in range(size - 1, 0, -1):
        for i in range(k):
            system[i, size] -= system[i, k] * system[k, size]


@compiled
def march(operator: Operator, defect: Array, flux: Flux, free: Array, size: int) -> tuple[Array, Array]:
    """Return y and its flux at the nodes, with NaN from the first block at which Newton's method fails.

    Each row is written with differences of the flux, and `defect` = 1 - slope * total is given. At criticality it is
    then exactly 0, and rounding errors do not grow with time.
    """
    weights = operator.weights
    y, f = np.full(len(free), np.nan, free.dtype), np.zeros(len(free), free.dtype)
    system, past = np.empty((size, size + 1), free.dtype), np.empty(size, free.dtype)
    rest, tangent = np.empty(size, free.dtype), np.empty(size, free.dtype)
    for begin in range(0, len(free), size):
        for a in range(size):
            history = free[begin + a]
            for j in range(begin):
                history += weights[begin + a, j] * f[j]
            past[a] = history
            y[begin + a] = y[begin - 1] if begin and len(flux.crowding) else history
        converged = False
        for _ in range(NEWTON_STEPS + 1):
            for a in range(size):
                rest[a], tangent[a] = remainder(flux, begin + a, y[begin + a])
                f[begin + a] = flux.slope * y[begin + a] + rest[a]
            if converged:
                break
            for a in range(size):
                i = begin + a
                memory = past[a] - operator.others[i] * f[i]
                for b in range(size):
                    memory += weights[i, begin + b] * f[begin + b]
                    system[a, b] = -weights[i, begin + b] * (flux.slope + tangent[b])
                system[a, a] = operator.others[i] * (flux.slope + tangent[a])
                system[a, a] += defect[i] - operator.total[i] * tangent[a]
                system[a, size] = defect[i] * y[i] - operator.total[i] * rest[a] - memory
            _eliminate(system)
            converged = True
            for a in range(size):
                y[begin + a] -= system[a, size]
                if len(flux.crowding) and not _size(system[a, size]) <= NEWTON_TOLERANCE * _size(y[begin + a]):
                    converged = False
        if not converged:
            for a in range(size):
                y[begin + a] = np.nan
            break
    return y, f
