"""Handing on between stages, error estimates, maps and densities."""

import math
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from shapes import ABSORBING, CATALYTIC, ball, slab

from surfbranch import AccuracyError, Annulus, Composite, InputError, Interval, Model
from surfbranch.accuracy.solver import Solver
from surfbranch.fem.medium import FiniteElementMedium
from surfbranch.geometry.founders import locate_founders
from surfbranch.theory.fields import Fields
from surfbranch.theory.medium import Options, Reaction, Span
from surfbranch.theory.offspring import OffspringLaw
from surfbranch.theory.problem import Problem

pytest.importorskip("ngsolve")
RING = Composite(ball([3, 0], 2, ABSORBING), [ball([3, 0], 0.6, CATALYTIC)])
BINARY = OffspringLaw({2: 1.0})
TIMES = np.array([0.2, 1.0, 10.0])


@pytest.fixture(scope="module")
def ring():
    return FiniteElementMedium(RING, Options())


def survival(medium, start):
    return Solver(medium, 1.0, BINARY, 0.5, 1.1).curve("survival", None, locate_founders(medium.shape, start), TIMES)


def without_ngsolve(monkeypatch):
    monkeypatch.setitem(sys.modules, "ngsolve", None)
    for name in ("systems.assembly", "building", "results.density"):
        monkeypatch.delitem(sys.modules, f"surfbranch.fem.{name}", raising=False)


def test_each_stage_goes_on_from_the_arrays_of_the_last(ring, monkeypatch):
    expected, modes, start = survival(ring, (4.0, 0.5)), {}, (4.0, 0.5)
    FiniteElementMedium(RING, Options(), modes).prepare_modes()
    known = {key: array.copy() for key, array in modes.items()}
    monkeypatch.setattr("surfbranch.fem.building.Refinement", None)
    FiniteElementMedium(RING, Options(), known).prepare_kernels()
    without_ngsolve(monkeypatch)
    FiniteElementMedium(RING, Options(), known).prepare_start(start)
    assert {array.dtype.kind for array in known.values()} == {"f", "i"}
    light = {key: array for key, array in known.items() if not key.startswith("bulk/")}
    assert_allclose(survival(FiniteElementMedium(RING, Options(), light), start).value, expected.value, rtol=1e-9)
    assert sum(array.nbytes for array in light.values()) < 1e6


def test_missing_ngsolve_says_what_to_install(monkeypatch):
    without_ngsolve(monkeypatch)
    with pytest.raises(InputError, match="pip install ngsolve"):
        FiniteElementMedium(RING, Options()).steklov(0.0)


def test_impossible_requests_are_refused():
    with pytest.raises(AccuracyError, match="cannot reach the tolerance"):
        Model(RING, ratio=1.0, tolerance=1e-14).survival(1.0)
    with pytest.raises(InputError, match="step and representation"):
        Model(RING, ratio=1.0, step=0.01)


@pytest.mark.parametrize(
    ("quantity", "index"), [("survival", None), ("moment", 2), ("probability", 2), ("extinction_density", None)]
)
def test_error_estimate_covers_the_true_error(ring, quantity, index):
    solver, radial = Solver(ring, 1.0, BINARY, 0.0, 1.1), Model(Annulus(0.6, 2.0), ratio=1.1)
    starts = [((3 + r * math.cos(7 * r), r * math.sin(7 * r)), r) for r in (0.6, 0.7, 1.1, 1.5, 1.9)]
    for start, radius in [("catalytic", "catalytic"), ("uniform", "uniform"), *starts]:
        value, error, *_ = solver.curve(quantity, index, locate_founders(RING, start), TIMES)
        exact = getattr(radial, quantity)(*([index] if index else []), TIMES, radius)
        assert (np.abs(value - exact) <= error).all(), (start, value - exact, error)
        assert error.max() < 1e-5 * exact.max()


