"""The pixels of an image that are the domain, and their division into the classes that interfaces part."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from surfbranch.arrays import Array
from surfbranch.formula import Formula
from surfbranch.geometry.cells.tessellation import components
from surfbranch.geometry.distances import COINCIDENCE
from surfbranch.geometry.files.formats.labels import Labels
from surfbranch.geometry.files.meshing.smoothing import without_pinches
from surfbranch.geometry.files.selection import (
    Choice,
    Disconnected,
    Key,
    Piece,
    Region,
    find_groups,
    matching,
    pieces_error,
    unknown_inside,
)
from surfbranch.geometry.walls import Condition

EDGES = "x-", "x+", "y-", "y+", "z-", "z+"
# An image is continued this many pixels beyond its edges, so that a wall which they cut is not bent there.
MARGIN = 6
# Opposite edges do not match if they differ this many times as much as any two slices, and by so many pixels more.
SEAM, FEW = 1.5, 4


class Layout(NamedTuple):
    """What of a study's walls and formulas decides how its image is meshed."""

    apart: tuple[tuple[Key, str], ...] = ()
    """The labels that interfaces surround. If that is for a formula, each has its key."""
    all_apart: bool = False
    walls: tuple[tuple[Key | Formula | None, bool], ...] = ()
    """If any wall is periodic: each one's key or `where`, or None for the rest, and whether it is."""


def layout_of(choices: Sequence[Choice], rest: Condition | None, names: Mapping[str, str]) -> Layout:
    membranes = [choice for choice in choices if choice.is_membrane]
    apart = (*((choice.key, "") for choice in membranes if not choice.where), *names.items())
    walls = [(one.where or one.key, one.condition.kind == "periodic") for one in choices if not one.is_membrane]
    periodic = (*walls, (None, bool(rest and rest.kind == "periodic")))
    return Layout(apart, any(choice.where for choice in membranes), periodic * any(own for _, own in periodic))


def chosen_pixels(labels: Labels, region: Region) -> Array:
    chosen = [group.number or 0 for key in region.keys for group in find_groups(key, labels.groups, "region", "labels")]
    return np.isin(labels.values, chosen) if chosen else np.ones(labels.values.shape, dtype=bool)


def periodic_axes(mask: Array, layout: Layout, pixel: Array) -> Array:
    """For each axis, whether a periodic wall takes any of its edges."""
    periodic = np.zeros(mask.ndim, dtype=bool)
    for name, (axis, end) in zip(EDGES, product(range(mask.ndim), (0, 1)), strict=False) if layout.walls else ():
        centres = np.insert(np.argwhere(mask.take(-end, axis)) + 0.5, axis, end * mask.shape[axis], axis=1) * pixel
        free, slack = np.ones(len(centres), dtype=bool), COINCIDENCE * (pixel * mask.shape).max()
        for wall, joins in layout.walls:
            own = wall(centres, slack) == 1 if isinstance(wall, Formula) else wall is None or str(wall).lower() == name
            periodic[axis] |= joins and (free & own).any()
            free &= ~np.asarray(own)
    return periodic


def seam_warnings(values: Array, periodic: Array) -> Iterator[str]:
    for axis in np.flatnonzero(periodic):
        slices = np.moveaxis(values, axis, 0)
        seam, *others = (slices != np.roll(slices, 1, axis=0)).reshape(len(slices), -1).sum(axis=1)
        usual = max(others, default=0)
        if seam > SEAM * usual + FEW:
            yield (
                f"The periodic faces {EDGES[2 * axis]} and {EDGES[2 * axis + 1]} differ in {seam / slices[0].size:.0%} "
                f"of their pixels, and neighbouring slices in at most {usual / slices[0].size:.0%}. The image is "
                "repeated as it is, so a pore that meets another label there ends at that label's wall. For a piece "
                "of a medium, mirror the image, or let these faces reflect."
            )


def wrapped(array: Array, periodic: Array, before: int, after: int) -> Array:
    return np.pad(array, periodic[:, None] * [before, after], "wrap") if periodic.any() else array


def unpinched(mask: Array, periodic: Array) -> Array:
    """`without_pinches`, also across periodic faces."""
    if not periodic.any():
        return without_pinches(mask)
    while True:
        lost = np.argwhere((padded := wrapped(mask, periodic, 0, 1)) & ~without_pinches(padded))
        if not len(lost):
            return mask
        mask = mask.copy()
        mask[tuple((lost % mask.shape).T)] = False


