"""STL and OBJ files. meshio drops their names, and refuses OBJ files that have textures or normals of their own."""

import re
from collections import defaultdict

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.files.contents import (
    Block,
    Contents,
    Damaged,
    Group,
    Unread,
    check_count,
    positions,
    remark,
    with_data,
)
from surfbranch.geometry.files.grids import triangulated
from surfbranch.text import text_of

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
# The statements of OBJ that only affect how a surface looks.
LOOKS = r"|v[tnp]|s|mg|mtllib|usemap|maplib|bevel|[cd]_interp|lod|shadow_obj|trace_obj"


def _floats(rows: list[tuple[str, ...]]) -> Array:
    try:
        return np.array(rows, dtype=float).reshape(-1, 3)
    except ValueError as error:
        raise Damaged(f"a vertex has something else where a number should be: {error}") from None


def read_stl(content: bytes, place: str) -> Contents:
    count, members = int.from_bytes(content[80:84], "little"), defaultdict[str, list[int]](list)
    if 0 <= len(content) - 84 - count * _FACET.itemsize < _FACET.itemsize and b"endfacet" not in content[:1000]:
        check_count(count, place)
        facets = np.frombuffer(content, _FACET, count, 84)
        nodes = facets["corners"].reshape(-1, 3).astype(float)
        data = {"attribute": facets["spare"].astype(float)} if len(np.unique(facets["spare"])) > 1 else {}
    else:
        text, rows, data = text_of(content), list[tuple[str, ...]](), {}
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
    block = Block("triangle", np.arange(len(nodes)).reshape(-1, 3))
    groups = [Group((name,), None, np.array(own)) for name, own in members.items() if name and own]
    return with_data(Contents(nodes, [block], groups), data, data)


def _obj_groups(members: dict[tuple[str, str], list[int]]) -> list[Group]:
    """From the triangles of each pair of a statement and a name.

    A # in a name may begin a comment, so the part before it is a name too. Where a name fits different triangles,
    "statement:name" tells them apart.
    """
    alike = defaultdict(set)
    for (_, name), own in members.items():
        for text in (name, name.partition("#")[0].strip()):
            alike[text].add(tuple(own))
    groups = {}
    for (key, name), own in sorted(members.items(), key=lambda item: item[0][::-1]):
        names = [f"{key}:{name}"] * (len(alike[name]) > 1) + [name, name.partition("#")[0].strip()]
        groups[names[0]] = Group(tuple(dict.fromkeys(filter(None, names))), None, np.array(own, dtype=int))
    return list(groups.values())


def read_obj(content: bytes, place: str) -> Contents:
    vertices: list[tuple[str, ...]] = []
    faces: list[tuple[list[int], list[tuple[str, str]]]] = []
    names, owners, unused = dict[str, list[str]](), list[tuple[str, str]](), dict[str, None]()
    # In a name, as in "Material #25", only a # that stands alone surely begins a comment.
    text = re.sub(r"(?m)^(?![ \t]*(?:g|o|usemtl)\s)([^#\n]*)#.*|[ \t]#(?!\S).*", r"\1", text_of(content))
    for number, line in enumerate(re.sub(r"\\[ \t]*\n", " ", text).split("\n"), 1):
        key, *words = line.split() or [""]
        if key in ("v", "f", "fo") and len(words) < 3:
            raise Damaged(f"line {number} has fewer than three numbers")
        if key == "v":
            vertices.append(tuple(words[:3]))
        elif key in ("f", "fo"):
            if not all(re.match(r"-?\d{1,15}(/|$)", word) for word in words):
                raise Damaged(f"line {number} has something else where a vertex's number should be")
            corners = [int(word.partition("/")[0]) for word in words]
            faces.append(([n + (len(vertices) + 1) * (n < 0) for n in corners], owners))
        elif key in ("g", "o", "usemtl"):
            # The words of a g are several groups.
            names[key] = re.findall(r"\S+(?: #\S+)*", " ".join(words)) if key == "g" else [" ".join(words)]
            owners = list({(key, name) for key in names for name in names[key] if name})
        elif key in ("surf", "call", "bzp", "bsp", "cdp"):
            what = "calls another file" if key == "call" else "has a free-form surface"
            raise Unread(f"{what} in line {number} ({key}), which is not read; export it as polygons, or as STEP")
        elif not re.fullmatch(LOOKS, key):
            unused[key[:20]] = None
    nodes, triangles, members = _floats(vertices), list[list[int]](), defaultdict[tuple[str, str], list[int]](list)
    if unused and not vertices:
        raise Unread("is of another kind than its suffix says: it has no vertices; export its surface as STL or OBJ")
    positions(np.arange(1, len(nodes) + 1), np.array([n for corners, _ in faces for n in corners]), "vertex")
    for corners, owners in faces:
        rows = [corners] if len(corners) == 3 else (triangulated(nodes, np.array(corners) - 1, place) + 1).tolist()
        for owner in owners:
            members[owner].extend(range(len(triangles), len(triangles) + len(rows)))
        triangles += rows
    block = Block("triangle", np.array(triangles, dtype=int).reshape(-1, 3) - 1)
    warnings = remark("Only its faces are read, and not the lines that begin with {}.", unused)
    return Contents(nodes, [block], _obj_groups(members), warnings=warnings)
