"""Calling a mesher in a process of its own. On bad input, meshers may crash, hang, print or write files."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from surfbranch.errors import InputError

MOST_SECONDS = 600
Result = TypeVar("Result")
_CALL = """
import pickle, sys
function, arguments = pickle.load(sys.stdin.buffer)
try:
    result = function(*arguments)
except Exception as error:
    result = error if type(error).__module__ == "surfbranch.errors" else RuntimeError(f"{error}")
with open("result", "wb") as file:
    pickle.dump(result, file)
"""


class MesherFailure(InputError):
    """Its message continues a sentence about the shape."""


def isolated(function: Callable[..., Result], *arguments: Any, seconds: float = MOST_SECONDS) -> Result:
    """The function runs in an empty folder."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with tempfile.TemporaryDirectory() as folder:
        try:
            subprocess.run(
                [sys.executable, "-c", _CALL],
                input=pickle.dumps((function, arguments)),
                capture_output=True,
                cwd=folder,
                env=environment,
                timeout=seconds,
                check=True,
            )
        except subprocess.TimeoutExpired:
            raise MesherFailure(f"the mesher had not finished after {seconds:.0f} s") from None
        except subprocess.CalledProcessError:
            raise MesherFailure("the mesher crashed") from None
        result: Result = pickle.loads(Path(folder, "result").read_bytes())
    if isinstance(result, Exception):
        raise result if isinstance(result, InputError) else MesherFailure(f"the mesher failed ({result})")
    return result
