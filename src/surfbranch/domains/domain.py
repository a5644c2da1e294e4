"""What the model and the stages ask of a domain."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from surfbranch.geometry.shape import Shape, Start
from surfbranch.theory.medium import Medium

SAMPLERS = ("renewal", "walk")


class Walking(NamedTuple):
    """Settings of the walk. `resolution` is the earliest D t at which the population is counted."""

    resolution: float
    catalytic_layer: float | None = None
    absorbing_layer: float | None = None


class Domain(Protocol):
    samplers: tuple[str, ...]

    @property
    def shape(self) -> Shape: ...

    @property
    def medium(self) -> Medium: ...

    def renewal(self, qc: float, starts: Sequence[Start]) -> Any:
        """The renewal sampler, with one start per cohort of founders. Raises `InputError` if there is none."""


def make_sampler(domain: Domain, name: str, qc: float, starts: Sequence[Start], walking: Walking) -> Any:
    if name == "renewal":
        return domain.renewal(qc, starts)
    from surfbranch.montecarlo.walk import make_walk

    return make_walk(domain.shape, qc, starts, *walking)
