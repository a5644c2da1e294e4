"""Comparing the models of a sweep."""

from collections.abc import Iterator
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from surfbranch.figures import words
from surfbranch.figures.charts import Facets
from surfbranch.figures.curves import MEAN, SURVIVAL, TIME, moment_rows
from surfbranch.figures.results import Results, levels
from surfbranch.figures.series import LAW, by_decades, log_ticks, plot
from surfbranch.figures.sheet import Hue, Sheet, notice
from surfbranch.figures.style import BLUE, DIVERGING, SEQUENTIAL

GROWTH, LIMIT = r"growth rate $-D\lambda_0$", "survival limit"
MOST_TICKS = 7
ROOT: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "linestyle": ""}


def comparison(results: Results, key: str) -> Figure:
    """Survival, and the mean below it, with a colour for each value of one swept key."""
    quantities = [(SURVIVAL, results.curves("survival")), (MEAN, moment_rows(results, 1))]
    others = [other for other in ("start", *results.shown) if other != key]
    strips = [(label, Facets(rows, others, 3)) for label, rows in quantities if len(rows)]
    columns, hue = len(strips[0][1].groups), Hue(key, levels(results.models, key))
    sheet = Sheet(len(strips) * columns, max(columns, 2))
    sheet.explain(hue)
    panels = iter(sheet.axes)
    for label, facets in strips:
        sheet.remarks += facets.remarks
        for count, (group, axes) in enumerate(zip(facets.groups, panels, strict=False)):
            sheet.title(axes, *facets.titles(group))
            axes.set(xlabel=TIME, ylabel="" if count else label)
            plot(sheet, axes, group, hue)
    return sheet.finish()


def phase_diagram(results: Results) -> Figure:
    """Curves if one number varies, and maps over the two with the most values if several do."""
    models, limits = results.models, results.scalars("survival_limit")
    varying = sorted(
        (key for key in results.keys[::-1] if models[key].nunique() > 1), key=lambda k: -models[k].nunique()
    )
    fixed = {key: median_low(levels(models, key)) for key in results.keys if key not in varying[:2]}
    models, limits, roots = (
        rows[(rows[list(fixed)] == pd.Series(fixed)).all(axis=1)]
        for rows in (models, limits, results.named("scalars", "critical:"))
    )
    keys = [key for key in results.keys[::-1] if key not in fixed]
    if models["growth"].isna().all() and limits["value"].isna().all():
        return notice("The solver refused every survival limit and growth rate; the summary says why.")
    sheet = _curves(models, limits, *keys) if len(keys) == 1 else _maps(models, limits, roots, *keys)
    sheet.remarks += [words.phrase(key, value) for key, value in fixed.items()]
    return sheet.finish()


