"""Random shapes whose holes cut the outline and each other."""

import numpy as np
from shapes import CATALYTIC, REFLECTING

from surfbranch import Composite, InputError


def _body(random, center, size):
    sizes, way = size * random.uniform(0.6, 1.2, len(center)), random.normal(size=len(center))
    way *= size / np.linalg.norm(way)
    round_, oval = ("circle", "ellipse") if len(center) == 2 else ("sphere", "ellipsoid")
    bodies = [
        {round_: {"center": center, "radius": size}},
        {oval: {"center": center, "semi_axes": sizes, "angle": random.uniform(0, 180) if len(center) == 2 else None}},
        {"box": {"min": center - sizes, "max": center + sizes}},
        {"cylinder": {"from": center - way, "to": center + way, "radius": sizes[0]}},
    ]
    return bodies[random.integers(1 + len(center))]


def random_carving(seed, wall=REFLECTING):
    """Even seeds give a shape in the plane. One that is no single piece is drawn again."""
    random, dimension = np.random.default_rng(seed), 2 + seed % 2
    while True:
        holes = [_body(random, random.uniform(-0.7, 0.7, dimension), random.uniform(0.25, 0.5)) for _ in range(3)]
        try:
            return Composite(_body(random, np.zeros(dimension), 1.0) | wall, [hole | CATALYTIC for hole in holes])
        except InputError as error:
            if "pieces" not in str(error) and "outside" not in str(error):
                raise
