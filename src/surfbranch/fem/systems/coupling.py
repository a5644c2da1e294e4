"""The form that joins the two sides of a membrane, and two periodic faces.

Let [u] be the jump in u, F the flux w k du/dn, and R = D / (P sqrt(w1 w2)) the resistance, so that [u] = -R F. The
form of Juntunen and Stenberg is

    ([u] - r F(u)) ([v] - r F(v)) / (R + r) - r F(u) F(v).

It is exact for any r, and positive together with the stiffness if r is below a resistance that the cells can show.
With r = 0 it is the plain [u] [v] / R. With R = 0 it is Nitsche's, which lets facets that do not match agree.

Under a flow, F(v) is the flux of a density, which also has the part that the flow carries. Without that part the form
would still be exact for u, but densities would converge slowly.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from surfbranch.arrays import Array
from surfbranch.fem.cells import lagrange
from surfbranch.fem.cells.mapping import unit_conditions
from surfbranch.fem.cells.overlaps import overlaps
from surfbranch.fem.systems.features import velocities
from surfbranch.fem.systems.space import Space
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.general import General, from_unit

# The trace inequality bounds r for straight cells and even coefficients. It is this many times less, for the others.
SAFETY = 4.0
LEANING = 3.0
# The shape functions are evaluated in blocks of about this many numbers.
BLOCK = 2**21


class Coupling(NamedTuple):
    matrix: csr_array
    """Over all unknowns of the space. Any imaginary part belongs to the convection, and shares its pattern."""
    links: Array
    """Each row lists unknowns that it couples, some of them repeatedly."""
    cells: Array
    """A cell beside each link."""


class Trace(NamedTuple):
    """One side of some overlaps, at their quadrature points."""

    values: Array
    fluxes: Array
    """Those of the shape functions, outwards."""
    areas: Array
    weights: Array
    """exp(-V)."""
    resistances: Array
    """What this side allows of r."""
    speeds: Array | None
    """Those of the flow outwards, times exp(-V)."""


class Traces:
    def __init__(self, shape: General, space: Space, compartments: Array, cells: Array) -> None:
        """Of the facets of these `cells`, which are listed once for each."""
        self._shape, self._space, self._compartments = shape, space, compartments
        self._shares = np.bincount(cells, minlength=len(space.grid.cells))
        self._order, unit = space.elements.order.item(), np.eye(shape.dimension + 1)
        lattice, shapes = lagrange.lattice(shape.dimension, self._order), space.elements.shapes
        self._slopes = [lagrange.slopes(self._order, lattice, axis - unit[0]) @ shapes for axis in unit[1:]]
        self.on_side = np.array([np.abs(shapes[weights == 0]).max(axis=0) > 1e-12 for weights in lattice.T])
        """For the side that faces each corner, the shape functions that do not vanish there."""
        self.points, self._rule = simplices.quadrature(shape.dimension - 1, 2 * self._order + 1)

    def _bends(self, parents: Array, straight: Array) -> tuple[Array, Array]:
        """The mapping's shifts, and their gradients as rows. Those are interpolated, which is faster."""
        mapping, dimension = self._space.mapping, self._shape.dimension
        own, number = np.unique(parents, return_inverse=True)
        lattice = lagrange.lattice(dimension, mapping.degree.item())
        slopes = mapping.jacobian(own, lattice @ mapping.nodes[mapping.cells[own]]).mT.reshape(
            len(own), len(lattice), -1
        )
        cardinals = lagrange.cardinals(mapping.degree.item(), mapping.weights(parents, straight))
        return cardinals @ mapping.shifts[parents], (cardinals @ slopes[number]).reshape(*straight.shape, dimension)

    def __call__(self, cells: Array, corners: Array, sides: Array, shares: Array) -> Trace:
        """For simplices with these barycentric `corners` in the `cells`, which are such `shares` of their `sides`."""
        (_, grid, elements), shape, order = self._space, self._shape, self._order
        weights, nodes, parents = self.points @ corners, grid.nodes[grid.cells[cells]], grid.parents[cells]
        straight, edges = weights @ nodes, (nodes[:, 1:] - nodes[:, :1])[:, None]
        flow = velocities(shape, self._space.mapping, parents, straight) if shape.transport.flow else None
        if self._space.mapping.degree > 1:
            shifts, jacobians = self._bends(parents, straight)
            straight, edges = straight + shifts, edges @ jacobians
        gradients = np.linalg.inv(edges).mT
        inward = np.concatenate([-gradients.sum(axis=2, keepdims=True), gradients], axis=2)[
            np.arange(len(cells)), :, sides
        ]
        steepness = np.linalg.norm(inward, axis=-1)
        outward = -np.vecdot(gradients, inward[:, :, None]) / steepness[..., None]
        cardinals, density, conductivity = lagrange.cardinals(order, weights), *np.ones((2, *weights.shape[:2]))
        if landscape := shape.landscape:
            where = from_unit(shape, straight).reshape(-1, shape.dimension)
            own = np.repeat(self._compartments[parents], len(self.points))
            density = landscape.weight(where, own).reshape(density.shape)
            conductivity = density * landscape.factors(where, own).reshape(density.shape)
        slopes = sum(outward[..., n, None] * (cardinals @ slope) for n, slope in enumerate(self._slopes))
        bound = SAFETY * order * (order + shape.dimension - 1) * self._shares[cells, None] * steepness
        return Trace(
            cardinals @ elements.shapes * self.on_side[sides, None],
            conductivity[..., None] * slopes,
            np.abs(np.linalg.det(edges)) * steepness * shares[:, None] * self._rule,
            density,
            1 / (bound * conductivity),
            None if flow is None else -density * np.vecdot(flow, inward) / steepness,
        )


