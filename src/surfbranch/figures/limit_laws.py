"""The limit laws of each regime, beside the finite-time results that tend to them."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from surfbranch.figures import words
from surfbranch.figures.charts import Facets, matching
from surfbranch.figures.curves import TIME
from surfbranch.figures.results import Results, levels, spread
from surfbranch.figures.series import LAW, log_ticks, plot
from surfbranch.figures.sheet import Hue, Sheet, notice
from surfbranch.figures.style import BLUE, PALETTE, SKY

MOST_CASES = 3
LAW_LABEL = "limit law"
INSET: dict[str, Any] = {"handlelength": 1, "labelspacing": 0.15, "borderpad": 0.1, "fontsize": 8}
# The exponential law is drawn up to this many times its mean.
EXPONENTIAL_REACH = 6


class NothingLeft(Exception):
    """The solver refused what a panel needs."""


def _needed(values: pd.Series) -> pd.Series:
    if values.isna().all():
        raise NothingLeft
    return values


class Case:
    """One model and start."""

    def __init__(self, results: Results, curves: pd.DataFrame, scalars: pd.DataFrame, group: pd.DataFrame) -> None:
        self._curves, self._scalars = (matching(rows, group, results) for rows in (curves, scalars))
        self._dying_rate = results.scalars("dying_rate").merge(group[results.keys].iloc[:1])["value"]

    @property
    def dying_rate(self) -> float:
        return float(_needed(self._dying_rate).iloc[0])

    def curves(self, *quantities: str) -> pd.DataFrame:
        return self._curves[self._curves["quantity"].isin(quantities) & (self._curves["t"] > 0)]

    def scalars(self, quantity: str) -> pd.DataFrame:
        return self._scalars[self._scalars["quantity"] == quantity]

    def number(self, quantity: str, column: str = "value") -> float:
        return float(_needed(self.scalars(quantity)[column]).iloc[0])

    def given_survival(self) -> pd.DataFrame:
        """The whole distribution over the survival probability, if the study has it."""
        rows = self.curves("distribution")
        head = rows.query("index > 0").groupby("t")["value"].agg(lambda values: values.sum(skipna=False))
        alive = head + self.curves("tail_mass").set_index("t")["value"]
        return _scaled(rows, 1 / rows["t"].map(alive.where(alive > 0))).query("index > 0").dropna(subset="value")

    def probabilities(self) -> pd.DataFrame:
        rows = self.curves("probability").query("index > 0").rename(columns={"index": "k"})
        return rows[rows["k"].isin(spread(levels(rows, "k"), len(PALETTE) - 1))]


# A painter fills a panel and returns its title, or raises `NothingLeft` before it draws.
Painter = Callable[[Sheet, Axes, Case], str]


def _scaled(rows: pd.DataFrame, factor: pd.Series) -> pd.DataFrame:
    return rows.assign(value=rows["value"] * factor, error=rows["error"] * factor)


def _family(sheet: Sheet, axes: Axes, rows: pd.DataFrame, key: str, x: str, where: Any, **options: bool) -> None:
    """Each panel has colours of its own, and so a legend of its own."""
    rows = rows[rows[key].isin(spread(levels(rows, key), len(PALETTE)))]
    hue = Hue(key, levels(rows, key))
    plot(sheet, axes, rows, hue, x, law=LAW_LABEL, **options)
    for value in hue.values:
        label = value if isinstance(value, str) else words.phrase(key, value, hue.values)
        axes.plot([], [], color=hue.colours[value], label=label)
    axes.legend(loc=where, **INSET)


def _law(sheet: Sheet, axes: Axes, x: ArrayLike, y: ArrayLike) -> None:
    if np.isnan(y).any():
        sheet.gaps()
    axes.plot(x, y, zorder=2.5, gid="law", **LAW)
    sheet.key(LAW_LABEL, **LAW)


def _conditional(sheet: Sheet, axes: Axes, case: Case) -> str:
    law, finite = case.scalars("conditional_law").query("not value <= error"), case.given_survival()
    _needed(law["value"])
    finite = finite[finite["index"] <= law["index"].max()]
    if len(finite):
        _family(sheet, axes, finite, "t", "index", "lower left", log_x=False, log_y=True)
    _law(sheet, axes, law["index"], law["value"])
    axes.set(yscale="log", ylim=(law["value"].min() / 10, 1), xlabel="population $k$", ylabel=r"P($N = k \mid N > 0$)")
    log_ticks(axes)
    return "size given survival"


def _conditional_approach(sheet: Sheet, axes: Axes, case: Case) -> str:
    survival = case.curves("survival").query("method == 'solver' and value > 0").set_index("t")["value"]
    rows = case.probabilities()
    rows = _scaled(rows, 1 / rows["t"].map(survival))
    limits = rows["k"].map(case.scalars("conditional_law").set_index("index")["value"])
    _family(
        sheet, axes, rows.assign(value=rows["value"].mask(rows["method"] == "asymptotic", limits)), "k", "t", "best"
    )
    axes.set(xlabel=TIME, ylabel="$Q_k(t) / (1 - Q_0(t))$")
    return "approach to the limit"


def _critical_limits(sheet: Sheet, axes: Axes, case: Case) -> str:
    rows = case.probabilities()
    if len(rows):
        _family(sheet, axes, _scaled(rows, rows["t"] ** 2), "k", "t", "best", log_x=True, log_y=False)
        axes.set(xlabel=TIME, ylabel="$t^2 Q_k(t)$")
    else:
        limits = case.scalars("critical_limit")
        axes.plot(limits["index"], _needed(limits["value"]), ".-", color=BLUE)
        axes.set(xlabel="population $k$", ylabel=r"$\lim\, t^2 Q_k(t)$")
    return "limits of $t^2 Q_k$"


def _correction(sheet: Sheet, axes: Axes, case: Case) -> str:
    """amplitude / survival - t tends to c log t plus a constant, which is not predicted: the last time sets it."""
    rows, amplitude = case.curves("survival").query("method == 'solver'"), case.number("survival_amplitude")
    onset, slope = case.number("onset_time"), case.number("log_coefficient")
    # Late on, the difference of two large numbers is lost in their errors.
    doubt = (amplitude * rows["error"] / rows["value"] + case.number("survival_amplitude", "error")) / rows["value"]
    clear = doubt <= max(abs(slope) / 4, _needed(doubt).min())
    # Refused times before the last clear one stay, as gaps in the line.
    rows = rows[clear | (rows["value"].isna() & (rows["t"] < rows.loc[clear, "t"].max()))]
    if rows["value"].isna().any():
        sheet.gaps()
    times, excess = rows["t"].to_numpy(), (amplitude / rows["value"] - rows["t"]).to_numpy()
    axes.plot(times, excess, color=BLUE, marker="." if len(times) == 1 else "", gid="solver")
    span = np.array([times[-1] / 100, max(times[-1], onset)])
    _law(sheet, axes, span, excess[-1] + slope * np.log(span / times[-1]))
    axes.axvline(onset, color="black", linestyle=":", linewidth=1, gid="onset")
    label = f"within 1% of $A/t$\nfrom $t$ = {words.number(onset)}"
    axes.legend(axes.lines[-1:], [label], loc="best", **INSET)
    axes.set(xscale="log", xlabel=TIME, ylabel="$A / (1 - Q_0(t)) - t$")
    return rf"$c\, \ln t$ with $c$ = {words.number(slope)}"


def _exponential(sheet: Sheet, axes: Axes, case: Case) -> str:
    rows = case.given_survival()
    size = case.number("survivor_growth") * rows["t"]
    rows = _scaled(rows, size).assign(x=rows["index"] / size).query(f"x <= {EXPONENTIAL_REACH}")
    if len(rows):
        _family(sheet, axes, rows, "t", "x", "upper right", log_x=False, log_y=True)
    x = np.array([0, EXPONENTIAL_REACH])
    _law(sheet, axes, x, np.exp(-x))
    axes.set(
        yscale="log",
        xlim=x,
        ylim=(math.exp(-x[1] - 1), 5),
        xlabel="$N / (b t)$",
        ylabel="density, given survival",
    )
    return f"survivors, $b$ = {words.number(case.number('survivor_growth'))}"


def _dying(sheet: Sheet, axes: Axes, case: Case) -> str:
    rows = case.probabilities()
    names = [f"$Q_{{{k:.0f}}}$" for k in rows["k"]]
    rows = pd.concat([rows.assign(curve=names), case.curves("extinction_density").assign(curve="$J_0$")])
    # Further e-foldings would only hide the approach to the law.
    early = rows[case.dying_rate * rows["t"] <= max(12, case.dying_rate * rows["t"].min())]
    _family(sheet, axes, early, "curve", "t", "upper right", log_x=False, log_y=True)
    axes.set(xlabel=TIME, ylabel="$Q_k(t)$ and $J_0(t)$")
    return f"decay at the rate {words.number(case.dying_rate)}"


def _martingale(sheet: Sheet, axes: Axes, case: Case) -> str:
    rows = case.scalars("limit_density")
    law, bins = rows[rows["method"] == "solver"], rows[(rows["method"] != "solver") & rows["value"].notna()]
    _needed(rows["value"])
    if len(bins):
        sampler = bins.groupby("method")["error"].sum().idxmin()
        bins = bins[bins["method"] == sampler]
        reliable, width = bins["note"] != "unreliable", 2 * bins["index"].min()
        for chosen, colour, label in ((reliable, SKY, f"{sampler} histogram"), (~reliable, "0.85", "too few trees")):
            if len(shown := bins[chosen & (bins["value"] > 0)]):
                errors = {"yerr": shown["error"], "error_kw": {"linewidth": 0.7}}
                axes.bar(shown["index"], shown["value"], width, color=colour, edgecolor="white", lw=0.3, **errors)
                sheet.key(label, color=colour, linewidth=6, solid_capstyle="butt")
    if law["value"].notna().any():
        _law(sheet, axes, law["index"], law["value"])
    else:
        sheet.gaps()
    axes.set(xlim=(0, 0.75 * rows["index"].max()), ylim=(0, None), xlabel="$N / N_1$", ylabel="density")
    if case.scalars("limit_atom")["value"].isna().all():
        return "limit of $N / N_1$"
    return f"mass {words.number(case.number('limit_atom'))} at zero"


def _draw(results: Results, regime: str, marker: str, painters: list[Painter]) -> Figure:
    """A row of panels for each model and start that has the scalar `marker`."""
    scalars = results.read("scalars", lambda rows: rows.dropna(subset="start"))
    marked = scalars[scalars["quantity"] == marker]
    if not len(marked) and (scalars["quantity"] == "limit_laws").any():
        return notice("The solver refused the limit laws; the summary says why.")
    if not len(marked):
        return notice(f"No model of this study is {regime} and branches.")
    curves = results.curves("survival", "extinction_density", "probability", "distribution", "tail_mass")
    facets = Facets(marked, [*results.keys, "start"], MOST_CASES)
    sheet = Sheet(len(painters) * len(facets.groups), len(painters) if len(painters) > 1 else MOST_CASES, 2.35)
    sheet.remarks += [regime, *facets.remarks]
    panels: Iterator[Axes] = iter(sheet.axes)
    for group in facets.groups:
        case = Case(results, curves, scalars, group)
        if regime != "supercritical" and case.curves("distribution", "tail_mass")["value"].isna().any():
            sheet.gaps()
        for painter, axes in zip(painters, panels, strict=False):
            try:
                sheet.title(axes, painter(sheet, axes, case), *facets.titles(group))
            except NothingLeft:
                sheet.blank(axes)
                sheet.title(axes, *facets.titles(group))
    return sheet.finish()


def subcritical_law(results: Results) -> Figure:
    approach = [_conditional_approach] if any(results.study["probabilities"]) else []
    return _draw(results, "subcritical", "conditional_law", [_conditional, *approach])


def critical_laws(results: Results) -> Figure:
    return _draw(results, "critical", "onset_time", [_critical_limits, _correction, _exponential])


def supercritical_laws(results: Results) -> Figure:
    return _draw(results, "supercritical", "limit_atom", [_dying, _martingale])
