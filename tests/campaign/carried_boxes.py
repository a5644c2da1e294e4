"""Boxes whose flow along each axis depends on that axis alone, so that the mean is the product of intervals' means.

Each interval is one Legendre element, whose exponential is taken whole. Nothing is shared with the package.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh, expm
from scipy.optimize import brentq

from campaign import draws
from campaign.case import ELEMENTS, Case, Physics, Request, Truth
from surfbranch import Composite

DEGREES = 130, 100
MOST_PECLET = {2: 300, 3: 30}
# The manual's bound on an eigenvalue's condition number is ten times this.
ILL = 1e4


@cache
def _element(degree):
    """On [0, 1]: Lobatto's nodes and weights, the derivative, and what takes values to Legendre's coefficients."""
    x = np.sort([-1, 1, *legendre.Legendre.basis(degree).deriv().roots().real])
    last = legendre.legval(x, np.eye(degree + 1)[-1])
    slopes = np.outer(last, 1 / last) / (x[:, None] - x + np.eye(len(x))) * (1 - np.eye(len(x)))
    weights = 1 / (degree * (degree + 1) * last**2)
    return (
        (x + 1) / 2,
        weights,
        2 * (slopes - np.diag(slopes.sum(axis=1))),
        np.linalg.inv(legendre.legvander(x, degree)),
    )


class Channel(NamedTuple):
    """An interval of length `width`, with the speed mean + swing sin(waves x / width + phase), over D.

    Each end is "catalytic", "outflow" or a rate of absorption.
    """

    width: float
    ends: tuple
    mean: float
    swing: float = 0.0
    waves: float = 0.0
    phase: float = 0.0

    def speed(self, share):
        return self.mean + self.swing * np.sin(self.waves * share + self.phase)

    def formula(self, name, origin, diffusivity):
        wave = f"sin({self.waves!r} * ({name} - ({origin!r})) / {self.width!r} + {self.phase!r})"
        return f"{diffusivity * self.mean!r} + {diffusivity * self.swing!r} * {wave}"

    def condition(self, end):
        wall = self.ends[end]
        return {"kind": wall} if isinstance(wall, str) else {"kind": "absorbing", "qa": wall}

    def rates(self, slope):
        outward = np.array([-1, 1]) * self.speed(np.array([0.0, 1.0]))
        return [{"catalytic": -slope, "outflow": max(v, 0)}.get(w, w) for w, v in zip(self.ends, outward, strict=True)]

    def _forms(self, rates, degree):
        """The nodes that are free, their weights, and the stiffness."""
        x, weights, slopes, _ = _element(degree)
        stiffness, free = slopes.T @ (weights[:, None] * slopes) / self.width, np.ones(len(x), bool)
        for end, rate in zip((0, -1), rates, strict=True):
            free[end] = rate < math.inf
            stiffness[end, end] += rate if free[end] else 0
        return free, weights * self.width, stiffness

    def mode(self, slope, degree=DEGREES[0]):
        """The eigenvalue, from the symmetric form that exp(integral of v / 2) gives, and its condition number."""
        x, _, slopes, _ = _element(degree)
        v = self.speed(x)
        free, weights, stiffness = self._forms(self.rates(slope) + v[[0, -1]] * [0.5, -0.5], degree)
        stiffness += np.diag(weights * (v**2 / 4 + slopes @ v / self.width / 2))
        (value,), vector = eigh(stiffness[free][:, free], np.diag(weights[free]), subset_by_index=(0, 0))
        tilt = np.exp(np.cumsum(weights * v)[free] - (weights @ v) / 2)
        squares = weights[free] * vector[:, 0] ** 2
        return value, math.sqrt((squares @ tilt) * (squares @ (1 / tilt)))

    def generator(self, slope, degree=DEGREES[0]):
        x, _, slopes, _ = _element(degree)
        free, weights, stiffness = self._forms(self.rates(slope), degree)
        return free, (self.speed(x)[:, None] * slopes / self.width - stiffness / weights[:, None])[free][:, free]

    def mean_from(self, slope, time, place, degree):
        """N_1 and its derivative. `place` is a coordinate, or "uniform"."""
        free, values = _evolved(self, slope, time, degree)
        _, weights, _, series = _element(degree)
        row = weights if place == "uniform" else legendre.legvander(2 * place / self.width - 1, degree)[0] @ series
        return row[free] @ values


@cache
def _evolved(channel, slope, time, degree):
    free, generator = channel.generator(slope, degree)
    with np.errstate(all="ignore"):
        half = expm(time * generator / 2)
        return free, half @ np.column_stack([half.sum(axis=1), generator @ half.sum(axis=1)])


class CarriedBox:
    def __init__(self, channels):
        self.channels, self.standard = channels, ELEMENTS[len(channels)]
        self.sources = [(i, n) for i, one in enumerate(channels) for n in (0, 1) if one.ends[n] == "catalytic"]
        self.width = min(one.width for one in channels)

    def eigenvalue(self, slope, degree=DEGREES[0]):
        return sum(one.mode(slope, degree)[0] for one in self.channels)

    def critical_slope(self, loss, degree=DEGREES[0]):
        """0 if rounding hides it."""
        if not self.sources or self.eigenvalue(0.0, degree) + loss < 1e-3 / self.width**2:
            return 0.0
        high = 1 / self.width
        while self.eigenvalue(high, degree) + loss > 0:
            high *= 4
        return brentq(lambda slope: self.eigenvalue(slope, degree) + loss, 0, high, xtol=1e-300, rtol=1e-13)

    def fading(self, slope, lambda0):
        """The rate of the natural size: the manual's bound, where the eigenvalue is ill-conditioned."""
        if lambda0 <= 0 or math.prod(one.mode(slope)[1] for one in self.channels) < ILL:
            return max(lambda0, 0.0)
        times = self.width**2 * 2.0 ** np.arange(-16, 6)
        peaks = [[_evolved(one, slope, t, DEGREES[1])[1][:, 0].max() for one in self.channels] for t in times]
        return min(lambda0, 1 / (3 * np.nansum(times * np.nan_to_num(np.abs(peaks), posinf=1e100).prod(axis=1))))

    def mean(self, slope, time, start, degree):
        mixture = [(1.0, ["uniform"] * len(self.channels) if start == "uniform" else start)]
        if start == "catalytic":
            areas = np.array([1 / self.channels[i].width for i, _ in self.sources])
            places = [
                [n * c.width if j == i else "uniform" for j, c in enumerate(self.channels)] for i, n in self.sources
            ]
            mixture = zip(areas / areas.sum(), places, strict=True)
        total = np.zeros(2)
        for share, places in mixture:
            value, rise = share, 0.0
            for channel, place in zip(self.channels, places, strict=True):
                own, own_rise = channel.mean_from(slope, time, place, degree)
                value, rise = value * own, rise * own + value * own_rise
            total += value, rise
        return total

    def requests(self, physics, starts, times):
        """`starts` are pairs: along the axes, and as the model takes it."""
        critical, loss, speed = (
            [self.critical_slope(physics.loss, n) for n in DEGREES],
            physics.loss,
            physics.diffusivity,
        )
        slopes = [physics.qc * physics.excess if physics.ratio is None else physics.ratio * one for one in critical]
        rates = [self.eigenvalue(slope, n) + loss for slope, n in zip(slopes, DEGREES, strict=True)]
        lambda0, rounding = rates[0] * (physics.ratio != 1), 1e-8 / self.width**2 * (physics.ratio != 1)
        size = (self.eigenvalue(0.0) + loss) * (physics.ratio != 1)
        scalars = [Truth("lambda0", None, None, lambda0, (np.ptp(rates) + rounding) * (physics.ratio != 1), size)]
        if critical[0] and physics.excess > 0:
            scalars.append(Truth("qc_crit", None, None, critical[0] / physics.excess, np.ptp(critical), 0.0))
        yield Request(physics, None, scalars)
        fading = self.fading(slopes[0], lambda0 - loss) + loss if lambda0 > loss else max(lambda0, 0.0)
        for own, given in starts:
            truths = []
            for t in times:
                pair = np.array([self.mean(s, speed * t, own, n) for s, n in zip(slopes, DEGREES, strict=True)])
                pair = pair @ [[1, physics.decay], [0, -speed]] * math.exp(-physics.decay * t)
                if not np.isfinite(pair).all():
                    continue
                size, errors = self.standard.fraction * math.exp(-fading * speed * t), 3 * np.ptp(pair, axis=0)
                truths.append(Truth("moment", 1, t, pair[0, 0], errors[0], size))
                if not physics.branches:
                    truths.append(Truth("survival", None, t, pair[0, 0], errors[0], size))
                    pace = max(1 / t, speed * (math.pi / max(one.width for one in self.channels)) ** 2)
                    truths.append(Truth("extinction_density", None, t, pair[0, 1], errors[1], size * pace))
            yield Request(physics, given, truths)


