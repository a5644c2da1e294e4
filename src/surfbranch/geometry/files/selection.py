"""What a study chooses from a file: a region of its cells, and a kind for each wall."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.formula import Formula, parse_formula
from surfbranch.geometry import entries
from surfbranch.geometry.files.contents import Group
from surfbranch.geometry.walls import CONDITION_KEYS, Condition, read_condition

MOST_LISTED = 20
Key = str | int


class Region(NamedTuple):
    """The cells of some groups, or all of them; and of those, the piece that holds the point `at`."""

    keys: tuple[Key, ...] = ()
    at: entries.Point = ()

    def point(self, *lengths: int) -> Array:
        return np.array(entries.point(self.at, "region.at", *lengths))

    def missed(self) -> InputError:
        return InputError(f"region.at: {list(self.at)} is not in the region; leave it out to have the pieces listed")


class Choice(NamedTuple):
    """An entry of `boundaries`."""

    key: Key
    where: Formula | None
    condition: Condition

    @property
    def is_membrane(self) -> bool:
        return self.condition.kind == "membrane"


class Piece(NamedTuple):
    size: float
    inside: Array


class Disconnected(InputError):
    LISTED: ClassVar[int] = 5
    largest: Array


def _key(given: Any, place: str) -> Key:
    if isinstance(given, bool) or not isinstance(given, str | Integral):
        raise InputError(f"{place}: {given!r} must be the name or the number of a group")
    return given if isinstance(given, str) else int(given)


def read_region(given: Any) -> Region:
    single = isinstance(given, str | Mapping) or (not isinstance(given, Sequence) and np.ndim(given) == 0)
    items = [] if given is None else [given] if single else list(given)
    points = [entries.mapping(item, "region", ("at",), ("at",))["at"] for item in items if isinstance(item, Mapping)]
    if len(points) > 1 or (given is not None and not items):
        raise InputError("region: give one or more groups, and at most one point as {at: [x, y]}")
    keys = tuple(_key(item, "region") for item in items if not isinstance(item, Mapping))
    return Region(keys, entries.point(points[0], "region.at", 2, 3) if points else ())


def read_choices(boundaries: Any) -> list[Choice]:
    if not isinstance(boundaries, Mapping):
        raise InputError(f"boundaries: {boundaries!r} must map the names of walls to their kinds")
    choices = []
    for key, spec in boundaries.items():
        place = f"boundaries.{key}"
        spec = entries.mapping(spec, place, (*CONDITION_KEYS, "where"), ("kind",))
        where = parse_formula(spec["where"], f"{place}.where", condition=True) if "where" in spec else None
        choices.append(Choice(_key(key, place), where, read_condition(spec, place)))
    return choices


def listing(groups: Sequence[Group]) -> str:
    labels = list(dict.fromkeys(group.label for group in groups))
    more = f" and {len(labels) - MOST_LISTED:,} more" if len(labels) > MOST_LISTED else ""
    return ", ".join(labels[:MOST_LISTED]) + more or "none"


def matching(key: Key, groups: Sequence[Group]) -> list[Group]:
    """A name counts before a number, and the exact spelling before one in another letter case."""
    text = str(key).strip()
    tiers = (
        [group for group in groups if key in group.names],
        [group for group in groups if group.number is not None and str(group.number) == text],
        [group for group in groups if text.lower() in map(str.lower, group.names)],
    )
    return next(filter(None, tiers), [])


def find_groups(key: Key, groups: Sequence[Group], place: str, what: str, cure: str = "") -> list[Group]:
    if found := matching(key, groups):
        return found
    near = get_close_matches(str(key), [name for group in groups for name in group.names], n=1, cutoff=0.7)
    hint = f'; did you mean "{near[0]}"?' if near and not str(key).isdigit() else cure
    named = "" if place.endswith(f".{key}") else f' "{key}"'
    raise InputError(f"{place}: unknown group{named}; the file's {what} are {listing(groups)}{hint}")


def unknown_inside(place: str, name: str, kept: Sequence[Group]) -> InputError:
    return InputError(
        f"{place}: inside({name}) must name a region or label of the domain, and those are {listing(kept)}; "
        "`region` chooses them from the file"
    )


def pieces_error(place: str, count: int, largest: Sequence[Piece], region: Region) -> Disconnected:
    def point(piece: Piece) -> str:
        return f"[{', '.join(f'{x:.9g}' for x in piece.inside)}]"

    sizes = "; ".join(f"{piece.size:.4g} at {point(piece)}" for piece in largest)
    subject = f"region: {', '.join(map(str, region.keys))}" if region.keys else place
    keys = "".join(f'"{key}", ' if str(key)[0] == "#" else f"{key}, " for key in region.keys)
    error = Disconnected(
        f"{subject} is disconnected: it has {count:,} pieces, {'the largest ' * (count > len(largest))}of sizes "
        f"{sizes}. Choose one by a point in it, as in `region: [{keys}{{at: {point(largest[0])}}}]`"
    )
    error.largest = largest[0].inside
    return error
