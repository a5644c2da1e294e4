"""A problem at the resolutions that its results need, in the user's units of time.

No method raises `AccuracyError` for a value: each returns an `Estimate`, in which the others are kept.
"""

import math
from bisect import bisect
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from surfbranch.accuracy.estimate import Estimate, compare, joined, refusal, span_text, square_root, why_missed
from surfbranch.accuracy.sizes import Sized, sized, sized_density, sized_distribution
from surfbranch.arrays import Array, Scaled, plain
from surfbranch.errors import AccuracyError, IllConditioned
from surfbranch.geometry.founders import Founders
from surfbranch.geometry.shape import Start
from surfbranch.theory.curves import Curves, Reading, survival_limit
from surfbranch.theory.extinction import conditional_moments, quantiles
from surfbranch.theory.medium import Demand, Medium, Reaction
from surfbranch.theory.offspring import OffspringLaw
from surfbranch.theory.problem import Problem, nominal_problem
from surfbranch.theory.quantities import quantity_of

# A finer medium gains about a factor 5. So the first is not tried for a value whose error is more than the first of
# these multiples of the tolerance, and likewise the second.
HOPELESS = (20.0, 5.0)
# Twins that agree by chance at one time seldom do so again when it is later by this fraction. After so many mixing
# times their difference only grows, and the step stays as it is.
LATER, SETTLED = 0.4, 10.0
# Times that fail together are halved this often, to keep those that do not cause the failure.
MOST_HALVINGS = 3
# The search for an early quantile moves by at most this factor.
QUANTILE_STEP = 100.0
# Near the critical point, the survival limit is as uncertain as the distance from that point.
LIMIT_SIZE = 1e-3

Twins = tuple[Problem, Problem]


def _has_critical_rate(medium: Medium, decay: float) -> bool:
    try:
        medium.steklov(decay)
    except IllConditioned:
        return False
    return True


