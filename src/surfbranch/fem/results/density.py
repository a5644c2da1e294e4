"""The mean density of particles. A point source lies outside the reduced basis, so this uses the full system."""

import numpy as np

from surfbranch.arrays import Array
from surfbranch.fem.building import reassemble
from surfbranch.fem.results.carried import carried
from surfbranch.fem.results.maps import point_row
from surfbranch.fem.stored import StoredModel
from surfbranch.fem.systems.assembly import System
from surfbranch.fem.systems.subspace import Subspace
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


def propagate(
    shape: Composite | Mesh, stored: StoredModel, slope: float, lowest: float, start: Start, times: Array
) -> Array:
    """Coefficients of the density times exp(V + lowest t), a column a time. `lowest` is the principal eigenvalue."""
    system, size = reassemble(shape, stored), shape.size
    source = source_row(shape, stored, system, start)
    columns = np.zeros((len(source), len(times)))
    for chosen in windows(times) if source.any() else ():
        own = times[chosen] / size**2
        if system.convection is not None:
            moved = carried(system, source, slope * size, lowest * size**2, own)
            columns[:, chosen] = moved.vectors @ moved.at(own)[0]
            continue
        rates, mass, vectors = ritz_pairs(system, source[:, None], slope * size, lowest * size**2, own.max())
        columns[:, chosen] = vectors @ ((source @ vectors / mass)[:, None] * np.exp(-np.outer(rates, own)))
    return columns / size**shape.dimension


def source_row(shape: Composite | Mesh, stored: StoredModel, system: System, start: Start) -> Array:
    if isinstance(start, str):
        return system.uniform if start == "uniform" else system.areas @ system.trace / system.areas.sum()
    return point_row(shape, stored, start)


def windows(times: Array) -> list[Array]:
    """Masks that divide the finite times."""
    finite = np.isfinite(times)
    numbers = np.floor(np.log(times[finite].max(initial=1e-300) / np.where(finite, times, 1.0)) / np.log(WINDOW))
    return [finite & (numbers == number) for number in np.unique(numbers[finite])]


def ritz_pairs(system: System, loads: Array, slope: float, lowest: float, last: float) -> tuple[Array, Array, Array]:
    """The rates less the `lowest`, the masses and the vectors that describe the responses in one window."""
    doubt = AGREEMENT * (1 + abs(lowest))
    shift = SHIFT / last + 1e3 * doubt
    matrix = system.breeding(slope, shift - lowest)
    solve, space = system.inversion.solver(matrix), Subspace(matrix.__matmul__, len(loads))
    for _ in range(STEPS):
        block = solve(loads, fraction=1e-8)
        if not (added := space.absorb(block / np.sqrt((block * loads).sum(axis=0)), 1e-10)[0].shape[1]):
            break
        loads = system.mass @ space.vectors[:, -added:]
    mass, turns = np.linalg.eigh(space.vectors.T @ (system.mass @ space.vectors))
    mass, vectors = mass[mass > 0], space.vectors @ turns[:, mass > 0]
    rates = 1 / mass - shift
    if rates[-1] < doubt:
        rates[-1] = 0.0
    return rates, mass, vectors
