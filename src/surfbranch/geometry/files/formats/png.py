"""The pixels of a PNG file. Pillow would rescale greys of 2 and 4 bits, and cut colours of 16 bits to 8."""

import io
import math

import numpy as np
from PIL import ImageSequence, PngImagePlugin

from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import library
from surfbranch.geometry.files.formats.raster import Raster, calibration, check_size, palette_names

ORIENTATION = 274


def read_png(content: bytes, place: str) -> Raster:
    # `Image.open` has its own limit on the size.
    image = PngImagePlugin.PngImageFile(io.BytesIO(content))
    (depth, kind), info, palette = content[24:26], dict(image.info), image.palette
    check_size((*image.size, image.n_frames), place)
    if depth == 16 and kind:
        codecs = library("imagecodecs", place)
        frames = codecs.apng_decode(content) if image.is_animated else codecs.png_decode(content)[None]
    else:
        frames = np.stack([np.asarray(frame) for frame in ImageSequence.Iterator(image)])
        frames = frames // (255 // (2**depth - 1)) if depth in (2, 4) and not kind else frames
    if info.get("default_image"):
        raise InputError(f"{place} holds a still image beside an animation; save only one of them")
    names = palette_names(np.frombuffer(palette.tobytes(), np.uint8).reshape(-1, 3)) if palette else {}
    clear = info.get("transparency", b"")
    if isinstance(clear, tuple):
        grey = len(set(clear)) == 1 and (frames[..., :3] == frames[..., :1]).all()
        clear = clear[0] if grey else clear[0] << 16 | clear[1] << 8 | clear[2]
    for label in [n for n, opacity in enumerate(clear) if not opacity] if isinstance(clear, bytes) else [clear]:
        label = min(label, 1) if depth == 1 else label
        names[label] = (*names.get(label, ()), "transparent")
    # Pillow turns the file's pixels per metre into dots per inch.
    dots, scale, unit = (info["dpi"], 0.0254, "m") if "dpi" in info else (info.get("aspect", (1, 1)), 1, "")
    sizes = calibration([*(scale / count if count else math.nan for count in dots), math.nan], [unit] * 3, True)
    return Raster(frames, "TYXS"[: frames.ndim], sizes, image.getexif().get(ORIENTATION, 1), names)
