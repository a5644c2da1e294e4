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
ROW_GROUP, MOST_PIECES = 200_000, 1000


def _labelled(table: pa.Table, start: str | None, swept: dict[str, float]) -> pa.Table:
    if start is not None:
        table = table.set_column(
            table.schema.get_field_index("start"), "start", column_of(start, len(table), pa.string())
        )
    for key, value in swept.items():
        table = table.append_column(key, column_of(value, len(table), pa.float64()))
    return table


def _pieces(job: Job) -> Iterator[tuple[str, pa.Table]]:
    """Each with the name of its table. Opening a file costs more than its rows do, so each is read once."""
    seen = set()
    for path, (name, start, swept) in zip(job.inputs("rows"), job.settings["routes"], strict=True):
        table = _labelled(job.read_rows(path)[0].replace_schema_metadata(), start, swept)
        if name == "curves":
            timed = pc.is_valid(table["t"])
            yield "scalars", table.filter(pc.invert(timed)).drop_columns("t")
            table = table.filter(timed)
        elif name == "scalars":
            # What does not depend on qc comes from every model, and is listed once.
            table = table.filter(pc.is_valid(table["qc"])) if str(swept) in seen else table
            seen.add(str(swept))
        yield name, table


class _Writer:
    """Gathers pieces into row groups, for a Parquet file and its CSV twin if there is one. `stack` closes them."""

    def __init__(self, stack: ExitStack, schema: pa.Schema, path: Path, twin: Path | None, **facts: Any) -> None:
        self._files = [stack.enter_context(writing(path, schema, facts))]
        if twin:
            text = stack.enter_context(stack.enter_context(atomic(twin)).open("wb"))
            self._files.append(stack.enter_context(csv.CSVWriter(text, schema)))
        self._pending: list[pa.Table] = []
        self._rows = 0

    def add(self, piece: pa.Table) -> None:
        self._pending.append(piece)
        self._rows += len(piece)
        if self._rows > ROW_GROUP or len(self._pending) > MOST_PIECES:
            self.flush()

    def flush(self) -> None:
        for file in self._files if self._pending else ():
            file.write_table(pa.concat_tables(self._pending))
        self._pending, self._rows = [], 0


def _regimes(job: Job) -> list[str | None]:
    """One for each row of lambda0. It is known even where that is refused, unless the domain cannot be solved."""
    routes = zip(job.inputs("rows"), job.settings["routes"], strict=True)
    facts = (job.read_facts(path) for path, (table, start, _) in routes if table == "scalars" and start is None)
    return [own["regime"] for own in facts if "regime" in own]


def tables(job: Job) -> None:
    swept = [pa.field(key, pa.float64()) for key in job.settings["swept"]]
    with publishing(job) as files, ExitStack() as stack:
        writers = {}
        for name, schema in SCHEMAS.items():
            if path := files.get(f"{name}.parquet"):
                facts = {"settings": job.settings["study"]} | ({"regimes": _regimes(job)} if name == "scalars" else {})
                writers[name] = _Writer(stack, pa.schema([*schema, *swept]), path, files.get(f"{name}.csv"), **facts)
        for name, piece in _pieces(job):
            writers[name].add(piece)
        for writer in writers.values():
            writer.flush()
