"""The objects of the core, made from a job's settings and from the arrays of the stages before it."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from surfbranch.domains import domain_of
from surfbranch.domains.domain import Domain
from surfbranch.errors import AccuracyError, InputError, MemoryShortage
from surfbranch.geometry.building import restore_shape
from surfbranch.geometry.founders import parse_founders
from surfbranch.stages.job import Job
from surfbranch.stages.store import JobStore
from surfbranch.tables.arrays import write_arrays
from surfbranch.tables.layout import rates
from surfbranch.theory.medium import Options
from surfbranch.theory.offspring import OffspringLaw
from surfbranch.theory.problem import Problem, nominal_problem

if TYPE_CHECKING:
    from surfbranch.theory.solver import Solver


class Physics:
    """With `bulk` it also reads the large arrays, which only new starts, densities, maps and images need."""

    def __init__(self, job: Job, bulk: bool = False) -> None:
        self.job, self.settings = job, job.settings
        self.known = JobStore(job, bulk)
        self.shape = restore_shape(self.settings["domain"], job.root)
        if "formulas" in self.settings:
            self.shape = self.shape.with_landscape(*self.settings["formulas"])
        self.diffusivity: float = self.settings.get("diffusivity", 1.0)
        self.times = np.array(self.settings.get("times", ()), dtype=float)
        self.founders = parse_founders(self.settings.get("start", "catalytic"))
        qc, decay = self.settings.get("qc", 0.0), self.settings.get("decay", 0.0) / self.diffusivity
        self.shape = self.shape.sized_for(qc, decay, [cohort.start for cohort in self.founders])
        self.offspring = OffspringLaw(dict(self.settings.get("offspring", [(2, 1.0)])))
        self.domain = self.domain_with(Options(self.settings.get("tolerance")))

    def domain_with(self, options: Options) -> Domain:
        domain = domain_of(self.shape, options, self.known)
        # Refusals must not be stored under the name of a job that was planned with the solver.
        if domain.missing and "missing" not in self.settings:
            raise InputError(domain.missing)
        return domain

    @cached_property
    def problem(self) -> Problem:
        decay = self.settings["decay"] / self.diffusivity
        rate = self.settings.get("ratio"), self.settings.get("qc")
        return nominal_problem(self.domain.medium, self.offspring, decay, *rate)

    @cached_property
    def solvable(self) -> Problem | None:
        """The problem, or None if the domain cannot be solved and the model has an absolute qc to go on with."""
        try:
            return self.problem
        except AccuracyError:
            if "qc" not in self.settings:
                raise
            return None

    def solver(self, domain: Domain | None = None) -> "Solver":
        from surfbranch.theory.solver import Solver

        model = self.diffusivity, self.offspring, self.settings["decay"]
        return Solver((domain or self.domain).medium, *model, self.settings.get("ratio"), self.settings.get("qc"))

    @property
    def labels(self) -> dict[str, Any]:
        return {"start": self.settings.get("start"), **rates(self.solvable, qc=self.settings.get("qc"))}

    def prepare(self, step: Callable[[], None]) -> None:
        """Hand on what a step leaves. If it is refused, the jobs that need the rest refuse their rows, and say why.

        A lack of memory fails the job instead, so that it is tried again with more.
        """
        try:
            step()
        except MemoryShortage:
            raise
        except AccuracyError:
            pass
        self.hand_on()

    def hand_on(self) -> None:
        """Write the arrays that this job added."""
        added = {name: array for name, array in self.known.items() if name not in self.known.inherited}
        write_arrays(self.job.outputs[-1], added, self.job.facts())
