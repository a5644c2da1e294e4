"""What the Snakefile and the rules call.

Snakemake reads the Snakefile again inside every cluster job. There it must not read the study, which may have been
edited since, so a rule takes all that it needs from its wildcards, and from the settings that they name.
"""

import math
import os
import re
import shlex
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient, local

from surfbranch.errors import InputError, InputWarning, SurfbranchError, describe
from surfbranch.planning import STUDY_VARIABLE
from surfbranch.stages.job import SETTINGS, read_settings

if TYPE_CHECKING:
    from surfbranch.planning.chunks import Chunk

# Jobs ask for this many times their estimated seconds, plus minutes to start and to compile. Each retry doubles both
# time and memory.
SAFETY = 4
STARTUP_MINUTES = 3
# Megabytes for the two Snakemake processes that wrap a cluster job.
LAUNCHER_MEMORY = 400


def _quoted(text: object) -> str:
    """For a shell command, which Snakemake formats first."""
    return shlex.quote(str(text)).replace("{", "{{").replace("}", "}}")


def _entries(workflow: Any, config: Mapping[str, Any]) -> tuple[Mapping[str, Any], Path]:
    """The study. Files are read anew, since Snakemake's own reading lets duplicate keys pass and guesses at numbers."""
    from surfbranch.study.reading import UNNAMED, overlay, read_file

    if not workflow.modifier.is_main_snakefile():
        return config, UNNAMED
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
        # In one write, or a line from Snakemake's logging thread may run into it.
        print(f"{describe(error)}\n", end="", file=sys.stderr, flush=True)
        # Snakemake would wrap even SystemExit in a traceback. No job is running, so there is nothing to clean up.
        os._exit(1)


