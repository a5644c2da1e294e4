"""Which files a job's name depends on. test_every_job.py checks them against what real jobs call."""

from pathlib import Path

import pytest
from projects import SMALL

from surfbranch.planning.plan import Plan
from surfbranch.planning.sources import Definition, Package
from surfbranch.study.study import Study

TOOL = "def tool(): ...\n"
USE = "from toy.used import tool\n"
BOX = "from toy.used import tool\nfrom toy.idle import other\n"
BOX += "class Box:\n    def open(self): tool()\n    def shut(self): other()\n"
SIMULATED = {"shard", "merge", "trajectories"}
SOLVED = {"curve", "extinction"}
RECTANGLE = {"shape": "composite", "outline": {"box": {"min": [0, 0], "max": [1, 1]}, "kind": "catalytic"}}


def reached(tmp_path, main, unused=(), **others):
    (tmp_path / "toy").mkdir()
    for name, text in ({"main": main, "used": TOOL, "idle": "def other(): ...", "__init__": ""} | others).items():
        (tmp_path / f"toy/{name}.py").write_text(text)
    return {
        name.removesuffix(".py") for name in Package(tmp_path / "toy").reached([Definition("toy.main", "job")], unused)
    }


@pytest.mark.parametrize(
    "main",
    [
        USE + "def job(): tool()",
        "from toy.used import tool as renamed\ndef job(): return [renamed]",
        "from .used import tool\ndef job(): tool()",
        "from toy import used\ndef job(): used.tool()",
        "import toy.used\ndef job(): toy.used.tool()",
        "def job():\n    from toy.used import tool\n    tool()",
        "try:\n    from toy.used import tool\nexcept ImportError: ...\ndef job(): tool()",
        USE + "TABLE = {1: tool}\ndef job(): TABLE[1]()",
        USE + "A, B = tool(), 2\ndef job(): A",
        USE + "tool()\ndef job(): ...",
        USE + "@tool\ndef job(): ...",
        USE + "def job(step=tool): ...",
        USE + "@register(1)\ndef _hook(): tool()\ndef job(): ...",
        USE + "class A:\n    def __call__(self): tool()\ndef job(): A()()",
        USE + "class A(Foreign):\n    def callback(self): tool()\ndef job(): A()",
        USE + "class A(Foreign):\n    field: tool\ndef job(): A()",
        USE + "class A:\n    def step(self): tool()\nclass B(A): ...\ndef job(): B().step()",
        USE + "class A:\n    def step(self): tool()\ndef job(name): getattr(A(), name)()",
        "def job(name): import_module(f'toy.u{name}')",
        "def job(): importlib.import_module('toy.used')",
    ],
)
def test_each_way_of_reaching_a_file_is_followed(tmp_path, main):
    main = f"from toy.idle import other\ndef beside(): other()\n{main}"
    assert reached(tmp_path, main) == {"main", "used"}


def test_only_the_methods_that_are_named_count_wherever_they_are_named(tmp_path):
    main = "from toy.box import Box\nfrom toy.user import use\ndef job(): use(Box())"
    assert reached(tmp_path, main, box=BOX, user="def use(box): box.open()") == {"main", "box", "user", "used"}


def test_annotations_and_unused_files_lead_nowhere(tmp_path):
    main = USE + "from toy.box import Box\ndef job(x: tool) -> tool: Box().shut()"
    assert reached(tmp_path, main, ["box.py"], box=BOX) == {"main"}


def kinds_by_file(**entries):
    samplers = entries.get("monte_carlo", {"renewal": {"trajectories": 1}})
    study = {key: value for key, value in (SMALL | {"figures": {}, "monte_carlo": samplers} | entries).items() if value}
    found = {}
    for order in Plan(Study(study, Path("study.yaml"))).book.values():
        for file in order.sources:
            found.setdefault(file, set()).add(order.kind)
    return found


def test_a_file_belongs_to_the_jobs_that_run_it():
    kinds = kinds_by_file()
    assert kinds["volterra/march.py"] == SOLVED
    assert kinds["montecarlo/trees/thinning.py"] == {"shard", "trajectories"}
    assert kinds["kernels/talbot.py"] == {"modes", "neutral", "reactive", "shard", "trajectories", "tree"} | SOLVED
    assert kinds["montecarlo/walk/life.py"] == {"tree"}
    assert kinds["fits/fitting.py"] == {"fit"} and kinds["figures/style.py"] == {"figure"}
    assert not [file for file in kinds if file.startswith(("fem/", "sparse/", "planning/", "_version"))]


def test_finite_elements_depend_on_no_radial_solver_and_their_finer_models_on_the_spectrum_job():
    pytest.importorskip("ngsolve")
    kinds = kinds_by_file(domain=RECTANGLE, ratios=None, qc=1, monte_carlo={"walk": {}})
    assert not [file for file in kinds if file.startswith("volterra/")]
    assert not any(kinds[file] & SIMULATED for file in kinds if file.startswith(("fits/", "figures/", "longtime/")))
    # Any job may build a finer model, which is stored under the hash of the job `spectrum`.
    building = [file for file in kinds if file.startswith(("fem/", "sparse/"))]
    assert "fem/reduction/basis.py" in building and all("spectrum" in kinds[file] for file in building)