class ProbedCurves(Curves):
    """Each curve has three parts: itself, and then from beside its starts, at the same times and at later ones."""

    def __init__(self, problem: Problem, founders: Founders, times: Array, mixing_time: float) -> None:
        later = times + LATER * np.minimum(times, SETTLED * mixing_time)
        super().__init__(problem, founders, np.concatenate([times, times, later]))

    def _later(self, at: Reading, start: Start, times: Array) -> Scaled:
        if isinstance(start, str):
            return at(start, times)
        parts = map(at, (start, self.problem.medium.beside(start)), np.split(times, [len(times) // 3]))
        return Scaled(*map(np.concatenate, zip(*parts, strict=True)))


class Solver:
    """Making one computes nothing. A result depends on its own request alone, not on those before it."""

    def __init__(
        self,
        medium: Medium,
        diffusivity: float,
        offspring: OffspringLaw,
        decay: float,
        ratio: float | None = None,
        qc: float | None = None,
    ) -> None:
        self.medium, self.diffusivity, self.offspring = medium, diffusivity, offspring
        self.decay, self._rate = decay / diffusivity, (ratio, qc)
        self._twins: dict[Medium, Twins] = {}
        self._latest: tuple[Any, dict[tuple[Problem, bytes], Curves]] = (None, {})

    @cached_property
    def problem(self) -> Problem:
        """The problem that says what qc, the ratio and the regime are. Its medium need not resolve that qc."""
        return nominal_problem(self.medium, self.offspring, self.decay, *self._rate)

    def resolved(
        self, founders: Founders = (), time: float = math.inf, source: bool = False, coarse: bool = False
    ) -> Problem:
        """The problem in a medium that resolves its rates, these starts, and all of the user's times from `time` on."""
        return self._posed(self._medium(founders, time, source, lasting=True))[coarse]

    def _medium(
        self, founders: Founders, time: float = math.inf, source: bool = False, lasting: bool = False
    ) -> Medium:
        starts, time = tuple(cohort.start for cohort in founders), self.diffusivity * time or math.inf
        return self.medium.resolving(Demand(self.problem.reaction, time, starts, source, math.inf if lasting else time))

    def modal(self, reacting: bool = True) -> Medium:
        """That which resolves the principal mode, also where a flow makes that harder than the curves."""
        reaction = self.problem.reaction if reacting else Reaction(0.0, 0.0, self.decay)
        return self.medium.resolving(Demand(reaction, eigenvalue="principal"))

    def _posed(self, medium: Medium) -> Twins:
        if medium not in self._twins:
            rates = [(1.0, None) if self.problem.ratio == 1 else self._rate] * 2
            if medium.brief or (rates[0][0] is not None and not _has_critical_rate(medium, self.decay)):
                rates = [(None, twin.qc) for twin in self._posed(self.problem.medium)]
            fine, coarse = (
                self.problem if twin is self.problem.medium else Problem(twin, self.offspring, self.decay, *rate)
                for twin, rate in zip((medium, medium.coarser()), rates, strict=True)
            )
            self._twins[medium] = fine, coarse
        return self._twins[medium]

    def _refine(
        self, medium: Medium, compute: Callable[[Problem], Sized], timed: bool = False
    ) -> tuple[Estimate, float]:
        """Each value from the first of ever finer media in which the twins agree, and the worst error of the others."""

        def attempt(medium: Medium) -> tuple[Estimate, Array]:
            fine, coarse = self._posed(medium)
            estimate, relative = compare(compute(fine), compute(coarse), medium, timed)
            asked = (..., slice(relative.shape[-1] // 3)) if timed and medium.erratic else ...
            return estimate.part(asked), relative[asked]

        best, relative = attempt(medium)
        for hopeless in HOPELESS:
            if not (wanted := best.refused & (relative < hopeless * medium.tolerance)).any():
                break
            try:
                medium = medium.finer()
                better, again = attempt(medium)
            except AccuracyError:
                break
            value, error, note = (np.where(wanted, new, old) for new, old in zip(better[:3], best[:3], strict=True))
            best = Estimate(value, error, note)
            relative = np.where(wanted, again, relative)
        return best, float(relative[best.refused].max(initial=0.0))

    def estimate(
        self,
        name: str,
        compute: Callable[[Problem], Sized],
        founders: Founders = (),
        shape: tuple[int, ...] = (),
        choose: Callable[[], Medium] | None = None,
    ) -> Estimate:
        """A result of this `shape` that has no time. By default its medium resolves the rates and the founders."""
        try:
            estimate, worst = self._refine(choose() if choose else self._medium(founders), compute)
        except AccuracyError as error:
            return refusal(f"{name}: {error}", shape)
        return estimate._replace(
            reasons=(why_missed(name, self.medium.tolerance, worst),) if estimate.refused.any() else ()
        )

    def numbers(
        self,
        name: str,
        compute: Callable[[Problem], Array | float],
        size: Callable[[Problem], Array | float] | Array | float = 0.0,
        founders: Founders = (),
        shape: tuple[int, ...] = (),
        choose: Callable[[], Medium] | None = None,
    ) -> Estimate:
        """Below `size`, a value need be accurate in absolute terms only."""

        def curve(problem: Problem) -> Sized:
            return Sized(plain(compute(problem)), plain(size(problem) if callable(size) else size))

        return self.estimate(name, curve, founders, shape, choose)

    def qc_crit(self) -> Estimate:
        return self.numbers("qc_crit", lambda problem: problem.exactly("qc_crit"), choose=lambda: self.problem.medium)

    def lambda0(self) -> Estimate:
        # Near the critical point its error is a fraction of the neutral eigenvalue, not of itself.
        def size(problem: Problem) -> float:
            return 0.0 if problem.regime == "critical" else problem.neutral_rate

        return self.numbers("lambda0", lambda problem: problem.exactly("lambda0"), size, choose=self.modal)

    def extinction_moments(self, orders: Array, founders: Founders) -> Estimate:
        """The moments of the extinction time, given that it is finite."""
        compute = partial(conditional_moments, founders=founders, orders=orders)
        estimate = self.numbers("the extinction time's moments", compute, 0.0, founders, orders.shape)
        return estimate.times(self.diffusivity**-orders)

    def extinction_quantiles(self, levels: Array, founders: Founders) -> Estimate:
        """A quantile is a time, and so is sought in ever finer media until one resolves it."""
        name, parts = "the extinction time's quantiles", []
        pending, time = np.arange(len(levels)), math.inf
        while len(pending):
            compute = partial(quantiles, founders=founders, levels=levels[pending])
            choose = partial(self._medium, founders, time, lasting=True)
            estimate = self.numbers(name, compute, shape=pending.shape, choose=choose)
            try:
                unchecked = compute(self.resolved(founders, time)) if estimate.refused.any() else estimate.value
                found = unchecked / self.diffusivity
                keys = [self._or_reason(founders, min(one, time), lasting=True) for one in found.tolist()]
                early = np.array([key is not choose() for key in keys])
            except AccuracyError:
                early = np.zeros(len(pending), dtype=bool)
            parts.append((pending[~early], estimate.part(~early)))
            if early.any():
                # A medium that does not resolve a time may put it far too early.
                time = max(found[early].max(), min(time, self.medium.mixing_time / self.diffusivity) / QUANTILE_STEP)
            pending = pending[early]
        return joined(parts, levels.shape).times(1 / self.diffusivity)

    def survival_limit(self, founders: Founders) -> Estimate:
        def compute(problem: Problem) -> Sized:
            return Sized(survival_limit(problem, founders), plain(LIMIT_SIZE))

        return self.estimate("survival_limit", compute, founders).clipped(0, 1)

    def _or_reason(self, founders: Founders, time: float, source: bool = False, lasting: bool = False) -> Medium | str:
        try:
            return self._medium(founders, time, source, lasting)
        except AccuracyError as error:
            return str(error)

    def _by_medium(self, founders: Founders, times: Array, source: bool) -> dict[Medium | str, Array]:
        """The positions of the times that each medium serves. Those that none does are listed under the reason."""
        ascending = np.argsort(np.where(times > 0, times, math.inf), kind="stable")
        medium_at = cache(lambda rank: self._or_reason(founders, float(times[ascending[rank]]), source))
        groups: dict[Medium | str, Array] = {}
        first = 0
        while first < len(times):
            # Each medium serves one range of times.
            medium = medium_at(first)
            stop = bisect(range(len(times)), False, first, key=lambda rank: medium_at(rank) != medium)
            groups[medium] = np.sort(np.append(groups.get(medium, ascending[:0]), ascending[first:stop]))
            first = stop
        return groups

    def _timed(
        self,
        name: str,
        founders: Founders,
        times: Array,
        compute: Callable[[Curves], Sized],
        rows: tuple[int, ...] = (),
        source: bool = False,
    ) -> Estimate:
        """A result of shape (*rows, len(times)). Each time goes to the coarsest medium that resolves it."""
        if self._latest[0] != (founders, times.tobytes()):
            self._latest = (founders, times.tobytes()), {}
        known = self._latest[1]

        def solve(own: Array, problem: Problem) -> Sized:
            if (key := (problem, own.tobytes())) not in known:
                given = problem, founders, self.diffusivity * own
                known[key] = ProbedCurves(*given, self.medium.mixing_time) if problem.medium.erratic else Curves(*given)
            return compute(known[key])

        parts: list[tuple[Array, Estimate]] = []
        causes: dict[str, list[float]] = {}
        missed: list[float] = []
        worst = 0.0
        pending = [(medium, chosen, 0) for medium, chosen in self._by_medium(founders, times, source).items()]
        while pending:
            medium, chosen, halvings = pending.pop()
            own = times[chosen]
            try:
                if isinstance(medium, str):
                    raise AccuracyError(medium)
                estimate, error = self._refine(medium, partial(solve, own), timed=True)
            except AccuracyError as cause:
                if halvings < MOST_HALVINGS and len(chosen) > 1:
                    pending += [(medium, half, halvings + 1) for half in np.array_split(chosen[np.argsort(own)], 2)]
                else:
                    causes.setdefault(str(cause), []).extend(own)
                continue
            parts.append((chosen, estimate))
            missed, worst = [*missed, *own[estimate.refused.reshape(-1, len(own)).any(axis=0)]], max(worst, error)
        reasons = [f"{name} at {span_text(np.array(own))}: {cause}" for cause, own in causes.items()]
        reasons += [why_missed(name, self.medium.tolerance, worst, np.array(missed))] if missed else []
        return joined(parts, (*rows, len(times)))._replace(reasons=tuple(reasons))

    def curve(self, name: str, index: Any, founders: Founders, times: Array) -> Estimate:
        """A quantity by its name in the tables. `index` is s, k or a region. If it has a total, times may be inf."""
        quantity, finite = quantity_of(name), np.isfinite(times)
        arguments = [index] if index is not None else name.split(":", 1)[1:]

        def compute(curves: Curves) -> Sized:
            return sized(curves, quantity.name, *arguments)

        estimate = self._timed(name, founders, times[finite], compute, source=quantity.source)
        if not finite.all():
            total = self.estimate(name, lambda problem: compute(Curves(problem, founders, times[~finite])), founders)
            estimate = joined([(np.flatnonzero(finite), estimate), (np.flatnonzero(~finite), total)], times.shape)
        if quantity.squared and not estimate.refused.all():
            estimate = square_root(estimate)
            # The exponents of the two moments cancel, but their rounding errors do not.
            rounding = 1e-15 * abs(self.problem.lambda0) * self.diffusivity * times
            estimate = estimate._replace(error=estimate.error + rounding * np.nan_to_num(estimate.value, posinf=0))
        return estimate.times(self.diffusivity**quantity.per_time).clipped(0, quantity.most)

    def density(self, points: Array, founders: Founders, times: Array) -> Estimate:
        """With shape (len(times), len(points))."""
        compute = partial(sized_density, points=points)
        value, error, note, reasons = self._timed("density", founders, times, compute, (len(points),), source=True)
        return Estimate(value.T, error.T, note.T, reasons)

    def distribution(self, k_max: int, founders: Founders, times: Array) -> Estimate:
        """Q_0 to Q_k_max and then the mass beyond k_max, along the first axis."""
        compute = partial(sized_distribution, k_max=k_max)
        return self._timed("distribution", founders, times, compute, (k_max + 2,)).clipped(0, 1)
