"""The walls that are left of bodies which cut one another. OpenCASCADE finds them."""

from typing import NamedTuple

import numpy as np
from netgen import occ
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.cad import curved_mesh, elements
from surfbranch.geometry.cells.isolation import MesherFailure
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.cells.tessellation import row_numbers, spot
from surfbranch.geometry.csg.difference import Difference
from surfbranch.geometry.csg.solids import narrows, region_of, solid_of
from surfbranch.geometry.general import from_unit
from surfbranch.geometry.walls import Condition

# OpenCASCADE cannot tell apart walls that are closer than this, relative to the size of the shape.
CONTACT = 3e-7
# Two walls that meet at less than this many radians leave a cusp.
CUSP = 0.02
MOST_LISTED = 5
# A cusp is no matter of resolution: a catalyst in one has a critical rate of its own.
TOUCHING = "at a point or along a line, where the domain pinches off; let it cut in a little, or leave a gap"


class Carving(NamedTuple):
    """The `surface` is of second order. Its labels are positions in `walls`, which pair a member with a condition."""

    surface: Surface
    walls: tuple[tuple[int, Condition], ...]
    areas: Array
    volume: float


def _parts(shape: occ.TopoDS_Shape, dimension: int) -> list[occ.TopoDS_Shape]:
    return list(shape.solids if dimension == 3 else shape.faces)


def _area(shape: occ.TopoDS_Shape, dimension: int) -> float:
    return float(sum(wall.mass for wall in set(shape.faces if dimension == 3 else shape.edges)))


def meetings(shape: Difference, pairs: list[tuple[int, int]]) -> frozenset[tuple[int, int]]:
    """Those of these pairs of members whose surfaces cross, or lie flat on each other."""
    dimension, found = shape.dimension, set()
    solids = {n: solid_of(shape, shape.members[n]) for n in {n for pair in pairs for n in pair}}
    for first, second in pairs:
        one, other = solids[first], solids[second]
        if not first and not _parts(one * other, dimension):
            raise InputError(f"{shape.name_of(second)}: lies outside the outline")
        skin, other_skin = (body.shells[0] if dimension == 3 else body.wires[0] for body in (one, other))
        if skin.Distance(other_skin) > CONTACT:
            continue
        found.add((first, second))
        if not _parts(one * other if first else other - one, dimension):
            joined = _area(one + other if first else one - other, dimension)
            if joined > _area(one, dimension) + _area(other, dimension) - CONTACT:
                raise InputError(f"{shape.name_of(second)}: touches {shape.name_of(first)} {TOUCHING}")
    return frozenset(found)


def _one_piece(shape: Difference, region: occ.TopoDS_Shape) -> occ.TopoDS_Shape:
    pieces = sorted(_parts(region, shape.dimension), key=lambda piece: -piece.mass)
    if not pieces:
        raise InputError("holes: they cover the whole outline, and leave no domain")
    if len(pieces) > 1:
        sizes = "; ".join(
            f"{piece.mass * shape.size**shape.dimension:.4g} around "
            + spot(from_unit(shape, np.array([list(piece.center)[: shape.dimension]])))
            for piece in pieces[:MOST_LISTED]
        )
        raise InputError(
            f"holes: they cut the domain into {len(pieces)} pieces, of sizes {sizes}; move them, or choose one "
            "by covering the others with further holes"
        )
    return pieces[0]


def _inward(shape: Difference, member: int, points: Array) -> Array:
    """Unit vectors from a member's surface into the domain."""
    body, steps = shape.members[member].body, 1e3 * shape.reach * np.eye(shape.dimension)
    slopes = (body.depth(points[:, None] + steps) - body.depth(points[:, None] - steps)) * (-1 if member else 1)
    return np.asarray(slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300))


def _check_ridges(shape: Difference, nodes: Array, rows: Array, members: Array) -> None:
    dimension = shape.dimension
    ridges = rows[:, simplices.EDGES[2] if dimension == 3 else [[0], [1]]].reshape(-1, dimension - 1)
    numbers, owners = row_numbers(ridges), np.repeat(members, dimension)
    for index in np.flatnonzero(np.bincount(numbers)[numbers] != 2):
        raise InputError(f"{shape.name_of(owners[numbers == numbers[index]].max())}: touches another wall {TOUCHING}")
    pairs = np.argsort(numbers, kind="stable").reshape(-1, 2)
    for first, second in {tuple(pair) for pair in np.sort(owners[pairs]).tolist() if pair[0] != pair[1]}:
        points = nodes[np.unique(ridges[pairs[(np.sort(owners[pairs]) == (first, second)).all(axis=1), 0]])]
        for point in points[
            np.linalg.norm(_inward(shape, first, points) + _inward(shape, second, points), axis=1) < CUSP
        ]:
            raise InputError(
                f"{shape.name_of(second)}: touches {shape.name_of(first)} near {spot(point[None])}, {TOUCHING}"
            )


def _exact_areas(region: occ.TopoDS_Shape, facets: Array, face: Array, dimension: int) -> Array:
    """The meshed faces are matched with the true ones by their areas and centres."""
    exact = np.array([[wall.mass, *wall.center] for wall in (region.faces if dimension == 3 else region.edges)])
    areas, centres = simplices.measures(facets, dimension - 1), facets[:, dimension:].mean(axis=1)
    meshed = np.column_stack([np.bincount(face, areas * column) for column in (1, *centres.T)]).astype(float)
    meshed[:, 1:] /= meshed[:, :1]
    return np.asarray(exact[KDTree(exact[:, : meshed.shape[1]]).query(meshed)[1], 0])


def carve(shape: Difference) -> Carving:
    dimension, region = shape.dimension, _one_piece(shape, region_of(shape))
    try:
        mesh, _ = curved_mesh(region, dimension, whole=False, plane=dimension == 2, sizes=narrows(shape, 0.3))
    except MesherFailure as error:
        raise InputError(f"outline and holes: {error}; widen the narrowest gap, or let the bodies cut deeper") from None
    unit_nodes = np.array(mesh.Coordinates())
    nodes, (rows, face) = from_unit(shape, unit_nodes[:, :dimension]), elements(mesh, dimension - 1)
    middle, face = np.full(dimension, 1 / dimension), np.unique(face, return_inverse=True)[1]
    normals = simplices.normals(simplices.jacobian(nodes[rows], middle))
    order = np.lexsort((-np.linalg.norm(normals, axis=1), face))
    largest = order[np.unique(face[order], return_index=True)[1]]
    centres = simplices.position(nodes[rows[largest]], middle)
    walls = shape.walls_near(centres)
    inward = np.vstack(
        [_inward(shape, member, centre[None]) for (member, _), centre in zip(walls, centres, strict=True)]
    )
    mirror = simplices.sub_simplex(dimension - 1, np.array([1, 0, 2][:dimension]), curved=True)
    rows = np.where((np.vecdot(normals[largest], inward) > 0)[face, None], rows[:, mirror], rows)
    _check_ridges(shape, nodes, rows, np.array([member for member, _ in walls])[face])
    areas = _exact_areas(region, unit_nodes[rows], face, dimension) * shape.size ** (dimension - 1)
    return Carving(Surface(nodes, rows, face), tuple(walls), areas, region.mass * shape.size**dimension)
