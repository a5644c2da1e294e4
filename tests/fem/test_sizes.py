"""Large problems: the sparse solvers, and the limits of memory."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
from hard_shapes import box_mesh, cube_mesh
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve
from shapes import concentric, slab

from surfbranch import AccuracyError, Model, memory
from surfbranch.fem.cells.mapping import unit_conditions
from surfbranch.fem.medium import FiniteElementMedium
from surfbranch.sparse.multigrid import Multigrid
from surfbranch.theory.medium import Options

pytest.importorskip("ngsolve")
from surfbranch.fem.cells.meshing import coarse_mesh
from surfbranch.fem.systems.assembly import System


def system_of(shape, order):
    return System(*coarse_mesh(shape, order), unit_conditions(shape), order)


@pytest.mark.parametrize(("shape", "order"), [(concentric(0.3), 7), (slab(0.5, 1), 6)])
def test_cholesky_agrees_with_superlu(shape, order):
    system = system_of(shape, order)
    assert len(system.inversion.dissection.fronts) > 10
    loads = np.random.default_rng(1).normal(size=(len(system.load), 3))
    expected = spsolve(system.shifted(5.0).tocsc(), loads)
    assert_allclose(system.solver(5.0)(loads), expected, atol=1e-9 * np.abs(expected).max())


@pytest.fixture
def multigrid(monkeypatch):
    monkeypatch.setattr("surfbranch.fem.systems.inversion.MULTIGRID_UNKNOWNS", 0)


@pytest.mark.parametrize("order", [2, 3])
def test_multigrid_agrees_with_superlu_on_a_mesh_with_a_thin_layer(multigrid, order):
    even = np.linspace(0, 1, 5)
    system = system_of(box_mesh([np.append(-1e-4, np.linspace(0, 1, 8)), even, even]), order)
    loads, solve = np.random.default_rng(1).normal(size=(len(system.load), 5)), system.solver(5.0)
    assert isinstance(solve, Multigrid)
    expected = spsolve(system.shifted(5.0).tocsc(), loads)
    assert_allclose(solve(loads, fraction=1e-10), expected, atol=1e-8 * np.abs(expected).max())


def test_multigrid_needs_no_more_iterations_on_a_finer_mesh(multigrid, monkeypatch):
    monkeypatch.setattr("surfbranch.sparse.multigrid.MOST_ITERATIONS", 18)
    for side in (4, 12):
        system = system_of(cube_mesh(side), 2)
        x = system.solver(0.0)(system.wall_load(np.ones((len(system.weights), 1))), fraction=1e-6)
        # A unit flux through a layer of unit width.
        assert_allclose(system.trace @ x, 1, rtol=1e-4)


def test_too_many_unknowns_are_refused_with_a_cure(monkeypatch):
    monkeypatch.setattr("surfbranch.fem.systems.refinement.MOST_UNKNOWNS", {2: 100})
    with pytest.raises(AccuracyError, match=r"over .* unknowns; raise solver\.tolerance"):
        FiniteElementMedium(concentric(0.3), Options()).prepare_modes()


def test_a_lack_of_memory_is_not_remembered_by_the_next_model(monkeypatch):
    shape = concentric(0.32)
    with monkeypatch.context() as patch:
        patch.setattr(memory, "SMALL", 0)
        patch.setattr(memory, "available", lambda: 1e6)
        with pytest.raises(AccuracyError, match="GB more memory"):
            Model(shape, ratio=1.0).survival(1.0)
    assert 0 < Model(shape, ratio=1.0).survival(1.0) < 1


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/jobs/one", "jobs/memory.max"), ("5:cpu,memory:/jobs/one", "cpu,memory/jobs/one/memory.limit_in_bytes")],
)
def test_the_limit_of_a_cluster_job_counts(tmp_path, monkeypatch, membership, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "membership").write_text(f"{membership}\n")
    memory.reserve(1e8)
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "membership")
    with pytest.raises(AccuracyError, match="give it more memory"):
        memory.reserve(1e8)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize("spare", [0.1e9, 0.4e9])
def test_a_limit_on_the_process_gives_a_refusal_and_no_crash(spare):
    script = f"""
        import resource, psutil, pytest, surfbranch
        from hard_shapes import cube_mesh
        from shapes import slab

        surfbranch.Model(slab(0.5, 0.5), ratio=1.0).survival(1.0)
        model = surfbranch.Model(cube_mesh(28), ratio=1.0)
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + {int(spare)},) * 2)
        with pytest.raises(surfbranch.AccuracyError, match="give it more memory"):
            model.survival(1.0)
    """
    path = f"import sys; sys.path[:] = {sys.path!r}\n"
    subprocess.run([sys.executable, "-c", path + textwrap.dedent(script)], check=True, timeout=300)
