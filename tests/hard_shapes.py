"""Shapes with a length far below their size, or with many cells. The tests share them with the benchmarks."""

import math
import tempfile
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball

from surfbranch import Composite, Mesh


def corner_box(dimension):
    """A unit box that is catalytic where a coordinate is 0, and absorbs where it is 1."""
    parts = [{"face": f"{axis}-"} | CATALYTIC for axis in "xyz"[:dimension]]
    return Composite({"box": {"min": [0] * dimension, "max": [1] * dimension}, "parts": parts} | ABSORBING)


def wedge(angle):
    """An isosceles triangle whose two catalytic sides of length 1 meet at this angle. The third side absorbs."""
    vertices = [[0, 0], [1, 0], [math.cos(angle), math.sin(angle)]]
    return Composite({"polygon": vertices, "parts": [{"edge": 1} | ABSORBING]} | CATALYTIC)


def rooms(width):
    """Two rooms of 3 x 1, joined by a neck of length 1. One far wall is catalytic, and the other absorbs."""
    low = [(0, -0.5), (3, -0.5), (3, -width / 2), (4, -width / 2), (4, -0.5), (7, -0.5)]
    vertices = [[x, y] for x, y in low] + [[x, -y] for x, y in low[::-1]]
    return Composite({"polygon": vertices, "parts": [{"edge": 5} | ABSORBING, {"edge": 11} | CATALYTIC]} | REFLECTING)


def rooms_critical_rate(w):
    """By conformal mapping, up to terms like exp(-6 pi)."""
    mouths = (1 / w + w) * math.log((1 + w) / (1 - w)) + 2 * math.log((1 - w * w) / (4 * w))
    return 1 / (6 + 1 / w + mouths / math.pi)


def narrow_escape(half_angle):
    """A unit disk with one absorbing arc. At qc = 0 the rest of its rim reflects."""
    degrees = math.degrees(half_angle)
    return Composite(ball([0, 0], 1, CATALYTIC, parts=[{"angles": [-degrees, degrees]} | ABSORBING]))


def snowflake(wall=ABSORBING, core=CATALYTIC):
    """Koch's snowflake of 192 edges, around a small circle."""
    points = np.exp(2j * np.pi * np.arange(3) / 3)
    for _ in range(3):
        third = (np.roll(points, -1) - points) / 3
        tips = points + third + third * np.exp(-1j * np.pi / 3)
        points = np.column_stack([points, points + third, tips, points + 2 * third]).ravel()
    return Composite({"polygon": [[z.real, z.imag] for z in points.tolist()]} | wall, [ball([0, 0], 0.1, core)])


def spotted_sphere(count, angle):
    """A reflecting unit sphere with evenly spread absorbing caps of this many radians, around a catalytic core."""
    heights, turns = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - math.sqrt(5))
    radii = np.sqrt(1 - heights**2)
    axes = np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights]).tolist()
    caps = [{"cap": {"axis": axis, "angle": math.degrees(angle)}} | ABSORBING for axis in axes]
    return Composite(ball([0, 0, 0], 1, REFLECTING, parts=caps), [ball([0, 0, 0], 0.3, CATALYTIC)])


def box_mesh(axes, jitter=0.0, label=None, file=None):
    """A box with these coordinates along each axis, cut into simplices, as a first-order Gmsh mesh.

    `label` takes the facets' centres to 1 (catalytic), 2 (absorbing) or 3. By default the box is a layer along x.
    The mesh is kept on disk only if a `file` is given.
    """
    import meshio

    dimension, counts = len(axes), [len(axis) for axis in axes]
    index = np.arange(math.prod(counts)).reshape(counts)
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension).astype(float)
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    steps = np.array([np.diff(axis).min() for axis in axes])
    nodes += jitter * steps * np.random.default_rng(0).uniform(-1, 1, nodes.shape) * ((nodes > low) & (nodes < high))
    origins, strides = index[(slice(-1),) * dimension].ravel(), np.array(index.strides) // index.itemsize
    cells = np.vstack([origins[:, None] + np.cumsum([0, *order]) for order in permutations(strides)])
    sides = cells[:, list(combinations(range(dimension + 1), dimension))].reshape(-1, dimension)
    ends = np.hstack([nodes == low, nodes == high])
    facets = sides[ends[sides].all(axis=1).any(axis=1)]
    centres = nodes[facets].mean(axis=1)
    tags = label(centres) if label else np.select(ends[facets].all(axis=1).T[[0, dimension]], [1, 2], 3)
    kinds = ("line", "triangle", "tetra")[dimension - 2 : dimension]
    labels = dict.fromkeys(("gmsh:physical", "gmsh:geometrical"), (tags, np.full(len(cells), 4)))
    with tempfile.TemporaryDirectory() as folder:
        file, points = file or Path(folder, "box.msh"), np.pad(nodes, ((0, 0), (0, 3 - dimension)))
        blocks = list(zip(kinds, (facets, cells), strict=True))
        meshio.Mesh(points, blocks, cell_data={key: list(value) for key, value in labels.items()}).write(file, "gmsh22")
        return Mesh(file, {1: CATALYTIC, 2: ABSORBING, 3: REFLECTING})


def cube_mesh(side):
    """The unit cube as a layer, in 6 side^3 tetrahedra whose nodes are off the lattice."""
    return box_mesh([np.linspace(0, 1, side + 1)] * 3, jitter=0.15)
