"""Fewer triangles for patches that meet along curves, by collapsing edges. Lengths are in pixels.

manifold3d simplifies one closed surface at a time, and moves its borders. Here they stay on the original ones, and
copies of a node on periodic faces share their fate.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.spatial import KDTree

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.files.meshing.crossings import crossings

# A node may stray from the planes of the triangles that it replaces by this share of the tolerance, on average.
# The first is for one that stays where it is, and so cannot keep the volume.
STRAY = 0.12, 0.45
# A triangle may turn by the angle of this cosine. It keeps this share of its length as its height, or half of it.
TURN, SLENDER = 0.7, 0.1
# Edges that are shorter than this go first.
SHORT, MOST_ROUNDS = 0.2, 400
# Within this distance of where patches have come to cross, the tolerance is cut by this factor, so many times at most.
AROUND, TIGHTER, ATTEMPTS = 1.5, 0.1, 5


def _normals(corners: Array) -> Array:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _heights(corners: Array) -> Array:
    """Over the longest side."""
    sides = corners - np.roll(corners, 1, axis=1)
    return np.asarray(np.linalg.norm(_normals(corners), axis=1) / np.vecdot(sides, sides).max(axis=1))


def _edges(rows: Array, patches: Array, count: int) -> tuple[Array, Array, Array]:
    """Their ends, their numbers of triangles, and whether they are borders."""
    ends = np.sort(rows[:, simplices.EDGES[2]].reshape(-1, 2))
    codes, first, which, uses = np.unique(ends @ [count, 1], True, True, True)
    differ = np.bincount(which, np.repeat(patches, 3) != patches[first // 3][which])
    return np.column_stack(np.divmod(codes, count)), uses, (uses != 2) | (differ > 0)


def _quadrics(nodes: Array, rows: Array, borders: Array) -> Array:
    """For each node, the form in (x, y, z, 1) that adds the squared distances from its planes and its borders."""
    normals, ways = _normals(nodes[rows]), nodes[borders[:, 1]] - nodes[borders[:, 0]]
    areas, lengths = (np.linalg.norm(one, axis=1)[:, None, None] + 1e-300 for one in (normals, ways))
    forms = (
        normals[:, :, None] * normals[:, None] / areas,
        lengths * np.eye(3) - ways[:, :, None] * ways[:, None] / lengths,
    )
    total = np.zeros((len(nodes), 4, 4))
    for form, own in zip(forms, (rows, borders), strict=True):
        shift = np.concatenate([np.broadcast_to(np.eye(3), form.shape), -nodes[own[:, 0], :, None]], axis=2)
        np.add.at(total, own, (shift.mT @ form @ shift)[:, None])
    return total


def _strays(quadrics: Array, points: Array) -> Array:
    lifted = np.column_stack([points, np.ones(len(points))])
    squares = np.einsum("ni,nij,nj->n", lifted, quadrics, lifted) / np.trace(quadrics[:, :3, :3], axis1=1, axis2=2)
    return np.sqrt(np.abs(squares))


def _apart(ends: Array, rows: Array, ranks: Array, count: int) -> Array:
    """Whether each edge has the lowest rank of all that share a triangle's corner with it."""
    lowest, around = np.full(count, np.inf), np.full(count, np.inf)
    np.minimum.at(lowest, ends.ravel(), np.repeat(ranks, 2))
    np.minimum.at(around, rows.ravel(), np.repeat(lowest[rows].min(axis=1), 3))
    return np.asarray(around[ends].min(axis=1) == ranks)


def _collapsed(nodes: Array, rows: Array, flat: Array, ends: Array, free: Array) -> tuple[Array, Array]:
    """Where each edge would end up, and whether its triangles allow that. A `free` one keeps the volume."""
    edge = np.full(len(nodes), -1)
    edge[ends] = np.arange(len(ends))[:, None]
    own = np.flatnonzero((edge[rows] >= 0).any(axis=1))
    moving, which = edge[rows[own]] >= 0, edge[rows[own]].max(axis=1)
    places = np.where(free[:, None], nodes[ends].mean(axis=1), nodes[ends[:, 1]])
    before = nodes[rows[own]] - places[which, None]
    normals, pull = _normals(before), np.zeros((len(ends), 3))
    np.add.at(pull, which, normals)
    lost = np.bincount(which, np.linalg.det(before), len(ends))
    steps = (free * lost / (np.vecdot(pull, pull) + 1e-300))[:, None] * pull
    left = moving.sum(axis=1) == 1
    before, after = before[left], np.where(moving[..., None], steps[which, None], before)[left]
    old, new = normals[left], _normals(after)
    upright = np.vecdot(old, new) > TURN * np.linalg.norm(old, axis=1) * np.linalg.norm(new, axis=1)
    # A flat face is divided anew by the mesher, and a sliver's direction means little.
    upright |= (_heights(before) < 1e-9) & flat[own[left]] & (_heights(after) >= _heights(before))
    sound = upright & (_heights(after) >= np.where(flat[own[left]], 1e-7, np.minimum(SLENDER, _heights(before) / 2)))
    return places + steps, np.bincount(which[left], ~sound, len(ends)) == 0


