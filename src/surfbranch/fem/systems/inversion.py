"""How the matrices of one discretisation are inverted: by a factorisation, or by multigrid where that is faster."""

import numpy as np
from scipy.sparse import csr_array

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.cells import lagrange
from surfbranch.fem.cells.subdivision import Grid
from surfbranch.fem.systems.coupling import Coupling
from surfbranch.fem.systems.space import Elements
from surfbranch.geometry.cells.simplices import EDGES
from surfbranch.sparse.cholesky import Cholesky
from surfbranch.sparse.dissection import Dissection, cut_directions
from surfbranch.sparse.lu import LU
from surfbranch.sparse.multigrid import Multigrid

Solve = Cholesky | Multigrid | LU

# Multigrid serves the low orders in space, from this many unknowns on.
MULTIGRID_ORDERS = (2, 3)
MULTIGRID_UNKNOWNS = 40_000
# Smoothing fails in a cell that is this many times as long as it is thick. The coarse space holds all functions of
# such cells, and is of use while that is at most this share of the unknowns.
THIN = 7.0
COARSE_SHARE = 0.5
# A factor may have this many entries, or the second number for each cell.
MOST_ENTRIES = 600_000_000, 200


class Inversion:
    """An `order` of the `free` unknowns, and its inverse `position`, which is -1 for the others."""

    def __init__(
        self, grid: Grid, elements: Elements, free: Array, symmetric: bool = True, joined: Coupling | None = None
    ) -> None:
        self._symmetric = symmetric
        dofs, corners = elements.dofs, grid.cells.shape[1]
        # Cutting by the highest corner leaves a smoother surface than cutting by the centre does.
        heights = (grid.nodes @ cut_directions(corners - 1)).astype(np.float32)[grid.cells].max(axis=1)
        coarse, self._prolongation = free, None
        if symmetric and corners == 4 and elements.order in MULTIGRID_ORDERS and free.sum() > MULTIGRID_UNKNOWNS:
            kept = np.zeros_like(free)
            kept[dofs[:, :corners]] = kept[dofs[_thin(grid)]] = True
            kept[joined.links if joined else []] = True
            coarse = kept & free if (kept & free).sum() < COARSE_SHARE * free.sum() else free
        if joined:
            # To the dissection, a link is one more cell.
            dofs, heights = np.vstack([np.tile(dofs, 2), joined.links]), np.vstack([heights, heights[joined.cells]])
        self.dissection = Dissection(dofs[:, coarse[dofs].any(axis=0)], heights, coarse)
        if self.dissection.entries > (most := max(MOST_ENTRIES[0], MOST_ENTRIES[1] * len(dofs))):
            raise AccuracyError(
                f"a factor of the finite-element matrix would take over {8e-9 * most:.2g} GB; "
                "raise solver.tolerance, or simplify the geometry or its mesh"
            )
        self.order, self.position = self.dissection.order, self.dissection.position
        if coarse is not free:
            # Neighbours in the mesh become neighbours in memory.
            rank = np.empty(len(free), np.int32)
            rank[dofs[self.dissection.cells]] = np.arange(len(dofs))[:, None]
            self.order = np.flatnonzero(free)[np.argsort(rank[free], kind="stable")]
            self.position = np.full(len(free), -1, np.int32)
            self.position[self.order] = np.arange(len(self.order))
            self._prolongation = _coarse_functions(elements, len(free))[self.order][:, self.dissection.order]

    def solver(self, matrix: csr_array) -> Solve:
        """For a matrix in `order`, with sorted indices. If it is symmetric, it is positive definite."""
        if not self._symmetric:
            return LU(self.dissection, matrix)
        if (prolongation := self._prolongation) is None:
            return Cholesky(self.dissection, matrix)
        restricted = prolongation.T.tocsr() @ (matrix @ prolongation)
        return Multigrid(matrix, prolongation, Cholesky(self.dissection, restricted))


def _thin(grid: Grid) -> Array:
    corners = grid.nodes[grid.cells]
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    steepest = np.maximum(np.linalg.norm(gradients, axis=1).max(axis=1), np.linalg.norm(gradients.sum(axis=2), axis=1))
    longest = np.max([np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in EDGES[3]], axis=0)
    return np.asarray(longest * steepest > THIN)


def _coarse_functions(elements: Elements, size: int) -> csr_array:
    """Each unknown's own function as a column, except that those of the corners are the piecewise linear ones."""
    order, dofs, shapes = elements
    hats = np.linalg.solve(shapes, lagrange.lattice(3, order.item()))
    cell, local = np.empty(size, np.int32), np.empty(size, np.int32)
    cell[dofs], local[dofs] = np.arange(len(dofs))[:, None], np.arange(dofs.shape[1])
    rows, corner = np.nonzero(np.abs(hats[local]) > 1e-9)
    others = np.flatnonzero(local > 3)
    values = np.append(hats[local[rows], corner], np.ones(len(others)))
    rows, columns = np.append(rows, others), np.append(dofs[cell[rows], corner], others)
    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=(size, size))
