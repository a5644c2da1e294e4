"""Shapes read from a Gmsh file."""

import hashlib
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry import entries, simplices
from surfbranch.geometry.general import General
from surfbranch.geometry.gmsh import GmshFile, read_gmsh
from surfbranch.geometry.shape import Stroke
from surfbranch.geometry.tessellation import Tessellation, row_numbers, spot, tessellate
from surfbranch.geometry.walls import CONDITION_KEYS, Condition, read_condition

# Points on a curved facet in a drawing.
DRAWN_POINTS = 5


@dataclass(frozen=True, init=False)
class Mesh(General):
    """The union of the cells of a Gmsh file. `boundaries` gives physical groups, by name or number, their kinds.

    The file is read once. Two meshes are equal if their files had the same bytes and their groups the same conditions.
    """

    file: Path = field(compare=False)
    digest: str
    """The SHA-256 of the file."""
    groups: tuple[tuple[int, Condition], ...]
    """The assigned physical groups: number and condition."""
    tessellation: Tessellation = field(compare=False, repr=False)
    facet_groups: Array = field(compare=False, repr=False)
    """For each facet, its group's position in `groups`."""

    def __init__(self, file: str | PathLike[str], boundaries: Mapping[Any, Mapping[str, Any]]) -> None:
        place = f"file: {file}"
        try:
            content = Path(file).read_bytes()
        except OSError as error:
            raise InputError(f"{place} cannot be read ({error.strerror})") from None
        source = read_gmsh(content, place)
        tessellation, renumbered = tessellate(source.nodes, source.cells, source.dimension, place)
        groups = _read_groups(boundaries, source)
        facet_groups = _assign_facets(tessellation, renumbered, source, [number for number, _ in groups])
        for array in (*tessellation, facet_groups):
            array.setflags(write=False)
        digest = hashlib.sha256(content).hexdigest()
        vars(self).update(
            file=Path(file), digest=digest, groups=groups, tessellation=tessellation, facet_groups=facet_groups
        )
        self._require_catalyst("boundaries")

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
        nodes = self.tessellation.nodes[self.tessellation.cells]
        rule = zip(*simplices.quadrature(self.dimension, self.dimension), strict=True)
        return float(sum(weight * np.linalg.det(simplices.jacobian(nodes, point)).sum() for point, weight in rule))

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return tuple(dict.fromkeys(condition for _, condition in self.groups))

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
        return [self.groups[index][1] for index in np.unique(self.facet_groups[touched])]

    def with_absorption(self, qa: float) -> Self:
        shape = copy(self)
        vars(shape)["groups"] = tuple((number, condition.with_absorption(qa)) for number, condition in self.groups)
        return shape

    def strokes(self) -> list[Stroke]:
        wall = self.tessellation.nodes[self.tessellation.facets]
        if self.dimension == 2:
            drawn, ends = np.arange(len(wall)), np.broadcast_to(np.eye(2), (len(wall), 2, 2))
        else:
            drawn, ends = _section(wall[:, :3, 2] - self.bounds[:, 2].mean())
        along = np.linspace(0, 1, DRAWN_POINTS if wall.shape[1] > self.dimension else 2)[:, None]
        lines = simplices.position(wall[drawn, None], (1 - along) * ends[:, :1] + along * ends[:, 1:])
        kinds = [self.groups[index][1].effect for index in self.facet_groups[drawn]]
        return [Stroke(kind, line[:, :2]) for kind, line in zip(kinds, lines, strict=True)]


def _section(heights: Array) -> tuple[Array, Array]:
    """The triangles whose corners straddle height 0, and the barycentric ends of each cut."""
    first, second = simplices.EDGES[2].T
    triangles, edges = np.nonzero((heights[:, first] > 0) != (heights[:, second] > 0))
    a, b = heights[triangles, first[edges], None], heights[triangles, second[edges], None]
    ends = (b * np.eye(3)[first[edges]] - a * np.eye(3)[second[edges]]) / (b - a)
    return triangles[::2], ends.reshape(-1, 2, 3)


def _label(number: int, source: GmshFile) -> str:
    return f'"{source.names[number]}" ({number})' if number in source.names else str(number)


def _read_groups(boundaries: Any, source: GmshFile) -> tuple[tuple[int, Condition], ...]:
    if not isinstance(boundaries, Mapping):
        raise InputError(f"boundaries: {boundaries!r} must map physical groups to their kinds")
    numbers = {str(number): number for number in source.groups}
    numbers |= {name: number for number, name in source.names.items() if number in source.groups}
    groups: dict[int, Condition] = {}
    for key, spec in boundaries.items():
        place = f"boundaries.{key}"
        number = key if isinstance(key, int) and key in source.groups else numbers.get(str(key))
        if number is None:
            known = ", ".join(_label(group, source) for group in source.groups) or "none"
            raise InputError(f"{place}: unknown group; the file's boundary groups are {known}")
        if number in groups:
            raise InputError(f"{place}: the group {_label(number, source)} is assigned twice")
        groups[number] = read_condition(entries.mapping(spec, place, CONDITION_KEYS, ("kind",)), place)
    return tuple(sorted(groups.items()))


def _assign_facets(tessellation: Tessellation, renumbered: Array, source: GmshFile, assigned: list[int]) -> Array:
    nodes, _, facets = tessellation
    members = {}
    for number, rows in source.groups.items():
        numbers = row_numbers(np.vstack([facets[:, : source.dimension], renumbered[rows]]))
        on_wall, in_group = numbers[: len(facets)], numbers[len(facets) :]
        members[number] = np.isin(on_wall, in_group)
        stray = rows[~np.isin(in_group, on_wall)]
        if number in assigned and len(stray):
            raise InputError(
                f"boundaries: the group {_label(number, source)} is not on the boundary of the domain "
                f"at {spot(source.nodes[stray[0], : source.dimension])}"
            )
    member = np.array([members[number] for number in assigned], dtype=bool).reshape(-1, len(facets))
    for index in np.flatnonzero(member.sum(axis=0) != 1):
        where = f"boundaries: the wall at {spot(nodes[facets[index]])}"
        owners = [number for number in members if members[number][index]]
        twice = [_label(number, source) for number in owners if number in assigned]
        if twice:
            raise InputError(f"{where} is assigned twice, by the groups {' and '.join(twice)}")
        cure = f"assign its group {_label(owners[0], source)}" if owners else "put it in a physical group"
        raise InputError(f"{where} is unassigned; {cure}")
    return member.argmax(axis=0)
