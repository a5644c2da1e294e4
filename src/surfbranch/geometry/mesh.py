"""Shapes read from a file."""

import re
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self
from warnings import warn

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError, InputWarning
from surfbranch.formula import Step
from surfbranch.geometry import entries
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.frame import FLATNESS, Frame
from surfbranch.geometry.cells.imported import Imported
from surfbranch.geometry.cells.part import Part
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.cells.tessellation import Tessellation
from surfbranch.geometry.cells.uncertainty import Uncertainty
from surfbranch.geometry.general import SAMPLES, General
from surfbranch.geometry.landscape import Landscape, rounded
from surfbranch.geometry.mesh_flows import across_warnings, axes_of, outward_speeds
from surfbranch.geometry.sampling import Extent, place_text
from surfbranch.geometry.shape import Start, Stroke, WallSummary
from surfbranch.geometry.transport import Flow, FlowField, GivenFlow, Transport, constant_of, read_flow
from surfbranch.geometry.walls import CONDITION_KEYS, Condition, read_condition

if TYPE_CHECKING:
    from surfbranch.geometry.files.reading import Source

FEWEST_SAMPLES = 200


def _regions_in(formulas: Mapping[str, Any]) -> dict[str, str]:
    """The names that `inside` is given, each with the key of a formula that does so."""
    return {
        name.strip(" \t\"'"): key
        for key, given in formulas.items()
        for text in (given if isinstance(given, tuple) else [given])
        for name in re.findall(r"\binside\s*\(([^()]*)\)", str(text).lower())
    }


