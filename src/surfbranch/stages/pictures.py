"""What the pictures of a domain show: its walls, a family of particles, and fields on slices."""

from typing import TYPE_CHECKING, cast, get_args

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.shape import Kind, Shape
from surfbranch.geometry.slices import wall_slices
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.stages.refusals import Refusal
from surfbranch.tables.arrays import write_arrays
from surfbranch.tables.files import atomic

if TYPE_CHECKING:
    from surfbranch.geometry.composite import Composite
    from surfbranch.geometry.mesh import Mesh

# The paths of a larger family hide one another.
PARTICLES = 5


def _walls(shape: Shape) -> tuple[dict[str, Array], list[tuple[int, int]]]:
    """The segments of each kind in each plane, and those planes."""
    arrays, slices = {}, wall_slices(shape)
    for count, strokes in enumerate(slices.values()):
        for kind in get_args(Kind):
            segments = [np.stack([line[:-1], line[1:]], axis=1) for effect, line in strokes if effect == kind]
            arrays[f"walls/{count}/{kind}"] = np.concatenate([np.empty((0, 2, 2)), *segments])
    return arrays, list(slices)


def tree(job: Job) -> None:
    from surfbranch.montecarlo.walk.tracing import sample_tree

    physics = Physics(job)
    shape, law = physics.shape, physics.offspring.probabilities
    qc, start = physics.labels["qc"], physics.founders[0].start
    twigs = sample_tree(shape, qc, law, start, job.settings["seed"], PARTICLES)
    arrays, planes = _walls(shape)
    arrays |= {f"paths/{count}": twig.path for count, twig in enumerate(twigs)}
    facts = job.facts(fates=[twig.fate for twig in twigs], planes=planes, dimension=shape.dimension)
    write_arrays(job.outputs[0], arrays, facts)


def fields(job: Job) -> None:
    from surfbranch.domains.maps import Maps

    physics = Physics(job, bulk=True)
    maps = Maps(physics.solver(), physics.founders, job.settings["last"], physics.times)
    with atomic(job.outputs[0]) as temporary:
        maps.export(temporary)
    arrays, planes = _walls(physics.shape)
    if maps.profiles:
        arrays |= {f"values/{count}": maps.on_plane(*plane) for count, plane in enumerate(planes)}
    refused = [
        Refusal(f"the map of {name}", 1, (f"the map of {name}: {reason}",), () if t is None else (t, t))
        for (name, t), reason in maps.refused.items()
    ]
    facts = job.facts(fields=list(maps.profiles), left_out=list(maps.refused), planes=planes, refusals=refused)
    write_arrays(job.outputs[1], arrays | {"bounds": cast("Composite | Mesh", physics.shape).bounds}, facts)
