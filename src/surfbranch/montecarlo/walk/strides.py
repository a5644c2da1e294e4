"""How long a step may be under forces and flows: a table over the shape, from the lengths on which they change."""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from scipy.ndimage import minimum_filter

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.general import General
from surfbranch.geometry.landscape import Landscape
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.sampling import Cover, Extent, cover, lattice, place_text
from surfbranch.geometry.transport import Flow
from surfbranch.jit import inlined
from surfbranch.montecarlo.walk.layers import Settings
from surfbranch.montecarlo.walk.vectors import Vector, in_space

if TYPE_CHECKING:
    from surfbranch.geometry.mesh import Mesh

# The table's cells along each axis, by dimension. Each has several of the shape's samples. Narrow features get more.
CELLS, FINE_CELLS = {2: 64, 3: 16}, {2: 512, 3: 64}
# A box has few samples, so its bounds are strict. What they may leave hidden, in kT, and the boxes cut in a round.
NARROW, HIDDEN, MOST_BOXES = 4.0, 1e-2, 20_000
# The spacing of finite differences: over the size of the shape, or if that is less, over the size of a point's box.
PROBE, BOX_PROBE = 1e-4, 1e-2
# A feature that is narrower than the cells may cost a particle this many steps, about 30 ms, to cross the shape.
MOST_STEPS = 3e5
# The length on which a flow changes, over sqrt(D k / |grad v|). It is at most the second share of the shape's size.
SHEAR, LONGEST_SHEAR = 2.0, 0.5


class Strides(NamedTuple):
    """The longest step in the cells of a grid, which has this lowest corner and these densities."""

    table: Array
    low: Array
    cells_per_length: Array


def _lengths(landscape: Landscape, points: Array, spacings: Array) -> Array:
    """Those on which the landscape changes, by its slopes and its bends."""
    axes = np.eye(points.shape[1])

    def at(offset: Array) -> Array:
        log_k = np.log(landscape.factor(moved := points + spacings[:, None] * offset))
        return np.array([log_k, log_k - landscape.potential(moved)])

    with np.errstate(all="ignore"):
        slopes = sum(np.nansum((at(a) - at(-a)) ** 2, 0) for a in axes)
        bends = sum(np.nansum((at(a + b) - at(a - b) - at(b - a) + at(-a - b)) ** 2, 0) for a in axes for b in axes)
        return np.asarray(2 * spacings * (slopes + np.sqrt(bends)) ** -0.5)


def _shear_lengths(shears: Array, size: float) -> Array:
    return SHEAR / np.sqrt(np.maximum(shears, (SHEAR / (LONGEST_SHEAR * size)) ** 2))


def _too_narrow(shape: General | Radial, point: Array) -> AccuracyError:
    formulas = (
        "the potential, the diffusivity or the flow" if shape.transport.flow else "the potential or the diffusivity"
    )
    return AccuracyError(
        f"{formulas} has a feature near {place_text(point, shape.size)} that is too narrow for the walk's steps; "
        "widen it, or leave out the walk"
    )


def _formulas(shape: General | Radial, compartment: int) -> tuple[Landscape | None, Flow | None]:
    landscape, flow = shape.landscape, shape.transport.flow
    return landscape and landscape.within(compartment), flow.within(compartment) if flow and not flow.field else None


def _hidden(landscape: Landscape | None, flow: Flow | None, low: Array, high: Array) -> Array:
    """What a flow hides counts by its Peclet number across the box."""
    amounts = landscape.hidden(low, high, NARROW) if landscape else np.zeros(len(low))
    if flow:
        return amounts + flow.hidden(low, high, NARROW) * (high - low).max() / (landscape.slowest if landscape else 1)
    return amounts


def narrow_features(shape: General | Radial, compartment: int, extent: Extent, counts: Array) -> Cover:
    more = cover(partial(_hidden, *_formulas(shape, compartment)), extent, counts, HIDDEN, MOST_BOXES)
    for point in more.crowded:
        raise _too_narrow(shape, point)
    return more


def changing_lengths(shape: General | Radial, compartment: int, even: Array, more: Cover) -> Array:
    """Those on which the formulas of a compartment change: at some points, and then at those of a cover."""
    (landscape, flow), points = _formulas(shape, compartment), np.vstack([even, more.points])
    spacings = np.minimum(PROBE * shape.size, np.append(np.full(len(even), np.inf), BOX_PROBE * more.sizes))
    lengths = _lengths(landscape, points, spacings) if landscape else np.full(len(points), np.inf)
    if flow:
        offsets = np.eye(points.shape[1])[:, None] * spacings[:, None]
        changes = np.sqrt(sum(np.nansum((flow(points + a) - flow(points - a)) ** 2, 1) for a in offsets))
        shears = changes / (2 * spacings * (landscape.factor(points) if landscape else 1))
        return np.minimum(lengths, _shear_lengths(shears, shape.size))
    return lengths


