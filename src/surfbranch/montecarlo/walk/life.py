"""The life of one particle, in any shape.

A shape's sampler has the fields `dimension`, `laws`, `layers` and `mortal`, and supplies four compiled functions:

    survey(sampler, x) -> (radius, contact, near)
    steer(sampler, x, way, radius, key) -> (way, slowness)
    travel(sampler, x, way, radius, near, key) -> (x, fate, share)
    turn(dimension, normal, clock, key) -> normal

`survey` gives the radius of the next ball, and what is `near` it, which is CLEAR if no wall is. `contact` is FREE,
CAPTURED less a fate, or the number of a layer that the particle must cross, and then `radius` is its depth. `steer`
lets forces act. `travel` makes a step that may meet walls; a particle whose `fate` is not ALIVE has lived for that
`share` of the step. `turn` moves it along a layer.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from surfbranch.arrays import Array
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.durations import draw
from surfbranch.montecarlo.sampler import INSTANT, halted
from surfbranch.montecarlo.streams import WALK, Key, branch
from surfbranch.montecarlo.walk.layers import cross_layer
from surfbranch.montecarlo.walk.vectors import Vector, direction, minus, moved, norm, scaled, vector

FREE, CAPTURED, CLEAR = -1, -2, 0
# Fates are twice the number of the wall's condition, plus 1 for a catalytic event.
ALIVE, ABSORBED = -1, 0
# The branches of a particle's key from which its birthplace and its steps are drawn.
BIRTHPLACE, STEPS = WALK, WALK + 1

Function = Callable[..., Any]


class Trail(NamedTuple):
    """Rows (x, y, z, time) of a path. `used[0]` goes on rising when they are full."""

    rows: Array
    used: Array
    longest_step: float


@inlined
def record(trail: Trail | None, x: Vector, time: float) -> None:
    if trail is not None:
        if trail.used[0] < len(trail.rows):
            row = trail.rows[trail.used[0]]
            row[0], row[1], row[2], row[3] = x[0], x[1], x[2], time
        trail.used[0] += 1


def make_life(survey: Function, steer: Function, travel: Function, turn: Function) -> Function:
    @lean
    def life(sampler: Any, x: Vector, key: Key, limit: float, trail: Trail | None) -> tuple[float, int, Vector]:
        if trail is None and not sampler.mortal:
            return math.inf, ABSORBED, x
        stream, drawn, time, fate = branch(key, STEPS), 0, 0.0, ALIVE
        record(trail, x, time)
        # Each direction is drawn a step ahead, so that the processor has it ready after a mispredicted branch.
        ahead = direction(sampler.dimension, branch(key, STEPS + 1))
        while fate == ALIVE and time <= limit and not halted(sampler):
            first, second, third = branch(stream, drawn), branch(stream, drawn + 1), branch(stream, drawn + 2)
            drawn += 3
            radius, contact, near = survey(sampler, x)
            if contact == FREE:
                if trail is not None:
                    radius = min(radius, trail.longest_step)
                way, slowness = steer(sampler, x, ahead, radius, branch(first, 2))
                ahead, span = direction(sampler.dimension, first), draw(sampler.laws, 0, second)[0]
                share = 1.0
                if near == CLEAR:
                    x = moved(x, radius, way)
                else:
                    x, fate, share = travel(sampler, x, way, radius, near, third)
                time += slowness * share * radius * radius * span
            elif contact <= CAPTURED:
                fate = CAPTURED - contact
            else:
                layer = sampler.layers[contact]
                duration, reacted, clock = cross_layer(layer, contact, sampler.laws, radius, first)
                offset = minus(x, vector(layer.center))
                normal = (1.0, 0.0, 0.0) if sampler.dimension == 1 else scaled(1 / norm(offset), offset)
                end = layer.radius + (1 - reacted) * layer.sense * layer.width
                x = moved(vector(layer.center), end, turn(sampler.dimension, normal, clock, second))
                time, fate = time + duration, layer.fate if reacted else ALIVE
            record(trail, x, time)
        return (math.inf, ABSORBED, x) if fate == ALIVE else (max(time, INSTANT), fate, x)

    return life
