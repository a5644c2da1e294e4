import json
import os
import re
import subprocess
import time

import pytest
from projects import SMALL, Project

from surfbranch import schedulers

QUICK = {
    "slurm": ["--seconds-between-status-checks", "2", "--slurm-init-seconds-before-status-checks", "2"],
    "generic": ["--seconds-between-status-checks", "2"],
}


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.slurm
@pytest.mark.parametrize("profile", ["slurm", "generic"])
def test_slurm_gives_the_local_tables_despite_an_edit_and_a_cancelled_job(tmp_path, finished, profile):
    project = Project(tmp_path, SMALL | {"output": "mes résultats"})
    project.output = tmp_path / "mes résultats"
    known = set(slurm("squeue", "--noheader", "--states=all", "--format=%i").split())
    slurm("scontrol", "update", "PartitionName=all", "State=DOWN")
    with open(tmp_path / "run.log", "w") as log:
        process = project.start("--workflow-profile", profile, "--latency-wait", "2", *QUICK[profile], stdout=log)
    try:
        while not (queued := slurm("squeue", "--noheader", "--format=%i").split()):
            assert process.poll() is None, (tmp_path / "run.log").read_text()
            time.sleep(0.2)
        project.edit(diffusivity="no longer a number")
        slurm("scancel", queued[0])
    finally:
        slurm("scontrol", "update", "PartitionName=all", "State=UP")
    assert process.wait(timeout=600) == 0, (tmp_path / "run.log").read_text()
    project.assert_same_tables(finished)
    listing = slurm("squeue", "--noheader", "--states=all", "--sort=i", "--format=%i %t %m %l").splitlines()
    cancelled, retried, *others = (line.split()[1:] for line in listing if line.split()[0] not in known)
    assert (cancelled, retried) == (["CA", "700M", "4:00"], ["CD", "1400M", "8:00"])
    cluster_jobs = [
        order
        for order in project.output.glob("jobs/*")
        if json.loads(order.read_text())["kind"] not in ("tables", "summary")
    ]
    assert 1 + len(others) < len(cluster_jobs), "short jobs should be grouped"
    assert all((project.output / "logs" / f"{order.stem}.log").read_text().endswith(" s\n") for order in cluster_jobs)


LISTINGS = {
    "pbs": (
        "qsub",
        "71.head.example",
        "qstat",
        "Job id Name User Time S Queue\n71.head STDIN ann 0 R batch\n72.head STDIN ann 0 C batch",
    ),
    "sge": ("qsub", "71", "qstat", "job-ID prior name user state\n  71 0.5 STDIN ann qw\n  73 0.5 STDIN ann Eqw"),
    "lsf": (
        "bsub",
        "Job <71> is submitted to default queue <normal>.",
        "bjobs",
        "JOBID USER STAT\n71 ann PEND\n72 ann DONE",
    ),
}


@pytest.mark.parametrize("name", LISTINGS)
def test_other_schedulers_are_asked_for_the_jobs_resources(name, tmp_path, monkeypatch, capsys):
    """Against stand-ins that record their arguments and print what the real commands do."""
    submit, answer, lister, listing = LISTINGS[name]
    for command, body in {
        submit: f"echo \"$@\" >asked; cat >script; echo '{answer}'",
        lister: f"echo '{listing}'",
        "qdel": "echo $1 >deleted",
    }.items():
        (tmp_path / command).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / command).chmod(0o755)
    (tmp_path / "job.sh").write_text("the job")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SURFBRANCH_SCHEDULER", name)
    monkeypatch.setenv("SURFBRANCH_SUBMIT_OPTIONS", "-q long")
    schedulers.main(["submit", "600", "90", "job.sh"])
    job = capsys.readouterr().out.strip()
    assert re.search(r"600(M|mb).*(01:30:00|-W 90).* -q long", (tmp_path / "asked").read_text())
    assert (tmp_path / "script").read_text() == "the job"
    for one in (job, "72", "7", "73"):
        schedulers.main(["status", one])
    assert capsys.readouterr().out.split() == [
        "running",
        "success",
        "success",
        "failed" if name == "sge" else "success",
    ]
