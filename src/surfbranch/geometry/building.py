"""Shapes from the `domain` entry of a study, and from that of a job."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from surfbranch.geometry.radial import Annulus, Interval, Shell
from surfbranch.geometry.shape import Shape

if TYPE_CHECKING:
    from surfbranch.geometry.mesh import Mesh

RADIAL = {"interval": Interval, "annulus": Annulus, "shell": Shell}


def _described(entry: Mapping[str, Any]) -> Shape:
    arguments = dict(entry)
    if (name := arguments.pop("shape")) in RADIAL:
        return RADIAL[name](**arguments)
    from surfbranch.geometry.composite import Composite

    return Composite(**arguments)


def build_shape(entry: Mapping[str, Any]) -> Shape:
    if entry["shape"] != "mesh":
        return _described(entry)
    from surfbranch.geometry.mesh import Mesh

    return Mesh(**{key: entry[key] for key in entry.keys() - {"shape"}})


def entry_of(shape: Any) -> Mapping[str, Any]:
    """How a study would describe it. A mesh keeps its cells."""
    for name, kind in RADIAL.items():
        if isinstance(shape, kind):
            walls = {"inner": shape.inner, "outer": shape.outer, "catalytic": shape.catalytic}
            membranes = [membrane._asdict() for membrane in shape.membranes]
            return {"shape": name, **walls, "qa": shape.profile or shape.qa, "membranes": membranes}
    return {"shape": "composite", **_plain(shape.given)} if hasattr(shape, "given") else stored_entry(shape)


def _plain(value: Any, key: str = "") -> Any:
    """Lists for tuples and arrays, and floats for the numbers that can vary."""
    if isinstance(value, Mapping):
        return {name: _plain(part, name) for name, part in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(_plain, value))
    return float(value) if isinstance(value, Real) and key not in ("edge", "name") else value


def stored_entry(shape: "Mesh") -> dict[str, Any]:
    """Jobs get the finished mesh, in a file that is named after its contents.

    So they all have the same cells, need no reader or mesher, and are safe from changes to the user's files.
    """
    entry = {"shape": "mesh", "file": shape.digest[:16], "walls": [list(one) for one in shape.walls]}
    return entry | ({"image": True} if shape.uncertainty else {})


def restore_shape(entry: Mapping[str, Any], files: Mapping[str, bytes]) -> Shape:
    if entry["shape"] != "mesh":
        return _described(entry)
    from surfbranch.geometry.mesh import Mesh
    from surfbranch.geometry.walls import Condition

    return Mesh.restore(entry["file"], files[entry["file"]], [Condition(*wall) for wall in entry["walls"]])
