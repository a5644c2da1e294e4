"""Named arrays in a Parquet file: a row for each piece of one, with its name, type, shape and little-endian bytes."""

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
# The most bytes in a row. Parquet holds under 2 GB in one, and makes several copies of it.
PIECE = 2**26


def write_arrays(path: Path, arrays: Mapping[str, Array], facts: Mapping[str, Any]) -> None:
    # Each row is a row group, so that a reader can skip the large arrays.
    with writing(path, SCHEMA, facts, use_dictionary=False, write_statistics=False) as writer:
        for name, array in arrays.items():
            little = array.astype(array.dtype.newbyteorder("<"), copy=False)
            data = np.ravel(little).view(np.uint8)
            for first in range(0, max(len(data), 1), PIECE):
                row = name, little.dtype.str, json.dumps(array.shape), data[first : first + PIECE].tobytes()
                columns = [column_of([item], 1, field.type) for item, field in zip(row, SCHEMA, strict=True)]
                writer.write_table(pa.table(columns, schema=SCHEMA))


def read_arrays(path: Path, wanted: Callable[[str], bool] = bool) -> tuple[dict[str, Array], dict[str, Any]]:
    arrays: dict[str, Array] = {}
    with opened(path) as (file, facts):
        for group, name in enumerate(file.read(["name"], use_threads=False)["name"].to_pylist()):
            if wanted(name):
                row = file.read_row_group(group, use_threads=False).to_pylist()[0]
                if name not in arrays:
                    arrays[name], filled = np.empty(json.loads(row["shape"]), row["type"]), 0
                data = np.frombuffer(row["data"] or b"", np.uint8)
                arrays[name].reshape(-1).view(np.uint8)[filled : filled + len(data)] = data
                filled += len(data)
    return arrays, facts
