"""Between the Python interface and the core: requests from arguments, and arrays from estimates."""

import os
import warnings
from collections.abc import Sequence

import numpy as np

from surfbranch.accuracy.estimate import Estimate
from surfbranch.arrays import Array
from surfbranch.checks import checked_number, checked_whole
from surfbranch.errors import InputError, RangeWarning
from surfbranch.specification import full_key
from surfbranch.theory.quantities import MOST_MOMENT, MOST_PROBABILITY, MOST_THRESHOLD, Request


def checked_request(
    generating: Sequence[float], probabilities: Sequence[int], moments: Sequence[int], thresholds: Sequence[int] = ()
) -> Request:
    return Request(
        tuple(sorted({checked_number("generating", s, most=1) for s in generating})),
        tuple(sorted({checked_whole("probabilities", k, 0, MOST_PROBABILITY) for k in probabilities})),
        tuple(sorted({checked_whole("moments", k, 1, MOST_MOMENT) for k in moments})),
        tuple(sorted({checked_whole("thresholds", n, 1, MOST_THRESHOLD) for n in thresholds})),
    )


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def values_of(quantity: str, estimate: Estimate, shape: tuple[int, ...], depth: int = 1) -> Array:
    """A warning names the user's line, which is `depth` methods away."""
    for note, stand_in in (("overflow", "inf"), ("underflow", "0")):
        if count := np.count_nonzero(estimate.note == note):
            message = f"{quantity}: {count} values are beyond the range of a double, and are returned as {stand_in}"
            warnings.warn(message, RangeWarning, stacklevel=2 + depth)
    return estimate.required().value.reshape(shape)[()]


def checked_key(key: object) -> str:
    if not isinstance(key, str):
        raise InputError(f'key: {key!r} must name a number of the model, such as "domain.outer"')
    return full_key(key)
