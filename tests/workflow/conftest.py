import fcntl
import os

import pytest
from projects import SMALL, Project


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A small study, run once for all test processes. Tests change copies of it."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with open(base / "finished.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        fresh = not (base / "finished").exists()
        project = Project(base / "finished", SMALL)
        if fresh:
            (base / "finished.txt").write_text(project.run())
    project.printed = (base / "finished.txt").read_text()
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path / "a project")
