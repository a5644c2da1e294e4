"""The `domain` entry of a study. The geometry itself is checked by the shapes."""

import math
import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, WithJsonSchema, model_validator

from surfbranch.checks import is_formula
from surfbranch.geometry.building import RADIAL
from surfbranch.geometry.shape import Kind
from surfbranch.study.values import AnyCase, AnyNumber, Number, Positive, Rate, Section, to_list, to_name, whole

MOST_PIECES, MOST_MEMBRANES = 2000, 100
# Numbers, or mistakes in numbers, that have letters.
_SPELT_NUMBER = re.compile(r"(?i)\s*[-+]?\.inf\s*$|[-+\d\s.,]*e[-+]?\d+\s*$")
SHAPES = (*RADIAL, "composite", "mesh")
Point = Annotated[list[Number], Field(min_length=2, max_length=3)]
Edge: Any = whole(0)


def _kind_of_rate(given: Any) -> str:
    return (
        "<formula>"
        if is_formula(given) and re.search(r"[a-zA-Z*/^(]", given) and not _SPELT_NUMBER.match(given)
        else "<number>"
    )


def _or_formula(number: Any) -> Any:
    either = Annotated[number, Tag("<number>")] | Annotated[str, Tag("<formula>")]
    return Annotated[either, Discriminator(_kind_of_rate), WithJsonSchema({"type": ["number", "string"]})]


def _name(given: Any) -> Any:
    return str(given) if isinstance(given, int) else given


WallRate: Any = _or_formula(Rate)
WallFactor: Any = _or_formula(Positive)
Name = Annotated[str, BeforeValidator(_name)]


class MembraneEntry(Section):
    at: Number = Field(description="Its radius.")
    permeability: Rate = Field(description="A speed; inf gives a mere interface.")
    name: Name | None = Field(None, description="For inside(name) in formulas.")


class RadialEntry(Section):
    """The region between two concentric walls."""

    shape: Annotated[Literal["interval", "annulus", "shell"], AnyCase]
    inner: Number = Field(description="0 gives a solid disk or ball.")
    outer: AnyNumber = Field(description="inf gives open space.")
    catalytic: Annotated[Literal["inner", "outer"], AnyCase] = Field("inner", description="The other wall absorbs.")
    qa: WallRate = Field("inf", description="Rate of absorption, from 0 (reflecting) to inf; a formula; or outflow.")
    membranes: Annotated[list[MembraneEntry], Field(max_length=MOST_MEMBRANES), BeforeValidator(to_list)] | None = None


class WallEntry(Section):
    """What a wall does. An absorbing one has a rate `qa`, and a catalytic one may scale qc by a `factor`."""

    kind: Annotated[Kind, AnyCase]
    # The defaults are dropped, so that spelling them out changes nothing.
    qa: Annotated[WallRate | None, AfterValidator(lambda qa: None if qa == math.inf else qa)] = None
    factor: Annotated[WallFactor | None, AfterValidator(lambda factor: None if factor == 1 else factor)] = None
    permeability: Rate | None = Field(None, description="Of a membrane: a speed. inf gives a mere interface.")

    @model_validator(mode="before")
    @classmethod
    def _whole_formula(cls, data: Any) -> Any:
        """Within braces, YAML cuts `where: max(x, y) < 1` at the comma, and takes the rest for a key."""
        if not isinstance(data, Mapping):
            return data
        entries: dict[Any, Any] = {}
        for key, value in data.items():
            last = entries[name] if (name := next(reversed(entries), None)) else None
            if value in (None, "") and isinstance(last, str) and last.count("(") > last.count(")"):
                entries[name] = f"{last}, {key}"
            else:
                entries[key] = value
        return entries


class NamedWall(WallEntry):
    name: Name | None = Field(None, description="Events are counted by this name.")


class Ball(Section):
    center: Point
    radius: Positive


class Box(Section):
    min: Point
    max: Point


class Ellipsoid(Section):
    center: Point
    semi_axes: Annotated[list[Positive], Field(min_length=2, max_length=3)]


class Ellipse(Ellipsoid):
    angle: Number = 0.0


class Cylinder(Section):
    model_config = Section.model_config | {"serialize_by_alias": True}

    start: Point = Field(alias="from")
    to: Point
    radius: Positive


class Cap(Section):
    axis: Point
    angle: Positive


class Part(NamedWall):
    """A piece of a body's wall that differs from the rest."""

    angles: Point | None = None
    edge: Edge | None = None
    cap: Cap | None = None
    face: Annotated[Literal["x-", "x+", "y-", "y+", "z-", "z+", "from", "to", "side"] | None, AnyCase] = None


class Body(NamedWall):
    circle: Ball | None = None
    sphere: Ball | None = None
    ellipse: Ellipse | None = None
    ellipsoid: Ellipsoid | None = None
    cylinder: Cylinder | None = None
    box: Box | None = None
    polygon: Annotated[list[Point], Field(max_length=MOST_PIECES)] | None = None
    parts: Annotated[list[Part], Field(max_length=MOST_PIECES), BeforeValidator(to_list)] = []


class CompositeEntry(Section):
    """An outline with holes."""

    shape: Annotated[Literal["composite"], AnyCase]
    outline: Body
    holes: Annotated[list[Body], Field(max_length=MOST_PIECES), BeforeValidator(to_list)] = []


class BoundaryEntry(WallEntry):
    """The group of this name, or else the facets whose centres satisfy the formula `where`."""

    where: str | None = None


class PieceEntry(Section):
    at: Point


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


RegionItem = Annotated[
    Annotated[str, BeforeValidator(_name), Tag("<name>")] | Annotated[PieceEntry, Tag("<piece>")],
    Discriminator(lambda given: "<piece>" if isinstance(given, Mapping | PieceEntry) else "<name>"),
]
Pixel = Annotated[
    Annotated[Positive, Tag("<one>")]
    | Annotated[list[Positive], Tag("<each>")]
    | Annotated[Literal["file"], AnyCase, Tag("<file>")],
    Discriminator(
        lambda given: "<each>" if isinstance(given, list | tuple) else "<file>" if to_name(given) == "file" else "<one>"
    ),
]


class MeshEntry(Section):
    """A mesh, closed surface, STEP solid or label image, relative to the study file, and the kinds of its walls."""

    shape: Annotated[Literal["mesh"], AnyCase]
    file: str
    boundaries: dict[Annotated[str, BeforeValidator(str)], BoundaryEntry] = {}
    region: Annotated[list[RegionItem], BeforeValidator(_listed)] | None = Field(
        None, description="By default, all cells."
    )
    rest: WallEntry | None = Field(None, description="The kind of all other walls.")
    pixel: Pixel | None = Field(
        None, description="The edge of an image's pixel, one number for each axis, or file for those that it records."
    )
    axes: Annotated[str, AfterValidator(str.upper)] | None = Field(
        None, description="What an image's axes really are, such as ZYX."
    )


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
