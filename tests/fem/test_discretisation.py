"""The parts below the medium: subdivision, the sparse solver, and rates of convergence."""

import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball, concentric, slab

from surfbranch import Composite, Model
from surfbranch.fem.atlas import unit_conditions
from surfbranch.fem.grading import graded
from surfbranch.fem.subdivision import Grid, bisect, edge_codes, grade

pytest.importorskip("ngsolve")
from surfbranch.fem.assembly import System
from surfbranch.fem.meshing import mesh_composite
from surfbranch.fem.modes import lowest_modes


def volume(grid):
    return np.abs(np.linalg.det(np.diff(grid.nodes[grid.cells], axis=1)))


def halved(grid):
    return bisect(grid, np.unique(edge_codes(grid.cells)))


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([2, 3]), st.integers(1, 3), st.integers(0, 10**6))
def test_subdivision_fills_each_parent_and_leaves_no_hanging_side(dimension, corners, seed):
    random = np.random.default_rng(seed)
    mesh = Delaunay(random.normal(size=(15, dimension)))
    coarse = Grid(mesh.points, mesh.simplices, np.arange(mesh.nsimplex), mesh.convex_hull, 0 * mesh.convex_hull[:, 0])
    features = mesh.convex_hull[::2, : min(corners, dimension)]
    for grid in (halved(coarse), grade(coarse, features, random.integers(1, 4, len(features)), 0.3 ** np.arange(1, 4))):
        assert len(grid.cells) > len(coarse.cells)
        assert volume(grid).min() > 1e-14
        assert_allclose(np.bincount(grid.parents, volume(grid)), volume(coarse), rtol=1e-9)
        sides = grid.cells[:, list(combinations(range(dimension + 1), dimension))].reshape(-1, dimension)
        sides, counts = np.unique(np.sort(sides), axis=0, return_counts=True)
        assert counts.max() == 2
        assert sides[counts == 1].tolist() == sorted(np.sort(grid.facets).tolist())


@pytest.mark.parametrize(("shape", "order"), [(concentric(0.3), 7), (slab(0.5, 0.5), 3)])
def test_dissection_agrees_with_superlu(shape, order):
    system = System(*mesh_composite(shape, order), unit_conditions(shape), order)
    loads = np.random.default_rng(1).normal(size=(len(system.load), 3))
    expected = spsolve(system.shifted(5.0).tocsc(), loads)
    assert_allclose(system.solver(5.0)(loads), expected, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("order", [1, 2, 3])
def test_eigenvalue_converges_at_twice_the_order(order):
    shape = slab(0.5)
    atlas, grid = mesh_composite(shape, 1)
    systems = [System(atlas, each, unit_conditions(shape), order) for each in (halved(grid), halved(halved(grid)))]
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
    atlas, plain = mesh_composite(shape, 8)
    grids = plain, graded(atlas, plain, unit_conditions(shape), 8, 1e-7)
    before, after = (lowest_modes(System(atlas, grid, unit_conditions(shape), 8)).steklov[0] / 2 for grid in grids)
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
