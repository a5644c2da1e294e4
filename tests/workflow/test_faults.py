import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest
import yaml
from projects import SMALL, SOLVER_ONLY, Project, chunks_of, plan, run_jobs

from surfbranch.cli import main

slow = pytest.mark.slow


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def merge(project):
    """Run it again, without Snakemake."""
    (chunk,) = project.chunks("merge")
    settings = f"settings/{chunk.stem.removeprefix('merge-')}.json"
    paths = [project.output / "logs/merge.log", project.output / settings, "--to", chunk]
    return project.call([sys.executable, "-m", "surfbranch.stages", "merge.merge", *paths], fails=True)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda first, second: shutil.copy(first, second), "is mismatched"),
        (lambda first, second: second.unlink(), "is missing"),
        (lambda first, second: second.write_bytes(second.read_bytes()[:-40]), "is truncated or damaged"),
        (
            lambda first, second: second.write_bytes(second.read_bytes().replace(b"<f8", b"<i8")),
            "is truncated or damaged",
        ),
        (
            lambda first, second: shutil.copy(next(first.parents[3].glob("merge/*.arrays.*")), second),
            "is mismatched",
        ),
    ],
)
def test_the_merge_refuses_a_bad_shard_by_name(project, damage, cause):
    first, second = project.chunks("shard")
    damage(first, second)
    printed = merge(project)
    assert f"{second.name} {cause}" in printed and printed.count("\n") == 1


def test_damaged_settings_are_named_with_the_cure(project):
    for path in project.output.glob("settings/renewal*"):
        path.write_text(path.read_text().replace("0.5", "0.6"))
    assert ".json is truncated or damaged; delete it and run the workflow again" in merge(project)


@slow
def test_runs_killed_at_any_stage_end_in_the_same_tables(tmp_path, finished):
    project = Project(tmp_path, SMALL)
    for sign in ("settings/*", "logs/spectrum-*", "logs/shard-*", "volterra/*/*/*", "logs/fit-*", "logs/tables.*"):
        process = project.start("--cores", "1", start_new_session=True)
        wait_for(lambda sign=sign: any(project.output.glob(sign)), process)
        # Killing Snakemake alone leaves its job running beside the next run.
        (os.kill if "shard" in sign else os.killpg)(process.pid, signal.SIGKILL)
        process.wait()
    project.run()
    project.assert_same_tables(finished)


@slow
@pytest.mark.parametrize(("number", "cause"), [(signal.SIGTERM, "the signal SIGTERM"), (signal.SIGKILL, "memory")])
def test_a_job_that_a_signal_ends_is_told_with_it(project, number, cause):
    project.edit(monte_carlo={"renewal": {"shards": 1, "trees_per_shard": 10**9, "trajectories": 0}})
    before = set(project.output.glob("logs/shard-*"))
    process = project.start("--cores", "1", stdout=subprocess.PIPE, text=True)
    wait_for(lambda: set(project.output.glob("logs/shard-*")) - before, process)
    psutil.Process(process.pid).children(recursive=True)[-1].send_signal(number)
    printed = process.communicate(timeout=300)[0]
    assert process.returncode and cause in printed and ("memory" in printed) == (number == signal.SIGKILL), printed


@pytest.mark.parametrize(
    ("name", "output", "message"),
    [
        ("study", "<results>/a", "take <results> in <results>/a for a path variable; leave out"),
        ("a<word>", None, "take <word> in results/a<word> for a path variable; rename the study's file"),
        ("a{word}", None, "without braces or line breaks, of usual length; by default it is named after the study's"),
    ],
)
def test_a_folder_that_snakemake_would_expand_is_refused(tmp_path, capsys, name, output, message):
    (path := tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(SOLVER_ONLY | {"output": output}))
    assert main(["check", str(path)]) == 1 and message in capsys.readouterr().err


@slow
def test_brackets_and_braces_do_no_harm_outside_the_output(tmp_path):
    project = Project(tmp_path / "<results> {a}", SOLVER_ONLY | {"output": "<A> <b c>"})
    (folder := project.folder / "<word> {b}").mkdir()
    (project.folder / "study.yaml").rename(folder / "<logs>{c}.yaml")
    printed = project.call([sys.executable, "-m", "surfbranch", "run", folder / "<logs>{c}.yaml"])
    assert "Open <A> <b c>/summary.html" in printed and (project.folder / "<A> <b c>/summary.html").exists()


@slow
def test_a_full_disk_is_named_and_the_next_run_finishes(tmp_path, finished):
    """A limit on the size of files fails writes halfway, as a full disk does, and needs no root."""
    project = Project(tmp_path, SMALL)
    process = project.start(
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (16_000, 16_000)), stdout=subprocess.PIPE
    )
    printed = process.communicate()[0].decode()
    assert process.returncode != 0 and "the disk is full; free some space and run again" in printed
    assert not list(project.output.rglob("*.partial"))
    project.run()
    project.assert_same_tables(finished)


@slow
def test_a_second_run_is_turned_away_and_an_edit_does_not_reach_queued_jobs(tmp_path, finished):
    project = Project(tmp_path, SMALL)
    process = project.start("--cores", "1")
    wait_for(lambda: any(project.output.glob("logs/*")), process)
    process.send_signal(signal.SIGSTOP)
    project.edit(diffusivity=3)
    try:
        # Snakemake's own lines come from another thread, and may follow it.
        printed = project.run(fails=True)
        assert "another run is using results/study; wait for it to end, or choose another output\n" in printed
        assert "Traceback" not in printed
    finally:
        process.send_signal(signal.SIGCONT)
    assert process.wait() == 0
    project.assert_same_tables(finished)
    assert project.pending()["curve"] == 1


@slow
def test_jobs_that_start_together_share_a_cold_cache_even_if_the_usual_one_is_unwritable(project, tmp_path):
    job, (curves,) = project.jobs()["curve"], project.chunks("curve")
    before = curves.read_bytes()
    (tmp_path / "file").touch()
    unwritable = str(tmp_path / "file/folder")
    for cache in (str(tmp_path / "cache"), unwritable):
        environment = project.environment | {
            "NUMBA_CACHE_DIR": cache,
            "XDG_CACHE_HOME": unwritable,
            "TMPDIR": str(tmp_path),
        }
        curves.unlink()
        jobs = [subprocess.Popen(job, env=environment, cwd=project.folder) for _ in range(2)]
        assert [job.wait() for job in jobs] == [0, 0] and curves.read_bytes() == before
    assert list(tmp_path.glob("cache/*/*/*.nbi")) and list(tmp_path.glob("surfbranch-*/*/*/*.nbi"))


def test_a_long_shard_reports_its_progress(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("surfbranch.stages.shards.PROGRESS_SECONDS", 0)
    planned = plan(tmp_path, SMALL)
    run_jobs(planned, chunks_of(planned, "shard")[0].file)
    assert ": 50% of 3,000 trees, about " in capsys.readouterr().out
