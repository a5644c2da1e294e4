"""Images of shapes whose results are known without them, for the tests and the benchmark of `geometry_error`."""

import math
import warnings

import numpy as np
from geometry.writers import write_image
from scipy import ndimage
from shapes import ABSORBING, CATALYTIC, REFLECTING

from surfbranch import Annulus, Composite, Mesh, Model, Shell
from surfbranch.errors import InputWarning

# With lengths in radii: the inner radius, the catalytic wall, qa on the other one, the decay, and whether anything
# splits. Without splitting, the catalytic wall reflects and lambda0 counts.
REGIMES = {
    "catalytic hole, slow sink": (1, "inner", 0.02, 0, True),
    "catalytic hole, perfect sink": (1, "inner", math.inf, 0, True),
    "catalytic hole, decay": (1, "inner", 0, 4, True),
    "absorbing hole, slow": (1, "outer", 0.02, 0, False),
    "absorbing hole, middling": (1, "outer", 1, 0, True),
    "absorbing hole, perfect": (1, "outer", math.inf, 0, False),
    "absorbing outer wall, slow": (0, "inner", 0.02, 0, False),
    "absorbing outer wall, perfect": (0, "inner", math.inf, 0, False),
    "catalytic outer wall, decay": (0, "outer", 0, 4, True),
}


def centres(reach, pixel, random):
    """Those of pixels that cover this distance around the origin, on a grid that is shifted at random."""
    axes = [(np.arange(-(count := int(reach / size) + 3), count) + random.random()) * size for size in pixel]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def read(folder, labels, walls, pixel):
    """Label 1 is the domain. Specks of it that a sharp corner leaves apart are dropped."""
    pieces = ndimage.label(labels == 1)[0]
    labels = np.where((labels == 1) & (pieces != 1 + np.bincount(pieces.ravel())[1:].argmax()), 0, labels)
    path = write_image(folder / "drawing.tif", labels.astype(np.uint8), photometric="minisblack")
    return Mesh(path, {label: wall for label, wall in walls.items() if label in labels}, region=1, pixel=pixel)


def errors(image, exact, **physics):
    """The true relative error, and `geometry_error`."""
    name, rate = ("qc_crit", {"ratio": 1}) if image.catalysed else ("lambda0", {})
    model = Model(image, **rate, **physics)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        value = getattr(model, name)
    truth = getattr(Model(exact, **(rate or {"qc": 0}), **physics), name)
    return value / truth - 1, model._pixelation.error


def round_body(folder, radius, pixel, regime, random):
    hole, catalytic, qa, decay, splits = REGIMES[regime]
    inner, outer, qa = hole * radius, radius + hole * max(radius, 5 * max(pixel)), qa / radius
    walls = (CATALYTIC if splits else REFLECTING, ABSORBING | {"qa": qa})[:: 1 if catalytic == "inner" else -1]
    labels = 2 - np.digitize(np.linalg.norm(centres(outer, pixel, random), axis=-1), [inner, outer])
    exact = (Annulus if len(pixel) == 2 else Shell)(inner, outer, qa=qa, catalytic=catalytic)
    return errors(read(folder, labels, dict(zip((2, 0), walls, strict=True)), pixel), exact, decay=decay / radius**2)


def _circle(x, y, radius):
    return {"circle": {"center": [x, y], "radius": radius}}


def _polygon(corners, angle):
    return {"polygon": (np.array(corners) @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]).tolist()}


def _rectangle(width, height, angle):
    return _polygon([(-width, -height), (width, -height), (width, height), (-width, height)], angle)


def _dumbbell(width, angle):
    half = [(-28, -9), (-10, -9), (-10, -width), (10, -width), (10, -9), (28, -9)]
    return _polygon([*half, *((-x, -y) for x, y in half)], angle)


def other_shapes(random):
    """By name: an outline, catalytic holes, and absorbing ones. Lengths are in pixels."""
    disk, size, angle = _circle(0, 0, 30), random.uniform(1, 2), random.uniform(0, math.pi)
    places = 16 * np.exp(1j * (angle + math.tau * np.arange(5) / 5))
    ends = [[_circle(x * np.cos(turn), x * np.sin(turn), 4)] for turn in (0, angle) for x in (-19, 19)]
    return {
        "Ellipse": (disk, [{"ellipse": {"center": [0, 0], "semi_axes": [9 * size, 2 * size], "angle": angle}}], []),
        "Rectangle along the grid": (disk, [_rectangle(6 * size, 3 * size, 0)], []),
        "Oblique rectangle": (disk, [_rectangle(6 * size, 3 * size, angle)], []),
        "Five disks": (disk, [_circle(place.real, place.imag, 2.5 * size) for place in places], []),
        "Gap of 2 to 4 pixels": (disk, [_circle(20 - 2 * size, 0, 10)], []),
        "Ring 2 to 4 pixels wide": (disk, [_circle(0, 0, 30 - 2 * size)], []),
        "Channel along the grid": (_dumbbell(size, 0), *ends[:2]),
        "Oblique channel": (_dumbbell(size, angle), *ends[2:]),
    }


def other_shape(folder, name, qa, random):
    """The outline absorbs if no hole does."""
    (outline, catalysts, sinks), sink = other_shapes(random)[name], ABSORBING | {"qa": qa}
    walls, points = {0: REFLECTING if sinks else sink, 2: CATALYTIC, 3: sink}, centres(31, (1, 1), random)

    def inside(body):
        return Composite(body | REFLECTING).contains(points.reshape(-1, 2)).reshape(points.shape[:2])

    holes = [(label, body) for label, bodies in ((2, catalysts), (3, sinks)) for body in bodies]
    labels = np.select([*(inside(body) for _, body in holes), inside(outline)], [*(label for label, _ in holes), 1])
    exact = Composite(outline | walls[0], [body | walls[label] for label, body in holes])
    return errors(read(folder, labels, walls, (1, 1)), exact)
