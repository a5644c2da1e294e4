"""The output folder: the orders that jobs read, and the right to write there."""

import fcntl
import hashlib
import json
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from surfbranch.errors import InputError
from surfbranch.planning.orders import Order, order_path
from surfbranch.planning.plan import Plan
from surfbranch.stages.job import LOGS
from surfbranch.stages.publishing import withdraw
from surfbranch.tables.files import PARTIAL, atomic, write_text

# A job of a killed run may still be writing, so its temporary file is left alone for this long.
ABANDONED_SECONDS = 3600


class Folder:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.root = plan, plan.study.output
        self._written: set[str] = set()
        self._lock: IO[str] | None = None

    def write_order(self, order: Order) -> None:
        path, text = order_path(self.root, order.name), json.dumps(vars(order))
        with suppress(OSError):
            if path.read_text(encoding="utf-8") == text:
                return
        write_text(path, text, durable=False)

    def write_orders(self) -> None:
        """Write those that are new since the last call."""
        for name, order in self.plan.book.items():
            if name not in self._written:
                self.write_order(order)
                self._written.add(name)

    def copy_meshes(self) -> None:
        for site in self.plan.sites:
            copy = site.geometry["domain"].get("file")
            if copy and not (self.root / copy).exists():
                original = self.plan.study.path.parent / site.variant.domain["file"]
                content = original.read_bytes()
                if not hashlib.sha256(content).hexdigest().startswith(Path(copy).stem):
                    raise InputError(f"{original} changed while it was being read; run again")
                with atomic(self.root / copy) as temporary:
                    temporary.write_bytes(content)

    def claim(self) -> None:
        """Take the folder for this run, and withdraw the published results that the study has outdated.

        The system drops the lock when the process ends, however it ends, so there is never a stale one.
        """
        self._lock = open(self.root / ".lock", "a")  # noqa: SIM115
        try:
            fcntl.lockf(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"another run is using {self.root}; wait for it to end, or choose another output"
            ) from None
        except OSError:
            print(f"warning: {self.root} cannot be locked; make sure that no other run is using it")
        withdraw(self.root, {self.root / order.rows for order in self.plan.finals})
        for partial in self.root.glob(f"**/.*{PARTIAL}"):
            with suppress(OSError):
                if time.time() - partial.stat().st_mtime > ABANDONED_SECONDS:
                    partial.unlink()

    def failures(self, since: float) -> list[str]:
        """The error lines of the jobs that have failed since then."""
        lines = []
        for name in self.plan.book:
            log = self.root / LOGS / f"{name}.log"
            with suppress(OSError):
                if os.stat(log).st_mtime >= since - 2:
                    lines += re.findall(r"(?m)^error: .*", log.read_text(encoding="utf-8", errors="replace"))
        return lines
