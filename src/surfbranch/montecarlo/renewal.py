"""The exact sampler of radial shapes.

Every particle but a founder is born on the catalytic wall, so its lifetime and fate are one draw from a fixed law:
qc P+ is the density of a catalytic end, and the absorption kernel that of the other.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from surfbranch.jit import inlined
from surfbranch.kernels.table import Kernel
from surfbranch.montecarlo.laws import Law, Laws, certain, draw, stack, tabulate_law
from surfbranch.montecarlo.sampler import Life, Place, register
from surfbranch.montecarlo.streams import Key

# The lifetime of a particle that starts on a perfectly absorbing wall: it is still counted at t = 0.
INSTANT = 1e-300


class Renewal(NamedTuple):
    """Law 0 is for particles born on the wall, and law n + 1 for the founders of cohort n."""

    laws: Laws
    place: Place = ()


def lifetime_law(rate: float, propagator: Kernel, absorption: Kernel) -> Law:
    """From the kernels of a particle that reacts at this rate on the catalytic wall (outcome 1)."""
    if propagator.vanishes:
        return certain(INSTANT)
    if rate == 0 and absorption.vanishes:
        return certain(math.inf)
    log_rate = math.log(rate) if rate else -math.inf
    densities = [absorption.log, lambda times: log_rate + propagator.log(times)]
    return tabulate_law(densities, propagator.first / 2**12, propagator.last + 45 / propagator.decay)


def make_renewal(qc: float, kernels: Sequence[Sequence[Kernel]]) -> Renewal:
    """`kernels` holds the propagator and absorption kernels at rate qc: from the wall, then for each cohort."""
    return Renewal(stack([lifetime_law(qc, *pair) for pair in kernels]))


@inlined
def _first_life(sampler: Renewal, cohort: int, key: Key, limit: float) -> Life:
    lifetime, catalysed = draw(sampler.laws, cohort + 1, key)
    return lifetime, catalysed, ()


@inlined
def _next_life(sampler: Renewal, place: Place, key: Key, limit: float) -> Life:
    lifetime, catalysed = draw(sampler.laws, 0, key)
    return lifetime, catalysed, ()


register(Renewal, _first_life, _next_life)
