"""Layers on walls that are whole circles, spheres or planes, and the move that crosses one.

A particle nearer to the wall than `hop` first goes to depth 0 or depth `hop`, with the exact probability and the
exact mean time. From either depth, the time and outcome of its stay in the layer have a tabulated law.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from surfbranch.arrays import Array
from surfbranch.eigenmodes.waves import robin_wall
from surfbranch.errors import InputError
from surfbranch.geometry.walls import Condition
from surfbranch.jit import inlined
from surfbranch.montecarlo.durations import Laws, draw, stack
from surfbranch.montecarlo.streams import Key, spare
from surfbranch.montecarlo.walk.exits import ball_law, escape_probability, layer_law, sojourn
from surfbranch.montecarlo.walk.vectors import in_space, polynomial

# A hop lacks the variance of its time, at most hop^4 / 90. These bound it by the layer's width and by sqrt(resolution).
HOPS_PER_WIDTH, HOPS_PER_RESOLUTION = 8, 5
# With a hop of at most half of the wall's radius, polynomials of this many terms are right to 1e-10.
TERMS = 10
# A wall whose rate times its layer's width exceeds this reacts at the first touch, to rounding.
PERFECT = 1e16
# A layer must be this much wider than the spacing of doubles at its wall.
LEAST_SPACINGS = 2**12
# The longest step under forces, over the length on which they change.
STRIDE = 0.2

# `rise` and `delay` are polynomials in depth / hop. `spin` is the mean of 1 / r^2 by starting depth and outcome.
LAYER = np.dtype(
    [
        ("center", float, 3),
        *((name, float) for name in ("radius", "sense", "width", "hop")),
        ("fate", np.int64),
        ("rise", float, TERMS),
        ("delay", float, (2, TERMS)),
        ("spin", float, (2, 2)),
    ]
)


class Settings(NamedTuple):
    """What the caller of `make_walk` chose. `widest` caps the default width of layers, for pictures.

    Under flows, membranes, periodic faces or varying rates, a life that takes over `most_steps` gets the lifetime NaN.
    """

    qc: float
    resolution: float
    catalytic_layer: float | None = None
    absorbing_layer: float | None = None
    widest: float = math.inf
    stride: float = STRIDE
    last: float = math.inf
    most_steps: float = math.inf

    def rate(self, condition: Condition) -> float:
        return self.qc * condition.factor + condition.qa

    def hop(self, dimension: int, radius: float, width: float) -> float:
        hop = min(width / HOPS_PER_WIDTH, math.sqrt(self.resolution) / HOPS_PER_RESOLUTION)
        return min(hop, radius / 2) if dimension > 1 else hop

    def width(self, condition: Condition, least: float, most: float) -> float | None:
        """The chosen width for a wall of this kind, if any."""
        name = "catalytic_layer" if condition.kind == "catalytic" else "absorbing_layer"
        width: float | None = getattr(self, name)
        if width is not None and not least <= width <= most:
            raise InputError(
                f"{name}: {width} must lie between {least:.3g}, which rounding allows, and {most:.6g}, "
                "which the walls leave room for; omit it for the default"
            )
        return width


class RoundWall(NamedTuple):
    """`sense` is 1 if the domain lies at larger radii, and -1 if at smaller. `gap` is the way to the next wall."""

    center: tuple[float, ...]
    radius: float
    sense: float
    gap: float
    condition: Condition
    number: int = 0
    """Of the condition, in a general shape."""

    def width(self, settings: Settings, default: float, most: float = math.inf) -> float:
        least = LEAST_SPACINGS * float(np.spacing(abs(self.radius) + max(map(abs, self.center))))
        return settings.width(self.condition, least, min(most, self.gap / 2)) or min(default, settings.widest)


def make_layers(dimension: int, walls: Sequence[tuple[RoundWall, float]], settings: Settings) -> tuple[Array, Laws]:
    """Layers of the given widths. Law 0 is the ball's, and laws 2n + 1 and 2n + 2 are layer n's from its two depths."""
    layers, laws = np.zeros(len(walls), LAYER), [ball_law(dimension)]
    for number, ((center, radius, sense, _, condition, kind), width) in enumerate(walls):
        rate = settings.rate(condition)
        wall = robin_wall(radius, sense, rate if rate * width < PERFECT else math.inf)
        hop = settings.hop(dimension, radius, width)
        laws += [layer_law(dimension, wall, width, depth) for depth in (0.0, hop)]
        # From depth 0 itself, a particle could not escape a perfectly absorbing wall.
        depths = np.array([1e-6 * hop, hop])
        spin = (sojourn(dimension, wall, width, depths, -2) / sojourn(dimension, wall, width, depths)).T
        rise, *delay = _hop_polynomials(dimension, radius, sense, hop)
        fate = 2 * kind + (condition.kind == "catalytic")
        layers[number] = (in_space(center), radius, sense, width, hop, fate, rise, delay, spin)
    return layers, stack(laws)


def _hop_polynomials(dimension: int, radius: float, sense: float, hop: float) -> list[Array]:
    """The probability to rise, and the mean times to fall and to rise, each divided by its zero in s = depth / hop."""
    wall, s = robin_wall(radius, sense, math.inf), (np.polynomial.chebyshev.chebpts1(TERMS) + 1) / 2
    up, down = sojourn(dimension, wall, hop, hop * s)
    samples = escape_probability(dimension, wall, hop, hop * s) / s, down / s, up / (1 - s)
    series = [Chebyshev.fit(s, values, TERMS - 1, domain=(0, 1)).convert(kind=Polynomial).coef for values in samples]
    return [np.pad(terms, (0, TERMS - len(terms))) for terms in series]


@inlined
def take_hop(layer: Any, depth: float, key: Key) -> tuple[int, float]:
    """1 if the particle rises and 0 if it falls, and the mean time of that."""
    s = depth / layer.hop
    rises = np.uint64(spare(key) + 0.5 < s * polynomial(layer.rise, s))
    return np.int64(rises), abs(rises - s) * polynomial(layer.delay[rises], s)  # type: ignore[return-value]


@inlined
def stay(laws: Laws, number: int, rises: int, key: Key) -> tuple[float, int]:
    """The time in the layer of this number after a hop, and whether the particle reacted."""
    return draw(laws, 2 * number + 1 + rises, key)


@inlined
def cross_layer(layer: Any, number: int, laws: Laws, depth: float, key: Key) -> tuple[float, int, float]:
    """The duration, whether the particle reacted, and the clock of its diffusion in angle."""
    rises, delay = take_hop(layer, depth, key)
    duration, reacted = stay(laws, number, rises, key)
    middle = layer.radius + layer.sense * (depth + layer.hop * (0.5 + rises)) / 3
    return delay + duration, reacted, delay / (middle * middle) + duration * layer.spin[rises, reacted]
