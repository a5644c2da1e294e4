"""The walls alone, for `surfbranch check --picture`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from surfbranch.errors import InputError
from surfbranch.figures import words
from surfbranch.figures.domain import WALLS, draw_axes, draw_section, frame, wall_style
from surfbranch.figures.sheet import Sheet
from surfbranch.figures.style import save, styled
from surfbranch.geometry.pictures.slices import shown_kind, solid_of, wall_segments
from surfbranch.geometry.pictures.view import View, cut_away
from surfbranch.geometry.shape import Shape

LIGHT = np.array([-0.35, 0.55, 0.76])
# A line is drawn where the wall turns by more than about 35 degrees, or jumps by this many pixels towards the viewer.
CREASE, JUMP = 0.82, 12
# A membrane lets this share of the light through.
SHEER = 0.72
DPI = 200


def _draw_view(sheet: Sheet, axes: Axes, view: View, kinds: Sequence[str]) -> None:
    colours = np.array([to_rgb(WALLS[kind][0]) for kind in kinds])[view.conditions]
    colours += (1 - colours) * np.where(view.outside, 0.6, 0.25)[..., None]
    colours *= 0.62 + 0.38 * (view.normals @ LIGHT)[..., None]
    colours[view.conditions < 0] = 1.0
    for axis in (0, 1):
        conditions, normals, heights = (np.roll(image, 1, axis) for image in view[:3])
        turned = np.vecdot(normals, view.normals) < CREASE
        lines = (conditions != view.conditions) | turned | (np.abs(heights - view.heights) > JUMP)
        colours[lines & ((conditions >= 0) | (view.conditions >= 0))] = 0.15
    tint = np.array(to_rgb(WALLS["membrane"][0]))
    colours = tint + (colours - tint) * SHEER ** view.veils[..., None]
    colours[(view.veils != np.roll(view.veils, 1, 0)) | (view.veils != np.roll(view.veils, 1, 1))] = 0.6 * tint
    axes.imshow(colours, origin="lower", gid="view")
    axes.set_axis_off()
    for kind in dict.fromkeys(kinds):
        sheet.key(kind, **wall_style(kind, 0.7))
    draw_axes(axes, view.axes)


def walls(shape: Shape) -> Figure:
    (arrays, planes), solid = wall_segments(shape), solid_of(shape)
    points = [
        np.concatenate([arrays[f"walls/{n}/{kind}"] for kind in WALLS]).reshape(-1, 2) for n in range(len(planes))
    ]
    slopes = [np.ptp(own[:, 1]) / np.ptp(own[:, 0]) for own in points if len(own)]
    sheet = Sheet(len(planes) + bool(solid), 2, 0.7 + 2.6 * float(np.clip(max(slopes + [0.7] * bool(solid)), 0.2, 1.2)))
    if solid:
        sheet.title(sheet.axes[0], "cut open; walls seen from outside are paler")
        kinds = [shown_kind(shape, condition.effect) for condition in solid.conditions]
        membranes = [label for label, kind in enumerate(kinds) if kind == "membrane"]
        _draw_view(sheet, sheet.axes[0], cut_away(solid.surface, membranes), kinds)
    for plane, (axes, pair) in enumerate(zip(sheet.axes[bool(solid) :], planes, strict=True)):
        level = 3 - sum(pair)
        middle = solid.bounds[:, level].mean() if solid else 0.0
        sheet.title(axes, *[f"slice at {words.phrase('xyz'[level], float(f'{middle:.4g}'))}"] * (shape.dimension == 3))
        draw_section(sheet, axes, arrays, plane, 1.0 if shape.dimension < 3 else 0.7)
        frame(axes, solid.bounds[:, list(pair)] if solid else points[plane], *pair)
        if shape.dimension == 1:
            axes.set(yticks=[], ylabel="")
    return sheet.finish()


def save_walls(shape: Shape, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--picture: {path} must end in .png, .pdf or .svg")
    with styled():
        save(walls(shape), [path], DPI)
