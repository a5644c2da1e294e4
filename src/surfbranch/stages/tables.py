"""The final tables: the rows of all jobs, under the labels that the study gave them."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from surfbranch.stages.job import Job
from surfbranch.stages.publishing import publishing
from surfbranch.tables.files import atomic, writing
from surfbranch.tables.layout import CURVES, EIGENVALUE_MAP, FITS, SCALARS, column_of

SCHEMAS = {
    "curves": CURVES,
    "scalars": SCALARS,
    "fits": FITS,
    "kernels": CURVES,
    "trajectories": CURVES,
    "eigenvalue_map": EIGENVALUE_MAP,
}
ROW_GROUP = 200_000


def _labelled(table: pa.Table, start: str | None, swept: dict[str, float]) -> pa.Table:
    if start is not None:
        table = table.set_column(
            table.schema.get_field_index("start"), "start", column_of(start, len(table), pa.string())
        )
    for key, value in swept.items():
        table = table.append_column(key, column_of(value, len(table), pa.float64()))
    return table


def _pieces(job: Job, name: str) -> Iterator[pa.Table]:
    seen = set()
    for path, (destination, start, swept) in zip(job.inputs("rows"), job.settings["routes"], strict=True):
        if destination != name and (destination, name) != ("curves", "scalars"):
            continue
        table = job.read_rows(path)[0].replace_schema_metadata()
        if destination == "curves":
            timed = pc.is_valid(table["t"])
            table = table.filter(timed) if name == "curves" else table.filter(pc.invert(timed)).drop_columns("t")
        if destination == "scalars":
            # What does not depend on qc comes from every model, and is listed once.
            table = table.filter(pc.is_valid(table["qc"])) if str(swept) in seen else table
            seen.add(str(swept))
        yield _labelled(table, start, swept)


def _write(job: Job, name: str, files: dict[str, Path], facts: dict[str, Any]) -> None:
    schema = pa.schema([*SCHEMAS[name], *(pa.field(key, pa.float64()) for key in job.settings["swept"])])
    with ExitStack() as stack:
        writers = [stack.enter_context(writing(files[f"{name}.parquet"], schema, facts))]
        if f"{name}.csv" in files:
            text = stack.enter_context(open(stack.enter_context(atomic(files[f"{name}.csv"])), "wb"))
            writers.append(stack.enter_context(csv.CSVWriter(text, schema)))
        pending: list[pa.Table] = []

        def flush() -> None:
            for writer in writers if pending else ():
                writer.write_table(pa.concat_tables(pending))
            pending.clear()

        for piece in _pieces(job, name):
            pending.append(piece)
            if sum(map(len, pending)) > ROW_GROUP or len(pending) > 1000:
                flush()
        flush()


def _regimes(job: Job) -> list[str | None]:
    """One for each row of lambda0. It is known even where that is refused, unless the domain cannot be solved."""
    routes = zip(job.inputs("rows"), job.settings["routes"], strict=True)
    facts = (job.read_facts(path) for path, (table, start, _) in routes if table == "scalars" and start is None)
    return [own["regime"] for own in facts if "regime" in own]


def tables(job: Job) -> None:
    with publishing(job) as files:
        for name in SCHEMAS:
            if f"{name}.parquet" in files:
                more = {"regimes": _regimes(job)} if name == "scalars" else {}
                _write(job, name, files, {"settings": job.settings["study"], **more})
