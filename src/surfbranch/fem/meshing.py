"""A first, coarse mesh: that of the file, or one from Netgen."""

import math
from functools import lru_cache
from itertools import permutations

import ngsolve
import numpy as np
from netgen import occ
from netgen.meshing import MeshingParameters, NgException
from scipy.spatial.transform import Rotation

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem import lagrange
from surfbranch.fem.atlas import Atlas, from_unit, to_unit
from surfbranch.fem.subdivision import Grid
from surfbranch.geometry import simplices
from surfbranch.geometry.bodies import Ball, Body, Box, Polygon
from surfbranch.geometry.composite import Composite, Surface
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.walls import Arc, Condition, Segment, Sphere, angle_between, segment_distance

# The largest cell in units of the shape's size, the cells per radius of curvature, and how fast sizes may change.
SIZES = {
    2: {"maxh": 0.25, "curvaturesafety": 1.5, "grading": 0.35},
    3: {"maxh": 0.2, "curvaturesafety": 1.75, "grading": 0.5},
}
# Flat walls in space need no small cells, and every cell on them is multiplied by the layers.
BOX_CELL = 0.5
# A mesh whose volume is further than this from the shape's has lost or gained a piece.
VOLUME_TOLERANCE = 1e-3
ATTEMPTS = 4


@lru_cache(maxsize=1)
def coarse_mesh(shape: Composite | Mesh, degree: int) -> tuple[Atlas, Grid]:
    """The grid's labels are positions in `shape.conditions`. All resolutions of a shape start from the same cells."""
    return mesh_composite(shape, degree) if isinstance(shape, Composite) else _import(shape)


def _import(shape: Mesh) -> tuple[Atlas, Grid]:
    nodes, cells, facets = shape.tessellation
    dimension, nodes = shape.dimension, to_unit(shape, nodes)
    degree = 2 if np.abs(simplices.bulges(nodes[cells], dimension)).max(initial=0.0) > 1e-13 else 1
    weights = lagrange.lattice(dimension, degree)
    shifts = simplices.position(nodes[cells][:, None], weights) - weights @ nodes[cells[:, : dimension + 1]]
    used, corners = np.unique(cells[:, : dimension + 1], return_inverse=True)
    labels = np.array([shape.conditions.index(condition) for _, condition in shape.groups])[shape.facet_groups]
    grid = Grid(nodes[used], corners, np.arange(len(cells)), np.searchsorted(used, facets[:, :dimension]), labels)
    return Atlas(grid.nodes, corners, np.array(degree), shifts), grid


def mesh_composite(shape: Composite, degree: int) -> tuple[Atlas, Grid]:
    """Cells curved to the given degree."""
    if isinstance(shape.outline.body, Box) and not shape.holes:
        return _lattice(shape)
    geometry = occ.OCCGeometry(_region(shape) if shape.dimension == 2 else _solid(shape), dim=shape.dimension)
    for attempt in range(ATTEMPTS):
        sizes, finer = SIZES[shape.dimension], 1.4**attempt
        parameters = MeshingParameters(
            maxh=(sizes["maxh"] if _curved(shape) or shape.dimension == 2 else BOX_CELL) / math.sqrt(finer),
            curvaturesafety=sizes["curvaturesafety"] * finer,
            grading=sizes["grading"] / finer,
        )
        for point, size in _narrows(shape):
            parameters.RestrictH(*[*point, 0.0][:3], size / finer)
        try:
            mesh = geometry.GenerateMesh(parameters)
        except NgException:
            continue
        if mesh is not None and len(mesh.Elements2D() if shape.dimension == 2 else mesh.Elements3D()):
            atlas, grid = _read(shape, ngsolve.Mesh(mesh), degree)
            if abs(atlas.volume() * shape.size**shape.dimension / shape.volume - 1) < VOLUME_TOLERANCE:
                return atlas, grid
    raise AccuracyError("the shape could not be meshed; widen its narrowest gap, or give it as a Gmsh mesh")


def _lattice(shape: Composite) -> tuple[Atlas, Grid]:
    """A box in a few bricks of six tetrahedra. Netgen would make the cells as small as its shortest edge."""
    low, high = to_unit(shape, shape.bounds)
    counts = np.ceil((high - low) / BOX_CELL - 1e-9).astype(int) + 1
    places = np.indices(counts).reshape(3, -1).T
    origins, strides = np.flatnonzero((places < counts - 1).all(axis=1)), (counts[1] * counts[2], counts[2], 1)
    cells = np.vstack([origins[:, None] + np.cumsum([0, *order]) for order in permutations(strides)])
    sides = cells[:, simplices.SIDES[3]].reshape(-1, 3)
    facets = sides[np.hstack([places == 0, places == counts - 1])[sides].all(axis=1).any(axis=1)]
    nodes = low + (high - low) * places / (counts - 1)
    labels = [shape.conditions.index(_condition(shape, from_unit(shape, nodes[facet][None]))) for facet in facets]
    atlas = Atlas(nodes, cells, np.array(1), np.zeros((len(cells), 4, 3)))
    return atlas, Grid(nodes, cells, np.arange(len(cells)), facets, np.array(labels))


def _curved(shape: Composite) -> bool:
    return any(isinstance(surface.body, Ball) for surface in (shape.outline, *shape.holes))


def _region(shape: Composite) -> occ.TopoDS_Shape:
    def face(surface: Surface) -> occ.Face:
        edges = []
        for wall in surface.walls:
            if isinstance(wall, Segment):
                edges.append(occ.Segment(*(occ.Pnt(*p, 0) for p in to_unit(shape, np.array([wall.start, wall.end])))))
            elif isinstance(wall, Arc):
                pieces = math.ceil(wall.sweep / 3.2)
                points = [occ.Pnt(*p, 0) for p in to_unit(shape, wall.points(np.linspace(0, 1, 2 * pieces + 1)))]
                edges += [occ.ArcOfCircle(*points[2 * i : 2 * i + 3]) for i in range(pieces)]
        return occ.Face(occ.Wire(edges))

    region = face(shape.outline)
    for hole in shape.holes:
        region = region - face(hole)
    return region


