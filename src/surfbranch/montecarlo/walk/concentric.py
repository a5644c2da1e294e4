"""The walk in an interval, an annulus or a shell, where each wall has one layer and only the radius matters."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Start
from surfbranch.geometry.walls import Condition
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.durations import Laws, draw
from surfbranch.montecarlo.sampler import INSTANT, NO_HALT, Life, Place, halted, register
from surfbranch.montecarlo.streams import STEP, Key, branch, scrambled, spare, uniform
from surfbranch.montecarlo.walk.layers import RoundWall, Settings, make_layers, stay, take_hop
from surfbranch.montecarlo.walk.life import ABSORBED, ALIVE, BIRTHPLACE
from surfbranch.montecarlo.walk.vectors import SINE, Vector, larger, polynomial, smaller


class RadialWalk(NamedTuple):
    """Layer 0 is on the inner wall. `starts` holds the radius of each cohort, or NaN for a uniform start."""

    dimension: int
    laws: Laws
    layers: Array
    mortal: bool
    birth: float
    starts: Array
    place: Place = ()
    quantiles: None = None
    halt: int = NO_HALT


def _open_gap(shape: Radial, rate: float, starts: Sequence[Start]) -> float:
    """What stands for the way to the next wall in open space. It affects only the speed."""
    return 3 / rate if shape.dimension == 1 and 0 < rate < math.inf else shape.sized_for(0.0, 0.0, starts).size / 3


def make_radial_walk(shape: Radial, starts: Sequence[Start], settings: Settings) -> RadialWalk:
    conditions = [Condition("catalytic", factor=1.0), Condition("absorbing", qa=shape.qa)]
    inner, outer = conditions if shape.catalytic == "inner" else conditions[::-1]
    gap = shape.width if shape.bounded else _open_gap(shape, settings.rate(inner), starts)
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
def nearest_wall(sampler: RadialWalk, radius: float) -> tuple[float, int, bool]:
    """The way to it, the number of its layer, and whether that must be crossed."""
    above, below = radius - sampler.layers[0].radius, sampler.layers[1].radius - radius
    nearer, depth = np.uint64(below < above), larger(smaller(above, below), 0.0)
    return depth, np.int64(nearer), depth < sampler.layers[nearer].hop  # type: ignore[return-value]


@inlined
def _leave(sampler: RadialWalk, number: int, rises: int, key: Key) -> tuple[float, float, int]:
    """After a hop: the radius beyond the layer, the time in it, and the fate."""
    layer, (duration, reacted) = sampler.layers[np.uint64(number)], stay(sampler.laws, number, rises, key)
    return layer.radius + layer.sense * layer.width, duration, ALIVE + reacted * (layer.fate - ALIVE)


@inlined
def _jump(dimension: int, inner: float, outer: float, radius: float, u: float, span: float) -> tuple[float, float]:
    """The radius after a jump to the sphere that touches the nearest wall, and the time, `span` for a unit ball."""
    reach = smaller(radius - inner, outer - radius)
    if dimension == 1:
        return radius + math.copysign(reach, u), reach * reach * span
    # The series is right to 1e-11 here, and stays above -1.
    cosine = math.pi * u * polynomial(SINE, (math.pi * u) ** 2) if dimension == 2 else 2 * u
    return math.sqrt((radius - reach) ** 2 + 2 * radius * reach * (1 + cosine)), reach * reach * span


@lean
def _life(sampler: RadialWalk, radius: float, state: Key, limit: float) -> Life:
    time, fate, inner, outer = 0.0, ALIVE, sampler.layers[0].radius, sampler.layers[1].radius
    while sampler.mortal and fate == ALIVE and time <= limit:
        state += STEP
        key, (depth, number, near) = scrambled(state), nearest_wall(sampler, radius)
        if near:
            rises, delay = take_hop(sampler.layers[number], depth, key)
            time += delay
            radius, duration, fate = _leave(sampler, number, rises, key)
            if halted(sampler):
                break
        else:
            radius, duration = _jump(sampler.dimension, inner, outer, radius, spare(key), draw(sampler.laws, 0, key)[0])
        time += duration
    return (math.inf, ABSORBED, ()) if fate == ALIVE else (max(time, INSTANT), fate, ())


@lean
def _jump_to_layers(sampler: RadialWalk, packet: Any, jumping: np.uint64) -> np.uint64:
    """Move the `free` particles in rounds of one jump each. Returns how many have come `near` a wall in time."""
    states, times, free, radii, us, spans = (
        packet.keys,
        packet.times,
        packet.free,
        packet.radii,
        packet.us,
        packet.spans,
    )
    inner, outer, arrived = sampler.layers[0].radius, sampler.layers[1].radius, np.uint64(0)
    low, high = sampler.layers[0].hop, sampler.layers[1].hop
    while jumping:
        for turn in range(jumping):
            states[free[turn]] = state = states[free[turn]] + STEP
            key = scrambled(state)
            us[turn], spans[turn] = spare(key), draw(sampler.laws, 0, key)[0]
        for turn in range(jumping):
            radii[turn], spans[turn] = _jump(sampler.dimension, inner, outer, radii[turn], us[turn], spans[turn])
        turns, jumping = jumping, np.uint64(0)
        for turn in range(turns):
            n, radius = free[turn], radii[turn]
            times[n] += spans[turn]
            going, near = times[n] <= packet.limits[n], (radius - inner < low) | (outer - radius < high)
            packet.near[arrived] = free[jumping] = n
            packet.arrivals[arrived] = radii[jumping] = radius
            arrived, jumping = arrived + np.uint64(going & near), jumping + np.uint64(going > near)
    return arrived


@lean
def _packet_lives(sampler: RadialWalk, packet: Any, count: int) -> None:
    """The lives that `_life` gives, over twice as fast: short loops over many walks overlap, and do not branch."""
    states, times, fates, near, layers = packet.keys, packet.times, packet.fates, packet.near, packet.layers
    crossing, catalyst = np.uint64(count), nearest_wall(sampler, sampler.birth)[1]
    for n in range(crossing):
        states[n], times[n], near[n], layers[n] = states[n] + STEP, 0.0, n, 2 * catalyst
    while crossing:
        for turn in range(crossing):
            n, key = near[turn], scrambled(states[near[turn]])
            packet.arrivals[turn], duration, fates[n] = _leave(sampler, layers[turn] >> 1, layers[turn] & 1, key)
            times[n] += duration
        jumping = np.uint64(0)
        for turn in range(crossing):
            n, packet.radii[jumping] = near[turn], packet.arrivals[turn]
            packet.free[jumping] = n
            jumping += np.uint64((fates[n] == ALIVE) & (times[n] <= packet.limits[n]))
        crossing = _jump_to_layers(sampler, packet, jumping * np.uint64(not halted(sampler)))
        for turn in range(crossing):
            n, (depth, number, _) = near[turn], nearest_wall(sampler, packet.arrivals[turn])
            states[n] += STEP
            rises, delay = take_hop(sampler.layers[np.uint64(number)], depth, scrambled(states[n]))
            layers[turn], times[n] = 2 * number + rises, times[n] + delay
    for n in range(np.uint64(count)):
        times[n], fates[n] = (math.inf, ABSORBED) if fates[n] == ALIVE else (larger(times[n], INSTANT), fates[n])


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
    life: Life = _life(sampler, radial_birthplace(sampler, cohort, key)[0], key, limit)
    return life


@inlined
def _next_life(sampler: RadialWalk, place: Place, key: Key, limit: float) -> Life:
    life: Life = _life(sampler, sampler.birth, key, limit)
    return life


register(RadialWalk, _first_life, _next_life, _packet_lives)
