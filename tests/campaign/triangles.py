"""The families of the catalytic wedge, and of half an equilateral triangle."""

import math

import mpmath as mp
import numpy as np

from campaign import draws, sizes
from campaign.boxes import placing, polygon
from campaign.case import PLANE, Case, Physics, Request, Truth
from campaign.products import Wall

SOURCE, SINK = Wall(factor=1.0), Wall(qa=math.inf)
# The mode of a wedge is exp(-k x) along its bisector. A wall at k x = 27 changes its integral by 1e-10.
DEPTHS = (27.0, 150.0)
# The other modes have faded after so many e-foldings of the gap.
FADED = 35.0
# In units of the squared height: before this time the images converge at once, and after it the modes soon do.
CROSSOVER = 2e-3


def wedge(rng, number):
    """The mode is exp(-k x) with k = qc / sin(a / 2). It has C_0 u_0 = 4 exp(-k x), whatever the angle a."""
    height, half = draws.scale(rng), math.radians(rng.uniform(20, 140)) / 2
    place, spread = placing(rng, 2, height, turned=True), math.tan(half)
    shape = polygon(place, [[0, 0], [height, -height * spread], [height, height * spread]], [SOURCE, SINK, SOURCE])
    requests = []
    for _ in range(4):
        k, speed = draws.log_uniform(rng, *DEPTHS) / height, draws.diffusivity(rng)
        physics = Physics(qc=k * math.sin(half), diffusivity=speed)
        requests.append(Request(physics, None, [Truth("lambda0", None, None, -(k**2), 0.0, 0.0)]))
        # The next state is that of a flat wall, -qc^2, or in a sharp wedge one above -k^2 / 4.
        faded = FADED / min(math.cos(half) ** 2, 0.75)
        times = sorted(draws.log_uniform(rng, faded, 2 * faded) / (speed * k**2) for _ in range(3))
        for x, side in ((0.0, 0.0), (rng.uniform(0, 3), 1.0), (rng.uniform(0, 3), rng.uniform(-1, 1))):
            truths = [Truth("moment", 1, t, 4 * mp.exp(k**2 * speed * t - x), 0.0, PLANE.fraction) for t in times]
            requests.append(Request(physics, place([x / k, side * spread * x / k]), truths))
    balanced = Physics(qc=0.0, diffusivity=speed, decay=speed * k**2)
    requests.append(Request(balanced, None, [Truth("qc_crit", None, None, physics.qc, 0.0, 0.0)]))
    return Case(f"angle {math.degrees(2 * half):.1f}, height {height:.3g}", shape, PLANE, height, requests)


def equilateral_survival(t, distances):
    """Survival and J_0 in an absorbing equilateral triangle of height 1, from "uniform" or the distances to its sides.

    From a point, survival is a sum over the sides of the sawtooth 1 - 2 x, smoothed by diffusion along x.
    """
    if t > CROSSOVER:
        n = np.arange(1, 40)
        amounts = 6 / (np.pi * n) ** 2
        if not isinstance(distances, str):
            amounts = 2 / (np.pi * n) * np.sin(2 * np.pi * np.outer(distances, n)).sum(axis=0)
        rates = (2 * np.pi * n) ** 2
        terms = [amount * mp.exp(-rate * t) for amount, rate in zip(amounts.tolist(), rates.tolist(), strict=True)]
        return mp.fsum(terms), mp.fdot(terms, rates.tolist())
    if isinstance(distances, str):
        return 1 - 12 * math.sqrt(t / math.pi) + 12 * t, 6 / math.sqrt(math.pi * t) - 12
    images = [(sign, x / math.sqrt(4 * t)) for d in distances for sign, x in ((1, d), (-1, 1 - d))]
    loss = sum(sign * z * math.exp(-z * z) for sign, z in images) / (t * math.sqrt(math.pi))
    return 1 - sum(sign * math.erfc(z) for sign, z in images), loss


def half_equilateral(rng, number):
    """At qc = 0 its catalytic wall, the axis of symmetry, reflects."""
    height = draws.scale(rng)
    place, corners = placing(rng, 2, height, turned=True), height * np.array([[0, 0], [3**-0.5, 0], [0, 1]])
    shape, requests = polygon(place, corners, [SINK, SINK, SOURCE]), []
    physics = Physics(qc=0.0, diffusivity=draws.diffusivity(rng))
    lambda0, pace = (2 * math.pi / height) ** 2, physics.diffusivity / height**2
    # The second eigenvalue is 7/3 of the first.
    scales = sizes.Scales(lambda0, lambda0, 0.75 / lambda0)
    requests.append(Request(physics, None, [Truth("lambda0", None, None, lambda0, 0.0, 0.0)]))
    for kind in ("uniform", "inside", "inside", "beside", "beside", "beside", "wall", "wall"):
        own = given = kind
        if kind != "uniform":
            weight, share = draws.coordinate(rng, kind, 1.0, 1.0), rng.uniform(0.01, 0.99)
            a, b, c = np.roll([weight, (1 - weight) * share, (1 - weight) * (1 - share)], rng.integers(3)).tolist()
            own, given = (c, a / 2, a / 2 + b), place(np.array([a, b, c]) @ corners)
        truths = []
        for t in draws.times(rng, 7, PLANE, height, physics):
            survival, loss = equilateral_survival(pace * t, own)
            for quantity, value in (("survival", survival), ("extinction_density", pace * loss)):
                size = sizes.curve_size(PLANE, scales, physics, quantity, None, t)
                truths.append(Truth(quantity, None, t, value, 0.0, size))
        requests.append(Request(physics, given, truths))
    return Case(f"height {height:.3g}", shape, PLANE, height, requests)
