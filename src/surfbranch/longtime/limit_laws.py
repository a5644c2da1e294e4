"""Limit laws of the population in each regime. Time is D t."""

import cmath
import math

import numpy as np
from numpy.polynomial import Chebyshev

from surfbranch.arrays import Array
from surfbranch.longtime.asymptotes import Asymptotes
from surfbranch.quadrature import gauss
from surfbranch.theory.curves import Curves


def conditional_law(side: Asymptotes, k_max: int) -> Array:
    """Subcritical: the limit of Q_k / survival, for k from 1 to k_max."""
    series, survival = side.far.distribution(np.arange(1, k_max + 1)), side.far.survival()
    return np.asarray(series.value(survival.exponent)[:, 0] / survival.mantissa[0])


def log_coefficient(side: Asymptotes) -> float:
    """Critical: c in amplitude / survival = t + c log t + constant.

    On the slow manifold u = A phi + A^2 psi, with phi the principal mode, A' = -alpha A^2 + beta A^3, and so
    c = -beta / alpha^2. Here psi is what remains of the response to the flux -phi^2 once its pole is taken out.
    """
    problem = side.problem
    medium, phi = problem.medium, problem.mode.profile.boundary
    left = medium.weights * problem.mode.left
    second, third = (problem.qc * float(problem.offspring.taylor(order, 1.0)) for order in (2, 3))
    shifts = gauss(12)[0] * 0.4 / medium.mixing_time
    responses = [medium.steady(problem.slope, problem.decay + p, -second * phi**2).boundary for p in shifts]
    overlap = Chebyshev.fit(shifts, shifts * (np.array(responses) @ (left * phi)), len(shifts) - 1)
    alpha = second * left @ phi**2
    beta = -2 * second * overlap.deriv()(0.0) + third * left @ phi**3
    return float(-beta / alpha**2)


def onset_time(side: Asymptotes, tolerance: float = 0.01) -> float:
    """Critical: the time from which the survival probability stays this close to its law, amplitude / t."""
    amplitude = side.amplitude("survival", None)
    times = np.geomspace(amplitude / 2, 1e5 * max(side.relaxation_time, amplitude), 400)
    fields = Curves(side.problem, side.founders, times).fields
    for _ in range(5):
        survival = Curves(side.problem, side.founders, times, fields).survival().value()
        last = np.flatnonzero(np.abs(survival * times / amplitude - 1) > tolerance)[-1]
        times = np.geomspace(times[last], times[last + 1], 400)
    return float(times[0])


class Martingale:
    """Supercritical: the law of W, the limit of N / N_1.

    1 - G_s from a tiny amplitude eps grows into 1 - E exp(-theta W), with theta = eps N_1(t). One solution therefore
    gives the Laplace transform along a whole ray of theta, and a ray in the left half plane inverts it. The two
    resolutions use different rays and amplitudes, so their difference also tests those choices.
    """

    def __init__(self, side: Asymptotes, coarse: bool) -> None:
        self.side = side
        self._log_amplitude = -32.0 if coarse else -37.0
        # Many founders make W nearly normal, and its transform then grows far into the left half plane.
        self._angle = math.pi / 2 + min(math.pi / 10, 2 * side.limit_deviation) * (1.2 if coarse else 1.0)

    def _deficit(self, radii: Array, angle: float) -> Array:
        side = self.side
        times = (np.log(radii / side.unit) - self._log_amplitude) / -side.problem.lambda0
        amplitude = cmath.rect(math.exp(self._log_amplitude), angle) if angle else math.exp(self._log_amplitude)
        solved = Curves(side.problem, side.founders, np.maximum(times, 0)).deficit(amplitude).value()
        return np.where(times > 0, solved, radii * np.exp(1j * angle))

    def laplace(self, theta: Array) -> Array:
        return 1 - self._deficit(theta, 0.0).real

    def density_and_tail(self, x: Array) -> Array:
        """The density at each x > 0 and the probability of exceeding it, along the first axis."""
        # The trapezoidal rule in log |theta| converges like exp(-2 pi (angle - pi / 2) / step).
        step = (self._angle - math.pi / 2) / 5
        radii = np.exp(np.arange(math.log(1e-13 / x.max()), math.log(36 / (-math.cos(self._angle) * x.min())), step))
        theta, deficit = radii * np.exp(1j * self._angle), self._deficit(radii, self._angle)
        waves = np.exp(np.outer(x, theta)) * step / math.pi
        limit = self.side.amplitude("survival", None)
        return np.array([(waves @ (theta * (limit - deficit))).imag, (waves @ deficit).imag])
