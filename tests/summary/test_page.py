"""summary.html, and the settings that it shows."""

import base64
import html
import re
from pathlib import Path

import projects
import pytest
import yaml
from docutils.core import publish_parts
from hypothesis import given
from hypothesis import strategies as st
from projects import ROOT, SOLVER_ONLY, run_jobs

from surfbranch.figures import curves
from surfbranch.figures.results import Results
from surfbranch.figures.style import save, styled
from surfbranch.loading import Study, load
from surfbranch.planning.plan import Plan
from surfbranch.stages.final import summary
from surfbranch.study.reading import read_file
from surfbranch.study.schema import Settings
from surfbranch.study.writing import study_text
from surfbranch.summary.page import caption, page_text

EXAMPLES = [ROOT / "config.yaml", *sorted(ROOT.glob("workflow/examples/*.yaml"))]
MARKUP = "</pre><script>alert('x')</script> & \"é\""
UNUSUAL = {
    "domain": {"shape": "shell", "inner": 0.5, "outer": 1, "qa": 0},
    "qc": {"from": 1e-3, "to": 70, "points": 300, "spacing": "log"},
    "sweep": {"domain.qa": [0, 1, 2, 3, "inf"], "decay": {"from": 0, "to": 1, "points": 7}},
    "times": {"min": 1e-7, "max": 3, "points": 50, "spacing": "log"},
    "starts": ["uniform", 0.7, {"each": [{"at": 0.6, "poisson": 2.5}, {"at": "catalytic", "count": 3}]}],
    "offspring": {3: 0.75, 0: 0.25},
    "moments": [],
    "limit_laws": True,
    "density": {"times": [1], "regions": dict.fromkeys([MARKUP, "\u201cnull\u201d\t\n", "null", "1"], (0.5, 0.6))},
    "monte_carlo": {"seed": 2**70 + 1, "walk": {"trajectories": 0}},
    "figures": {"draw": False, "eigenvalue_map": False},
    "csv": True,
}


def plan(folder, **changes):
    return projects.plan(folder, SOLVER_ONLY | changes)


def jobs(planned):
    return {path for job in planned.jobs for path in job.outputs}, planned.record()


def reread(text, folder):
    (folder / "typed.yaml").write_text(text, encoding="utf-8")
    return read_file(folder / "typed.yaml")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_settings_of_each_example_give_the_same_jobs(path, tmp_path):
    if not re.search("shape: (annulus|shell|interval)", path.read_text()):
        pytest.importorskip("ngsolve")
    study = load(path)
    text = study_text(study)
    assert jobs(Plan(Study(reread(text, tmp_path), path))) == jobs(Plan(study))
    assert len(text.splitlines()) < 45 and "output" not in text


def test_unusual_settings_come_back_as_they_were_typed(tmp_path):
    study = Study(UNUSUAL, Path("study.yaml"))
    typed = yaml.safe_load(text := study_text(study))
    assert all(typed[key] == UNUSUAL[key] for key in ("qc", "sweep", "times", "moments"))
    assert all(start in typed["starts"] for start in UNUSUAL["starts"])
    again = Settings.model_validate(reread(text, tmp_path))
    assert again == study.settings.model_copy(update={"starts": sorted(study.settings.starts)})


@given(st.floats(1e-6, 1e3), st.floats(1e-6, 1e3), st.integers(5, 400), st.sampled_from(["linear", "log"]))
def test_a_range_stays_a_range_and_a_list_that_is_nearly_one_stays_a_list(first, last, points, spacing):
    study = Study(SOLVER_ONLY | {"ratios": {"from": first, "to": last, "points": points, "spacing": spacing}}, Path())
    ratios, typed = study.settings.ratios, yaml.safe_load(study_text(study))
    assert Settings.model_validate(typed).ratios == ratios
    if abs(first / last - 1) > 1e-3:
        assert isinstance(typed["ratios"], dict)
        ratios[1] *= 1 + 1e-11
        assert yaml.safe_load(study_text(study))["ratios"] == ratios


def test_the_order_of_keys_does_not_show():
    def backwards(value):
        return {key: backwards(value[key]) for key in reversed(value)} if isinstance(value, dict) else value

    entries = backwards(UNUSUAL) | {"starts": UNUSUAL["starts"][::-1]}
    assert study_text(Study(entries, Path())) == study_text(Study(UNUSUAL, Path()))


def test_captions_read_as_they_do_in_snakemakes_report():
    for path in ROOT.glob("workflow/report/*.rst"):
        theirs = " ".join(publish_parts(path.read_text(), writer="html")["body"].split())
        assert html.unescape(f"<p>{caption(path.read_text())}</p>") == html.unescape(theirs)


