"""Checks on the arguments of the Python interface."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfbranch.arrays import Array
from surfbranch.errors import InputError


def checked_number(name: str, value: Any, positive: bool = False, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name}: {value!r} must be a finite number")
    if float(value) < 0 or (positive and value == 0):
        raise InputError(f"{name}: {value} must be {'positive' if positive else 'at least 0'}")
    if float(value) > most:
        raise InputError(f"{name}: {value} must be at most {most}")
    return float(value)


def checked_whole(name: str, value: Any, least: int, most: float) -> int:
    if checked_number(name, value, most=most) < least or value != int(value):
        raise InputError(f"{name}: {value} must be a whole number, at least {least}")
    return int(value)


def checked_times(times: ArrayLike, positive: bool = False) -> Array:
    try:
        array = np.array(times, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"times: {times!r} must be numbers") from None
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError("times: each must be finite and at least 0; survival_limit() gives the limit of long times")
    if positive and not (array.size and array.all()):
        raise InputError("times: each must be positive here")
    return array
