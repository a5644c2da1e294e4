"""A user's folder in which the real workflow runs."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from importlib import import_module
from pathlib import Path

import pandas as pd
import yaml

from surfbranch.planning.plan import Plan
from surfbranch.stages.catalogue import KINDS
from surfbranch.stages.job import Job
from surfbranch.study.study import Study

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


def run_jobs(planned, output):
    """In this process, run the job that makes one file, after those that it needs. Return that job."""
    makers = {path: order for order in planned.book.values() for path in order.outputs}

    def make(order):
        job = Job(planned.study.output, json.loads(json.dumps(vars(order))))
        for path in (path for paths in order.inputs.values() for path in paths):
            if not (job.root / path).exists():
                make(makers[path])
        kind = KINDS[order.kind]
        getattr(import_module(f"surfbranch.stages.{kind.stage}"), kind.function or order.kind)(job)
        return job

    return make(makers[output])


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
        """How many results of each rule the jobs that Snakemake would run are for."""
        printed, results = self.run("--dry-run", *arguments, "--quiet", "host"), Counter()
        for rule, log in re.findall(r"(?m)^(?:local)?(?:rule|checkpoint) (\w+):\n(?:    .*\n)*?    log: (.*)", printed):
            results[rule] += 1 + sum(map(int, re.findall(r"-and_(\d+)_more-", log)))
        return results

    def orders(self):
        """Those in the files of all jobs."""
        return [
            order for path in sorted(self.output.glob("jobs/*")) for order in json.loads(path.read_text())["orders"]
        ]

    def table(self, name="curves"):
        return pd.read_parquet(self.output / f"{name}.parquet")

    def assert_same_tables(self, other):
        for name in TABLES:
            pd.testing.assert_frame_equal(self.table(name), other.table(name), check_exact=True)
