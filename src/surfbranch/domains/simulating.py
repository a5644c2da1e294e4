"""Sets up the simulation of a problem in a domain."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

from surfbranch.arrays import Array
from surfbranch.domains.domain import Domain
from surfbranch.geometry.founders import Founders
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Shape
from surfbranch.montecarlo.durations import Lifetime
from surfbranch.montecarlo.request import Request
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.simulation import Simulation
from surfbranch.montecarlo.trees.control import WINDOW, Unsolved
from surfbranch.theory.problem import Problem

if TYPE_CHECKING:
    from surfbranch.domains.radial import RadialDomain
    from surfbranch.geometry.general import General


class Supply(NamedTuple):
    """A sampler, and what `Simulation` takes with it."""

    sampler: Sampler
    fates: list[str]
    lives: list[Lifetime]


def make_supply(
    domain: Domain,
    qc: float,
    diffusivity: float,
    founders: Founders,
    times: Array,
    name: str,
    layers: Sequence[float | None] = (),
) -> Supply:
    """`layers` holds the widths that the walk uses at catalytic walls and at the others."""
    starts, fates = [cohort.start for cohort in founders], fate_walls(domain.shape, name)
    if name == "renewal":
        last = (1 + WINDOW) * diffusivity * times[-1]
        return Supply(
            domain.renewal(qc, starts, last), fates, cast("RadialDomain", domain).lifetimes(qc, starts[0], last)
        )
    from surfbranch.montecarlo.walk import make_walk

    resolution = diffusivity * times[times > 0].min(initial=math.inf)
    catalytic, absorbing = layers or (None, None)
    return Supply(
        make_walk(domain.shape, qc, starts, resolution, catalytic, absorbing, diffusivity * times[-1]), fates, []
    )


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
    drawn, *known = make_supply(domain, problem.qc, diffusivity, founders, times, sampler, layers)
    return Simulation(drawn, problem, diffusivity, founders, times, request, seed, *known)  # type: ignore[arg-type]
