"""The families of boxes and layers, and of the triangle that is half a square."""

import numpy as np

from campaign import disguises, draws
from campaign.case import ELEMENTS, PLANE, Case
from campaign.meshes import box_mesh
from campaign.products import Axis, Product, Wall
from surfbranch import Composite, Interval

MOST_GRADING = {2: 1000, 3: 100}


def _walls(rng, count, length):
    def catalytic():
        return Wall(factor=1.0 if rng.random() < 0.7 else draws.log_uniform(rng, 0.3, 3))

    walls = [draws.pick(rng, [catalytic(), Wall(qa=draws.absorption(rng, length)), Wall()]) for _ in range(count - 1)]
    walls.insert(rng.integers(count), catalytic())
    return walls


def placing(rng, dimension, length, turned):
    """A random motion, as a function from a shape's own coordinates to the model's."""
    origin, turn = draws.position(rng, dimension, length), np.eye(dimension)
    if turned:
        cosine, sine = draws.direction(rng, 2)
        turn = np.array([[cosine, -sine], [sine, cosine]])
    return lambda point: tuple((origin + turn @ np.asarray(point)).tolist())


def polygon(place, corners, walls):
    parts = [{"edge": edge} | wall.condition for edge, wall in enumerate(walls)]
    return Composite({"polygon": [list(place(corner)) for corner in corners], "kind": "reflecting", "parts": parts})


def _built(rng, number, form, sides, walls):
    """The shape, its motion and its description. `walls` are the faces x-, x+, y- and so on."""
    dimension = len(sides)
    place = placing(rng, dimension, sides.max(), turned=form == "polygon")
    low, text = place(0 * sides), f"{' x '.join(f'{side:.3g}' for side in sides)}, walls {walls}"
    if form == "polygon":
        corners = sides * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
        return polygon(place, corners, [walls[face] for face in (2, 1, 3, 0)]), place, f"turned {text}"
    if form == "mesh":
        grading = draws.log_uniform(rng, 10, MOST_GRADING[dimension]) if number % 2 == 0 else 1.0
        shape = box_mesh(rng, low, sides, [wall.condition for wall in walls], grading)
        return shape, place, f"{text}, {len(shape.tessellation.cells)} cells graded by {grading:.0f}"
    parts = [{"face": "xyz"[face // 2] + "-+"[face % 2]} | wall.condition for face, wall in enumerate(walls)]
    outline = {"box": {"min": list(low), "max": list(place(sides))}, "kind": "reflecting", "parts": parts}
    return Composite(outline), place, text


def _axes(sides, walls):
    return [Axis(0.0, float(side), tuple(walls[2 * axis : 2 * axis + 2])) for axis, side in enumerate(sides)]


def box(rng, number, dimension, form="box"):
    length = draws.scale(rng)
    sides = length * np.array([draws.log_uniform(rng, 0.6, 1.7) for _ in range(dimension)])
    walls = _walls(rng, 2 * dimension, length)
    shape, place, text = _built(rng, number, form, sides, walls)
    exact = Product(_axes(sides, walls), ELEMENTS[dimension])

    def draw_point(kind):
        point = draws.box_point(rng, kind, sides, exact.width, exact.varying)
        return point, place(point)

    return Case(text, shape, exact.standard, exact.width, exact.requests(rng, draw_point))


def layer(rng, number, dimension, form="box"):
    """Of each three, two are wider than the distance between the walls, and one is narrower. The first are extreme."""
    width, aspect = draws.scale(rng), 100.0 if number % 8 < 2 else draws.log_uniform(rng, 1, 100)
    across, source, qa = int(rng.integers(dimension)), int(rng.integers(2)), draws.absorption(rng, width)
    aspects = np.array([aspect, draws.pick(rng, [aspect, draws.log_uniform(rng, 1, aspect)])][: dimension - 1])
    sides = width * np.insert(aspects ** (-1 if number % 3 == 1 else 1), across, 1.0)
    walls = [Wall()] * (2 * dimension)
    walls[2 * across + source], walls[2 * across + 1 - source] = Wall(factor=1.0), Wall(qa=qa)
    shape, place, text = _built(rng, number, form, sides, walls)

    def draw_point(kind):
        point = draws.box_point(rng, kind, sides, width, [across])
        return float(point[across]), place(point)

    interval, standard = Interval(0, width, ("inner", "outer")[source], qa), ELEMENTS[dimension]
    mixing_time = max(axis.mixing_time for axis in _axes(sides, walls))
    return Case(text, shape, standard, width, disguises.requests(rng, [interval], standard, mixing_time, draw_point))


def half_square(rng, number):
    """Its hypotenuse reflects, so it unfolds into a square whose two axes have the same walls."""
    leg = draws.scale(rng)
    walls, place = _walls(rng, 2, leg), placing(rng, 2, leg, turned=True)
    shape = polygon(place, [[0, 0], [leg, 0], [leg, leg]], [*walls, Wall()])
    exact = Product([Axis(0.0, leg, tuple(walls))] * 2, PLANE)

    def draw_point(kind):
        point = np.sort(draws.box_point(rng, kind, [leg, leg], leg, [0, 1]))[::-1]
        return point, place(point)

    text = f"legs {leg:.3g}, walls {walls}"
    return Case(text, shape, PLANE, leg, exact.requests(rng, draw_point))
