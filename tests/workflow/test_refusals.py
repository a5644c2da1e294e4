"""A refusal costs one value, not the study."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
from projects import SLAB, SOLVER_ONLY, Project, chunks_of, plan, run_jobs
from pytest import approx

import surfbranch
from surfbranch.errors import AccuracyError
from surfbranch.planning.preview import preview
from surfbranch.summary.refusals import Entry, refusal_alerts
from surfbranch.tables.refusals import Refusal

STRICT = SOLVER_ONLY | {"ratios": [0.5, 40], "moments": [1, 2], "solver": {"tolerance": 4e-12}}
SIMULATED = {
    "domain": SLAB,
    "qc": [1],
    "times": [1, 2],
    "starts": ["catalytic", [0.5, 0.2]],
    "monte_carlo": {"walk": {"trees_per_shard": 2000, "trajectories": 3}},
    "limit_laws": True,
    "control": True,
    "figures": {"dpi": 50},
}


def test_a_study_keeps_all_but_the_refused_rows_and_they_are_those_of_the_model(tmp_path):
    planned = plan(tmp_path, STRICT)
    for name in ("summary.txt", "summary.html"):
        run_jobs(planned, name)
    curves, scalars = (surfbranch.read(tmp_path / f"{name}.parquet") for name in ("curves", "scalars"))
    refused = curves[curves["note"] == "refused"]
    assert 0 < len(refused) < 50 and refused[["value", "error"]].isna().all(axis=None)
    # Late on, survival from the catalytic end is 1 - 1 / ratio.
    assert curves.query("quantity == 'survival' and ratio == 40 and t == 8")["value"].tolist() == approx([0.975] * 2)
    model = planned.study.model(ratio=0.5)
    for ours, theirs in (
        (model.solve(planned.study.settings.times), curves.query("ratio == 0.5 and method == 'solver'")),
        (model.scalars(), scalars.query("ratio != 40")),
    ):
        pd.testing.assert_frame_equal(ours, theirs.reset_index(drop=True), check_dtype=False, rtol=1e-9, atol=1e-11)
    own = refused.query("ratio == 0.5")
    where = f"(ratio = 0.5, start catalytic, t = {own['t'].min():g} to {own['t'].max():g}, {len(own)} values)"
    for name in ("summary.txt", "summary.html"):
        text = " ".join((tmp_path / name).read_text().split())
        assert "REFUSED" in text and where in text and "raise solver.tolerance" in text


def test_a_refused_lambda0_or_balance_keeps_its_regime(tmp_path, monkeypatch):
    from surfbranch.figures.results import Results
    from surfbranch.volterra.medium import RadialMedium

    def resolving(medium, demand):
        if demand.reaction.qc > 1:
            raise AccuracyError("too thin a layer; lower the rate")
        return medium

    monkeypatch.setattr(RadialMedium, "resolving", resolving)
    planned = plan(tmp_path, SOLVER_ONLY | {"ratios": [40, 0.5], "control": True})
    assert "supercritical  lambda0 refused" in "".join(preview(planned))
    run_jobs(planned, "summary.txt")
    results = Results(tmp_path)
    assert results.models["regime"].tolist() == ["subcritical", "supercritical"]
    assert results.models["growth"].isna().tolist() == [False, True]
    balances = results.scalars("balancing_qa").sort_values("ratio")
    assert balances["value"].tolist() == approx([0.5, np.nan], nan_ok=True) and balances["note"].iloc[1] == "refused"
    summary = (tmp_path / "summary.txt").read_text()
    assert (
        re.search(r"supercritical \| +refused", summary) and summary.count("Why: too thin a layer; lower the rate") == 1
    )


def test_the_report_of_a_large_sweep_is_short_and_keeps_each_cure():
    entries = [
        Entry({"decay": n % 10, "ratio": n}, start, Refusal(name, 2, (f"{name}: off by {n}e-5; {cure}",), (n, n + 1)))
        for n in range(1, 1001)
        for start in ("catalytic", "uniform")
        for name, cure in (("survival", "wait"), ("moment 2", "wait"), ("density", "refine"))
    ]
    ((heading, ((_, first, why), (_, second, other))),) = refusal_alerts(entries[2:3] + entries[:2] + entries[3:], "")
    assert "12,000 values" in heading
    where = "1,000 models, decay = 0 to 9, ratio = 1 to 1000, start catalytic, uniform, t = 1 to 1001"
    assert (first, second) == (f"survival, moment 2 ({where}, 8,000 values)", f"density ({where}, 4,000 values)")
    assert why.endswith("; wait") and other.endswith("; refine") and not refusal_alerts([], "")


@pytest.mark.slow
def test_installing_the_solver_reruns_what_was_refused_without_it(tmp_path, monkeypatch):
    pytest.importorskip("ngsolve")
    installed = plan(tmp_path, SIMULATED)
    monkeypatch.setitem(sys.modules, "ngsolve", None)
    without = plan(tmp_path, SIMULATED)
    assert not installed.chunks.keys() & without.chunks.keys() and "need NGSolve" in "".join(preview(without))
    with pytest.raises(surfbranch.InputError, match="need NGSolve"):
        run_jobs(installed, chunks_of(installed, "modes")[0].file)
    with pytest.raises(surfbranch.InputError, match="need NGSolve"):
        plan(tmp_path, {"domain": SLAB, "qc": 1})


def test_ratios_need_a_domain_that_can_be_solved(tmp_path):
    pytest.importorskip("ngsolve")
    planned = plan(tmp_path, {"domain": SLAB, "ratios": 1, "solver": {"tolerance": 1e-14}})
    for attempt in (lambda: list(preview(planned)), lambda: run_jobs(planned, "curves.parquet")):
        with pytest.raises(AccuracyError, match="cannot reach the tolerance"):
            attempt()


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["cannot reach the tolerance", "need NGSolve"])
def test_a_simulation_is_published_where_the_domain_cannot_be_solved(tmp_path, monkeypatch, cause):
    if "NGSolve" in cause:
        monkeypatch.setitem(sys.modules, "ngsolve", None)
    else:
        pytest.importorskip("ngsolve")
    figures = {"dpi": 50, "eigenvalue_map": "NGSolve" in cause}
    planned = plan(tmp_path, SIMULATED | {"solver": {"tolerance": 1e-14}, "figures": figures})
    for final in planned.finals.values():
        run_jobs(planned, final.outputs[0])
    curves = surfbranch.read(tmp_path / "curves.parquet")
    assert ((curves["method"] == "solver") == (curves["note"] == "refused")).all() and curves["ratio"].isna().all()
    # The slab is critical, and its mean from x levels off at 3 (1 - x) / 2.
    means = curves.query("method == 'walk' and quantity == 'moment' and index == 1 and t == 2").sort_values("start")
    assert (abs(means["value"] - [0.75, 1.5]) < 4 * means["error"]).all()
    ours = planned.study.model().simulate([1, 2], 2000, threads=1)
    assert list(ours["value"]) == approx(list(curves.query("method == 'walk' and start == 'catalytic'")["value"]))
    assert " ".join((tmp_path / "summary.txt").read_text().split()).count(cause) == 1
    assert surfbranch.read(tmp_path / "agreement.parquet")["verdict"].tolist() == ["refused", "no fit", "no fit"]


@pytest.mark.slow
def test_maps_leave_out_a_time_that_cannot_be_resolved(tmp_path):
    pytest.importorskip("ngsolve")
    entries = {"domain": SLAB, "qc": 0, "times": [1], "starts": [[0.5, 0.2]], "density": {"times": [1e-14, 2]}}
    planned = plan(tmp_path, entries | {"moments": []})
    facts = run_jobs(planned, "figures/maps_1.png").stored(chunks_of(planned, "fields")[0].file).facts
    assert facts["fields"] == [["mode", None], ["survival", 1], ["density", 2]]
    run_jobs(planned, "summary.html")
    assert "the map of density (qc = 0, start 0.5,0.2, t = 1e-14, 1 value)" in (tmp_path / "summary.html").read_text()


@pytest.mark.slow
def test_a_run_with_refusals_succeeds_and_ends_by_naming_them(tmp_path):
    project = Project(tmp_path, STRICT | {"figures": {"dpi": 50, "eigenvalue_map": False}})
    printed = " ".join(project.run("--cores", "1").split())
    assert "REFUSED" in printed and "raise solver.tolerance" in printed
    assert (project.output / "figures/extinction_density.png").exists()


def test_a_sampler_that_cannot_take_a_model_is_named_and_the_rest_runs(tmp_path):
    """The renewal sampler has no kernels for a start so near the wall."""
    changes = {"domain": {"shape": "annulus", "inner": 0.1, "outer": 1}, "starts": [0.5, 1 - 1e-13], "times": [1]}
    run_jobs(
        plan(tmp_path, SOLVER_ONLY | changes | {"monte_carlo": {"renewal": {"trees_per_shard": 500}}}), "summary.txt"
    )
    for name in ("curves", "trajectories"):
        assert set(surfbranch.read(tmp_path / f"{name}.parquet").query("method == 'renewal'")["start"]) == {"0.5"}
    text = " ".join((tmp_path / "summary.txt").read_text().split())
    assert (
        "REFUSED by a sampler: 1 simulation. They have no rows. - renewal (ratio = 0.5, start 0.9999999999999)" in text
    )
    assert "a kernel cannot be computed" in text


@pytest.mark.slow
@pytest.mark.parametrize(("refused", "rates"), [(1, {"ratios": [0.5, 2]}), (3, {"ratios": None, "qc": [0.2, 2]})])
def test_a_sweep_loses_only_the_variant_that_cannot_be_solved(tmp_path, monkeypatch, refused, rates):
    from surfbranch.volterra.medium import RadialMedium

    def unless_refused(method):
        def call(medium, *arguments):
            if medium.shape.qa == refused:
                raise AccuracyError("this flow is too fast; lower it")
            return method(medium, *arguments)

        return call

    for name in ("steklov", "mode", "kernels", "lasting"):
        monkeypatch.setattr(RadialMedium, name, unless_refused(getattr(RadialMedium, name)))
    asked = {"sweep": {"qa": [1, 2, 3]}, "times": [1, 2], "critical": {"outer": [0.01, 9]}, "sensitivities": ["decay"]}
    asked |= {"monte_carlo": {"renewal": {"trees_per_shard": 500}}, "limit_laws": True, "figures": {"dpi": 50}}
    planned = plan(tmp_path, SOLVER_ONLY | rates | asked)
    assert f"qa = {refused}: the solver refuses this domain" in "".join(preview(planned))
    for final in planned.finals.values():
        run_jobs(planned, final.outputs[0])
    curves = surfbranch.read(tmp_path / "curves.parquet")
    assert ((curves["domain.qa"] == refused) == (curves["note"] == "refused")).all()
    assert set(curves.query("method == 'renewal'")["domain.qa"]) == {1, 2, 3} - {refused}
    assert "this flow is too fast; lower it" in (tmp_path / "summary.html").read_text()
