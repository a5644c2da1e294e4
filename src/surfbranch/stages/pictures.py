"""What the pictures of a domain show: its walls, a family of particles, and fields on slices."""

from typing import TYPE_CHECKING, cast

from surfbranch.geometry.pictures.slices import wall_segments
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


def tree(job: Job) -> None:
    from surfbranch.montecarlo.walk.tracing import sample_tree

    physics = Physics(job)
    shape, law = physics.shape, physics.offspring.probabilities
    qc, start = physics.labels["qc"], physics.founders[0].start
    twigs = sample_tree(shape, qc, law, start, job.settings["seed"], PARTICLES)
    arrays, planes = wall_segments(shape)
    arrays |= {f"paths/{count}": twig.path for count, twig in enumerate(twigs)}
    facts = job.facts(
        fates=[twig.fate for twig in twigs], planes=planes, dimension=shape.dimension, open=not shape.bounded
    )
    write_arrays(job.outputs[0], arrays, facts)


def fields(job: Job) -> None:
    from surfbranch.domains.maps import Maps

    physics = Physics(job, bulk=True)
    maps = Maps(physics.solver(), physics.founders, job.settings["last"], physics.times)
    with atomic(job.outputs[0]) as temporary:
        maps.export(temporary)
    arrays, planes = wall_segments(physics.shape)
    if maps.profiles:
        arrays |= {f"values/{count}": maps.on_plane(*plane) for count, plane in enumerate(planes)}
    refused = [
        Refusal(f"the map of {name}", 1, (f"the map of {name}: {reason}",), () if t is None else (t, t))
        for (name, t), reason in maps.refused.items()
    ]
    facts = job.facts(fields=list(maps.profiles), left_out=list(maps.refused), planes=planes, refusals=refused)
    write_arrays(job.outputs[1], arrays | {"bounds": cast("Composite | Mesh", physics.shape).bounds}, facts)
