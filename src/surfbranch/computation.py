"""A model with its solver and its samplers."""

import math
from collections.abc import MutableMapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from surfbranch.accuracy.results import solvable
from surfbranch.accuracy.solver import Solver
from surfbranch.arrays import Array
from surfbranch.domains import domain_of
from surfbranch.domains.domain import Domain
from surfbranch.geometry.founders import Founders
from surfbranch.specification import Specification
from surfbranch.theory.problem import Problem
from surfbranch.theory.quantities import Request

if TYPE_CHECKING:
    from surfbranch.montecarlo.simulation import Simulation
    from surfbranch.montecarlo.trees.control import Unsolved


class Computation:
    """Making one computes nothing. `known` holds the arrays of its geometry so far, and receives the new ones.

    A half line has no size of its own. For its pictures and profiles it takes one from the rates and the `founders`.
    """

    def __init__(
        self, model: Specification, known: MutableMapping[str, Array] | None = None, founders: Founders | None = None
    ) -> None:
        shape, self.model = model.shape, model
        if founders is not None:
            shape = shape.sized_for(model.qc or 0.0, model.decay / model.diffusivity, [one.start for one in founders])
        self.domain: Domain = domain_of(shape, model.options, known)

    def sharing(self, model: Specification) -> "Computation":
        """That of a model with the same geometry and options. It builds on all that this one has computed."""
        other = object.__new__(Computation)
        other.model, other.domain = model, self.domain
        return other

    @cached_property
    def solver(self) -> Solver:
        model = self.model
        return Solver(self.domain.medium, model.diffusivity, model.law, model.decay, model.ratio, model.qc)

    @cached_property
    def problem(self) -> Problem | None:
        """None if the domain cannot be solved."""
        return solvable(self.solver)

    @property
    def simulated(self) -> "Problem | Unsolved":
        """An absolute qc can be simulated even where the solver refuses the domain."""
        from surfbranch.montecarlo.trees.control import Unsolved

        if self.model.qc is None or self.problem:
            return self.solver.problem
        return Unsolved(self.model.qc, self.solver.offspring, self.solver.decay)

    @property
    def rates(self) -> dict[str, Any]:
        """The columns that say which model a row belongs to. Without a problem, only the given rate is known."""
        if not (problem := self.problem):
            return self.model.rate
        return {"ratio": problem.ratio if math.isfinite(problem.ratio) else None, "qc": problem.qc}

    def simulation(
        self,
        founders: Founders,
        times: Array,
        request: Request,
        sampler: str,
        seed: int,
        layers: Sequence[float | None] = (),
    ) -> "Simulation":
        """`layers` holds the widths that the walk uses at catalytic walls and at the others."""
        # These load numba.
        from surfbranch.domains.simulating import make_sampler
        from surfbranch.montecarlo.simulation import Simulation

        problem, diffusivity = self.simulated, self.model.diffusivity
        drawn, fates, lives = make_sampler(self.domain, problem.qc, diffusivity, founders, times, sampler, layers)
        return Simulation(drawn, problem, diffusivity, founders, times, request, seed, fates, lives)
