"""What every shape provides, and how starting positions are named."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, Self

from surfbranch.arrays import Array
from surfbranch.errors import InputError

if TYPE_CHECKING:
    from surfbranch.geometry.landscape import Landscape
    from surfbranch.geometry.transport import GivenFlow, Transport

NO_CATALYST = 'the start "catalytic" needs a catalytic wall, and the domain has none; choose another start'

Start = Literal["catalytic", "uniform"] | tuple[float, ...]
"""Uniform on the catalytic boundary, uniform in the bulk, or coordinates. A radius is a single coordinate."""

StartLike = str | float | Sequence[float] | Array
Kind = Literal["catalytic", "absorbing", "reflecting", "outflow", "periodic", "membrane"]


class Stroke(NamedTuple):
    """A piece of wall as it appears in a plane drawing: a polyline of shape (n, 2)."""

    kind: Kind
    points: Array


class WallSummary(NamedTuple):
    name: str
    kind: Kind
    qa: float
    factor: float
    area: float
    profile: str = ""
    permeability: float = 0.0


class Shape(Protocol):
    """An immutable, hashable description of a domain."""

    def __hash__(self) -> int: ...

    @property
    def dimension(self) -> int: ...

    @property
    def size(self) -> float:
        """The longest side of the bounding box, or of the part of open space that pictures show."""

    def sized_for(self, qc: float, decay: float, starts: Iterable[Start]) -> Self:
        """If it has no size of its own, it takes one from the starts and the rates. `decay` is over D."""

    @property
    def bounded(self) -> bool: ...

    @property
    def catalysed(self) -> bool:
        """Whether any wall is catalytic."""

    @property
    def wall_names(self) -> dict[str, bool]:
        """With whether particles may react there."""

    @property
    def landscape(self) -> "Landscape | None": ...

    def with_landscape(self, potential: Any, factor: Any) -> Self:
        """The same shape under these formulas, either of which may be None. Raises `InputError`."""

    @property
    def transport(self) -> "Transport": ...

    def with_transport(self, flow: "GivenFlow", diffusivity: float, parameters: Mapping[str, float]) -> Self:
        """After `with_landscape`. The `parameters` are for the walls' formulas. Raises `InputError`."""

    @property
    def profiles(self) -> tuple[str, ...]:
        """The formulas that its walls' rates were given as."""

    @property
    def has_membrane(self) -> bool: ...

    @property
    def needs_transport(self) -> bool:
        """Whether `with_transport` matters even without a flow."""

    @property
    def absorbs(self) -> bool:
        """Whether any wall kills."""

    @property
    def absorption(self) -> float | None:
        """The rate q_a that all absorbing walls share, or None if they differ."""

    def with_absorption(self, qa: float) -> Self:
        """The same shape with this rate on every absorbing wall."""

    def locate(self, start: Start) -> Start:
        """The canonical form of a start. Raises `InputError` if it is outside."""

    def region(self, given: Any) -> Any:
        """The checked form of a subregion. Raises `InputError`."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know of how the description was understood."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """Like `notes`, for what may not be as the user meant it."""

    def summary(self) -> list[WallSummary]: ...

    def strokes(self) -> list[Stroke]:
        """The walls in the plane, or where they cut a central plane z = constant."""


def leak_warning(name: str, place: str, cure: str) -> str:
    return (
        f"the flow runs into {name} at {place}, which reflects, so particles pile up there; if they are to leave with "
        f"the flow, give that wall `{cure}`"
    )


def has_two_rates(shape: Shape) -> bool:
    """Whether there are walls for both qc and qa."""
    return shape.catalysed and any(wall.kind == "absorbing" for wall in shape.summary())


def checked_wall(shape: Shape, wall: Any) -> str:
    if str(wall) not in shape.wall_names:
        known = f"the walls are {', '.join(shape.wall_names)}" if shape.wall_names else "no wall has a `name`"
        raise InputError(f'wall: "{wall}" is unknown; {known}')
    return str(wall)


def reacting_walls(shape: Shape) -> tuple[str, ...]:
    """Those whose events are counted."""
    if not (walls := tuple(sorted(name for name, reacts in shape.wall_names.items() if reacts))):
        raise InputError("events: they are counted on named walls; give an absorbing or catalytic wall a `name`")
    return walls