@dataclass(frozen=True, init=False)
class Mesh(General):
    """The domain in a file: a volume mesh, a closed surface, a STEP solid or a label image.

    The arguments are the keys of a study; see docs/files.md. The file is read once. Two meshes are equal if they have
    the same cells and the same walls.
    """

    file: Path = field(compare=False)
    digest: str
    """The SHA-256 of the cells, their division into walls and compartments, and the field that a flow uses."""
    walls: tuple[Condition, ...]
    landscape: Landscape | None = field(repr=False)
    transport: Transport = field(repr=False)
    notes: tuple[str, ...] = field(compare=False, repr=False)
    warnings: tuple[str, ...] = field(compare=False, repr=False)
    tessellation: Tessellation = field(compare=False, repr=False)
    facet_walls: Array = field(compare=False, repr=False)
    """For each facet, its wall's position in `walls`."""
    frame: Frame = field(compare=False, repr=False)
    misfit: float = field(compare=False, repr=False)
    uncertainty: Uncertainty | None = field(compare=False, repr=False)
    """Only an image has one."""
    _imported: Imported = field(compare=False, repr=False)
    _source: "Source | None" = field(compare=False, repr=False)
    """A job's mesh has none."""
    _regions: Mapping[str, str] = field(compare=False, repr=False)
    """Those that it was cut around, for the sake of formulas."""

    def __init__(
        self,
        file: str | PathLike[str],
        boundaries: Mapping[Any, Mapping[str, Any]],
        region: Any = None,
        rest: Mapping[str, Any] | None = None,
        pixel: float | Sequence[float] | Literal["file"] | None = None,
        axes: str | None = None,
    ) -> None:
        from surfbranch.geometry.files.reading import Source
        from surfbranch.geometry.files.selection import read_choices, read_region

        choices, other = read_choices(boundaries), None
        if rest is not None:
            other = read_condition(entries.mapping(rest, "rest", CONDITION_KEYS, ("kind",)) | {"name": "rest"}, "rest")
            if other.kind == "membrane":
                raise InputError("rest: a membrane lies within the domain; name it, or its region, in `boundaries`")
        source = Source(Path(file), read_region(region), pixel, choices, axes, other)
        rates = {f"boundaries.{one.key}": one.condition.profile for one in choices} | {"rest": other and other.profile}
        imported, walls, notes, warnings = source.finished(regions := _regions_in(rates))
        self._set(Path(file), imported, walls)
        vars(self).update(notes=notes, warnings=warnings, _source=source, _regions=regions)
        try:
            _ = self.periods
        except InputError as error:
            cause, differ, _ = str(error).partition("; a hole")
            cure = "; they must cover the same region. For a piece of a medium, mirror it, or let them reflect"
            raise InputError(f"boundaries: {cause}{cure * bool(differ)}") from None
        for text in self.warnings:
            warn(f"{file}: {text}", InputWarning, stacklevel=2)

    def _set(self, file: Path, imported: Imported, walls: Sequence[Condition]) -> None:
        for array in (*imported.tessellation, imported.facet_walls):
            array.setflags(write=False)
        shown = ("tessellation", "facet_walls", "frame", "misfit", "uncertainty")
        vars(self).update({name: getattr(imported, name) for name in shown}, _imported=imported)
        vars(self).update(file=file, digest=imported.digest(), walls=tuple(walls), notes=(), warnings=())
        vars(self).update(landscape=None, transport=Transport(), _source=None, _regions={})

    def to_bytes(self) -> bytes:
        """All but the walls' conditions, for `restore`."""
        return self._imported.to_bytes()

    @classmethod
    def restore(cls, name: str, content: bytes, walls: Sequence[Condition]) -> Self:
        """From what `to_bytes` made."""
        (shape := cls.__new__(cls))._set(Path(name), Imported.from_bytes(content), walls)
        return shape

    def for_model(self, formulas: Mapping[str, Any], flow: GivenFlow) -> Self:
        """With an interface around each region that `inside` is given, and with the flow's field, but no other."""
        name = flow.field if isinstance(flow, FlowField) else ""
        rates = {"boundaries": tuple(self.profiles)}
        return self._with(_regions_in({**rates, **formulas, "flow": None if name else flow}), name)

    def _with(self, regions: Mapping[str, str], name: str) -> Self:
        if not self._source or (regions.keys(), name) == (self._regions.keys(), self._imported.vectors.name):
            return self
        imported, walls, notes, _ = self._source.finished(regions, name)
        own, shape = {wall.name: wall for wall in self.walls}, type(self).__new__(type(self))
        shape._set(self.file, imported, [own.get(wall.name, wall) for wall in walls])
        vars(shape).update(notes=notes, warnings=self.warnings, _source=self._source, _regions=regions)
        if landscape := self.landscape:
            return shape.with_landscape(landscape.potentials.text, landscape.factors.text)
        return shape

    def with_landscape(self, potential: Any, factor: Any) -> Self:
        regions = {**self._regions, **_regions_in({"potential": potential, "diffusivity_factor": factor})}
        return General.with_landscape(self._with(regions, self._imported.vectors.name), potential, factor)

    def with_transport(self, flow: GivenFlow, diffusivity: float, parameters: Mapping[str, float]) -> Self:
        name = flow.field if isinstance(flow, FlowField) else ""
        ready = self._with({**self._regions, **_regions_in({"flow": None if name else flow})}, name)
        shape = General.with_transport(ready, flow, diffusivity, parameters)
        doubts = ready._imported.vectors.warnings
        if flow and not isinstance(flow, FlowField):
            doubts = across_warnings(flow, ready.extents(), self.frame)
        vars(shape)["warnings"] = (*shape.warnings, *doubts)
        return shape

    def _flow(self, given: tuple[str, ...] | FlowField, diffusivity: float) -> Flow | None:
        if not isinstance(given, FlowField):
            return read_flow(given, self.extents(), diffusivity, axes_of(given, self.frame))
        name, values, _ = self._imported.vectors
        if name != given.field:
            raise InputError(f'flow.field: this mesh was stored without "{given.field}"; read it from its file')
        scale = constant_of(given.factor, "flow.factor") / diffusivity
        speed = abs(scale) * np.linalg.norm(values, axis=2).max()
        return Flow((), rounded(speed), name, scale) if speed else None

    @property
    def cell_velocities(self) -> Array | None:
        """If the flow is a field: v / D at the nodes of each cell, to be interpolated by `simplices.position`.

        Its rows are of the field's order, which need not be that of the cells.
        """
        if not ((flow := self.transport.flow) and flow.field):
            return None
        values = flow.scale * self._imported.vectors.values
        return values if values.shape[1] > 1 else np.repeat(values, self.dimension + 1, axis=1)

    def velocity(self, points: Array, compartments: Array | int | None = None) -> Array:
        if (velocities := self.cell_velocities) is None:
            return super().velocity(points, compartments)
        cell, weights = self._whole.nearest(points)
        if compartments is not None:
            wanted = np.broadcast_to(compartments, len(points))
            for number in np.unique(wanted[astray := self.cell_compartments[cell] != wanted]):
                own = astray & (wanted == number)
                cell[own], weights[own] = self._parts[number].nearest(points[own])
        return simplices.position(velocities[cell], weights)

    def _crossing(self, condition: Condition, least: float) -> str:
        if not ((flow := self.transport.flow) and flow.field):
            return super()._crossing(condition, least)
        chosen = np.array([wall == condition for wall in self.walls])[self.facet_walls]
        values, (cell, side) = flow.scale * self._imported.vectors.values, self._owners_of_facets
        points, speeds = outward_speeds(self.tessellation, values, cell[chosen], side[chosen], cautious=bool(least))
        return place_text(points[speeds.argmax()], self.size) if speeds.max() > least * flow.speed else ""

    @property
    def compartments(self) -> tuple[frozenset[str], ...]:
        return self._imported.compartments

    @cached_property
    def cell_compartments(self) -> Array:
        single = len(self.compartments) == 1
        return np.zeros(len(self.tessellation.cells), dtype=int) if single else self.tessellation.pieces()

    @cached_property
    def _owners_of_facets(self) -> tuple[Array, Array]:
        return self.tessellation.owners()

    @property
    def facet_compartments(self) -> Array:
        of_nodes = np.empty(len(self.tessellation.nodes), dtype=int)
        of_nodes[self.tessellation.cells] = self.cell_compartments[:, None]
        return of_nodes[self.tessellation.facets[:, 0]]

    def compartment(self, points: Array) -> Array:
        if len(self.compartments) == 1:
            return super().compartment(points)
        return np.asarray(self.cell_compartments[self._whole.nearest(points)[0]])

    @cached_property
    def _whole(self) -> Part:
        return Part(self.tessellation)

    @cached_property
    def _parts(self) -> list[Part]:
        if len(self.compartments) == 1:
            return [self._whole]
        cells, facets = self.cell_compartments, self.facet_compartments
        return [Part(self.tessellation, cells == n, facets == n) for n in range(len(self.compartments))]

    def extents(self) -> list[Extent]:
        extents = []
        for part, names in zip(self._parts, self.compartments, strict=True):
            count = max(FEWEST_SAMPLES, round(SAMPLES * part.volume / self.volume))
            extents.append(Extent(part.bounds, part.samples(count), part.near, self._coordinates(), names))
        return extents

    @property
    def bounds(self) -> Array:
        return self._whole.bounds

    @property
    def volume(self) -> float:
        return self._whole.volume

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return tuple(dict.fromkeys(self.walls))

    def find(self, points: Array) -> tuple[Array, Array, Array]:
        """For each point: its cell, its barycentric coordinates there, and whether it is in the domain at all."""
        nodes, cells, _ = self.tessellation
        cell, weights, distance = simplices.find(nodes[cells], np.asarray(points, dtype=float), self.reach)
        return cell, weights, distance <= self.reach

    def contains(self, points: Array) -> Array:
        return self.find(points)[2]

    def conditions_at(self, point: Array) -> list[Condition]:
        (cell,), (weights,), (inside,) = self.find(np.array([point]))
        nodes, cells, facets = self.tessellation
        corners = cells[cell, : self.dimension + 1]
        support = corners[weights * np.ptp(nodes[corners], axis=0).max() > self.reach]
        touched = inside & (np.isin(facets[:, : self.dimension], support).sum(axis=1) == len(support))
        return [self.walls[index] for index in np.unique(self.facet_walls[touched])]

    def with_absorption(self, qa: float) -> Self:
        shape = copy(self)
        vars(shape)["walls"] = tuple(condition.with_absorption(qa) for condition in self.walls)
        return shape

    def wall(self, name: str) -> Condition:
        for condition in self.walls:
            if condition.name == name:
                return condition
        raise InputError(f'there is no wall "{name}"; the walls are {", ".join(wall.name for wall in self.walls)}')

    def with_rate(self, name: str, key: str, value: float) -> Self:
        """The same cells, with another `qa`, `factor` or `permeability` on one wall."""
        changed = read_condition({"kind": self.wall(name).kind, "name": name, key: value}, name)
        vars(shape := copy(self))["walls"] = tuple(changed if wall.name == name else wall for wall in self.walls)
        return shape

    def near(self, points: Array, distance: float) -> Array:
        return self._whole.near(points, distance)

    def samples(self) -> Array:
        return self._whole.samples(SAMPLES)

    def _coordinates(self) -> dict[str, tuple[Step, ...]]:
        """Formulas use the file's."""
        origin, axes = (array.tolist() for array in self.frame)
        if self.dimension == 3 or not (self.frame.notes or any(origin)):
            return {"z": (0.0,)} | super()._coordinates()
        meanings: dict[str, tuple[Step, ...]] = {
            name: (shift, first, "x", "*", "+", second, "y", "*", "+")
            for name, shift, first, second in zip("xyz", origin, *axes, strict=True)
        }
        x, y, z = ((*steps, 2.0, "^") for steps in meanings.values())
        return meanings | {"r": (*x, *y, "+", *z, "+", "sqrt")}

    def locate(self, start: Start) -> Start:
        """A point of a flat mesh may also have the file's three coordinates."""
        if not isinstance(start, str) and (len(start), self.dimension) == (3, 2):
            flat = self.frame.flatten(np.array(start))
            if np.linalg.norm(self.frame.lift(flat) - start) > FLATNESS * self.size:
                raise InputError(f"the start {list(start)} is outside the domain: it is not in the plane of the mesh")
            start = tuple(flat.tolist())
        return super().locate(start)

    @property
    def surface(self) -> Surface:
        numbers = np.array([self.conditions.index(condition) for condition in self.walls])
        return Surface(self.tessellation.nodes, self.tessellation.facets, numbers[self.facet_walls])

    def summary(self) -> list[WallSummary]:
        areas = np.bincount(self.facet_walls, self.surface.areas()) / [1 + (w.kind == "membrane") for w in self.walls]
        return sorted(
            WallSummary(wall.name, *wall[:3], float(area), *wall[4:])
            for wall, area in zip(self.walls, areas, strict=True)
        )

    def strokes(self) -> list[Stroke]:
        return self.surface.strokes(self.conditions, self.bounds.mean(axis=0))
