"""A first, coarse mesh: that of the file, or one from Netgen."""

import math
from functools import lru_cache
from itertools import permutations, product

import ngsolve
import numpy as np
from netgen import occ
from netgen.meshing import MeshingParameters, NgException

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.cells import lagrange
from surfbranch.fem.cells.mapping import CellMapping
from surfbranch.fem.cells.subdivision import Grid
from surfbranch.geometry.bodies.kinds import Box, Polygon
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.tessellation import row_numbers
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.csg.solids import narrows, periodic_region, region_of
from surfbranch.geometry.general import from_unit, to_unit
from surfbranch.geometry.mesh import Mesh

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
def coarse_mesh(shape: Composite | Mesh, degree: int) -> tuple[CellMapping, Grid]:
    """The grid's labels are positions in `shape.conditions`. All resolutions of a shape start from the same cells."""
    return mesh_composite(shape, degree) if isinstance(shape, Composite) else _import(shape)


def _import(shape: Mesh) -> tuple[CellMapping, Grid]:
    nodes, cells, facets = shape.tessellation
    dimension, nodes = shape.dimension, to_unit(shape, nodes)
    degree = 2 if np.abs(simplices.bulges(nodes[cells], dimension)).max(initial=0.0) > 1e-13 else 1
    weights = lagrange.lattice(dimension, degree)
    shifts = simplices.position(nodes[cells][:, None], weights) - weights @ nodes[cells[:, : dimension + 1]]
    used, corners = np.unique(cells[:, : dimension + 1], return_inverse=True)
    labels = shape.surface.labels
    grid = Grid(nodes[used], corners, np.arange(len(cells)), np.searchsorted(used, facets[:, :dimension]), labels)
    return CellMapping(grid.nodes, corners, np.array(degree), shifts), grid


def mesh_composite(shape: Composite, degree: int) -> tuple[CellMapping, Grid]:
    """Cells curved to the given degree."""
    if isinstance(shape.outline.body, Box) and not shape.holes:
        return _lattice(shape)
    # Periodic faces need not be meshed alike, but curved ones are then joined less exactly.
    regions = [periodic_region(shape)] * bool(shape.periods) + [region_of(shape)]
    for geometry, attempt in product([occ.OCCGeometry(one, dim=shape.dimension) for one in regions], range(ATTEMPTS)):
        sizes, finer = SIZES[shape.dimension], 1.4**attempt
        parameters = MeshingParameters(
            maxh=(sizes["maxh"] if _curved(shape) or shape.dimension == 2 else BOX_CELL) / math.sqrt(finer),
            curvaturesafety=sizes["curvaturesafety"] * finer,
            grading=sizes["grading"] / finer,
        )
        for point, size in narrows(shape, sizes["maxh"]):
            parameters.RestrictH(*[*point, 0.0][:3], size / finer)
        try:
            mesh = geometry.GenerateMesh(parameters)
        except NgException:
            continue
        cells = mesh and (mesh.Elements2D() if shape.dimension == 2 else mesh.Elements3D())
        if cells and len(np.unique(cells.NumPy()["index"])) == len(shape.compartments):
            mapping, grid = _read(shape, ngsolve.Mesh(mesh), degree)
            if abs(mapping.volume() * shape.size**shape.dimension / shape.volume - 1) < VOLUME_TOLERANCE:
                return mapping, grid
    raise AccuracyError("the shape could not be meshed; widen its narrowest gap, or give it as a Gmsh mesh")


def _lattice(shape: Composite) -> tuple[CellMapping, Grid]:
    """A box in a few bricks of six tetrahedra. Netgen would make the cells as small as its shortest edge."""
    low, high = to_unit(shape, shape.bounds)
    counts = np.ceil((high - low) / BOX_CELL - 1e-9).astype(int) + 1
    places = np.indices(counts).reshape(3, -1).T
    origins, strides = np.flatnonzero((places < counts - 1).all(axis=1)), (counts[1] * counts[2], counts[2], 1)
    cells = np.vstack([origins[:, None] + np.cumsum([0, *order]) for order in permutations(strides)])
    sides = cells[:, simplices.SIDES[3]].reshape(-1, 3)
    facets = sides[np.hstack([places == 0, places == counts - 1])[sides].all(axis=1).any(axis=1)]
    nodes = low + (high - low) * places / (counts - 1)
    mapping = CellMapping(nodes, cells, np.array(1), np.zeros((len(cells), 4, 3)))
    return mapping, Grid(nodes, cells, np.arange(len(cells)), facets, _labels(shape, nodes[facets].mean(axis=1)))


def _labels(shape: Composite, points: Array, two_sided: Array | bool = False) -> Array:
    conditions, walls = shape.conditions, shape.walls_near(from_unit(shape, points), two_sided)
    return np.array([conditions.index(condition) for _, condition in walls])


def _curved(shape: Composite) -> bool:
    return not all(isinstance(member.body, Polygon | Box) for member in shape.members)


def _read(shape: Composite, mesh: ngsolve.Mesh, degree: int) -> tuple[CellMapping, Grid]:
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
    mapping = CellMapping(nodes, cells, np.array(degree), curved - weights @ nodes[cells])

    # The largest facet of each face tells its condition.
    face, middle = np.unique(wall["index"], return_inverse=True)[1], (1 / dimension,) * (dimension - 1)
    order = np.lexsort((-simplices.measures(nodes[facets], dimension - 1), face))
    centres = position(mesh.MapToAllElements(ngsolve.IntegrationRule([middle], [0.0]), ngsolve.BND))
    largest = order[np.unique(face[order], return_index=True)[1]]
    if len(shape.compartments) == 1:
        return mapping, Grid(nodes, cells, np.arange(len(cells)), facets, _labels(shape, centres[largest])[face])

    # Each compartment gets its own nodes, and each side of a membrane its own facet.
    keys, own = np.unique(cells + len(nodes) * bulk["index"][:, None].astype(int), return_inverse=True)
    sides = own[:, simplices.SIDES[dimension]].reshape(-1, dimension)
    numbers = row_numbers(np.vstack([facets, keys[sides] % len(nodes)]))
    origin = np.full(numbers.max() + 1, -1)
    origin[numbers[: len(facets)]] = np.arange(len(facets))
    sides, origin = (one[origin[numbers[len(facets) :]] >= 0] for one in (sides, origin[numbers[len(facets) :]]))
    labels = _labels(shape, centres[largest], np.bincount(origin)[largest] == 2)[face[origin]]
    nodes = nodes[keys % len(nodes)]
    return mapping._replace(nodes=nodes, cells=own), Grid(nodes, own, np.arange(len(cells)), sides, labels)
