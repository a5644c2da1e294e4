"""The reduced model, in the shape's own units, and its time-independent problems."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.reduction.spectra import Diagonal, Spectrum, Triangular


class Reduced(NamedTuple):
    """mass y' + (stiffness + convection) y = trace.T (weights * flux), with mass * y = load for the constant 1.

    The first two are diagonal, and are kept apart because their ratio spans more than the digits of a double.
    """

    mass: Array
    stiffness: Array
    load: Array
    trace: Array
    weights: Array
    areas: Array
    """The weights without the factor on q_c."""
    convection: Array
    """Empty without a flow."""

    def _operator(self, p: float) -> Array:
        operator = np.diag(self.stiffness + p * self.mass)
        return operator + self.convection if self.convection.size else operator

    def wall_form(self, slope: float | Array) -> Array:
        return self.trace.T @ ((self.weights * slope)[:, None] * self.trace)

    def steklov(self, p: float) -> float:
        """Under a flow, NaN where the eigenvalue that should be real and positive is not."""
        if self.convection.size:
            values = np.linalg.eigvals(np.linalg.solve(self._operator(p), self.wall_form(1.0)))
            largest = values[np.abs(values).argmax()]
            return float(1 / largest.real) if largest.real > 0 == largest.imag else np.nan
        scaled = self.trace * np.sqrt(self.weights[:, None] / (self.stiffness + p * self.mass))
        return float(1 / np.linalg.eigvalsh(scaled.T @ scaled)[-1])

    def spectrum(self, slope: float | Array) -> Spectrum:
        """Eigenvalues come from the inverse of a positive operator, where the slow modes keep their digits."""
        operator = self._operator(0.0) - self.wall_form(slope)
        shift = self.stiffness[1] / self.mass[1]
        for _ in range(40):
            try:
                np.linalg.cholesky((operator + operator.T) / 2 + np.diag(shift * self.mass))
                break
            except np.linalg.LinAlgError:
                shift *= 4
        else:
            raise AccuracyError("qc is too large for the finite elements: its boundary layer is thinner than they are")
        if self.convection.size:
            return Triangular.of(Diagonal(*self[:4], np.eye(len(operator))), operator, 2 * shift)
        mass, vectors = eigh(np.diag(self.mass), operator + np.diag(2 * shift * self.mass))
        mass, vectors = np.maximum(mass[::-1], 0.0), vectors[:, ::-1]
        vectors = vectors * np.where(self.load @ vectors < 0, -1, 1)
        stiffness, trace = 1 - 2 * shift * mass, self.trace @ vectors
        # This form of the principal value keeps its digits when both absorption and slope are tiny.
        stiffness[0] = self.stiffness @ vectors[:, 0] ** 2 - (self.weights * slope) @ trace[:, 0] ** 2
        return Diagonal(mass, stiffness, self.load @ vectors, trace, vectors)

    def steady(self, slope: float | Array, p: float, flux: Array) -> Array:
        return np.linalg.solve(self._operator(p) - self.wall_form(slope), self.trace.T @ (self.weights * flux))
