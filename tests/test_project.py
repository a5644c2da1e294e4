"""The manual and the layout say what the code does."""

import ast
import re
import shutil
import sys

import pytest
from projects import ROOT, Project

import surfbranch
from surfbranch.study import schema

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
TUTORIAL = (ROOT / "docs/tutorial.md").read_text()


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples_run(page, capsys):
    for code in re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text()):
        exec(code, {})
    assert capsys.readouterr().out.startswith("4.3429448190")


def test_yaml_examples_are_valid_studies(tmp_path):
    pytest.importorskip("ngsolve")
    for name in ("cell.msh", "inference.csv"):
        shutil.copy(ROOT / "workflow/examples" / name, tmp_path)
    (tmp_path / "draw_cell.py").write_text(re.findall(r"(?s)```python\n(.*?)```", TUTORIAL)[0])
    Project(tmp_path, {}).call([sys.executable, "draw_cell.py"])
    blocks = [block for page in PAGES for block in re.findall(r"(?s)```yaml\n(.*?)```", page.read_text())]
    for block in blocks:
        (tmp_path / "study.yaml").write_text(block if re.search("(?m)^(ratios|qc):", block) else f"{block}ratios: 1")
        assert surfbranch.load(tmp_path / "study.yaml").variants[0].shape.absorbs
    assert blocks


@pytest.mark.slow
def test_the_readmes_commands_run_in_an_empty_folder(tmp_path):
    project = Project(tmp_path, {})
    (tmp_path / "study.yaml").unlink()
    for command in re.findall(r"(?m)^surfbranch (.*?) +#", PAGES[0].read_text()):
        printed = project.call([sys.executable, "-m", "surfbranch", *command.split()])
    assert "DISAGREE" not in printed and (project.output / "figures/survival.pdf").exists()


@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path):
    project, printed = Project(tmp_path, {}), ""
    (tmp_path / "study.yaml").unlink()
    for language, code in re.findall(r"(?s)```(\w+)\n(.*?)```", TUTORIAL):
        if language != "sh":
            (tmp_path / {"python": "draw_cell.py", "yaml": "study.yaml"}[language]).write_text(code)
        for program, *words in map(str.split, code.splitlines() if language == "sh" else ()):
            printed += project.call([sys.executable, *["-m", program] * (program != "python"), *words])
    told, found = (float(re.search(r"qc_crit = ([\d.]+)", text)[1]) for text in (TUTORIAL, printed))
    assert found == pytest.approx(told, abs=0.005)
    assert (
        "REFUSED" not in printed
        and (tmp_path / "walls.png").exists()
        and list(project.output.glob("figures/maps*.png"))
    )


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text())]
    assert links and not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_nothing_tells_the_user_to_install_surfbranch_by_name():
    """That name is not ours on any index."""
    files = [*PAGES, ROOT / "run", *ROOT.glob("src/**/*.py"), *ROOT.glob("workflow/**/*.*"), *ROOT.glob("profiles/*/*")]
    by_name = re.compile(
        rb"""surfbranch\[|(pip|pipx|uv|conda)( \w+)? (install|add) (-\S+ )*["']?surfbranch(?![-/\w])"""
    )
    assert not [str(file) for file in files if file.is_file() and by_name.search(file.read_bytes())]


def test_every_public_name_and_key_is_in_the_manual():
    names = [*surfbranch.__all__, *(name for name in vars(surfbranch.Model) if not name.startswith("_"))]
    sections = schema.Settings, schema.Walk, schema.MonteCarlo, schema.SolverSettings, schema.FigureSettings
    keys = [key for section in sections for key in section.model_fields]
    for page, wanted in (("python", names), ("study", keys)):
        text = (ROOT / f"docs/{page}.md").read_text()
        assert not [name for name in wanted if not re.search(rf"[`.]{name}\b", text)]


def test_imports_follow_the_order_of_the_layout_table():
    rows = re.findall(r"(?m)^\| (.*?) \|", (ROOT / "docs/development.md").read_text().partition("## Layout")[2])
    order = [name.removesuffix(".py") for row in rows for name in re.findall(r"`(.*?)`", row)]
    package = ROOT / "src/surfbranch"
    parts = {path.relative_to(package).parts[0].removesuffix(".py") for path in package.rglob("*.py")}
    assert {name for name in parts if not name.startswith("_")} == set(order)
    for path in package.rglob("*.py"):
        home = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if home in order else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("surfbranch."):
                used = node.module.split(".")[1]
                assert used not in order or order.index(used) <= order.index(home), f"{path} imports {used}"
