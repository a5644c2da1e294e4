"""The walk in a radial shape with a flow or membranes: a chain of steps between neighbouring radii.

The generator is (p u')' k / p, with p = k exp(-V + integral of v / (D k)) r^(d - 1). So the way between two radii has a
resistance, the integral of 1 / p, and a mass, that of p / k. A membrane adds a resistance, and a wall is one behind
which the particle has reacted. From these follow the exact chance of each of a step's two ends, and its exact mean
time. Only the spread of that time is approximate: it is that of free diffusion out of an interval.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.sampling import Extent
from surfbranch.geometry.shape import Start
from surfbranch.geometry.walls import Condition
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.durations import Laws, draw, stack
from surfbranch.montecarlo.sampler import INSTANT, NO_HALT, Life, Place, halted, register
from surfbranch.montecarlo.streams import STEP, Key, branch, scrambled, spare, uniform
from surfbranch.montecarlo.walk.exits import ball_law
from surfbranch.montecarlo.walk.layers import LEAST_SPACINGS, Settings
from surfbranch.montecarlo.walk.life import ABSORBED, BIRTHPLACE, STEPS, Trail, record
from surfbranch.montecarlo.walk.strides import changing_lengths, narrow_features
from surfbranch.montecarlo.walk.vectors import Vector, scaled, wander
from surfbranch.quadrature import composite, gauss

# A step is the stride times the least of some lengths. They include these multiples of the width of the shape, of
# D k / |v|, and at a wall or a membrane of sqrt(k resolution).
WIDTH, DRIFT, RESOLVED = 0.3, 2.5, 0.6
# Gauss's points in a step: for its integrals, and for a uniform start.
POINTS, START_POINTS = 8, 3
FIRST_BOXES, MOST_RADII = 256, 10**5

# From a state, the particle `rises` or falls to one of two `ends`: another state, or else ENDED less a fate.
STATE = np.dtype([("rises", float), ("times", float, 2), ("ends", np.int64, 2), ("radius", float), ("factor", float)])
ENDED, UNIFORM = -1, -1


class ChainWalk(NamedTuple):
    """`starts` holds each cohort's state, or UNIFORM for one of the last, whose shares have the running sum `bulk`."""

    dimension: int
    laws: Laws
    states: Array
    mortal: bool
    birth: int
    starts: Array
    bulk: Array
    most_steps: float
    place: Place = (0.0,)
    halt: int = NO_HALT


def _coefficients(shape: Radial, radii: Array, compartments: Array | int) -> tuple[Array, Array, Array]:
    """k, exp(-V) and v / (D k)."""
    points, landscape, flow = radii.reshape(-1, 1), shape.landscape, shape.transport.flow
    owners, ones = np.broadcast_to(compartments, radii.shape).ravel(), np.ones(len(points))
    k, weight = (landscape.factors(points, owners), landscape.weight(points, owners)) if landscape else (ones, ones)
    drift = flow(points, owners)[:, 0] / k if flow else 0 * ones
    return k.reshape(radii.shape), weight.reshape(radii.shape), drift.reshape(radii.shape)


