"""The tables here are those of a birth-death process without space, whose laws have closed forms."""

import numpy as np
from figures.tabled import Tables, lines, panels, title
from pytest import approx

from surfbranch.figures import curves, distributions, limit_laws

K = np.arange(1, 401)
TIMES = np.geomspace(0.1, 100, 31)


def critical_probability(k, t):
    return t ** (k - 1) / (1 + t) ** (k + 1)


def critical(folder):
    tables = Tables(folder, [1.0], probabilities=[2])
    for name, value in {"onset_time": 99, "survival_amplitude": 1, "log_coefficient": 0, "survivor_growth": 1}.items():
        tables.add("scalars", name, value)
    tables.add("scalars", "dying_rate", 0.0, starts=[None]).add("curves", "survival", 1 / (1 + TIMES), t=TIMES)
    tables.add("curves", "probability", critical_probability(2, TIMES), t=TIMES, index=2)
    tables.add("curves", "distribution", (50 / 51) ** (K - 1) / 51**2, t=50, index=K)
    return tables.add("curves", "tail_mass", (50 / 51) ** 400 / 51, t=50, index=400)


def test_the_critical_laws_are_scaled_so_that_they_level_off_or_collapse(tmp_path):
    limits, correction, survivors = panels(limit_laws.critical_laws(critical(tmp_path).results()))
    ((t, scaled),) = lines(limits, "solver")
    assert scaled == approx((t / (1 + t)) ** 3)
    assert lines(correction, "solver")[0][1] == approx(1) and lines(correction, "onset")[0][0] == approx(99)
    ((x, density),) = lines(survivors, "solver")
    assert x.max() == 6 and density == approx(np.exp(-x), rel=0.07)


def test_the_logarithmic_term_stops_where_the_errors_swamp_it(tmp_path):
    tables = critical(tmp_path).add("curves", "survival", 1e-9, t=1e9, error=1e-15)
    ((t, _),) = lines(panels(limit_laws.critical_laws(tables.results()))[1], "solver")
    assert t == approx(TIMES)


def test_the_distribution_states_a_bound_on_its_tail(tmp_path):
    (axes,) = panels(distributions.distribution(critical(tmp_path).results()))
    ((k, values),) = lines(axes, "solver")
    assert k.tolist() == K.tolist() and values[0] == approx(51**-2)
    assert axes.texts[0].get_text() == r"P($N$ > 400) < $7.2{\times}10^{-6}$"


def test_quantiles_lie_on_the_distribution_function_of_the_extinction_time(tmp_path):
    tables = critical(tmp_path).add("scalars", "extinction_quantile", [1, 9, np.inf], index=[0.5, 0.9, 0.99])
    (axes,) = panels(distributions.extinction_time(tables.results()))
    assert len(lines(axes, "quantiles")[0].T) == 2
    for t, level in lines(axes, "solver") + lines(axes, "quantiles"):
        assert level == approx(t / (1 + t))


def test_the_subcritical_law_is_drawn_over_the_distribution_given_survival(tmp_path):
    k, tables = K[:20], Tables(tmp_path, [0.5, 1.5], probabilities=[])
    tables.add("scalars", "conditional_law", lambda rate, **_: 0.5**k if rate < 1 else None, index=k)
    tables.add("scalars", "dying_rate", 0.5, starts=[None]).add("curves", "distribution", 0.01 * 0.5**k, t=9, index=k)
    tables.add("curves", "tail_mass", 0.01 * 0.5**20, t=9, index=20)
    (axes,) = panels(limit_laws.subcritical_law(tables.results()))
    assert lines(axes, "solver")[0][1] == approx(0.5**k) and lines(axes, "law")[0][1] == approx(0.5**k)


def test_the_supercritical_law_is_drawn_over_its_histogram(tmp_path):
    x, tables = np.array([0.5, 1.5, 2.5]), Tables(tmp_path, [2.0], probabilities=[])
    tables.add("scalars", "limit_atom", 0.5).add("scalars", "dying_rate", 1.0, starts=[None])
    tables.add("scalars", "limit_density", np.exp(-x / 2) / 4, index=x)
    tables.add("scalars", "limit_density", [0.2, 0.1, 0.05], "walk", index=x, note=["", "", "unreliable"])
    decay, law = panels(
        limit_laws.supercritical_laws(tables.add("curves", "extinction_density", np.exp(-TIMES), t=TIMES).results())
    )
    assert lines(decay, "solver")[0][0].max() == approx(10)
    assert [(bar.get_x(), bar.get_width(), bar.get_height()) for bar in law.patches] == [
        (0, 1, 0.2),
        (1, 1, 0.1),
        (2, 1, 0.05),
    ]
    assert law.patches[0].get_facecolor() == law.patches[1].get_facecolor() != law.patches[2].get_facecolor()
    assert lines(law, "law")[0][1] == approx(np.exp(-x / 2) / 4) and "mass 0.5 at zero" in title(law)


def test_a_regime_that_no_model_has_gets_a_sentence_in_place_of_panels(tmp_path):
    figure = limit_laws.supercritical_laws(critical(tmp_path).results())
    assert not figure.axes and "supercritical" in figure.texts[0].get_text()


def test_first_passages_have_a_colour_for_each_threshold(tmp_path):
    tables = Tables(tmp_path, [1.0])
    for n in (2, 10):
        tables.add("curves", "passage", TIMES / (1 + TIMES) / n, "renewal", t=TIMES, index=n)
    (axes,) = panels(curves.first_passage(tables.results()))
    for (points, *_), n in zip(axes.containers, (2, 10), strict=True):
        t, values = points.get_xydata().T
        assert values == approx(t / (1 + t) / n)


def test_density_profiles_of_unequal_height_get_a_logarithmic_axis(tmp_path):
    r, tables = np.linspace(0, 1, 11), Tables(tmp_path, [0.1, 0.9])
    for t in (1, 10):
        tables.add("curves", "density", lambda rate, t=t, **_: (1 - r) * np.exp((rate - 1) * t), t=t, index=r)
    fast, slow = panels(curves.density(tables.results()))
    assert (fast.get_yscale(), slow.get_yscale()) == ("log", "linear")
    assert lines(slow, "solver")[1] == approx(np.array([r, (1 - r) / np.e]))
