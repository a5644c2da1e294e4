"""The model of a task, with the arrays that the stages before it computed for its geometry."""

import json
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from surfbranch.errors import AccuracyError, InputError, MemoryShortage
from surfbranch.stages.cache import CachedStore
from surfbranch.stages.job import Job, Task, tasks_of
from surfbranch.tables.chunks import Outcome

# These load SciPy, which a job without tasks does not wait for.
if TYPE_CHECKING:
    from surfbranch.computation import Computation
    from surfbranch.geometry.shape import Shape

# The array in which the job `spectrum` hands on a finished mesh.
MESH = "mesh"


class Geometry(NamedTuple):
    task: Task
    """That of the job `spectrum`."""
    shape: "Shape"
    known: CachedStore


@lru_cache(maxsize=1)
def _geometry(job: Job, key: str, bulk: bool) -> Geometry:
    from surfbranch.geometry.building import restore_shape

    known, given = CachedStore(job.root, key), [one for one in job.given if one.task["geometry"] == key]
    for stored in given:
        known.update(stored.arrays(lambda name: bulk or not name.startswith("bulk/")))
    task = given[0].task if given else next(task for task in tasks_of(job.settings) if task["geometry"] == key)
    files = {task["domain"]["file"]: known.pop(MESH).tobytes()} if MESH in known else job.files
    known.inherited, known.cached = set(known), bool(given)
    return Geometry(task, restore_shape(task["domain"], files), known)


@lru_cache(maxsize=2)
def _computation(job: Job, key: str, bulk: bool, arguments: str, founders: str) -> "Computation":
    """The tasks of one model follow one another, and share its solutions."""
    from surfbranch.computation import Computation
    from surfbranch.geometry.founders import parse_founders
    from surfbranch.specification import Specification

    task, shape, known = _geometry(job, key, bulk)
    model = Specification.from_json(json.loads(arguments), task["domain"], shape)
    computation = Computation(model, known, parse_founders(founders))
    # Refusals must not be stored under the name of a job that was planned with the solver.
    if computation.domain.missing and not task["missing"]:
        raise InputError(computation.domain.missing)
    return computation


class Physics:
    """With `bulk` it also reads the large arrays, which only new starts, densities, maps and images need."""

    def __init__(self, job: Job, task: Task, bulk: bool = False) -> None:
        from surfbranch.geometry.founders import parse_founders

        self.task, founders = task, task.get("founders", "catalytic")
        self.known = _geometry(job, task["geometry"], bulk).known
        self.computation = _computation(job, task["geometry"], bulk, json.dumps(task["model"]), founders)
        self.model, self.domain = self.computation.model, self.computation.domain
        self.founders, self.times = parse_founders(founders), np.array(task.get("times", ()), dtype=float)

    @property
    def labels(self) -> dict[str, Any]:
        return {"start": self.task.get("start"), **self.computation.rates}

    def prepared(self, step: Callable[[], None]) -> Outcome:
        """The arrays that a step adds. If it is refused, the jobs that need the rest refuse their rows, and say why.

        A lack of memory fails the job instead, so that it is tried again with more.
        """
        try:
            step()
        except MemoryShortage:
            raise
        except AccuracyError:
            pass
        added = {name: array for name, array in self.known.items() if name not in self.known.inherited}
        self.known.inherited |= added.keys()
        return Outcome(arrays=added)
