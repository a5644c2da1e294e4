"""Results for which the absorption rate varies, and with it the domain."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surfbranch.accuracy.control import Balance, balancing_absorption
from surfbranch.accuracy.estimate import compare
from surfbranch.accuracy.sizes import Sized
from surfbranch.accuracy.solver import Solver
from surfbranch.arrays import Array, plain
from surfbranch.domains import domain_of
from surfbranch.domains.domain import Domain
from surfbranch.errors import AccuracyError
from surfbranch.geometry.shape import has_two_rates
from surfbranch.theory.medium import Demand, Medium, Options, Reaction

# Points of the map along qc and along qa. A domain that must be meshed anew for each qa gets few, at low accuracy.
MAP_RATES = 61
MAP_ABSORPTIONS, MESHED_ABSORPTIONS = 61, 9
MAP_TOLERANCE = 1e-3


class MapRow(NamedTuple):
    """A refused value is NaN, and `reason` then says why."""

    qc: Array
    qa: float
    lambda0: Array
    qc_crit: float
    reason: str


def _medium(domain: Domain, tolerance: float | None, qa: float) -> Medium:
    return domain_of(domain.shape.with_absorption(qa), Options(tolerance)).medium


def balance(domain: Domain, solver: Solver) -> Balance:
    """The absorption rate at which the solver's problem in this domain is critical."""
    if not has_two_rates(domain.shape):
        return Balance(math.nan, note="none can: that takes both a catalytic and an absorbing wall")
    demand, tolerance = Demand(solver.problem.reaction), domain.options.tolerance
    return balancing_absorption(solver.resolved(), lambda qa: _medium(domain, tolerance, qa).resolving(demand))


def eigenvalue_rows(domain: Domain, excess: float, decay: float) -> Iterator[MapRow]:
    """lambda0 over the plane of rates, for a mean of 1 + `excess` offspring and a decay per unit of D t.

    qc runs to twice the rate that is critical with perfect absorption, and qa over the decades that matter. Raises
    `AccuracyError` if those ranges cannot be found.
    """
    perfect = _medium(domain, MAP_TOLERANCE, math.inf)
    nominal = perfect.resolving(Demand(Reaction(0.0, 0.0, decay)))
    scale = 1 / math.sqrt(nominal.mixing_time)
    qc = np.linspace(0, 2 * (nominal.steklov(decay) or scale) / (abs(excess) or 1), MAP_RATES)
    absorptions = scale * np.geomspace(1e-2, 1e2, MAP_ABSORPTIONS if domain.analytic else MESHED_ABSORPTIONS)
    for qa in [*absorptions, math.inf]:
        medium = _medium(domain, MAP_TOLERANCE, qa) if qa < math.inf else perfect
        lambda0, slope, reason = _map_line(medium, qc, excess, decay)
        yield MapRow(qc, qa, lambda0, slope / excess if excess > 0 else math.inf, reason)


def _map_line(base: Medium, qc: Array, excess: float, decay: float) -> tuple[Array, float, str]:
    """lambda0 at each rate, the critical slope, and the reason for any NaN.

    To bound the cost, the medium of the largest rate that can be resolved serves all, and no finer one is tried.
    """

    def numbers(twin: Medium, rates: Array) -> Sized:
        values = [twin.steklov(decay), *(twin.eigenvalue(rate * excess) + decay for rate in rates)]
        return Sized(plain(np.array(values)), plain(np.array([0.0, *[twin.eigenvalue(0.0) + decay] * len(rates)])))

    values, reason, tried = np.full(1 + len(qc), math.nan), "", []
    for count in range(len(qc), 0, -1):
        try:
            medium = base.resolving(Demand(Reaction(qc[count - 1], qc[count - 1] * excess, decay)))
            if medium in tried:
                continue
            tried.append(medium)
            estimate = compare(numbers(medium, qc[:count]), numbers(medium.coarser(), qc[:count]), medium)[0]
        except AccuracyError as error:
            reason = str(error)
            continue
        values[: 1 + count] = estimate.value
        if estimate.refused.any():
            reason = f"the error exceeds the map's own tolerance, {MAP_TOLERANCE:.0e}; sweep the rates that you need"
        break
    return values[1:], float(values[0]), reason
