"""The families of radial shapes with flows and membranes, in random units, and with Peclet numbers up to 1,000."""

import math
from dataclasses import replace
from itertools import pairwise

import mpmath as mp
import numpy as np

from campaign import draws
from campaign.branching import MOST_FOLDINGS, compared, values_of
from campaign.case import RADIAL, Case, Physics, Request, Truth
from campaign.drifting import Drifting, Layer
from campaign.layered import Layered
from campaign.narrow import PROFILES, unit
from campaign.rounds import drawn_radius, drawn_shape

# The degree and the stages of the fine and of the coarse reference.
ORDERS = (14, 7), (12, 6)
# Each case of five has its Peclet number in one of these ranges.
PECLET = (1, 30), (30, 300), (0.01, 1), (300, 1000), (10, 100)


def _membranes(rng, shape, count):
    """Their radii, and their permeabilities over D."""
    radii = (shape.inner + shape.width * np.sort(rng.uniform(0.02, 0.98, count))).tolist()
    return radii, [math.inf if rng.random() < 0.25 else draws.log_uniform(rng, 1e-3, 1e3) / shape.width for _ in radii]


def _joined(shape, layers, qa, speed):
    """The shape and the formulas of a model whose diffusivity is `speed`."""

    def formula(part):
        if len(texts := [getattr(layer, part) for layer in layers]) == texts.count(texts[0]):
            return texts[0]
        cuts = [
            f" * (r > {one.low!r})" * (one is not layers[0]) + f" * (r < {one.high!r})" * (one is not layers[-1])
            for one in layers
        ]
        return " + ".join(f"({text}){cut}" for text, cut in zip(texts, cuts, strict=True))

    membranes = [{"at": layer.high, "permeability": layer.permeability * speed} for layer in layers[:-1]]
    formulas = {"potential": formula("potential"), "diffusivity_factor": formula("factor")}
    return replace(shape, qa=qa, membranes=membranes), formulas | {"flow": f"{speed!r} * ({formula('flow')})"}


def _wall(rng, shape, layers):
    """qa as it is given, and as a number."""
    layer, radius = layers[-(shape.catalytic == "inner")], np.array(shape.absorbing_radius)
    outward = (
        values_of(layer.flow, radius) / values_of(layer.factor, radius) * (1 if shape.catalytic == "inner" else -1)
    )
    if outward > 0 and rng.random() < 0.5:
        return "outflow", float(outward)
    return (0.0, 0.0) if rng.random() < 0.1 else (shape.qa, shape.qa)


def _profile(rng, shape):
    """A flow's formula but for its size, and its narrow features."""
    u = f"((r - {shape.inner!r}) / {shape.width!r})"
    centre, breadth = shape.inner + shape.width * rng.random(), shape.width * draws.log_uniform(rng, 1e-4, 1e-2)
    jet = draws.pick(rng, PROFILES[:3]).format(u=f"((r - {centre!r}) / {breadth!r})")
    return draws.pick(
        rng,
        [
            ("1", []),
            (f"({shape.outer!r} / r)^{shape.dimension - 1}" if shape.dimension > 1 else f"1 / (0.3 + {u})", []),
            (f"1 + {rng.uniform(-0.8, 3):.3f} * {u}", []),
            (f"{u} - {rng.uniform(0, 1):.3f}", []),
            (f"{rng.uniform(0, 1.5):.3f} + sin({rng.uniform(2, 9):.3f} * {u} + {rng.uniform(0, 6):.3f})", []),
            (f"1 + {draws.pick(rng, [-1, 1]) * draws.log_uniform(rng, 0.1, 10):.3f} * {jet}", [(centre, breadth)]),
        ],
    )


def _with_peclet(layers, peclet):
    """It is the integral of |v| / (D k), and has the flow's sign."""
    radii = [np.linspace(layer.low, layer.high, 20001) for layer in layers]
    speeds = [np.abs(values_of(one.flow, r) / values_of(one.factor, r)) for one, r in zip(layers, radii, strict=True)]
    size = float(peclet / sum(map(np.trapezoid, speeds, radii)))
    return [layer._replace(flow=f"{size!r} * ({layer.flow})") for layer in layers]


def _peclet(rng, number):
    return draws.pick(rng, [-1, 1]) * draws.log_uniform(rng, *PECLET[number % len(PECLET)])


def _rate(rng, width, log_critical):
    """Around the critical slope, unless that is too small for anything to happen."""
    critical = math.exp(log_critical)
    return (
        critical * draws.log_uniform(rng, 0.1, 3)
        if critical * width > 1e-3
        else draws.log_uniform(rng, 0.01, 10) / width
    )


def _start(rng, shape):
    kind = draws.pick(rng, ["inside", "inside", "beside", "wall", "membrane"])
    if kind == "membrane" and shape.membranes:
        gap = draws.pick(rng, [-1, 1]) * draws.log_uniform(rng, 1e-6, 1e-2) * shape.width
        return draws.pick(rng, shape.membranes).at + gap
    return drawn_radius(rng, kind.replace("membrane", "inside"), shape)


