"""The kinds of job, and the source files that each one runs.

A job's name holds a hash of those files, so that editing one reruns exactly the jobs that use it. A test traces real
jobs to check that the lists are complete.
"""

import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parent.parent


class Kind(NamedTuple):
    """A job is a function in stages/<stage>.py, by default of the kind's name, that writes to the folder <stage>."""

    stage: str
    suffixes: tuple[str, ...]
    sources: tuple[str, ...] = ()
    function: str | None = None
    refuses: bool = False
    """Whether its facts list what the solver refused."""


EVERY_JOB = ("arrays.py", "errors.py", "stages/job.py", "tables/files.py", "tables/layout.py")
EVERY_DOMAIN = (
    "checks.py",
    "quadrature.py",
    "stages/physics.py",
    "stages/store.py",
    "tables/arrays.py",
    "domains/__init__.py",
    "domains/domain.py",
    *(f"geometry/{name}.py" for name in ("building", "founders", "shape", "starts")),
    *(f"theory/{name}.py" for name in ("medium", "offspring", "problem")),
)
_ESTIMATES = (
    "stages/refusals.py",
    *(f"theory/{name}.py" for name in ("solver", "estimate", "results", "curves", "superposition")),
)
_SOLVER = ("jit.py", "kernels", "volterra", "theory", "stages/refusals.py")
_LAWS = ("longtime/asymptotes.py", "longtime/laws.py")
_SAMPLER = ("jit.py", "kernels", "montecarlo/*.py", "domains/simulating.py")
SAMPLER_SOURCES = {"renewal": (), "walk": ("montecarlo/walk", "geometry", "eigenmodes")}
ROWS, ARRAYS = ".parquet", ".arrays.parquet"
_MERGE = Kind("merge", (ROWS, ARRAYS), ("tables/arrays.py", "montecarlo/statistics.py"), "merge")

KINDS = {
    "spectrum": Kind("eigenmodes", (ARRAYS,)),
    "modes": Kind("eigenmodes", (ROWS, ARRAYS), _ESTIMATES, refuses=True),
    "eigenvalue_map": Kind("eigenmodes", (ROWS,), (*_ESTIMATES, "domains/absorption.py"), refuses=True),
    "balance": Kind("eigenmodes", (ROWS,), (*_ESTIMATES, "domains/absorption.py", "theory/control.py"), refuses=True),
    "neutral": Kind("kernels", (ARRAYS,), ("kernels",)),
    "start": Kind("kernels", (ARRAYS,), ("kernels",)),
    "reactive": Kind("kernels", (ROWS, ARRAYS), ("kernels",)),
    "curve": Kind("volterra", (ROWS,), (*_SOLVER, *_LAWS, "longtime/law_rows.py"), refuses=True),
    "extinction": Kind("volterra", (ROWS,), _SOLVER, refuses=True),
    "distribution": Kind("volterra", (ROWS,), _SOLVER, refuses=True),
    "limits": Kind("volterra", (ROWS,), (*_SOLVER, "longtime"), refuses=True),
    "density": Kind("volterra", (ROWS,), _SOLVER, refuses=True),
    "shard": Kind("shards", (ARRAYS,), _SAMPLER),
    "trajectories": Kind("shards", (ROWS,), _SAMPLER),
    "histogram": Kind("shards", (ROWS,), (*_SAMPLER, *_ESTIMATES, *_LAWS), refuses=True),
    "merge": _MERGE,
    # With a target error, the merge of each round decides on the next, and the last is merged again under a name
    # that was known in advance.
    "round": _MERGE,
    "settled": _MERGE,
    "fit": Kind("fits", (ROWS,), ("tables/arrays.py", "fits", "longtime/laws.py")),
    "tree": Kind("pictures", (ARRAYS,), _SAMPLER),
    "fields": Kind("pictures", (".vtu", ARRAYS), (*_ESTIMATES, "theory/fields.py", "domains/maps.py"), refuses=True),
    # The jobs that publish results under fixed names write only a receipt to their stage's folder.
    "tables": Kind("tables", (".json",), ("stages/publishing.py",)),
    "summary": Kind("summary", (".json",), ("stages/publishing.py", "stages/refusal*.py")),
    "figure": Kind("figures", (".json",), ("stages/publishing.py", "tables/arrays.py", "figures")),
}


@cache
def source_files(sources: tuple[str, ...]) -> list[Path]:
    patterns = [source if source.endswith(".py") else f"{source}/**/*.py" for source in sources]
    return sorted({file for pattern in patterns for file in PACKAGE.glob(pattern)})


@cache
def source_digest(sources: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for file in source_files(sources):
        digest.update(hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).digest())
    return digest.hexdigest()[:16]
