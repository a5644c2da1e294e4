"""The cells that a shape's formulas need: its landscape, its flow and the rates of its walls."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.cells.mapping import CellMapping, barycentric
from surfbranch.fem.cells.ridges import facet_areas
from surfbranch.fem.cells.subdivision import Grid, bisect, edge_codes, facet_cells
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.general import General, from_unit
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.piecewise import Piecewise
from surfbranch.geometry.sampling import place_text
from surfbranch.intervals import bounds

# By dimension: along an edge, V and log k may rise and fall by the first, and stray from a parabola by the second.
VARIATION = {2: (2.5, 0.05), 3: (2.5, 0.15)}
# By dimension, the largest Peclet number of an edge. A flow may stray from a parabola by that second share of itself.
EDGE_PECLET = {2: 30.0, 3: 10.0}
ALONG = np.linspace(0, 1, 9)
MOST_HALVINGS = 60
# An edge is long if it exceeds this share of its cell's longest.
LONG = 0.7
# Narrow features may add this many cells, which take minutes. A fast flow may add the second number.
MOST_CELLS, MOST_CARRYING = 40_000, {2: 12_000, 3: 20_000}
_BEYOND_PARABOLA = np.eye(len(ALONG)) - np.vander(ALONG, 3) @ np.linalg.pinv(np.vander(ALONG, 3))


def cell_compartments(shape: General, mapping: CellMapping) -> Array:
    """That of each of the mapping's cells."""
    if len(shape.compartments) == 1:
        return np.zeros(len(mapping.cells), dtype=int)
    if isinstance(shape, Mesh):
        return shape.cell_compartments
    centres = mapping.nodes[mapping.cells].mean(axis=1, keepdims=True)
    return shape.compartment(from_unit(shape, centres + mapping.shift(np.arange(len(centres)), centres))[:, 0])


def velocities(shape: General, mapping: CellMapping, parents: Array, straight: Array) -> Array:
    """v / D in unit coordinates, at points of shape (len(parents), points, dimension) in those cells of the mapping."""
    if (flow := shape.transport.flow) and flow.field:
        weights = barycentric(mapping.nodes[mapping.cells[parents]], straight)
        return simplices.position(shape.cell_velocities[parents, None], weights) * shape.size  # type: ignore[attr-defined]
    points = from_unit(shape, straight + mapping.shift(parents, straight)).reshape(-1, shape.dimension)
    compartments = np.repeat(cell_compartments(shape, mapping)[parents], straight.shape[1])
    return shape.velocity(points, compartments).reshape(straight.shape) * shape.size


