"""Finer reduced models, which no plan can foresee: the first job that needs one builds it for all the others."""

import fcntl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from surfbranch.arrays import Store
from surfbranch.errors import AccuracyError, InputError, MemoryShortage
from surfbranch.stages.job import CACHE
from surfbranch.tables.chunks import Chunk, Outcome, write_arrays


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Where files cannot be locked, two jobs may do the same work. The result is the same."""
    with ExitStack() as stack:
        with suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            fcntl.flock(stack.enter_context(open(path.with_name(f".{path.name}.lock"), "a")), fcntl.LOCK_EX)
        yield


class CachedStore(Store):
    """The arrays of one geometry, whose `key` covers its code too. `inherited` names those that are in a file."""

    def __init__(self, root: Path, key: str) -> None:
        super().__init__()
        self._root, self._name = root, f"{CACHE}/finer-{{}}-{key}.parquet"
        self.inherited: set[str] = set()
        self.cached = True

    def forget(self) -> None:
        for path in self._root.glob(self._name.format("*")):
            path.unlink(missing_ok=True)

    def provide(self, name: str, compute: Callable[[], None]) -> None:
        if not self.cached:
            return compute()
        file, before = self._name.format(name), set(self)
        with _locked(self._root / file):
            try:
                self.update(Chunk(self._root, file).arrays(0))
            except InputError:
                # A refusal leaves an entry, from which it is raised again.
                try:
                    compute()
                except MemoryShortage:
                    self.inherited |= set(self) - before
                    raise
                except AccuracyError:
                    pass
                added = {key: array for key, array in self.items() if key not in before}
                write_arrays(self._root, file, [Outcome(arrays=added)], {})
        self.inherited |= set(self) - before
