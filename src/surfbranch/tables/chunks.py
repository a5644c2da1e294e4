"""A chunk: the results of one job in a Parquet file, each with its rows or its arrays, and its facts.

The rows of a result are a row group. Arrays have a row, and a row group, for each piece of one: the number of its
result, its name, type and shape, and its little-endian bytes. So a reader takes only what it needs.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.tables.files import naming, opened, writing
from surfbranch.tables.layout import column_of

ARRAYS = pa.schema([*((name, pa.string()) for name in ("result", "name", "type", "shape")), ("data", pa.binary())])
# The most bytes in a row. Parquet holds under 2 GB in one, and makes several copies of it.
PIECE = 2**26


class Outcome(NamedTuple):
    rows: pa.Table | None = None
    arrays: Mapping[str, Array] = MappingProxyType({})
    facts: Mapping[str, Any] = MappingProxyType({})


def _facts(name: str, outcomes: Sequence[Outcome], settings: Mapping[str, Any]) -> dict[str, Any]:
    return {"file": name, "settings": settings, "results": [dict(outcome.facts) for outcome in outcomes]}


def write_rows(root: Path, name: str, outcomes: Sequence[Outcome], settings: Mapping[str, Any]) -> None:
    tables = [outcome.rows for outcome in outcomes if outcome.rows is not None]
    with writing(root / name, tables[0].schema, _facts(name, outcomes, settings), write_statistics=False) as writer:
        for table in tables:
            writer.write_table(table, row_group_size=max(len(table), 1))


def write_arrays(root: Path, name: str, outcomes: Sequence[Outcome], settings: Mapping[str, Any]) -> None:
    facts = _facts(name, outcomes, settings)
    with writing(root / name, ARRAYS, facts, use_dictionary=False, write_statistics=False) as writer:
        for number, outcome in enumerate(outcomes):
            for key, array in outcome.arrays.items():
                little = array.astype(array.dtype.newbyteorder("<"), copy=False)
                data = np.ravel(little).view(np.uint8)
                for first in range(0, max(len(data), 1), PIECE):
                    row = str(number), key, little.dtype.str, json.dumps(array.shape), data[first:][:PIECE].tobytes()
                    columns = [column_of([item], 1, field.type) for item, field in zip(row, ARRAYS, strict=True)]
                    writer.write_table(pa.table(columns, schema=ARRAYS))


class Chunk:
    """It holds no file open, since the final tables read from thousands in turn."""

    def __init__(self, root: Path, name: str) -> None:
        self.path = root / name
        with opened(self.path) as (file, facts):
            self._metadata = file.metadata
        if facts.get("file") != name:
            raise InputError(
                f"{self.path} is mismatched: it holds {facts.get('file')}; delete it and run the workflow again"
            )
        self.settings: dict[str, Any] = facts["settings"]
        self.facts: list[dict[str, Any]] = facts["results"]

    def _read(self, groups: Sequence[int], columns: list[str] | None = None) -> pa.Table:
        with naming(self.path), open(self.path, "rb") as stream:
            file = pq.ParquetFile(stream, metadata=self._metadata, page_checksum_verification=True)
            return file.read_row_groups(groups, columns, use_threads=False).replace_schema_metadata()

    def rows(self, number: int) -> pa.Table:
        return self._read([number])

    @cached_property
    def _pieces(self) -> dict[int, list[tuple[int, str]]]:
        pieces, count = defaultdict(list), self._metadata.num_row_groups
        for group, row in enumerate(self._read(range(count), ["result", "name"]).to_pylist() if count else ()):
            pieces[int(row["result"])].append((group, row["name"]))
        return pieces

    def arrays(self, number: int, wanted: Callable[[str], bool] = bool) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        for group, name in self._pieces[number]:
            if wanted(name):
                row = self._read([group]).to_pylist()[0]
                if name not in arrays:
                    arrays[name], filled = np.empty(json.loads(row["shape"]), row["type"]), 0
                data = np.frombuffer(row["data"] or b"", np.uint8)
                arrays[name].reshape(-1).view(np.uint8)[filled : filled + len(data)] = data
                filled += len(data)
        return arrays
