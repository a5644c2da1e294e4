"""The walls that are left of bodies which cut one another. OpenCASCADE finds them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from netgen import occ
from netgen.meshing import Mesh
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.cad import curved_mesh, elements
from surfbranch.geometry.cells.isolation import MesherFailure
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.cells.tessellation import row_numbers, spot
from surfbranch.geometry.csg.difference import Difference, Piece
from surfbranch.geometry.csg.solids import narrows, parts_of, region_of, solid_of
from surfbranch.geometry.general import from_unit
from surfbranch.geometry.on_walls import boxes
from surfbranch.geometry.walls import Condition

# OpenCASCADE cannot tell apart walls that are closer than this, relative to the size of the shape.
CONTACT = 3e-7
# Two walls that meet at less than this many radians leave a cusp.
CUSP = 0.02
MOST_LISTED = 5
# The nodes of a piece lie on the bodies' surfaces to within this share of the shape.
ON_SURFACE = 1e-6
# A cusp is no matter of resolution: a catalyst in one has a critical rate of its own.
TOUCHING = "at a point or along a line, where the domain pinches off; let it cut in a little, or leave a gap"


class Carving(NamedTuple):
    """The `surface` is of second order. Its labels are positions in `walls`, which pair a member with a condition.

    A membrane is two walls, one for each side. Each wall has an area, and its side is in one of the `pieces`.
    """

    surface: Surface
    walls: tuple[tuple[int, Condition], ...]
    areas: Array
    sides: Array
    pieces: tuple[Piece, ...]
    joined: Array
    """The pairs of walls that are the two sides of one membrane, as columns."""


def _area(shape: occ.TopoDS_Shape, dimension: int) -> float:
    return float(sum(wall.mass for wall in set(shape.faces if dimension == 3 else shape.edges)))


def meetings(shape: Difference, pairs: list[tuple[int, int]]) -> frozenset[tuple[int, int]]:
    """Those of these pairs of members whose surfaces cross, or lie flat on each other."""
    dimension, found = shape.dimension, set()
    solids = {n: solid_of(shape, shape.members[n]) for n in {n for pair in pairs for n in pair}}
    for first, second in pairs:
        one, other = solids[first], solids[second]
        if not first and not parts_of(one * other, dimension):
            raise InputError(f"{shape.name_of(second)}: lies outside the outline")
        skin, other_skin = (body.shells[0] if dimension == 3 else body.wires[0] for body in (one, other))
        if skin.Distance(other_skin) > CONTACT:
            continue
        found.add((first, second))
        joined = [one + other] if first and not parts_of(one * other, dimension) else []
        for outer, inner in ((first, second), (second, first)):
            holder = not outer or (inner and shape.members[outer].permeable)
            if holder and not parts_of(solids[inner] - solids[outer], dimension):
                joined.append(solids[outer] - solids[inner])
        for body in joined:
            if _area(body, dimension) > _area(one, dimension) + _area(other, dimension) - CONTACT:
                raise InputError(f"{shape.name_of(second)}: touches {shape.name_of(first)} {TOUCHING}")
    return frozenset(found)


def in_pieces(volumes: Sequence[float], centres: Sequence[Array], cure: str = "") -> InputError:
    listed = sorted(zip(volumes, centres, strict=True), key=lambda piece: -piece[0])[:MOST_LISTED]
    sizes = "; ".join(f"{volume:.4g} around {spot(centre[None])}" for volume, centre in listed)
    return InputError(
        f"holes: they cut the domain into {len(volumes)} pieces, of sizes {sizes}; move them, or choose one "
        f"by covering the others with further holes{cure}"
    )


def _inward(shape: Difference, member: int, points: Array, within: tuple[int, ...]) -> Array:
    """Unit vectors from a member's surface into a compartment."""
    body, steps = shape.members[member].body, 1e3 * shape.reach * np.eye(shape.dimension)
    slopes = body.depth(points[:, None] + steps) - body.depth(points[:, None] - steps)
    slopes *= 1 if member in (0, *within) else -1
    return np.asarray(slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300))


def _check_ridges(shape: Difference, nodes: Array, rows: Array, members: Array, within: tuple[int, ...]) -> None:
    """For the facets of one compartment."""
    dimension = shape.dimension
    ridges = rows[:, simplices.EDGES[2] if dimension == 3 else [[0], [1]]].reshape(-1, dimension - 1)
    numbers, owners = row_numbers(ridges), np.repeat(members, dimension)
    for index in np.flatnonzero(np.bincount(numbers)[numbers] != 2):
        raise InputError(f"{shape.name_of(owners[numbers == numbers[index]].max())}: touches another wall {TOUCHING}")
    pairs = np.argsort(numbers, kind="stable").reshape(-1, 2)
    for first, second in {tuple(pair) for pair in np.sort(owners[pairs]).tolist() if pair[0] != pair[1]}:
        points = nodes[np.unique(ridges[pairs[(np.sort(owners[pairs]) == (first, second)).all(axis=1), 0]])]
        normals = _inward(shape, first, points, within) + _inward(shape, second, points, within)
        for point in points[np.linalg.norm(normals, axis=1) < CUSP]:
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


