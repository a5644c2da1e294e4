"""The objective and the best shape, or the best profile of absorption."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from surfbranch.arrays import Array
from surfbranch.figures import words
from surfbranch.figures.domain import WALLS, draw_axes, draw_section, draw_walls, frame
from surfbranch.figures.sheet import Sheet, notice
from surfbranch.figures.style import BLUE, GREY, PALETTE, SEQUENTIAL, VERMILION

# The colours reach up to the rate that all but this share of the wall stays below, since qa is infinite at its ends.
PEAK_SHARE = 0.01
MOST_PIECES = 2
# Two opposite views in space, as rows: to the right, upwards, and towards the viewer.
VIEW = np.array([[-0.574, 0.819, 0.0], [-0.346, -0.242, 0.906], [0.742, 0.520, 0.423]])
VIEWS = {"front": VIEW, "back": VIEW * [[-1], [1], [-1]]}


def _shape(sheet: Sheet, axes: Axes, arrays: Mapping[str, Array], facts: Mapping[str, Any], plane: int) -> None:
    draw_section(sheet, axes, arrays, plane, 0.7)
    points = np.concatenate([arrays[f"walls/{plane}/{kind}"] for kind in WALLS]).reshape(-1, 2)
    if len(points):
        frame(axes, points, *facts["planes"][plane])
    if facts["dimension"] == 1:
        axes.set(yticks=[], ylabel="")


def _numbers(arrays: Mapping[str, Array], facts: Mapping[str, Any]) -> Figure:
    (*rows, (name, best, *_)), planes = facts["rows"], len(facts["planes"])
    sheet = Sheet(len(rows) + planes, 2 if len(rows) + planes in (2, 4) else 3, 2.5)
    for axes, (key, value, *_), logarithmic in zip(sheet.axes, rows, facts["logarithmic"], strict=False):
        numbers, values = arrays[f"line/{key}"]
        axes.plot(numbers, values, color=BLUE, marker=".", linewidth=1, gid="objective")
        star: dict[str, Any] = {"color": VERMILION, "marker": "*", "markersize": 9, "linestyle": ""}
        axes.plot(value, best, gid="optimum", **star)
        sheet.key("best found, which may be a local optimum", **star)
        if len(invalid := numbers[np.isnan(values)]):
            cross: dict[str, Any] = {"color": GREY, "marker": "x", "linestyle": ""}
            axes.plot(invalid, np.full(len(invalid), 0.04), transform=axes.get_xaxis_transform(), **cross)
            sheet.key("invalid or refused", **cross)
        axes.set(xlabel=words.symbol(key), ylabel=words.symbol(name), xscale="log" if logarithmic else "linear")
        sheet.title(axes, f"{words.phrase(name, best)} at {words.number(value)}")
    for plane, axes in enumerate(sheet.axes[len(rows) :]):
        _shape(sheet, axes, arrays, facts, plane)
        sheet.title(axes, "the best shape" + ", sliced" * (facts["dimension"] == 3))
    return sheet.finish()


def _along_walls(sheet: Sheet, arrays: Mapping[str, Array], facts: Mapping[str, Any], norm: Normalize) -> None:
    (picture, graph), (points, facets, qa) = sheet.axes, (arrays[name] for name in ("points", "facets", "qa"))
    # Where the profile is 0, an absorbing wall reflects.
    used = qa[facets].any(axis=1)
    draw_section(Sheet(0), picture, arrays, 0, 0.0)
    bare = np.vstack([arrays["walls/0/reflecting"], points[facets[~used]]])
    draw_walls(sheet, picture, {**arrays, "walls/0/absorbing": bare[:0], "walls/0/reflecting": bare}, 0, 0.7)
    frame(picture, np.vstack([points, *bare, *arrays["walls/0/catalytic"]]), 0, 1)
    lines = LineCollection(list(points[facets[used]]), cmap=SEQUENTIAL, norm=norm, linewidth=3.5, capstyle="round")
    lines.set(array=qa[facets[used]].mean(axis=1), zorder=4, gid="profile")
    picture.add_collection(lines)
    sheet.title(picture, "the best absorber")
    passed, size, even = 0.0, np.ptp(points, axis=0).max(), qa @ arrays["area"] / arrays["area"].sum()
    for piece in np.unique(arrays["piece"]):
        own = np.flatnonzero(arrays["piece"] == piece)
        lengths = passed + np.append(0, np.linalg.norm(np.diff(points[own], axis=0), axis=1).cumsum())
        colour, passed = PALETTE[int(piece - 1) % 2 * 3], passed + arrays["area"][own].sum()
        graph.plot(lengths, qa[own], color=colour, gid="profile")
        start: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "linestyle": "", "zorder": 5}
        picture.plot(*points[own[0]], color=colour, **start)
        ahead = own[min(len(own) // 4 + 1, int(np.searchsorted(lengths, lengths[0] + 0.14 * size)))]
        tail, head = points[[own[0], ahead]]
        aside = 0.04 * size * (head - tail)[::-1] * [1, -1] / np.linalg.norm(head - tail)
        picture.annotate("", head + aside, tail + aside, arrowprops={"arrowstyle": "->", "linewidth": 0.9}, zorder=6)
        graph.plot(lengths[0], min(qa[own[0]], norm.vmax or 0), color=colour, clip_on=False, **start)
    sheet.key("start of the length", color=BLUE, **start)
    graph.axhline(even, color="black", linestyle="--", linewidth=0.8)
    sheet.key("even spread", linestyle="--", linewidth=0.8)
    graph.set(xlabel="length along the absorbing walls", ylabel=words.symbol("qa"), ylim=(0, 1.1 * (norm.vmax or 1)))
    sheet.title(graph, "its profile")


def _on_surfaces(sheet: Sheet, arrays: Mapping[str, Array], pieces: Array, norm: Normalize) -> None:
    for number, axes in enumerate(sheet.axes):
        piece, (side, view) = pieces[number // 2], list(VIEWS.items())[number % 2]
        facets = arrays["facets"][arrays["piece"][arrays["facets"][:, 0]] == piece]
        corners = arrays["points"][facets] @ view.T
        order = corners[..., 2].mean(axis=1).argsort()
        patches = PolyCollection(list(corners[order, :, :2]), cmap=SEQUENTIAL, norm=norm, linewidth=0.15)
        patches.set(array=arrays["qa"][facets[order]].mean(axis=1), edgecolor=GREY, rasterized=True, gid="profile")
        axes.add_collection(patches)
        axes.autoscale()
        axes.set(aspect="equal")
        axes.set_axis_off()
        draw_axes(axes, view.T)
        sheet.title(axes, *[f"piece {piece:.0f}"] * int(arrays["piece"].max() > 1), side)


def _absorber(arrays: Mapping[str, Array], facts: Mapping[str, Any]) -> Figure:
    (name, best, *_), (_, even, *_), _, (_, gap, *_) = facts["rows"]
    qa, areas, dimension = arrays["qa"], arrays["area"], arrays["points"].shape[1]
    if dimension == 1:
        sheet = Sheet(1, height=3.0)
        _shape(sheet, sheet.axes[0], arrays, facts, 0)
        sheet.title(sheet.axes[0], f"by symmetry, the even spread is best: {words.phrase('qa', qa[0])}")
        sheet.remarks.append(words.phrase(name, best))
        return sheet.finish()
    ranked = np.argsort(-qa)
    top = min(qa.max(), 1.5 * qa[ranked[np.searchsorted(areas[ranked].cumsum(), PEAK_SHARE * areas[qa > 0].sum())]])
    pieces = np.argsort(-np.bincount(arrays["piece"].astype(int), qa * areas)[1:])[:MOST_PIECES] + 1
    sheet, norm = Sheet(2 if dimension == 2 else 2 * len(pieces), 2, 2.8), Normalize(0, top)
    if dimension == 2:
        _along_walls(sheet, arrays, facts, norm)
    else:
        _on_surfaces(sheet, arrays, pieces, norm)
    beside, extend = sheet.axes[: 1 if dimension == 2 else None], "max" if top < qa.max() else "neither"
    sheet.figure.colorbar(ScalarMappable(norm, SEQUENTIAL), ax=beside, label=words.symbol("qa"), extend=extend)
    sheet.remarks += [f"{words.phrase(name, best)}, against {words.number(even, 4)} if spread evenly"]
    sheet.remarks += [f"certified gap {words.number(gap, 1)}"]
    return sheet.finish()


def design(arrays: Mapping[str, Array], facts: Mapping[str, Any]) -> Figure:
    if not arrays:
        return notice("There is no optimum; the summary says why.")
    return (_absorber if "qa" in arrays else _numbers)(arrays, facts)
