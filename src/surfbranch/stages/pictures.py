"""What the pictures of a domain show: its walls, a family of particles, and fields on slices."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, get_args

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.shape import Kind, Stroke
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
# These take a pixel down to a small fraction of the distance within which a point is on a wall.
BISECTIONS = 28
# Unless the study names times, the density is shown at these multiples of the mixing time.
DENSITY_TIMES = (0.1, 1.0), (0.5, 2.0)


def _slice(bounds: Array, across: int, up: int, border: int = 0) -> Array:
    """The centres of the pixels of a plane through the middle of the bounding box, in rows from the bottom."""
    sides = np.ptp(bounds, axis=0)
    counts = np.maximum(PIXELS[len(sides)] * sides / sides.max(), 16).astype(int)
    x, y = np.meshgrid(*((np.arange(-border, counts[axis] + border) + 0.5) / counts[axis] for axis in (across, up)))
    fractions = np.full((*x.shape, len(sides)), 0.5)
    fractions[..., across], fractions[..., up] = x, y
    return bounds[0] + sides * fractions


def _traced(shape: Any, across: int, up: int) -> Iterator[Stroke]:
    """The walls in a slice, by marching squares. Crossings are moved onto the wall, so that it tells its kind."""
    grid = _slice(shape.bounds, across, up, border=1)
    inside = shape.contains(grid.reshape(-1, 3)).reshape(grid.shape[:2])
    points, within = (np.stack([a[:-1, :-1], a[:-1, 1:], a[1:, 1:], a[1:, :-1]], axis=2) for a in (grid, inside))
    crossed = within != np.roll(within, -1, axis=2)
    first, second, leaving = points[crossed], np.roll(points, -1, axis=2)[crossed], within[crossed, None]
    inner, outer = np.where(leaving, first, second), np.where(leaving, second, first)
    inward = (inner - outer) / np.linalg.norm(inner - outer, axis=1, keepdims=True)
    for _ in range(BISECTIONS):
        middle = (inner + outer) / 2
        kept = shape.contains(middle)[:, None]
        inner, outer = np.where(kept, middle, inner), np.where(kept, outer, middle)
    for ends, back in zip(inner.reshape(-1, 2, 3), shape.reach * inward.reshape(-1, 2, 3), strict=True):
        # Bisection stops at the outer edge of the wall's reach, where rounding decides what a point touches.
        touched = (wall for share in (1, 0.5, 0.1) for end in ends + share * back for wall in shape.conditions_at(end))
        for condition in islice(touched, 1):
            yield Stroke(condition.effect, ends[:, [across, up]])


def _walls(physics: Physics) -> tuple[dict[str, Array], list[tuple[int, int]]]:
    """The segments of each kind in each plane, and those planes. One shows all there is to a radial shape."""
    arrays: dict[str, Array] = {}
    shape = physics.shape
    planes = PLANES[2 if len(physics.domain.profile_radii()) else shape.dimension]
    for count, plane in enumerate(planes):
        segments = {kind: [np.empty((0, 2, 2))] for kind in get_args(Kind)}
        for kind, points in _traced(shape, *plane) if count else shape.strokes():
            segments[kind].append(np.stack([points[:-1], points[1:]], axis=1))
        arrays |= {f"walls/{count}/{kind}": np.concatenate(pieces) for kind, pieces in segments.items()}
    return arrays, planes


def tree(job: Job) -> None:
    from surfbranch.montecarlo.walk.tracing import sample_tree

    physics = Physics(job)
    shape, law = physics.shape, physics.offspring.probabilities
    twigs = sample_tree(shape, physics.problem.qc, law, physics.founders[0].start, job.settings["seed"], PARTICLES)
    arrays, planes = _walls(physics)
    arrays |= {f"paths/{count}": twig.path for count, twig in enumerate(twigs)}
    facts = job.facts(fates=[twig.fate for twig in twigs], planes=planes, dimension=shape.dimension)
    write_arrays(job.outputs[0], arrays, facts)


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
    arrays, planes = _walls(physics)
    arrays["bounds"] = bounds = medium.shape.bounds
    for count, plane in enumerate(planes):
        sampler = medium.sampler(_slice(bounds, *plane))
        arrays[f"values/{count}"] = np.stack([sampler(profile) for profile in profiles.values()], axis=-1)
    write_arrays(job.outputs[1], arrays, job.facts(fields=list(profiles), planes=planes))
