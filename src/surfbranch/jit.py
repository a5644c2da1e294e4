"""Compilation with numba, cached where concurrent jobs and read-only installations are safe."""

import fcntl
import hashlib
import os
import re
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba.extending import register_jitable

# The first and last versions of numba whose compiler `_linked_only` is known to fit.
CHECKED = (0, 61), (0, 68)


@cache
def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=1)


def _warn_of_version() -> None:
    _warn(
        f"surfbranch does not know the internals of numba {numba.__version__}, and uses its plain cache. Jobs may be "
        "slower, and should not start together on an empty cache; requirements/main.txt names a version that it knows"
    )


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of numba's undocumented options that it still has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _linked_only(inline: bool) -> dict[str, Any]:
    """Options that leave a function as LLVM's source, to be optimised and built once, within its outermost caller.

    numba would do both again at each level of calls. Its own `forceinline` compiles all that a function calls anew.
    """
    if not CHECKED[0] <= tuple(numba.version_info.short) <= CHECKED[1]:
        return {"forceinline": inline}
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Source(JITCodeLibrary):
        def add_ir_module(self, module: Any) -> None:
            for function in module.functions:
                if inline and not function.is_declaration:
                    function.attributes.add("alwaysinline")
            super().add_ir_module(module)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            # With no machine code, there is no place for the Python objects that numba would now hand to it.
            self._ensure_finalized()
            self._codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)
            return 0

    class Pipeline(Compiler):
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            self.state.library = Source(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    return {"pipeline_class": Pipeline}


# Fused multiply-adds only. Reassociation makes freshly compiled and cached code differ in the last bit.
OPTIONS: Any = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True} | _if_known(no_cfunc_wrapper=True)
LEAN: Any = OPTIONS | _if_known(_nrt=False) | _linked_only(inline=False)
INLINED: Any = LEAN | _linked_only(inline=True)
_CONFIG: Any = numba.config


def _sources(package: Path) -> list[Path]:
    """A folder's files, and those from which it takes a constant: that may be compiled in."""
    own = sorted(package.rglob("*.py"))
    text = "\n".join(file.read_text(encoding="utf-8") for file in own)
    modules = re.findall(r"from surfbranch\.([\w.]+) import (?:\(\s*)?[A-Z][A-Z_0-9]+\b", text)
    others = {package.parent / f"{module.replace('.', '/')}.py" for module in modules}
    return [Path(__file__), *sorted({*own, *filter(Path.exists, others)})]


@cache
def _cache_folder(package: Path) -> Path | None:
    """A writable folder named after the code, since numba misses changes in the functions that one calls."""
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in _sources(package))).hexdigest()[:16]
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


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            fcntl.flock(stack.enter_context(open(Path(folder) / "lock", "a")), fcntl.LOCK_EX)
        except OSError as error:
            _warn(
                f"the cache of compiled code in {Path(folder).parents[1]} cannot be locked ({error.strerror}). It is "
                "still used, but some code may be compiled twice; set NUMBA_CACHE_DIR to a folder on another disk"
            )
        yield


@cache
def _shared_cache() -> type:
    """Raises `ImportError` or `AttributeError` if numba has changed too much."""
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    initialize, load = rtsys.initialize, FunctionCache._load_overload

    class SharedCache(FunctionCache):
        """numba's cache, safe among concurrent jobs, and with no failure when the disk is full or a file is damaged."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            self._pattern, self._folder = self._cache_file._data_name_pattern, self.cache_path

        def load_overload(self, signature: Any, context: Any) -> Any:
            with suppress(Exception):
                # numba would first import all that it needs to compile, which takes longer than a small job.
                initialize(context)
                return load(self, signature, context)
            with suppress(Exception):
                if found := super().load_overload(signature, context):
                    _warn_of_version()
                return found
            return None

        def save_overload(self, signature: Any, data: Any) -> None:
            # numba numbers its files, so two jobs could give one name to different code. With names of their own, the
            # worst that a race can do is to drop an entry from the index, and only that needs the lock.
            self._cache_file._data_name_pattern = f"{uuid.uuid4().hex[:16]}.{self._pattern}"
            with _locked(self._folder), suppress(Exception):
                super().save_overload(signature, data)

    return SharedCache


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that is called from Python, and cache it on disk."""
    dispatcher: Any = helper(function)
    folder = _cache_folder(Path(__file__).parent / function.__module__.split(".")[1])
    if folder is None or _CONFIG.DISABLE_JIT:
        return dispatcher
    setting, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder)
    try:
        with suppress(ImportError, AttributeError, TypeError):
            if hasattr(dispatcher, "_cache"):
                dispatcher._cache = _shared_cache()(function)
                return dispatcher
        _warn_of_version()
        return numba.njit(cache=True, **OPTIONS)(function)
    finally:
        _CONFIG.CACHE_DIR = setting


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that compiled code calls."""
    return numba.njit(**OPTIONS)(function)


def lean(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `helper` that allocates nothing, so that passing arrays to it costs no reference counting.

    Called from Python, it is the plain function: an entry from Python would add half to the time of compiling.
    """
    return register_jitable(**LEAN)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `lean` function that is compiled into the hot loops that call it."""
    return register_jitable(**INLINED)(function)
