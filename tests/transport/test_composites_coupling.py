"""Finite elements across membranes, interfaces and periodic faces."""

import math
from itertools import product

import meshio
import numpy as np
import pytest
from geometry.writers import write_gmsh
from pytest import approx
from scipy.optimize import brentq
from shapes import ABSORBING, CATALYTIC, REFLECTING
from transport.bodies import ball, block

from surfbranch import AccuracyError, Annulus, Composite, Interval, Mesh, Model
from surfbranch.fem.cells import meshing
from surfbranch.fem.cells.junctions import Fans
from surfbranch.fem.cells.mapping import unit_conditions
from surfbranch.fem.cells.subdivision import all_edges, bisect
from surfbranch.fem.systems import inversion
from surfbranch.fem.systems.assembly import System
from surfbranch.fem.systems.modes import lowest_modes

PERIODIC = {"kind": "periodic"}
ENDS = {"parts": [{"face": "x-"} | CATALYTIC, {"face": "x+", "name": "outer"} | ABSORBING]}


def membrane(permeability, name="core"):
    return {"kind": "membrane", "permeability": permeability, "name": name}


def concentric(dimension, permeability, unit=1.0):
    zero = [0] * dimension
    holes = [ball(zero, 0.2 * unit) | CATALYTIC, ball(zero, 0.5 * unit) | membrane(permeability)]
    return Composite(ball(zero, unit) | ABSORBING | {"name": "outer"}, holes)


def cell(shift, counts):
    """Of a lattice with a catalytic and an absorbing ball, and a membrane around the first."""
    holes, bodies = [], [(0.5, 0.2, CATALYTIC), (0.5, 0.33, membrane(3)), (0.0, 0.12, ABSORBING)]
    for (middle, radius, wall), place in product(bodies, product(*(range(-1, count + 1) for count in counts))):
        center = np.add(shift, place) + middle
        if np.linalg.norm(center - center.clip(0, counts)) < radius:
            holes.append(ball(center.tolist(), radius) | wall)
    return Composite(block([0] * len(counts), counts) | PERIODIC, holes)


@pytest.mark.parametrize(
    ("dimension", "permeability", "k", "step", "unit"),
    [
        (2, 1e-5, 1, 0, 1e-6),
        (2, 1e4, 0.01, 2, 1),
        (2, math.inf, 30, -1, 1e4),
        pytest.param(3, 2, 0.3, 1, 1, marks=pytest.mark.slow),
    ],
)
def test_resistances_add_in_series(dimension, permeability, k, step, unit):
    def resistance(low, high):
        return math.log(high / low) if dimension == 2 else 1 / low - 1 / high

    weight, diffusivity = math.exp(-step), 7.0
    total = resistance(0.2, 0.5) / (k * weight) + 2 ** (dimension - 1) / permeability / weight**0.5 + resistance(0.5, 1)
    formulas = {"potential": f"{step} * inside(core)", "diffusivity_factor": f"1 + ({k} - 1) * inside(core)"}
    model = Model(
        concentric(dimension, permeability * diffusivity / unit, unit), qc=1, diffusivity=diffusivity, **formulas
    )
    exact = 5 ** (dimension - 1) / (k * weight * total) / unit
    assert model.qc_crit == approx(exact, rel=1e-7 if dimension == 2 else 1e-4)


def test_a_shifted_or_repeated_cell_gives_the_same_numbers():
    first, *others = (
        Model(cell(*where), qc=1, tolerance=1e-4).qc_crit
        for where in [((0, 0), (1, 1)), ((0.36, 0.08), (1, 1)), ((0.24, 0.6), (2, 1))]
    )
    assert others == approx([first] * 2, rel=1e-6)


