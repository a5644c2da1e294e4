"""What Snakemake's users do."""

import re
import shutil
import sys

import pandas as pd
import pytest
import yaml
from projects import SMALL, SOLVER_ONLY, Project
from pytest import approx

import surfbranch

slow = pytest.mark.slow
THEIRS = """
import surfbranch

configfile: "study.yaml"

rule all:
    input: "my/limit.csv"

module branching:
    snakefile: surfbranch.SNAKEFILE
    config: config

use rule * from branching as branching_*

rule limit:
    input: "results/study/scalars.parquet"
    output: "my/limit.csv"
    run:
        import pandas as pd
        pd.read_parquet(input[0]).query("quantity == 'survival_limit'").to_csv(output[0])

rule rows:
    input: surfbranch.load(config).files("volterra")
    output: "my/rows.csv"
    run:
        import pandas as pd
        pd.read_parquet(list(input)).to_csv(output[0])
"""


def stamps(project):
    return {path: path.stat().st_mtime_ns for path in project.output.rglob("*") if path.is_file()}


@slow
@pytest.mark.parametrize("options", [[], ["--rerun-triggers", "mtime"]], ids=["default", "mtime"])
def test_a_users_own_table_follows_an_edit_a_revert_and_the_loss_of_snakemakes_records(tmp_path, options):
    project = Project(tmp_path, SOLVER_ONLY | {"ratios": None, "qc": [6], "times": [1]})
    (tmp_path / "Snakefile").write_text(THEIRS)

    def limit(length):
        project.edit(domain={"shape": "interval", "inner": 0, "outer": length})
        printed = project.call([sys.executable, "-m", "snakemake", "--cores", "1", *options])
        # From the catalytic end it is 1 - qc_crit / qc.
        assert pd.read_csv(tmp_path / "my/limit.csv")["value"].item() == approx(1 - 1 / (6 * length))
        return printed

    limit(1)
    assert not (project.output / "summary.txt").exists()
    limit(2)
    assert "rule branching_curve" not in limit(1) and "Nothing to be done" in limit(1)
    for length in (2, 1):
        shutil.rmtree(tmp_path / ".snakemake")
        assert "rule branching_curve" not in limit(length)
    shutil.rmtree(tmp_path / ".snakemake")
    assert "Nothing to be done" in limit(1)


@slow
def test_a_users_rule_reads_the_files_of_a_stage(tmp_path, finished):
    project = Project(tmp_path, SMALL)
    (tmp_path / "Snakefile").write_text(THEIRS)
    project.call([sys.executable, "-m", "snakemake", "--cores", "1", "my/rows.csv"])
    assert not (project.output / "shards").exists() and not (project.output / "curves.parquet").exists()
    rows = pd.read_csv(tmp_path / "my/rows.csv", float_precision="round_trip").query("t >= 0")
    assert sorted(rows["value"]) == sorted(finished.table().query("method != 'renewal'")["value"])


def test_the_files_of_each_stage_are_those_that_a_run_writes(finished):
    study = surfbranch.load(SMALL | {"output": str(finished.output)})
    for stage in ("eigenmodes", "kernels", "volterra", "shards", "merge", "fits"):
        written = {str(path) for path in (finished.output / stage).rglob("*.parquet") if ".arrays." not in path.name}
        assert set(study.files(stage)) == written != set()
    pd.testing.assert_frame_equal(pd.read_parquet(study.files("fits")), finished.table("fits"))
    with pytest.raises(surfbranch.InputError, match="'curves' is not a stage; choose one of eigenmodes, "):
        study.files("curves")


def test_looking_at_the_workflow_writes_no_results(tmp_path):
    project = Project(tmp_path, SMALL)
    graph = project.run("--dag")
    assert all(f'label = "{rule}' in graph for rule in ("spectrum", "curve", "shard", "merge", "fit", "tables"))
    assert sorted(path.name for path in tmp_path.iterdir()) == [".snakemake", "study.yaml"]


@slow
def test_the_summary_lists_each_chunk_and_says_which_an_edit_outdates(project):
    project.edit(quantiles=[0.5])
    before = stamps(project)
    rows = [line.split("\t") for line in project.run("--summary").splitlines() if line.startswith("results/")]
    plans = {file.removeprefix("results/study/"): plan for file, *_, plan in rows}
    assert plans["curves.parquet"] == "update pending"
    solved = {file.rpartition("/")[2].partition("-")[0]: plans[file] for file in plans if file.startswith("volterra")}
    assert solved == {"curve": "no update", "extinction": "update pending"} and stamps(project) == before


