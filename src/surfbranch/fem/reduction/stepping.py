"""Integrating the reduced model in time, on panels that double in length.

The unknown is z = y exp(-rate t), in the coordinates of the model's slope. Newton's method then only has to deal
with what is left of the flux on the catalytic wall.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.reduction.radau import radau
from surfbranch.fem.reduction.schur import Resolvent, apply
from surfbranch.fem.reduction.spectra import Spectrum
from surfbranch.fem.reduction.unreduced import Factors, Sparse
from surfbranch.fem.reduction.woodbury import Woodbury
from surfbranch.quadrature import gauss
from surfbranch.theory.medium import Equation, Span

MOST_PANELS = 3000
MOST_ITERATIONS = 25
# A step that fails is shortened down to this fraction of the time so far.
SHORTEST = 1e-14
# Well before the first output, panels grow by this factor.
EARLY_GROWTH = 8
# A field that starts from 0 is resolved to a fraction of this size until the domain has mixed.
EMPTY_SIZE = 1e-3
# The reduced initial state is not exactly constant on the wall. A field passes from the constant to it within this
# time, so that an extinction density can account for the jump in the flux.
JUMP = 1e-200

Flux = Callable[[Array], tuple[Array, Array]]


class Trajectory(NamedTuple):
    """z as a Legendre series on each panel: `series` has shape (panels, modes, terms)."""

    edges: Array
    series: Array
    amplitude: complex
    initial: Array

    def states(self, times: Array) -> Array:
        """z with shape (modes, len(times))."""
        panel = np.clip(np.searchsorted(self.edges, times) - 1, 0, len(self.series) - 1)
        x = 2 * (times - self.edges[panel]) / (self.edges[panel + 1] - self.edges[panel]) - 1
        terms = legendre.legvander(x, self.series.shape[2] - 1)
        states = np.empty((self.series.shape[1], len(times)), self.series.dtype)
        for index in np.unique(panel):
            states[:, panel == index] = self.series[index] @ terms[panel == index].T
        return states

    def on_wall(self, trace: Array, times: Array) -> Array:
        values = apply(trace, self.states(times)).T
        early = times < JUMP
        values[early] = self.amplitude + np.outer(times[early] / JUMP, trace @ self.initial - self.amplitude)
        return values


class Stepper:
    """Solves the equations of one reaction. The stiffness of `spectrum` includes the decay.

    Modes that are faster than `instant` start empty. `mixing` is the time in which the domain mixes.
    """

    def __init__(
        self, spectrum: Spectrum | Sparse, weights: Array, slope: float, accuracy: float, instant: float, mixing: float
    ) -> None:
        self.spectrum, self.slope, self.accuracy = spectrum, slope, accuracy
        self.instant, self.mixing = instant, mixing
        self.rule = radau(2 * math.ceil(-0.65 * math.log10(accuracy)))
        self._real_rule = self.rule.halved()
        self.inject = spectrum.trace.T * weights
        self.constant = spectrum.constant(instant)
        self._newton: Callable[..., Resolvent] = (
            Factors() if isinstance(spectrum, Sparse) else Woodbury(spectrum.trace, weights)
        )

    def solve(self, equation: Equation, span: Span) -> Trajectory:
        rule, mass, principal = self.rule, self.spectrum.mass, self.spectrum.rate + equation.rate
        spectrum = self.spectrum.shifted(equation.rate, principal * (abs(principal) > 1e-14 * abs(equation.rate)))
        state = initial = equation.amplitude * self.constant
        momentum = apply(mass, state) if equation.lethal is None else self._dying(equation)
        # An early error is spread thin by the time of the first output. But an extinction density is as large as
        # 1 / t, so it and the survival probability behind it must be resolved from the very start.
        # Nor does an error fade faster than the field itself after the mixing time, however late the first output.
        first = min(span.first, self.mixing)
        delicate = equation.lethal is not None or (equation.amplitude == 1 and bool(equation.crowding))
        opening = min(first / 64, self.instant if delicate else first * self.accuracy**0.5)
        step = 2.0 ** math.floor(math.log2(opening))
        edges, unit = [0.0], float(np.linalg.norm(self.constant))
        faded = self.spectrum.floor * unit * (abs(equation.amplitude) or 1.0)
        series: list[Array] = []
        for _ in range(MOST_PANELS):
            now = edges[-1]
            if now >= span.last:
                return Trajectory(np.array(edges), np.array(series), equation.amplitude, initial)
            step = min(step, span.last - now)
            noisy = unit * equation.floor(np.array([now + step])).item() if equation.floor else 0.0
            floor = max(noisy, faded, EMPTY_SIZE * (equation.amplitude == 0 and now < self.mixing))
            allowed = min(1e-3, self.accuracy * (1.0 if delicate else max(1.0, first / (now + step) / 4)))
            flux = _flux(equation, now + step * rule.nodes)
            with np.errstate(over="ignore", invalid="ignore"):
                stages = self._collocate(state, momentum, spectrum, step, flux, allowed, floor)
            if stages is None:
                if (step := step / 4) < SHORTEST * max(now, opening):
                    raise AccuracyError("rounding swamps the steps in time; shorten the range of times")
                continue
            terms = np.column_stack([state if now else stages @ rule.backward, stages]) @ rule.to_series
            size = max(float(np.linalg.norm(stages[:, -1])), floor)
            excess = np.linalg.norm(terms[:, -1]) / (allowed * size) if size and now else 0.0
            if excess > 1:
                step /= 2
                continue
            edges.append(span.last if step == span.last - now else now + step)
            series.append(terms)
            state = stages[:, -1]
            momentum = apply(mass, state)
            early = EARLY_GROWTH**2 * edges[-1] < first and excess < 0.3
            step = (EARLY_GROWTH - 1) * edges[-1] if early else min(edges[-1], 2 * step if excess > 1e-3 else math.inf)
        raise AccuracyError(f"the solution is not resolved by {MOST_PANELS} steps; shorten the range of times")

    def _dying(self, equation: Equation) -> Array:
        """mass * z at t = 0, for minus the time derivative of the field that starts at the amplitude."""
        assert equation.lethal is not None
        state = equation.amplitude * self.constant
        flux = -(equation.lethal + self.slope) * equation.amplitude * np.ones(self.inject.shape[1])
        if equation.gain is not None:
            nodes, weights = gauss(8)
            flux += weights @ equation.gain(JUMP * nodes) * (self.spectrum.trace @ state - equation.amplitude)
        return apply(self.spectrum.stiffness, state) - self.inject @ flux

    def _collocate(
        self,
        state: Array,
        momentum: Array,
        spectrum: Spectrum | Sparse,
        step: float,
        flux: Flux | None,
        allowed: float,
        floor: float,
    ) -> Array | None:
        """The values at the nodes of one panel, or None if Newton's method fails."""
        rule = self.rule if np.iscomplexobj(state) else self._real_rule
        trace, shifts = spectrum.trace, rule.poles / step
        stages, previous, solve = np.tile(state[:, None], len(rule.nodes)), math.inf, None
        for _ in range(MOST_ITERATIONS):
            residual = (momentum[:, None] - apply(spectrum.mass, stages)) @ rule.derivative[1:] / step
            residual -= apply(spectrum.stiffness, stages)
            slopes = None
            if flux is not None:
                values, slopes = flux(apply(trace, stages))
                residual += apply(self.inject, values)
            if solve is None:
                mean = None if slopes is None or not slopes.any() else slopes @ np.diff(rule.nodes, prepend=0.0)
                solve = self._newton(spectrum, shifts, mean, previous < math.inf)
            change = solve(residual @ rule.to_poles) @ rule.from_poles
            stages = stages + (change := change if np.iscomplexobj(stages) else change.real)
            size = float(np.linalg.norm(change))
            if not math.isfinite(size) or size > 4 * previous:
                return None
            if size <= allowed * max(float(np.linalg.norm(stages[:, -1])), floor):
                return stages
            if size > 0.3 * previous:
                solve = None
            previous = size
        return None


def _flux(equation: Equation, times: Array) -> Flux | None:
    """The flux of z and its derivative, as a function of the wall values with shape (m, len(times))."""
    if equation.source is None and equation.gain is None and not equation.crowding:
        return None
    source, gain = (0.0 if term is None else term(times).T for term in (equation.source, equation.gain))
    scale = np.exp(equation.rate * times) if equation.crowding else 0.0

    def flux(z: Array) -> tuple[Array, Array]:
        if not equation.crowding:
            return source + gain * z, np.broadcast_to(gain, z.shape)
        y = scale * z
        crowding: Array | float = equation.crowding[-1]
        derivative: Array | float = 0.0
        for coefficient in equation.crowding[-2::-1]:
            crowding, derivative = crowding * (1 - y) + coefficient, derivative * (1 - y) + crowding
        loss = y * crowding
        return source + (gain - loss) * z, gain - 2 * loss + y * y * derivative

    return flux
