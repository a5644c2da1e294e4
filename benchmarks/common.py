"""What the benchmarks of the paper's annulus share. Import this first: it limits the libraries to one thread."""

import os
import time

for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402

import surfbranch  # noqa: E402

PAPER = surfbranch.Annulus(0.1, 1.0)
TIMES = np.linspace(0, 10, 201)


def timed(function, repeats=1, clock=time.process_time):
    """The least time of several calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = clock()
        result = function()
        seconds.append(clock() - began)
    return min(seconds), result


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
