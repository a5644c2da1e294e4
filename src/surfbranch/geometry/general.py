"""What composite shapes and meshes have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.formula import Step, substituted
from surfbranch.geometry import entries
from surfbranch.geometry.bodies.kinds import BODIES, Body, read_body
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.distances import reach_of
from surfbranch.geometry.landscape import Landscape, read_landscape
from surfbranch.geometry.on_walls import peak_of, wall_points
from surfbranch.geometry.periodic import AGREEMENT, Period, check_repeats, read_periods
from surfbranch.geometry.piecewise import Piecewise, parsed
from surfbranch.geometry.sampling import Extent, place_text
from surfbranch.geometry.shape import NO_CATALYST, Start, leak_warning
from surfbranch.geometry.transport import Flow, FlowField, GivenFlow, Transport, WallRate, read_flow
from surfbranch.geometry.walls import Condition

SAMPLES = 20_000
REACTING = ("catalytic", "absorbing", "outflow")
# A flow crosses a wall if its outward speed there is above this share of its largest. Facets tilt by less.
CROSSING = 0.02
# A file's flow is only as periodic as its cells are fine: it may differ by this share of its largest speed.
FIELD_AGREEMENT = 0.3
REPEAT = "make it repeat with the domain"


class General(ABC):
    """A bounded, connected domain in two or three dimensions, with walls of any kinds."""

    bounded = True
    landscape: Landscape | None
    transport: Transport
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    misfit = 0.0
    """The relative error in the areas of the walls, if they only approximate those that the user gave."""
    mismatch = 1e-3
    """The share of a periodic face that may lack its like on the opposite one."""

    @property
    @abstractmethod
    def bounds(self) -> Array:
        """The lowest and the highest corner of the bounding box, with shape (2, dimension)."""

    @property
    @abstractmethod
    def volume(self) -> float: ...

    @property
    @abstractmethod
    def conditions(self) -> tuple[Condition, ...]:
        """The different conditions that occur on the walls."""

    @property
    @abstractmethod
    def surface(self) -> Surface:
        """Its labels are positions in `conditions`."""

    @abstractmethod
    def contains(self, points: Array) -> Array:
        """Whether each of the points, of shape (n, dimension), is inside or on a wall."""

    @abstractmethod
    def near(self, points: Array, distance: float) -> Array:
        """Whether each point is inside, or may be within that distance of the domain."""

    @abstractmethod
    def conditions_at(self, point: Array) -> list[Condition]:
        """The conditions of the walls on which a point lies: none in the bulk, and several at a corner."""

    @property
    def compartments(self) -> tuple[frozenset[str], ...]:
        """The pieces between its membranes. Each has the names that `inside` is true of there, in lower case."""
        return (frozenset(),)

    def compartment(self, points: Array) -> Array:
        """That of each point of the domain, as a position in `compartments`."""
        return np.zeros(len(points), dtype=int)

    @property
    def facet_compartments(self) -> Array:
        """The compartment behind each facet of the `surface`."""
        nodes, rows, _ = self.surface
        return self.compartment(wall_points(nodes[rows], 1).behind)

    @cached_property
    def _periods(self) -> list[Period]:
        if not (periodic := np.array([one.kind == "periodic" for one in self.conditions])).any():
            return []
        return read_periods(self.surface, periodic[self.surface.labels], self.bounds, self.mismatch)

    @property
    def periods(self) -> tuple[int, ...]:
        """The axes along which the domain repeats. Raises `InputError` if its periodic faces do not pair up."""
        return tuple(period.axis for period in self._periods)

    def _check_repeats(self, read: Callable[..., Array], scale: float, name: str, cure: str) -> None:
        for period in self._periods:
            check_repeats(period, self.facet_compartments, read, scale, name, cure)

    @property
    def dimension(self) -> int:
        return self.bounds.shape[1]

    @property
    def size(self) -> float:
        return float(np.ptp(self.bounds, axis=0).max())

    def sized_for(self, qc: float, decay: float, starts: Iterable[Start]) -> Self:
        return self

    @property
    def reach(self) -> float:
        """The distance within which a point counts as lying on a wall."""
        return reach_of(self.bounds)

    @property
    def catalysed(self) -> bool:
        return any(condition.kind == "catalytic" for condition in self.conditions)

    @property
    def wall_names(self) -> dict[str, bool]:
        named = sorted((wall.name, wall.kind in REACTING) for wall in self.conditions if wall.name)
        return dict(named)

    @property
    def absorbs(self) -> bool:
        return self.transport.leaves or any(one.qa and self.peak(one) for one in self.conditions)

    @property
    def profiles(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(condition.profile for condition in self.conditions if condition.profile))

    @property
    def has_membrane(self) -> bool:
        return any(condition.kind == "membrane" for condition in self.conditions)

    @property
    def needs_transport(self) -> bool:
        return any(one.profile or one.kind in ("membrane", "outflow") for one in self.conditions)

    def wall_rate(self, condition: Condition) -> WallRate | None:
        """What multiplies the `qa` or the `factor` of these walls, if that varies."""
        return dict(self.transport.rates).get(condition.profile)

    def peak(self, condition: Condition) -> float:
        return rate.peak if (rate := self.wall_rate(condition)) else 1.0

    def velocity(self, points: Array, compartments: Array | int | None = None) -> Array:
        """v / D at points of the domain."""
        flow = self.transport.flow
        return flow(points, compartments) if flow else np.zeros_like(points)

    @property
    def absorption(self) -> float | None:
        walls = [condition for condition in self.conditions if condition.kind == "absorbing"]
        rates = {wall.qa for wall in walls}
        return None if len(rates) > 1 or any(wall.profile for wall in walls) else max(rates, default=0.0)

    def locate(self, start: Start) -> Start:
        if start == "catalytic" and not self.catalysed:
            raise InputError(NO_CATALYST)
        if isinstance(start, str):
            return start
        if len(start) != self.dimension:
            raise InputError(f"the start {list(start)} must be a point with {self.dimension} coordinates")
        if not self.contains(np.array([start], dtype=float))[0]:
            raise InputError(f"the start {list(start)} is outside the domain")
        walls = self.conditions_at(np.array(start, dtype=float)) if self.has_membrane else []
        if any(wall.kind == "membrane" and wall.permeability < np.inf for wall in walls):
            raise InputError(f"the start {list(start)} is on a membrane; move it a little, to the side that you mean")
        return tuple(float(x) for x in start)

    def region(self, given: Any) -> Body:
        """A body, written like an outline without its kind. Only its part within the domain counts."""
        _, body = read_body(entries.mapping(given, "region", BODIES), "region")
        if body.bounds.shape[1] != self.dimension:
            raise InputError(f"region: must have {self.dimension} dimensions, like the domain")
        return body

    @abstractmethod
    def samples(self) -> Array:
        """Points all over the domain and on its walls, the same every time."""

    def _coordinates(self) -> dict[str, tuple[Step, ...]]:
        return {name: (name,) for name in (*"xyz"[: self.dimension], "r")}

    def extent(self) -> Extent:
        return Extent(self.bounds, self.samples(), self.near, self._coordinates())

    def extents(self) -> list[Extent]:
        """One for each compartment."""
        return [self.extent()]

    def with_landscape(self, potential: Any, factor: Any) -> Self:
        vars(shape := copy(self))["landscape"] = landscape = read_landscape(potential, factor, self.extents())
        if landscape:
            tilt = f"{REPEAT}. A steady force is a flow: in place of the potential -f x, give flow: [D f, 0]"
            self._check_repeats(landscape.energy, 1.0, f'potential: "{landscape.potentials.text}"', tilt)
            heading = f'diffusivity_factor: "{landscape.factors.text}"'
            self._check_repeats(lambda *where: np.log(landscape.factors(*where)), 1.0, heading, REPEAT)
        return shape

    def _flow(self, given: tuple[str, ...] | FlowField, diffusivity: float) -> Flow | None:
        if isinstance(given, FlowField):
            raise InputError("flow.field: only a mesh from a file has fields; give a formula for each coordinate")
        return read_flow(given, self.extents(), diffusivity)

    def _facets(self, chosen: Iterable[bool]) -> Array:
        """Those of the chosen conditions, as points."""
        nodes, rows, labels = self.surface
        return np.asarray(nodes[rows[np.fromiter(chosen, bool)[labels]]])

    def _owners(self, chosen: list[bool]) -> Array:
        """The compartments behind those facets."""
        return np.asarray(self.facet_compartments[np.array(chosen)[self.surface.labels]])

    def _wall_rate(self, profile: str, parameters: Mapping[str, float]) -> WallRate:
        place = "qa" if any(one.qa and one.profile == profile for one in self.conditions) else "factor"
        formulas = parsed(substituted(profile, parameters, place), place, self.extents())
        chosen = [one.profile == profile for one in self.conditions]
        facets, owners = self._facets(chosen), self._owners(chosen)
        peak = peak_of([(formulas[n], facets[owners == n]) for n in np.unique(owners)], place, self.size)
        if place == "factor" and not peak:
            raise InputError(f'factor: "{profile}" is 0 all over its wall; give that wall `kind: reflecting`')
        return WallRate(Piecewise.of(formulas), peak)

    def _crossing(self, condition: Condition, least: float) -> str:
        """Where the flow leaves fastest through these walls, if by more than that share of its speed."""
        if not (flow := self.transport.flow):
            return ""
        chosen = [one == condition for one in self.conditions]
        (points, normals, *_), owners = wall_points(self._facets(chosen)), self._owners(chosen)
        speeds = np.vecdot(self.velocity(points, np.repeat(owners, len(points) // len(owners))), normals)
        return place_text(points[speeds.argmax()], self.size) if speeds.max() > least * flow.speed else ""

    def with_transport(self, flow: GivenFlow, diffusivity: float, parameters: Mapping[str, float]) -> Self:
        rates = tuple((profile, self._wall_rate(profile, parameters)) for profile in self.profiles)
        moving = None if flow is None else self._flow(flow, diffusivity)
        vars(shape := copy(self))["transport"] = Transport(moving, diffusivity if self.has_membrane else 1.0, rates)
        if moving:
            scale = moving.speed * (FIELD_AGREEMENT / AGREEMENT if moving.field else 1.0)
            self._check_repeats(shape.velocity, scale, "flow: it", REPEAT)
        warnings, leaves = list(self.warnings), False
        for condition in self.conditions:
            name = f'the wall "{condition.name}"' if condition.name else "a wall"
            if condition.effect == "reflecting" and (place := shape._crossing(condition, CROSSING)):
                warnings.append(leak_warning(name, place, "kind: outflow"))
            if condition.kind == "outflow":
                leaves |= (own := bool(shape._crossing(condition, 0.0)))
                if not own and (moving or flow is None):
                    warnings.append(f"{name} is an outflow, but no flow leaves through it, so it reflects")
        vars(shape).update(transport=shape.transport._replace(leaves=leaves), warnings=tuple(warnings))
        return shape


def to_unit(shape: General, points: Array) -> Array:
    """Coordinates in which the shape is centred and has size 1."""
    return (np.asarray(points, dtype=float) - shape.bounds.mean(axis=0)) / shape.size


def from_unit(shape: General, points: Array) -> Array:
    return points * shape.size + shape.bounds.mean(axis=0)
