"""The walk reads a mesh's flow as the mesh does."""

import meshio
import numpy as np
import pytest
from geometry.writers import in_space, marked_box
from montecarlo.transport_cases import posed
from pytest import approx
from shapes import CATALYTIC, mesh

from surfbranch import Mesh
from surfbranch.montecarlo.walk.transport.field import field_at, make_field


def read(shape, vectors, points):
    """By the plain function, for which the fields of a record must be attributes."""
    field = make_field(shape, vectors, 7.0)
    field = field._replace(nodes=field.nodes.view(np.recarray), cells=field.cells.view(np.recarray))
    return np.array([field_at(field, 0, tuple(x)) for x in in_space(points)])[:, : shape.dimension]


@pytest.mark.parametrize("sizes", [(2, 1), (2, 1, 1)])
def test_random_vectors_on_the_nodes(tmp_path, sizes):
    random = np.random.default_rng(0)
    nodes, cells, *_ = marked_box(sizes, 4, random)
    blocks, data = [(("triangle", "tetra")[len(sizes) - 2], cells)], {"U": in_space(random.normal(size=nodes.shape))}
    meshio.write(path := tmp_path / "a.vtu", meshio.Mesh(in_space(nodes), blocks, data))
    shape, points = posed(Mesh(path, {}, rest=CATALYTIC), flow={"field": "U"}), sizes * random.random((20, len(sizes)))
    assert read(shape, shape.cell_velocities, points) == approx(shape.velocity(points), abs=1e-6)
    assert np.isnan(read(shape, shape.cell_velocities, points[:1] + 3)).all()


@pytest.mark.parametrize("name", ["annulus_41_text", "shell_41_text"])
def test_the_position_as_a_field_on_curved_cells(name):
    shape = mesh(name, inner=CATALYTIC, outer=CATALYTIC)
    nodes, cells, facets = shape.tessellation
    points = nodes[facets[:: 1 + len(facets) // 20, -1]]
    bulge = np.linalg.norm(nodes[facets[:, shape.dimension]] - nodes[facets[:, :2]].mean(axis=1), axis=1).max()
    assert np.abs(read(shape, nodes[cells], points) - points).max() < bulge / 4