class Edges(NamedTuple):
    """Those of a grid. Each lies in a cell of the mapping, its `parent`, and each cell `owns` some."""

    codes: Array
    parents: Array
    straight: Array
    """Points along each, in the straight grid."""
    points: Array
    """The same in the shape."""
    owns: Array

    @classmethod
    def of(cls, shape: General, mapping: CellMapping, grid: Grid) -> "Edges":
        local = simplices.EDGES[shape.dimension]
        codes, first, owns = np.unique(edge_codes(grid.cells), return_index=True, return_inverse=True)
        cell, edge = np.divmod(first, len(local))
        ends = grid.nodes[np.take_along_axis(grid.cells[cell], local[edge], axis=1)]
        straight = ends[:, :1] + ALONG[:, None] * (ends[:, 1:] - ends[:, :1])
        points = from_unit(shape, straight + mapping.shift(grid.parents[cell], straight))
        return cls(codes, grid.parents[cell], straight, points, owns.reshape(len(grid.cells), -1))

    @property
    def lengths(self) -> Array:
        return np.asarray(np.linalg.norm(self.points[:, -1] - self.points[:, 0], axis=1))

    def boxes(self, owned: Array) -> tuple[Array, Array]:
        """Round the cells or facets that have these edges."""
        points = self.points
        low, high = points.min(axis=1)[owned].min(axis=1), points.max(axis=1)[owned].max(axis=1)
        # A curved face strays from the box of its edges by less than these do from their chords.
        bulge = np.abs(points[:, len(ALONG) // 2] - points[:, [0, -1]].mean(axis=1))[owned].max(axis=1) / 2
        return low - bulge, high + bulge

    def long(self, cells: Array) -> Array:
        """The long edges of these cells."""
        lengths = self.lengths[owned := self.owns[cells]]
        return np.asarray(owned[lengths > LONG * lengths.max(axis=1, keepdims=True)])


def _roughness(values: Array) -> Array:
    return np.asarray(np.abs(values @ _BEYOND_PARABOLA).max(axis=-1))


class Features:
    """Each test gives the edges of a grid that are too long."""

    def __init__(self, shape: General, mapping: CellMapping, aim: float) -> None:
        self._shape, self._mapping, self._aim = shape, mapping, aim
        self._compartments = cell_compartments(shape, mapping)

    def _along(self, function: Any, edges: Edges, chosen: Array | slice) -> Array:
        points, compartments = edges.points[chosen], self._compartments[edges.parents[chosen]]
        values = function(points.reshape(-1, points.shape[-1]), np.repeat(compartments, len(ALONG)))
        return np.asarray(values.reshape(points.shape[:-1]))

    def _hidden(
        self, within: Callable[[int, Array, Array], Array], boxes: tuple[Array, Array], parents: Array
    ) -> Array:
        hidden, compartments = np.zeros(len(parents)), self._compartments[parents]
        for number in np.unique(compartments).tolist():
            own = compartments == number
            hidden[own] = within(number, boxes[0][own], boxes[1][own])
        return hidden

    def steep(self, grid: Grid, edges: Edges) -> Array:
        if not (landscape := self._shape.landscape):
            return edges.codes[:0]
        most, roughest = VARIATION[self._shape.dimension]
        energies, factors = (self._along(one, edges, slice(None)) for one in (landscape.energy, landscape.factors))
        logs = np.array([energies, np.log(factors)])
        return np.flatnonzero(~(np.abs(np.diff(logs)).sum(axis=(0, 2)) <= most) | (_roughness(logs).max(0) > roughest))

    def narrow(self, grid: Grid, edges: Edges) -> Array:
        if not (landscape := self._shape.landscape):
            return edges.codes[:0]
        hidden = self._hidden(lambda n, *box: landscape.within(n).hidden(*box), edges.boxes(edges.owns), grid.parents)
        return edges.long(hidden > self._aim)

    def _peclet_lengths(self, edges: Edges) -> Array:
        """What multiplies a speed in unit coordinates to give an edge's Peclet number."""
        landscape, lengths = self._shape.landscape, edges.lengths / self._shape.size
        return lengths / self._along(landscape.factors, edges, slice(None)).min(axis=1) if landscape else lengths

    def fast(self, grid: Grid, edges: Edges) -> Array:
        if not self._shape.transport.flow:
            return edges.codes[:0]
        speeds = np.linalg.norm(velocities(self._shape, self._mapping, edges.parents, edges.straight), axis=-1)
        return np.flatnonzero(
            np.nanmax(speeds, axis=1) * self._peclet_lengths(edges) > EDGE_PECLET[grid.nodes.shape[1]]
        )

    def eddying(self, grid: Grid, edges: Edges) -> Array:
        """A change of the flow acts like a potential of its Peclet number."""
        shape = self._shape
        if not (flow := shape.transport.flow) or flow.field:
            return edges.codes[:0]
        lengths, roughest = self._peclet_lengths(edges), VARIATION[shape.dimension][1]
        values = velocities(shape, self._mapping, edges.parents, edges.straight).transpose(2, 0, 1)
        rough = _roughness(values).max(axis=0)
        rough = (rough > roughest * np.abs(values).max(axis=(0, 2))) & (rough * lengths > roughest)
        hidden = self._hidden(lambda n, *box: flow.within(n).hidden(*box), edges.boxes(edges.owns), grid.parents)
        hiding = hidden * shape.size * lengths[edges.owns].max(axis=1) > self._aim
        return np.append(np.flatnonzero(rough), edges.long(hiding))

    def patchy(self, grid: Grid, edges: Edges) -> Array:
        return np.concatenate([edges.codes[:0], *self._patchy(grid, edges)])

    def _patchy(self, grid: Grid, edges: Edges) -> Iterator[Array]:
        """A wall's rate may jump, so it is judged by what a facet adds to its integral."""
        shape = self._shape
        for label, condition in enumerate(shape.conditions):
            if rate := shape.wall_rate(condition):
                own = grid._replace(facets=grid.facets[grid.labels == label])
                cells, owned = facet_cells(own), np.searchsorted(edges.codes, edge_codes(own.facets))
                values, areas = self._along(rate, edges, owned.ravel()).reshape(*owned.shape, -1), facet_areas(own)
                rough = _roughness(values).max(axis=1)
                rough *= rough > VARIATION[shape.dimension][1] * values.max(axis=(1, 2))
                hidden = self._hidden(partial(_hidden_of, rate.formulas), edges.boxes(owned), grid.parents[cells])
                total = areas @ values.mean(axis=(1, 2))
                yield edges.long(cells[(rough + np.minimum(hidden, rate.peak)) * areas > 0.1 * self._aim * total])


def _hidden_of(formulas: Piecewise, compartment: int, low: Array, high: Array) -> Array:
    return bounds(formulas.within(compartment).only, low, high).hidden


def resolving(shape: General, mapping: CellMapping, grid: Grid, aim: float) -> Grid:
    """Halve the edges along which a formula varies too much, and the cells in which its bounds hide over `aim`."""
    if not (shape.landscape or shape.transport.flow or shape.profiles):
        return grid
    features, first_count = Features(shape, mapping, aim), len(grid.cells)
    landscape = "the potential or the diffusivity"
    # Bounds cost more than samples, so they wait until those ask for nothing.
    sampled = {features.steep: landscape, features.fast: "fast"}
    bounded = {features.narrow: landscape, features.eddying: "the flow", features.patchy: "a wall's rate"}
    narrow = False
    for _ in range(MOST_HALVINGS):
        edges = Edges.of(shape, mapping, grid)
        with np.errstate(all="ignore"):
            found = [(cause, test(grid, edges)) for test, cause in sampled.items()]
            if narrow := narrow or not any(len(long) for _, long in found):
                found += [(cause, test(grid, edges)) for test, cause in bounded.items()]
        cause, long = max(found, key=lambda pair: len(pair[1]))
        if not len(long):
            return grid
        place = edges.points[long[edges.lengths[long].argmin()], len(ALONG) // 2]
        added = len(grid.cells) - first_count
        if cause == "fast" and added > MOST_CARRYING[shape.dimension]:
            peclet = shape.transport.flow.speed * shape.size  # type: ignore[union-attr]
            raise AccuracyError(
                f"the flow, whose Peclet number over the whole shape is {peclet:.3g}, is too fast for the finite "
                "elements; slow it, or simulate"
            )
        if narrow and added > MOST_CELLS:
            break
        grid = bisect(grid, edges.codes[np.unique(np.concatenate([long for _, long in found]))])
    cure = "widen it" + ", or make it a wall of its own" * ("wall" in cause)
    raise AccuracyError(
        f"{cause} has a feature near {place_text(place, shape.size)} that is too narrow for the finite elements; {cure}"
    )


def crossing_speeds(shape: General, mapping: CellMapping, grid: Grid) -> Array:
    """For each facet, the largest speed of the flow across it, over D k, in unit coordinates."""
    cells, corners = facet_cells(grid), grid.nodes[grid.facets]
    parents, straight = grid.parents[cells], simplices.quadrature(shape.dimension - 1, 5)[0] @ corners
    spans = [corners[:, k] - corners[:, 0] for k in range(1, shape.dimension)]
    normals = simplices.normals(np.stack([mapping.push(parents, straight, span) for span in spans], axis=-1))
    speeds = np.vecdot(velocities(shape, mapping, parents, straight), normals) / np.linalg.norm(normals, axis=-1)
    if landscape := shape.landscape:
        points = from_unit(shape, straight + mapping.shift(parents, straight)).reshape(-1, shape.dimension)
        compartments = np.repeat(cell_compartments(shape, mapping)[parents], straight.shape[1])
        speeds /= landscape.factors(points, compartments).reshape(speeds.shape)
    return np.asarray(np.abs(speeds).max(axis=1))
