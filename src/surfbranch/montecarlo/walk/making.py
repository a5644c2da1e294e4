"""Choosing and building the walk of a shape."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Shape, Start
from surfbranch.montecarlo.sampler import Sampler
from surfbranch.montecarlo.walk.concentric import make_radial_walk
from surfbranch.montecarlo.walk.layers import Settings

if TYPE_CHECKING:
    from surfbranch.geometry.composite import Composite
    from surfbranch.geometry.mesh import Mesh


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
    return walk_of(shape, starts, Settings(float(qc), float(resolution), catalytic_layer, absorbing_layer, last=last))


def walked(shape: Shape) -> Shape:
    """The shape as the walk sees it. Layers on round walls know nothing of forces."""
    if not (isinstance(shape, Radial) and shape.landscape):
        return shape
    from surfbranch.geometry.composite import as_composite

    return as_composite(shape)


def check_steps(shape: Shape, last: float) -> None:
    """Refuse, as `make_walk` would, a landscape that is too narrow for the steps."""
    from surfbranch.montecarlo.walk.strides import stride_table

    if landscape := (general := cast("Composite | Mesh", walked(shape))).landscape:
        stride_table(general, landscape, Settings(0.0, 0.0).stride, last)


def walk_of(shape: Shape, starts: Sequence[Start], settings: Settings) -> Sampler:
    if isinstance(shape, Radial) and not shape.landscape:
        return make_radial_walk(shape, starts, settings)
    # Imported here, because SciPy's graph and spatial modules would slow the start of every radial job.
    from surfbranch.montecarlo.walk.general import make_general_walk

    shape = walked(shape)
    starts = [start if isinstance(start, str) else (*start, 0.0, 0.0)[: shape.dimension] for start in starts]
    return make_general_walk(cast("Composite | Mesh", shape), starts, settings)
