"""A reference for radial shapes with flows and membranes: Lobatto elements in space, and Radau's collocation in time.

It treats the flow as a term v u' of the generator, and not as a potential. Lengths are in the shape's own units.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import eig_banded, solve_banded
from scipy.special import eval_legendre, logsumexp, roots_jacobi

from campaign.branching import CURVES, flux_of, values_of
from campaign.graded import STEPS, collocated_fluxes, integrals

# The most e-foldings of exp(v x / D k) in an element, and the fewest elements across the shape.
ELEMENT_PECLET, FEWEST = 7.0, 8
# The first step over the squared width, the ratio of each to the time before it, and the most e-foldings in one.
FIRST, GROWTH, FOLDINGS = 1e-11, 0.6, 0.7


class Layer(NamedTuple):
    """The formulas of one compartment, with the flow over D. The permeability, over D, is that of its outer end."""

    low: float
    high: float
    potential: str
    factor: str
    flow: str
    permeability: float


def _edges(layer, width, features):
    radii = np.linspace(layer.low, layer.high, 2001)
    speeds = np.abs(values_of(layer.flow, radii) / values_of(layer.factor, radii))
    counts = np.cumsum(np.maximum(speeds / ELEMENT_PECLET, FEWEST / width)) * (radii[1] - radii[0])
    edges = np.interp(np.linspace(counts[0], counts[-1], 2 + int(counts[-1])), counts, radii)
    ends = np.outer(3.0 ** -np.arange(1, 4), [edges[1] - edges[0], edges[-2] - edges[-1]]) + edges[[0, -1]]
    narrow = [centre + sign * breadth * STEPS[::2] for centre, breadth in features for sign in (-1, 1)]
    return np.unique(np.clip(np.concatenate([edges, ends.ravel(), *narrow]), layer.low, layer.high))


class Drifting:
    """A feature is a centre and a width. `qa` is a number."""

    def __init__(self, shape, layers, qa, features, degree, stages):
        self.shape, self.degree, self.stages, self.qa = shape, degree, stages, qa
        x = self.nodes = np.concatenate([[-1], roots_jacobi(degree - 1, 1, 1)[0], [1]])
        values = eval_legendre(degree, x)
        slopes = values[:, None] / values / (x[:, None] - x + np.diag(np.full(len(x), np.inf)))
        self.slopes, self.barycentric = slopes - np.diag(slopes.sum(axis=1)), 1 / values
        elements, self.links, first = [], [], 0
        for layer, beyond in zip(layers, [*layers[1:], None], strict=True):
            for low, high in pairwise(_edges(layer, shape.width, features)):
                radii = low + (high - low) * (x + 1) / 2
                elements.append([first + np.arange(len(x)), radii, *(values_of(one, radii) for one in layer[2:5])])
                first += degree
            if beyond and layer.permeability < math.inf:
                energy = sum(values_of(one.potential, np.array(layer.high)) for one in (layer, beyond)) / 2
                self.links.append((first, layer.permeability * layer.high ** (shape.dimension - 1) * math.exp(-energy)))
                first += 1
        self.places, self.radii, energies, factors, flows = map(np.array, zip(*elements, strict=True))
        self.size, self.halves = first + 1, np.diff(self.radii[:, [0, -1]]) / 2
        volumes = 2 / (degree * (degree + 1) * values**2) * self.halves * self.radii ** (shape.dimension - 1)
        self.volumes, self.local = self._summed(volumes), volumes * np.exp(-energies)
        self.masses = self._summed(self.local)
        self.conductances, self.advection = self.local * factors / self.halves**2, self.local * flows / self.halves
        self.source, self.sink = (0, -1) if shape.catalytic == "inner" else (-1, 0)
        self.walls = (self.radii ** (shape.dimension - 1) * np.exp(-energies) * factors)[[0, -1], [0, -1]]
        drives = (flows / factors * self.halves) @ integrals(x, x, -1).T
        self.drives = drives + (np.cumsum(drives[:, -1]) - drives[:, -1])[:, None]
        self.speed = max(float((np.abs(flows) / np.sqrt(factors)).max()), 1 / shape.width)

    def _summed(self, parts):
        total = np.zeros((self.size, *parts.shape[2:]))
        np.add.at(total, self.places, parts)
        return total

    @property
    def log_critical(self):
        """The resistances add up."""
        drives = self.drives - self.drives[self.source, self.source]
        weights = 2 / (self.degree * (self.degree + 1) * eval_legendre(self.degree, self.nodes) ** 2)
        logs = [*(np.log(weights**2 / self.conductances) - drives).ravel()]
        logs += [-math.log(link) - drives[self.places == place][0] for place, link in self.links]
        logs.append(-math.log(self.qa * self.walls[self.sink]) - drives[self.sink, self.sink] if self.qa else math.inf)
        return -logsumexp(logs) - math.log(self.walls[self.source])

    def _banded(self, blocks, slope):
        """With the membranes and the walls. A wall that absorbs at once has the identity's row."""
        band, own = np.zeros((2 * self.degree + 1, self.size)), np.arange(self.degree + 1)
        np.add.at(band, (self.degree + own[:, None] - own, self.places[:, None, :]), blocks)
        for place, link in self.links:
            band[self.degree + np.array([0, 0, 1, -1]), place + np.array([0, 1, 0, 1])] += link * np.array(
                [1, 1, -1, -1]
            )
        band[self.degree, self.source] -= slope * self.walls[self.source]
        band[self.degree, self.sink] += self.qa * self.walls[self.sink] if self.qa < math.inf else 0.0
        return band

    @property
    def _free(self):
        return slice(*((None, -1) if self.sink else (1, None))) if self.qa == math.inf else slice(None)

    def lambda0(self, slope):
        """Of the symmetric form, with the error that rounding leaves."""
        rows = self.slopes * np.exp((self.drives[:, :, None] - self.drives[:, None, :]) / 2)
        band = self._banded(np.einsum("eqi,eq,eqj->eij", rows, self.conductances, rows), slope)[self.degree :]
        scales = np.pad(self.masses**-0.5, (0, self.degree))
        band = (band * scales[: self.size] * [scales[n : n + self.size] for n in range(len(band))])[:, self._free]
        value = eig_banded(band, True, True, select="i", select_range=(0, 0))[0]
        return value, 1e-15 * band[0].max()

    def _generated(self, fields, loss):
        """The mass times the generator, from differences, so that rounding makes no source."""
        own = fields[self.places]
        slopes = self.slopes @ (own - own[:, :1])
        total = self._summed(
            self.advection[..., None] * slopes - self.slopes.T @ (self.conductances[..., None] * slopes)
        )
        for place, link in self.links:
            total[place : place + 2] += link * np.outer([1, -1], fields[place + 1] - fields[place])
        total[self.sink] -= self.qa * self.walls[self.sink] * fields[self.sink] if self.qa < math.inf else 0.0
        return total - loss * self.masses[:, None] * fields

    def solved(self, physics, times):
        """A function from a start to the `CURVES`, with shape (curves, times)."""
        nodes, flux, free = np.append(roots_jacobi(self.stages - 1, 1, 0)[0], 1), flux_of(physics.offspring), self._free
        derivative = np.linalg.inv(integrals(nodes, nodes, -1) / 2)
        poles, vectors = np.linalg.eig(derivative)
        kept, inverse = poles.imag >= 0, np.linalg.inv(vectors)
        poles, vectors, inverse = poles[kept], vectors[:, kept] * (1 + (poles[kept].imag > 0)), inverse[kept]
        blocks = np.einsum("qi,eq,qj->eij", self.slopes, self.conductances, self.slopes)
        band = self._banded(blocks - self.advection[..., None] * self.slopes, 0.0)
        growth = max(-self.lambda0(physics.qc * physics.excess)[0] - physics.loss, physics.loss, 1e-300)
        fields, t, states = np.zeros((self.size, len(CURVES))), 0.0, []
        fields[free], wall = [1.0, 0, 1, 0, 0, 1, 1, 1], np.zeros((self.size, 1))
        wall[self.source] = physics.qc * self.walls[self.source]
        for end in physics.diffusivity * np.array(times):
            while t < end:
                # While a front is on its way, a step is about as long as that takes to pass a point.
                passing = 2 * math.sqrt(t) / self.speed * max(1, t * self.speed / (8 * self.halves.sum())) ** 2
                step = min(max(min(GROWTH * t, passing), FIRST * self.shape.width**2), FOLDINGS / growth)
                step, t = (end - t, end) if t + 1.3 * step > end else (step, t + step)
                loads, solutions = np.hstack([self._generated(fields, physics.loss), wall])[free], []
                for pole in poles:
                    matrix = band + 0j
                    matrix[self.degree] += (pole / step + physics.loss) * self.masses
                    solutions.append(solve_banded((self.degree,) * 2, matrix[:, free], loads, check_finite=False))
                drift = np.einsum("sp,p,pnc->snc", vectors, inverse.sum(axis=1), np.array(solutions)[..., :-1]).real
                responses = np.einsum("sp,pn,pt->snt", vectors, np.array(solutions)[..., -1], inverse).real
                fluxes = collocated_fluxes(flux, fields[self.source] + drift[:, self.source], responses[:, self.source])
                changes = drift + responses @ fluxes
                fields[free] += changes[-1]
            # J_0 is not evolved, but is the slope of survival.
            states.append(fields.copy())
            states[-1][free, 1] = -derivative[-1] @ changes[..., 0] / step * physics.diffusivity
        return lambda start: self._read(np.array(states), start)

    def _read(self, states, start):
        if start == "uniform":
            return (self.volumes @ states / self.volumes.sum()).T
        if start == "catalytic":
            return states[:, self.source].T
        element = min(np.searchsorted(self.radii[:, -1], start), len(self.radii) - 1)
        values = states[:, self.places[element]].transpose(1, 2, 0)
        return BarycentricInterpolator(self.radii[element], values, wi=self.barycentric)(start)
