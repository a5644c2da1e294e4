"""What the model, the planner and the stages ask of a domain."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from surfbranch.accuracy.control import Absorber
from surfbranch.arrays import Array
from surfbranch.geometry.shape import Shape, Start
from surfbranch.theory.medium import Medium, Options, Reaction
from surfbranch.theory.problem import Problem

if TYPE_CHECKING:
    from surfbranch.accuracy.solver import Solver

SAMPLERS = ("renewal", "walk")


class Effort(NamedTuple):
    """Rough costs on one core, from which jobs ask for resources: seconds, and megabytes beyond the libraries."""

    preparation: float
    """Its modes and neutral kernels."""
    solution: float
    """A simple curve, such as the mean."""
    walk_life: float
    memory: float
    reserve: float = 0.0
    """The finer models that any one result may turn out to need, and then builds for all."""


class Domain(Protocol):
    """The `prepare` methods add what they compute to the mapping that the domain was given."""

    shape: Shape
    options: Options
    samplers: tuple[str, ...]
    analytic: bool
    """Whether its modes and kernels have closed forms. They then cost nothing, need no tolerance, and vary with qc."""
    mapped: bool
    """Whether its fields vary over more than the radius, and so are drawn as maps."""
    missing: str | None
    """What to install, if its solver cannot run here. Its medium then refuses everything, but it can be simulated."""

    @property
    def effort(self) -> Effort: ...

    @property
    def medium(self) -> Medium: ...

    def prepare_modes(self) -> None: ...

    def prepare_kernels(self) -> None:
        """All that depends neither on qc nor on the start."""

    def prepare_start(self, start: Start) -> None: ...

    def reactive_kernels(self, problem: Problem, start: Start, times: Array) -> Iterator[tuple[str, Array, Array]]:
        """The paper's kernels at positive D t: name, values, errors."""

    def profile_radii(self) -> Array:
        """The radii at which the tables give the mean density; none if it is `mapped`."""

    def geometry_error(self, solver: "Solver") -> tuple[str, float] | None:
        """For an image: qc_crit, or lambda0 if there is no critical rate, and the relative error that pixels leave."""

    def best_absorber(self, budget: float, reaction: Reaction, critical: bool, count: Callable[[], None]) -> Absorber:
        """For lambda0, or if `critical` for the critical slope. `count` is called after each step of the search."""

    def renewal(self, qc: float, starts: Sequence[Start], last: float = 0.0) -> Any:
        """The renewal sampler, with one start per cohort, for D t up to `last`; `InputError` if there is none."""
