"""Gmsh meshes of boxes, rings and shells, made without Gmsh."""

import tempfile
from itertools import combinations, permutations, product
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from surfbranch import Mesh

# By the number of corners: the edges in meshio's order, and the names of the first- and second-order elements.
EDGES = {2: [(0, 1)], 3: [(0, 1), (1, 2), (0, 2)], 4: [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]}
NAMES = {2: ("line", "line3"), 3: ("triangle", "triangle6"), 4: ("tetra", "tetra10")}
# In units of the spacing. Below 1/6, no tetrahedron can turn inside out.
JITTER = 0.15
# So many parabolas miss a circle by 4e-8 of its radius.
SEGMENTS = 96
LAYERS = 2


def _written(nodes, cells, walls, conditions):
    """`walls` holds the facets of each group."""
    import meshio

    dimension = nodes.shape[1]
    curved = cells.shape[1] > dimension + 1
    blocks = [(NAMES[dimension][curved], np.vstack(walls)), (NAMES[dimension + 1][curved], cells)]
    tags = [np.repeat(np.arange(len(walls)) + 1, [len(wall) for wall in walls]), np.full(len(cells), len(walls) + 1)]
    mesh = meshio.Mesh(
        np.pad(nodes, ((0, 0), (0, 3 - dimension))), blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}
    )
    with tempfile.TemporaryDirectory() as folder:
        mesh.write(Path(folder, "case.msh"), "gmsh22")
        return Mesh(Path(folder, "case.msh"), dict(enumerate(conditions, 1)))


def _sides(cells):
    return np.vstack([cells[:, columns] for columns in combinations(range(cells.shape[1]), cells.shape[1] - 1)])


def box_mesh(rng, origin, sides, conditions, grading):
    """A jittered grid of simplices, whose spacing changes by the factor `grading` along each axis.

    `conditions` are those of the faces x-, x+, y- and so on.
    """
    dimension = len(sides)
    counts = np.clip(np.round(sides / sides.min() * (5 if dimension == 2 else 3)), 1, 30 if dimension == 2 else 8)
    counts = counts.astype(int)
    grid = np.array(list(product(*(range(count + 1) for count in counts))))
    nodes = np.empty(grid.shape)
    for axis, count in enumerate(counts):
        steps = np.geomspace(1, grading ** rng.choice([-1.0, 1.0]), count)
        ticks = np.append(0, np.cumsum(steps))
        room = np.concatenate([[0], np.minimum(steps[1:], steps[:-1]), [0]])
        moved = ticks[grid[:, axis]] + JITTER * room[grid[:, axis]] * rng.uniform(-1, 1, len(grid))
        nodes[:, axis] = origin[axis] + sides[axis] * (moved / ticks[-1])
    strides = [int(np.prod(counts[axis + 1 :] + 1)) for axis in range(dimension)]
    lowest = np.flatnonzero((grid < counts).all(axis=1))
    cells = np.vstack([lowest[:, None] + np.cumsum([0, *path]) for path in permutations(strides)])
    facets = _sides(cells)
    walls = [facets[(grid[facets, axis] == end).all(axis=1)] for axis in range(dimension) for end in (0, counts[axis])]
    return _written(nodes, cells, walls, conditions)


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def rays(dimension):
    """The directions of a round mesh's vertices: a regular polygon, or an icosahedron subdivided twice."""
    if dimension == 2:
        angles = 2 * np.pi * np.arange(SEGMENTS) / SEGMENTS
        return np.column_stack([np.cos(angles), np.sin(angles)])
    golden = (1 + 5**0.5) / 2
    points = _unit(np.array([np.roll([0, a, b * golden], turn) for a in (-1, 1) for b in (-1, 1) for turn in range(3)]))
    for _ in range(2):
        edges = np.unique(np.sort(_sides(ConvexHull(points).simplices)), axis=0)
        points = np.vstack([points, _unit(points[edges].sum(axis=1))])
    return points


def unroundness(dimension):
    """The greatest distance of a round mesh's wall from its circle or sphere, over the radius."""
    corners = rays(dimension)[ConvexHull(rays(dimension)).simplices]
    weights = np.array([row for row in product(range(25), repeat=dimension) if sum(row) == 24]) / 24
    points = np.einsum("wc,fcx->wfx", weights * (2 * weights - 1), corners)
    for a, b in EDGES[dimension]:
        points += 4 * (weights[:, a] * weights[:, b])[:, None, None] * _unit(corners[:, a] + corners[:, b])
    return float(np.abs(np.linalg.norm(points, axis=-1) - 1).max())


def round_mesh(center, inner, outer, conditions):
    """A ring or shell of second order, whose nodes on the walls lie on the true ones."""
    dimension = len(center)
    around = rays(dimension)
    # Prisms that are all cut in the order of their vertices' numbers fit together.
    surface, count = np.sort(ConvexHull(around).simplices), len(around)
    stairs = [np.hstack([surface[:, : cut + 1], surface[:, cut:] + count]) for cut in range(dimension)]
    cells = np.vstack([stair + layer * count for layer in range(LAYERS) for stair in stairs])
    directions, radii = np.tile(around, (LAYERS + 1, 1)), np.repeat(np.geomspace(inner, outer, LAYERS + 1), count)
    edges = np.unique(cells[:, EDGES[dimension + 1]].reshape(-1, 2), axis=0)
    middle = {tuple(edge): number for number, edge in enumerate(edges.tolist(), len(radii))}
    middles = _unit(directions[edges].sum(axis=1)) * radii[edges].mean(axis=1)[:, None]

    def curved(rows):
        return np.array([row + [middle[row[a], row[b]] for a, b in EDGES[len(row)]] for row in rows.tolist()])

    nodes = center + np.vstack([directions * radii[:, None], middles])
    return _written(nodes, curved(cells), [curved(surface), curved(surface + LAYERS * count)], conditions)


def step_ring(center, inner, outer, conditions):
    """A ring in a STEP file. Its walls are exact, so the misfit of the mesh that is made from it is the solver's."""
    from netgen import occ

    core, disk = (occ.Circle(tuple(center), radius).Face() for radius in (inner, outer))
    near = f"(x - ({center[0]}))^2 + (y - ({center[1]}))^2 < {inner * outer}"
    with tempfile.TemporaryDirectory() as folder:
        (disk - core).WriteStep(path := f"{folder}/case.step")
        return Mesh(path, {"inner": {"where": near} | conditions[0]}, rest=conditions[1])
