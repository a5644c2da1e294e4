import json
import math
import re
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import surfbranch
from surfbranch import cli
from surfbranch.planning.plan import Plan

ROOT = Path(__file__).parents[2]
CLEAN = """\
output: résultats 1
domain:
  shape: annulus
  inner: 0.1
  outer: 1.0
  qa: .inf
ratios: [0.9]
starts: [catalytic, 0.5]
times: {max: 10.0, points: 11}
moments: [1, 2]
monte_carlo:
  seed: 10
  renewal: {shards: 2, trees_per_shard: 1000000}
"""


def jobs(folder, content, name="study.yaml"):
    """Two studies give the same results exactly if they order the same jobs."""
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    study = surfbranch.load(path)
    return study.output, set(Plan(study).chunks)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace("1000000", text) for text in ("1e6", "1_000_000", "1.0E+6", '"1000000"')),
        *(CLEAN.replace(".inf", text) for text in ("inf", "Infinity", "'INF'", "+.Inf", "")),
        CLEAN.replace("[0.9]", "0.9"),
        CLEAN.replace("[0.9]", "[.9, 9e-1]"),
        CLEAN.replace("[0.9]", "{from: 0.9, to: 0.9, points: 1}"),
        CLEAN.replace("annulus", "Annulus").replace("catalytic", "CATALYTIC").replace("ratios", "Ratios"),
        CLEAN.replace("[1, 2]", "[2.0,1]").replace("10.0", "10").replace("seed: 10", "seed: 010"),
        CLEAN.replace("[catalytic, 0.5]", "['5e-1', catalytic]"),
        CLEAN.replace("{max: 10.0, points: 11}", str(list(range(10, -1, -1)))),
        CLEAN + "decay: 0\ndiffusivity: 1\noffspring: {2: 1, 3: 0}\n",
        "---\n" + CLEAN.replace("  ", "\t") + "...\n",
        CLEAN.replace(": ", ":\u00a0").replace("annulus", "\u201cannulus\u201d"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        *(CLEAN.encode(encoding) for encoding in ("utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")),
        json.dumps(dict(reversed(yaml.safe_load(CLEAN).items())), indent="\t"),
    ],
    ids=lambda content: "",
)
def test_a_study_as_typed_is_the_clean_study(tmp_path, content):
    assert content != CLEAN
    assert jobs(tmp_path, content) == jobs(tmp_path, CLEAN)


@given(st.floats(1e-3, 1e3), st.sampled_from(["{!r}", "{:.17e}", "'{!r}'", "+{:.17G}"]))
def test_every_spelling_of_a_number_is_that_number(tmp_path_factory, number, spelling):
    path = tmp_path_factory.getbasetemp() / "number.yaml"
    path.write_text(CLEAN + f"diffusivity: {spelling.format(number)}\n", encoding="utf-8")
    assert surfbranch.load(path).settings.diffusivity == number


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ratios", "ratio", 'unknown key "ratio"; did you mean "ratios"'),
        ("inner:", "innner:", 'domain: unknown key "innner"; did you mean "inner"'),
        ("  outer: 1.0", "  outer: 1.0\n  outer: 2", 'line 6: duplicate key "domain.outer"'),
        ("moments", "Ratios", 'duplicate key "ratios"'),
        ("0.1", "0,1", "domain.inner: '0,1': write decimals with a point"),
        ("[0.9]", "[0,9, 1,1]", "ratios: 0,9: write decimals with a point"),
        ("[0.9]", "[0,9]", "ratios: 0,9: write decimals with a point"),
        ("max: 10.0", "max: 10,5", "times.max: 10,5: write decimals with a point"),
        ("[0.9]", "[.nan]", r"ratios\[0\]: '.nan' is not a number"),
        ("[0.9]", "[NaN]", r"ratios\[0\]: 'NaN' is not a number"),
        ("[0.9]", "[-1]", r"ratios\[0\]: -1.* must be at least 0"),
        ("[0.9]", "[]", "ratios: needs at least 1"),
        (".inf", "-2", "domain.qa: -2.* must be at least 0"),
        (".inf", "0", 'ratios: .*critical rate is 0; give absolute rates with "qc"'),
        ("0.1", "1.2", r"domain.inner: 1.2 must be smaller than outer \(1.0\)"),
        ("1.0", "inf", "ratios: .* outside a disk every particle comes back"),
        ("annulus", "Anulus", 'domain: unknown shape "Anulus"; did you mean "annulus"'),
        ("annulus", "ring", 'domain: unknown shape "ring"; choose one of interval'),
        ("annulus", "[1, 2]", "domain: unknown shape .*; choose one of interval"),
        ("  shape: annulus\n", "", 'domain: needs the key "shape", one of interval'),
        ("0.5]", "1.5]", "starts: the start 1.5 is outside the domain"),
        ("0.5]", "edge]", r"starts\[1\]: 'edge' is not a start"),
        ("moments: [1, 2]", "qc: 3", 'both "ratios" and "qc"'),
        ("ratios: [0.9]", "", 'as "ratios" .* or as absolute "qc"'),
        ("moments: [1, 2]", "offspring: {0: 0.5, 2: 0.5}", "ratios: the mean number of offspring is at most 1"),
        ("moments: [1, 2]", "offspring: {2: 0.5}", "offspring: the probabilities add up to 0.5"),
        ("moments: [1, 2]", "sweep: {shape: [1]}", 'sweep: "domain.shape" is not a numeric key'),
        ("moments: [1, 2]", "sweep: {inner: [0.2, 2]}", "sweep domain.inner = 2.0, domain.inner: 2.0 must be smaller"),
        ("moments: [1, 2]", "sweep: {decay: [-1]}", "sweep decay = -1.0, decay: .* must be at least 0"),
        ("[1, 2]", "[1.5]", r"moments\[0\]: '1.5' must be a whole number"),
        ("[1, 2]", "[21]", r"moments\[0\]: 21 exceeds the limit of 20"),
        ("points: 11", "points: 1e9", "times.points: .* exceeds the limit of 100,000"),
        ("points: 11", "points: 90000", "times: a simulation is limited to"),
        ("points: 11", "spacing: log", "times: with `spacing: log`"),
        ("[0.9]", "{from: 0, to: 1, points: 9999}", "limit of 50,000 results"),
        ("[1, 2]", str(list(range(1, 3)) * 200), "moments: has more than the limit of 200 entries"),
        ("[1, 2]", "[" * 5000 + "]" * 5000, "nested more deeply than the limit"),
        ("[1, 2]", "&a [*a, *a]", "exceeds the limits"),
        ("[1, 2]", "[1]\n#" + "x" * 10**6, "larger than the limit"),
        ("[1, 2]", "[1, 2", "line 11: not valid YAML"),
        ("résultats 1", "a{b}", "output: choose a folder name"),
        (CLEAN, "", "must hold one mapping"),
    ],
    ids=lambda text: text[:25],
)
def test_a_bad_study_is_refused_by_key_and_cause(tmp_path, old, new, message):
    with pytest.raises(surfbranch.InputError, match=r"(?s)(study.yaml|the study).*" + message):
        jobs(tmp_path, CLEAN.replace(old, new, 1))


