"""How far a run has come, by stage, as its jobs' logs tell it."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from surfbranch.planning.blocks import LEAST_SECONDS, Block
from surfbranch.planning.costs import STARTUP_SECONDS
from surfbranch.stages.job import FINISHED, LOGS

# The stages as users see them, in order, with their folders.
STAGES = {
    "modes": ("eigenmodes",),
    "kernels": ("kernels",),
    "curves": ("volterra",),
    "simulation": ("shards", "merge"),
    "fits": ("fits",),
    "inference": ("inference",),
    "design": ("design",),
    "tables": ("tables", "answers", "summary"),
    "figures": ("pictures", "figures", "page"),
}
# The plan's estimates for a kind of result count as much as this many seconds of measurements.
TRUST_SECONDS = 2.0
# A result that has overrun its estimate is expected to need this share of its time again.
OVERRUN = 0.25


class Stage(NamedTuple):
    """Numbers of results."""

    name: str
    done: int
    failed: int
    total: int
    running: bool
    doing: str = ""
    """What a search last said of itself."""


@dataclass
class _Job:
    block: Block
    began: float | None = None
    ended: bool = False
    stored: int = 0
    failed: int = 0
    read: int = 0
    latest: float = 0.0
    """When it began the result that it is working on."""
    doing: str = ""
    promised: float | None = None
    """When a long shard says that it will end."""


class Progress:
    """Times are seconds on any one clock."""

    def __init__(self, root: Path, cores: int) -> None:
        self._root, self._cores = root, cores
        self._jobs: dict[str, _Job] = {}
        self._running: dict[str, _Job] = {}
        self._expected: dict[str, float] = defaultdict(float)
        self._measured: dict[str, float] = defaultdict(float)

    def __len__(self) -> int:
        return len(self._jobs)

    def _log(self, name: str) -> Path:
        return self._root / LOGS / f"{name}.log"

    def expect(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self._jobs.setdefault(block.name, _Job(block))

    def begin(self, block: Block, now: float) -> None:
        with suppress(OSError):
            self._log(block.name).unlink()
        self._jobs[block.name] = self._running[block.name] = _Job(block, began=now, latest=now + STARTUP_SECONDS)

    def end(self, name: str, succeeded: bool, now: float, cause: str = "") -> list[str]:
        """Like `read`. A job that a signal ended could not say so itself, and `cause` then does."""
        job, lines = self._running.pop(name), self._read(self._jobs[name], now)
        job.ended, count = True, len(job.block.orders)
        if not (succeeded or job.failed):
            cause = cause or "failed without a message"
            lines.append(f"error: {name}: the job {cause}; see {self._log(name)}, and run the workflow again")
        job.stored = count if succeeded else min(job.stored, count - 1)
        job.failed = count - job.stored
        return lines

    def read(self, now: float) -> list[str]:
        """Take in what the running jobs have logged, and return their new errors and warnings."""
        return [line for job in self._running.values() for line in self._read(job, now)]

    def _read(self, job: _Job, now: float) -> list[str]:
        text, told = b"", []
        with suppress(OSError), open(self._log(job.block.name), "rb") as file:
            file.seek(job.read)
            text = file.read()
        text = text[: text.rfind(b"\n") + 1]
        job.read += len(text)
        for line in text.decode(errors="replace").splitlines():
            if line.startswith((FINISHED, "error: ")) and job.stored + job.failed < len(job.block.orders):
                order, stored = job.block.orders[job.stored + job.failed], line.startswith(FINISHED)
                job.stored, job.failed = job.stored + stored, job.failed + (not stored)
                # A job's first result includes loading the code.
                if (took := re.search(r", in ([\d.]+) s$", line)) and stored:
                    loading = STARTUP_SECONDS if job.stored == 1 else 0.0
                    self._expected[order.kind] += LEAST_SECONDS + order.seconds + loading
                    self._measured[order.kind] += float(took[1])
                job.latest, job.promised, job.doing = now, None, ""
            elif line.startswith("searching: "):
                job.doing = line.partition(" ")[2]
            elif promise := re.search(r"about (\d+) s left$", line):
                job.promised = now + int(promise[1])
            if re.match(r"error: |warning: |\S.*: \w*Warning: ", line):
                told.append(line)
        return told

    def stages(self) -> list[Stage]:
        """Those that have work in this run."""
        stages = []
        for name, folders in STAGES.items():
            if jobs := [job for job in self._jobs.values() if job.block.stage in folders]:
                done, failed = sum(job.stored for job in jobs), sum(job.failed for job in jobs)
                running = any(job.block.name in self._running for job in jobs)
                total, doing = sum(len(job.block.orders) for job in jobs), "".join(job.doing for job in jobs)
                stages.append(Stage(name, done, failed, total, running, doing * running))
        return stages

    def _left(self, job: _Job, now: float) -> float:
        kind, orders = job.block.kind, job.block.orders[job.stored + job.failed :]
        pace = (TRUST_SECONDS + self._measured[kind]) / (TRUST_SECONDS + self._expected[kind])
        if job.began is None:
            return STARTUP_SECONDS + pace * job.block.seconds
        if not orders:
            return 0.0
        spent = now - job.latest
        current = pace * (LEAST_SECONDS + orders[0].seconds) - spent if job.promised is None else job.promised - now
        later = pace * sum(LEAST_SECONDS + order.seconds for order in orders[1:])
        return max(current, OVERRUN * spent if job.promised is None else 0.0) + later

    def seconds_left(self, now: float) -> float:
        """The plan's estimates, corrected by the pace of each kind of result so far."""
        left = [self._left(job, now) for job in self._jobs.values() if not job.ended]
        return max([sum(left) / self._cores, *left])
