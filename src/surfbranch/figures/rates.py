"""The plane of catalytic and absorption rates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from surfbranch.figures import words
from surfbranch.figures.charts import Facets
from surfbranch.figures.results import Results
from surfbranch.figures.series import LAW, log_ticks
from surfbranch.figures.sheet import Sheet, notice
from surfbranch.figures.style import BLUE, DIVERGING, GREY, VERMILION

QC, QA = f"catalytic rate {words.symbol('qc')}", f"absorption rate {words.symbol('qa')}"
BANDS = 6
SMOOTH_ROWS = 30


def _mark(sheet: Sheet, axes: Axes, qc: ArrayLike, qa: ArrayLike, label: str, marker: str, colour: str) -> None:
    """Points may lie on the frame, where they stand for values beyond it."""
    if np.size(qc):
        style: dict[str, Any] = {
            "marker": marker,
            "markerfacecolor": colour,
            "markeredgecolor": "black",
            "linestyle": "",
        }
        axes.plot(qc, qa, clip_on=False, zorder=5, gid=label, **style)
        sheet.key(label, **style)


def _smooth(lines: pd.DataFrame) -> pd.DataFrame:
    """A meshed domain has few values of qa, the index. The rest are interpolated, in its logarithm, between gaps."""
    if not 0 < len(lines) < SMOOTH_ROWS:
        return lines
    from scipy.interpolate import CubicSpline

    qa = np.geomspace(lines.index[0], lines.index[-1], 4 * SMOOTH_ROWS)
    known, values = lines.index.to_numpy(), np.full((len(qa), len(lines.columns)), np.nan)
    for column, line in enumerate(lines.to_numpy().T):
        for run in np.ma.clump_unmasked(np.ma.masked_invalid(line)):
            if len(known[run]) > 1:
                inside = (known[run][0] <= qa) & (qa <= known[run][-1])
                values[inside, column] = CubicSpline(np.log(known[run]), line[run])(np.log(qa[inside]))
    return pd.DataFrame(values, qa, lines.columns)


def _critical_line(sheet: Sheet, axes: Axes, plane: pd.DataFrame) -> None:
    line = plane.groupby("qa")["qc_crit"].first()
    if np.isfinite(line.iloc[:-1]).any():
        finite = _smooth(line.iloc[:-1].to_frame())
        axes.plot(finite["qc_crit"], finite.index, color="black", gid="critical")
        sheet.key("critical line")
    if np.isfinite(line.iloc[-1:]).any():
        axes.axvline(line.iloc[-1], **LAW)
        sheet.key(rf"its limit as {words.symbol('qa')}$\,\to\infty$", **LAW)


def eigenvalue_map(results: Results, absorptions: Sequence[tuple[Mapping[str, float], float]]) -> Figure:
    """`absorptions` gives the swept values and qa of each variant that lies in the map's plane."""
    plane, sheet = results.read("eigenvalue_map"), Sheet(1, height=2.8)
    grid = _smooth(plane[plane["qa"] < math.inf].pivot(index="qa", columns="qc", values="lambda0"))
    (axes,), values = sheet.axes, np.ma.masked_invalid(grid.to_numpy(dtype=float))
    if not values.count():
        return notice("The solver refused this map; the summary says why.")
    if np.ma.is_masked(values):
        sheet.hatch(axes)
    # Growth rates dwarf decay rates, so each sign has its own steps and its own half of the colours.
    below, above = (
        MaxNLocator(BANDS).tick_values(0, top)[1:] if top > 0 else np.empty(0) for top in (-values.min(), values.max())
    )
    shades = colormaps[DIVERGING]([*np.linspace(0.42, 0.08, len(below))[::-1], *np.linspace(0.58, 0.92, len(above))])
    steps = [*np.negative(below[::-1]), 0.0, *above]
    bands = axes.contourf(grid.columns, grid.index, values, steps, colors=shades)
    bar = sheet.figure.colorbar(bands, label=r"principal eigenvalue $\lambda_0$", pad=0.04)
    bar.set_ticks(steps, labels=[words.number(step) for step in steps])
    widest, lowest, highest = grid.columns[-1], grid.index[0], grid.index[-1]
    axes.set(yscale="log", xlabel=QC, ylabel=QA, xlim=(0, widest), ylim=(lowest, highest))
    _critical_line(sheet, axes, plane)
    points, models = [], results.models
    for swept, rate in absorptions:
        points += [(qc, rate) for qc in models.loc[(models[list(swept)] == pd.Series(swept)).all(axis=1), "qc"]]
    qc, qa = np.reshape(points, (-1, 2)).T
    inside, qc, qa = (qc <= widest) & (lowest <= qa) & (qa <= highest), qc.clip(0, widest), qa.clip(lowest, highest)
    _mark(sheet, axes, qc[inside], qa[inside], "this study", "o", "white")
    _mark(sheet, axes, qc[~inside], qa[~inside], "this study, beyond the frame", "D", "white")
    if len(absorptions) == 1:
        sheet.remarks += [words.phrase(key, value) for key, value in absorptions[0][0].items()]
    return sheet.finish()


def control(results: Results, mapped: bool) -> Figure:
    """If the study has a map of lambda0, its critical line is the same curve found in another way."""
    balances = results.scalars("balancing_qa")
    if (balances["note"] == "refused").all():
        return notice("The solver refused every balancing rate; the summary says why.")
    facets = Facets(balances, results.swept, 6)
    sheet = Sheet(len(facets.groups), height=2.5)
    sheet.remarks += facets.remarks
    for axes, rows in zip(sheet.axes, facets.groups, strict=True):
        sheet.title(axes, *facets.titles(rows))
        axes.set(yscale="log", xlabel=QC, ylabel=f"balancing {QA}")
        found = rows[(rows["value"] > 0) & (rows["value"] < math.inf)]
        if mapped and rows is facets.groups[0]:
            _critical_line(sheet, axes, results.read("eigenvalue_map"))
        _mark(sheet, axes, found["qc"], found["value"], "balanced", "o", "white")
        lowest, highest = axes.get_ylim()
        axes.set_ylim(lowest, highest)
        grows, refused = rows["note"].str.contains("grows", na=False), rows["note"] == "refused"
        for qc in rows.loc[refused, "qc"]:
            axes.axvline(qc, color=GREY, linestyle=":", linewidth=1, gid="refused")
            sheet.key("refused", color=GREY, linestyle=":", linewidth=1)
        for chosen, edge, *look in (
            (rows["value"] == math.inf, highest, "needs perfect absorption", "D", "white"),
            (rows["value"] == 0, lowest, "needs no absorption", "s", "white"),
            (grows, highest, "grows at any rate", "^", VERMILION),
            (rows["value"].isna() & ~grows & ~refused, lowest, "dies out at any rate", "v", BLUE),
        ):
            _mark(sheet, axes, rows.loc[chosen, "qc"], np.full(chosen.sum(), edge), *look)
        log_ticks(axes)
        if not any(line.get_gid() in ("critical", "balanced") for line in axes.lines):
            axes.set_yticks([lowest, highest], ["0", words.number(math.inf)])
            axes.minorticks_off()
    return sheet.finish()
