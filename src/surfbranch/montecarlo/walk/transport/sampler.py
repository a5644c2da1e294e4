"""The sampler. A step's ball moves with the flow, so the flow's gradient limits it more than its speed does."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from surfbranch.arrays import Array
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.shape import Start
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.durations import Laws, draw, stack
from surfbranch.montecarlo.sampler import INSTANT, NO_HALT, Life, Place, halted, register
from surfbranch.montecarlo.streams import Key, branch, uniform
from surfbranch.montecarlo.walk.exits import ball_law
from surfbranch.montecarlo.walk.forces import steer
from surfbranch.montecarlo.walk.general import ON_SINK, approach, general_birthplace, place_starts, survey
from surfbranch.montecarlo.walk.layers import Settings
from surfbranch.montecarlo.walk.life import ABSORBED, ALIVE, CAPTURED, CLEAR, FREE, STEPS, Trail, record
from surfbranch.montecarlo.walk.strides import Strides, make_strides
from surfbranch.montecarlo.walk.transport.coefficients import (
    Coefficients,
    fitting_radius,
    forces_in,
    local,
    make_coefficients,
    velocity,
)
from surfbranch.montecarlo.walk.transport.membranes import CLOSE, THINNEST, membrane_step, nearest_membrane
from surfbranch.montecarlo.walk.transport.rays import first_hit, travel
from surfbranch.montecarlo.walk.transport.walls import Walls, make_walls
from surfbranch.montecarlo.walk.vectors import Vector, direction, moved, norm, scaled, vector
from surfbranch.montecarlo.walk.walls.cells import DistanceGrid, make_grid, stays_above
from surfbranch.montecarlo.walk.walls.index import ROOT, Index
from surfbranch.montecarlo.walk.walls.sizing import cut_walls


class TransportWalk(NamedTuple):
    """Like a `GeneralWalk`. The shape's own `walls` place the starts, and the steps see those `around` it too."""

    dimension: int
    laws: Laws
    mortal: bool
    walls: Index
    catalyst: Array
    starts: Array
    around: Walls
    grid: DistanceGrid
    strides: Strides
    model: Coefficients
    most_steps: float
    place: Place = (0.0, 0.0, 0.0)
    halt: int = NO_HALT


def make_transport_walk(shape: Composite | Mesh, starts: Sequence[Start], settings: Settings) -> TransportWalk:
    if shape.landscape:
        settings = settings._replace(resolution=settings.resolution * min(shape.landscape.slowest, 1.0))
    strides, (walls, _), d = make_strides(shape, settings), cut_walls(shape, settings, layers=False), shape.dimension
    around, mortal = make_walls(shape, walls, settings), shape.absorbs or settings.qc > 0
    catalyst, cohorts = place_starts(shape, walls, starts)
    steps = around, make_grid(around.tree, d), strides, make_coefficients(shape, settings), settings.most_steps
    return TransportWalk(d, stack([ball_law(d)]), mortal, walls, catalyst, cohorts, *steps)


@inlined
def _move(
    sampler: TransportWalk, compartment: int, x: Vector, step: Vector, room: float, near: int, key: Key
) -> tuple[Vector, int, int, float]:
    """As `travel`, given what a survey found `near` x within the distance `room`."""
    length = norm(step)
    if length <= room and (near == CLEAR or stays_above(sampler.grid, x, step, 1.0)):
        return moved(x, 1.0, step), compartment, ALIVE, 1.0
    entry = near if length <= room else ROOT
    return travel(sampler.around, sampler.model, entry, compartment, x, step, key)


@inlined
def _step(
    sampler: TransportWalk, compartment: int, x: Vector, room: float, near: int, key: Key
) -> tuple[Vector, int, int, float]:
    """The next place and compartment, the fate, and the duration."""
    model, walls, dimension = sampler.model, sampler.around, sampler.dimension
    (k, v), span = local(model, compartment, x), draw(sampler.laws, 0, branch(key, 1))[0]
    if near < CLEAR:
        x, fate = approach(walls.tree, x, room, near, branch(key, 2))
        return x, compartment, fate, dimension * room * room * span / k
    jump, duration = direction(dimension, branch(key, 3)), 0.0
    radius = fitting_radius(dimension, room, k, v) if model.flowing else room
    if near > CLEAR and walls.membranes:
        gap, nearest = nearest_membrane(walls, model, near, x, room)
        if gap < CLOSE * radius:
            x, compartment, way, mean = membrane_step(
                walls, model, dimension, compartment, x, nearest, room, branch(key, 4)
            )
            if mean:
                jump, duration, room, v = way, 2 * dimension * span * mean, 0.0, local(model, compartment, x)[1]
        radius = max(fitting_radius(dimension, gap, k, v), THINNEST * radius)
    if not duration:
        slowness = 1.0
        if model.forced:
            jump, slowness = steer(forces_in(model, compartment), dimension, x, jump, radius, branch(key, 5))
        jump, duration = scaled(radius, jump), slowness * radius * radius * span
    if model.flowing:
        # On average, the flow along a path is that at its start, and with this weight that at its end.
        origin, within = x, compartment
        if uniform(branch(key, 6)) * (2 * dimension + 4) < dimension:
            origin, within, _, _ = _move(sampler, compartment, x, jump, room, near, branch(key, 7))
            v = velocity(model, within, origin, v)
        jump = moved(jump, duration, velocity(model, within, moved(origin, duration / 2, v), v))
    x, compartment, fate, share = _move(sampler, compartment, x, jump, room, near, branch(key, 8))
    return x, compartment, fate, share * duration


@lean
def transport_life(sampler: TransportWalk, x: Vector, key: Key, limit: float, trail: Trail | None) -> Life:
    if trail is None and not sampler.mortal:
        return math.inf, ABSORBED, x
    stream, steps, time, fate, compartment = branch(key, STEPS), 0, 0.0, ALIVE, 0
    if len(sampler.model.firsts) > 1:
        hit = first_hit(sampler.walls, ROOT, x, direction(sampler.dimension, branch(key, STEPS + 1)), math.inf, 1.0)[1]
        compartment = sampler.walls.pieces[hit].compartment
    record(trail, x, time)
    while fate == ALIVE and time <= limit and not halted(sampler):
        steps += 1
        if steps > sampler.most_steps:
            return math.nan, ABSORBED, x
        room, contact, near = survey(sampler.around.tree, sampler.grid, sampler.strides, x)
        if contact == FREE:
            if trail is not None:
                room = min(room, trail.longest_step)
            x, compartment, fate, duration = _step(sampler, compartment, x, room, near, branch(stream, steps))
            time += duration
        else:
            fate = CAPTURED - contact
        record(trail, x, time)
    return (math.inf, ABSORBED, x) if fate == ALIVE else (max(time, INSTANT), fate, x)


@inlined
def _next_life(sampler: TransportWalk, place: Place, key: Key, limit: float) -> Life:
    life: Life = transport_life(sampler, place, key, limit, None)
    return life


@inlined
def _first_life(sampler: TransportWalk, cohort: int, key: Key, limit: float) -> Life:
    if sampler.starts[cohort].kind == ON_SINK:
        return INSTANT, sampler.starts[cohort].fate, vector(sampler.starts[cohort].point)
    return _next_life(sampler, general_birthplace(sampler, cohort, key), key, limit)


register(TransportWalk, _first_life, _next_life)
