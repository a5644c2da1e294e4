"""Checked reading of the plain mappings that describe a geometry. `place` names an entry in error messages."""

import math
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from surfbranch.errors import InputError

Point = tuple[float, ...]


def mapping(value: Any, place: str, allowed: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    """The entries of a mapping, without those that are None."""
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: {value!r} must be a mapping with keys among {', '.join(allowed)}")
    entries = {key: entry for key, entry in value.items() if entry is not None}
    for key in entries:
        if key not in allowed:
            near = get_close_matches(str(key), allowed, n=1)
            hint = f'did you mean "{near[0]}"?' if near else f"the keys here are {', '.join(allowed)}"
            raise InputError(f'{place}: unknown key "{key}"; {hint}')
    for key in required:
        if key not in entries:
            raise InputError(f'{place}: the key "{key}" is missing')
    return entries


def sequence(value: Any, place: str) -> list[Any]:
    if isinstance(value, str) or not (isinstance(value, Sequence) or np.ndim(value) > 0):
        raise InputError(f"{place}: {value!r} must be a list")
    return list(value)


def number(value: Any, place: str, finite: bool = True) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value) or (finite and math.isinf(value)):
        raise InputError(f"{place}: {value!r} must be a {'finite ' if finite else ''}number")
    return float(value)


def positive(value: Any, place: str) -> float:
    result = number(value, place)
    if result <= 0:
        raise InputError(f"{place}: {value!r} must be positive")
    return result


def point(value: Any, place: str, *lengths: int) -> Point:
    items = sequence(value, place)
    if len(items) not in lengths:
        raise InputError(f"{place}: {value!r} must have {' or '.join(map(str, lengths))} numbers")
    return tuple(number(item, place) for item in items)
