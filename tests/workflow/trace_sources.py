"""Compute one order, and fail if it called code from a file that its name does not depend on.

The arguments are the output folder, and the order as JSON.
"""

import json
import sys
from pathlib import Path

from surfbranch.stages import __main__ as runner
from surfbranch.stages import catalogue
from surfbranch.stages.job import Job

job, ran = Job(Path(sys.argv[1]), json.loads(sys.argv[2])), set()


def importing(frame):
    while frame and not (frame.f_code.co_name == "<module>" and frame.f_globals["__name__"] != "__main__"):
        frame = frame.f_back
    return frame is not None


def trace(frame, event, argument):
    name = frame.f_code.co_filename
    if name.startswith(str(catalogue.PACKAGE)) and name not in ran and not importing(frame):
        ran.add(name)


sys.settrace(trace)
runner.compute(job)
sys.settrace(None)
launchers = {Path(runner.__file__), Path(catalogue.__file__), catalogue.PACKAGE / "__init__.py"}
missing = set(map(Path, ran)) - launchers - set(catalogue.source_files(tuple(job.order["sources"])))
assert ran and not missing, missing
