"""The workflow on a real scheduler. Run these under .ci/with-slurm or .ci/with-sge: they reconfigure it."""

import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest
from projects import SMALL, SOLVER_ONLY, Project

from surfbranch import schedulers

QUICK = {
    "slurm": ["--seconds-between-status-checks", "2", "--slurm-init-seconds-before-status-checks", "2"],
    "generic": ["--seconds-between-status-checks", "1"],
}
PATIENCE = 600


def call(*command, script=None):
    return subprocess.run(command, input=script, capture_output=True, text=True, check=True).stdout


class Slurm:
    """Its partition is hidden, and takes jobs of up to half an hour."""

    lister, canceller, too_long = "squeue", "scancel", "can never start.*more than the partition allows"

    def __init__(self):
        assert "SURFBRANCH_PRIVATE_SLURM" in os.environ, __doc__

    def pause(self, paused):
        call(
            "scontrol", "update", "PartitionName=all", "Hidden=YES", "MaxTime=30", f"State={'DOWN' if paused else 'UP'}"
        )

    def queue(self):
        return set(call("squeue", "--noheader", "--all", "--format=%i").split())

    def add_held_job(self):
        return call("sbatch", "--parsable", "--hold", "--wrap=true").strip()


class GridEngine:
    lister, canceller, too_long = "qstat", "qdel", "was not submitted.*no queue allows"

    def __init__(self):
        assert "SURFBRANCH_PRIVATE_SGE" in os.environ, __doc__

    def pause(self, paused):
        call("qconf", "-mattr", "queue", "h_rt", "0:30:0", "all.q")
        call("qmod", "-d" if paused else "-e", "all.q")

    def queue(self):
        return set(re.findall(r"(?m)^ *(\d+) ", call("qstat")))

    def add_held_job(self):
        return call("qsub", "-terse", "-h", script="true").strip()


