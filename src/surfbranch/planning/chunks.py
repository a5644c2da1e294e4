"""The jobs that compute. Each writes a chunk: the results of some tasks of one rule, in one Parquet file.

Each wildcard in a chunk's path names a file of settings, and ends in a hash of those and of its stage's code. So a
chunk that exists is right, whichever version of the study asked for it.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from surfbranch.errors import InputError
from surfbranch.planning.costs import SECONDS, SECONDS_PER_INPUT, Work
from surfbranch.stages.catalogue import RULES, code_digest
from surfbranch.stages.job import ARRAYS, LOGS, digest

Item = TypeVar("Item")
# What jobs read of the user's files, by the hash of its contents.
Files = Mapping[str, Callable[[], bytes]]

MOST_TASKS = 50_000
# The most work in a chunk. A process takes over a second to start, and a new rate repeats the chunk that it joins.
CHUNK_SECONDS, SHARD_SECONDS = 15.0, 6.0
LONGEST_WORDS = 28


def check_task_count(tasks: int) -> None:
    if tasks > MOST_TASKS:
        raise InputError(f"the study needs more than the limit of {MOST_TASKS:,} results; split it into several")


def cut(
    items: Sequence[Item], key: Callable[[Item], str], most: float, cost: Callable[[Item], float] = lambda _: 1
) -> Iterator[Sequence[Item]]:
    """Halve the items by the bits of their hashes, until each part costs little enough or is a single item.

    A new item then changes only the part that it falls into.
    """

    def parts(coded: list[tuple[int, Item]]) -> Iterator[Sequence[Item]]:
        codes = [code for code, _ in coded]
        bit = (min(codes) ^ max(codes)).bit_length() - 1
        if bit < 0 or sum(cost(item) for _, item in coded) <= most:
            yield [item for _, item in coded]
        else:
            for half in (0, 1):
                yield from parts([pair for pair in coded if pair[0] >> bit & 1 == half])

    return parts([(int(key(item), 16), item) for item in items])


@dataclass(eq=False)
class Task:
    """One result. `seconds` and `memory`, in megabytes, are estimates. `needs` are the results that it gathers.

    `reserve` are seconds of shared work that may fall to it. A job allows for them once.
    """

    settings: dict[str, Any]
    seconds: float = 0.0
    memory: float = 300.0
    reserve: float = 0.0
    work: Work | None = None
    needs: Mapping[str, Sequence["Task"]] = field(default_factory=dict)
    chunk: "Chunk" = field(init=False, repr=False)
    number: int = 0

    @property
    def key(self) -> str:
        """The tasks of one model stay together for as long as they can, since they share its kernels."""
        return digest(self.settings.get("given")) + digest(self.settings["label"])

    def to_json(self) -> dict[str, Any]:
        return self.settings | {role: [(t.chunk.file, t.number) for t in own] for role, own in self.needs.items()}


class Chunk:
    """Paths are relative to the output folder. They follow the patterns in rules/."""

    def __init__(self, rule: str, tasks: Sequence[Task], wildcards: Mapping[str, str]) -> None:
        self.rule, self.tasks, self.wildcards = rule, tasks, wildcards
        folders = [name for wildcard, name in wildcards.items() if wildcard != "chunk"]
        stem = "/".join([RULES[rule].stage, *folders, "-".join(filter(None, (rule, wildcards.get("chunk"))))])
        self.file = f"{stem}.parquet"
        self.outputs = [f"{stem}.vtu"] * (rule == "fields") + [self.file]
        self.outputs += [stem + ARRAYS] * (RULES[rule].stage == "merge")
        self.log = f"{LOGS}/{'-'.join([rule, *reversed(list(wildcards.values()))])}.log"
        for number, task in enumerate(tasks):
            task.chunk, task.number = self, number

    @property
    def seconds(self) -> float:
        return sum(task.seconds for task in self.tasks)


class Settings(NamedTuple):
    content: dict[str, Any]
    files: Files


def _shared(tasks: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What all have in common, such as a long list of times, is written once."""
    first = tasks[0] if tasks else {}
    return {key: x for key, x in first.items() if all(key in one and (one[key] is x or one[key] == x) for one in tasks)}


class Chunks(dict[str, Chunk]):
    """By file. `settings` holds what their wildcards name."""

    def __init__(self) -> None:
        super().__init__()
        self.settings: dict[str, Settings] = {}
        self._waiting: dict[str, dict[tuple[Hashable, Any], list[Task]]] = defaultdict(lambda: defaultdict(list))
        self._count = 0

    def add(
        self, rule: str, tasks: Sequence[Task], wildcard: str, words: str, files: Files | None = None, **folders: str
    ) -> str:
        """Make one chunk of these tasks. Return the name of its settings, which is the value of that wildcard."""
        plain, inputs = [task.to_json() for task in tasks], defaultdict[str, dict[str, None]](dict)
        for role, needed in (pair for task in tasks for pair in task.needs.items()):
            inputs[role].update(dict.fromkeys(path for one in needed for path in one.chunk.outputs))
        # The settings of the domains serve two stages, which run the same code.
        stage, shared = "eigenmodes" if wildcard == "domains" else RULES[rule].stage, _shared(plain)
        content = {
            "stage": stage,
            "code": code_digest(stage),
            "inputs": {role: list(paths) for role, paths in inputs.items()},
            "shared": shared,
            "tasks": [{key: value for key, value in task.items() if key not in shared} for task in plain],
        }
        name = f"{re.sub(r'[^A-Za-z0-9.]+', '_', words)[:LONGEST_WORDS].strip('_.') or 'all'}-{digest(content)}"
        self.settings[name] = Settings(content, files or {})
        chunk = Chunk(rule, tasks, folders | {wildcard: name})
        self[chunk.file] = chunk
        return name

    def queue(self, rule: str, task: Task, group: Hashable = None, **folders: str) -> Task:
        """`close` puts it into a chunk, with others of the same rule, group and folders."""
        self._count += 1
        check_task_count(self._count)
        task.seconds += SECONDS.get(rule, 0) + SECONDS_PER_INPUT * (1 + sum(map(len, task.needs.values())))
        self._waiting[rule][group, tuple(folders.items())].append(task)
        return task

    def close(self, rule: str) -> None:
        """All that its tasks need must be in chunks."""
        most = SHARD_SECONDS if rule == "shard" else CHUNK_SECONDS
        for (_, folders), waiting in self._waiting.pop(rule, {}).items():
            for tasks in cut(waiting, lambda task: task.key, most, lambda task: task.seconds):
                self.add(rule, tasks, "chunk", tasks[0].settings["label"], **dict(folders))

    def of_stage(self, stage: str) -> list[Chunk]:
        return [chunk for chunk in self.values() if RULES[chunk.rule].stage == stage and chunk.rule != "round"]
