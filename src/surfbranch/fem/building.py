"""The two expensive stages, which need NGSolve and leave their results in a `StoredModel`."""

import math
from typing import cast

import numpy as np
from scipy.sparse import csr_array, diags_array

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.fem.cells.mapping import unit_conditions
from surfbranch.fem.cells.ridges import wall_sizes
from surfbranch.fem.cells.subdivision import all_edges, edge_lengths
from surfbranch.fem.reduction.basis import reduced_basis
from surfbranch.fem.reduction.reduced import Reduced
from surfbranch.fem.reduction.spectra import Triangular
from surfbranch.fem.reduction.unreduced import Unreduced, nearest_to_one
from surfbranch.fem.resolution import Resolution
from surfbranch.fem.stored import StoredModel
from surfbranch.fem.systems.assembly import System
from surfbranch.fem.systems.refinement import Refinement, Scheme, Solved
from surfbranch.geometry.composite import Composite
from surfbranch.geometry.mesh import Mesh
from surfbranch.memory import reserve

# By dimension, the most by which one shift exceeds the next. A brief model spans the first of these alone.
SHIFT_RATIO = {2: 40.0, 3: 100.0}
# The highest shift is about what the cells resolve: the first number over the squared length of the thinnest layer,
# or the second over the squared size of the smallest catalytic wall.
HIGHEST_SHIFT = {2: (4.0, 500.0), 3: (10.0, 30.0)}
# The fine and the coarse model can agree by chance. So this fraction of the aim is added to every estimate, or this
# fraction of the difference of their principal modes.
CHANCE = 0.15
# So is this multiple of the shape's misfit, which both models share.
MISFIT = 3.0
# A start needs finer cells at a ridge if those at hand leave this multiple of the aim.
SPOT_AIM = 3.0
LEAST_WEIGHT = {2: 1e-3, 3: 3e-2}
# Above this Peclet number the unreduced model is kept too, if it has at most so many unknowns.
SAFE_PECLET, MOST_WHOLE = 15.0, {2: 60_000, 3: 20_000}
LEAST_GAP = 1e-12
# A basis is transformed in blocks of this many numbers.
BLOCK = 2**23


def build_modes(
    shape: Composite | Mesh, resolution: Resolution, aim: float, tolerance: float, pair: tuple[StoredModel, StoredModel]
) -> list[System]:
    """Choose the fine and the coarse discretisation, and store them with their modes. Returns the new systems.

    If the order is raised, the coarse model is the fine one of the order below, and is stored already.
    """
    if MISFIT * shape.misfit > tolerance:
        raise AccuracyError(
            f"the mesh that was made from this file has its walls' areas only to {shape.misfit:.0e}; raise "
            "solver.tolerance, or give a finer mesh of second order"
        )
    refinement, (fine, coarse) = Refinement(shape, resolution, aim, tolerance), pair
    if MISFIT * refinement.misfit > tolerance:
        raise AccuracyError(
            f"the facets of the periodic faces agree only to {refinement.misfit:.0e}; raise solver.tolerance, or mesh "
            "both faces alike"
        )
    if resolution.raised:
        order, halvings, *rest = coarse["scheme"].tolist()
        coarse_scheme = Scheme(int(order), int(halvings), *rest)
        if (scheme := coarse_scheme.next(shape.dimension)).halvings > halvings:
            raise AccuracyError("the order of the finite elements is as high as it goes")
        solutions, noise = [refinement.solve(scheme)], (coarse["noise"][0] + MISFIT * refinement.misfit) / 2
    else:
        *solutions, difference = refinement.fine_and_coarse()
        coarse_scheme = solutions[1].scheme
        noise = CHANCE * max(coarse_scheme.aim, difference) + MISFIT * refinement.misfit
    error = SPOT_AIM * coarse_scheme.aim
    fine.save(
        "spots", refinement.grading.spots(coarse_scheme.order, coarse_scheme.accuracy, coarse_scheme.layers, error)
    )
    fine["longest_edge"] = np.array([edge_lengths(refinement.coarse, all_edges(refinement.coarse)).max()])
    for stored, solved in zip(pair, solutions, strict=False):
        stored["length"], stored["noise"] = np.array([refinement.length * shape.size]), np.array([noise])
        stored["misfit"] = MISFIT * refinement.misfit / np.array([1.0, refinement.length])
        _store(shape, solved, stored)
    return [solved.system for solved in solutions]


def _store(shape: Composite | Mesh, solved: Solved, stored: StoredModel) -> None:
    scheme, system, modes = solved
    for name, record in system.space._asdict().items():
        stored.save(f"bulk/{name}", record)
    stored["bulk/modes"] = modes.vectors
    stored["scheme"] = np.array(scheme, dtype=float)
    stored["unknowns"] = np.array([len(system.load)])
    stored["volume"] = np.array([system.volume * shape.size**shape.dimension])
    stored["absorption"] = np.array([system.absorption / system.volume / shape.size**2])
    stored["contact"] = np.array([system.contact / system.volume / shape.size])
    stored["laplacian"] = modes.laplacian / shape.size**2
    stored["steklov"] = modes.steklov / shape.size


