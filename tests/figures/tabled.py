"""Small result tables with invented values, and ways to read a figure back."""

import itertools
import math

import numpy as np
import pyarrow as pa

from surfbranch.figures.results import Results
from surfbranch.tables.files import write_table
from surfbranch.tables.layout import CURVES, EIGENVALUE_MAP, SCALARS, rows

SCHEMAS = {"curves": CURVES, "scalars": SCALARS, "trajectories": CURVES, "eigenvalue_map": EIGENVALUE_MAP}
TIMES = np.linspace(0, 10, 41)
QC_CRIT = 4.0


class Tables:
    """Models have lambda0 = 1 - rate. Every model and start gets the same calls of `add`."""

    def __init__(self, folder, rates=(0.5, 1.0, 1.5), starts=("catalytic",), sweep=None, key="ratio", **study):
        self.folder, self.starts, self.key, self.sweep = folder, starts, key, sweep or {}
        self.study = {"ratios" if key == "ratio" else "qc": rates, "starts": starts, "diffusivity": 1.0} | study
        self.models = [
            (rate, dict(zip(self.sweep, values, strict=True)))
            for values in itertools.product(*self.sweep.values())
            for rate in rates
        ]
        self.pieces = {name: [] for name in SCHEMAS}
        self.add("scalars", "lambda0", lambda rate, **_: 1 - rate, starts=[None])

    def add(self, table, quantity, value, method="solver", starts=None, **columns):
        """`value` is a constant or a function of the rate, the start and the swept values. None adds no row."""
        for (rate, swept), start in itertools.product(self.models, starts or self.starts):
            values = value(rate=rate, start=start, swept=swept) if callable(value) else value
            if values is not None:
                rates = {"ratio": rate, "qc": QC_CRIT * rate} if self.key == "ratio" else {"qc": rate}
                labels = {"quantity": quantity, "method": method, "start": start, "error": 0.0} | rates | columns
                piece = rows(SCHEMAS[table], value=values, **labels)
                for name, number in swept.items():
                    piece = piece.append_column(name, pa.array([float(number)] * len(piece)))
                self.pieces[table].append(piece)
        return self

    def decays(self, quantity="survival", times=TIMES, method="solver", factor=1.0, **columns):
        with np.errstate(over="ignore"):
            return self.add(
                "curves", quantity, lambda rate, **_: factor * decay(rate, times), method, t=times, **columns
            )

    def plane(self, reach=10.0, count=61):
        qc = np.linspace(0, 8, 9)
        for qa in (*np.geomspace(1 / reach, reach, count), math.inf):
            critical = QC_CRIT / (1 + 1 / qa)
            self.pieces["eigenvalue_map"].append(
                rows(EIGENVALUE_MAP, qc=qc, qa=qa, lambda0=critical - qc, qc_crit=critical)
            )
        return self

    def results(self):
        for name, pieces in self.pieces.items():
            if pieces:
                write_table(self.folder / f"{name}.parquet", pa.concat_tables(pieces), {"settings": self.study})
        return Results(self.folder)


def decay(rate, times=TIMES):
    return np.exp((rate - 1) * np.asarray(times))


def panels(figure):
    return [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]


def colour_bars(figure):
    return [axes for axes in figure.axes if axes.get_label() == "<colorbar>"]


def lines(axes, gid):
    """Each as the arrays x and y."""
    return [line.get_xydata().T for line in axes.lines if line.get_gid() == gid]


def title(axes):
    return axes.get_title("left")


def legend(figure):
    return [text.get_text() for entry in figure.legends for text in entry.get_texts()]
