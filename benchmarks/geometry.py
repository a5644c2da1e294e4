"""Time and memory of the finite-element solver: python benchmarks/geometry.py [case ...]

Each case runs in a process of its own, on one thread. It computes a survival curve of 201 times up to t = 10 at
ratio 1, from the geometry, and then at two further ratios. Times are CPU seconds after the imports, and include
the coarser twin. The tolerance is explicit, so a case fails if its error estimate is larger.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from importlib import import_module
from pathlib import Path
from resource import RUSAGE_SELF, getrusage
from time import process_time

import meshio
import numpy as np

from surfbranch import Composite, Mesh, Model

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball, reference_shape


def eccentric_ball():
    return Composite(ball([0, 0, 0], 1, ABSORBING), [ball([0.4, 0, 0], 0.1, CATALYTIC)])


def capped_ball():
    source, sink = {"cap": {"axis": [0, 0, 1], "angle": 40}}, {"cap": {"axis": [1, 0, -1], "angle": 30}}
    return Composite(ball([0, 0, 0], 1, REFLECTING, parts=[source | CATALYTIC, sink | ABSORBING]))


def square_mesh(side):
    """The unit square in 2 side^2 triangles. The left edge is catalytic, and the right half of the top absorbs."""
    index = np.arange((side + 1) ** 2).reshape(side + 1, -1)
    nodes = np.column_stack([*np.divmod(index.ravel(), side + 1), 0 * index.ravel()]) / side
    a, b, c, d = (corner.ravel() for corner in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]))
    triangles = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    rims = index[0], index[side // 2 :, -1], index[: side // 2 + 1, -1], index[-1], index[:, 0]
    lines = np.vstack([np.column_stack([rim[:-1], rim[1:]]) for rim in rims])
    tags = [np.repeat([1, 2, 3, 3, 3], [len(rim) - 1 for rim in rims]), np.full(len(triangles), 4)]
    labels = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "square.msh")
        meshio.Mesh(nodes, [("line", lines), ("triangle", triangles)], cell_data=labels).write(file, "gmsh22")
        return Mesh(file, {1: CATALYTIC, 2: ABSORBING, 3: REFLECTING})


CASES = {
    **{name: (partial(reference_shape, name), 1e-6) for name in ("eccentric", "l_shape", "patchy_disk")},
    "eccentric_3d": (eccentric_ball, 1e-3),
    "capped_ball": (capped_ball, 1e-3),
    "mesh_2048": (partial(square_mesh, 32), 1e-6),
    "mesh_20808": (partial(square_mesh, 102), 1e-6),
}


def measure(name):
    build, tolerance = CASES[name]
    import_module("surfbranch.fem.building")
    times, clock = np.linspace(0, 10, 201), [process_time()]
    shape = build()
    for ratio in (1.0, 0.9, 1.1):
        Model(shape, ratio=ratio, tolerance=tolerance).survival(times)
        clock.append(process_time())
    first, *further = np.diff(clock)
    megabytes = getrusage(RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{name:14}{tolerance:10.0e}{first:12.2f}{max(further):14.2f}{megabytes:10.0f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        print(f"{'case':14}{'tolerance':>10}{'first (s)':>12}{'further (s)':>14}{'peak MB':>10}", flush=True)
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        for name in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, __file__, "--measure", name], env=os.environ | threads, check=True)
