"""Sets up the simulation of a problem in a domain."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from surfbranch.arrays import Array
from surfbranch.domains.domain import Domain
from surfbranch.geometry.founders import Founders
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Shape
from surfbranch.montecarlo.control import WINDOW, Unsolved
from surfbranch.montecarlo.request import Request
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.simulation import Simulation
from surfbranch.theory.problem import Problem

if TYPE_CHECKING:
    from surfbranch.geometry.general import General


def make_sampler(
    domain: Domain,
    qc: float,
    diffusivity: float,
    founders: Founders,
    times: Array,
    name: str,
    layers: Sequence[float | None] = (),
) -> Sampler:
    """`layers` holds the widths that the walk uses at catalytic walls and at the others."""
    starts = [cohort.start for cohort in founders]
    if name == "renewal":
        return domain.renewal(qc, starts, (1 + WINDOW) * diffusivity * times[-1])
    from surfbranch.montecarlo.walk import make_walk

    return make_walk(domain.shape, qc, starts, diffusivity * times[times > 0].min(initial=math.inf), *layers)


def fate_walls(shape: Shape, sampler: str) -> list[str]:
    """The name of the wall on which a life ends, by its fate."""
    if sampler == "walk":
        from surfbranch.montecarlo.walk.making import walked

        shape = walked(shape)
    if isinstance(shape, Radial):
        return ["outer", "inner"] if shape.catalytic == "inner" else ["inner", "outer"]
    return [condition.name for condition in cast("General", shape).conditions for _ in range(2)]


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
    lives = make_sampler(domain, problem.qc, diffusivity, founders, times, sampler, layers)
    return Simulation(lives, problem, diffusivity, founders, times, request, seed, fate_walls(domain.shape, sampler))
