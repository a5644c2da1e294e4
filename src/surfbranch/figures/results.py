"""A study's final tables, as the figures read them."""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from surfbranch.tables.files import opened

Item = TypeVar("Item")
REGIMES = {1.0: "subcritical", 0.0: "critical", -1.0: "supercritical"}


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """At most this many, evenly from the first to the last."""
    return [items[n] for n in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def levels(rows: pd.DataFrame, key: str) -> list:
    return sorted(rows[key].unique().tolist())


class Results:
    """`keys` are the columns that tell models apart: the swept keys, and then `rate`, which is "ratio" or "qc"."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with opened(folder / "scalars.parquet") as (file, facts):
            self.study, columns = facts["settings"], file.schema_arrow.names
        self._regimes = facts.get("regimes")
        self.rate = "ratio" if self.study.get("ratios") else "qc"
        self.swept: list[str] = columns[columns.index("note") + 1 :]
        self.keys = [*self.swept, self.rate]

    def read(self, table: str, keep: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows) -> pd.DataFrame:
        """A table may be larger than a job's memory, so `keep` thins it piece by piece."""
        with opened(self.folder / f"{table}.parquet") as (file, _):
            pieces = [keep(batch.to_pandas()) for batch in file.iter_batches(use_threads=False)]
            return pd.concat(pieces or [keep(file.read().to_pandas())], ignore_index=True)

    def _rows(self, table: str, wanted: Callable[[pd.Series], pd.Series]) -> pd.DataFrame:
        rows = self.read(table, lambda rows: rows[wanted(rows["quantity"])])
        return rows.merge(self.models[[*self.keys, "regime"]], on=self.keys)

    def curves(self, *quantities: str) -> pd.DataFrame:
        """With each row's `regime`."""
        return self._rows("curves", lambda names: names.isin(quantities))

    def scalars(self, *quantities: str) -> pd.DataFrame:
        return self._rows("scalars", lambda names: names.isin(quantities))

    def named(self, table: str, prefix: str) -> pd.DataFrame:
        """The rows of all regions, or of all walls."""
        return self._rows(table, lambda names: names.str.startswith(prefix))

    @cached_property
    def catalysed(self) -> bool:
        rated = self.study.get("qc") != [0]
        return rated or len(self.read("scalars", lambda rows: rows[rows["quantity"] == "qc_crit"])) > 0

    @property
    def shown(self) -> list[str]:
        """The keys that mean something."""
        return self.keys if self.catalysed else self.swept

    @cached_property
    def models(self) -> pd.DataFrame:
        """One row each, with its `regime` and the `growth` rate of its mean, -D lambda0."""
        rows = self.read("scalars", lambda rows: rows[rows["quantity"] == "lambda0"])
        growth = -rows["value"] * rows.get("diffusivity", self.study["diffusivity"]) + 0.0
        regimes = self._regimes or np.sign(rows["value"]).map(REGIMES)
        regimes = regimes if self.catalysed else None
        return rows[[*self.swept, "ratio", "qc"]].assign(growth=growth, regime=regimes).sort_values(self.keys)
