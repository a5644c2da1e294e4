"""Our use of queues, against stand-ins that record their arguments and print what the schedulers' manuals show."""

import asyncio
import os
import pwd
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from surfbranch import schedulers
from surfbranch.schedulers.checks import SlurmChecks

USER = pwd.getpwuid(os.getuid()).pw_name
PBS_PRO = """
pbs02:
                                                            Req'd  Req'd   Elap
Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time
--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----
70.pbs02.examp* ann      workq    other      24385*   1  10   10gb 00:30 R 00:00
   Job run at Tue Oct 28 at 08:58 on (r102:ncpus=10)
71.pbs02.examp* ann      workq    surfbranch    --    1   1  600mb 01:30 {}   --
   {}
"""
TOO_FEW = "Can Never Run: Insufficient amount of resource"
TORQUE = """
head.example:
                                                                                  Req'd       Req'd       Elap
Job ID                  Username    Queue    Jobname          SessID  NDS   TSK   Memory      Time    S   Time
----------------------- ----------- -------- ---------------- ------ ----- ------ --------- --------- - ---------
71.head.example         ann         batch    surfbranch         5189     1      1     600mb  01:30:00 {}  00:00:12
   --
"""
LSF = """JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME
710     ann     RUN   normal     hostA       hostD       sleep 60   Oct  3 10:17
71      ann     {}  normal     hostA          -        surfbranch Oct 13 10:22
"""
SGE = """job-ID  prior   name       user         state submit/start at     queue                 slots ja-task-ID
----------------------------------------------------------------------------------------------------------
     71 0.50000 surfbranch ann          {}   12/22/2025 04:14:01                           1
"""
# The commands that submit, list and cancel, and the answer to a submission.
COMMANDS = {
    "pbs": ("qsub", "qstat", "qdel", "71.pbs02.example.org"),
    "lsf": ("bsub", "bjobs", "bkill", "Job <71> is submitted to default queue <normal>."),
    "sge": ("qsub", "qstat", "qdel", "71"),
    "slurm": ("sbatch", "squeue", "scancel", "30 days until the next maintenance\n71"),
}


class StandIn:
    def __init__(self, name, capsys):
        self.submitter, self.lister, self.canceller, answer = COMMANDS[name]
        self.capsys = capsys
        for command, printed in {self.submitter: answer, self.lister: "", self.canceller: ""}.items():
            self.answer(command, printed)

    def answer(self, command, printed, status=0):
        Path(f"{command}.answer").write_text(f"{printed}\n")
        Path(command).write_text(
            f'#!/bin/sh\necho "$@" $SQUEUE_PARTITION >>{command}.calls; cat >{command}.input\n'
            f"cat {command}.answer >&{2 if status else 1}; exit {status}\n"
        )
        Path(command).chmod(0o755)

    def calls(self, command):
        path = Path(f"{command}.calls")
        return path.read_text().splitlines() if path.exists() else []

    def ask(self, *words):
        schedulers.main(words)
        printed, self.said = self.capsys.readouterr()
        return printed.strip()

    def submit(self, script="true"):
        Path("job.sh").write_text(f"#!/bin/sh\n# a directive\n{script}\n")
        return self.ask("submit", "600", "90", "job.sh")

    def run_job(self):
        command = ["sh", f"{self.submitter}.input"]
        return subprocess.run(command, env={"PATH": os.defpath}, capture_output=True, text=True)


@pytest.fixture
def stand_in(tmp_path, monkeypatch, capsys):
    def make(name, options=""):
        monkeypatch.setenv("SURFBRANCH_SCHEDULER", name)
        monkeypatch.setenv("SURFBRANCH_SUBMIT_OPTIONS", options)
        return StandIn(name, capsys)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("LSF_ENVDIR", str(tmp_path))
    return make


