"""What a search returns, and how it tells of its progress."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from surfbranch.arrays import Array
from surfbranch.tables.layout import ABSORBER, ESTIMATES, OPTIMUM, records, rows

Say = Callable[[str], None]
# A search is silent for this many seconds. It then reports ever more rarely, down to once in the second number.
FIRST_REPORT, RAREST_REPORT = 5.0, 60.0


class Row(NamedTuple):
    parameter: str
    value: float = math.nan
    error: float = math.nan
    low: float = math.nan
    high: float = math.nan
    note: str = ""


class Answer(NamedTuple):
    """`arrays` are for the figure. `facts` hold the summary's `headline`, and its `warnings`, each with a cure."""

    rows: list[Row]
    arrays: dict[str, Array]
    facts: dict[str, Any]

    @property
    def told(self) -> dict[str, Any]:
        """The facts that go with the published table."""
        told = {key: self.facts[key] for key in ("runs", "log_likelihood", "p_value", "regime") if key in self.facts}
        return told | {"warnings": [text for text, _ in self.facts["warnings"]]}

    def table(self, name: str) -> pa.Table:
        """`estimates`, `optimum`, or `absorber` for the best profile, which is empty if that was refused."""
        if name != "absorber":
            return records(ESTIMATES if name == "estimates" else OPTIMUM, [row._asdict() for row in self.rows])
        columns = dict(zip("xyz", self.arrays.get("points", np.empty((0, 0))).T, strict=False))
        return rows(ABSORBER, **columns, **{key: self.arrays.get(key, np.empty(0)) for key in ("piece", "qa", "area")})


def unanswered(parameters: list[str], note: str, reason: str, cure: str) -> Answer:
    facts = {"headline": {}, "warnings": [(reason, cure)]}
    return Answer([Row(parameter, note=note) for parameter in parameters], {}, facts)


class Reporter:
    """Counts the steps of a search. `task` says what it is doing."""

    def __init__(self, say: Say) -> None:
        self._say, self._began, self._due = say, time.monotonic(), FIRST_REPORT
        self.solved, self.task = 0, ""

    def count(self) -> None:
        self.solved += 1
        if (spent := time.monotonic() - self._began) > self._due:
            self._due = spent + min(max(FIRST_REPORT, spent / 4), RAREST_REPORT)
            self._say(f"searching: {self.task}; step {self.solved:,}, after {spent:.0f} s")
