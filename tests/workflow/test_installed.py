import os
import sys
import zipfile

import pytest
from projects import ROOT, SMALL, Project


@pytest.mark.slow
def test_the_wheel_holds_the_whole_workflow(tmp_path, finished):
    project = Project(tmp_path / "elsewhere", SMALL)
    Project(tmp_path, {}).call(
        ["sh", "-c", 'cd "$1" && "$0" -m hatchling build -t wheel -d "$2"', sys.executable, ROOT, tmp_path]
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    project.environment["PYTHONPATH"] = str(tmp_path / "site")
    assert f"{tmp_path}/site/surfbranch/_workflow/profiles/default" in project.run()
    project.assert_same_tables(finished)
    project.call([sys.executable, "-m", "surfbranch", "init", "paper", "--to", "paper.yaml"])
    assert "qc_crit = 4.342944819" in project.call([sys.executable, "-m", "surfbranch", "check", "paper.yaml"])


@pytest.mark.slow
@pytest.mark.parametrize("prefix", ["", "my part/"])
def test_another_snakefile_can_use_the_workflow_as_a_module(tmp_path, finished, prefix):
    project = Project(tmp_path, SMALL)
    project.output = tmp_path / f"{prefix}results/study"
    (tmp_path / "Snakefile").write_text(
        f"""
import surfbranch

rule mine:
    input: "{prefix}results/study/curves.parquet", "{prefix}results/study/agreement.parquet"
    output: "copy.parquet"
    default_target: True
    shell: "cp {{input[0]:q}} {{output}}"

module branching:
    snakefile: surfbranch.SNAKEFILE
    config: {SMALL!r}
    {prefix and f"prefix: {prefix[:-1]!r}"}

use rule * from branching exclude all as branching_*
"""
    )
    project.call([sys.executable, "-m", "snakemake", "--cores", "2"])
    project.assert_same_tables(finished)
    assert os.path.getsize(tmp_path / "copy.parquet") == os.path.getsize(finished.output / "curves.parquet")