def _pieces(mask: Array, periodic: Array) -> tuple[Array, int]:
    """As `ndimage.label`, and joined across periodic faces."""
    pieces, count = ndimage.label(mask)
    if not periodic.any():
        return pieces, count
    pairs = np.hstack([np.moveaxis(pieces, axis, 0)[[0, -1]].reshape(2, -1) for axis in np.flatnonzero(periodic)])
    joined = components(count + 1, *pairs[:, pairs.all(axis=0)]).astype(pieces.dtype)
    return joined[pieces], int(joined.max())


def one_piece(mask: Array, region: Region, pixel: Array, periodic: Array, place: str) -> tuple[Array, Array, int]:
    """The chosen pixels within a box, that box's first pixel, and how many pixels were left out at pinches."""
    left_out = 0
    origin = np.zeros(mask.ndim, dtype=int)
    for pinched in (True, False):
        pieces, count = _pieces(mask, periodic)
        sizes, boxes = np.bincount(pieces.ravel())[1:], ndimage.find_objects(pieces)
        number = sizes.argmax()
        if pinched and region.at:
            index = np.floor(region.point(mask.ndim) / pixel).astype(int)
            if not ((index >= 0) & (index < mask.shape)).all() or (number := pieces[tuple(index)] - 1) < 0:
                raise region.missed()
        elif pinched and count > 1:
            listed = []
            for n in np.argsort(-sizes, kind="stable")[: Disconnected.LISTED]:
                inner = ndimage.distance_transform_cdt(np.pad(pieces[boxes[n]] == n + 1, 1))
                deepest = np.add(np.unravel_index(inner.argmax(), inner.shape), [s.start for s in boxes[n]]) - 0.5
                listed.append(Piece(sizes[n] * pixel.prod(), deepest * pixel))
            raise pieces_error(place, count, listed, region)
        box = _box(boxes[number], 0, mask.shape, periodic)
        origin += [part.start for part in box]
        mask = pieces[box] == number + 1
        left_out += int(sizes[number]) * (1 if pinched else -1)
        if pinched:
            mask = unpinched(mask, periodic)
    return mask, origin, left_out


def _box(parts: Sequence[slice], margin: int, shape: Sequence[int], periodic: Array) -> tuple[slice, ...]:
    return tuple(
        slice(0, size) if whole else slice(max(part.start - margin, 0), min(part.stop + margin, size))
        for part, size, whole in zip(parts, shape, periodic, strict=True)
    )


def classes_of(labels: Labels, mask: Array, origin: Array, layout: Layout) -> tuple[Array, list[list[int]]]:
    """For each pixel of the image its class from 1 on, or 0 outside the domain; and the labels of each class.

    The classes are in the order of the sizes of their boxes, so that one which lies in another comes first.
    """
    box = tuple(slice(first, first + length) for first, length in zip(origin, mask.shape, strict=True))
    numbers, which = np.unique(labels.values[box][mask], return_inverse=True)
    kept = [group for group in labels.groups if group.number in numbers]
    for key, place in layout.apart:
        if place and not matching(key, kept):
            raise unknown_inside(place, str(key), kept)
    named = [group.number or 0 for key, _ in layout.apart for group in matching(key, kept)]
    apart = np.isin(numbers, named) | layout.all_apart
    own = np.unique(apart * np.arange(1, 1 + len(numbers)), return_inverse=True)[1]
    classes = np.zeros(labels.values.shape, dtype=np.min_scalar_type(len(numbers)))
    classes[box][mask] = 1 + own[which]
    order = np.argsort([classes[part].size for part in ndimage.find_objects(classes)], kind="stable")
    classes[box][mask] = 1 + np.argsort(order)[own[which]]
    return classes, [numbers[own == n].tolist() for n in order]


def continued(classes: Array, pixel: Array, periodic: Array) -> Iterator[tuple[Array, Array]]:
    """For each class but the last, a mask and its first pixel. It parts that class from the later ones.

    All other pixels go to the nearest of those, so that the wall of the mask passes straight through other walls.
    """
    for number, parts in enumerate(ndimage.find_objects(classes)[:-1], 1):
        own = wrapped(classes[box := _box(parts, MARGIN, classes.shape, periodic)], periodic, MARGIN, MARGIN)
        nearest = ndimage.distance_transform_edt(own < number, pixel, return_distances=False, return_indices=True)
        mask = (own[tuple(nearest)] == number)[
            tuple(slice(MARGIN, -MARGIN) if one else slice(None) for one in periodic)
        ]
        yield unpinched(mask, periodic), np.array([part.start for part in box])
