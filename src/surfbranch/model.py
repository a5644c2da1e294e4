"""The Python interface."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surfbranch.accuracy.results import (
    critical_results,
    curve_results,
    extinction_results,
    mode_results,
)
from surfbranch.accuracy.solver import Solver
from surfbranch.arguments import checked_key, checked_request, usable_cores, values_of
from surfbranch.arrays import Array
from surfbranch.checks import checked_number, checked_real, checked_times, checked_whole, distinct_times
from surfbranch.computation import Computation
from surfbranch.domains.absorption import balance
from surfbranch.domains.domain import SAMPLERS
from surfbranch.domains.pixelation import Pixelation, pixelation
from surfbranch.errors import InputError, InputWarning
from surfbranch.geometry.founders import Founders, FoundersLike, founders_label, locate_founders
from surfbranch.geometry.shape import Shape, checked_wall, reacting_walls
from surfbranch.geometry.starts import default_start, locate_point
from surfbranch.inverse.family import KEPT, Family
from surfbranch.longtime.law_rows import law_results
from surfbranch.longtime.laws import LongTime
from surfbranch.longtime.limit_rows import limit_rows
from surfbranch.montecarlo.estimates.statistics import means
from surfbranch.specification import Specification
from surfbranch.tables.reading import solved_frame
from surfbranch.theory.medium import Representation
from surfbranch.theory.problem import NEEDS_NO_RATE, why_no_critical_rate
from surfbranch.theory.quantities import MOST_MOMENT, MOST_PROBABILITY, MOST_TREES, Request

if TYPE_CHECKING:
    import pandas

# By default, a particle starts on the catalytic wall, or uniformly if there is none.
StartGiven = FoundersLike | None


@lru_cache(maxsize=4)
def shared_arrays(shape: Shape, tolerance: float | None) -> dict[str, Array]:
    """Models of one shape share its kernels, which makes a sweep cheap. They share nothing that can change."""
    return {}


class Model:
    """Particles that diffuse in `domain`, die on its absorbing walls and split on its catalytic ones."""

    def __init__(
        self,
        domain: Shape,
        *,
        ratio: float | None = None,
        qc: float | None = None,
        diffusivity: float = 1.0,
        offspring: Mapping[int, float] | None = None,
        decay: float = 0.0,
        tolerance: float | None = None,
        representation: Representation = "auto",
        step: float | None = None,
        potential: str | float | None = None,
        diffusivity_factor: str | float | None = None,
        flow: Sequence[str | float] | Mapping[str, str | float] | str | float | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        if not hasattr(domain, "locate"):
            raise InputError(f"{domain!r} is not a domain; use Interval, Annulus, Shell, Composite or Mesh")
        given = {name: value for name, value in locals().items() if name != "self"}
        if not domain.catalysed:
            if ratio or qc:
                raise InputError(NEEDS_NO_RATE)
            given |= {"ratio": None, "qc": 0.0}
        if (given["ratio"] is None) == (given["qc"] is None):
            raise InputError("give either ratio (qc over its critical value) or qc, and not both")
        unset = [name for name in ("offspring", "parameters") if given[name] is None]
        self._model = model = Specification(**{name: given[name] for name in given.keys() - unset})
        shape, self._shape = model.shape, domain
        for text in shape.warnings[len(domain.warnings) :]:
            warnings.warn(text, InputWarning, stacklevel=2)
        if model.ratio is not None and (reason := why_no_critical_rate(shape, model.law, model.decay)):
            raise InputError(f"ratio: {reason}; give the absolute rate qc instead")
        self._computation = Computation(model, shared_arrays(shape, model.tolerance))
        self._domain = self._computation.domain

    @property
    def _solver(self) -> Solver:
        if self._domain.missing:
            raise InputError(self._domain.missing)
        return self._computation.solver

    @cached_property
    def _pixelation(self) -> Pixelation:
        return pixelation(self._domain, self._solver)

    def _warn_of_pixels(self) -> None:
        for text in self._pixelation.warnings:
            warnings.warn(text, InputWarning, stacklevel=3)

    def __repr__(self) -> str:
        return f"Model({self._shape!r}, {', '.join(f'{k}={v!r}' for k, v in self._model.arguments.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        """A model reaches another process as its arguments, without its solutions."""
        return partial(Model, **self._model.arguments), (self._shape,)

    @property
    def qc(self) -> float:
        return self._solver.problem.qc if self._model.qc is None else self._model.qc

    @property
    def qc_crit(self) -> float:
        """The catalytic rate at which the mean population levels off; inf if there is none."""
        self._warn_of_pixels()
        return float(self._solver.qc_crit().required().value)

    @property
    def lambda0(self) -> float:
        """The mean population behaves like exp(-D lambda0 t)."""
        self._warn_of_pixels()
        return float(self._solver.lambda0().required().value)

    def survival(self, times: ArrayLike, start: StartGiven = None) -> Array:
        """The probability that any particle is alive."""
        return self._curve("survival", None, times, start)

    def generating(self, s: float, times: ArrayLike, start: StartGiven = None) -> Array:
        """G_s, the mean of s^N, for s from 0 to 1."""
        return self._curve("generating", checked_number("s", s, most=1), times, start)

    def probability(self, k: int, times: ArrayLike, start: StartGiven = None) -> Array:
        """Q_k, the probability of exactly k particles."""
        return self._curve("probability", checked_whole("k", k, 0, MOST_PROBABILITY), times, start)

    def moment(self, k: int, times: ArrayLike, start: StartGiven = None) -> Array:
        """N_k, the mean of N^k."""
        return self._curve("moment", checked_whole("k", k, 1, MOST_MOMENT), times, start)

    def extinction_density(self, times: ArrayLike, start: StartGiven = None) -> Array:
        """J_0, the probability density of the time at which the last particle dies."""
        return self._curve("extinction_density", None, times, start)

    def survival_limit(self, start: StartGiven = None) -> float:
        """The probability that the population never dies out."""
        return float(self._solver.survival_limit(self._founders(start)).required().value)

    def distribution(self, t: ArrayLike, k_max: int, start: StartGiven = None) -> Array:
        """Q_0 to Q_k_max, along the last axis. What they lack of 1 is the mass beyond k_max."""
        founders, times = self._founders(start), checked_times(t)
        estimate = self._solver.distribution(
            checked_whole("k_max", k_max, 0, MOST_PROBABILITY), founders, times.ravel()
        )
        return estimate.required().value[:-1].T.reshape(*times.shape, -1)

    def extinction_moment(self, k: int, start: StartGiven = None) -> float:
        """The mean of T^k, for the extinction time T, given that T is finite. It is inf at criticality."""
        orders = np.array([float(checked_whole("k", k, 1, MOST_MOMENT))])
        return float(self._solver.extinction_moments(orders, self._founders(start)).required().value[0])

    def extinction_quantile(self, levels: ArrayLike, start: StartGiven = None) -> Array:
        """The times by which the population has died out with these probabilities; inf where it never has."""
        flat = np.array([checked_number("levels", level, positive=True, most=1 - 1e-15) for level in np.ravel(levels)])
        return (
            self._solver.extinction_quantiles(flat, self._founders(start))
            .required()
            .value.reshape(np.shape(levels))[()]
        )

    def limit_laws(self, k_max: int = 100, start: StartGiven = None) -> "pandas.DataFrame":
        """The limit laws of this regime, in a table laid out like scalars.parquet."""
        founders = self._founders(start)
        laws = limit_rows(LongTime(self._solver, founders), checked_whole("k_max", k_max, 1, MOST_PROBABILITY))
        return solved_frame((laws, self._labels(founders)))

    def density(self, points: ArrayLike, times: ArrayLike, start: StartGiven = None) -> Array:
        """P-, the mean number of particles per unit volume, at a list of radii or points (the last axis)."""
        shape, times = self._domain.shape, checked_times(times, positive=True)
        located = np.array([locate_point(shape, point) for point in np.atleast_1d(points)])
        estimate = self._solver.density(located, self._founders(start), times.ravel())
        return values_of("density", estimate, (*times.shape, -1))

    def count(self, region: Any, times: ArrayLike, start: StartGiven = None) -> Array:
        """The mean number of particles between two radii, or in a circle, polygon, sphere or box."""
        region, times = self._domain.shape.region(region), checked_times(times, positive=True)
        return values_of(
            "count", self._solver.curve("count", region, self._founders(start), times.ravel()), times.shape
        )

    def events(self, wall: str | int, times: ArrayLike, start: StartGiven = None) -> Array:
        """The mean number of deaths or splittings on a wall, up to times that may be inf."""
        times = checked_times(times, endless=True)
        estimate = self._solver.curve(
            f"events:{checked_wall(self._shape, wall)}", None, self._founders(start), times.ravel()
        )
        return values_of("events", estimate, times.shape)

    def balancing_qa(self) -> float | None:
        """The rate on the absorbing walls at which this qc is critical, or None if no rate can make it so."""
        qa = balance(self._domain, self._solver).qa
        return None if math.isnan(qa) else qa

    def critical(self, key: str, bounds: Sequence[float]) -> tuple[float, float]:
        """The value of one number, such as "domain.outer", at which lambda0 is 0 for this qc; and its error."""
        from surfbranch.inverse.critical import check_bounds, critical_result

        ends = [checked_real("bounds", bound, finite=False) for bound in np.ravel(np.array(bounds, dtype=object))]
        check_bounds(family := self._family(), key := checked_key(key), ends)
        estimate = critical_result(family, key, ends).estimate.required()
        return float(estimate.value), float(estimate.error)

    def sensitivities(self, keys: str | Sequence[str]) -> "pandas.DataFrame":
        """The derivatives of qc_crit and lambda0 by these numbers, in a table laid out like scalars.parquet."""
        from surfbranch.inverse.sensitivities import GEOMETRIES, check_key, sensitivity_result

        names = dict.fromkeys(map(checked_key, keys if isinstance(keys, list | tuple) else [keys]))
        family, shared, own = self._family(GEOMETRIES), [], []
        for key in names:
            check_key(family, key)
        for key in names:
            shared += [sensitivity_result(family, key, critical=True)] if family.breeds else []
            own.append(sensitivity_result(family, key, critical=False))
        return solved_frame((shared, {}), (own, self._labels()))

    def _family(self, kept: int = KEPT) -> Family:
        if self._domain.missing:
            raise InputError(self._domain.missing)
        self._warn_of_pixels()
        return Family(self._model.with_entry, known=shared_arrays(self._model.shape, self._model.tolerance), kept=kept)

    def solve(
        self,
        times: ArrayLike,
        start: StartGiven = None,
        generating: Sequence[float] = (),
        probabilities: Sequence[int] = (),
        moments: Sequence[int] = (1, 2),
    ) -> "pandas.DataFrame":
        """The curves with their errors, in a table laid out like curves.parquet.

        A value that misses its tolerance is NaN, with the note "refused"; `attrs["refusals"]` says why.
        """
        founders, times = self._founders(start), distinct_times(times)
        request = checked_request(generating, probabilities, moments)
        results = list(curve_results(self._solver, chain(*request.groups), founders, times))
        return solved_frame((results, self._labels(founders)), timed=True)

    def scalars(self, start: StartGiven = None) -> "pandas.DataFrame":
        """The numbers that have no time, in a table laid out like scalars.parquet. They are refused as in `solve`."""
        solver, founders = self._solver, self._founders(start)
        long_time, quantities = LongTime(solver, founders), chain(*Request().groups)
        amplitudes = [result for quantity in quantities for result in law_results(long_time, *quantity)[1]]
        self._warn_of_pixels()
        return solved_frame(
            ([*critical_results(solver), *self._pixelation.results("qc_crit")], {}),
            ([*mode_results(solver), *self._pixelation.results("lambda0")], self._labels()),
            ([*amplitudes, *extinction_results(solver, founders)], self._labels(founders)),
        )

    def simulate(
        self,
        times: ArrayLike,
        trees: int = 10**6,
        start: StartGiven = None,
        sampler: str | None = None,
        seed: int = 1,
        *,
        generating: Sequence[float] = (),
        probabilities: Sequence[int] = (),
        moments: Sequence[int] = (1, 2),
        thresholds: Sequence[int] = (),
        events: bool = False,
        threads: int | None = None,
    ) -> "pandas.DataFrame":
        """Estimate the curves from this many family trees, in a table laid out like curves.parquet.

        The sampler is "renewal" or "walk"; by default the first where the domain has it. The result does not depend
        on `threads`, which defaults to all the cores that the process may use.
        """
        from surfbranch.tables.layout import simulated_rows

        name = self._domain.samplers[0] if sampler is None else sampler
        if name not in SAMPLERS:
            raise InputError(f'sampler: {sampler!r} must be "renewal" or "walk"')
        founders, censuses = self._founders(start), distinct_times(times)
        request = checked_request(generating, probabilities, moments, thresholds)
        request = replace(request, walls=reacting_walls(self._shape)) if events else request
        trees, seed = checked_whole("trees", trees, 1, MOST_TREES), checked_whole("seed", seed, 0, math.inf)
        threads = usable_cores() if threads is None else checked_whole("threads", threads, 1, math.inf)
        sums = self._computation.simulation(founders, censuses, request, name, seed).run(0, trees, threads)
        labels = {"method": name, **self._labels(founders)}
        return simulated_rows(means(sums, request.columns, censuses), request.columns, censuses, **labels).to_pandas()

    def _founders(self, start: StartGiven) -> Founders:
        return locate_founders(self._shape, default_start(self._shape) if start is None else start)

    def _labels(self, founders: Founders = ()) -> dict[str, Any]:
        return {"start": founders_label(founders), **self._computation.rates}

    def _curve(self, quantity: str, index: float | None, times: ArrayLike, start: StartGiven) -> Array:
        founders, times = self._founders(start), checked_times(times)
        return values_of(quantity, self._solver.curve(quantity, index, founders, times.ravel()), times.shape, depth=2)
