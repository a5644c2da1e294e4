"""Shapes from the `domain` entry of a study, and from that of a job."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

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
