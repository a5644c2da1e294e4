"""Shapes with flows and membranes in which a life has the law of a radial one, and that law by collocation."""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball

from surfbranch import Annulus, Composite, Interval, Shell
from surfbranch.montecarlo.lives import sample_lives
from surfbranch.specification import Specification

INF = math.inf
OUTFLOW, PERIODIC = {"kind": "outflow"}, {"kind": "periodic"}
BATCH = 2**20


def posed(domain, **model):
    return Specification(domain=domain, qc=1.0, **model).shape


def membrane(permeability, **more):
    return {"kind": "membrane", "permeability": permeability, **more}


def box(high, holes=(), low=None, **faces):
    """The faces are named like x0 and x1."""
    parts = [{"face": name[0] + "-+"[int(name[1])], **wall} for name, wall in faces.items()]
    return Composite({"box": {"min": low or [0] * len(high), "max": high}, **REFLECTING, "parts": parts}, holes)


def exact_lives(radial, qc, radius, points=60):
    """The chance to branch, the mean lifetime and its mean square, from the backward equation on Chebyshev's points."""
    x, signs = -np.cos(np.pi * np.arange(points) / (points - 1)), (-1.0) ** np.arange(points)
    signs[[0, -1]] /= 2
    slope = np.outer(1 / signs, signs) / (x[:, None] - x + np.eye(points))
    slope -= np.diag(slope.sum(axis=1))
    spans, landscape, flow = list(pairwise(radial.radii)), radial.landscape, radial.transport.flow
    r, owner = np.concatenate([a + (b - a) * (x + 1) / 2 for a, b in spans]), np.repeat(range(len(spans)), points)
    slope, unit, at = block_diag(*(2 * slope / (b - a) for a, b in spans)), np.eye(len(r)), (r[:, None], owner)
    k, weight = (landscape.factors(*at), landscape.weight(*at)) if landscape else np.ones((2, len(r)))
    mass, speed = weight * r ** (radial.dimension - 1), flow(*at)[:, 0] if flow else 0 * r
    system, flux = (
        slope @ ((k * mass)[:, None] * slope) + (mass * speed)[:, None] * slope,
        (k * weight)[:, None] * slope,
    )
    splitting = np.zeros(len(r))
    for row, sign, name in ((0, -1, "inner"), (-1, 1, "outer")):
        rate = 0.0 if name not in radial.wall_names else qc if name == radial.catalytic else radial.qa
        system[row] = unit[row] if rate == INF else sign * slope[row] + rate * unit[row]
        splitting[row], mass[row] = rate if name == radial.catalytic else 0.0, 0.0
    for row, one in zip(range(points, len(r), points), radial.membranes, strict=True):
        resistance = radial.transport.diffusivity / one.permeability / math.sqrt(weight[row] * weight[row - 1])
        system[row - 1], system[row] = flux[row] - flux[row - 1], resistance * flux[row] - unit[row] + unit[row - 1]
        mass[row - 1 : row + 1] = 0.0
    mean = np.linalg.solve(system, -mass)
    fields = np.array([np.linalg.solve(system, splitting), mean, np.linalg.solve(system, -2 * mass * mean)])
    own = owner == radial.compartment(np.array([[radius]]))
    return [np.polynomial.Chebyshev.fit(r[own], field[own], points - 1)(radius) for field in fields]


def biases(sampler, exact, count, cohort=0):
    """Rows of estimate less exact value, and standard error: for the first, and relative for the other two."""
    sums = np.zeros((2, 3))
    for first in range(0, count, BATCH):
        lives = sample_lives(sampler, min(BATCH, count - first), seed=first, cohort=cohort)
        scores = np.array(
            [lives.catalysed - exact[0], lives.lifetimes / exact[1] - 1, lives.lifetimes**2 / exact[2] - 1]
        )
        sums += [scores.sum(axis=1), (scores**2).sum(axis=1)]
    means, squares = sums / count
    return np.column_stack([means, np.sqrt((squares - means**2) / count)])


def sheared(speed=5.0):
    """A long channel in which a particle born on the wall y = 0, where q = 2, is carried by speed / 2 on average."""
    return posed(box([40, 1], low=[-10, 0], y0=CATALYTIC), flow=[f"6 * {speed} * y * (1 - y)", 0])