def _parts_beside(mesh: Mesh, nodes: Array, rows: Array, face: Array) -> Array:
    """For each facet, the part of the region that its normal points out of, and the one that it points into, or -1."""
    if nodes.shape[1] == 3:
        return np.array([(one.domin, one.domout) for one in mesh.FaceDescriptors()])[face - 1].T - 1
    cells, parts = elements(mesh, 2)
    corners = np.where(
        (np.linalg.det(np.diff(nodes[cells[:, :3]], axis=1)) > 0)[:, None], cells[:, :3], cells[:, 2::-1]
    )
    edges = map(tuple, corners[:, simplices.EDGES[2]].reshape(-1, 2).tolist())
    left = dict(zip(edges, np.repeat(parts - 1, 3).tolist(), strict=True))
    return np.array([(left.get((a, b), -1), left.get((b, a), -1)) for a, b in rows[:, :2].tolist()]).T


def _piece(shape: Difference, facets: Array, volume: float) -> Piece:
    points, (low, high) = facets.reshape(-1, shape.dimension), boxes(facets)
    within = (n for n in shape.membranes if shape.members[n].body.depth(points).min() > -ON_SURFACE * shape.size)
    return Piece(tuple(within), np.clip([low.min(axis=0), high.max(axis=0)], *shape.bounds), volume)


def carve(shape: Difference, joinable: bool) -> Carving:
    """A region in several parts is refused, unless membranes or periodic faces make them `joinable`."""
    dimension, region = shape.dimension, region_of(shape)
    if not (parts := parts_of(region, dimension)):
        raise InputError("holes: they cover the whole outline, and leave no domain")
    volumes = [part.mass * shape.size**dimension for part in parts]
    if len(parts) > 1 and not joinable:
        raise in_pieces(volumes, [from_unit(shape, np.array(list(part.center)[:dimension])) for part in parts])
    region = region if len(parts) > 1 else parts[0]
    try:
        mesh, _ = curved_mesh(region, dimension, whole=False, plane=dimension == 2, sizes=narrows(shape, 0.3))
    except MesherFailure as error:
        raise InputError(f"outline and holes: {error}; widen the narrowest gap, or let the bodies cut deeper") from None
    unit_nodes = np.array(mesh.Coordinates())
    nodes, (rows, face) = from_unit(shape, unit_nodes[:, :dimension]), elements(mesh, dimension - 1)
    beside = _parts_beside(mesh, nodes, rows, face)
    middle, face = np.full(dimension, 1 / dimension), np.unique(face, return_inverse=True)[1]
    order = np.lexsort((-np.linalg.norm(simplices.normals(simplices.jacobian(nodes[rows], middle)), axis=1), face))
    largest = order[np.unique(face[order], return_index=True)[1]]
    walls = shape.walls_near(simplices.position(nodes[rows[largest]], middle), beside[:, largest].min(axis=0) >= 0)
    areas = _exact_areas(region, unit_nodes[rows], face, dimension) * shape.size ** (dimension - 1)

    facet, mirrored = np.nonzero(beside.T >= 0)
    mirror = simplices.sub_simplex(dimension - 1, np.array([1, 0, 2][:dimension]), curved=True)
    rows, part = np.where(mirrored[:, None], rows[facet][:, mirror], rows[facet]), beside[mirrored, facet]
    pieces = [_piece(shape, nodes[rows[part == n]], volume) for n, volume in enumerate(volumes)]
    for n, piece in enumerate(pieces):
        members = np.array([member for member, _ in walls])[face[facet[part == n]]]
        _check_ridges(shape, nodes, rows[part == n], members, piece.within)
    ranked = sorted(range(len(parts)), key=lambda n: (pieces[n].within, *pieces[n].bounds.mean(axis=0)))
    part = np.argsort(ranked)[part]
    if len(parts) > 1:
        used, rows = np.unique(rows + len(nodes) * part[:, None], return_inverse=True)
        nodes = nodes[used % len(nodes)]
    keys, labels = np.unique(face[facet] * len(parts) + part, return_inverse=True)
    faces, sides = np.divmod(keys, len(parts))
    joined = np.flatnonzero(np.diff(faces) == 0) + np.array([[0], [1]])
    own = tuple(walls[n] for n in faces)
    return Carving(Surface(nodes, rows, labels), own, areas[faces], sides, tuple(pieces[n] for n in ranked), joined)
