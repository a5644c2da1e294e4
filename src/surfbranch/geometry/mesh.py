"""Shapes read from a file."""

import hashlib
import io
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self
from warnings import warn

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError, InputWarning
from surfbranch.formula import Step
from surfbranch.geometry import entries
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.frame import FLATNESS, Frame
from surfbranch.geometry.cells.surface import Surface
from surfbranch.geometry.cells.tessellation import Tessellation
from surfbranch.geometry.cells.uncertainty import Uncertainty
from surfbranch.geometry.general import SAMPLES, General
from surfbranch.geometry.landscape import Landscape
from surfbranch.geometry.shape import Start, Stroke, WallSummary
from surfbranch.geometry.transport import Transport
from surfbranch.geometry.walls import CONDITION_KEYS, Condition, read_condition


@dataclass(frozen=True, init=False)
class Mesh(General):
    """The domain in a file: a volume mesh, a closed surface, a STEP solid or a label image.

    The arguments are the keys of a study; see docs/files.md. The file is read once. Two meshes are equal if they have
    the same cells and the same walls.
    """

    file: Path = field(compare=False)
    digest: str
    """The SHA-256 of the cells, and of their division into walls."""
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

    def __init__(
        self,
        file: str | PathLike[str],
        boundaries: Mapping[Any, Mapping[str, Any]],
        region: Any = None,
        rest: Mapping[str, Any] | None = None,
        pixel: float | Sequence[float] | Literal["file"] | None = None,
        axes: str | None = None,
    ) -> None:
        from surfbranch.geometry.files.reading import read_boundary
        from surfbranch.geometry.files.selection import read_choices, read_region

        choices = read_choices(boundaries)
        walls = [choice.condition._replace(name=str(choice.key)) for choice in choices]
        if rest is not None:
            walls.append(
                read_condition(entries.mapping(rest, "rest", CONDITION_KEYS, ("kind",)) | {"name": "rest"}, "rest")
            )
        boundary = read_boundary(Path(file), read_region(region), pixel, choices, axes)
        tessellation, origins, misfit = boundary.tessellation()
        chosen = boundary.divide(choices, rest is not None)[origins]
        boundary.check_joints(tessellation, np.array([*(bool(choice.where) for choice in choices), True])[chosen])
        # The walls are numbered as they occur, so that the order of the keys does not matter.
        used, firsts, chosen = np.unique(chosen, True, True)
        order = np.argsort(firsts)
        arrays = (*tessellation, np.argsort(order)[chosen], *boundary.topology.frame, np.array(misfit))
        of_image = boundary.topology.contents.uncertainty or ()
        self._set(Path(file), [*arrays, *of_image], [walls[number] for number in used[order]])
        vars(self).update(notes=tuple(boundary.notes), warnings=tuple(boundary.warnings))
        for text in self.warnings:
            warn(f"{file}: {text}", InputWarning, stacklevel=2)

    def _set(self, file: Path, arrays: Sequence[Array], walls: Sequence[Condition]) -> None:
        digest = hashlib.sha256()
        for array in arrays:
            digest.update(np.array(array, dtype="<f8").tobytes() + repr(array.shape).encode())
        nodes, cells, facets, facet_walls, origin, axes, misfit, *of_image = arrays
        for array in (nodes, cells, facets, facet_walls):
            array.setflags(write=False)
        vars(self).update(
            file=file, digest=digest.hexdigest(), walls=tuple(walls), landscape=None, notes=(), warnings=()
        )
        vars(self).update(
            tessellation=Tessellation(nodes, cells, facets), facet_walls=facet_walls, transport=Transport()
        )
        vars(self).update(frame=Frame(origin, axes), misfit=float(misfit))
        vars(self).update(uncertainty=Uncertainty(*of_image) if of_image else None)

    def to_bytes(self) -> bytes:
        """All but the walls' conditions, for `restore`."""
        arrays = [*self.tessellation, self.facet_walls, *self.frame, np.array(self.misfit), *(self.uncertainty or ())]
        np.savez(buffer := io.BytesIO(), *arrays)
        return buffer.getvalue()

    @classmethod
    def restore(cls, name: str, content: bytes, walls: Sequence[Condition]) -> Self:
        """From what `to_bytes` made."""
        with np.load(io.BytesIO(content)) as stored:
            (shape := cls.__new__(cls))._set(Path(name), list(stored.values()), walls)
        return shape

    @cached_property
    def bounds(self) -> Array:
        nodes, _, facets = self.tessellation
        # A quadratic facet lies within the hull of its nodes and its Bezier control points.
        wall = nodes[facets]
        dimension = nodes.shape[1]
        controls = wall[:, dimension:] + simplices.bulges(wall, dimension - 1)
        points = np.vstack([nodes, controls.reshape(-1, dimension)])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @cached_property
    def volume(self) -> float:
        return float(simplices.measures(self.tessellation.nodes[self.tessellation.cells], self.dimension).sum())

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
        """The same cells, with another `qa` or `factor` on one wall."""
        changed = read_condition({"kind": self.wall(name).kind, "name": name, key: value}, name)
        vars(shape := copy(self))["walls"] = tuple(changed if wall.name == name else wall for wall in self.walls)
        return shape

    def near(self, points: Array, distance: float) -> Array:
        """A distance is measured towards a corner of a cell, so it may be a few times too long."""
        nodes, cells, _ = self.tessellation
        _, weights, distances = simplices.find(nodes[cells], points, distance)
        return np.asarray((distances < 4 * distance) | ((weights >= 0).all(axis=1) & (distances <= self.reach)))

    def samples(self) -> Array:
        (nodes, cells, facets), random = self.tessellation, np.random.default_rng(0)
        volumes = simplices.measures(nodes[cells[:, : self.dimension + 1]], self.dimension)
        bulk, wall = (
            cells[random.choice(len(cells), SAMPLES, p=volumes / volumes.sum())],
            random.choice(facets, SAMPLES // 10),
        )
        weights = (random.dirichlet(np.ones(self.dimension + n), len(rows)) for n, rows in ((1, bulk), (0, wall)))
        return np.vstack(
            [*map(simplices.position, (nodes[bulk], nodes[wall]), weights), nodes[:: 1 + len(nodes) // SAMPLES]]
        )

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
        areas = np.bincount(self.facet_walls, self.surface.areas())
        return sorted(
            WallSummary(wall.name, *wall[:3], float(area), *wall[4:])
            for wall, area in zip(self.walls, areas, strict=True)
        )

    def strokes(self) -> list[Stroke]:
        return self.surface.strokes(self.conditions, self.bounds.mean(axis=0))
