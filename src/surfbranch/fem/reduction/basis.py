"""The few hundred functions that span every solution: a rational Krylov space.

At a shift s, with R = (stiffness + s mass)^-1, the vectors (2 s R mass - 1)^j R load are the Laguerre coefficients
of the response to that load, and describe it at times around 1 / s. The loads are the initial state and the fluxes
through the catalytic wall. A flux is a polynomial in the wall values, so those values and their products supply
further fluxes. Each vector keeps its natural size, and is dropped once it adds less than the accuracy.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.systems.assembly import System
from surfbranch.memory import reserve
from surfbranch.sparse.products import multiply

MOST_VECTORS = 1500
# Late Laguerre coefficients hold mostly the mesh's fastest modes, so each counts this much less as a flux.
FADING = 0.5
# A population that grows fast lives in a thin layer, whose pattern along the wall is that of much slower modes. So
# each shift hands its fluxes on to the next higher one, where they count this much less.
HANDED_ON = 0.01
# Further steps would only follow modes that are faster than any time resolved.
STEPS_PER_DIGIT = 3.5
# A Gram matrix resolves the singular values down to this fraction of the largest.
GRAM_RANGE = 1e-5
# In a deep trap the metric loses digits, and a new vector may turn out to keep less than this of its square. It was
# then mostly rounding, and the block is projected again, up to so many times.
LEAST_KEPT, MOST_RETRIES = 0.25, 8
# How many of the leading wall functions multiply the others.
MULTIPLIERS = 2
# A flux this small, relative to the accuracy, has too fine a pattern to reach the solution.
FLUX_SLACK = 30.0
# By dimension: the accuracy is relaxed in proportion to the shift, by this factor at the earliest time resolved. An
# early error is small in extent, and soon spreads thin.
RELAXED = {2: 4.0, 3: 4.0}
MOST_RELAXED = 100.0
# The error that an iterative solver may leave, as a fraction of the accuracy.
SOLVER_ERROR = 0.3


class Subspace:
    """Vectors that are orthonormal in the inner product that `metric` applies."""

    def __init__(self, metric: Callable[[Array], Array], length: int) -> None:
        self._metric, self.count = metric, 0
        self._rows = np.empty((0, length))

    @property
    def vectors(self) -> Array:
        return self._rows[: self.count].T

    def _make_room(self, count: int) -> None:
        if count > MOST_VECTORS:
            raise AccuracyError(f"the reduced model needs over {MOST_VECTORS} functions; raise solver.tolerance")
        if count > len(self._rows):
            shape = min(MOST_VECTORS, 16 + 3 * count // 2), self._rows.shape[1]
            reserve(8 * shape[0] * shape[1])
            self._rows, old = np.empty(shape), self._rows
            self._rows[: self.count] = old[: self.count]

    def absorb(self, block: Array, least: float) -> tuple[Array, Array]:
        """Extend the space until it holds the columns to within `least`.

        Returns the orthonormal combinations of the columns that were new, and what was new in them.
        """
        block = block - self.vectors @ (self.vectors.T @ self._metric(block))
        mixtures, novelties, frame, retries = [], [], np.eye(block.shape[1]), 0
        while frame.shape[1]:
            image = self._metric(block)
            squares, turns = np.linalg.eigh(block.T @ image)
            new = squares > max(least**2, GRAM_RANGE**2 * squares[-1])
            self._make_room(self.count + new.sum())
            scaled = turns[:, new] / np.sqrt(squares[new])
            fresh, pulled = block @ scaled, image @ scaled
            # One pass of Gram-Schmidt leaves rounding errors, which normalising has just magnified.
            overlap = self.vectors.T @ pulled
            gram = fresh.T @ pulled - overlap.T @ overlap
            if (np.linalg.eigvalsh(gram) < LEAST_KEPT).any():
                if (retries := retries + 1) > MOST_RETRIES:
                    raise AccuracyError("rounding swamps the finite elements; lower the range of the potential")
                frame, block = frame @ turns, block @ turns
                block -= self.vectors @ (self.vectors.T @ self._metric(block))
                continue
            polish = np.linalg.inv(np.linalg.cholesky(gram))
            added = self._rows[self.count : self.count + len(polish)]
            added[:] = polish @ (fresh - self.vectors @ overlap).T
            self.count += len(added)
            mixtures.append(frame @ turns[:, new])
            novelties.append(fresh * np.sqrt(squares[new]))
            if GRAM_RANGE**2 * squares[-1] <= least**2:
                break
            frame, block = frame @ turns[:, ~new], block @ turns[:, ~new]
        return np.hstack(mixtures), np.hstack(novelties)


def energy_space(system: System) -> Subspace:
    """An empty space with the inner product stiffness + mass."""
    return Subspace(partial(multiply, system.shifted(1.0)), len(system.load))


def reduced_basis(system: System, seeds: Array, shifts: Array, length: float, accuracy: float, fastest: float) -> Array:
    """Columns that are orthonormal in stiffness + mass, for the times from length^2 on. The `shifts` ascend.

    They serve the catalytic rates at which the population grows at most about as fast as exp(fastest t).
    """
    space = energy_space(system)
    space.absorb(seeds, 1e-3 * accuracy)
    fluxes = np.ones((len(system.weights), 1))
    for shift in shifts.tolist():
        relaxed = np.clip(RELAXED[system.space.grid.nodes.shape[1]] * shift * length**2, 1, MOST_RELAXED)
        fluxes = _follow(system, space, fluxes, shift, accuracy * relaxed, min(1.0, math.sqrt(fastest / shift)))
        fluxes[:, 1:] *= HANDED_ON
    return space.vectors


def _follow(system: System, space: Subspace, fluxes: Array, shift: float, accuracy: float, breeding: float) -> Array:
    """Add the responses at one shift, as if qc were the fraction `breeding` of the critical rate there.

    Returns the fluxes met so far: orthogonal, and as large as they occur.
    """
    share, solve = system.areas[:, None] / system.areas.sum(), system.solver(shift)
    least_flux = FLUX_SLACK * accuracy
    tried = Subspace(share.__mul__, len(share))
    tried.absorb(fluxes, least_flux)
    # The first flux is the largest, and about constant. Its response is scaled to 1 on the wall.
    loads = system.wall_load(fluxes)
    first = solve(loads[:, :1], fraction=0.01)[:, 0]
    gain = 1 / np.sqrt(share[:, 0] @ (system.trace @ first) ** 2)
    # In a thin domain, or beside a small catalyst, a function of that height has little energy.
    least = accuracy * min(1.0, gain * np.sqrt(first @ loads[:, 0]))
    loads = np.column_stack([shift * system.load, breeding * gain * loads])
    for step in range(math.ceil(-STEPS_PER_DIGIT * math.log10(accuracy))):
        block = solve(loads, SOLVER_ERROR * least * min(1.0, np.sqrt(shift)))
        fluxes = _leading(np.hstack([fluxes, FADING**step * (system.trace @ block)]), share, least_flux)
        products = [fluxes[:, k:] * fluxes[:, k, None] for k in range(1, min(1 + MULTIPLIERS, fluxes.shape[1]))]
        untried = tried.absorb(np.hstack([fluxes, *products]), least_flux)[1]
        masses = multiply(system.mass, block)
        new = space.absorb(block, least)[0]
        loads = np.hstack([(2 * shift * masses - loads) @ new, breeding * gain * system.wall_load(untried)])
        if not loads.shape[1]:
            break
    return fluxes / np.sqrt(share[:, 0] @ fluxes[:, 0] ** 2)


def _leading(functions: Array, share: Array, least: float) -> Array:
    """The principal components of wall functions, each scaled down to a root mean square of at most 1."""
    triangle = np.linalg.qr(np.sqrt(share) * functions, mode="r")
    _, sizes, turns = np.linalg.svd(triangle, full_matrices=False)
    return functions @ (turns.T / np.maximum(1, sizes))[:, sizes > least]
