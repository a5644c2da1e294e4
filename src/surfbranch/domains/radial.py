"""Interval, annulus and shell."""

import math
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from surfbranch.accuracy.control import Absorber
from surfbranch.arrays import Array, Scaled
from surfbranch.domains.domain import Effort
from surfbranch.eigenmodes.driven import MOST_PECLET
from surfbranch.errors import AccuracyError
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Shape, Start
from surfbranch.kernels.radial import NAMES
from surfbranch.kernels.table import Kernel
from surfbranch.theory.medium import Options, Reaction
from surfbranch.theory.problem import Problem
from surfbranch.volterra.medium import RadialMedium

EFFORT = Effort(preparation=0.03, solution=0.02, walk_life=1e-7, memory=300)
FORCED_EFFORT = Effort(preparation=0.2, solution=0.06, walk_life=1e-4, memory=400)
# Lives that end at a lower rate outlast the range of a double.
SLOWEST = 1e-280


class RadialDomain:
    samplers: tuple[str, ...] = ("renewal", "walk")
    analytic, mapped = True, False
    missing: str | None = None

    def __init__(self, shape: Radial, options: Options, known: MutableMapping[str, Array] | None) -> None:
        self.shape: Shape = shape
        self.options, self.effort = options, FORCED_EFFORT if shape.landscape or shape.membranes else EFFORT
        if flow := shape.transport.flow:
            # Its cells and its panels in time grow in number with the Peclet number.
            peclet = min(flow.speed * shape.width, MOST_PECLET)
            self.effort = FORCED_EFFORT._replace(
                preparation=0.5 + peclet / 200, solution=0.1 + peclet / 1000, memory=600
            )
        self.medium = RadialMedium(shape, options, known)

    def prepare_modes(self) -> None:
        if self.shape.bounded:
            with suppress(AccuracyError):
                self.medium.mode(0.0)
        _ = self.medium.mixing_time

    def prepare_kernels(self) -> None:
        if self.shape.catalysed:
            self.prepare_start("catalytic")

    def prepare_start(self, start: Start) -> None:
        if self.shape.bounded:
            with suppress(AccuracyError):
                self.medium.mode(0.0).profile.at(start)
        self.medium.kernels(0.0, start, NAMES)

    def reactive_kernels(self, problem: Problem, start: Start, times: Array) -> Iterator[tuple[str, Array, Array]]:
        medium = self.medium
        for sign, robin in (("", 0.0), ("+", problem.qc), ("-", -problem.slope))[: 3 if medium.catalysed else 1]:
            kernels = medium.inversions(robin, start)
            for letter, name, factor in (("P", NAMES[0], 1 / medium.weights[0]), ("S", NAMES[1], 1.0))[
                not medium.catalysed :
            ]:
                (values, exponent), errors = kernels.scaled(name, times)
                factor, exponent = factor * (not kernels.vanishes(name)), exponent - problem.decay * times
                errors = errors + (medium.noise + 2e-15 * abs(exponent)) * abs(values)
                yield (
                    letter + sign,
                    Scaled(factor * values, exponent).value(),
                    Scaled(factor * errors, exponent).value(),
                )

    def profile_radii(self) -> Array:
        shape = self.medium.shape
        return np.linspace(shape.inner, shape.outer if shape.bounded else shape.inner + shape.size, 101)

    def geometry_error(self, solver: object) -> None:
        return None

    def best_absorber(self, budget: float, reaction: Reaction, critical: bool, count: Callable[[], None]) -> Absorber:
        """The even one: the eigenvalue is concave, so averaging a profile over all rotations cannot lower it."""
        shape, (_, slope, decay) = self.medium.shape, reaction
        area = shape.area(shape.absorbing_radius)
        medium = RadialMedium(shape.with_absorption(budget / area), self.options)
        value = medium.steklov(decay) if critical else medium.eigenvalue(slope) + decay
        error = medium.noise * (abs(value) + (0.0 if critical else medium.eigenvalue(0.0)))
        profile = (
            np.array([[shape.absorbing_radius]]),
            np.zeros((1, 1), int),
            np.array([budget / area]),
            np.array([area]),
        )
        return Absorber((value, value, value), (error, error), *profile)

    def _life(self, qc: float, start: Start, last: float) -> tuple[list[Kernel], float]:
        """Its kernels, and the time at which its law is cut off. It may have no end of its own."""
        ends = self.shape.bounded and not 0 < self.medium.eigenvalue(-qc) < SLOWEST
        end = math.inf if ends else last or self.medium.mixing_time
        return self.medium.lasting(qc, 0.0, end, start, NAMES), end

    def renewal(self, qc: float, starts: Sequence[Start], last: float = 0.0) -> Any:
        from surfbranch.montecarlo.renewal import lifetime_law, make_renewal

        births: list[Start] = ["catalytic"] if self.shape.catalysed else []
        return make_renewal(births, starts, lambda start: lifetime_law(qc, *self._life(qc, start, last)))

    def lifetimes(self, qc: float, start: Start, last: float) -> list[Any]:
        from surfbranch.montecarlo.renewal import lifetime

        lives = [self._life(qc, one, last)[0] for one in ("catalytic", start) if qc]
        return [] if any(kernels[1].vanishes for kernels in lives) else [lifetime(qc, kernels) for kernels in lives]
