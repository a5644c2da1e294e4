"""What the Snakefile and the rules call.

Snakemake reads the Snakefile again inside every cluster job. There it must not read the study, which may have been
edited since, so the rules take all they need from the output folder, which is a wildcard, and from the job's file.
"""

import json
import math
import os
import re
import shlex
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient

from surfbranch.errors import InputError, InputWarning, SurfbranchError, describe
from surfbranch.planning import STUDY_VARIABLE
from surfbranch.planning.orders import Order
from surfbranch.stages.job import LOGS, ORDERS
from surfbranch.tables.files import modified

if TYPE_CHECKING:
    from surfbranch.planning.folder import Folder

# Jobs ask for this many times their estimated seconds, plus minutes to start and to compile. Each retry doubles both
# time and memory.
SAFETY = 4
STARTUP_MINUTES = 3
# Megabytes for the two Snakemake processes that wrap a cluster job.
LAUNCHER_MEMORY = 400


class Final(NamedTuple):
    """The parts of a rule that publishes results."""

    receipts: Callable[[str], Callable[[Any], list[Any]]]
    outputs: list[str]
    log: str
    command: str


def _quoted(text: str) -> str:
    """For a shell command, which Snakemake formats first."""
    return text and shlex.quote(text).replace("{", "{{").replace("}", "}}")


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