@pytest.mark.parametrize(
    ("name", "options", "job", "asked"),
    [
        ("pbs", "-q long", "71.pbs02.example.org", "-l walltime=01:30:00,mem=600mb -q long"),
        ("pbs", "-l select=1:ncpus=1", "71.pbs02.example.org", "walltime=01:30:00 -l select=1:ncpus=1:mem=600mb -N"),
        ("pbs", "-lselect=1,place=free", "71.pbs02.example.org", "01:30:00 -lselect=1:mem=600mb,place=free -N"),
        ("pbs", "-l place=free,select=1:mem=2gb", "71.pbs02.example.org", "01:30:00 -l place=free,select=1:mem=2gb -N"),
        ("lsf", "-q long", "71", "-M 600MB -R rusage[mem=600MB] -W 90"),
        ("sge", "-q long", "71", "-l h_rss=600M,h_rt=01:30:00 -q long"),
        ("slurm", "-p long", "71", "--mem=600 --time=90"),
    ],
)
def test_a_job_asks_for_its_resources(stand_in, name, options, job, asked):
    queue = stand_in(name, options)
    assert queue.submit() == job
    assert asked in queue.calls(queue.submitter)[0]
    assert Path(f"{queue.submitter}.input").read_text().startswith("#!/bin/sh\n# a directive\n")


@pytest.mark.parametrize(
    ("setting", "limit", "reserved"),
    [("LSF_UNIT_FOR_LIMITS=MB", 600, 600), ("LSF_UNIT_FOR_LIMITS=G", 1, 1), ("#LSF_UNIT_FOR_LIMITS=G", 614400, 600)],
)
def test_lsf_is_asked_for_memory_in_the_sites_unit(stand_in, setting, limit, reserved):
    queue = stand_in("lsf")
    Path("lsf.conf").write_text(f"LSF_TOP=/lsf\n{setting}\n")
    queue.submit()
    assert f"-M {limit} -R rusage[mem={reserved}] " in queue.calls("bsub")[0]


def test_a_job_gets_the_library_path_that_univa_drops(stand_in, monkeypatch):
    monkeypatch.setenv("LD_LIBRARY_PATH", "/my libraries")
    queue = stand_in("sge")
    queue.submit("printenv LD_LIBRARY_PATH")
    assert queue.run_job().stdout == "/my libraries\n"


def test_a_job_on_another_slurm_cluster_is_followed_there(stand_in):
    queue = stand_in("slurm")
    queue.answer("sbatch", "71;far")
    queue.answer("squeue", "CLUSTER: far\n71|RUNNING|all|None|surfbranch")
    job = queue.submit()
    assert queue.ask("status", job) == "running"
    assert queue.calls("squeue")[0].endswith("--clusters=far")
    queue.ask(job, "72")
    assert queue.calls("scancel") == ["--clusters=far 71", "72"]


