"""The lowest Steklov and Laplacian modes of a finite-element system."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.systems.assembly import System
from surfbranch.fem.systems.subspace import energy_space
from surfbranch.sparse.products import multiply

# The residuals at which the two principal modes count as found, as fractions of the aim. An eigenvalue's error is the
# square.
RESIDUALS = 0.05, 0.2
# The second Laplacian mode only tells the size of a gap, to this fraction.
GAP_RESIDUAL = 0.03
# An iterative solver need only reduce each residual by this factor.
REDUCTION = 0.2
# In a long domain the Laplacian eigenvalues crowd. After this many rounds, the shift moves up to just below them.
SHIFTING_ROUNDS = 12
MOST_ROUNDS = 200


class Modes(NamedTuple):
    """In unit coordinates: the principal Steklov eigenvalue, two Laplacian ones, and the two principal modes.

    The catalytic wall reflects in the Laplacian problem. If nothing absorbs, both principal values are 0 and the
    Steklov problem is that for Laplacian y = y.
    """

    steklov: Array
    laplacian: Array
    vectors: Array


def steady_responses(system: System, gap: float) -> Modes:
    """Under a flow the modes may be ill-conditioned, so the responses to a flux and to a source stand in for them.

    The inverse of a lifetime and the `gap` stand in for the Laplacian eigenvalues. The Steklov one is checked later.
    """
    loads = np.column_stack([system.wall_load(np.ones((len(system.weights), 1))), system.load])
    vectors = system.solver(1.0)(loads)
    norms = np.sqrt(np.vecdot(vectors.T, (system.shifted(1.0) @ vectors).T))
    return Modes(np.ones(1), np.array([1 / (system.load @ vectors[:, 1]), gap]), vectors / norms)


def lowest_modes(system: System, aim: float = 1e-6) -> Modes:
    """Davidson's method, with the Ritz vectors of both problems taken from one growing space."""
    shift = 0.0 if system.absorption > 0 else 1.0
    solve, space, matrix = system.solver(shift), energy_space(system), system.shifted(shift)
    noise, ones = np.random.default_rng(0).normal(size=len(system.load)), np.ones((len(system.weights), 1))
    block = solve(np.column_stack([system.wall_load(ones), system.load, system.mass @ noise]), fraction=REDUCTION**2)
    space.absorb(block / np.sqrt((block * (matrix @ block + system.mass @ block)).sum(axis=0)), 1e-9)
    mass, traces, near = np.empty((0, 0)), np.empty((len(ones), 0)), None
    for count in range(1, MOST_ROUNDS):
        fresh = space.vectors[:, len(mass) :]
        columns = space.vectors.T @ (multiply(system.mass, fresh))
        mass = np.block([[mass, columns[: len(mass)]], [columns.T]])
        traces = np.hstack([traces, system.trace @ fresh])
        energy = np.eye(len(mass)) + (shift - 1) * mass
        wall, bulk = (eigh(form, energy) for form in (traces.T @ (system.weights[:, None] * traces), mass))
        values, turns = 1 / np.append(wall[0][-1], bulk[0][:-3:-1]), np.hstack([wall[1][:, -1:], bulk[1][:, :-3:-1]])
        vectors = space.vectors @ (turns / np.linalg.norm(turns, axis=0))
        loads = np.hstack([system.wall_load(system.trace @ vectors[:, :1]), multiply(system.mass, vectors[:, 1:])])
        residuals, gap = loads * values - multiply(matrix, vectors), 1 - values[1] / values[2]
        corrections = solve(residuals, fraction=REDUCTION)
        error = float(np.sqrt(abs(corrections[:, 1] @ residuals[:, 1])))
        if count % SHIFTING_ROUNDS == 0 and gap < 0.3:
            # If the new shift overshoots the eigenvalue, the matrix is indefinite and the old one stays.
            with suppress(AccuracyError):
                near = system.solver(shift - values[1] * (1 - min(0.5, max(3 * error, gap, 1e-7))))
        if near:
            corrections[:, 1:] = near(residuals[:, 1:], fraction=REDUCTION)
        wanted = np.maximum([RESIDUALS[0] * aim, RESIDUALS[1] * aim, GAP_RESIDUAL * (1.0 if near else gap)], 1e-9)
        if not space.absorb(corrections / wanted, 1.0)[0].shape[1]:
            steklov, laplacian = values[:1], values[1:] - shift
            if shift:
                steklov[0] = laplacian[0] = 0.0
            return Modes(steklov, laplacian, vectors[:, :2])
    raise AccuracyError("the principal modes did not converge: the domain is too thin or too long")