def _field_lengths(shape: "Mesh", samples: Array) -> tuple[Array, Array]:
    """Points in and all over the cells, and the lengths on which the mesh's flow changes there."""
    (nodes, cells, _), vectors, d = shape.tessellation, cast(Array, shape.cell_velocities), shape.dimension
    corners, sums = cells[:, : d + 1], np.zeros_like(nodes)
    # Data on the cells change only from one to the next, which their means at the nodes show.
    np.add.at(sums, corners, vectors[:, : d + 1])
    means = sums[corners] / np.bincount(corners.ravel())[corners, None]
    inverse = np.linalg.inv(simplices.jacobian(nodes[corners], np.eye(d + 1)[0]))
    slopes = (simplices.jacobian(one, at) @ inverse for one in (means, vectors) for at in np.eye(d + 1))
    shears = np.max([np.linalg.norm(slope, axis=(1, 2)) for slope in slopes], axis=0)
    centres = nodes[corners].mean(axis=1)
    if shape.landscape:
        shears /= shape.landscape.factors(centres, shape.cell_compartments)
    lengths = _shear_lengths(shears, shape.size)
    return np.vstack([centres, samples]), np.append(lengths, lengths[shape.find(samples)[0]])


def stride_table(shape: General, landscape: Landscape | None, stride: float, last: float) -> Array:
    """For the cells of a grid over the bounding box. `last` is the latest D t to which a particle is followed."""
    extents, (low, high), dimension = shape.extents(), shape.bounds, shape.dimension
    coarse, fine = (np.ceil(cells[dimension] * (high - low) / shape.size).astype(int) for cells in (CELLS, FINE_CELLS))
    covers = [narrow_features(shape, n, extent, coarse) for n, extent in enumerate(extents)]
    counts, evens = coarse, [extent.samples for extent in extents]
    if narrow := any(len(more.points) for more in covers):
        even = low + (high - low) * (lattice(fine) + np.random.default_rng(0).random((fine.prod(), dimension))) / fine
        counts, evens = fine, [np.vstack([extent.samples, even[extent.near(even, 0.0)]]) for extent in extents]
    parts = [
        (np.vstack([even, more.points]), changing_lengths(shape, n, even, more))
        for n, (even, more) in enumerate(zip(evens, covers, strict=True))
    ]
    if shape.transport.flow and shape.transport.flow.field:
        parts.append(_field_lengths(cast("Mesh", shape), np.vstack(evens)))
    points, lengths = map(np.concatenate, zip(*parts, strict=True))
    sides, strides = (high - low) / counts, np.full(counts, shape.size)

    def cells(points: Array) -> tuple[Array, ...]:
        return tuple(((points - low) / sides).astype(int).clip(0, counts - 1).T)

    np.minimum.at(strides, cells(points), stride * lengths)
    # No step reaches into a cell that needs shorter ones.
    periods = ["wrap" if axis in shape.periods else "nearest" for axis in range(dimension)]
    strides = minimum_filter(strides, 3, mode=periods)
    for reach in 2 ** np.arange(int(counts.max()).bit_length()):
        strides = np.minimum(strides, minimum_filter(strides, 2 * reach + 1, mode=periods) + reach * sides.min() / 2)
    if landscape and narrow and lengths.min() < sides.max():
        even, owners = np.vstack(evens), np.repeat(np.arange(len(evens)), list(map(len, evens)))
        rates = 2 * dimension * landscape.factors(even, owners) / strides[cells(even)] ** 2
        rate = np.average(rates, weights=landscape.weight(even, owners))
        if rate * min(last, (shape.size / math.pi) ** 2) > MOST_STEPS:
            raise _too_narrow(shape, points[lengths.argmin()])
    # Single precision, so that last bits, which may differ between machines, do not change the trees.
    return np.asarray((strides / shape.size).astype(np.float32).astype(float) * shape.size)


def make_strides(shape: General, settings: Settings) -> Strides:
    table, (low, high) = np.full([1] * shape.dimension, shape.size), shape.bounds
    if shape.landscape or shape.transport.flow:
        table = stride_table(shape, shape.landscape, settings.stride, settings.last)
    cells = table.reshape(*table.shape, *[1] * (3 - shape.dimension))
    return Strides(cells, in_space(low), in_space(table.shape / (high - low)))


@inlined
def _cell(strides: Strides, x: Vector, axis: int) -> int:
    cell = int((x[axis] - strides.low[axis]) * strides.cells_per_length[axis])
    return min(max(cell, 0), strides.table.shape[axis] - 1)


@inlined
def longest_step(strides: Strides | None, x: Vector) -> float:
    if strides is None:
        return math.inf
    return strides.table[_cell(strides, x, 0), _cell(strides, x, 1), _cell(strides, x, 2)]