def _decimated(
    nodes: Array, rows: Array, patches: Array, flat: Array, like: Array, tolerance: Array
) -> tuple[Array, Array, Array]:
    """With a `tolerance` for each node."""
    nodes, count, kept, random = nodes.copy(), len(nodes), np.arange(len(rows)), np.random.default_rng(0)
    edges, _, border = _edges(rows, patches, count)
    quadrics, copies = _quadrics(nodes, rows, edges[border]), np.bincount(like, minlength=count)
    refused = np.empty((0, 2), dtype=int)
    for _ in range(MOST_ROUNDS):
        edges, uses, border = _edges(rows, patches[kept], count)
        borders = np.bincount(edges[border].ravel(), minlength=count)
        ends, uses, border = np.vstack([edges, edges[:, ::-1]]), np.tile(uses, 2), np.tile(border, 2)
        links = csr_array(coo_array((np.ones(len(ends)), tuple(ends.T)), (count, count)))
        # The first end goes to the second. A node on a border only slides along it.
        free = (borders[ends] == 0).all(axis=1)
        tried = np.where(border, borders[ends[:, 0]] == 2, borders[ends[:, 0]] == 0) & ~(
            free & (ends[:, 0] > ends[:, 1])
        )
        ends, uses, free = ends[tried], uses[tried], free[tried]
        aims = np.where(free[:, None], nodes[ends].mean(axis=1), nodes[ends[:, 1]])
        lengths = np.linalg.norm(nodes[ends[:, 0]] - nodes[ends[:, 1]], axis=1)
        allowed = tolerance[ends].min(axis=1) * np.where(free | (lengths < SHORT), STRAY[1], STRAY[0])
        strays = _strays(quadrics[ends].sum(axis=1), aims) / allowed
        _, first, same, found = np.unique(like[ends] @ [count, 1], True, True, True)
        # With some chance in their order, many edges that are far apart come first.
        ranks = (strays + (lengths > SHORT))[first] + random.exponential(0.3, len(first))
        tried = ((np.bincount(same, strays > 1) == 0) & (found == copies[like[ends[first, 0]]]))[same]
        tried &= (like[ends[:, 0]] != like[ends[:, 1]]) & ~np.isin(like[ends] @ [count, 1], refused @ [count, 1])
        if not tried.any():
            break
        tried[tried] = _apart(like[ends[tried]], like[rows], ranks[same[tried]], count)
        ends, uses, free, same = ends[tried], uses[tried], free[tried], same[tried]
        places, sound = _collapsed(nodes, rows, flat[kept], ends, free)
        sound &= links[ends[:, 0]].multiply(links[ends[:, 1]]).sum(axis=1) == uses
        sound &= _strays(quadrics[ends].sum(axis=1), places) <= allowed[tried]
        gone, stays = ends[sound := ~np.isin(same, same[~sound])].T
        changed = like[rows[np.isin(rows, ends[sound]).any(axis=1)]]
        refused = np.vstack([refused[~np.isin(refused, changed).any(axis=1)], like[ends[~sound]]])
        renumbered = np.arange(count)
        renumbered[gone], nodes[stays], quadrics[stays] = stays, places[sound], quadrics[stays] + quadrics[gone]
        rows = renumbered[rows]
        rows, kept = rows[proper := (rows != np.roll(rows, 1, axis=1)).all(axis=1)], kept[proper]
    return nodes, rows, kept


def decimated(
    nodes: Array, rows: Array, patches: Array, flat: Array, like: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Nodes, rows, and the triangle that each was. Some triangles lie on `flat` faces, and each node is `like` one."""
    tolerances = np.full(len(nodes), tolerance)
    for _ in range(ATTEMPTS):
        moved, fewer, kept = _decimated(nodes, rows, patches, flat, like, tolerances)
        curved = moved[fewer[~flat[kept]]]
        if not len(points := np.vstack([nodes[:0], *(crossings(curved) if len(curved) else ())])):
            break
        tolerances[KDTree(points).query(nodes)[0] < AROUND] *= TIGHTER
    return moved, fewer, kept
