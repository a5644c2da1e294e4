"""What the readers of PNG and TIFF return: the pixels as they are stored, and what the file says about them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from surfbranch.arrays import Array
from surfbranch.errors import InputError

MOST_PIXELS = 2**27
# Programs write these dots per inch when they know no size.
PRINTING = (1, 72, 75, 90, 96, 100, 120, 144, 150, 192, 200, 300, 600)
# In metres, and the other names that ImageJ, OME and TIFF use. Pixels are no unit.
LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12, "inch": 0.0254}
SPELLINGS = {
    **dict.fromkeys(("um", "\u03bcm", "\\u00b5m", "micron", "microns", "micrometer", "micrometre"), "µm"),
    **dict.fromkeys(("å", "\\u00c5", "angstrom"), "Å"),
    **dict.fromkeys(("pixel", "pixels", "px", "none"), ""),
    **{"meter": "m", "centimeter": "cm", "millimeter": "mm", "nanometer": "nm", "in": "inch", "inches": "inch"},
}


class Calibration(NamedTuple):
    """The edges of a pixel along x, y and z, or NaN. With a `doubt` they give only its proportions."""

    sizes: tuple[float, ...] = (math.nan,) * 3
    unit: str = ""
    doubt: str = "no size"

    def __str__(self) -> str:
        return " x ".join("?" if math.isnan(size) else f"{size:.6g}" for size in self.sizes) + f" {self.unit}".rstrip()


class Raster(NamedTuple):
    """`axes` has a letter for each axis of `values`. S holds red, green and blue or one grey, and then any opacity."""

    values: Array
    axes: str
    calibration: Calibration
    orientation: int
    """As TIFF and Exif number it."""
    names: Mapping[int, tuple[str, ...]]
    """Further ones for some labels: their colours in a palette, or "transparent"."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def check_size(shape: tuple[int, ...], place: str) -> None:
    if math.prod(shape) > MOST_PIXELS:
        raise InputError(
            f"{place} has {' x '.join(str(length) for length in shape if length > 1)} pixels, and the limit is "
            f"{MOST_PIXELS:,} in all; crop it, or scale it down without interpolation"
        )


def palette_names(colours: Array) -> dict[int, tuple[str, ...]]:
    return {index: ("#" + bytes(colour).hex(),) for index, colour in enumerate(colours.tolist())}


def calibration(sizes: list[float], units: list[str], relative: bool = False) -> Calibration:
    """In the unit of x. Sizes that are `relative` unless they have a unit are those of plain TIFF and of PNG."""
    units = [SPELLINGS.get(name := unit.strip().lower(), name) for unit in units]
    known = [
        size * (LENGTHS.get(unit, math.nan) / LENGTHS.get(units[0], math.nan) if unit != units[0] else 1)
        for size, unit in zip(sizes, units, strict=True)
    ]
    x, y, z = [float(f"{size:.12g}") if 0 < size < math.inf else math.nan for size in known]
    blank = all(size == (x if relative else 1) for size in (x, y, z) if not math.isnan(size))
    if math.isnan(x + y) or (blank and not units[0]):
        return Calibration()
    dots = LENGTHS["inch"] / (x * LENGTHS.get(units[0], math.nan))
    for usual in PRINTING if x == y and math.isnan(z) and (relative or units[0] == "inch") else ():
        if abs(dots / usual - 1) < 1e-3:
            return Calibration(doubt=f"only {usual} dpi, which is a default for printing")
    return Calibration((x, y, z), units[0], "only the proportions of its pixels" * (relative and not units[0]))
