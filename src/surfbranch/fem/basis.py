"""The few hundred functions that span every solution: a rational Krylov space.

At a shift s, with R = (stiffness + s mass)^-1, the vectors (2 s R mass - 1)^j R load are the Laguerre coefficients
of the response to that load, and describe it at times around 1 / s. The loads are the initial state and the fluxes
through the catalytic wall. A flux is a polynomial in the wall values, so those values and their products supply
further fluxes. Each vector keeps its natural size, and is dropped once it adds less than the accuracy.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.assembly import System
from surfbranch.fem.dissection import Solve

MOST_VECTORS = 1200
# A Gram matrix resolves the singular values down to this fraction of the largest.
GRAM_RANGE = 1e-5
# Fluxes are followed as if qc were this multiple of the critical rate at the current shift.
BREEDING = 1.0
# How many of the leading wall functions multiply the others.
MULTIPLIERS = 2
# A flux this small, relative to the accuracy, has too fine a pattern to reach the solution.
FLUX_SLACK = 30.0
# Above this shift the accuracy is relaxed in proportion: an early error is small in extent, and soon spreads thin.
EARLY_SHIFT = 100.0
MOST_RELAXED = 100.0


class Subspace:
    """Vectors that are orthonormal in the inner product that `metric` applies."""

    def __init__(self, metric: Callable[[Array], Array], length: int) -> None:
        self._metric, self.count = metric, 0
        # Pages of memory that are never written cost nothing.
        self._rows = np.empty((MOST_VECTORS, length))

    @property
    def vectors(self) -> Array:
        return self._rows[: self.count].T

    def absorb(self, block: Array, least: float, image: Array | None = None) -> tuple[Array, Array]:
        """Extend the space until it holds the columns to within `least`. `image` is their metric, if at hand.

        Returns the orthonormal combinations of the columns that were new, and what was new in them.
        """
        block = block - self.vectors @ (self.vectors.T @ (self._metric(block) if image is None else image))
        mixtures, novelties, frame = [], [], np.eye(block.shape[1])
        while frame.shape[1]:
            image = self._metric(block)
            squares, turns = np.linalg.eigh(block.T @ image)
            new = squares > max(least**2, GRAM_RANGE**2 * squares[-1])
            if self.count + new.sum() > MOST_VECTORS:
                raise AccuracyError(f"the reduced model needs over {MOST_VECTORS} functions; raise solver.tolerance")
            scaled = turns[:, new] / np.sqrt(squares[new])
            fresh, pulled = block @ scaled, image @ scaled
            # One pass of Gram-Schmidt leaves rounding errors, which normalising has just magnified.
            overlap = self.vectors.T @ pulled
            polish = np.linalg.inv(np.linalg.cholesky(fresh.T @ pulled - overlap.T @ overlap))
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
    matrix: csr_array = system.shifted(1.0)
    return Subspace(matrix.__matmul__, len(system.load))


def reduced_basis(system: System, seeds: Array, solvers: Iterable[tuple[float, Solve]], accuracy: float) -> Array:
    """Columns that are orthonormal in stiffness + mass. `solvers` has the shifts in descending order."""
    space = energy_space(system)
    space.absorb(seeds, 1e-3 * accuracy)
    fluxes = np.ones((len(system.weights), 1))
    for shift, solve in solvers:
        fluxes = _follow(system, space, fluxes, shift, solve, accuracy * np.clip(shift / EARLY_SHIFT, 1, MOST_RELAXED))
    return space.vectors


def _follow(system: System, space: Subspace, fluxes: Array, shift: float, solve: Solve, accuracy: float) -> Array:
    """Add the responses at one shift. Returns the fluxes met so far: orthogonal, and as large as they occur."""
    share = system.areas[:, None] / system.areas.sum()
    least_flux = FLUX_SLACK * accuracy
    tried = Subspace(share.__mul__, len(share))
    tried.absorb(fluxes, least_flux)
    loads = np.column_stack([shift * system.load, system.wall_load(fluxes)])
    block = solve(loads)
    # The first flux is the largest, and about constant.
    gain = 1 / np.sqrt(share[:, 0] @ (system.trace @ block[:, 1]) ** 2)
    block[:, 1:] *= gain
    loads[:, 1:] *= gain
    while block.shape[1]:
        fluxes = _leading(np.hstack([fluxes, system.trace @ block]), share, least_flux)
        products = [fluxes[:, k:] * fluxes[:, k, None] for k in range(1, min(1 + MULTIPLIERS, fluxes.shape[1]))]
        untried = tried.absorb(np.hstack([fluxes, *products]), least_flux)[1]
        masses = system.mass @ block
        new = space.absorb(block, accuracy, loads + (1 - shift) * masses)[0]
        loads = np.hstack([(2 * shift * masses - loads) @ new, BREEDING * gain * system.wall_load(untried)])
        block = solve(loads)
    return fluxes / np.sqrt(share[:, 0] @ fluxes[:, 0] ** 2)


def _leading(functions: Array, share: Array, least: float) -> Array:
    """The principal components of wall functions, each scaled down to a root mean square of at most 1."""
    triangle = np.linalg.qr(np.sqrt(share) * functions, mode="r")
    _, sizes, turns = np.linalg.svd(triangle, full_matrices=False)
    return functions @ (turns.T / np.maximum(1, sizes))[:, sizes > least]
