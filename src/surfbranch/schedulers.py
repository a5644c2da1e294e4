"""surfbranch-queue: how profiles/generic talks to PBS, SGE, LSF and Slurm.

    surfbranch-queue submit MEGABYTES MINUTES SCRIPT    print the new job's id
    surfbranch-queue status ID                          print running, success or failed
    surfbranch-queue ID...                              cancel; Snakemake allows no argument of ours here

A job that has left the queue is reported as a success, because not every site keeps records of finished jobs.
Snakemake then looks for its outputs, which exist only if it really succeeded, and retries if they do not.
"""

import getpass
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

LOGS = Path(".snakemake/cluster_logs")


class Dialect(NamedTuple):
    """`state` is the column of the listing that holds a job's state; the id is in the first."""

    telltale: str
    submit: str
    listing: str
    state: int
    finished: str
    stuck: str
    cancel: str


DIALECTS = {
    "slurm": Dialect(
        "sbatch",
        "sbatch --parsable --mem={memory} --time={minutes} --output={logs}/%j.log",
        "squeue --noheader --user={user} --format=%i,%t",
        1,
        "CD",
        "SE",
        "scancel",
    ),
    "lsf": Dialect(
        "bsub",
        "bsub -M {memory}MB -R rusage[mem={memory}MB] -W {minutes} -o {logs}/%J.log",
        "bjobs -w",
        2,
        "DONE|EXIT",
        "ZOMBI",
        "bkill",
    ),
    "sge": Dialect(
        "qconf",
        "qsub -terse -V -cwd -S /bin/sh -l h_rss={memory}M,h_rt={clock} -j y -o {logs}",
        "qstat -u {user}",
        4,
        "z",
        "E.*",
        "qdel",
    ),
    "pbs": Dialect(
        "qsub", "qsub -V -l mem={memory}mb,walltime={clock} -j oe -o {logs}/", "qstat", 4, "C|F", "", "qdel"
    ),
}


def _dialect() -> Dialect:
    named = os.environ.get("SURFBRANCH_SCHEDULER", "").lower()
    found = [named] if named else [name for name, dialect in DIALECTS.items() if shutil.which(dialect.telltale)]
    if not found or found[0] not in DIALECTS:
        raise SystemExit(f"no scheduler found; set SURFBRANCH_SCHEDULER to one of {', '.join(DIALECTS)}")
    return DIALECTS[found[0]]


def _words(template: str, **values: object) -> list[str]:
    return [word.format(**values) for word in template.split()]


def submit(dialect: Dialect, memory: str, minutes: str, script: str) -> str:
    LOGS.mkdir(parents=True, exist_ok=True)
    clock = "{:02}:{:02}:00".format(*divmod(int(minutes), 60))
    command = _words(dialect.submit, memory=memory, minutes=minutes, clock=clock, logs=LOGS)
    # All four schedulers take a script on standard input; LSF takes it in no other way.
    answer = subprocess.run(
        [*command, *shlex.split(os.environ.get("SURFBRANCH_SUBMIT_OPTIONS", ""))],
        input=Path(script).read_text(),
        stdout=subprocess.PIPE,
        text=True,
    )
    number = re.search(r"(?m)^(?:Job <)?(\d+(?:\.[\w.-]+)?)", answer.stdout)
    if answer.returncode or not number:
        raise SystemExit(f"{command[0]} refused the job: {answer.stdout.strip()}")
    return number[1]


def status(dialect: Dialect, job: str) -> str:
    answer = subprocess.run(_words(dialect.listing, user=getpass.getuser()), capture_output=True, text=True)
    if answer.returncode and "No unfinished job" not in answer.stdout + answer.stderr:
        return "running"  # the scheduler is busy; ask again later
    for line in answer.stdout.splitlines():
        fields = line.replace(",", " ").split()
        if len(fields) > dialect.state and fields[0].split(".")[0] == job.split(".")[0]:
            if re.fullmatch(dialect.stuck, fields[dialect.state]):
                subprocess.run([dialect.cancel, job], capture_output=True)
                return "failed"
            return "success" if re.fullmatch(dialect.finished, fields[dialect.state]) else "running"
    return "success"


def main(argv: Sequence[str] | None = None) -> None:
    action, *arguments = (sys.argv[1:] if argv is None else argv) or ["--help"]
    if action == "submit":
        print(submit(_dialect(), *arguments))
    elif action == "status":
        print(status(_dialect(), *arguments))
    elif action[0].isdigit():
        subprocess.run([_dialect().cancel, action, *arguments], check=True)
    else:
        raise SystemExit(__doc__)
