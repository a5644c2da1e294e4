"""Planes through a shape, for pictures: their pixels, and the walls that they cut."""

from collections.abc import Iterator
from importlib.util import find_spec
from itertools import islice
from typing import cast, get_args

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.composite import Composite, as_composite
from surfbranch.geometry.general import General
from surfbranch.geometry.radial import OUTFLOW, Radial, Shell
from surfbranch.geometry.sampling import lattice
from surfbranch.geometry.shape import Kind, Shape, Stroke
from surfbranch.geometry.transport import Flow

# By dimension: the pairs of axes that span each slice, and its pixels along the domain's longest side.
PLANES = {2: [(0, 1)], 3: [(0, 1), (0, 2), (1, 2)]}
PIXELS = {2: 280, 3: 140}
# Arrows of a flow along the domain's longest side. One that is shorter than this share of their spacing is left out.
ARROWS, SHORTEST = 17, 0.01
# These take a pixel down to a small fraction of the distance within which a point is on a wall.
BISECTIONS = 28


def shown_kind(shape: Shape, effect: Kind) -> Kind:
    """A radial shape keeps its outflow as a rate."""
    leaves = effect == "absorbing" and isinstance(shape, Radial) and shape.profile.lower() == OUTFLOW
    return "outflow" if leaves else effect


def _slices(shape: Shape) -> dict[tuple[int, int], list[Stroke]]:
    """One shows all there is to a radial shape."""
    slices = {PLANES[2][0]: [Stroke(shown_kind(shape, kind), points) for kind, points in shape.strokes()]}
    if isinstance(shape, General):
        for plane in PLANES[shape.dimension][1:]:
            if isinstance(shape, Composite) and shape.plain and not shape.has_membrane:
                slices[plane] = list(_traced(shape, *plane))
            else:
                slices[plane] = shape.surface.strokes(shape.conditions, shape.bounds.mean(axis=0), plane)
    return slices


def wall_segments(shape: Shape) -> tuple[dict[str, Array], list[tuple[int, int]]]:
    """The segments of each kind in each plane that a picture needs, and those planes. Also any flow's arrows."""
    arrays, slices = {}, _slices(shape)
    for count, strokes in enumerate(slices.values()):
        for kind in get_args(Kind):
            segments = [np.stack([line[:-1], line[1:]], axis=1) for effect, line in strokes if effect == kind]
            arrays[f"walls/{count}/{kind}"] = np.concatenate([np.empty((0, 2, 2)), *segments])
        if shape.transport.flow:
            arrays[f"flow/{count}"] = _arrows(shape, list(slices)[count], strokes)
    return arrays, list(slices)


def _arrows(shape: Shape, plane: tuple[int, int], strokes: list[Stroke]) -> Array:
    """The two ends of each, with shape (n, 2, 2). Those of the largest speed nearly reach the next."""
    if isinstance(shape, General):
        low, high = shape.bounds[:, list(plane)]
    else:
        corners = np.vstack([points for _, points in strokes])
        low, high = corners.min(axis=0), corners.max(axis=0)
    step = (high - low).max() / ARROWS
    counts = np.maximum(np.round((high - low) / step).astype(int), 3)
    flat = low + (high - low) * (lattice(counts) + 0.5) / counts
    if isinstance(shape, General):
        points = np.tile(shape.bounds.mean(axis=0), (len(flat), 1))
        points[:, plane] = flat
        flat, points = (one[shape.contains(points)] for one in (flat, points))
        speeds = shape.velocity(points, shape.compartment(points))[:, plane]
    else:
        assert isinstance(shape, Radial)
        radii = flat[:, :1] if shape.dimension == 1 else np.linalg.norm(flat, axis=1, keepdims=True)
        inside = ((radii > shape.inner + 1e-9 * step) & (radii < shape.outer))[:, 0]
        flat, radii = flat[inside], radii[inside]
        speeds = cast(Flow, shape.transport.flow)(radii, shape.compartment(radii))
        speeds = speeds * ([1, 0] if shape.dimension == 1 else flat / radii)
    halves = 0.45 * step * speeds / cast(Flow, shape.transport.flow).speed
    return np.stack([flat - halves, flat + halves], axis=1)[np.linalg.norm(halves, axis=1) > SHORTEST * step]


def solid_of(shape: Shape) -> General | None:
    """A shape in space as one that has a `surface`. None in the plane, or if that needs a library which is missing."""
    if isinstance(shape, Shell):
        if not shape.bounded:
            return None
        shape = as_composite(shape)
    if (
        not isinstance(shape, General)
        or shape.dimension < 3
        or (isinstance(shape, Composite) and not find_spec("netgen"))
    ):
        return None
    return shape


def pixels(bounds: Array, across: int, up: int, border: int = 0) -> Array:
    """The centres of the pixels of a plane through the middle of the bounding box, in rows from the bottom."""
    sides = np.ptp(bounds, axis=0)
    counts = np.maximum(PIXELS[len(sides)] * sides / sides.max(), 16).astype(int)
    x, y = np.meshgrid(*((np.arange(-border, counts[axis] + border) + 0.5) / counts[axis] for axis in (across, up)))
    fractions = np.full((*x.shape, len(sides)), 0.5)
    fractions[..., across], fractions[..., up] = x, y
    return bounds[0] + sides * fractions


def _traced(shape: General, across: int, up: int) -> Iterator[Stroke]:
    """The walls in a slice, by marching squares. Crossings are moved onto the wall, so that it tells its kind."""
    grid = pixels(shape.bounds, across, up, border=1)
    inside = shape.contains(grid.reshape(-1, 3)).reshape(grid.shape[:2])
    points, within = (np.stack([a[:-1, :-1], a[:-1, 1:], a[1:, 1:], a[1:, :-1]], axis=2) for a in (grid, inside))
    crossed = within != np.roll(within, -1, axis=2)
    first, second, leaving = points[crossed], np.roll(points, -1, axis=2)[crossed], within[crossed, None]
    inner, outer = np.where(leaving, first, second), np.where(leaving, second, first)
    inward = (inner - outer) / np.linalg.norm(inner - outer, axis=1, keepdims=True)
    for _ in range(BISECTIONS):
        middle = (inner + outer) / 2
        kept = shape.contains(middle)[:, None]
        inner, outer = np.where(kept, middle, inner), np.where(kept, outer, middle)
    for ends, back in zip(inner.reshape(-1, 2, 3), shape.reach * inward.reshape(-1, 2, 3), strict=True):
        # Bisection stops at the outer edge of the wall's reach, where rounding decides what a point touches.
        touched = (wall for share in (1, 0.5, 0.1) for end in ends + share * back for wall in shape.conditions_at(end))
        for condition in islice(touched, 1):
            yield Stroke(condition.effect, ends[:, [across, up]])