def test_a_page_without_figures_has_the_numbers_and_the_settings_and_keeps_text_as_text(tmp_path):
    planned = plan(tmp_path, density={"times": [1], "regions": {MARKUP: [0, 0.5]}}, solver={"tolerance": 1e-15})
    run_jobs(planned, "summary.html")
    page = (tmp_path / "summary.html").read_text(encoding="utf-8")
    assert "<dd>0.66666667</dd>" in page and "<img" not in page and "<script" not in page
    assert f"count:{html.escape(MARKUP)}" in page.partition("<h2")[0]
    typed = reread(html.unescape(re.search(r"(?s)<pre>(.*)</pre>", page)[1]), tmp_path)
    assert jobs(Plan(Study(typed, Path()))) == jobs(planned)


def test_no_text_of_the_findings_becomes_markup(tmp_path, monkeypatch):
    """Every string that the page is handed gets the markup, so this holds for findings that are added later too."""

    def marked(part):
        if isinstance(part, dict):
            return {marked(key): marked(value) for key, value in part.items()}
        if hasattr(part, "_make"):
            return part._make(map(marked, part))
        return f"{part}<b>x</b>" if isinstance(part, str) else list(map(marked, part))

    monkeypatch.setattr(summary, "page_text", lambda found, *rest: page_text(marked(found), *rest))
    run_jobs(plan(tmp_path, solver={"tolerance": 1e-15}), "summary.html")
    page = (tmp_path / "summary.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "<dt>Models&lt;b&gt;x&lt;/b&gt;</dt>" in page and 'class="alert"' in page


@pytest.mark.slow
def test_names_of_walls_stay_text_on_the_page_in_the_terminal_and_in_figures(tmp_path):
    pytest.importorskip("ngsolve")
    names = ["<b>x</b>", "_$\\frac{\\$ \x1b[2J\\", "a very long name, of which only the end differs: 1"]
    names.append(names[-1].replace("1", "2"))
    faces = ["x-", "x+", "y-", "y+"]
    parts = [
        {"face": face, "kind": "absorbing", "qa": 1, "name": name} for face, name in zip(faces, names, strict=True)
    ]
    square = {
        "shape": "composite",
        "outline": {"box": {"min": [0, 0], "max": [1, 1]}, "kind": "reflecting", "parts": parts},
    }
    planned = plan(tmp_path, domain=square, ratios=None, times=[0.5, 1], events=True, solver={"tolerance": 0.01})
    for name in ("summary.html", "summary.txt"):
        run_jobs(planned, name)
    page, text = ((tmp_path / name).read_text(encoding="utf-8") for name in ("summary.html", "summary.txt"))
    cards = re.findall(r"<dt>All events on (.*?)</dt><dd>0.250*</dd>", page)
    assert sorted(map(html.unescape, cards)) == sorted(names) and "<b>" not in page and "\x1b" not in text
    with styled():
        save(curves.events(Results(tmp_path)), [tmp_path / "events.png"], 30)


@pytest.mark.slow
def test_a_page_holds_every_figure_with_its_caption_and_asks_for_no_other_file(tmp_path):
    planned = plan(tmp_path, figures={"dpi": 50})
    run_jobs(planned, "summary.html")
    page = (tmp_path / "summary.html").read_text(encoding="utf-8")
    shown = re.findall(r'(?s)<figure id="figure-(\w+)">.*?base64,(.*?)">.*?<figcaption>(.*?) <span', page)
    assert [name for name, *_ in shown] == ["domain", "eigenvalue_map", "survival", "mean", "extinction_density"]
    for name, image, text in shown:
        assert base64.b64decode(image) == (tmp_path / f"figures/{name}.png").read_bytes()
        assert text == caption((ROOT / f"workflow/report/{name}.rst").read_text())
    assert set(re.findall(r'(?:src|href)="(#|\w+:|)', page)) == {"#", "data:"} and "url(" not in page


def test_only_the_page_waits_for_figures_and_their_pictures(tmp_path):
    square = {"shape": "composite", "outline": {"box": {"min": [0, 0], "max": [1, 1]}, "kind": "catalytic"}}
    drawn, bare = (plan(tmp_path, domain=square, ratios=None, qc=1, figures={"draw": draw}) for draw in (True, False))
    assert {drawn.chunks[file].rule for file in drawn.chunks.keys() - bare.chunks} == {"tree", "fields"}
    assert [rule for rule, final in bare.finals.items() if drawn.finals[rule] != final] == ["page"]
