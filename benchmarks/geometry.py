"""Time and memory of the finite-element solver: python benchmarks/geometry.py [case ...]

Each case runs in a process of its own, on one thread. It computes a survival curve of 201 times up to t = 10 at
ratio 1, from the geometry, and then at two further ratios. Times are CPU seconds after the imports, and include
the coarse model. A case fails if a value is refused at ratio 1; at the others that is reported. To compare two
versions, run this file with PYTHONPATH set to the `src` of each.
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from resource import RUSAGE_SELF, getrusage
from time import process_time

import numpy as np

from surfbranch import AccuracyError, Composite, Model

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from hard_shapes import box_mesh, cube_mesh, rooms, snowflake, spotted_sphere
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball, reference_shape, slab


def eccentric_ball():
    return Composite(ball([0, 0, 0], 1, ABSORBING), [ball([0.4, 0, 0], 0.1, CATALYTIC)])


def capped_ball():
    source, sink = {"cap": {"axis": [0, 0, 1], "angle": 40}}, {"cap": {"axis": [1, 0, -1], "angle": 30}}
    return Composite(ball([0, 0, 0], 1, REFLECTING, parts=[source | CATALYTIC, sink | ABSORBING]))


def square_mesh(side):
    """The unit square in 2 side^2 triangles. The left edge is catalytic, and the right half of the top absorbs."""

    def label(centres):
        return np.select([centres[:, 0] == 0, (centres[:, 1] == 1) & (centres[:, 0] > 0.5)], [1, 2], 3)

    return box_mesh([np.linspace(0, 1, side + 1)] * 2, label=label)


# The last two take minutes. Without a tolerance, the default of 1e-4 holds.
CASES = {
    **{name: (partial(reference_shape, name), 1e-6) for name in ("eccentric", "l_shape", "patchy_disk")},
    "eccentric_3d": (eccentric_ball, 1e-3),
    "capped_ball": (capped_ball, 1e-3),
    "mesh_2048": (partial(square_mesh, 32), 1e-6),
    "mesh_20808": (partial(square_mesh, 102), 1e-6),
    "neck": (partial(rooms, 0.001), None),
    "snowflake": (snowflake, None),
    "mesh_73002": (partial(cube_mesh, 23), 1e-3),
    "mesh_750000": (partial(cube_mesh, 50), 1e-3),
    "caps_50": (partial(spotted_sphere, 50, 0.05), 2e-2),
}


def measure(name):
    build, tolerance = CASES[name]
    # This imports the solver, and loads or compiles its loops.
    Model(slab(0.5), ratio=1.0, tolerance=0.1).survival(1.0)
    times, clock = np.linspace(0, 10, 201), [process_time()]
    shape = build()
    for ratio in (1.0, 0.9, 1.1):
        try:
            Model(shape, ratio=ratio, tolerance=tolerance).survival(times)
        except AccuracyError as error:
            if ratio == 1:
                raise
            print(f"{name}, at ratio {ratio}: {error}")
        clock.append(process_time())
    first, *further = np.diff(clock)
    megabytes = getrusage(RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{name:14}{tolerance or 1e-4:10.0e}{first:12.2f}{max(further):14.2f}{megabytes:10.0f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        print(f"{'case':14}{'tolerance':>10}{'first (s)':>12}{'further (s)':>14}{'peak MB':>10}", flush=True)
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        for name in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, __file__, "--measure", name], env=os.environ | threads, check=True)