def _solid(shape: Composite) -> occ.TopoDS_Shape:
    rims = []

    def solid(surface: Surface) -> occ.TopoDS_Shape:
        wall = surface.walls[0]
        if not isinstance(wall, Sphere):
            return occ.Box(*(occ.Pnt(*corner) for corner in to_unit(shape, surface.body.bounds)))
        center, radius = to_unit(shape, np.array(wall.center)), wall.radius / shape.size
        for axis, angle, _ in wall.caps:
            middle = occ.Pnt(*(center + radius * math.cos(angle) * np.array(axis)))
            rims.append(occ.Circle(middle, occ.Dir(*axis), radius * math.sin(angle)))
        turn = _clear_of_rims(wall)
        axis = occ.Axis(occ.Pnt(*center), occ.Dir(*turn))
        return occ.Sphere(occ.Pnt(*center), radius).Rotate(axis, float(np.linalg.norm(turn)))

    region = solid(shape.outline)
    for hole in shape.holes:
        region = region - solid(hole)
    return occ.Glue([region, *rims]) if rims else region


def _clear_of_rims(sphere: Sphere) -> Array:
    """A rotation vector, in degrees, that keeps a sphere's poles and seam from grazing the rims of its caps."""
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(200, 4)))
    poles, seam_normals = turns.apply([0, 0, 1]), turns.apply([0, 1, 0])
    clearance = np.full(len(poles), np.inf)
    for axis, angle, _ in sphere.caps:
        for direction, target in ((poles, angle), (seam_normals, abs(math.pi / 2 - angle))):
            for sign in (1, -1):
                clearance = np.minimum(clearance, np.abs(angle_between(sign * direction, np.array(axis)) - target))
    return turns.as_rotvec(degrees=True)[clearance.argmax()]


def _narrows(shape: Composite) -> list[tuple[Array, float]]:
    """Points where two bodies come close, and the cell size that resolves the gap, in unit coordinates."""
    bodies = [surface.body for surface in (shape.outline, *shape.holes)]
    directions = np.random.default_rng(0).normal(size=(3000, shape.dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    narrows: list[tuple[Array, float]] = []
    for body in bodies if shape.holes else []:
        points = body.center + body.radius * directions if isinstance(body, Ball) else body.corners
        gaps = np.min([np.abs(other.depth(points)) for other in bodies if other is not body], axis=0)
        # Beside a curved wall, a gap widens over a length sqrt(gap * radius).
        sizes = (1.5 * np.sqrt(gaps * body.radius) if isinstance(body, Ball) else 2 * gaps) / shape.size
        narrow = sizes < SIZES[shape.dimension]["maxh"]
        narrows += zip(to_unit(shape, points[narrow]), sizes[narrow], strict=True)
    return narrows


def _read(shape: Composite, mesh: ngsolve.Mesh, degree: int) -> tuple[Atlas, Grid]:
    dimension, source = shape.dimension, mesh.ngmesh
    tables = [source.Elements1D(), source.Elements2D(), source.Elements3D()]
    wall, bulk = tables[dimension - 2].NumPy(), tables[dimension - 1].NumPy()
    nodes = np.array(source.Coordinates())
    cells, facets = bulk["nodes"][:, : dimension + 1] - 1, wall["nodes"][:, :dimension] - 1
    if not _curved(shape):
        degree = 1
    mesh.Curve(degree)
    weights = lagrange.lattice(dimension, degree)
    rule = ngsolve.IntegrationRule([tuple(row[:dimension]) for row in weights], [0.0] * len(weights))
    position = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[:dimension])
    curved = position(mesh.MapToAllElements(rule, ngsolve.VOL)).reshape(len(cells), -1, dimension)
    atlas = Atlas(nodes, cells, np.array(degree), curved - weights @ nodes[cells])

    labels, conditions = np.zeros(len(facets), dtype=int), shape.conditions
    for index in np.unique(wall["index"]):
        own = wall["index"] == index
        labels[own] = conditions.index(_condition(shape, from_unit(shape, nodes[facets[own]])))
    return atlas, Grid(nodes, cells, np.arange(len(cells)), facets, labels)


def _condition(shape: Composite, facets: Array) -> Condition:
    """The condition on facets, of shape (n, corners, dimension), that all lie on one wall."""
    spans = facets[:, 1:] - facets[:, :1]
    corners = facets[np.linalg.det(spans @ spans.swapaxes(1, 2)).argmax()]
    body, walls = min((shape.outline, *shape.holes), key=lambda surface: _distances(surface.body, corners).max())
    middle = corners.mean(axis=0)
    if isinstance(body, Ball):
        middle = body.center + (middle - body.center) * body.radius / np.linalg.norm(middle - body.center)
    elif isinstance(body, Polygon):
        ends = np.array([(wall.start, wall.end) for wall in walls if isinstance(wall, Segment)])
        return walls[segment_distance(middle, ends[:, 0], ends[:, 1]).argmin()].condition
    return next(condition for wall in walls for condition in wall.conditions_at(middle, shape.reach))


def _distances(body: Body, points: Array) -> Array:
    """From a few points to a body's surface. A polygon's own method suits many points and few edges."""
    if isinstance(body, Polygon):
        return np.asarray(segment_distance(points[:, None], body.edges[:, 0], body.edges[:, 1]).min(axis=1))
    return np.abs(body.depth(points))
