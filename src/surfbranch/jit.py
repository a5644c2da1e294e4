"""Compilation with numba, cached where concurrent jobs and read-only installations are safe."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime import rtsys

# Fused multiply-adds only. Reassociation makes freshly compiled and cached code differ in the last bit.
OPTIONS: Any = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
LEAN: Any = OPTIONS | {"_nrt": False}
INLINED: Any = LEAN | {"forceinline": True}
_CONFIG: Any = numba.config


@cache
def _cache_folder(package: Path) -> Path | None:
    """A writable folder named after the code, since numba misses changes in the functions that one calls."""
    files = [Path(__file__), *sorted(package.rglob("*.py"))]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "surfbranch"
    scratch = Path(tempfile.gettempdir()) / f"surfbranch-{os.getuid()}"
    for root in (Path(os.environ.get("NUMBA_CACHE_DIR") or home), home, scratch):
        folder = root / f"{package.name}-{digest}"
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root is scratch and scratch.stat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class _SharedCache(caching.FunctionCache):
    """numba's cache, with a lock around the index and no failure when the disk is full or a file is damaged."""

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with open(Path(self.cache_path) / "lock", "a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception), self._locked():
            # numba would first import all that it needs to compile, which takes longer than a small job.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception), self._locked():
            super().save_overload(signature, data)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that is called from Python, and cache it on disk."""
    dispatcher: Any = helper(function)
    folder = _cache_folder(Path(__file__).parent / function.__module__.split(".")[1])
    if folder is not None and not _CONFIG.DISABLE_JIT:
        setting, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = _SharedCache(function)
        finally:
            _CONFIG.CACHE_DIR = setting
    return dispatcher


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that compiled code calls."""
    return numba.njit(**OPTIONS)(function)


def lean(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `helper` that allocates nothing, so that passing arrays to it costs no reference counting."""
    return numba.njit(**LEAN)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `lean` function that is compiled into the hot loops that call it."""
    return numba.njit(**INLINED)(function)