@slow
def test_touching_deletes_nothing_and_does_not_pass_old_tables_off_as_new(project, finished):
    project.chunks("spectrum")[0].touch()
    assert project.pending("--max-checksum-file-size", "0")["curve"]
    project.run("--touch")
    assert not project.pending()
    project.edit(ratios=[0.7])
    project.run("--touch")
    project.assert_same_tables(finished)
    project.run()
    assert set(project.table()["ratio"]) == {0.7}


@slow
def test_deleting_all_output_leaves_only_the_logs(project):
    project.run("--delete-all-output")
    assert {path.relative_to(project.output).parts[0] for path in stamps(project)} == {"logs", ".lock"}


@slow
def test_results_can_live_in_a_storage(tmp_path, finished):
    pytest.importorskip("snakemake_storage_plugin_fs")
    if not shutil.which("rsync"):
        pytest.skip("the plugin needs rsync")
    project, options = Project(tmp_path, SMALL), ["--default-storage-provider", "fs", "--default-storage-prefix", "far"]
    project.output = tmp_path / "far/results/study"
    project.run(*options)
    project.assert_same_tables(finished)
    assert not list(tmp_path.glob("results/**/*.parquet")) and "Nothing to be done" in project.run(*options)
    project.edit(monte_carlo=None)
    project.run(*options)
    assert "renewal" not in set(project.table()["method"])
    project.edit()
    project.run(*options)
    project.assert_same_tables(finished)


@slow
def test_a_users_own_profile_with_snakemakes_defaults_gives_the_same_tables(project, finished):
    (project.folder / "mine").mkdir()
    (project.folder / "mine/config.yaml").write_text(yaml.safe_dump({"cores": 1}))
    alone = "--profile", "mine", "--workflow-profile", "none"
    assert "Nothing to be done" in project.run(*alone)
    project.edit(monte_carlo={"renewal": SMALL["monte_carlo"]["renewal"] | {"shards": 1}})
    assert "rule merge:" in project.run(*alone)
    project.edit()
    assert "rule merge:" not in project.run(*alone)
    project.assert_same_tables(finished)


def flip(content):
    return content[:200] + bytes(255 - byte for byte in content[200:220]) + content[220:]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("curves.parquet", lambda content: content[:-100]),
        pytest.param("curves.parquet", flip, marks=slow),
        pytest.param("agreement.parquet", lambda content: b"", marks=slow),
        pytest.param("settings/study.json", lambda content: content[:100], marks=slow),
    ],
)
def test_a_damaged_table_is_rebuilt_without_computing(project, finished, name, damage):
    (path := project.output / name).write_bytes(damage(path.read_bytes()))
    before = {path: time for path, time in stamps(project).items() if path.parent.name in ("merge", "fits")}
    project.run()
    project.assert_same_tables(finished)
    assert before and before.items() < stamps(project).items()


# Those of the releases, besides one for each figure, and `round` and `settled`, which a target error adds.
RELEASED = """all spectrum modes eigenvalue_map balance neutral start reactive curve extinction distribution limits
density events shard merge trajectories histogram fit tree fields infer optimise estimates optimum tables summary
page"""


@slow
def test_the_rules_of_the_releases_keep_their_names(tmp_path):
    (tmp_path / "runs.csv").write_text("t,count\n1,0\n1,2\n")
    asked = {"infer": {"data": "runs.csv"}, "optimise": {"maximise": "qc_crit", "over": {"qa": [1, 2]}}, "figures": {}}
    project = Project(tmp_path, SMALL | asked | {"monte_carlo": {"renewal": {"target_error": 0.1}}})
    listed = re.findall(r"(?m)^\w+", project.run("--list-rules"))
    assert {*RELEASED.split(), "round", "settled", "figure_survival", "figure_domain"} <= set(listed)


@slow
def test_options_take_the_names_of_rules(project):
    assert project.pending("--forcerun", "merge").keys() == {"merge", "fit", "tables", "summary", "page"}
    assert project.pending("tables", "--forcerun", "fit").keys() == {"fit", "tables"}
    assert project.pending("--forceall", "--until", "neutral").keys() == {"spectrum", "neutral"}
    assert not {"shard", "merge", "tables"} & project.pending("--forceall", "--omit-from", "shard").keys()
    options = "--forcerun", "shard", "--set-resources", "shard:mem_mb=8123", "shard:runtime=123", "--quiet", "host"
    assert re.search(r"(?s)rule shard:.*mem_mb=8123.*runtime=123", project.run("--dry-run", *options))
