"""Meshes of second order from the solids of OpenCASCADE, by Netgen."""

import numpy as np
from netgen import occ
from netgen.meshing import Mesh, MeshingParameters, MeshingStep, NgException

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.isolation import MesherFailure

# The columns of Netgen's rows in the order of `simplices`.
COLUMNS = {1: [0, 1, 2], 2: [0, 1, 2, 5, 3, 4], 3: [0, 1, 2, 3, 4, 7, 5, 6, 8, 9]}
# The cells per radius of curvature, for walls in the plane and in space.
CURVATURE_CELLS = {2: 10.0, 3: 2.5}
ATTEMPTS = 4
# The areas of the walls must be this close to the true ones.
WORST_MISFIT = 5e-3


def elements(mesh: Mesh, dimension: int) -> tuple[Array, Array]:
    """The rows of this dimension, and the number of the edge, face or solid that each lies in."""
    table = (mesh.Elements1D, mesh.Elements2D, mesh.Elements3D)[dimension - 1]().NumPy()
    return table["nodes"][:, COLUMNS[dimension]].astype(np.int64) - 1, table["index"].astype(int)


def curved_mesh(
    shape: occ.TopoDS_Shape, dimension: int, whole: bool, plane: bool, sizes: list[tuple[Array, float]] | None = None
) -> tuple[Mesh, float]:
    """The shape's size must be about 1. Unless the `whole` is wanted, only its walls need be meshed.

    `sizes` limit the cells at some points. Also returns the relative error in the areas of the curved walls.
    """
    geometry = occ.OCCGeometry(shape, dim=2 if plane else 3)
    exact = sum(wall.mass for wall in set(shape.faces if dimension == 3 else shape.edges))
    for finer in 1.5 ** np.arange(ATTEMPTS):
        last = {} if whole else {"perfstepsend": MeshingStep.MESHSURFACE}
        parameters = MeshingParameters(
            maxh=0.3 / finer, curvaturesafety=CURVATURE_CELLS[dimension] * finer, grading=0.5 / finer, **last
        )
        for point, size in sizes or ():
            parameters.RestrictH(*[*point, 0.0][:3], size / finer)
        try:
            mesh = geometry.GenerateMesh(parameters)
        except NgException:
            continue
        if mesh is None or not len(mesh.Elements3D() if whole and dimension == 3 else mesh.Elements2D()):
            continue
        mesh.SecondOrder()
        nodes = np.array(mesh.Coordinates())
        walls = nodes[elements(mesh, dimension - 1)[0]]
        areas, curved = simplices.measures(walls, dimension - 1), np.abs(simplices.bulges(walls, dimension - 1)) > 1e-9
        # Flat walls must not hide the misfit of a small curved one.
        misfit = abs(areas.sum() - exact) / areas[curved.any(axis=(1, 2)) | ~curved.any()].sum()
        folds = whole and simplices.folded(nodes[elements(mesh, dimension)[0]], dimension).any()
        if misfit < WORST_MISFIT and not folds:
            return mesh, misfit
    raise MesherFailure("the mesher found no cells that follow its walls")
