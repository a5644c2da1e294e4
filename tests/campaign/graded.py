"""A reference for radial shapes with narrow features. It is told where they are, and grades its elements to them.

The unknowns are slopes, in units that make the stiffness 1, so that thin elements cost no digits. The modes of the mass
matrix then evolve by Radau's collocation. Lengths are in units of the shape's width.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import brentq
from scipy.special import roots_jacobi

from campaign.branching import CURVES, flux_of, values_of

# The distances of the elements' edges from a feature, in its widths.
STEPS = np.concatenate([[0], np.arange(0.25, 3, 0.25), 3 * 1.6 ** np.arange(30)])
# The first step in time, the ratio of each to the time before it, and the most e-foldings in one.
FIRST, GROWTH, FOLDINGS = 1e-13, 0.5, 0.7


def integrals(nodes, places, start):
    """The rows that integrate the polynomial through some nodes from `start` to each place."""
    series = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    return legendre.legval(places, legendre.legint(series, lbnd=start)).T


class Elements:
    """A feature is a centre, a width, and the halvings towards the centre. `points` is the order in space and time."""

    def __init__(self, shape, formulas, features, points):
        self.shape, (self.nodes, weights) = shape, legendre.leggauss(points)
        depths = shape.width * np.concatenate([np.arange(0, 0.45, 0.1), 0.1 / 4.0 ** np.arange(1, 6)])
        edges = [
            centre + sign * width * np.append(STEPS, STEPS[1] / 2.0 ** np.arange(halvings))
            for centre, width, halvings in features
            for sign in (-1, 1)
        ]
        edges += [shape.inner + depths, shape.outer - depths, [shape.inner + shape.width / 2]]
        self.edges = np.unique(np.clip(np.concatenate(edges), shape.inner, shape.outer))
        radii = (self.edges[:-1, None] + np.diff(self.edges)[:, None] * (self.nodes + 1) / 2).ravel()
        self.lengths = np.outer(np.diff(self.edges) / shape.width / 2, weights).ravel()

        def coefficients(radii):
            area = (radii / shape.width) ** (shape.dimension - 1)
            weight = np.exp(-values_of(formulas["potential"], radii))
            return area, area * weight, area * weight * values_of(formulas["diffusivity_factor"], radii)

        volumes, masses, conductances = (part * self.lengths for part in coefficients(radii))
        sink, self.source = coefficients(np.array([shape.absorbing_radius, shape.catalytic_radius]))[2]
        self.scales = np.append(sink * shape.qa * shape.width, conductances) ** -0.5
        rows = self._rows(radii)
        times, self.modes = np.linalg.eigh(rows.T @ (masses[:, None] * rows))
        self.times, self.load = np.maximum(times, 0), masses @ rows @ self.modes
        self.starts = {"uniform": volumes @ rows @ self.modes / volumes.sum()}
        self.wall = self.starts["catalytic"] = self.at(shape.catalytic_radius)
        self.critical = 1 / (self.source * self.wall @ self.wall * shape.width)

    def _rows(self, radii):
        """From the scaled value on the absorbing wall and the scaled slopes, to the values at these radii."""
        element = np.clip(np.searchsorted(self.edges, radii) - 1, 0, len(self.edges) - 2)
        way, sizes = 1 if self.shape.catalytic == "outer" else -1, np.diff(self.edges)[element]
        lead = way * (element[:, None] - np.arange(len(self.lengths)) // len(self.nodes))
        rows, own = (
            (lead > 0) * self.lengths,
            integrals(self.nodes, 2 * (radii - self.edges[element]) / sizes - 1, -way),
        )
        rows[lead == 0] = (way * own * sizes[:, None] / self.shape.width / 2).ravel()
        return np.column_stack([np.ones(len(radii)), rows]) * self.scales

    def at(self, start):
        return self.starts[start] if isinstance(start, str) else self._rows(np.array([start]))[0] @ self.modes

    def lambda0(self, slope):
        """The lowest root of the secular equation."""
        gains, highest = slope * self.shape.width * self.source * self.wall**2, 1 / self.times[-1]

        def excess(gap):
            return (gains / (1 - (1 - math.exp(gap)) * self.times / self.times[-1])).sum() - 1

        gap = math.exp(brentq(excess, -35, 60, xtol=1e-14)) if excess(-35) > 0 else 0.0
        return (1 - gap) * highest / self.shape.width**2

    def solved(self, physics, times):
        """A function from a start to the `CURVES`, with shape (curves, times)."""
        width, stages, flux = self.shape.width, len(self.nodes), flux_of(physics.offspring)
        nodes = np.append(roots_jacobi(stages - 1, 1, 0)[0], 1)
        derivative = np.linalg.inv(integrals(nodes, nodes, -1) / 2)
        rate = abs(self.lambda0(physics.qc * physics.excess) + physics.loss) * width**2
        gain, stiffness = physics.qc * width * self.source * self.wall, 1 + physics.loss * width**2 * self.times
        # The fields' modes, each times its time. J_0 is not evolved, but is the slope of survival.
        held, t, states = np.outer(self.load, [1.0, 0, 1, 0, 0, 1, 1, 1]), 0.0, []
        for end in physics.diffusivity * np.array(times) / width**2:
            while t < end:
                step = min(max(GROWTH * t, FIRST), FOLDINGS / rate)
                step, t = (end - t, end) if t + 1.3 * step > end else (step, t + step)
                slopes = derivative / step
                inverse = np.linalg.inv(self.times[:, None, None] * slopes + stiffness[:, None, None] * np.eye(stages))
                free = (inverse @ slopes.sum(axis=1))[:, :, None] * held[:, None]
                response = np.tensordot(self.wall * gain, inverse, 1)
                fluxes = collocated_fluxes(flux, np.tensordot(self.wall, free, 1), response)
                fields = free + gain[:, None, None] * (inverse @ fluxes)
                held = self.times[:, None] * fields[:, -1]
            last = np.linalg.inv(legendre.legvander(nodes, stages - 1)).T @ legendre.legval(
                1, legendre.legder(np.eye(stages))
            )
            fields[:, -1, 1] = -fields[:, :, 0] @ last * 2 / step * physics.diffusivity / width**2
            states.append(fields[:, -1])
        return lambda start: (self.at(start) @ np.array(states)).T


def collocated_fluxes(flux, free, response):
    """Newton's method for the wall's values, of shape (stages, curves), which are free + response @ flux(values)."""
    values, count = free.copy(), len(CURVES)
    for _ in range(30):
        slopes = flux(values.T[:, :, None] + 1e-30j * np.eye(count)[:, None]).imag / 1e-30
        matrix = np.eye(free.size) - np.einsum("st,ctd->sctd", response, slopes).reshape(free.size, -1)
        change = np.linalg.solve(matrix, (free + response @ flux(values.T).T - values).ravel()).reshape(free.shape)
        values += change
        if (np.abs(change) <= 1e-9 * (1e-6 + np.abs(values))).all():
            return flux(values.T).T
    raise ArithmeticError("Newton's method does not converge")
