"""Checked reading of the plain mappings that describe a geometry. `place` names an entry in error messages."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from surfbranch.checks import checked_real, unknown_key
from surfbranch.errors import InputError

Point = tuple[float, ...]


def mapping(value: Any, place: str, allowed: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    """The entries of a mapping, without those that are None."""
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: {value!r} must be a mapping with keys among {', '.join(allowed)}")
    entries = {key: entry for key, entry in value.items() if entry is not None}
    for key in entries:
        if key not in allowed:
            raise InputError(f"{place}: {unknown_key(str(key), allowed)}")
    for key in required:
        if key not in entries:
            raise InputError(f'{place}: the key "{key}" is missing')
    return entries


def sequence(value: Any, place: str) -> list[Any]:
    if isinstance(value, str) or not (isinstance(value, Sequence) or np.ndim(value) > 0):
        raise InputError(f"{place}: {value!r} must be a list")
    return list(value)


def point(value: Any, place: str, *lengths: int) -> Point:
    items = sequence(value, place)
    if len(items) not in lengths:
        raise InputError(f"{place}: {value!r} must have {' or '.join(map(str, lengths))} numbers")
    return tuple(checked_real(place, item) for item in items)
