import fcntl
import subprocess
import sys

import pytest
from projects import SMALL

from surfbranch.cli import main


def files(project):
    return {path.relative_to(project.output).as_posix() for path in project.output.rglob("*") if path.is_file()}


@pytest.fixture
def clean(project, monkeypatch, capsys):
    monkeypatch.chdir(project.folder)

    def call(*arguments, status=0):
        assert main(["clean", "study.yaml", *arguments]) == status
        return "".join(capsys.readouterr())

    return call


def test_only_what_the_study_no_longer_uses_is_removed(project, clean):
    (key,) = {task["geometry"] for task in project.tasks("spectrum")}
    stale = {f"cache/finer-level1-{'0' * 12}.parquet", f"meshes/{'0' * 16}.msh"}
    for name in ("volterra/notes.txt", "meshes/mine.msh", f"cache/finer-level1-{key}.parquet", *stale):
        (project.output / name).parent.mkdir(exist_ok=True)
        (project.output / name).touch()
    before = files(project)
    assert "2 unused files" in clean() and files(project) == before - stale

    before = files(project)
    project.edit(monte_carlo=None)
    listed = clean("--dry-run").splitlines()[:-1]
    assert files(project) == before
    clean()
    gone = before - files(project)
    assert {f"results/study/{name}" for name in gone} == set(listed)
    assert {name.split("/")[0] for name in gone} == {"shards", "merge", "fits", "settings", "logs"}
    assert not list(project.output.glob("shards/*")) and "renewal" in set(project.table()["method"])
    assert project.pending() == {"fit": 1, "tables": 1, "summary": 1, "page": 1}


def test_a_folder_in_use_or_without_a_run_is_left_alone(project, clean):
    before = files(project)
    project.edit(ratios=[2])
    with open(project.output / ".lock", "a") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX)
        command = [sys.executable, "-m", "surfbranch", "clean", "study.yaml"]
        assert "another run is using" in subprocess.run(command, capture_output=True, text=True).stderr
    assert files(project) == before
    project.edit(output="elsewhere")
    assert "elsewhere holds no run" in clean(status=1)


@pytest.mark.slow
def test_the_rounds_of_a_target_error_are_kept(project, clean):
    project.edit(monte_carlo={"renewal": SMALL["monte_carlo"]["renewal"] | {"target_error": 0.01, "max_shards": 4}})
    project.run()
    clean()
    assert len(project.chunks("shard")) == 4 and not project.chunks("merge")
    assert "Nothing to be done" in project.run()
