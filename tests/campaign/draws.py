"""The random choices that all families share."""

import math

import numpy as np

from campaign.case import SPLIT_IN_TWO, Physics

GROWING_LAWS = [{3: 1.0}, {0: 0.25, 2: 0.75}, {0: 0.2, 1: 0.1, 2: 0.3, 4: 0.4}, {1: 0.5, 2: 0.5}]
DYING_LAWS = [{0: 1.0}, {0: 0.5, 1: 0.5}]
EARLIEST, LATEST = 1e-20, 10.0
EARLY_SHARE = 0.2
# In widths. A start within 1e-9 of the domain's size counts as on the wall, and a layer may be 100 widths wide.
NEAREST = 1e-6


def pick(rng, items):
    return items[rng.integers(len(items))]


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def scale(rng):
    return log_uniform(rng, 0.01, 100)


def position(rng, dimension, length):
    return rng.uniform(-3, 3, dimension) * length


def direction(rng, dimension):
    vector = rng.normal(size=dimension)
    return vector / np.linalg.norm(vector)


def absorption(rng, width):
    return math.inf if rng.random() < 0.6 else log_uniform(rng, 0.1, 100) / width


def diffusivity(rng):
    return log_uniform(rng, 0.01, 100) if rng.random() < 0.3 else 1.0


def ratio(rng):
    near_one = 1 + pick(rng, [-1, 1]) * log_uniform(rng, 1e-6, 0.1)
    return pick(rng, [0.0, 1.0, near_one, rng.uniform(0, 1), log_uniform(rng, 1, 10), log_uniform(rng, 10, 100)])


def physics(rng, width, critical_slope, kind="any"):
    """`critical_slope(decay / D)` is qc_crit for splitting in two.

    The kind "idle" has qc = 0, "dying" has a catalytic wall that only kills, and "active" has qc > 0.
    """
    speed = diffusivity(rng)
    decay = speed * log_uniform(rng, 0.01, 100) / width**2 if rng.random() < 0.25 else 0.0
    if kind == "dying":
        return Physics(None, log_uniform(rng, 0.1, 100) / width, speed, pick(rng, DYING_LAWS), decay)
    drawn = Physics(None, None, speed, pick(rng, GROWING_LAWS) if rng.random() < 0.3 else SPLIT_IN_TWO, decay)
    chosen = 0.0 if kind == "idle" else ratio(rng)
    while kind == "active" and chosen == 0:
        chosen = ratio(rng)
    critical = critical_slope(drawn.loss) / drawn.excess
    if critical == 0:
        return drawn._replace(qc=chosen / width)
    # An absolute rate is never exactly critical.
    return drawn._replace(ratio=chosen) if chosen == 1 or rng.random() < 0.6 else drawn._replace(qc=chosen * critical)


def times(rng, count, standard, width, physics):
    def one():
        early = rng.random() < EARLY_SHARE
        return log_uniform(rng, *((EARLIEST, standard.threshold) if early else (standard.threshold, LATEST)))

    return sorted(one() * width**2 / physics.diffusivity for _ in range(count))


def start_kinds(rng, count):
    kinds = ["catalytic", "uniform", "inside", "beside", "wall", "corner"]
    return rng.choice(kinds, count, replace=False, p=[0.2, 0.15, 0.2, 0.25, 0.1, 0.1]).tolist()


def coordinate(rng, kind, length, width):
    """A place from 0 to `length`: anywhere, beside one of the ends, or on it."""
    if kind == "inside":
        return rng.uniform(0.001, 0.999) * length
    gap = min(log_uniform(rng, NEAREST, 0.3) * width, 0.3 * length) if kind == "beside" else 0.0
    return pick(rng, [gap, length - gap])


def box_point(rng, kind, sides, width, varying):
    """A wall is one across an axis in `varying`. A corner may be missed narrowly, or in space be an edge."""
    kinds = ["inside"] * len(sides)
    if kind == "corner":
        kinds = [pick(rng, ["wall", "wall", "wall", "beside"]) for _ in sides]
    else:
        kinds[pick(rng, varying)] = kind
    return np.array([coordinate(rng, own, side, width) for own, side in zip(kinds, sides, strict=True)])


def landscape(rng, inner, width, coordinate="r"):
    """A potential with a range of up to 10 kT, and a diffusivity that varies up to twentyfold."""
    u = f"(({coordinate} - {inner!r}) / {width!r})"
    waves = [f"sin({rng.uniform(1, 5):.3f} * {u} + {rng.uniform(0, 6):.3f})" for _ in range(2)]
    return {
        "potential": f"{rng.uniform(0, 3):.3f} * {waves[0]} + {rng.uniform(-4, 4):.3f} * {u}^2",
        "diffusivity_factor": f"exp({rng.uniform(0, 1.5):.3f} * {waves[1]})",
    }
