"""Figures leave refused values out, and say so."""

import math

import numpy as np
import pyarrow as pa
import pytest
from figures.tabled import QC_CRIT, TIMES, Tables, decay, legend, lines, panels
from pytest import approx

from surfbranch.figures import curves, limit_laws, rates, sweeps
from surfbranch.tables.layout import EIGENVALUE_MAP, rows


def refused(tables, gap, quantity="survival", **columns):
    def value(rate, **_):
        return np.where(gap, np.nan, decay(rate))

    return tables.add("curves", quantity, value, t=TIMES, note=np.where(gap, "refused", ""), **columns)


def texts(holder):
    return " ".join(text.get_text() for text in holder.texts)


def test_a_line_breaks_at_a_gap_and_a_point_between_two_gaps_is_marked(tmp_path):
    gap = (TIMES > 2) & (TIMES < 6) & (TIMES != 4)
    figure = curves.against_time(refused(Tables(tmp_path, [0.5]), gap).results(), "survival")
    (line,) = panels(figure)[0].lines
    assert line.get_ydata() == approx(np.where(gap, np.nan, np.exp(-TIMES / 2)), nan_ok=True)
    assert line.get_xdata()[line.get_markevery()].tolist() == [4] and "refused" in figure.get_suptitle()


def test_noise_before_the_first_arrival_is_not_drawn(tmp_path):
    values = np.where(TIMES < 1, 2e-9 * (TIMES == 0.25), np.exp(-TIMES))
    tables = Tables(tmp_path, [0.5]).add("curves", "survival", values, t=TIMES, error=1e-9)
    (line,) = panels(curves.against_time(tables.results(), "survival"))[0].lines
    assert line.get_xdata().tolist() == TIMES[TIMES >= 1].tolist()


def test_the_frame_follows_the_simulation_where_the_solver_refused(tmp_path):
    (axes,) = panels(
        curves.against_time(refused(Tables(tmp_path, [0.5]), TIMES > 2).decays(method="walk").results(), "survival")
    )
    assert axes.get_xlim()[1] > 10 and axes.get_ylim()[0] < math.exp(-5)


def test_a_panel_with_nothing_left_says_so(tmp_path):
    tables = refused(Tables(tmp_path, [0.5]), TIMES >= 0).decays(method="asymptotic")
    (axes,) = panels(curves.against_time(tables.results(), "survival"))
    assert not axes.lines and "refused" in texts(axes)


def test_a_refused_balance_is_not_taken_for_a_population_that_dies_out(tmp_path):
    tables = Tables(tmp_path).add("scalars", "balancing_qa", lambda rate, **_: 1.0 if rate < 1.5 else None)
    tables.add("scalars", "balancing_qa", lambda rate, **_: None if rate < 1.5 else math.nan, note="refused")
    figure = rates.control(tables.results(), mapped=False)
    assert legend(figure) == ["balanced", "refused"]
    assert lines(panels(figure)[0], "refused")[0][0].tolist() == [1.5 * QC_CRIT] * 2


def test_the_critical_line_is_not_interpolated_across_a_refused_row_of_the_map(tmp_path):
    tables = Tables(tmp_path).plane(count=9)
    tables.pieces["eigenvalue_map"][4] = rows(EIGENVALUE_MAP, qc=np.linspace(0, 8, 9), qa=1.0)
    figure = rates.eigenvalue_map(tables.results(), [])
    ((qc, qa),) = lines(panels(figure)[0], "critical")
    assert qc == approx(np.where(abs(np.log10(qa)) < 0.25, np.nan, QC_CRIT / (1 + 1 / qa)), rel=1e-2, nan_ok=True)
    assert "refused" in figure.get_suptitle()
    tables.pieces["eigenvalue_map"] = [pa.concat_tables(tables.pieces["eigenvalue_map"]).slice(0, 0)]
    assert "refused" in texts(rates.eigenvalue_map(tables.results(), []))


@pytest.mark.parametrize("sweep", [None, {"decay": [0, 1]}])
def test_a_phase_diagram_keeps_the_growth_rate_if_the_survival_limit_is_refused(tmp_path, sweep):
    tables = Tables(tmp_path, sweep=sweep).add("scalars", "survival_limit", math.nan, note="refused")
    figure = sweeps.phase_diagram(tables.results())
    limit, growth = panels(figure)
    shown = growth.images[0].get_array()[0] if sweep else growth.lines[0].get_ydata()
    assert list(shown) == [-0.5, 0, 0.5] and "refused" in texts(limit) + figure.get_suptitle()


def test_a_distribution_with_a_refused_term_is_not_normalised_by_the_others(tmp_path):
    tables, k = Tables(tmp_path, [0.5]).add("scalars", "dying_rate", 0.5, starts=[None]), np.arange(1.0, 4)
    tables.add("scalars", "conditional_law", 0.5**k, index=k)
    for t, first in ((1, math.nan), (2, 0.05)):
        tables.add("curves", "distribution", np.array([first, 0.025, 0.0125]), index=k, t=t)
        tables.add("curves", "tail_mass", 0.0125, index=3, t=t)
    tables.study["probabilities"] = []
    figure = limit_laws.subcritical_law(tables.results())
    ((_, shown),) = lines(panels(figure)[0], "solver")
    assert shown == approx([0.5, 0.25, 0.125]) and "refused" in figure.get_suptitle()
