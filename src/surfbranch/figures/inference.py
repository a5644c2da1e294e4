"""The data over the fitted law, and the profiles of the likelihood."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from surfbranch.arrays import Array
from surfbranch.figures import words
from surfbranch.figures.sheet import Sheet, notice
from surfbranch.figures.style import BLUE, GREY, SKY, VERMILION

LEVEL, HIGHEST_LOSS = 1.959964, 3.3
# Counts are drawn in bins that grow by this factor, and expect or hold at least the second number of runs.
WIDENING, FEWEST = 1.25, 4
MOST_GROUPS = 3
DATA: dict[str, Any] = {"color": "black", "marker": "o", "markerfacecolor": "white", "markersize": 3, "linestyle": ""}


def _survival(sheet: Sheet, axes: Axes, arrays: Mapping[str, Array]) -> None:
    times, alive, errors = np.hstack([[[0.0], [1.0], [0.0]], arrays["observed"]])
    band = alive * np.exp(-LEVEL * errors), np.minimum(alive * np.exp(LEVEL * errors), 1)
    axes.fill_between(times, *band, step="post", color=GREY, alpha=0.35, linewidth=0)
    axes.step(times, alive, where="post", color="black", linewidth=0.8, gid="data")
    axes.plot(*arrays["law"], color=VERMILION, linewidth=1.1, gid="law")
    least = min(alive[alive > 0].min(), np.nanmin(arrays["law"][1], initial=1.0))
    axes.set(xlabel=words.symbol("t"), ylabel="survival", yscale="log" if least < 0.05 else "linear")
    axes.set_ylim(max(least, alive[alive > 0].min() / 5) / 1.5 if least < 0.05 else 0, 1.15 if least < 0.05 else 1.03)
    sheet.title(axes, "extinction times")
    sheet.key("data (Kaplan\N{EN DASH}Meier)", linewidth=0.8)
    sheet.key("95% band", color=GREY, alpha=0.35, linewidth=6)


def _counts(sheet: Sheet, axes: Axes, counts: Array, times: Array) -> None:
    (observed, expected), starts = counts, [0]
    for k in range(1, len(observed)):
        if k < 3 or (
            k >= WIDENING * starts[-1]
            and min(counts[:, starts[-1] : k].sum(axis=1).max(), observed[k:].sum()) >= FEWEST
        ):
            starts.append(k)
    widths, total = np.diff([*starts, len(observed)]), observed.sum()
    seen, middles = np.add.reduceat(observed, starts), starts + (widths - 1) / 2
    law = np.add.reduceat(expected, starts) / widths / total
    axes.plot(middles, law, color=VERMILION, linewidth=1.1, gid="law")
    shares = np.where(seen > 0, seen / widths / total, np.nan)
    axes.errorbar(middles, shares, shares / np.sqrt(np.maximum(seen, 1.5)), elinewidth=0.7, gid="data", **DATA)
    axes.set(xlabel="count $k$", ylabel="probability", yscale="log", ylim=(np.nanmin(shares) / 8, 1.5))
    if len(observed) > 30:
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(-0.5, 1.2 * len(observed))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    sheet.title(axes, f"{words.symbol('t')} = {' to '.join(dict.fromkeys(map(words.number, times)))}")
    sheet.key("data, with standard errors", **DATA)


def _profile(sheet: Sheet, axes: Axes, points: Array, row: list[Any]) -> None:
    key, value, _, low, high, note = row
    numbers, roots = points
    # A rate that may be infinite is drawn by its inverse, on which the likelihood is smooth there.
    if inverse := bool(np.isinf(numbers).any() and numbers.all()):
        numbers, roots, value, low, high = (
            1 / numbers[::-1],
            roots[::-1],
            1 / value,
            1 / high,
            1 / low if low else math.inf,
        )
    numbers, kept = np.unique(numbers, return_index=True)
    numbers, roots = numbers[np.isfinite(numbers)], roots[kept][np.isfinite(numbers)]
    logarithmic = numbers[0] > 0 and numbers[-1] > 30 * numbers[0]
    scaled = np.log(numbers) if logarithmic else numbers
    if len(numbers) > 1:
        # Every figure's job loads this module, and this import takes a fifth of such a job.
        from scipy.interpolate import PchipInterpolator

        fine = np.linspace(scaled[0], scaled[-1], 300)
        axes.plot(np.exp(fine) if logarithmic else fine, PchipInterpolator(scaled, roots)(fine) ** 2 / 2, color=BLUE)
    axes.axvspan(max(low, numbers[0]), min(high, numbers[-1]), color=SKY, alpha=0.25, linewidth=0)
    axes.axhline(LEVEL**2 / 2, color=GREY, linewidth=0.7, linestyle="--")
    if key == "ratio" and numbers[0] < 1 < numbers[-1]:
        axes.axvline(1, color="black", linewidth=0.8, linestyle=":")
        sheet.key("critical", linewidth=0.8, linestyle=":")
    label = f"1 / {words.symbol(key)}" if inverse else words.symbol(key)
    axes.set(xlabel=label, ylabel="loss of log-likelihood", ylim=(-0.08, HIGHEST_LOSS))
    axes.set_xscale("log" if logarithmic else "linear")
    sheet.title(axes, note or f"{words.number(value, 4)} [{words.number(low, 4)}, {words.number(high, 4)}]")
    sheet.key("profile", color=BLUE)
    sheet.key("95% interval", color=SKY, alpha=0.25, linewidth=6)


def inference(arrays: Mapping[str, Array], facts: Mapping[str, Any]) -> Figure:
    if not arrays:
        return notice("There are no estimates; the summary says why.")
    rows = [row for row in facts["rows"] if f"profile/{row[0]}" in arrays]
    groups = sum(name.startswith("counts/") for name in arrays)
    shown = np.unique(np.linspace(0, groups - 1, min(groups, MOST_GROUPS)).round().astype(int)).tolist()
    panels = max(len(shown), 1) + len(rows)
    sheet = Sheet(panels, 2 if panels in (2, 4) else 3)
    for axes, group in zip(sheet.axes, shown, strict=False):
        _counts(sheet, axes, arrays[f"counts/{group}"], arrays[f"times/{group}"])
    if not groups:
        _survival(sheet, sheet.axes[0], arrays)
    sheet.key("fitted law", color=VERMILION, linewidth=1.1)
    for axes, row in zip(sheet.axes[-len(rows) :], rows, strict=True):
        _profile(sheet, axes, arrays[f"profile/{row[0]}"], row)
    sheet.remarks += [f"{facts['runs']:,} runs", f"goodness of fit: {facts['headline']['Goodness of fit']}"]
    return sheet.finish()
