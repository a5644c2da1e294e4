"""A file's vector field, on the cells of the domain."""

from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.imported import ACROSS, Vectors, across_warning
from surfbranch.geometry.cells.tessellation import spot
from surfbranch.geometry.files.contents import Contents, Field, remark
from surfbranch.geometry.files.topology import Topology


class Placed(NamedTuple):
    """For each cell of a tessellation: the file's cell that it lies in, and the places of its corners there."""

    cell: Array
    places: Array


def _chosen(contents: Contents, name: str) -> Field:
    """Of namesakes, that on the nodes: it is continuous, and holds the values on the walls."""
    fields = sorted(contents.fields, key=lambda field: not field.of_nodes)
    for spelling in (str, str.lower):
        for field in fields:
            if spelling(field.name) == spelling(name):
                return field
    known = "".join(remark("; the file's vectors are {}", (field.name for field in fields)))
    if name.lower() in map(str.lower, contents.arrays):
        raise InputError(
            f'flow.field: "{name}" is not read as a vector, which takes two or three numbers on each node or on each '
            f"cell{known or '; make one with the Calculator of ParaView, and save it as VTU'}"
        )
    cure = known or "; the file has no vectors on the nodes or cells of a volume mesh, so give the flow by formulas"
    raise InputError(f'flow.field: "{name}" is unknown{cure}')


def read_vectors(topology: Topology, name: str, placed: Placed) -> Vectors:
    field, cells, axes = _chosen(topology.contents, name), topology.cells, topology.frame.axes
    (cell, places), heading = placed, f'flow.field: "{field.name}"'
    if field.values.shape[1] == 2 and not (cells.dimension == 2 and np.isin(axes, (0, 1)).all()):
        raise InputError(f"{heading} has two components, and the mesh lies in no plane of two axes; save all three")
    if field.of_nodes:
        middles = places[:, simplices.EDGES[cells.dimension][: 0 if cells.first_order else None]].mean(axis=2)
        with np.errstate(invalid="ignore"):
            values = cells.interpolated(field.values, cell, np.hstack([places, middles]))
    else:
        # A cell may be listed several times, and only once with a value.
        values, known = np.full((cells.count + 1, field.values.shape[1]), np.nan), ~np.isnan(field.values).any(axis=1)
        values[cells.of_element[known]] = field.values[known]
        values = values[cell, None]
    if len(bad := np.flatnonzero(~(np.abs(values) < 1e100).all(axis=(1, 2)))):
        first = topology.frame.flatten(cells.position(cell[bad[:1]], places[bad[:1]].mean(axis=1)))
        raise InputError(
            f"{heading} is missing or not finite in {len(np.unique(cell[bad])):,} of the cells, the first at "
            f"{spot(first)}; give it everywhere, as 0 where nothing flows, or leave those cells out of `region`"
        )
    warnings = [f'the flow "{field.name}" is that at {field.time}, and is taken to be steady'] * bool(field.time)
    if not (speed := np.linalg.norm(values, axis=2).max()):
        warnings.append(f'the flow "{field.name}" is 0 all over the domain')
    if values.shape[2] > cells.dimension:
        across = np.abs(values @ np.cross(*axes)).max()
        warnings += [across_warning(across / speed)] if across > ACROSS * speed else []
        values = values @ axes.T
    return Vectors(name, values + 0.0, tuple(warnings))
