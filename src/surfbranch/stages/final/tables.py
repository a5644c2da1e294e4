"""The final tables: the rows of all chunks, in the study's order."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from surfbranch.errors import AccuracyError
from surfbranch.stages.job import Job, Stored
from surfbranch.tables.files import atomic, write_table, write_text, writing
from surfbranch.tables.layout import CURVES, EIGENVALUE_MAP, FITS, SCALARS
from surfbranch.tables.refusals import Refusal

SCHEMAS = {"scalars": SCALARS, "fits": FITS, "eigenvalue_map": EIGENVALUE_MAP}
ROW_GROUP, MOST_PIECES = 200_000, 1000


def listed(job: Job) -> Iterator[tuple[str, Stored]]:
    """The results that have rows, each with the name of its table."""
    files = job.settings["chunks"]
    return ((table, job.stored(files[file], number)) for table, file, number in job.settings["rows"])


def _pieces(job: Job) -> Iterator[tuple[str, pa.Table]]:
    seen = set()
    for name, stored in listed(job):
        table = stored.rows()
        if name == "curves":
            timed = pc.is_valid(table["t"])
            yield "scalars", table.filter(pc.invert(timed)).drop_columns("t")
            table = table.filter(timed)
        elif name == "scalars" and "given" in stored.task:
            # What does not depend on qc comes from every model, and is listed once.
            variant = tuple(stored.task["given"][key] for key in job.settings["swept"])
            table = table.filter(pc.is_valid(pc.coalesce(table["qc"], table["ratio"]))) if variant in seen else table
            seen.add(variant)
        yield name, table


class _Writer:
    """Gathers pieces into row groups, for a Parquet file and its CSV copy if there is one. `stack` closes them."""

    def __init__(self, stack: ExitStack, schema: pa.Schema, path: Path, copied: bool, **facts: Any) -> None:
        self._files = [stack.enter_context(writing(path, schema, facts))]
        if copied:
            text = stack.enter_context(stack.enter_context(atomic(path.with_suffix(".csv"))).open("wb"))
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


def tables(job: Job) -> None:
    swept = [pa.field(key, pa.float64()) for key in job.settings["swept"]]
    # A model's regime is known even where its lambda0 is refused, unless the domain cannot be solved.
    regimes = [stored.facts["regime"] for _, stored in listed(job) if "regime" in stored.facts]
    # Without any critical rate, ratios name no model.
    if job.settings["study"].get("ratios") and not any(regimes):
        refused = (Refusal(*one) for _, stored in listed(job) for one in stored.facts.get("refusals", ()))
        raise AccuracyError(next(refused).reasons[0])
    with ExitStack() as stack:
        writers = {}
        for path in (path for path in job.outputs if path.suffix == ".parquet"):
            facts = {"settings": job.settings["study"]} | ({"regimes": regimes} if path.stem == "scalars" else {})
            schema = pa.schema([*SCHEMAS.get(path.stem, CURVES), *swept])
            writers[path.stem] = _Writer(stack, schema, path, job.settings["csv"], **facts)
        for name, piece in _pieces(job):
            writers[name].add(piece)
        for writer in writers.values():
            writer.flush()


def publish(job: Job, name: str, table: pa.Table, facts: Mapping[str, Any]) -> None:
    write_table(job.root / f"{name}.parquet", table, facts)
    if job.settings["csv"]:
        write_text(job.root / f"{name}.csv", table.to_pandas().to_csv(index=False))


def answer(job: Job) -> None:
    """The tables of one search."""
    from surfbranch.inverse.answer import Answer, Row

    stored = job.stored(job.settings["answers"][job.outputs[0].stem])
    found = Answer(list(map(Row._make, stored.facts["rows"])), stored.arrays(), stored.facts)
    for name in dict.fromkeys(path.stem for path in job.outputs):
        publish(job, name, found.table(name), {"settings": stored.task, **found.told})