@pytest.mark.parametrize(
    ("name", "listing", "status", "said"),
    [
        ("pbs", PBS_PRO.format("Q", "Not Running: Insufficient amount of resource: mem"), "running", ""),
        ("pbs", PBS_PRO.format("Q", "Can Never Run: Insufficient amount of resource: mem (R: 6"), "failed", "mem (R"),
        ("pbs", PBS_PRO.format("Q", "Can Never Run: Insufficient amount of server resource: fs"), "running", ": fs"),
        ("pbs", PBS_PRO.format("Q", f"{TOO_FEW}: ncpus (R: 1 A: 0 T: 0)"), "running", "T: 0"),
        ("pbs", PBS_PRO.format("Q", f"{TOO_FEW}: mem (R: 600mb A: 0kb T: 0kb)"), "running", "T: 0"),
        ("pbs", PBS_PRO.format("Q", f"{TOO_FEW}: mem (R: 600mb A: 0kb T: 500mb)"), "failed", "T: 500mb"),
        ("pbs", PBS_PRO.format("H", "job held, too many failed attempts to run"), "running", "too many failed"),
        ("pbs", TORQUE.format("R"), "running", ""),
        ("lsf", LSF.format("PEND"), "running", ""),
        ("lsf", LSF.format("PSUSP"), "running", "PSUSP"),
        ("lsf", LSF.format("ZOMBI"), "failed", "ZOMBI"),
        ("sge", SGE.format("qw"), "running", ""),
        ("sge", SGE.format("Eqw"), "failed", "Eqw"),
        ("slurm", "71|PENDING|all|QOSMaxJobsPerUserLimit|surfbranch", "running", ""),
        ("slurm", "71|PENDING|all|QOSMaxWallDurationPerJobLimit|surfbranch", "failed", "QOSMaxWall"),
        ("slurm", "71|PENDING|short,long|PartitionTimeLimit|surfbranch", "running", "PartitionTimeLimit"),
        ("slurm", "71|PENDING|all|PartitionTimeLimit|surfbranch", "failed", "more than the partition allows"),
        ("slurm", "71|PENDING|all|PartitionConfig|surfbranch", "running", "its nodes are away"),
        ("slurm", "71|PENDING|all|PartitionNodeLimit|surfbranch", "running", "its nodes are away"),
        ("slurm", "71|PENDING|all|ReqNodeNotAvail, UnavailableNodes:n1|surfbranch", "running", ""),
        ("slurm", "71|PENDING|all|BadConstraints|surfbranch", "failed", "BadConstraints"),
        ("slurm", "71|PENDING|all|JobHoldMaxRequeue|surfbranch", "running", "JobHoldMaxRequeue"),
        ("slurm", "71|REQUEUE_HOLD|all|JobHeldUser|surfbranch", "running", "JobHeldUser"),
    ],
)
def test_a_job_is_cancelled_only_if_it_can_never_start(stand_in, name, listing, status, said):
    queue = stand_in(name)
    queue.answer(queue.lister, listing)
    job = queue.submit()
    assert queue.ask("status", job) == status
    assert said in queue.said and bool(said) == bool(queue.said)
    assert queue.calls(queue.canceller) == ([job] if status == "failed" else [])


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize(("code", "status"), [(0, "success"), (3, "failed")])
def test_a_job_that_has_left_the_queue_is_judged_by_its_exit_status(stand_in, name, code, status):
    queue = stand_in(name)
    job = queue.submit(f"exit {code}")
    assert queue.run_job().returncode == code
    assert queue.ask("status", job) == status


@pytest.mark.parametrize(("code", "cause"), [(143, "the signal SIGTERM"), (139, "the signal SIGSEGV"), (137, "memory")])
def test_only_sigkill_is_put_down_to_memory(stand_in, code, cause):
    queue = stand_in("sge")
    job = queue.submit(f"exit {code}")
    queue.run_job()
    assert queue.ask("status", job) == "failed"
    assert cause in queue.said and ("memory" in queue.said) == (code == 137)


@pytest.mark.parametrize(
    ("name", "listing", "output", "minutes", "cause"),
    [
        ("pbs", "", "=>> PBS: job killed: walltime 5430 exceeded limit 5400", 0, "ran out of time"),
        ("pbs", TORQUE.format("C"), "=>> PBS: job killed: mem 712340kb exceeded limit 614400kb", 0, "out of memory"),
        ("lsf", "", "TERM_MEMLIMIT: job killed after reaching LSF memory usage limit.", 0, "ran out of memory"),
        ("lsf", "", "TERM_RUNLIMIT: job killed after reaching LSF run time limit.", 0, "ran out of time"),
        ("sge", "", "", 91, "ran out of time"),
        ("sge", "", "", 5, "was killed"),
        ("slurm", "71|TIMEOUT|all|TimeLimit|surfbranch", "", 0, "ran out of time"),
        ("slurm", "71|OUT_OF_MEMORY|all|OutOfMemory|surfbranch", "", 0, "ran out of memory"),
        ("slurm", "71|PREEMPTED|all|None|surfbranch", "", 0, "was preempted"),
    ],
)
def test_a_killed_job_fails_with_its_cause(stand_in, monkeypatch, name, listing, output, minutes, cause):
    queue = stand_in(name)
    job = queue.submit("kill -9 $$")
    queue.run_job()
    if output:
        words = queue.calls(queue.submitter)[0].split()
        Path(words[words.index("-o") + 1]).write_text(output)
    queue.answer(queue.lister, listing)
    later = time.time() + 60 * minutes
    monkeypatch.setattr(time, "time", lambda: later)
    assert "success" not in (answers := [queue.ask("status", job) for _ in range(2)]) and answers[-1] == "failed"
    assert cause in queue.said


