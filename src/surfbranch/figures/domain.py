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


def _segments(arrays: Mapping[str, Array], plane: int) -> Array:
    return np.concatenate([arrays[f"walls/{plane}/{kind}"] for kind in WALLS])


def draw_walls(sheet: Sheet, axes: Axes, arrays: Mapping[str, Array], plane: int, weight: float) -> None:
    """`arrays["walls/<plane>/<kind>"]` holds the segments of that kind, with shape (n, 2, 2)."""
    for kind, (colour, width) in WALLS.items():
        if len(segments := arrays[f"walls/{plane}/{kind}"]):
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


def draw_section(sheet: Sheet, axes: Axes, arrays: Mapping[str, Array], plane: int, weight: float) -> None:
    """The walls, and the bulk between them."""
    if len(segments := _segments(arrays, plane)):
        low, high = segments.min(axis=(0, 1)), segments.max(axis=(0, 1))
        bulk = np.where(_interior(segments, low, high), 1.0, np.nan)
        axes.imshow(bulk, ListedColormap([BULK]), origin="lower", extent=(low[0], high[0], low[1], high[1]))
    draw_walls(sheet, axes, arrays, plane, weight)


def draw_domain(sheet: Sheet, axes: Axes, arrays: Mapping[str, Array], facts: Mapping[str, Any], plane: int) -> None:
    """`facts["fates"]` has the fate of each particle, and `arrays["paths/<n>"]` its path."""
    segments, pair = _segments(arrays, plane), list(facts["planes"][plane])
    paths = [arrays[f"paths/{count}"][:, pair] for count in range(len(facts["fates"]))]
    (draw_walls if facts.get("open") else draw_section)(
        sheet, axes, arrays, plane, 1.0 if len(facts["planes"]) == 1 else 0.7
    )
    for count, path in enumerate(paths):
        axes.plot(*path.T, color=PATHS[count % len(PATHS)], linewidth=0.4, gid="path")
    ends = zip(facts["fates"], (path[-1] for path in paths), strict=True)
    for event, point in [("start", paths[0][0]), *ends] if paths else []:
        label, marker, colour = EVENTS[event]
        style: dict[str, Any] = {"marker": marker, "markerfacecolor": colour, "markersize": 6 if marker == "X" else 4.5}
        style |= {"color": "black", "markeredgewidth": 0.6, "linestyle": ""}
        axes.plot(*point, zorder=5 if event == "start" else 4, gid=event, **style)
        sheet.key(label, **style)
    frame(axes, np.vstack([segments.reshape(-1, 2), *paths]), *pair)
    if facts["dimension"] == 1:
        axes.set(yticks=[], ylabel="")


def frame(axes: Axes, points: Array, across: int, up: int) -> None:
    """Set axes of equal scale around some points of a plane."""
    margin = 0.04 * np.ptp(points, axis=0).max()
    (left, bottom), (right, top) = points.min(axis=0) - margin, points.max(axis=0) + margin
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set(xlabel=words.symbol("xyz"[across]), ylabel=words.symbol("xyz"[up]))
    axes.spines[["top", "right"]].set_visible(False)


def draw_axes(axes: Axes, directions: Array) -> None:
    """Arrows for x, y and z in a corner of a view in space."""
    for name, (right, up, _) in zip("xyz", directions, strict=True):
        axes.annotate(
            words.symbol(name),
            (0, 0),
            (22 * right, 22 * up),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            va="center",
            arrowprops={"arrowstyle": "<-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0},
        )


def domain(arrays: Mapping[str, Array], facts: Mapping[str, Any]) -> Figure:
    """A panel for each of `facts["planes"]`, which are pairs of axes."""
    planes = range(len(facts["planes"]))
    sides = [np.ptp(segments, axis=(0, 1)) for plane in planes if len(segments := _segments(arrays, plane))]
    slope = float(np.clip(max((height / width for width, height in sides if width), default=1.0), 0.2, 1.4))
    sheet = Sheet(len(planes), height=0.7 + 2.6 * slope if len(planes) == 1 else 0.7 + 1.8 * slope)
    for plane, axes in enumerate(sheet.axes):
        sheet.title(axes)
        draw_domain(sheet, axes, arrays, facts, plane)
    if facts["dimension"] == 3:
        sheet.remarks.append("walls in a central slice" + ", with the paths projected onto it" * ("paths/0" in arrays))
    return sheet.finish()
