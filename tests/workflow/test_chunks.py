import subprocess
import sys

import numpy as np
import pytest
from projects import ROOT, SLAB, SMALL, SOLVER_ONLY, Project, chunks_of, plan

from surfbranch.planning.chunks import CHUNK_SECONDS, cut
from surfbranch.stages.catalogue import ONLY_IN, PACKAGE, RULES
from surfbranch.stages.job import digest

slow = pytest.mark.slow
SWEEP = SMALL | {"monte_carlo": {"renewal": {"trees_per_shard": 10_000}}, "times": {"max": 2, "points": 5}}


def files(project):
    return {path.relative_to(project.output) for path in project.output.glob("*/**/*.*")}


@pytest.mark.parametrize("seed", range(20))
def test_a_new_item_changes_only_the_part_that_it_falls_into(seed):
    random = np.random.default_rng(seed)
    *costs, new = random.lognormal(0, 1.5, random.integers(2, 200)).tolist()
    before, after = ({*map(tuple, cut(items, digest, 15, float))} for items in (costs, [*costs, new]))
    assert sorted(sum(after, ())) == sorted([*costs, new])
    assert all(sum(part) <= 15 or len(part) == 1 for part in after)
    assert len(before - after) <= 1 and set(sum(after - before, ())) == {new, *sum(before - after, ())}


def test_a_new_rate_repeats_at_most_one_cheap_chunk_of_each_rule(tmp_path):
    rates = [n / 200 for n in range(1, 301)]
    before = plan(tmp_path, SWEEP | {"ratios": rates})
    assert len(chunks_of(before, "curve")) > 2 and len(chunks_of(before, "fit")) > 1 and len(before.chunks) < 40
    for rate in (0.0001, 0.7777, 1.2345):
        after = plan(tmp_path, SWEEP | {"ratios": [*rates, rate]})
        gone = [before.chunks[file] for file in before.chunks.keys() - after.chunks.keys()]
        assert gone and all(chunk.seconds <= CHUNK_SECONDS for chunk in gone)
        assert len({chunk.rule for chunk in gone}) == len(gone)


@pytest.mark.parametrize("change", [{"ratios": [0.5, 0.7]}, {"starts": ["catalytic", 0.5]}, {"sweep": {"qa": [2, 3]}}])
def test_a_dear_simulation_is_never_repeated_for_a_new_model_or_start(tmp_path, change):
    dear = SMALL | {"sweep": {"qa": [2]}, "monte_carlo": {"renewal": {"shards": 3, "trees_per_shard": 10**8}}}
    before, after = ({one.file for one in chunks_of(plan(tmp_path, dear | own), "shard")} for own in ({}, change))
    assert before < after and (len(before), len(after)) == (3, 6)


def test_a_sweep_over_analytic_geometries_has_few_jobs_but_each_mesh_has_its_own(tmp_path):
    radial = plan(tmp_path, SOLVER_ONLY | {"sweep": {"qa": {"from": 1, "to": 2, "points": 100}}})
    assert len(radial.chunks) < 100 and sum(len(chunk.tasks) for chunk in chunks_of(radial, "spectrum")) == 100
    pytest.importorskip("ngsolve")
    sweep = {"outline.box.max.0": [1, 2, 3], "diffusivity": [1, 2]}
    general = plan(tmp_path, SOLVER_ONLY | {"domain": SLAB, "sweep": sweep})
    assert [len(chunk.tasks) for chunk in chunks_of(general, "spectrum")] == [1] * 3


@pytest.mark.parametrize("figures", [{"dpi": 60}, {"draw": True}, {"draw": True, "eigenvalue_map": True}])
def test_a_figure_setting_keeps_every_chunk(tmp_path, figures):
    study = SMALL | {"sweep": {"qa": [1, 2, 3]}, "starts": ["uniform", 0.5]}
    before, after = (plan(tmp_path, study | {"figures": study["figures"] | own}) for own in ({}, figures))
    assert before.chunks.keys() <= after.chunks.keys()
    assert not {RULES[after.chunks[file].rule].stage for file in after.chunks.keys() - before.chunks.keys()} & {
        *("volterra", "shards", "merge", "fits")
    }


def test_the_code_that_only_some_stages_run_exists():
    assert [place for place in ONLY_IN if not (PACKAGE / place).exists()] == ["_workflow"]


@slow
@pytest.mark.parametrize("release", ["e036bee", "db7aee0"])
def test_an_output_folder_of_a_release_can_be_run_again_and_cleaned(tmp_path, finished, release):
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the project's history")
    subprocess.run(["tar", "x", "-C", tmp_path], input=archive.stdout, check=True)
    project = Project(tmp_path / "project", finished.study | {"csv": True})
    project.environment["PYTHONPATH"] = str(tmp_path / "src")
    assert str(tmp_path / "profiles") in project.run()
    old, project = project.table(), Project(project.folder, finished.study)
    project.run()
    project.assert_same_tables(finished)
    solved = [table.query("method == 'solver'")["value"] for table in (old, project.table())]
    np.testing.assert_allclose(*solved, rtol=1e-8, atol=1e-12)
    project.call([sys.executable, "-m", "surfbranch", "clean", "study.yaml"])
    assert files(project) == files(finished) and not list(project.output.glob("*.csv"))
    assert "Nothing to be done" in project.run()
