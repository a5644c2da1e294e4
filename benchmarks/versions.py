"""A release and the present code side by side, each in a process that answers lines of JSON."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]


@contextmanager
def servers(script, release):
    """Both run the script with the argument "serve"."""

    def server(root):
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        environment = os.environ | {"PYTHONPATH": str(Path(root, "src"))}
        return subprocess.Popen([sys.executable, script, "serve"], env=environment, **options)

    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
        subprocess.run(["git", "-C", folder, "checkout", "--quiet", release], check=True)
        with server(folder) as old, server(ROOT) as new:
            yield old, new


def ask(process, *request):
    print(json.dumps(request), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())
