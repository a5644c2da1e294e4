"""The output folder: what is prepared for it, whether its final files are current, and the right to write there."""

import fcntl
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from surfbranch.errors import InputError
from surfbranch.planning.plan import Plan
from surfbranch.stages.job import LOGS, SETTINGS, digest, settings_text
from surfbranch.tables.files import PARTIAL, modified, opened, write_text

RECORD = f"{SETTINGS}/study.json"
# A job of a killed run may still be writing, so its temporary file is left alone for this long.
ABANDONED_SECONDS = 3600
# A table of up to this many bytes is read through at each run. Of a larger one, only the end is.
VERIFIED_BYTES = 2**25


def _is_sound(table: Path) -> bool:
    try:
        with opened(table) as (file, _):
            if table.stat().st_size <= VERIFIED_BYTES:
                file.read(use_threads=False)
    except InputError:
        return not table.exists()
    return True


class Folder:
    """Reading a study writes nothing here. Its settings wait in `prepared`, from where jobs copy them."""

    def __init__(self, plan: Plan, root: Path) -> None:
        self.plan, self.root = plan, root
        self.prepared = Path(".snakemake/surfbranch", digest(str(root)))
        self._text = settings_text(plan.record(), {})
        self.record = self.prepared / f"study-{digest(self._text)}.json"
        self._lock: IO[str] | None = None

    def prepare(self) -> None:
        """Write the settings that are new."""
        if not self.record.exists():
            write_text(self.record, self._text)
        for name, (content, files) in self.plan.chunks.settings.items():
            if not (path := self.prepared / f"{name}.json").exists():
                write_text(path, settings_text(content, {key: read() for key, read in files.items()}))

    def is_current(self) -> bool:
        """Whether the final files that exist are this study's, and the tables among them can be read."""
        try:
            recorded = (self.root / RECORD).read_text(encoding="utf-8")
        except (OSError, UnicodeError):
            return False
        tables = [self.root / name for final in self.plan.finals.values() for name in final.outputs]
        return recorded == self._text and all(_is_sound(path) for path in tables if path.suffix == ".parquet")

    def clock(self, advance: bool) -> Path:
        """A folder whose time is that of the last change to the study, or with `advance` the present.

        A file would not do, since Snakemake judges a small one by its contents.
        """
        latest, known = self.prepared / "changed/latest", ""
        with suppress(OSError):
            known = latest.read_text(encoding="utf-8")
        if advance or known != self.record.name:
            write_text(latest, self.record.name)
            # The output's file system may keep a different time.
            if (recorded := modified(self.root / RECORD)) >= modified(latest.parent) and advance:
                os.utime(self.root / RECORD, ns=(recorded, modified(latest.parent) - 2 * 10**9))
        return latest.parent

    def lock(self) -> None:
        """The system drops the lock when the process ends, however it ends, so there is never a stale one."""
        self.root.mkdir(parents=True, exist_ok=True)
        self._lock = open(self.root / ".lock", "a")  # noqa: SIM115
        try:
            fcntl.lockf(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"another run is using {self.root}; wait for it to end, or choose another output"
            ) from None
        except OSError:
            print(f"warning: {self.root} cannot be locked; make sure that no other run is using it")

    def claim(self) -> None:
        self.lock()
        for partial in self.root.glob(f"**/*{PARTIAL}"):
            with suppress(OSError):
                if time.time() - partial.stat().st_mtime > ABANDONED_SECONDS:
                    partial.unlink()

    def failures(self, since: float) -> list[str]:
        """The error lines of the jobs that have failed since then."""
        lines = []
        for log in sorted(self.root.glob(f"{LOGS}/*.log")):
            with suppress(OSError):
                if log.stat().st_mtime >= since - 2:
                    lines += re.findall(r"(?m)^error: .*", log.read_text(encoding="utf-8", errors="replace"))
        return lines
