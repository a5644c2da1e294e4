"""Critical values and sensitivities, against closed forms."""

import math

import mpmath as mp
import numpy as np
import pytest
from projects import SLAB, SOLVER_ONLY, Project, chunks_of, plan, run_jobs
from pytest import approx

import surfbranch
from surfbranch import AccuracyError, Annulus, Composite, InputError, Interval, Model, Shell

slow = pytest.mark.slow
INF = math.inf


def holds(found, exact, relative):
    value, error = found
    assert abs(value - float(exact)) <= error <= relative * (abs(exact) or 1), (found, exact)


def derivatives(model, key):
    """Of qc_crit, and of lambda0."""
    return model.sensitivities(key)[["value", "error"]].to_numpy()


@pytest.mark.parametrize(
    ("model", "key", "bounds", "exact"),
    [
        (Model(Interval(0, 1), qc=4), "domain.outer", [0.1, 5], 0.25),
        (Model(Annulus(0.1, 1), qc=3), "outer", [1e3, 0.2], 0.1 * math.exp(1 / 0.3)),
        (Model(Annulus(1e-7, 1e-6), ratio=2), "outer", [2e-7, 1e-5], 1e-7 * 10**0.5),
        (Model(Annulus(0.1, 1), ratio=1), "outer", [1, 2], 1),
        (Model(Shell(0.5, 1), qc=3), "outer", [0.6, INF], 1.5),
        (Model(Shell(1, INF), qc=4), "inner", [0.01, 10], 0.25),
        (Model(Interval(0, 1), qc=0.75), "qa", [0, INF], 3),
        (Model(Interval(0, 1), qc=1.5, offspring={0: 0.25, 2: 0.75}), "qa", [0, INF], 3),
        (Model(Shell(1, INF), qc=3, diffusivity=2), "decay", [0, 100], 8),
        (Model(Shell(1, INF), qc=3, decay=2), "diffusivity", [0.01, 100], 0.5),
        (Model(Interval(0, 1), qc=2 / math.expm1(2), potential="f*x", parameters={"f": 0}), "parameters.f", [-9, 9], 2),
    ],
)
def test_a_critical_value_is_within_its_error_of_the_closed_form(model, key, bounds, exact):
    holds(model.critical(key, bounds), exact, 1e-8)


@pytest.mark.parametrize(("bounds", "sign"), [([0.1, 0.2], "positive"), ([0.5, 2], "negative")])
def test_without_a_root_the_signs_at_both_bounds_are_told(bounds, sign):
    low, high = (rf"{sign} at domain.outer = {x} \(qc_crit = {1 / x:g}\)" for x in bounds)
    with pytest.raises(AccuracyError, match=f"critical:domain.outer: lambda0 is {low} and {high}.*widen the bounds"):
        Model(Interval(0, 1), qc=4).critical("outer", bounds)


def test_a_number_without_effect_has_no_critical_value_even_in_a_critical_model():
    with pytest.raises(AccuracyError, match="qc_crit equals qc"):
        Model(Interval(0, 1), ratio=1).critical("diffusivity", [1, 2])


def interval_rate(length, qa, qc, p=0):
    """lambda0 = k^2 + p, for the mode cos(k x) - qc sin(k x) / k."""

    def mismatch(k):
        value, slope = (
            mp.cos(k * length) - qc * mp.sin(k * length) / k,
            -k * mp.sin(k * length) - qc * mp.cos(k * length),
        )
        return slope + qa * value

    return mp.findroot(mismatch, (0.5, 1.2), solver="anderson") ** 2 + p


def interval_critical(length, qa, qc, p=0):
    k = mp.sqrt(p)
    return k * (qa + k * mp.tanh(k * length)) / (k + qa * mp.tanh(k * length))


@pytest.mark.parametrize("key", ["outer", "qa", "decay", "diffusivity"])
def test_both_sensitivities_of_an_interval(key):
    own = {"outer": 1, "qa": 2, "decay": 1.5, "diffusivity": 2}
    found = derivatives(Model(Interval(0, 1, qa=2), qc=0.2, decay=1.5, diffusivity=2), key)
    for row, formula in zip(found, (interval_critical, interval_rate), strict=True):

        def exact(x, formula=formula):
            at = {name: mp.mpf(value) for name, value in own.items()} | {key: x}
            return formula(at["outer"], at["qa"], mp.mpf(0.2), at["decay"] / at["diffusivity"])

        with mp.workdps(40):
            holds(row, mp.diff(exact, own[key], h=mp.mpf(10) ** -12), 1e-7)


