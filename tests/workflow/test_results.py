import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import references
from projects import ROOT, SMALL, SOLVER_ONLY, TABLES, Project
from pytest import approx

import surfbranch

KEYS = ["quantity", "method", "ratio", "qc", "start", "index"]


def test_a_run_ends_with_its_tables_and_their_summary(finished):
    assert re.search(
        r"(?s) subcritical \| 0.63271242 \| ok\n.*\nrenewal vs solver \| +1 \| +0 .*Open results/study/summary.html",
        finished.printed,
    )
    curves, scalars = finished.table(), finished.table("scalars")
    assert list(curves) == [*KEYS, "t", "value", "error", "note"] and list(scalars) == [*KEYS, "value", "error", "note"]
    assert set(curves["method"]) == {"solver", "renewal", "asymptotic"}
    assert not curves.duplicated([*KEYS, "t"]).any() and not scalars.duplicated(KEYS).any()
    assert set(finished.table("kernels")["quantity"]) == {"P", "S", "P+", "S+", "P-", "S-"}
    for path in finished.output.rglob("*.parquet"):
        assert {b"surfbranch.format_version", b"surfbranch.version", b"surfbranch.settings"} <= set(
            pq.read_schema(path).metadata
        )


def test_shards_add_up_to_what_the_library_simulates(finished):
    direct = surfbranch.load(finished.folder / "study.yaml").model().simulate(np.arange(21) * 4 / 10, 6000, moments=[1])
    merged = finished.table().query("method == 'renewal'").reset_index(drop=True)
    pd.testing.assert_frame_equal(merged, direct, rtol=1e-9, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*references.RADIAL_CASES, "eccentric", "channel"])
def test_reference_case_holds_through_snakemake(tmp_path, name):
    if name not in references.RADIAL_CASES:
        pytest.importorskip("ngsolve")
    project, rows = Project(tmp_path, {}), references.expected(name)
    study = ["--configfile", str(references.FOLDER / f"{name}.yaml")]
    project.call([sys.executable, "-m", "snakemake", "tables", "--snakefile", str(ROOT / "Snakefile"), *study])
    references.assert_hold(rows, references.from_tables(tmp_path / "results" / name, rows))


def test_a_bad_study_stops_in_one_line_before_any_job(tmp_path):
    project = Project(tmp_path, SMALL | {"domain": {"shape": "annulus", "inner": 1.2, "outer": 1}})
    printed = project.run(fails=True)
    assert printed.endswith("study.yaml, domain.inner: 1.2 must be smaller than outer (1.0)\n")
    assert "Traceback" not in printed and not (tmp_path / "results").exists()


@pytest.mark.slow
def test_a_disagreement_is_flagged(project):
    from surfbranch.tables.files import read_table, write_table

    (merge,) = project.chunks("merge")
    table, facts = read_table(merge)
    write_table(merge, table.set_column(7, "value", [table["value"].to_numpy() * 1.3]), facts)
    printed = project.run("--forcerun", "fit", "summary")
    assert re.search(r"!\nDISAGREEMENT in .*\n- renewal vs solver differ by [\d.]+ errors at ratio = 0.5", printed)


@pytest.mark.slow
def test_a_sweep_fills_one_table_and_text_stays_text(tmp_path):
    output = "mes résultats; $(touch pwned) 'x'"
    region = "$a_{<b>}$ `touch pwned`"
    changes = {"output": output, "sweep": {"qa": [1, "inf"], "diffusivity": [2]}, "csv": True, "figures": {"dpi": 50}}
    project = Project(tmp_path, SOLVER_ONLY | changes | {"density": {"times": [1], "regions": {region: [0, 0.5]}}})
    project.output = tmp_path / output
    project.run()
    rates = project.table("scalars").query("quantity == 'qc_crit'")
    assert dict(zip(rates["domain.qa"], rates["value"], strict=True)) == approx({1: 0.5, np.inf: 1})
    survival = project.table().query("quantity == 'survival' and method == 'solver' and `domain.qa` == 1")
    model = surfbranch.Model(surfbranch.Interval(0, 1, qa=1), ratio=0.5, diffusivity=2)
    assert list(survival["value"]) == approx(model.survival(survival["t"]), rel=1e-10)
    assert list(pd.read_csv(project.output / "curves.csv")["value"]) == approx(
        list(project.table()["value"]), rel=1e-15
    )
    assert (
        f"count:{region}" in set(project.table()["quantity"]) and (project.output / "figures/comparison_1.pdf").exists()
    )
    assert "<b>" not in (project.output / "summary.html").read_text() and not list(tmp_path.rglob("pwned"))