class Bridge:
    """The wildcard `root` is the output folder, as the study names it. It is `planned` but in a cluster job."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow, self._began = workflow, time.time()
        # A module's prefix goes in front of every path that Snakemake is given.
        moved = workflow.modifier.path_modifier.replace_prefix
        self._prefix = moved("{root}").removesuffix("{root}")
        self.planned, self.root_pattern = workflow.is_main_process, ".+"
        if not self.planned:
            return
        from surfbranch.planning.display import Display
        from surfbranch.planning.folder import Folder
        from surfbranch.planning.plan import Plan, check_folder
        from surfbranch.schedulers.watch import Watch
        from surfbranch.study.study import CheckedStudy

        # The summary tells of these.
        with _in_one_line(), warnings.catch_warnings(action="ignore", category=InputWarning):
            self.plan = Plan(CheckedStudy(*_entries(workflow, config)))
            self._named = self.plan.study.output
            self.root, self.root_pattern = Path(f"{self._prefix}{self._named}"), re.escape(str(self._named))
            check_folder(self.root, "the module's prefix", "write the folder out")
            if Path(moved(f"{self._named}/")) != self.root:
                raise InputError("output: a module takes no replace_prefix, and with a prefix its output lies below it")
            self._folder = Folder(self.plan, self.root)
            self._folder.prepare()
            self.prepared, self.record = _quoted(self._folder.prepared), _quoted(self._folder.record)
            self.changes = self._changes()
        self._watch, self._display = Watch(workflow, self.root), Display(self.root)

    def _changes(self) -> Any:
        """The input of the rule `study`. It is newer than that rule's output exactly when this must be written anew."""
        in_storage = bool(self._workflow.storage_settings.default_storage_provider)
        current = not in_storage and self._folder.is_current()
        clock = self._folder.clock(advance=not (in_storage or current))
        path = local(str(clock.absolute() if self._prefix else clock))
        return ancient(path) if current else path

    @staticmethod
    def call(function: str, inputs: str = "{input:q}") -> str:
        """The command that runs a function of surfbranch.stages. One that gathers is given only its settings."""
        return f"{_quoted(sys.executable)} -m surfbranch.stages {function} {{log:q}} {inputs} --to {{output:q}}"

    def path(self, name: str) -> str:
        return str(self._named / name)

    def paths(self, names: list[str]) -> list[str]:
        return list(map(self.path, names))

    def targets(self) -> list[str]:
        return (
            [self.path(name) for final in self.plan.finals.values() for name in final.outputs] if self.planned else []
        )

    def _gathered(self, root: str, name: str, role: str) -> list[str]:
        if not self.planned:
            settings = read_settings(Path(f"{self._prefix}{root}", SETTINGS, f"{name}.json"))[0]
        elif name in self.plan.chunks.settings:
            settings = self.plan.chunks.settings[name].content
        else:
            raise WorkflowError(f"{name} is not a chunk of this study")
        return [f"{root}/{path}" for path in settings["inputs"].get(role, ())]

    def gathered(self, role: str) -> Callable[[Any], list[str]]:
        """The chunks that a job's settings list under this name."""
        return lambda wildcards: self._gathered(wildcards.root, wildcards.chunk, role)

    def last_round(self, wait_for: Callable[..., Any]) -> Callable[[Any], dict[str, Any]]:
        """The inputs of the last round of a simulation with a target. `wait_for` gets a round's checkpoint."""
        from surfbranch.planning.simulations import round_error

        def inputs(wildcards: Any) -> dict[str, Any]:
            def error_of(merge: "Chunk") -> float:
                self._folder.prepare()
                return round_error(Path(wait_for(root=wildcards.root, **merge.wildcards).output[0]))

            root, name = wildcards.root, self.plan.targeted[wildcards.chunk].last_round(error_of).wildcards["chunk"]
            return {"settings": f"{root}/{SETTINGS}/{name}.json", "shards": self._gathered(root, name, "shards")}

        return inputs

    def _chunk(self, rule: str, wildcards: Any) -> "Chunk":
        from surfbranch.planning.chunks import Chunk

        names = {key: wildcards[key] for key in ("domains", "starts", "chunk") if key in wildcards.keys()}  # noqa: SIM118
        return self.plan.chunks.get((unknown := Chunk(rule, [], names)).file, unknown)

    def _resource(self, rule: str, name: str, wildcards: Any, attempt: int) -> int:
        # A cluster job has been given its share.
        if not self.planned:
            return 1
        chunk = self._chunk(rule, wildcards)
        memory, reserve = (max((getattr(one, key) for one in chunk.tasks), default=0) for key in ("memory", "reserve"))
        minutes = STARTUP_MINUTES + math.ceil(SAFETY * (chunk.seconds + reserve) / 60)
        return int((minutes if name == "runtime" else LAUNCHER_MEMORY + math.ceil(memory)) * 2 ** (attempt - 1))

    def resources(self, rule: str) -> dict[str, Callable[..., int]]:
        def asked(name: str) -> Callable[..., int]:
            return lambda wildcards, attempt: self._resource(rule, name, wildcards, attempt)

        return {name: asked(name) for name in ("mem_mb", "runtime")}

    def shard_priority(self, wildcards: Any) -> float:
        """One job of each sampler goes ahead to compile it. The rest follow all other jobs, the longest first."""
        if not self.planned:
            return 0.0
        chunk = self._chunk("shard", wildcards)
        return 1.0 if chunk in self._first_shards else -1 / (1 + chunk.seconds)

    @cached_property
    def _first_shards(self) -> list["Chunk"]:
        due = [one for one in self.plan.chunks.values() if one.rule == "shard" and not (self.root / one.file).exists()]
        return list({chunk.tasks[0].settings["sampler"]: chunk for chunk in reversed(due)}.values())

    def start(self) -> None:
        workflow = self._workflow
        with _in_one_line():
            # Snakemake passes the folder to cluster jobs through a shell, in a list that it splits at commas.
            if workflow.non_local_exec and re.search(r"""['"`$,\\]""", str(self.root)):
                raise InputError("output: on a cluster, choose a folder name without quotes, commas, backslashes or $")
            self._folder.claim()
            self._watch.start()
        if not workflow.non_local_exec:
            self._display.offer(workflow.output_settings, self.plan.jobs, workflow.resource_settings.cores or 1)
        # profiles/generic calls surfbranch-queue, also where the environment was never activated.
        os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", os.defpath), str(Path(sys.executable).parent)])

    def succeed(self) -> None:
        self._watch.stop()
        self._display.stop()
        if (summary := self.root / "summary.txt").exists() and self._folder.is_current():
            text = summary.read_text(encoding="utf-8")
            print(f"\n{text}\nOpen {self.root / 'summary.html'}. The tables and figures are beside it.")

    def fail(self) -> None:
        lines = list(dict.fromkeys(self._watch.stop() + self._display.stop() + self._folder.failures(self._began)))
        print("", *lines[:10], f"The jobs that finished are kept in {self.root}.", sep="\n", file=sys.stderr)
