"""The parts below the medium: subdivision, and rates of convergence."""

import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy.spatial import Delaunay, KDTree
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball, concentric, slab

from surfbranch import Composite, Model
from surfbranch.fem.cells import lagrange
from surfbranch.fem.cells.grading import Detail, Grading, wall_layers
from surfbranch.fem.cells.layers import Layers, layer_cuts
from surfbranch.fem.cells.mapping import unit_conditions
from surfbranch.fem.cells.ridges import facet_areas
from surfbranch.fem.cells.slicing import sliced
from surfbranch.fem.cells.subdivision import Grid, all_edges, bisect
from surfbranch.geometry.cells.distance import Distance

pytest.importorskip("ngsolve")
from surfbranch.fem.cells.meshing import mesh_composite
from surfbranch.fem.systems.assembly import System
from surfbranch.fem.systems.modes import lowest_modes


def volume(grid):
    return np.abs(np.linalg.det(np.diff(grid.nodes[grid.cells], axis=1)))


def halved(grid):
    return bisect(grid, all_edges(grid))


def random_grid(dimension, random):
    mesh = Delaunay(random.normal(size=(15, dimension)))
    labels = np.arange(len(mesh.convex_hull))
    return Grid(mesh.points, mesh.simplices, np.arange(mesh.nsimplex), mesh.convex_hull, labels)


def assert_subdivides(grid, coarse):
    """Each parent and each wall is filled, and no side hangs."""
    dimension = grid.nodes.shape[1]
    assert volume(grid).min() > 0
    assert_allclose(np.bincount(grid.parents, volume(grid)), volume(coarse), rtol=1e-9)
    assert_allclose(np.bincount(grid.labels, facet_areas(grid)), facet_areas(coarse), rtol=1e-6)
    sides = grid.cells[:, list(combinations(range(dimension + 1), dimension))].reshape(-1, dimension)
    sides, counts = np.unique(np.sort(sides), axis=0, return_counts=True)
    assert counts.max() == 2
    assert sides[counts == 1].tolist() == sorted(np.sort(grid.facets).tolist())


@given(st.sampled_from([2, 3]), st.integers(0, 10**6))
def test_halving_subdivides(dimension, seed):
    coarse = random_grid(dimension, np.random.default_rng(seed))
    assert len(halved(coarse).cells) == 2**dimension * len(coarse.cells)
    assert_subdivides(halved(coarse), coarse)


@given(st.sampled_from([2, 3]), st.integers(1, 4), st.integers(0, 10**6))
def test_slicing_subdivides_and_follows_each_plane(dimension, count, seed):
    random = np.random.default_rng(seed)
    coarse, normals = random_grid(dimension, random), random.normal(size=(count, dimension))
    # The first plane passes through a node, and is given twice.
    offsets = np.append(normals[0] @ coarse.nodes[0], random.normal(size=count - 1) / 2)
    planes = (coarse.nodes @ normals.T - offsets).T
    planes[0, 0] = 0.0
    bent = random.integers(-1, 2, len(coarse.nodes)) * random.uniform(size=len(coarse.nodes))
    grid = sliced(coarse, [*planes, bent, planes[0]])
    assert_subdivides(grid, coarse)
    sides = (grid.nodes @ normals.T - offsets)[grid.cells]
    assert not ((sides.min(axis=1) < -1e-6) & (sides.max(axis=1) > 1e-6)).any()


@given(st.sampled_from([(2, 1), (2, 2), (3, 1), (3, 2), (3, 3)]), st.integers(0, 10**6))
def test_distance_to_simplices_is_that_to_their_nearest_sample(kind, seed):
    (dimension, corners), random = kind, np.random.default_rng(seed)
    simplices = random.normal(size=(6, 1, dimension)) + random.normal(size=(6, corners, dimension))
    points = random.normal(size=(20, dimension))
    samples = (lagrange.lattice(corners - 1, 60) @ simplices).reshape(-1, dimension)
    sampled, found = KDTree(samples).query(points)[0], Distance(simplices)(points)
    assert (found <= sampled + 1e-12).all() and (
        found >= sampled - np.ptp(simplices, axis=1).sum(axis=1).max() / 60
    ).all()


