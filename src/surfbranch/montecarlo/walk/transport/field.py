"""A flow on the cells of a mesh, and the search for the cell of a point."""

import math
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.mesh import Mesh
from surfbranch.jit import lean
from surfbranch.montecarlo.walk.vectors import Vector, dot, in_space, larger, minus, moved, smaller, vector
from surfbranch.montecarlo.walk.walls.index import NODE, ROOT, box_tree, next_node, to_box

# A curved cell bulges beyond the straight one. The flow is continued to this barycentric coordinate.
BEYOND = -0.5

# `gradients` are those of the straight cell's barycentric coordinates 1 to 3. In these the flow is a quadratic: it has
# the first four `terms` at the corners, and the others multiply the products along a tetrahedron's `EDGES`.
CELL = np.dtype(
    [("origin", float, 3), ("gradients", float, (3, 3)), ("terms", np.float32, (10, 3)), ("compartment", np.int64)]
)


class Field(NamedTuple):
    """A tree of bounding boxes, as in an `Index`. The `terms` of its cells are in units of `speed`."""

    nodes: Array
    leaves: Array
    cells: Array
    speed: float


NO_FIELD = Field(np.zeros(0, NODE), np.zeros(0, np.int64), np.zeros(0, CELL), 0.0)


def make_field(shape: Mesh, vectors: Array, speed: float) -> Field:
    (nodes, rows, _), d = shape.tessellation, shape.dimension
    corners, bulges, unit = nodes[rows[:, : d + 1]], simplices.bulges(nodes[rows], d), np.eye(d + 1)
    gradients, cells = np.linalg.inv(simplices.jacobian(corners, unit[0])), np.zeros(len(rows), CELL)
    middles = unit[simplices.EDGES[d]].mean(axis=1)
    if bulges.size:
        # The middle of a chord is not that of the curved edge.
        shifts = -bulges @ gradients.swapaxes(1, 2)
        middles = middles + np.concatenate([-shifts.sum(axis=2, keepdims=True), shifts], axis=2)
    values = np.hstack([vectors[:, : d + 1], simplices.position(vectors[:, None], middles)]) / speed
    cells["terms"][:, : d + 1, :d] = values[:, : d + 1]
    cells["terms"][:, 4 : 4 + len(simplices.EDGES[d]), :d] = 4 * simplices.bulges(values, d)
    cells["origin"], cells["gradients"][:, :d, :d] = in_space(corners[:, 0]), gradients
    cells["compartment"] = shape.cell_compartments
    stray = 1.5 * np.abs(bulges).max(axis=1, initial=0.0) + shape.reach
    low, high, none = in_space(corners.min(axis=1) - stray), in_space(corners.max(axis=1) + stray), np.zeros(len(rows))
    tree, leaves, order = box_tree(low, high, none, none.astype(np.int64))
    return Field(tree, leaves, cells[order], speed)


@lean
def field_at(field: Field, compartment: int, x: Vector) -> Vector:
    """NaN far from the compartment's cells."""
    node, due, best, found, weights = ROOT, 0, -math.inf, -1, (0.0, 0.0, 0.0)
    while node and best < 0:
        if to_box(field.nodes[node], x) == 0:
            if node < len(field.leaves):
                node, due = 2 * node, 2 * due + 1
                continue
            number = field.leaves[node - len(field.leaves)]
            cell = field.cells[number]
            offset, rows = minus(x, vector(cell.origin)), cell.gradients
            b, c, d = dot(vector(rows[0]), offset), dot(vector(rows[1]), offset), dot(vector(rows[2]), offset)
            least = smaller(smaller(b, c), smaller(d, 1 - b - c - d))
            if least > best and cell.compartment == compartment:
                best, found, weights = least, number, (b, c, d)
        node, due = next_node(node, due)
    if found < 0:
        return math.nan, math.nan, math.nan
    a, b = larger(1 - weights[0] - weights[1] - weights[2], BEYOND), larger(weights[0], BEYOND)
    c, d = larger(weights[1], BEYOND), larger(weights[2], BEYOND)
    scale = 1 / (a + b + c + d)
    a, b, c, d, total = scale * a, scale * b, scale * c, scale * d, (0.0, 0.0, 0.0)
    for n, share in enumerate((a, b, c, d, a * b, b * c, c * a, a * d, b * d, c * d)):
        total = moved(total, field.speed * share, vector(field.cells[found].terms[n]))
    return total
