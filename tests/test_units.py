"""A problem gives the same results, and the same refusals, in any units of length and time."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import erf
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball

from surfbranch import AccuracyError, Annulus, Composite, InputError, Interval, Mesh, Model, Shell

INF = math.inf
UNITS = st.floats(-9, 9).map(lambda power: 10**power)
# For each name in a table: the powers of length and of time in its unit. The others are pure numbers.
POWERS = {"qc_crit": (-1, 0), "lambda0": (-2, 0), "extinction_density": (0, -1), "density": (None, 0)}
POWERS |= {"extinction_moment": (0, 1), "quantile": (0, 1), "balancing_qa": (-1, 0)}
# A shape, its rates and formulas, and a start. U is the radius in the unit of length.
RADIAL = {
    "absorbing half line": (Interval, (0, INF, "outer", INF), {}, 1.0),
    "leaky half line": (Interval, (0, INF, "outer", 2), {"decay": 0.3}, 1.0),
    "catalytic half line": (Interval, (0, INF, "inner", 0), {"qc": 0.5}, 0.0),
    "beside a sphere": (Shell, (1, INF, "outer", INF), {}, 1.001),
    "outside a disk": (Annulus, (1, INF, "inner", 0), {"qc": 0.5, "decay": 1}, 2.0),
    "ball": (Shell, (0, 1, "inner", INF), {}, 0.0),
    "annulus": (Annulus, (0.2, 1, "inner", 3), {"ratio": 1.2}, 0.5),
    "forces": (Shell, (0.2, 1, "inner", 3), {"ratio": 0.8, "potential": "2 * U", "diffusivity_factor": "1 + U"}, 0.2),
}


def scaled(shape, arguments, length, time):
    factors = {"qc": 1 / length, "decay": 1 / time}
    arguments = {
        key: value.replace("U", f"(r / {length})") if isinstance(value, str) else value * factors.get(key, 1)
        for key, value in arguments.items()
    }
    return Model(shape, diffusivity=length**2 / time, **arguments)


def radial(name, length, time):
    kind, (inner, outer, catalytic, qa), arguments, start = RADIAL[name]
    return scaled(kind(inner * length, outer * length, catalytic, qa / length), arguments, length, time), start


def results(model, start, length, time, times):
    """Values and errors in the units, with NaN for a refusal."""
    start, found = np.multiply(start, length), []
    for table in (model.solve(np.multiply(times, time), start, probabilities=[1]), model.scalars(start)):
        for row in table.itertuples():
            known = row.quantity in (*POWERS, "survival", "probability", "moment", "survival_limit", "g_s", "n_k")
            power = row.index if row.quantity == "extinction_moment" else 1
            # Of the other scalars only the refusals are compared.
            found.append((row.quantity, row.value if known else 0 * row.value, row.error * known, power))
    for name, ask in (
        ("quantile", lambda: model.extinction_quantile(0.1, start)),
        ("density", lambda: model.density([start], 0.3 * time, start)[0]),
    ):
        try:
            found.append((name, value := ask(), 1e-9 * np.nan_to_num(value, posinf=0), 1))
        except AccuracyError:
            found.append((name, math.nan, math.nan, 1))
    dimension, rows = model._shape.dimension, []
    for name, value, error, power in found:
        of_length, of_time = POWERS.get(name, (0, 0))
        unit = (length ** (-dimension if of_length is None else of_length) * time**of_time) ** power
        rows.append((value / unit, error / unit))
    return np.array(rows).T


def assert_same(first, second):
    (values, errors), (others, more) = first, second
    assert np.isnan(values).tolist() == np.isnan(others).tolist() and np.isfinite(values).sum() > len(values) / 2
    with np.errstate(invalid="ignore"):
        assert not (np.abs(values - others) > errors + more + 1e-12 * np.abs(values)).any()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("half line" not in name)) for name in RADIAL]
)
def test_radial_shapes(name):
    times = [0, 1e-7, 0.3, 7] + [1e13] * name.startswith("absorbing")
    plain = results(*radial(name, 1, 1), 1, 1, times)

    @settings(max_examples=2)
    @given(UNITS.filter(lambda unit: unit != 1), UNITS)
    @example(1e-9, 1e9)
    @example(1e9, 1e-9)
    def same_in(length, time):
        assert_same(plain, results(*radial(name, length, time), length, time, times))

    same_in()


def test_a_nanometre_from_an_absorbing_plane():
    model = Model(Interval(0, INF, catalytic="outer"), diffusivity=1e-9)
    assert model.survival(1e-9, 1e-9) == approx(erf(0.5), rel=1e-12)


@given(UNITS, st.sampled_from(["abs(U - 0.43217)", "37 * U", "1 / (U - 0.7)", "log(U - 0.5)", "sqrt(1 - U)"]))
def test_a_bad_formula_is_bad_in_any_unit(length, text):
    with pytest.raises(InputError, match="potential"):
        scaled(Interval(0, length), {"qc": 0, "potential": text}, length, 1)


def general(form, length, time, folder):
    arguments = {"ratio": 0.8, "potential": "U^2"}
    if form == "composite":
        hole = ball([0.3 * length, 0], 0.2 * length, CATALYTIC)
        return scaled(Composite(ball([0, 0], length, ABSORBING, qa=3 / length), [hole]), arguments, length, time)
    meshio, path = pytest.importorskip("meshio"), folder / f"{length}.vtu"
    corners = length * np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    meshio.write_points_cells(path, corners, [("triangle", [[0, 1, 2], [0, 2, 3]])])
    walls = {"a": {"where": f"x == {-length}"} | CATALYTIC, "b": {"where": f"x == {length}"} | ABSORBING}
    return scaled(Mesh(path, walls, rest=REFLECTING), arguments, length, time)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["composite", "mesh"])
def test_finite_elements(form, tmp_path):
    pytest.importorskip("ngsolve")
    plain, *others = (
        results(general(form, *units, tmp_path), [-0.4, 0.1], *units, [0, 1e-14, 0.3, 7])
        for units in ((1, 1), (1e-9, 3e8), (7e8, 1e-9))
    )
    for other in others:
        assert_same(plain, other)


@pytest.mark.slow
@pytest.mark.parametrize("units", [(1e-9, 3e8), (7e8, 1e-9)])
@pytest.mark.parametrize("name", ["absorbing half line", "catalytic half line", "annulus", "forces"])
def test_simulations(name, units):
    (plain, start), model = radial(name, 1, 1), radial(name, *units)[0]
    for sampler in ("renewal", "walk"):
        table = model.simulate([0.3 * units[1]], 30_000, start * units[0], sampler, moments=[1])
        value, error = table.set_index("quantity").loc["moment", ["value", "error"]]
        assert abs(value - plain.moment(1, 0.3, start)) < 4 * error < 0.1 * value
