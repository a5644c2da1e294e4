"""The reduced model, in the shape's own units, and its time-independent problems."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError


class Spectrum(NamedTuple):
    """The model in the eigenvectors of one slope: mass z' + stiffness z = trace.T (weights * flux), all diagonal.

    The principal mode is first. `vectors` takes z to the coordinates of the reduced model.
    """

    mass: Array
    stiffness: Array
    load: Array
    trace: Array
    vectors: Array


class Reduced(NamedTuple):
    """mass y' + stiffness y = trace.T (weights * flux), with mass * y = load for the constant 1.

    The two matrices are diagonal, and are kept apart because their ratio spans more than the digits of a double.
    """

    mass: Array
    stiffness: Array
    load: Array
    trace: Array
    weights: Array
    areas: Array
    """The weights without the factor on q_c."""

    def wall_form(self, slope: float | Array) -> Array:
        return self.trace.T @ ((self.weights * slope)[:, None] * self.trace)

    def steklov(self, p: float) -> float:
        scaled = self.trace * np.sqrt(self.weights[:, None] / (self.stiffness + p * self.mass))
        return float(1 / np.linalg.eigvalsh(scaled.T @ scaled)[-1])

    def spectrum(self, slope: float | Array) -> Spectrum:
        """Eigenvalues come from the inverse of a positive operator, where the slow modes keep their digits."""
        operator = np.diag(self.stiffness) - self.wall_form(slope)
        shift = self.stiffness[1] / self.mass[1]
        for _ in range(40):
            try:
                np.linalg.cholesky(operator + np.diag(shift * self.mass))
                break
            except np.linalg.LinAlgError:
                shift *= 4
        else:
            raise AccuracyError("qc is too large for the finite elements: its boundary layer is thinner than they are")
        mass, vectors = eigh(np.diag(self.mass), operator + np.diag(2 * shift * self.mass))
        mass, vectors = np.maximum(mass[::-1], 0.0), vectors[:, ::-1]
        vectors = vectors * np.where(self.load @ vectors < 0, -1, 1)
        stiffness, trace = 1 - 2 * shift * mass, self.trace @ vectors
        # This form of the principal value keeps its digits when both absorption and slope are tiny.
        stiffness[0] = self.stiffness @ vectors[:, 0] ** 2 - (self.weights * slope) @ trace[:, 0] ** 2
        return Spectrum(mass, stiffness, self.load @ vectors, trace, vectors)

    def steady(self, slope: float | Array, p: float, flux: Array) -> Array:
        operator = np.diag(self.stiffness + p * self.mass) - self.wall_form(slope)
        return np.linalg.solve(operator, self.trace.T @ (self.weights * flux))
