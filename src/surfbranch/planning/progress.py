"""How far a run has come, by stage, as Snakemake and the jobs' logs tell it."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from surfbranch.planning.costs import STARTUP_SECONDS
from surfbranch.stages.catalogue import RULES

# The stages as users see them, in order, by their folders.
STAGES = {
    "eigenmodes": "modes",
    "kernels": "kernels",
    "volterra": "curves",
    "shards": "simulation",
    "merge": "simulation",
    "fits": "fits",
    "inference": "inference",
    "design": "searches",
    "tables": "tables",
    "pictures": "figures",
}
# The plan's estimates for a rule count as much as this many seconds of measurements.
TRUST_SECONDS = 2.0
# A job that has overrun its estimate is expected to need this share of its time again.
OVERRUN = 0.25


class Stage(NamedTuple):
    """Numbers of jobs."""

    name: str
    done: int
    failed: int
    total: int
    running: bool
    doing: str = ""
    """What a search last said of itself."""


@dataclass
class _Job:
    rule: str
    log: Path
    seconds: float
    began: float
    read: int = 0
    told: bool = False
    """Whether it has logged an error."""
    doing: str = ""
    promised: float | None = None
    """When a long shard says that it will end."""


def _stage(rule: str) -> str:
    drawn = rule == "page" or rule.startswith("figure_")
    return STAGES[RULES[rule].stage if rule in RULES else "pictures" if drawn else "tables"]


class Progress:
    """`estimates` has the seconds of the jobs that may run, by rule and name. Times are seconds on any one clock."""

    def __init__(self, estimates: Mapping[str, Mapping[str, float]], counts: Mapping[str, int], cores: int) -> None:
        self._estimates, self._cores = {rule: dict(own) for rule, own in estimates.items()}, cores
        self._waiting = Counter({rule: count for rule, count in counts.items() if rule in estimates})
        self._running: dict[int, _Job] = {}
        self._ended: Counter[tuple[str, bool]] = Counter()
        self._expected: dict[str, float] = defaultdict(float)
        self._measured: dict[str, float] = defaultdict(float)

    def _typical(self, rule: str) -> float:
        left = self._estimates[rule].values()
        return sum(left) / max(len(left), 1)

    def begin(self, number: int, rule: str, log: Path, now: float) -> None:
        if rule in self._estimates:
            self._waiting -= Counter([rule])
            seconds = self._estimates[rule].pop(log.stem, self._typical(rule))
            self._running[number] = _Job(rule, log, STARTUP_SECONDS + seconds, now)

    def end(self, number: int, succeeded: bool, now: float, causes: Mapping[str, str]) -> list[str]:
        """Like `read`. A job that a signal ended could not say so itself, and `causes` then do, by its log's name."""
        if not (job := self._running.pop(number, None)):
            return []
        lines = self._read(job, now)
        self._ended[_stage(job.rule), succeeded] += 1
        if succeeded:
            self._expected[job.rule] += job.seconds
            self._measured[job.rule] += now - job.began
        elif not job.told:
            cause = causes.get(job.log.name, "failed without a message")
            lines.append(f"error: {job.rule}: the job {cause}; see {job.log}, and run the workflow again")
        return lines

    def read(self, now: float) -> list[str]:
        """Take in what the running jobs have logged, and return their new errors and warnings."""
        return [line for job in self._running.values() for line in self._read(job, now)]

    def _read(self, job: _Job, now: float) -> list[str]:
        text, told = b"", []
        with suppress(OSError), open(job.log, "rb") as file:
            file.seek(job.read)
            text = file.read()
        text = text[: text.rfind(b"\n") + 1]
        job.read += len(text)
        for line in text.decode(errors="replace").splitlines():
            job.told |= line.startswith("error: ")
            if line.startswith("searching: "):
                job.doing = line.partition(" ")[2]
            elif promise := re.search(r"about (\d+) s left$", line):
                job.promised = now + int(promise[1])
            if re.match(r"error: |warning: |\S.*: \w*Warning: ", line):
                told.append(line)
        return told

    def stages(self) -> list[Stage]:
        """Those that have work in this run."""
        stages = []
        for name in dict.fromkeys(STAGES.values()):
            jobs = [job for job in self._running.values() if _stage(job.rule) == name]
            done, failed = self._ended[name, True], self._ended[name, False]
            if total := done + failed + len(jobs) + sum(n for rule, n in self._waiting.items() if _stage(rule) == name):
                stages.append(Stage(name, done, failed, total, bool(jobs), "".join(job.doing for job in jobs)))
        return stages

    def _pace(self, rule: str) -> float:
        return (TRUST_SECONDS + self._measured[rule]) / (TRUST_SECONDS + self._expected[rule])

    def seconds_left(self, now: float) -> float:
        """The plan's estimates, corrected by the pace of each rule so far."""
        left = [0.0]
        for job in self._running.values():
            spent = now - job.began
            left.append(
                job.promised - now if job.promised else max(self._pace(job.rule) * job.seconds - spent, OVERRUN * spent)
            )
        for rule, count in self._waiting.items():
            left += [self._pace(rule) * (STARTUP_SECONDS + self._typical(rule))] * count
        return max(sum(left) / self._cores, *left)