def radial_transport(rng, number, flowing):
    """With branching, in all three shapes. The formulas jump at half of the membranes."""
    shape, _ = drawn_shape(rng, number, 1 + rng.integers(3), (0.1, 0.9), unit(rng))
    width, speed = shape.width, unit(rng)
    radii, permeabilities = _membranes(rng, shape, draws.pick(rng, [0, 0, 1, 2] if flowing else [1, 1, 2, 3, 6]))
    flow, features = _profile(rng, shape) if flowing else ("0", [])
    # More compartments would make the formulas too long.
    smooth = draws.landscape(rng, shape.inner, width) if rng.random() < 0.3 and len(radii) < 3 else {}
    layers, jumps = [], (0.0, 1.0, 1.0)
    for span, permeability in zip(pairwise([shape.inner, *radii, shape.outer]), [*permeabilities, 0.0], strict=True):
        if layers and rng.random() < 0.5:
            jumps = rng.uniform(-3, 3), draws.log_uniform(rng, 0.1, 10), draws.log_uniform(rng, 0.5, 2)
        potential, factor = smooth.get("potential", "0"), smooth.get("diffusivity_factor", "1")
        formulas = f"{potential} + {jumps[0]!r}", f"{factor} * {jumps[1]!r}", f"({flow}) * {jumps[2]!r}"
        layers.append(Layer(*span, *formulas, permeability))
    peclet = _peclet(rng, number) if flowing else 0.0
    layers = _with_peclet(layers, peclet) if flowing else layers
    given, qa = _wall(rng, shape, layers)
    twins = fine, _ = [Drifting(shape, layers, qa, features, *orders) for orders in ORDERS]
    shape, formulas = _joined(shape, layers, given, speed)
    physics = draws.physics(rng, width, lambda loss: 1.0, "active")
    slope = _rate(rng, width, fine.log_critical)
    physics = physics._replace(
        ratio=None, qc=slope / physics.excess, diffusivity=speed, decay=physics.loss * speed, **formulas
    )
    (lambda0, rounding), (other, _) = (twin.lambda0(slope) for twin in twins)
    critical, second = (mp.exp(twin.log_critical) for twin in twins)
    size, error = fine.lambda0(0.0)[0] + physics.loss, 2 * abs(lambda0 - other) + rounding
    requests = [
        Request(
            Physics(qc=0.0, diffusivity=speed, **formulas),
            None,
            [Truth("qc_crit", None, None, critical, 2 * abs(critical - second) + 1e-11 * critical, 0)],
        ),
        Request(physics, None, [Truth("lambda0", None, None, lambda0 + physics.loss, error, size)]),
    ]
    # From well before the flow has crossed the shape until well after, unless the population grows too far.
    transit = 1 / (max(abs(peclet), 3) * np.median(values_of(layers[0].factor, fine.radii)) / width**2)
    latest = min(5 * transit * (1 + 10 * (abs(peclet) < 30)), MOST_FOLDINGS / max(-lambda0, physics.loss, 1e-300))
    times = sorted(draws.log_uniform(rng, latest / 100, latest) / speed for _ in range(4))
    solutions = [twin.solved(physics, times) for twin in twins]
    peak = np.abs(solutions[0]("catalytic"))
    # J_0 is a slope of survival, over a step that is a small part of the time.
    peak[1] += 10 * (peak[0] + np.abs(solutions[0]("uniform")[0])) / times
    for start in (draws.pick(rng, ["catalytic", "uniform"]), _start(rng, shape)):
        requests.append(compared(*solutions, physics, start, times, width, peak))
    return Case(f"{shape!r}, Pe {peclet:.3g}, {formulas}", shape, RADIAL, width, requests)


def radial_tails(rng, number):
    """The mean in an interval of uniform layers, however small it is."""
    shape, _ = drawn_shape(rng, number, 1, None, unit(rng))
    width, speed, peclet = shape.width, unit(rng), _peclet(rng, number)
    radii, permeabilities = _membranes(rng, shape, rng.integers(3))
    layers = [
        Layer(*span, repr(rng.uniform(-2, 2)), repr(draws.log_uniform(rng, 0.3, 3)), repr(rng.uniform(-0.3, 1)), rate)
        for span, rate in zip(pairwise([shape.inner, *radii, shape.outer]), [*permeabilities, 0.0], strict=True)
    ]
    layers = _with_peclet(layers, peclet)
    given, qa = _wall(rng, shape, layers)
    shape, formulas = _joined(shape, layers, given, speed)
    exact, requests = Layered(shape, layers, qa), []
    slope = _rate(rng, width, float(mp.log(exact.symbol(0))))
    slope *= draws.pick(rng, [1, 1, -1, -30])
    physics = Physics(None, abs(slope), speed, {2 if slope > 0 else 0: 1.0}, **formulas)
    transit = width**2 / max(abs(peclet), 3)
    for start in (draws.pick(rng, ["catalytic", "uniform"]), _start(rng, shape)):
        latest = min(10 * transit, 300 / exact.growth(slope))
        times = sorted(draws.log_uniform(rng, latest / 100, latest) / speed for _ in range(3))
        truths = [Truth("moment", 1, t, *exact.mean(slope, start, speed * t), RADIAL.fraction) for t in times]
        requests.append(Request(physics, start, truths))
    return Case(f"{shape!r}, Pe {peclet:.3g}, {formulas}", shape, RADIAL, width, requests)
