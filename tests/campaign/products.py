"""Exact answers where the mean separates: in a box it is the product of its intervals' means."""

import math
from functools import cache
from typing import NamedTuple

import mpmath as mp
from scipy.optimize import brentq

from campaign import draws, sizes
from campaign.case import RADIAL, Request, Truth
from campaign.line import Line


class Wall(NamedTuple):
    """It is catalytic if it has a factor, and otherwise absorbs at the rate qa."""

    factor: float = 0.0
    qa: float = 0.0

    def rate(self, slope):
        return -slope * self.factor if self.factor else self.qa

    @property
    def condition(self):
        if self.factor:
            return {"kind": "catalytic", "factor": self.factor}
        return {"kind": "absorbing", "qa": self.qa} if self.qa else {"kind": "reflecting"}

    def __repr__(self):
        return f"{self.factor:.3g} qc" if self.factor else f"qa {self.qa:.3g}"


class Axis(NamedTuple):
    inner: float
    outer: float
    walls: tuple[Wall, Wall]
    dimension: int = 1

    @property
    def width(self):
        return self.outer - self.inner

    def line(self, slope):
        return _line(self.dimension, self.inner, self.outer, tuple(wall.rate(slope) for wall in self.walls))

    @property
    def mixing_time(self):
        return sizes.mixing_time(self.dimension, self.inner, self.outer, self.line(0.0).rates)


_line = cache(Line)


class Product:
    """A box, or with one axis a radial shape. A slope is qc times the mean gain of a catalytic event."""

    def __init__(self, axes, standard):
        self.axes, self.standard = axes, standard
        self.sources = [(i, end) for i, axis in enumerate(axes) for end in (0, 1) if axis.walls[end].factor]
        self.varying = [i for i, axis in enumerate(axes) if any(map(any, axis.walls))]
        self.width = min(axes[i].width for i in self.varying)
        radial = standard is RADIAL
        self.mixing_time = (self.width / math.pi) ** 2 if radial else max(axis.mixing_time for axis in axes)
        self.critical_slope = cache(self._critical_slope)

    @property
    def barred(self):
        """The starts that have no meaning here."""
        return ["catalytic"] * (not self.sources) + ["uniform"] * (self.axes[0].outer == math.inf)

    def eigenvalue(self, slope):
        return sum(axis.line(slope).lambda0 for axis in self.axes)

    def _critical_slope(self, loss):
        if len(self.axes) == 1:
            return self.axes[0].line(0.0).steklov(loss, self.sources[0][1])
        if self.eigenvalue(0.0) + loss == 0:
            return 0.0
        high = 1 / self.width
        while self.eigenvalue(high) + loss > 0:
            high *= 4
        return brentq(lambda slope: float(self.eigenvalue(slope) + loss), 0, high, xtol=1e-300, rtol=1e-14)

    def slope(self, physics):
        if physics.ratio is None:
            return physics.qc * physics.excess
        return physics.ratio * self.critical_slope(physics.loss)

    def lambda0(self, physics):
        return 0.0 if physics.ratio == 1 else float(self.eigenvalue(self.slope(physics)) + physics.loss)

    def scalars(self, physics):
        lambda0 = self.lambda0(physics)
        size = sizes.lambda0_size(lambda0, float(self.eigenvalue(0.0)) + physics.loss)
        truths = [Truth("lambda0", None, None, lambda0, 0.0, size)]
        if physics.excess > 0 and self.sources:
            truths.append(Truth("qc_crit", None, None, self.critical_slope(physics.loss) / physics.excess, 0.0, 0.0))
        return Request(physics, None, truths)

    def _mixture(self, start):
        """The start as a weighted sum of starts that separate."""
        if not isinstance(start, str):
            return [(1.0, [float(x) for x in start])]
        if start == "uniform":
            return [(1.0, ["uniform"] * len(self.axes))]
        areas = [1 / self.axes[i].width for i, _ in self.sources]
        return [
            (area / sum(areas), [axis[end] if j == i else "uniform" for j, axis in enumerate(self.axes)])
            for area, (i, end) in zip(areas, self.sources, strict=True)
        ]

    def mean(self, physics, start, t):
        """N_1, its rate of loss, and the error of N_1."""
        time, slope = physics.diffusivity * t, self.slope(physics)
        mean = loss = error = 0
        for weight, places in self._mixture(start):
            own, own_loss, own_error = weight * mp.exp(-mp.mpf(physics.decay) * t), 0, 0
            for axis, place in zip(self.axes, places, strict=True):
                factor, factor_loss, factor_error = axis.line(slope).mean(time, place)
                own_error = own_error * (abs(factor) + factor_error) + abs(own) * factor_error
                own, own_loss = own * factor, own_loss * factor + own * factor_loss
            mean, loss, error = mean + own, loss + own_loss, error + own_error
        return mean, physics.diffusivity * loss + physics.decay * mean, error

    def curves(self, physics, start, times, order=1):
        """N_1. Without branching N is 0 or 1, which gives survival, J_0 and the moment of any `order` too."""
        lambda0, truths = self.lambda0(physics), []
        scales = sizes.Scales(lambda0, lambda0, self.mixing_time)
        for t in times:
            mean, loss, error = self.mean(physics, start, t)
            # The rates are rounded to doubles, and an exponent magnifies that.
            drift = 1e-15 * (abs(lambda0) + float(self.eigenvalue(0.0)) + physics.loss) * physics.diffusivity * t
            known = [("moment", 1, mean, error)]
            if not physics.branches:
                pace = 100 / t + abs(lambda0) * physics.diffusivity
                known = [("moment", order, mean, error), ("survival", None, mean, error)]
                known.append(("extinction_density", None, loss, error * pace))
            for quantity, index, value, own in known:
                size = sizes.curve_size(self.standard, scales, physics, quantity, index, t)
                truths.append(Truth(quantity, index, t, value, own + drift * abs(value), size))
        return truths

    def requests(self, rng, draw_point, starts=3, times=5):
        """`draw_point(kind)` gives a start twice: along the axes, and as the model takes it."""
        requests = []
        for kind in ("active", "active", "active", "active", "idle", "dying") if self.sources else ("idle",) * 3:
            physics = draws.physics(rng, self.width, self.critical_slope if self.sources else lambda loss: 0, kind)
            requests.append(self.scalars(physics))
            moments = draws.times(rng, times, self.standard, self.width, physics)
            for name in draws.start_kinds(rng, starts - (kind == "dying")):
                name = "inside" if name in self.barred else name
                own, given = (name, name) if name in ("catalytic", "uniform") else draw_point(name)
                requests.append(Request(physics, given, self.curves(physics, own, moments, int(rng.integers(1, 4)))))
        return requests
