"""surfbranch's sparse solvers beside those of libraries, on one thread. Takes about 5 minutes.

The work is that of one shift of a reduced basis: order and factorise a matrix, and solve for 10 blocks of 8 columns,
to 1e-5 in the energy norm. PyAMG and PARDISO take part if `pyamg` and `pypardiso` are installed.
"""

import sys
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

from common import np, row, timed
from scipy.sparse import triu
from scipy.sparse.linalg import splu

from surfbranch.fem.cells.mapping import unit_conditions
from surfbranch.fem.cells.meshing import coarse_mesh
from surfbranch.fem.systems import assembly, inversion
from surfbranch.sparse.products import multiply

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from hard_shapes import box_mesh, cube_mesh

BLOCKS, COLUMNS, ACCURACY, SHIFT = 10, 8, 1e-5, 10.0
# Each mesh with the order of its elements.
CASES = {
    "20,808 triangles, order 3": (lambda: box_mesh([np.linspace(0, 1, 103)] * 2, jitter=0.15), 3),
    "1,296 tetrahedra, order 5": (lambda: cube_mesh(6), 5),
    "34,992 tetrahedra, order 2": (lambda: cube_mesh(18), 2),
    "162,000 tetrahedra, order 2": (lambda: cube_mesh(30), 2),
}
# These would take many minutes beyond this number of unknowns.
DIRECT, MOST_DIRECT = ("SuperLU", "NGSolve's Cholesky"), 100_000


def assembled(shape, order, multigrid):
    """The system, and the seconds that it took to order its unknowns."""
    seconds = []

    def ordering(*given):
        spent, result = timed(lambda: inversion.Inversion(*given))
        seconds.append(spent)
        return result

    with (
        patch.object(assembly, "Inversion", ordering),
        patch.object(inversion, "MULTIGRID_UNKNOWNS", 0 if multigrid else np.inf),
    ):
        return assembly.System(*coarse_mesh(shape, 1), unit_conditions(shape), order), seconds[0]


def by_column(solve):
    return lambda block: np.column_stack([solve(np.array(column)) for column in block.T])


def superlu(matrix):
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


def ngsolve_cholesky(matrix):
    from ngsolve import la

    entries = matrix.tocoo()
    copy = la.SparseMatrixd.CreateFromCOO(entries.row, entries.col, entries.data, *matrix.shape)
    inverse, load, solution = copy.Inverse(inverse="sparsecholesky"), copy.CreateColVector(), copy.CreateColVector()

    def solve(column):
        load.FV().NumPy()[:] = column
        solution.data = inverse * load
        return solution.FV().NumPy().copy()

    # The factor needs its matrix to stay alive.
    solve.matrix = copy
    return by_column(solve)


def pardiso(matrix):
    from pypardiso import PyPardisoSolver

    solver, upper = PyPardisoSolver(mtype=2), triu(matrix, format="csr")
    solver.factorize(upper)
    return lambda block: solver.solve(upper, block)


def pyamg(matrix):
    from pyamg import smoothed_aggregation_solver

    solver = smoothed_aggregation_solver(matrix)
    return by_column(lambda column: solver.solve(column, tol=ACCURACY, accel="cg", maxiter=1000))


PEERS = {
    "SuperLU": ("scipy", superlu),
    "NGSolve's Cholesky": ("ngsolve", ngsolve_cholesky),
    "PARDISO": ("pypardiso", pardiso),
    "PyAMG": ("pyamg", pyamg),
}


def seconds_of(prepare, matrix):
    """One block is solved and checked, and stands for all."""
    exact = np.random.default_rng(0).normal(size=(matrix.shape[0], COLUMNS))
    loads = matrix @ exact
    preparing, solve = timed(lambda: prepare(matrix))
    solving, found = timed(lambda: solve(loads))
    error = np.sqrt(np.sum((found - exact) * (matrix @ (found - exact))) / np.sum(exact * loads))
    assert error < 30 * ACCURACY, error
    return preparing + BLOCKS * solving


def own(shape, order, multigrid):
    system, ordering = assembled(shape, order, multigrid)

    def prepare(matrix):
        solve = system.inversion.solver(matrix)
        return lambda block: solve(block, fraction=ACCURACY)

    return ordering + seconds_of(prepare, system.shifted(SHIFT)), system.shifted(SHIFT)


def main():
    peers = {name: prepare for name, (module, prepare) in PEERS.items() if find_spec(module)}
    for multigrid in (False, True):
        # This loads the compiled loops and the libraries.
        matrix = own(cube_mesh(3), 2, multigrid)[1]
    for prepare in peers.values():
        seconds_of(prepare, matrix)
    row("Matrix", "Unknowns", "Own Cholesky (s)", "Own multigrid", *peers, "SciPy's product")
    for name, (build, order) in CASES.items():
        shape = build()
        seconds, matrix = own(shape, order, multigrid=False)
        iterated = shape.dimension == 3 and order in inversion.MULTIGRID_ORDERS
        ratios = [f"{own(shape, order, multigrid=True)[0] / seconds:.2f}" if iterated else ""]
        for peer, prepare in peers.items():
            skipped = peer in DIRECT and matrix.shape[0] > MOST_DIRECT
            ratios.append("" if skipped else f"{seconds_of(prepare, matrix) / seconds:.2f}")
        block = np.ones((matrix.shape[0], COLUMNS))
        theirs, ours = (timed(lambda f=f, m=matrix, b=block: f(m, b), 5)[0] for f in (type(matrix).dot, multiply))
        row(name, f"{matrix.shape[0]:,}", f"{seconds:.1f}", *ratios, f"{theirs / ours:.1f}")


if __name__ == "__main__":
    main()
