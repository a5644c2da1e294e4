"""What the pictures of a domain show: its walls, a family of particles, and fields on slices."""

from contextlib import suppress
from typing import Any, get_args

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.shape import Kind, Shape
from surfbranch.stages.job import Job
from surfbranch.stages.physics import Physics
from surfbranch.tables.arrays import write_arrays
from surfbranch.tables.files import atomic
from surfbranch.theory.medium import Span

# The paths of a larger family hide one another.
PARTICLES = 5
# By dimension: the pairs of axes that span each slice, and its pixels along the domain's longest side.
PLANES = {2: [(0, 1)], 3: [(0, 1), (0, 2), (1, 2)]}
PIXELS = {2: 280, 3: 140}
# Unless the study names times, the density is shown at these multiples of the mixing time.
DENSITY_TIMES = (0.1, 1.0), (0.5, 2.0)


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
    ticks = [np.linspace(bounds[0, axis], bounds[1, axis], 2 * counts[axis] + 1)[1::2] for axis in (across, up)]
    points = np.tile(bounds.mean(axis=0), (counts[up], counts[across], 1))
    points[..., across], points[..., up] = np.meshgrid(*ticks)
    return points


def _densities(physics: Physics, times: Array) -> dict[tuple[str, float | None], Any]:
    from surfbranch.fem.fields import FullProfile

    medium: Any = physics.problem.medium
    totals: Any = 0
    for cohort in physics.founders:
        profiles = medium.density_profiles(physics.problem.reaction, cohort.start, physics.diffusivity * times)
        totals += cohort.number * np.array([profile.values for profile in profiles])
    return {("density", time): FullProfile(total) for time, total in zip(times.tolist(), totals, strict=True)}


def _default_densities(physics: Physics) -> dict[tuple[str, float | None], Any]:
    """At the first pair of times that the mesh can show. Times that nobody asked for must not fail a study."""
    unit = physics.problem.medium.mixing_time / physics.diffusivity
    for multiples in DENSITY_TIMES:
        with suppress(AccuracyError):
            return _densities(physics, np.array([float(f"{unit * multiple:.1g}") for multiple in multiples]))
    return {}


def fields(job: Job) -> None:
    """For a domain that is solved by finite elements. Only its finer discretisation is used, so no error is known."""
    from surfbranch.theory.fields import Fields

    physics, last = Physics(job, bulk=True), job.settings["last"]
    problem, end = physics.problem, physics.diffusivity * last
    medium: Any = problem.medium
    survival: Any = Fields(problem, Span(end, end)).survival
    profiles = {("mode", None): problem.mode.profile, ("survival", last): survival.snapshot(end)}
    profiles |= _densities(physics, physics.times) if len(physics.times) else _default_densities(physics)
    with atomic(job.outputs[0]) as temporary:
        medium.export(temporary, {f"{name} t={t!r}" if t else name: each for (name, t), each in profiles.items()})
    bounds, planes = medium.shape.bounds, PLANES[physics.shape.dimension]
    arrays = _walls(physics.shape) | {"bounds": bounds}
    for count, plane in enumerate(planes):
        sampler = medium.sampler(_slice(bounds, *plane))
        arrays[f"values/{count}"] = np.stack([sampler(profile) for profile in profiles.values()], axis=-1)
    write_arrays(job.outputs[1], arrays, job.facts(fields=list(profiles), planes=planes))
