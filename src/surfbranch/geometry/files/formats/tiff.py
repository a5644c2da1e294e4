"""The pixels of a TIFF file, with the axes and sizes that ImageJ, OME or tifffile describe."""

import io
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any
from xml.etree import ElementTree

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import Damaged, library
from surfbranch.geometry.files.formats.raster import Calibration, Raster, calibration, check_size, palette_names

LOSSY = "JP|WEBP|LERC|PIXARLOG"
# The samples that make up a pixel's colour, by photometric interpretation. A JPEG decoder turns YCbCr into RGB.
SAMPLES = {"MINISWHITE": 1, "MINISBLACK": 1, "PALETTE": 1, "RGB": 3, "YCBCR": 3}
CURE = "save its labels as a grey TIFF, uncompressed or with Deflate"


def _name(code: Any) -> str:
    return str(getattr(code, "name", code))


@contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """What tifffile skips or makes up, it only logs."""
    logger, handler = logging.getLogger("tifffile"), BufferingHandler(2**31)
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)


def _check_pages(pages: list[Any], tifffile: Any, place: str) -> None:
    def traits(page: Any) -> dict[str, Any]:
        return {
            "size": page.shape,
            "type of number": str(page.dtype),
            "photometric interpretation": _name(page.photometric),
            "orientation": int(page.tags.valueof("Orientation", 1)),
            "resolution": page.resolution if "XResolution" in page.tags else pages[0].resolution,
            "palette": None if page.colormap is None or page.photometric != 3 else page.colormap.tobytes(),
        }

    first = traits(pages[0])
    for number, page in enumerate(pages, 1):
        for trait in (trait for trait, value in traits(page).items() if value != first[trait]):
            raise InputError(f"{place} holds several images: pages 1 and {number} differ in {trait}; save one of them")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            library("imagecodecs", place)
            raise InputError(f"{place} has the compression {_name(page.compression)}, which is not read; {CURE}")
    colours = _name(pages[0].photometric)
    if colours not in SAMPLES or (colours == "YCBCR" and "JPEG" not in _name(pages[0].compression)):
        raise InputError(f"{place} has the photometric interpretation {colours}, which is not read; {CURE}")


def _stack(file: Any, pages: list[Any], place: str) -> tuple[Array, str]:
    """All pages, with their axes. I is a mere sequence, R one of series, and U one that the description belies."""
    page, series = pages[0], [one for one in file.series if not one.keyframe.subfiletype & 0b101] or file.series
    first = series[0]
    # Pages that were appended one by one are each a series.
    appended = all(
        one.kind == "shaped" and one.size == page.size and one.axes.lstrip("QZ") == page.axes for one in series
    )
    plain = first.kind in ("generic", "uniform") or appended
    if not plain and any(one is None for own in series for one in own):
        raise InputError(f"{place} lacks planes that it describes, which may be in other files; save it as one file")
    if any((one.shape, one.axes) != (first.shape, first.axes) for one in series) and not plain:
        raise InputError(f"{place} holds {len(series)} series of different shapes; save one of them")
    parts, axes = series, "R" + first.axes
    # A large stack may have tags for its first page only.
    if plain or (len(pages) > 1 and len(series) * first.size != len(pages) * page.size):
        described = not plain or (not appended and (file.is_imagej or file.is_ome or file.is_shaped))
        parts, axes = pages, "UI"[not described] + page.axes
    shape = (len(parts), *parts[0].shape)
    check_size(tuple(length for axis, length in zip(axes, shape, strict=True) if axis != "S" or length > 4), place)
    try:
        return np.stack([part.asarray() for part in parts]), axes
    except Exception as error:
        library("imagecodecs", place)
        if isinstance(error, NotImplementedError | ImportError) or "not supported" in str(error):
            raise InputError(f"{place} is encoded in a way that is not read ({error}); {CURE}") from None
        raise


def _number(given: Any) -> float:
    try:
        return float(given)
    except (TypeError, ValueError):
        return math.nan


def _calibration(file: Any, page: Any) -> Calibration:
    described = {**(file.imagej_metadata or {}), **(file.shaped_metadata or [{}])[0]}
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        described = described if pixels is None else pixels.attrib
    if "PhysicalSizeX" in described:
        sizes = [_number(described.get(f"PhysicalSize{axis}")) for axis in "XYZ"]
        return calibration(sizes, [str(described.get(f"PhysicalSize{axis}Unit", "µm")) for axis in "XYZ"])
    fractions = (page.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
    sizes = [*(length / count if count else math.nan for count, length in fractions), _number(described.get("spacing"))]
    unit = str(described.get("unit", _name(page.resolutionunit) if "XResolution" in page.tags else ""))
    units = [str(described.get(f"{axis}unit", unit)) for axis in "xyz"]
    return calibration(sizes, units, relative=not described.keys() & {"unit", "spacing", "ImageJ"})


def read_tiff(content: bytes, place: str) -> Raster:
    tifffile = library("tifffile", place)
    with _complaints() as complaints, tifffile.TiffFile(io.BytesIO(content)) as file:
        everything = [page.aspage() for page in file.pages]
        for record in (record for record in complaints if re.search("TiffPages", record.getMessage())):
            raise Damaged(record.getMessage().rpartition("> ")[2])
        pages = [page for page in everything if not (page.is_reduced or page.is_mask)] or everything
        _check_pages(pages, tifffile, place)
        (values, axes), page, notes, warnings = _stack(file, pages, place), pages[0], [], []
        sizes, palette = _calibration(file, page), page.colormap
        orientation = int(page.tags.valueof("Orientation", 1))
        if skipped := len(everything) - len(pages) + len(page.subifds or ()):
            notes.append(f"Its previews, masks and other sub-images, {skipped:,} in all, are not used.")
        warnings += [f"Its tags are faulty: {one.getMessage().rpartition('> ')[2]}." for one in complaints[:1]]
    extra = page.samplesperpixel - SAMPLES[_name(page.photometric)]
    if extra > 1 or (extra and not any(page.extrasamples)):
        axes = axes.replace("S", "C")
    elif first := re.match(r"[RIU]Q*S", axes) if file.is_shaped else None:
        warnings.append(
            f"Its {values.shape[first.end() - 1]} planes are read as colours, as it says. tifffile saves a stack of 3 "
            "or 4 slices so; if it is one, give `axes: ZYX`."
        )
    for name in sorted(filter(re.compile(LOSSY).search, {_name(one.compression) for one in pages})):
        warnings.append(
            f"It is compressed by {name}, which blurs labels into others unless it is set to be lossless; {CURE}."
        )
    if _name(page.photometric) == "MINISWHITE":
        # tifffile saves every array of booleans so.
        remarks = notes if file.is_shaped and values.dtype == bool else warnings
        remarks.append("It shows 0 as white (MinIsWhite). The labels are the stored values, and not the greys shown.")
    names = {} if palette is None else palette_names(palette.T >> 8)
    return Raster(values, axes, sizes, orientation, names, tuple(notes), tuple(warnings))