def _ranked(axes: Axes, direction: str, key: str, values: list[float]) -> None:
    """An axis on which the values of a sweep are evenly spaced, whatever they are."""
    ticks = list(range(0, len(values), -(-len(values) // MOST_TICKS)))
    axis = getattr(axes, f"{direction}axis")
    axis.set_ticks(ticks, labels=list(words.names(values[tick] for tick in ticks).values()))
    axis.set_label_text(words.symbol(key))


def _highest(limits: pd.DataFrame) -> float:
    return float(limits["value"].fillna(0).max()) or 1.0


def _curves(models: pd.DataFrame, limits: pd.DataFrame, key: str) -> Sheet:
    sheet, values = Sheet(2, height=2.4), levels(models, key)
    finite, hue = np.isfinite(values).all(), Hue("start", levels(limits, "start"))
    places = np.array(values) if finite else np.arange(len(values))
    for start, rows in limits.sort_values(key).groupby("start"):
        sheet.axes[0].plot(places, rows["value"], ".-", color=hue.colours[start])
    sheet.axes[0].set_ylim(np.array([-0.03, 1.08]) * _highest(limits))
    sheet.axes[1].plot(places, models["growth"], ".-", color=BLUE if len(hue.values) == 1 else "black")
    if models["growth"].notna().any():
        sheet.axes[1].axhline(0, **LAW)
    sheet.explain(hue, sheet.axes[:1])
    sheet.key("critical", **LAW)
    for axes, label, shown in zip(sheet.axes, (LIMIT, GROWTH), (limits["value"], models["growth"]), strict=True):
        if shown.isna().all():
            sheet.blank(axes)
        elif shown.isna().any():
            sheet.gaps()
            axes.update_datalim(np.column_stack([places, places]), updatey=False)
            axes.autoscale(axis="x")
        sheet.title(axes)
        axes.set(xlabel=words.symbol(key), ylabel=label)
        if not finite:
            _ranked(axes, "x", key, values)
        elif values[0] > 0 and by_decades(places):
            axes.set_xscale("log")
            log_ticks(axes)
    return sheet


def _mark_roots(sheet: Sheet, axes: Axes, roots: pd.DataFrame, grid: dict[str, list[float]]) -> None:
    """The critical values of either axis, where they lie between its finite values."""
    for key in grid:
        rows = roots[roots["quantity"] == f"critical:{key}"]
        places = [_rank(rows["value" if axis == key else axis], values) for axis, values in grid.items()]
        if np.isfinite(places).all(axis=0).any():
            axes.plot(*places, gid="critical value", scalex=False, scaley=False, **ROOT)
            sheet.key("critical value, computed", **ROOT)


def _rank(numbers: pd.Series, values: list[float]) -> np.ndarray:
    finite = [value for value in values if np.isfinite(value)]
    ranks = np.interp(numbers, finite, range(len(finite)), left=np.nan, right=np.nan)
    return np.where(numbers == np.inf, len(finite), ranks)


def _maps(models: pd.DataFrame, limits: pd.DataFrame, roots: pd.DataFrame, across: str, up: str) -> Sheet:
    growth, starts = models.pivot(index=up, columns=across, values="growth"), Facets(limits, ["start"], 3)
    sheet = Sheet(len(starts.groups) + 1, 2, height=2.6)
    sheet.remarks += starts.remarks
    low, high = growth.fillna(0).min(axis=None), growth.fillna(0).max(axis=None)
    size = max(-low, high) or 1.0

    def layers() -> Iterator[tuple[pd.DataFrame, list[str], str, Normalize]]:
        for rows in starts.groups:
            grid = rows.pivot(index=up, columns=across, values="value")
            yield grid, [LIMIT, *starts.titles(rows)], SEQUENTIAL, Normalize(0, _highest(limits))
        norm = TwoSlopeNorm(0, low if low < 0 else -size, high if high > 0 else size)
        yield growth, [GROWTH], f"{DIVERGING}_r", norm

    for axes, (grid, title, shades, norm) in zip(sheet.axes, layers(), strict=True):
        bar = sheet.figure.colorbar(axes.imshow(grid, shades, norm, aspect="auto", origin="lower"), pad=0.03)
        if grid.isna().any(axis=None):
            sheet.hatch(axes)
        if grid is growth:
            ends = norm.vmin or 0.0, norm.vmax or 0.0
            ticks = sorted({tick for end in ends for tick in MaxNLocator(4).tick_values(0, end)})
            bar.set_ticks([tick for tick in ticks if ends[0] <= tick <= ends[1]])
        sheet.title(axes, *title)
        _ranked(axes, "x", across, grid.columns.tolist())
        _ranked(axes, "y", up, grid.index.tolist())
        if low < 0 < high:
            # Padding carries the line to the frame.
            x, y = ([-0.5, *range(count), count - 0.5] for count in growth.shape[::-1])
            for colour, width in (("white", 2.6), ("black", 1.2)):
                axes.contour(x, y, np.pad(growth, 1, "edge"), [0], colors=colour, linewidths=width)
            sheet.key("critical line, interpolated")
        _mark_roots(sheet, axes, roots, {across: grid.columns.tolist(), up: grid.index.tolist()})
    return sheet
