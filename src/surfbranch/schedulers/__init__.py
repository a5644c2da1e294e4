"""surfbranch-queue: how profiles/generic talks to PBS, SGE, LSF and Slurm.

surfbranch-queue submit MEGABYTES MINUTES SCRIPT    print the new job's id
surfbranch-queue status ID                          print running, success or failed
surfbranch-queue ID...                              cancel; Snakemake allows no argument of ours here
"""

import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from surfbranch.errors import SurfbranchError, describe
from surfbranch.schedulers.dialects import find_scheduler
from surfbranch.schedulers.jobs import NAME_VARIABLE, Jobs


def _act(words: Sequence[str]) -> None:
    # A run that names its jobs also watches them: it reports their failures, and sees that they are cancelled.
    name = os.environ.get(NAME_VARIABLE)
    match words:
        case ["submit", memory, minutes, script] if memory.isdigit() and minutes.isdigit():
            print(Jobs(find_scheduler(), name).submit(int(memory), int(minutes), Path(script).read_text("utf-8")))
        case ["status", job]:
            jobs = Jobs(find_scheduler(), name)
            print(status := jobs.status(job))
            if status == "failed" and not name:
                print(f"job {job} {jobs.failure(job)[0] or 'failed'}", file=sys.stderr)
        case [first, *_] if first[:1].isdigit():
            if (complaint := find_scheduler().cancel(words)) and not name:
                raise SystemExit(complaint)
        case _:
            raise SystemExit(__doc__)


def main(argv: Sequence[str] | None = None) -> None:
    words = sys.argv[1:] if argv is None else argv
    if argv is None and "submit" in words:
        # From here on, Ctrl-C stops the submission, and prints no traceback.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        _act(words)
    except (SurfbranchError, OSError) as error:
        # Snakemake logs what a refused submission prints on its standard output.
        if NAME_VARIABLE in os.environ and "submit" in words:
            print(describe(error))
            raise SystemExit(1) from None
        raise SystemExit(describe(error)) from None
