"""What the pictures of a domain show: its walls, a family of particles, and fields on slices."""

from typing import TYPE_CHECKING, cast

from surfbranch.errors import AccuracyError
from surfbranch.geometry.pictures.slices import wall_segments
from surfbranch.stages.job import Job, Task, for_each_task
from surfbranch.stages.physics import Physics
from surfbranch.tables.chunks import Outcome
from surfbranch.tables.files import atomic
from surfbranch.tables.refusals import Refusal

if TYPE_CHECKING:
    from surfbranch.geometry.composite import Composite
    from surfbranch.geometry.mesh import Mesh

# The paths of a larger family hide one another.
PARTICLES = 5


@for_each_task
def tree(job: Job, task: Task) -> Outcome:
    from surfbranch.montecarlo.walk.tracing import sample_tree

    physics = Physics(job, task)
    shape, law = physics.domain.shape, physics.model.law.probabilities
    qc, start = physics.labels.get("qc", 0.0), physics.founders[0].start
    try:
        lives = sample_tree(shape, qc, law, start, task["seed"], PARTICLES)
    except AccuracyError:
        # The walls are worth showing also where the walk cannot go.
        lives = []
    arrays, planes = wall_segments(shape)
    arrays |= {f"paths/{count}": life.path for count, life in enumerate(lives)}
    facts = {"planes": planes, "dimension": shape.dimension, "open": not shape.bounded}
    return Outcome(arrays=arrays, facts=facts | {"fates": [life.fate for life in lives]})


@for_each_task
def fields(job: Job, task: Task) -> Outcome:
    from surfbranch.domains.maps import Maps

    physics = Physics(job, task, bulk=True)
    maps = Maps(physics.computation.solver, physics.founders, task["last"], physics.times)
    with atomic(job.outputs[0]) as temporary:
        maps.export(temporary)
    arrays, planes = wall_segments(physics.domain.shape)
    if maps.profiles:
        arrays |= {f"values/{count}": maps.on_plane(*plane) for count, plane in enumerate(planes)}
    refused = [
        Refusal(f"the map of {name}", 1, (f"the map of {name}: {reason}",), () if t is None else (t, t))
        for (name, t), reason in maps.refused.items()
    ]
    facts = {"fields": list(maps.profiles), "left_out": list(maps.refused), "planes": planes, "refusals": refused}
    return Outcome(arrays=arrays | {"bounds": cast("Composite | Mesh", physics.domain.shape).bounds}, facts=facts)
