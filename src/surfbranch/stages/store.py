"""Finer reduced models, which no plan can foresee: the first job that needs one builds it for all the others."""

import fcntl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from surfbranch.arrays import Store
from surfbranch.errors import AccuracyError, MemoryShortage
from surfbranch.stages.catalogue import ARRAYS, KINDS
from surfbranch.stages.job import Job
from surfbranch.tables.arrays import write_arrays


def _place(job: Job, spectrum: Path, name: str) -> Path:
    """A model depends on just what the job `spectrum` does, and so is named after that job's file."""
    digest = spectrum.name.removesuffix(ARRAYS).rpartition("-")[2]
    return job.root / KINDS["neutral"].stage / f"finer-{name}-{digest}{ARRAYS}"


def forget_finer_models(job: Job) -> None:
    """For the job `spectrum`, so that forcing it to run again renews them too."""
    pattern = _place(job, job.outputs[-1], "*")
    for path in pattern.parent.glob(pattern.name):
        path.unlink(missing_ok=True)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Where files cannot be locked, two jobs may do the same work. The result is the same."""
    with ExitStack() as stack:
        with suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            fcntl.flock(stack.enter_context(open(path.with_name(f".{path.name}.lock"), "a")), fcntl.LOCK_EX)
        yield


class JobStore(Store):
    """The arrays of a job's inputs. `inherited` names those that are in a file already."""

    def __init__(self, job: Job, bulk: bool) -> None:
        super().__init__()
        self._job, self._inputs = job, job.inputs("known")
        for path in self._inputs:
            self.update(job.read_arrays(path, bulk)[0])
        self.inherited = set(self)

    def provide(self, name: str, compute: Callable[[], None]) -> None:
        if not self._inputs:
            return compute()
        path, before = _place(self._job, self._inputs[0], name), set(self)
        with _locked(path):
            if path.exists():
                self.update(self._job.read_arrays(path)[0])
            else:
                # A refusal leaves an entry, from which it is raised again.
                try:
                    compute()
                except MemoryShortage:
                    self.inherited |= set(self) - before
                    raise
                except AccuracyError:
                    pass
                added = {key: array for key, array in self.items() if key not in before}
                write_arrays(path, added, {"job": path.name.removesuffix(ARRAYS)})
        self.inherited |= set(self) - before
