"""Run a job, and fail if it called code that the names of its stage's files do not depend on."""

import sys
from pathlib import Path

from surfbranch.stages.__main__ import main
from surfbranch.stages.catalogue import PACKAGE, code_of
from surfbranch.stages.job import read_settings

called = set()


def trace(frame, event, argument):
    called.add(frame.f_code.co_filename)


sys.setprofile(trace)
status = main(*sys.argv[1:])
sys.setprofile(None)
own = {Path(file).relative_to(PACKAGE).as_posix() for file in called if file.startswith(str(PACKAGE))}
missed = own - {*code_of(read_settings(Path(sys.argv[3]))[0]["stage"]), "stages/catalogue.py", "_version.py"}
sys.exit(status or ", ".join(sorted(missed)) or 0)
