"""The walk in an interval, an annulus or a shell, where each wall has one layer and only the radius matters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Start
from surfbranch.geometry.walls import Condition
from surfbranch.jit import inlined
from surfbranch.montecarlo.durations import Laws
from surfbranch.montecarlo.sampler import Life, Place, register
from surfbranch.montecarlo.streams import Key, branch, uniform
from surfbranch.montecarlo.walk.layers import RoundWall, Settings, make_layers
from surfbranch.montecarlo.walk.life import ALIVE, BIRTHPLACE, CLEAR, FREE, make_life
from surfbranch.montecarlo.walk.walls.vectors import Vector, moved, norm, wander


class RadialWalk(NamedTuple):
    """Layer 0 is on the inner wall. `starts` holds the radius of each cohort, or NaN for a uniform start."""

    dimension: int
    laws: Laws
    layers: Array
    mortal: bool
    birth: float
    starts: Array
    place: Place = ()


def _open_gap(shape: Radial, rate: float) -> float:
    """What stands for the way to the next wall in open space. It affects only the speed."""
    return 3 / rate if shape.dimension == 1 and 0 < rate < math.inf else shape.size / 3


def make_radial_walk(shape: Radial, starts: Sequence[Start], settings: Settings) -> RadialWalk:
    conditions = [Condition("catalytic", factor=1.0), Condition("absorbing", qa=shape.qa)]
    inner, outer = conditions if shape.catalytic == "inner" else conditions[::-1]
    gap = shape.width if shape.bounded else _open_gap(shape, settings.rate(inner))
    walls = (
        RoundWall((0.0,), shape.inner, 1.0, gap, inner),
        RoundWall((0.0,), shape.outer, -1.0, gap, outer),
    )
    # A missing wall gets a copy of the other's layer, which is then moved out of reach.
    walls = walls[shape.solid], walls[shape.bounded]
    default = gap / (2 if shape.bounded else 3)
    layers, laws = make_layers(shape.dimension, [(wall, wall.width(settings, default)) for wall in walls], settings)
    layers["radius"] = -shape.outer if shape.solid else shape.inner, shape.outer
    named = {"catalytic": shape.catalytic_radius, "uniform": math.nan}
    radii = np.array([named[start] if isinstance(start, str) else start[0] for start in starts], dtype=float)
    return RadialWalk(shape.dimension, laws, layers, shape.absorbs or settings.qc > 0, shape.catalytic_radius, radii)


@inlined
def _survey(sampler: RadialWalk, x: Vector) -> tuple[float, int, int]:
    radius = x[0] if sampler.dimension == 1 else norm(x)
    above, below = radius - sampler.layers[0].radius, sampler.layers[1].radius - radius
    nearer, depth = int(below < above), max(min(above, below), 0.0)
    return depth, nearer if depth < sampler.layers[nearer].hop else FREE, CLEAR


@inlined
def _unforced(sampler: RadialWalk, x: Vector, way: Vector, radius: float, key: Key) -> tuple[Vector, float]:
    return way, 1.0


@inlined
def _travel(
    sampler: RadialWalk, x: Vector, way: Vector, radius: float, near: int, key: Key
) -> tuple[Vector, int, float]:
    return moved(x, radius, way), ALIVE, 1.0


@inlined
def _keep_angle(dimension: int, normal: Vector, clock: float, key: Key) -> Vector:
    return 1.0, 0.0, 0.0


_life = make_life(_survey, _unforced, _travel, _keep_angle)
life_with_angles = make_life(_survey, _unforced, _travel, wander)


@inlined
def radial_birthplace(sampler: RadialWalk, cohort: int, key: Key) -> Vector:
    radius, d = sampler.starts[cohort], sampler.dimension
    if math.isnan(radius):
        inner = sampler.layers[0].radius
        low, high = (inner if d == 1 else max(inner, 0.0)) ** d, sampler.layers[1].radius ** d
        radius = (low + uniform(branch(key, BIRTHPLACE)) * (high - low)) ** (1 / d)
    return radius, 0.0, 0.0


@inlined
def _first_life(sampler: RadialWalk, cohort: int, key: Key, limit: float) -> Life:
    lifetime, catalysed, _ = _life(sampler, radial_birthplace(sampler, cohort, key), key, limit, None)
    return lifetime, catalysed, ()


@inlined
def _next_life(sampler: RadialWalk, place: Place, key: Key, limit: float) -> Life:
    lifetime, catalysed, _ = _life(sampler, (sampler.birth, 0.0, 0.0), key, limit, None)
    return lifetime, catalysed, ()


register(RadialWalk, _first_life, _next_life)
