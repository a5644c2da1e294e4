"""The jobs of one simulation: a sampler, a model and a start."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from surfbranch.domains.domain import UNUSED_BY_SAMPLER
from surfbranch.geometry.founders import is_single, parse_founders
from surfbranch.planning.cases import Case
from surfbranch.planning.costs import RENEWAL_LIFE, TALLY, assumed_lives, expected_lives
from surfbranch.planning.orders import Order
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


def round_error(root: Path, merge: Order) -> float:
    """The error that a round of a simulation with a target has reached."""
    with opened(root / merge.rows) as (_, facts):
        return float(facts["error"])


class Run:
    """`trees` says how many each of its orders draws, by name, counting those of a shard as 1."""

    def __init__(self, case: Case, founders: str, name: str, sampler: Sampler, seed: int) -> None:
        self.case, self.name, self.sampler, self._book = case, name, sampler, case.site.book
        self.label, self.founders = f"{name}, {case.label}, {founders}", parse_founders(founders)
        self._settings: dict[str, Any] = case.model | {"start": founders, "sampler": name, "seed": seed}
        self.layers = [sampler.catalytic_layer, sampler.absorbing_layer] if isinstance(sampler, Walk) else []
        if self.layers:
            self._settings["layers"] = self.layers
        self._kernels, study = case.kernels(founders), case.settings
        # A target is set on the mean, so that is always simulated.
        self.request: list[Any] = [study.generating, study.probabilities, sorted({1, *study.moments}), study.thresholds]
        self.request += [case.site.study.walls] * study.events
        life = RENEWAL_LIFE if name == "renewal" else case.site.effort.walk_life
        lives = self.lives(case.problem if case.site.domain.analytic else None)
        self.tree_seconds = lives * life * (1 + study.events) + TALLY * len(study.times)
        self.trees: dict[str, float] = {}
        # Trees per shard if the model does not grow, and if it does. Only the job may know which.
        self._trees = [sampler.trees_per_shard, sampler.supercritical_trees_per_shard or sampler.trees_per_shard]
        if len(case.regimes) == 1:
            self._trees = [self._trees["supercritical" in case.regimes]] * 2

    @property
    def seconds(self) -> float:
        return self.tree_seconds * sum(self.trees.values())

    def lives(self, problem: Problem | None, share: float = 1.0) -> float:
        """In a tree, up to this share of the last time."""
        case, variant = self.case, self.case.site.variant
        horizon, repeats = share * variant.diffusivity * case.settings.times[-1], max(case.settings.moments, default=1)
        if self.name == "renewal" and is_single(self.founders):
            repeats = 0
        if problem:
            return expected_lives(problem, self.founders, horizon, repeats)
        return assumed_lives(self.founders, horizon, variant.shape.size, repeats, "supercritical" in case.regimes)

    def _add(self, kind: str, label: str, settings: dict[str, Any], trees: float, memory: float) -> Order:
        # The walk needs only the modes, but a histogram is scaled by the mean from its start.
        known = self._kernels if self.name == "renewal" or kind == "histogram" else self.case.modal
        costs = {"seconds": trees * self.tree_seconds, "memory": 400 + memory, "unused": UNUSED_BY_SAMPLER[self.name]}
        order = self.case.site.add(kind, label, self._settings | settings, known, **costs)
        self.trees[order.name] = trees
        return order

    def _merge(self, kind: str, shards: int) -> Order:
        study, request = self.case.settings, self.request
        settings = {"times": study.times, "request": request, "trees": self._trees}
        memory = 4e-3 * len(study.times) * (2 + sum(map(len, request)))
        paths = [
            self._add("shard", f"{self.label}, {n}", settings | {"shard": n}, max(self._trees), memory).arrays
            for n in range(shards)
        ]
        return self._book.add(kind, self.label, {}, {"shards": paths}, memory=300 + memory)

    def result(self) -> Order:
        """The job that gives the estimates. With a target error, its inputs are known only after `last_round`."""
        sampler = self.sampler
        if sampler.target_error is None:
            return self._merge("merge", sampler.shards)
        first = self._merge("round", sampler.shards).name
        return self._book.add("settled", self.label, {"from": first, "to": [sampler.target_error, sampler.max_shards]})

    def last_round(self, error_of: Callable[[Order], float]) -> Order:
        """The merge that meets the target, or that has the most shards allowed. `error_of` may wait for a merge."""
        shards, target = self.sampler.shards, self.sampler.target_error
        merge = self._merge("round", shards)
        while target and (error := error_of(merge)) > target and shards < self.sampler.max_shards:
            growth = min(MARGIN * (error / target) ** 2, MOST_GROWTH_PER_ROUND)
            shards = min(math.ceil(shards * growth), self.sampler.max_shards)
            merge = self._merge("round", shards)
        return merge

    def trajectories(self) -> Order:
        times, trees = self.case.settings.times, self.sampler.trajectories
        return self._add(
            "trajectories",
            self.label,
            {"times": times, "trees": trees},
            TRAJECTORY_COST * trees,
            2e-4 * trees * len(times),
        )

    def histogram(self) -> Order:
        trees = self.sampler.histogram_trees or min(HISTOGRAM_TREES[self.name], self.sampler.shards * self._trees[1])
        case, weight = self.case, 1.0
        if case.site.domain.analytic:
            lives = expected_lives(case.problem, self.founders, HISTOGRAM_FOLDS / -case.problem.lambda0, 1)
            weight = TRAJECTORY_COST * lives / self.lives(case.problem)
        return self._add("histogram", self.label, {"trees": trees}, weight * trees, 4e-5 * trees)
