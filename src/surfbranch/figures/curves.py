"""The quantities against time."""

import pandas as pd
from matplotlib.figure import Figure

from surfbranch.figures.charts import Chart, regime_of
from surfbranch.figures.results import Results
from surfbranch.figures.series import LARGEST, SPARSE, WIDE, plot
from surfbranch.figures.sheet import notice
from surfbranch.theory.quantities import QUANTITIES

TIME = "time $t$"
SURVIVAL, MEAN = QUANTITIES["survival"].label, "mean $N_1(t)$"


def _against_time(results: Results, rows: pd.DataFrame, label: str, inner: str | None = None) -> Figure:
    chart = Chart(results, rows.rename(columns={"index": inner or "index"}), inner)
    for axes, group in chart.panels(TIME, label):
        # Critical laws are powers of time, and so straight on logarithmic axes.
        powers = regime_of(group) == "critical" and group["t"].nunique() > SPARSE and label != MEAN
        plot(chart.sheet, axes, group, chart.hue, log_x=powers or None)
    return chart.sheet.finish()


def moment_rows(results: Results, k: int) -> pd.DataFrame:
    rows = results.curves("moment")
    return rows[rows["index"] == k]


def against_time(results: Results, quantity: str) -> Figure:
    """The figure of any quantity that needs none of its own."""
    declared = QUANTITIES[quantity]
    return _against_time(results, results.curves(quantity), declared.label, declared.index or None)


def mean(results: Results) -> Figure:
    return _against_time(results, moment_rows(results, 1), MEAN)


def second_moment(results: Results) -> Figure:
    return _against_time(results, moment_rows(results, 2), "second moment $N_2(t)$")


def higher_moments(results: Results) -> Figure:
    rows = results.curves("moment")
    return _against_time(results, rows[rows["index"] > 2], QUANTITIES["moment"].label, "k")


def generating(results: Results) -> Figure:
    """G_s tends to 1 unless the population grows, so its laws show only in 1 - G_s."""
    rows = results.curves("generating")
    return _against_time(results, rows.assign(value=1 - rows["value"]), QUANTITIES["generating"].label, "s")


def first_passage(results: Results) -> Figure:
    rows = results.curves("passage").rename(columns={"index": "n"}).query("note != 'unreliable' and value > 0")
    if not (rows["t"] > 0).any():
        return notice("Too few simulated trees reach a threshold, or too few fail to.")
    chart = Chart(results, rows, "n")
    for axes, group in chart.panels(TIME, QUANTITIES["passage"].label):
        plot(chart.sheet, axes, group, chart.hue)
        for _, line in group.groupby(["method", chart.hue.key]):
            colour = chart.hue.colours[line[chart.hue.key].iloc[0]]
            axes.plot(line["t"], line["value"], color=colour, linewidth=0.7)
    return chart.sheet.finish()


def density(results: Results) -> Figure:
    rows = results.curves("density").rename(columns={"index": "r"})
    chart = Chart(results, rows, "t")
    for axes, group in chart.panels("radius $r$", "mean density $P^-(r, t)$"):
        # A density may fall to zero at a wall, so the axis follows the heights of the profiles.
        peaks = group.loc[group["value"].between(1 / LARGEST, LARGEST)].groupby(chart.hue.key)["value"].max()
        unequal = peaks.max() > WIDE * peaks.min()
        plot(chart.sheet, axes, group, chart.hue, "r", log_x=False, log_y=unequal)
        if unequal:
            axes.set_ylim(peaks.min() / WIDE**2, 2 * peaks.max())
    return chart.sheet.finish()


def counts(results: Results) -> Figure:
    rows = results.named("curves", "count:")
    return _against_time(
        results, rows.assign(index=rows["quantity"].str.removeprefix("count:")), QUANTITIES["count"].label, "region"
    )


def events(results: Results) -> Figure:
    rows, totals = (results.named(table, "events:") for table in ("curves", "scalars"))
    levels = rows.loc[rows["method"] == "solver", ["quantity", "start", "t", *results.keys]].merge(totals)
    rows = pd.concat([rows, levels.assign(method="asymptotic")], ignore_index=True)
    chart = Chart(results, rows.assign(wall=rows["quantity"].str.removeprefix("events:")), "wall")
    for axes, group in chart.panels(TIME, QUANTITIES["events"].label):
        plot(chart.sheet, axes, group, chart.hue, law="total for ever")
    return chart.sheet.finish()
