"""Jobs named after all that their results depend on.

A name ends in a hash of the job's settings, of its source files and of the names of its inputs. A file that exists is
therefore right, whatever its age, whatever Snakemake remembers, and whichever version of the study asked for it.
"""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from surfbranch.errors import InputError
from surfbranch.planning.costs import SECONDS, SECONDS_PER_INPUT
from surfbranch.planning.sources import job_sources
from surfbranch.stages.catalogue import KINDS, source_digest
from surfbranch.stages.publishing import RECEIPTS

MOST_RESULTS = 50_000
LONG_LIST = 10


@dataclass(frozen=True)
class Order:
    """Paths are relative to the output folder. `seconds` and `memory`, in megabytes, are estimates.

    `reserve` are seconds of shared work that may fall to this order. A job allows for them once.
    """

    kind: str
    name: str
    title: str
    settings: Mapping[str, Any]
    sources: tuple[str, ...]
    digest: str
    inputs: Mapping[str, Sequence[str]]
    outputs: Sequence[str]
    seconds: float
    memory: float
    reserve: float = 0.0

    @property
    def rows(self) -> str:
        return self.outputs[0]

    @property
    def arrays(self) -> str:
        return self.outputs[-1]


def check_result_count(results: int) -> None:
    if results > MOST_RESULTS:
        raise InputError(f"the study needs more than the limit of {MOST_RESULTS:,} results; split it into several")


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


class Book(dict[str, Order]):
    """All orders, by name. Ordering the same work twice gives one job."""

    def __init__(self) -> None:
        super().__init__()
        self._long_lists: dict[int, tuple[list[Any], str]] = {}

    def _shortened(self, value: Any) -> Any:
        """Thousands of orders share one list of times, so it is spelt out once. Holding it keeps its id its own."""
        if not isinstance(value, list) or len(value) < LONG_LIST:
            return value
        if id(value) not in self._long_lists:
            self._long_lists[id(value)] = value, _hash(value)
        return {"hash": self._long_lists[id(value)][1]}

    def add(
        self,
        kind: str,
        label: str,
        settings: Mapping[str, Any],
        inputs: Mapping[str, Sequence[str]] | None = None,
        *,
        unused: tuple[str, ...] = (),
        published: Sequence[str] = (),
        seconds: float = 0.0,
        memory: float = 300.0,
        reserve: float = 0.0,
    ) -> Order:
        """`label` says what the job is for, and must follow from its settings and inputs.

        `seconds` come on top of what any order of this kind takes. See `job_sources` for `unused`.
        """
        stage, suffixes, sources = KINDS[kind].stage, KINDS[kind].suffixes, job_sources(kind, unused)
        digest, inputs = source_digest(sources), inputs or {}
        brief = {key: self._shortened(value) for key, value in settings.items()}
        words = re.sub(r"[^A-Za-z0-9.]+", "_", label)[:70].strip("_.")
        name = "-".join(filter(None, (kind, words, _hash([kind, brief, digest, inputs, published])[:16])))
        if name not in self:
            check_result_count(len(self) + 1)
            outputs = [f"{RECEIPTS if published else stage}/{name}{suffix}" for suffix in suffixes] + list(published)
            title = f"{kind} ({label})" if label else kind
            seconds += SECONDS.get(kind, 0) + SECONDS_PER_INPUT * sum(map(len, inputs.values()))
            costs = seconds, memory, reserve
            self[name] = Order(kind, name, title, settings, sources, digest, inputs, outputs, *costs)
        return self[name]
