"""Which settings Snakemake ends up with, for each way to name a profile."""

import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from projects import ROOT, SOLVER_ONLY, Project
from snakemake.cli import parse_args

from surfbranch.errors import InputError
from surfbranch.location import SNAKEFILE
from surfbranch.schedulers.profiles import refuse_ignored_profile, with_profiles

HOME = "home/snakemake"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CONFIG_DIRS", str(tmp_path / "site"))
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)


def write(path, **entries):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(yaml.safe_dump(entries))


def settings(line):
    return parse_args(["--snakefile", SNAKEFILE, *with_profiles(line.split())])[1]


@pytest.mark.parametrize(
    "line",
    [
        "--workflow-profile slurm",
        "--workflow-profile=profiles/slurm",
        "--workflow-prof slurm/",
        "--profile profiles/slurm",
        "--profile=slurm",
        f"--profile {ROOT}/profiles/slurm",
    ],
)
@pytest.mark.parametrize("namesake", ["slurm/job.sh", "slurm"])
def test_our_profiles_are_found_by_name(line, namesake):
    write(namesake)
    found = settings(line)
    assert (found.executor, found.cores, found.jobs, found.quiet) == ("slurm", 1, 200, None)


@pytest.mark.parametrize(
    ("file", "line", "variable"),
    [
        (f"{HOME}/slurm/config.yaml", "--profile slurm", ""),
        ("site/snakemake/slurm/profile.v9+.yaml", "--profile=slurm", ""),
        ("slurm/config.yaml", "--workflow-profile slurm", ""),
        ("profiles/slurm/profile.yaml", "--workflow-profile slurm", ""),
        ("profiles/slurm/config.yaml", "--profile profiles/slurm", ""),
        ("mine.yaml", "--profile mine.yaml", "typo"),
        (f"{HOME}/mine/config.yaml", "--workflow-profile mine", ""),
        (f"{HOME}/slurm/config.yaml", "", "slurm"),
        (f"{HOME}/mine/config.yaml", "--workflow-profile default", "[mine]"),
        ("profiles/default/config.yaml", "", ""),
    ],
)
def test_the_users_own_profile_wins_and_our_defaults_fill_in(monkeypatch, file, line, variable):
    write(file, executor="cluster-generic", cores=77, jobs=7, **{"keep-going": False})
    monkeypatch.setenv("SNAKEMAKE_PROFILE", variable)
    found = settings(line)
    assert (found.executor, found.cores, found.jobs, found.keep_going) == ("cluster-generic", 77, 7, False)
    assert found.nolock and found.scheduler == "greedy" and not found.retries


def test_profiles_are_layered_in_snakemakes_order(monkeypatch):
    write(f"{HOME}/site/config.yaml", jobs=7, **{"max-threads": 3})
    assert settings("--profile slurm --profile site").jobs == 7
    assert settings("--workflow-profile slurm --profile site").jobs == 200
    assert settings("--profile site --jobs 5").jobs == 5
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "site")
    found = settings("--profile slurm")
    assert (found.jobs, found.max_threads) == (200, 3)
    found = settings("--profile none")
    assert found.nolock and not found.jobs
    found = settings("--workflow-profile none")
    assert found.jobs == 7 and not found.nolock


def test_a_folder_called_default_is_no_profile_and_targets_stay_targets():
    Path("default").mkdir()
    assert settings("").nolock
    assert settings("--forcerun curve --profile slurm all").targets == ["all"]
    assert with_profiles(["--", "--profile", "typo"])[-3:] == ["--", "--profile", "typo"]


@pytest.mark.parametrize(
    ("line", "variable", "source"),
    [
        ("--workflow-profile slrum --jobs 9", "", "--workflow-profile"),
        ("--workflow-profile=", "", "--workflow-profile"),
        ("--profile profiles", "", "--profile"),
        ("--profile slurm --prof=slrum", "", "--profile"),
        ("", "slrum", "SNAKEMAKE_PROFILE"),
    ],
)
def test_a_profile_that_exists_nowhere_is_refused(monkeypatch, line, variable, source):
    Path("profiles").mkdir()
    monkeypatch.setenv("SNAKEMAKE_PROFILE", variable)
    with pytest.raises(InputError, match=rf"^{source}: there is no profile .* one of default, generic, slurm$"):
        with_profiles(line.split())


def test_plain_snakemake_is_left_the_profiles_that_it_finds(tmp_path):
    write("began/profiles/mine/config.yaml")
    for name in ("none", "slurm", "mine", "profiles/mine"):
        refuse_ignored_profile(["--workflow-profile", name], tmp_path / "began", Path(SNAKEFILE))


def test_a_mistyped_profile_runs_nothing(tmp_path):
    project, mistake = Project(tmp_path, SOLVER_ONLY), ["--workflow-profile", "slrum", "--jobs", "9"]
    (line,) = project.run(*mistake, fails=True).splitlines()
    assert 'no profile "slrum"' in line and not project.output.exists()
    plain = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, "--configfile", "study.yaml", *mistake]
    done = subprocess.run(plain, capture_output=True, text=True, timeout=120)
    assert done.returncode and line in done.stderr and not list(project.output.rglob("*.parquet"))
