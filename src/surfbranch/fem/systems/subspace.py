"""A growing orthonormal basis, for the Krylov methods."""

from collections.abc import Callable
from functools import partial

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.systems.assembly import System
from surfbranch.memory import reserve
from surfbranch.sparse.products import multiply

MOST_VECTORS = 1500
# A Gram matrix resolves the singular values down to this fraction of the largest.
GRAM_RANGE = 1e-5
# In a deep trap the metric loses digits, and a new vector may turn out to keep less than this of its square. It was
# then mostly rounding, and the block is projected again, up to so many times.
LEAST_KEPT, MOST_RETRIES = 0.25, 8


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
        mixtures, residuals, frame, retries = [], [], np.eye(block.shape[1]), 0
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
            residuals.append(fresh * np.sqrt(squares[new]))
            if GRAM_RANGE**2 * squares[-1] <= least**2:
                break
            frame, block = frame @ turns[:, ~new], block @ turns[:, ~new]
        return np.hstack(mixtures), np.hstack(residuals)


def energy_space(system: System) -> Subspace:
    """An empty space with the inner product stiffness + mass."""
    return Subspace(partial(multiply, system.shifted(1.0)), len(system.load))
