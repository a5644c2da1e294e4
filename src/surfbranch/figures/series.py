"""One panel of curves: the solver's lines, simulated points and dashed laws, on axes that suit them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import LogLocator, NullFormatter

from surfbranch.arrays import Array
from surfbranch.figures import words
from surfbranch.figures.sheet import REFUSED, Hue, Sheet

MARKERS = {"renewal": "o", "walk": "^"}
METHODS = ["solver", *MARKERS, "asymptotic"]
LAW: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": (0, (4, 2.5))}
DARKER = 0.55
POINTS = 11
# A curve with fewer points than this is marked, since the segments between them are not results.
SPARSE = 8
# Values that span more than this factor get a logarithmic axis.
WIDE = 15
# A logarithmic axis shows this much of a rise from zero, and, where curves bend away or crowd, of a fall or growth.
RISE, REACH = 1e-3, 1e10
LINE_MARGIN = 5
# Matplotlib's margins and ticks overflow near the limits of a double.
LARGEST = 1e200


def by_decades(values: Array) -> bool:
    """Whether the values are nearer to evenly spaced on a logarithmic axis than on a linear one."""
    values = np.unique(values[(values > 0) & np.isfinite(values)])
    if len(values) < 3 or values[-1] < WIDE * values[0]:
        return False
    return bool(np.median(values) < 0.25 * values[-1])


def _log_range(lines: list[Array], confined: bool) -> tuple[float, float]:
    lows, highs = [], []
    for line in lines:
        high, peak = line.max(), line.argmax()
        growing = peak == len(line) - 1
        low = min(line[peak:].min(), max(line.min(), RISE * (min(high, 1.0) if growing else high)))
        if confined:
            high = min(high, REACH * max(line[0], 1.0)) if growing else high
            low = max(low, min(high, max(line[0], 1.0)) / REACH)
        lows.append(low)
        highs.append(high)
    return min(lows), max(highs)


def _subset(positions: Array, span: Array, phase: float) -> Array:
    """The points nearest to evenly spaced places. Each series has its own phase, so that markers do not pile up."""
    if len(positions) <= POINTS:
        return np.unique(((positions - span[0]) / (np.ptp(span) or 1) * 2 * POINTS).round(), return_index=True)[1]
    places = span[0] + np.ptp(span) * (np.arange(POINTS) + phase) / POINTS
    distances = np.abs(positions - places[:, None])
    return np.unique(distances.argmin(axis=1)[distances.min(axis=1) <= np.ptp(span) / POINTS / 2])


def dots(values: Array) -> dict[str, Any]:
    """The style that marks each point of a sparse line, and otherwise those that gaps leave alone."""
    if len(values) < SPARSE:
        return {"marker": "."}
    absent = np.pad(np.isnan(values), 1, constant_values=True)
    alone = ~absent[1:-1] & absent[:-2] & absent[2:]
    return {"marker": ".", "markevery": alone.tolist()} if alone.any() else {"marker": ""}


class _MinorTicks(LogLocator):
    """The usual ones, less those far beyond the frame: each tick, drawn or not, is five artists to make and update."""

    def __init__(self) -> None:
        super().__init__(subs="auto")

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        return [tick for tick in super().tick_values(vmin, vmax) if 0.99 * vmin <= tick <= 1.01 * vmax]


def log_ticks(axes: Axes) -> None:
    """Label 1, 2 and 5 on a short logarithmic axis, where the default labels collide."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_minor_locator(_MinorTicks())
            axis.set_minor_formatter(NullFormatter())
            if high < 40 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")


