"""What the Snakefile and the rules call.

Snakemake reads the Snakefile again inside every cluster job. There it must not read the study, which may have been
edited since, so the rules take all they need from the output folder, which is a wildcard, and from the job's order.
"""

import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient

from surfbranch.errors import InputError, SurfbranchError, describe
from surfbranch.planning import STUDY_VARIABLE
from surfbranch.planning.orders import Order, read_order
from surfbranch.stages.catalogue import KINDS
from surfbranch.stages.job import LOGS, ORDERS
from surfbranch.tables.files import opened

COMMAND = "{params.python:q} -m surfbranch.stages {params.order:q}"
# Jobs ask for this many times their estimated seconds, plus minutes to start and to compile. Each retry doubles both
# time and memory.
SAFETY = 4
STARTUP_MINUTES = 3
# Megabytes for the two Snakemake processes that wrap a cluster job.
LAUNCHER_MEMORY = 400


def _entries(workflow: Any, config: Mapping[str, Any]) -> tuple[Mapping[str, Any], Path]:
    """The study. Files are read anew, since Snakemake's own reading lets duplicate keys pass and guesses at numbers."""
    from surfbranch.study.reading import overlay, read_file

    if not workflow.modifier.is_main_snakefile():
        return config, Path("study")
    given = [*filter(None, [os.environ.get(STUDY_VARIABLE)]), *workflow.config_settings.configfiles]
    paths = [Path(path) for path in given or [Path(workflow.basedir) / "config.yaml"]]
    paths = [path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path for path in paths]
    entries: dict[str, Any] = {}
    for more in (*map(read_file, paths), workflow.config_settings.config):
        entries = overlay(entries, more)
    return entries, paths[0]


@contextmanager
def _in_one_line() -> Iterator[None]:
    try:
        yield
    except (SurfbranchError, OSError) as error:
        print(describe(error), file=sys.stderr, flush=True)
        # Snakemake would wrap even SystemExit in a traceback. No job is running, so there is nothing to clean up.
        os._exit(1)


def _modified(path: str) -> int:
    try:
        return os.stat(path).st_mtime_ns
    except OSError:
        return 0


class Bridge:
    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow, self._began = workflow, time.time()
        self._dry = workflow.output_settings.dryrun
        self.planned = workflow.is_main_process
        self.root_pattern, self.finals = ".+", []
        if not self.planned:
            return
        from surfbranch.planning.folder import Folder
        from surfbranch.planning.plan import Plan
        from surfbranch.study.study import Study

        with _in_one_line():
            self.plan = Plan(Study(*_entries(workflow, config)))
            self._folder, self.root = Folder(self.plan), self.plan.study.output
            self.root_pattern, self.finals = re.escape(str(self.root)), self.plan.finals
            if not self._dry:
                self._folder.write_orders()
                self._folder.copy_meshes()

    def _order(self, wildcards: Any, kind: str) -> Order:
        name = f"{kind}-{wildcards.name}"
        if self.planned and name not in self.plan.book:
            raise WorkflowError(f"{name} is not a job of this study")
        return self.plan.book[name] if self.planned else read_order(Path(wildcards.root), name)

    @staticmethod
    def _needs(root: Any, order: Order) -> list[Any]:
        """Names, not times, tell whether a file is current, so an input that seems newer than a result is excused.

        Excusing every input would be simpler. But Snakemake then skips all that follows a forced job, missing or not.
        """
        made = min(_modified(f"{root}/{path}") for path in order.outputs)
        paths = [f"{root}/{path}" for path in dict.fromkeys(chain(*order.inputs.values()))]
        return [ancient(path) if 0 < made < _modified(path) else path for path in paths]

    def inputs(self, kind: str) -> Callable[[Any], list[Any]]:
        return lambda wildcards: self._needs(wildcards.root, self._order(wildcards, kind))

    def outputs(self, kind: str) -> list[str]:
        return [f"{{root}}/{KINDS[kind].stage}/{kind}-{{name}}{suffix}" for suffix in KINDS[kind].suffixes]

    def log(self, kind: str) -> str:
        return f"{{root}}/{LOGS}/{kind}-{{name}}.log"

    def params(self, kind: str) -> dict[str, Any]:
        return {"python": sys.executable, "order": f"{{root}}/{ORDERS}/{kind}-{{name}}.json"}

    def memory(self, kind: str) -> Callable[[Any, int], int]:
        return lambda wildcards, attempt: (
            (LAUNCHER_MEMORY + math.ceil(self._order(wildcards, kind).memory)) * 2 ** (attempt - 1)
        )

    def minutes(self, kind: str) -> Callable[[Any, int], int]:
        def minutes(wildcards: Any, attempt: int) -> int:
            seconds = SAFETY * self._order(wildcards, kind).seconds
            return (STARTUP_MINUTES + math.ceil(seconds / 60)) * 2 ** (attempt - 1)

        return minutes

    def settled_inputs(self, wait_for: Callable[..., Any]) -> Callable[[Any], list[Any]]:
        """The shards of the last round of a simulation with a target. `wait_for` gets a round's checkpoint."""

        def inputs(wildcards: Any) -> list[Any]:
            def error_of(order: Order) -> float:
                if not self._dry:
                    self._folder.write_orders()
                wait_for(root=wildcards.root, name=order.name.removeprefix("round-"))
                with opened(self.root / order.rows) as (_, facts):
                    return float(facts["error"])

            order = self._order(wildcards, "settled")
            order = replace(order, inputs=self.plan.targeted[order.name].last_round(error_of).inputs)
            if not self._dry:
                self._folder.write_order(order)
            return self._needs(wildcards.root, order)

        return inputs

    def final(self, order: Order) -> dict[str, Any]:
        """The paths of a job that publishes results."""
        return {
            "input": self._needs(self.root, order),
            "output": [str(self.root / path) for path in order.outputs],
            "log": str(self.root / LOGS / f"{order.name}.log"),
            "params": {"python": sys.executable, "order": str(self.root / ORDERS / f"{order.name}.json")},
        }

    def targets(self) -> list[str]:
        return [str(self.root / path) for order in self.finals for path in order.outputs]

    def start(self) -> None:
        with _in_one_line():
            # Snakemake passes the folder to cluster jobs through a shell, in a list that it splits at commas.
            if self._workflow.non_local_exec and re.search(r"""['"`$,\\]""", str(self.root)):
                raise InputError("output: on a cluster, choose a folder name without quotes, commas, backslashes or $")
            self._folder.claim()
        # profiles/generic calls surfbranch-queue, also where the environment was never activated.
        os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", os.defpath), str(Path(sys.executable).parent)])

    def succeed(self) -> None:
        if (self.root / self.plan.summary.rows).exists():
            summary = (self.root / "summary.txt").read_text(encoding="utf-8")
            print(f"\nResults are in {self.root}: curves.parquet, scalars.parquet, fits.parquet, figures/\n\n{summary}")

    def fail(self) -> None:
        lines = self._folder.failures(self._began)
        print("", *lines[:10], f"The jobs that finished are kept in {self.root}.", sep="\n", file=sys.stderr)
