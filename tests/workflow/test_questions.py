"""`infer` and `optimise` as stages of the workflow."""

import shutil
import sys

import pandas as pd
import pytest
import yaml
from projects import ROOT, SOLVER_ONLY, Project, plan, run_jobs

import surfbranch

ASKING = SOLVER_ONLY | {
    "infer": {"data": "runs.csv", "free": ["qc"]},
    "optimise": {"minimise": "lambda0", "over": {"outer": [0.5, 2]}},
    "csv": True,
}
DATA = "t,count\n" + "1,0\n1,1\n2,0\n2,3\n" * 10


def test_each_search_depends_on_its_own_inputs_alone(tmp_path):
    def names(text, **changes):
        (tmp_path / "runs.csv").write_text(text)
        entries = ASKING | {"infer": {"data": str(tmp_path / "runs.csv")}, "figures": {}} | changes
        return {file: chunk.rule for file, chunk in plan(tmp_path, entries).chunks.items()}

    def changed(text=DATA, **changes):
        return {title for name, title in names(text, **changes).items() if name not in before}

    before = names(DATA)
    assert not changed("T;Count\n" + "2;3\n2,0;0\n1;1\n1;0\n" * 10)
    assert changed(DATA + "3,0\n") == {"infer"}
    other = {"minimise": "qc_crit", "over": {"outer": [0.5, 2]}}
    assert changed(optimise=other) == {"optimise"}
    assert not {"infer", "optimise"} & changed(times=[1, 2], moments=[1, 2, 3], sweep={"qa": [1, 3]})


def test_impossible_data_cost_the_estimates_and_nothing_else(tmp_path):
    (tmp_path / "runs.csv").write_text("t,count\n1,1\n0,5\n")
    planned = plan(tmp_path, SOLVER_ONLY | {"infer": {"data": str(tmp_path / "runs.csv")}})
    for name in ("estimates.parquet", "summary.txt"):
        run_jobs(planned, name)
    assert list(surfbranch.read(tmp_path / "estimates.parquet")["note"]) == ["impossible"]
    assert "impossible under this model" in (tmp_path / "summary.txt").read_text()


@pytest.mark.slow
def test_the_workflow_gives_the_tables_of_the_library(tmp_path):
    project = Project(tmp_path, ASKING | {"figures": {"dpi": 50, "eigenvalue_map": False}})
    (tmp_path / "runs.csv").write_text(DATA)
    printed, study = project.run(), surfbranch.load(tmp_path / "study.yaml")
    assert "Fitted qc" in printed and "local optimum" in printed and not project.pending()
    with pytest.warns(UserWarning):
        for name, table in (("estimates", study.infer()), ("optimum", study.optimise())):
            pd.testing.assert_frame_equal(project.table(name), table, check_exact=True)
            assert len(pd.read_csv(project.output / f"{name}.csv")) == len(table)
    page = (project.output / "summary.html").read_text()
    assert "figure-inference" in page and "figure-design" in page
    project.assert_jobs_run_only_their_stages_code(["infer", "optimise", "estimates", "figure_design"])
    project.edit(infer=None)
    project.run()
    project.call([sys.executable, "-m", "surfbranch", "clean", "study.yaml"])
    assert not list(project.output.glob("estimates*")) + project.chunks("infer")


@pytest.mark.slow
def test_a_wall_of_a_mesh_is_varied_in_a_job(tmp_path):
    pytest.importorskip("ngsolve")
    shutil.copy(ROOT / "workflow/examples/cell.msh", tmp_path)
    domain = yaml.safe_load((ROOT / "workflow/examples/cell.yaml").read_text())["domain"]
    wall = next(name for name, entry in domain["boundaries"].items() if entry["kind"] == "absorbing")
    asked = {"maximise": "qc_crit", "over": {f"boundaries.{wall}.qa": [1, 3]}}
    entries = SOLVER_ONLY | {"domain": domain, "optimise": asked, "times": [1], "solver": {"tolerance": 0.01}}
    (project := Project(tmp_path, entries)).run()
    walls = domain["boundaries"] | {wall: {"kind": "absorbing", "qa": 3}}
    exact = surfbranch.Model(surfbranch.Mesh(tmp_path / "cell.msh", walls), qc=1, tolerance=0.01).qc_crit
    assert list(project.table("optimum")["value"]) == pytest.approx([3, exact])
