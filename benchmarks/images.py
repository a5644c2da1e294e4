"""How well the wall of a ball is recovered from its pixels: python benchmarks/images.py"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np

from surfbranch import Mesh

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/geometry"))
from writers import distances, write_image

RADII = 5, 10, 20, 50
CENTRES = 4


def area_error(dimension, radius, random):
    mask = distances((2 * radius + 6,) * dimension, radius + 2.5 + random.random(dimension)) < radius
    with tempfile.TemporaryDirectory() as folder:
        shape = Mesh(write_image(Path(folder, "ball.tif"), mask), {0: {"kind": "catalytic"}}, region=1)
    return abs(shape.summary()[0].area / (math.tau * (dimension - 1) * radius ** (dimension - 1)) - 1)


if __name__ == "__main__":
    random = np.random.default_rng(0)
    print("| Radius in pixels |", " | ".join(map(str, RADII)), "|\n" + "|---" * (1 + len(RADII)) + "|")
    for dimension, name in ((2, "Disk"), (3, "Ball")):
        errors = [max(area_error(dimension, radius, random) for _ in range(CENTRES)) for radius in RADII]
        print(f"| {name} |", " | ".join(f"{error:.2%}" for error in errors), "|")
