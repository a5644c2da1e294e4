"""What a local run shows in place of Snakemake's job-by-job lines, which go to Snakemake's log."""

import atexit
import logging
import os
import shutil
import sys
import threading
import time
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

from surfbranch.planning.blocks import Block, Blocks
from surfbranch.planning.costs import duration
from surfbranch.planning.progress import Progress, Stage
from surfbranch.schedulers.causes import signal_in
from surfbranch.schedulers.watch import SNAKEMAKE_LOGGER
from surfbranch.stages.job import SILENT_VARIABLE

REDRAW_SECONDS = 0.5
# Without a terminal, a line tells of each finished stage. So does one after this long, and then ever more rarely.
FIRST_REPORT, RAREST_REPORT = 30.0, 1800.0
MOST_MESSAGES = 10
BAR_WIDTH = 30
_ROUTINE = {"workflow_started", "run_info", "resources_info", "job_started", "job_finished", "progress"}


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


class Display(logging.Handler):
    """It hears of jobs through Snakemake's log.

    It is wanted where Snakemake is quiet about rules, as profiles/default has it, but not about progress.
    """

    def __init__(self, workflow: Any, root: Path) -> None:
        super().__init__()
        self._workflow, self._root, self._logger = workflow, root, logging.getLogger(SNAKEMAKE_LOGGER)
        output = workflow.output_settings
        quiet = {kind.name for kind in output.quiet or ()}
        self._wanted = "RULES" in quiet and not (
            quiet & {"PROGRESS", "ALL"} or output.dryrun or output.verbose or output.printshellcmds
        )
        self._terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._guard, self._stopped, self._active = threading.RLock(), threading.Event(), False
        self._names: dict[int, str] = {}
        self._causes: dict[str, str] = {}
        self._said: list[str] = []
        self._finished: set[str] = set()
        self._drawn = 0
        for handler in self._logger.handlers if self._wanted else ():
            if handler.name == "DefaultStreamHandler":
                handler.addFilter(self._passes)

    def _passes(self, record: logging.LogRecord) -> bool:
        if not self._active:
            return getattr(record, "event", None) not in _ROUTINE or self._remote()
        # A job's own message says more than Snakemake's on the command that failed.
        if record.levelno < logging.WARNING or "CalledProcessError" in str(record.msg):
            return False
        with self._guard:
            self._erase()
        return True

    def _remote(self) -> bool:
        return bool(self._workflow.executor_plugin and self._workflow.non_local_exec)

    def start(self, blocks: Blocks) -> None:
        if not self._wanted or self._remote():
            return
        self._open_log()
        self._blocks, self._began, self._report = blocks, time.monotonic(), FIRST_REPORT
        cores = self._workflow.resource_settings.cores or 1
        self._progress = Progress(self._root, min(cores, os.cpu_count() or 1))
        self._expect()
        results = sum(stage.total for stage in self._progress.stages())
        self._write(f"Results to compute: {results:,}. Jobs: {len(self._progress):,}. Cores: {cores}.\n")
        os.environ[SILENT_VARIABLE] = "1"
        self._active = True
        self._logger.addHandler(self)
        atexit.register(self.stop)
        threading.Thread(target=self._follow, daemon=True).start()

    def _open_log(self) -> None:
        """Snakemake's `quiet` silences its log file too."""
        for handler in self._logger.handlers:
            if isinstance(handler, logging.FileHandler):
                handler.filters, handler.formatter = [copy(one) for one in handler.filters], copy(handler.formatter)
                for part in (*handler.filters, handler.formatter):
                    if hasattr(part, "quiet"):
                        vars(part)["quiet"] = set()

    def _block(self, logs: Any) -> Block | None:
        """None for `all`, and for the rules of a workflow that has this one as a module."""
        return self._blocks.get(Path(logs[0]).stem) if logs else None

    def _expect(self) -> None:
        self._known = len(self._blocks)
        self._progress.expect(filter(None, (self._block(job.log) for job in self._workflow.dag.needrun_jobs())))

    def emit(self, record: logging.LogRecord) -> None:
        event, now = vars(record), time.monotonic()
        kind, number = event.get("event"), event.get("jobid", event.get("job_id", -1))
        with self._guard:
            if kind == "job_info" and (block := self._block(event["log"])):
                self._names[number] = block.name
                self._progress.begin(block, now)
                # A target error has called for another round.
                if len(self._blocks) > self._known:
                    self._expect()
            elif kind in ("job_finished", "job_error") and number in self._names:
                name = self._names.pop(number)
                self._tell(self._progress.end(name, kind == "job_finished", now, self._causes.pop(name, "")))
            elif cause := signal_in(text := str(record.msg)):
                self._causes |= {name: cause for name in self._names.values() if f"{name}.json" in text}

    def _follow(self) -> None:
        while not self._stopped.wait(REDRAW_SECONDS):
            with self._guard:
                if self._active:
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
        news = [stage for stage in ended if stage.name not in self._finished]
        self._finished.update(stage.name for stage in news)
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
                    self._erase()
                    self._write(f"{line}\n")

    def _eraser(self) -> str:
        drawn, self._drawn = self._drawn, 0
        return f"\x1b[{drawn}F\x1b[J" if drawn else ""

    def _erase(self) -> None:
        self._write(self._eraser())

    @staticmethod
    def _write(text: str) -> None:
        # The run goes on if nobody reads any more.
        with suppress(OSError):
            print(text, end="", file=sys.stderr, flush=True)

    def stop(self) -> list[str]:
        """Return the errors that were met."""
        with self._guard:
            if self._active:
                self._stopped.set()
                self._show(last=True)
                self._active = False
                del os.environ[SILENT_VARIABLE]
        self._logger.removeHandler(self)
        return [line for line in self._said if line.startswith("error: ")]
