"""Composite shapes and meshes."""

import math
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NoReturn, cast

import numpy as np

from surfbranch.accuracy.control import Absorber
from surfbranch.accuracy.estimate import why_missed
from surfbranch.arrays import Array
from surfbranch.domains.domain import Effort
from surfbranch.errors import AccuracyError, InputError
from surfbranch.fem.hierarchy import NEEDS_NGSOLVE, needing_ngsolve
from surfbranch.fem.medium import FiniteElementMedium
from surfbranch.fem.reduction.fields import ReducedProfile
from surfbranch.fem.results.shape_derivative import ModePair, breeding_form, carried_modes, form_slopes
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.shape import Start
from surfbranch.memory import within_memory
from surfbranch.theory.medium import Demand, Options, Reaction
from surfbranch.theory.problem import Problem

if TYPE_CHECKING:
    from surfbranch.accuracy.solver import Solver

EFFORT = {
    2: Effort(preparation=5, solution=0.08, walk_life=6e-6, memory=1000, reserve=45),
    3: Effort(preparation=25, solution=0.1, walk_life=3e-5, memory=4000, reserve=150),
}
# Those hold up to this many cells of an imported mesh, and the time grows in proportion from there. Memory grows
# more slowly, since the order falls.
USUAL_CELLS = {2: 30_000, 3: 200_000}
# Beyond this ratio of length to breadth, a life costs more: about as the cube root, in rods.
USUAL_SLENDERNESS = 3.0


def _breadth(shape: Any) -> float:
    """The thickness of a slab or a rod, roughly."""
    if not isinstance(shape, Mesh):
        return float(np.ptp(shape.bounds, axis=0).min())
    corners = shape.tessellation.nodes[shape.tessellation.facets[:, : shape.dimension]]
    edges = corners[:, 1:] - corners[:, :1]
    area = np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))).sum() / (shape.dimension - 1)
    return float(shape.dimension * shape.volume / area)


class _NoMedium:
    bounded = True

    def __init__(self, catalysed: bool) -> None:
        self.catalysed = catalysed

    def __getattr__(self, name: str) -> NoReturn:
        raise AccuracyError(NEEDS_NGSOLVE)


class GeneralDomain:
    samplers: tuple[str, ...] = ("walk",)
    analytic, mapped = False, True

    def __init__(self, shape: Any, options: Options, known: MutableMapping[str, Array] | None) -> None:
        self.shape, self.options = shape, options
        self.medium = FiniteElementMedium(shape, options, known)
        self.missing = None if find_spec("ngsolve") else NEEDS_NGSOLVE
        if self.missing:
            self.medium = cast(FiniteElementMedium, _NoMedium(shape.catalysed))

    @cached_property
    def effort(self) -> Effort:
        shape, usual = self.shape, EFFORT[self.shape.dimension]
        cells = len(shape.tessellation.cells) if isinstance(shape, Mesh) else 0
        growth = max(1.0, cells / USUAL_CELLS[shape.dimension])
        return usual._replace(
            preparation=growth * usual.preparation,
            walk_life=max(1.0, shape.size / _breadth(shape) / USUAL_SLENDERNESS) ** (1 / 3) * usual.walk_life,
            memory=growth**0.5 * usual.memory,
            reserve=growth * usual.reserve,
        )

    def prepare_modes(self) -> None:
        self.medium.prepare_modes()

    def prepare_kernels(self) -> None:
        self.medium.prepare_kernels()

    def prepare_start(self, start: Start) -> None:
        self.medium.prepare_start(start)

    def reactive_kernels(self, problem: Problem, start: Start, times: Array) -> Iterator[tuple[str, Array, Array]]:
        """The reduced model serves every rate, and P is no longer a function of time alone."""
        return iter(())

    def profile_radii(self) -> Array:
        return np.empty(0)

    def geometry_error(self, solver: "Solver") -> tuple[str, float] | None:
        shape = self.shape
        if not isinstance(shape, Mesh) or shape.uncertainty is None:
            return None
        critical, flow = 0 < solver.problem.qc_crit < math.inf, shape.transport.flow
        name, problem = ("qc_crit", solver.problem) if critical else ("lambda0", solver.resolved())
        medium = solver.modal() if flow and not critical else problem.medium
        slope = problem.critical_slope if critical else problem.slope
        rate = 0.0 if critical else medium.eigenvalue(slope) + problem.decay if flow else problem.lambda0
        if not (len(shape.uncertainty.points) and (critical or (rate and (shape.absorbs or slope or not flow)))):
            return name, 0.0
        stored = cast(FiniteElementMedium, medium).stored
        if flow:
            modes = carried_modes(
                shape, needing_ngsolve("building").reassemble(shape, stored), slope, rate - problem.decay
            )
        # Without decay, the critical mode needs no reduced model.
        elif critical and not problem.decay:
            modes = ModePair(stored.space(), *[stored["bulk/modes"][:, 0]] * 2)
        else:
            modes = ModePair(
                stored.space(), *[cast(ReducedProfile, medium.mode(slope).profile).coefficients(stored)] * 2
            )
        slopes = form_slopes(shape, modes, slope, rate - problem.decay, shape.uncertainty)
        return name, shape.uncertainty.error(slopes) / abs(rate or slope * breeding_form(shape, modes))

    def best_absorber(self, budget: float, reaction: Reaction, critical: bool, count: Callable[[], None]) -> Absorber:
        if self.missing:
            raise AccuracyError(self.missing)
        if self.shape.transport.flow:
            raise AccuracyError("the best absorber cannot be certified under a flow; optimise `over` some walls' qa")
        shape, worst = self.shape.with_absorption(math.inf), math.inf
        medium = FiniteElementMedium(shape, self.options).resolving(Demand(reaction))
        for attempt in range(2):
            medium = medium.finer() if attempt else medium
            with within_memory():
                search = needing_ngsolve("results.absorber").best_absorber
                found, size = search(shape, medium.stored.space(), budget, reaction, critical, count)
            errors = tuple(error + medium.noise * size for error in found.errors)
            if (worst := max(errors) / size) <= medium.tolerance:
                return cast(Absorber, found._replace(errors=errors))
        raise AccuracyError(why_missed("its eigenvalue", medium.tolerance, worst))

    def renewal(self, qc: float, starts: Sequence[Start], last: float = 0.0) -> Any:
        raise InputError('the sampler "renewal" needs an interval, an annulus or a shell; use "walk" in this domain')
