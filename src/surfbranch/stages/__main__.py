"""Run one job: python -m surfbranch.stages <output>/jobs/<name>.json

It works through its orders. Each result is stored when it is done, and a failed one does not stop the others.
"""

import errno
import gc
import json
import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path

from surfbranch.errors import InputError, SurfbranchError, describe
from surfbranch.stages.catalogue import KINDS, source_digest
from surfbranch.stages.job import FINISHED, LOGS, SILENT_VARIABLE, Job
from surfbranch.tables.files import modified, write_text

# A job has one core, whatever the scheduler tells the libraries.
THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "NGS")
# Results that took this many seconds may leave large arrays in cycles of references.
COLLECTING_SECONDS = 1.0
# Compiling and drawing make only small garbage. It is looked for after so many new objects, in place of Python's 700.
YOUNGEST = 50_000


class Log:
    def __init__(self, path: Path) -> None:
        self.path, self._silent = path, False

    def begin(self) -> None:
        with suppress(OSError):
            self.path.parent.mkdir(exist_ok=True)
        self.record(self.path.stem, "w")
        if os.environ.get(SILENT_VARIABLE):
            with suppress(OSError), open(self.path, "a") as file:
                os.dup2(file.fileno(), sys.stderr.fileno())
                self._silent = True

    def record(self, line: str, mode: str = "a") -> None:
        with suppress(OSError), open(self.path, mode, encoding="utf-8") as file:
            print(line, file=file)

    def say(self, line: str) -> None:
        if not self._silent:
            print(line, file=sys.stderr, flush=True)
        self.record(line)

    def attempt(self, title: str, work: Callable[[], None]) -> bool:
        try:
            work()
        except MemoryError:
            self.say(f"error: {title}: {os.strerror(errno.ENOMEM)}; give the job more, and run the workflow again")
        except (SurfbranchError, OSError) as error:
            self.say(f"error: {title}: {describe(error)}")
        except Exception:
            self.say(f"{traceback.format_exc()}error: {title}: an unexpected failure; the traceback is in {self.path}")
        else:
            return True
        return False


@cache
def _function(kind: str) -> Callable[[Job], None]:
    # Importing makes many objects and no garbage.
    gc.disable()
    module = import_module(f"surfbranch.stages.{KINDS[kind].stage}")
    gc.freeze()
    if KINDS[kind].stage in ("shards", "figures"):
        gc.set_threshold(YOUNGEST)
    gc.enable()
    function: Callable[[Job], None] = getattr(module, KINDS[kind].function or kind)
    return function


def compute(job: Job) -> None:
    if source_digest(tuple(job.order["sources"])) != job.order["digest"]:
        raise InputError("surfbranch's source changed after this job was planned; run the workflow again")
    _function(job.order["kind"])(job)


def _work_through(path: Path, log: Log) -> bool:
    root, block = path.parent.parent, json.loads(path.read_text(encoding="utf-8"))
    jobs, failures = [Job(root, order, log.say) for order in block["orders"]], 0
    publishes = block["outputs"] == jobs[0].order["outputs"]
    for job in jobs:
        times, title, began = [modified(output) for output in job.outputs], job.order["title"], time.monotonic()
        if not publishes and all(times) and times[-1] != block["outdated"].get(job.name):
            log.record(f"{FINISHED}{title}, before this job")
        elif log.attempt(title, partial(compute, job)):
            log.record(f"{FINISHED}{title}, in {time.monotonic() - began:.2f} s")
        else:
            failures += 1
        if time.monotonic() - began > COLLECTING_SECONDS and job is not jobs[-1]:
            gc.collect()
    if not (failures or publishes):
        write_text(root / block["outputs"][0], json.dumps([job.name for job in jobs]))
    return not failures


def main(path: Path) -> int:
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in THREAD_LIMITS}, ARROW_IO_THREADS="1")
    log, began, outcome = Log(path.parent.parent / LOGS / f"{path.stem}.log"), time.monotonic(), []
    log.begin()
    if not (log.attempt(path.stem, lambda: outcome.append(_work_through(path, log))) and all(outcome)):
        return 1
    log.record(f"done in {time.monotonic() - began:.2f} s")
    return 0


if __name__ == "__main__":
    status = main(Path(sys.argv[1]))
    sys.stdout.flush()
    # All files are closed, and unloading numba and pyarrow would take longer than a small job does.
    os._exit(status)
