"""One result as its job sees it: everything that it may know is in the order that the planner wrote for it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surfbranch.errors import InputError
from surfbranch.tables.files import opened, read_table, write_table

if TYPE_CHECKING:
    import pyarrow as pa

    from surfbranch.arrays import Array

ORDERS, LOGS = "jobs", "logs"
# How the line of a stored result starts, in a log.
FINISHED = "stored: "
# This is set while a run draws its progress. Its jobs then write to their logs alone.
SILENT_VARIABLE = "SURFBRANCH_SILENT_JOBS"


class Job:
    """Paths in the order are relative to `root`, the output folder."""

    def __init__(self, root: Path, order: Mapping[str, Any], say: Callable[[str], None] = print) -> None:
        self.root, self.order, self.say = root, order, say
        self.name: str = order["name"]
        self.settings: dict[str, Any] = self.order["settings"]
        self.outputs = [self.root / path for path in self.order["outputs"]]

    def inputs(self, role: str) -> list[Path]:
        return [self.root / path for path in self.order["inputs"].get(role, ())]

    def facts(self, **more: Any) -> dict[str, Any]:
        return {"job": self.name, "settings": self.settings, **more}

    def read_rows(self, path: Path) -> tuple["pa.Table", dict[str, Any]]:
        table, facts = read_table(path)
        check_origin(path, facts)
        return table, facts

    def read_facts(self, path: Path) -> dict[str, Any]:
        with opened(path) as (_, facts):
            check_origin(path, facts)
            return facts

    def read_arrays(self, path: Path, bulk: bool = True) -> tuple[dict[str, "Array"], dict[str, Any]]:
        """Arrays named bulk/... are large, and may be left out."""
        # NumPy must not load before the job's threads are limited.
        from surfbranch.tables.arrays import read_arrays

        arrays, facts = read_arrays(path, lambda name: bulk or not name.startswith("bulk/"))
        check_origin(path, facts)
        return arrays, facts

    def write_rows(self, table: "pa.Table", **facts: Any) -> None:
        write_table(self.outputs[0], table, self.facts(**facts))


def check_origin(path: Path, facts: dict[str, Any]) -> None:
    """Refuse a file that was renamed or copied over another."""
    if not path.name.startswith(f"{facts.get('job')}."):
        raise InputError(
            f"{path} is mismatched: it holds the result of {facts.get('job')}; delete it and run the workflow again"
        )
