"""The full system under a flow, forwards in time: Arnoldi's method, since its modes may be all but parallel."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.systems.assembly import System
from surfbranch.fem.systems.subspace import Subspace
from surfbranch.sparse.lu import LU

# The shift is this over the last time of a window.
SHIFT = 30.0
# The space grows by the first of these, or by a quarter, until the result changes by less than the last of its size.
STEPS, MOST_STEPS, SETTLED = 16, 500, 1e-8
# The reduced and the full principal eigenvalue agree far better than this, relative to their scale.
AGREEMENT = 1e-5


class Carried(NamedTuple):
    """The density over exp(-V) is vectors @ exp(-generator t) @ state, times its principal mode's own decay."""

    vectors: Array
    generator: Array
    state: Array

    def at(self, times: Array, rate: float = 0.0) -> tuple[Array, Array]:
        """Its coordinates if that mode decays at this rate, and their integrals from 0. Any growth is taken out."""
        size, growth = len(self.state), max(-rate, 0.0)
        matrix = np.zeros((size + 1, size + 1))
        matrix[:size] = np.column_stack([-self.generator - rate * np.eye(size), self.state])
        with np.errstate(all="ignore"):
            steps = np.array([expm(t * (matrix - growth * np.eye(size + 1)))[:size] for t in times])
        return (steps[..., :size] @ self.state).T, steps[..., size].T


def carried(system: System, source: Array, slope: float, lowest: float, times: Array) -> Carried:
    """For times within one window. `lowest` is the principal eigenvalue, or a rate below it."""
    shift, operator = SHIFT / times.max() + 1e3 * AGREEMENT * (1 + abs(lowest)), system.breeding(slope, -lowest)
    solve = LU(system.inversion.dissection, system.breeding(slope, shift - lowest)).transposed
    space, load, ends, before = (
        Subspace(system.mass.__matmul__, len(source)),
        source[:, None],
        times[[times.argmin(), times.argmax()]],
        None,
    )
    while space.count < MOST_STEPS:
        for _ in range(max(STEPS, space.count // 4)):
            block = solve(load)
            if complete := not space.absorb(block / np.sqrt(block.T @ (system.mass @ block)), 1e-11)[0].shape[1]:
                break
            load = system.mass @ space.vectors[:, -1:]
        generator = (space.vectors.T @ (operator @ space.vectors)).T
        rates = np.linalg.eigvals(generator)
        if abs(nearest := rates[np.abs(rates).argmin()]) < AGREEMENT * (1 + abs(lowest)):
            generator -= nearest.real * np.eye(len(generator))
        result = Carried(space.vectors, generator, source @ space.vectors)
        states = result.at(ends)[0]
        sizes = np.maximum(np.linalg.norm(states, axis=0), 1 / np.sqrt(system.volume))
        if before is not None:
            change = np.linalg.norm(states - np.pad(before, ((0, len(states) - len(before)), (0, 0))), axis=0)
            complete |= bool((change < SETTLED * sizes).all())
        if complete and np.isfinite(states).all():
            return result
        before = states
    raise AccuracyError("the flow carries the particles too far for the density to be followed; choose earlier times")
