"""Timing whole commands, for the benchmarks of the workflow."""

import json
import os
import resource
import subprocess
import sys
import time
from typing import NamedTuple

ANNULUS = {"domain": {"shape": "annulus", "inner": 0.1, "outer": 1}, "figures": {"draw": False}}


class Spent(NamedTuple):
    """Seconds, of the command and all its children, and what it printed."""

    wall: float
    cpu: float
    text: str


def _clocks():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter(), usage.ru_utime + usage.ru_stime


def python(folder, *arguments, source=None):
    """`source` is the folder from which surfbranch is imported, if not the installed one."""
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    before = _clocks()
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return Spent(*(end - start for start, end in zip(before, _clocks(), strict=True)), done.stdout + done.stderr)


def run(folder, name, study, *arguments, command="run", source=None):
    (folder / f"{name}.json").write_text(json.dumps(study))
    return python(folder, "-m", "surfbranch", command, f"{name}.json", *arguments, source=source)