class Bridge:
    """Jobs have two wildcards: `root`, the output folder as the study names it, and `job`."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow, self._began = workflow, time.time()
        self._dry = workflow.output_settings.dryrun
        # A module's prefix goes in front of every path that Snakemake is given.
        moved = workflow.modifier.path_modifier.replace_prefix
        self._prefix = moved("{root}").removesuffix("{root}")
        self.command = self._command(f"{_quoted(self._prefix)}{{wildcards.root:q}}/{ORDERS}/{{wildcards.job}}.json")
        self.resources = {"mem_mb": self._memory, "runtime": self._minutes}
        self.planned = workflow.is_main_process
        self.root_pattern, self.finals = ".+", []
        if not self.planned:
            return
        from surfbranch.planning.display import Display
        from surfbranch.planning.plan import Plan, check_folder
        from surfbranch.schedulers.watch import Watch
        from surfbranch.study.study import Study

        # The summary tells of these.
        with _in_one_line(), warnings.catch_warnings(action="ignore", category=InputWarning):
            self.plan = Plan(Study(*_entries(workflow, config)))
            self._named, self.finals = self.plan.study.output, self.plan.finals
            self.root, self.root_pattern = Path(f"{self._prefix}{self._named}"), re.escape(str(self._named))
            check_folder(self.root, "the module's prefix", "write the folder out")
            if Path(moved(f"{self._named}/")) != self.root:
                raise InputError("output: a module takes no replace_prefix, and with a prefix its output lies below it")
        self._watch, self._display = Watch(workflow, self.root), Display(workflow, self.root)

    @cached_property
    def _folder(self) -> "Folder":
        """Made when the first job is asked for. Only then has Snakemake chosen its executor and the jobs to force."""
        from surfbranch.planning.folder import Folder

        workflow, asked = self._workflow, self._workflow.dag_settings
        cores = None if workflow.executor_plugin and workflow.non_local_exec else workflow.resource_settings.cores or 1
        with _in_one_line():
            folder = Folder(self.plan, self.root, cores, bool(asked.forceall or asked.forcerun or asked.forcetargets))
            if not self._dry:
                folder.write_jobs()
                folder.write_files()
        return folder

    @staticmethod
    def _command(job: str) -> str:
        return f"{_quoted(sys.executable)} -m surfbranch.stages {job}"

    def _outline(self, wildcards: Any) -> dict[str, Any]:
        if not self.planned:
            path = Path(f"{self._prefix}{wildcards.root}", ORDERS, f"{wildcards.job}.json")
            return dict(json.loads(path.read_text(encoding="utf-8")))
        if wildcards.job not in self._folder.blocks:
            raise WorkflowError(f"{wildcards.job} is not a job of this study")
        return self._folder.outline(self._folder.blocks[wildcards.job])

    def _needs(self, root: Any, outline: Mapping[str, Any], stage: str) -> list[Any]:
        """Names, not times, tell whether a file is current, so an input that seems newer than a result is excused.

        Excusing every input would be simpler. But Snakemake then skips all that follows a forced job, missing or not.
        """
        made = min(modified(f"{self._prefix}{root}/{path}") for path in outline["outputs"])
        paths = [f"{root}/{path}" for path in outline["needs"].get(stage, ())]
        return [ancient(path) if 0 < made < modified(self._prefix + path) else path for path in paths]

    def receipts(self, stage: str) -> Callable[[Any], list[Any]]:
        """Those of the jobs in a stage's folder whose results this job reads."""
        return lambda wildcards: self._needs(wildcards.root, self._outline(wildcards), stage)

    def _memory(self, wildcards: Any, attempt: int) -> int:
        return int((LAUNCHER_MEMORY + math.ceil(self._outline(wildcards)["memory"])) * 2 ** (attempt - 1))

    def _minutes(self, wildcards: Any, attempt: int) -> int:
        seconds = SAFETY * self._outline(wildcards)["seconds"]
        return int((STARTUP_MINUTES + math.ceil(seconds / 60)) * 2 ** (attempt - 1))

    def shard_priority(self, wildcards: Any) -> float:
        """One job of each sampler goes ahead to compile it. The rest follow all other jobs, the longest first."""
        if not self.planned:
            return 0.0
        block = self._folder.blocks[wildcards.job]
        return 1.0 if block.name in self._scouts else -1 / (1 + block.seconds)

    @cached_property
    def _scouts(self) -> set[str]:
        shards = [block for block in self._folder.blocks.values() if block.kind == "shard" and not block.done]
        return set({block.orders[0].settings["sampler"]: block.name for block in reversed(shards)}.values())

    def last_shards(self, wait_for: Callable[..., Any]) -> Callable[[Any], list[Any]]:
        """The receipts of the last round of a simulation with a target. `wait_for` gets a round's checkpoint."""

        def inputs(wildcards: Any) -> list[Any]:
            from surfbranch.planning.simulations import round_error

            blocks = self._folder.blocks

            def error_of(order: Order) -> float:
                blocks.extend()
                if not self._dry:
                    self._folder.write_jobs()
                wait_for(root=wildcards.root, job=blocks.maker(order).name)
                return round_error(self.root, order)

            block = blocks[wildcards.job]
            (order,) = block.orders
            block.orders = [replace(order, inputs=self.plan.targeted[order.name].last_round(error_of).inputs)]
            if not self._dry:
                self._folder.write_job(block)
            return self._needs(wildcards.root, self._outline(wildcards), "shards")

        return inputs

    def final(self, order: Order) -> Final:
        def receipts(stage: str) -> Callable[[Any], list[Any]]:
            return lambda _: self._needs(self._named, self._folder.outline(self._folder.blocks[order.name]), stage)

        return Final(
            receipts,
            [str(self._named / path) for path in order.outputs],
            str(self._named / LOGS / f"{order.name}.log"),
            self._command(_quoted(str(self.root / ORDERS / f"{order.name}.json"))),
        )

    def targets(self) -> list[str]:
        return [str(self._named / path) for order in self.finals for path in order.outputs]

    def start(self) -> None:
        with _in_one_line():
            # Snakemake passes the folder to cluster jobs through a shell, in a list that it splits at commas.
            if self._workflow.non_local_exec and re.search(r"""['"`$,\\]""", str(self.root)):
                raise InputError("output: on a cluster, choose a folder name without quotes, commas, backslashes or $")
            self._folder.claim()
            self._watch.start()
        self._display.start(self._folder.blocks)
        # profiles/generic calls surfbranch-queue, also where the environment was never activated.
        os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", os.defpath), str(Path(sys.executable).parent)])

    def succeed(self) -> None:
        self._watch.stop()
        self._display.stop()
        if (self.root / self.plan.summary.rows).exists():
            summary = (self.root / "summary.txt").read_text(encoding="utf-8")
            print(f"\n{summary}\nOpen {self.root / 'summary.html'}. The tables and figures are beside it.")

    def fail(self) -> None:
        lines = list(dict.fromkeys(self._watch.stop() + self._display.stop() + self._folder.failures(self._began)))
        print("", *lines[:10], f"The jobs that finished are kept in {self.root}.", sep="\n", file=sys.stderr)
