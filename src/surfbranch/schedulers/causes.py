"""Why a job failed, in words that follow "job 12"."""

import re
import signal
from pathlib import Path

MEMORY = "ran out of memory; ask for more, as with --set-resources RULE:mem_mb=MEGABYTES"
TIME = "ran out of time; ask for more, as with --set-resources RULE:runtime=MINUTES"
CANCELLED = "was cancelled"
KILLED = "was killed: it used too much memory, or was cancelled, or lost its node"
UNSTARTED = "left the queue without starting: it was cancelled, or its node cannot reach this folder"
VANISHED = "left the queue without its results: it was killed, or lost its node"
# Slurm's final states, and what the schedulers and Snakemake write to a job's output. The first that matches counts.
SIGNS = {
    r"OUT_OF_MEMORY|oom[-_]kill|[Ee]xceeded (job )?memory limit|TERM_MEMLIMIT|job killed: p?v?mem": MEMORY,
    r"\bTIMEOUT\b|DUE TO TIME LIMIT|TERM_(RUN|CPU)LIMIT|job killed: (walltime|cput)": TIME,
    r"NODE_FAIL|BOOT_FAIL|DUE TO NODE FAILURE": "lost its node",
    r"PREEMPT": "was preempted: it had to make way for another job",
    r"\bCANCELLED\b|TERM_(FORCE_)?(OWNER|ADMIN)": CANCELLED,
    r"SIGKILL|exit status 137|\bKilled\b": KILLED,
}


def read_log(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""


def cause_in(text: str) -> str:
    """Empty if nothing shows that the job was stopped from outside."""
    return next((cause for sign, cause in SIGNS.items() if re.search(sign, text)), "")


def signalled(number: int) -> str:
    """Only SIGKILL points to memory. Empty if there is no such signal."""
    name = next((one.name for one in signal.Signals if one == number), "")
    return KILLED if name == "SIGKILL" else name and f"was ended by the signal {name}"


def signal_in(text: str) -> str:
    """From Python's words for a command that failed. A shell adds 128 to the number of the signal."""
    found = re.search(r"died with <Signals\.\w+: (\d+)>|non-zero exit status (\d+)", text)
    return signalled(int(found[1] or int(found[2]) - 128)) if found else ""


def never_starts(reason: str) -> str:
    return f"can never start, and was cancelled: {reason}; choose another queue, or change the request"


def unanswered(error: str) -> str:
    return f"warning: {error}. The run goes on, and asks again."


def waits(reason: str) -> str:
    return f"warning: a job may not start without help: {reason}. The run waits for it."