def reassemble(shape: Composite | Mesh, stored: StoredModel, counted: Array | None = None) -> System:
    mapping, grid, elements = stored.space()
    return System(mapping, grid, unit_conditions(shape), elements.order.item(), shape, counted)


def build_reduced(
    shape: Composite | Mesh, fraction: float, stored: StoredModel, system: System | None, brief: bool = False
) -> None:
    """Project a stored discretisation on a basis that is accurate to this fraction of its aim.

    Its `system` is assembled again unless it is at hand.
    """
    size, dimension = shape.size, shape.dimension
    system, length = system or reassemble(shape, stored), stored["length"][0] / size
    shifts = _shifts(shape, system, length, None if brief else stored["laplacian"][1] * size**2)
    # The basis is judged by its energy, which hardly counts the top of a barrier.
    accuracy = (
        fraction
        * Scheme(*stored["scheme"]).aim
        * max(math.exp(-shape.landscape.depth / 2) if shape.landscape else 1, LEAST_WEIGHT[dimension])
    )
    if flow := shape.transport.flow:
        # An early error spreads thin only if diffusion is faster than the flow.
        length = min(length, 1 / (flow.speed * size))
    basis = reduced_basis(system, stored["bulk/modes"], shifts, length, accuracy, shifts[0] if brief else math.inf)
    mass, turns = np.linalg.eigh(_projected(system.mass, basis))
    reserve(basis.nbytes + 8 * len(system.weights) * len(mass))
    mass, basis = np.maximum(mass[::-1], 0.0), basis @ (turns[:, ::-1] * size ** (1 - dimension / 2))
    stiffness, convection = 1 - mass, np.empty((0, 0))
    if system.convection is not None:
        convection = _projected(system.convection, basis) * size ** (dimension - 2)
    if not shape.absorbs:
        stiffness[0] = convection[:, :1] = 0.0
    stored["bulk/basis"] = basis
    load, wall = system.load @ basis * size**dimension, size ** (dimension - 1)
    on_wall = system.trace @ basis, system.weights * wall, system.areas * wall
    reduced = Reduced(mass * size**2, stiffness, load, *on_wall, convection)
    if convection.size:
        # An eigenvalue that is lost leaves the mixing time to diffusion alone.
        spectrum = cast(Triangular, reduced.spectrum(0.0))
        gap = math.inf if spectrum.left is None else max(float(np.ptp(spectrum.schur.rates)), LEAST_GAP / size**2)
        stored["laplacian"] = np.array([0.0, min(gap, stored["laplacian"][1])])
        stored["steklov"] = np.array([reduced.steklov(0.0) if shape.absorbs else 0.0])
    stored["start/uniform"] = system.uniform @ basis
    if flow and flow.speed * size > SAFE_PECLET and len(system.load) <= MOST_WHOLE[dimension]:
        _store_whole(shape, flow.speed, system, stored)
    stored.save("reduced", reduced)


def _store_whole(shape: Composite | Mesh, speed: float, system: System, stored: StoredModel) -> None:
    """In the shape's units, with functions of equal mass."""
    size, dimension, wall = shape.size, shape.dimension, shape.size ** (shape.dimension - 1)
    stored["bulk/scale"] = scale = size ** (1 - dimension / 2) / np.sqrt(system.mass.diagonal())
    stored["whole/start/uniform"], both = system.uniform * scale, diags_array(scale)
    mass, stiffness = (csr_array(both @ form @ both) for form in (system.mass * size**2, system.breeding(0.0, 0.0)))
    mass, load = mass * size ** (dimension - 2), system.load * scale * size**dimension
    on_wall = csr_array(system.trace @ both), system.weights * wall, system.areas * wall
    speed /= shape.landscape.slowest if shape.landscape else 1.0
    forms = mass, stiffness * size ** (dimension - 2), load, *on_wall, nearest_to_one(mass, load), np.array(speed)
    stored.save("whole", Unreduced(*forms))


def _projected(matrix: csr_array, basis: Array) -> Array:
    step = max(1, BLOCK // len(basis))
    return np.hstack([basis.T @ (matrix @ basis[:, n : n + step]) for n in range(0, basis.shape[1], step)])


def _shifts(shape: Composite | Mesh, system: System, length: float, second_eigenvalue: float | None) -> Array:
    """From below the second Laplacian eigenvalue upwards. A brief model has none, and ends sooner."""
    grid, (layer, patch) = system.space.grid, HIGHEST_SHIFT[shape.dimension]
    catalytic = np.array([condition.factor > 0 for condition in shape.conditions])[grid.labels]
    highest = max(
        layer / length**2, patch / wall_sizes(grid)[catalytic].min(initial=1.0) ** 2, 50 * (second_eigenvalue or 0)
    )
    lowest = second_eigenvalue / 2 if second_eigenvalue else layer / length**2 / SHIFT_RATIO[2]
    return np.geomspace(lowest, highest, 1 + math.ceil(math.log(highest / lowest, SHIFT_RATIO[shape.dimension]) - 1e-9))