def test_one_listing_serves_all_jobs(stand_in):
    queue = stand_in("slurm")

    def add(job):
        jobs.insert(0, job)
        queue.answer("sbatch", job)
        queue.answer("squeue", "\n".join(f"{one}|PENDING|all|Priority|surfbranch" for one in jobs))
        queue.submit()

    jobs = []
    for job in "12345":
        add(job)
    for sweep in (1, 2, 3):
        assert {queue.ask("status", job) for job in jobs} == {"running"}
        assert len(queue.calls("squeue")) == sweep
        add(f"1{sweep}")


@pytest.mark.parametrize(
    ("name", "asked"),
    [("pbs", f"-u {USER}"), ("lsf", f"-u {USER}"), ("sge", f"-u {USER}"), ("slurm", f"--user={os.getuid()}")],
)
def test_the_listing_is_of_the_real_user_and_unfiltered(stand_in, monkeypatch, name, asked):
    for variable in ("LOGNAME", "USER", "SQUEUE_PARTITION"):
        monkeypatch.setenv(variable, "misleading")
    queue = stand_in(name)
    queue.ask("status", queue.submit())
    (call,) = queue.calls(queue.lister)
    assert asked in call and "misleading" not in call


def test_a_silent_scheduler_is_reported_once_and_fails_no_job(stand_in):
    queue = stand_in("lsf")
    job = queue.submit()
    queue.answer("bjobs", "LSF is down. Please wait ...", 255)
    assert queue.ask("status", job) == "running" and "LSF is down" in queue.said
    assert queue.ask("status", job) == "running" and not queue.said
    queue.answer("bjobs", "No unfinished job found", 255)
    assert [queue.ask("status", job) for _ in range(2)] == ["running", "failed"]
    assert "without starting" in queue.said


def test_a_job_from_another_submit_command_is_left_to_its_outputs(stand_in):
    queue = stand_in("sge")
    queue.answer("qstat", SGE.format("r"))
    assert [queue.ask("status", job) for job in ("71", "7")] == ["running", "success"]


def test_refusals_and_mistakes_are_told_in_one_line(stand_in, monkeypatch):
    queue = stand_in("lsf")
    queue.answer("bsub", "RUNLIMIT: Cannot exceed queue's hard limit(s). Job not submitted.", 255)
    with pytest.raises(SystemExit, match="bsub refused the job: RUNLIMIT: Cannot exceed"):
        queue.submit()
    with pytest.raises(SystemExit, match="submit MEGABYTES MINUTES SCRIPT"):
        queue.ask("submit", "job.sh")
    monkeypatch.setenv("SURFBRANCH_SUBMIT_OPTIONS", "-q 'long")
    with pytest.raises(SystemExit, match="SURFBRANCH_SUBMIT_OPTIONS: No closing quotation"):
        queue.submit()
    monkeypatch.setenv("SURFBRANCH_SCHEDULER", "condor")
    with pytest.raises(SystemExit, match='there is no "condor"; choose one of slurm'):
        queue.submit()


