import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from projects import ROOT, SOLVER_ONLY, Project

import surfbranch
from surfbranch.planning.blocks import ALONE, Blocks
from surfbranch.planning.plan import Plan
from surfbranch.stages.catalogue import KINDS

slow = pytest.mark.slow
RELEASE = "e036bee"


def stamps(project):
    return {path.name: path.stat().st_mtime_ns for path in project.output.glob("*/*.parquet")}


def plan_of(folder, ratios):
    return Plan(surfbranch.load(Project(folder, SOLVER_ONLY | {"ratios": ratios}).folder / "study.yaml"))


@pytest.mark.parametrize("seed", range(5))
def test_after_any_history_each_missing_result_is_in_one_job_that_will_run(tmp_path, seed):
    random, root = np.random.default_rng(seed), tmp_path / "out"
    for _ in range(5):
        book = plan_of(tmp_path, [(n + 1) / 50 for n in random.choice(80, 50, replace=False).tolist()]).book
        blocks = Blocks(book, root, [1, 2, 16, None][random.integers(4)])
        assert sorted(order.name for block in blocks.values() for order in block.orders) == sorted(book)
        for block in blocks.values():
            assert block.kind not in ALONE or len(block.orders) == 1
            paths = [root / path for order in block.orders for path in order.outputs]
            if block.publishes:
                continue
            assert (root / block.outputs[0]).exists() == block.done
            assert not block.done or all(path.exists() for path in paths)
        for block in blocks.values():
            if not (block.done or block.publishes):
                # The job finishes, or is killed halfway.
                count = len(block.orders) if random.random() < 0.7 else len(block.orders) // 2
                (root / block.stage).mkdir(parents=True, exist_ok=True)
                for path in (path for order in block.orders[:count] for path in order.outputs):
                    (root / path).touch()
                if count == len(block.orders):
                    (root / block.outputs[0]).write_text(json.dumps([order.name for order in block.orders]))
        for path in random.choice(sorted(root.glob("*/*.parquet")), 2, replace=False):
            path.unlink()


def test_a_sweep_has_few_jobs(tmp_path):
    book = plan_of(tmp_path, {"from": 0.5, "to": 1.5, "points": 101}).book
    assert len(book) > 600 and len(Blocks(book, tmp_path, 2)) <= 20


@pytest.mark.parametrize(("cores", "trees", "jobs"), [(2, 1000, 4), (8, 1000, 16), (None, 1000, 60), (2, 10**9, 60)])
def test_short_shards_share_jobs_on_one_machine_but_fill_its_cores(tmp_path, cores, trees, jobs):
    each = {"shards": 30, "trees_per_shard": trees}
    study = SOLVER_ONLY | {"ratios": [1], "starts": ["catalytic"], "monte_carlo": {"renewal": each, "walk": each}}
    book = Plan(surfbranch.load(Project(tmp_path, study).folder / "study.yaml")).book
    shards = [block for block in Blocks(book, tmp_path, cores).values() if block.kind == "shard"]
    assert len(shards) == jobs and sum(len(block.orders) for block in shards) == 60
    assert all(len({order.settings["sampler"] for order in block.orders}) == 1 for block in shards)


def test_each_rule_names_every_stage_that_its_jobs_read(tmp_path):
    """Snakemake would otherwise start a job before its inputs are there."""
    rules = "".join(path.read_text() for path in ROOT.glob("rules/*.smk"))
    named = {
        name or "figure": set(re.findall(r'receipts\("(\w+)"\)', text))
        for name, text in re.findall(r"(?s)(?:rule|checkpoint) ?(\w*):\n(.*?)shell:", rules)
    }
    # Each answer is published by a rule of its own name.
    needed = {rule: set() for rule in KINDS.keys() - {"answer"} | {"estimates", "optimum"}}
    assert set(named) == set(needed)
    for path in (ROOT / "config.yaml", *ROOT.glob("workflow/examples/*.yaml")):
        plan = Plan(surfbranch.load(path))
        blocks, answers = Blocks(plan.book, tmp_path, 2), {order.name: rule for rule, order in plan.answers.items()}
        for block in blocks.values():
            rule = answers.get(block.orders[0].name, block.kind)
            needed[rule] |= {earlier.stage for earlier in blocks.before(block.orders)}
    assert sum(map(bool, needed.values())) >= 15 and needed["estimates"] and needed["optimum"]
    assert {kind: stages - named[kind] for kind, stages in needed.items() if stages - named[kind]} == {}


@slow
def test_a_new_rate_or_a_deleted_result_computes_only_itself(tmp_path):
    ratios = [0.2, 0.4, 0.6, 0.8]
    project = Project(tmp_path, SOLVER_ONLY | {"ratios": ratios})
    project.run()
    lost = next(project.output.glob("volterra/curve-survival*ratio_0.4*.parquet"))
    lost.unlink()
    before = stamps(project)
    project.edit(ratios=[*ratios, 0.5])
    project.run()
    new = dict(stamps(project).items() - before.items())
    assert new.pop(lost.name) and new and all("ratio_0.5" in name for name in new)
    fresh = Project(tmp_path / "fresh", SOLVER_ONLY | {"ratios": [*ratios, 0.5]})
    fresh.run()
    project.assert_same_tables(fresh)


@slow
def test_a_killed_job_keeps_the_results_that_it_had_stored(tmp_path):
    project = Project(tmp_path, SOLVER_ONLY | {"ratios": {"from": 0.1, "to": 2, "points": 20}})
    process = project.start("--cores", "1", start_new_session=True)
    while len(list(project.output.glob("volterra/curve-*.parquet"))) < 3:
        assert process.poll() is None
        time.sleep(0.005)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    kept = stamps(project)
    assert not list(project.output.glob("volterra/curve-*.json"))
    project.run()
    assert kept.items() < stamps(project).items()


@slow
def test_an_output_folder_of_the_first_release_can_be_run_again_and_cleaned(tmp_path, finished):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the project's history")
    subprocess.run(["tar", "x", "-C", tmp_path], input=archive.stdout, check=True)
    project = Project(tmp_path / "project", finished.study)
    project.environment["PYTHONPATH"] = str(tmp_path / "src")
    assert str(tmp_path / "profiles") in project.run()
    old, project = project.table(), Project(project.folder, finished.study)
    project.run()
    project.assert_same_tables(finished)
    solved = [table.query("method == 'solver'")["value"] for table in (old, project.table())]
    np.testing.assert_allclose(*solved, rtol=1e-8, atol=1e-12)
    project.call([sys.executable, "-m", "surfbranch", "clean", "study.yaml"])
    assert stamps(project).keys() == stamps(finished).keys()
    assert "Nothing to be done" in project.run()
