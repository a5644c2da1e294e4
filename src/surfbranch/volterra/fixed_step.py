"""The paper's basic scheme: a product trapezoidal rule with a fixed step.

With p(t) = sqrt(t) propagator(t), its integral over step j is a_j = (sqrt t_(j+1) - sqrt t_j)(p_j + p_(j+1)), which is
shared equally between the flux at the step's two ends. It is kept for comparison: its error falls slowly with the
step, and grows with time.
"""

import math
from dataclasses import dataclass

import numpy as np

from surfbranch.arrays import Array, Scaled
from surfbranch.errors import AccuracyError, InputError
from surfbranch.geometry.shape import Start
from surfbranch.jit import compiled
from surfbranch.theory.medium import Span
from surfbranch.volterra.integral import IntegralEquation
from surfbranch.volterra.march import NEWTON_STEPS, NEWTON_TOLERANCE, Flux, remainder

MOST_STEPS = 200_000


@dataclass(frozen=True)
class FixedStepField:
    """y exp(-rate t) and its flux on the grid."""

    integral: IntegralEquation
    grid: Array
    values: Array
    flux: Array

    def boundary(self, times: Array) -> Array:
        return np.interp(times, self.grid, self.values)[:, None]

    def at(self, start: Start, times: Array) -> Scaled:
        values = self.values
        if start != "catalytic":
            early, late, free = _terms(self.integral, start, self.grid)
            values = free.copy()
            values[1:] += (np.convolve(early, self.flux[1:]) + np.convolve(late, self.flux[:-1]))[: len(early)]
        return Scaled(np.interp(times, self.grid, values), self.integral.equation.rate * times)


def _terms(integral: IntegralEquation, start: Start, grid: Array) -> tuple[Array, Array, Array]:
    """The halves of each a_j that go to the shorter and to the longer lag, and the free term, all tilted."""
    rate, step = integral.equation.rate, grid[1]
    p = np.exp(integral.propagator(start).log(grid) - (rate + integral.reaction.decay) * grid) * np.sqrt(grid)
    early = np.diff(np.sqrt(grid)) * (p[:-1] + p[1:] * math.exp(rate * step)) / 2
    return early, early * math.exp(-rate * step), integral.free(start, grid).value(rate * grid)


@compiled
def _march(early: Array, late: Array, flux: Flux, free: Array) -> tuple[Array, Array]:
    y, f = free.copy(), np.zeros(len(free), free.dtype)
    f[0] = flux.slope * y[0] + remainder(flux, 0, y[0])[0]
    for n in range(1, len(free)):
        past = free[n] + late[n - 1] * f[0]
        for j in range(1, n):
            past += (early[j] + late[j - 1]) * f[n - j]
        y[n] = y[n - 1]
        for _ in range(NEWTON_STEPS):
            rest, tangent = remainder(flux, n, y[n])
            change = (y[n] - past - early[0] * (flux.slope * y[n] + rest)) / (1 - early[0] * (flux.slope + tangent))
            y[n] -= change
            if abs(change) <= NEWTON_TOLERANCE * abs(y[n]):
                break
        f[n] = flux.slope * y[n] + remainder(flux, n, y[n])[0]
    return y, f


def fixed_step(integral: IntegralEquation, span: Span, step: float) -> FixedStepField:
    if integral.equation.lethal:
        raise InputError("the fixed-step scheme cannot start the extinction density of a law with zero offspring")
    if span.last / step > MOST_STEPS:
        raise InputError(f"the fixed-step scheme is limited to {MOST_STEPS} steps; raise solver.step or remove it")
    grid = step * np.arange(math.ceil(span.last / step) + 1.0)
    grid[0] = 1e-40 * step  # kernels and sources are defined for t > 0
    early, late, free = _terms(integral, "catalytic", grid)
    flux = integral.flux(grid, integral.equation.rate)
    if early[0] * flux.slope >= 1:
        raise AccuracyError("solver.step is too long for this catalytic rate; shorten it or remove it")
    return FixedStepField(integral, grid, *_march(early, late, flux, free))