def radial_case(shape, qc, **model):
    return (shape := posed(shape, **model)), shape, qc


# Each gives a shape, its radial equivalent, and qc.
RADIAL = {
    "nucleus": lambda: radial_case(
        Shell(0.2, 1, qa=3, membranes=[{"at": 0.5, "permeability": 2}]), 6.25, diffusivity_factor="1 - 0.7 * (r < 0.5)"
    ),
    "source": lambda: radial_case(Annulus(0.1, 1, qa="outflow"), 20.0, flow="2 / r"),
    "jumps": lambda: radial_case(
        Interval(-1, 1, "outer", membranes=[{"at": 0, "permeability": INF}, {"at": 0.4, "permeability": 3}]),
        1.0,
        potential="2 * (x > 0) - 3 * (x > 0.4) + x^2",
        diffusivity_factor="1 + 9 * (x < 0)",
        flow="sin(3 * x) - 4 * (x > 0.4)",
        diffusivity=2.0,
    ),
    "Peclet 1000": lambda: radial_case(Interval(0, 1, qa="outflow"), 1000.0, flow=1000),
}


def _slab(speed, qa, qc, high=(1, 0.5), **sides):
    end = OUTFLOW if qa == "outflow" else {**ABSORBING, "qa": qa}
    shape = posed(box(list(high), x0=CATALYTIC, x1=end, **sides), flow=[speed, 7 * bool(sides), 0][: len(high)])
    return shape, posed(Interval(0, 1, qa=qa), flow=speed), qc


def _rings(dimension, permeability, qa, qc, flows=(None, None), **model):
    center, radial = [0] * dimension, Annulus if dimension == 2 else Shell
    holes = [ball(center, 0.6, membrane(permeability)), ball(center, 0.3, CATALYTIC)][0 if permeability else 1 :]
    membranes = [{"at": 0.6, "permeability": permeability}] * bool(permeability)
    shape = posed(Composite(ball(center, 1, ABSORBING, qa=qa), holes), flow=flows[0], **model)
    return shape, posed(radial(0.3, 1, qa=qa, membranes=membranes), flow=flows[1], **model), qc


def _layers():
    model = {"potential": "1.5 * (x > 0.5) - x", "diffusivity_factor": "1 + 3 * (x > 0.5)"}
    layer = {"box": {"min": [0.5, -1], "max": [2, 2]}, **membrane(INF)}
    shape = posed(box([1, 0.5], [layer], x0=CATALYTIC, x1=ABSORBING), flow=["1 + 2 * (x > 0.5)", 0], **model)
    radial = Interval(0, 1, membranes=[{"at": 0.5, "permeability": INF}])
    return shape, posed(radial, flow="1 + 2 * (x > 0.5)", **model), 2.0


GENERAL = {
    "outflow": lambda: _slab(5, "outflow", 5.0),
    "outflow, Peclet 300": lambda: _slab(300, "outflow", 300.0),
    "into a sink": lambda: _slab(5, INF, 5.0),
    "into the catalyst": lambda: _slab(-3, INF, 0.15),
    "into a mirror": lambda: _slab(2, 0, 5.0),
    "periodic strip": lambda: _slab(2, 3, 2.0, y0=PERIODIC, y1=PERIODIC),
    "outflow in space": lambda: _slab(5, "outflow", 5.0, (1, 0.5, 0.7)),
    "rotation": lambda: _rings(2, 0, 3, 2.0, (["-20 * y", "20 * x"], None)),
    "vortex": lambda: _rings(2, 0, INF, 4.0, (["(x - 5 * y) / r^2", "(y + 5 * x) / r^2"], "1 / r")),
    "round membrane": lambda: _rings(2, 2, 3, 1.5, diffusivity_factor="1 - 0.7 * (r < 0.6)"),
    "round interface": lambda: _rings(
        2, INF, INF, 2.0, potential="2 * (r > 0.6) + r", diffusivity_factor="0.3 + (r > 0.6)"
    ),
    "spherical membrane": lambda: _rings(3, 2, 3, 4.0, diffusivity_factor="1 - 0.7 * (r < 0.6)"),
    "layers": _layers,
}
