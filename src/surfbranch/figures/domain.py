"""The walls of a domain, and a family of particles in it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.figures import words
from surfbranch.figures.sheet import Sheet
from surfbranch.figures.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from surfbranch.geometry.cells.tessellation import components

# Width and dashes tell the kinds apart in grey print too.
WALLS = {
    "periodic": (BLUE, 1.4),
    "membrane": (PURPLE, 1.8),
    "reflecting": (GREY, 1.2),
    "outflow": (ORANGE, 2.2),
    "absorbing": (VERMILION, 2.2),
    "catalytic": (GREEN, 3.2),
}
DASHES = {"periodic": (1, 1.3), "membrane": (3, 1.2), "outflow": (3, 0.7, 0.8, 0.7)}
PATHS = "#333333", BLUE, PURPLE, ORANGE, SKY
FLOW = "#7A9BB3"
EVENTS = {
    "start": ("start", "o", "white"),
    "catalysed": ("catalytic event", "o", GREEN),
    "absorbed": ("absorption", "X", VERMILION),
    "alive": ("still alive", "s", "white"),
}
BULK, PIXELS = "#F4F1EA", 700


def _segments(arrays: Mapping[str, Array], plane: int, kinds: Iterable[str] = WALLS) -> Array:
    return np.concatenate([arrays.get(f"walls/{plane}/{kind}", np.empty((0, 2, 2))) for kind in kinds])


def wall_style(kind: str, weight: float) -> dict[str, Any]:
    colour, width = WALLS[kind]
    return {"color": colour, "linewidth": weight * width, "linestyle": (0, DASHES[kind]) if kind in DASHES else "-"}


def _chained(segments: Array) -> list[Array]:
    """As polylines, along which dashes run on. Of a membrane's two sides, one is left."""
    points = segments.reshape(-1, 2)
    links = KDTree(points).query_pairs(1e-9 * np.ptp(points, axis=0).max(), output_type="ndarray")
    numbers = components(len(points), *links.T)
    places, neighbours = points[np.unique(numbers, return_index=True)[1]], defaultdict(set)
    for first, second in numbers.reshape(-1, 2).tolist():
        neighbours[first].add(second)
        neighbours[second].add(first)
    lines = []
    for start in sorted(neighbours, key=lambda end: len(neighbours[end]) == 2):
        while neighbours[start]:
            line = [start]
            while neighbours[line[-1]]:
                line.append(neighbours[line[-1]].pop())
                neighbours[line[-1]].discard(line[-2])
            lines.append(places[line])
    return lines


def draw_walls(sheet: Sheet, axes: Axes, arrays: Mapping[str, Array], plane: int, weight: float) -> None:
    """`arrays["walls/<plane>/<kind>"]` holds the segments of that kind, with shape (n, 2, 2)."""
    for kind in WALLS:
        if len(segments := _segments(arrays, plane, [kind])):
            lines, cap = (_chained(segments), "butt") if kind in DASHES else (list(segments), "round")
            axes.add_collection(LineCollection(lines, capstyle=cap, zorder=3, gid=kind, **wall_style(kind, weight)))
            sheet.key(kind, **wall_style(kind, weight))


def _draw_flow(sheet: Sheet, axes: Axes, arrays: Mapping[str, Array], plane: int) -> None:
    """`arrays["flow/<plane>"]` holds the ends of its arrows."""
    if len(ends := arrays.get(f"flow/{plane}", np.empty(0))):
        places, steps = ends[:, 0].T, (ends[:, 1] - ends[:, 0]).T
        axes.quiver(*places, *steps, angles="xy", scale_units="xy", scale=1, color=FLOW, width=0.004, gid="flow")
        sheet.key("flow", color=FLOW, linewidth=0.8, marker=">", markevery=[-1])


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
    if len(segments := _segments(arrays, plane, WALLS.keys() - {"membrane"})):
        low, high = segments.min(axis=(0, 1)), segments.max(axis=(0, 1))
        bulk = np.where(_interior(segments, low, high), 1.0, np.nan)
        axes.imshow(bulk, ListedColormap([BULK]), origin="lower", extent=(low[0], high[0], low[1], high[1]))
    _draw_flow(sheet, axes, arrays, plane)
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
    points = points[np.isfinite(points).all(axis=1)]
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
