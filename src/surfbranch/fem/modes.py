"""The lowest Steklov and Laplacian modes of a finite-element system."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.assembly import System
from surfbranch.fem.basis import energy_space

# The residuals at which the two Steklov and the two Laplacian modes count as found. An eigenvalue's error is the
# square, and the second modes only tell the size of a gap.
RESIDUALS = np.array([1e-7, 1e-2, 1e-6, 1e-2])
MOST_ROUNDS = 200


class Modes(NamedTuple):
    """Two eigenvalues of each kind, in unit coordinates. The catalytic wall reflects in the Laplacian problem.

    If nothing absorbs, both principal values are 0 and the Steklov problem is that for Laplacian y = y.
    """

    steklov: Array
    laplacian: Array
    vectors: Array


def lowest_modes(system: System) -> Modes:
    """Block inverse iteration, with the Ritz vectors of both problems taken from one growing space."""
    shift = 0.0 if system.absorption > 0 else 1.0
    solve, space = system.solver(shift), energy_space(system)
    noise = np.random.default_rng(0).normal(size=len(system.load))
    uneven = system.trace @ noise
    fluxes = np.column_stack([np.ones_like(uneven), uneven])
    block = solve(np.column_stack([system.wall_load(fluxes), system.load, system.mass @ noise]))
    space.absorb(block / np.abs(block).max(axis=0), 1e-9)
    mass, traces = np.empty((0, 0)), np.empty((len(uneven), 0))
    for _ in range(MOST_ROUNDS):
        fresh = space.vectors[:, len(mass) :]
        columns = space.vectors.T @ (system.mass @ fresh)
        mass = np.block([[mass, columns[: len(mass)]], [columns.T]])
        traces = np.hstack([traces, system.trace @ fresh])
        energy = np.eye(len(mass)) + (shift - 1) * mass
        pairs = [eigh(form, energy) for form in (traces.T @ (system.weights[:, None] * traces), mass)]
        inverses = np.concatenate([values[:-3:-1] for values, _ in pairs])
        turns = np.hstack([vectors[:, :-3:-1] for _, vectors in pairs])
        vectors = space.vectors @ (turns / np.linalg.norm(turns, axis=0))
        loads = np.hstack([system.wall_load(system.trace @ vectors[:, :2]), system.mass @ vectors[:, 2:]])
        if not space.absorb((solve(loads) / inverses - vectors) / RESIDUALS, 1.0)[0].shape[1]:
            steklov, laplacian = 1 / inverses[:2], 1 / inverses[2:] - shift
            if shift:
                steklov[0] = laplacian[0] = 0.0
            return Modes(steklov, laplacian, vectors)
    raise AccuracyError("the principal modes did not converge: the domain is too thin or too long")
