"""Records of arrays, kept in the flat mapping that the stages hand on."""

from collections.abc import MutableMapping
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.fem.cells.mapping import CellMapping
from surfbranch.fem.cells.subdivision import Grid
from surfbranch.fem.systems.space import Elements, Space

SPARSE = "data", "indices", "starts", "shape"
Record = TypeVar("Record", bound=tuple[Any, ...])


class StoredModel:
    """The entries of one discretisation. Those that only new starts and maps need are stored under "bulk/"."""

    def __init__(self, known: MutableMapping[str, Array], name: str) -> None:
        self._known, self._name = known, name

    def _key(self, key: str) -> str:
        return f"bulk/{self._name}/{key.removeprefix('bulk/')}" if key.startswith("bulk/") else f"{self._name}/{key}"

    def __contains__(self, key: str) -> bool:
        return self._key(key) in self._known

    def __getitem__(self, key: str) -> Array:
        return self._known[self._key(key)]

    def __setitem__(self, key: str, value: Array) -> None:
        self._known[self._key(key)] = np.asarray(value)

    def save(self, key: str, record: Any) -> None:
        for field, value in record._asdict().items():
            if isinstance(value, csr_array):
                parts = value.data, value.indices, value.indptr, value.shape
                for name, part in zip(SPARSE, parts, strict=True):
                    self[f"{key}/{field}/{name}"] = part
            else:
                self[f"{key}/{field}"] = value

    def _field(self, key: str) -> Any:
        if key in self:
            return self[key]
        *arrays, shape = (self[f"{key}/{name}"] for name in SPARSE)
        return csr_array(tuple(arrays), shape=tuple(shape))

    def load(self, key: str, kind: type[Record]) -> Record:
        fields: tuple[str, ...] = kind._fields  # type: ignore[attr-defined]
        return kind(*(self._field(f"{key}/{field}") for field in fields))

    def space(self) -> Space:
        return Space(
            self.load("bulk/mapping", CellMapping), self.load("bulk/grid", Grid), self.load("bulk/elements", Elements)
        )
