"""What a local run shows in place of Snakemake's job-by-job lines, which go to Snakemake's log."""

import logging
import os
import re
import shutil
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake.logging import logger

from surfbranch.digits import duration
from surfbranch.planning.chunks import Chunk
from surfbranch.planning.plan import Final
from surfbranch.planning.progress import Progress, Stage
from surfbranch.schedulers.causes import signal_in
from surfbranch.stages.job import SILENT_VARIABLE

REDRAW_SECONDS = 0.5
# Without a terminal, a line tells of each finished stage. So does one after this long, and then ever more rarely.
FIRST_REPORT, RAREST_REPORT = 30.0, 1800.0
# How long the run waits for the logger plugin, which has a thread of its own.
PATIENCE = 5.0
MOST_MESSAGES = 10
BAR_WIDTH = 30


def _state(stage: Stage) -> str:
    return (stage.doing or f"{stage.done:,} of {stage.total:,}") + (
        f", {stage.failed:,} failed" if stage.failed else ""
    )


def bars(stages: list[Stage]) -> list[str]:
    lines = []
    for stage in stages:
        full = BAR_WIDTH * stage.done // stage.total
        bar = ("#" * full + ">" * stage.running).ljust(BAR_WIDTH, ".")[:BAR_WIDTH]
        lines.append(f"{stage.name:<11}[{bar}] {_state(stage)}")
    return lines


class Display:
    """It hears of jobs from the logger plugin, snakemake_logger_plugin_surfbranch, to which it is sent in a record."""

    def __init__(self, root: Path) -> None:
        self._root, self._terminal = root, sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._guard, self._stopped, self._active = threading.RLock(), threading.Event(), False
        self._causes: dict[str, str] = {}
        self._said: list[str] = []
        self._finished: set[tuple[str, int]] = set()
        self._drawn = 0

    def offer(self, output: Any, jobs: Iterable[Chunk | Final], cores: int) -> None:
        """`output` are Snakemake's settings for it."""
        from snakemake_logger_plugin_surfbranch import is_terse

        if "surfbranch" in output.log_handler_settings and is_terse(output):
            self._estimates, self._cores = defaultdict[str, dict[str, float]](dict), cores
            for job in jobs:
                due = isinstance(job, Final) or not (self._root / job.file).exists()
                self._estimates[job.rule] |= {Path(job.log).stem: job.seconds} if due else {}
            os.environ[SILENT_VARIABLE], self._active = "1", True
            logger.info("Showing progress by stage.", extra={"display": self})

    def start(self, counts: Mapping[str, int]) -> None:
        """With the number of jobs of each rule."""
        self._progress = Progress(self._estimates, counts, min(self._cores, os.cpu_count() or 1))
        self._began, self._report = time.monotonic(), FIRST_REPORT
        self._write(f"Jobs: {sum(stage.total for stage in self._progress.stages()):,}. Cores: {self._cores}.\n")
        threading.Thread(target=self._follow, daemon=True).start()

    def hear(self, record: logging.LogRecord, line: str) -> None:
        """`line` is the record as Snakemake would print it."""
        event, now = vars(record), time.monotonic()
        kind, number = event.get("event"), event.get("jobid", event.get("job_id", -1))
        with self._guard:
            if "last" in event:
                self._show(last=True)
                self._stopped.set()
            elif kind == "job_info":
                self._progress.begin(number, event["rule_name"], Path([*event["log"], ""][0]), now)
            elif kind == "job_finished" or (kind == "job_error" and event["log"]):
                self._tell(self._progress.end(number, kind == "job_finished", now, self._causes))
            # A job's own message says more than Snakemake's on the command that failed.
            elif "CalledProcessError" in line:
                if cause := signal_in(line):
                    self._causes |= dict.fromkeys(re.findall(r"[\w.-]+\.log\b", line), cause)
            elif record.levelno >= logging.WARNING:
                self._write(f"{self._eraser()}{line}\n")

    def _follow(self) -> None:
        while not self._stopped.wait(REDRAW_SECONDS):
            with self._guard:
                if not self._stopped.is_set():
                    self._show()

    def _show(self, last: bool = False) -> None:
        now = time.monotonic()
        self._tell(self._progress.read(now))
        stages, spent = self._progress.stages(), now - self._began
        left = "" if last else f", about {duration(max(self._progress.seconds_left(now), 1))} left"
        clock = f"{duration(spent)} {'in all' if last else 'so far'}{left}"
        if self._terminal:
            lines = [line[: shutil.get_terminal_size().columns - 1] for line in (*bars(stages), clock)]
            self._write(self._eraser() + "\n".join(lines) + "\n")
            self._drawn = 0 if last else len(lines)
            return
        ended = [stage for stage in stages if stage.done + stage.failed == stage.total]
        news = [stage for stage in ended if (stage.name, stage.total) not in self._finished]
        self._finished.update((stage.name, stage.total) for stage in news)
        if spent > self._report:
            self._report += min(self._report, RAREST_REPORT)
            news += [stage for stage in stages if stage.running and stage not in news]
        if news:
            self._write(f"{'; '.join(f'{stage.name}: {_state(stage)}' for stage in news)} ({clock})\n")

    def _tell(self, lines: list[str]) -> None:
        for line in lines:
            if line not in self._said:
                self._said.append(line)
                if len(self._said) <= MOST_MESSAGES:
                    self._write(f"{self._eraser()}{line}\n")

    def _eraser(self) -> str:
        drawn, self._drawn = self._drawn, 0
        return f"\x1b[{drawn}F\x1b[J" if drawn else ""

    @staticmethod
    def _write(text: str) -> None:
        # The run goes on if nobody reads any more.
        with suppress(OSError):
            print(text, end="", file=sys.stderr, flush=True)

    def stop(self) -> list[str]:
        """Return the errors that were met."""
        if self._active:
            logger.info("The jobs have ended.", extra={"last": True})
            self._stopped.wait(PATIENCE)
            self._active = False
            del os.environ[SILENT_VARIABLE]
        return [line for line in self._said if line.startswith("error: ")]
