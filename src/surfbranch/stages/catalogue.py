"""The kinds of job, and the hash of the source files that one runs."""

import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parent.parent


class Kind(NamedTuple):
    """A job is a function in stages/<stage>.py, by default of the kind's name, that writes to the folder <stage>."""

    stage: str
    suffixes: tuple[str, ...]
    function: str | None = None
    refuses: bool = False
    """Whether its facts list what the solver refused."""


ROWS, ARRAYS = ".parquet", ".arrays.parquet"
_MERGE = Kind("merge", (ROWS, ARRAYS), "merge")

KINDS = {
    "spectrum": Kind("eigenmodes", (ARRAYS,)),
    "modes": Kind("eigenmodes", (ROWS, ARRAYS), refuses=True),
    "eigenvalue_map": Kind("eigenmodes", (ROWS,), refuses=True),
    "balance": Kind("eigenmodes", (ROWS,), refuses=True),
    "neutral": Kind("kernels", (ARRAYS,)),
    "start": Kind("kernels", (ARRAYS,)),
    "reactive": Kind("kernels", (ROWS, ARRAYS)),
    "curve": Kind("volterra", (ROWS,), refuses=True),
    "extinction": Kind("volterra", (ROWS,), refuses=True),
    "distribution": Kind("volterra", (ROWS,), refuses=True),
    "limits": Kind("volterra", (ROWS,), refuses=True),
    "density": Kind("volterra", (ROWS,), refuses=True),
    "events": Kind("volterra", (ROWS,), refuses=True),
    "shard": Kind("shards", (ARRAYS,)),
    "trajectories": Kind("shards", (ROWS,)),
    "histogram": Kind("shards", (ROWS,), refuses=True),
    "merge": _MERGE,
    # With a target error, the merge of each round decides on the next, and the last is merged again under a name
    # that was known in advance.
    "round": _MERGE,
    "settled": _MERGE,
    "fit": Kind("fits", (ROWS,)),
    "tree": Kind("pictures", (ARRAYS,)),
    "fields": Kind("pictures", (".vtu", ARRAYS), refuses=True),
    "infer": Kind("inference", (ARRAYS,)),
    "optimise": Kind("design", (ARRAYS,)),
    # The jobs that publish results under fixed names write only a receipt to their stage's folder.
    "tables": Kind("tables", (".json",)),
    "answer": Kind("answers", (".json",)),
    "summary": Kind("summary", (".json",)),
    "page": Kind("page", (".json",)),
    "figure": Kind("figures", (".json",)),
}


def source_files(sources: tuple[str, ...]) -> list[Path]:
    """A file that has gone since the job was planned is left out, which changes the digest."""
    return [PACKAGE / source for source in sources if (PACKAGE / source).is_file()]


@cache
def _file_digest(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).digest()


@cache
def source_digest(sources: tuple[str, ...]) -> str:
    return hashlib.sha256(b"".join(map(_file_digest, source_files(sources)))).hexdigest()[:16]
