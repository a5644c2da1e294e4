"""The exact sampler of radial shapes.

Every particle but a founder is born on the catalytic wall, so its lifetime and fate are one draw from a fixed law:
qc P+ is the density of a catalytic end, and the absorption kernel that of the other.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.shape import Start
from surfbranch.jit import inlined
from surfbranch.kernels.table import Kernel
from surfbranch.montecarlo.durations import Law, Laws, Lifetime, certain, draw, stack, tabulate_law
from surfbranch.montecarlo.quantiles import Quantiles, tabulate_quantiles
from surfbranch.montecarlo.sampler import INSTANT, NO_HALT, Life, Place, register
from surfbranch.montecarlo.streams import Key


class Renewal(NamedTuple):
    """Law 0 and the `quantiles` are for particles born on the wall. `founders` has the number of each cohort's law."""

    laws: Laws
    founders: Array
    quantiles: Quantiles
    place: Place = ()
    halt: int = NO_HALT


def lifetime_law(rate: float, kernels: Sequence[Kernel], last: float = math.inf) -> Law:
    """From the kernels of a particle that reacts at this rate on the catalytic wall (outcome 1), up to `last`."""
    propagator, survival, absorption = kernels
    if survival.vanishes:
        return certain(INSTANT)
    if rate == 0 and absorption.vanishes:
        return certain(math.inf)
    log_rate = math.log(rate) if rate else -math.inf
    densities = [absorption.log, lambda times: log_rate + propagator.log(times)]
    first = min(survival.first, last) / 2**12
    # A flow gives a peak the relative width 1 / sqrt(relief).
    fineness = 1 + int(math.sqrt(survival.relief) / 4)
    if last == math.inf:
        return tabulate_law(densities, first, survival.last + 45 / survival.decay, 0.0, fineness)
    return tabulate_law(densities, first, last, math.exp(survival.log(np.array([last]))[0]), fineness)


def lifetime(rate: float, kernels: Sequence[Kernel]) -> Lifetime:
    propagator, survival, _ = kernels
    return Lifetime(lambda times: math.log(rate) + propagator.log(times), survival.log, survival.first)


def make_renewal(births: Sequence[Start], starts: Sequence[Start], law: Callable[[Start], Law]) -> Renewal:
    """`births` is the catalytic wall, if there is one."""
    births = list(dict.fromkeys([*births, *starts]))
    laws, founders = [*map(law, births)], np.array([births.index(start) for start in starts], dtype=np.int64)
    return Renewal(stack(laws), founders, tabulate_quantiles(laws[0]))


@inlined
def _first_life(sampler: Renewal, cohort: int, key: Key, limit: float) -> Life:
    lifetime, catalysed = draw(sampler.laws, sampler.founders[cohort], key)
    return lifetime, catalysed, ()


@inlined
def _next_life(sampler: Renewal, place: Place, key: Key, limit: float) -> Life:
    lifetime, catalysed = draw(sampler.laws, 0, key)
    return lifetime, catalysed, ()


register(Renewal, _first_life, _next_life)
