"""Laying out rows that differ in model, start and index: one column gives the colour, the others give panels."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from surfbranch.figures import words
from surfbranch.figures.results import Results, levels, spread
from surfbranch.figures.series import plot
from surfbranch.figures.sheet import Hue, Sheet

MOST_PANELS = 12
# Up to this many models get a column of panels each.
FEW_MODELS = 4


class Facets:
    """The combinations of some columns that get a panel each, or an even selection if there are too many."""

    def __init__(self, rows: pd.DataFrame, keys: Sequence[str], most: int = MOST_PANELS) -> None:
        self._levels = {key: levels(rows, key) for key in keys}
        self.varying = [key for key in keys if len(self._levels[key]) > 1]
        groups = [group for _, group in rows.groupby(self.varying)] if self.varying else [rows]
        self.groups = spread(groups, most)
        self.remarks = [words.phrase(key, self._levels[key][0]) for key in keys if key not in self.varying]
        if len(groups) > most:
            self.remarks.append(f"{most} of {len(groups)} cases")

    def titles(self, group: pd.DataFrame) -> list[str]:
        return [words.phrase(key, group[key].iloc[0], self._levels[key]) for key in self.varying]


def regime_of(rows: pd.DataFrame) -> str | None:
    return str(rows["regime"].iloc[0]) if rows["regime"].notna().all() and rows["regime"].nunique() == 1 else None


class Chart:
    """`inner` names the column that holds k, s or the like. Few models lie side by side; many are told by colour."""

    def __init__(self, results: Results, rows: pd.DataFrame, inner: str | None = None, hue: str | None = None) -> None:
        keys = ["start", *filter(None, [inner]), *results.shown]
        counts = rows[keys].nunique()
        models = len(rows[results.keys].drop_duplicates())
        if hue is None and models <= FEW_MODELS:
            hue = inner if inner and counts[inner] > 1 else "start"
        elif hue is None:
            hue = results.rate if counts.get(results.rate, 0) > 1 else str(counts[results.shown].idxmax())
        self.hue = Hue(hue, levels(rows, hue))
        self._facets = Facets(rows, [key for key in keys if key != hue])
        panels = len(self._facets.groups)
        columns = models if hue not in results.keys and 1 < models < FEW_MODELS else 2 if panels in (2, 4) else 3
        self.sheet = Sheet(panels, columns, 2.5 if panels == 1 else 2.15)
        self.sheet.remarks += self._facets.remarks
        if counts[hue] > 1:
            self.sheet.explain(self.hue)
        else:
            self.sheet.remarks.insert(0, words.phrase(hue, self.hue.values[0]))

    def panels(self, x_label: str, y_label: str) -> Iterator[tuple[Axes, pd.DataFrame]]:
        sheet = self.sheet
        for count, (axes, group) in enumerate(zip(sheet.axes, self._facets.groups, strict=True)):
            sheet.title(axes, *filter(None, [regime_of(group)]), *self._facets.titles(group)[::-1])
            axes.set(xlabel=x_label, ylabel="" if count % sheet.columns else y_label)
            yield axes, group

    def plot(self, y_label: str, x: str = "t", **options: Any) -> Sheet:
        for axes, group in self.panels(words.symbol(x), y_label):
            plot(self.sheet, axes, group, self.hue, x, **options)
        return self.sheet


def matching(rows: pd.DataFrame, group: pd.DataFrame, results: Results) -> pd.DataFrame:
    """The rows that belong to the models and starts of a group."""
    keys = [*results.keys, "start"]
    return rows.merge(group[keys].drop_duplicates(), on=keys)
