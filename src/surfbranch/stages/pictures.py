"""What the pictures of a domain show: its walls, a family of particles, and fields on slices."""

from typing import Any, get_args

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.shape import Kind, Shape
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.tables.arrays import write_arrays
from surfbranch.tables.files import atomic

# The paths of a larger family hide one another.
PARTICLES = 5
# By dimension: the pairs of axes that span each slice, and its pixels along the domain's longest side.
PLANES = {2: [(0, 1)], 3: [(0, 1), (0, 2), (1, 2)]}
PIXELS = {2: 280, 3: 140}
# Unless the study names times, the density is shown at these multiples of the mixing time.
DENSITY_TIMES = np.array([0.1, 1.0])


def _walls(shape: Shape) -> dict[str, Array]:
    segments = {kind: [np.empty((0, 2, 2))] for kind in get_args(Kind)}
    for kind, points in shape.strokes():
        segments[kind].append(np.stack([points[:-1], points[1:]], axis=1))
    return {f"walls/{kind}": np.concatenate(pieces) for kind, pieces in segments.items()}


def tree(job: Job) -> None:
    from surfbranch.montecarlo.walk.tracing import sample_tree

    physics = Physics(job)
    shape, law = physics.shape, physics.offspring.probabilities
    twigs = sample_tree(shape, physics.problem.qc, law, physics.founders[0].start, job.settings["seed"], PARTICLES)
    paths = {f"paths/{count}": twig.path for count, twig in enumerate(twigs)}
    facts = job.facts(fates=[twig.fate for twig in twigs], dimension=shape.dimension)
    write_arrays(job.outputs[0], _walls(shape) | paths, facts)


def _slice(bounds: Array, across: int, up: int) -> Array:
    """The centres of the pixels of a plane through the middle of the bounding box, in rows from the bottom."""
    sides = np.ptp(bounds, axis=0)
    counts = np.maximum(PIXELS[len(sides)] * sides / sides.max(), 16).astype(int)
    ticks = [np.linspace(*bounds[:, axis], 2 * counts[axis] + 1)[1::2] for axis in (across, up)]
    points = np.tile(bounds.mean(axis=0), (counts[up], counts[across], 1))
    points[..., across], points[..., up] = np.meshgrid(*ticks)
    return points


def fields(job: Job) -> None:
    """For a domain that is solved by finite elements. Only its finer discretisation is used, so no error is known."""
    from surfbranch.fem.fields import FullProfile
    from surfbranch.theory.fields import Fields
    from surfbranch.theory.medium import Span

    physics, last = Physics(job, bulk=True), job.settings["last"]
    problem, diffusivity = physics.problem, physics.diffusivity
    medium: Any = problem.medium
    times = physics.times.tolist() or [float(f"{t:.1g}") for t in DENSITY_TIMES * medium.mixing_time / diffusivity]
    survival: Any = Fields(problem, Span(diffusivity * last, diffusivity * last)).survival
    profiles = {("mode", None): problem.mode.profile, ("survival", last): survival.snapshot(diffusivity * last)}
    totals = sum(
        cohort.number * np.array(medium.density_profiles(problem.reaction, cohort.start, diffusivity * np.array(times)))
        for cohort in physics.founders
    )
    profiles |= {("density", time): FullProfile(total[0]) for time, total in zip(times, np.array(totals), strict=True)}
    with atomic(job.outputs[0]) as temporary:
        medium.export(temporary, {f"{name} t={t!r}" if t else name: each for (name, t), each in profiles.items()})
    bounds, planes = medium.shape.bounds, PLANES[physics.shape.dimension]
    arrays = _walls(physics.shape) | {"bounds": bounds}
    for count, plane in enumerate(planes):
        sampler = medium.sampler(_slice(bounds, *plane))
        arrays[f"values/{count}"] = np.stack([sampler(profile) for profile in profiles.values()], axis=-1)
    write_arrays(job.outputs[1], arrays, job.facts(fields=list(profiles), planes=planes))
