"""Sample histories of the population."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from surfbranch.figures.charts import Chart, matching, regime_of
from surfbranch.figures.curves import TIME, moment_rows
from surfbranch.figures.results import Results, spread
from surfbranch.figures.series import LARGEST, LAW, SPARSE, WIDE, by_decades, log_ticks
from surfbranch.figures.sheet import Sheet, notice
from surfbranch.figures.style import GREY, VERMILION

MOST_MODELS, MOST_STARTS = 3, 2


def realisations(results: Results) -> Figure:
    """From the sampler that kept the most."""
    simulation, models = results.study["monte_carlo"], results.models
    kept = {name: sampler["trajectories"] for name, sampler in simulation.items() if isinstance(sampler, dict)}
    sampler, starts = max(kept, key=kept.__getitem__), spread(results.study["starts"], MOST_STARTS)
    chosen = models.iloc[spread(range(len(models)), MOST_MODELS)][results.keys]
    case = [*results.keys, "start"]

    def keep(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.loc[(rows["method"] == sampler) & rows["start"].isin(starts), [*case, "index", "t", "value"]]
        return rows.merge(chosen, on=results.keys)

    rows, means = results.read("trajectories", keep), moment_rows(results, 1)
    # There may be millions of rows, and those of one tree are enough to lay out the panels.
    first = rows[rows["index"] == 0].merge(models[[*results.keys, "regime"]]).assign(method=sampler)
    if first.empty:
        return notice(f"The sampler {sampler} refused these models; the summary says why.")
    chart = Chart(results, first, "method", hue="method")
    for axes, group in chart.panels(TIME, "population $N(t)$"):
        own = rows[np.logical_and.reduce([rows[key] == group[key].iloc[0] for key in case])]
        exact = matching(means[means["method"] == "solver"], group, results)
        _bundle(chart.sheet, axes, own, exact, regime_of(group))
    return chart.sheet.finish()


def _bundle(sheet: Sheet, axes: Axes, rows: pd.DataFrame, exact: pd.DataFrame, regime: str | None) -> None:
    table = rows.pivot(index="index", columns="t", values="value")
    times, sizes = table.columns.to_numpy(dtype=float), table.to_numpy()
    average, largest = sizes.mean(axis=0), max(sizes.max(), 1.0)
    if by_decades(times):
        axes.set_xscale("log", nonpositive="mask")
    if regime == "supercritical" and largest > WIDE:
        axes.set(yscale="log", ylim=(0.5, 2 * largest))
        sizes, average = (np.where(values > 0, values, np.nan) for values in (sizes, average))
    else:
        axes.set_ylim(-0.02 * largest, 1.05 * largest)
    # Thousands of vector lines make a PDF slow to show.
    lines = np.stack(np.broadcast_arrays(times, sizes), axis=-1)
    # Most trees are dead most of the time, and a level stretch needs only its ends.
    level = np.pad((sizes[:, 1:-1] == sizes[:, :-2]) & (sizes[:, 1:-1] == sizes[:, 2:]), ((0, 0), (1, 1)))
    corners = [line[~within] for line, within in zip(lines, level, strict=True)]
    axes.add_collection(LineCollection(corners, colors=GREY, linewidths=0.4, alpha=0.6, rasterized=True))
    marker = "." if len(times) < SPARSE else ""
    if marker:
        axes.plot(*np.unique(lines.reshape(-1, 2), axis=0).T, ".", color=GREY, markersize=2)
    axes.plot(times, average, color=VERMILION, marker=marker, gid="mean")
    sheet.key(f"{len(sizes):,} trees", color=GREY, linewidth=0.6)
    sheet.key("their mean", color=VERMILION)
    exact = exact[exact["t"].isin(times) & ~(exact["value"] >= LARGEST)]
    if exact["value"].isna().any():
        sheet.gaps()
    if exact["value"].notna().any():
        axes.plot(exact["t"], exact["value"], **LAW)
        sheet.key("$N_1(t)$ from the solver", **LAW)
    log_ticks(axes)
