"""The distributions of the population and of its extinction time."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from surfbranch.figures import words
from surfbranch.figures.charts import Chart, matching
from surfbranch.figures.curves import TIME
from surfbranch.figures.results import Results
from surfbranch.figures.series import plot


def distribution(results: Results) -> Figure:
    """Q_0 has no place on a logarithmic axis of k, and the figure of survival shows it."""
    rows = pd.concat([results.curves("distribution"), results.curves("probability").query("method != 'asymptotic'")])
    whole = rows["quantity"] == "distribution"
    rows = rows[(whole | (rows["method"] != "solver")) & rows["t"].isin(rows.loc[whole, "t"]) & (rows["index"] > 0)]
    chart, tails = Chart(results, rows.rename(columns={"index": "k"}), "t"), results.curves("tail_mass")
    for axes, group in chart.panels("population $k$", "probability $Q_k(t)$"):
        plot(chart.sheet, axes, group, chart.hue, "k", log_x=True, log_y=True)
        tail = matching(tails[tails["t"].isin(group["t"])], group, results)
        # A refused tail might exceed the bound.
        if tail["value"].notna().all() and len(tail := tail.query("value > error")):
            text = f"P($N$ > {tail['index'].iloc[0]:.0f}) < {words.number(_up(tail['value'].max()))}"
            axes.text(0.04, 0.04, text, transform=axes.transAxes, fontsize="small")
    return chart.sheet.finish()


def _up(value: float) -> float:
    """Rounded up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit


def extinction_time(results: Results) -> Figure:
    """The distribution function, with the quantiles and the mean that the solver found apart from it."""
    rows = results.curves("survival").query("method != 'asymptotic'")
    chart = Chart(results, rows.assign(value=1 - rows["value"]))
    scalars = results.scalars("extinction_quantile", "extinction_moment", "conditional_extinction_moment")
    scalars = scalars[(scalars["value"] > 0) & np.isfinite(scalars["value"])]
    sheet, hue = chart.sheet, chart.hue
    for axes, group in chart.panels(TIME, r"P(extinct by $t$) = $Q_0(t)$"):
        plot(sheet, axes, group, hue, log_x=True, log_y=False)
        found = matching(scalars[scalars[hue.key].isin(hue.named)], group, results)
        for value, numbers in found.groupby(hue.key):
            quantile, colour = numbers["quantity"] == "extinction_quantile", hue.colours[value]
            quantiles, means = numbers[quantile], numbers[~quantile & (numbers["index"] == 1)]
            axes.plot(quantiles["value"], quantiles["index"], "D", color=colour, mec="black", zorder=4, gid="quantiles")
            sheet.key("quantiles", marker="D", linestyle="", markerfacecolor="0.6")
            for time in means["value"]:
                axes.axvline(time, color=colour, linestyle=":", linewidth=1)
                sheet.key("mean, given extinction", linestyle=":", linewidth=1)
        axes.autoscale(axis="x")
        axes.set_ylim(-0.03, 1.05)
    return sheet.finish()