def _forms(first: Trace, second: Trace, permeabilities: Array, leanings: Array) -> Array:
    """The matrix of each overlap, over the shape functions of both its cells; then any flow's, and its transpose.

    F is taken from one side, so that the other lends only its facet's unknowns: from the side that allows the larger
    r, once the first's is multiplied by the `leanings`.
    """
    areas = (first.areas + second.areas) / 2
    own = 1 / (permeabilities[:, None] * np.sqrt(first.weights * second.weights))
    ours = (leanings * first.resistances.mean(axis=1) > second.resistances.mean(axis=1))[:, None]
    allowed = np.where(ours, first.resistances, second.resistances)
    # Where the membrane's own resistance is the larger, the plain form does as well, and couples fewer unknowns.
    used = allowed * (own < allowed).any(axis=1, keepdims=True)
    shares = ours * used * first.areas / areas, ~ours * -used * second.areas / areas
    drop = np.concatenate([shares[0][..., None] * first.fluxes, shares[1][..., None] * second.fluxes], axis=2)
    rest = np.concatenate([first.values, -second.values], axis=2) - drop
    over, under = (areas / (own + used))[..., None] * rest, (areas / allowed)[..., None] * drop
    forms = [rest.mT @ over - drop.mT @ under]
    if first.speeds is not None:
        carried = [
            (share * one.speeds)[..., None] * one.values for share, one in zip(shares, (first, second), strict=True)
        ]
        forms += [form := np.concatenate(carried, axis=2).mT @ (over + under), form.mT]
    return np.stack(forms, axis=1)


def coupling(shape: General, space: Space, compartments: Array) -> Coupling | None:
    """`space` has all unknowns, and `compartments` are those of its mapping's cells. None if nothing is joined."""
    mapping, grid, (_, dofs, _) = space
    speeds = np.array([np.inf if one.kind == "periodic" else one.permeability for one in unit_conditions(shape)])
    if not (chosen := speeds[grid.labels] > 0).any():
        return None
    found, size, count = overlaps(shape, mapping, grid, chosen), space.size, dofs.shape[1]
    traces = Traces(shape, space, compartments, found.cells.ravel()[np.unique(found.facets, return_index=True)[1]])
    corners, shares = found.in_cells(grid), np.abs(np.linalg.det(found.corners))
    sides = (grid.cells[found.cells][..., None] == grid.facets[found.facets][..., None, :]).any(axis=-1).argmin(axis=-1)
    # Between like cells, the same side gives F all over.
    ranks = 10 * compartments[grid.parents[found.cells]] + grid.nodes[grid.facets[found.facets]].mean(axis=2).sum(
        axis=2
    )
    leanings = np.where(ranks[0] < ranks[1], LEANING, 1 / LEANING)
    fresh = np.diff(found.facets, prepend=-1).any(axis=0)
    starts, step = np.flatnonzero(fresh), max(1, BLOCK // (4 * count * max(count, len(traces.points))))
    # What stays within a cell is gathered first, since many overlaps share it.
    cells, number = np.unique(found.cells[:, starts], return_inverse=True)
    kinds = 3 if shape.transport.flow else 1
    within, between = np.zeros((len(cells), kinds, count, count)), np.empty((len(starts), kinds, count, count))
    for first in range(0, len(starts), step):
        pairs = slice(first, first + step)
        part = slice(starts[first], starts[first + step] if first + step < len(starts) else None)
        both = map(traces, *(array[:, part] for array in (found.cells, corners, sides, shares)))
        forms = _forms(next(both), next(both), speeds[grid.labels[found.facets[0, part]]], leanings[part])
        forms = np.add.reduceat(forms, starts[pairs] - starts[first])
        between[pairs] = forms[..., :count, count:]
        for own, block in zip(number[:, pairs], (forms[..., :count, :count], forms[..., count:, count:]), strict=True):
            for index, matrix in zip(own.tolist(), block, strict=True):
                within[index] += matrix
    rows, columns = dofs[found.cells[:, starts]]
    half, *flow = (
        _gathered(between[:, n], rows, columns, size) + _gathered(within[:, n] / 2, dofs[cells], dofs[cells], size)
        for n in range(kinds)
    )
    matrix = half + half.T + 1j * (flow[0] + flow[1].T) if flow else half + half.T
    links, coupled = np.hstack([rows, columns]), np.hstack([between.any(axis=(1, 3)), between.any(axis=(1, 2))])
    links = np.where(coupled, links, np.take_along_axis(links, coupled.argmax(axis=1)[:, None], axis=1))
    fuller = coupled.reshape(len(starts), 2, count).sum(axis=2).argmax(axis=1)
    return Coupling(csr_array(matrix), links, found.cells[fuller, starts])


def _gathered(blocks: Array, rows: Array, columns: Array, size: int) -> csr_array:
    kept = blocks != 0
    rows, columns = (np.broadcast_to(one, blocks.shape)[kept] for one in (rows[:, :, None], columns[:, None]))
    return coo_array((blocks[kept], (rows, columns)), shape=(size, size)).tocsr()
