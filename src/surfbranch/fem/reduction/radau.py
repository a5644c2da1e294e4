"""Radau collocation on one panel of time, scaled to [0, 1]."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from surfbranch.arrays import Array
from surfbranch.quadrature import radau_nodes


class Radau(NamedTuple):
    """A polynomial is given by its values at 0 and at the `nodes`. Matrices multiply such rows from the right."""

    nodes: Array
    to_series: Array
    """Gives the Legendre coefficients."""
    derivative: Array
    """Gives the derivative at the nodes."""
    poles: Array
    to_poles: Array
    from_poles: Array
    """derivative[1:] = to_poles @ diag(poles) @ from_poles."""
    backward: Array
    """Extrapolates from the nodes to 0."""

    def halved(self) -> "Radau":
        """For real values: one pole of each conjugate pair, which counts twice in a real part."""
        upper = self.poles.imag > 0
        return self._replace(
            poles=self.poles[upper], to_poles=self.to_poles[:, upper], from_poles=2 * self.from_poles[upper]
        )


@cache
def radau(stages: int) -> Radau:
    """With an even number of stages no pole is real, so no growing mode can make a panel singular."""
    x = radau_nodes(stages)
    to_series = np.linalg.inv(legendre.legvander(np.append(-1.0, x), stages)).T
    derivative = 2 * legendre.legder(to_series, axis=1) @ legendre.legvander(x, stages - 1).T
    # The derivative of a constant must vanish exactly, or a critical population would drift.
    derivative[0] = -derivative[1:].sum(axis=0)
    poles, vectors = np.linalg.eig(derivative[1:])
    backward = np.linalg.solve(legendre.legvander(x, stages - 1).T, legendre.legvander(-1.0, stages - 1)[0])
    return Radau((x + 1) / 2, to_series, derivative, poles, vectors, np.linalg.inv(vectors), backward)