@pytest.mark.parametrize(
    ("model", "key", "exact"),
    [
        (Model(Annulus(0.1, 1), ratio=1), "inner", (1 - math.log(10)) / (0.1 * math.log(10)) ** 2),
        (Model(Annulus(0.999, 1), ratio=2), "outer", -1 / 0.999 / math.log(0.999) ** 2),
        (Model(Shell(2e-6, 5e-6), ratio=0.5), "outer", -1 / 9e-12),
        (Model(Shell(2, INF), qc=1), "inner", -0.25),
        (Model(Shell(1, INF), qc=1, decay=4), "decay", 0.25),
        (Model(Interval(0, 1), qc=1), "decay", 1 / 3),
        (Model(Interval(0, 1, qa=0), qc=1), "qa", 1),
        (Model(Interval(0, 1), qc=1), "qa", 0),
        (Model(Interval(0, 1), qc=1, potential="1e6 * f * x", parameters={"f": 0}), "parameters.f", -5e5),
    ],
)
def test_the_sensitivity_of_the_critical_rate_also_at_a_bound_and_in_any_units(model, key, exact):
    holds(derivatives(model, key)[0], exact, 1e-6)


def test_without_a_catalyst_only_lambda0_has_a_sensitivity():
    table = Model(Shell(0, 2)).sensitivities(["outer"])
    assert list(table["quantity"]) == ["d_lambda0:domain.outer"]
    holds(table[["value", "error"]].iloc[0], -(math.pi**2) / 4, 1e-7)


def test_a_derivative_that_does_not_exist_is_refused_or_at_zero_taken_from_above():
    def kinked(at):
        return Model(Interval(0, 1), qc=1, potential=f"abs(f - {at}) * x", parameters={"f": at})

    table = kinked(1).sensitivities("parameters.f")
    assert list(table["note"]) == ["refused"] * 2 and "away from a kink" in table.attrs["refusals"][0]
    table = kinked(0).sensitivities("parameters.f")
    assert list(table["note"]) == ["from above"] * 2
    holds(table[["value", "error"]].iloc[0], -0.5, 1e-5)
    # qc_crit = 1 + sqrt(decay)
    assert Model(Shell(1, INF), qc=2).sensitivities("decay")["note"].fillna("").tolist() == ["refused", ""]


@slow
def test_finite_elements_hold_their_errors_although_each_shape_is_meshed_anew():
    pytest.importorskip("ngsolve")
    hole = {"circle": {"center": (0.4, 0), "radius": 0.1}, "kind": "catalytic"}
    outline = {"circle": {"center": np.zeros(2), "radius": 1}, "kind": "absorbing"}
    model = Model(Composite(outline, [hole | {"circle": {"center": (0, 0), "radius": 0.2}}]), qc=4)
    holds(model.critical("outline.circle.radius", [0.5, 2]), 0.2 * math.exp(1.25), 1e-4)
    radial = derivatives(Model(Annulus(0.2, 1), qc=4), "inner")[:, 0]
    for row, exact in zip(derivatives(model, "holes[0].circle.radius"), radial, strict=True):
        holds(row, exact, 2e-3)


@slow
def test_a_wall_of_a_mesh_that_was_built_in_python_is_varied(tmp_path):
    pytest.importorskip("ngsolve")
    from hard_shapes import box_mesh

    box_mesh([np.linspace(0, 1, 3), [0, 0.5]], file=(file := tmp_path / "slab.msh"))
    walls = {1: {"kind": "catalytic"}, 2: {"kind": "absorbing", "qa": 2}, 3: {"kind": "reflecting"}}
    model = Model(surfbranch.Mesh(file, walls), qc=0.75)
    holds(model.critical("boundaries.2.qa", [0, INF]), 3, 1e-4)
    holds(derivatives(model, "boundaries.1.factor")[0], -2 / 3, 1e-3)
    holds(derivatives(model, "decay")[0], 13 / 27, 1e-4)
    with pytest.raises(InputError, match="in a domain from a file, only"):
        model.sensitivities("pixel")


ASKING = SOLVER_ONLY | {
    "ratios": None,
    "qc": [0.1, 0.8],
    "times": [1],
    "sweep": {"qa": [2, INF]},
    "critical": {"Outer": [0.1, 5], "qa": [0, "inf"]},
    "sensitivities": "outer",
}