class Cluster:
    def __init__(self, profile, scheduler, project):
        self.profile, self.scheduler, self.project = profile, scheduler, project
        self.log, self.listings, self.process = project.folder / "run.log", project.folder / "listings", None
        # The run lists the queue as an ordinary user, since nothing is hidden from root.
        lister = project.folder / "bin" / scheduler.lister
        lister.parent.mkdir()
        lister.write_text(
            f"#!/bin/sh\necho >>'{self.listings}'\n"
            f'exec setpriv --reuid=65534 --regid=65534 --clear-groups {shutil.which(scheduler.lister)} "$@"\n'
        )
        lister.chmod(0o755)
        project.environment |= {"PATH": f"{lister.parent}{os.pathsep}{os.environ['PATH']}", "LOGNAME": "nobody"}
        project.environment |= {"SQUEUE_PARTITION": "another", "SQUEUE_USERS": "nobody", "SCANCEL_PARTITION": "another"}

    def start(self, *arguments):
        with open(self.log, "w") as log:
            self.process = self.project.start(
                *("--workflow-profile", self.profile, *QUICK[self.profile], *arguments),
                stdout=log,
                start_new_session=True,
                # A shell starts its background commands deaf to Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.5)
        return result

    def end(self, fails, number=None):
        if number:
            os.killpg(self.process.pid, number)
        assert bool(self.process.wait(PATIENCE)) == fails, self.log.read_text()
        return self.log.read_text()

    @contextmanager
    def paused(self):
        self.scheduler.pause(True)
        yield
        self.scheduler.pause(False)


@pytest.fixture(
    params=[
        pytest.param(("slurm", Slurm), id="slurm", marks=pytest.mark.slurm),
        pytest.param(("generic", Slurm), id="generic-slurm", marks=pytest.mark.slurm),
        pytest.param(("generic", GridEngine), id="generic-sge", marks=pytest.mark.sge),
    ]
)
def cluster(request, project):
    profile, scheduler = request.param[0], request.param[1]()
    scheduler.pause(False)
    cluster = Cluster(profile, scheduler, project)
    yield cluster
    if cluster.process and cluster.process.poll() is None:
        cluster.end(True, signal.SIGKILL)
    with suppress(subprocess.CalledProcessError):
        call(scheduler.canceller, *scheduler.queue())


def test_a_run_survives_ctrl_c_a_kill_an_edit_and_a_cancelled_job(cluster, finished):
    project, scheduler = cluster.project, cluster.scheduler
    renamed = {"output": "mes résultats"}
    project.output = project.output.rename(project.folder / renamed["output"])
    bystander = {scheduler.add_held_job()}
    with cluster.paused():
        shutil.rmtree(project.output / "shards")
        project.edit(monte_carlo={"renewal": SMALL["monte_carlo"]["renewal"] | {"shards": 100}}, **renamed)
        cluster.start()
        cluster.until(lambda: len(scheduler.queue()) > 100 and cluster.listings.exists())
        printed = cluster.end(True, signal.SIGINT)
        assert scheduler.queue() == bystander
        assert "Traceback" not in printed and "error:" not in printed
        assert len(cluster.listings.read_text()) < 100

        shutil.rmtree(project.output)
        project.edit(**renamed)
        cluster.start("--group-components", "curve=10")
        cluster.until(lambda: scheduler.queue() - bystander and "submitted" in cluster.log.read_text().lower())
        cluster.end(True, signal.SIGKILL)
        left = scheduler.queue() - bystander

        cluster.start("--group-components", "curve=10")
        cluster.until(lambda: not scheduler.queue() & left)
        victim = min(cluster.until(lambda: scheduler.queue() - bystander - left))
        project.edit(diffusivity="no longer a number")
        call(scheduler.canceller, victim)
    printed = cluster.end(False)
    assert re.search(rf"job {victim} \(\d+ MB, \d+ min\) .*was cancelled.* It is tried again", printed), printed
    assert scheduler.queue() == bystander
    project.assert_same_tables(finished)


def test_failures_are_told_with_their_causes_and_spare_the_other_results(cluster):
    """One job has a damaged input, one asks for too much time, and one for too little memory."""
    project = cluster.project
    project.damage("merge")
    shutil.rmtree(project.output / "fits")
    project.edit(
        quantiles=[0.5], control=True, monte_carlo={"renewal": SMALL["monte_carlo"]["renewal"] | {"trajectories": 1}}
    )
    # With this wait, a failure that is taken for a success outlasts the test's patience.
    options = ["--retries", "0", "--latency-wait", str(2 * PATIENCE)]
    cluster.start(*options, "--set-resources", "extinction:runtime=31", "trajectories:mem_mb=20")
    last_words = cluster.end(True).rpartition("\n\nerror: ")[2]
    assert "is truncated or damaged" in last_words
    assert re.search(rf"extinction.*31 min\) {cluster.scheduler.too_long}", last_words)
    # This Grid Engine does not enforce memory.
    if isinstance(cluster.scheduler, Slurm):
        assert re.search(r"trajectories.*\(20 MB.* ran out of memory.*trajectories:mem_mb", last_words)
    assert project.chunks("balance")
    assert not cluster.scheduler.queue()


@pytest.mark.sge
def test_grid_engine_jobs_that_overrun_or_cannot_be_launched_fail_with_the_cause(tmp_path, monkeypatch, capsys):
    """Grid Engine tells of neither in the job's output."""
    GridEngine().pause(False)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job.sh").write_text("sleep 600")
    schedulers.main(["submit", "100", "1", "job.sh"])
    monkeypatch.setenv("SURFBRANCH_SUBMIT_OPTIONS", "-S /no/such/shell")
    schedulers.main(["submit", "100", "1", "job.sh"])
    causes = ["ran out of time", "can never start.*/no/such/shell"]
    for job, cause in zip(capsys.readouterr().out.split(), causes, strict=True):
        for _ in range(PATIENCE):
            schedulers.main(["status", job])
            if (printed := capsys.readouterr()).out != "running\n":
                break
            time.sleep(1)
        assert printed.out == "failed\n" and re.search(cause, printed.err)


@pytest.mark.slow
@pytest.mark.parametrize("profile", QUICK)
def test_fifty_tiny_curves_ask_for_minutes(tmp_path, profile):
    project = Project(tmp_path, SOLVER_ONLY | {"ratios": [n / 25 for n in range(1, 26)]})
    printed = project.run("--dry-run", "--workflow-profile", profile, "--group-components", "curve=10")
    minutes = re.findall(r"(?s)rule curve:.*?runtime=(\d+)", printed)
    assert 0 < sum(map(int, minutes)) <= 10