def _radii(shape: Radial, compartment: int, extent: Extent, settings: Settings) -> Array:
    """The ends of the steps in one compartment. Neighbouring steps differ by at most the share `stride`."""
    (low, high), stride = extent.bounds[:, 0], settings.stride
    least = LEAST_SPACINGS * np.spacing(np.abs(extent.bounds[:, 0]).max())
    depths = np.geomspace(min(least, (high - low) / 4), (high - low) / 2, 400)
    even = np.concatenate([extent.samples[:, 0], low + depths, high - depths])[:, None]
    more = narrow_features(shape, compartment, extent, np.array([FIRST_BOXES]))
    radii, firsts = np.unique(np.vstack([even, more.points]), return_index=True)
    k, _, drift = _coefficients(shape, radii, compartment)
    lengths = np.fmin(changing_lengths(shape, compartment, even, more)[firsts], WIDTH * shape.width)
    with np.errstate(divide="ignore"):
        lengths = np.fmin(lengths, DRIFT / np.abs(drift))
    if shape.dimension > 1 and not shape.solid:
        lengths = np.minimum(lengths, radii)
    steps = np.minimum(stride * lengths, settings.widest)
    for end in [-1] if shape.solid and not compartment else [0, -1]:
        catalytic = radii[end] == shape.catalytic_radius
        chosen = settings.width(Condition("catalytic" if catalytic else "absorbing"), least, math.inf) or math.inf
        rate = max(catalytic * settings.qc, 1 / (RESOLVED * math.sqrt(k[end] * settings.resolution)))
        steps[end] = min(steps[end], chosen, max(stride / rate, least) if rate else math.inf)
    ramp = stride * (radii - low)
    steps = np.minimum.accumulate(steps - ramp) + ramp
    steps = np.minimum.accumulate((steps + ramp)[::-1])[::-1] - ramp
    counts = np.append(0.0, np.cumsum(2 * np.diff(radii) / (steps[1:] + steps[:-1])))
    if not counts[-1] < MOST_RADII:
        raise AccuracyError(f"the flow is too fast for the walk, which would need over {MOST_RADII:,} steps to cross")
    return np.interp(np.linspace(0, counts[-1], math.ceil(counts[-1] * (1 - 1e-9)) + 1), counts, radii)


@cache
def _integrals() -> Array:
    """Takes values at Gauss's points on [0, 1], as a row, to their integrals from 0 to each."""
    x = 2 * gauss(POINTS)[0] - 1
    return legendre.legval(x, legendre.legint(np.linalg.inv(legendre.legvander(x, POINTS - 1)), lbnd=-1)) / 2


def _way(shape: Radial, radii: Array, ends: Array, compartments: Array, barriers: Array) -> tuple[Array, Array, Array]:
    """From radii to ends, behind the resistance of barriers: the whole resistance R, and two integrals over the mass.

    They are those of g^2 and R g (1 - g), where g is the chance to return to the radius before reaching the end.
    """
    (nodes, weights), spans = gauss(POINTS), (ends - radii)[:, None]
    k, weight, drift = _coefficients(shape, points := radii[:, None] + spans * nodes, compartments[:, None])
    density = weight * np.exp(spans * drift @ _integrals()) * points ** (shape.dimension - 1)
    resistances = np.nan_to_num(np.abs(spans) / (k * density))
    own, masses = resistances @ weights, np.abs(spans) * density * weights
    left = own[:, None] - resistances @ _integrals()
    g = np.nan_to_num(left / (own + barriers)[:, None])
    return own + barriers, (masses * g**2).sum(axis=1), (masses * left * (1 - g)).sum(axis=1)


def _barriers(shape: Radial, qc: float) -> Array:
    """The resistances of the inner wall, the membranes and the outer wall."""
    radii, numbers = np.array(shape.radii), np.arange(len(shape.radii))
    (k, below, _), (_, above, _) = (
        _coefficients(shape, radii, n.clip(0, len(radii) - 2)) for n in (numbers - 1, numbers)
    )
    rates = [qc if name == shape.catalytic else shape.qa for name in ("inner", "outer")]
    speeds = [one.permeability / shape.transport.diffusivity for one in shape.membranes]
    speeds = [0.0 if shape.solid else k[0] * rates[0], *speeds, k[-1] * rates[1]]
    return np.asarray(1 / np.where(speeds, speeds * np.sqrt(below * above) * radii ** (shape.dimension - 1), 0.0))


