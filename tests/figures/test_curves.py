import math

import numpy as np
import pytest
from figures.tabled import TIMES, Tables, colour_bars, decay, legend, lines, panels, title
from matplotlib.backends.backend_agg import FigureCanvasAgg
from pytest import approx

from surfbranch.figures import curves, words
from surfbranch.figures.realisations import realisations
from surfbranch.figures.style import save, styled


def test_each_regime_has_a_panel_with_its_own_curve_and_law(tmp_path):
    figure = curves.against_time(Tables(tmp_path).decays().decays(method="asymptotic", factor=2).results(), "survival")
    assert [title(axes).split(",")[0] for axes in panels(figure)] == [
        "(a) subcritical",
        "(b) critical",
        "(c) supercritical",
    ]
    for axes, rate in zip(panels(figure), (0.5, 1.0, 1.5), strict=True):
        ((t, solved),), ((_, law),) = lines(axes, "solver"), lines(axes, "asymptotic")
        assert solved == approx(decay(rate, t)) and law == approx(2 * solved)
        assert len(t) >= len(TIMES) - 1
    scales = [(axes.get_xscale(), axes.get_yscale()) for axes in panels(figure)]
    assert scales == [("linear", "log"), ("log", "linear"), ("linear", "log")]
    assert legend(figure) == ["solver", "long-time law"]


def test_simulated_points_are_a_reliable_subset_with_their_errors(tmp_path):
    note, error = np.where(TIMES > 7, "unreliable", ""), 0.1 * decay(0.5)
    tables = Tables(tmp_path, [0.5]).decays().decays(method="walk", factor=1.1, error=error, note=note)
    ((points, _, (bars,)),) = panels(curves.against_time(tables.results(), "survival"))[0].containers
    t, values = points.get_xydata().T
    assert 6 <= len(t) <= 11 and t.max() <= 7
    assert values == approx(1.1 * decay(0.5, t))
    assert np.ptp(np.array(bars.get_segments())[..., 1], axis=1) == approx(0.2 * decay(0.5, t))


def test_fifty_ratios_share_a_panel_and_a_colour_bar(tmp_path):
    figure = curves.against_time(Tables(tmp_path, np.linspace(0.02, 1, 50).tolist()).decays().results(), "survival")
    (axes,), (bar,) = panels(figure), colour_bars(figure)
    assert len({tuple(line.get_color()) for line in axes.lines}) == 50
    ticks = [label.get_text() for label in bar.get_yticklabels()]
    assert (ticks[0], ticks[-1], legend(figure)) == ("0.02", "1", ["solver"])


def test_many_starts_are_named_on_a_colour_bar(tmp_path):
    figure = curves.against_time(
        Tables(tmp_path, [0.5], [f"0.{n},0.5" for n in range(1, 10)]).decays().results(), "survival"
    )
    assert len(lines(panels(figure)[0], "solver")) == 9
    assert [label.get_text() for label in colour_bars(figure)[0].get_yticklabels()][::4] == ["0.1,0.5", "0.9,0.5"]


def test_orders_are_colours_and_starts_are_rows(tmp_path):
    tables = Tables(tmp_path, [0.5, 0.6], ["catalytic", "uniform"], key="qc")
    figure = curves.against_time(
        tables.decays("probability", index=1).decays("probability", index=2).results(), "probability"
    )
    assert [title(axes).rpartition(" ")[2] for axes in panels(figure)] == ["catalytic"] * 2 + ["uniform"] * 2
    assert [len(lines(axes, "solver")) for axes in panels(figure)] == [2] * 4
    assert legend(figure)[:2] == ["$k$ = 1", "$k$ = 2"]


def test_a_selection_of_panels_says_that_it_is_one(tmp_path):
    figure = curves.against_time(
        Tables(tmp_path, [0.1, 0.2], sweep={"decay": range(14)}).decays().results(), "survival"
    )
    assert len(panels(figure)) == 12 and "12 of 14 cases" in figure.get_suptitle()


