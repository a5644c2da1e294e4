"""The `domain` entry of a study. The geometry itself is checked by the shapes."""

import math
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from surfbranch.geometry.building import RADIAL
from surfbranch.geometry.shape import Kind
from surfbranch.study.values import AnyCase, Number, Positive, Rate, Section, to_list, to_name, whole

MOST_PIECES = 2000
SHAPES = (*RADIAL, "composite", "mesh")
Point = Annotated[list[Number], Field(min_length=2, max_length=3)]
Edge: Any = whole(0)


class RadialEntry(Section):
    """The region between two concentric walls."""

    shape: Annotated[Literal["interval", "annulus", "shell"], AnyCase]
    inner: Number
    outer: Number
    catalytic: Annotated[Literal["inner", "outer"], AnyCase] = Field("inner", description="The other wall absorbs.")
    qa: Rate = Field("inf", description="Rate of absorption, from 0 (reflecting) to inf.")  # type: ignore[assignment]


class WallEntry(Section):
    """What a wall does. An absorbing one has a rate `qa`, and a catalytic one may scale qc by a `factor`."""

    kind: Annotated[Kind, AnyCase]
    # The defaults are dropped, so that spelling them out changes nothing.
    qa: Annotated[Rate | None, AfterValidator(lambda qa: None if qa == math.inf else qa)] = None
    factor: Annotated[Positive | None, AfterValidator(lambda factor: None if factor == 1 else factor)] = None


class Ball(Section):
    center: Point
    radius: Positive


class Box(Section):
    min: Point
    max: Point


class Cap(Section):
    axis: Point
    angle: Positive


class Part(WallEntry):
    """A piece of a body's wall that differs from the rest."""

    angles: Point | None = None
    edge: Edge | None = None
    cap: Cap | None = None
    face: Annotated[Literal["x-", "x+", "y-", "y+", "z-", "z+"] | None, AnyCase] = None


class Body(WallEntry):
    circle: Ball | None = None
    sphere: Ball | None = None
    box: Box | None = None
    polygon: Annotated[list[Point], Field(max_length=MOST_PIECES)] | None = None
    parts: Annotated[list[Part], Field(max_length=MOST_PIECES), BeforeValidator(to_list)] = []


class CompositeEntry(Section):
    """An outline with holes."""

    shape: Annotated[Literal["composite"], AnyCase]
    outline: Body
    holes: Annotated[list[Body], Field(max_length=MOST_PIECES), BeforeValidator(to_list)] = []


class MeshEntry(Section):
    """A Gmsh file, relative to the study file, and the kind of each physical group on its boundary."""

    shape: Annotated[Literal["mesh"], AnyCase]
    file: str
    boundaries: dict[Annotated[str, BeforeValidator(str)], WallEntry]


def _given_shape(entry: Any) -> Any:
    if isinstance(entry, Section):
        entry = dict(entry)
    return {to_name(key): entry[key] for key in entry}.get("shape") if isinstance(entry, Mapping) else None


def why_no_shape(entry: Any) -> str:
    if (given := _given_shape(entry)) in (None, ""):
        return f'needs the key "shape", one of {", ".join(SHAPES)}'
    near = get_close_matches(to_name(str(given)), SHAPES, n=1)
    hint = f'did you mean "{near[0]}"?' if near else f"choose one of {', '.join(SHAPES)}"
    return f'unknown shape "{str(given)[:60]}"; {hint}'


def _family(entry: Any) -> str | None:
    name = to_name(_given_shape(entry))
    return None if name not in SHAPES else "<radial>" if name in RADIAL else f"<{name}>"


DomainEntry = Annotated[
    Annotated[RadialEntry, Tag("<radial>")]
    | Annotated[CompositeEntry, Tag("<composite>")]
    | Annotated[MeshEntry, Tag("<mesh>")],
    Discriminator(_family),
]
