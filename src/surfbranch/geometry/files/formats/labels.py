"""The labels of an image or a stack of images."""

import io
import logging
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import Group, library

MOST_PIXELS = 2**27
SIGNATURES = {b"\x89PNG": "png", b"II*\0": "tiff", b"MM\0*": "tiff", b"II+\0": "tiff", b"MM\0+": "tiff"}
# The label of the pixels that are wholly transparent, which is beyond all colours.
TRANSPARENT = 2**24


class Labels(NamedTuple):
    """`values` is indexed by x, y and z, from the lower left corner of the first page."""

    values: Array
    groups: list[Group]
    """One for each label, without members."""


def _check_size(shape: tuple[int, ...], place: str) -> None:
    if math.prod(shape) > MOST_PIXELS:
        raise InputError(
            f"{place} has {' x '.join(map(str, shape))} pixels, and the limit is {MOST_PIXELS:,} in all; crop it, or "
            "scale it down without interpolation"
        )


def _by_pillow(content: bytes, kind: str, place: str) -> tuple[Array, Any]:
    """The pages, with a last axis of channels, and the palette."""
    from PIL import ImageSequence, PngImagePlugin, TiffImagePlugin

    # `Image.open` has its own limit on the size.
    image = (PngImagePlugin.PngImageFile if kind == "png" else TiffImagePlugin.TiffImageFile)(io.BytesIO(content))
    _check_size((*image.size, image.n_frames)[: 2 + (image.n_frames > 1)], place)
    pages = np.stack([np.atleast_3d(np.asarray(page)) for page in ImageSequence.Iterator(image)])
    return pages, image.getpalette() if image.mode == "P" else None


def _by_tifffile(content: bytes, place: str) -> tuple[Array, Any]:
    tifffile = library("tifffile", place)
    logging.getLogger("tifffile").disabled = True
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        series, page = file.series[0], file.pages.first
        axes = {axis: length for axis, length in zip(series.axes, series.shape, strict=True) if length > 1}
        coloured = series.axes[-1] == "S"
        if len(series.shape) - series.shape.count(1) - coloured > 3:
            raise InputError(f"{place} has the axes {axes}; save one channel at one time")
        # Pages that were appended one by one are each a series.
        stack = file.series if all(other.shape == series.shape for other in file.series) else [series]
        _check_size((len(stack),) * (len(stack) > 1) + series.shape[: len(series.shape) - coloured], place)
        if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.compression == tifffile.COMPRESSION.LZW:
            return _by_pillow(content, "tiff", place)
        pages = np.stack([one.asarray() for one in stack])
        pages = pages if coloured else pages[..., None]
        return pages.reshape(-1, *pages.shape[-3:]), None if page.colormap is None else page.colormap.T.ravel() >> 8


def read_labels(content: bytes, place: str) -> Labels:
    kind = SIGNATURES[content[:4]]
    try:
        with warnings.catch_warnings(action="ignore"):
            pages, palette = _by_pillow(content, kind, place) if kind == "png" else _by_tifffile(content, place)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{place} cannot be read as an image ({error}). It is damaged, or compressed in a rare way; save it again"
        ) from None
    values, channels = pages[..., 0].astype(np.uint8) if pages.dtype == bool else pages[..., 0], pages.shape[-1]
    if channels > 4 or (values.dtype.kind == "f" and not (values == values.round()).all()):
        raise InputError(
            f"{place} holds intensities, not labels; segment it first, so that each pixel is a whole number"
        )
    coloured = channels >= 3 and (pages[..., 1:3] != pages[..., :1]).any()
    if coloured:
        values = (pages[..., :3] >> 8 * (pages.itemsize - 1)).astype(np.int32) @ np.array([2**16, 2**8, 1], np.int32)
    if clear := channels in (2, 4) and not pages[..., -1].all():
        values = np.where(pages[..., -1] == 0, TRANSPARENT, values.astype(np.int32))
    values = values[:, ::-1].T[..., 0] if len(values) == 1 else values[:, ::-1].T

    def group(value: int) -> Group:
        if clear and value == TRANSPARENT:
            return Group(("transparent",), value, np.empty(0, int))
        colour = f"#{value:06x}" if coloured else ""
        if palette is not None:
            colour = "#" + bytes(map(int, palette[3 * value : 3 * value + 3])).hex()
        return Group((colour,) if coloured else (str(value), colour) if colour else (), value, np.empty(0, int))

    return Labels(values, [group(int(value)) for value in np.unique(values)])
