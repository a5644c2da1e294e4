"""`--logger surfbranch`: progress by stage, in place of Snakemake's lines for each job.

Snakemake imports this for every workflow, so it imports nothing of surfbranch. A run sends it a display in a record.
"""

import sys
from contextlib import suppress
from logging import LogRecord
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase

ROUTINE = {"workflow_started", "run_info", "resources_info", "job_started"}


def is_terse(settings: Any) -> bool:
    """Any of Snakemake's own options for its output brings back its own lines."""
    return not (settings.quiet or settings.verbose or settings.printshellcmds or settings.debug_dag)


class LogHandler(LogHandlerBase):
    writes_to_stream = True
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        self._terse, self._dry = is_terse(self.common_settings), self.common_settings.dryrun
        self._display: Any = None
        # Until the first job it is open whether a display will come.
        self._held: list[LogRecord] | None = [] if self._terse and not self._dry else None

    def emit(self, record: LogRecord) -> None:
        event = getattr(record, "event", None)
        if hasattr(record, "display"):
            self._display = vars(record)["display"]
        elif self._display:
            if self._held is not None and (event == "job_info" or hasattr(record, "last")):
                stats = [vars(one)["stats"] for one in self._held if hasattr(one, "stats")]
                self._display.start(stats[-1] if stats else {})
                self._held = None
            if self._held is not None and event in ROUTINE:
                self._held.append(record)
            else:
                self._display.hear(record, self.format(record))
        elif self._held is not None and event in ROUTINE:
            self._held.append(record)
        elif event == "job_info" and self._terse:
            self._print(*self._held or ())
            self._held = None
        else:
            self._print(record)

    def _print(self, *records: LogRecord) -> None:
        with suppress(OSError):
            for record in records:
                print(self.format(record), file=sys.stdout if self.common_settings.stdout else sys.stderr, flush=True)
