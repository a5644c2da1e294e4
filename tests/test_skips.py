"""Under .ci/run, a test that is skipped fails."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from projects import ROOT

TESTS = """
import pytest

@pytest.fixture
def library():
    pytest.importorskip("no_such_library")

def test_in_a_fixture(library): ...
def test_in_the_test(): pytest.importorskip("no_such_library")
@pytest.mark.skipif(True, reason="marked")
def test_by_a_mark(): ...
def test_of_an_old_release(): pytest.skip("needs the project's history")
def test_that_runs(): ...
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("in_ci", "options", "counts"),
    [
        (False, [], "1 passed, 5 skipped"),
        (True, ["--continue-on-collection-errors"], "1 failed, 1 passed, 1 skipped, 3 errors"),
        (True, ["--numprocesses", "1"], "1 failed, 1 passed, 1 skipped, 3 errors"),
    ],
)
def test_only_ci_fails_the_tests_that_are_skipped(tmp_path, in_ci, options, counts):
    name, value = re.search(r"(?m)^export (\w*SKIP\w*)=(.+)", (ROOT / ".ci/run").read_text()).groups()
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_whole.py").write_text("import pytest\npytest.importorskip('no_such_library')")
    command, environment = [sys.executable, "-m", "pytest", *options], os.environ | {name: value * in_ci}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    assert f"= {counts} in" in done.stdout and bool(done.returncode) == in_ci, done.stdout
