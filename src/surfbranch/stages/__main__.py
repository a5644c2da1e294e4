"""Run one job: python -m surfbranch.stages MODULE.FUNCTION LOG INPUT... --to OUTPUT..."""

import errno
import gc
import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from surfbranch.errors import SurfbranchError, describe
from surfbranch.stages.job import SILENT_VARIABLE, Job

# A job has one core, whatever the scheduler tells the libraries.
THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "NGS")
# Compiling and drawing make only small garbage. It is looked for after so many new objects, in place of Python's 700.
YOUNGEST = 50_000


class Log:
    def __init__(self, path: Path) -> None:
        self.path, self._silent = path, False
        self.record(path.stem, "w")
        if os.environ.get(SILENT_VARIABLE):
            with suppress(OSError), open(path, "a") as file:
                os.dup2(file.fileno(), sys.stderr.fileno())
                self._silent = True

    def record(self, line: str, mode: str = "a") -> None:
        with suppress(OSError), open(self.path, mode, encoding="utf-8") as file:
            print(line, file=file)

    def say(self, line: str) -> None:
        if not self._silent:
            print(line, file=sys.stderr, flush=True)
        self.record(line)


def function(name: str) -> Callable[[Job], None]:
    module, _, own = name.rpartition(".")
    found: Callable[[Job], None] = getattr(import_module(f"surfbranch.stages.{module}"), own)
    return found


def main(name: str, log_file: str, *paths: str) -> int:
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in THREAD_LIMITS}, ARROW_IO_THREADS="1")
    log, began, job, middle = Log(Path(log_file)), time.monotonic(), None, paths.index("--to")
    try:
        job = Job(log.path.parents[1], [*map(Path, paths[:middle])], [*map(Path, paths[middle + 1 :])], log.say)
        # Importing makes many objects and no garbage.
        gc.disable()
        run = function(name)
        gc.freeze()
        if name.startswith(("shards.", "final.figures.")):
            gc.set_threshold(YOUNGEST)
        gc.enable()
        run(job)
    except MemoryError:
        cause = f"{os.strerror(errno.ENOMEM)}; give the job more, and run the workflow again"
    except (SurfbranchError, OSError) as error:
        cause = describe(error)
    except Exception:
        log.say(traceback.format_exc())
        cause = f"an unexpected failure; the traceback is in {log.path}"
    else:
        log.record(f"done in {time.monotonic() - began:.2f} s")
        return 0
    log.say(f"error: {name.rpartition('.')[2]}{f' ({job.doing})' if job and job.doing else ''}: {cause}")
    return 1


if __name__ == "__main__":
    status = main(*sys.argv[1:])
    sys.stdout.flush()
    # All files are closed, and unloading numba and pyarrow would take longer than a small job does.
    os._exit(status)
