"""The samplers of a domain."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from surfbranch.arrays import Array
from surfbranch.domains.domain import Domain
from surfbranch.geometry.founders import Founders
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Shape
from surfbranch.montecarlo.durations import Lifetime
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.trees.control import WINDOW

if TYPE_CHECKING:
    from surfbranch.domains.radial import RadialDomain
    from surfbranch.geometry.general import General


def make_sampler(
    domain: Domain,
    qc: float,
    diffusivity: float,
    founders: Founders,
    times: Array,
    name: str,
    layers: Sequence[float | None] = (),
) -> tuple[Sampler, list[str], list[Lifetime]]:
    """With the `fates` and `lives` that `Simulation` takes."""
    starts, fates = [cohort.start for cohort in founders], fate_walls(domain.shape, name)
    if name == "renewal":
        last = (1 + WINDOW) * diffusivity * times[-1]
        return (domain.renewal(qc, starts, last), fates, cast("RadialDomain", domain).lifetimes(qc, starts[0], last))
    from surfbranch.montecarlo.walk import make_walk

    resolution = diffusivity * times[times > 0].min(initial=math.inf)
    catalytic, absorbing = layers or (None, None)
    return (make_walk(domain.shape, qc, starts, resolution, catalytic, absorbing, diffusivity * times[-1]), fates, [])


def fate_walls(shape: Shape, sampler: str) -> list[str]:
    """The name of the wall on which a life ends, by its fate."""
    if sampler == "walk":
        from surfbranch.montecarlo.walk.making import walked

        shape = walked(shape)
    if isinstance(shape, Radial):
        return ["outer", "inner"] if shape.catalytic == "inner" else ["inner", "outer"]
    return [condition.name for condition in cast("General", shape).conditions for _ in range(2)]
