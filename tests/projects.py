"""A user's folder in which the real workflow runs."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import yaml

from surfbranch.loading import Study
from surfbranch.planning.chunks import Chunk
from surfbranch.planning.folder import RECORD
from surfbranch.planning.plan import Plan
from surfbranch.stages.__main__ import function
from surfbranch.stages.job import Job, settings_text, tasks_of
from surfbranch.tables.chunks import Chunk as StoredChunk
from surfbranch.tables.files import write_text

ROOT = Path(__file__).parents[1]
TABLES = ("curves", "scalars", "fits", "agreement")
SOLVER_ONLY = {
    "domain": {"shape": "interval", "inner": 0, "outer": 1, "qa": 2},
    "ratios": [0.5],
    "times": {"max": 8, "points": 21},
    "moments": [1],
    "figures": {"draw": False, "eigenvalue_map": False},
}
SMALL = SOLVER_ONLY | {"monte_carlo": {"renewal": {"shards": 2, "trees_per_shard": 3000, "trajectories": 0}}}
ENDS = [{"face": "x-", "kind": "catalytic"}, {"face": "x+", "kind": "absorbing"}]
SLAB = {
    "shape": "composite",
    "outline": {"box": {"min": [0, 0], "max": [1, 0.5]}, "kind": "reflecting", "parts": ENDS},
}


def plan(folder, entries):
    return Plan(Study(entries | {"output": str(folder)}, Path("study.yaml")))


RULES = "".join(path.read_text() for path in sorted(ROOT.glob("rules/*.smk")))


def called_by(rule):
    """The function that a rule runs, and its text in rules/."""
    name = {"estimates": "answer", "optimum": "answer"}.get(rule, "drawn.rule" if rule.startswith("figure_") else rule)
    text = re.search(rf"(?s)(?:(?:rule|checkpoint) {name}:|name:\s+{name}\n).*?study\.call\(\"([\w.]+)", RULES)
    return text[1], text[0]


def run_jobs(planned, output):
    """In this process, run the job that makes one file, after those that it needs. Return that job."""
    root, makers = planned.study.output, {path: job for job in planned.jobs for path in job.outputs}

    def make(job):
        name, text = called_by(job.rule)
        if isinstance(job, Chunk):
            given = [path.format(**job.wildcards) for path in re.findall(r'\w="{root}/(.*?)"', text)]
            content, files = planned.chunks.settings[Path(given[0]).stem]
            needed = given[1:] + [path for paths in content["inputs"].values() for path in paths]
        else:
            given, content, files, needed = [RECORD], planned.record(), {}, job.inputs
        for path in needed:
            if not (root / path).exists():
                make(makers[path])
        write_text(root / given[0], settings_text(content, {key: read() for key, read in files.items()}))
        function(name)(running := Job(root, [root / path for path in given], [root / path for path in job.outputs]))
        return running

    return make(makers[output])


def chunks_of(planned, rule):
    return [chunk for chunk in planned.chunks.values() if chunk.rule == rule]


class Project:
    def __init__(self, folder, study):
        self.folder, self.study, self.output = folder, study, folder / "results/study"
        self.environment = dict(os.environ)
        folder.mkdir(exist_ok=True)
        self.edit()

    def edit(self, **changes):
        """Write the first study with these keys replaced."""
        (self.folder / "study.yaml").write_text(yaml.safe_dump(self.study | changes), encoding="utf-8")

    def copy(self, folder):
        shutil.copytree(self.folder, folder)
        return Project(folder, self.study)

    def command(self, *arguments):
        return [sys.executable, "-m", "surfbranch", "run", "study.yaml", *arguments]

    def call(self, command, fails=False):
        done = subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True, timeout=900
        )
        assert bool(done.returncode) == fails, done.stdout + done.stderr[-6000:]
        return done.stdout + done.stderr

    def run(self, *arguments, fails=False):
        return self.call(self.command(*arguments), fails)

    def start(self, *arguments, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.STDOUT} | options
        return subprocess.Popen(self.command(*arguments), cwd=self.folder, env=self.environment, **options)

    def pending(self, *arguments):
        """How many jobs of each rule Snakemake would run, but for those that copy settings."""
        counts = re.findall(r"(?m)^(\w+) +(\d+)$", self.run("--dry-run", *arguments))
        return {rule: int(count) for rule, count in counts if rule not in ("all", "total", "settings", "study")}

    def chunks(self, rule):
        """The files of one rule, without the merges' batches."""
        found = [*self.output.rglob(f"{rule}-*.parquet"), *self.output.glob(f"*/*/**/{rule}.parquet")]
        return sorted(path for path in found if ".arrays." not in path.name)

    def damage(self, rule):
        """As a disk would, without changing the file's time."""
        times = (path := self.chunks(rule)[0]).stat()
        path.write_text("damaged")
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))

    def tasks(self, rule):
        chunks = (StoredChunk(self.output, path.relative_to(self.output).as_posix()) for path in self.chunks(rule))
        return [task for chunk in chunks for task in tasks_of(chunk.settings)]

    def jobs(self, *arguments):
        """The command of one job of each rule that runs a stage, by the rule's name."""
        printed = self.run("--dry-run", "--forceall", "--printshellcmds", *arguments)
        commands = re.findall(r"(?m)^(?:Shell command: )?(.* -m surfbranch.stages .*?/logs/(\w+).*)", printed)
        return {rule: shlex.split(command) for command, rule in sorted(commands)}

    def assert_jobs_run_only_their_stages_code(self, rules):
        jobs = self.jobs()
        for rule in rules:
            self.call([sys.executable, ROOT / "tests/workflow/traced.py", *jobs[rule][3:]])

    def table(self, name="curves"):
        return pd.read_parquet(self.output / f"{name}.parquet")

    def assert_same_tables(self, other):
        for name in TABLES:
            pd.testing.assert_frame_equal(self.table(name), other.table(name), check_exact=True)
