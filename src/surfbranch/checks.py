"""Checks on what users pass in. `name` says where, in the error message."""

import math
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfbranch.arrays import Array
from surfbranch.errors import InputError


def checked_real(name: str, value: Any, finite: bool = True) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value) or (finite and math.isinf(value)):
        raise InputError(f"{name}: {value!r} must be a {'finite ' if finite else ''}number")
    return float(value)


def checked_absorption(name: str, value: Any) -> float:
    if (qa := checked_real(name, value, finite=False)) < 0:
        raise InputError(f"{name}: {qa} must not be negative; 0 reflects and inf absorbs at once")
    return qa


def is_formula(rate: Any) -> bool:
    """Text that spells a number, such as "inf", is a mistake in Python, and a study has made it a number by now."""
    try:
        float(rate if isinstance(rate, str) else 0)
    except ValueError:
        return True
    return False


def checked_permeability(place: str, spec: Mapping[str, Any]) -> float:
    if "permeability" not in spec:
        raise InputError(f'{place}: a membrane needs the key "permeability", a speed; inf gives a mere interface')
    if (speed := checked_real(f"{place}.permeability", spec["permeability"], finite=False)) <= 0:
        raise InputError(f"{place}.permeability: {speed} must be positive; a wall that none can cross is reflecting")
    return speed


def checked_number(name: str, value: Any, positive: bool = False, most: float = math.inf) -> float:
    if checked_real(name, value) < 0 or (positive and value == 0):
        raise InputError(f"{name}: {value} must be {'positive' if positive else 'at least 0'}")
    if float(value) > most:
        raise InputError(f"{name}: {value} must be at most {most}")
    return float(value)


def checked_whole(name: str, value: Any, least: int, most: float) -> int:
    if checked_number(name, value, most=most) < least or value != int(value):
        raise InputError(f"{name}: {value} must be a whole number, at least {least}")
    return int(value)


def checked_times(times: ArrayLike, positive: bool = False, endless: bool = False) -> Array:
    try:
        array = np.array(times, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"times: {times!r} must be numbers") from None
    if not ((np.isfinite(array) | endless) & (array >= 0)).all():
        raise InputError("times: each must be finite and at least 0; survival_limit() gives the limit of long times")
    if positive and not (array.size and array.all()):
        raise InputError("times: each must be positive here")
    return array


def distinct_times(times: ArrayLike) -> Array:
    """The times of a table: sorted, and each once."""
    if not len(distinct := np.unique(checked_times(times))):
        raise InputError("times: give at least one")
    return distinct


def unknown_key(key: str, known: Collection[str]) -> str:
    near = get_close_matches(key.strip().lower(), known, n=1)
    hint = f'did you mean "{near[0]}"?' if near else f"the keys here are {', '.join(known)}"
    return f'unknown key "{key[:60]}"; {hint}'
