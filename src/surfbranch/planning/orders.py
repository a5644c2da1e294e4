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
from surfbranch.stages.catalogue import EVERY_JOB, KINDS, source_digest
from surfbranch.stages.publishing import RECEIPTS

MOST_JOBS = 50_000


@dataclass(frozen=True)
class Order:
    """Paths are relative to the output folder. `seconds` and `memory`, in megabytes, are estimates."""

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

    @property
    def rows(self) -> str:
        return self.outputs[0]

    @property
    def arrays(self) -> str:
        return self.outputs[-1]


def check_job_count(jobs: int) -> None:
    if jobs > MOST_JOBS:
        raise InputError(f"the study needs more than the limit of {MOST_JOBS:,} jobs; split it into several")


class Book(dict[str, Order]):
    """All orders, by name. Ordering the same work twice gives one job."""

    def add(
        self,
        kind: str,
        label: str,
        settings: Mapping[str, Any],
        inputs: Mapping[str, Sequence[str]] | None = None,
        *,
        sources: tuple[str, ...] = (),
        published: Sequence[str] = (),
        seconds: float = 0.0,
        memory: float = 300.0,
    ) -> Order:
        """`label` says what the job is for, and must follow from its settings and inputs."""
        stage, suffixes, own, *_ = KINDS[kind]
        sources = (*EVERY_JOB, f"stages/{stage}.py", *own, *sources)
        digest, inputs = source_digest(sources), inputs or {}
        text = json.dumps([kind, settings, digest, inputs, published], sort_keys=True)
        words = re.sub(r"[^A-Za-z0-9.]+", "_", label)[:70].strip("_.")
        name = "-".join(filter(None, (kind, words, hashlib.sha256(text.encode()).hexdigest()[:16])))
        if name not in self:
            check_job_count(len(self) + 1)
            outputs = [f"{RECEIPTS if published else stage}/{name}{suffix}" for suffix in suffixes] + list(published)
            title = f"{kind} ({label})" if label else kind
            self[name] = Order(kind, name, title, settings, sources, digest, inputs, outputs, seconds, memory)
        return self[name]
