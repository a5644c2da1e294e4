"""Where the flow in a mesh leaves it: through its walls, or out of its plane."""

from collections.abc import Sequence

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.frame import Frame
from surfbranch.geometry.cells.imported import ACROSS, across_warning
from surfbranch.geometry.cells.tessellation import Tessellation
from surfbranch.geometry.on_walls import wall_points
from surfbranch.geometry.piecewise import parsed
from surfbranch.geometry.sampling import Extent

DEGREE = 3


def axes_of(flow: Sequence[str], frame: Frame) -> Array | None:
    """For `read_flow`. The components are the file's, and the third may be left out in the plane of x and y."""
    return frame.axes if len(frame.axes) == 2 and (frame.notes or len(flow) == 3) else None


def across_warnings(flow: Sequence[str], extents: Sequence[Extent], frame: Frame) -> tuple[str, ...]:
    if (axes := axes_of(flow, frame)) is None:
        return ()
    parts = [
        [one(own.samples) for one, own in zip(parsed(text, "flow", extents), extents, strict=True)] for text in flow
    ]
    values = np.column_stack([np.concatenate(part) for part in parts])
    across, speed = np.abs(values @ np.cross(*axes)).max(), np.linalg.norm(values, axis=1).max()
    return (across_warning(across / speed),) if across > ACROSS * speed else ()


def outward_speeds(mesh: Tessellation, values: Array, cell: Array, side: Array, cautious: bool) -> tuple[Array, Array]:
    """Points on these sides of cells, and the outward part there of a field with the `Vectors.values`.

    A value on a cell is that of its middle, and need not be tangent to the wall. To be `cautious` is to take off how
    much it differs from those of the cells around.
    """
    dimension, cells = mesh.nodes.shape[1], mesh.cells

    def columns(width: int) -> Array:
        own = [simplices.sub_simplex(dimension, one, width > dimension + 1) for one in simplices.SIDES[dimension]]
        return np.array(own)[side]

    facets = cells[cell[:, None], columns(cells.shape[1])]
    points, normals, *_ = wall_points(mesh.nodes[facets], DEGREE)
    normals = normals.reshape(len(cell), -1, dimension)
    if values.shape[1] > 1:
        places = simplices.quadrature(dimension - 1, DEGREE)[0]
        velocities = simplices.position(values[cell[:, None], columns(values.shape[1])][:, None], places)
        return points, np.vecdot(velocities, normals).ravel()
    speeds = np.vecdot(values[cell], normals)
    if cautious:
        near = np.flatnonzero(np.isin(cells, facets).any(axis=1))
        low, high = np.full(mesh.nodes.shape, np.inf), np.full(mesh.nodes.shape, -np.inf)
        np.minimum.at(low, cells[near], values[near])
        np.maximum.at(high, cells[near], values[near])
        speeds -= np.vecdot((high[facets].max(axis=1) - low[facets].min(axis=1))[:, None], np.abs(normals))
    return points, speeds.ravel()
