"""Paths of single particles and of small families, for pictures. They take the steps that the estimates take."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Shape, Start
from surfbranch.jit import compiled, inlined
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.streams import Key, stream_key
from surfbranch.montecarlo.walk.chain import ChainWalk, chain_life, first_state
from surfbranch.montecarlo.walk.concentric import RadialWalk, nearest_wall, radial_birthplace
from surfbranch.montecarlo.walk.general import GeneralWalk, general_birthplace, general_life
from surfbranch.montecarlo.walk.layers import Settings
from surfbranch.montecarlo.walk.life import ALIVE, CLEAR, FREE, Trail, make_life
from surfbranch.montecarlo.walk.making import walk_of
from surfbranch.montecarlo.walk.transport.sampler import TransportWalk, transport_life
from surfbranch.montecarlo.walk.vectors import Vector, moved, norm, scaled, wander

FIRST_ROWS = 2**14
# Steps across a picture, and at least across the gap of a radial shape.
STEPS_ACROSS, STEPS_ACROSS_GAP = 120, 10
# A particle is followed for this many times the square of a step, which lets it cross the picture.
TRACED_STEPS = 2000
# Under a fast flow, a path is cut short after this many steps.
MOST_STEPS = 1e5
# A path of about this many points can be seen, and does not hide the others.
LEGIBLE = 1200
# The search for a family ends after this many families, or this many points.
MOST_FAMILIES, MOST_POINTS = 1000, 4 * 10**6

Fate = Literal["catalysed", "absorbed", "alive"]


class Trace(NamedTuple):
    """`path` has two columns, or three in space, and a row of NaN where it passes through a periodic face.

    The lifetime is inf if the particle outlives the limit.
    """

    path: Array
    lifetime: float
    catalysed: bool
    place: Vector


class TracedLife(NamedTuple):
    """One life in a family."""

    path: Array
    fate: Fate


@inlined
def _survey(sampler: RadialWalk, x: Vector) -> tuple[float, int, int]:
    depth, layer, near = nearest_wall(sampler, x[0] if sampler.dimension == 1 else norm(x))
    return depth, layer if near else FREE, CLEAR


@inlined
def _unforced(sampler: RadialWalk, x: Vector, way: Vector, radius: float, key: Key) -> tuple[Vector, float]:
    return way, 1.0


@inlined
def _travel(
    sampler: RadialWalk, x: Vector, way: Vector, radius: float, near: int, key: Key
) -> tuple[Vector, int, float]:
    return moved(x, radius, way), ALIVE, 1.0


_life_with_angles = make_life(_survey, _unforced, _travel, wander)


@compiled
def _trace_radial(sampler: RadialWalk, cohort: int, place: Vector, key: Key, limit: float, trail: Trail) -> Any:
    x = place if cohort < 0 else radial_birthplace(sampler, cohort, key)
    return _life_with_angles(sampler, x, key, limit, trail)


@compiled
def _trace_general(sampler: GeneralWalk, cohort: int, place: Vector, key: Key, limit: float, trail: Trail) -> Any:
    x = place if cohort < 0 else general_birthplace(sampler, cohort, key)
    return general_life(sampler, x, key, limit, trail)


@compiled
def _trace_transport(sampler: TransportWalk, cohort: int, place: Vector, key: Key, limit: float, trail: Trail) -> Any:
    x = place if cohort < 0 else general_birthplace(sampler, cohort, key)
    return transport_life(sampler, x, key, limit, trail)


@compiled
def _trace_chain(sampler: ChainWalk, cohort: int, place: Vector, key: Key, limit: float, trail: Trail) -> Any:
    axis = scaled(1 / norm(place), place) if cohort < 0 and sampler.dimension > 1 else (1.0, 0.0, 0.0)
    state = sampler.birth if cohort < 0 else first_state(sampler, cohort, key)
    return chain_life(sampler, state, axis, key, limit, trail)


TRACERS = {
    RadialWalk: _trace_radial,
    GeneralWalk: _trace_general,
    TransportWalk: _trace_transport,
    ChainWalk: _trace_chain,
}


def trace_life(sampler: Sampler, birth: int | Vector, key: Key, limit: float, longest_step: float) -> Trace:
    """Follow a founder of the cohort with this number, or a particle born at the `place` of an earlier trace.

    Crossing a layer is one step, however wide it is. In an interval, an independent diffusion between two mirrors
    supplies a second coordinate.
    """
    cohort, place = (birth, (0.0, 0.0, 0.0)) if isinstance(birth, int) else (-1, birth)
    trace, rows = TRACERS[type(sampler)], FIRST_ROWS
    while True:
        trail = Trail(np.empty((rows, 4)), np.zeros(1, np.int64), float(longest_step))
        lifetime, fate, _ = trace(sampler, cohort, place, np.uint64(key), float(limit), trail)
        if (rows := int(trail.used[0])) <= len(trail.rows):
            break
    points, times = trail.rows[:rows, :3].copy(), trail.rows[:rows, 3]
    if sampler.dimension == 1:
        width = float(np.ptp((sampler.states if isinstance(sampler, ChainWalk) else sampler.layers)["radius"]))
        width = width if width < math.inf else STEPS_ACROSS * longest_step
        free = place[1] + np.cumsum(np.random.default_rng(key).normal(0, np.sqrt(2 * np.diff(times, prepend=0))))
        points[:, 1] = np.abs((free - width / 2) % (2 * width) - width) - width / 2
    if isinstance(sampler, TransportWalk):
        periods = np.array(sampler.around.periods)
        wraps = ((np.abs(np.diff(points, axis=0)) > periods / 2) & (periods > 0)).any(axis=1)
        points = np.insert(points, 1 + np.flatnonzero(wraps), np.nan, axis=0)
    return Trace(points[:, : max(sampler.dimension, 2)], lifetime, bool(fate & 1), tuple(points[-1].tolist()))


def sample_tree(
    shape: Shape, qc: float, offspring: Sequence[float] | Array, start: Start, seed: int, particles: int = 9
) -> list[TracedLife]:
    """A family of at most this many particles, in order of generation. `offspring[k]` is the chance of k children.

    It is chosen to look good, and is no fair sample: of the families that are complete and have over half of
    `particles`, the one whose paths are most legible. Failing that, it is the largest, cut short if need be. There is
    none if the landscape is too fine for the walk.
    """
    step = min(shape.size / STEPS_ACROSS, shape.width / STEPS_ACROSS_GAP if isinstance(shape, Radial) else math.inf)
    try:
        settings = Settings(float(qc), math.inf, widest=step, last=TRACED_STEPS * step**2, most_steps=MOST_STEPS)
        sampler = walk_of(shape, [shape.locate(start)], settings)
    except AccuracyError:
        return []
    random = np.random.default_rng(stream_key("picture", seed))
    families: list[tuple[tuple[bool, int, float], list[TracedLife]]] = []
    points = 0
    while len(families) < MOST_FAMILIES and points < MOST_POINTS:
        family, complete = _family(sampler, np.asarray(offspring), step, particles, random)
        lengths = np.array([len(life.path) for life in family])
        size, oddness = min(len(family), particles // 2 + 1), float(np.mean(np.log(lengths / LEGIBLE) ** 2))
        families.append(((complete and size > particles // 2, size, -oddness), family))
        points += int(lengths.sum())
    return max(families, key=lambda entry: entry[0])[1]


def _family(
    sampler: Sampler, offspring: Array, step: float, particles: int, random: np.random.Generator
) -> tuple[list[TracedLife], bool]:
    family: list[TracedLife] = []
    due: deque[int | Vector] = deque([0])
    while due and len(family) < particles:
        trace = trace_life(
            sampler, due.popleft(), random.integers(2**64, dtype=np.uint64), TRACED_STEPS * step**2, step
        )
        fate: Fate = "catalysed" if trace.catalysed else "absorbed" if math.isfinite(trace.lifetime) else "alive"
        family.append(TracedLife(trace.path, fate))
        if trace.catalysed:
            due += [trace.place] * int(random.choice(len(offspring), p=offspring))
    return family, not due
