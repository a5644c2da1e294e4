"""Short trials on this machine, with which `surfbranch check` corrects the estimates of a plan."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from surfbranch.domains import domain_of
from surfbranch.domains.domain import SAMPLERS, Effort
from surfbranch.errors import AccuracyError, InputError
from surfbranch.geometry.founders import parse_founders
from surfbranch.geometry.starts import default_start
from surfbranch.planning.cases import Case, SweepPoint
from surfbranch.planning.plan import Plan
from surfbranch.planning.simulations import Run
from surfbranch.theory.curves import Curves
from surfbranch.theory.medium import Demand
from surfbranch.theory.quantities import QUANTITIES

if TYPE_CHECKING:
    from surfbranch.montecarlo.simulation import Simulation

# A first preparation this short was mostly the loading of code, and is timed again.
LOADING_SECONDS = 6.0
# Where the modes are known, theory says what trees cost. Below this many seconds it is not worth compiling to check.
TRUSTED_SECONDS = 300.0
# Trials for each sampler, and the seconds for which one draws trees.
MOST_TRIALS, TRIAL_SECONDS = 3, 0.5
# A tree cannot be interrupted. So trees are followed for these shares of the time in turn, while at least FEWEST_TREES
# of them are expected to fit into LONGEST_TRIAL seconds.
SHARES = [4.0**-n for n in range(6, -1, -1)]
FEWEST_TREES, LONGEST_TRIAL = 32, 3.0


def _timed(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _prepare(case: Case) -> float:
    """The seconds that its domain takes. The domain keeps the result."""
    point = case.point
    seconds = _timed(point.domain.prepare_kernels)
    if seconds < LOADING_SECONDS:
        seconds = _timed(domain_of(point.variant.shape, point.domain.options).prepare_kernels)
    return seconds


def _solution(case: Case) -> float:
    """From the survival probability at the last time, which takes half of the work for both resolutions."""
    last = np.array([case.model.diffusivity * case.settings.times[-1]])
    return (
        2
        * _timed(Curves(case.problem, parse_founders(default_start(case.point.variant.shape)), last).survival)
        / QUANTITIES["survival"].solutions(None)
    )


def _finer_models(cases: Sequence[Case]) -> int:
    """How many more the early times and the fastest rate call for. Values that miss the tolerance may add some."""
    case, media = cases[-1], set()
    for t in case.model.diffusivity * np.array([t for t in case.settings.times if t > 0]):
        with suppress(AccuracyError):
            media.add(case.point.domain.medium.resolving(Demand(case.problem.reaction, t, (), False, t)))
    return len(media - {case.point.domain.medium})


def _tree_seconds(simulation: "Simulation", fewest: int, seconds: float) -> float:
    """Per tree, in the last of ever larger batches."""
    simulation.run(0, 0)
    first, size, spent = 0, 1, 0.0
    while True:
        spent += (latest := _timed(partial(simulation.run, first, first + size)))
        if spent > LONGEST_TRIAL or (first + size >= fewest and spent > seconds):
            # Few trees vary more than the cost of a batch matters.
            return latest / size if size > FEWEST_TREES else spent / (first + size)
        first, size = first + size, min(3 * size, math.ceil(size * LONGEST_TRIAL / 2 / max(latest, 1e-6)))


def trial(run: Run) -> tuple[float, float]:
    """The seconds that it takes to set up a simulation, and to draw a tree."""
    # These load numba, which most checks do without.
    from surfbranch.domains.simulating import make_sampler
    from surfbranch.montecarlo.simulation import Simulation

    computation, times = run.case.computation, np.array(run.case.settings.times)
    problem, solved, model = computation.simulated, computation.problem, (run.case.model.diffusivity, run.founders)
    make = partial(make_sampler, computation.domain, problem.qc, *model, times, run.name, run.layers)
    (sampler, fates, lives_of), setting_up = make(), _timed(make)
    for share, following in zip(SHARES, [*SHARES[1:], math.inf], strict=True):
        simulation = Simulation(sampler, problem, *model, share * times, run.request, 0, fates, lives_of)
        lives = run.lives(solved, share)
        if share == 1:
            break
        if FEWEST_TREES * _tree_seconds(simulation, 4, 0) * run.lives(solved, following) / lives > LONGEST_TRIAL:
            break
    return setting_up, _tree_seconds(simulation, FEWEST_TREES, TRIAL_SECONDS) * run.lives(solved) / lives


def _alike(runs: Sequence[Run]) -> Iterator[list[Run]]:
    """Groups of neighbours in cost, with about equal shares of it."""
    if len(runs) <= MOST_TRIALS:
        yield from ([run] for run in runs)
        return
    total, reached, groups = sum(run.seconds for run in runs), 0.0, defaultdict(list)
    for run in sorted(runs, key=lambda run: run.seconds):
        groups[int(MOST_TRIALS * (reached + run.seconds / 2) / total)].append(run)
        reached += run.seconds
    yield from groups.values()


class Pilots:
    """`prepare` must see a domain before anything else solves it."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._efforts: dict[SweepPoint, Effort] = {}
        self._finer: dict[SweepPoint, int] = {}

    def prepare(self, point: SweepPoint) -> None:
        cases = [case for case in self._plan.cases if case.point is point]
        if not (point.domain.analytic or point.domain.missing):
            with suppress(AccuracyError):
                preparation, solution = _prepare(cases[0]), _solution(cases[len(cases) // 2])
                self._efforts[point] = point.effort._replace(preparation=preparation, solution=solution)
                self._finer[point] = _finer_models(cases)

    def correct(self) -> None:
        """Give the plan's tasks better seconds. A domain that was not timed counts like the last that was."""
        timed, like = None, {}
        for point in self._plan.points:
            if timed := point if point in self._efforts else timed:
                like[point.key] = timed
        for chunk in self._plan.chunks.values():
            for task in chunk.tasks:
                if task.work and any(task.work) and (timed := like.get(task.settings["geometry"])):
                    finer = self._finer.get(timed, 0) * (chunk.rule == "neutral")
                    task.seconds = task.work.seconds(self._efforts[timed]) + finer * self._efforts[timed].preparation
        for sampler in SAMPLERS:
            runs = [run for run in self._plan.runs if run.name == sampler]
            if self._plan.points[0].domain.analytic and sum(run.seconds for run in runs) < TRUSTED_SECONDS:
                continue
            for group in _alike(runs):
                # The run itself will say why a simulation cannot be done.
                with suppress(AccuracyError, InputError):
                    setting_up, tree = trial(tried := group[len(group) // 2])
                    for run in group:
                        each = run.tree_seconds * tree / tried.tree_seconds
                        for task, trees in run.trees.items():
                            task.seconds = setting_up + trees * each
