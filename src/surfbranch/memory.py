"""Asking for memory before it is taken. A system that runs out kills the process, and leaves no message."""

import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from surfbranch.errors import MemoryShortage

# Requests below this many bytes are not worth a look at the system.
SMALL = 2e7
# The libraries' own buffers, which are not counted.
MARGIN = 2e8
CURE = "give it more memory, raise solver.tolerance, or simplify the geometry or its mesh"
CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _group_limits() -> Iterator[int]:
    """Those of a container or a cluster job, in either version of Linux's control groups."""
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                group, name = Path(path.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (group, *group.parents):
                    with suppress(OSError, ValueError):
                        yield int((CGROUPS / controllers / folder / name).read_text())


def available() -> float:
    """The bytes that this process may still take."""
    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, *(limit - used.rss for limit in _group_limits())]
    for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", used.rss))):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room.append(limit - taken)
    return float(min(room))


def reserve(size: float) -> None:
    """Raise `AccuracyError` unless this many more bytes are free."""
    if size > SMALL and size + MARGIN > (free := available()):
        raise MemoryShortage(
            f"the solver needs {(size + MARGIN) / 1e9:.2g} GB more memory, and only {max(free, 0) / 1e9:.2g} GB "
            f"are free; {CURE}"
        )


@contextmanager
def within_memory() -> Iterator[None]:
    """For what the estimates miss."""
    try:
        yield
    except MemoryError:
        raise MemoryShortage(f"the solver ran out of memory; {CURE}") from None
