"""From the boundary of a region to the finished mesh."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.imported import WHOLE, Imported, Vectors
from surfbranch.geometry.cells.tessellation import Tessellation, components, row_numbers, spot, tessellate
from surfbranch.geometry.files.boundary import Boundary
from surfbranch.geometry.files.cells import DOUBLED
from surfbranch.geometry.files.fields import Placed, read_vectors
from surfbranch.geometry.files.membranes import INTERFACE, Membranes
from surfbranch.geometry.files.meshing.curving import Patch, curved
from surfbranch.geometry.files.selection import Choice
from surfbranch.geometry.files.topology import Topology
from surfbranch.geometry.walls import Condition

# Cells that lie within this fraction of a facet's size beyond it touch that facet.
TOUCHING = 1e-5
MERE_INTERFACE = Condition("membrane", permeability=math.inf)


class Finished(NamedTuple):
    imported: Imported
    walls: tuple[Condition, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def _tessellation(
    topology: Topology, inside: Array, opposite: Array, sides: Array, placing: bool
) -> tuple[Tessellation, Array, float, Placed | None]:
    """Also the position in `sides` of the side that each facet lies in, and the misfit."""
    cells, dimension = topology.cells, topology.dimension
    nodes, corners = topology.renumbered(inside, opposite)
    simplex, columns = sides // topology.width, simplices.SIDES[dimension][sides % topology.width]
    rows, facets = corners[inside], np.take_along_axis(corners[simplex], columns, axis=1)
    misfit, cell = 0.0, cells.cell[inside]
    places = cells.places(cell, cells.local[inside]) if cells.curved or placing else np.empty(0)
    if cells.curved:
        local = np.take_along_axis(cells.local[simplex], columns, axis=1)
        wall = Patch(nodes, facets, cells.cell[simplex], cells.places(cells.cell[simplex], local))
        (nodes, rows, cell, places), facets, misfit = curved(cells, Patch(nodes, rows, cell, places), wall)
    tessellation, renumbered = tessellate(topology.frame.flatten(nodes), rows, topology.place)
    numbers = row_numbers(np.vstack([renumbered[facets], tessellation.facets[:, :dimension]]))
    origin = np.zeros(numbers.max() + 1, dtype=int)
    origin[numbers[: len(facets)]] = np.arange(len(facets)) // (len(facets) // len(sides))
    if placing:
        mirrored = tessellation.cells[:, 0] != renumbered[rows[:, 0]]
        places[mirrored, :2] = places[mirrored, 1::-1]
    placed = Placed(cell, places[:, : dimension + 1]) if placing else None
    return tessellation, origin[numbers[len(facets) :]], max(misfit, topology.contents.misfit), placed


def _check_joints(mesh: Tessellation, unnamed: Array, place: str) -> None:
    """Cells that touch without sharing their nodes would have a wall between them, which `rest` would hide."""
    dimension = mesh.nodes.shape[1]
    facets, middle = mesh.nodes[mesh.facets[unnamed]], np.full(dimension, 1 / dimension)
    normals = simplices.normals(simplices.jacobian(facets, middle))
    sizes = np.linalg.norm(normals, axis=1, keepdims=True)
    beyond = simplices.position(facets, middle) + TOUCHING * normals / sizes ** (dimension / 2 - 1)
    outer = mesh.cells[np.isin(mesh.cells[:, : dimension + 1], mesh.facets).any(axis=1)]
    _, weights, distance = simplices.find(mesh.nodes[outer], beyond)
    for point in beyond[np.isfinite(distance) & (weights > -1e-9).all(axis=1)]:
        raise InputError(
            f"{place} has cells that touch or overlap at {spot(point[None])} without sharing their "
            "nodes; mesh its parts as one, in Gmsh by BooleanFragments or Coherence"
        )


def _align(nodes: Array, facets: Array) -> None:
    """The two sides of a membrane may differ by rounding, the file's or ours."""
    own, corners = np.unique(facets), nodes[facets[:, : nodes.shape[1]]]
    shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min()
    same = components(len(own), *KDTree(nodes[own]).query_pairs(DOUBLED[1] * shortest, output_type="ndarray").T)
    nodes[own] = nodes[own[np.unique(same, return_index=True)[1]][same]]


def finished(
    boundary: Boundary, choices: Sequence[Choice], rest: Condition | None, names: Mapping[str, str], field: str
) -> Finished:
    """It is cut around the regions of these `names`, as for `Membranes`, and holds the vectors of that `field`."""
    topology, sides, opposite = boundary.topology, boundary.sides, boundary.opposite
    cutting = names or any(choice.is_membrane for choice in choices)
    membranes = Membranes(boundary, choices, names) if cutting else None
    cut, kinds = membranes.cut if membranes else (sides[:0], sides[:0])
    opposite, sides = membranes.opposite if membranes else opposite, np.concatenate([sides, cut])
    mesh, origins, misfit, placed = _tessellation(topology, boundary.inside, opposite, sides, bool(field))
    walls = [*(choice.condition._replace(name=str(choice.key)) for choice in choices), rest, MERE_INTERFACE]
    kinds = np.where(kinds == INTERFACE, len(walls) - 1, kinds)
    chosen, inner = np.append(boundary.divide(choices, bool(rest)), kinds)[origins], origins >= len(boundary.sides)
    unnamed = np.array([*(bool(choice.where) for choice in choices), True, False])[chosen] & ~inner
    if unnamed.any() and not topology.contents.made:
        _check_joints(mesh, unnamed, topology.place)
    if inner.any():
        _align(mesh.nodes, mesh.facets[inner])
    compartments = WHOLE
    if membranes:
        simplex = np.flatnonzero(boundary.inside)
        compartments = membranes.compartments(np.repeat(simplex, len(mesh.cells) // len(simplex)), mesh.pieces())
    elif boundary.links.size:
        compartments *= int(mesh.pieces().max()) + 1
    # The walls are numbered as they occur, so that the order of the keys does not matter.
    used, firsts, chosen = np.unique(chosen, True, True)
    order, vectors = np.argsort(firsts), read_vectors(topology, field, placed) if placed else Vectors()
    imported = Imported(
        mesh, np.argsort(order)[chosen], topology.frame, misfit, topology.contents.uncertainty, compartments, vectors
    )
    occurring = tuple(wall for number in used[order] if (wall := walls[number]))
    return Finished(imported, occurring, tuple(boundary.notes), tuple(boundary.warnings))
