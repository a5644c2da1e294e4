"""The output folder: the files that jobs read, and the right to write there."""

import fcntl
import json
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from surfbranch.errors import InputError
from surfbranch.planning.blocks import Block, Blocks
from surfbranch.planning.plan import Plan
from surfbranch.stages.job import LOGS, ORDERS
from surfbranch.stages.publishing import withdraw
from surfbranch.tables.files import PARTIAL, atomic, modified, write_text

# A job of a killed run may still be writing, so its temporary file is left alone for this long.
ABANDONED_SECONDS = 3600


def job_path(root: Path, name: str) -> Path:
    return root / ORDERS / f"{name}.json"


class Folder:
    """With `renew`, Snakemake was told to run jobs whose results exist, and those compute them again."""

    def __init__(self, plan: Plan, root: Path, cores: int | None = 1, renew: bool = False) -> None:
        self.plan, self.root, self._renew = plan, root, renew
        self.blocks = Blocks(plan.book, root, cores)
        self._written: set[str] = set()
        self._lock: IO[str] | None = None

    def outline(self, block: Block) -> dict[str, Any]:
        """What Snakemake must know of a job. `needs` are its inputs, by stage.

        A finished job is not told of an unfinished one before it, or Snakemake would run it again after that.
        """
        needs: dict[str, list[str]] = {}
        for earlier in self.blocks.before(block.orders):
            if earlier.done or not block.done or self._renew:
                needs.setdefault(earlier.stage, []).append(earlier.outputs[0])
        seconds = block.seconds + block.reserve
        return {"needs": needs, "outputs": block.outputs, "seconds": seconds, "memory": block.memory}

    def write_job(self, block: Block) -> None:
        """`outdated` has the times of the results to replace. So a second attempt knows those that it has done."""
        path = job_path(self.root, block.name)
        if block.done and not self._renew and path.exists():
            return
        stored = [order for order in block.orders if self._renew and self.blocks.is_stored(order)]
        outdated = {order.name: modified(self.root / order.outputs[-1]) for order in stored}
        text = json.dumps(self.outline(block) | {"outdated": outdated, "orders": list(map(vars, block.orders))})
        with suppress(OSError):
            if path.read_text(encoding="utf-8") == text:
                return
        write_text(path, text, durable=False)

    def write_jobs(self) -> None:
        """Write those that are new since the last call."""
        for name, block in self.blocks.items():
            if name not in self._written:
                self.write_job(block)
                self._written.add(name)

    def write_files(self) -> None:
        for name, content in (file for site in self.plan.sites for file in site.files.items()):
            if not (self.root / name).exists():
                with atomic(self.root / name) as temporary:
                    temporary.write_bytes(content())

    def lock(self) -> None:
        """The system drops the lock when the process ends, however it ends, so there is never a stale one."""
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
        """Take the folder for this run, and withdraw the published results that the study has outdated."""
        self.lock()
        withdraw(self.root, {self.root / order.rows for order in self.plan.finals})
        for partial in self.root.glob(f"**/.*{PARTIAL}"):
            with suppress(OSError):
                if time.time() - partial.stat().st_mtime > ABANDONED_SECONDS:
                    partial.unlink()

    def failures(self, since: float) -> list[str]:
        """The error lines of the jobs that have failed since then."""
        lines = []
        for name in self.blocks:
            log = self.root / LOGS / f"{name}.log"
            with suppress(OSError):
                if os.stat(log).st_mtime >= since - 2:
                    lines += re.findall(r"(?m)^error: .*", log.read_text(encoding="utf-8", errors="replace"))
        return lines
