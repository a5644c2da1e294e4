"""How well `geometry_error` covers the true error: python benchmarks/images.py [measures|round|others] [seed]

Its constants were chosen with the seed 0.
"""

import math
import sys
import tempfile
from itertools import cycle
from pathlib import Path

from common import np, row

# This folder's geometry.py would hide that of the tests.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from geometry.drawings import REGIMES, centres, other_shape, other_shapes, read, round_body
from shapes import CATALYTIC

from surfbranch.geometry.files.meshing import images

# Starting a process for each mesh in the plane would take most of the time.
images.isolated = lambda function, *arguments: function(*arguments)

RADII = 2, 3, 5, 10, 20, 40
PIXELS = {"Disk": (1, 1), "Disk, pixels 1 x 2.5": (1, 2.5), "Ball": (1, 1, 1), "Ball, voxels 1 x 1 x 2.5": (1, 1, 2.5)}
# By dimension, the number of cases at each radius.
MEASURED = {2: (60,) * 6, 3: (40, 40, 30, 15, 6, 3)}
SOLVED = {2: (9,) * 6, 3: (5, 4, 4, 2, 1, 0)}


def measures(folder, radius, pixel, random):
    """The limits in which a result is proportional to a body's area, to its volume, or to their ratio."""
    labels, dimension = np.linalg.norm(centres(radius, pixel, random), axis=-1) < radius, len(pixel)
    shape = read(folder, labels.astype(int), {0: CATALYTIC}, pixel)
    area, found = (
        math.tau * (dimension - 1) * radius ** (dimension - 1),
        np.array([shape.volume, shape.summary()[0].area]),
    )
    ratios, powers = found / [area * radius / dimension, area], np.array([(0, 1), (1, 0), (-1, 1)])
    return [
        (np.prod(ratios**power) - 1, shape.uncertainty.error(power / found + 0 * shape.uncertainty.shifted))
        for power in powers
    ]


def cell(cases):
    """The RMS of the true error, the median `geometry_error` over that, and the worst true error over its own."""
    if not len(cases):
        return "-"
    true, stated = np.abs(np.transpose(cases))
    spread = np.sqrt(np.mean(true**2))
    return f"{100 * spread:.2g}%, {np.median(stated) / spread:.1f}, {(true / stated).max():.1f}"


def by_radius(counts, compute, random):
    row("Radius in pixels", *RADII)
    print("|---" * (1 + len(RADII)) + "|")
    everything = []
    for name, pixel in PIXELS.items():
        cells = []
        for radius, count in zip(RADII, counts[len(pixel)], strict=True):
            cases = [case for _ in range(count) for case in compute(radius * random.uniform(1, 1.1), pixel)]
            cells.append(cell(cases))
            everything += cases
        row(name, *cells)
    return everything


def main(part="measures", seed=1):
    random, regimes = np.random.default_rng(int(seed)), cycle(REGIMES)
    with tempfile.TemporaryDirectory() as name:
        folder, cases = Path(name), []
        if part == "measures":
            cases = by_radius(MEASURED, lambda *body: measures(folder, *body, random), random)
        elif part == "round":
            cases = by_radius(SOLVED, lambda *body: [round_body(folder, *body, next(regimes), random)], random)
        else:
            for shape in other_shapes(random):
                cases += (own := [other_shape(folder, shape, qa, random) for qa in (0.002, math.inf) * 2])
                row(shape, cell(own))
    ratios = np.abs(np.divide(*np.transpose(cases)))
    print(
        f"Of {len(ratios):,} errors, {(ratios <= 1).sum():,} are within it, and {(ratios <= 2).sum():,} within twice."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