def test_the_generating_function_is_shown_by_its_distance_from_one(tmp_path):
    tables = Tables(tmp_path, [0.5]).add("curves", "generating", 1 - decay(0.5), t=TIMES, index=0.5, error=0.004)
    ((t, values),) = lines(panels(curves.generating(tables.results()))[0], "solver")
    assert values == approx(decay(0.5, t))
    assert t.max() == TIMES[decay(0.5) > 5 * 0.004].max()


@pytest.mark.parametrize(
    ("rate", "times", "scale"),
    [
        (0.5, [2.0], "linear"),
        (0.5, np.geomspace(1e-3, 1e6, 50), "log"),
        (200.0, TIMES, "linear"),
        (0.5, TIMES * 1e-9, "linear"),
    ],
    ids=["one time", "underflow", "overflow", "nanoseconds"],
)
def test_odd_times_and_values_are_drawn_within_finite_limits(tmp_path, rate, times, scale):
    figure = curves.mean(Tables(tmp_path, [rate]).decays("moment", np.array(times), index=1).results())
    FigureCanvasAgg(figure).draw()
    (axes,) = panels(figure)
    (low, high), (left, right), ((t, values),) = axes.get_ylim(), axes.get_xlim(), lines(axes, "solver")
    assert axes.get_xscale() == scale and math.isfinite(high)
    assert left < t[0] < right and low < values[0] < high
    assert len(t) > 1 or axes.lines[0].get_marker() == "."


def test_a_curve_that_is_beyond_a_double_throughout_says_so(tmp_path):
    tables = Tables(tmp_path, [2.0]).add("curves", "moment", [math.inf] * 2, t=[1e3, 2e3], index=2)
    assert [text.get_text() for text in panels(curves.second_moment(tables.results()))[0].texts] == [
        "no value within range"
    ]


def test_names_of_regions_stay_text(tmp_path):
    names = [r"$\oops{$", "_from $1 to $2"]
    tables = Tables(tmp_path, [0.5], density={"regions": dict.fromkeys(names)})
    for name in names:
        tables.decays(f"count:{name}")
    figure = curves.counts(tables.results())
    FigureCanvasAgg(figure).draw()
    assert legend(figure)[:2] == [r"region: \$\oops{\$", r"region: _from \$1 to \$2"]


def test_numbers_keep_the_digits_that_tell_them_apart():
    assert list(words.names([0.9999999, 1 / 3]).values()) == ["0.9999999", "0.3333333"]
    assert list(words.names([2.5e-9, 1e6, 1500.0, math.inf]).values()) == [
        r"$2.5{\times}10^{-9}$",
        "$10^{6}$",
        "1500",
        r"$\infty$",
    ]


def test_realisations_are_all_drawn_with_their_mean(tmp_path):
    tables = Tables(tmp_path, [0.5, 1.5], monte_carlo={"seed": 1, "walk": {"trajectories": 2}})
    for tree, sizes in enumerate([[1, 0, 0], [1, 4, 50]]):
        tables.add("trajectories", "population", sizes, "walk", t=[0, 1, 2], index=tree)
    dying, growing = panels(realisations(tables.decays().results()))
    assert [path[:, 1].tolist() for path in dying.collections[0].get_segments()] == [[1, 0, 0], [1, 4, 50]]
    assert lines(dying, "mean")[0][1].tolist() == [1, 2, 25]
    assert (dying.get_yscale(), growing.get_yscale()) == ("linear", "log")


def test_files_are_the_same_every_time(tmp_path):
    results = Tables(tmp_path, [0.5]).decays().results()
    for name in "ab":
        with styled():
            save(curves.against_time(results, "survival"), [tmp_path / f"{name}.pdf", tmp_path / f"{name}.png"], 60)
    for ending in ("pdf", "png"):
        assert (tmp_path / f"a.{ending}").read_bytes() == (tmp_path / f"b.{ending}").read_bytes()
    assert b"Date" not in (content := (tmp_path / "a.pdf").read_bytes()) and b"Type3" not in content
