"""What the model, the planner and the stages ask of a domain."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from surfbranch.arrays import Array
from surfbranch.geometry.shape import Shape, Start
from surfbranch.theory.medium import Medium, Options
from surfbranch.theory.problem import Problem

SAMPLERS = ("renewal", "walk")


class Walking(NamedTuple):
    """Settings of the walk. `resolution` is the earliest D t at which the population is counted."""

    resolution: float
    catalytic_layer: float | None = None
    absorbing_layer: float | None = None


class Effort(NamedTuple):
    """Rough costs on one core, from which jobs ask for resources: seconds, and megabytes beyond the libraries."""

    preparation: float
    solution: float
    walk_life: float
    memory: float

    @property
    def slight(self) -> bool:
        """Whether eigenmodes are cheap enough to be found while planning."""
        return self.preparation < 0.1


class Domain(Protocol):
    """The `prepare` methods add what they compute to the mapping that the domain was given."""

    shape: Shape
    options: Options
    samplers: tuple[str, ...]
    effort: Effort
    sources: tuple[str, ...]
    """The files and folders of this package that it runs in every stage, beside those that all domains use."""

    @property
    def medium(self) -> Medium: ...

    def prepare_modes(self) -> None: ...

    def prepare_kernels(self) -> None:
        """All that depends neither on qc nor on the start."""

    def prepare_start(self, start: Start) -> None: ...

    def reactive_kernels(self, problem: Problem, start: Start, times: Array) -> Iterator[tuple[str, Array, Array]]:
        """Prepare what does depend on qc, and yield the paper's kernels at positive D t: name, values, errors."""

    def profile_radii(self) -> Array:
        """The radii at which the tables give the mean density; none if it depends on more than the radius."""

    def renewal(self, qc: float, starts: Sequence[Start]) -> Any:
        """The renewal sampler, with one start per cohort of founders. Raises `InputError` if there is none."""


def make_sampler(domain: Domain, name: str, qc: float, starts: Sequence[Start], walking: Walking) -> Any:
    if name == "renewal":
        return domain.renewal(qc, starts)
    from surfbranch.montecarlo.walk import make_walk

    return make_walk(domain.shape, qc, starts, *walking)
