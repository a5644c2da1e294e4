"""A figure in the making: lettered panels above one legend."""

import math
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surfbranch.figures import words
from surfbranch.figures.results import spread
from surfbranch.figures.style import COLUMN, GREY, PAGE, PALETTE, SEQUENTIAL

# Inches, of a row of panels and of a line of text.
HEIGHT, LINE = 2.15, 0.17
# The end of the colour map is too pale for a line on white.
PALEST = 0.9
REFUSED = "refused by the solver"


class Hue:
    """Colours for the values of one column. Those that are `named` get a legend entry, or a tick on a colour bar."""

    def __init__(self, key: str, values: Sequence[Any]) -> None:
        self.key, self.values = key, list(values)
        self.graded = len(values) > len(PALETTE)
        self.named = spread(self.values, 5) if self.graded else self.values
        shades = colormaps[SEQUENTIAL](np.linspace(0, PALEST, len(values))) if self.graded else PALETTE
        self.colours: dict[Any, Any] = dict(zip(values, shades, strict=False))


class Sheet:
    def __init__(self, panels: int, columns: int = 3, height: float = HEIGHT) -> None:
        self.columns = columns = max(min(columns, panels), 1)
        rows = math.ceil(panels / columns)
        self.figure = Figure((COLUMN if columns == 1 else PAGE, rows * height), layout="constrained")
        grid = self.figure.add_gridspec(max(rows, 1), columns)
        self.axes: list[Axes] = [self.figure.add_subplot(grid[divmod(n, columns)]) for n in range(panels)]
        self.remarks: list[str] = []
        self._keys: dict[str, Line2D] = {}

    def title(self, axes: Axes, *parts: str) -> None:
        """Parts share a line while they fit the panel."""
        lines = [f"({ascii_lowercase[self.axes.index(axes)]})" if len(self.axes) > 1 else ""]
        room = 54 if self.columns == 1 else 99 // self.columns
        for count, part in enumerate(parts):
            if count and _width(lines[-1] + part) > room:
                lines.append(part)
            else:
                lines[-1] += (", " if count else " ") + part
        axes.set_title("\n".join(lines).strip(), loc="left")

    def key(self, label: str, **style: Any) -> None:
        """Add to the legend, once."""
        self._keys.setdefault(label, Line2D([], [], **{"color": "black", **style}))

    def gaps(self) -> None:
        self.remarks.append("refused values are left out")

    def blank(self, axes: Axes, text: str = REFUSED) -> None:
        """Say why a panel has nothing to show. Its ticks would mean nothing."""
        axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center")
        axes.tick_params(which="both", bottom=False, left=False, labelbottom=False, labelleft=False)

    def hatch(self, axes: Axes) -> None:
        """Mark what a map leaves uncovered, since white may be one of its colours."""
        axes.patch.set(hatch="////", edgecolor=GREY)
        self.remarks.append("hatched: refused")

    def explain(self, hue: Hue, axes: Sequence[Axes] | None = None) -> None:
        if not hue.graded:
            for value in hue.values:
                self.key(words.phrase(hue.key, value, hue.values), color=hue.colours[value], linewidth=3)
            return
        # Colours go by rank, which serves values that are spaced evenly, by decades, or that include infinity.
        scale = ScalarMappable(Normalize(-0.5, len(hue.values) - 0.5), ListedColormap(list(hue.colours.values())))
        bar = self.figure.colorbar(scale, ax=axes or self.axes, label=words.symbol(hue.key), aspect=30, pad=0.02)
        bar.set_ticks([hue.values.index(value) for value in hue.named], labels=list(words.names(hue.named).values()))

    def finish(self) -> Figure:
        width, height = self.figure.get_size_inches()
        remarks = list(dict.fromkeys(self.remarks))
        if self._keys:
            fitting = max(1, int(17 * width / (max(map(_width, self._keys)) + 8)))
            if sum(_width(label) + 8 for label in self._keys) < 17 * width:
                fitting = len(self._keys)
            lines = math.ceil(len(self._keys) / fitting)
            columns = math.ceil(len(self._keys) / lines)
            self.figure.legend(list(self._keys.values()), list(self._keys), loc="outside lower center", ncols=columns)
            height += LINE * (lines + 0.6)
        if remarks:
            together = sum(map(_width, remarks)) < 16 * width
            self.figure.suptitle(("; " if together else "\n").join(remarks), fontsize="medium")
            height += LINE * (1 if together else len(remarks))
        self.figure.set_size_inches(width, height)
        return self.figure


def _width(text: str) -> int:
    """In letters, roughly: a formula is much shorter than its source."""
    return sum(len(part) // 6 + 1 if n % 2 else len(part) for n, part in enumerate(text.replace(r"\$", "S").split("$")))


def notice(text: str) -> Figure:
    """In place of a figure that turns out to have nothing to show."""
    figure = Figure((COLUMN, 0.6))
    figure.text(0.5, 0.5, text, ha="center", va="center", wrap=True)
    return figure
