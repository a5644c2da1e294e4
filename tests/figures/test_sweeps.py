import math

import numpy as np
from figures.tabled import TIMES, Tables, legend, lines, panels
from matplotlib.backends.backend_agg import FigureCanvasAgg
from projects import SOLVER_ONLY, plan, run_jobs
from pytest import approx

from surfbranch.figures.rates import control, eigenvalue_map
from surfbranch.figures.results import Results
from surfbranch.figures.sweeps import comparison, phase_diagram


def limit(rate, swept, **_):
    return rate / (1 + sum(swept.values()))


def test_a_comparison_has_a_colour_for_each_swept_value(tmp_path):
    key = r"domain.boundaries.$\x$.qa"
    tables = Tables(tmp_path, [0.5], sweep={key: [1, 2]})
    tables.add("curves", "survival", lambda swept, **_: np.exp(-swept[key] * TIMES), t=TIMES)
    figure = comparison(tables.results(), key)
    FigureCanvasAgg(figure).draw()
    (axes,) = panels(figure)
    assert [values[-1] for _, values in lines(axes, "solver")] == approx([math.exp(-10), math.exp(-20)])
    assert legend(figure)[0] == r"boundaries.\$\x\$.qa = 1"


def test_ratios_alone_give_curves_of_the_limit_and_the_growth_rate(tmp_path):
    rates = [0.5, 1.0, 1.5, 2.0, 2.5]
    tables = Tables(tmp_path, rates, diffusivity=3.0).add("scalars", "survival_limit", limit)
    limits, growth = (axes.lines[0].get_xydata().T for axes in panels(phase_diagram(tables.results())))
    assert limits.tolist() == [rates, rates]
    assert growth[1] == approx([-1.5, 0, 1.5, 3, 4.5])


def test_two_swept_numbers_give_maps_with_a_critical_line(tmp_path):
    tables = Tables(tmp_path, [0.5, 1.0, 2.0], sweep={"diffusivity": [1, 4], "domain.qa": [0]})
    limits, growth = panels(figure := phase_diagram(tables.add("scalars", "survival_limit", limit).results()))
    assert limits.images[0].get_array().tolist() == [[0.25, 0.5, 1.0], [0.1, 0.2, 0.4]]
    assert growth.images[0].get_array().tolist() == [[-0.5, 0, 1], [-2, 0, 4]]
    assert growth.collections[0].get_paths()[0].vertices[:, 0] == approx(1)
    assert "domain.qa = 0" in figure.get_suptitle()


def test_the_map_has_the_critical_line_and_pins_points_beyond_it_to_the_frame(tmp_path):
    results = Tables(tmp_path, [0.5, 3.0], sweep={"domain.qa": [1, math.inf]}).plane().results()
    (axes,) = panels(eigenvalue_map(results, [({"domain.qa": qa}, qa) for qa in (1, math.inf)]))
    ((qc, qa),) = lines(axes, "critical")
    assert qc == approx(4 * qa / (1 + qa))
    assert lines(axes, "this study")[0].T.tolist() == [[2, 1]]
    assert lines(axes, "this study, beyond the frame")[0].T.tolist() == [[8, 1], [2, 10], [8, 10]]


def test_the_few_rows_of_a_meshed_map_give_a_smooth_critical_line(tmp_path):
    (axes,) = panels(eigenvalue_map(Tables(tmp_path, [0.5]).plane(100.0, 9).results(), []))
    ((qc, qa),) = lines(axes, "critical")
    assert len(qa) > 50 and qc == approx(4 * qa / (1 + qa), abs=0.02)


def test_control_marks_the_rates_that_nothing_balances(tmp_path):
    answers = {0.5: 1.0, 1.0: math.inf}
    tables = Tables(tmp_path).add("scalars", "balancing_qa", lambda rate, **_: answers.get(rate))
    tables.add("scalars", "balancing_qa", lambda rate, **_: None if rate in answers else math.nan, note="it grows")
    (axes,) = panels(control(tables.results(), mapped=False))
    top = axes.get_ylim()[1]
    assert {line.get_gid(): line.get_xydata().tolist() for line in axes.lines} == {
        "balanced": [[2, 1]],
        "needs perfect absorption": [[4, top]],
        "grows at any rate": [[6, top]],
    }


def test_critical_values_are_marked_between_the_swept_ones(tmp_path):
    asked = {"ratios": None, "qc": [0.25, 0.6, 0.9], "sweep": {"qa": [0.2, 1, 2]}, "critical": {"qa": [0, 100]}}
    planned = plan(tmp_path, SOLVER_ONLY | asked | {"times": [1], "moments": []})
    run_jobs(planned, "scalars.parquet")
    (marks,) = lines(panels(phase_diagram(Results(tmp_path)))[0], "critical value")
    # qa = qc / (1 - qc) is 1/3, 1.5, and 9, which is off the map.
    assert sorted(set(marks[1][np.isfinite(marks[1])].round(6))) == approx([1 / 6, 1.5], abs=1e-6)
