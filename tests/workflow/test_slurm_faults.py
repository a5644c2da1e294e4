"""What a real Slurm may do to a run's jobs. Run these under .ci/with-slurm: they reconfigure it."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest
from projects import SMALL

pytestmark = pytest.mark.slurm
QUICK = {
    "slurm": ["--seconds-between-status-checks", "1", "--slurm-init-seconds-before-status-checks", "1"],
    "generic": ["--seconds-between-status-checks", "1"],
}
PATIENCE = 300


def call(line):
    return subprocess.run(line.split(), capture_output=True, text=True, check=True).stdout


def jobs(states):
    return sorted(call(f"squeue --noheader --all --partition=all --states={states} --format=%i").split(), key=int)


class Run:
    """A run of two shards on a Slurm with two cores."""

    def __init__(self, project):
        self.project, self.log, self.process = project, project.folder / "printed.txt", None
        self.configuration = Path("/etc/slurm/slurm.conf").read_text()

    def start(self, profile):
        self.project.edit(monte_carlo={"renewal": SMALL["monte_carlo"]["renewal"] | {"trees_per_shard": 2000}})
        options = "--workflow-profile", profile, *QUICK[profile], "--latency-wait", "1", "--until", "shard"
        with open(self.log, "w") as log:
            self.process = self.project.start(*options, stdout=log, start_new_session=True)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.2)

    def preempt(self, mode):
        """Return the two jobs that had to make way."""
        self.until(lambda: len(jobs("RUNNING")) == 2)
        victims = jobs("RUNNING")
        call(f"scontrol update PartitionName=all PreemptMode={mode}")
        call("srun --partition=urgent --cpus-per-task=2 --mem=10 true")
        return victims

    def remember_jobs_for(self, seconds):
        Path("/etc/slurm/slurm.conf").write_text(re.sub(r"MinJobAge=\d+", f"MinJobAge={seconds}", self.configuration))
        call("scontrol reconfigure")


@pytest.fixture
def run(project):
    assert "SURFBRANCH_PRIVATE_SLURM" in os.environ, __doc__
    run = Run(project)
    run.remember_jobs_for(3600)
    call("scontrol create PartitionName=urgent Nodes=ALL PriorityTier=2")
    yield run
    if run.process and run.process.poll() is None:
        os.killpg(run.process.pid, signal.SIGKILL)
        run.process.wait()
    call("scancel --user=root")
    run.remember_jobs_for(3600)


@pytest.mark.parametrize("profile", QUICK)
def test_a_run_outlasts_absent_nodes_preemption_and_a_forgetful_queue(run, profile):
    call("scontrol update PartitionName=all Nodes=")
    run.start(profile)
    run.until(lambda: "its nodes are away" in run.log.read_text() and len(jobs("PENDING")) == 2)
    first = jobs("PENDING")
    call("scontrol update PartitionName=all Nodes=ALL")
    assert run.preempt("CANCEL") == first

    lost, resumed = run.preempt("REQUEUE")
    run.until(lambda: jobs("PENDING") == [lost, resumed])
    time.sleep(3)

    # Between two status checks, one job is cancelled, the other succeeds, and Slurm forgets both.
    os.killpg(run.process.pid, signal.SIGSTOP)
    call(f"scancel {lost}")
    call(f"scontrol update JobId={resumed} StartTime=now")
    run.until(lambda: resumed in jobs("COMPLETED"))
    run.remember_jobs_for(2)
    run.until(lambda: not jobs("all"))
    os.killpg(run.process.pid, signal.SIGCONT)

    status, printed = run.process.wait(PATIENCE), run.log.read_text()
    told = dict(re.findall(r"job (\d+) \(\d+ MB, \d+ min\) (.*) It is tried again", printed))
    assert status == 0 and set(told) == {*first, lost}, printed
    assert all("was preempted" in told[job] for job in first), printed
    assert re.match("was preempted|was killed|left the queue", told[lost]), printed
