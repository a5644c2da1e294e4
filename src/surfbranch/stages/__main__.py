"""Run one job: python -m surfbranch.stages <output>/jobs/<name>.json"""

import errno
import gc
import os
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from surfbranch.errors import InputError, SurfbranchError, describe
from surfbranch.stages.catalogue import KINDS, source_digest
from surfbranch.stages.job import LOGS, Job

# A job has one core, whatever the scheduler tells the libraries.
THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "NGS")


def main(order: Path) -> int:
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in THREAD_LIMITS}, ARROW_IO_THREADS="1")
    log, began = order.parent.parent / LOGS / f"{order.stem}.log", time.monotonic()

    def record(line: str) -> None:
        with suppress(OSError), open(log, "a", encoding="utf-8") as file:
            print(line, file=file)

    def say(line: str) -> None:
        print(line, file=sys.stderr, flush=True)
        record(line)

    title = order.stem
    try:
        log.parent.mkdir(exist_ok=True)
        job = Job(order, say)
        title, kind = job.order["title"], job.order["kind"]
        log.write_text(f"{title}\n", encoding="utf-8")
        if source_digest(tuple(job.order["sources"])) != job.order["digest"]:
            raise InputError("surfbranch's source changed after this job was planned; run the workflow again")
        # Importing makes many objects and no garbage.
        gc.disable()
        module = import_module(f"surfbranch.stages.{KINDS[kind].stage}")
        gc.freeze()
        gc.enable()
        getattr(module, KINDS[kind].function or kind)(job)
    except MemoryError:
        say(f"error: {title}: {os.strerror(errno.ENOMEM)}; give the job more, and run the workflow again")
    except (SurfbranchError, OSError) as error:
        say(f"error: {title}: {describe(error)}")
    except Exception:
        say(f"{traceback.format_exc()}error: {title}: an unexpected failure; the traceback is in {log}")
    else:
        record(f"done in {time.monotonic() - began:.2f} s")
        return 0
    return 1


if __name__ == "__main__":
    status = main(Path(sys.argv[1]))
    sys.stdout.flush()
    # All files are closed, and unloading numba and pyarrow would take longer than a small job does.
    os._exit(status)