def test_layers_are_as_long_as_the_mesh_and_as_thin_as_asked():
    shape = slab(100, 100)
    _, coarse = mesh_composite(shape, 1)
    wall = coarse.facets[coarse.labels == shape.conditions.index(shape.walls[0].condition)]
    grid = sliced(coarse, layer_cuts(coarse, wall, Layers(1e-6, 3.0)))
    heights = (grid.nodes[:, 0] - grid.nodes[:, 0].min())[grid.cells]
    assert (heights.max(axis=1) <= 1.35 * np.maximum(1e-6, 3 * heights.min(axis=1))).all()
    assert len(grid.cells) < 50 * len(coarse.cells)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_eigenvalue_converges_at_twice_the_order(order):
    shape = slab(0.5)
    mapping, grid = mesh_composite(shape, 1)
    systems = [System(mapping, each, unit_conditions(shape), order) for each in (halved(grid), halved(halved(grid)))]
    coarse, fine = (lowest_modes(system).laplacian[0] - math.pi**2 / 4 for system in systems)
    assert math.log2(coarse / fine) == approx(2 * order, abs=0.4)


def test_curved_cells_converge_exponentially_in_the_order():
    shape = concentric(0.1)
    systems = [System(*mesh_composite(shape, order), unit_conditions(shape), order) for order in (2, 4, 6, 8)]
    errors = np.array([abs(lowest_modes(system).steklov[0] / 2 * math.log(10) / 10 - 1) for system in systems])
    # The errors of the wall and of the solution differ in sign, so only their trend is regular.
    assert np.polyfit([2, 4, 6, 8], np.log(errors), 1)[0] < -math.log(5)


def test_layers_remove_the_error_where_absorption_begins():
    parts = [{"angles": [-30, 30]} | CATALYTIC, {"angles": [90, 135]} | ABSORBING]
    shape = Composite(ball([0, 0], 1, REFLECTING) | {"parts": [*parts, {"angles": [200, 250], "qa": 5} | ABSORBING]})
    mapping, plain = mesh_composite(shape, 8)
    detail = Detail(np.ones(len(shape.conditions)), math.inf, np.empty((0, 2)), np.empty((0, 2)), 0.0)
    grids = plain, Grading(mapping, plain, unit_conditions(shape), detail, 1e-7).mesh(8, 1e-7, wall_layers(8, 1e-7))
    before, after = (lowest_modes(System(mapping, grid, unit_conditions(shape), 8)).steklov[0] / 2 for grid in grids)
    assert before != approx(0.930539260, rel=1e-4)
    assert after == approx(0.930539260, rel=1e-6)


@pytest.mark.slow
def test_half_catalytic_sphere_has_the_rate_of_its_legendre_series():
    # In the basis r^l P_l, the energy is 2 l / (2 l + 1), plus the absorption on the lower half.
    degrees, (x, weights) = np.arange(200), np.polynomial.legendre.leggauss(200)
    upper, lower = (np.polynomial.legendre.legvander(sign * (x + 1) / 2, 199) for sign in (1, -1))
    energy = np.diag(2 * degrees / (2 * degrees + 1)) + lower.T * weights / 2 @ lower
    expected = 1 / np.linalg.eigvals(np.linalg.solve(energy, upper.T * weights / 2 @ upper)).real.max()
    cap = {"cap": {"axis": [1, 2, 3], "angle": 90}} | CATALYTIC
    shape = Composite(ball([0, 0, 0], 1, ABSORBING | {"qa": 1}) | {"parts": [cap]})
    assert Model(shape, ratio=1.0).qc_crit == approx(expected, rel=1e-3)
