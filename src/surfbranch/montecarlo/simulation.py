"""One simulation: a sampler, a model and a request, from which any range of trees can be drawn."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.founders import Founders, founders_label, is_single
from surfbranch.montecarlo.durations import Lifetime
from surfbranch.montecarlo.estimates.events import Events
from surfbranch.montecarlo.estimates.spines import Spines
from surfbranch.montecarlo.estimates.statistics import Sums
from surfbranch.montecarlo.estimates.tilting import make_spines, no_spines
from surfbranch.montecarlo.forest import score_trees, trace_trees
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.streams import stream_key
from surfbranch.montecarlo.trees.clock import Workspace, make_clock, make_workspace
from surfbranch.montecarlo.trees.control import MOST_DECAY, Unsolved, plan_control
from surfbranch.montecarlo.trees.particles import Branching
from surfbranch.montecarlo.trees.splitting import Importance
from surfbranch.montecarlo.trees.tally import BATCHES, DENSITY, POWERS, Tally
from surfbranch.montecarlo.trees.thinning import Thinning, make_slices
from surfbranch.theory.problem import Problem
from surfbranch.theory.quantities import Request, tail_of

FIRST_ROWS = 2**11
MOST_ROWS = 2**22
# G_s of a growing tree needs its size up to where s^N < exp(-38). If that exceeds this ceiling, G_s is left out.
MOST_CEILING = 50_000
# A tree's importance is this power of its chance to matter, which keeps the cubes of its scores small. The chance that
# a line ends is taken to lie within these bounds, whatever the solver says.
CAUTION, DYING = 0.6, (0.25, 1 - 1e-6)
# Sample trajectories are thinned this many times less than the estimates are, so that they show the tree itself.
TRAJECTORY_CAP = 16
# Trees are drawn in this many chunks, whatever the number of threads, so that even rounding does not depend on it.
CHUNKS = 64
# A thread that waits for a lock does not hear of every signal, so it wakes this often.
WAKING_SECONDS = 0.1


class Simulation:
    """`times` are sorted, distinct and in the user's units. `fates` names the wall of each of the sampler's fates.

    `lives` are those of a particle born on the wall and of the first founder, if the sampler knows them.
    """

    def __init__(
        self,
        sampler: Sampler,
        problem: Problem | Unsolved,
        diffusivity: float,
        founders: Founders,
        times: Array,
        request: Request,
        seed: int,
        fates: Sequence[str] = (),
        lives: Sequence[Lifetime] = (),
    ) -> None:
        censuses = diffusivity * times
        self.request, self.control = request, plan_control(problem, censuses)
        control, law = self.control, problem.offspring.probabilities
        self._litter = np.array([len(law) - 1 if problem.branches else 1])
        branching = Branching(
            problem.decay,
            len(law) - 1 if law[-1] == 1 else -1,
            np.append(np.cumsum(law[:-1]), 1.0),
            np.array([float(cohort.number) for cohort in founders]),
            np.array([cohort.poisson for cohort in founders]),
            control.horizon,
        )
        # The rate is rounded so that a last bit, which may differ between machines, does not change the trees.
        stream = stream_key(seed, type(sampler).__name__, f"{problem.qc:.9e}", founders_label(founders))
        clock, slices = make_clock(censuses, control.horizon), make_slices(control.stops, censuses)
        self._halt = np.zeros(1, np.uint8)
        self._setting = (sampler._replace(halt=self._halt.ctypes.data), branching, clock, slices, stream)
        with np.errstate(divide="ignore"):
            log_s = np.log(np.array(request.values_of_s, dtype=float))
            ceilings = np.where(log_s < 0, np.ceil(-38 / log_s), 0)
        self._spines = self._make_spines(problem, founders, censuses, lives)
        spined = self._spines is not None and len(self._spines.shares) > 0
        boost = self._make_boost(censuses)
        probabilities, moments = (
            np.array([k for k in ks if k], dtype=np.int64) for ks in (request.probabilities, request.moments)
        )
        self._tally = Tally(log_s, probabilities, moments, control.windows, boost, control.growth, spined)
        self._importance = self._make_importance(log_s[(ceilings > 0) & (ceilings <= MOST_CEILING)], bool(lives))
        self._units = self._make_units(censuses, diffusivity, spined) / boost
        self._events = self._make_events(fates) if request.walls else None
        if control.growth:
            self._units[:, DENSITY + 1 + np.flatnonzero(ceilings > MOST_CEILING)] = np.nan

    def _make_spines(
        self, problem: Problem | Unsolved, founders: Founders, censuses: Array, lives: Sequence[Lifetime]
    ) -> Spines | None:
        """None if trees may have to be thinned instead."""
        if lives and isinstance(problem, Problem) and problem.branches and is_single(founders):
            with suppress(AccuracyError):
                if spines := make_spines(lives, problem, self.control, censuses, self.request.moments):
                    return spines
        return no_spines() if lives and not (self.control.growth and self.request.moments) else None

    def _make_importance(self, log_s: Array, cheap: bool) -> Importance:
        """Cloning the small trees of a critical model doubles the lives, and so is done only where they are `cheap`."""
        control = self.control
        period, doubling = (math.log(2) / rate if rate else math.inf for rate in (control.decay, control.growth))
        dying = -CAUTION * math.log2(np.clip(control.dying, *DYING))
        fading = -CAUTION * float(log_s.max(initial=-1e3)) / math.log(2)
        largest = max(self.request.probabilities, default=0)
        spread = control.spread if cheap and largest and control.spread * control.horizon > 16 * largest else 0.0
        period, doubling, dying, fading, spread = (float(f"{x:.9e}") for x in (period, doubling, dying, fading, spread))
        return Importance(period, doubling, dying, fading, 2 * largest + 2, spread)

    def _make_boost(self, censuses: Array) -> Array:
        tails = [tail_of(*column) for column in self.request.columns]
        rare = [bool(tail and (tail.dying or not self.control.growth)) for tail in tails]
        return np.exp(np.outer(np.minimum(self.control.decay * censuses, MOST_DECAY), rare))

    def _make_events(self, fates: Sequence[str]) -> Events:
        control, walls = self.control, self.request.walls
        first = self.request.columns.index((f"events:{walls[0]}", None))
        columns = np.array([first + walls.index(wall) if wall in walls else -1 for wall in fates])
        return Events(columns, first, first + len(walls), control.growth, float(control.cap), control.stops[-1])

    def _make_units(self, censuses: Array, diffusivity: float, spined: bool) -> Array:
        control = self.control
        units = np.ones((len(censuses), len(self.request.columns)))
        for column, (quantity, index) in enumerate(self.request.columns):
            if quantity.startswith("events:"):
                units[:, column] = np.where(censuses <= control.stops[-1], 1.0, np.nan)
            if quantity == "moment" and control.growth:
                exponent = (index or 0) * control.growth * censuses
                followed = ((censuses <= control.stops[-1]) | spined) & (exponent < MOST_DECAY)
                units[:, column] = np.exp(np.where(followed, exponent, np.nan))
        units[:, DENSITY] *= diffusivity / (2 * np.where(control.windows > 0, control.windows, np.nan))
        return units

    def _with_room(self, first: int, stop: int, run: Callable[[Workspace, int], int]) -> None:
        """Run the trees in a workspace that grows whenever one does not fit. That tree then starts again."""
        rows = FIRST_ROWS
        while (first := run(make_workspace(self._setting[0], self._setting[2], rows), first)) < stop:
            if self._halt[0]:
                raise CancelledError
            rows *= 4 if rows < MOST_ROWS // 2 else 2
            if rows > MOST_ROWS:
                raise AccuracyError(f"a tree has over {MOST_ROWS // 4} particles at once; shorten the simulated time")

    def _chunk(self, first: int, stop: int) -> Sums:
        size, control, request = self._units.size, self.control, self.request
        powers = np.zeros((BATCHES, POWERS, size))
        thinning = None
        if self._spines is None:
            repeats = max(request.moments, default=0) if control.growth else 0
            thinning = Thinning(control.cap, np.zeros((repeats, len(self._units))), np.zeros(repeats + 1))
        thresholds = np.array(request.thresholds, dtype=np.int64) if request.thresholds else None

        def run(work: Workspace, tree: int) -> int:
            extras = (
                self._tally,
                self._importance,
                thinning,
                self._spines,
                thresholds,
                self._events,
                np.zeros(size),
                powers,
            )
            return int(score_trees(self._setting, work, tree, stop, *extras))

        self._with_room(first, stop, run)
        trees = -((np.arange(BATCHES) - stop) // BATCHES) + (np.arange(BATCHES) - first) // BATCHES
        return Sums(trees, powers.reshape(BATCHES, POWERS, *self._units.shape), self._units, self._litter)

    def run(self, first: int, stop: int, threads: int = 1, progress: Callable[[int], None] | None = None) -> Sums:
        """The sums over the trees numbered from `first` up to `stop`. `progress` hears how many are done.

        A failure, or Ctrl-C, ends the simulation for good.
        """
        chunks = max(1, min(CHUNKS, math.ceil((stop - first) / BATCHES)))
        ranges = list(pairwise(first + (stop - first) * n // chunks for n in range(chunks + 1)))
        pool, total = ThreadPoolExecutor(threads), None
        try:
            futures = [pool.submit(self._chunk, *trees) for trees in ranges]
            for _, end in ranges:
                while not futures[0].done():
                    with suppress(TimeoutError):
                        futures[0].exception(WAKING_SECONDS)
                sums = futures.pop(0).result()
                total = sums if total is None else total.merge(sums)
                if progress:
                    progress(end - first)
        except BaseException:
            self._halt[0] = 1
            raise
        finally:
            # A thread that is compiling cannot be halted, and is left to finish that.
            pool.shutdown(wait=False, cancel_futures=True)
        assert total is not None
        return total

    def trajectories(self, first: int, stop: int) -> Array:
        """N(t) of each tree, estimated by thinning once it is large; NaN where growth is no longer followed."""
        sizes = np.zeros((max(stop - first, 0), len(self._units)))
        cap = min(TRAJECTORY_CAP * self.control.cap, MOST_ROWS // 16) if self.control.growth else self.control.cap
        if stop > first:
            self._with_room(first, stop, lambda work, tree: trace_trees(self._setting, work, tree, stop, cap, sizes))
        sizes[:, self._setting[3].first[-1] :] = np.nan
        return sizes
