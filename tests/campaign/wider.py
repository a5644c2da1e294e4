"""The families of open space, of domains without a catalyst, and of forces in finite elements."""

import math
from functools import cache, cached_property

import mpmath as mp

from campaign import disguises, draws
from campaign.case import ELEMENTS, PLANE, RADIAL, Case
from campaign.line import DIGITS, Line
from campaign.products import Axis, Product, Wall
from campaign.rounds import SHAPES, drawn_radius, drawn_shape
from surfbranch import Composite, Model

# A reflecting core this small changes a solid shape by about its square.
CORE = 1e-13


class OpenLine(Line):
    """All that lies beyond one wall. `length` stands for the width."""

    def __init__(self, dimension, radius, length, rate):
        super().__init__(dimension, radius, radius + length, (rate,))

    def _fading(self, k, r):
        """The solution that vanishes far away, and its derivative."""
        if self.dimension == 2:
            return mp.besselk(0, k * r), -k * mp.besselk(1, k * r)
        return self._basis(k, r)[1]

    def steklov(self, p, end):
        if p == 0:
            return 1 / self.radii[0] if self.dimension == 3 else 0.0
        with mp.workdps(DIGITS):
            return float(self._rate(mp.sqrt(p)))

    def _rate(self, k):
        value, slope = self._fading(k, mp.mpf(self.radii[0]))
        return -slope / value

    @cached_property
    def lambda0(self):
        if (slope := -self.rates[0]) <= self.steklov(0, 0):
            return mp.mpf(0)
        with mp.workdps(DIGITS):
            low, high = -mp.log(self.radii[0]) - 1 / (slope * self.radii[0]) - 40, mp.log(slope)
            for _ in range(100):
                middle = (low + high) / 2
                low, high = (middle, high) if self._rate(mp.exp(middle)) < slope else (low, middle)
            return -mp.exp(2 * high)

    def _departure(self, p, start):
        k, (on_value, on_slope) = mp.sqrt(p), self._weights(0)
        value, slope = self._fading(k, mp.mpf(self.radii[0]))
        return -on_value * self._fading(k, mp.mpf(start))[0] / (on_value * value + on_slope * slope)


_open_line = cache(OpenLine)


class OpenAxis(Axis):
    @property
    def width(self):
        return self.inner

    def line(self, slope):
        return _open_line(self.dimension, self.inner, self.width, self.walls[0].rate(slope))


def open_space(rng, number):
    """Every other wall absorbs instead of breeding."""
    dimension, radius, catalytic = 1 + number % 3, draws.scale(rng), number % 6 < 3
    qa = draws.absorption(rng, radius)
    shape = SHAPES[dimension](radius, math.inf, "inner" if catalytic else "outer", qa)
    axis = OpenAxis(radius, math.inf, (Wall(factor=1.0) if catalytic else Wall(qa=qa), Wall()), dimension)

    def draw_point(kind):
        far = {"inside": 10.0, "beside": 0.1}.get(kind, 0.0)
        point = radius * (1 + far * draws.log_uniform(rng, 1e-2 if far > 1 else 1e-5, 1))
        return [point], point

    requests = Product([axis], RADIAL).requests(rng, draw_point, times=2 if dimension == 2 else 5)
    return Case(repr(shape), shape, RADIAL, radius, requests)


def solid(rng, number):
    dimension, outer, catalytic = 3 - number % 2, draws.scale(rng), number % 4 > 1
    qa = draws.absorption(rng, outer)
    shape = SHAPES[dimension](0, outer, "outer" if catalytic else "inner", qa)
    axis = Axis(CORE * outer, outer, (Wall(), Wall(factor=1.0) if catalytic else Wall(qa=qa)), dimension)

    def draw_point(kind):
        radius = drawn_radius(rng, kind, shape) if kind != "corner" else 0.0
        return [max(radius, axis.inner)], radius

    requests = Product([axis], RADIAL).requests(rng, draw_point, times=2 if dimension == 2 else 5)
    return Case(repr(shape), shape, RADIAL, outer, requests)


def walled_box(sides, walls):
    faces = [f"{axis}{sign}" for axis in "xyz" for sign in "-+"]
    parts = [{"face": face} | wall for face, wall in zip(faces, walls, strict=False)]
    return Composite({"box": {"min": [0] * len(sides), "max": list(sides)}, "kind": "reflecting", "parts": parts})


def passage_box(rng, number, dimension):
    length = draws.scale(rng)
    sides = [length * draws.log_uniform(rng, 1, 3) for _ in range(dimension)]
    walls = [
        Wall(qa=draws.absorption(rng, length)) if n == 0 or rng.random() < 0.6 else Wall() for n in range(2 * dimension)
    ]
    exact = Product(
        [Axis(0.0, side, tuple(walls[2 * n : 2 * n + 2])) for n, side in enumerate(sides)], ELEMENTS[dimension]
    )

    def draw_point(kind):
        point = draws.box_point(rng, kind, sides, exact.width, exact.varying)
        return point, tuple(point.tolist())

    shape = walled_box(sides, [wall.condition for wall in walls])
    return Case(f"{sides}, {walls}", shape, exact.standard, exact.width, exact.requests(rng, draw_point))


def disguised(rng, radial, shape, standard, formulas, place, speed=None, shown=None):
    """`place(radius)` is a point of the disguise. `disguises.requests` explains the last two."""

    def draw_point(kind):
        radius = drawn_radius(rng, kind, radial)
        return "catalytic" if radius == radial.catalytic_radius else radius, place(radius)

    mixing_time = Model(radial, qc=0, diffusivity=speed or 1.0, **formulas)._solver.medium.mixing_time
    requests = disguises.requests(rng, [radial], standard, mixing_time, draw_point, speed, shown, **formulas)
    return Case(f"{radial!r}, {formulas}", shape, standard, radial.width, requests)


def named_walls(axis):
    return [wall.condition | {"name": name} for wall, name in zip(axis.walls, ("inner", "outer"), strict=True)]


def forced_ring(rng, number):
    radial, axis = drawn_shape(rng, number, 2, (0.2, 0.7))
    hole, outline = (
        {"circle": {"center": [0, 0], "radius": radius}} | condition
        for radius, condition in zip(axis[:2], named_walls(axis), strict=True)
    )

    def place(radius):
        return tuple((radius * draws.direction(rng, 2)).tolist())

    formulas = draws.landscape(rng, radial.inner, radial.width)
    return disguised(rng, radial, Composite(outline, [hole]), PLANE, formulas, place)


def forced_slab(rng, number):
    width, source = draws.scale(rng), ("inner", "outer")[number % 2]
    qa, height = draws.absorption(rng, width), width * draws.log_uniform(rng, 0.2, 2)
    axis = Axis(0.0, width, (Wall(factor=1.0), Wall(qa=qa))[:: 1 if source == "inner" else -1])
    shape, formulas = walled_box([width, height], named_walls(axis)), draws.landscape(rng, 0.0, width, "x")
    return disguised(
        rng, SHAPES[1](0, width, source, qa), shape, PLANE, formulas, lambda x: (x, rng.uniform(0, height))
    )
