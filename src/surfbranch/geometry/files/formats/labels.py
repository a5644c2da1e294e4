"""The labels of an image or a stack of images."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import Group
from surfbranch.geometry.files.formats.png import read_png
from surfbranch.geometry.files.formats.raster import Calibration, Raster
from surfbranch.geometry.files.formats.tiff import read_tiff

READERS = {b"\x89PNG": read_png} | dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), read_tiff)
# The label of the pixels that are wholly transparent is beyond all others, and at least this.
TRANSPARENT = 2**24
# Axes that are no direction in space. Those that a file leaves unnamed are taken for z.
OTHER_AXES = {
    "T": "frames in time",
    "C": "channels",
    "R": "positions or series",
    "U": "pages that belie its description",
}
UNNAMED = "IQ"
# The orientations in which the stored rows, and the columns, run backwards. From the last on, the two change places.
BACKWARDS, TRANSPOSED = {"Y": (3, 4, 6, 7), "X": (2, 3, 7, 8)}, 5


class Labels(NamedTuple):
    """`values` is indexed by x, y and z, from the lower left corner of the first page."""

    values: Array
    groups: list[Group]
    """One for each label, without members."""
    calibration: Calibration
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def _meanings(raster: Raster, given: str, place: str) -> str:
    """What each of the file's axes is: X, Y, Z or S, or "-" if it has length 1 and can be dropped."""
    stored, shape = raster.axes, raster.values.shape
    long = [n for n, length in enumerate(shape) if length > 1 or stored[n] in "XY"]
    plain = [n for n in long if stored[n] != "S"]
    told = f"{place} has the axes {''.join(stored[n] for n in long)} ({' x '.join(str(shape[n]) for n in long)})"
    letters = {n: "Z" if stored[n] in UNNAMED else stored[n] for n in long}
    if given:
        if not (named := next((own for own in (long, plain) if len(own) == len(given)), None)):
            raise InputError(f"axes: {given} must have one letter for each axis, and {told.removeprefix('file: ')}")
        letters |= zip(named, given, strict=True)
    meanings = "".join(letters.get(n, "-") for n in range(len(shape)))
    for n in (n for n in long if meanings[n] not in "XYZS"):
        kind = OTHER_AXES.get(meanings[n], "entries that are not in space")
        slices = "".join("Z" if m == n else letters[m] for m in plain)
        cure = f", or give `axes: {slices}` if they are slices" if sorted(slices) == list("XYZ") and not given else ""
        raise InputError(f"{told}, and {meanings[n]} holds {shape[n]:,} {kind}; save one channel at one time{cure}")
    if len(set(letters.values())) < len(long) or not {"X", "Y"} <= set(meanings):
        cure = "give `axes` with X, Y and Z once each" if len(plain) <= 3 else "save one channel at one time"
        raise InputError(f"{told}, which{f' as {given}' * bool(given)} make no image or stack; {cure}")
    if "S" in meanings and shape[meanings.index("S")] > 4:
        raise InputError(f"{told}, and a colour S has at most 4 parts; save one channel")
    return meanings


def _colours(samples: Array, place: str) -> tuple[Array, Callable[[int], str]]:
    """The labels of pixels with red, green and blue along the last axis, and how those are written."""
    if samples.dtype.kind != "u" or samples.itemsize > 2:
        raise InputError(f"{place} has colours of the type {samples.dtype}; save them with 8 or 16 bits")

    def packed(samples: Array, bits: int) -> Array:
        return np.asarray(samples @ np.array([4**bits, 2**bits, 1], np.int32 if bits == 8 else np.int64))

    short = packed(samples >> 8 * (samples.itemsize - 1), 8)
    if samples.itemsize == 2 and len(np.unique(full := packed(samples, 16))) > len(np.unique(short)):
        return full, "#{:012x}".format
    return short, "#{:06x}".format


def _labels(samples: Array, raster: Raster, place: str) -> tuple[Array, list[Group], tuple[str, ...]]:
    """From pixels with their samples along the last axis. Also warnings."""
    kind, count = samples.dtype.kind, samples.shape[-1]
    if kind == "c" or (kind == "f" and not ((samples == samples.round()) & np.isfinite(samples)).all()):
        raise InputError(
            f"{place} holds intensities, not labels; segment it first, so that each pixel is a whole number"
        )
    values, written = samples[..., 0].astype(np.uint8) if kind == "b" else samples[..., 0], None
    if count >= 3 and (samples[..., 1:3] != samples[..., :1]).any():
        values, written = _colours(samples[..., :3], place)
    opacity, clear = samples[..., -1] if count in (2, 4) else np.ones(1), None
    if not opacity.all():
        clear = max(TRANSPARENT, int(values.max()) + 1)
        values = np.where(opacity == 0, clear, values.astype(np.int32 if clear == TRANSPARENT else np.int64))

    def group(value: int) -> Group:
        more = raster.names.get(value, ())
        names = (written(value), *more) if written else (str(value), *more) * bool(more)
        return Group(("transparent",) if value == clear else names, value, np.empty(0, int))

    warning = "Its pixels differ in opacity. Only those that are wholly transparent get a label of their own."
    varied = bool(((opacity > 0) & (opacity < opacity.max())).any())
    return values, [group(int(value)) for value in np.unique(values)], (warning,) * varied


def read_labels(content: bytes, place: str, axes: str = "") -> Labels:
    """`axes` overrule the file's."""
    try:
        with warnings.catch_warnings(action="ignore"):
            raster = READERS[content[:4]](content, place)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{place} is damaged or truncated: {error}; save it again") from None
    meanings, stored, notes = _meanings(raster, axes, place), raster.axes, list(raster.notes)
    backwards = tuple(n for n, axis in enumerate(stored) if raster.orientation in BACKWARDS.get(axis, ()))
    values = np.flip(raster.values, backwards)
    if raster.orientation in range(2, 9):
        notes.append(f"It is turned or mirrored as its orientation tag, {raster.orientation}, says.")
        meanings = meanings.translate(str.maketrans("XY", "YX")) if raster.orientation >= TRANSPOSED else meanings
    order = [meanings.index(axis) for axis in "XYZ" if axis in meanings]
    if len(order) == 3 and not axes and stored[order[2]] != "Z":
        notes.append(f"It does not say what its {values.shape[order[2]]:,} pages are; they are taken for slices in z.")
    samples = np.moveaxis(values, order, range(len(order))).reshape(*(values.shape[n] for n in order), -1)
    values, groups, doubts = _labels(samples[:, ::-1], raster, place)
    sizes = tuple(raster.calibration.sizes["XY".find(stored[n])] for n in order)
    doubts += tuple(text for text in raster.warnings if not (axes and "`axes" in text))
    return Labels(values, groups, raster.calibration._replace(sizes=sizes), tuple(notes), doubts)
