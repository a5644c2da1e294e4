"""The walk in composite shapes and meshes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.shape import Start
from surfbranch.jit import compiled, inlined, lean
from surfbranch.montecarlo.durations import Laws
from surfbranch.montecarlo.sampler import INSTANT, NO_HALT, Life, Place, register
from surfbranch.montecarlo.streams import Key, branch, stream_key, uniform
from surfbranch.montecarlo.walk.forces import Forces, steer
from surfbranch.montecarlo.walk.layers import Settings, make_layers
from surfbranch.montecarlo.walk.life import ALIVE, BIRTHPLACE, CLEAR, FREE, make_life
from surfbranch.montecarlo.walk.programs import program_of
from surfbranch.montecarlo.walk.strides import Strides, longest_step, make_strides
from surfbranch.montecarlo.walk.vectors import (
    Vector,
    direction,
    in_space,
    moved,
    smaller,
    vector,
    wander,
)
from surfbranch.montecarlo.walk.walls.cells import DistanceGrid, look_up, make_grid, stays_above
from surfbranch.montecarlo.walk.walls.index import ROOT, Index, cast, largest_ball, to_box
from surfbranch.montecarlo.walk.walls.pieces import outward, point_on
from surfbranch.montecarlo.walk.walls.rays import STANDOFF, fly
from surfbranch.montecarlo.walk.walls.sizing import cut_walls

AT_POINT, IN_BULK, ON_CATALYST, ON_SINK = range(4)
START = np.dtype([("kind", np.int64), ("point", float, 3), ("fate", np.int64)])
# What is `near` a step is the node above its walls, or else this less the number of a piece within whose
# `linear_depth` it starts. The nearest other kind of wall must then be so many times as far.
BESIDE, ISOLATION = -1, 8
# A start may lie on or just beyond a wall. Points around it are tried, first this many slacks away and then ever
# farther, until one is inside. A ray that passes within a slack of a corner can mislead, so several must agree.
FIRST_SPREAD, WIDENING, RAYS = 256, 1.001, 3


class GeneralWalk(NamedTuple):
    """`catalyst` is the running sum of the pieces' catalytic areas."""

    dimension: int
    laws: Laws
    layers: Array
    mortal: bool
    walls: Index
    grid: DistanceGrid
    catalyst: Array
    starts: Array
    forces: Forces | None
    strides: Strides | None
    place: Place = (0.0, 0.0, 0.0)
    halt: int = NO_HALT


def make_general_walk(shape: Composite | Mesh, starts: Sequence[Start], settings: Settings) -> GeneralWalk:
    d, forces, strides = shape.dimension, None, None
    if landscape := shape.landscape:
        forces = Forces(program_of(landscape.potential), program_of(landscape.factor))
        strides = make_strides(shape, settings)
    walls, layered = cut_walls(shape, settings, layers=not landscape)
    (layers, laws), mortal = make_layers(d, layered, settings), shape.absorbs or settings.qc > 0
    grid, placed = make_grid(walls, d), place_starts(shape, walls, starts)
    return GeneralWalk(d, laws, layers, mortal, walls, grid, *placed, forces, strides)


def place_starts(shape: Composite | Mesh, walls: Index, starts: Sequence[Start]) -> tuple[Array, Array]:
    """A sampler's `catalyst` and `starts`."""
    cohorts = np.zeros(len(starts), START)
    for number, start in enumerate(starts):
        if isinstance(start, str):
            cohorts["kind"][number] = IN_BULK if start == "uniform" else ON_CATALYST
        else:
            sinks = [condition for condition in shape.conditions_at(np.array(start)) if math.isinf(condition.qa)]
            point = _just_inside(walls, shape.dimension, tuple(in_space(start)), stream_key())
            cohorts[number] = (ON_SINK, point, 2 * shape.conditions.index(sinks[0])) if sinks else (AT_POINT, point, 0)
    return np.cumsum(walls.pieces["area"] * (walls.pieces["fate"] % 2)), cohorts


@inlined
def survey(walls: Index, grid: DistanceGrid, strides: Strides | None, x: Vector) -> tuple[float, int, int]:
    radius, nearest, reach, entry, even = look_up(grid, x)
    if radius == 0:
        if not to_box(walls.nodes[ROOT], x) == 0:
            raise AccuracyError("a particle of the walk has left the domain; check that its walls do not cross")
        radius, setter, nearest = largest_ball(walls, entry, x)
        if setter >= 0 and radius < smaller(walls.pieces[setter].touch, reach):
            return radius, walls.pieces[setter].contact, CLEAR
        clear = smaller(reach, longest_step(strides, x)) / ISOLATION * even
        if setter >= 0 and radius < smaller(walls.pieces[setter].linear_depth, clear):
            return radius, FREE, BESIDE - setter
        radius = smaller(radius, reach)
    radius = smaller(radius, longest_step(strides, x))
    return radius, FREE, CLEAR if nearest >= radius else entry


