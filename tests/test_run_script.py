"""Which Python ./run installs with, among stand-ins that claim a version and stop when asked to make an environment."""

import shutil
import subprocess
import sys

import pytest
from projects import ROOT

STAND_IN = """\
#!{bash}
[ "$1" = -c ] && exec "{python}" -S -c "import sys; sys.modules['ensurepip'] = sys; sys.version_info = (3, {minor}); $2"
echo "chose {name}"
exit 1
"""


@pytest.mark.parametrize(
    ("minors", "named", "chosen", "message"),
    [
        ({"python3": 14, "python3.12": 12}, "", "python3.12", "Installing"),
        ({"python3": 11, "python3.13": 13}, "", "python3", "Installing"),
        ({"python3": 9, "python3.11": 11}, "", "python3.11", "Installing"),
        ({"python3": 14}, "", "python3", "Some pinned libraries have no wheels for python3"),
        ({"python3": 12, "mine": 14}, "mine", "mine", "Some pinned libraries have no wheels for mine"),
        ({"python3": 12, "mine": 10}, "mine", None, "Found no Python 3.11 or newer with venv (tried mine)"),
        ({"python3": 10}, "", None, "Found no Python 3.11 or newer"),
    ],
)
def test_a_python_with_wheels_is_preferred(tmp_path, minors, named, chosen, message):
    bash, tools = shutil.which("bash"), tmp_path / "bin"
    for folder in (tools, tmp_path / "requirements"):
        folder.mkdir()
    for name in ("run", "pyproject.toml", "requirements/main.txt"):
        shutil.copy(ROOT / name, tmp_path / name)
    for name in ("cat", "cksum", "dirname"):
        (tools / name).symlink_to(shutil.which(name))
    for name, minor in minors.items():
        (tools / name).write_text(STAND_IN.format(bash=bash, python=sys.executable, minor=minor, name=name))
        (tools / name).chmod(0o755)
    environment = {"PATH": str(tools), "PYTHON": named}
    done = subprocess.run([bash, tmp_path / "run"], env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and done.stdout == (f"chose {chosen}\n" if chosen else "")
    assert done.stderr.startswith(message) and "not found" not in done.stderr
