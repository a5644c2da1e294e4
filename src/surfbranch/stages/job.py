"""A job as it sees itself: a file of settings, and the chunks of the stages before it."""

import base64
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from surfbranch.errors import InputError
from surfbranch.stages.catalogue import code_digest

# NumPy must not load before the job's threads are limited.
if TYPE_CHECKING:
    import pyarrow as pa

    from surfbranch.arrays import Array
    from surfbranch.tables.chunks import Chunk, Outcome

SETTINGS, LOGS, CACHE = "settings", "logs", "cache"
ARRAYS = ".arrays.parquet"
# This is set while a run draws its progress. Its jobs then write to their logs alone.
SILENT_VARIABLE = "SURFBRANCH_SILENT_JOBS"

# All that one result depends on, but for the arrays of its domain.
Task = Mapping[str, Any]


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def settings_text(settings: Mapping[str, Any], files: Mapping[str, bytes]) -> str:
    """`files` are what a job needs of the user's. The settings must name them after their contents."""
    packed = {name: base64.b64encode(content).decode() for name, content in files.items()}
    return json.dumps({"settings": settings, "files": packed, "digest": digest([settings, packed])})


def read_settings(path: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    try:
        read = json.loads(path.read_bytes())
        if read["digest"] == digest([read["settings"], read["files"]]):
            return read["settings"], {name: base64.b64decode(text) for name, text in read["files"].items()}
    except (ValueError, LookupError, TypeError):
        pass
    raise InputError(f"{path} is truncated or damaged; delete it and run the workflow again")


def tasks_of(settings: Mapping[str, Any]) -> list[Task]:
    return [settings["shared"] | task for task in settings["tasks"]]


class Stored(NamedTuple):
    """One result in a chunk."""

    chunk: "Chunk"
    number: int

    @property
    def task(self) -> Task:
        return dict(self.chunk.settings["shared"] | self.chunk.settings["tasks"][self.number])

    @property
    def facts(self) -> dict[str, Any]:
        return self.chunk.facts[self.number]

    def rows(self) -> "pa.Table":
        return self.chunk.rows(self.number)

    def arrays(self, wanted: Callable[[str], bool] = bool) -> dict[str, "Array"]:
        return self.chunk.arrays(self.number, wanted)


class Job:
    """`root` is the output folder, and all paths lie in it. The first input holds the settings."""

    def __init__(
        self, root: Path, inputs: Sequence[Path], outputs: Sequence[Path], say: Callable[[str], None] = print
    ) -> None:
        self.root, self.inputs, self.outputs, self.say = root, inputs, outputs, say
        self.settings, self.files = read_settings(inputs[0])
        if self.settings["code"] != code_digest(self.settings["stage"]):
            raise InputError("surfbranch's source changed after this job was planned; run the workflow again")
        self.doing = ""
        self._chunk = cache(self._open)

    def _open(self, name: str) -> "Chunk":
        from surfbranch.tables.chunks import Chunk

        return Chunk(self.root, name)

    def name(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def stored(self, name: str, number: int = 0) -> Stored:
        return Stored(self._chunk(name), number)

    @cached_property
    def given(self) -> list[Stored]:
        """All results in the other inputs."""
        chunks = [self._chunk(self.name(path)) for path in self.inputs[1:]]
        return [Stored(chunk, number) for chunk in chunks for number in range(len(chunk.facts))]


def for_each_task(compute: Callable[[Job, Task], "Outcome"]) -> Callable[[Job], None]:
    """Make a job of the function that gives one result. Rows go to its first output, and arrays to its last."""

    @wraps(compute)
    def run(job: Job) -> None:
        from surfbranch.tables.chunks import write_arrays, write_rows
        from surfbranch.tables.layout import with_columns

        outcomes = []
        for task in tasks_of(job.settings):
            job.doing = task["label"]
            outcome = compute(job, task)
            swept = {key: value for key, value in task.get("given", {}).items() if key not in ("ratio", "qc")}
            outcomes.append(
                outcome if outcome.rows is None else outcome._replace(rows=with_columns(outcome.rows, swept))
            )
        job.doing, tabular = "", any(outcome.rows is not None for outcome in outcomes)
        if tabular:
            write_rows(job.root, job.name(job.outputs[0]), outcomes, job.settings)
        if len(job.outputs) > tabular:
            write_arrays(job.root, job.name(job.outputs[-1]), outcomes, job.settings)

    return run