def make_chain_walk(shape: Radial, starts: Sequence[Start], settings: Settings) -> ChainWalk:
    parts = [_radii(shape, n, extent, settings) for n, extent in enumerate(shape.extents())]
    grid, owners = np.concatenate(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))
    bulk, shares = map(np.concatenate, zip(*(composite(part, START_POINTS) for part in parts), strict=True))
    points = np.array([start[0] for start in starts if not isinstance(start, str)])
    # A start is a state too, between two radii of the grid, but no step leads to it.
    extra = np.append(points, bulk)
    cells = np.searchsorted(grid, extra, side="right").clip(1, len(grid) - 1) - 1
    radii, home, numbers = np.append(grid, extra), np.append(owners, owners[cells]), np.arange(len(grid))
    states, ways = np.zeros(len(radii), STATE), []
    with np.errstate(divide="ignore", invalid="ignore"):
        barriers = _barriers(shape, settings.qc)
        for rises, wall in enumerate(("inner", "outer")):
            sense = 2 * rises - 1
            blocked = np.pad(owners, 1, constant_values=-1)[numbers + 1 + sense] != owners
            # A step through a membrane goes on past its other side.
            ends = np.append(numbers + sense * (1 + blocked), cells + rises)
            behind = np.append(np.where(blocked, barriers[owners + rises], 0.0), 0 * extra)
            within = ends.clip(0, len(grid) - 1)
            ways.append(_way(shape, radii, grid[within], owners[within], behind))
            states["ends"][:, rises] = np.where(ends == within, ends, ENDED - (wall == shape.catalytic))
        resistances, returns, crossings = np.array(ways).swapaxes(0, 1)
        states["rises"] = 1 / (1 + resistances[1] / resistances[0])
        times = returns.sum(axis=0) / (1 / resistances).sum(axis=0) + crossings
    # The law of an interval has the mean 1 / 2.
    states["times"], states["radius"], states["factor"] = 2 * times.T, radii, _coefficients(shape, radii, home)[0]
    birth, own = (len(grid) - 1) * (shape.catalytic == "outer"), iter(range(len(grid), len(radii)))
    cohorts = [birth if start == "catalytic" else UNIFORM if start == "uniform" else next(own) for start in starts]
    sums, mortal = np.cumsum(shares * bulk ** (shape.dimension - 1)), shape.absorbs or settings.qc > 0
    laws = stack([ball_law(1)])
    return ChainWalk(shape.dimension, laws, states, mortal, birth, np.array(cohorts), sums, settings.most_steps)


@inlined
def first_state(sampler: ChainWalk, cohort: int, key: Key) -> int:
    if sampler.starts[cohort] != UNIFORM:
        return sampler.starts[cohort]
    number = np.searchsorted(sampler.bulk, uniform(branch(key, BIRTHPLACE)) * sampler.bulk[-1])
    return len(sampler.states) - len(sampler.bulk) + number


@lean
def chain_life(sampler: ChainWalk, at: int, axis: Vector, key: Key, limit: float, trail: Trail | None) -> Life:
    """For a trail, the particle also diffuses in angle, from the unit vector `axis`."""
    if trail is None and not sampler.mortal:
        return math.inf, ABSORBED, (0.0,)
    stream, steps, time, recorded = branch(key, STEPS), 0, 0.0, 0.0
    record(trail, scaled(sampler.states[at].radius, axis), time)
    while at > ENDED and time <= limit and not halted(sampler):
        stream, steps = stream + STEP, steps + 1
        if steps > sampler.most_steps:
            return math.nan, ABSORBED, (0.0,)
        key, state = scrambled(stream), sampler.states[np.uint64(at)]
        rises = np.uint64(spare(key) + 0.5 < state.rises)
        at, time = state.ends[rises], time + state.times[rises] * draw(sampler.laws, 0, key)[0]
        if trail is not None:
            radius = sampler.states[at].radius if at > ENDED else state.radius
            if at <= ENDED or time - recorded > trail.longest_step**2 / 8:
                clock = state.factor * (time - recorded) / max(radius, trail.longest_step / 4) ** 2
                axis, recorded = wander(sampler.dimension, axis, clock, key), time
                record(trail, scaled(radius, axis), time)
    return (math.inf, ABSORBED, (0.0,)) if at > ENDED else (max(time, INSTANT), ENDED - at, (0.0,))


@inlined
def _first_life(sampler: ChainWalk, cohort: int, key: Key, limit: float) -> Life:
    life: Life = chain_life(sampler, first_state(sampler, cohort, key), (1.0, 0.0, 0.0), key, limit, None)
    return life


@inlined
def _next_life(sampler: ChainWalk, place: Place, key: Key, limit: float) -> Life:
    life: Life = chain_life(sampler, sampler.birth, (1.0, 0.0, 0.0), key, limit, None)
    return life


register(ChainWalk, _first_life, _next_life)
