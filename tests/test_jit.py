"""Compiled code is cached whatever numba and the file system offer."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from surfbranch import jit

# Two functions, as a job compiles several. It prints their results and how many came from the cache.
JOB = """
import sys
from surfbranch.jit import compiled, inlined

@inlined
def twice(x):
    return 2 * x

def first(x):
    return twice(x)

def second(x):
    return twice(x) + 1

first.__module__ = second.__module__ = "surfbranch.sparse"
both = compiled(first), compiled(second)
print(*(function(eval(sys.argv[1])) for function in both), sum(len(function.stats.cache_hits) for function in both))
"""
NO_LOCKS = """
import errno, fcntl, os

def flock(*arguments):
    raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

fcntl.flock = flock
"""
RENAMED_METHOD = """
from numba.core.caching import Cache

load = Cache._load_overload
del Cache._load_overload
Cache.load_overload = lambda self, signature, context: context.refresh() or load(self, signature, context)
"""
CHANGED_ARGUMENTS = """
from numba.core.caching import Cache

load = Cache._load_overload
Cache._load_overload = lambda self, signature, context, more: load(self, signature, context)
Cache.load_overload = lambda self, signature, context: context.refresh() or load(self, signature, context)
"""
NEWER = """
import numba

numba.version_info = numba.version_info._replace(short=(9, 0))
"""


def job(folder, change="", argument="3"):
    if not (script := folder / "job.py").exists():
        script.write_text(change + JOB)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONWARNINGS": "always::RuntimeWarning"}
    done = subprocess.run([sys.executable, script, argument], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), [line for line in done.stderr.splitlines() if "Warning: " in line]


@pytest.mark.parametrize(
    ("change", "warning"),
    [(NO_LOCKS, "cannot be locked"), (RENAMED_METHOD, "plain cache"), (CHANGED_ARGUMENTS, "plain cache")],
    ids=["no locks", "renamed method", "changed arguments"],
)
def test_the_next_job_compiles_nothing_and_a_job_warns_once(tmp_path, change, warning):
    (cold, before), (warm, after) = job(tmp_path, change), job(tmp_path, change)
    assert (cold, warm) == ("6 7 0", "6 7 2")
    assert max(len(before), len(after)) == 1 and all(warning in line for line in before + after)


def test_a_newer_numba_compiles_helpers_in_its_own_way(tmp_path):
    check = NEWER + "from surfbranch.jit import INLINED\nassert 'pipeline_class' not in INLINED\n"
    assert job(tmp_path, check) == ("6 7 0", [])


def test_jobs_that_overwrite_each_others_index_never_load_the_wrong_code(tmp_path):
    assert job(tmp_path) == ("6 7 0", [])
    indexes = {path: path.read_bytes() for path in tmp_path.rglob("*.nbi")}
    # The second job read the index before the first wrote it, and the first was the last to write.
    for path in indexes:
        path.unlink()
    assert job(tmp_path, argument="0.5") == ("1.0 2.0 0", [])
    for path, content in indexes.items():
        path.write_bytes(content)
    assert job(tmp_path) == ("6 7 2", [])


@pytest.mark.parametrize(
    ("folder", "file", "renewed"),
    [("volterra", "kernels/table.py", True), ("montecarlo", "formula.py", False), ("volterra", "cli.py", False)],
)
def test_a_constant_from_another_folder_renews_the_cache(tmp_path, monkeypatch, folder, file, renewed):
    """TERMS is compiled in, and no constant of the other two files is."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    package = shutil.copytree(Path(jit.__file__).parent, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pyc"))
    before = jit._cache_folder.__wrapped__(package / folder)
    (package / file).write_text((package / file).read_text() + "TERMS = 1\n")
    assert (jit._cache_folder.__wrapped__(package / folder) != before) == renewed
