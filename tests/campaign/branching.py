"""The families of radial shapes with branching, where nothing has a closed form.

The reference is one spectral element across the shape and a stiff integrator. Its error is measured at a lower degree.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator
from scipy.special import eval_legendre, roots_jacobi

from campaign import draws, sizes
from campaign.case import RADIAL, Case, Physics, Request, Truth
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


def values_of(formula, radii):
    names = {"r": radii, "max": np.maximum} | {name: getattr(np, name) for name in ("sin", "exp", "cosh", "tanh")}
    with np.errstate(over="ignore"):
        return eval(formula.replace("^", "**"), names) + 0 * radii


def _element(axis, degree, physics):
    """Lobatto nodes, their volumes and masses, the weights of walls there, and the stiffness matrix."""
    x = np.concatenate([[-1], roots_jacobi(degree - 1, 1, 1)[0], [1]])
    legendre = eval_legendre(degree, x)
    derivative = legendre[:, None] / legendre / (x[:, None] - x + np.diag(np.full(len(x), np.inf))) * 2 / axis.width
    derivative -= np.diag(derivative.sum(axis=1))
    radii = axis.inner + axis.width * (x + 1) / 2
    radii[-1] = axis.outer
    volumes = axis.width / (degree * (degree + 1) * legendre**2) * radii ** (axis.dimension - 1)
    weights, factors = (
        np.exp(-values_of(physics.potential or "0", radii)),
        values_of(physics.diffusivity_factor or "1", radii),
    )
    stiffness = derivative.T @ ((volumes * weights * factors)[:, None] * derivative)
    return radii, volumes, volumes * weights, radii ** (axis.dimension - 1) * weights * factors, stiffness


def flux_of(law):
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
    radii, volumes, masses, areas, stiffness = _element(axis, degree, physics)
    source, sink = (0, -1) if axis.walls[0].factor else (-1, 0)
    qa, free = axis.walls[sink].qa, np.ones(len(radii), bool)
    if qa == math.inf:
        free[sink] = False
    else:
        stiffness[sink, sink] += qa * areas[sink]
    spread = -(stiffness / masses[:, None])[free][:, free] - physics.loss * np.eye(free.sum())
    flux, gain, count = flux_of(physics.offspring), qc * areas[source] / masses[source], len(CURVES)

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
            return volumes @ fields / volumes.sum()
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
        requests += _requests(rng, shape, axis, physics, exact.slope(physics) / physics.excess, lambda0)
    return Case(repr(shape), shape, RADIAL, shape.width, requests)


def forced(rng, number):
    """The rates are absolute, so that they owe nothing to the package. The critical rate has a closed form."""
    shape, axis = drawn_shape(rng, number, 1 + number % 3, (0.2, 0.9))
    formulas, requests = draws.landscape(rng, shape.inner, shape.width), []
    radii, _, masses, areas, stiffness = _element(axis, FINE[0], Physics(**formulas))
    source, sink = (0, -1) if axis.walls[0].factor else (-1, 0)
    resistance = _element(axis, 2 * FINE[0], Physics(**formulas))
    resistance = (resistance[1] / resistance[0] ** (axis.dimension - 1) / resistance[3]).sum()
    critical = 1 / (areas[source] * (resistance + 1 / (shape.qa * areas[sink])))
    requests.append(
        Request(Physics(qc=0.0, **formulas), None, [Truth("qc_crit", None, None, critical, 1e-12 * critical, 0)])
    )
    free = np.arange(len(radii)) != (sink % len(radii) if shape.qa == math.inf else -1)
    for _ in range(2):
        physics = draws.physics(rng, shape.width, lambda loss: critical, "active")
        qc = critical / physics.excess * draws.log_uniform(rng, 0.1, 3)
        physics, walls = physics._replace(ratio=None, qc=qc, **formulas), np.zeros(len(radii))
        walls[sink], walls[source] = np.nan_to_num(shape.qa, posinf=0), -qc * physics.excess
        matrix = (stiffness + np.diag(walls * areas)) / np.sqrt(np.outer(masses, masses))
        lambda0 = np.linalg.eigvalsh(matrix[free][:, free])[0] + physics.loss
        requests += _requests(rng, shape, axis, physics, qc, lambda0)
    return Case(f"{shape!r}, {formulas}", shape, RADIAL, shape.width, requests)


def _requests(rng, shape, axis, physics, qc, lambda0):
    latest = MOST_FOLDINGS / max(abs(lambda0), MOST_FOLDINGS / (draws.LATEST * shape.width**2))
    times = [draws.log_uniform(rng, EARLIEST * shape.width**2, latest) / physics.diffusivity for _ in range(4)]
    times = sorted(times)
    fine, coarse = (solved(axis, physics, qc, times, resolution) for resolution in (FINE, COARSE))
    for kind in draws.start_kinds(rng, 3):
        start = kind if kind in ("catalytic", "uniform") else drawn_radius(rng, kind, shape)
        yield compared(fine, coarse, physics, start, times, shape.width)


def compared(fine, coarse, physics, start, times, width, peak=0.0):
    """A request whose answers are those of `fine`, with errors from `coarse` and from the rounding of a `peak`."""
    values = fine(start)
    errors = 2 * np.abs(values - coarse(start)) + ROUNDING * (np.abs(values) + np.abs(fine("uniform")) + peak)
    answers = [
        ((*curve, t), float(values[i, j]), float(errors[i, j]))
        for i, curve in enumerate(CURVES)
        for j, t in enumerate(times)
    ]
    # Leaving out the decay of the sizes changes nothing, as they are 1e-24.
    return Request(physics, start, sized(answers, RADIAL, sizes.Scales(0.0, 0.0, (width / math.pi) ** 2), physics))
