import json
import shutil

import pytest
from projects import ROOT, SLAB, SMALL

FINAL = {"tables": 1, "summary": 1, "page": 1}
AFTER_CURVES = {"fit": 1} | FINAL
SIMULATION = {"shard": 2, "merge": 1}
SOLVER = {"curve": 1, "extinction": 1}
GEOMETRY = dict.fromkeys(("spectrum", "neutral", "start", "modes", "reactive"), 1)
RENEWAL = SMALL["monte_carlo"]["renewal"]
slow = pytest.mark.slow


def test_nothing_runs_again_after_a_move_a_respelling_or_the_loss_of_snakemakes_records(project):
    shutil.rmtree(project.folder / ".snakemake")
    respelled = {"Ratios": "5e-1", "moments": [1.0, 1], "decay": 0} | {
        k: SMALL[k] for k in SMALL if k not in ("ratios", "moments")
    }
    (project.folder / "study.yaml").write_text(json.dumps(respelled), encoding="utf-16")
    assert "Nothing to be done" in project.run(
        "--config", "times={max: 8.0}", "monte_carlo={renewal: {trees_per_shard: 3e3}}"
    )


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"ratios": [0.7, 0.5]}, {"modes": 1, "reactive": 1} | SOLVER | SIMULATION | AFTER_CURVES),
        ({"monte_carlo": {"renewal": RENEWAL | {"shards": 5}}}, {"shard": 3, "merge": 1} | AFTER_CURVES),
        pytest.param(
            {"starts": [0.5, "catalytic"]}, {"start": 1, "reactive": 1} | SOLVER | SIMULATION | AFTER_CURVES, marks=slow
        ),
        pytest.param({"generating": [0.3]}, {"curve": 1} | SIMULATION | AFTER_CURVES, marks=slow),
        pytest.param({"moments": [1, 3]}, {"curve": 1} | SIMULATION | AFTER_CURVES, marks=slow),
        pytest.param({"times": [1, 2]}, {"curve": 1} | SIMULATION | AFTER_CURVES, marks=slow),
        pytest.param({"solver": {"representation": "absorbing"}}, {"curve": 1} | AFTER_CURVES, marks=slow),
        pytest.param({"monte_carlo": {"seed": 2, "renewal": RENEWAL}}, SIMULATION | AFTER_CURVES, marks=slow),
        pytest.param({"csv": True}, FINAL, marks=slow),
        pytest.param(
            {"domain": SMALL["domain"] | {"qa": 3}},
            GEOMETRY | SOLVER | SIMULATION | AFTER_CURVES,
            marks=slow,
        ),
    ],
    ids=lambda value: next(iter(value)),
)
def test_a_change_runs_only_what_it_needs(project, change, expected):
    shutil.rmtree(project.folder / ".snakemake")
    project.edit(**change)
    assert project.pending() == expected


@slow
def test_a_forced_job_does_not_hide_the_missing_ones(project):
    project.edit(moments=[1, 2], monte_carlo=None)
    assert project.pending("--forcerun", "reactive") == {"reactive": 1, "curve": 1} | AFTER_CURVES


@slow
def test_a_figure_setting_only_redraws(project):
    project.edit(figures={"dpi": 50, "eigenvalue_map": False})
    assert all(rule.startswith("figure_") for rule in project.pending().keys() - {"tree", *FINAL})
    project.run()
    project.edit(figures={"dpi": 60, "eigenvalue_map": False})
    assert set(project.pending()) == {*FINAL} | {f"figure_{path.stem}" for path in project.output.glob("figures/*.png")}


@slow
def test_going_back_to_an_earlier_study_restores_its_results_without_computing(project, finished):
    project.edit(monte_carlo=None, csv=True)
    project.run()
    assert "renewal" not in set(project.table()["method"])
    shutil.rmtree(project.folder / ".snakemake")
    project.edit()
    assert project.pending() == FINAL
    project.run()
    project.assert_same_tables(finished)
    assert not list(project.output.glob("*.csv"))


@slow
def test_a_failed_run_leaves_no_outdated_table_and_loses_no_work(project):
    # No finite elements reach this tolerance, so the ratio names no model.
    pytest.importorskip("ngsolve")
    project.edit(domain=SLAB, solver={"tolerance": 1e-14}, monte_carlo=None)
    printed = project.run(fails=True)
    assert "cannot reach the tolerance" in printed[-1500:] and "Traceback" not in printed
    assert not (project.output / "curves.parquet").exists()
    project.edit()
    assert project.pending() == FINAL


@slow
@pytest.mark.parametrize(
    ("module", "expected"),
    [
        ("fits/fitting.py", AFTER_CURVES),
        ("longtime/laws.py", SOLVER | SIMULATION | AFTER_CURVES),
        ("montecarlo/trees/thinning.py", SIMULATION | AFTER_CURVES),
        ("kernels/talbot.py", GEOMETRY | SOLVER | SIMULATION | AFTER_CURVES),
        ("figures/curves.py", FINAL),
        ("planning/display.py", {}),
    ],
)
def test_an_edited_module_reruns_the_stages_that_use_it(project, tmp_path, module, expected):
    for name in ("src", "rules", "profiles", "workflow"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    with open(tmp_path / "src/surfbranch" / module, "a") as file:
        file.write("EDITED = True\n")
    project.environment["PYTHONPATH"] = str(tmp_path / "src")
    assert project.pending() == expected
