"""Named arrays in a Parquet file: one row each, with its name, type, shape and little-endian bytes."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from surfbranch.arrays import Array
from surfbranch.tables.files import opened, writing
from surfbranch.tables.layout import column_of

SCHEMA = pa.schema([("name", pa.string()), ("type", pa.string()), ("shape", pa.string()), ("data", pa.binary())])


def write_arrays(path: Path, arrays: Mapping[str, Array], facts: Mapping[str, Any]) -> None:
    little = {name: array.astype(array.dtype.newbyteorder("<"), copy=False) for name, array in arrays.items()}
    columns = (
        list(little),
        [array.dtype.str for array in little.values()],
        [json.dumps(array.shape) for array in little.values()],
        [array.tobytes() for array in little.values()],
    )
    table = pa.table([column_of(c, len(little), f.type) for c, f in zip(columns, SCHEMA, strict=True)], schema=SCHEMA)
    # One array to a row group, so that a reader can skip the large ones.
    with writing(path, SCHEMA, facts, use_dictionary=False, write_statistics=False) as writer:
        writer.write_table(table, row_group_size=1)


def read_arrays(path: Path, wanted: Callable[[str], bool] = bool) -> tuple[dict[str, Array], dict[str, Any]]:
    arrays = {}
    with opened(path) as (file, facts):
        for group, name in enumerate(file.read(["name"], use_threads=False)["name"].to_pylist()):
            if wanted(name):
                row = file.read_row_group(group, use_threads=False).to_pylist()[0]
                arrays[name] = np.frombuffer(row["data"] or b"", row["type"]).reshape(json.loads(row["shape"])).copy()
    return arrays, facts