class Executor:
    """Snakemake's Slurm executor with one job. It reports nothing, as when its query fails, unless it `knows`."""

    def __init__(self, job="71", knows=False, **resources):
        self.knows, self.asked, self.warnings, self.reports = knows, [], [], []
        facts = SimpleNamespace(output=["result"], resources=resources)
        self.active = [SimpleNamespace(external_jobid=job, job=facts, aux={"slurm_logfile": "job.log"})]
        self.checks = SlurmChecks(self, 60, self.warnings.append)
        self.run_jobs([facts])

    def run_jobs(self, jobs):
        pass

    async def check_active_jobs(self, active):
        self.asked += active
        for info in active if self.knows else ():
            self.report_job_success(info)
        for info in ():
            yield info

    def report_job_success(self, info):
        self.reports.append("success")

    def report_job_error(self, info, msg, aux_logs):
        self.reports.append(msg)

    def check(self):
        async def remaining():
            return [info async for info in self.check_active_jobs(self.active)]

        self.active = asyncio.run(remaining())
        assert len(self.active) + len(self.reports) == 1
        return "".join(self.reports) or "running"


@pytest.mark.parametrize("job", ["71", "71_2"])
@pytest.mark.parametrize(
    ("line", "verdict"),
    [
        ("PREEMPTED|all|None", "PREEMPTED"),
        ("NODE_FAIL|all|NodeDown", "NODE_FAIL"),
        ("COMPLETED|all|None", "success"),
        ("COMPLETING|all|None", "running"),
        ("REQUEUED|all|None", "running"),
        ("SUSPENDED|all|None", "running"),
        ("PENDING|all|BeginTime", "running"),
        ("PENDING|all|PartitionNodeLimit", "running"),
        ("PENDING|all|PartitionTimeLimit", "can never start"),
    ],
)
def test_what_the_slurm_executor_leaves_open_is_decided_by_the_queue(stand_in, job, line, verdict):
    queue, executor = stand_in("slurm"), Executor(job)
    queue.answer("squeue", f"{job}|{line}|name")
    assert verdict in executor.check()
    assert bool(executor.asked) == (verdict in ("NODE_FAIL", "success"))
    assert bool(executor.warnings) == ("NodeLimit" in line)
    assert queue.calls("scancel") == [job] * ("TimeLimit" in line)


@pytest.mark.parametrize(("listing", "status"), [("71|COMPLETED|all|None|name", 0), ("", 0), ("no answer", 1)])
def test_what_the_slurm_executor_reports_is_not_reported_again(stand_in, listing, status):
    stand_in("slurm").answer("squeue", listing, status)
    assert Executor(knows=True).check() == "success"


@pytest.mark.parametrize(
    ("output", "written", "verdict"),
    [
        ("", True, "success"),
        ("", False, "without starting"),
        ("Building DAG of jobs...", False, "without its results"),
        ("*** JOB 71 ON n1 CANCELLED AT 2025-12-22T04:14:01 DUE TO PREEMPTION ***", False, "left the queue. "),
        ("*** JOB 71 ON n1 CANCELLED AT 2025-12-22T04:14:01 DUE TO TIME LIMIT ***", True, "left the queue. "),
        ("Error in rule own:", True, "left the queue. "),
    ],
)
@pytest.mark.parametrize("forced", [False, True])
def test_a_job_that_slurm_has_forgotten_is_judged_by_its_files(stand_in, monkeypatch, forced, output, written, verdict):
    stand_in("slurm")
    if forced:
        Path("result").touch()
        os.utime("result", (1, 1))
    executor = Executor()
    assert [executor.check(), executor.check()] == ["running", "running"]
    Path("job.log").write_text(output)
    if written:
        Path("result").touch()
    later = time.monotonic() + 61
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert verdict in executor.check()


def test_the_slurm_executor_keeps_its_jobs_while_slurm_is_silent(stand_in):
    queue, executor = stand_in("slurm"), Executor(clusters="far")
    queue.answer("squeue", "Unable to contact slurm controller", 1)
    assert executor.check() == "running" and "Unable to contact" in executor.warnings[0]
    queue.answer("squeue", "CLUSTER: far\n71|COMPLETED|all|None|name")
    assert executor.check() == "success" and queue.calls("squeue")[-1].endswith("--clusters=far")
