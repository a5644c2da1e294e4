"""The tasks of one simulation: a sampler, a model and a start."""

import math
from collections.abc import Callable, Hashable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from surfbranch.geometry.founders import is_single, parse_founders
from surfbranch.planning.cases import Case, Location
from surfbranch.planning.chunks import Chunk, Task
from surfbranch.planning.costs import RENEWAL_LIFE, TALLY, assumed_lives, expected_lives
from surfbranch.stages.job import digest
from surfbranch.study.schema import Sampler, Walk
from surfbranch.tables.files import opened
from surfbranch.theory.problem import Problem

# By default a histogram has as many trees as the shards, up to these.
HISTOGRAM_TREES = {"renewal": 100_000, "walk": 5000}
# Its trees are followed for about this many e-foldings, whatever the study's times.
HISTOGRAM_FOLDS = 6
# A tree whose sizes are kept is thinned later, and costs this many of a shard.
TRAJECTORY_COST = 3
# A round aims a little beyond the target, so that it is usually the last; and an error that rests on few trees is not
# extrapolated far.
MARGIN = 1.15
MOST_GROWTH_PER_ROUND = 16


def round_error(file: Path) -> float:
    """The error that a round of a simulation with a target has reached."""
    with opened(file) as (_, facts):
        return float(facts["results"][0]["error"])


class Run:
    """`trees` says how many each of its tasks draws, counting those of a shard as 1."""

    def __init__(self, case: Case, start: str, location: Location, name: str, sampler: Sampler, seed: int) -> None:
        self.case, self.name, self.sampler, self._location, self._chunks = (
            case,
            name,
            sampler,
            location,
            case.point.chunks,
        )
        self.label, self.founders = f"{name}, {case.label}, {start}", parse_founders(case.point.variant.starts[start])
        self.layers = [sampler.catalytic_layer, sampler.absorbing_layer] if isinstance(sampler, Walk) else []
        self._settings = case.exact | case.start(start) | {"sampler": name, "seed": seed, "layers": self.layers}
        self._shards: list[Task] = []
        study, request = case.settings, case.point.study.request
        # A target is set on the mean, so that is always simulated.
        self.request = replace(request, moments=tuple(sorted({1, *request.moments})))
        life = RENEWAL_LIFE if name == "renewal" else case.point.effort.walk_life
        lives = self.lives(case.known)
        self.tree_seconds = lives * life * (1 + study.events) + TALLY * len(study.times)
        self.trees: dict[Task, float] = {}
        # Trees per shard if the model does not grow, and if it does. Only the job may know which.
        self._trees = [sampler.trees_per_shard, sampler.supercritical_trees_per_shard or sampler.trees_per_shard]
        if len(case.regimes) == 1:
            self._trees = [self._trees["supercritical" in case.regimes]] * 2

    @property
    def seconds(self) -> float:
        return self.tree_seconds * sum(self.trees.values())

    def lives(self, problem: Problem | None, share: float = 1.0) -> float:
        """In a tree, up to this share of the last time."""
        case, variant = self.case, self.case.point.variant
        horizon, repeats = (
            share * case.model.diffusivity * case.settings.times[-1],
            max(case.settings.moments, default=1),
        )
        if self.name == "renewal" and is_single(self.founders):
            repeats = 0
        if problem:
            return expected_lives(problem, self.founders, horizon, repeats)
        return assumed_lives(self.founders, horizon, variant.shape.size, repeats, "supercritical" in case.regimes)

    def _task(self, rule: str, settings: dict[str, Any], trees: float, memory: float, group: Hashable = None) -> Task:
        point, (domains, starts, block) = self.case.point, self._location
        costs = trees * self.tree_seconds, point.effort.memory + 400 + memory, point.effort.reserve
        task = Task({"label": self.label, "geometry": point.key, **self._settings, **settings}, *costs)
        self.trees[task] = trees
        return self._chunks.queue(rule, task, (block, self.name, group), domains=domains, starts=starts)

    def _merge(self, rule: str, shards: int) -> Task:
        """Two shards of a simulation never share a chunk. With a target, each is a chunk by itself."""
        times, target = self.case.settings.times, self.sampler.target_error
        settings = {"times": times, "request": asdict(self.request), "trees": self._trees}
        memory, alone = 4e-3 * len(times) * len(self.request.columns), self if target else None
        for n in range(len(self._shards), shards):
            own = settings | {"label": f"{self.label}, {n}", "shard": n}
            self._shards.append(self._task("shard", own, max(self._trees), memory, (n, alone)))
        settings = {"label": self.label, "given": self.case.given, "start": self._settings["start"], "target": target}
        task = Task(settings, memory=300 + memory, needs={"shards": self._shards[:shards]})
        return self._chunks.queue(rule, task, (self._location.block, alone))

    def result(self) -> Task:
        """The task that gives the estimates. With a target error, its shards are known only after `last_round`."""
        sampler = self.sampler
        if sampler.target_error is None:
            return self._merge("merge", sampler.shards)
        self._first = self._merge("round", sampler.shards)
        self._settled = Task(self._first.settings)
        return self._settled

    def settle(self) -> str:
        """Once the first round is in a chunk, name the last one after it. Return that name."""
        words, _, first = self._first.chunk.wildcards["chunk"].rpartition("-")
        name = f"{words}-{digest([first, self.sampler.max_shards])}"
        chunk = Chunk("settled", [self._settled], {"chunk": name})
        self._chunks[chunk.file] = chunk
        return name

    def last_round(self, error_of: Callable[[Chunk], float]) -> Chunk:
        """The merge that meets the target, or that has the most shards allowed. `error_of` may wait for a merge."""
        shards, target, merge = self.sampler.shards, self.sampler.target_error, self._first
        while target and (error := error_of(merge.chunk)) > target and shards < self.sampler.max_shards:
            growth = min(MARGIN * (error / target) ** 2, MOST_GROWTH_PER_ROUND)
            shards = min(math.ceil(shards * growth), self.sampler.max_shards)
            merge = self._merge("round", shards)
            self._chunks.close("shard")
            self._chunks.close("round")
        return merge.chunk

    def trajectories(self) -> Task:
        times, trees = self.case.settings.times, self.sampler.trajectories
        memory = 2e-4 * trees * len(times)
        return self._task("trajectories", {"times": times, "trees": trees}, TRAJECTORY_COST * trees, memory)

    def histogram(self) -> Task:
        trees = self.sampler.histogram_trees or min(HISTOGRAM_TREES[self.name], self.sampler.shards * self._trees[1])
        case, weight = self.case, 1.0
        if problem := case.known:
            lives = expected_lives(problem, self.founders, HISTOGRAM_FOLDS / -problem.lambda0, 1)
            weight = TRAJECTORY_COST * lives / self.lives(problem)
        return self._task("histogram", {"trees": trees}, weight * trees, 4e-5 * trees)