def plot(
    sheet: Sheet,
    axes: Axes,
    rows: pd.DataFrame,
    hue: Hue,
    x: str = "t",
    *,
    log_x: bool | None = None,
    log_y: bool | None = None,
    law: str = "long-time law",
) -> None:
    """Rows have a `method`, a `value`, an `error` and a `note`. Axes are chosen from the data unless they are given.

    The solver's line breaks where its value is NaN.
    """
    gaps = rows[(rows["method"] == "solver") & rows["value"].isna()]
    rows = rows[(rows["value"].abs() < LARGEST) & (rows["note"] != "unreliable")].sort_values(x)
    log_x = by_decades(np.append(rows[x], gaps[x])) if log_x is None else log_x
    rows = rows[rows[x] > 0] if log_x else rows
    # A value within its error of zero has no logarithm worth drawing. A line has no bars, and so needs a margin.
    doubt = rows["error"].fillna(0) * np.where(rows["method"] == "solver", LINE_MARGIN, 1)
    resolved = rows["value"] > doubt.clip(lower=1 / LARGEST)
    leading = rows["method"] == "solver" if (rows["method"] == "solver").any() else rows["method"] != "asymptotic"
    # Where the solver has no value, the frame follows the simulation.
    in_gap = pd.MultiIndex.from_frame(rows[[hue.key, x]]).isin(list(zip(gaps[hue.key], gaps[x], strict=True)))
    leading |= in_gap & (rows["method"] != "asymptotic") & rows[hue.key].isin(hue.named)
    lines = [line["value"].to_numpy() for _, line in rows[leading & resolved].groupby(hue.key)]
    low, high = _log_range(lines, log_x or hue.graded) if lines else (1.0, 1.0)
    log_y = bool(lines) and (high > WIDE * low if log_y is None else log_y)
    axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
    if log_y:
        rows, leading = rows[resolved], leading[resolved]
        # Points that scatter around the ends of a curve stay in the frame.
        near = rows[rows["method"].isin(list(MARKERS)) & rows["value"].between(low / 2, 2 * high)]["value"]
        low, high = min([low, *near]), max([high, *near])
        margin = max(high / low, WIDE) ** 0.05
        axes.set_ylim(low / margin, high * margin)
        leading &= rows["value"].between(low * RISE, high / RISE) | (not log_x)
    elif leading.any():
        measured = (rows["value"] + rows["error"].fillna(0))[rows["method"] != "asymptotic"]
        high = measured.max() if measured.max() > 0 else 1.0
        axes.set_ylim(-0.03 * high, 1.08 * high)
    if not leading.any():
        sheet.blank(axes, REFUSED if len(gaps) else "no value within range")
        return
    if len(gaps):
        sheet.gaps()
    ends = rows.loc[leading, x].agg(["min", "max"]).to_numpy()
    drawn = gaps[hue.key].isin(rows.loc[rows["method"] == "solver", hue.key]) & ((gaps[x] > 0) | (not log_x))
    _draw(sheet, axes, pd.concat([rows, gaps[drawn]]).sort_values(x) if drawn.any() else rows, hue, x, ends, law)
    if ends[0] < ends[1]:
        axes.set_xlim(*(np.exp if log_x else np.array)(_padded(np.log(ends) if log_x else ends)))
    log_ticks(axes)
    if ends[0] == ends[1]:
        axes.set_xticks(ends[:1], [words.number(ends[0])])


def _padded(ends: Array) -> Array:
    return ends + 0.03 * np.ptp(ends) * np.array([-1, 1])


def _draw(sheet: Sheet, axes: Axes, rows: pd.DataFrame, hue: Hue, x: str, ends: Array, law: str) -> None:
    place = np.log if axes.get_xscale() == "log" else np.asarray
    groups = sorted(rows.groupby(["method", hue.key]), key=lambda group: METHODS.index(group[0][0]))
    for (method, value), series in groups:
        colour, xs, ys = hue.colours[value], series[x].to_numpy(), series["value"].to_numpy()
        if method == "solver":
            axes.plot(xs, ys, color=colour, linewidth=0.9 if hue.graded else 1.5, gid=method, **dots(ys))
            marker = "." if len(xs) < SPARSE else ""
            sheet.key("solver", marker=marker, color=colour if len(hue.values) == 1 else "0.35")
        elif value not in hue.named:
            continue
        elif method == "asymptotic":
            marker = "_" if len(xs) == 1 else ""
            # A darker shade shows whose law it is, and stays visible on the solver's line.
            shade: dict[str, Any] = {"color": tuple(DARKER * np.array(to_rgb(colour)))} if len(hue.values) > 1 else {}
            axes.plot(xs, ys, zorder=2.5, marker=marker, markersize=9, gid=method, **LAW | shade)
            sheet.key(law, **LAW)
        else:
            phase = 0.25 + 0.5 * list(MARKERS).index(method)
            shown = series[series[x].between(*ends)]
            shown = shown.iloc[_subset(place(shown[x].to_numpy()), place(ends), phase)]
            style: dict[str, Any] = {"marker": MARKERS[method], "markerfacecolor": "white", "linestyle": ""}
            axes.errorbar(shown[x], shown["value"], shown["error"], color=colour, elinewidth=0.8, zorder=3, **style)
            sheet.key(f"{method} simulation", color=colour if len(hue.values) == 1 else "0.35", **style)
