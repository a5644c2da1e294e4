"""The columns of the result tables. Rows are built as Arrow tables, which jobs can write without pandas."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from surfbranch.arrays import Array

if TYPE_CHECKING:
    from surfbranch.accuracy.results import Result
    from surfbranch.montecarlo.estimates.statistics import Means
    from surfbranch.theory.quantities import Column

_TEXT = {"quantity", "method", "start", "note", "law", "parameter", "regime", "comparison", "where", "verdict"}


def _schema(*names: str) -> pa.Schema:
    return pa.schema([(name, pa.string() if name in _TEXT else pa.float64()) for name in names])


_CURVE = ("quantity", "method", "ratio", "qc", "start", "index")
CURVES = _schema(*_CURVE, "t", "value", "error", "note")
SCALARS = _schema(*_CURVE, "value", "error", "note")
EIGENVALUE_MAP = _schema("qc", "qa", "lambda0", "qc_crit")
FITS = _schema(*_CURVE, "law", "parameter", "t_min", "t_max", "value", "error", "prediction", "approximation", "note")
ESTIMATES = _schema("parameter", "value", "error", "low", "high", "note")
OPTIMUM = _schema("parameter", "value", "error", "note")
ABSORBER = _schema("x", "y", "z", "piece", "qa", "area")
AGREEMENT = _schema("ratio", "qc", "regime", "lambda0", "comparison", "points", "worst", "limit", "where", "verdict")


def column_of(values: Any, length: int, kind: pa.DataType) -> pa.Array:
    """Built from buffers, because `pyarrow.array` imports pandas."""
    if values is None or (isinstance(values, np.ndarray) and values.dtype.kind == "U" and (values == "").all()):
        return pa.nulls(length, kind)
    if kind != pa.float64():
        items, repeats = ([values], length) if isinstance(values, str) else (values, 1)
        texts = [item if isinstance(item, bytes) else (item or "").encode() for item in items]
        sizes = np.tile(np.array([len(text) for text in texts], dtype=int), repeats)
        offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int32)
        present, buffers = sizes > 0, [offsets.tobytes(), b"".join(texts) * repeats]
    else:
        numbers = np.broadcast_to(np.asarray(values, dtype=float), length)
        present, buffers = ~np.isnan(numbers), [numbers.tobytes()]
    buffers.insert(0, np.packbits(present, bitorder="little").tobytes())
    return pa.Array.from_buffers(kind, length, [pa.py_buffer(buffer) for buffer in buffers])


def rows(schema: pa.Schema, **columns: Any) -> pa.Table:
    """A table from arrays and single values. A missing column, None, NaN and "" all become null."""
    length = next((len(values) for values in columns.values() if np.ndim(values)), 1)
    return pa.table([column_of(columns.get(field.name), length, field.type) for field in schema], schema=schema)


def records(schema: pa.Schema, items: Sequence[Mapping[str, Any]]) -> pa.Table:
    return rows(schema, **{name: [item.get(name) for item in items] for name in schema.names})


def with_columns(table: pa.Table, numbers: Mapping[str, Any]) -> pa.Table:
    """With the swept values after its other columns."""
    for key, values in numbers.items():
        table = table.append_column(key, column_of(values, len(table), pa.float64()))
    return table


def joined(schema: pa.Schema, tables: Sequence[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables or [records(schema, [])])


def solved_rows(schema: pa.Schema, results: Iterable["Result"], **labels: Any) -> pa.Table:
    tables = []
    for quantity, estimate, index, t, method in results:
        value, error, note = (np.ravel(array) for array in estimate[:3])
        columns = {"quantity": quantity, "method": method, "index": index, "t": t, **labels}
        tables.append(rows(schema, value=value, error=error, note=note, **columns))
    return joined(schema, tables)


def reliability(reliable: Array) -> Array:
    """The notes of simulated values."""
    return np.where(reliable, "", "unreliable")


def simulated_rows(means: "Means", columns: Sequence["Column"], times: Array, **labels: Any) -> pa.Table:
    tables = []
    for number, (quantity, index) in enumerate(columns):
        kept = ~np.isnan(means.value[:, number])
        value, error, reliable = (array[kept, number] for array in means[:3])
        note = reliability(reliable)
        tables.append(
            rows(CURVES, quantity=quantity, index=index, t=times[kept], value=value, error=error, note=note, **labels)
        )
    return pa.concat_tables(tables)
