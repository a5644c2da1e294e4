"""The mean density of particles. A point source lies outside the reduced basis, so this uses the full system."""

import numpy as np

from surfbranch.arrays import Array
from surfbranch.fem.assembly import System
from surfbranch.fem.basis import Subspace
from surfbranch.fem.building import reassemble
from surfbranch.fem.maps import point_row
from surfbranch.fem.memo import Memo
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.shape import Start

# One factorisation serves the times within a factor WINDOW. Its shift is SHIFT over the last of them, and Lanczos's
# method then gains a digit every four steps.
WINDOW = 10.0
SHIFT = 30.0
STEPS = 40
# The reduced and the full principal eigenvalue agree far better than this, relative to their scale.
AGREEMENT = 1e-6


def propagate(shape: Composite | Mesh, memo: Memo, slope: float, lowest: float, start: Start, times: Array) -> Array:
    """Coefficients of the density times exp(lowest t), one column a time. `lowest` is the principal eigenvalue."""
    system, size = reassemble(shape, memo), shape.size
    if isinstance(start, str):
        source = system.load / system.volume if start == "uniform" else system.areas @ system.trace / system.areas.sum()
    else:
        source = point_row(shape, memo, start)
    columns = np.zeros((len(source), len(times)))
    windows = np.floor(np.log(times.max() / times) / np.log(WINDOW))
    for window in np.unique(windows) if source.any() else ():
        chosen = windows == window
        columns[:, chosen] = _lanczos(system, source, slope * size, lowest * size**2, times[chosen] / size**2)
    return columns / size**shape.dimension


def _lanczos(system: System, source: Array, slope: float, lowest: float, times: Array) -> Array:
    doubt = AGREEMENT * (1 + abs(lowest))
    shift = SHIFT / times.max() + 1e3 * doubt
    wall = system.trace.T @ system.trace.multiply(system.weights[:, None])
    matrix = (system.shifted(shift - lowest) - slope * wall).tocsr()
    matrix.sort_indices()
    solve, space = system.inversion.solver(matrix), Subspace(matrix.__matmul__, len(source))
    loads = source[:, None]
    for _ in range(STEPS):
        block = solve(loads, fraction=1e-8)
        norm = np.sqrt(block.T @ loads)
        if not space.absorb(block / norm, 1e-10)[0].size:
            break
        loads = system.mass @ space.vectors[:, -1:]
    mass, turns = np.linalg.eigh(space.vectors.T @ (system.mass @ space.vectors))
    mass, vectors = mass[mass > 0], space.vectors @ turns[:, mass > 0]
    rates = 1 / mass - shift
    if rates[-1] < doubt:
        rates[-1] = 0.0
    return vectors @ ((source @ vectors / mass)[:, None] * np.exp(-np.outer(rates, times)))
