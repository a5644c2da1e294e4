"""The family of radial shapes with branching, where nothing has a closed form.

The reference is one spectral element across the shape and a stiff integrator. Its error is measured at a lower degree.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator
from scipy.special import eval_legendre, roots_jacobi

from campaign import draws, sizes
from campaign.case import RADIAL, Case, Request
from campaign.disguises import sized
from campaign.products import Product
from campaign.rounds import drawn_radius, drawn_shape

CURVES = [("survival", None), ("extinction_density", None)]
CURVES += [(quantity, k) for quantity in ("probability", "moment") for k in (1, 2, 3)]
# The degree and the integrator's tolerance. Nearer to the rounding of the stiffness, the integrator stalls.
FINE, COARSE = (44, 1e-11), (34, 1e-10)
# One element resolves neither earlier times, in squared widths, nor more e-foldings of the mean.
EARLIEST, MOST_FOLDINGS = 3e-3, 10.0
# A mode that falls by more e-foldings across the shape drowns in the rounding of its peak, and the integrator stalls.
STEEPEST = 6.0
# The stiffness magnifies rounding, which both degrees may share by chance.
ROUNDING = 5e-10


def _element(axis, degree):
    """Lobatto nodes, their masses, and the stiffness matrix."""
    x = np.concatenate([[-1], roots_jacobi(degree - 1, 1, 1)[0], [1]])
    legendre = eval_legendre(degree, x)
    derivative = legendre[:, None] / legendre / (x[:, None] - x + np.diag(np.full(len(x), np.inf))) * 2 / axis.width
    derivative -= np.diag(derivative.sum(axis=1))
    radii = axis.inner + axis.width * (x + 1) / 2
    radii[-1] = axis.outer
    masses = axis.width / (degree * (degree + 1) * legendre**2) * radii ** (axis.dimension - 1)
    return radii, masses, derivative.T @ (masses[:, None] * derivative)


def _flux(law):
    """The flux of each of the `CURVES` over qc, from their values on the wall: the series of h(G) - G."""
    h = Polynomial([law.get(count, 0.0) for count in range(max(law) + 1)])
    lost, *slopes = (1 - h(Polynomial([1, -1])), *(h.deriv(order) for order in (1, 2, 3)))
    m1, m2, m3 = (slope(1.0) for slope in slopes)

    def flux(wall):
        u, j, q1, q2, q3, n1, n2, n3 = wall
        h1, h2, h3 = (slope(1 - u) for slope in slopes)
        probabilities = [h1 * q1, h1 * q2 + h2 * q1**2 / 2, h1 * q3 + h2 * q1 * q2 + h3 * q1**3 / 6]
        moments = [m1 * n1, m1 * n2 + m2 * n1**2, m1 * n3 + 3 * m2 * n1 * n2 + m3 * n1**3]
        return np.array([lost(u), h1 * j, *probabilities, *moments]) - wall

    return flux


def solved(axis, physics, qc, times, resolution):
    """A function from a start to the `CURVES`, with shape (curves, times)."""
    degree, tolerance = resolution
    radii, masses, stiffness = _element(axis, degree)
    source, sink = (0, -1) if axis.walls[0].factor else (-1, 0)
    qa, free, areas = axis.walls[sink].qa, np.ones(len(radii), bool), radii ** (axis.dimension - 1)
    if qa == math.inf:
        free[sink] = False
    else:
        stiffness[sink, sink] += qa * areas[sink]
    spread = -(stiffness / masses[:, None])[free][:, free] - physics.loss * np.eye(free.sum())
    flux, gain, count = _flux(physics.offspring), qc * areas[source] / masses[source], len(CURVES)

    def change(_, state):
        fields = state.reshape(count, -1)
        result = fields @ spread.T
        result[:, source] += gain * flux(fields[:, source])
        return result.ravel()

    def jacobian(_, state):
        matrix, walls = np.kron(np.eye(count), spread), np.arange(len(state)).reshape(count, -1)[:, source]
        probes = state[walls, None] + 1e-30j * np.eye(count)
        matrix[np.ix_(walls, walls)] += gain * flux(probes).imag / 1e-30
        return matrix

    initial = np.outer([1.0, 0, 1, 0, 0, 1, 1, 1], np.ones(free.sum()))
    # J_0 starts as the rate of loss of survival. In units of the squared width it is as large as the other fields.
    initial[1] = -change(0, initial.ravel())[: free.sum()] * axis.width**2
    scaled = physics.diffusivity * np.array(times)
    options = {"jac": jacobian, "rtol": tolerance, "atol": tolerance / 10}
    result = solve_ivp(change, (0, scaled[-1]), initial.ravel(), "LSODA", scaled, **options)
    assert result.success, result.message
    fields = np.zeros((count, len(radii), len(times)))
    fields[:, free] = result.y.reshape(count, -1, len(times))
    fields[1] *= physics.diffusivity / axis.width**2

    def read(start):
        if start == "uniform":
            return masses @ fields / masses.sum()
        weights = 1 / eval_legendre(degree, 2 * (radii - axis.inner) / axis.width - 1)
        return BarycentricInterpolator(radii, fields, axis=1, wi=weights)(
            radii[source] if start == "catalytic" else start
        )

    return read


def branching(rng, number):
    shape, axis = drawn_shape(rng, number, 1 + number % 3, (0.2, 0.9))
    exact, requests = Product([axis], RADIAL), []
    for _ in range(2):
        while True:
            physics = draws.physics(rng, shape.width, exact.critical_slope, "active")
            lambda0 = exact.lambda0(physics)
            if physics.loss - lambda0 < (STEEPEST / shape.width) ** 2:
                break
        latest = MOST_FOLDINGS / max(abs(lambda0), MOST_FOLDINGS / (draws.LATEST * shape.width**2))
        times = [draws.log_uniform(rng, EARLIEST * shape.width**2, latest) / physics.diffusivity for _ in range(4)]
        times, qc = sorted(times), exact.slope(physics) / physics.excess
        fine, coarse = (solved(axis, physics, qc, times, resolution) for resolution in (FINE, COARSE))
        # Leaving out the decay of the sizes changes nothing, as they are 1e-24.
        scales = sizes.Scales(0.0, 0.0, exact.mixing_time)
        for kind in draws.start_kinds(rng, 3):
            start = kind if kind in ("catalytic", "uniform") else drawn_radius(rng, kind, shape)
            values = fine(start)
            errors = 2 * np.abs(values - coarse(start)) + ROUNDING * (np.abs(values) + np.abs(fine("uniform")))
            answers = [
                ((*curve, t), float(values[i, j]), float(errors[i, j]))
                for i, curve in enumerate(CURVES)
                for j, t in enumerate(times)
            ]
            requests.append(Request(physics, start, sized(answers, RADIAL, scales, physics)))
    return Case(repr(shape), shape, RADIAL, shape.width, requests)