def test_a_study_stands_alone(tmp_path):
    (tmp_path / "own.json").write_text('{"domain": {"shape": "interval", "inner": 0, "outer": 2}, "qc": 0.5}')
    study = surfbranch.load(tmp_path / "own.json")
    assert study.output == Path("results/own") and study.settings.monte_carlo is None
    assert study.settings.domain.qa == math.inf and study.model().lambda0 == 0


def test_a_range_holds_the_critical_ratio_exactly(tmp_path):
    (tmp_path / "range.yaml").write_text(CLEAN.replace("[0.9]", "{from: 0.1, to: 1.3, points: 13}"), encoding="utf-8")
    assert surfbranch.load(tmp_path / "range.yaml").settings.ratios == [n / 10 for n in range(1, 14)]


def test_the_schema_is_current_and_accepts_the_examples(capsys):
    assert cli.main(["schema"]) == 0
    schema = json.loads(capsys.readouterr().out)
    assert schema == json.loads((ROOT / "workflow/study.schema.json").read_text()), (
        "surfbranch schema > workflow/study.schema.json"
    )
    for path in [ROOT / "config.yaml", *ROOT.glob("workflow/examples/*.yaml"), *ROOT.glob("tests/reference/*.yaml")]:
        jsonschema.validate(json.loads(json.dumps(yaml.safe_load(path.read_text()))), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(CLEAN.replace("ratios", "ratio")), schema)


@pytest.mark.parametrize("example", ["basic", "paper", "cluster", "sweep", "open_problems"])
def test_init_writes_a_study_that_check_accepts(tmp_path, monkeypatch, capsys, example):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["init", example]) == 0 and cli.main(["check", "study.yaml"]) == 0
    assert re.search(r"(?s)qc_crit = \d.*critical .*Rough cost: [\d,]+ jobs", capsys.readouterr().out)
    assert cli.main(["init", example]) == 1 and "already exists" in capsys.readouterr().err


def _other_digit(match):
    return match[1] + b"%d" % ((int(match[2]) + 1) % 10)


def test_a_changed_mesh_changes_every_job_and_renewal_points_to_walk(tmp_path):
    pytest.importorskip("ngsolve")
    mesh, study = (ROOT / "workflow/examples/cell.msh").read_bytes(), (ROOT / "workflow/examples/cell.yaml").read_text()
    (tmp_path / "cell.msh").write_bytes(mesh)
    before = jobs(tmp_path, study)[1]
    (tmp_path / "cell.msh").write_bytes(mesh + b"\n")
    assert before == jobs(tmp_path, study)[1]
    (tmp_path / "cell.msh").write_bytes(re.sub(rb"(?s)(\$Nodes.*?\.\d{9})(\d)", _other_digit, mesh, count=1))
    assert not before & jobs(tmp_path, study)[1]
    with pytest.raises(surfbranch.InputError, match=r'monte_carlo.renewal: .*use "walk"'):
        jobs(tmp_path, study.replace("walk:", "renewal:"))


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("domain: {shape: shell, inner: 0, outer: 1}\nqc: 2", "qc: no wall is catalytic"),
        ("domain: {shape: shell, inner: 1, outer: 2}", "give the catalytic rates"),
        ("domain: {shape: shell, inner: 1, outer: inf}\nqc: 1\nlimit_laws: true", "limit_laws: .* bounded domain"),
        ("domain: {shape: shell, inner: 1, outer: inf}\nqc: 1\ncontrol: true", "control: .* bounded domain"),
        ("domain: {shape: shell, inner: 1, outer: inf}\nqc: 1\nstarts: uniform", "starts: .* no meaning in open"),
        ("domain: {shape: shell, inner: 0, outer: 1}\npotential: 1/r", "potential: .* not finite at 0"),
        ("domain: {shape: shell, inner: 0, outer: 1}\npotential: [1]", "potential"),
    ],
)
def test_the_wider_models_are_checked_before_any_job(tmp_path, entries, message):
    with pytest.raises(surfbranch.InputError, match=message):
        jobs(tmp_path, entries)


def test_without_ngsolve_a_composite_study_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "ngsolve", None)
    with pytest.raises(surfbranch.InputError, match="pip install ngsolve"):
        surfbranch.load(ROOT / "tests/reference/eccentric.yaml")