def _channel(rng, length, peclet, ends):
    width, sign, swing = (
        length * draws.log_uniform(rng, 0.6, 1.7),
        draws.pick(rng, [-1, 1]),
        draws.pick(rng, [0, 0.2, 0.45]),
    )
    speed = sign * peclet / width
    wave = speed * swing, rng.uniform(1, 5), rng.uniform(0, 6)
    # Most flows leave through a wall that takes the particles.
    if rng.random() < 0.7:
        ends[speed > 0] = draws.pick(rng, ["outflow", "outflow", math.inf])
    return Channel(width, tuple(ends), speed * (1 - swing), *(float(x) for x in wave))


def carried_box(rng, number, dimension):
    length, speed = draws.scale(rng), draws.diffusivity(rng)
    peclets = [draws.log_uniform(rng, 2, MOST_PECLET[dimension]) if number % 3 else MOST_PECLET[dimension]]
    peclets += [draws.pick(rng, [0, 0, draws.log_uniform(rng, 1, peclets[0])]) for _ in range(dimension - 1)]
    while True:
        ends = [[draws.pick(rng, ["catalytic", 0.0, draws.absorption(rng, length)]) for _ in "-+"] for _ in peclets]
        box = CarriedBox([_channel(rng, length, *pair) for pair in zip(peclets, ends, strict=True)])
        if box.sources:
            break
    low, sides = draws.position(rng, dimension, length), np.array([one.width for one in box.channels])
    named = list(zip("xyz", box.channels, low.tolist(), strict=False))
    parts = [{"face": name + "-+"[end]} | one.condition(end) for name, one, _ in named for end in (0, 1)]
    shape = Composite({"box": {"min": list(low), "max": list(low + sides)}, "kind": "reflecting", "parts": parts})
    flow, requests = tuple(one.formula(name, origin, speed) for name, one, origin in named), []
    for kind in ("ratio", "slow", "idle"):
        decay = speed * draws.log_uniform(rng, 0.01, 100) / length**2 * (rng.random() < 0.25)
        physics = Physics(None, 0.0, speed, decay=decay, flow=flow)
        if kind == "ratio" and box.critical_slope(physics.loss):
            physics = physics._replace(qc=None, ratio=draws.pick(rng, [1.0, rng.uniform(0.3, 1), rng.uniform(1, 2)]))
        elif kind != "idle":
            physics = physics._replace(qc=draws.log_uniform(rng, 0.1, 10) / length)
        points = [draws.box_point(rng, name, sides, box.width, range(dimension)) for name in ("inside", "beside")]
        starts = [(name, name) for name in ("catalytic", "uniform")]
        starts += [(point.tolist(), tuple((low + point).tolist())) for point in points]
        first, transit = 3 * box.standard.threshold * box.width**2, length**2 / (1 + peclets[0])
        times = [draws.log_uniform(rng, first, max(transit, 2 * first)), *transit * np.sort(rng.uniform(0.2, 2, 2))]
        times.append(transit * draws.log_uniform(rng, 2, 50))
        requests += box.requests(physics, starts, sorted(float(t) / speed for t in times))
    return Case(f"Peclet {peclets[0]:.3g}: {box.channels}", shape, box.standard, box.width, requests)
