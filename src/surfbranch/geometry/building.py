"""Shapes from the `domain` entry of a study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surfbranch.geometry.radial import Annulus, Interval, Shell
from surfbranch.geometry.shape import Shape

RADIAL = {"interval": Interval, "annulus": Annulus, "shell": Shell}


def build_shape(entry: Mapping[str, Any], folder: Path) -> Shape:
    """A mesh file is looked up from `folder`."""
    arguments = dict(entry)
    name = arguments.pop("shape")
    if name in RADIAL:
        return RADIAL[name](**arguments)
    if name == "composite":
        from surfbranch.geometry.composite import Composite

        return Composite(**arguments)
    from surfbranch.geometry.mesh import Mesh

    return Mesh(folder / arguments["file"], arguments["boundaries"])
