"""The families of narrow barriers, traps and slow layers, at random places and in random units."""

import math
from typing import NamedTuple

import numpy as np

from campaign import draws
from campaign.branching import EARLIEST, MOST_FOLDINGS, STEEPEST, compared
from campaign.case import PLANE, RADIAL, Case, Physics, Request, Truth
from campaign.graded import Elements
from campaign.products import Axis, Wall
from campaign.rounds import drawn_radius, drawn_shape
from campaign.wider import disguised, named_walls, walled_box
from surfbranch import Annulus, Composite, Interval

# Each has the height 1.
PROFILES = [
    "exp(-{u}^2)",
    "exp(-{u}^4)",
    "1 / cosh({u})^2",
    "1 / (1 + {u}^2)",
    "(tanh({u} + 1) - tanh({u} - 1)) / 1.5232",
    "1 / (1 + exp({u} - 2)) / (1 + exp(-{u} - 2))",
    "max(0, 1 - {u}^2)^4",
]
# The points in an element of the fine and of the coarse reference.
POINTS = 11, 9
LATEST = 1e3


class Feature(NamedTuple):
    kind: str
    centre: float
    width: float
    text: str


def unit(rng):
    return draws.log_uniform(rng, 1e-7, 1e7)


def feature(rng, kind, centre, width, coordinate="r", strongest=14.0):
    """A third of them are faint, since a faint one is the easiest to miss."""
    profile = draws.pick(rng, PROFILES).format(u=f"(({coordinate} - {centre!r}) / {width!r})")
    strength = draws.log_uniform(rng, 1e-3, 1) if rng.random() < 1 / 3 else rng.uniform(1, strongest)
    height = {"barrier": strength, "trap": -strength, "slow": math.expm1(-0.8 * strength)}[kind]
    return Feature(kind, centre, width, f"{height!r} * {profile}")


def formulas_of(features, background):
    return {
        "potential": " + ".join([background["potential"], *(one.text for one in features if one.kind != "slow")]),
        "diffusivity_factor": " * ".join(
            [background["diffusivity_factor"], *(f"(1 + {one.text})" for one in features if one.kind == "slow")]
        ),
    }


FLAT = {"potential": "0", "diffusivity_factor": "1"}
KINDS = "barrier", "trap", "slow"


def narrow_radial(rng, number):
    """One or two features, from 1e-5 to 1e-2 of the width wide, and in half of the cases on a smooth landscape."""
    shape, _ = drawn_shape(rng, number // 3, 1 + rng.integers(3), (0.05, 0.9), unit(rng))
    width, kinds = shape.width, [KINDS[number % 3], draws.pick(rng, [k for k in KINDS if k != KINDS[number % 3]])]
    features = [
        feature(rng, kind, shape.inner + width * rng.random(), width * draws.log_uniform(rng, 1e-5, 1e-2), "r", height)
        for kind, height in zip(kinds[: 1 + (rng.random() < 0.3)], (14.0, 5.0), strict=False)
    ]
    background = draws.landscape(rng, shape.inner, width) if rng.random() < 0.5 else FLAT
    formulas = formulas_of(features, background | {"diffusivity_factor": "1"} if "slow" in kinds else background)
    # The resistance of a slow layer has a far narrower peak than the layer itself.
    places = [(one.centre, one.width, 10 * (one.kind == "slow")) for one in features]
    twins = fine, _ = [Elements(shape, formulas, places, points) for points in POINTS]

    def truth(name, value, other, size):
        return Truth(name, None, None, value, 2 * abs(value - other) + 1e-11 * max(abs(value), size), size)

    physics = draws.physics(rng, width, lambda loss: fine.critical, "active")
    speed, qc = unit(rng), float(fine.critical) / physics.excess * draws.log_uniform(rng, 0.1, 3)
    while fine.lambda0(qc * physics.excess) < -((STEEPEST / width) ** 2):
        qc /= 2
    physics = physics._replace(ratio=None, qc=qc, diffusivity=speed, decay=physics.loss * speed, **formulas)
    lambda0, other = (twin.lambda0(qc * physics.excess) + physics.loss for twin in twins)
    requests = [
        Request(Physics(qc=0.0, **formulas), None, [truth("qc_crit", *(twin.critical for twin in twins), 0.0)]),
        Request(physics, None, [truth("lambda0", lambda0, other, fine.lambda0(0.0) + physics.loss)]),
    ]
    latest = MOST_FOLDINGS / max(abs(lambda0), MOST_FOLDINGS / (LATEST * width**2))
    times = sorted(draws.log_uniform(rng, EARLIEST * width**2, latest) / speed for _ in range(3))
    solutions = [twin.solved(physics, times) for twin in twins]
    within = float(np.clip(features[0].centre + features[0].width * rng.normal(), shape.inner, shape.outer))
    for start in (
        draws.pick(rng, ["catalytic", "uniform"]),
        draws.pick(rng, [within, drawn_radius(rng, "inside", shape)]),
    ):
        requests.append(compared(*solutions, physics, start, times, width))
    return Case(f"{shape!r}, {formulas}", shape, RADIAL, width, requests)


def narrow_slab(rng, number):
    """A layer across a rectangle, which the radial solver sees as an interval."""
    width = unit(rng)
    qa, height = draws.absorption(rng, width), width * draws.log_uniform(rng, 0.1, 1)
    shape = walled_box([width, height], named_walls(Axis(0.0, width, (Wall(factor=1.0), Wall(qa=qa)))))
    place, breadth = width * rng.uniform(0.05, 0.95), width * draws.log_uniform(rng, 1e-4, 1e-2)
    formulas = formulas_of([feature(rng, KINDS[number % 3], place, breadth, "x", 8.0)], FLAT)
    return disguised(rng, Interval(0, width, qa=qa), shape, PLANE, formulas, lambda x: (x, rng.uniform(0, height)))


def narrow_spot(rng, number):
    """A spot or a small ring at the centre of a disk, around a catalyst that is smaller still."""
    outer = unit(rng)
    size, qa = outer * draws.log_uniform(rng, 1e-3, 3e-2), draws.absorption(rng, outer)
    radial = Annulus(size * rng.uniform(0.2, 0.5), outer, qa=qa)
    walls = named_walls(Axis(radial.inner, outer, (Wall(factor=1.0), Wall(qa=qa)), 2))
    hole, outline = (
        {"circle": {"center": [0, 0], "radius": radius}} | wall
        for radius, wall in zip((radial.inner, outer), walls, strict=True)
    )
    spot = feature(rng, KINDS[number % 3], size * rng.uniform(0, 3), size * rng.uniform(0.3, 1), "r", 8.0)

    def place(radius):
        return tuple((radius * draws.direction(rng, 2)).tolist())

    return disguised(rng, radial, Composite(outline, [hole]), PLANE, formulas_of([spot], FLAT), place)
