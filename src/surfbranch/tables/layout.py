"""The columns of the result tables. Rows are built as Arrow tables, which jobs can write without pandas."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from surfbranch.arrays import Array
from surfbranch.montecarlo.statistics import Column, Means
from surfbranch.theory.problem import Problem

_TEXT = {"quantity", "method", "start", "note", "law", "parameter", "regime", "verdict", "region"}


def _schema(*names: str) -> pa.Schema:
    return pa.schema([(name, pa.string() if name in _TEXT else pa.float64()) for name in names])


_CURVE = ("quantity", "method", "ratio", "qc", "start", "index")
CURVES = _schema(*_CURVE, "t", "value", "error", "note")
SCALARS = _schema(*_CURVE, "value", "error", "note")
FITS = _schema(*_CURVE, "law", "parameter", "t_min", "t_max", "value", "error", "prediction", "approximation", "note")


def _array(values: Any, length: int, kind: pa.DataType) -> pa.Array:
    """Built from buffers, because `pyarrow.array` imports pandas."""
    if kind == pa.string():
        texts = [(text or "").encode() for text in np.broadcast_to(np.asarray(values, dtype=object), length)]
        offsets = np.concatenate([[0], np.cumsum([len(text) for text in texts])]).astype(np.int32)
        present, buffers = np.diff(offsets) > 0, [offsets.tobytes(), b"".join(texts)]
    else:
        numbers = np.broadcast_to(np.asarray(values, dtype=float), length)
        present, buffers = ~np.isnan(numbers), [numbers.tobytes()]
    buffers.insert(0, np.packbits(present, bitorder="little").tobytes())
    return pa.Array.from_buffers(kind, length, [pa.py_buffer(buffer) for buffer in buffers])


def rows(schema: pa.Schema, **columns: Any) -> pa.Table:
    """A table from arrays and single values. A missing column, None, NaN and "" all become null."""
    length = next((len(values) for values in columns.values() if np.ndim(values)), 1)
    return pa.table([_array(columns.get(field.name), length, field.type) for field in schema], schema=schema)


def records(schema: pa.Schema, items: Sequence[Mapping[str, Any]]) -> pa.Table:
    return rows(schema, **{name: [item.get(name) for item in items] for name in schema.names})


def rates(problem: Problem) -> dict[str, float]:
    """The columns that say which model a row belongs to."""
    return {"ratio": problem.ratio if math.isfinite(problem.ratio) else math.nan, "qc": problem.qc}


def simulated_rows(means: Means, columns: Sequence[Column], times: Array, **labels: Any) -> pa.Table:
    tables = []
    for number, (quantity, index) in enumerate(columns):
        kept = ~np.isnan(means.value[:, number])
        value, error, reliable = (array[kept, number] for array in means[:3])
        note = np.where(reliable, "", "unreliable")
        tables.append(
            rows(CURVES, quantity=quantity, index=index, t=times[kept], value=value, error=error, note=note, **labels)
        )
    return pa.concat_tables(tables)