@pytest.mark.slow
def test_a_target_error_adds_shards_until_it_is_met_or_capped(project):
    shutil.rmtree(project.output / "shards")

    def run(**target):
        project.edit(monte_carlo={"renewal": SMALL["monte_carlo"]["renewal"] | target})
        printed, rows = project.run(), project.table().query("method == 'renewal' and quantity != 'extinction_density'")
        return printed, (rows["error"] / rows["value"]).max(), len(project.chunks("shard"))

    printed, error, shards = run(target_error=0.025, max_shards=3)
    assert "TARGET MISSED" in printed and error > 0.025 and shards == 3
    printed, error, shards = run(target_error=0.025)
    assert "TARGET MISSED" not in printed and 0.0125 < error <= 0.025 and shards > 3
    assert not project.pending()


@pytest.mark.slow
def test_figures_that_fail_cost_only_themselves_and_the_page(project, finished):
    project.edit(figures={"eigenvalue_map": False}, csv=True)
    project.environment["MPLBACKEND"] = "misspelt"
    project.run(fails=True)
    project.assert_same_tables(finished)
    assert (project.output / "summary.txt").read_text() == (finished.output / "summary.txt").read_text()
    assert (finished.output / "summary.html").exists() and not (project.output / "summary.html").exists()


@pytest.mark.slow
def test_the_report_shows_its_figures_in_a_browser_without_a_network(project):
    project.edit(figures={"dpi": 60})
    project.run()
    assert {"survival.pdf", "survival.png", "domain.png", "eigenvalue_map.pdf"} <= {
        p.name for p in project.output.glob("figures/*")
    }
    project.run("--report", "report.html")
    page = (project.folder / "report.html").read_text()
    assert "filename=survival.png;base64" in page and "summary.html" in page and "Agreement and settings" in page
    assert not re.search(r"<(script|link)[^>]+(src|href)=.https?:", page)
    if browser := shutil.which("chromium"):
        options = ["--headless", "--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=5000"]
        shown = subprocess.run(
            [browser, *options, "--dump-dom", "report.html"],
            cwd=project.folder,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert re.search(r">\s*Figures\s*<", shown.stdout)


def test_results_of_format_version_1_still_open():
    folder = ROOT / "tests/stored/format_1"
    curves, scalars = (surfbranch.read(folder / f"{name}.parquet") for name in ("curves", "scalars"))
    assert curves.attrs["format_version"] == 1 and curves.attrs["settings"]["domain"]["qa"] == 2
    assert scalars.query("quantity == 'qc_crit'")["value"].item() == approx(2 / 3)
    assert curves.query("quantity == 'survival' and method == 'solver' and t == 10")["value"].item() == approx(
        0.0011135793361
    )
    for path in (folder / f"{name}.parquet" for name in (*TABLES, "kernels", "trajectories", "eigenvalue_map")):
        assert len(surfbranch.read(path)) == pq.read_metadata(path).num_rows > 0


def test_a_newer_format_is_refused(tmp_path):
    table = pq.read_table(ROOT / "tests/stored/format_1/scalars.parquet")
    pq.write_table(table.replace_schema_metadata({"surfbranch.format_version": "2"}), tmp_path / "new.parquet")
    with pytest.raises(surfbranch.InputError, match=r"format version 2.*upgrade surfbranch"):
        surfbranch.read(tmp_path / "new.parquet")
