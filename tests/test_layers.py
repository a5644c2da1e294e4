"""Imports point one way: within each folder of the package, the subfolders and files form no cycle."""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import surfbranch

PACKAGE = Path(surfbranch.__file__).parent


def imports(file, root):
    """The modules that a file imports anywhere, in a function or for annotations too, as paths below the root."""
    package = ".".join(file.parent.relative_to(root.parent).parts)
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            top, *parts = name.split(".")
            if top == root.name:
                path = root.joinpath(*parts)
                while not (path.is_dir() or path.with_suffix(".py").exists()):
                    path = path.parent
                yield (path / "__init__" if path.is_dir() else path).relative_to(root).parts


def cycles(root):
    """A cycle for each folder that has one. In its parent folder, a subfolder counts as one node."""
    graphs = defaultdict(lambda: defaultdict(set))
    for file in sorted(root.rglob("*.py")):
        source = file.relative_to(root).with_suffix("").parts
        for target in imports(file, root):
            for depth, (importer, imported) in enumerate(zip(source, target, strict=False)):
                if importer != imported:
                    graphs["/".join(source[:depth])][importer].add(imported)
                    break
    found = {}
    for folder, graph in graphs.items():
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            found[folder] = set(error.args[1])
    return found


def test_no_folder_has_a_cycle_of_imports():
    assert cycles(PACKAGE) == {}


@pytest.mark.parametrize(
    "planted",
    [
        "from pack.solver.top import run",
        "from pack.solver import top",
        "import pack.solver.top",
        "from ..top import run",
        "def late():\n    from pack.solver.top import run",
        "if TYPE_CHECKING:\n    from pack.solver.top import run",
    ],
)
def test_a_cycle_is_found_even_if_no_two_files_import_each_other(tmp_path, planted):
    root = tmp_path / "pack"
    (root / "solver/parts").mkdir(parents=True)
    (root / "solver/top.py").write_text("from pack.solver.parts.first import step")
    (root / "solver/parts/first.py").write_text("import math")
    assert cycles(root) == {}
    (root / "solver/parts/second.py").write_text(planted)
    assert cycles(root) == {"solver": {"top", "parts"}}
