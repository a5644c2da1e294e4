"""The few hundred functions that span every solution: a rational Krylov space.

At a shift s, with R = (stiffness + s mass)^-1, the vectors (2 s R mass - 1)^j R load are the Laguerre coefficients
of the response to that load, and describe it at times around 1 / s. The loads are the initial state and the fluxes
through the catalytic wall. A flux is a polynomial in the wall values, so those values and their products supply
further fluxes. Each vector keeps its natural size, and is dropped once it adds less than the accuracy.
"""

import math

import numpy as np

from surfbranch.arrays import Array
from surfbranch.fem.systems.assembly import System
from surfbranch.fem.systems.subspace import Subspace, energy_space
from surfbranch.sparse.lu import LU
from surfbranch.sparse.products import multiply

# Late Laguerre coefficients hold mostly the mesh's fastest modes, so each counts this much less as a flux.
FADING = 0.5
# A population that grows fast lives in a thin layer, whose pattern along the wall is that of much slower modes. So
# each shift hands its fluxes on to the next higher one, where they count this much less.
HANDED_ON = 0.01
# Further steps would only follow modes that are faster than any time resolved. A flow also makes slow ones oscillate.
STEPS_PER_DIGIT = 3.5, 30.0
# Under a flow, a response that adds nothing may do so again further on. It is followed for one more step with
# each doubling of the Peclet number beyond the first of these, and for at most the second.
PATIENT_PECLET, MOST_PATIENCE = 16.0, 4.0
# The left responses to a flow, which keep its reduced model stable: their number at a shift, and their accuracy.
LEFT_STEPS, LEFT_ACCURACY = 2, 1e2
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
    recent, patience = (
        np.ones(loads.shape[1]),
        np.clip(np.log2(max(system.peclet, 1) / PATIENT_PECLET), 0.5, MOST_PATIENCE),
    )
    if isinstance(solve, LU):
        _follow_left(system, space, solve, loads[:, :2], shift, LEFT_ACCURACY * least)
    for step in range(math.ceil(-STEPS_PER_DIGIT[isinstance(solve, LU)] * math.log10(accuracy))):
        block = solve(loads, SOLVER_ERROR * least * min(1.0, np.sqrt(shift)))
        fluxes = _leading(np.hstack([fluxes, FADING**step * (system.trace @ block)]), share, least_flux)
        products = [fluxes[:, k:] * fluxes[:, k, None] for k in range(1, min(1 + MULTIPLIERS, fluxes.shape[1]))]
        untried = tried.absorb(np.hstack([fluxes, *products]), least_flux)[1]
        masses = multiply(system.mass, block)
        new = space.absorb(block, least)[0]
        if isinstance(solve, LU):
            recent, turns = np.linalg.eigh(np.diag(recent) / 2 + new @ new.T)
            new, recent = turns[:, (kept := recent > 0.5**patience)], np.append(recent[kept], np.ones(untried.shape[1]))
        loads = np.hstack([(2 * shift * masses - loads) @ new, breeding * gain * system.wall_load(untried)])
        if not loads.shape[1]:
            break
    return fluxes / np.sqrt(share[:, 0] @ fluxes[:, 0] ** 2)


def _follow_left(system: System, space: Subspace, solve: LU, loads: Array, shift: float, least: float) -> None:
    """Particles pile up where a flow meets a wall. Without such functions, the reduced model would lose them there."""
    for _ in range(LEFT_STEPS):
        block = solve.transposed(loads)
        space.absorb(block / np.sqrt(np.vecdot(block.T, (system.shifted(1.0) @ block).T)), least)
        loads = system.mass @ block


def _leading(functions: Array, share: Array, least: float) -> Array:
    """The principal components of wall functions, each scaled down to a root mean square of at most 1."""
    triangle = np.linalg.qr(np.sqrt(share) * functions, mode="r")
    _, sizes, turns = np.linalg.svd(triangle, full_matrices=False)
    return functions @ (turns.T / np.maximum(1, sizes))[:, sizes > least]
