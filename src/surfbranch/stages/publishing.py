"""Results under fixed names, and the receipts that say which job they are from.

Intermediate files are named after their settings, so they cannot be stale. A published file is current exactly while
the receipt of a job of the current plan lists it.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surfbranch.stages.job import Job
from surfbranch.tables.files import write_table, write_text

if TYPE_CHECKING:
    import pyarrow as pa

RECEIPTS = "current"
# What the summary hands to the page. It is withdrawn with the summary, and is no receipt, so it does not end in .json.
FINDINGS = f"{RECEIPTS}/summary.findings"


def withdraw(root: Path, keep: Collection[Path], pattern: str = "*") -> None:
    """Delete the other receipts, and first what they list. The intermediate files stay."""
    for receipt in (root / RECEIPTS).glob(f"{pattern}.json"):
        if receipt not in keep:
            try:
                listed = json.loads(receipt.read_text(encoding="utf-8"))
            except ValueError:
                listed = []
            for name in listed:
                if not Path(name).is_absolute() and ".." not in Path(name).parts:
                    (root / name).unlink(missing_ok=True)
            receipt.unlink()


@contextmanager
def publishing(job: Job) -> Iterator[dict[str, Path]]:
    """Yield the files to write, by name. The job's first output is its receipt."""
    withdraw(job.root, (), f"{job.name.rpartition('-')[0]}-*")
    yield {path.name: path for path in job.outputs[1:]}
    write_text(job.outputs[0], json.dumps(job.order["outputs"][1:]))


def publish_table(files: Mapping[str, Path], name: str, table: "pa.Table", facts: Mapping[str, Any]) -> None:
    """With its CSV twin, if that is among the files."""
    write_table(files[f"{name}.parquet"], table, facts)
    if f"{name}.csv" in files:
        write_text(files[f"{name}.csv"], table.to_pandas().to_csv(index=False))
