"""Results for which the absorption rate varies, and with it the domain."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.domains import domain_of
from surfbranch.domains.domain import Domain
from surfbranch.theory.control import Balance, balancing_absorption
from surfbranch.theory.medium import Medium, Options
from surfbranch.theory.problem import Problem

# Points of the map along qc and along qa. A domain that must be meshed anew for each qa gets few, at low accuracy.
MAP_RATES = 61
MAP_ABSORPTIONS, MESHED_ABSORPTIONS = 61, 9
MAP_TOLERANCE = 1e-3


class MapRow(NamedTuple):
    qc: Array
    qa: float
    lambda0: Array
    qc_crit: float


def _medium(domain: Domain, tolerance: float | None, qa: float) -> Medium:
    return domain_of(domain.shape.with_absorption(qa), Options(tolerance)).medium


def balance(domain: Domain, problem: Problem) -> Balance:
    """The absorption rate at which a problem in this domain is critical."""
    return balancing_absorption(problem, partial(_medium, domain, domain.options.tolerance))


def eigenvalue_rows(domain: Domain, excess: float, decay: float) -> Iterator[MapRow]:
    """lambda0 over the plane of rates, for a mean of 1 + `excess` offspring and a decay per unit of D t.

    qc runs to twice the rate that is critical with perfect absorption, and qa over the decades that matter.
    """
    perfect = _medium(domain, MAP_TOLERANCE, math.inf)
    scale = 1 / math.sqrt(perfect.mixing_time)
    qc = np.linspace(0, 2 * (perfect.steklov(decay) or scale) / (abs(excess) or 1), MAP_RATES)
    absorptions = scale * np.geomspace(1e-2, 1e2, MAP_ABSORPTIONS if domain.analytic else MESHED_ABSORPTIONS)
    for qa in [*absorptions, math.inf]:
        medium = _medium(domain, MAP_TOLERANCE, qa) if qa < math.inf else perfect
        lambda0 = np.array([medium.eigenvalue(rate * excess) + decay for rate in qc])
        yield MapRow(qc, qa, lambda0, medium.steklov(decay) / excess if excess > 0 else math.inf)
