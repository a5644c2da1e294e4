"""The commands of four schedulers, and how to read their answers."""

import getpass
import math
import os
import pwd
import re
import shlex
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from surfbranch.errors import InputError, SurfbranchError

# With variables like these, users filter or reformat what the schedulers' commands show and cancel.
FILTERS = ("SQUEUE_", "SCANCEL_", "LSB_BJOBS_FORMAT")
# A command that only asks or cancels is given up after this many seconds.
PATIENCE = 120


class SchedulerError(SurfbranchError):
    """The scheduler refused a job, or did not answer."""


class Entry(NamedTuple):
    """A line of the queue. A "stuck" job can never start. A "queued" one has a reason only if it may need help."""

    name: str
    state: Literal["queued", "stuck", "ended", "succeeded"]
    reason: str = ""

    @property
    def alive(self) -> bool:
        return self.state in ("queued", "stuck")


class Request(NamedTuple):
    megabytes: int
    minutes: int
    log: Path
    name: str

    @property
    def clock(self) -> str:
        return "{:02}:{:02}:00".format(*divmod(self.minutes, 60))


def _call(command: list[str], script: str | None = None) -> subprocess.CompletedProcess[str]:
    """Only a submission, which has a script, can be interrupted from the terminal."""
    try:
        return subprocess.run(
            command,
            input=script or "",
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env={key: value for key, value in os.environ.items() if not key.startswith(FILTERS)},
            start_new_session=script is None,
            timeout=PATIENCE if script is None else None,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def _said(answer: subprocess.CompletedProcess[str]) -> str:
    return " ".join(f"{answer.stdout} {answer.stderr}".split())


def _user() -> str:
    """The owner of this process. LOGNAME and USER may name another, as after `su`."""
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return getpass.getuser()


def short_id(job: str) -> str:
    """PBS follows the number with the server's name, which its listings cut short."""
    return re.sub(r"^(\d+)\..*", r"\1", job)


class Scheduler(ABC):
    name: str
    telltale: str
    canceller: str

    @abstractmethod
    def _submission(self, request: Request, options: list[str]) -> list[str]:
        """The user's options come after ours, which they override, but before the name."""

    @abstractmethod
    def _listing(self) -> list[str]: ...

    @abstractmethod
    def _entries(self, listing: str) -> Iterator[tuple[str, Entry]]: ...

    def _refusal(self, answer: subprocess.CompletedProcess[str], script: str) -> str:
        return _said(answer)

    def submit(self, request: Request, script: str) -> str:
        try:
            options = shlex.split(os.environ.get("SURFBRANCH_SUBMIT_OPTIONS", ""))
        except ValueError as error:
            raise InputError(f"SURFBRANCH_SUBMIT_OPTIONS: {error}; write it as you would in a shell") from None
        # All four schedulers take a script on standard input; LSF takes it in no other way.
        answer = _call(self._submission(request, options), script)
        # A site may print a notice, before the id, that begins with a number too.
        job = re.search(r"(?m)^Job <(\d+)>|^(\d+(?:[.;][\w.-]+)?)\s*$", answer.stdout)
        if answer.returncode or not job:
            raise SchedulerError(f"{answer.args[0]} refused the job: {self._refusal(answer, script)}")
        return job[1] or job[2]

    def queue(self, cluster: str = "") -> dict[str, Entry]:
        """The user's jobs, by short id. Only Slurm has other clusters, whose jobs are called `number;cluster`."""
        answer = _call(self._listing() + [f"--clusters={cluster}"] * bool(cluster))
        if answer.returncode and not re.search(r"No (unfinished )?job found", _said(answer)):
            raise SchedulerError(f"{answer.args[0]} failed: {_said(answer)}")
        return {job + f";{cluster}" * bool(cluster): entry for job, entry in self._entries(answer.stdout)}

    def cancel(self, jobs: Iterable[str]) -> str:
        """Return the scheduler's complaints."""
        by_cluster: dict[str, list[str]] = {}
        for number, _, cluster in (job.partition(";") for job in jobs):
            by_cluster.setdefault(cluster, []).append(number)
        answers = [
            _call([self.canceller, *[f"--clusters={cluster}"] * bool(cluster), *numbers])
            for cluster, numbers in by_cluster.items()
        ]
        return " ".join(_said(answer) for answer in answers if answer.returncode)

    def why_stuck(self, job: str, entry: Entry) -> str:
        return entry.reason


class Slurm(Scheduler):
    name, telltale, canceller = "slurm", "sbatch", "scancel"
    ENDED = "BOOT_FAIL|CANCELLED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT"
    # Limits on one job, which no waiting lifts. InvalidAccount is not among them: Slurm 22.05 shows it in passing.
    NEVER = (
        r"PartitionTimeLimit|BadConstraints|DependencyNeverSatisfied|MaxMemPerLimit"
        r"|(Account|QOS)NotAllowed|(QOS|Assoc)Max\w+Per(Job|Node)\w*|QOSMin\w+"
    )
    DOUBTFUL = r"Partition(Down|Inactive|NodeLimit|Config)|InvalidQOS|JobHoldMaxRequeue|.*[Hh]eld.*"
    # Until it has first tried to schedule a job, Slurm gives PartitionConfig in place of the other two.
    MEANINGS = (
        ("PartitionTimeLimit", "it asks for more than the partition allows"),
        ("Partition(NodeLimit|Config)", "its nodes are away, or the job asks for too much"),
    )

    def _submission(self, request: Request, options: list[str]) -> list[str]:
        ours = [f"--mem={request.megabytes}", f"--time={request.minutes}", f"--output={request.log}"]
        return ["sbatch", "--parsable", *ours, *options, f"--job-name={request.name}"]

    def _listing(self) -> list[str]:
        everything = ["--all", "--array", "--states=all"]
        return ["squeue", "--noheader", *everything, f"--user={os.getuid()}", "--format=%i|%T|%P|%r|%j"]

    def _entries(self, listing: str) -> Iterator[tuple[str, Entry]]:
        for job, state, partitions, reason, name in re.findall(r"(?m)^([\d_]+)\|(\w+)\|(.*?)\|(.*?)\|(.*)", listing):
            if state == "COMPLETED":
                yield job, Entry(name, "succeeded")
            elif re.fullmatch(self.ENDED, state):
                yield job, Entry(name, "ended", state)
            elif state == "SPECIAL_EXIT":
                yield job, Entry(name, "stuck", state)
            elif state in ("PENDING", "REQUEUE_HOLD") and re.fullmatch(f"{self.NEVER}|{self.DOUBTFUL}", reason):
                # Of several partitions, the reason may hold for only one.
                never = re.fullmatch(self.NEVER, reason) and "," not in partitions
                meaning = "".join(f": {words}" for sign, words in self.MEANINGS if re.fullmatch(sign, reason))
                yield job, Entry(name, "stuck" if never else "queued", f"{reason} in partition {partitions}{meaning}")
            else:
                yield job, Entry(name, "queued")


class Lsf(Scheduler):
    name, telltale, canceller = "lsf", "bsub", "bkill"

    @staticmethod
    def _memory(megabytes: int) -> tuple[str, str]:
        """The limit and the reservation. LSF before 10.1.0.2 takes no suffix, only numbers in the site's unit."""
        try:
            settings = Path(os.environ.get("LSF_ENVDIR", "/etc"), "lsf.conf").read_text("utf-8", "replace")
        except OSError:
            return f"{megabytes}MB", f"{megabytes}MB"
        units = re.findall(r"(?mi)^\s*LSF_UNIT_FOR_LIMITS\s*=\s*\"?([KMGTPE])", settings)
        if not units:
            return str(1024 * megabytes), str(megabytes)
        amount = str(math.ceil(megabytes * 1024 ** (1 - "KMGTPE".index(units[-1].upper()))))
        return amount, amount

    def _submission(self, request: Request, options: list[str]) -> list[str]:
        limit, reserved = self._memory(request.megabytes)
        ours = ["-M", limit, "-R", f"rusage[mem={reserved}]", "-W", str(request.minutes), "-o", str(request.log)]
        return ["bsub", *ours, *options, "-J", request.name]

    def _listing(self) -> list[str]:
        return ["bjobs", "-w", "-u", _user()]

    def _entries(self, listing: str) -> Iterator[tuple[str, Entry]]:
        # JOBID USER STAT QUEUE FROM_HOST EXEC_HOST JOB_NAME SUBMIT_TIME. A waiting job's EXEC_HOST may be blank.
        for job, state, name in re.findall(r"(?m)^(\d+) +\S+ +(\w+) .* (\S+) +\w{3} +\d+ +\d+:\d+", listing):
            if state in ("DONE", "EXIT"):
                yield job, Entry(name, "succeeded" if state == "DONE" else "ended")
            elif state == "ZOMBI":
                yield job, Entry(name, "stuck", "its host cannot be reached (ZOMBI)")
            else:
                yield job, Entry(name, "queued", f"state {state}" if state in ("PSUSP", "UNKWN") else "")


class GridEngine(Scheduler):
    name, telltale, canceller = "sge", "qconf", "qdel"

    def _submission(self, request: Request, options: list[str]) -> list[str]:
        # Without `-w e`, a job that fits no queue is accepted, and waits for ever.
        ours = ["-terse", "-w", "e", "-V", "-cwd", "-S", "/bin/sh", "-j", "y", "-o", str(request.log)]
        return ["qsub", *ours, "-l", f"h_rss={request.megabytes}M,h_rt={request.clock}", *options, "-N", request.name]

    def _refusal(self, answer: subprocess.CompletedProcess[str], script: str) -> str:
        if "no suitable queue" not in _said(answer):
            return _said(answer)
        # This submits nothing, and tells what each queue lacks.
        lines = _call([*answer.args, "-w", "v"], script)
        reasons = dict.fromkeys(re.findall(r"cannot run .*", lines.stdout + lines.stderr))
        return "; ".join(["no queue allows its time, memory and options", *list(reasons)[:3]])

    def _listing(self) -> list[str]:
        return ["qstat", "-s", "a", "-u", _user()]

    def _entries(self, listing: str) -> Iterator[tuple[str, Entry]]:
        # job-ID prior name user state ...
        for job, name, state in re.findall(r"(?m)^ *(\d+) +\S+ +(\S+) +\S+ +(\w+)", listing):
            if "E" in state:
                yield job, Entry(name, "stuck", f"state {state}")
            else:
                yield job, Entry(name, "queued", f"it is held ({state})" if "h" in state else "")

    def why_stuck(self, job: str, entry: Entry) -> str:
        reason = re.search(r"(?m)^error reason +\d*: +(.*)", _call(["qstat", "-j", job]).stdout)
        return reason[1] if reason else entry.reason


class Pbs(Scheduler):
    name, telltale, canceller = "pbs", "qsub", "qdel"

    def _submission(self, request: Request, options: list[str]) -> list[str]:
        memory = f"mem={request.megabytes}mb"
        # PBS Pro refuses `-l mem=` beside `-l select=`: memory then belongs in the chunk.
        chunk = re.compile(r"(?:^|(?<=,)|(?<=^-l))select=[^,+]*")
        resources = f"walltime={request.clock}" + ("" if any(map(chunk.search, options)) else f",{memory}")
        options = [chunk.sub(lambda m: m[0] if ":mem=" in m[0] else f"{m[0]}:{memory}", word) for word in options]
        ours = ["-V", "-S", "/bin/sh", "-j", "oe", "-o", str(request.log), "-l", resources]
        return ["qsub", *ours, *options, "-N", request.name]

    def _listing(self) -> list[str]:
        return ["qstat", "-s", "-u", _user()]

    def _entries(self, listing: str) -> Iterator[tuple[str, Entry]]:
        # Job ID, Username, Queue, Jobname, ..., S, Elap Time. The scheduler's comment is indented on the next line.
        rows = re.findall(r"(?m)^(\d+)\S* +\S+ +\S+ +(\S+) .* ([A-Z]) +\S+ *$(?:\n +(.*))?", listing)
        for job, name, state, comment in rows:
            if state in "CF":
                yield job, Entry(name, "ended")
            elif state == "Q" and comment.startswith("Can Never Run"):
                # Sites also say so while they start a node, when the total is 0, or while a file system is down.
                never = re.search(r": (mem|ncpus)\b(?!.*T: 0[a-z]*\))", comment)
                yield job, Entry(name, "stuck" if never else "queued", comment.strip())
            else:
                yield job, Entry(name, "queued", f"it is held: {comment.strip()}" if state == "H" else "")


# In the order in which they are looked for: Slurm and Grid Engine may have a qsub too.
SCHEDULERS = {scheduler.name: scheduler for scheduler in (Slurm(), Lsf(), GridEngine(), Pbs())}


def find_scheduler() -> Scheduler:
    named = os.environ.get("SURFBRANCH_SCHEDULER", "").lower()
    if named and named not in SCHEDULERS:
        raise InputError(f'SURFBRANCH_SCHEDULER: there is no "{named}"; choose one of {", ".join(SCHEDULERS)}')
    found = SCHEDULERS.get(named) or next((one for one in SCHEDULERS.values() if shutil.which(one.telltale)), None)
    if not found:
        raise InputError(
            "no scheduler found; run where jobs can be submitted, "
            f"or set SURFBRANCH_SCHEDULER to one of {', '.join(SCHEDULERS)}"
        )
    return found
