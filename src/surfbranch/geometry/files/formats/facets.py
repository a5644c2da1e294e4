"""STL and OBJ files. meshio drops their names, and refuses OBJ files that have textures or normals of their own."""

import re
from collections import defaultdict

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import Block, Contents, Damaged, Group, check_count, library, positions
from surfbranch.text import text_of

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def _floats(rows: list[tuple[str, ...]]) -> Array:
    try:
        return np.array(rows, dtype=float).reshape(-1, 3)
    except ValueError as error:
        raise Damaged(f"a vertex has something else where a number should be: {error}") from None


def _groups(members: dict[str, list[int]]) -> list[Group]:
    return [Group((name,), None, np.array(own, dtype=int)) for name, own in members.items() if name and own]


def read_stl(content: bytes, place: str) -> Contents:
    count, members = int.from_bytes(content[80:84], "little"), defaultdict[str, list[int]](list)
    if 0 <= len(content) - 84 - count * _FACET.itemsize < _FACET.itemsize and b"endfacet" not in content[:1000]:
        check_count(count, place)
        nodes = np.frombuffer(content, _FACET, count, 84)["corners"].reshape(-1, 3).astype(float)
    else:
        text, rows = text_of(content), list[tuple[str, ...]]()
        if not re.search(r"(?i)endloop", text):
            raise InputError(f"{place} is truncated, or is no STL file: its length does not match its triangles")
        if not re.search(r"(?i)endsolid[^\n]*\s*\Z", text):
            raise InputError(f"{place} is truncated: its last endsolid is missing")
        _, *solids = re.split(r"(?im)^\s*solid\b[ \t]*(.*)", f"solid\n{text}")
        for name, body in zip(solids[::2], solids[1::2], strict=True):
            first = len(rows) // 3
            rows += re.findall(r"(?i)vertex\s+(\S+)\s+(\S+)\s+(\S+)", body)
            members[name.strip()] += range(first, len(rows) // 3)
        if len(rows) != 3 * len(re.findall(r"(?i)endloop", text)):
            raise Damaged("a facet does not have three vertices")
        nodes = _floats(rows)
    return Contents(nodes, [Block("triangle", np.arange(len(nodes)).reshape(-1, 3))], _groups(members))


def triangulated(nodes: Array, polygon: Array, place: str) -> Array:
    """The triangles of a polygon in space, which need not be convex."""
    points = nodes[polygon] - nodes[polygon[0]]
    if len(polygon) <= 4:
        rounds = [np.roll(np.arange(len(polygon)), -n)[[0, 1, 2, 0, 2, -1]][: 3 * len(polygon) - 6] for n in (0, 1)]
        areas = [np.linalg.norm(np.cross(*np.diff(points[r.reshape(-1, 3).T], axis=0)), axis=1).sum() for r in rounds]
        return polygon[rounds[int(areas[1] < (1 - 1e-9) * areas[0])]].reshape(-1, 3)
    frame = np.linalg.svd(np.cross(points[:-1], points[1:]).sum(axis=0)[None])[2][1:]
    flat = points @ frame.T
    flat[:, 0] *= np.sign(np.linalg.det(np.stack([flat[:-1], flat[1:]], axis=1)).sum())
    return polygon[np.array(library("manifold3d", place).triangulate([flat], allow_convex=False), dtype=int)]


def read_obj(content: bytes, place: str) -> Contents:
    vertices: list[tuple[str, ...]] = []
    faces: list[tuple[list[int], tuple[str, ...]]] = []
    names: dict[str, tuple[str, ...]] = {}
    for number, line in enumerate(text_of(content).replace("\\\n", " ").splitlines(), 1):
        key, *words = line.partition("#")[0].split() or [""]
        if key in ("v", "f") and len(words) < 3:
            raise Damaged(f"line {number} has fewer than three numbers")
        if key == "v":
            vertices.append(tuple(words[:3]))
        elif key == "f":
            if not all(re.match(r"-?\d+(/|$)", word) for word in words):
                raise Damaged(f"line {number} has something else where a vertex's number should be")
            corners = [int(word.partition("/")[0]) for word in words]
            faces.append(([n + (len(vertices) + 1) * (n < 0) for n in corners], sum(names.values(), ())))
        elif key in ("g", "o", "usemtl"):
            names[key] = tuple(words) if key == "g" else (" ".join(words),)
    nodes, triangles, members = _floats(vertices), list[list[int]](), defaultdict[str, list[int]](list)
    positions(np.arange(1, len(nodes) + 1), np.array([n for corners, _ in faces for n in corners]), "vertex")
    for corners, owners in faces:
        rows = [corners] if len(corners) == 3 else (triangulated(nodes, np.array(corners) - 1, place) + 1).tolist()
        for name in set(owners):
            members[name] += range(len(triangles), len(triangles) + len(rows))
        triangles += rows
    block = Block("triangle", np.array(triangles, dtype=int).reshape(-1, 3) - 1)
    return Contents(nodes, [block], _groups(dict(sorted(members.items()))))
