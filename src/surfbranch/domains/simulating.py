"""Sets up the simulation of a problem in a domain."""

import math
from collections.abc import Sequence

from surfbranch.arrays import Array
from surfbranch.domains.domain import Domain
from surfbranch.geometry.founders import Founders
from surfbranch.montecarlo.control import Unsolved
from surfbranch.montecarlo.request import Request
from surfbranch.montecarlo.simulation import Simulation
from surfbranch.theory.problem import Problem


def make_simulation(
    domain: Domain,
    problem: Problem | Unsolved,
    diffusivity: float,
    founders: Founders,
    times: Array,
    request: Request,
    sampler: str,
    seed: int,
    layers: Sequence[float | None] = (),
) -> Simulation:
    """`layers` holds the widths that the walk uses at catalytic walls and at the others."""
    starts = [cohort.start for cohort in founders]
    if sampler == "renewal":
        lives = domain.renewal(problem.qc, starts)
    else:
        from surfbranch.montecarlo.walk import make_walk

        resolution = diffusivity * times[times > 0].min(initial=math.inf)
        lives = make_walk(domain.shape, problem.qc, starts, resolution, *layers)
    return Simulation(lives, problem, diffusivity, founders, times, request, seed)