@inlined
def approach(walls: Index, x: Vector, depth: float, near: int, key: Key) -> tuple[Vector, int]:
    """Beside a wall that absorbs at once, the particle meets it or doubles its depth. That step is along one axis."""
    piece = walls.pieces[BESIDE - near]
    if uniform(key) < 0.5:
        return moved(x, depth, outward(piece, x)), int(piece.fate)
    return moved(x, -0.999999 * depth, outward(piece, x)), ALIVE


@inlined
def _survey(sampler: GeneralWalk, x: Vector) -> tuple[float, int, int]:
    return survey(sampler.walls, sampler.grid, sampler.strides, x)


@inlined
def _steer(sampler: GeneralWalk, x: Vector, way: Vector, radius: float, key: Key) -> tuple[Vector, float]:
    return steer(sampler.forces, sampler.dimension, x, way, radius, key)


@inlined
def _travel(
    sampler: GeneralWalk, x: Vector, way: Vector, radius: float, near: int, key: Key
) -> tuple[Vector, int, float]:
    if near > CLEAR:
        if stays_above(sampler.grid, x, way, radius):
            return moved(x, radius, way), ALIVE, 1.0
        return fly(sampler.walls, near, x, way, radius, key)
    x, fate = approach(sampler.walls, x, radius, near, key)
    return x, fate, float(sampler.dimension)


general_life = make_life(_survey, _steer, _travel, wander)


@lean
def _inside(walls: Index, dimension: int, x: Vector, rays: int, key: Key) -> bool:
    """Whether rays in random directions leave the domain before they enter it, and do neither at once."""
    for ray in range(rays):
        way = direction(dimension, branch(key, ray))
        length, hit = cast(walls, ROOT, x, way, math.inf, 1.0)
        # At a membrane, a ray leaves one compartment where it enters the next.
        if hit < 0 or length < walls.slack or cast(walls, ROOT, x, way, length - walls.slack, -1.0)[1] >= 0:
            return False
    return True


@compiled
def _just_inside(walls: Index, dimension: int, point: Vector, key: Key) -> Vector:
    spread = FIRST_SPREAD * walls.slack
    while True:
        key, spread = branch(key, 2), spread * WIDENING
        x = moved(point, spread, direction(dimension, key))
        if _inside(walls, dimension, x, RAYS, branch(key, 3)):
            return x


@lean
def general_birthplace(sampler: Any, cohort: int, key: Key) -> Vector:
    walls, start, key = sampler.walls, sampler.starts[cohort], branch(key, BIRTHPLACE)
    if start.kind == ON_CATALYST:
        piece = walls.pieces[np.searchsorted(sampler.catalyst, uniform(key) * sampler.catalyst[-1])]
        x = point_on(piece, walls.caps, sampler.dimension, walls.slack, key)
        return moved(x, -STANDOFF * walls.slack, outward(piece, x))
    x, low, high = vector(start.point), walls.nodes[ROOT].low, walls.nodes[ROOT].high
    while start.kind == IN_BULK:
        key = branch(key, 4)
        x = (
            low[0] + (high[0] - low[0]) * uniform(branch(key, 1)),
            low[1] + (high[1] - low[1]) * uniform(branch(key, 2)),
            low[2] + (high[2] - low[2]) * uniform(branch(key, 3)) if sampler.dimension == 3 else 0.0,
        )
        if _inside(walls, sampler.dimension, x, 1, branch(key, 5)):
            break
    return x


@inlined
def _next_life(sampler: GeneralWalk, place: Place, key: Key, limit: float) -> Life:
    life: Life = general_life(sampler, place, key, limit, None)
    return life


@inlined
def _first_life(sampler: GeneralWalk, cohort: int, key: Key, limit: float) -> Life:
    if sampler.starts[cohort].kind == ON_SINK:
        return INSTANT, sampler.starts[cohort].fate, vector(sampler.starts[cohort].point)
    return _next_life(sampler, general_birthplace(sampler, cohort, key), key, limit)


register(GeneralWalk, _first_life, _next_life)