@pytest.mark.slow
def test_a_shifted_cell_gives_the_same_density_under_a_flow():
    """The shift puts the point on a periodic face, through which the flow carries particles."""

    def density(shift):
        more = {"flow": [3, f"2 * sin(2 * pi * (x - {shift[0]}))"], "diffusivity_factor": "1 - 0.6 * inside(core)"}
        model, point = Model(cell(shift, (1, 1)), qc=2, **more), np.add([0.64, 0.2], shift) % 1
        return model.density([point], 0.1, "uniform")

    assert density((0.36, 0.08)) == approx(density((0, 0)), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("flat", [True, False])
def test_all_quantities_equal_the_radial_ones_on_both_sides_of_a_membrane(flat, tmp_path):
    shape = Composite(block([0.2, 0], [1, 0.5]) | PERIODIC | ENDS, [block([0, -1], [0.5, 1]) | membrane(2)])
    radial = (Interval if flat else Annulus)(0.2, 1, membranes=[{"at": 0.5, "permeability": 2, "name": "core"}])
    more = {
        "ratio": 1.1,
        "diffusivity": 0.5,
        "potential": "inside(core)",
        "diffusivity_factor": "1 - 0.7 * inside(core)",
    }
    exact, model = Model(radial, **more), Model(shape if flat else concentric(2, 2), **more)
    radii, times, width = [0.5 - 1e-8, 0.5 + 1e-8], [0.1, 1], 0.5 if flat else 1
    points = [[r, 0.5] if flat else [0.6 * r, 0.8 * r] for r in radii]
    for radius, point in zip(radii, points, strict=True):
        assert model.survival(times, point) == approx(exact.survival(times, radius), rel=1e-6)
    assert model.events("outer", times, points[0]) == approx(exact.events("outer", times, radii[0]), rel=1e-6)
    densities = exact.density(radii, times, "uniform") / width
    assert model.density(points, times, "uniform") == approx(densities, rel=1e-5)
    if flat:
        assert model.count(block([0, -1], [0.5, 1]), times) == approx(exact.count([0.2, 0.5], times), rel=1e-4)

    medium = model._solver.problem.medium
    profile = medium.density_profiles(model._solver.problem.reaction, "uniform", [0.5])[0]
    medium.export(tmp_path / "a.vtu", {"density": profile})
    written = meshio.read(tmp_path / "a.vtu")
    places = written.points[:, 0] if flat else np.linalg.norm(written.points, axis=1)
    values = written.point_data["density"][np.abs(places - 0.5) < 1e-6]
    assert [values.min(), values.max()] == approx(sorted(densities[1]), rel=1e-4)


def scattered(path, dimension):
    """The unit box, whose nodes are moved at random within its faces."""
    grid = meshing.coarse_mesh(Composite(block([0] * dimension, [1] * dimension) | REFLECTING), 1)[1]
    moves = np.random.default_rng(0).uniform(-0.06, 0.06, grid.nodes.shape) * (np.abs(grid.nodes) < 0.499)
    nodes = np.pad(grid.nodes + moves + 0.5, ((0, 0), (0, 3 - dimension)))
    return write_gmsh(path, nodes, [(2 * dimension - 2, 1, row + 1) for row in grid.cells])


def lowest(shape, order, halvings=0, seed=None):
    """The Laplacian eigenvalues. With a seed, some edges are halved at random, so that no two sides match."""
    mapping, grid = meshing.coarse_mesh(shape, 4)
    for _ in range(2 * (seed is not None)):
        edges = all_edges(grid)
        grid = bisect(grid, edges[np.random.default_rng(seed).random(len(edges)) < 0.3])
    for _ in range(halvings):
        grid = bisect(grid, all_edges(grid))
    system = System(mapping, grid, unit_conditions(shape), order, shape)
    return lowest_modes(system, 1e-7).laplacian[0] / shape.size**2


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_mesh_whose_periodic_facets_do_not_match_equals_the_interval(tmp_path, dimension):
    ends = {"in": CATALYTIC | {"where": "x < 1e-6"}, "out": ABSORBING | {"where": "x > 1 - 1e-6"}}
    shape = Mesh(scattered(tmp_path / "a.msh", dimension), ends, rest=PERIODIC)
    assert shape.periods == (1, 2)[: dimension - 1]
    assert lowest(shape, 4) == approx(math.pi**2 / 4, rel=1e-7)


@pytest.mark.parametrize("permeability", [3, 1e3, math.inf])
def test_the_eigenvalue_converges_at_twice_the_order_on_sides_that_do_not_match(permeability):
    shape = Composite(block([0, 0], [1, 0.5]) | PERIODIC | ENDS, [block([-1, -1], [0.4, 1]) | membrane(permeability)])
    root = brentq(lambda k: math.cos(k) - k / permeability * math.sin(0.4 * k) * math.cos(0.6 * k), 0.1, 2, xtol=1e-15)
    errors = [abs(lowest(shape, 2, halvings, seed=1) - root**2) for halvings in (0, 1, 2)]
    assert errors[0] < 1e-4 and np.log2(errors[0] / errors[2]) / 2 > 3.5


@pytest.mark.slow
def test_multigrid_solves_across_membranes_and_periods(monkeypatch):
    shape = Composite(block([0] * 3, [1] * 3) | PERIODIC | ENDS, [block([-1] * 3, [0.4, 2, 2]) | membrane(math.inf)])
    monkeypatch.setattr(inversion, "MULTIGRID_UNKNOWNS", 0)
    monkeypatch.setattr(inversion, "COARSE_SHARE", 1.0)
    assert lowest(shape, 3, seed=1) == approx(math.pi**2 / 4, rel=1e-6)


@pytest.mark.slow
def test_overlapping_spheres_in_a_periodic_cell_equal_their_mirrored_cell():
    def rate(walls):
        holes = [ball([0.5] * 3, 0.6) | ABSORBING | {"qa": 2}]
        return lowest(Composite(block([0] * 3, [1] * 3) | walls, holes), 4)

    assert rate(PERIODIC) == approx(rate(REFLECTING), rel=2e-4)


@pytest.mark.slow
def test_curved_periodic_faces_that_are_meshed_apart_are_refused_at_a_tight_tolerance(monkeypatch):
    monkeypatch.setattr(meshing, "periodic_region", meshing.region_of)
    shape = Composite(block([0] * 3, [1] * 3) | PERIODIC, [ball([0.5] * 3, 0.61) | CATALYTIC])
    with pytest.raises(AccuracyError, match="periodic faces agree only to"):
        _ = Model(shape, qc=1, decay=1, tolerance=1e-5).qc_crit


@pytest.mark.parametrize("contrast", [3, 100, 1e4])
def test_the_exponents_at_a_corner_of_an_interface_and_in_a_checkerboard(contrast):
    angles = np.array([[1, 3, 0, 0], [1, 1, 1, 1], [1, 1, 0, 0]]).T * math.pi / 2
    conductivities = np.array([[1, contrast, contrast, contrast], [1, contrast] * 2, [1, *[contrast] * 3]]).T
    fans = Fans(np.zeros((2, 3), int), np.array([True, True, False]), angles, conductivities)
    corner = 2 / math.pi * math.acos((contrast - 1) / (contrast + 1) / 2)
    kellogg = 4 / math.pi * math.atan(contrast**-0.5)
    found = fans.exponents(np.ones(3, bool), np.array([[False, False, True], [False] * 3]))
    assert found == approx([corner, kellogg, kellogg / 2], rel=0.02)
