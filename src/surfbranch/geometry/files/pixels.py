"""The size of an image's pixels: what the study gives, against what the file records."""

from typing import Any, Literal

import numpy as np

from surfbranch.arrays import Array
from surfbranch.checks import checked_number
from surfbranch.errors import InputError
from surfbranch.geometry import entries
from surfbranch.geometry.files.formats.raster import Calibration

# Proportions that differ by more than this are not those of the file, rounded.
ROUNDED = 0.01
Pixel = tuple[float, ...] | Literal["file"]


def read_pixel(given: Any) -> Pixel:
    if isinstance(given, str):
        if given.strip().lower() != "file":
            raise InputError(f'pixel: {given!r} must be a number, one for each axis, or "file"')
        return "file"
    sizes = [] if given is None else [given] if np.ndim(given) == 0 else entries.sequence(given, "pixel")
    return tuple(checked_number("pixel", size, positive=True) for size in sizes)


def read_axes(given: Any) -> str:
    if given is not None and not (isinstance(given, str) and given.strip().isalpha()):
        raise InputError(f"axes: {given!r} must be letters, such as ZYX")
    return (given or "").strip().upper()


def pixel_sizes(given: Pixel, recorded: Calibration, place: str) -> tuple[Array, tuple[str, ...], tuple[str, ...]]:
    """One for each axis, and then notes and warnings."""
    sizes, told = np.array(recorded.sizes), f"pixels of {recorded}"
    known = np.isfinite(sizes)
    if given == "file":
        if recorded.doubt or not known.all():
            lack = recorded.doubt or f"{told}, with no distance between slices"
            raise InputError(f"pixel: {place.removeprefix('file: ')} records {lack}; give the numbers instead")
        return sizes, (f"Lengths are in {recorded.unit or 'a unit that it does not name'}: the file has {told}.",), ()
    if len(given) not in (0, 1, len(sizes)):
        raise InputError(f"pixel: {list(given)} must be one number, or {len(sizes)} for this image")
    pixel = np.full(len(sizes), given or 1.0)
    notes = ["Lengths are in pixels, since `pixel` is not given."] * (not given)
    notes += [f"The file records {told}; `pixel` decides."] * bool(known.any())
    if not known.any() or np.ptp(np.log(pixel / sizes)[known]) <= ROUNDED:
        return pixel, tuple(notes), ()
    cure = "`pixel` one number for each axis" if recorded.doubt or not known.all() else "`pixel: file`"
    warning = f"The file records {told}, and they are taken as {Calibration(tuple(pixel))}, which distorts the shape"
    return pixel, tuple(notes[: not given]), (f"{warning}; unless the file is wrong, give {cure}.",)
