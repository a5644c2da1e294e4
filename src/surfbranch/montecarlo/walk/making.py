"""Choosing and building the walk of a shape."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from surfbranch.errors import AccuracyError
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Shape, Start
from surfbranch.montecarlo.lives import sample_lives
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.walk.concentric import make_radial_walk
from surfbranch.montecarlo.walk.layers import STRIDE, Settings

if TYPE_CHECKING:
    from surfbranch.geometry.composite import Composite
    from surfbranch.geometry.mesh import Mesh

# A walk is refused if this many of so many trial lives each take over so many steps, about 50 ms, within the time to
# diffuse across the shape. Steps in the radius alone are this many times as fast.
MOST_FAILURES, TRIALS, MOST_STEPS, CHAIN_SPEED = 4, 16, 3e5, 20


def make_walk(
    shape: Shape,
    qc: float,
    starts: Sequence[Start],
    resolution: float,
    catalytic_layer: float | None = None,
    absorbing_layer: float | None = None,
    last: float = math.inf,
) -> Sampler:
    """The walk with one start per cohort. Particles are counted from the positive D t `resolution` to the `last`.

    The widths are lengths, and `absorbing_layer` also serves reflecting walls. None leaves the choice to the geometry.
    """
    settings = Settings(float(qc), float(resolution), catalytic_layer, absorbing_layer, last=last)
    if not _transports(shape):
        return walk_of(shape, starts, settings)
    sampler = walk_of(shape, [*starts, "catalytic" if shape.catalysed else starts[0]], settings)
    trial = sampler._replace(most_steps=(most := MOST_STEPS * (CHAIN_SPEED if isinstance(shape, Radial) else 1)))
    for cohort in (0, len(starts)):
        lives = sample_lives(trial, TRIALS, "trial", cohort, min(last, (shape.size / math.pi) ** 2))
        if np.isnan(lives.lifetimes).sum() >= MOST_FAILURES:
            raise _too_slow(shape, most)
    return sampler


def _transports(shape: Shape) -> bool:
    """Whether it has a flow, a membrane, a periodic face, or a rate that varies along a wall."""
    if shape.transport.flow or shape.has_membrane:
        return True
    return not isinstance(shape, Radial) and bool(shape.profiles or cast("Composite | Mesh", shape).periods)


def _too_slow(shape: Shape, steps: float) -> AccuracyError:
    flow, general = shape.transport.flow, not isinstance(shape, Radial)
    causes = {
        f"the flow, whose Peclet number is {flow.speed * shape.size if flow else 0:.3g} over the domain's size": flow,
        "a narrow feature of the potential or the diffusivity": shape.landscape,
        "a thin compartment": shape.has_membrane,
        "a large rate on a part of a wall": general and shape.profiles,
        "a short period": general and cast("Composite | Mesh", shape).periods,
    }
    cause = ", or ".join(text for text, present in causes.items() if present)
    return AccuracyError(
        f"a particle of the walk would take over {steps:,.0f} steps, because of {cause}; "
        "simulate a shorter time, or leave out the walk"
    )


def walked(shape: Shape) -> Shape:
    """The shape as the walk sees it. Layers on round walls know nothing of forces."""
    if not (isinstance(shape, Radial) and shape.landscape) or _transports(shape):
        return shape
    from surfbranch.geometry.composite import as_composite

    return as_composite(shape)


def check_steps(shape: Shape, last: float) -> None:
    """Refuse, as `make_walk` would, a landscape that is too narrow for the steps in a composite shape or a mesh."""
    from surfbranch.montecarlo.walk.strides import stride_table

    if not isinstance(shape := walked(shape), Radial) and shape.landscape:
        stride_table(cast("Composite | Mesh", shape), shape.landscape, STRIDE, last)


def walk_of(shape: Shape, starts: Sequence[Start], settings: Settings) -> Sampler:
    # Imported late, because SciPy's graph and spatial modules would slow the start of every radial job.
    if isinstance(shape := walked(shape), Radial):
        if not _transports(shape):
            return make_radial_walk(shape, starts, settings)
        from surfbranch.montecarlo.walk.chain import make_chain_walk

        return make_chain_walk(shape, starts, settings)
    starts = [start if isinstance(start, str) else (*start, 0.0, 0.0)[: shape.dimension] for start in starts]
    if _transports(shape):
        from surfbranch.montecarlo.walk.transport.sampler import make_transport_walk

        return make_transport_walk(cast("Composite | Mesh", shape), starts, settings)
    from surfbranch.montecarlo.walk.general import make_general_walk

    return make_general_walk(cast("Composite | Mesh", shape), starts, settings)
