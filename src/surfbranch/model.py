"""The Python interface."""

import math
import warnings
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfbranch.arrays import Array
from surfbranch.domains import domain_of
from surfbranch.errors import InputError, RangeWarning
from surfbranch.geometry.founders import FoundersLike, locate_founders
from surfbranch.geometry.shape import Shape
from surfbranch.theory.estimate import Estimate
from surfbranch.theory.medium import REPRESENTATIONS, Options, Representation
from surfbranch.theory.offspring import OffspringLaw
from surfbranch.theory.solver import MOST_MOMENT, MOST_PROBABILITY, Solver

# Models of one shape share its kernels, which is what makes a sweep cheap.
shared_domain = lru_cache(maxsize=4)(domain_of)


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
    ) -> None:
        if (ratio is None) == (qc is None):
            raise InputError("give either ratio (qc over its critical value) or qc, and not both")
        if representation not in REPRESENTATIONS:
            raise InputError(f"representation: {representation!r} must be one of {', '.join(REPRESENTATIONS)}")
        diffusivity = _number("diffusivity", diffusivity, positive=True)
        options = Options(
            None if tolerance is None else _number("tolerance", tolerance, positive=True),
            representation,
            None if step is None else diffusivity * _number("step", step, positive=True),
        )
        self._domain = shared_domain(domain, options)
        self._solver = Solver(
            self._domain.medium,
            diffusivity,
            OffspringLaw({2: 1.0} if offspring is None else offspring),
            _number("decay", decay),
            None if ratio is None else _number("ratio", ratio),
            None if qc is None else _number("qc", qc),
        )

    @property
    def qc(self) -> float:
        return self._solver.problem.qc

    @property
    def qc_crit(self) -> float:
        """The catalytic rate at which the mean population levels off; inf if there is none."""
        return float(self._solver.qc_crit().value)

    @property
    def lambda0(self) -> float:
        """The mean population behaves like exp(-D lambda0 t)."""
        return float(self._solver.lambda0().value)

    def survival(self, times: ArrayLike, start: FoundersLike = "catalytic") -> Array:
        """The probability that any particle is alive."""
        return self._curve("survival", None, times, start)

    def generating(self, s: float, times: ArrayLike, start: FoundersLike = "catalytic") -> Array:
        """G_s, the mean of s^N, for s from 0 to 1."""
        return self._curve("generating", _number("s", s, most=1), times, start)

    def probability(self, k: int, times: ArrayLike, start: FoundersLike = "catalytic") -> Array:
        """Q_k, the probability of exactly k particles."""
        return self._curve("probability", _whole("k", k, 0, MOST_PROBABILITY), times, start)

    def moment(self, k: int, times: ArrayLike, start: FoundersLike = "catalytic") -> Array:
        """N_k, the mean of N^k."""
        return self._curve("moment", _whole("k", k, 1, MOST_MOMENT), times, start)

    def extinction_density(self, times: ArrayLike, start: FoundersLike = "catalytic") -> Array:
        """J_0, the probability density of the time at which the last particle dies."""
        return self._curve("extinction_density", None, times, start)

    def survival_limit(self, start: FoundersLike = "catalytic") -> float:
        """The probability that the population never dies out."""
        return float(self._solver.survival_limit(locate_founders(self._domain.shape, start)).value)

    def distribution(self, t: ArrayLike, k_max: int, start: FoundersLike = "catalytic") -> Array:
        """Q_0 to Q_k_max, along the last axis. What they lack of 1 is the mass beyond k_max."""
        founders, times = locate_founders(self._domain.shape, start), _times(t)
        estimate = self._solver.distribution(_whole("k_max", k_max, 0, MOST_PROBABILITY), founders, times.ravel())
        return estimate.value[:-1].T.reshape(*times.shape, -1)

    def _curve(self, quantity: str, index: float | None, times: ArrayLike, start: FoundersLike) -> Array:
        founders, times = locate_founders(self._domain.shape, start), _times(times)
        return _in_range(quantity, self._solver.curve(quantity, index, founders, times.ravel())).reshape(times.shape)


def _in_range(quantity: str, estimate: Estimate) -> Array:
    for note, stand_in in (("overflow", "inf"), ("underflow", "0")):
        if count := np.count_nonzero(estimate.note == note):
            message = f"{quantity}: {count} values are beyond the range of a double, and are returned as {stand_in}"
            warnings.warn(message, RangeWarning, stacklevel=4)
    return estimate.value


def _number(name: str, value: Any, positive: bool = False, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name}: {value!r} must be a finite number")
    if float(value) < 0 or (positive and value == 0):
        raise InputError(f"{name}: {value} must be {'positive' if positive else 'at least 0'}")
    if float(value) > most:
        raise InputError(f"{name}: {value} must be at most {most}")
    return float(value)


def _whole(name: str, value: Any, least: int, most: float) -> int:
    if _number(name, value, most=most) < least or value != int(value):
        raise InputError(f"{name}: {value} must be a whole number, at least {least}")
    return int(value)


def _times(times: ArrayLike) -> Array:
    try:
        array = np.array(times, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"times: {times!r} must be numbers") from None
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError("times: each must be finite and at least 0; survival_limit() gives the limit of long times")
    return array
