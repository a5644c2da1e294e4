"""The walls of a domain, and a family of particles in it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from surfbranch.arrays import Array
from surfbranch.figures import words
from surfbranch.figures.sheet import Sheet
from surfbranch.figures.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION

# Width tells the kinds apart in grey print too.
WALLS = {"reflecting": (GREY, 1.2), "absorbing": (VERMILION, 2.2), "catalytic": (GREEN, 3.2)}
PATHS = "#333333", BLUE, PURPLE, ORANGE, SKY
EVENTS = {
    "start": ("start", "o", "white"),
    "catalysed": ("catalytic event", "o", GREEN),
    "absorbed": ("absorption", "X", VERMILION),
    "alive": ("still alive", "s", "white"),
}
BULK, PIXELS = "#F4F1EA", 700


def draw_walls(sheet: Sheet, axes: Axes, arrays: Mapping[str, Array], weight: float = 1.0) -> None:
    """`arrays["walls/<kind>"]` holds the segments of that kind, with shape (n, 2, 2)."""
    for kind, (colour, width) in WALLS.items():
        if len(segments := arrays[f"walls/{kind}"]):
            style: dict[str, Any] = {"color": colour, "linewidth": weight * width}
            axes.add_collection(LineCollection(list(segments), capstyle="round", zorder=3, gid=kind, **style))
            sheet.key(kind, **style)


def _interior(segments: Array, low: Array, high: Array) -> Array:
    """The pixels that have an odd number of walls to their left."""
    (x0, y0), (x1, y1) = ((segments - low) / (high - low) * PIXELS).transpose(1, 2, 0)
    heights = np.arange(PIXELS)[:, None] + 0.5
    row, segment = np.nonzero((y0 > heights) != (y1 > heights))
    crossing = x0[segment] + (row + 0.5 - y0[segment]) * (x1 - x0)[segment] / (y1 - y0)[segment]
    crossings = np.zeros((PIXELS, PIXELS + 1), dtype=int)
    np.add.at(crossings, (row, crossing.round().astype(int)), 1)
    return crossings.cumsum(axis=1)[:, :-1] % 2 == 1


def draw_domain(sheet: Sheet, axes: Axes, arrays: Mapping[str, Array], facts: Mapping[str, Any]) -> None:
    """`facts["fates"]` has the fate of each particle, and `arrays["paths/<n>"]` its path."""
    segments = np.concatenate([arrays[f"walls/{kind}"] for kind in WALLS])
    low, high = segments.min(axis=(0, 1)), segments.max(axis=(0, 1))
    bulk = np.where(_interior(segments, low, high), 1.0, np.nan)
    axes.imshow(bulk, ListedColormap([BULK]), origin="lower", extent=(low[0], high[0], low[1], high[1]))
    draw_walls(sheet, axes, arrays)
    events = [("start", arrays["paths/0"][0])]
    for count, fate in enumerate(facts["fates"]):
        path = arrays[f"paths/{count}"]
        axes.plot(path[:, 0], path[:, 1], color=PATHS[count % len(PATHS)], linewidth=0.4, gid="path")
        events.append((fate, path[-1]))
    for event, point in events:
        label, marker, colour = EVENTS[event]
        style: dict[str, Any] = {"marker": marker, "markerfacecolor": colour, "markersize": 6 if marker == "X" else 4.5}
        style |= {"color": "black", "markeredgewidth": 0.6, "linestyle": ""}
        axes.plot(*point[:2], zorder=5 if event == "start" else 4, gid=event, **style)
        sheet.key(label, **style)
    drawn = np.vstack([low, high, *(arrays[f"paths/{count}"][:, :2] for count in range(len(facts["fates"])))])
    margin = 0.04 * np.ptp(drawn, axis=0).max()
    (left, bottom), (right, top) = drawn.min(axis=0) - margin, drawn.max(axis=0) + margin
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=words.symbol("x"), ylabel=words.symbol("y"))
    if facts["dimension"] == 1:
        axes.set(yticks=[], ylabel="")
    axes.spines[["top", "right"]].set_visible(False)


def domain(arrays: Mapping[str, Array], facts: Mapping[str, Any]) -> Figure:
    width, height = np.ptp(np.concatenate([arrays[f"walls/{kind}"] for kind in WALLS]), axis=(0, 1))
    sheet = Sheet(1, height=0.5 + 2.8 * float(np.clip(height / width, 0.2, 1.4)))
    draw_domain(sheet, sheet.axes[0], arrays, facts)
    if facts["dimension"] == 3:
        sheet.remarks.append("walls in the central section; paths projected along $z$")
    return sheet.finish()
