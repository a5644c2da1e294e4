"""The jobs that one run submits through surfbranch-queue.

Not every site keeps records of finished jobs, so each job notes its own start and exit status in a file. Snakemake asks
about each job in a new process, so what these processes share is in files too.
"""

import json
import os
import re
import shlex
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from surfbranch.schedulers import causes
from surfbranch.schedulers.dialects import Entry, Request, Scheduler, SchedulerError, short_id

LOGS = Path(".snakemake/cluster_logs")
NAME_VARIABLE = "SURFBRANCH_JOB_NAME"
# A listing older than this is never used.
FRESH_SECONDS = 60


def _load(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text("utf-8")))
    except (OSError, ValueError):
        return {}


def _save(path: Path, content: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content), "utf-8")


def _noting(script: str, notes: Path) -> str:
    """The script, made to note its start and end. Its opening comments stay on top, since they may be directives."""
    head, body = re.split(r"(?m)^(?=[^#\n])|\Z", script, maxsplit=1)
    # Univa's `qsub -V` passes on all variables but this one.
    libraries = os.environ.get("LD_LIBRARY_PATH")
    note = f">>{shlex.quote(str(notes.absolute()))}"
    lines = [
        head.rstrip() or "#!/bin/sh",
        *([f"export LD_LIBRARY_PATH={shlex.quote(libraries)}"] if libraries else []),
        f'echo "start $(date +%s)" {note}',
        f"(\n{body or ':'}\n)",
        f'code=$?; echo "exit $code" {note}; exit $code\n',
    ]
    return "\n".join(lines)


class Jobs:
    """They all have the same name in the queue, and a folder of that name."""

    def __init__(self, scheduler: Scheduler, name: str | None) -> None:
        self.scheduler, self.name = scheduler, name or "surfbranch"
        self.folder = LOGS / self.name

    def _record(self, job: str) -> Path:
        return self.folder / f"job-{job}.json"

    def submit(self, megabytes: int, minutes: int, script: str) -> str:
        self.folder.mkdir(parents=True, exist_ok=True)
        log = self.folder / f"{os.urandom(6).hex()}.log"
        # NFS can hide a new file for a minute, but shows what was written to one that it already knows.
        log.with_suffix(".notes").touch()
        job = self.scheduler.submit(
            Request(megabytes, minutes, log, self.name), _noting(script, log.with_suffix(".notes"))
        )
        _save(self._record(job), {"log": str(log), "minutes": minutes, "submitted": time.time()})
        return job

    def _entry(self, job: str, submitted: float | None) -> Entry | None:
        """Snakemake asks about all jobs in turn, so a listing serves until some job is asked about again."""
        cluster = job.partition(";")[2]
        path = self.folder / f"queue{cluster}.json"
        last = _load(path)
        listed = short_id(job) in last.get("entries", ())
        too_early = not listed and (submitted is None or submitted >= last.get("time", 0))
        if not last or job in last["asked"] or too_early or not 0 <= time.time() - last["time"] < FRESH_SECONDS:
            last = {"time": time.time(), "asked": [], "entries": {}, "error": "", "warned": last.get("warned", [])}
            try:
                last["entries"] = self.scheduler.queue(cluster)
            except SchedulerError as error:
                last["error"] = str(error)
        entry = Entry(*found) if (found := last["entries"].get(short_id(job))) else None
        warning = ""
        if last["error"]:
            warning = causes.unanswered(last["error"])
        elif entry and entry.state == "queued" and entry.reason:
            warning = causes.waits(entry.reason)
        if warning and warning not in last["warned"]:
            print(warning, file=sys.stderr)
            last["warned"].append(warning)
        _save(path, last | {"asked": [*last["asked"], job]})
        if last["error"]:
            raise SchedulerError(last["error"])
        return entry

    @staticmethod
    def _last_note(record: dict[str, Any]) -> tuple[str, int]:
        notes = causes.read_log(Path(record["log"]).with_suffix(".notes")) if "log" in record else ""
        word, number = [("", "0"), *re.findall(r"(start|exit) (\d+)\n", notes)][-1]
        return word, int(number)

    def status(self, job: str) -> str:
        record = _load(self._record(job))
        if self._last_note(record) == ("exit", 0):
            return "success"
        try:
            entry = self._entry(job, record.get("submitted"))
        except SchedulerError:
            if self._last_note(record)[0] != "exit":
                return "running"
            entry = None
        if entry and entry.state == "queued":
            return "running"
        if entry and entry.state == "stuck":
            reason = self.scheduler.why_stuck(job, entry)
            self.scheduler.cancel([job])
            return self._fail(job, record, causes.never_starts(reason))
        word, number = self._last_note(record)
        if (word, number) == ("exit", 0) or (entry and entry.state == "succeeded"):
            return "success"
        state = entry.reason if entry else ""
        if "log" not in record:
            # Another command submitted it. If nothing is known, Snakemake goes by its outputs.
            return self._fail(job, record, causes.cause_in(state)) if state else "success"
        if word != "exit" and not state and "missed" not in record:
            # Its last note, or its log, may be on the way.
            _save(self._record(job), record | {"missed": time.time()})
            return "running"
        output = causes.read_log(Path(record["log"]))
        cause = causes.cause_in(f"{state}\n{output}")
        if not cause and not word and not state:
            cause = causes.UNSTARTED
        elif cause in ("", causes.KILLED) and not state and (word == "start" or number > 128):
            # Grid Engine kills without a word.
            overdue = word == "start" and record["missed"] - number >= 60 * record["minutes"]
            cause = causes.TIME if overdue else causes.KILLED if word == "start" else causes.signalled(number - 128)
        return self._fail(job, record, cause or causes.signal_in(output))

    def _fail(self, job: str, record: dict[str, Any], cause: str) -> str:
        _save(self._record(job), record | {"cause": cause})
        return "failed"

    def failure(self, job: str) -> tuple[str, str]:
        """Why a job failed, unless it was by its own doing, and where its output is."""
        record = _load(self._record(job))
        return record.get("cause", ""), record.get("log", "")

    def forget(self) -> None:
        """Keep only the jobs' output."""
        for path in (*self.folder.glob("*.json"), *self.folder.glob("*.notes")):
            path.unlink(missing_ok=True)

    def queued(self) -> dict[str, Entry]:
        """Those that wait or run. They are found by name, which holds even if their submission was interrupted."""
        clusters = {"", *(path.stem.partition(";")[2] for path in self.folder.glob("job-*;*.json"))}
        entries = {job: entry for cluster in clusters for job, entry in self.scheduler.queue(cluster).items()}
        return {job: one for job, one in entries.items() if one.name == self.name and one.alive}

    def cancel_all(self, seconds: float) -> bool:
        """Cancel them, and wait this long for them to leave the queue. Return whether they have."""
        began, pause = time.monotonic(), 0.5
        while True:
            with suppress(SchedulerError):
                if not (left := self.queued()):
                    return True
                self.scheduler.cancel(left)
            if time.monotonic() - began >= seconds:
                return False
            time.sleep(pause)
            pause = min(2 * pause, 5)
