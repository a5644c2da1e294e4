"""The manual and the layout say what the code does."""

import ast
import re
from pathlib import Path

import pytest

import surfbranch
from surfbranch.study import schema

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples_run(page, capsys):
    for code in re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text()):
        exec(code, {})
    assert capsys.readouterr().out.startswith("4.3429448190")


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text())]
    assert links and not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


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
    assert {path.parent.name for path in package.glob("*/__init__.py")} <= set(order)
    for path in package.rglob("*.py"):
        home = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if home in order else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("surfbranch."):
                used = node.module.split(".")[1]
                assert used not in order or order.index(used) <= order.index(home), f"{path} imports {used}"
