"""The families of rings and shells in finite elements, and of the radial shapes themselves."""

from dataclasses import replace

from campaign import disguises, draws, meshes
from campaign.case import ELEMENTS, RADIAL, Case
from campaign.products import Axis, Product, Wall
from surfbranch import Annulus, Composite, Interval, Shell

SHAPES = {1: Interval, 2: Annulus, 3: Shell}


def drawn_shape(rng, number, dimension, inner_radii, unit=1.0):
    """A radial shape, and the same as an axis. `inner_radii` bound its inner radius over its outer one."""
    outer = unit * draws.scale(rng)
    inner = outer * (rng.uniform(-3, 0.9) if dimension == 1 else draws.log_uniform(rng, *inner_radii))
    source, qa = ("inner", "outer")[number % 2], draws.absorption(rng, outer - inner)
    walls = (Wall(factor=1.0), Wall(qa=qa))[:: 1 if source == "inner" else -1]
    return SHAPES[dimension](inner, outer, source, qa), Axis(inner, outer, walls, dimension)


def drawn_radius(rng, kind, shape):
    depth = draws.coordinate(rng, kind, shape.width, shape.width)
    return shape.outer if depth == shape.width else shape.inner + depth


def concentric(rng, number, dimension, form="composite"):
    """A mesh misses the true walls. What moving each by that much does to a value counts as the reference's error."""
    radial, axis = drawn_shape(rng, number, dimension, (0.3, 0.8) if form == "mesh" else (0.05, 0.9))
    center, shapes = draws.position(rng, dimension, radial.outer), [radial]
    conditions = [wall.condition for wall in axis.walls]
    if form == "mesh":
        shape, miss = meshes.round_mesh(center, radial.inner, radial.outer, conditions), meshes.unroundness(dimension)
        shapes += [replace(radial, inner=radial.inner * (1 - miss)), replace(radial, outer=radial.outer * (1 + miss))]
    elif form == "step":
        shape = meshes.step_ring(center, radial.inner, radial.outer, conditions)
    else:
        body = "circle" if dimension == 2 else "sphere"
        hole, outline = (
            {body: {"center": center.tolist(), "radius": radius}} | condition
            for radius, condition in zip(axis[:2], conditions, strict=True)
        )
        shape = Composite(outline, [hole])

    def draw_point(kind):
        # Only at its nodes is a mesh's wall where the true one is.
        on_ray = form == "mesh" and kind != "inside"
        direction = draws.pick(rng, meshes.rays(dimension)) if on_ray else draws.direction(rng, dimension)
        radius = drawn_radius(rng, kind, radial)
        own = "catalytic" if radius == radial.catalytic_radius else radius
        return own, tuple((center + radius * direction).tolist())

    standard = ELEMENTS[dimension]
    requests = disguises.requests(rng, shapes, standard, axis.mixing_time, draw_point)
    return Case(repr(radial), shape, standard, radial.width, requests)


def radial(rng, number, dimension):
    shape, axis = drawn_shape(rng, number, dimension, (0.01, 0.95))

    def draw_point(kind):
        radius = drawn_radius(rng, kind, shape)
        return [radius], radius

    # Bessel functions are slow in mpmath.
    requests = Product([axis], RADIAL).requests(rng, draw_point, times=2 if dimension == 2 else 5)
    return Case(repr(shape), shape, RADIAL, shape.width, requests)
