"""The two expensive stages, which need NGSolve and leave their results in the memo."""

from collections.abc import Iterator

import numpy as np

from surfbranch.fem.assembly import System
from surfbranch.fem.atlas import unit_conditions
from surfbranch.fem.basis import reduced_basis
from surfbranch.fem.dissection import Solve
from surfbranch.fem.grading import wall_sizes
from surfbranch.fem.memo import Memo
from surfbranch.fem.reduced import Reduced
from surfbranch.fem.resolution import choose
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh

SHIFT_RATIO = 40.0
# The highest shift in unit coordinates is about what the cells resolve: the first number, or the second over the
# squared size of the smallest catalytic wall.
HIGHEST_SHIFT = {2: (6e3, 500.0), 3: (1e3, 30.0)}


def build_modes(shape: Composite | Mesh, aim: float, tolerance: float, memos: tuple[Memo, Memo]) -> list[System]:
    """Choose the fine and the coarse discretisation, and store them with their modes."""
    rungs = choose(shape, aim, tolerance)
    for memo, (system, modes, _) in zip(memos, rungs, strict=True):
        for name, record in system.space._asdict().items():
            memo.save(f"bulk/{name}", record)
        memo["bulk/modes"] = modes.vectors
        memo["unknowns"] = np.array([len(system.load)])
        memo["volume"] = np.array([system.volume * shape.size**shape.dimension])
        memo["absorption"] = np.array([system.absorption / system.volume / shape.size**2])
        memo["laplacian"] = modes.laplacian / shape.size**2
        memo["steklov"] = modes.steklov / shape.size
    return [rung.system for rung in rungs]


def reassemble(shape: Composite | Mesh, memo: Memo) -> System:
    atlas, grid, elements = memo.space()
    return System(atlas, grid, unit_conditions(shape), elements.order.item())


def build_reduced(shape: Composite | Mesh, accuracy: float, memo: Memo, system: System | None) -> None:
    """Project a stored discretisation on its reduced basis. Its `system` is assembled again unless it is at hand."""
    size, dimension = shape.size, shape.dimension
    system = system or reassemble(shape, memo)
    solvers = _solvers(shape, system, memo["laplacian"][1] * size**2)
    basis = reduced_basis(system, memo["bulk/modes"][:, [0, 2]], solvers, accuracy)
    mass, turns = np.linalg.eigh(basis.T @ (system.mass @ basis))
    mass, basis = np.maximum(mass[::-1], 0.0), basis @ (turns[:, ::-1] * size ** (1 - dimension / 2))
    stiffness = 1 - mass
    if not shape.absorbs:
        stiffness[0] = 0.0
    memo["bulk/basis"] = basis
    load, wall = system.load @ basis * size**dimension, size ** (dimension - 1)
    reduced = Reduced(mass * size**2, stiffness, load, system.trace @ basis, system.weights * wall, system.areas * wall)
    memo.save("reduced", reduced)


def _solvers(shape: Composite | Mesh, system: System, second_eigenvalue: float) -> Iterator[tuple[float, Solve]]:
    """Factorisations from the highest shift to below the second Laplacian eigenvalue, one at a time."""
    catalytic = [label for label, condition in enumerate(shape.conditions) if condition.factor]
    overall, local = HIGHEST_SHIFT[shape.dimension]
    highest = max(overall, local / wall_sizes(system.space.grid)[catalytic].min() ** 2, 50 * second_eigenvalue)
    lowest = second_eigenvalue / 2
    count = 1 + int(np.ceil(np.log(highest / lowest) / np.log(SHIFT_RATIO)))
    for shift in np.geomspace(highest, lowest, count):
        yield shift, system.solver(shift)