def test_maps_show_the_critical_mode_and_survival(ring):
    points = np.stack(np.meshgrid(np.linspace(0.9, 5.1, 29), np.linspace(-2.1, 2.1, 24)), axis=-1)
    radii = np.linalg.norm(points - [3, 0], axis=-1)
    sample, problem = ring.reader(points), Problem(ring, BINARY, 0.0, ratio=1.0)
    expected = np.where((radii >= 0.6) & (radii <= 2), np.log(2 / radii) / math.log(2 / 0.6), np.nan)
    assert_allclose(sample(problem.mode.profile) / problem.mode.profile.at("catalytic"), expected, atol=1e-6)
    alive = sample(Fields(problem, Span(1.0, 1.0)).survival.snapshot(1.0))
    assert alive[12, 5] == approx(Model(Annulus(0.6, 2.0), ratio=1.0).survival(1.0, radii[12, 5]), rel=1e-6)


def test_exported_file_holds_the_mode_at_its_nodes(ring, tmp_path):
    meshio = pytest.importorskip("meshio")
    mode = ring.mode(ring.steklov(0.0)).profile
    ring.export(tmp_path / "fields.vtu", {"mode": mode})
    mesh = meshio.read(tmp_path / "fields.vtu")
    radii = np.linalg.norm(mesh.points - [3, 0, 0], axis=1)
    assert (radii.min(), radii.max()) == approx((0.6, 2))
    assert_allclose(mesh.point_data["mode"] / mode.at("catalytic"), np.log(2 / radii) / math.log(2 / 0.6), atol=1e-6)
    corners = mesh.points[mesh.cells_dict["triangle6"][:, :3], :2]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() / 2 == approx(RING.volume, rel=1e-2)


def test_density_from_a_point_is_the_product_of_two_cosine_series():
    shape, start, points = slab(0.5), (0.3, 0.1), np.array([(0.35, 0.2), (0.0, 0.5), (0.8, 0.4)])
    times, decay = np.array([0.02, 0.1, 3.0]), 0.7

    def series(rates, norms, axis):
        terms = norms * np.cos(rates * start[axis]) * np.cos(np.outer(points[:, axis], rates))
        return np.exp(-np.outer(times, rates**2)) @ terms.T

    n = np.arange(40)
    expected = series((n + 0.5) * np.pi, 2, 0) * series(2 * np.pi * n, np.where(n, 4, 2), 1)
    density = Model(shape, qc=0.0, decay=decay).density(points, times, start)
    assert_allclose(density, expected * np.exp(-decay * times)[:, None], rtol=1e-6, atol=1e-7)


def test_density_profile_is_refused_while_narrower_than_the_cells(ring):
    reaction = Reaction(1.0, 1.0, 0.0)
    (profile,) = ring.density_profiles(reaction, (4.3, 0.0), [0.02])
    assert ring.reader(np.array([4.3, 0.0]))(profile) == approx(1 / (4 * math.pi * 0.02), rel=1e-3)
    with pytest.raises(AccuracyError, match="too narrow"):
        ring.density_profiles(reaction, (4.3, 0.0), [1e-6])


@pytest.mark.slow
@pytest.mark.parametrize(("widths", "rtol"), [((0.5,), 1e-5), ((0.5, 0.5), 1e-3)])
def test_count_in_a_box_that_reaches_beyond_the_domain(widths, rtol):
    region = {"box": {"min": [0] + [-1] * len(widths), "max": [0.37] + [1] * len(widths)}}
    general, radial = Model(slab(*widths), ratio=1.1), Model(Interval(0, 1), ratio=1.1)
    assert_allclose(general.count(region, TIMES), radial.count([0, 0.37], TIMES), rtol=rtol)


@pytest.mark.slow
def test_density_is_the_derivative_of_survival_where_catalyst_and_sink_meet():
    shape = Composite(ball([0, 0], 1, ABSORBING) | {"parts": [{"angles": [0, 90]} | CATALYTIC]})
    model, times = Model(shape, ratio=2.0, offspring={0: 0.2, 2: 0.8}), np.array([0.01, 0.1, 1.0])
    before, after = model.survival(np.outer([1 - 1e-4, 1 + 1e-4], times))
    assert_allclose(model.extinction_density(times), (before - after) / (2e-4 * times), rtol=1e-6)