def test_a_study_has_the_rows_of_each_model_and_loses_only_those_without_a_root(tmp_path):
    planned = plan(tmp_path, ASKING)
    for name in ("summary.txt", "summary.html"):
        run_jobs(planned, name)
    table = surfbranch.read(tmp_path / "scalars.parquet").sort_values(["domain.qa", "qc"])

    def values(name):
        return list(table[table["quantity"] == name]["value"])

    assert values("critical:domain.outer") == approx([np.nan, 0.75, np.nan, 1.25], nan_ok=True)
    assert values("critical:domain.qa") == approx([1 / 9, 4, 1 / 9, 4])
    assert values("d_qc_crit:domain.outer") == approx([-4 / 9, -1]) == [-(rate**2) for rate in values("qc_crit")]
    assert values("d_lambda0:domain.outer")[0] == approx(float(mp.diff(lambda x: interval_rate(x, 2, 0.1), 1, h=1e-5)))
    text, page = (" ".join((tmp_path / f"summary.{ending}").read_text().split()) for ending in ("txt", "html"))
    assert "Critical domain.outer: 0.75 to 1.25" in text and "d qc_crit / d domain.outer: -1 to -0.44444" in text
    assert text.count("SOME REFUSED") == 2 and "positive at domain.outer = 5 (qc_crit" in text
    assert "<th>d_lambda0:domain.outer</th>" in page and "<td>refused</td><td>0.11111111</td><td>" in page
    # The sweep over qa shares the critical qa.
    assert sum(len(chunk.tasks) for chunk in chunks_of(planned, "critical")) == 4 + 2


def test_these_keys_and_the_other_results_do_not_renew_each_other(tmp_path):
    def renewed(**changes):
        after = plan(tmp_path, ASKING | changes).chunks
        return {after[file].rule for file in after.keys() - plan(tmp_path, ASKING).chunks.keys()}

    assert renewed(critical={"outer": [0.1, 6]}) == {"critical"}
    assert renewed(sensitivities=["outer", "decay"]) == {"sensitivities"}
    assert not renewed(times=[2], starts=["uniform"]) & {"critical", "sensitivities"}


@slow
def test_snakemake_runs_them_in_a_composite(tmp_path):
    pytest.importorskip("ngsolve")
    key = "domain.outline.box.max.0"
    asked = {"domain": SLAB, "ratios": [2], "times": [1], "critical": {key: [0.3, 2]}, "sensitivities": [key]}
    (project := Project(tmp_path, SOLVER_ONLY | asked | {"solver": {"tolerance": 1e-3}})).run()
    rows = project.table("scalars").set_index("quantity")[["value", "error"]]
    holds(rows.loc[f"critical:{key}"], 0.5, 1e-4)
    holds(rows.loc[f"d_qc_crit:{key}"], -1, 1e-2)
    assert not project.pending()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"critical": {"outer": [1]}}, "critical: outer: give two different bounds"),
        ({"critical": {"outer": 1}}, "critical.outer: "),
        ({"critical": {"outer": [1, "nan"]}}, "is not a number"),
        ({"critical": {"inner": ["-inf", 0]}}, "only the upper one may be inf"),
        ({"critical": {"outer": [-1, 1]}}, "critical: domain.outer: its bound -1 gives no valid model: domain.inner"),
        ({"critical": {"decay": [0, "inf"]}}, "its bound inf gives no valid model"),
        ({"critical": {"outer": [1, 2], "domain.outer": [1, 3]}}, "duplicate key"),
        ({"critical": {"qc": [1, 2]}}, '"qc" cannot be listed here'),
        ({"critical": {"outer": [1, 2]}, "offspring": 1, "ratios": None, "qc": 1}, "more than one offspring"),
        ({"sensitivities": ["parameters.speed"]}, 'sensitivities: "parameters.speed" is not a numeric key'),
        ({"sensitivities": ["catalytic"]}, "is not a numeric key"),
        ({"sensitivities": ["qa"], "domain": {"shape": "interval", "inner": 0, "outer": 1, "qa": "1 + x"}}, "numeric"),
        ({"sensitivities": "inner", "domain": {"shape": "shell", "inner": 0, "outer": 1}, "ratios": None}, "no inner"),
    ],
)
def test_a_bad_key_or_bound_is_named_before_any_job(changes, message):
    with pytest.raises(InputError, match=message):
        surfbranch.load(SOLVER_ONLY | changes)


@pytest.mark.parametrize(("key", "bounds"), [(3, [1, 2]), ("outer", 2), ("outer", [1, 1]), ("outer", ["a", 2])])
def test_bad_arguments_are_named(key, bounds):
    with pytest.raises(InputError, match=r"key: |bounds"):
        Model(Interval(0, 1), qc=1).critical(key, bounds)
