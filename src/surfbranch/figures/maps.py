"""Fields over a composite shape or a mesh."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from surfbranch.arrays import Array
from surfbranch.figures import words
from surfbranch.figures.domain import draw_walls, frame
from surfbranch.figures.sheet import Sheet, notice
from surfbranch.figures.style import PAGE

TITLES = {"mode": "principal mode $u_0$", "survival": "survival from here", "density": "mean density $P^-$"}
# Neither of its ends is the colour of a wall.
SHADES = "PuBu"
# Rows of slices beyond these would not fit a page. The exported file has all fields.
MOST_SLICED = 5


def maps(arrays: Mapping[str, Array], facts: Mapping[str, Any], labels: Mapping[str, Any]) -> Figure:
    """`arrays["values/<n>"]` holds every field on the n-th of `facts["planes"]`, which are pairs of axes.

    In the plane each field gets a panel, and in space a row of slices.
    """
    if not facts["fields"]:
        return notice("The solver refused these maps; the summary says why.")
    planes, bounds, fields = facts["planes"], arrays["bounds"], list(enumerate(facts["fields"]))
    fields = fields[:MOST_SLICED] if len(planes) > 1 else fields
    sides = np.ptp(bounds, axis=0)
    slope = float(np.clip(max(sides[up] / sides[across] for across, up in planes), 0.2, 1.3))
    columns = 2 if len(planes) == 1 and (len(fields) == 4 or slope < 0.6) else 3
    sheet = Sheet(len(fields) * len(planes), columns, 0.85 + slope * (PAGE / columns - 1.15))
    for row, (count, (name, time)) in enumerate(fields):
        panels = sheet.axes[row * len(planes) : (row + 1) * len(planes)]
        slices = [arrays[f"values/{n}"][..., count] for n in range(len(planes))]
        top = max(values[np.isfinite(values)].max(initial=0.0) for values in slices)
        for n, (axes, (across, up), values) in enumerate(zip(panels, planes, slices, strict=True)):
            extent = (*bounds[:, across], *bounds[:, up])
            image = axes.imshow(values, SHADES, vmin=0, vmax=top or 1, origin="lower", extent=extent)
            parts = [TITLES[name], *([] if time is None else [words.phrase("t", time)])]
            sheet.title(axes, *(parts if n == 0 else []))
            draw_walls(sheet, axes, arrays, n, 0.6)
            frame(axes, bounds[:, [across, up]], across, up)
        if top == 0 and time is not None:
            panels[0].text(0.5, 0.5, "no value within range", transform=panels[0].transAxes, ha="center")
        sheet.figure.colorbar(image, cax=panels[-1].inset_axes((1.04, 0, 0.05, 1)))
    sheet.remarks += [words.phrase(key, value) for key, value in labels.items()]
    if left_out := facts.get("left_out"):
        names = [name if time is None else f"{name} at {words.phrase('t', time)}" for name, time in left_out]
        sheet.remarks.append(f"refused: {', '.join(names) if len(names) < 4 else f'{len(names)} other maps'}")
    if len(planes) > 1:
        sheet.remarks.append("slices through the centre")
    return sheet.finish()
